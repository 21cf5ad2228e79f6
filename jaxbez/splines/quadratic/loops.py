"""Find plane splines that cross themselves although their cubic does not."""

import numpy as np

from jaxbez.arrays.plane import plane_cross
from jaxbez.curves.loops import has_loop

# Chords to a spline, but two to a piece at least. A loop that they miss is smaller than a chord.
CHORDS = 96

# Pairs of chords compared at once, which stay in the cache.
PAIRS = 1 << 16

# Up to this many pieces, comparing their hulls costs far less than comparing the chords.
HULL_PIECES = 8


def new_loops(cubics: np.ndarray, splines: np.ndarray) -> np.ndarray:
    """``(N,)`` from cubics ``(N, 4, 2)`` and splines ``(N, pieces + 2, 2)``."""
    curves, polygons = (
        part[..., 0] + 1j * part[..., 1].astype(float) for part in (cubics, splines)
    )
    sides = np.roll(polygons, -1, axis=1) - polygons
    turns = np.angle(np.roll(sides, -1, axis=1) * sides.conj())
    # A piece that runs back along itself, in a spline that is no straight line, is a flat loop.
    sizes = np.abs(turns[:, :-2])
    found = (sizes > np.pi - 1e-9).any(axis=1) & (np.sin(sizes) > 0.01).any(axis=1)
    suspects = np.flatnonzero(_may_loop(sides, turns))
    if len(suspects):
        suspects = suspects[~has_loop(curves[suspects].T, at_ends=True)]
    if len(suspects) and polygons.shape[1] - 2 <= HULL_PIECES:
        suspects = suspects[_hulls_overlap(polygons[suspects])]
    if not len(suspects):
        return found
    lines = _polylines(polygons[suspects])
    block = max(PAIRS // lines.shape[1] ** 2, 1)
    for start in range(0, len(suspects), block):
        found[suspects[start : start + block]] |= _crosses_itself(lines[start : start + block])
    return found


def _may_loop(sides: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """False where the headings span half a circle at most, or the control polygon is convex."""
    convex = (np.abs(turns).sum(axis=1) < 2 * np.pi + 1e-9) & (sides != 0).all(axis=1)
    headings = np.cumsum(turns, axis=1)[:, :-1] - turns[:, :-1]
    folds = (np.abs(turns[:, :-2]) > 3).any(axis=1)  # Which way such a turn goes is not sure.
    return ~convex & (folds | (np.ptp(headings, axis=1) > np.pi))


def _joints(splines: np.ndarray) -> np.ndarray:
    """The on-curve points."""
    return np.hstack([splines[:, :1], (splines[:, 1:-2] + splines[:, 2:-1]) / 2, splines[:, -1:]])


def _hulls_overlap(splines: np.ndarray) -> np.ndarray:
    """Whether there are two pieces whose control triangles no side of either parts."""
    joints = _joints(splines).T
    corners = np.stack([joints[:-1], splines.T[1:-1], joints[1:]])
    sides = (np.roll(corners, -1, axis=0) - corners)[:, None]
    first, second = np.triu_indices(corners.shape[1], 1)

    def parted(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        side, start = sides[:, :, ours], corners[:, None, ours]
        a, b = (plane_cross(side, corners[None, :, each] - start) for each in (ours, theirs))
        apart = (a.max(axis=1) <= b.min(axis=1)) | (b.max(axis=1) <= a.min(axis=1))
        return (apart & (side[:, 0] != 0)).any(axis=0)

    return ~(parted(first, second) | parted(second, first)).all(axis=0)


def _polylines(splines: np.ndarray) -> np.ndarray:
    off, joints = splines[:, 1:-1, None], _joints(splines)[..., None]
    u = np.linspace(0, 1, max(CHORDS // off.shape[1], 2), endpoint=False)
    points = (1 - u) ** 2 * joints[:, :-1] + 2 * u * (1 - u) * off + u**2 * joints[:, 1:]
    return np.hstack([points.reshape(len(points), off.shape[1] * len(u)), splines[:, -1:]])


def _crosses_itself(lines: np.ndarray) -> np.ndarray:
    chords = np.diff(lines)
    side = plane_cross(chords[:, :, None], lines[:, None, :] - lines[:, :-1, None])
    # Points within rounding of a chord's line are on it: a straight run back is no loop.
    side = np.sign(side) * (np.abs(side) > 1e-9 * np.abs(chords)[:, :, None])
    straddles = side[:, :, :-1] * side[:, :, 1:] < 0
    return (straddles & straddles.swapaxes(1, 2)).any(axis=(1, 2))
