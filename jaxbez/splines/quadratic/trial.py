"""A *trial*: fit a spline of a given count to each cubic, round it, and prove its distance."""

from typing import Any, NamedTuple

import numpy as np

from jaxbez.splines.quadratic.bound import (
    chord_bound,
    improved,
    paired_bound,
    with_slack,
    with_stops,
)
from jaxbez.splines.quadratic.descent import Descent, Fit, descend
from jaxbez.splines.quadratic.portable import (
    PIECE,
    ROW,
    Array,
    across,
    clip,
    dot,
    epsilon,
    largest,
    namespace,
    once,
    where_needed,
)
from jaxbez.splines.quadratic.rounding import can_be_centred, centred, is_centred, to_grid
from jaxbez.splines.quadratic.target import (
    Pieces,
    Spline,
    Target,
    as_numbers,
    make_pieces,
    make_spline,
    make_target,
)

# The outer legs of `Method.short_legs`, in tolerances. They add up to that much to the error.
SHORT_LEG = 0.05

# How far, in grid steps, the first or last off-curve point may lie beside its tangent. A half can
# always be met; the rest lets a single piece serve two tangents more often.
BESIDE_TANGENT = 0.6

# Beyond any point of a curve of size 1 that could pass the distance check.
OPEN_SIDE = 16.0


class Method(NamedTuple):
    """How a trial is made. These are numbers for each curve, so all share one compilation."""

    steps: Any = 1
    follow: Any = 1  # 1 to pair nearest points, 0 to keep the pairing that the trial starts from.
    drag: Any = 0  # See `Descent`.
    kink_cost: Any = 20  # See `to_grid`.
    short_legs: Any = 0  # 1 to let the spline start and stop as slowly as its cubic does.
    handle_share: Any = 0  # See `Descent`. If above 0, the chord bound is tried too.
    tangents_first: Any = 0  # 1 to let a point on an end tangent pass the other end's extreme.


# The methods, in the order in which one count tries those that suit the curve.
QUICK, STRAIGHT, STRAIGHTER, THOROUGH, PLAIN = range(5)
METHODS = (
    Method(),
    # For cubics near their chord: legs that keep the tangents and stay nearer still.
    Method(steps=0, handle_share=1 / 3),
    Method(steps=0, handle_share=1 / 256),
    # For near misses: more steps, and grid points chosen more for the error than for the tangents.
    Method(steps=5, kink_cost=3),
    # Least squares at equal parameters. It needs more pieces, but converges even on cusps.
    Method(steps=4, follow=0, drag=1, kink_cost=3, short_legs=1, tangents_first=1),
)


def methods_at(index: Array) -> Array:
    """``(fields, *batch)``: each curve's entry in `METHODS`, in the float type of `index`."""
    xp = namespace(index)
    return xp.take(xp.asarray(np.array(METHODS).T, index.dtype), index.astype(np.int32), axis=1)


class Trial(NamedTuple):
    """What a trial finds."""

    off_curve: Array  # (capacity, d, *batch), filled up with the spline's end.
    error: Array
    keeps_shape: Array


def run_trial(
    curve: Array,
    tolerance: Array,
    grid: Array | None,
    count: Array,
    method: Array | int,
    *,
    capacity: int,
    most_steps: int | None = None,
) -> Trial:
    """For cubics that need agree with no other master.

    `curve` is as in `make_target`, and the others are ``(*batch)``. `grid` is 0 or None where there
    is none. `most_steps`, which no method may exceed, fixes a loop's length for gradients.
    """
    xp, target, pieces = namespace(curve), make_target(curve), make_pieces(count, capacity)
    how = Method(*map(as_numbers, methods_at(xp.zeros_like(count) + method)))
    tolerance = as_numbers(tolerance)
    step = None if grid is None else as_numbers(grid)
    off_curve, t, *_ = fit_and_round(target, pieces, how, tolerance, step, None, most_steps)
    symmetric: Any = True
    if step is not None:
        is_s = (step > 0) & is_centred(target.points, target.end)
        symmetric, rounded = ~is_s | can_be_centred(target.end, pieces, step), off_curve
        off_curve = where_needed(is_s, lambda: centred(rounded, target.end, pieces, step), rounded)

    spline = make_spline(off_curve, target.end, pieces)
    t = improved(target, pieces, spline, with_stops(t), how.follow)
    paired = paired_bound(target, pieces, spline, t)
    squared = where_needed(
        how.handle_share > 0,
        lambda: xp.minimum(paired, chord_bound(target.points, target.end, pieces, spline)),
        paired,
    )
    in_shape = keeps_shape(target, pieces, spline, t, 0 if step is None else step) & symmetric
    points = xp.where(pieces.unused, target.end, off_curve)
    return Trial(points[:, 0, :, 0], with_slack(squared)[0, 0, 0, 0], in_shape[0, 0, 0, 0])


