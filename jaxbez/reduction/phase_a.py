"""Phase A: choosing the continuity parameters for one chunk. Batch axes come last."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbez.reduction.lanes import dot, least_squares
from jaxbez.reduction.objective import build_objective
from jaxbez.reduction.problem import (
    Parameters,
    Problem,
    free_places,
    identity_parameters,
    residual,
    with_values,
)
from jaxbez.reduction.starts import hybrid_start, valley_starts


def choose_parameters(problem: Problem, min_speed: Array, solver: Any) -> tuple[Parameters, Array]:
    """The best parameters with speeds of at least ``min_speed (2,)``, and which lanes converged."""
    ends = problem.ends
    converged = jnp.ones_like(problem.degenerate)
    parameters = identity_parameters(problem)
    sides = [side for side, end in enumerate(ends) if end.free_speed]
    if sides:
        lanes = (1,) * problem.scale.ndim
        bounds = [
            min_speed[side] if side in sides else jnp.zeros_like(min_speed[side])
            for side in range(2)
        ]
        lower = jnp.stack(bounds).reshape(2, *lanes) - 1
        objective = build_objective(problem)
        u = hybrid_start(objective, lower)
        if any(ends[side].order > 1 for side in sides):
            from jaxbez.reduction.solvers import minimise

            starts = jnp.concatenate([u[:, None], valley_starts(objective, lower)], axis=1)
            found, values = minimise(solver, objective, starts, lower[:, None])
            u, value = found[:, 0], values[0]
            for i in range(1, len(values)):
                better = values[i] < value
                u, value = jnp.where(better[None], found[:, i], u), jnp.minimum(value, values[i])
        on_bound = u <= lower + jnp.finfo(u.dtype).eps
        speeds = [jnp.where(on_bound[side], min_speed[side], 1 + u[side]) for side in sides]
        parameters = with_values(parameters, [(side, 0) for side in sides], speeds)
    return _settle_linear(problem, parameters)[0], converged


def _settle_linear(problem: Problem, parameters: Parameters) -> tuple[Parameters, Array]:
    """The best λ₂, λ₃, μ₂, μ₃ for the given speeds, and the squared residual that is left."""
    places = [place for place in free_places(problem.ends) if place[1] > 0]
    zero = jnp.zeros_like(problem.scale)

    def moved(values: Array) -> Array:
        return residual(problem, with_values(parameters, places, (zero + v for v in values)))

    if not places:
        left = residual(problem, parameters) if problem.derivatives else zero[None]
        return parameters, dot(left, left)
    origin = jnp.zeros(len(places), zero.dtype)
    values, left = least_squares(jnp.unstack(jax.jacfwd(moved)(origin), axis=-1), moved(origin))
    return with_values(parameters, places, values), dot(left, left)
