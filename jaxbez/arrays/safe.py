"""Roots, lengths and quotients whose values and gradients stay finite at zero."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbez.arrays.batch_last import largest
from jaxbez.arrays.sums import total


def safe_sqrt(square: Array) -> Array:
    """The root, with slope 0 at 0. NaN stays NaN."""
    zero = square <= 0
    # The inner where keeps the root's infinite slope from meeting the outer one's zero: 0·∞.
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def safe_divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, or 0 where the denominator is 0."""
    zero = denominator == 0
    # The inner where keeps 0/0 out of the gradient.
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def magnitude(values: Array, axis: int | tuple[int, ...]) -> Array:
    """A constant to divide by before squaring, so that nothing overflows or underflows.

    It is the largest absolute value along ``axis``, whose axes are kept, or 1 if all are 0.
    """
    size = jnp.max(jnp.abs(lax.stop_gradient(values)), axis=axis, keepdims=True)
    return jnp.where(size < jnp.finfo(values.dtype).tiny, 1, size)


def length(vectors: Array) -> Array:
    """The Euclidean length of ``vectors (..., d)``, with gradient 0 at the zero vector."""
    parts = jnp.unstack(vectors, axis=-1)
    unit = largest(map(jnp.abs, lax.stop_gradient(parts)))
    unit = jnp.where(unit < jnp.finfo(unit.dtype).tiny, 1, unit)
    return unit * safe_sqrt(total((part * (1 / unit)) ** 2 for part in parts))


def nan_unless(valid: Array, values: Array) -> Array:
    """``values (*any, ...)`` where ``valid (...)`` is true, and NaN elsewhere.

    The NaN is 0 / 0, made only where it is wanted: a constant one would trip `jax.debug_nans`.
    """
    nothing = jnp.broadcast_to(0 / valid.astype(values.dtype), values.shape)
    return jnp.where(jnp.broadcast_to(valid, values.shape), values, nothing)
