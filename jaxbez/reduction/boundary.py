"""§3, geometric continuity: the control points that an end condition fixes.

The paper's formulas are split in two. The chain rule turns the end derivatives of P and the
parameters λ into the end derivatives of R, and a constant matrix turns those into control points.
In that form both ends read alike. Arrays hold their batch axes ``...`` last.
"""

from collections.abc import Iterable, Sequence
from math import comb, perm
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.batch_last import largest
from jaxbez.arrays.safe import safe_divide, safe_sqrt
from jaxbez.arrays.sums import dot
from jaxbez.curves.tangents import first_leg
from jaxbez.reduction.continuity import Ends

START, END = 0, 1

# λ₁ … λₖ and μ₁ … μₗ, each an array ``(...)``.
Parameters = Sequence[Sequence[Array]]
# The place of one parameter among them: its side, and its index from 0.
Place = tuple[int, int]

# What the worst rounding may do: turn the tangent by these radians, and change the curvature and
# its rate by this share. Usual roundings do a fifth of it. Less would hold more curves off their
# least error, for ends that look no different.
TURN, SHARE = 1e-3, 0.02
# A flatter end is held as closely as one that turns by this many radians over the curve's length,
# since no leg is long enough to keep a share of no curvature at all.
FLAT = 0.1


class Term(NamedTuple):
    """``factor · λ₁^power · λ_linear · P^(derivative)``, a term of R^(order); λ₀ stands for 1."""

    order: int
    factor: int
    power: int
    linear: int
    derivative: int


# R′ = λ₁P′,  R″ = λ₁²P″ + λ₂P′,  R‴ = λ₁³P‴ + 3λ₁λ₂P″ + λ₃P′.
CHAIN_RULE = (
    Term(order=1, factor=1, power=1, linear=0, derivative=1),
    Term(order=2, factor=1, power=2, linear=0, derivative=2),
    Term(order=2, factor=1, power=0, linear=2, derivative=1),
    Term(order=3, factor=1, power=3, linear=0, derivative=3),
    Term(order=3, factor=3, power=1, linear=2, derivative=2),
    Term(order=3, factor=1, power=0, linear=3, derivative=1),
)


def free_places(ends: Ends) -> list[Place]:
    """The parameters that Phase A chooses."""
    return [(side, i) for side, end in enumerate(ends) for i in range(end.fixed, end.order)]


def with_values(
    parameters: Parameters, places: Sequence[Place], values: Iterable[Array]
) -> Parameters:
    """A copy of ``parameters`` with new values at ``places``."""
    changed = [list(side) for side in parameters]
    for (side, i), value in zip(places, values, strict=True):
        changed[side][i] = value
    return changed


def reparametrise(derivatives: Array, parameters: Sequence[Array]) -> list[Array]:
    """R′ … R^(k), each ``(d, ...)``, from P′ … P^(k) ``(k, d, ...)`` and λ₁ … λₖ ``(...)``."""

    def value(term: Term) -> Array:
        weight = term.factor * parameters[0] ** term.power
        if term.linear:
            weight = weight * parameters[term.linear - 1]
        return weight[None] * derivatives[term.derivative - 1]

    rows = [[value(t) for t in CHAIN_RULE if t.order == j + 1] for j in range(len(derivatives))]
    return [sum(row[1:], row[0]) for row in rows]


def legs_to_derivatives(degree: int, order: int, side: int) -> np.ndarray:
    """``(order, degree)``: the legs Δp to the derivatives 1 … order at one end."""
    matrix = np.zeros((order, degree))
    for j in range(min(order, degree)):
        first = 0 if side == START else degree - 1 - j
        for i in range(j + 1):
            matrix[j, first + i] = perm(degree, j + 1) * comb(j, i) * (-1) ** (j - i)
    return matrix


def derivatives_to_points(degree: int, order: int, side: int) -> np.ndarray:
    """``(degree + 1, order)``: end derivatives to the offsets of boundary points from that end."""
    matrix = np.zeros((degree + 1, order))
    for i in range(1, order + 1):
        for j in range(1, i + 1):
            matrix[i, j - 1] = comb(i, j) / perm(degree, j) * (1 if side == START else (-1) ** j)
    return matrix if side == START else matrix[::-1]


