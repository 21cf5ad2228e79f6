"""Follow the control flow of many charstrings in lockstep, to list the tokens that each runs.

A step takes a few tokens of every glyph that is still running, with a few NumPy calls. Only what
decides the next token is worked out here: subroutine calls, and the stems that size hint masks.
"""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.fonts.binary.cff import tokens as t
from jaxbez.fonts.binary.cff.table import Programs
from jaxbez.fonts.errors import BatchTooLarge, refuse

# The format allows 10 nested calls. FreeType allows 16, so fonts that need them may exist.
MAX_CALL_DEPTH = 16

# CFF2's limit. CFF's is 48, but fonts break it and renderers forgive them.
MAX_STACK = 513

# Nested calls can make a short charstring run almost for ever. Real glyphs run a few thousand
# tokens; this many take some seconds.
MAX_GLYPH_TOKENS = 200_000

# Tokens in a batch, each of which costs about 60 bytes later on. Most batches have under a third.
MAX_TOKENS = 6_000_000

# The most tokens of a glyph in one step. An operator that needs a handler waits for the step's end.
# Fewer call the handlers more often; more leave glyphs waiting longer.
STEP_TOKENS = 6

# Tokens between checks of the limits. Stacks are longer by as much, so none overruns in between.
CHECK_EVERY = 8 * STEP_TOKENS

CUT_SHORT = "its charstring is cut short"
TOO_LONG = "its charstring runs too long"
TOO_DEEP = f"its subroutines recurse, or nest more than {MAX_CALL_DEPTH} deep"
NO_SUBROUTINE = "it calls a subroutine that does not exist"
NO_CALLER = "it returns outside a subroutine"

_PUSHES_NUMBER = t.is_number(np.arange(256))
_DRAWS = np.isin(np.arange(256), [*t.MOVES, *t.LINES, *t.CURVES])
_ARITHMETIC = np.isin(t.ESCAPED + np.arange(256), t.ARITHMETIC)
_PUSHES = _PUSHES_NUMBER - _DRAWS * 2 * MAX_STACK  # A stack's top is then clamped at its bottom.
_PLAIN_LENGTH = t.LENGTH * (_PUSHES_NUMBER | _DRAWS)

# By first byte, the operator whose handler it takes. A plain token, which only pushes a number or
# clears the stack, takes none and has -1.
_HANDLED_AS = np.where(_PLAIN_LENGTH, -1, np.arange(256)).astype(np.int8)
_HANDLED_AS[[t.CALLGSUBR, t.CNTRMASK]] = t.CALLSUBR, t.HINTMASK
_HANDLED_AS[list(t.STEMS)] = t.HSTEM


class Trace(NamedTuple):
    """The tokens that G glyphs run, in order.

    Attributes:
        places: Where each token starts in the code.
        kinds: Its first byte, or `ESCAPED` plus its second. Reaching the end of a subroutine or
            of a charstring counts as a `RETURN`.
        offsets: (G + 1,) into the tokens.
        vsindex: (G,) which regions each glyph's blends use.
        calculating: (G,) which glyphs stopped early, at an arithmetic or storage operator.
        unended: (G,) which CFF charstrings lack their endchar.
    """

    places: np.ndarray
    kinds: np.ndarray
    offsets: np.ndarray
    vsindex: np.ndarray
    calculating: np.ndarray
    unended: np.ndarray


def subroutine_bias(counts: np.ndarray) -> np.ndarray:
    """What a call adds to its operand, in an INDEX of so many subroutines."""
    return np.where(counts < 1240, 107, np.where(counts < 33900, 1131, 32768))


