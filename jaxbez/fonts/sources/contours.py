"""The lined-up contours of many glyphs in all their masters, as flat arrays."""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.fonts.blends import Fits
from jaxbez.fonts.sources.compatibility import LETTERS

OFF_CURVE, MOVE, CURVE, QCURVE = (ord(LETTERS[each]) for each in (None, "move", "curve", "qcurve"))


class Contours(NamedTuple):
    """G glyphs with C contours and P points, in M masters. Each contour starts on the curve.

    Attributes:
        xy: (M, P, 2).
        types: (P,) the codes of the points' `LETTERS`.
        contour_offsets: (C + 1,) into the points. A contour may be empty.
        glyph_offsets: (G + 1,) into the contours.
    """

    xy: np.ndarray
    types: np.ndarray
    contour_offsets: np.ndarray
    glyph_offsets: np.ndarray

    def point_offsets(self) -> np.ndarray:
        """(G + 1,) each glyph's points."""
        return self.contour_offsets[self.glyph_offsets]

    def cubic_offsets(self) -> np.ndarray:
        """(G + 1,) each glyph's cubics."""
        return ragged.offsets_of(self.types == CURVE)[self.point_offsets()]

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """(P,) the point before each one, and the point after it, going round its contour."""
        filled = np.unique(self.contour_offsets)
        return ragged.preceding(filled), ragged.following(filled)

    def cubic_points(self) -> np.ndarray:
        """(N, 4) which points make each cubic."""
        before, _ = self.neighbours()
        end = np.flatnonzero(self.types == CURVE)
        second = before[end]
        return np.stack([second - 2, second - 1, second, end], axis=1)

    def take(self, glyphs: np.ndarray) -> "Contours":
        contour_counts, point_offsets = np.diff(self.glyph_offsets)[glyphs], self.point_offsets()
        contours = ragged.ranges(self.glyph_offsets[glyphs], contour_counts)
        points = ragged.ranges(point_offsets[glyphs], np.diff(point_offsets)[glyphs])
        offsets = ragged.offsets_of(np.diff(self.contour_offsets)[contours])
        return Contours(
            self.xy[:, points], self.types[points], offsets, ragged.offsets_of(contour_counts)
        )

    def reversed(self) -> tuple["Contours", np.ndarray]:
        """The contours in the other direction, and (P,) which point each of theirs was.

        A closed contour keeps its first point; an open one starts at its last on-curve point.
        """
        offsets = np.unique(self.contour_offsets)
        contour, points = ragged.owners(offsets), np.arange(offsets[-1])
        on_curve = np.flatnonzero(self.types != OFF_CURVE)
        last = ragged.reduce_rows(np.maximum, points * (self.types != OFF_CURVE), offsets)
        leader = np.where(self.types[offsets[:-1]] == MOVE, last, offsets[:-1])[contour]
        first = offsets[contour]
        origin = first + (leader - points) % np.diff(offsets)[contour]
        # A type describes the segment that ends at its point, so it moves to that segment's start.
        types = self.types.copy()
        following = ragged.following(np.unique(np.searchsorted(on_curve, offsets)))
        types[on_curve] = self.types[on_curve[following]]
        return self._replace(xy=self.xy[:, origin], types=types[origin]), origin

    def with_fits(self, fits: Fits) -> tuple["Contours", np.ndarray, np.ndarray]:
        """The contours with each cubic's handles replaced by its spline's off-curve points.

        Also (P,) which point each one was, or -1: a spline's outer off-curve points were its
        cubic's handles. And (N, 2) where each spline starts and ends; -1 for a cubic that stays.
        """
        done = np.flatnonzero(fits.counts)
        cubics, starts, counts = self.cubic_points()[done], fits.starts[done], fits.counts[done]
        copies = np.ones(len(self.types), np.intp)
        copies[cubics[:, 1]], copies[cubics[:, 2]] = counts, 0
        moved_to = ragged.offsets_of(copies)
        origin = ragged.owners(moved_to)
        xy, types = self.xy[:, origin], self.types[origin]
        start, first, _, end = moved_to[cubics].T
        off_curve = ragged.ranges(first, counts)
        xy[:, off_curve] = fits.points[:, ragged.ranges(starts + 1, counts)]
        xy[:, start], xy[:, end] = fits.points[:, starts], fits.points[:, starts + counts + 1]
        types[end] = QCURVE
        origin[off_curve] = -1
        origin[first + counts - 1] = cubics[:, 2]
        origin[first] = cubics[:, 1]
        splines = np.full((len(fits.counts), 2), -1)
        splines[done] = np.stack([start, end], axis=1)
        offsets = moved_to[self.contour_offsets]
        return Contours(xy, types, offsets, self.glyph_offsets), origin, splines
