"""The shape fit taken to its minimum, and how that moves with the source. Batch axes come last.

With S the mean squared error at the feet and Q the mean of (u − t)², the fit minimises

    (S + floor) · exp(TETHER² · Q).

A curve can slide along itself at almost no cost in S, so S alone has long flat valleys, in which
gradients blow up. The second factor tethers each foot to its node, with a strength in proportion
to the error, however small that is. At the minimum this is S + tether·Q, with
tether = TETHER²·(S + floor).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import contract, dot, once, where_batch
from jaxbez.arrays.solves import invert
from jaxbez.batching.stragglers import while_pending
from jaxbez.paths.fit import (
    Fit,
    Measured,
    Source,
    linearise,
    lower_bounds,
    measure,
    nodes_like,
    powers,
    slide_damping,
    start,
    step,
    trace,
    without,
)
from jaxbez.paths.template import Template

# Feet that slide by 1 / TETHER cost as much as the whole error. Less gains a few percent on rough
# curves, but more of them wander between their samples.
TETHER = 6.0
# The root of the tether is at least this share of the C solution's error. Less lets the fit chase
# errors a thousand times below that, down valleys so narrow that it seldom arrives.
LEAST_TETHER = 0.03
# Untethered Gauss–Newton steps at first, as in `quick_fit`. Newton's need a start this good.
OPENING_STEPS = 4
# Half of all curves need under ten steps.
MAX_STEPS = 64
# Steps between two gatherings of the unfinished curves, and how many times fewer are gathered than
# a chunk holds. More of either spends less on moving curves, and more on finished ones.
ROUND_STEPS, PARTS = 4, 8
# A step along a curved valley climbs its wall, and the next comes down again. After this many
# climbs in a row the fit goes back to its best, with more damping.
CLIMBS = 2
# The damping's factor after a gain and after going back, and the least after going back.
RELAX, TIGHTEN, LEAST_TIGHTENED = 1 / 3, 4.0, 0.02
# Newton's steps begin when Gauss–Newton's foresee less than this share of gain. Sooner, they are
# often indefinite; later, Gauss–Newton's crawl.
NEAR = 0.1
# How many times the largest error may grow from the opening steps to the minimum. Less would
# take ordinary curves off the minimum, and so off exact gradients.
PROMISE = 1.25


class _State(NamedTuple):
    now: Measured
    best: Measured
    early: Measured  # What `quick_fit` would give.
    caution: Array  # The factor on the usual damping.
    climbs: Array
    exact: Array  # Whether the next step is Newton's.
    converged: Array
    count: Array  # type: ignore[assignment]


def minimise(
    template: Template, source: Source, first: Fit, keep_promise: bool
) -> tuple[Fit, Array]:
    """The minimum below ``first``, and where it was reached. For derivatives, see `tangents`.

    With ``keep_promise``, a minimum that is further off than what a search with `quick_fit` saw
    gives way to that, and counts as not reached.
    """
    eps, floor = float(jnp.finfo(first.feet.dtype).eps), _floor(template, source)
    nodes, noise = template.nodes, (8 * eps) ** 2

    trial_steps = template.steps(source.samples.shape[1])

    def improve(source: Source, floor: Array, state: _State) -> _State:
        now, best, early, caution, climbs, exact, _, count = state
        opening, level = count < OPENING_STEPS, best.mean + floor
        tether = jnp.where(opening, 0, TETHER**2 * level)
        damping = slide_damping(now.error) * caution
        fit, foreseen, convex = step(template, source, now.fit, damping, tether, exact)
        new = measure(template, source, fit, tether, 1)
        fall = now.mean - foreseen / len(nodes)

        growth = jnp.exp(jnp.minimum(TETHER**2 * (new.slide - best.slide), 30))
        lower = (new.mean + floor) * growth < level + 4 * eps * jnp.sqrt(best.mean)
        gain = convex & lower
        climb = ~gain & convex & (new.error < 4) & (opening | (climbs < CLIMBS))
        arrived = exact & convex & (caution < 10) & (fall < eps**0.7 * level + noise)
        best = _choose(gain, new, best)
        tightened = jnp.maximum(caution * TIGHTEN, LEAST_TIGHTENED)
        changed = jnp.where(gain, caution * RELAX, jnp.where(climb, caution, tightened))
        following = _State(
            _choose(climb & (count != OPENING_STEPS - 1), new, best),
            best,
            _choose((count < trial_steps) & (new.error < early.error), new, early),
            jnp.where(opening, caution, changed),
            jnp.where(climb & ~opening, climbs + 1, 0),
            gain & ~opening & (exact | (fall < NEAR * level)),
            arrived,
            count + 1,
        )
        return _choose(pending(state), following, state)

    def pending(state: _State) -> Array:
        return (state.count < MAX_STEPS) & ~state.converged

    def some_steps(given: tuple[Source, Array], state: _State) -> _State:
        return lax.fori_loop(0, ROUND_STEPS, lambda _, state: improve(*given, state), state)

    point = measure(template, source, first, 0 * floor, 0)
    zero = jnp.zeros_like(floor, np.int32)
    done = (point.mean <= noise) | (len(first.unknowns) == 0)
    state = _State(point, point, point, jnp.ones_like(floor), zero, zero != 0, done, zero)
    if len(first.unknowns):
        state = while_pending(pending, some_steps, (source, floor), state, PARTS)
    if not keep_promise:
        return state.best.fit, state.converged
    allowed = PROMISE * state.early.error + 64 * eps
    # Overshooting a hairpin moves no foot far, but shows in the length.
    detour = _length(template, source, state.best.fit) - _length(template, source, state.early.fit)
    worse = (state.best.error > allowed) | (detour > 2 * allowed)
    return _choose(worse, state.early.fit, state.best.fit), state.converged & ~worse


def tangents(
    template: Template, fit: Fit, converged: Array, source: Source, d_source: Source
) -> Fit:
    """The tangent of the optimal ``fit``.

    The error's slope in the unknowns and in the feet stays zero as the source moves. The tether
    moves too, with the error: that is one more unknown, which is solved for last.
    """
    nodes, count = nodes_like(template, fit.feet), len(fit.unknowns)

    def slopes(source: Source, unknowns: Array) -> tuple[Array, Array, Array]:
        def at_feet(unknowns: Array) -> tuple[Array, Array]:
            return trace(powers(template, source, unknowns)[:, :, :, None], fit.feet)[:2]

        position, pull_back, velocity = jax.vjp(at_feet, unknowns, has_aux=True)
        offset = once(position - source.samples.swapaxes(0, 1))
        level = _mean(dot(offset, offset)) + _floor(template, source)
        return pull_back(offset)[0], dot(offset, velocity), level

    bounds, d_bounds = jax.jvp(
        lambda source: lower_bounds(template, source, count), (source,), (d_source,)
    )
    # The margin is for a bound that rounds differently here than it did in the search.
    held = fit.unknowns <= bounds * (1 + float(jnp.finfo(bounds.dtype).eps) ** 0.5)
    d_held = jnp.where(held, d_bounds, 0)
    (_, _, level), (d_slope, d_pull, d_level) = jax.jvp(
        slopes, (source, fit.unknowns), (d_source, d_held)
    )
    # Short of a minimum the Hessian may be near singular, so a damped one stands in for it.
    exact, tether = converged, TETHER**2 * level
    damping = jnp.where(exact, 0, slide_damping(jnp.sqrt(level)))
    system, coupling, give = linearise(template, source, fit, damping, tether, exact)
    inverse, coupling = invert(without(held, system)[:-1, :-1]), coupling[:, :-1].swapaxes(0, 1)

    def response(slope: Array, pull: Array) -> Fit:
        slope = slope - jnp.sum(coupling * pull[None], axis=1)
        unknowns = -dot(inverse, slope[:, None])
        return Fit(unknowns, -pull * give - dot(coupling, unknowns[:, None]))

    def level_change(change: Fit) -> Array:
        return -2 * tether * _mean((fit.feet - nodes) * change.feet)

    direct = response(d_slope, d_pull)
    to_tether = response(jnp.zeros_like(fit.unknowns), fit.feet - nodes)
    feedback = jnp.maximum(1 - TETHER**2 * level_change(to_tether), 0.01)
    d_tether = TETHER**2 * (d_level + level_change(direct)) / feedback
    total = Fit(*(a + d_tether[None] * b for a, b in zip(direct, to_tether, strict=True)))
    return total._replace(unknowns=total.unknowns + d_held)


def _floor(template: Template, source: Source) -> Array:
    """``(...)``: what is added to S. Its least part keeps a straight line's Hessian regular."""
    first = start(template, source)
    offset = trace(powers(template, source, first.unknowns)[:, :, :, None], first.feet)[0]
    offset = once(offset - source.samples.swapaxes(0, 1))
    error = _mean(dot(offset, offset))
    return (LEAST_TETHER**2 * error + float(jnp.finfo(error.dtype).eps)) / TETHER**2


def _length(template: Template, source: Source, fit: Fit) -> Array:
    u: Any = np.linspace(0, 1, 33, dtype=fit.feet.dtype).reshape(-1, *[1] * (fit.feet.ndim - 1))
    legs = jnp.diff(trace(powers(template, source, fit.unknowns)[:, :, :, None], u)[0], axis=1)
    return jnp.sum(jnp.sqrt(dot(legs, legs)), axis=0)


def _mean(values: Array) -> Array:
    """Over the nodes, as a product: XLA's sums along an axis are slower."""
    return contract(np.full(len(values), 1 / len(values)), values)


def _choose(chosen: Array, values: Any, otherwise: Any) -> Any:
    return jax.tree.map(partial(where_batch, chosen), values, otherwise)