def keep_tangent(
    derivatives: Array, legs: Array, side: int, free_speed: bool
) -> tuple[Array, Array]:
    """Mend the ``derivatives (k, d, ...)`` at an end whose first ``legs (n, d, ...)`` are empty.

    The formulas keep the tangent as long as one of the k derivatives is not zero. If none is and
    λ₁ is free, the last takes the value it would have if the next distinct control point were
    pₖ. Also returns whether the first leg is empty, ``(...)``.
    """
    order, degree = len(derivatives), len(legs)
    leg, skipped = first_leg(legs, backwards=side == END)
    orders = np.arange(1, order + 1, dtype=np.int32).reshape((-1,) + (1,) * (derivatives.ndim - 1))
    mended = jnp.where(orders <= skipped[None, None], 0, derivatives)
    if free_speed:
        factor = perm(degree, order) * (1 if side == START else (-1) ** (order - 1))
        lost = (orders == order) & (skipped >= order)[None, None]
        mended = jnp.where(lost, float(factor) * leg[None], mended)
    return mended, skipped > 0


def least_speed(anchor: Array, derivatives: Array, size: Array | float, degree: int) -> Array:
    """The least λ₁ ``(...)`` at which rounded control points still hold an end's G conditions.

    A low speed makes the first leg short. Rounding its tip by δ turns the tangent by δ / leg, and
    the error grows by about 1 / leg² with each further order: curvature, then its rate of change.
    Each gives a shortest leg, for a result of `degree` that leaves ``anchor (d, ...)``.

    ``derivatives (k, d, ...)`` are the input's there, up to the order kept, and ``size`` is about
    its length, in the unit of the other two. The answer is at most 1, the speed of the C solution,
    whose leg is longer than the input's own.
    """
    eps = float(jnp.finfo(derivatives.dtype).eps)
    rounding = eps * (safe_sqrt(dot(anchor, anchor)) / 2 + eps * size)
    lengths = [safe_sqrt(dot(each, each)) for each in derivatives]
    # The tangent lies in the first derivative that is not zero, which λ₁^order scales.
    speed = jnp.zeros_like(rounding)
    for order, length in reversed(list(enumerate(lengths, 1))):
        power = perm(degree, order) * rounding / (TURN * jnp.maximum(length, eps))
        speed = jnp.where(length > 0, power if order == 1 else power ** (1 / order), speed)
    if len(derivatives) > 1 and len(anchor) > 1:  # A scalar polynomial does not bend.
        leg = _shortest_leg(rounding, derivatives, jnp.maximum(lengths[0], eps), size, degree)
        speed = jnp.maximum(speed, safe_divide(degree * leg, lengths[0]))
    return jnp.minimum(speed, 1)


def _shortest_leg(
    rounding: Array, derivatives: Array, pace: Array, size: Array | float, degree: int
) -> Array:
    """The shortest first leg that holds the curvature and, at a G3 end, its rate of change.

    `pace` is the length of P′. Each has a limit from stored points, and one from arithmetic.
    """
    eps, tangent = float(jnp.finfo(pace.dtype).eps), derivatives[0] / pace[None]
    along = dot(derivatives[1], tangent)
    bend = derivatives[1] - along[None] * tangent
    curvature = safe_sqrt(dot(bend, bend)) / pace**2 + FLAT / size
    # A turned tangent passes the third point at the turn times this: the second leg's length,
    # which at a slow end grows to make up for the first.
    lever = 2 * size / degree
    allowed = SHARE * curvature
    legs = [(rounding * lever / allowed) ** (1 / 3), (eps * lever / allowed) ** (1 / 2)]
    if len(derivatives) > 2:
        twist = derivatives[2] - dot(derivatives[2], tangent)[None] * tangent
        rate = safe_sqrt(dot(twist, twist)) / pace**3
        allowed = SHARE * jnp.minimum(rate + curvature / lever, 1 / eps) / (12 * lever**2)
        legs += [(rounding / allowed) ** (1 / 5), (eps / allowed) ** (1 / 4)]
    return largest(legs)
