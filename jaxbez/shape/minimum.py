"""The shape fit taken to its minimum, and how that moves with the source.

With S the mean squared error at the feet and Q the mean of (u − t)², the fit minimises

    log(S + floor) + TETHER² · Q.

A curve can slide along itself at almost no cost in S, so S alone has long flat valleys, in which
gradients blow up. The second term tethers each foot to its node, with a strength in proportion to
the error, however small that is. The slopes are those of S + tether·Q, which is what `fit` lowers,
with tether = TETHER²·(S + floor).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.implicit import partial_jvp, root_tangent
from jaxbez.arrays.safe import magnitude, safe_divide, safe_sqrt
from jaxbez.arrays.solves import invert
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_batch_last, while_pending
from jaxbez.curves.bernstein import combine
from jaxbez.reduction.boundary import least_speed
from jaxbez.shape.fit import (
    Fit,
    Source,
    basis,
    blend,
    choose,
    coordinates,
    gap_and_velocity,
    linearise,
    lower_bounds,
    move_feet,
    nodes_of,
    over_nodes,
    slide_damping,
    squared_errors,
    start,
    step,
    without,
)
from jaxbez.shape.template import Template

# Feet that slide by 1 / TETHER cost as much as the whole error. Less gains a few percent on rough
# curves, but more of them wander between their samples.
TETHER = 6.0
# The root of the tether is at least this share of the error of the least-squares curve with free
# ends. Less lets it chase errors far below that, down valleys so narrow that it seldom arrives.
LEAST_TETHER = 0.3
# Untethered Gauss–Newton steps at first, as in `quick_fit`. Newton's need a start this good.
OPENING_STEPS = 4
# Half of all curves need about ten steps.
MAX_STEPS = 80
# A step along a curved valley climbs its wall, and the next comes down again. After this many
# climbs in a row the fit goes back to its best, with more damping.
CLIMBS = 2
# The damping's factor after a gain and on going back, and its least value on going back.
RELAX, TIGHTEN, LEAST_TIGHTENED = 1 / 3, 12.0, 0.06
# Newton's steps begin when the predicted gain is under the first share of the error, and lose their
# damping under the second. Sooner, they are often indefinite; later, the fit crawls.
NEAR, VERY_NEAR = 0.1, 1e-3
# How many times the largest error may grow from `quick_fit`'s to the minimum's, where that is
# guarded. Less would take ordinary curves off the minimum, and so off exact gradients.
MAX_GROWTH = 1.25
# Curves that a CPU takes at once, how many times fewer unfinished ones it gathers from them, and
# their steps until the next gathering. More of the last two spends less on moving curves, and more
# on finished ones.
CHUNK, PARTS, ROUND_STEPS = 256, 8, 4


class Fitted(NamedTuple):
    """What `closest` found, with the batch axes ``...`` of its source."""

    points: Array
    """``(..., degree + 1, d)``, differentiable in the source."""
    error: Array
    """``(...)``: the 4-norm of the errors at the feet, which unlike their maximum is smooth."""
    fit: Fit
    converged: Array
    """``(...)``: whether it is at a strict minimum, which is where its derivatives are exact."""


class _State(NamedTuple):
    """The state of one curve's search. All are floats, so that they can travel as one vector."""

    pending: Any  # 1 until the search ends.
    converged: Any
    steps: Any
    trial: Fit  # Where the last step led.
    best: Fit
    level: Any  # The best fit's S + floor,
    slide: Any  # its Q,
    error: Any  # and its largest error.
    quick: Fit  # What `quick_fit` would give.
    quick_error: Any
    damping: Any  # The factor on `slide_damping`.
    climbs: Any
    gain: Any  # The share of the level that the last step was predicted to gain.


def closest(
    template: Template, source: Source, parameters: Array | None = None, guarded: bool = False
) -> Fitted:
    """The shape fits of a batch, searched for from the continuity ``parameters (..., places)``.

    The source has batch axes ``...`` in front, and may be of any size. Its samples are measured
    from its start, and all its numbers must be finite.

    If ``guarded``, a minimum is given up for `quick_fit`'s result where it is much further off, so
    that breaks which a search chose with `quick_fit` keep their tolerance.
    """
    batch = source.samples.shape[:-2]
    given, search = (source, lax.stop_gradient(parameters)), partial(_search, template, guarded)
    return map_batch_last(search, given, batch, chunk=CHUNK, tangents=partial(_rule, template))


