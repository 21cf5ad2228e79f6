"""§4.2 and Phase A of Algorithm 5.1: the error as a function of λ and μ, and its minimum.

`pose` states the error in all the parameters (Step III). For fixed speeds λ₁ and μ₁ the residual is
linear in the others, so `build_objective` eliminates those, a solver finds the speeds (Steps IV and
V), and `settle_linear` brings the others back. The hybrids of §4.2.2 fix the speeds, and need only
that last step; C ends need none (Step II). Batch axes ``...`` come last.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations_with_replacement, product, repeat, zip_longest
from math import comb
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import (
    HIGHEST,
    contract,
    inner,
    largest,
    leading_index,
    once,
    smallest,
    where_batch,
)
from jaxbez.arrays.safe import magnitude, safe_divide, safe_sqrt
from jaxbez.arrays.solves import eliminate, least_squares
from jaxbez.arrays.sums import total
from jaxbez.reduction.boundary import (
    CHAIN_RULE,
    Parameters,
    free_places,
    keep_tangent,
    least_speed,
    legs_to_derivatives,
    reparametrise,
    with_values,
)
from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.tables import Tables

# One array for each end whose speed is free, by its side.
Speeds = dict[int, Array]
# The powers of the two speeds in a monomial.
Powers = tuple[int, int]
# A linear parameter, as (side, 2) for λ₂ or μ₂ and (side, 3) for λ₃ or μ₃.
Linear = tuple[int, int]
# The part of the residual that no linear parameter multiplies. It sorts after all of them.
PLAIN: Linear = (2, 0)
# The chain rule, as `_expand` gives it.
Expansion = dict[tuple[Linear, Powers], np.ndarray]

# The rounding error of a value, in units of eps times the sum of its terms' sizes. Smaller, and
# the solver hunts in the noise; larger, and it stops early in float32.
ROUNDINGS = 4
# A curve has converged if Newton's model predicts a decrease of no more than this many rounding
# errors, plus the root of eps as a share of the value. Fewer would flag curves lost in rounding.
SETTLED = 16
# The search is repeated about its own answer while rounding is more than this share of the value,
# as happens in float32 far from speed 1. Less, or more passes, buys digits with whole searches.
MAX_ROUNDING = 1e-4
PASSES = 3
# Speeds scanned at each end: 0.75·i/(14 − i) for i below this, so 0, 0.06, … 1, … 2.75. They
# crowd toward 0, where valleys are narrow. More would cost their square and find little more;
# the last descends to any minimum beyond it. At most 14, for a place to fit in four bits.
SCANNED = 12
# The scan's lowest local minima that become starts. Each costs a whole descent; on rough random
# curves one leaves several times more poorer minima than two, and a third removes few.
VALLEYS = 2
# Above every value of the scan, which are clipped to half of it.
_NOWHERE = 1e38


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Curves with their position and size taken out. J counts the derivatives at geometric ends."""

    ends: Ends = field(metadata={"static": True})
    tables: Tables
    anchors: tuple[Array, Array]  # (1, d, ...) each: p₀ and pₙ
    scale: Array  # (...): the unit of the derivatives and the target
    legs: Array  # (n, d, ...)
    derivatives: dict[int, Array]  # (k, d, ...) of the input, for each geometric side
    target: Array  # (J, d, ...)
    degenerate: Array  # (...): whether a geometric end starts with an empty leg


def pose(points: Array, tables: Tables, ends: Ends) -> Problem:
    """Step III: the problem for ``points (n + 1, d, ...)``."""
    legs = points[1:] - points[:-1]
    scale = magnitude(legs, (0, 1))
    derivatives, degenerate = {}, jnp.zeros(points.shape[2:], bool)
    for side, end in enumerate(ends):
        if end.geometric:
            plain = contract(legs_to_derivatives(len(legs), end.order, side), legs)
            mended, empty = keep_tangent(plain, legs, side, end.free_speed)
            derivatives[side] = once(mended / scale)
            degenerate |= empty
    anchors, target = (points[:1], points[-1:]), contract(tables.target, legs) / scale
    return Problem(ends, tables, anchors, scale[0, 0], legs, derivatives, target, degenerate)


def end_derivatives(problem: Problem, parameters: Parameters) -> Array:
    """``(J, d, ...)``: the result's derivatives at its geometric ends."""
    sides = problem.derivatives.items()
    return jnp.stack([d for side, given in sides for d in reparametrise(given, parameters[side])])


