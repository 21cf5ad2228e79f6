"""One step of the shape fit, and the first few. All is written for one curve.

The paper compares the result R with its source at equal parameters. Here the sample s at each node
t has a parameter u of its own on R, its foot, so only the error across the curve counts. A step
moves the unknowns (λ, μ and the inner points) and the feet together, to lower

    Σ |R(u) − s|² + tether · (u − t)².

Each foot appears in one term only, so the feet are eliminated from Newton's equations node by node,
which leaves a small system in the unknowns. `minimum` repeats the step to the end.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.safe import safe_divide
from jaxbez.arrays.solves import sweep
from jaxbez.arrays.sums import dot, total
from jaxbez.curves.feet import toward_foot
from jaxbez.shape.template import Template

# In a step, sliding along the tangent counts this times the present error. Less lets a step slide
# further than its linear model is good for; more needs more steps.
DAMPING = 3.0
# A foot's own step takes the curve's squared speed to be higher by this times its gap. Less throws
# feet far where the curve nearly stops; more slows them everywhere.
FOOT_DAMPING = 0.05
# The lower bound of λ₁ and μ₁ in a piece of a path. Lower allows a few longer pieces, with ends
# that nearly stop.
PIECE_MIN_SPEED = 0.05
# Where the source stops, a piece starts along the tangent at this share of its own size. Small,
# so that it can turn as sharply as a cusp does; the fit is free to raise it.
STOP_START_SPEED = 0.05


class Source(NamedTuple):
    """What the fit knows of a stretch of curve, whose coordinates are about 1 at most."""

    samples: Array
    """``(d, nodes)``: its points at the template's nodes."""
    derivatives: tuple[Array, Array]
    """``(order + 1, d)`` for each end: the position and the derivatives, facing inwards."""
    min_speed: Array
    """``(2,)``: the lower bounds of λ₁ and μ₁."""


class Fit(NamedTuple):
    """A curve, and where the samples have their feet on it."""

    unknowns: Array
    """``(count,)``: the template's free continuity parameters, then the modes' weights."""
    feet: Array
    """``(nodes,)``."""


class Pairing(NamedTuple):
    """A fit's curve at its feet. The nodes are the last axis."""

    weights: Array
    """As `basis_derivatives` gives them."""
    gap: Array
    """``(d, nodes)``: R(u) − s."""
    velocity: Array
    acceleration: Array | None

    def squares(self) -> Array:
        """``(nodes,)``: the squared errors."""
        return dot(self.gap, self.gap)


class Equations(NamedTuple):
    """Newton's equations with the feet eliminated."""

    system: Array
    """``(size + 1, size + 1)``: the Hessian in the unknowns, bordered by the gradient."""
    coupling: Array
    """``(size + 1, nodes)``: minus the feet's step for a unit of each unknown, and for none."""
    compliance: Array
    """``(nodes,)``: the inverse of the second derivative in each foot; 0 for a foot at an end."""


def blend(rows: Any, weights: Any) -> Array:
    """``(*any, *other)``: Σ ``rows (count, *any)`` · ``weights (count, *other)``.

    This is a matrix product, but one so small that a plain sum is three times as quick.
    """
    ours, theirs = range(1, rows.ndim), range(rows.ndim, rows.ndim + weights.ndim - 1)
    products = lax.expand_dims(rows, theirs) * lax.expand_dims(weights, ours)
    return lax.reduce_sum(products, (0,))


def times(table: np.ndarray, values: Array) -> Array:
    """A constant ``table (rows, count)`` times ``values (count, *any)``."""
    return blend(table.T.astype(values.dtype), values)


def choose(chosen: Array, values: Any, otherwise: Any) -> Any:
    """`jnp.where` for pytrees."""
    return jax.tree.map(partial(jnp.where, chosen), values, otherwise)


def at_both_ends(template: Template, function: Callable[..., Any], *pairs: Any) -> list[Any]:
    """``function(end, *arguments)`` for each end. Ends that are alike share what is compiled."""
    if template.ends[0] != template.ends[1]:
        return list(map(function, template.ends, *pairs))
    found = jax.vmap(partial(function, template.ends[0]))(*map(jnp.asarray, pairs))
    return [jax.tree.map(lambda both, side=side: both[side], found) for side in (0, 1)]


def nodes_of(template: Template, source: Source) -> np.ndarray:
    """The template's nodes, in the source's float type."""
    return template.nodes.astype(source.samples.dtype)


