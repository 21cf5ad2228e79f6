"""Curves to try, and checks of a result in plain NumPy."""

from math import comb

import numpy as np
from scipy.interpolate import BPoly
from scipy.spatial import cKDTree


def wandering(count, degree=9, dimension=3, seed=0):
    legs = np.random.default_rng(seed).normal(scale=30, size=(count, degree + 1, dimension))
    legs[..., 0] += 25
    return np.cumsum(legs, axis=1)


def raised(points, degree=9, dimension=3):
    """The same curve at a higher degree, padded with zero coordinates."""
    points = np.asarray(points, float)
    while len(points) <= degree:
        share = np.arange(1, len(points))[:, None] / len(points)
        points = np.vstack(
            [points[:1], share * points[:-1] + (1 - share) * points[1:], points[-1:]]
        )
    return np.pad(points, ((0, 0), (0, dimension - points.shape[1])))


def from_powers(*coordinates, degree=9):
    """The Bézier points of the curve whose coordinates are these NumPy polynomials."""
    rows = [
        [sum(comb(i, j) / comb(degree, j) * c for j, c in enumerate(p.coef)) for p in coordinates]
        for i in range(degree + 1)
    ]
    return np.array(rows)


def awkward():
    """Degree-9 space curves about 100 across, by name."""
    t = np.polynomial.Polynomial([0, 1])
    s, zero = t - 0.37, 0 * t
    wavy = wandering(1, seed=5)[0] / 3
    return {
        "cusp": from_powers(200 * s**2 + 90 * s**5, 300 * s**3, 200 * s**4),
        "near cusp": from_powers(200 * s**2, 300 * s**3 + 0.1 * s, 400 * s**6),
        "nearer cusp": from_powers(200 * s**2, 300 * s**3 - 0.002 * s, 400 * s**6),
        "stall": from_powers(300 * s**3, 900 * s**6, zero),
        "loop": raised([[0, 0], [150, 90], [50, 140], [-50, 90], [100, 0]]),
        "closed": raised([[0, 0, 0], [90, 0, 9], [90, 90, 50], [-90, 90, 0], [0, 0, 0]]),
        "inflection": raised([[0, 0], [40, 60], [50, 10], [60, -60], [100, 0]]),
        "straight": np.outer([0, 1, 2, 30, 31, 32, 60, 90, 99, 100], [0.6, 0.8, 0.1]),
        "back and forth": np.outer([0, 90, 200, -90, -200, 90, 200, 0, 5, 30], [0.6, 0.8, 0]),
        "point": np.full((10, 3), 7.0),
        "speck": 7 + wavy * 1e-9,
        "repeated ends": wavy[[0, 0, 2, 3, 4, 5, 6, 9, 9, 9]],
        "many repeats": wavy[[0, 0, 0, 0, 0, 5, 5, 9, 9, 9]],
        "scribble": np.random.default_rng(1).uniform(-100, 100, (10, 3)),
    }


def chain(pieces):
    return BPoly(np.swapaxes(pieces, 0, 1), np.linspace(0, 1, len(pieces) + 1))


def _one_way(a, a_grid, b, b_grid):
    """Each point of `a` against the few nearest samples of `b`, refined by ternary search."""
    points = a(a_grid[::5])
    line = b(b_grid)
    # Neighbours from a thinned copy too, or a slow stretch would hide a branch that passes nearer.
    travelled = np.cumsum(np.linalg.norm(np.diff(line, axis=0, prepend=line[:1]), axis=1))
    even = np.interp(np.linspace(0, travelled[-1], len(line)), travelled, b_grid)
    best = np.inf
    for grid in (b_grid, even):
        near = cKDTree(b(grid)).query(points, k=3)[1]
        low, high = grid[np.maximum(near - 1, 0)], grid[np.minimum(near + 1, len(grid) - 1)]
        for _ in range(14):
            tries = np.linspace(low, high, 7)
            gaps = np.linalg.norm(b(tries) - points[:, None], axis=-1)
            centre = np.take_along_axis(tries, gaps.argmin(0)[None], 0)[0]
            step = (high - low) / 6
            low, high = np.maximum(centre - step, low), np.minimum(centre + step, high)
        best = np.minimum(best, gaps.min(axis=(0, 2)))
    return best.max()


def distance(a, b, low=0.0, high=1.0, count=1501):
    """The two-sided distance between two SciPy curves over the same range."""
    grid = np.linspace(low, high, count)
    return max(_one_way(a, grid, b, grid), _one_way(b, grid, a, grid))


def piece_distance(curve, pieces):
    origin = curve[0]
    unit = np.abs(curve - origin).max() or 1.0
    a, b = chain((curve[None] - origin) / unit), chain((pieces - origin) / unit)
    return unit * distance(a, b, count=5 * max(200, 12 * len(pieces)) + 1)


def end_derivatives(pieces, widths=1.0):
    """First and second derivatives `(2, pieces, d)` at the starts, and at the ends."""
    m, widths = pieces.shape[1] - 1, np.reshape(widths, (-1, 1, 1))
    first = m * np.diff(pieces, axis=1) / widths
    second = (m - 1) * np.diff(first, axis=1) / widths
    return np.stack([first[:, 0], second[:, 0]]), np.stack([first[:, -1], second[:, -1]])


def frame(derivatives):
    """The unit tangent and the curvature vector."""
    first, second = derivatives
    speed = np.linalg.norm(first, axis=-1, keepdims=True)
    tangent = first / speed
    across = second - (second * tangent).sum(-1, keepdims=True) * tangent
    return np.stack([tangent, across / speed**2])


def assert_joins(curve, pieces, breaks, continuity, within=1e-8):
    """The continuity holds between the pieces, and between them and the curve at its ends."""
    assert (pieces[1:, 0] == pieces[:-1, -1]).all()
    assert (pieces[0, 0] == curve[0]).all() and (pieces[-1, -1] == curve[-1]).all()
    starts, ends = end_derivatives(pieces, np.diff(breaks))
    head, tail = end_derivatives(curve[None])
    before, after = np.concatenate([head, ends], axis=1), np.concatenate([starts, tail], axis=1)
    if continuity[0] == "G":
        before, after = frame(before), frame(after)
    for order in range(int(continuity[1])):
        scale = np.abs(before[order]).max()
        np.testing.assert_allclose(after[order], before[order], rtol=0, atol=within * scale)
