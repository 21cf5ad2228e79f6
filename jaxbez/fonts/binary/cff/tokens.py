"""The tokens of Type 2 charstrings: operators and numbers."""

import numpy as np
from fontTools.misc.psCharStrings import t2Operators

HSTEM, VSTEM, HSTEMHM, VSTEMHM, HINTMASK, CNTRMASK = 1, 3, 18, 23, 19, 20
RMOVETO, HMOVETO, VMOVETO = 21, 22, 4
RLINETO, HLINETO, VLINETO = 5, 6, 7
RRCURVETO, RCURVELINE, RLINECURVE = 8, 24, 25
VVCURVETO, HHCURVETO, VHCURVETO, HVCURVETO = 26, 27, 30, 31
CALLSUBR, CALLGSUBR, RETURN, ENDCHAR = 10, 29, 11, 14
VSINDEX, BLEND = 15, 16
ESCAPE, SHORT, FIXED = 12, 28, 255

# A two-byte operator is known by ESCAPED plus its second byte.
ESCAPED = 256
DOTSECTION = ESCAPED
HFLEX, FLEX, HFLEX1, FLEX1 = (ESCAPED + second for second in (34, 35, 36, 37))

STEMS = (HSTEM, VSTEM, HSTEMHM, VSTEMHM)
MASKS = (HINTMASK, CNTRMASK)
MOVES = (RMOVETO, HMOVETO, VMOVETO)
LINES = (RLINETO, HLINETO, VLINETO)
LEVEL_CURVES = (HHCURVETO, VVCURVETO, HVCURVETO, VHCURVETO)
CURVES = (*LEVEL_CURVES, RRCURVETO, RCURVELINE, RLINECURVE)
FLEXES = (HFLEX, FLEX, HFLEX1, FLEX1)

NAMES = {code if isinstance(code, int) else ESCAPED + code[1]: name for code, name in t2Operators}

# The arithmetic and storage operators. CFF2 has none, and reserves their numbers.
ARITHMETIC = ESCAPED + np.r_[3:6, 9:13, 14:16, 18, 20:25, 26:31]

# The bytes in a token, by its first.
LENGTH = np.ones(256, np.intp)
LENGTH[[ESCAPE, *range(247, FIXED)]], LENGTH[SHORT], LENGTH[FIXED] = 2, 3, 5


def _by_two_bytes() -> np.ndarray:
    """Numbers by their first two bytes: NaN for an operator, and ∞ for one that has more."""
    first, second = np.ogrid[:256, :256]
    table = np.full((256, 256), np.nan, np.float32)
    table[32:247] = first[32:247] - 139
    table[247:251] = (first[247:251] - 247) * 256 + 108 + second
    table[251:255] = (251 - first[251:255]) * 256 - 108 - second
    table[[SHORT, FIXED]] = np.inf
    return table.ravel()


_NUMBERS = _by_two_bytes()


def is_number(kinds: np.ndarray) -> np.ndarray:
    return (kinds >= 32) & (kinds < ESCAPED) | (kinds == SHORT)


def numbers_at(code: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The numbers that start at `places` in `code`; NaN where an operator does."""
    pairs = code.take(places).astype(np.uint16) << 8 | code[1:].take(places)
    values = _NUMBERS.take(pairs).astype(float)
    if len(long := (values == np.inf).nonzero()[0]):
        words = code[places[long, None] + np.arange(1, 5)].view(">i4")[:, 0]
        values[long] = np.where(code[places[long]] == SHORT, words >> 16, words / 65536)
    return values
