"""The solvers of Phase A. The only module that imports jaxopt, so it is loaded on first use.

All work on an `Objective`'s u ``(2, starts, ...)``, under ``lower (2, 1, ...)``, and every loop
has a bound. None is ever differentiated: see `implicit`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbez.arrays.batch_last import stack
from jaxbez.arrays.safe import safe_divide
from jaxbez.reduction.newton import bounded_step
from jaxbez.reduction.objective import Objective

with warnings.catch_warnings():
    # jaxopt announces on import that it is no longer maintained, which our users cannot act on.
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt
    import jaxopt.base
    from jaxopt.projection import projection_box

# Steps before a solver gives up. A chunk takes as long as its slowest curve, so these bound the
# delay that one curve can cause; what is cut short is reported as not converged.
NEWTON_STEPS = 60
QUASI_NEWTON_STEPS = 100
GRADIENT_STEPS = 2000
# Halvings in each line search of the projected gradient, all of which are paid for at every step.
# With fewer, a step where the error is very steep could go uphill.
HALVINGS = 10
# What is kept of a Newton step that went uphill. Less wastes steps crawling; more, retrying.
SHRINK = 0.25
# The last Newton step is too small for the value to judge, so it is taken unseen if it changes
# the speeds by less than this share. A longer one is noise along a flat valley.
LAST_STEP = 0.01
# A start is dropped once this many times the fall that it foresees would still not make it the
# best. Fewer saves steps, but may drop the start that would have won.
HOPE = 16


class Found(NamedTuple):
    """Where each start ended."""

    u: Array  # (2, starts, ...)
    value: Array  # (starts, ...)
    noise: Array  # (starts, ...): the rounding error of the value
    fall: Array  # (starts, ...): how much further Newton's model says the value could fall

    def start(self, index: int) -> "Found":
        """The same for one start, without that axis."""
        return Found(self.u[:, index], self.value[index], self.noise[index], self.fall[index])


def minimise(solver: Any, objective: Objective, starts: Array, lower: Array) -> Found:
    """Descend from every start with the named solver or an optax optimiser."""
    if solver == "newton":
        u, state = ProjectedNewton().run(starts, objective, lower)
        u = jnp.where((_reach(state.step, u) < LAST_STEP)[None], u + state.step, u)
        return Found(_project(u, lower), state.value, state.noise, state.error)
    u = _run_stock(solver, objective, starts, lower)
    value, noise, _, fall = _look(objective, u, lower)
    return Found(u, value, noise, fall)


def _project(u: Array, lower: Array) -> Array:
    return projection_box(u, (lower, jnp.inf))


def _reach(step: Array, u: Array) -> Array:
    """The step's length, as a share of one plus the speed."""
    return jnp.maximum(jnp.abs(step[0]) / (2 + u[0]), jnp.abs(step[1]) / (2 + u[1]))


def _look(objective: Objective, u: Array, lower: Array) -> tuple[Array, Array, Array, Array]:
    """The value at ``u`` and its rounding error; Newton's step and the fall that it foresees."""
    near = objective.expand(u)
    return near.value, near.noise, *bounded_step(near.gradient, near.hessian, lower - u)


class NewtonState(NamedTuple):
    iter_num: Array
    value: Array
    noise: Array
    step: Array  # The next one to try.
    error: Array  # The fall that the last accepted point foresees.
    going: Array


@dataclass(eq=False)
class ProjectedNewton(jaxopt.base.IterativeSolver):
    """Projected Newton steps with backtracking, on all curves at once, one evaluation a step."""

    maxiter: int = NEWTON_STEPS
    jit: bool = False

    def init_state(self, init_params: Array, objective: Objective, lower: Array) -> NewtonState:
        unknown = jnp.full_like(init_params[0], jnp.inf)
        going = jnp.isfinite(init_params[0] + objective.coefficients[:1])
        step = jnp.zeros_like(init_params)
        return NewtonState(jnp.int32(0), unknown, unknown, step, unknown, going)

    def update(
        self, params: Array, state: NewtonState, objective: Objective, lower: Array
    ) -> jaxopt.OptStep:
        trial = _project(params + state.step, lower)
        value, noise, step, fall = _look(objective, trial, lower)
        step = step / jnp.maximum(_reach(step, trial), 1)[None]
        accept = state.going & (value <= state.value + jnp.minimum(noise, state.noise))
        retry = jnp.where(state.going[None], SHRINK * state.step, state.step)
        best = partial(jnp.min, axis=0, keepdims=True)
        promising = (fall > noise) & (state.value - value > noise)
        promising &= value - HOPE * fall <= best(state.value)
        return jaxopt.OptStep(
            jnp.where(accept[None], trial, params),
            NewtonState(
                iter_num=state.iter_num + 1,
                value=jnp.where(accept, value, state.value),
                noise=jnp.where(accept, noise, state.noise),
                step=jnp.where(accept[None], step, retry),
                error=jnp.where(accept, fall, state.error),
                going=jnp.where(accept, promising, state.going),
            ),
        )

    def run(self, init_params: Array, objective: Objective, lower: Array) -> jaxopt.OptStep:
        # jaxopt's own loop compiles the step twice, and has one stopping test for all curves.
        def unfinished(now: jaxopt.OptStep) -> Array:
            return jnp.any(now.state.going) & (now.state.iter_num < self.maxiter)

        def advance(now: jaxopt.OptStep) -> jaxopt.OptStep:
            return self.update(now.params, now.state, objective, lower)

        start = jaxopt.OptStep(init_params, self.init_state(init_params, objective, lower))
        return lax.while_loop(unfinished, advance, start)


