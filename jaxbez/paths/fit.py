"""The shape fit: one step of it, and the first few. Batch axes ``...`` come last.

The paper compares the result R with its source at equal parameters. Here the sample at each node t
has a parameter u of its own on R, its foot, so only the error across the curve counts. A step
moves λ, μ, the inner points and the feet together. `optimum` repeats it to the end.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import (
    dot,
    leading_index,
    matvec,
    once,
    stack,
    total,
    where_batch,
)
from jaxbez.arrays.solves import sweep
from jaxbez.paths.template import Template
from jaxbez.reduction.boundary import reparametrise
from jaxbez.reduction.problem import with_values

# In a step, sliding along the tangent counts this times the present error. Less lets a step slide
# further than its linear model is good for; more needs more steps.
DAMPING = 3.0
# The lower bound of λ₁ and μ₁ in a piece of a path. Lower allows a few longer pieces, with ends
# that nearly stop.
PIECE_MIN_SPEED = 0.05
# Where the source stops, a piece starts along the tangent at this share of its own size. Small,
# so that it can turn as sharply as a cusp does; the fit is free to raise it.
STOP_START_SPEED = 0.05


class Source(NamedTuple):
    """What the fit knows of a stretch of curve, whose coordinates are about 1 at most."""

    samples: Array
    """``(nodes, d, ...)``: its points at the template's nodes."""
    jets: tuple[Array, Array]
    """``(order + 1, d, ...)`` for each end: its position and derivatives, facing inwards."""
    min_speed: Array
    """``(2, ...)``: the lower bounds of λ₁ and μ₁."""


class Fit(NamedTuple):
    """A curve, and where the samples have their feet on it."""

    unknowns: Array
    """``(count, ...)``: the template's free continuity parameters, then the modes' weights."""
    feet: Array
    """``(nodes, ...)``."""


class Measured(NamedTuple):
    """A `Fit`, and how good it is; each ``(...)``."""

    fit: Fit
    mean: Array
    """Of the squared errors at the feet."""
    slide: Array
    """The mean of (u − t)²."""
    error: Array
    """The largest at the feet."""


class Model(NamedTuple):
    """The error near a `Fit`, to second order, with the feet eliminated."""

    system: Array
    """``(count + 1, count + 1, ...)``: the Hessian, bordered by the gradient."""
    coupling: Array
    """``(nodes, count + 1, ...)``: how far each foot goes back for each unknown, and by itself."""
    give: Array
    """``(nodes, ...)``: the inverse of the error's second derivative in each foot."""


def start(template: Template, source: Source, parameters: Array | None = None) -> Fit:
    """The paper's reduction for these continuity ``parameters``; by default the C solution."""
    samples, places = source.samples, template.places
    feet = nodes_like(template, samples[:, 0]) + jnp.zeros_like(samples[:, 0])
    parts = []
    if places:
        identity = stack([jnp.full_like(feet[0], i == 0) for _, i in places])
        parts.append(identity if parameters is None else parameters)
    if template.inner:
        parts += list(combined(template.modes, list(samples)))
    unknowns = jnp.concatenate(parts) if parts else feet[:0]
    return Fit(unknowns, feet)


def nodes_like(template: Template, feet: Array) -> np.ndarray:
    """The template's nodes, to broadcast against ``feet``."""
    return template.nodes.astype(feet.dtype).reshape(-1, *[1] * (feet.ndim - 1))


def lower_bounds(template: Template, source: Source, count: int) -> Array:
    """``(count, ...)``: the least value of each unknown."""
    index = leading_index(count, source.min_speed.ndim)
    bounds = jnp.where(index < 0, source.min_speed[:1], -jnp.inf)
    for row, (side, i) in enumerate(template.places):
        if i == 0:
            bounds = jnp.where(index == row, source.min_speed[side][None], bounds)
    return bounds


