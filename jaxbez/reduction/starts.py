"""Where the solver starts: the guard against a poorer local minimum. Batch axes come last."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.reduction.newton import bounded_step, differentiate
from jaxbez.reduction.objective import Objective

# The speeds scanned at each end; 0 stands for the lower bound.
SPEEDS = np.array([0, 0.07, 0.15, 0.25, 0.36, 0.5, 0.66, 0.83, 1, 1.2, 1.55, 2.5])
VALLEYS = 2


def hybrid_start(objective: Objective, lower: Array) -> Array:
    """u ``(2, ...)`` of the paper's hybrid solution: speed 1, but the best one at a G1 end."""
    u = jnp.maximum(jnp.zeros_like(objective.coefficients[:1]), lower)
    quadratic = np.array([objective.degree(side) == 2 for side in range(2)])
    if not quadratic.any():
        return u
    _, gradient, hessian = differentiate(objective, jnp.unstack(u))
    moves = np.append(quadratic, quadratic.all()).reshape(-1, *[1] * (u.ndim - 1))
    step, _ = bounded_step(
        jnp.where(moves[:2], gradient, 0), jnp.where(moves, hessian, 0), jnp.unstack(lower - u)
    )
    return u + jnp.stack(step)


def valley_starts(objective: Objective, lower: Array) -> Array:
    """u ``(2, VALLEYS, ...)`` at the lowest local minima of a scan over both speeds."""
    lanes = (1,) * (lower.ndim - 1)
    grids = [
        jnp.maximum(
            jnp.asarray(SPEEDS - 1 if objective.degree(side) else [0], lower.dtype).reshape(
                -1, *lanes
            ),
            lower[side][None],
        )
        for side in range(2)
    ]
    values = objective([grids[0][:, None], grids[1][None]])
    values = lax.optimization_barrier(values)
    rows, columns = values.shape[:2]
    padded = jnp.pad(values, [(1, 1), (1, 1)] + [(0, 0)] * len(lanes), constant_values=jnp.inf)
    lowest = jnp.minimum(jnp.minimum(padded[:-2], padded[2:]), padded[1:-1])
    lowest = jnp.minimum(jnp.minimum(lowest[:, :-2], lowest[:, 2:]), lowest[:, 1:-1])
    floors = jnp.where(values <= lowest, values, jnp.inf).reshape(rows * columns, *values.shape[2:])
    index = np.arange(rows * columns, dtype=np.int32).reshape(-1, *lanes)
    found = []
    for _ in range(VALLEYS):
        least = jnp.min(floors, axis=0, keepdims=True)
        place = jnp.min(jnp.where(floors == least, index, index.size - 1), axis=0)
        found.append(jnp.where(jnp.isinf(least[0]), found[0], place) if found else place)
        floors = jnp.where(floors == least, jnp.inf, floors)
    places = jnp.stack(found)
    return jnp.stack([grids[0].ravel()[places // columns], grids[1].ravel()[places % columns]])