def known_closest(template: Template, source: Source, found: Fitted) -> Fitted:
    """`closest` with no search, for its derivatives, where it is known to have ``found`` that."""
    given, batch = (source, found), source.samples.shape[:-2]
    return map_batch_last(
        lambda _, found: found, given, batch, chunk=CHUNK, tangents=partial(_rule, template)
    )


def parametric(template: Template, source: Source) -> Array:
    """``(degree + 1, d)``: the paper's reduction with C ends, of one source as `closest` takes."""
    return _control_points(template, source, start(template, _scaled(template, source)[0]).unknowns)


def _over_chunk(function: Callable[..., Any], source: Source) -> Callable[..., Any]:
    """``function``, which is for one curve, for a chunk like ``source`` with its batch last."""
    for _ in source.samples.shape[2:]:
        function = jax.vmap(function, -1, -1)
    return function


def _rule(template: Template, found: Fitted, given: Any, moving: Any) -> Any:
    return _over_chunk(partial(_tangents, template), given[0])(found, given[0], moving[0])


def _search(template: Template, guarded: bool, source: Source, parameters: Array | None) -> Fitted:
    """`closest` for a chunk. Each array of a loop compiles apart, so the state is one vector."""
    unravel: list[Any] = []

    def begin(source: Source, parameters: Array | None) -> list[Array]:
        scaled = _scaled(template, source)[0]
        given, search = (scaled, _floor(template, scaled)), _begin(template, scaled, parameters)
        packed = [ravel_pytree(given), ravel_pytree(search)]
        unravel.extend(function for _, function in packed)
        return [vector for vector, _ in packed]

    def advance(given: Array, state: Array) -> Array:
        scaled, floor = unravel[0](given)

        def improve(_: Array, state: Array) -> Array:
            search = _improve(template, scaled, floor, unravel[1](state))
            return jnp.where(is_pending(state), ravel_pytree(search)[0], state)

        return lax.fori_loop(0, ROUND_STEPS, improve, state)

    def is_pending(state: Array) -> Array:
        return state[0] > 0

    def finish(source: Source, state: Array) -> Fitted:
        search = unravel[1](state)
        fit, converged = search.best, search.converged > 0
        if guarded:
            worse = _is_worse(template, _scaled(template, source)[0], search)
            fit, converged = choose(worse, search.quick, fit), converged & ~worse
        return Fitted(*_outcome(template, source, fit), fit, converged)

    given, state = _over_chunk(begin, source)(source, parameters)
    if template.places or template.inner:
        state = while_pending(is_pending, _over_chunk(advance, source), given, state, PARTS)
    return _over_chunk(finish, source)(source, state)


def _control_points(template: Template, source: Source, unknowns: Array) -> Array:
    """``(degree + 1, d)`` for one unscaled ``source``, from the ``unknowns`` of the scaled one."""
    scaled, unit = _scaled(template, source)
    # Boundary points are their end plus an offset, and so are rounded only once.
    k, l = (end.order for end in template.ends)
    from_start = np.arange(template.degree + 1) < template.degree - l
    table = template.to_controls.copy()
    table[~from_start, k + 1] = 0
    ends = jnp.where(from_start[:, None], source.derivatives[0][:1], source.derivatives[1][:1])
    return ends + combine(table, coordinates(template, scaled, unknowns)) * unit


def _outcome(template: Template, source: Source, fit: Fit) -> tuple[Array, Array]:
    """The points and the error of a `Fitted`."""
    scaled, unit = _scaled(template, source)
    gap, velocity = gap_and_velocity(template, scaled, fit)
    if not len(fit.unknowns):  # There was no search, so the feet are still on their nodes.
        gap -= velocity * safe_divide(dot(gap, velocity), dot(velocity, velocity))[None]
    norm = safe_sqrt(safe_sqrt(jnp.mean(dot(gap, gap) ** 2)))
    return _control_points(template, source, fit.unknowns), norm * unit[0, 0]