def coordinates(template: Template, source: Source, unknowns: Array) -> list[Array]:
    """The curve as the template's tables take it: vectors ``(d, ...)``."""
    one, free = jnp.ones_like(source.jets[0][0, 0]), len(template.places)
    identity = [[one * float(i == 0) for i in range(end.order)] for end in template.ends]
    parameters = with_values(identity, template.places, jnp.unstack(unknowns[:free]))
    rows = []
    for jet, given in zip(source.jets, parameters, strict=True):
        rows += [jet[0], *reparametrise(jet[1:], given)]
    size = len(rows[0])
    return rows + [unknowns[free + i * size :][:size] for i in range(template.inner)]


def combined(table: np.ndarray, rows: Sequence[Array]) -> Array:
    """``table (*any, count)`` times ``rows``, written out: a product would need them stacked."""
    table = table.astype(rows[0].dtype).reshape(table.shape + (1,) * rows[0].ndim)
    front = (None,) * (table.ndim - 1 - rows[0].ndim)
    columns = np.moveaxis(table, len(front), 0)
    return once(total(column * row[front] for column, row in zip(columns, rows, strict=True)))


def powers(template: Template, source: Source, unknowns: Array) -> Array:
    """``(pieces, degree + 1, d, ...)``: the curve as `trace` takes it."""
    return combined(template.to_powers, coordinates(template, source, unknowns))


def trace(powers: Array, u: Array) -> tuple[Array, Array, Array]:
    """Position, velocity and acceleration ``(*any, ...)`` at ``u (...)``.

    The curve is given as ``powers (pieces, degree + 1, *any, ...)``.
    """
    u, rate = u[(None,) * (powers.ndim - 2 - u.ndim)], 2 * len(powers)
    terms, x = list(powers[0]), rate * u - 1
    for index in range(1, len(powers)):
        here = u * len(powers) >= index
        terms = [jnp.where(here, new, old) for new, old in zip(powers[index], terms, strict=True)]
        x = jnp.where(here, x - 2, x)
    position = terms[-1] * x + terms[-2]
    slope, bend = jnp.broadcast_to(terms[-1], position.shape), jnp.zeros_like(position)
    for term in terms[-3::-1]:
        position, slope, bend = position * x + term, slope * x + position, bend * x + slope
    return position, slope * rate, bend * (2 * rate**2)


def toward_foot(u: Array, offset: Array, velocity: Array, pull: Any = 0, bend: Any = 0) -> Array:
    """A Newton step in `u` against `offset`, damped where the curve nearly stops.

    `pull` and `bend` add to the slope and to the second derivative of half the squared offset.
    """
    squared_speed = dot(velocity, velocity)
    damping = jnp.sqrt(dot(offset, offset)) * 0.05 + jnp.finfo(u.dtype).tiny
    stiffness = jnp.maximum(squared_speed + bend, squared_speed / 2) + damping
    return jnp.clip(u - (dot(offset, velocity) + pull) / stiffness, 0, 1)


def measure(
    template: Template, source: Source, fit: Fit, tether: Array, foot_steps: int
) -> Measured:
    """The errors of ``fit``, once its feet have taken ``foot_steps`` toward their samples."""
    curve = powers(template, source, fit.unknowns)

    def add_node(sums: tuple[Array, ...], node: tuple[Array, ...]) -> tuple[Any, Array]:
        t, u, sample = node
        for _ in range(foot_steps):
            position, velocity, acceleration = trace(curve, u)
            offset, velocity = once(position - sample), once(velocity)
            bend = dot(offset, once(acceleration)) + tether
            u = once(toward_foot(u, offset, velocity, tether * (u - t), bend))
        offset = once(trace(curve, u)[0] - sample)
        square = dot(offset, offset)
        return (sums[0] + square, sums[1] + (u - t) ** 2, jnp.maximum(sums[2], square)), u

    zero, count = jnp.zeros_like(source.min_speed[0]), len(fit.feet)
    (squares, slides, largest), feet = over_nodes(template, source, fit, add_node, (zero,) * 3)
    return Measured(Fit(fit.unknowns, feet), squares / count, slides / count, jnp.sqrt(largest))


