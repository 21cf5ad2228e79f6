"""Put off-curve points on a grid, each chosen for the spline's error and not for its own."""

from typing import Any

import numpy as np

from jaxbez.splines.quadratic.descent import Fit
from jaxbez.splines.quadratic.portable import (
    COLUMN,
    PIECE,
    ROW,
    SAMPLE,
    Array,
    across,
    clip,
    constants,
    dot,
    epsilon,
    largest,
    matmul,
    namespace,
    once,
    parts,
    sweep,
    total,
)
from jaxbez.splines.quadratic.target import Pieces, Target, make_spline

# Grid steps tried along the curve's direction. Sliding costs little error, and one of seven
# places nearly always lies within a tenth of a step of the tangent.
SLIDES = np.array([0, -1, 1, -2, 2, -3, 3])

# A slide's steepest coordinate is ±1, but for the rounding of a division.
STEEPEST = 0.9999


def to_grid(
    target: Target,
    pieces: Pieces,
    fit: Fit,
    box: tuple[Array, Array],
    grid: Array,
    kink_cost: Array,
) -> Array:
    """Round from each spline's last point to its first, each point making up for the one after.

    `grid` is a power of two. A turned end tangent costs `kink_cost` squared steps a radian.
    """
    xp, steps = namespace(grid), 1 / grid
    end, points, *box_in_steps = (each * steps for each in (target.end, fit.off_curve, *box))
    slides = constants(SLIDES, SAMPLE, grid)

    def choose(shift: Array, *entries: Array) -> Any:
        point, slide, low, high, stiffness, response, first, last = entries
        ideal = once(point - xp.where(last, 0, matmul(response, shift)))
        # Start where the line through the ideal point meets a grid line of its steepest axis.
        to_lines = (xp.floor(ideal + 0.5) - ideal) * slide
        lead = largest(xp.where(abs(slide) > STEEPEST, to_lines, -1), ROW)
        tried = once(clip(xp.floor(once(ideal + lead * slide + 0.5) + slides * slide), low, high))
        kinks = xp.where(first, _turn(tried, target.leaving), 0)
        kinks = kinks + xp.where(last, _turn(end - tried, target.arriving), 0)
        moves = tried - ideal
        costs = parts(once(dot(moves, matmul(stiffness, moves)) + kink_cost * kinks), SAMPLE)
        least, chosen = costs[0], tried[:, :1]
        for cost, other in zip(costs[1:], parts(tried, SAMPLE)[1:], strict=True):
            least, chosen = xp.minimum(least, cost), xp.where(cost < least, other, chosen)
        return chosen - point, (chosen,)

    slide = _slide(target, pieces, fit.off_curve)
    entries = points, slide, *box_in_steps, fit.stiffness, fit.response, pieces.first, pieces.last
    return sweep(choose, xp.zeros_like(end), entries, reverse=True)[0] * grid


def _slide(target: Target, pieces: Pieces, off_curve: Array) -> Array:
    """The direction in which a point is cheap to move, one step long on its steepest axis."""
    xp, spline = namespace(off_curve), make_spline(off_curve, target.end, pieces)
    # A single piece slides along the tangent that has more to lose from being turned.
    sizes = abs(target.leaving), abs(target.arriving)
    upright = [largest(size, ROW) == total(size, ROW) for size in sizes]
    head_is_shorter = dot(spline.head, spline.head) < dot(spline.tail, spline.tail)
    by_head = xp.where(upright[0] == upright[1], head_is_shorter, upright[0])
    direction = xp.where(pieces.last, target.arriving, spline.after - spline.before)
    direction = once(xp.where(pieces.first & (~pieces.last | by_head), target.leaving, direction))
    return direction / xp.maximum(largest(abs(direction), ROW), epsilon(direction) ** 2)


def _turn(leg: Array, tangent: Array) -> Array:
    """About the angle from `tangent` to `leg`; huge if it points back, 0 if there is no tangent."""
    xp, along, aside = namespace(leg), dot(leg, tangent), across(leg, tangent)
    angle = xp.sqrt(dot(aside, aside)) / xp.maximum(along, 1e-3)
    return xp.where(along > 0, angle, angle + 1e3) * dot(tangent, tangent)


def is_centred(points: list[Array], end: Array) -> Array:
    """Whether a half turn about the chord's middle maps a cubic that is not straight onto itself.

    The two mirror images of such an S are each other backwards, so their splines are mirror images
    only if the spline is centred too. A family's terms lie along the column axis.
    """
    a, b, c, d = points
    centred = _everywhere((a + d == end) & (b + c == end))
    return centred & ~_everywhere(b * dot(end, end) == end * dot(b, end))


def centred(off_curve: Array, end: Array, pieces: Pieces, grid: Array) -> Array:
    """The second half of each spline, and the same turned by a half turn in place of the first."""
    xp = namespace(end)
    partner = xp.maximum(pieces.count - 1 - pieces.index, 0)
    turned = end - xp.take_along_axis(off_curve, partner.astype(np.int32), PIECE)
    middle = xp.floor(end / (2 * grid) + 0.5) * grid
    own = xp.where(pieces.index == partner, middle, off_curve)
    return xp.where(pieces.index < partner, turned, own)


def can_be_centred(end: Array, pieces: Pieces, grid: Array) -> Array:
    """An odd count has a middle point, which must be on the grid."""
    xp, half = namespace(end), end / (2 * grid)
    return (xp.floor(pieces.count / 2) * 2 == pieces.count) | _everywhere(xp.floor(half) == half)


def _everywhere(holds: Array) -> Array:
    return holds.all(axis=(ROW, COLUMN), keepdims=True)
