"""Geometric continuity: the control points that an end condition fixes (the paper's §3).

The paper's formulas are split in two. The chain rule turns the end derivatives of P and the
parameters λ into the end derivatives of R, and a constant matrix turns those into control points.
In that form both ends read alike. Arrays hold their batch axes ``...`` last.
"""

from collections.abc import Sequence
from math import comb, perm
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.curves.tangents import first_leg

START, END = 0, 1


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
