"""Proven bounds on the two-sided distance between a cubic and a quadratic spline.

Every error that the search reports is one of the two bounds here, after `with_slack`. Nothing else
in the search can make an error too small: it only chooses which splines to try.

**The paired bound.** Any continuous pairing of the two curves' points, start with start and end
with end, bounds the distance both ways by its widest gap. Each piece is cut into four spans. On a
span the cubic runs evenly and the piece's parameter is a quadratic, chosen to pair nearest points
at the span's ends and middle. The gap is then a quartic Bézier curve, which lies within the hull
of its control points. A poor pairing only makes the bound large, never wrong.

**The chord bound**, for cubics that run along their chord at a very uneven speed. Write each
control point as a place on the spline's chord plus an offset. If the places stay on the chord, and
the first and last are its ends, then both curves pass every place. Each point of one therefore has
a partner on the other from which it differs by offsets alone, and those lie in the hulls of the
control points' offsets. So the largest difference between two of these bounds the distance.

For a fixed pairing, or fixed places, the gap is linear in both curves. So if masters share them,
their largest bound holds for every convex blend of the masters.
"""

import functools
from collections.abc import Callable

import numpy as np

from jaxbez.splines.quadratic.fit import PLACES
from jaxbez.splines.quadratic.portable import (
    COLUMN,
    PIECE,
    SAMPLE,
    Array,
    clip,
    constants,
    dot,
    epsilon,
    following,
    max_along,
    namespace,
    once,
    previous,
    sum_along,
)
from jaxbez.splines.quadratic.target import FOOT_REACH, Pieces, Spline, Target

# A *pairing* is the cubic's t at these places of each piece: the spans' middles, then their stops.
SPANS = len(PLACES)
PAIRED = np.concatenate([PLACES, PLACES + 0.5 / SPANS])

# Steps toward each nearest point. A third makes next to no bound smaller.
FOOT_STEPS = 2

# Parts that the chord bound cuts the cubic into. Their hull overstates its offset by under 1%.
PARTS = 16

# Roundings that are added to each bound for the kernel's own arithmetic. They are of the curve's
# size, which is under 1, and of the error too, since a poor spline can be larger than its curve.
SLACK = 16


def with_stops(middles: Array) -> Array:
    """A pairing whose spans stop half way between their `middles`."""
    stops = (middles + _by_span(following, middles)) / 2
    return once(namespace(middles).concatenate([middles, stops], axis=SAMPLE))


def improved(target: Target, pieces: Pieces, spline: Spline, t: Array, follow: Array) -> Array:
    """The pairing `t`, moved toward nearest points for the curves whose `follow` is 1."""
    points = once(spline.at(constants(PAIRED, SAMPLE, t)))
    for _ in range(FOOT_STEPS):
        t = target.toward_foot(points, t, FOOT_REACH * follow / pieces.count)
    return t


def paired_bound(target: Target, pieces: Pieces, spline: Spline, t: Array) -> Array:
    """Squared, for any pairing `t` within [0, 1]."""
    xp, u = namespace(t), constants(PLACES, SAMPLE, t)
    stop = once(xp.where(pieces.last & (u == PLACES[-1].item()), 1, t[:, SPANS:]))
    begin, middle = _by_span(previous, stop), t[:, :SPANS]

    # The piece's parameter is u + b·s + c·s² for s in [−1, 1]; |c| ≤ b / 2 keeps it in the span.
    b, early, late = 0.5 / SPANS, middle - begin, stop - middle
    lean = (late - early) * (stop - begin) / xp.maximum(4 * early * late, epsilon(t) ** 2)
    c = once(-b * clip(lean, -0.5, 0.5))
    u = u - c

    bend = spline.tail - spline.head
    velocity = 2 * (spline.head + u * bend)
    centre, half = (begin + stop) / 2, (stop - begin) / 2
    gap = [  # Its coefficients, by powers of s.
        spline.at(u) - target.at(centre),
        b * velocity - half * target.at(centre, 1),
        c * velocity + b * b * bend - half * half / 2 * target.at(centre, 2),
        2 * b * c * bend - half * half * half * target.powers[3],
        c * c * bend,
    ]
    # Control points of the gap on each half of the span: halving quarters the hull's excess.
    # Their common point is the mean of its neighbours, so it cannot be the farthest.
    hull = []
    for even, odd in (
        (gap[0], 0.25 * gap[1]),
        (gap[0] + gap[2] * (1 / 6), 0.5 * gap[1]),
        (gap[0] + 0.5 * gap[2], 0.75 * gap[1] + 0.25 * gap[3]),
        (gap[0] + gap[2] + gap[4], gap[1] + gap[3]),
    ):
        hull += [even + odd, even - odd]
    squared = once(functools.reduce(xp.maximum, (dot(point, point) for point in hull)))
    return xp.where(pieces.unused, 0, max_along(squared, SAMPLE)).max(PIECE, keepdims=True)