def start(template: Template, source: Source, parameters: Array | None = None) -> Fit:
    """The paper's reduction for these continuity ``parameters``; by default the C solution."""
    if parameters is None:
        parameters = jnp.array([i == 0 for _, i in template.places], source.samples.dtype)
    weights = times(template.modes, source.samples.T).ravel()
    return Fit(jnp.concatenate([parameters, weights]), jnp.asarray(nodes_of(template, source)))


def lower_bounds(template: Template, source: Source) -> Array:
    """``(count,)``: the least value of each unknown. Only the speeds, the first, have one."""
    sides = [side for side, i in template.places if i == 0]
    others = len(template.places) - len(sides) + template.inner * len(source.samples)
    speeds = source.min_speed[min(sides, default=0) :][: len(sides)]
    return jnp.pad(speeds, (0, others), constant_values=-np.inf)


def coordinates(template: Template, source: Source, unknowns: Array) -> Array:
    """``(controls, d)``: the curve as the template's tables take it."""
    factors, takes, gives = (table.astype(unknowns.dtype) for table in template.chain_rule)
    free, inner = jnp.split(unknowns, [len(template.places)])
    products = reduce(lax.mul, (blend(free, each.T[:-1]) + each.T[-1] for each in factors))
    terms = gives.T[..., None] * times(takes, jnp.concatenate(source.derivatives))[:, None]
    return jnp.concatenate([blend(products, terms), inner.reshape(-1, len(source.samples))])


def basis_derivatives(template: Template, u: Any, order: int) -> Array:
    """``(order + 1, controls, nodes)``: the weight of each coordinate in R(u), R′(u) and R″(u)."""
    table = template.to_powers[:, :, : order + 1, :, None].astype(u.dtype)
    along = u[None, None] * template.pieces
    terms, x = table[0], 2 * along - 1
    for piece in range(1, template.pieces):
        terms = jnp.where(along[None] >= piece, table[piece], terms)
        x = jnp.where(along >= piece, x - 2, x)
    return reduce(lambda value, term: value * x + term, terms[::-1])


def basis(template: Template, u: Any) -> Array:
    """``(controls, nodes)``: the weight of each coordinate in R(u)."""
    return basis_derivatives(template, u, 0)[0]


def pair(template: Template, source: Source, fit: Fit, order: int = 1) -> Pairing:
    """The `Pairing` of ``fit``, with derivatives up to ``order``."""
    weights = once(basis_derivatives(template, fit.feet, order))
    found = once(blend(coordinates(template, source, fit.unknowns), weights.swapaxes(0, 1)))
    point, velocity, *more = jnp.unstack(found, axis=1)
    return Pairing(weights, point - source.samples, velocity, more[0] if more else None)


def move_feet(template: Template, source: Source, fit: Fit, tether: Any = 0.0) -> Fit:
    """``fit`` after one step of the feet alone."""
    _, gap, velocity, _ = pair(template, source, fit)
    damping = tether + FOOT_DAMPING * jnp.sqrt(dot(gap, gap))
    # The tether pulls as a further gap along the tangent would.
    pull = safe_divide(tether * (nodes_of(template, source) - fit.feet), dot(velocity, velocity))
    feet = toward_foot(fit.feet, pull[None] * velocity - gap, velocity, damping=damping)
    return Fit(fit.unknowns, once(feet))


def slide_damping(error: Array) -> Array:
    """The share of a step's motion along the tangent that counts, squared, at this ``error``."""
    # Below the root of eps, the share's square would be lost in the normal equations.
    return jnp.clip(DAMPING * error, 4 * float(jnp.finfo(error.dtype).eps) ** 0.5, 1) ** 2


