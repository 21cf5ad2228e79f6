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
DOTSECTION, ADD, SUB, DIV, MUL = (ESCAPED + second for second in (0, 10, 11, 12, 24))
HFLEX, FLEX, HFLEX1, FLEX1 = (ESCAPED + second for second in (34, 35, 36, 37))

STEMS = (HSTEM, VSTEM, HSTEMHM, VSTEMHM)
MASKS = (HINTMASK, CNTRMASK)
ARITHMETIC = {ADD: np.add, SUB: np.subtract, DIV: np.divide, MUL: np.multiply}

# fmt: off
NAMES = {
    HSTEM: "hstem", VSTEM: "vstem", HSTEMHM: "hstemhm", VSTEMHM: "vstemhm",
    HINTMASK: "hintmask", CNTRMASK: "cntrmask", DOTSECTION: "dotsection",
    RMOVETO: "rmoveto", HMOVETO: "hmoveto", VMOVETO: "vmoveto",
    RLINETO: "rlineto", HLINETO: "hlineto", VLINETO: "vlineto",
    RRCURVETO: "rrcurveto", RCURVELINE: "rcurveline", RLINECURVE: "rlinecurve",
    VVCURVETO: "vvcurveto", HHCURVETO: "hhcurveto", VHCURVETO: "vhcurveto", HVCURVETO: "hvcurveto",
    HFLEX: "hflex", FLEX: "flex", HFLEX1: "hflex1", FLEX1: "flex1",
    CALLSUBR: "callsubr", CALLGSUBR: "callgsubr", RETURN: "return", ENDCHAR: "endchar",
    VSINDEX: "vsindex", BLEND: "blend", ADD: "add", SUB: "sub", DIV: "div", MUL: "mul",
}
# fmt: on

# These three are indexed by a token's first byte, or by ESCAPED plus its second.
IS_NUMBER = np.zeros(2 * ESCAPED, bool)
IS_NUMBER[[SHORT, *range(32, ESCAPED)]] = True
LENGTH = np.ones(2 * ESCAPED, np.intp)
LENGTH[[ESCAPE, *range(247, FIXED)]], LENGTH[SHORT], LENGTH[FIXED] = 2, 3, 5


def _short_values() -> np.ndarray:
    """The value of a one- or two-byte number by its first two bytes; NaN for other tokens."""
    first, second = np.arange(256.0)[:, None], np.arange(256.0)
    values = np.full((256, 256), np.nan)
    values[32:247] = first[32:247] - 139
    values[247:251] = (first[247:251] - 247) * 256 + second + 108
    values[251:255] = (251 - first[251:255]) * 256 - second - 108
    return values.ravel()


_SHORT_VALUES = _short_values()


class Numbers:
    """Reads the numbers that start at given places in `code`."""

    def __init__(self, code: np.ndarray) -> None:
        self._code = code
        self._pairs, self._shorts, self._longs = (
            np.ndarray(len(code) - 3, kind, code.data, strides=(1,))
            for kind in (">u2", ">i2", ">i4")
        )

    def at(self, places: np.ndarray) -> np.ndarray:
        """The values; NaN where an operator starts."""
        values = _SHORT_VALUES.take(self._pairs[places])
        long = np.isnan(values).nonzero()[0]
        if len(long):
            places = places[long]
            first = self._code[places]
            fixed = np.where(first == FIXED, self._longs[places + 1] / 65536, np.nan)
            values[long] = np.where(first == SHORT, self._shorts[places + 1], fixed)
        return values


def name_of(operator: int) -> str:
    return NAMES.get(operator) or (
        f"12 {operator - ESCAPED}" if operator >= ESCAPED else f"{operator}"
    )
