"""Newton's step in the two end speeds, under their lower bounds. Batch axes come last."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxbez.arrays.batch_last import once, stack
from jaxbez.arrays.safe import safe_divide


def bounded_step(
    gradient: Sequence[Array], hessian: Sequence[Array], room: Array
) -> tuple[Array, Array]:
    """The step ≥ ``room (2, ...)`` that minimises the quadratic model, and about its fall.

    Exact if the Hessian is positive definite. Otherwise its curvatures are mirrored to make it
    so, and the step still descends. A speed on which nothing depends does not move.
    """
    g, h = gradient[0], gradient[1]
    over_a, over_c = (once(safe_divide(1, jnp.abs(each))) for each in hessian[:2])
    # A speed pressed against its bound drops out, and so must its share of any indefiniteness.
    pressed = ((room[0] >= 0) & (g > 0)) | ((room[1] >= 0) & (h > 0))
    coupling = hessian[2] * over_a * hessian[2] * over_c
    coupled = (hessian[0] > 0) & (hessian[1] > 0) & ~(pressed & (coupling >= 1))
    b = jnp.where(coupled, hessian[2], 0) / jnp.maximum(coupling, 1)
    slack = jnp.maximum(1 - b * over_a * b * over_c, jnp.finfo(g.dtype).eps)
    # In two variables the active set needs no search: clip one, then settle each in turn.
    y = jnp.maximum(room[1], (b * over_a * g - h) * over_c / slack)
    x = jnp.maximum(room[0], -(g + b * y) * over_a)
    y = jnp.maximum(room[1], -(h + b * x) * over_c)
    step = once(stack([x, y]))
    return step, -(g * step[0] + h * step[1]) / 2
