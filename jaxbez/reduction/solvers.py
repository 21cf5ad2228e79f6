"""The solvers of Phase A. This is the only module that imports jaxopt; load it on first use."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbez.reduction.newton import bounded_step, differentiate
from jaxbez.reduction.objective import Objective

with warnings.catch_warnings():
    # jaxopt announces on import that it is no longer maintained, which our users cannot act on.
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt
    import jaxopt.base

NEWTON_STEPS = 60
SHRINK = 0.25


class NewtonState(NamedTuple):
    iter_num: Array
    value: Array
    step: Array
    error: Array


@dataclass(eq=False)
class ProjectedNewton(jaxopt.base.IterativeSolver):
    maxiter: int = NEWTON_STEPS
    tol: float = 1.0
    jit: bool = False

    def init_state(self, init_params: Array, objective: Objective, lower: Array) -> NewtonState:
        unknown = jnp.full_like(init_params[0], jnp.inf)
        return NewtonState(jnp.int32(0), unknown, jnp.zeros_like(init_params), unknown)

    def update(self, params, state, objective, lower):
        trial = jaxopt.projection.projection_box(params + state.step, (lower, jnp.inf))
        u = jnp.unstack(trial)
        value, gradient, hessian, noise = lax.optimization_barrier(
            (*differentiate(objective, u), objective.with_noise(u)[1])
        )
        step, fall = bounded_step(gradient, hessian, jnp.unstack(lower - trial))
        reach = jnp.maximum(*(jnp.abs(s) / (2 + x) for s, x in zip(step, u)))
        step = jnp.stack(step) / jnp.maximum(reach, 1)[None]
        going = state.error > self.tol
        accept = going & (value <= state.value + noise)
        return jaxopt.OptStep(
            jnp.where(accept[None], trial, params),
            NewtonState(
                state.iter_num + 1,
                jnp.where(accept, value, state.value),
                jnp.where(accept[None], step, jnp.where(going, SHRINK, 1)[None] * state.step),
                jnp.where(accept, jnp.minimum(fall, state.value - value) / noise, state.error),
            ),
        )

    def run(self, init_params, objective, lower):
        def unfinished(current):
            return jnp.any(current.state.error > self.tol) & (current.state.iter_num < self.maxiter)

        start = jaxopt.OptStep(init_params, self.init_state(init_params, objective, lower))
        return lax.while_loop(unfinished, lambda now: self.update(*now, objective, lower), start)


def minimise(solver, objective, starts, lower):
    params, state = ProjectedNewton().run(starts, objective, lower)
    return jnp.maximum(params + state.step, lower), state.value
