"""Newton's step in the two end speeds, under their lower bounds. Batch axes come last."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.curves.vectors import safe_divide
from jaxbez.reduction.objective import Objective

Pair = Sequence[Array]

# The directions whose mixed derivatives are the Hessian's entries uu, vv and uv.
_FIRST = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]])
_SECOND = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 1.0]])


def differentiate(objective: Objective, u: Pair) -> tuple[Array, Array, Array]:
    """The value ``(...)``, gradient ``(2, ...)`` and Hessian ``(3, ...)``, by forward autodiff."""

    def along(direction: Array) -> list[Array]:
        return [jnp.zeros_like(x) + direction[i] for i, x in enumerate(u)]

    def mixed(first: Array, second: Array) -> tuple[Array, Array, Array]:
        def sloped(at: Pair) -> tuple[Array, Array]:
            value, slope = jax.jvp(objective, (at,), (along(first),))
            return slope, value

        slope, bend, value = jax.jvp(sloped, (list(u),), (along(second),), has_aux=True)
        return value, slope, bend

    directions = (jnp.asarray(rows, u[0].dtype) for rows in (_FIRST, _SECOND))
    value, slopes, hessian = jax.vmap(mixed, out_axes=(None, 0, 0))(*directions)
    return value, slopes[:2], hessian


def bounded_step(gradient: Array, hessian: Array, room: Pair) -> tuple[list[Array], Array]:
    """The step ≥ ``room`` (which is ≤ 0) that minimises the quadratic model, and the model's fall.

    Exact if the Hessian is positive definite. Otherwise its curvatures are mirrored to make it
    so, and the step still descends. A speed on which nothing depends does not move.
    """
    g, h = gradient[0], gradient[1]
    a, c = jnp.abs(hessian[0]), jnp.abs(hessian[1])
    over_a, over_c = safe_divide(1, a), safe_divide(1, c)
    # A speed pressed against its bound drops out, and so must its share of any indefiniteness.
    pressed = ((room[0] >= 0) & (g > 0)) | ((room[1] >= 0) & (h > 0))
    convex = (hessian[0] > 0) & (hessian[1] > 0)
    coupling = hessian[2] * over_a * hessian[2] * over_c
    b = jnp.where(convex, hessian[2] / jnp.maximum(coupling, 1), 0)
    b = jnp.where(pressed & (coupling >= 1), 0, b)
    slack = jnp.maximum(1 - b * over_a * b * over_c, jnp.finfo(g.dtype).eps)
    # In two variables the active set needs no search: clip one, then settle each in turn.
    y = jnp.maximum(room[1], (b * g * over_a - h) * over_c / slack)
    x = jnp.maximum(room[0], -(g + b * y) * over_a)
    y = jnp.maximum(room[1], -(h + b * x) * over_c)
    return [x, y], -(g * x + h * y) / 2
