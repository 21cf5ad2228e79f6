"""The shape fit taken to its minimum, and how that moves with the source.

With S the mean squared error at the feet and Q the mean of (u − t)², the fit minimises

    log(S + floor) + TETHER² · Q.

A curve can slide along itself at almost no cost in S, so S alone has long flat valleys, in which
gradients blow up. The second term tethers each foot to its node, with a strength in proportion to
the error, however small that is. The slopes are those of S + tether·Q, which is what `fit` lowers,
with tether = TETHER²·(S + floor).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.implicit import partial_jvp, root_tangent
from jaxbez.arrays.safe import magnitude, safe_divide, safe_sqrt
from jaxbez.arrays.solves import invert
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_curves
from jaxbez.reduction.boundary import least_speed
from jaxbez.reduction.continuity import End
from jaxbez.shape.fit import (
    Fit,
    Source,
    at_both_ends,
    basis,
    blend,
    choose,
    coordinates,
    linearise,
    lower_bounds,
    move_feet,
    nodes_of,
    pair,
    slide_damping,
    start,
    step,
    times,
    without,
)
from jaxbez.shape.template import Template

# Feet that slide by 1 / TETHER cost as much as the whole error. Less gains a few percent on rough
# curves, but more of them wander between their samples.
TETHER = 6.0
# The root of the tether is at least this share of the error of the least-squares curve with free
# ends. Less lets the fit pursue far smaller errors, in valleys so narrow that it seldom converges.
LEAST_TETHER = 0.3
# Untethered Gauss–Newton steps at first, as in `quick_fit`. Newton's need a start this good.
OPENING_STEPS = 4
# Half of all curves need about ten steps.
MAX_STEPS = 80
# A step along a curved valley may raise the error, and the next lowers it again. After this many
# uphill steps in a row the fit goes back to its best, with more damping.
MAX_UPHILL = 2
# The damping's factor after a gain and on going back, and its least value on going back.
RELAX, TIGHTEN, LEAST_TIGHTENED = 1 / 3, 12.0, 0.06
# Newton's steps begin when the predicted gain is under the first share of the error, and lose their
# damping under the second. Sooner, they are often indefinite; later, the fit crawls.
NEAR, VERY_NEAR = 0.1, 1e-3
# How many times the largest error may grow from `quick_fit`'s to the minimum's, where that is
# guarded. Less would take ordinary curves off the minimum, and so off exact gradients.
MAX_GROWTH = 1.25


class Fitted(NamedTuple):
    """What `closest` found, with the batch axes ``...`` of its source."""

    points: Array
    """``(..., degree + 1, d)``, differentiable in the source."""
    error: Array
    """``(...)``: the 4-norm of the errors at the feet, which unlike their maximum is smooth."""
    fit: Fit
    converged: Array
    """``(...)``: whether it is at a strict minimum, which is where its derivatives are exact."""


class _Problem(NamedTuple):
    """A source, moved to the origin and scaled to size 1."""

    source: Source
    floor: Array
    """What is added to S. Its least part keeps a straight line's Hessian regular."""
    unit: Array
    end_points: Array
    """``(2, d)``, as they were given."""


class _Measured(NamedTuple):
    """A fit, with its `level` S + floor, its `slide` Q, and its largest `error`."""

    fit: Fit
    level: Array
    slide: Array
    error: Array


class _Search(NamedTuple):
    converged: Array
    steps: Array
    trial: Fit  # Where the last step led.
    best: _Measured
    quick: _Measured  # What `quick_fit` would give.
    damping: Array  # The factor on `slide_damping`.
    uphill: Array
    gain: Array  # The share of the level that the last step was predicted to gain.


def closest(
    template: Template, source: Source, parameters: Array | None = None, guarded: bool = False
) -> Fitted:
    """The shape fits of a batch, searched for from the continuity ``parameters (..., places)``.

    The source has batch axes ``...`` in front, and may be of any size. Its samples are measured
    from its start, and all its numbers must be finite.

    If ``guarded``, `quick_fit`'s result replaces a minimum whose largest error is much greater.
    `approximate` chooses its breaks with `quick_fit`, and they then keep their tolerance here.
    """
    return _each(
        template, partial(_search, template, guarded), source, lax.stop_gradient(parameters)
    )


def known_closest(template: Template, source: Source, found: Fitted) -> Fitted:
    """What `closest` has ``found`` for this source, with its derivatives and no second search."""
    return _each(template, lambda _, found: found, source, found)


def parametric(template: Template, source: Source) -> Array:
    """``(degree + 1, d)``: the paper's reduction with C ends, of one source as `closest` takes."""
    problem = _pose(template, source)
    return _control_points(template, problem, start(template, problem.source).unknowns)


def _each(template: Template, function: Any, source: Source, more: Any) -> Fitted:
    batch, rule = source.samples.shape[:-2], partial(_tangents, template)
    return map_curves(function, (source, more), batch, serial=True, tangents=rule)


