"""Find plane splines that cross themselves although their cubic does not.

`shape.loops` has the test that can be traced, for any degree. This one must run without JAX, and
has a closed form for cubics. In the private functions, points are complex numbers, and the splines
are the last axis of every array.
"""

import functools
import operator
from itertools import pairwise

import numpy as np

from jaxbez.arrays.plane import as_complex, plane_cross, plane_dot, plane_length
from jaxbez.arrays.sums import dot
from jaxbez.splines.quadratic.portable import Array

# Rounding allowed in a parameter. Within it, a crossing counts as being at the curve's end.
AT_END = 1e-9

# Chords to a spline, but two to a piece at least. A loop that they miss is smaller than a chord.
CHORDS = 96

# Pairs of chords compared at once, which stay in the cache.
PAIRS = 1 << 16


def has_loop(cubics: np.ndarray, *, at_ends: bool) -> np.ndarray:
    """``(N,)``: whether C(s) = C(t) for some s < t, for complex control points ``(4, N)``.

    `at_ends` also counts a curve that only touches itself with an end, such as a closed one.
    """
    first, second, third = np.diff(cubics.astype(complex), axis=0)
    a, b, c = first - 2 * second + third, 3 * (second - first), 3 * first
    margin = -AT_END if at_ends else AT_END
    # For a t³ + b t² + c t, two parameters that give one point have this sum and product.
    with np.errstate(all="ignore"):
        total = -plane_cross(a, c) / plane_cross(a, b)
        product = total**2 + plane_dot(b * total + c, a) / plane_dot(a, a)
        gap = np.sqrt(total**2 - 4 * product)
        return (gap > 0) & (total - gap > margin) & (total + gap < 2 - margin)


def may_loop(off_curve: Array, end: Array, counts: Array) -> Array:
    """For ``off_curve (capacity, d, *batch)``, on NumPy or JAX.

    A spline whose control points keep advancing along its chord does so too, and has no loop.
    """
    along = [dot(point, end[0]) for point in (0 * end[0], *off_curve, end[0])]
    stalls = ((b <= a) & (leg <= counts) for leg, (a, b) in enumerate(pairwise(along)))
    return functools.reduce(operator.or_, stalls)


def new_loops(curves: np.ndarray, off_curve: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``(R, N)`` for ``curves (R, 5, 2, N)`` and `off_curve`, which is filled up with the ends."""
    found = may_loop(np.moveaxis(off_curve, 0, 2), np.moveaxis(curves[:, 4:], 0, 2), counts)
    master, curve = np.nonzero(found)
    for count in np.unique(counts[curve]).astype(int).tolist():
        r, n = master[counts[curve] == count], curve[counts[curve] == count]
        cubics, off = (as_complex(points[r, :, :, n]).T for points in (curves, off_curve))
        found[r, n] = _loops(cubics[:4], np.concatenate([0 * off[:1], off[:count], cubics[4:]]))
    return found


def _loops(cubics: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    # A piece that runs back along itself, in a spline that is no straight line, is a flat loop.
    legs, off = np.diff(polygons, axis=0), polygons[1:-1]
    a, b = legs[:-1], legs[1:]
    sines, sizes = np.square(plane_cross(a, b)), plane_dot(a, a) * plane_dot(b, b)
    found = ((sines < 1e-18 * sizes) & (plane_dot(a, b) < 0)).any(0) & (sines > 1e-4 * sizes).any(0)

    joins = np.concatenate([polygons[:1], (off[:-1] + off[1:]) * 0.5, polygons[-1:]])
    pieces, count = np.stack([joins[:-1], off, joins[1:]]), len(off)
    suspects = np.flatnonzero(~_is_convex(polygons))
    suspects = suspects[~has_loop(cubics[:, suspects], at_ends=True)]
    for test, pairs in (_hulls_overlap, 9 * count**2), (_chords_cross, max(CHORDS, 2 * count) ** 2):
        if size := len(suspects):
            blocks = np.array_split(suspects, min(1 + size * pairs // PAIRS, size))
            suspects = np.concatenate([block[test(pieces[..., block])] for block in blocks])
    found[suspects] = True
    return found


def _is_convex(polygons: np.ndarray) -> np.ndarray:
    """Whether the closed control polygon turns one way, once. Its spline then does so too.

    That clears a font's round tips, and makes the whole test four times as quick.
    """
    sides = np.roll(polygons, -1, axis=0) - polygons
    next_sides = np.roll(sides, -1, axis=0)
    turns, reversals = plane_cross(sides, next_sides), (sides.real > 0) != (next_sides.real > 0)
    return ((turns > 0).all(axis=0) | (turns < 0).all(axis=0)) & (reversals.sum(axis=0) <= 2)


def _hulls_overlap(pieces: np.ndarray) -> np.ndarray:
    """Whether two of ``pieces (3, count, N)`` have triangles that no side of either separates."""
    sides = (np.roll(pieces, -1, axis=0) - pieces)[:, None]
    first, second = np.triu_indices(pieces.shape[1], 1)

    def parted(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        side, start = sides[:, :, ours], pieces[:, None, ours]
        a, b = (plane_cross(side, pieces[None, :, each] - start) for each in (ours, theirs))
        apart = (a.max(axis=1) <= b.min(axis=1)) | (b.max(axis=1) <= a.min(axis=1))
        return (apart & (side[:, 0] != 0)).any(axis=0)

    return ~(parted(first, second) | parted(second, first)).all(axis=0)


def _chords_cross(pieces: np.ndarray) -> np.ndarray:
    before, off, after = pieces.swapaxes(1, 2)[..., None]
    each = max(CHORDS // pieces.shape[1], 2)
    u = np.arange(each) / each
    points = (1 - u) * (1 - u) * before + 2 * u * (1 - u) * off + u * u * after
    lines = np.concatenate([points.reshape(len(off), -1), after[:, -1]], axis=-1)
    chords = np.diff(lines)[..., None]
    side = plane_cross(chords, lines[:, None] - lines[:, :-1, None])
    # Points within rounding of a chord's line are on it: a straight run back is no loop.
    noise = 1e-9 * plane_length(chords)
    left, right = side > noise, side < -noise
    straddles = left[..., :-1] & right[..., 1:] | right[..., :-1] & left[..., 1:]
    return (straddles & straddles.swapaxes(1, 2)).any(axis=(1, 2))