class OptaxState(NamedTuple):
    internal: Any
    error: Array


@dataclass(eq=False)
class ProjectedOptax(jaxopt.base.IterativeSolver):
    """An optax optimiser whose every step is projected onto the bounds, for one curve."""

    fun: Callable[[Array], Array]
    optimiser: Any
    maxiter: int
    tol: float
    implicit_diff: bool = False
    unroll: bool = False
    jit: bool = True

    def init_state(self, init_params: Array, bounds: Any) -> OptaxState:
        return OptaxState(self.optimiser.init(init_params), jnp.full_like(init_params[0], jnp.inf))

    def update(self, params: Array, state: OptaxState, bounds: Any) -> jaxopt.OptStep:
        value, grad = jax.value_and_grad(self.fun)(params)
        # Pushing against a bound would only mislead the optimiser's memory.
        grad = jnp.where((params <= bounds[0]) & (grad > 0), 0, grad)
        step, internal = self.optimiser.update(
            grad, state.internal, params, value=value, grad=grad, value_fn=self.fun
        )
        error = jnp.linalg.norm(params - projection_box(params - grad, bounds))
        moved = projection_box(params + step.astype(params.dtype), bounds)
        return jaxopt.OptStep(
            jnp.where(error > self.tol, moved, params), OptaxState(internal, error)
        )


def _run_stock(solver: Any, objective: Objective, starts: Array, lower: Array) -> Array:
    """Run a one-curve solver on each curve, rescaled so that its value and curvatures are about 1.

    Unscaled, errors span many orders of magnitude, and no step size or tolerance suits them all.
    """
    near = objective.expand(starts)
    size, slopes, bends = jnp.abs(near.value) + near.noise, stack(near.gradient), near.hessian[:2]
    stiffness = jnp.maximum(jnp.abs(stack(bends)) / size[None], (slopes / size[None]) ** 2 / 2)
    units = safe_divide(1, jnp.sqrt(stiffness))
    room = jnp.minimum(safe_divide(lower - starts, units), 0)

    def one_curve(
        objective: Objective, start: Array, unit: Array, room: Array, size: Array
    ) -> Array:
        def scaled(v: Array) -> Array:
            return objective(start + unit * v) / size

        v = _solve_one(solver, scaled, room)
        return jnp.where(scaled(v) <= scaled(jnp.zeros_like(v)), v, 0)

    run = jax.vmap(one_curve, (None, 1, 1, 1, 0), 1)
    for _ in range(starts.ndim - 2):
        run = jax.vmap(run, -1, -1)
    # A NaN would keep the line searches going to their limits.
    arguments = jax.tree.map(jnp.nan_to_num, (objective, starts, units, room, size))
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        v = run(*arguments)  # jaxopt and optax count on NumPy's rules.
    return jnp.where((v <= room) & (units > 0), lower, _project(starts + units * v, lower))


def _solve_one(solver: Any, fun: Callable[[Array], Array], lower: Array) -> Array:
    """Minimise ``fun`` above ``lower (2,)``, starting from 0."""
    start, bounds = jnp.zeros_like(lower), (lower, jnp.full_like(lower, jnp.inf))
    # Values cannot tell points apart once the gradient nears the root of eps: stop short of that.
    tol = float(jnp.finfo(lower.dtype).eps) ** 0.4
    if solver == "projected_gradient":
        return _projected_gradient(fun, start, bounds, tol)
    if solver == "lbfgsb":
        stock = jaxopt.LBFGSB(
            fun, maxiter=QUASI_NEWTON_STEPS, tol=tol, implicit_diff=False, unroll=False
        )
    else:
        import optax

        stock = ProjectedOptax(fun, optax.with_extra_args_support(solver), GRADIENT_STEPS, tol)
    return stock.run(start, bounds).params


def _projected_gradient(
    fun: Callable[[Array], Array], start: Array, bounds: Any, tol: float
) -> Array:
    # Its line search must have a fixed length. As a while loop under vmap, its test is computed
    # twice, once to go on and once to update; where the two round differently it never ends.
    # That setting would also fix the length of jaxopt's outer loop, so the loop here is ours.
    stock = jaxopt.ProjectedGradient(
        fun, projection_box, maxls=HALVINGS, acceleration=False, unroll=True
    )

    def unfinished(now: jaxopt.OptStep) -> Array:
        return (now.state.error > tol) & (now.state.iter_num < GRADIENT_STEPS)

    first = jaxopt.OptStep(start, stock.init_state(start, bounds))
    return lax.while_loop(unfinished, lambda now: stock.update(*now, bounds), first).params
