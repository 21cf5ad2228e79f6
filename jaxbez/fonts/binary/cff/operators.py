"""What each operator draws, as a table of where its operands go.

A layout is written as one word a point. Its first letter is M for a move, L for the end of a line,
O for a cubic's handle and C for a cubic's end. Then come the axes of the operands that the point
takes, in order: "Oyx" takes dy and then dx, and "Ox" moves along x alone.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from jaxbez.fonts.binary.cff import tokens as t

MOVE, LINE, HANDLE, CURVE = range(4)

_CURVE = ["Oxy", "Oxy", "Cxy"]
_FIXED = {
    t.RMOVETO: "Mxy",
    t.HMOVETO: "Mx",
    t.VMOVETO: "My",
    t.FLEX: "Oxy Oxy Cxy Oxy Oxy Cxy",
    # The three below leave out steps that `paths` works out from the others.
    t.HFLEX: "Ox Oxy Cx Ox Ox Cx",
    t.HFLEX1: "Oxy Oxy Cx Ox Oxy Cx",
    t.FLEX1: "Oxy Oxy Cxy Oxy Oxy Cx",
}

# Type 1's callothersubr and pop. FreeType keeps their operands, and HarfBuzz drops them.
_TYPE_1 = (t.ESCAPED + 16, t.ESCAPED + 17)


class Layout(NamedTuple):
    """What an operator does with so many operands.

    Attributes:
        kinds: Of each point.
        targets: For each operand, 2 * point + axis, or -1 if it draws nothing.
        malformed: The format forbids this, but FreeType and HarfBuzz agree on what it draws.
    """

    kinds: np.ndarray
    targets: np.ndarray
    malformed: bool


@cache
def layout(operator: int, count: int, cff2: bool, first: bool) -> Layout | None:
    """What `operator` draws with `count` operands; None if renderers fail or disagree.

    The `first` operator of a CFF charstring may take the advance width as one more operand.
    """
    used = _operands_used(operator, count, cff2)
    if used is None:
        return None
    words = _words(operator, used) or []
    skipped = count - used if operator in t.MOVES else 0
    targets = [2 * i + "xy".index(axis) for i, word in enumerate(words) for axis in word[1:]]
    targets = [-1] * skipped + targets + [-1] * (count - skipped - len(targets))
    kinds = ["MLOC".index(word[0]) for word in words]

    width = first and not cff2 and operator in (*t.MOVES, *t.STEMS, *t.MASKS, t.ENDCHAR)
    malformed = not any(_well_formed(operator, n, cff2) for n in (count, count - width))
    return Layout(np.array(kinds, np.uint8), np.array(targets, np.intp), malformed)


def _well_formed(operator: int, count: int, cff2: bool) -> bool:
    if operator in (*t.STEMS, *t.MASKS):
        return count % 2 == 0
    if operator == t.ENDCHAR:
        return count == 0 or (count == 4 and not cff2)
    if operator == t.VSINDEX:
        return cff2 and count == 1
    if operator == t.DOTSECTION:
        return count == 0
    return bool(_words(operator, count))


def _operands_used(operator: int, count: int, cff2: bool) -> int | None:
    """How many of `count` operands FreeType and HarfBuzz both draw with.

    A move uses the last ones, and any other operator the first.
    """
    if _words(operator, count):
        return count
    if operator in t.MOVES:
        needed = 1 + (operator == t.RMOVETO)
        return needed if count > needed else None
    if operator == t.RRCURVETO:
        return count - count % 6
    if operator == t.RCURVELINE:
        return count - count % 6 + 2 if count > 8 and count % 6 > 2 else None
    if operator in t.LEVEL_CURVES:
        return 0 if count in (0, 2, 3) else None
    if operator in (t.RLINETO, t.RLINECURVE) or (operator in _TYPE_1 and not cff2):
        return None if count else 0
    if operator in t.FLEXES or (operator == t.ENDCHAR and count in (2, 3) and not cff2):
        return None
    return 0


def _words(operator: int, count: int) -> list[str] | None:
    """The points of an operator that draws, if it can take exactly `count` operands."""
    if operator not in (*_FIXED, *t.LINES, *t.CURVES):
        return None
    words = _FIXED[operator].split() if operator in _FIXED else _repeated(operator, count)
    taken = sum(len(word) - 1 for word in words) + (operator == t.FLEX)  # Flex depth is a hint.
    shortest = 8 if operator in (t.RCURVELINE, t.RLINECURVE) else 0
    return words if taken == count >= shortest else None


def _repeated(operator: int, count: int) -> list[str]:
    """The points of an operator that takes any number of segments, as far as `count` allows."""
    if operator == t.RLINETO:
        return ["Lxy"] * (count // 2)
    if operator == t.RRCURVETO:
        return _CURVE * (count // 6)
    if operator == t.RCURVELINE:
        return [*_CURVE * (count // 6), "Lxy"]
    if operator == t.RLINECURVE:
        return ["Lxy"] * (count // 2 - 3) + _CURVE

    along, across = "xy" if operator in (t.HLINETO, t.HHCURVETO, t.HVCURVETO) else "yx"
    if operator in (t.HLINETO, t.VLINETO):
        return [f"L{across if i % 2 else along}" for i in range(count)]
    if operator in (t.HHCURVETO, t.VVCURVETO):
        words = [f"O{along}", "Oxy", f"C{along}"] * (count // 4)
        if words and count % 4:
            words[0] = f"O{across}{along}"
        return words
    words = []
    for _ in range(count // 4):
        words += [f"O{along}", "Oxy", f"C{across}"]
        along, across = across, along
    if words and count % 4:
        words[-1] += across
    return words