def _scaled(template: Template, source: Source) -> tuple[Source, Array]:
    """The source at the origin and of size 1, and its unit of length."""
    unit, origin = magnitude(source.samples, (0, 1)), source.derivatives[0][:1]
    ends, bounds = [], []
    for end, given, bound in zip(template.ends, source.derivatives, source.min_speed, strict=True):
        ends.append(jnp.concatenate([given[:1] - origin, given[1:]]) / unit)
        if end.free_speed:
            least = least_speed(given[0] / unit[0], ends[-1][1:], 2, template.degree)
            bound = jnp.maximum(bound, least)
        bounds.append(bound)
    return Source(source.samples / unit, (ends[0], ends[1]), jnp.stack(bounds)), unit


def _floor(template: Template, source: Source) -> Array:
    """What is added to S. Its least part keeps a straight line's Hessian regular."""
    left = combine(template.out_of_reach, source.samples.T)
    error = jnp.sum(left**2) / len(left)
    return (LEAST_TETHER**2 * error + float(jnp.finfo(error.dtype).eps)) / TETHER**2


def _begin(template: Template, source: Source, parameters: Array | None) -> _State:
    first = start(template, source, parameters)
    zero, one, far = np.array([0, 1, 1e9], first.feet.dtype)
    # Neither a point nor a curve with no unknowns needs a search.
    pending = (jnp.any(source.samples != 0) & (len(first.unknowns) > 0)).astype(first.feet.dtype)
    return _State(
        pending, 1 - pending, zero, first, first, far, zero, far, first, far, one, zero, one
    )


def _improve(template: Template, source: Source, floor: Array, search: _State) -> _State:
    """Judge the trial, and step on from it or go back to the best."""
    nodes, eps = nodes_of(template, source), float(jnp.finfo(floor.dtype).eps)
    opening, first = search.steps <= OPENING_STEPS, search.steps == 0
    fit = move_feet(template, source, search.trial, jnp.where(opening, 0, TETHER**2 * search.level))
    fit = Fit(fit.unknowns, once(jnp.where(first, nodes, fit.feet)))
    squares = squared_errors(template, source, fit)
    mean, slide = jnp.mean(squares), jnp.mean((fit.feet - nodes) ** 2)
    level, error = mean + floor, jnp.sqrt(jnp.max(squares))

    growth = jnp.exp(jnp.minimum(TETHER**2 * (slide - search.slide), 30))
    gained = level * growth < search.level + 4 * eps * jnp.sqrt(search.level)
    quicker = (search.steps <= template.steps(len(source.samples))) & (error < search.quick_error)
    search = search._replace(
        **choose(
            gained,
            {"best": fit, "level": level, "slide": slide, "error": error},
            {name: getattr(search, name) for name in ("best", "level", "slide", "error")},
        ),
        quick=choose(quicker, fit, search.quick),
        quick_error=jnp.where(quicker, error, search.quick_error),
    )

    newton = gained & ~opening & (search.gain < NEAR)
    damping = jnp.where(gained & ~opening, RELAX * search.damping, search.damping)
    damping = jnp.where(newton & (search.gain < VERY_NEAR), 0, damping)
    tether = jnp.where(search.steps < OPENING_STEPS, 0, TETHER**2 * search.level)
    equations = linearise(
        template,
        source,
        fit,
        damping * slide_damping(error),
        tether,
        newton,
        _stiffness(nodes, tether),
    )
    trial, predicted, convex = step(fit, equations, lower_bounds(template, source))
    gain = (mean - predicted / len(nodes) - (8 * eps) ** 2) / search.level

    still = jnp.max(jnp.abs(trial.feet - fit.feet)) < eps**0.25
    arrived = (damping == 0) & newton & convex & still & (gain < eps**0.7)
    exact = first & (mean <= (8 * eps) ** 2)
    may_climb = jnp.where(opening, search.steps < OPENING_STEPS, search.climbs < CLIMBS)
    onward = convex & (gained | may_climb & (error < 4))
    tightened = jnp.where(opening, damping, jnp.maximum(TIGHTEN * damping, LEAST_TIGHTENED))
    return search._replace(
        pending=(~(arrived | exact) & (search.steps < MAX_STEPS)).astype(level.dtype),
        converged=(arrived | exact).astype(level.dtype),
        steps=search.steps + 1,
        trial=choose(onward, trial, search.best),
        best=choose(arrived, trial, search.best),
        damping=jnp.where(onward, damping, tightened),
        climbs=jnp.where(onward & ~gained & ~opening, search.climbs + 1, 0),
        gain=jnp.where(onward & (tether > 0), gain, 1),
    )