def _by_span(shift: Callable[[Array], Array], values: Array) -> Array:
    """`previous` or `following`, from span to span along the whole spline."""
    return shift(values.reshape(len(values) * SPANS, *values.shape[2:])).reshape(values.shape)


def _control_points_of_parts() -> np.ndarray:
    """``(4, 3·PARTS + 1)``: the weights of the cubic's control points in those of its parts."""
    points = []
    for index in range(3 * PARTS + 1):
        weights = np.ones(1)
        for t in (index + np.arange(3)) // 3 / PARTS:
            weights = np.convolve(weights, [1 - t, t])
        points.append(weights)
    return np.array(points).T


_PARTS = _control_points_of_parts()


def chord_bound(cubic: list[Array], end: Array, pieces: Pieces, spline: Spline) -> Array:
    """Squared, or infinite for over two pieces. Masters, if any, lie along the column axis."""
    xp = namespace(end)
    hull = sum(point * constants(w, SAMPLE, end) for point, w in zip(cubic, _PARTS, strict=True))
    index = np.arange(_PARTS.shape[1])
    low, high = (constants(mask, SAMPLE, end) for mask in (index == index[-1], index > 0))
    offsets = once(_offset(once(hull), end, low, high))
    # The spline's ends have no offset. Cut in halves, a piece has two control points off the
    # curve, each half way along a leg, and every other point of the spline is a blend of these.
    squared = dot(offsets, offsets)
    for on_curve in spline.before, spline.after:
        ours = _offset((on_curve[:2] + spline.off_curve[:2]) / 2, end, 0, 1)
        gaps = offsets - once(xp.where(pieces.unused[:2], 0, ours))
        squared = xp.maximum(squared, dot(gaps, gaps))
    return xp.where(pieces.count > 2, np.inf, squared.max((PIECE, SAMPLE), keepdims=True))


def may_be_straight(cubic: list[Array], end: Array, tolerance: Array) -> Array:
    """Whether the chord bound is worth trying.

    The handles of a cubic that stays within a distance of its chord can be 3.5 times as far from
    it, and a third of its length beyond its ends.
    """
    first, second = (_offset(handle, end, -1 / 3, 4 / 3) for handle in cubic[1:3])
    farther = namespace(end).maximum(dot(first, first), dot(second, second))
    return (farther <= 3.5**2 * tolerance * tolerance).all(COLUMN, keepdims=True)


def _offset(point: Array, chord: Array, low: Array, high: Array) -> Array:
    """From the place on the chord, `low` to `high`, that suits all masters best."""
    along, squared = sum_along(dot(point, chord), COLUMN), sum_along(dot(chord, chord), COLUMN)
    place = along / namespace(chord).where(squared > 0, squared, 1)
    return point - chord * once(clip(place, low, high))


def with_slack(squared: Array) -> Array:
    """The error to report for a squared bound."""
    xp, slack = namespace(squared), SLACK * epsilon(squared)
    # The inner value keeps the root's infinite slope at zero out of gradients.
    error = xp.where(squared == 0, 0, xp.sqrt(xp.where(squared == 0, 1, squared)))
    return xp.where(error < np.inf, error * (1 + slack) + slack, np.inf)
