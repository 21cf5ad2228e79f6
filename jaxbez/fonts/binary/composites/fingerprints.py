"""Recognise a contour wherever it sits, and at whichever of its points it starts.

A contour is known by a 64-bit hash of its points and their deltas, relative to one of them. Among
a million contours, the chance that any two different ones are confused is under one in ten million.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, as_pairs, nearest_whole
from jaxbez.fonts.binary.outlines import Paths, Quadratics, first_least
from jaxbez.fonts.vertices import blend_points

# Fractional coordinates are compared in so many steps to the unit. Finer steps would tell apart
# more copies that were rounded differently; coarser ones, offer more that then fail their check.
_STEPS = 64

# More than the span of any coordinate or delta, so that x and y fit side by side in one number.
_SPAN = 1 << 18


class Fingerprints(NamedTuple):
    """The C contours of G glyphs.

    Attributes:
        keys: (C,) equal for contours that differ only by a shift, which may vary.
        corners: (C, T) where each one's leftmost point is, the lowest of them if several are.
        counts: (G,) of the contours in each glyph; 0 for a glyph that takes no part.
    """

    keys: np.ndarray
    corners: np.ndarray
    counts: np.ndarray

    def take(self, glyphs: slice) -> "Fingerprints":
        own = slice(self.counts[: glyphs.start].sum(), self.counts[: glyphs.stop].sum())
        return Fingerprints(self.keys[own], self.corners[own], self.counts[glyphs])

    def only(self, wanted: np.ndarray) -> "Fingerprints":
        """Without the contours of the glyphs that are not (G,) `wanted`."""
        own = np.repeat(wanted, self.counts)
        return Fingerprints(self.keys[own], self.corners[own], self.counts * wanted)

    @staticmethod
    def joined(parts: Sequence["Fingerprints"]) -> "Fingerprints":
        keys, corners, counts = zip(*parts, strict=True)
        corners = tuple(filter(len, corners)) or corners[:1]  # An empty part has any T.
        return Fingerprints(*map(np.concatenate, (keys, corners, counts)))


def fingerprints(contours: Quadratics) -> Fingerprints:
    corners = leftmost(contours.points[0], contours.contours)
    keys = _keys(contours.points, contours.on_curve, contours.contours, corners)
    return Fingerprints(keys, contours.points[:, corners].T, np.diff(contours.glyphs))


def cubic_fingerprints(paths: Paths, weights: np.ndarray) -> Fingerprints:
    """Of cubic contours, at those (K, T) vertices where every region counts in full or not at all.

    The terms of the result are the default, and the steps from there to each such vertex.
    """
    default = np.eye(1, weights.shape[1])
    steps = weights[(weights % 1 == 0).all(axis=1)] - default
    terms = np.concatenate([default, steps[steps.any(axis=1)]])
    points = blend_points(terms, paths.controls[:, :, :3]).reshape(len(terms), -1)
    corners, offsets = 3 * leftmost(paths.controls[0, :, 0], paths.contours), 3 * paths.contours
    origins = points[:, corners]
    points = _snapped(points - np.repeat(origins, np.diff(offsets), axis=1))
    keys = _keys(points, np.repeat(paths.curved, 3), offsets, corners)
    return Fingerprints(keys, _snapped(origins).T, np.diff(paths.glyphs))


def _snapped(points: np.ndarray) -> np.ndarray:
    return as_complex(nearest_whole(as_pairs(points) * _STEPS) / _STEPS)


def _keys(
    points: np.ndarray, flags: np.ndarray, offsets: np.ndarray, corners: np.ndarray
) -> np.ndarray:
    """(C,) hashes of (T, P) `points` and their (P,) `flags`, from each contour's corner on."""
    sizes = np.diff(offsets)
    numbers = np.arange(offsets[-1]) - np.repeat(corners, sizes)
    numbers += (numbers < 0) * np.repeat(sizes, sizes)
    hashes = position_hashes(points)
    hashes -= np.repeat(hashes[corners], sizes)
    hashes += 2 * numbers.view(np.uint64) + flags
    return ragged.reduce_rows(np.add, scrambled(hashes), offsets)


def leftmost(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(C,) the index of each contour's corner among the (P,) `points`."""
    return first_least(left_to_right(points), offsets)


def left_to_right(points: np.ndarray) -> np.ndarray:
    """Whole numbers that sort points by x, and then by y."""
    return (points.real * (_SPAN * _STEPS**2) + points.imag * _STEPS).astype(np.int64)


def position_hashes(points: np.ndarray) -> np.ndarray:
    """(N,) hashes of (T, N) points. They are linear: the hash of a shift is a difference of two."""
    factors = scrambled(np.arange(1, len(points) + 1, dtype=np.uint64)) | np.uint64(1)
    hashes = np.zeros(points.shape[1], np.uint64)
    for term, factor in zip(points, factors, strict=True):
        hashes += left_to_right(term).view(np.uint64) * factor
    return hashes


def scrambled(values: np.ndarray) -> np.ndarray:
    """SplitMix64's output function: each bit of a value flips about half the bits of its result."""
    values = values.astype(np.uint64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    return values ^ values >> np.uint64(31)