def linearise(
    template: Template,
    source: Source,
    fit: Fit,
    paired: Pairing,
    damping: Array,
    tether: Any = 0.0,
    newton: Array | None = None,
    tether_stiffness: Any = 0.0,
) -> Equations:
    """The `Equations` at ``fit``, with ``damping`` as `slide_damping` gives it.

    They are Gauss–Newton's, which are never indefinite, unless ``newton`` is true. If that is given
    at all, ``paired`` must be of order 2, and the tether's logarithm is one more unknown, the last,
    whose own second derivative is ``tether_stiffness``.
    """
    (unknowns, u), (weights, gap, velocity, acceleration) = fit, paired
    curve, count, info = partial(coordinates, template, source), len(unknowns), jnp.finfo(u.dtype)
    # The slopes of R in each unknown. The gap stands beside them as the last column, so that one
    # product borders the Hessian.
    row = np.arange(count + (1 if newton is None else 2))
    last, moves = row == row[-1], jax.jacfwd(curve)(unknowns)
    moves = jnp.pad(moves, [(0, 0), (0, 0), (0, len(row) - count)])
    columns = once(jnp.where(last[None, :, None], gap[:, None], blend(moves, weights[0])))

    # What the second derivatives hold beyond the products of slopes: in a foot alone (`slack`),
    # in a foot and an unknown (`mixed`), and in two unknowns (`system`).
    squared_speed = dot(velocity, velocity)
    slack = damping * squared_speed + tether + info.tiny**0.5
    pull = (tether * (u - nodes_of(template, source)))[None]
    mixed = jnp.where(last[:, None], pull, 0)
    system: Any = 0
    if newton is not None:
        force, tethering = jnp.where(newton, gap, 0), row == count
        slack = once(slack + dot(force, acceleration))
        mixed += dot(force[:, None], blend(moves, weights[1]))
        mixed += jnp.where(tethering[:, None] & newton, pull, 0)
        system = jnp.where(np.diag(tethering), tether_stiffness, 0)
        if any(end.free_speed and end.order > 1 for end in template.ends):  # Else R is linear.
            moments = jnp.sum(weights[0, :, None] * force[None], axis=-1)
            system += jnp.pad(jax.hessian(lambda x: jnp.sum(moments * curve(x)))(unknowns), (0, 2))

    compliance = once(((u > 0) & (u < 1)).astype(u.dtype) / (squared_speed + slack))
    coupling = once((dot(columns, velocity[:, None]) + once(mixed)) * compliance[None])
    # Taking the tangent out of the columns first keeps the digits of a nearly straight curve.
    across = once(columns - velocity[:, None] * coupling[None])
    terms = total(each[:, None] * each[None] for each in across) - mixed[:, None] * coupling[None]
    terms += coupling[:, None] * (slack[None] * coupling - mixed)[None]
    ridge = 1 + 16 * info.eps * np.diag(~last).astype(u.dtype)
    return Equations((system + terms.sum(-1)) * ridge, coupling, compliance)


def without(held: Array, system: Array) -> Array:
    """``system`` with nothing in the rows and columns of the first unknowns that are ``held``."""
    held = jnp.pad(held, (0, len(system) - len(held)))
    return jnp.where(held[:, None] | held[None], 0, system)


def step(fit: Fit, equations: Equations, bounds: Array) -> tuple[Fit, Array, Array]:
    """The next fit, the sum of squares that the equations predict, and whether they are convex."""
    (system, coupling, compliance), count = equations, len(bounds)
    held = (fit.unknowns <= bounds) & (system[:count, -1] > 0)
    solved, convex = sweep(without(held, system), len(system) - 1)
    unknowns = jnp.maximum(fit.unknowns - solved[:count, -1], bounds)
    moved = jnp.concatenate(
        [unknowns - fit.unknowns, -solved[count:-1, -1], np.ones(1, bounds.dtype)]
    )
    feet = jnp.clip(fit.feet - blend(moved, coupling), 0, 1)
    return Fit(unknowns, feet), solved[-1, -1], convex & jnp.all(compliance >= 0)


def quick_fit(template: Template, source: Source, steps: int) -> tuple[Array, Array, Array]:
    """The best of a few Gauss–Newton ``steps`` from the C solution, for a search to try.

    Returns the pieces ``(pieces, degree + 1, d)``, the feet, and the largest error at them.
    """

    def measured(fit: Fit) -> tuple[Pairing, tuple[Fit, Array]]:
        paired = pair(template, source, fit)
        return paired, (fit, jnp.sqrt(jnp.max(paired.squares())))

    def improve(_: int, state: Any) -> Any:
        paired, (fit, error), best = state
        equations = linearise(template, source, fit, paired, slide_damping(error))
        fit = step(fit, equations, lower_bounds(template, source))[0]
        paired, now = measured(move_feet(template, source, fit))
        # False for NaN too. The margin keeps an exact fit from drifting on rounding noise.
        better = now[1] < best[1] - 8 * jnp.finfo(best[1].dtype).eps
        return paired, now, choose(better, now, best)

    fit = start(template, source)
    if not steps:
        fit = lax.fori_loop(0, 2, lambda _, fit: move_feet(template, source, fit), fit)
    paired, best = measured(fit)
    fit, error = lax.fori_loop(0, steps, improve, (paired, best, best))[2] if steps else best
    controls = coordinates(template, source, fit.unknowns)
    table = (template.extraction @ template.to_controls).reshape(-1, len(controls))
    pieces = times(table, controls).reshape(template.pieces, template.degree + 1, -1)
    return pieces, fit.feet, error
