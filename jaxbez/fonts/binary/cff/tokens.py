"""The tokens of Type 2 charstrings: operators and numbers."""

import numpy as np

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
FLEXES = (HFLEX, FLEX, HFLEX1, FLEX1)

# fmt: off
# The arithmetic and storage operators. CFF2 has none, and reserves their numbers.
ARITHMETIC = {ESCAPED + second: name for second, name in {
    3: "and", 4: "or", 5: "not", 9: "abs", 10: "add", 11: "sub", 12: "div", 14: "neg", 15: "eq",
    18: "drop", 20: "put", 21: "get", 22: "ifelse", 23: "random", 24: "mul", 26: "sqrt", 27: "dup",
    28: "exch", 29: "index", 30: "roll",
}.items()}
NAMES = {
    HSTEM: "hstem", VSTEM: "vstem", HSTEMHM: "hstemhm", VSTEMHM: "vstemhm",
    HINTMASK: "hintmask", CNTRMASK: "cntrmask", DOTSECTION: "dotsection",
    RMOVETO: "rmoveto", HMOVETO: "hmoveto", VMOVETO: "vmoveto",
    RLINETO: "rlineto", HLINETO: "hlineto", VLINETO: "vlineto",
    RRCURVETO: "rrcurveto", RCURVELINE: "rcurveline", RLINECURVE: "rlinecurve",
    VVCURVETO: "vvcurveto", HHCURVETO: "hhcurveto", VHCURVETO: "vhcurveto", HVCURVETO: "hvcurveto",
    HFLEX: "hflex", FLEX: "flex", HFLEX1: "hflex1", FLEX1: "flex1",
    CALLSUBR: "callsubr", CALLGSUBR: "callgsubr", RETURN: "return", ENDCHAR: "endchar",
    VSINDEX: "vsindex", BLEND: "blend",
}
# fmt: on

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
    values = _NUMBERS.take(_words(code, ">u2")[places]).astype(float)
    if len(long := (values == np.inf).nonzero()[0]):
        at = places[long]
        short, fixed = _words(code, ">i2")[at + 1], _words(code, ">i4")[at + 1] / 65536
        values[long] = np.where(code[at] == SHORT, short, fixed)
    return values


def _words(code: np.ndarray, dtype: str) -> np.ndarray:
    """A view of the word that starts at each byte."""
    return np.ndarray(len(code) + 1 - np.dtype(dtype).itemsize, dtype, code, strides=(1,))


def name_of(operator: int) -> str:
    return NAMES.get(operator) or (
        f"12 {operator - ESCAPED}" if operator >= ESCAPED else f"{operator}"
    )
