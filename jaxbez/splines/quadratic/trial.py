"""A *trial*: fit a spline of a given count to each cubic, round it, and prove its distance."""

from typing import Any, NamedTuple

import numpy as np

from jaxbez.splines.quadratic import bound
from jaxbez.splines.quadratic.fit import Method, fit_and_round
from jaxbez.splines.quadratic.portable import (
    COLUMN,
    PIECE,
    ROW,
    Array,
    across,
    dot,
    epsilon,
    max_along,
    namespace,
    where_needed,
)
from jaxbez.splines.quadratic.target import (
    Pieces,
    Spline,
    Target,
    as_numbers,
    make_pieces,
    make_spline,
    make_target,
)

# How far, in grid steps, the first or last off-curve point may lie beside its tangent. A half can
# always be met; the rest lets a single piece serve two tangents more often.
BESIDE_TANGENT = 0.6


# The methods, in the order in which one count tries those that suit the curve.
QUICK, STRAIGHT, STRAIGHTER, THOROUGH, PLAIN = range(5)
METHODS = (
    Method(),
    # For cubics near their chord: short legs, which keep the tangents and stay nearer still.
    # These two also try the chord bound.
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
        off_curve, symmetric = centre_s_curves(target.points, target.end, off_curve, pieces, step)

    spline = make_spline(off_curve, target.end, pieces)
    t = bound.improved(target, pieces, spline, bound.with_stops(t), how.follow)
    paired = bound.paired_bound(target, pieces, spline, t)
    squared = where_needed(
        how.handle_share > 0,
        lambda: xp.minimum(paired, bound.chord_bound(target.points, target.end, pieces, spline)),
        paired,
    )
    in_shape = keeps_shape(target, pieces, spline, t, 0 if step is None else step) & symmetric
    points = xp.where(pieces.unused, target.end, off_curve)
    return Trial(points[:, 0, :, 0], bound.with_slack(squared)[0, 0, 0, 0], in_shape[0, 0, 0, 0])


def centre_s_curves(
    cubic: list[Array], end: Array, off_curve: Array, pieces: Pieces, grid: Array
) -> tuple[Array, Array]:
    """The off-curve points with the symmetry of each S restored, and where the grid allows that.

    An S is a cubic, not straight, that a half turn about its chord's middle maps onto itself. Its
    two mirror images are each other backwards, so their splines are mirror images only if the half
    turn keeps the spline too. A family's terms lie along the column axis.
    """
    xp, (a, b, c, d), half = namespace(end), cubic, end / (2 * grid)

    def everywhere(holds: Array) -> Array:
        return holds.all(axis=(ROW, COLUMN), keepdims=True)

    def second_half_turned() -> Array:
        partner = xp.maximum(pieces.count - 1 - pieces.index, 0)
        turned = end - xp.take_along_axis(off_curve, partner.astype(np.int32), PIECE)
        own = xp.where(pieces.index == partner, xp.floor(half + 0.5) * grid, off_curve)
        return xp.where(pieces.index < partner, turned, own)

    straight = everywhere(b * dot(end, end) == end * dot(b, end))
    is_s = (grid > 0) & everywhere((a + d == end) & (b + c == end)) & ~straight
    # An odd count has a middle point, which must be on the grid.
    fits = (xp.floor(pieces.count / 2) * 2 == pieces.count) | everywhere(xp.floor(half) == half)
    return where_needed(is_s, second_half_turned, off_curve), ~is_s | fits


def keeps_shape(target: Target, pieces: Pieces, spline: Spline, t: Array, grid: Any) -> Array:
    """Whether each spline keeps its end tangents, and runs the cubic's way at every join."""
    xp, head, tail = namespace(t), spline.head, spline.tail
    room = xp.square(BESIDE_TANGENT * grid) + 1e-4 * epsilon(t)

    def keeps(tangent: Array, leg: Array) -> Array:
        # A leg of no length leaves the direction to the piece's chord.
        leg = xp.where(dot(leg, leg) > 0, leg, spline.after - spline.before)
        aside, tilted = across(leg, tangent), max_along((tangent == 0) & (leg != 0), ROW)
        return (dot(leg, tangent) > 0) & (dot(aside, aside) <= room) & ~tilted

    onward = dot(tail, target.at(t[:, -1:], 1)) > 0
    starts = keeps(target.leaving, head) | ~pieces.first
    stops = xp.where(pieces.last, keeps(target.arriving, tail), onward)
    is_point = (pieces.count == 1) & (dot(head, head) + dot(tail, tail) == 0)
    return (starts & stops | is_point | pieces.unused).all(PIECE, keepdims=True)