def residual(problem: Problem, parameters: Parameters) -> Array:
    """``(J, d, ...)``: its squared length is the part of the error that the parameters change."""
    moved = contract(problem.tables.metric, end_derivatives(problem, parameters))
    return moved - problem.target


def reduction_error(problem: Problem, parameters: Parameters) -> Array:
    """E₂ ``(...)`` for these parameters, in the closed form of Theorem 4.2."""
    rest = contract(problem.tables.rest, problem.legs) / problem.scale[None, None]
    squared = inner(rest, rest)
    if problem.derivatives:
        left = residual(problem, parameters)
        squared += inner(left, left)
    return once(problem.tables.unit * problem.scale * safe_sqrt(squared))


def speed_bounds(problem: Problem, min_speed: Array) -> Speeds:
    """Step IV: d₀ and d₁, which are ``min_speed (2,)`` raised to what the float type can keep."""
    degree, bounds = len(problem.tables.maps.offsets) - 1, {}
    for side, end in enumerate(problem.ends):
        if end.free_speed:
            anchor = problem.anchors[side][0] / problem.scale[None]
            # In units of the longest leg, a curve is seldom longer than half its count of legs.
            least = least_speed(anchor, problem.derivatives[side], len(problem.legs) / 2, degree)
            bounds[side] = once(jnp.maximum(min_speed[side], least))
    return bounds


def choose_parameters(problem: Problem, bounds: Speeds, solver: Any) -> tuple[Parameters, Array]:
    """Step V: the best parameters with speeds from ``bounds`` up, and which curves converged."""
    like, converged = problem.scale, jnp.ones_like(problem.degenerate)
    parameters: Parameters
    parameters = [[jnp.full_like(like, i == 0) for i in range(end.order)] for end in problem.ends]
    if bounds:
        quadratic = all(problem.ends[side].order == 1 for side in bounds)
        search = partial(_search, problem, bounds, solver, quadratic)
        centre = {side: jnp.maximum(1, bound) for side, bound in bounds.items()}
        if quadratic:
            speeds, converged, _ = search(centre)
        else:
            speeds, converged, _ = _until_accurate(search, _Search(centre, converged, converged))
        parameters = with_values(parameters, [(side, 0) for side in speeds], speeds.values())
    return settle_linear(problem, parameters), converged


