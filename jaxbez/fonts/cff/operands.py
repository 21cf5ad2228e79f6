"""From traced tokens to operators and their operands, with calls, arithmetic and blends done."""

from typing import NamedTuple

import numpy as np

from jaxbez.fonts.cff import tokens as t
from jaxbez.fonts.cff.table import Programs
from jaxbez.fonts.cff.trace import Trace
from jaxbez.fonts.errors import GlyphError, refuse
from jaxbez.splines import ragged


class Operations(NamedTuple):
    """The N operators that clear the stack, in the order they run.

    Attributes:
        operators: (N,).
        offsets: (N + 1,) into the operands.
        operands: (T, M).
        glyphs: (G + 1,) offsets into the operators.
    """

    operators: np.ndarray
    offsets: np.ndarray
    operands: np.ndarray
    glyphs: np.ndarray


class _Stream(NamedTuple):
    """Tokens: their kinds, their values (of numbers only), and each glyph's offset."""

    kinds: np.ndarray
    values: np.ndarray
    offsets: np.ndarray

    def without(self, gone: np.ndarray) -> "_Stream":
        """The stream without the tokens at the sorted indices `gone`."""
        kept = np.ones(len(self.kinds), bool)
        kept[gone] = False
        offsets = self.offsets - np.searchsorted(gone, self.offsets)
        return _Stream(self.kinds[kept], self.values[kept], offsets)

    def refuse(self, tokens: np.ndarray, cause: str) -> None:
        if len(tokens):
            raise GlyphError(ragged.owner(self.offsets, tokens[0]), cause)


def operations(programs: Programs, trace: Trace) -> Operations:
    """Evaluate the operands of every drawing and hinting operator in `trace`."""
    # Every glyph gets an endchar, so that numbers left over never reach the next glyph.
    trace.kinds[trace.offsets[1:] - 1] = t.ENDCHAR
    stream = _without_calls(_Stream(trace.kinds, trace.places, trace.offsets))
    stream = stream._replace(values=_values(programs, stream))
    stream = _with_arithmetic_done(stream)
    deltas: list[tuple[int, np.ndarray, np.ndarray]] = []
    if programs.blends:
        stream, deltas = _with_blends_done(stream, programs.blends, trace.vsindex)

    is_number = t.IS_NUMBER.take(stream.kinds)
    at = np.flatnonzero(~is_number)
    offsets = np.concatenate([[0], at - np.arange(len(at))])
    operands = np.zeros((programs.terms, offsets[-1]))
    operands[0] = stream.values[is_number]
    for term, slots, values in deltas:
        np.add.at(operands[term], slots, values)
    return Operations(stream.kinds[at], offsets, operands, np.searchsorted(at, stream.offsets))


def _without_calls(stream: _Stream) -> _Stream:
    """Remove returns, and each call together with the number that it pops."""
    while True:
        kinds = stream.kinds
        gone = kinds == t.RETURN
        calls = np.flatnonzero((kinds == t.CALLSUBR) | (kinds == t.CALLGSUBR))
        ready = calls[t.IS_NUMBER.take(kinds[calls - 1])]
        gone[ready] = gone[ready - 1] = True
        if not gone.any():
            stream.refuse(calls, "a subroutine call needs a plain whole number")
            return stream
        stream = stream.without(np.flatnonzero(gone))
        if len(ready) == len(calls):
            return stream


def _values(programs: Programs, stream: _Stream) -> np.ndarray:
    numbers = np.flatnonzero(t.IS_NUMBER.take(stream.kinds))
    values = np.zeros(len(stream.kinds))
    values[numbers] = t.Numbers(programs.code).at(stream.values.take(numbers))
    return values


def _with_arithmetic_done(stream: _Stream) -> _Stream:
    """Replace each `a b operator` by its result in 16.16 fixed point, innermost first."""
    while True:
        kinds, values = stream.kinds, stream.values
        escaped = np.flatnonzero(kinds >= t.ESCAPED)
        waiting = escaped[np.isin(kinds[escaped], list(t.ARITHMETIC))]
        ready = waiting[t.IS_NUMBER[kinds[waiting - 1]] & t.IS_NUMBER[kinds[waiting - 2]]]
        if not len(ready):
            stream.refuse(waiting, "it does arithmetic on blended numbers, which is unsupported")
            return stream
        stream.refuse(ready[(kinds[ready] == t.DIV) & (values[ready - 1] == 0)], "it divides by 0")
        for operator, function in t.ARITHMETIC.items():
            at = ready[kinds[ready] == operator]
            values[at - 2] = np.round(function(values[at - 2], values[at - 1]) * 65536) / 65536
        stream.refuse(ready[abs(values[ready - 2]) > 32768], "its arithmetic overflows")
        stream = stream.without(np.column_stack([ready - 1, ready]).ravel())


def _with_blends_done(
    stream: _Stream, blends: list[list[int]], vsindex: np.ndarray
) -> tuple[_Stream, list[tuple[int, np.ndarray, np.ndarray]]]:
    """Remove each blend with its count and deltas, leaving the default values.

    Also returns the deltas as (term, which of the remaining numbers, what to add).
    """
    at = np.flatnonzero(stream.kinds == t.BLEND)
    glyphs = np.searchsorted(stream.offsets, at, side="right") - 1
    counts = stream.values[at - 1].astype(np.intp)
    regions = np.array([len(terms) for terms in blends])[vsindex[glyphs]]
    starts = at - 1 - counts * regions
    others = ragged.offsets_of(~t.IS_NUMBER.take(stream.kinds))
    nested = (starts < 0) | (others[at] != others[np.maximum(starts, 0)])
    refuse(nested, glyphs, "it blends the deltas of a blend, which is unsupported")

    gone = at + 1 - starts
    numbers_before = starts - others[starts] - ragged.offsets_of(gone - 1)[:-1]
    deltas = []
    for index in np.unique(vsindex[glyphs]):
        these = np.flatnonzero(vsindex[glyphs] == index)
        slots = ragged.ranges(numbers_before[these] - counts[these], counts[these])
        values = stream.values[ragged.ranges(starts[these], (counts * regions)[these])]
        columns = values.reshape(len(slots), len(blends[index])).T
        deltas += [(term, slots, row) for term, row in zip(blends[index], columns, strict=True)]
    return stream.without(ragged.ranges(starts, gone)), deltas