def trace(programs: Programs) -> Trace:
    """Run `programs`. Raises GlyphError for one that is broken."""
    machine = _Machine(programs)
    steps: list[tuple[np.ndarray, ...]] = []
    lengths = np.zeros(len(programs.glyphs), np.intp)
    while len(machine.glyph):
        if len(steps) * STEP_TOKENS % CHECK_EVERY == 0:
            full = machine.top >= (MAX_STACK + 1) * machine.stride
            refuse(full, machine.glyph, f"its charstring stacks up more than {MAX_STACK} numbers")
            if lengths.sum() > MAX_TOKENS:
                raise BatchTooLarge
            refuse(lengths.take(machine.glyph) > MAX_GLYPH_TOKENS, machine.glyph, TOO_LONG)
        steps.append((machine.glyph, *machine.step()))
        lengths[machine.glyph] += steps[-1][-1]
        if machine.finished:
            machine.retire()

    offsets = ragged.offsets_of(lengths)
    places, kinds = np.empty(offsets[-1], np.uint32), np.empty(offsets[-1], np.int16)
    filled, turns = offsets[:-1].copy(), np.arange(STEP_TOKENS, dtype=np.uint8)[:, None]
    for glyphs, own_places, own_kinds, counts in steps:
        index = filled.take(glyphs) + np.minimum(turns, counts - 1)
        places[index], kinds[index], filled[glyphs] = own_places, own_kinds, index[-1] + 1
    escaped = np.flatnonzero(kinds == t.ESCAPE)
    kinds[escaped] = t.ESCAPED + programs.code[places[escaped] + 1].astype(np.int16)
    return Trace(places, kinds, offsets, machine.vsindex, machine.calculating, machine.unended)


