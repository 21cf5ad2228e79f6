"""The outlines of many glyphs as flat arrays, before and after conversion.

Points are complex numbers, x + iy, in font units. Their first axis counts T terms: the default
outline, then its deltas for each region of a variable font. A static font has one term.
"""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged


class Paths(NamedTuple):
    """Closed contours of cubics and lines.

    Attributes:
        controls: (T, S, 4) control points of each segment. A line from a to b is (a, a, b, b).
        curved: (S,) False for lines.
        contours: (C + 1,) offsets into the segments. No contour is empty.
        glyphs: (G + 1,) offsets into the contours.
    """

    controls: np.ndarray
    curved: np.ndarray
    contours: np.ndarray
    glyphs: np.ndarray

    @property
    def glyph_segments(self) -> np.ndarray:
        """(G + 1,) offsets of the glyphs into the segments."""
        return self.contours[self.glyphs]

    def in_double(self) -> "Paths":
        """The same in double precision. `interpret` gives single, where that is exact."""
        return self._replace(controls=self.controls.astype(complex, copy=False))

    def regrouped(self, contours: np.ndarray, counts: np.ndarray) -> "Paths":
        """New glyphs made of the listed `contours`, `counts[i]` of them for glyph i."""
        lengths = np.diff(self.contours)[contours]
        segments = ragged.ranges(self.contours[contours], lengths)
        return Paths(
            self.controls.take(segments, axis=1),
            self.curved[segments],
            ragged.offsets_of(lengths),
            ragged.offsets_of(counts),
        )

    def take(self, glyphs: np.ndarray) -> "Paths":
        """Only the listed glyphs."""
        counts = np.diff(self.glyphs)[glyphs]
        return self.regrouped(ragged.ranges(self.glyphs[glyphs], counts), counts)


class Quadratics(NamedTuple):
    """TrueType contours on the integer grid.

    Attributes:
        points: (T, P).
        on_curve: (P,) False for off-curve points.
        contours: (C + 1,) offsets into the points. No contour is empty.
        glyphs: (G + 1,) offsets into the contours.
    """

    points: np.ndarray
    on_curve: np.ndarray
    contours: np.ndarray
    glyphs: np.ndarray

    @property
    def glyph_points(self) -> np.ndarray:
        """(G + 1,) offsets of the glyphs into the points."""
        return self.contours[self.glyphs]


def first_least(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(C,) the index of each contour's least value, the first if there are several."""
    least = np.repeat(ragged.reduce_rows(np.minimum, values, offsets), np.diff(offsets))
    found = np.flatnonzero(values == least)
    return found[np.searchsorted(found, offsets[:-1])]
