"""Other forms of a NURBS curve: its Bézier pieces, and what strict receivers want."""

from itertools import pairwise

import numpy as np

from jaxbez.paths.knots import bezier_spans, from_bezier_spans, smoothness_at
from jaxbez.splines.nurbs.record import BadCurve, Nurbs


def _lifted_spans(curve: Nurbs) -> tuple[np.ndarray, np.ndarray]:
    """`bezier_spans` of the points times their weights, with the weight as a last coordinate."""
    weights = np.ones(len(curve.points)) if curve.weights is None else curve.weights
    lifted = np.column_stack([curve.points * weights[:, None], weights])
    return bezier_spans(curve.knots, lifted, curve.degree)


def bezier_pieces(curve: Nurbs) -> tuple[np.ndarray, np.ndarray | None]:
    """``(spans, degree + 1, dimension)``, and their weights if the curve is rational."""
    if not curve.is_rational:
        return bezier_spans(curve.knots, curve.points, curve.degree)[0], None
    spans = _lifted_spans(curve)[0]
    return spans[..., :-1] / spans[..., -1:], spans[..., -1]


def unbroken_parts(curve: Nurbs) -> list[Nurbs]:
    """A polynomial curve, cut at its gaps."""
    order, knots, points = curve.degree + 1, curve.knots, curve.points
    starts = np.arange(order, len(points) - curve.degree)
    gaps = (knots[starts] == knots[starts + curve.degree]) & (
        points[starts] != points[starts - 1]
    ).any(1)
    cuts = pairwise([0, *starts[gaps], len(points)])
    return [Nurbs(points[a:b], knots[a : b + order], curve.degree) for a, b in cuts]


def clamped(curve: Nurbs, receiver: str) -> Nurbs:
    """The same curve with its end knots repeated degree + 1 times, and others degree at most."""
    if curve.points.shape[1] not in (2, 3):
        raise BadCurve(f"has dimension {curve.points.shape[1]}, but {receiver} takes 2 or 3")
    repeats = np.unique(curve.knots, return_counts=True)[1]
    if repeats[0] == repeats[-1] == curve.degree + 1 and (repeats[1:-1] <= curve.degree).all():
        return curve
    spans, breaks = _lifted_spans(curve)
    smoothness = smoothness_at(curve.knots, breaks[:-1], curve.degree)
    ends = spans[:, [0, -1], :-1] / spans[:, [0, -1], -1:]
    gaps = np.abs(ends[1:, 0] - ends[:-1, 1]).max(axis=1) * (smoothness[1:] < 0)
    if (gaps > 1e-12 * np.abs(ends).max()).any():
        raise BadCurve(f"has a gap, which {receiver} cannot hold in one curve")
    for span in np.flatnonzero(smoothness[1:] < 0) + 1:  # Weights may jump where points do not.
        spans[span:] *= spans[span - 1, -1, -1] / spans[span, 0, -1]
    knots, lifted = from_bezier_spans(spans, breaks, np.maximum(smoothness, 0))
    weights = lifted[:, -1]
    return Nurbs(
        lifted[:, :-1] / weights[:, None],
        knots,
        curve.degree,
        weights if curve.is_rational else None,
    )