def _pose(template: Template, source: Source) -> _Problem:
    unit, origin = magnitude(source.samples, (0, 1))[0, 0], source.derivatives[0][:1]

    def scale(end: End, given: Array, bound: Array) -> tuple[Array, Array]:
        scaled = jnp.concatenate([given[:1] - origin, given[1:]]) / unit
        if end.free_speed:
            bound = jnp.maximum(bound, least_speed(given[0] / unit, scaled[1:], 2, template.degree))
        return scaled, bound

    head, tail = at_both_ends(template, scale, source.derivatives, source.min_speed)
    scaled = Source(source.samples / unit, (head[0], tail[0]), jnp.stack([head[1], tail[1]]))
    left = blend(scaled.samples.T, template.out_of_reach.astype(unit.dtype))
    error, eps = jnp.sum(left**2) / len(template.nodes), float(jnp.finfo(unit.dtype).eps)
    floor = (LEAST_TETHER**2 * error + eps) / TETHER**2
    return _Problem(scaled, floor, unit, jnp.stack([each[0] for each in source.derivatives]))


def _search(template: Template, guarded: bool, source: Source, parameters: Array | None) -> Fitted:
    problem = _pose(template, source)
    first = start(template, problem.source, parameters)
    zero, one, far = np.array([0, 1, 1e9], first.feet.dtype)
    # Neither a point nor a curve with no unknowns needs a search.
    settled = jnp.all(source.samples == 0) | (len(first.unknowns) == 0)
    worst, none = _Measured(first, far, zero, far), jnp.int32(0)
    search = _Search(settled, none, first, worst, worst, one, none, one)
    if len(first.unknowns):
        improve = partial(_improve, template, problem)
        search = lax.while_loop(lambda s: ~s.converged & (s.steps <= MAX_STEPS), improve, search)
    fit, converged = search.best.fit, search.converged
    if guarded:
        worse = _is_worse(template, problem.source, search.best, search.quick)
        fit, converged = choose(worse, search.quick.fit, fit), converged & ~worse
    return Fitted(*_outcome(template, problem, fit), fit, converged)


def _improve(template: Template, problem: _Problem, search: _Search) -> _Search:
    """Measure the trial, and step on from it or go back to the best."""
    source, best, steps = problem.source, search.best, search.steps
    nodes, eps = nodes_of(template, source), float(jnp.finfo(problem.unit.dtype).eps)
    opening, first = steps <= OPENING_STEPS, steps == 0
    fit = move_feet(template, source, search.trial, jnp.where(opening, 0, TETHER**2 * best.level))
    fit = Fit(fit.unknowns, once(jnp.where(first, nodes, fit.feet)))
    paired = pair(template, source, fit, 2)
    mean, error = jnp.mean(paired.squares()), jnp.sqrt(jnp.max(paired.squares()))
    now = _Measured(fit, mean + problem.floor, jnp.mean((fit.feet - nodes) ** 2), error)

    growth = jnp.exp(jnp.minimum(TETHER**2 * (now.slide - best.slide), 30))
    gained = now.level * growth < best.level + 4 * eps * jnp.sqrt(best.level)
    quick_gained = (steps <= template.steps(len(source.samples))) & (error < search.quick.error)
    best = choose(gained, now, best)

    newton = gained & ~opening & (search.gain < NEAR)
    damping = jnp.where(gained & ~opening, RELAX * search.damping, search.damping)
    damping = jnp.where(newton & (search.gain < VERY_NEAR), 0, damping)
    tether = jnp.where(steps < OPENING_STEPS, 0, TETHER**2 * best.level)
    how = damping * slide_damping(error), tether, newton, _stiffness(nodes, tether)
    equations = linearise(template, source, fit, paired, *how)
    trial, predicted, convex = step(fit, equations, lower_bounds(template, source))
    gain = (mean - predicted / len(nodes) - (8 * eps) ** 2) / best.level

    still = jnp.max(jnp.abs(trial.feet - fit.feet)) < eps**0.25
    arrived = (damping == 0) & newton & convex & still & (gain < eps**0.7)
    may_rise = jnp.where(opening, steps < OPENING_STEPS, search.uphill < MAX_UPHILL)
    onward = convex & (gained | may_rise & (error < 4))
    tightened = jnp.where(opening, damping, jnp.maximum(TIGHTEN * damping, LEAST_TIGHTENED))
    return _Search(
        converged=arrived | first & (mean <= (8 * eps) ** 2),
        steps=steps + 1,
        trial=choose(onward, trial, best.fit),
        best=best._replace(fit=choose(arrived, trial, best.fit)),
        quick=choose(quick_gained, now, search.quick),
        damping=jnp.where(onward, damping, tightened),
        uphill=jnp.where(onward & ~gained & ~opening, search.uphill + 1, 0),
        gain=jnp.where(onward & (tether > 0), gain, 1),
    )


