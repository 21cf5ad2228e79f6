"""FontMatrix: from the coordinates of charstrings to the font units of the other tables."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxbez.fonts.errors import FontError
from jaxbez.splines.quadratic.masters import blend

Matrix = Sequence[float] | None

# The images of the x and y unit vectors, and the shift.
IDENTITY = (1 + 0j, 1j, 0j)

DEFAULT_SCALE = 0.001

# Fonts print 1/unitsPerEm with few digits: 0.00049 for 1/2048 is 0.35% off. A scale this close to
# the em is taken to mean it. A larger allowance would swallow scales that are meant.
SLOPPY_SCALE = 0.005

# A Font DICT's scale below this maps to the em. One above it is relative to the Top DICT's.
RELATIVE_SCALE = 0.02


def glyph_matrices(
    top: Matrix, font_dicts: Sequence[Matrix], units_per_em: int
) -> list[tuple[complex, ...]]:
    """For each Font DICT's FontMatrix, the map to font units, like `IDENTITY`.

    The Top DICT's overall scale stands for the em, whatever `units_per_em` is. That is how
    FreeType and HarfBuzz draw a font, and advances then suit the outlines.
    """
    outer, inners = _affine(top), [_affine(each) for each in font_dicts]
    em = _em_scale(_scale(outer), [_scale(inner) for inner in inners], units_per_em)
    outer[:, :2] /= _scale(outer)
    matrices = []
    for inner in inners:
        if _scale(inner) < RELATIVE_SCALE:
            inner[:, :2] /= em
        if _close(_scale(inner), 1):
            inner[:, :2] /= _scale(inner)
        matrices.append(tuple(complex(x, y) for x, y in blend(inner, outer)[:, :2].round(9)))
    return matrices


def _em_scale(top: float, scales: Sequence[float], units_per_em: int) -> float:
    """The scale that stands for the em in a Font DICT.

    Tools that change the em leave Font DICTs as they were: at 0.001, or at the old em under a top
    scale that is not 1.
    """
    for usual in 1 / units_per_em, DEFAULT_SCALE:
        if any(_close(scale, usual) for scale in scales):
            return usual
    small = Counter(scale for scale in scales if scale < RELATIVE_SCALE)
    return small.most_common(1)[0][0] if small and not _close(top, 1) else 1 / units_per_em


def _close(scale: float, other: float) -> bool:
    return abs(scale / other - 1) < SLOPPY_SCALE


def _affine(numbers: Matrix) -> np.ndarray:
    """(3, 3), acting on row vectors."""
    if numbers is None:
        return np.eye(3)
    a, b, c, d, e, f = map(float, numbers)
    if a * d == b * c or not np.isfinite(numbers).all():
        raise FontError(f"its FontMatrix {list(numbers)} has no inverse")
    return np.array([[a, b, 0], [c, d, 0], [e, f, 1]])


def _scale(matrix: np.ndarray) -> float:
    """The vertical scale, which is the em's; or, if the matrix turns a right angle, the other."""
    return float(abs(matrix[1, 1] or matrix[0, 1]))
