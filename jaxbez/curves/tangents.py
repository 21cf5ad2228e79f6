"""The direction in which a curve leaves its start, even when its first legs have no length."""

import jax.numpy as jnp
from jax import Array

# A leg this many roundings long, relative to the longest, has no direction worth keeping.
# Larger would discard real short legs; smaller would let noise choose the tangent.
NEGLIGIBLE_LEG = 4


def first_leg(legs: Array) -> tuple[Array, Array]:
    """The first of ``legs (count, d, ...)`` that has a length, and how many come before it.

    Shapes ``(d, ...)`` and ``(...)``. A point-like curve gives a zero leg and ``count``.
    """
    sizes = jnp.max(jnp.abs(legs), axis=1)
    real = sizes > NEGLIGIBLE_LEG * jnp.finfo(legs.dtype).eps * jnp.max(sizes, axis=0)
    leg, skipped = jnp.zeros_like(legs[0]), jnp.full(real.shape[1:], len(legs), jnp.int32)
    for i in reversed(range(len(legs))):
        leg, skipped = jnp.where(real[i][None], legs[i], leg), jnp.where(real[i], i, skipped)
    return leg, skipped


def end_tangents(points: Array) -> tuple[Array, Array]:
    """From each end of ``points (..., degree + 1, d)`` toward its next distinct control point.

    Two arrays ``(..., d)``, both pointing into the curve; zero for a point-like curve.
    """
    legs = jnp.moveaxis(jnp.diff(points, axis=-2), (-2, -1), (0, 1))
    start, end = first_leg(legs)[0], first_leg(-legs[::-1])[0]
    return jnp.moveaxis(start, 0, -1), jnp.moveaxis(end, 0, -1)
