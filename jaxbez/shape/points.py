"""The least-squares chain through ordered points, by true distance. All is written for one chain.

With S the sum of the points' squared distances, the search lowers log S + R. S alone need have no
minimum, as it cannot see where the chain goes between points: handles run off, and hooks catch
single points. So R grows with the chain's length and with the unevenness of its legs and widths.
Being set against log S, it does not move a fit that is exact. Among the minima from several starts,
one that strays far from all points, as past a sharp tip, is passed over.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.implicit import root_tangent
from jaxbez.arrays.safe import length, safe_divide, safe_sqrt
from jaxbez.arrays.solves import invert, sweep
from jaxbez.arrays.sums import dot
from jaxbez.curves.bernstein import basis_matrix, combine
from jaxbez.shape.chain import Chain, Feet, derivatives, equations, move_feet
from jaxbez.shape.fit import choose

# The weights in R. 1% more length must lower S by LENGTH%, and two legs that differ by a piece's
# length must lower it by UNEVENNESS / points of itself. More of either gives a more regular chain,
# with a larger error.
LENGTH, UNEVENNESS = 2.0, 0.5
# The chords of a piece by which its length and its straying are taken, and the least speed that
# counts. That keeps the length smooth where a piece stops; more would hide small hooks.
SAMPLES, LEAST_SPEED = 16, 0.05
# Rows (power, shift). Each start shares the pieces out by length times that power of the curvature,
# and shifts those of a closed chain by that share of a piece. The best of their minima is taken.
STARTS = np.array([[0.0, 0.5], [0.4, 0.0], [0.8, 0.0]])
# The curvature of a start is taken from this many chords for each piece. More would see the noise.
CHORDS = 6
# Steps from each start, of which the first are Gauss–Newton's, and the feet's steps after each.
MAX_STEPS, FIRST_STEPS, FOOT_STEPS = 500, 8, 3
# The minimum lies in a curved valley, along which the pieces slide. A step along it leaves its
# floor, so each is followed by one that is damped by this times the error, and only goes back down.
# That takes a fifth of the steps. Much less slides on; much more does not reach the floor.
RETURN_DAMPING = 0.15


class Layout(NamedTuple):
    """A chain of `size` pieces. Its unknowns are its control points, then its free log widths."""

    chain: Chain
    size: int
    closed: bool
    geometric: bool

    @property
    def controls(self) -> int:
        return self.size * self.chain.stride + (0 if self.closed else self.chain.order + 1)

    @property
    def widths(self) -> int:
        return self.size if self.geometric and self.size > 1 else 0

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """The control points ``(controls, d)``, and the logarithms of all widths."""
        points, logs = jnp.split(unknowns, [len(unknowns) - self.widths])
        return points.reshape(self.controls, -1), jnp.pad(logs, (0, self.size - self.widths))

    def pieces(self, unknowns: Array) -> Array:
        """``(degree + 1, d, size)``."""
        near, around, inside = self.chain.near(np.arange(self.size), self.size, self.closed)
        points, logs = self.split(unknowns)
        widths = jnp.where(inside, jnp.exp(logs)[around.astype(np.int32)], 0)
        return self.chain.bezier(points[near.astype(np.int32)].swapaxes(1, 2), widths)


class Points(NamedTuple):
    """What is fitted, scaled so that a piece's share of the polyline is 1 long."""

    at: Array
    """``(d, points)``."""
    weight: Array
    """1, or 0 for a point that is left out."""
    slides: Array
    """1, or 0 for a point whose foot is an end of the chain."""


class Solution(NamedTuple):
    unknowns: Array
    feet: Feet
    converged: Array


class _Search(NamedTuple):
    unknowns: Array
    feet: Feet
    merit: Array
    damping: Array
    steps: Array
    converged: Array


def closest_chain(points: Points, along: Array, *, layout: Layout) -> Solution:
    """The best of the minima from all STARTS. The points lie at shares `along` their polyline."""

    def from_start(best: Any, start: Array) -> tuple[Any, None]:
        found = _descend(layout, points, _first_feet(layout, points, along, *start))
        found = found._replace(
            merit=found.merit + _straying(layout, points, layout.pieces(found.unknowns))
        )
        better = (found.merit < best.merit) | ~jnp.isfinite(best.merit)
        return choose(better, found, best), None

    nothing = _first_search(layout, points, Feet(jnp.zeros_like(along, np.int32), along))
    best = lax.scan(from_start, nothing, jnp.asarray(STARTS, along.dtype))[0]
    # With fewer points than unknowns the fit is exact, and R is too faint to settle the rest.
    exact = (
        _squares(points, layout.pieces(best.unknowns), best.feet)
        <= 4 * jnp.sum(points.weight) * float(jnp.finfo(along.dtype).eps) ** 1.5
    )
    return Solution(best.unknowns, best.feet, best.converged | exact)