class _Machine:
    """The state of the glyphs still running. `which` indexes those that met an operator."""

    def __init__(self, programs: Programs) -> None:
        glyphs, count = programs.glyphs, len(programs.glyphs)
        self.code = programs.code
        self.cff2 = programs.blends is not None
        self.finished: list[np.ndarray] = []

        # By glyph; the subroutine tables by 2 * glyph + (1 for global ones).
        self.starts, self.ends = programs.subroutines.T.copy()
        self.firsts = glyphs["first_subroutine"].ravel()
        self.counts = glyphs["subroutine_count"].ravel()
        self.biases = subroutine_bias(self.counts)
        self.stems, self.vsindex = np.zeros(count, np.intp), glyphs["vsindex"].copy()
        self.blended, self.calculating, self.unended = np.zeros((3, count), bool)
        self.regions = np.array([len(terms) for terms in programs.blends or []], np.intp)

        # Stacks hold the places of tokens, not their values. Level k of a glyph is at
        # k * count + glyph, which keeps the few levels in use close together in memory.
        self.stride = count
        self.stack = np.empty((MAX_STACK + CHECK_EVERY + 1) * count, np.intp)
        self.return_place, self.return_end = np.empty((2, MAX_CALL_DEPTH * count), np.intp)
        self.pushes = _PUSHES * count
        self.frame = np.arange(count)

        # By glyph still running.
        self.glyph, self.top = np.arange(count), np.arange(count)
        self.place, self.end = glyphs["span"].T.copy()
        self.blank = self.place == self.end
        self.byte, self.at = np.zeros(0, np.uint8), self.place
        self.handlers = {
            t.CALLSUBR: self._call,
            t.RETURN: self._leave,
            t.HSTEM: self._stem,
            t.HINTMASK: self._mask,
            t.ESCAPE: self._escape,
            t.ENDCHAR: self._end,
        } | ({t.VSINDEX: self._vsindex, t.BLEND: self._blend} if self.cff2 else {})

    def step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take plain tokens, and then one of any kind, in each of the N running glyphs.

        Gives their (STEP_TOKENS, N) places and first bytes, and (N,) how many there are: a glyph
        that waits for its handler repeats its last token.
        """
        places = np.empty((STEP_TOKENS, len(self.glyph)), np.uint32)
        kinds, following = np.empty(places.shape, np.uint8), self.place
        for turn, byte in enumerate(kinds):
            places[turn] = at = following
            self.code.take(at, mode="clip", out=byte)
            byte[at >= self.end] = t.RETURN
            index = byte.astype(np.intp)
            following = at + (t.LENGTH if turn == STEP_TOKENS - 1 else _PLAIN_LENGTH).take(index)
            self.stack[self.top] = at
            self.top += self.pushes.take(index)
            np.maximum(self.top, self.glyph, out=self.top)
        self.at, self.byte, self.place = at, byte, following
        operators = _HANDLED_AS.take(index)
        if len(special := (operators >= 0).nonzero()[0]):
            operators = operators.take(special)
            for operator in np.bincount(operators).nonzero()[0].tolist():
                self.handlers.get(operator, self._clear)(special[operators == operator])
        counts = (places[:-1] != places[-1]).sum(axis=0, dtype=np.uint8) + 1
        return places, kinds, counts

    def retire(self) -> None:
        """Drop the glyphs that have finished."""
        running = np.ones(len(self.glyph), bool)
        running[np.concatenate(self.finished)] = False
        self.finished.clear()
        self.glyph, self.top = self.glyph[running], self.top[running]
        self.place, self.end = self.place[running], self.end[running]

    def _pop(self, which: np.ndarray, operator: str) -> np.ndarray:
        """Take a whole number off each stack."""
        glyphs, top = self.glyph[which], self.top[which] - self.stride
        refuse(top < 0, glyphs, f"{operator} finds the stack empty")
        self.top[which] = top
        values = t.numbers_at(self.code, self.stack[top])
        refuse(values != np.floor(values), glyphs, f"{operator} needs a plain whole number")
        return values.astype(np.intp)

    def _call(self, which: np.ndarray) -> None:
        glyphs = self.glyph[which]
        table = 2 * glyphs + (self.byte[which] == t.CALLGSUBR)
        index = self._pop(which, "a subroutine call") + self.biases[table]
        refuse((index < 0) | (index >= self.counts[table]), glyphs, NO_SUBROUTINE)
        frame = self.frame[glyphs]
        refuse(frame >= len(self.return_place), glyphs, TOO_DEEP)
        self.return_place[frame], self.return_end[frame] = self.place[which], self.end[which]
        self.frame[glyphs] = frame + self.stride
        index += self.firsts[table]
        self.place[which], self.end[which] = self.starts[index], self.ends[index]

    def _leave(self, which: np.ndarray) -> None:
        glyphs = self.glyph[which]
        refuse(self.at[which] > self.end[which], glyphs, CUT_SHORT)
        frame = self.frame[glyphs] - self.stride
        outermost = frame < 0
        if np.count_nonzero(outermost):
            refuse(outermost & (self.at[which] < self.end[which]), glyphs, NO_CALLER)
            if not self.cff2:
                # FreeType takes operands that are left for a seac, and HarfBuzz drops them.
                operands = self.top[which] // self.stride
                refuse(outermost & (operands > 1), glyphs, "it ends in operands, with no endchar")
                self.unended[glyphs] = outermost & ~self.blank[glyphs]
            self.finished.append(which[outermost])
            which, glyphs, frame = which[~outermost], glyphs[~outermost], frame[~outermost]
        self.frame[glyphs] = frame
        self.place[which], self.end[which] = self.return_place[frame], self.return_end[frame]

    def _stem(self, which: np.ndarray) -> None:
        glyphs = self.glyph[which]
        self.stems[glyphs] += self.top[which] // (2 * self.stride)
        self.top[which] = glyphs

    def _mask(self, which: np.ndarray) -> None:
        self._stem(which)
        self.place[which] += (self.stems[self.glyph[which]] + 7) // 8

    def _clear(self, which: np.ndarray) -> None:
        self.top[which] = self.glyph[which]

    def _escape(self, which: np.ndarray) -> None:
        self._clear(which)
        if not self.cff2:
            which = which[_ARITHMETIC.take(self.code[self.at[which] + 1])]
            if len(which):
                self.calculating[self.glyph[which]] = True
                self.finished.append(which)

    def _end(self, which: np.ndarray) -> None:
        if self.cff2:  # Some renderers stop there, and some draw on.
            early = self.place[which] < self.end[which]
            refuse(early, self.glyph[which], "endchar stands inside a CFF2 charstring")
        self.finished.append(which)

    def _vsindex(self, which: np.ndarray) -> None:
        glyphs = self.glyph[which]
        refuse(self.blended[glyphs], glyphs, "its vsindex comes after a blend")
        self.vsindex[glyphs] = self._pop(which, "vsindex")
        self.top[which] = glyphs

    def _blend(self, which: np.ndarray) -> None:
        glyphs = self.glyph[which]
        vsindex = self.vsindex[glyphs]
        missing = (vsindex < 0) | (vsindex >= len(self.regions))
        refuse(missing, glyphs, "it blends with variation data that does not exist")
        self.blended[glyphs] = True
        count = self._pop(which, "blend") * self.stride
        top = self.top[which] - count * self.regions[vsindex]
        refuse((top < count) | (count < 0), glyphs, "blend has too few operands")
        self.top[which] = top