def settle_linear(problem: Problem, parameters: Parameters) -> Parameters:
    """The best λ₂, λ₃, μ₂ and μ₃ for the given speeds. One that changes nothing stays 0."""
    places = [place for place in free_places(problem.ends) if place[1] > 0]
    if not places:
        return parameters
    zero = jnp.zeros_like(problem.scale)

    def moved(values: Array) -> Array:
        return residual(problem, with_values(parameters, places, (zero + v for v in values)))

    def slope(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(moved, (jnp.zeros_like(direction),), (direction,))

    # One slope for each parameter, and a last row that takes the residual itself.
    directions = jnp.eye(len(places) + 1, len(places), dtype=zero.dtype)
    offset, slopes = jax.vmap(slope, out_axes=(None, 0))(directions)
    last = leading_index(len(slopes), slopes.ndim) == len(places)
    values = least_squares(once(jnp.where(last, offset[None], slopes)))
    return with_values(parameters, places, values)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The squared residual at the best linear parameters, in u = speed / centre − 1 at each end.

    It is held as the Gram matrix of the residual's parts, each entry a polynomial in u. The parts
    are the one that λ₂ multiplies at each G3 end, then the plain one. Eliminating all but the last
    leaves the squared residual in the corner. Expanding about a centre near the answer, at first
    the C solution, keeps small errors from being differences of large numbers.
    """

    coefficients: Array  # (count, ...)
    # For each coefficient: its entry's row and column, and its powers of u. The entry (~i, ~i) is
    # no part of the matrix: it adds up the sizes of the terms of (i, i), to estimate its rounding.
    layout: tuple[tuple[int, int, Powers], ...] = field(metadata={"static": True})

    def value(self, u: Speeds) -> Array:
        """At ``u``, which may have axes of its own before the batch."""
        return self._eliminate(u)[0]

    def rounding(self, u: Speeds) -> Array:
        """An estimate of the value's rounding error, never 0."""
        return self._eliminate(u)[1]

    def _eliminate(self, u: Speeds) -> tuple[Array, Array]:
        last = max(row for row, _, _ in self.layout)
        eps = float(jnp.finfo(self.coefficients.dtype).eps)
        sizes = [self._entry(~i, ~i, lax.stop_gradient(u)) + eps**4 for i in range(last + 1)]
        pairs = combinations_with_replacement(range(last + 1), 2)
        gram = {pair: self._entry(*pair, u) for pair in pairs}
        for i in range(last):
            # The pivot is scaled, or its derivatives would overflow float32 at a short leg, and
            # raised by its rounding error, which must not open a false valley.
            unit = 1 / sizes[i]
            inverse = (gram[i, i] * unit + ROUNDINGS * eps) ** -1
            for row in range(i + 1, last + 1):
                multiple = gram[i, row] * unit * inverse
                sizes[row] += lax.stop_gradient(multiple) ** 2 * sizes[i]
                for column in range(row, last + 1):
                    gram[row, column] -= multiple * gram[i, column]
        return gram[last, last], ROUNDINGS * eps * sizes[last]

    def _entry(self, row: int, column: int, u: Speeds) -> Array:
        extra = (None,) * (next(iter(u.values())).ndim + 1 - self.coefficients.ndim)
        terms: dict[int, dict[int, Array]] = defaultdict(dict)
        for index, (i, j, (p, q)) in enumerate(self.layout):
            if (i, j) == (row, column):
                terms[p][q] = lax.index_in_dim(self.coefficients, index, keepdims=False)[extra]
        return _horner({p: _horner(each, u.get(1)) for p, each in terms.items()}, u.get(0))


def _horner(coefficients: dict[int, Array], x: Any) -> Array:
    """Σ ``coefficients[i]`` · xⁱ."""
    value = coefficients[max(coefficients)]
    for power in reversed(range(max(coefficients))):
        value = value * x + coefficients[power] if power in coefficients else value * x
    return value


def build_objective(problem: Problem, centre: Speeds) -> Objective:
    """The objective about the speeds ``centre``."""
    expansion = _expand(problem.ends)
    varying = {linear for linear, powers in expansion if any(powers)} | {PLAIN}
    # A linear parameter that acts in the same direction at every speed goes once and for all.
    constant = [key for key in expansion if key[0] not in varying]
    kept = sorted(key for key in expansion if key[0] in varying)
    vectors = _residual_vectors(problem, centre, {key: expansion[key] for key in constant + kept})
    left, _ = eliminate(vectors, len(constant))
    products = inner(left[:, None], left[None], axis=2).reshape(len(kept) ** 2, *left.shape[3:])

    parts = sorted(varying)
    sums: dict[tuple[int, int, Powers], list[int]] = defaultdict(list)
    for index, ((a, p), (b, q)) in enumerate(product(kept, kept)):
        row, column, powers = parts.index(a), parts.index(b), (p[0] + q[0], p[1] + q[1])
        if row <= column:
            sums[row, column, powers].append(index)
        if (a, p) == (b, q):
            sums[~row, ~row, powers].append(index)
    # Each coefficient adds up a few of the products. An index past their end stands for 0.
    places = np.array(list(zip_longest(*sums.values(), fillvalue=len(products))), np.int32)
    present = (places < len(products)).reshape(*places.shape, *[1] * (products.ndim - 1))
    terms = (jnp.take(products, each, axis=0, mode="clip") for each in places)
    return Objective(once(total(map(jnp.where, present, terms, repeat(0)))), tuple(sums))


def _residual_vectors(problem: Problem, centre: Speeds, expansion: Expansion) -> Array:
    """``(terms, J, d, ...)``: what each term of the expansion adds to the residual."""
    # Speeding the input up by the centre moves it to 1. The linear parameters only change units.
    derivatives = [
        row * centre[side][None] ** (j + 1) if side in centre else row
        for side, given in problem.derivatives.items()
        for j, row in enumerate(jnp.unstack(given))
    ]
    chain = np.stack(list(expansion.values()), dtype=problem.scale.dtype)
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


class _Search(NamedTuple):
    speeds: Speeds
    converged: Array  # (...)
    inaccurate: Array  # (...): whether a search about these speeds would lose less to rounding


def _until_accurate(search: Callable[[Speeds], _Search], start: _Search) -> _Search:
    def again(state: tuple[int, _Search]) -> tuple[int, _Search]:
        count, old = state
        keep = partial(where_batch, old.inaccurate)
        return count + 1, jax.tree.map(keep, search(old.speeds), old)

    def unfinished(state: tuple[int, _Search]) -> Array:
        return (state[0] < PASSES) & jnp.any(state[1].inaccurate)

    return lax.while_loop(unfinished, again, (0, start))[1]


def _search(
    problem: Problem, bounds: Speeds, solver: Any, quadratic: bool, centre: Speeds
) -> _Search:
    """The best of the minima reached from the centre and from the valleys of a scan."""
    from jaxbez.reduction.solvers import minimise  # C ends need not wait for jaxopt to load.

    objective, eps = build_objective(problem, centre), jnp.finfo(problem.scale.dtype).eps
    lower = {side: bound / centre[side] - 1 for side, bound in bounds.items()}
    starts = [jax.tree.map(jnp.zeros_like, lower)]
    if not quadratic:
        starts = [_hybrid_start(problem.ends, objective, lower), *_valley_starts(objective, lower)]
    stacked = {side: jnp.stack([start[side] for start in starts]) for side in lower}
    found = minimise(solver, objective, stacked, {s: lower[s][None] for s in lower}, quadratic)

    best, *others = (jax.tree.map(itemgetter(i), found) for i in range(len(starts)))
    for other in others:
        # Another start has to win by more than its rounding error.
        wins = other.value + other.rounding < best.value
        best = jax.tree.map(partial(jnp.where, wins), other, best)
    # A speed on its bound is given the very bound: that is how its derivative knows.
    speeds = {
        side: once(jnp.where(u <= lower[side] + eps, bounds[side], centre[side] * (1 + u)))
        for side, u in best.u.items()
    }
    converged = best.decrease <= SETTLED * best.rounding + eps**0.5 * best.value
    moved = largest(map(jnp.abs, best.u.values())) > MAX_ROUNDING
    return _Search(speeds, converged, moved & (best.rounding > MAX_ROUNDING * best.value))


def _hybrid_start(ends: Ends, objective: Objective, lower: Speeds) -> Speeds:
    """u of the hybrid solution of §4.2.2: the centre, but the best speed at a G1 end."""
    u = jax.tree.map(jnp.zeros_like, lower)
    for side in (side for side in lower if ends[side].order == 1):
        one = jnp.ones_like(u[side])

        def slope(x: Array, side: int = side, one: Array = one) -> Array:
            return jax.jvp(lambda x: objective.value(u | {side: x}), (x,), (one,))[1]

        u[side] = jnp.maximum(-safe_divide(*jax.jvp(slope, (u[side],), (one,))), lower[side])
    return u


def _valley_starts(objective: Objective, lower: Speeds) -> list[Speeds]:
    """u at each of the lowest local minima of a scan over the speeds."""
    rank = objective.coefficients.ndim - 1

    def u_at(places: tuple[Any, Any], dtype: Any) -> Speeds:
        u = {}
        for side, least in lower.items():
            i = (places[side] - 1).astype(dtype)
            least = least.astype(dtype)[(None,) * (i.ndim - rank)]
            u[side] = jnp.maximum(0.75 * i / (14 - i) - 1, least)
        return u

    # A spare row and column on each side give every point eight neighbours.
    rows, columns = (2 + (SCANNED if side in lower else 1) for side in range(2))
    row, column = leading_index(rows, rank + 2), leading_index(columns, rank + 1)[None]
    spare = (row == 0) | (row == rows - 1) | (column == 0) | (column == columns - 1)
    # The scan only picks starts, for which float32 is sharp enough, and twice as fast.
    rough = replace(objective, coefficients=once(objective.coefficients.astype(np.float32)))
    size = jnp.abs(rough.value(jax.tree.map(once, u_at((row, column), np.float32))))
    size = jnp.where(size < _NOWHERE / 2, size + np.finfo(np.float32).tiny, _NOWHERE / 2)
    # With its place in the last eight bits of each value, a plain minimum says where it is,
    # several times faster than argmin.
    bits = lax.bitcast_convert_type(size, np.int32) & ~0xFF | (row << 4 | column)
    keys = once(jnp.where(spare, _NOWHERE, lax.bitcast_convert_type(bits, np.float32)))
    around = [keys[i : rows - 2 + i, j : columns - 2 + j] for i in range(3) for j in range(3)]
    floors = once(jnp.where(around[4] == smallest(around), around[4], _NOWHERE))

    def least(keys: Array) -> Array:
        return once(smallest(once(smallest(keys))))

    lowest = [least(floors)]
    for _ in range(1, VALLEYS):
        key = least(jnp.where(floors > lowest[-1][None, None], floors, _NOWHERE))
        lowest.append(jnp.where(key == _NOWHERE, lowest[-1], key))
    places = [lax.bitcast_convert_type(key, np.int32) for key in lowest]
    return [u_at((at >> 4 & 0xF, at & 0xF), objective.coefficients.dtype) for at in places]