def chain_tangents(found: Solution, given: Any, moving: Any, *, layout: Layout) -> Solution:
    """How the minimum and its feet move with the points, by implicit differentiation."""
    (points, _), (d_points, _), (piece, u) = given, moving, found.feet
    system = _system(layout, points, found.unknowns, found.feet, 1.0, jnp.array(True))[0]

    def gradient(unknowns: Array, points: Points) -> Array:
        return _system(layout, points, unknowns, found.feet, 1.0, jnp.array(True))[1]

    def pull(u: Array, unknowns: Array, points: Points) -> Array:
        position, velocity = derivatives(layout.pieces(unknowns), Feet(piece, u), 1)
        free = (u > 0) & (u < 1) & (points.slides > 0)
        return jnp.where(free, dot(position - points.at, velocity), 0)

    def squares_and_roughness(unknowns: Array) -> Array:
        pieces, logs = layout.pieces(unknowns), layout.split(unknowns)[1]
        return jnp.stack(
            [_squares(points, pieces, found.feet), _roughness(points, pieces, logs) / 2]
        )

    def solve(_: Any, drift: Array, __: Any) -> Array:
        # `system` holds S₀ still. Its change adds a term of rank one (Sherman and Morrison).
        inverse, (slope, rough) = invert(system), jax.jacrev(squares_and_roughness)(found.unknowns)
        plain, turned = (jnp.sum(inverse * each[None], axis=1) for each in (drift, rough))
        return plain - turned * jnp.sum(slope * plain) / (1 + jnp.sum(slope * turned))

    d_unknowns = root_tangent(gradient, found.unknowns, (points,), (d_points,), solve)
    d_u = root_tangent(pull, u, (found.unknowns, points), (d_unknowns, d_points))
    return Solution(d_unknowns, Feet(None, d_u), None)  # type: ignore[arg-type]


def _first_feet(layout: Layout, points: Points, along: Array, power: Array, shift: Array) -> Feet:
    even = np.linspace(0, 1, CHORDS * layout.size + 1, dtype=along.dtype)
    chords = jnp.diff(jax.vmap(partial(jnp.interp, even, along))(points.at), axis=1).T
    headings = safe_divide(chords, length(chords)[:, None])
    turns = jnp.pad(length(jnp.diff(headings, axis=0)), 1, mode="edge")
    shares = jnp.pad(jnp.cumsum((turns[1:] + turns[:-1] + 0.1) ** power), (1, 0))
    t = jnp.interp(along, even, shares / shares[-1]) * layout.size
    t = (t + shift) % layout.size if layout.closed else t
    piece = jnp.floor(t).clip(0, layout.size - 1)
    u = (t - piece).clip(0, 1)
    return Feet(piece.astype(np.int32), jnp.where(points.slides > 0, u, jnp.round(u)))


def _first_search(layout: Layout, points: Points, feet: Feet) -> _Search:
    one = jnp.ones_like(points.weight[0])
    unknowns = jnp.zeros(layout.controls * len(points.at) + layout.widths, one.dtype)
    return _Search(unknowns, feet, np.inf * one, 0 * one, jnp.zeros_like(one, np.int32), one < 0)


def _descend(layout: Layout, points: Points, feet: Feet) -> _Search:
    """Levenberg and Marquardt's method. Its first step is the linear fit at these `feet`."""
    eps, count = float(jnp.finfo(feet.u.dtype).eps), jnp.sum(points.weight).clip(1)

    def advance(search: _Search) -> _Search:
        first, late = search.steps == 0, search.steps > FIRST_STEPS

        # Taken twice: a step along the valley, and then one `back` down to its floor.
        def move(state: Any, back: Array) -> tuple[Any, None]:
            unknowns, feet, gain, convex = state
            sliding = jnp.where(first, 0, jnp.ones_like(count))
            system, gradient, squares = _system(
                layout, points, unknowns, feet, sliding, late & ~back
            )
            penalty = squares / count
            stiff = RETURN_DAMPING * jnp.sqrt(penalty) * count / layout.size
            damping = jnp.maximum(search.damping * penalty, jnp.where(back, stiff, 0))
            system += jnp.diag(damping + 16 * eps * jnp.diag(system))
            bordered = jnp.vstack([jnp.column_stack([system, gradient]), jnp.pad(gradient, (0, 1))])
            solved, positive = sweep(bordered, len(system))
            unknowns -= solved[:-1, -1]
            moved = _moved_feet(layout, points, unknowns, feet)
            feet = choose((points.slides > 0) & (back | ~first), moved, feet)
            return (unknowns, feet, gain - solved[-1, -1], convex & positive), None

        start: Any = search.unknowns, search.feet, 0 * count, count >= 0
        unknowns, feet, gain, convex = lax.scan(move, start, jnp.array([False, True]))[0]
        pieces = layout.pieces(unknowns)
        squares = _squares(points, pieces, feet)
        merit = squares * jnp.exp(_roughness(points, pieces, layout.split(unknowns)[1]) - LENGTH)
        # Each distance is rounded by some eps of the chain's length.
        rounding = 4 * eps * (layout.size * jnp.sqrt(merit) + merit)
        taken = first | (convex & (merit <= search.merit + rounding))
        unknowns, feet, merit = choose(taken, (unknowns, feet, merit), search[:3])
        damping = jnp.where(taken, search.damping / 3, 3 * search.damping + 0.1)
        settled = taken & late & (gain <= rounding) & (search.damping <= 1)
        return _Search(
            unknowns, feet, merit, jnp.where(first, 1000, damping), search.steps + 1, settled
        )

    def going(search: _Search) -> Array:
        return ~search.converged & (search.steps < MAX_STEPS)

    return lax.while_loop(going, advance, _first_search(layout, points, feet))


