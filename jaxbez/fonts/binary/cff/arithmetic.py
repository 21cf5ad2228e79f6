"""Run the arithmetic and storage operators of Type 2, and write the charstrings without them.

Few fonts have these operators, and their results can decide anything, even which subroutine is
called. So the glyphs that have them are run one at a time here, and then drawn with the others.
"""

import math
from collections.abc import Callable

import numpy as np
from fontTools.misc.psCharStrings import encodeFixed

from jaxbez.arrays import ragged
from jaxbez.fonts.binary.cff import tokens as t
from jaxbez.fonts.binary.cff import trace
from jaxbez.fonts.binary.cff.table import PADDING, Programs
from jaxbez.fonts.errors import GlyphError

# Numbers are 16.16 fixed point.
_ONE = 1 << 16

# The length of the array behind put and get.
_STORAGE = 32

# How many numbers each operator pops, and what it pushes for them.
_FUNCTIONS: dict[str, tuple[int, Callable[..., list[float]]]] = {
    "abs": (1, lambda a: [abs(a)]),
    "add": (2, lambda a, b: [a + b]),
    "and": (2, lambda a, b: [bool(a and b)]),
    "div": (2, lambda a, b: [a / b]),
    "drop": (1, lambda a: []),
    "dup": (1, lambda a: [a, a]),
    "eq": (2, lambda a, b: [a == b]),
    "exch": (2, lambda a, b: [b, a]),
    "ifelse": (4, lambda a, b, left, right: [a if left <= right else b]),
    "mul": (2, lambda a, b: [a * b]),
    "neg": (1, lambda a: [-a]),
    "not": (1, lambda a: [not a]),
    "or": (2, lambda a, b: [bool(a or b)]),
    "sqrt": (1, lambda a: [math.sqrt(a)]),
    "sub": (2, lambda a, b: [a - b]),
}


def without_arithmetic(programs: Programs, glyphs: np.ndarray) -> Programs:
    """`programs` with new charstrings for `glyphs`, in which every operand is a plain number."""
    code = programs.code.tobytes()
    numbers = t.numbers_at(programs.code, np.arange(len(code) - PADDING)).tolist()
    charstrings = [_Calculator(programs, code, numbers, glyph).run() for glyph in glyphs]
    offsets = len(code) + ragged.offsets_of(np.array([len(each) for each in charstrings]))
    records = programs.glyphs.copy()
    records["span"][glyphs] = np.column_stack([offsets[:-1], offsets[1:]])
    code = b"".join([code, *charstrings, bytes(PADDING)])
    return programs._replace(code=np.frombuffer(code, np.uint8), glyphs=records)


class _Calculator:
    """Runs one CFF charstring. `numbers` has the number that starts at each byte of `code`."""

    def __init__(self, programs: Programs, code: bytes, numbers: list[float], glyph: int) -> None:
        self.programs, self.code, self.numbers, self.glyph = programs, code, numbers, glyph
        self.stack: list[float] = []
        self.storage = [0.0] * _STORAGE
        self.stems = self.steps = 0
        self.written = bytearray()

    def run(self) -> bytes:
        if not self._follow(self.programs.glyphs["span"][self.glyph], depth=0):
            self._write(b"")  # `trace` judges the operands that are left.
        return bytes(self.written)

    def _require(self, condition: object, cause: str) -> None:
        if not condition:
            raise GlyphError(self.glyph, cause)

    def _follow(self, span: np.ndarray, depth: int) -> bool:
        """Run the charstring or subroutine at `span`, and say whether it ended the glyph."""
        self._require(depth <= trace.MAX_CALL_DEPTH, trace.TOO_DEEP)
        place, end = span.tolist()
        while place < end:
            at, operator = place, self.code[place]
            place += t.LENGTH.item(operator)
            self.steps += 1
            self._require(place <= end, trace.CUT_SHORT)
            self._require(self.steps <= trace.MAX_GLYPH_TOKENS, trace.TOO_LONG)
            if operator == t.ESCAPE:
                operator = t.ESCAPED + self.code[at + 1]
            if not math.isnan(self.numbers[at]):
                self.stack.append(self.numbers[at])
            elif operator in t.ARITHMETIC:
                self._calculate(t.NAMES[operator])
            elif operator == t.RETURN:
                self._require(depth, trace.NO_CALLER)
                break
            elif operator in (t.CALLSUBR, t.CALLGSUBR):
                if self._follow(self._subroutine(int(operator == t.CALLGSUBR)), depth + 1):
                    return True
            else:
                self.stems += len(self.stack) // 2 if operator in (*t.STEMS, *t.MASKS) else 0
                place += (self.stems + 7) // 8 if operator in t.MASKS else 0
                self._require(place <= end, trace.CUT_SHORT)
                self._write(self.code[at:place])
                if operator == t.ENDCHAR:
                    return True
        return False

    def _write(self, operator: bytes) -> None:
        self.written += b"".join([*map(encodeFixed, self.stack), operator])
        self.stack.clear()

    def _pop(self, count: int, operator: str) -> list[float]:
        self._require(0 <= count <= len(self.stack), f"{operator} finds the stack empty")
        return [self.stack.pop() for _ in range(count)][::-1]

    def _pop_whole(self, operator: str) -> int:
        [number] = self._pop(1, operator)
        self._require(number == int(number), f"{operator} needs a whole number")
        return int(number)

    def _subroutine(self, table: int) -> np.ndarray:
        record = self.programs.glyphs[self.glyph]
        count = record["subroutine_count"][table]
        index = self._pop_whole("a subroutine call") + trace.subroutine_bias(count)
        self._require(0 <= index < count, trace.NO_SUBROUTINE)
        return self.programs.subroutines[record["first_subroutine"][table] + index]

    def _calculate(self, name: str) -> None:
        self._require(name != "random", "its charstring uses random, and so has no one outline")
        if name in ("put", "get"):
            index = self._pop_whole(name)
            self._require(0 <= index < _STORAGE, f"{name} has no element {index}")
            if name == "put":
                [self.storage[index]] = self._pop(1, name)
            else:
                self.stack.append(self.storage[index])
        elif name == "index":
            items = self._pop(max(self._pop_whole(name), 0) + 1, name)
            self.stack += [*items, items[0]]
        elif name == "roll":
            shift = self._pop_whole(name)
            items = self._pop(self._pop_whole(name), name)
            cut = -shift % max(len(items), 1)
            self.stack += items[cut:] + items[:cut]
        else:
            count, function = _FUNCTIONS[name]
            operands = self._pop(count, name)
            self._require(name != "div" or operands[1], "it divides by 0")
            self._require(name != "sqrt" or operands[0] >= 0, "it takes sqrt of a negative number")
            for result in function(*operands):
                fixed = round(result * _ONE)
                self._require(-(1 << 31) <= fixed < 1 << 31, "its arithmetic overflows")
                self.stack.append(fixed / _ONE)
