"""B-spline control points to Bézier spans and back, for all spans at once, by blossoming.

SciPy's way goes through the power basis, which loses digits at high degree.
"""

import numpy as np


def bezier_spans(
    knots: np.ndarray, controls: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The spans ``(spans, degree + 1, dimension)`` of the base interval, and their break points."""
    span = degree + np.flatnonzero(np.diff(knots[degree : len(knots) - degree]))
    around = knots[span[:, None] + np.arange(1 - degree, degree + 1)]
    near = controls[span[:, None] + np.arange(-degree, 1)].astype(float)
    low, high = knots[span, None], knots[span + 1, None]
    points = [
        _blossom(near, around, np.where(np.arange(degree) < index, high, low))
        for index in range(degree + 1)
    ]
    return np.stack(points, axis=1), np.append(low, high[-1])


def from_bezier_spans(
    points: np.ndarray, breaks: np.ndarray, smoothness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Clamped knots and control points, where span ``i`` starts with a C^smoothness[i] join."""
    degree = points.shape[1] - 1
    repeats = np.concatenate([[degree + 1], degree - smoothness[1:], [degree + 1]])
    knots, span_of_knot = np.repeat(breaks, repeats), np.repeat(np.arange(len(breaks)), repeats)
    support = np.arange(len(knots) - degree - 1)[:, None] + np.arange(degree + 1)
    # Any span under a basis function gives its control point; the widest extrapolates least.
    span = span_of_knot[support[:, 0] + np.diff(knots)[support].argmax(axis=1)]
    around = np.repeat(np.stack([breaks[span], breaks[span + 1]], axis=1), degree, axis=1)
    return knots, _blossom(points[span], around, knots[support[:, 1:]])


def _blossom(controls: np.ndarray, knots: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """De Boor's algorithm with a parameter for each level.

    Shapes are ``(rows, degree + 1, dimension)``, ``(rows, 2 · degree)`` and ``(rows, degree)``.
    """
    degree = arguments.shape[1]
    for level in range(degree):
        left, right = knots[:, level:degree], knots[:, degree : 2 * degree - level]
        share = ((arguments[:, level, None] - left) / (right - left))[..., None]
        step = np.diff(controls, axis=1)
        # From the nearer end, so that a share of 0 or 1 is exact.
        controls = np.where(
            share < 0.5, controls[:, :-1] + share * step, controls[:, 1:] + (share - 1) * step
        )
    return controls[:, 0]