def over_nodes(template: Template, source: Source, fit: Fit, work: Any, sums: Any) -> Any:
    """A scan over each node, its foot and its sample, which keeps the work arrays in the cache."""
    return lax.scan(work, sums, (template.nodes.astype(fit.feet.dtype), fit.feet, source.samples))


def slide_damping(error: Array) -> Array:
    """The share of a step's motion along the tangent that counts, squared, at this ``error``."""
    # Below the root of eps, the share's square would be lost in the normal equations.
    return jnp.clip(DAMPING * error, 4 * float(jnp.finfo(error.dtype).eps) ** 0.5, 1) ** 2


def linearise(
    template: Template, source: Source, fit: Fit, damping: Array, tether: Array, exact: Array | None
) -> Model:
    """The `Model` of half of Σ |R(u) − sample|² + tether·(u − t)².

    It is Newton's where ``exact (...)`` is true, and elsewhere Gauss–Newton's, which is never
    indefinite. ``damping (...)`` is as `slide_damping` gives it.
    """
    count, info = len(fit.unknowns), jnp.finfo(fit.feet.dtype)
    index = leading_index(count + 1, fit.unknowns.ndim)
    # The residual stands beside the unknowns' columns, so one product borders the Hessian.
    last = index == count
    curve = powers(template, source, fit.unknowns)
    moves = _in_each_direction(partial(powers, template), source, fit.unknowns)
    curved = exact is not None and any(end.free_speed and end.order > 1 for end in template.ends)

    def add_node(sums: tuple[Array, Any], node: tuple[Array, ...]) -> tuple[Any, Any]:
        (system, moments), (t, u, sample) = sums, node
        position, velocity, acceleration = trace(curve, u)
        offset, velocity = once(position - sample), once(velocity)
        columns, turns, _ = trace(moves, u)
        columns = once(jnp.where(last[None], offset[:, None], columns))
        squared_speed = dot(velocity, velocity)
        slack = damping * squared_speed + tether + info.tiny**0.5
        cross = jnp.where(last, (tether * (u - t))[None], 0)
        if exact is not None:
            offset = once(where_batch(exact, offset, 0))
            slack = once(slack + jnp.maximum(dot(offset, once(acceleration)), -0.9 * squared_speed))
            cross = once(cross + dot(offset[:, None], once(turns)))
        give = ((u > 0) & (u < 1)).astype(u.dtype) / (squared_speed + slack)
        coupling = once((dot(columns, velocity[:, None]) + cross) * give[None])
        # Taking the tangent out of the columns first keeps the digits of a nearly straight curve.
        across = once(columns - velocity[:, None] * coupling[None])
        rest = slack[None] * coupling - cross
        system += dot(across[:, :, None], across[:, None])
        system += coupling[:, None] * rest[None] - cross[:, None] * coupling[None]
        moments = moments + moment(template, offset, u) if curved else None
        return (system, moments), (coupling, give)

    empty = jnp.zeros_like(moves[0, 0, 0][None] * moves[0, 0, 0][:, None])
    sums = empty, jnp.zeros_like(curve) if curved else None
    (system, moments), (coupling, give) = over_nodes(template, source, fit, add_node, sums)
    if curved:
        # R″ and R‴ are not linear in λ and μ.
        rows = _in_each_direction(partial(slope, template, moments), source, fit.unknowns)
        system += jnp.pad(rows, [(0, 1)] + [(0, 0)] * (rows.ndim - 1))
    diagonal = (index[:, None] == index[None]) & ~last[None]
    return Model(jnp.where(diagonal, system * (1 + 16 * info.eps), system), coupling, give)


