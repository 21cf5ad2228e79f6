"""From NURBS curves to their Bézier spans, and to polynomial stand-ins of one degree for those.

The search then needs one set of kernels, whatever the mix. A stand-in Q shares half its degree in
derivatives with the span P / w at either end, so joins and corners stay as they are. Its error at
equal parameters is |P − w·Q| / w. The numerator is a polynomial, which `largest_value` bounds, and
w is an average of the weights, so it is never below the least of them.

`jaxbez.paths` has stand-ins of its own. Those have fixed shapes, so that they can be traced and
differentiated, and no bound. These are cut as often as their bound asks.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from jaxbez.arrays.ragged import offsets_of, owners
from jaxbez.arrays.sums import total
from jaxbez.paths.knots import extract
from jaxbez.splines.nurbs.record import Nurbs
from jaxbez.splines.pieces.bound import largest_value
from jaxbez.splines.pieces.spans import EPS, Refusal, Spans, binomials, extent, norm, spread

# The least degree of stand-ins. Lower needs more spans for a circle, higher more time for each.
LEAST_DEGREE = 7

# The share of the tolerance that a stand-in may use. It costs a sixth of that in pieces; less
# would cut the spans finer.
TOLERANCE_SHARE = 0.02

# Times that a span is cut up, and into how many parts at most each time. Only weights many orders
# apart need more than two rounds. What is left after the last counts with the error that it has.
MAX_ROUNDS, MAX_PARTS = 40, 4

# Weights of one span that are further apart are refused. Those rounds could not follow the curve,
# and products of such weights come near the end of float64's range.
MAX_WEIGHT_RATIO = 1e30


def spans_of_beziers(points: np.ndarray, weights: np.ndarray | None) -> list[Spans]:
    """``points (count, degree + 1, dimension)`` as curves over [0, 1]; rational ones apart."""
    count, turned = len(points), np.ascontiguousarray(points.transpose(1, 2, 0), float)
    low, high, curve = np.zeros(count), np.ones(count), np.arange(count)
    spans = Spans(turned, curve, low, high, np.full(count, -1), low > 0, np.zeros(count))
    if weights is None:
        return [spans]
    even = (weights == weights[:, :1]).all(axis=1)
    return [spans.pick(even), spans.replace(weights=_relative(weights, curve).T).pick(~even)]


def spans_of_nurbs(curves: Sequence[Nurbs], dimension: int) -> Iterator[Spans]:
    """The spans of all curves, a kind at a time, padded with zeros to `dimension`."""
    groups = defaultdict(list)
    for index, curve in enumerate(curves):
        groups[curve.degree, curve.points.shape[1], curve.is_rational].append(index)
    for (_, own, _), members in groups.items():
        spans = _extracted([curves[index] for index in members], np.array(members))
        yield spans.replace(points=np.pad(spans.points, [(0, 0), (0, dimension - own), (0, 0)]))


def _extracted(curves: list[Nurbs], numbers: np.ndarray) -> Spans:
    degree, knots = curves[0].degree, np.concatenate([curve.knots for curve in curves])
    offsets = offsets_of(np.array([len(curve.knots) for curve in curves]))
    owner, index = owners(offsets), np.arange(len(knots))
    inside = (index >= offsets[owner] + degree) & (index < offsets[owner + 1] - degree - 1)
    span = np.flatnonzero(inside & (np.diff(knots, append=0) > 0))
    curve, low, high = numbers[owner[span]], knots[span], knots[span + 1]
    near = (span - owner[span] * (degree + 1))[:, None] + np.arange(-degree, 1)
    controls = np.concatenate([each.points for each in curves])[near]
    clamped_end = knots[span + degree] == high
    # Extraction averages the control points near a span, unless both its knots repeat in full.
    averaged = ~clamped_end | (knots[span + 1 - degree] < low)
    error = averaged * 4 * degree * np.abs(EPS * controls - EPS * controls[:, :1]).max(axis=(1, 2))
    if curves[0].is_rational:
        factors = np.concatenate([np.asarray(each.weights) for each in curves])[near]
        factors, origin = _relative(factors, curve)[..., None], controls[:, :1]
        lifted = extract(knots, span, np.concatenate([(controls - origin) * factors, factors], 2))
        points, weights = origin + lifted[..., :-1] / lifted[..., -1:], lifted[..., -1].T
        points[clamped_end, -1] = controls[clamped_end, -1]
        # A share in an average is rounded by an eps of 1, not of itself. That shows in a weight
        # only if both are small, and no share is below the least gap in the knots over their range.
        gaps = np.diff(knots[span[:, None] + np.arange(1 - degree, degree + 1)])
        least_share = np.where(gaps > 0, gaps, np.inf).min(axis=1) / gaps.sum(axis=1)
        error /= np.maximum(factors.min(axis=(1, 2)), least_share)
    else:
        points, weights = extract(knots, span, controls), None
    smoothness = np.maximum(degree - np.diff(span, prepend=0), -1)
    smoothness[np.diff(curve, prepend=-1) > 0] = -1
    joined = np.flatnonzero(smoothness >= 0)
    points[joined, 0] = points[joined - 1, -1]
    error[joined] += error[joined - 1]
    error *= np.sqrt(points.shape[2])
    at_cusp = np.zeros(len(span), bool)
    return Spans(points.transpose(1, 2, 0), curve, low, high, smoothness, at_cusp, error, weights)


def _relative(weights: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """``weights (spans, degree + 1)`` over each span's largest."""
    weights = weights / weights.max(axis=1, keepdims=True)
    if (apart := weights.min(axis=1) < 1 / MAX_WEIGHT_RATIO).any():
        reason = f"has weights too far apart: more than {MAX_WEIGHT_RATIO:g} to 1 in one span"
        raise Refusal(curve[apart.argmax()], reason)
    return weights