def _stiffness(nodes: np.ndarray, tether: Array) -> Array:
    """The slope of the tether's equation in `_tangents`, in the tether's logarithm."""
    return len(nodes) / (2 * TETHER**2) * tether


def _is_worse(template: Template, source: Source, search: _State) -> Array:
    """Whether the best fit is much further from the source than the quick one."""
    weights = basis(template, np.linspace(0, 1, 33, dtype=source.samples.dtype))

    def length(unknowns: Array) -> Array:
        legs = blend(coordinates(template, source, unknowns), np.diff(weights))
        return jnp.sum(jnp.sqrt(dot(legs, legs)))

    allowed = MAX_GROWTH * search.quick_error + 64 * jnp.finfo(weights.dtype).eps
    # Overshooting a hairpin moves no foot far, but shows in the length.
    lengths = jax.vmap(length)(jnp.stack([search.best.unknowns, search.quick.unknowns]))
    return (search.error > allowed) | (lengths[0] - lengths[1] > 2 * allowed)


def _tangents(template: Template, found: Fitted, source: Source, d_source: Source) -> Any:
    """The tangents of what was ``found`` for one unscaled source, by implicit differentiation."""
    fit, converged = found.fit, found.converged
    scaled, d_scaled = partial_jvp(lambda s: _scaled(template, s)[0], (source,), (d_source,))
    nodes, count = nodes_of(template, source), len(fit.unknowns)

    def condition(root: tuple[Fit, Array], source: Source) -> tuple[Fit, Array]:
        """The slopes in the unknowns and in the feet, and the equation that sets the tether."""
        (unknowns, feet), tether = root[0], jnp.exp(root[1])
        gap, velocity = gap_and_velocity(template, source, root[0])
        moments = over_nodes(basis(template, feet)[:, None] * gap[None])
        slope = jax.vjp(partial(coordinates, template, source), unknowns)[1](moments)[0]
        level = jnp.mean(dot(gap, gap)) + _floor(template, source)
        pull = dot(gap, velocity) + tether * (feet - nodes)
        return Fit(slope, pull), _stiffness(nodes, tether - TETHER**2 * level)

    def lower(source: Source) -> tuple[Fit, Array]:
        none = jnp.full_like(fit.feet, -np.inf)
        return Fit(lower_bounds(template, source), none), none[0]

    def solve(_: Any, right: tuple[Fit, Array], held: tuple[Fit, Array]) -> tuple[Fit, Array]:
        # Short of a minimum the Hessian may be near singular, so a damped one stands in for it.
        damping = jnp.where(converged, 0, slide_damping(jnp.sqrt(level)))
        system, coupling, compliance = linearise(
            template, scaled, fit, damping, tether, converged, _stiffness(nodes, tether)
        )
        (slope, pull), coupling = right[0], coupling[:-1]
        reduced = jnp.append(slope, right[1]) - over_nodes(coupling * pull[None])
        moved = blend(reduced, invert(without(held[0].unknowns, system[:-1, :-1])))
        return Fit(moved[:count], pull * compliance - blend(moved, coupling)), moved[count]

    level = jnp.mean(squared_errors(template, scaled, fit)) + _floor(template, scaled)
    tether = TETHER**2 * level
    root = fit, jnp.log(tether)
    d_fit = jax.tree.map(jnp.zeros_like, fit)
    if count:
        d_fit = root_tangent(condition, root, (scaled,), (d_scaled,), solve, lower)[0]
    return *partial_jvp(partial(_outcome, template), (source, fit), (d_source, d_fit))[1], d_fit
