"""The curve that a spline must follow, and the spline, as the kernels hold them.

Curves are moved so that their splines start at the origin, and scaled to a size near 1. A batch
has room for the same number of pieces for every curve, its *capacity*. Entries beyond a curve's
own count mean nothing, and never reach its result.
"""

import functools
import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxbez.arrays.sums import total
from jaxbez.splines.quadratic.portable import (
    PIECE,
    ROW,
    Array,
    clip,
    constants,
    dot,
    epsilon,
    following,
    max_along,
    namespace,
    once,
    parts,
    previous,
    unit,
)

# A foot, or nearest point, moves at most this share of a piece a step. More would let it jump to
# another branch of a loop; less needs more steps where the curve's speed is very uneven.
FOOT_REACH = 0.3

# A leg this many roundings long, relative to the longest, has no direction worth keeping.
# `curves.tangents.first_leg` has the same rule, but imports JAX, which this must run without.
NEGLIGIBLE_LEG = 4


class Target(NamedTuple):
    """A curve of any degree, and where its spline ends."""

    points: list[Array]
    end: Array  # The spline's, which rounding may have moved.
    powers: list[Array]  # Coefficients of t − ½, where they cancel far less than about 0.
    leaving: Array  # Unit tangent at the start; zero for a point.
    arriving: Array
    handles: tuple[Array, Array]  # Lengths of the first and last legs that have a length.

    def at(self, t: Array, order: int = 0) -> Array:
        """The curve's point, or a derivative."""
        s, terms = t - 0.5, self.powers[order:]
        if order:
            terms = [math.perm(order + k, order) * power for k, power in enumerate(terms)]
        return functools.reduce(lambda value, term: value * s + term, reversed(terms))

    def toward_foot(self, point: Array, t: Array, reach: Array) -> Array:
        """Move `t` one Gauss–Newton step, of `reach` at most, toward the place nearest `point`.

        `curves.feet.toward_foot` takes the same step, but wants the coordinates on axis 0.
        """
        velocity = self.at(t, 1)
        step = dot(point - self.at(t), velocity) / (dot(velocity, velocity) + epsilon(t))
        return once(clip(t + clip(step, -reach, reach), 0, 1))


def make_target(curve: Array) -> Target:
    """For ``curve (degree + 2, d, *batch)``: the control points, then the spline's end."""
    *points, end = parts(as_vectors(curve), PIECE)
    legs = legs_of(points)
    head, tail = once(_first_leg(legs)), once(_first_leg(legs[::-1]))
    leaving, arriving = once(unit(head)), once(unit(tail))
    handles = dot(head, leaving), dot(tail, arriving)
    return Target(points, end, _centred_powers(points), leaving, arriving, handles)


def as_vectors(points: Array) -> Array:
    """``(count, d, *batch)`` with a kernel's axes."""
    return points[:, None, :, None]


def as_numbers(values: Array) -> Array:
    """``(*batch)`` with a kernel's axes."""
    return values[None, None, None, None]


def legs_of(points: list[Array]) -> list[Array]:
    return [after - before for before, after in pairwise(points)]


def _first_leg(legs: list[Array]) -> Array:
    xp, sizes = namespace(legs[0]), [max_along(abs(leg), ROW) for leg in legs]
    floor = NEGLIGIBLE_LEG * epsilon(sizes[0]) * functools.reduce(xp.maximum, sizes)
    found = legs[-1]
    for leg, size in zip(legs[-2::-1], sizes[-2::-1], strict=True):
        found = xp.where(size > floor, leg, found)
    return found


def _centred_powers(points: list[Array]) -> list[Array]:
    degree, powers = len(points) - 1, []
    for order in range(degree + 1):
        left = degree - order
        weights = [math.comb(degree, order) * math.comb(left, i) / 2**left for i in range(left + 1)]
        powers.append(once(total(w * point for w, point in zip(weights, points, strict=True))))
        points = legs_of(points)
    return powers


class Pieces(NamedTuple):
    """How many pieces each spline has, and which is which."""

    count: Array
    index: Array
    first: Array
    last: Array  # Also true beyond the count.
    unused: Array


def make_pieces(count: Array, capacity: int) -> Pieces:
    """For ``count (*batch)``, in the kernel's float type."""
    count = as_numbers(count)
    index = constants(np.arange(capacity), PIECE, count)
    return Pieces(count, index, index == 0, index >= count - 1, index >= count)


class Spline(NamedTuple):
    """The control points of each quadratic piece."""

    before: Array
    off_curve: Array
    after: Array

    @property
    def head(self) -> Array:
        return self.off_curve - self.before

    @property
    def tail(self) -> Array:
        return self.after - self.off_curve

    def at(self, u: Any) -> Array:
        head = self.head
        return self.before + u * (2 * head + u * (self.tail - head))


def make_spline(off_curve: Array, end: Array, pieces: Pieces) -> Spline:
    after = once(namespace(end).where(pieces.last, end, (off_curve + following(off_curve)) / 2))
    return Spline(previous(after), off_curve, after)
