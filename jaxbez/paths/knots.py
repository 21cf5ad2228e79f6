"""B-spline control points to Bézier spans and back, for all spans at once, by blossoming.

SciPy's way goes through the power basis, which loses digits at high degree.
"""

import numpy as np


def knot_fault(knots: np.ndarray, count: int, degree: int) -> str | None:
    """What is wrong with these knots for `count` control points, as the end of a sentence."""
    if count <= degree:
        return f"has {count} control points, but degree {degree} needs {degree + 1} or more"
    if knots.shape != (count + degree + 1,):
        return (
            f"has {knots.size} knots, but {count} control points of degree {degree} need "
            f"{count + degree + 1}, repeats included"
        )
    if not np.isfinite(knots).all():
        return "has a knot that is NaN or infinite"
    if (falls := knots[1:] < knots[:-1]).any():
        at = falls.argmax()
        return f"has knots that decrease, from {knots[at]:g} to {knots[at + 1]:g}"
    if knots[degree] == knots[count]:
        return f"has no length of parameter between its knots {degree} and {count}"
    return None


def bezier_spans(
    knots: np.ndarray, controls: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The spans ``(spans, degree + 1, dimension)`` of the base interval, and their break points."""
    span = _spans(knots, degree)
    near = controls[span[:, None] + np.arange(-degree, 1)].astype(float)
    return extract(knots, span, near), np.append(knots[span], knots[span[-1] + 1])


def span_matrices(knots: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the indexes of the control points near it, and their map to its own."""
    span = _spans(knots, degree)
    identity = np.tile(np.eye(degree + 1), (len(span), 1, 1))
    return span[:, None] + np.arange(-degree, 1), extract(knots, span, identity)


def smoothness_at(knots: np.ndarray, breaks: np.ndarray, degree: int) -> np.ndarray:
    """How many derivatives agree across each break, by its knot's repeats; -1 at a gap."""
    repeats = np.searchsorted(knots, breaks, "right") - np.searchsorted(knots, breaks)
    return np.maximum(degree - repeats, -1)


def _spans(knots: np.ndarray, degree: int) -> np.ndarray:
    return degree + np.flatnonzero(np.diff(knots[degree : len(knots) - degree]))


def extract(knots: np.ndarray, span: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Bézier points of the spans that start at these knots, from the control points `near` each."""
    degree = near.shape[1] - 1
    around = knots[span[:, None] + np.arange(1 - degree, degree + 1)]
    # A span whose knots are both repeated in full is a Bézier curve already.
    work = (around[:, :1] < around[:, degree - 1 : degree]) | (
        around[:, -1:] > around[:, degree : degree + 1]
    )
    points, work = near.copy(), work[:, 0]
    around = around[work]
    low, high = (np.repeat(around[:, i, None], degree, axis=1) for i in (degree - 1, degree))
    # De Boor's triangle at the span's start clamps that side; another at its end, the other.
    clamped = np.stack([level[:, -1] for level in _triangle(near[work], around, low)][::-1], axis=1)
    levels = _triangle(clamped, np.hstack([low, around[:, degree:]]), high)
    points[work] = np.stack([level[:, 0] for level in levels], axis=1)
    return points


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
    return knots, _triangle(points[span], around, knots[support[:, 1:]])[-1][:, 0]


def _triangle(controls: np.ndarray, knots: np.ndarray, arguments: np.ndarray) -> list[np.ndarray]:
    """Every level of de Boor's algorithm, with a parameter for each: the last is the blossom.

    Shapes are ``(count, degree + 1, dimension)``, ``(count, 2 · degree)``, ``(count, degree)``.
    """
    degree, levels = arguments.shape[1], [controls]
    for level in range(degree):
        left, right = knots[:, level:degree], knots[:, degree : 2 * degree - level]
        share = ((arguments[:, level, None] - left) / (right - left))[..., None]
        step = np.diff(controls, axis=1)
        # From the nearer end, so that a share of 0 or 1 is exact.
        controls = np.where(
            share < 0.5, controls[:, :-1] + share * step, controls[:, 1:] + (share - 1) * step
        )
        levels.append(controls)
    return levels