def stand_in_degree(degree: int) -> int:
    """The odd degree of the stand-ins for a search for pieces of `degree`."""
    return max(LEAST_DEGREE, (degree + 2) | 1)


def stand_ins(spans: Spans, degree: int, tolerance: np.ndarray) -> Spans:
    """Polynomial spans of `degree` for curves scaled to about 1. `tolerance` is each curve's."""
    if spans.weights is None and spans.degree <= degree:
        return spans.raised(degree)
    points, error, least_error = _hermite(spans, degree)
    for _ in range(MAX_ROUNDS):
        excess = error / np.maximum(TOLERANCE_SHARE * tolerance[spans.curve], least_error)
        if (excess <= 1).all():
            break
        # The error falls as the power degree + 1 of the length.
        needed = np.ceil(1.1 * excess ** (1 / (degree + 1))).clip(max=MAX_PARTS)
        parts = np.where(excess <= 1, 1, needed).astype(int)
        parent, place = spread(parts)
        spans = spans.cut(parent[place > 0], (place / parts[parent])[place > 0], at_cusp=False)
        points, error, least_error = (a.take(parent, -1) for a in (points, error, least_error))
        new = parts[parent] > 1
        points[..., new], error[new], least_error[new] = _hermite(spans.pick(new), degree)
    return spans.replace(points=points, weights=None, error=spans.error + error)


def _hermite(spans: Spans, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each span's stand-in, a bound on its error, and the least bound that cutting can reach."""
    n, half, origin = spans.degree, (degree + 1) // 2, spans.points[0]

    def from_end(way: int) -> np.ndarray:
        end = spans.points[::way][0]
        top, bottom = (each[::way] * binomials(n) for each in spans.homogeneous(end))
        # In powers of t / (1 − t), Q = P·(1 + that)^degree / w is a division of series.
        series: list[np.ndarray] = []
        for j in range(half):
            wanted = total(comb(degree, j - i) * top[i] for i in range(min(j, n) + 1))
            known = sum(series[j - i] * bottom[i] for i in range(1, min(j, n) + 1))
            series.append((wanted - known) / bottom[0])
        return (end + np.stack(series) / binomials(degree)[:half])[::way]

    top, bottom = spans.homogeneous(origin)
    least = bottom.min(0)
    with np.errstate(all="ignore"):
        points = np.concatenate([from_end(1), from_end(-1)])
        error = largest_value(
            lambda p, w, q: p - w * q, n + degree, top / least, bottom / least, points - origin
        )
    # Rounding in the numerator's values is that of the largest weight.
    rounding = 4 * EPS * (n + degree) * extent(spans.points)
    error = np.nan_to_num(error, nan=np.inf, posinf=np.inf) + rounding * (bottom / least).max(0)[0]
    return points, error, 4 * (rounding + EPS * norm(origin))
