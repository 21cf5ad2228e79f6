"""Arithmetic on small vectors and matrices, for a batch whose axes ``...`` come last.

Every operation is elementwise across the batch, which vectorises on CPUs and lowers on any device.
Short sums are written out term by term, so that they fuse with their neighbours into one vector
loop; XLA's reductions do not.
"""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.sums import total

# Without it, GPUs and TPUs multiply float32 matrices with about three digits.
HIGHEST = lax.Precision.HIGHEST

# The longest sum that `inner` writes out. A longer one costs more to compile than fusion saves.
UNROLLED_INNER = 18


def once(values: Array) -> Array:
    """``values`` unchanged, but computed once however many results depend on them.

    XLA copies cheap arithmetic into every loop that uses it, which multiplies both compile time
    and run time along a chain. A barrier stops that, in derivatives too. Before JAX 0.12 barriers
    are dropped too early on a CPU, but divisions are never copied: there we divide by a hidden 1.
    """
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(values)
    return values / lax.optimization_barrier(jnp.ones(values.shape, values.dtype))


def leading_index(count: int, rank: int) -> np.ndarray:
    """0 … count − 1 along the first of ``rank`` axes."""
    return np.arange(count, dtype=np.int32).reshape(count, *[1] * (rank - 1))


def where_batch(chosen: Array, values: Array, otherwise: Array | float) -> Array:
    """``values (*any, ...)`` where ``chosen (...)`` is true, and ``otherwise`` elsewhere."""
    return jnp.where(jnp.broadcast_to(chosen, values.shape), values, otherwise)


def flatten(values: Array) -> Array:
    """``(a, b, ...)`` as ``(a·b, ...)``."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def largest(values: Iterable[Array]) -> Array:
    """The elementwise maximum, written out."""
    return functools.reduce(jnp.maximum, values)


def smallest(values: Iterable[Array]) -> Array:
    """The elementwise minimum, written out."""
    return functools.reduce(jnp.minimum, values)


def inner(u: Array, v: Array, axis: int = 0) -> Array:
    """The Frobenius inner product of matrices, which take up two axes from ``axis`` on."""
    count, dimension = u.shape[axis : axis + 2]
    if not 0 < count * dimension <= UNROLLED_INNER:
        return jnp.sum(u * v, axis=(axis, axis + 1))
    places = [(slice(None),) * axis + place for place in np.ndindex(count, dimension)]
    return once(total(u[place] * v[place] for place in places))


def contract(table: ArrayLike, values: Array) -> Array:
    """One ``table (*any, b)``, shared by the whole batch, times ``values (b, ...)``."""
    return jnp.tensordot(jnp.asarray(table, values.dtype), values, 1, precision=HIGHEST)