def moment(template: Template, offset: Array, u: Array) -> Array:
    """``(1, degree + 1, d, ...)``: the slope of ½ |offset|² in the `powers` of a single piece."""
    x = 2 * u - 1
    return (
        stack([x**power for power in range(template.degree + 1)])[None, :, None]
        * offset[None, None]
    )


def slope(template: Template, moments: Array, source: Source, unknowns: Array) -> Array:
    """``(count, ...)``: the slope of the error in the unknowns, from its summed `moment`."""
    forces = combined(template.to_powers[0].T, list(moments[0]))
    rows, pull_back = jax.vjp(partial(coordinates, template, source), unknowns)
    wide = jnp.expand_dims(forces, range(2, 2 + unknowns.ndim - forces.ndim + 1))
    return pull_back([jnp.broadcast_to(f, row.shape) for f, row in zip(wide, rows, strict=True)])[0]


def _in_each_direction(
    function: Callable[[Source, Array], Array], source: Source, unknowns: Array
) -> Array:
    """The slope of ``function`` in each unknown and in none, along a new first batch axis.

    A ``vmap`` would put that axis in front, and XLA does not vectorise the move back.
    """
    index = leading_index(len(unknowns) + 1, unknowns.ndim)
    head, tail = (jet[:, :, None] for jet in source.jets)
    wide = source._replace(jets=(head, tail))
    at = jnp.repeat(unknowns[:, None], len(index), axis=1)
    directions = (index[:-1, None] == index[None]).astype(at.dtype) + 0 * at
    return jax.jvp(partial(function, wide), (at,), (directions,))[1]


def without(held: Array, system: Array) -> Array:
    """``system`` with nothing in the rows and columns of the unknowns that are ``held``."""
    held = jnp.pad(held, [(0, 1)] + [(0, 0)] * (held.ndim - 1))
    return jnp.where(held[:, None] | held[None], 0, system)


def step(
    template: Template, source: Source, fit: Fit, damping: Array, tether: Array, exact: Array | None
) -> tuple[Fit, Array, Array]:
    """The next fit, the sum of squares that `linearise`'s model foresees, and if that is convex."""
    count = len(fit.unknowns)
    model = linearise(template, source, fit, damping, tether, exact)
    bounds = lower_bounds(template, source, count)
    held = (fit.unknowns <= bounds) & (model.system[:-1, -1] > 0)
    swept, convex = sweep(without(held, model.system), count)
    unknowns = jnp.maximum(fit.unknowns - swept[:-1, -1], bounds)
    moved = jnp.concatenate([unknowns - fit.unknowns, jnp.ones_like(unknowns[:1])])
    feet = jnp.clip(fit.feet - matvec(model.coupling, moved[:, None]), 0, 1)
    return Fit(unknowns, feet), swept[-1, -1], convex


def quick_fit(template: Template, source: Source, steps: int) -> tuple[Array, Array, Array]:
    """The best of a few Gauss–Newton ``steps`` from the C solution, for a search to try.

    Returns the pieces ``(pieces, degree + 1, d, ...)``, the feet, and the largest error at them.
    """
    untethered = jnp.zeros_like(source.min_speed[0])

    def improve(_: int, state: tuple[Measured, Measured]) -> tuple[Measured, Measured]:
        now, best = state
        fit = step(template, source, now.fit, slide_damping(now.error), untethered, None)[0]
        now = measure(template, source, fit, untethered, 1)
        # False for NaN too. The margin keeps an exact fit from drifting on rounding noise.
        better = now.error < best.error - 8 * jnp.finfo(now.error.dtype).eps
        return now, jax.tree.map(partial(where_batch, better), now, best)

    best = measure(template, source, start(template, source), untethered, 0 if steps else 2)
    if steps:
        best = lax.fori_loop(0, steps, improve, (best, best))[1]
    rows = coordinates(template, source, best.fit.unknowns)
    return combined(template.extraction @ template.to_controls, rows), best.fit.feet, best.error