def fit_and_round(
    target: Target,
    pieces: Pieces,
    method: Method,
    tolerance: Array,
    grid: Array | None,
    t: Array | None = None,
    most_steps: int | None = None,
) -> Fit:
    """The fit, kept within its cubic's extremes, and rounded where `grid` is above 0."""
    xp = namespace(tolerance)
    short_leg = xp.maximum(SHORT_LEG * tolerance, 0 if grid is None else grid)
    short_leg = xp.where(method.short_legs > 0, short_leg, 1)
    descent = Descent(method.steps, method.drag, method.follow, short_leg, method.handle_share)
    fit = descend(target, pieces, descent, t, most_steps)
    box = _extreme_box(target, pieces, method.tangents_first > 0)
    off_curve = clip(fit.off_curve, *box)
    if grid is not None:
        step = xp.where(grid > 0, grid, 1)
        off_curve = where_needed(
            grid > 0, lambda: to_grid(target, pieces, fit, box, step, method.kink_cost), off_curve
        )
    return fit._replace(off_curve=off_curve)


def _extreme_box(target: Target, pieces: Pieces, tangents_first: Array) -> tuple[Array, Array]:
    """Bounds on off-curve points: closed on each side where the cubic's extreme is an end."""
    xp = namespace(target.end)

    def lower(end: Array, *heights: Array) -> Array:
        rising = heights[0] <= heights[3]
        lowest, *rest = (
            xp.where(rising, *pair) for pair in zip(heights, heights[::-1], strict=True)
        )
        a, b, c = (height - lowest for height in rest)
        # The height above the lower end is t·(3a(1−t)² + 3b·t(1−t) + c·t²).
        stays_above = (a >= 0) & ((b >= 0) | (3 * b * b <= 4 * a * c))
        far = pieces.last & (heights[0] < heights[3]) | pieces.first & (heights[0] > heights[3])
        return once(xp.where(stays_above & ~(far & tangents_first), xp.minimum(0, end), -OPEN_SIDE))

    mirrored = (-point for point in target.points)
    return lower(target.end, *target.points), -lower(-target.end, *mirrored)


def keeps_shape(target: Target, pieces: Pieces, spline: Spline, t: Array, grid: Any) -> Array:
    """Whether each spline keeps its end tangents, and runs the cubic's way at every join."""
    xp, head, tail = namespace(t), spline.head, spline.tail
    room = xp.square(BESIDE_TANGENT * grid) + 1e-4 * epsilon(t)

    def keeps(tangent: Array, leg: Array) -> Array:
        # A leg of no length leaves the direction to the piece's chord.
        leg = xp.where(dot(leg, leg) > 0, leg, spline.after - spline.before)
        aside, tilted = across(leg, tangent), largest((tangent == 0) & (leg != 0), ROW)
        return (dot(leg, tangent) > 0) & (dot(aside, aside) <= room) & ~tilted

    onward = dot(tail, target.at(t[:, -1:], 1)) > 0
    starts = keeps(target.leaving, head) | ~pieces.first
    stops = xp.where(pieces.last, keeps(target.arriving, tail), onward)
    is_point = (pieces.count == 1) & (dot(head, head) + dot(tail, tail) == 0)
    return (starts & stops | is_point | pieces.unused).all(PIECE, keepdims=True)
