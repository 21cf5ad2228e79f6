"""Plain NumPy geometry that shares no code with jaxbez, to check its results with."""

import numpy as np
from scipy.spatial import cKDTree


def sample(points, count=400):
    """`count` points along one Bézier curve, by de Casteljau's algorithm."""
    t = np.linspace(0, 1, count)[:, None]
    level = np.asarray(points, float)[:, None, :] + 0 * t
    while len(level) > 1:
        level = (1 - t) * level[:-1] + t * level[1:]
    return level[0]


def quadratic_pieces(spline):
    """The (pieces, 3, d) Béziers of a TrueType spline: start, off-curve points, end."""
    spline = np.asarray(spline, float)
    off = spline[1:-1]
    on = np.concatenate([spline[:1], (off[:-1] + off[1:]) / 2, spline[-1:]])
    return np.stack([on[:-1], off, on[1:]], axis=1)


def polyline(pieces, count=400):
    """Points along a chain of Béziers, `count` to a piece."""
    return np.concatenate([sample(piece, count) for piece in pieces])


def gaps(points, line, tried=24):
    starts, along = line[:-1], np.diff(line, axis=0)
    near = cKDTree(starts + along / 2).query(points, k=min(tried, len(starts)))[1]
    near = near.reshape(len(points), -1)
    offset, along = points[:, None] - starts[near], along[near]
    length = np.maximum((along**2).sum(-1), np.finfo(float).tiny)
    t = np.clip((offset * along).sum(-1), 0, length) / length
    return np.linalg.norm(offset - t[..., None] * along, axis=-1).min(axis=1)


def hausdorff(a, b):
    """The two-sided distance between two polylines, measured from their vertices."""
    return max(_largest_gap(a, b), _largest_gap(b, a))


def _largest_gap(points, line):
    """``gaps(points, line).max()``. Trying fewer edges overstates a gap, and rules most out."""
    rough = gaps(points, line, 2)
    reached = gaps(points[rough.argsort()[-50:]], line).max()
    rest = points[rough > reached]
    return max(reached, gaps(rest, line).max()) if len(rest) else reached
