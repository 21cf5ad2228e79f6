"""The error as a function of the two end speeds alone.

For fixed λ₁ and μ₁ the residual is linear in the other parameters, so those are eliminated. What
is left is a polynomial, or with a G3 end a quotient of polynomials, in the two numbers
u = speed / centre − 1. Expanding about a centre near the answer, at first the C solution, keeps
small errors from being differences of large numbers.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product, repeat, zip_longest
from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.batch_last import HIGHEST, contract, flatten, inner, leading_index, once, total
from jaxbez.arrays.jets import (
    GRADIENT,
    HESSIAN,
    VALUE,
    Jet,
    Orders,
    divided,
    less_product,
    polynomial,
)
from jaxbez.arrays.solves import eliminate
from jaxbez.reduction.boundary import CHAIN_RULE
from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.problem import Problem

# u as one array ``(2, ...)``, or as two that broadcast together.
Speeds = Array | Sequence[Array]
# A linear parameter, as (side, 2) for λ₂ or μ₂ and (side, 3) for λ₃ or μ₃.
Linear = tuple[int, int]
# The part of the residual that no linear parameter multiplies. It sorts after all of them.
PLAIN: Linear = (2, 0)
Expansion = dict[tuple[Linear, Orders], np.ndarray]

# The rounding error of a value, in units of eps times the sum of its terms' sizes. Smaller, and
# the solver hunts in the noise; larger, and it stops early in float32.
ROUNDINGS = 4


class Quadratic(NamedTuple):
    """The objective near a point."""

    value: Array
    noise: Array  # An estimate of the value's rounding error, never 0.
    gradient: tuple[Array, ...]
    hessian: tuple[Array, ...]  # uu, vv and uv.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The Gram matrix of the residual's parts, each entry a polynomial in u.

    The parts are the one that λ₂ multiplies at each G3 end, then the plain one. Eliminating all
    but the last leaves the squared residual in the corner.
    """

    coefficients: Array  # (count, ...)
    # For each coefficient: its entry's row and column, and its powers of u. Row and column are
    # equal and negative for the polynomials that estimate the diagonal's rounding errors.
    layout: tuple[tuple[int, int, Orders], ...] = field(metadata={"static": True})

    @property
    def size(self) -> int:
        """How many parts there are."""
        return 1 + max(row for row, _, _ in self.layout)

    def degree(self, side: int) -> int:
        """The highest power of one speed: 0 if it is fixed, 2 at a G1 end."""
        return max(powers[side] for _, _, powers in self.layout)

    def __call__(self, u: Speeds) -> Array:
        """The squared residual at ``u``, which may have axes of its own before the batch."""
        return self._jet(u, [VALUE])[0][VALUE]

    def expand(self, u: Speeds) -> Quadratic:
        """The same with its derivatives."""
        jet, noise = self._jet(u, [VALUE, *GRADIENT, *HESSIAN])
        zero = jnp.zeros_like(u[0])
        gradient, hessian = (
            tuple(once(jet[orders] + zero) if orders in jet else zero for orders in each)
            for each in (GRADIENT, HESSIAN)
        )
        return Quadratic(once(jet[VALUE]), once(noise), gradient, hessian)

    def _jet(self, u: Speeds, wanted: Sequence[Orders]) -> tuple[Jet, Array]:
        last = self.size - 1
        eps = float(jnp.finfo(self.coefficients.dtype).eps)
        fixed = jax.lax.stop_gradient(u)
        sizes = [self._entry(~i, ~i, fixed, [VALUE])[VALUE] + eps**4 for i in range(last + 1)]
        pairs = combinations_with_replacement(range(last + 1), 2)
        gram = {pair: self._entry(*pair, u, wanted) for pair in pairs}
        for i in range(last):
            # The pivot is scaled, or its derivatives would overflow float32 at a short leg, and
            # raised by its rounding error, which must not open a false valley.
            unit = 1 / sizes[i]
            inverse = unit * (1 / (gram[i, i][VALUE] * unit + ROUNDINGS * eps))
            for row in range(i + 1, last + 1):
                multiple = divided(gram[i, row], gram[i, i], inverse, wanted)
                sizes[row] += jax.lax.stop_gradient(multiple[VALUE]) ** 2 * sizes[i]
                for column in range(row, last + 1):
                    entry = gram[row, column]
                    gram[row, column] = less_product(entry, multiple, gram[i, column], wanted)
        return gram[last, last], ROUNDINGS * eps * sizes[last]

    def _entry(self, row: int, column: int, u: Speeds, wanted: Sequence[Orders]) -> Jet:
        extra = (None,) * (u[0].ndim + 1 - self.coefficients.ndim)
        coefficients = {
            powers: self.coefficients[index][extra]
            for index, (i, j, powers) in enumerate(self.layout)
            if (i, j) == (row, column)
        }
        return polynomial(coefficients, u[0], u[1], wanted)


