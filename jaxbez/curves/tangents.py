"""The direction in which a curve leaves its start, even when its first legs have no length."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A leg this many roundings long, relative to the longest, has no direction worth keeping.
# Larger would discard real short legs; smaller would let noise choose the tangent.
NEGLIGIBLE_LEG = 4


def first_leg(legs: Array, backwards: bool = False) -> tuple[Array, Array]:
    """The first of ``legs (count, d, ...)`` that has a length, and how many come before it.

    Shapes ``(d, ...)`` and ``(...)``. A point-like curve gives a zero leg and ``count``. With
    ``backwards`` the search starts from the last leg; the leg found keeps its direction.
    """
    sizes = jnp.max(jnp.abs(lax.stop_gradient(legs)), axis=1)
    floor = NEGLIGIBLE_LEG * jnp.finfo(legs.dtype).eps * jnp.max(sizes, axis=0, keepdims=True)
    order = np.arange(len(legs), dtype=np.int32)[:: -1 if backwards else 1]
    order = order.reshape(-1, *[1] * (sizes.ndim - 1))
    skipped = jnp.min(jnp.where(sizes > floor, order, len(legs)), axis=0)
    return jnp.sum(jnp.where((order == skipped[None])[:, None], legs, 0), axis=0), skipped