def _moved_feet(layout: Layout, points: Points, unknowns: Array, feet: Feet) -> Feet:
    beside = np.arange(layout.size) + np.array([[-1], [1]])
    beside = np.where(layout.closed | (beside < layout.size), beside, -1)
    neighbours = jnp.asarray(beside % layout.size if layout.closed else beside, np.int32)
    widths = jnp.exp(layout.split(unknowns)[1]) if layout.chain.order else None
    step = partial(move_feet, layout.pieces(unknowns), widths, neighbours, points.at, order=2)
    return lax.fori_loop(0, FOOT_STEPS, lambda _, feet: step(feet), feet)


def _along(pieces: Array) -> Array:
    """``(pieces, SAMPLES + 1, d)``: evenly spaced places on each piece."""
    table = basis_matrix(len(pieces) - 1, np.linspace(0, 1, SAMPLES + 1))
    return combine(table, pieces.transpose(2, 0, 1))


def _straying(layout: Layout, points: Points, pieces: Array) -> Array:
    """The squares of how much further the chain is from the points' polyline than a chord allows.

    Half a chord's length is allowed, which is what a half circle through its ends needs.
    """
    places, head = _along(pieces)[:, 1:].reshape(-1, len(points.at)).T, points.at
    chords = jnp.diff(head, append=head[:, :1] if layout.closed else head[:, -1:])

    def squared(offset: Array, chord: Array) -> Array:
        share = safe_divide(dot(offset, chord), dot(chord, chord)).clip(0, 1)
        return dot(gap := offset - share[None] * chord, gap)

    nearest = jnp.argmin(squared(places[..., None] - head[:, None], chords[:, None]), axis=1)
    chord = chords[:, nearest]
    beyond = safe_sqrt(squared(places - head[:, nearest], chord)) - length(chord.T) / 2
    return jnp.sum(points.weight) * jnp.mean(jnp.maximum(beyond, 0) ** 2)


def _squares(points: Points, pieces: Array, feet: Feet) -> Array:
    """S, with a floor, so that R still decides among fits that are exact."""
    gap, floor = derivatives(pieces, feet, 0)[0] - points.at, float(jnp.finfo(pieces.dtype).eps)
    return jnp.sum(points.weight * (dot(gap, gap) + floor**1.5))


def _roughness(points: Points, pieces: Array, logs: Array) -> Array:
    """R: the chain's length, and the unevenness of its legs and of its widths' `logs`."""
    uneven = jnp.sum(jnp.diff(pieces, 2, axis=0) ** 2) + jnp.sum(logs**2)
    chords = jnp.sum(jnp.diff(_along(pieces), axis=1) ** 2, axis=2)
    total = jnp.sum(jnp.sqrt(chords + (LEAST_SPEED / SAMPLES) ** 2))
    return LENGTH * total / len(logs) + UNEVENNESS * uneven / jnp.sum(points.weight).clip(1)


def _system(
    layout: Layout, points: Points, unknowns: Array, feet: Feet, sliding: Any, newton: Array
) -> tuple[Array, Array, Array]:
    """Half the Hessian and the gradient of S + S₀ · R in the unknowns, where S₀ is S's value here.

    That value comes third. The gradient is zero where that of log S + R is.
    """

    def gram(a: Array, b: Array) -> Array:
        terms = (a * points.weight[None]).T[:, :, None] * b.T[:, None]
        return jax.ops.segment_sum(terms, feet.piece, layout.size)

    pieces = layout.pieces(unknowns)
    hessian, gradient = equations(pieces, points.at, feet, sliding * points.slides, gram, newton)
    # Before the first fit, S says nothing about the error to come.
    squares = jnp.where(sliding > 0, _squares(points, pieces, feet), 1e-5 * jnp.sum(points.weight))

    def model(trial: Array) -> Array:
        """The points' part of S to second order in the pieces, and the rest as it is."""
        linear = pieces + jax.jvp(layout.pieces, (unknowns,), (trial - unknowns,))[1]
        moved, logs = jnp.where(newton, layout.pieces(trial), linear), layout.split(trial)[1]
        step = (moved - pieces).reshape(-1, layout.size).T
        fitted = jnp.sum(step * (2 * gradient + jnp.sum(hessian * step[:, None], axis=2)))
        return (fitted + squares * _roughness(points, moved, logs)) / 2

    system, total = jax.jacfwd(lambda x: (jax.grad(model)(x),) * 2, has_aux=True)(unknowns)
    return system, total, squares