def build_objective(problem: Problem, centre: Array) -> Objective:
    """The objective about the speeds ``centre (2, ...)``, of which at least one must be free."""
    expansion = _expand(problem.ends)
    varying = {linear for linear, powers in expansion if any(powers)} | {PLAIN}
    # A linear parameter that acts in the same direction at every speed goes once and for all.
    constant = [key for key in expansion if key[0] not in varying]
    kept = sorted(key for key in expansion if key[0] in varying)
    vectors = _residual_vectors(problem, centre, {key: expansion[key] for key in constant + kept})
    left, _ = eliminate(vectors, len(constant))
    products = flatten(inner(left[:, None], left[None], axis=2))

    parts = sorted(varying)
    sums: dict[tuple[int, int, Orders], list[int]] = defaultdict(list)
    for index, ((a, p), (b, q)) in enumerate(product(kept, kept)):
        row, column, powers = parts.index(a), parts.index(b), (p[0] + q[0], p[1] + q[1])
        if row <= column:
            sums[row, column, powers].append(index)
        if (a, p) == (b, q):
            sums[~row, ~row, powers].append(index)
    return Objective(_row_sums(products, list(sums.values())), tuple(sums))


def _row_sums(rows: Array, groups: list[list[int]]) -> Array:
    """For each group of indices, the sum of those ``rows (count, ...)``."""
    places = np.array(list(zip_longest(*groups, fillvalue=-1)), np.int32)
    present = (places >= 0).reshape(*places.shape, *[1] * (rows.ndim - 1))
    terms = (jnp.take(rows, each, axis=0, mode="clip") for each in places)
    return once(total(map(jnp.where, present, terms, repeat(0))))


def _residual_vectors(problem: Problem, centre: Array, expansion: Expansion) -> Array:
    """``(terms, J, d, ...)``: what each term of the expansion adds to the residual."""
    # Speeding the input up by the centre moves it to 1. The linear parameters only change units.
    derivatives = [
        row * centre[side][None] ** (j + 1)
        for side, given in problem.derivatives.items()
        for j, row in enumerate(jnp.unstack(given))
    ]
    chain = np.stack(list(expansion.values()), dtype=centre.dtype)
    weights = jnp.einsum("ij,vjk->vik", problem.tables.metric, chain, precision=HIGHEST)
    vectors = contract(weights, jnp.stack(derivatives))
    offset = leading_index(len(vectors), vectors.ndim) == list(expansion).index((PLAIN, (0, 0)))
    return once(vectors - jnp.where(offset, problem.target[None], 0))


def _expand(ends: Ends) -> Expansion:
    """The chain rule as Σ linear parameter · u^powers · matrix.

    Each matrix ``(J, J)`` takes the input's derivatives at the geometric ends to the result's.
    """
    orders = [end.order if end.geometric else 0 for end in ends]
    matrices: Expansion = defaultdict(lambda: np.zeros((sum(orders), sum(orders))))
    for side, end in enumerate(ends):
        first = side * orders[0] - 1
        for term in (term for term in CHAIN_RULE if term.order <= orders[side]):
            linear = (side, term.linear) if term.linear else PLAIN
            place = (first + term.order, first + term.derivative)
            for power in range(term.power + 1 if end.free_speed else 1):
                powers = (0, power) if side else (power, 0)
                matrices[linear, powers][place] = term.factor * comb(term.power, power)
    return matrices