def _stiffness(nodes: np.ndarray, tether: Array) -> Array:
    """The slope of the tether's equation in `_tangents`, in the tether's logarithm."""
    return len(nodes) / (2 * TETHER**2) * tether


def _is_worse(template: Template, source: Source, best: _Measured, quick: _Measured) -> Array:
    """Whether the best fit is much further from the source than the quick one."""
    weights = basis(template, np.linspace(0, 1, 33, dtype=source.samples.dtype))

    def length(unknowns: Array) -> Array:
        legs = blend(coordinates(template, source, unknowns), np.diff(weights))
        return jnp.sum(jnp.sqrt(dot(legs, legs)))

    allowed = MAX_GROWTH * quick.error + 64 * jnp.finfo(weights.dtype).eps
    # Overshooting a hairpin moves no foot far, but shows in the length.
    lengths = jax.vmap(length)(jnp.stack([best.fit.unknowns, quick.fit.unknowns]))
    return (best.error > allowed) | (lengths[0] - lengths[1] > 2 * allowed)


def _outcome(template: Template, problem: _Problem, fit: Fit) -> tuple[Array, Array]:
    """The points and the error of a `Fitted`."""
    _, gap, velocity, _ = pair(template, problem.source, fit)
    if not len(fit.unknowns):  # There was no search, so the feet are still on their nodes.
        gap -= velocity * safe_divide(dot(gap, velocity), dot(velocity, velocity))[None]
    norm = safe_sqrt(safe_sqrt(jnp.mean(dot(gap, gap) ** 2)))
    return _control_points(template, problem, fit.unknowns), norm * problem.unit


def _control_points(template: Template, problem: _Problem, unknowns: Array) -> Array:
    """``(degree + 1, d)``, in the place and the size of the given source."""
    # Boundary points are their end plus an offset, and so are rounded only once.
    k, l = (end.order for end in template.ends)
    from_start = np.arange(template.degree + 1) < template.degree - l
    table = template.to_controls.copy()
    table[~from_start, k + 1] = 0
    ends = jnp.where(from_start[:, None], problem.end_points[:1], problem.end_points[1:])
    return ends + times(table, coordinates(template, problem.source, unknowns)) * problem.unit


def _tangents(template: Template, found: Fitted, given: Any, moving: Any) -> Any:
    """The tangents of what was ``found`` for one source, by implicit differentiation."""
    problem, d_problem = partial_jvp(partial(_pose, template), given[:1], moving[:1])
    fit, converged, source = found.fit, found.converged, problem.source
    nodes, paired = nodes_of(template, source), pair(template, source, fit, 2)
    level, count = jnp.mean(paired.squares()) + problem.floor, len(fit.unknowns)
    tether = TETHER**2 * level

    def condition(root: tuple[Fit, Array], problem: _Problem) -> tuple[Fit, Array]:
        """The slopes in the unknowns and in the feet, and the equation that sets the tether."""
        (unknowns, feet), tether = root[0], jnp.exp(root[1])
        weights, gap, velocity, _ = pair(template, problem.source, root[0])
        moments = jnp.sum(weights[0, :, None] * gap[None], axis=-1)
        slope = jax.vjp(partial(coordinates, template, problem.source), unknowns)[1](moments)[0]
        level = jnp.mean(dot(gap, gap)) + problem.floor
        pull = dot(gap, velocity) + tether * (feet - nodes)
        return Fit(slope, pull), _stiffness(nodes, tether - TETHER**2 * level)

    def lower(problem: _Problem) -> tuple[Fit, Array]:
        none = jnp.full_like(fit.feet, -np.inf)
        return Fit(lower_bounds(template, problem.source), none), none[0]

    def solve(_: Any, right: tuple[Fit, Array], held: tuple[Fit, Array]) -> tuple[Fit, Array]:
        # Short of a minimum the Hessian may be near singular, so a damped one stands in for it.
        damping = jnp.where(converged, 0, slide_damping(jnp.sqrt(level)))
        how = damping, tether, converged, _stiffness(nodes, tether)
        system, coupling, compliance = linearise(template, source, fit, paired, *how)
        (slope, pull), coupling = right[0], coupling[:-1]
        reduced = jnp.append(slope, right[1]) - jnp.sum(coupling * pull[None], axis=-1)
        moved = blend(reduced, invert(without(held[0].unknowns, system[:-1, :-1])))
        return Fit(moved[:count], pull * compliance - blend(moved, coupling)), moved[count]

    root, d_fit = (fit, jnp.log(tether)), jax.tree.map(jnp.zeros_like, fit)
    if count:
        d_fit = root_tangent(condition, root, (problem,), (d_problem,), solve, lower)[0]
    return *jax.jvp(partial(_outcome, template), (problem, fit), (d_problem, d_fit))[1], d_fit
