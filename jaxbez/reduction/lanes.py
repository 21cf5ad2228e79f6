"""Small linear algebra for many curves at once. Batch axes ``...`` come last: a curve is a lane.

Every operation is elementwise across lanes, which vectorises on CPUs and lowers on any device.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.curves.bernstein import HIGHEST
from jaxbez.curves.vectors import safe_divide

# Sums up to this long are written out, which XLA fuses with their neighbours into one vector
# loop. Longer ones would cost more to compile than they save.
UNROLLED_SUM = 18


def once(values: Array) -> Array:
    """``values`` unchanged, but computed once however many results depend on them.

    XLA copies cheap arithmetic into every loop that uses it, which multiplies both compile time
    and run time along a chain. It never copies a division, so this divides by a 1 that it cannot
    see. Unlike a loop or a branch, that also holds in derivatives.
    """
    return values / lax.optimization_barrier(jnp.ones(values.shape, values.dtype))


def row_index(count: int, rank: int) -> np.ndarray:
    """0 … count − 1 along the first of ``rank`` axes."""
    return np.arange(count, dtype=np.int32).reshape(count, *[1] * (rank - 1))


def stack(rows: Sequence[Array]) -> Array:
    """``jnp.stack``, as selections: a fused concatenation is not vectorised on CPUs."""
    index = row_index(len(rows), rows[0].ndim + 1)
    stacked = rows[0][None]
    for i in range(1, len(rows)):
        stacked = jnp.where(index == i, rows[i][None], stacked)
    return stacked


def where_lanes(lanes: Array, values: Array, otherwise: Array | float) -> Array:
    """``values (*any, ...)`` in the ``lanes (...)`` that are true, and ``otherwise`` elsewhere."""
    return jnp.where(jnp.broadcast_to(lanes, values.shape), values, otherwise)


def flatten(rows: Array) -> Array:
    """``(a, b, ...)`` as ``(a·b, ...)``."""
    return rows.reshape(rows.shape[0] * rows.shape[1], *rows.shape[2:])


def apply(matrix: ArrayLike, rows: Array) -> Array:
    """One ``matrix (*any, b)`` times every lane's ``rows (b, ...)``."""
    return jnp.tensordot(jnp.asarray(matrix, rows.dtype), rows, 1, precision=HIGHEST)


def dot(u: Array, v: Array, axis: int = 0) -> Array:
    """The inner product of vectors of points, which take up two axes from ``axis`` on."""
    count, dimension = u.shape[axis : axis + 2]
    if not 0 < count * dimension <= UNROLLED_SUM:
        return jnp.sum(u * v, axis=(axis, axis + 1))
    places = [(slice(None),) * axis + place for place in np.ndindex(count, dimension)]
    products = [u[place] * v[place] for place in places]
    return once(sum(products[1:], products[0]))


def eliminate(vectors: Array, count: int) -> tuple[Array, list[Array]]:
    """Take the first ``count`` of ``vectors (size, J, d, ...)`` out of the rest by Gram–Schmidt.

    Returns what is left of the rest, and for each step the multiples taken from the vectors after
    it. A zero vector takes nothing.
    """
    multiples = []
    for _ in range(count):
        pivot = vectors[:1]
        overlaps = dot(pivot, vectors, axis=1)
        multiples.append(overlaps[1:] / jnp.where(overlaps[:1] > 0, overlaps[:1], 1))
        vectors = once(vectors[1:] - pivot * multiples[-1][:, None, None])
    return vectors, multiples


def least_squares(vectors: Array) -> list[Array]:
    """The multiples of all but the last of ``vectors (size, J, d, ...)`` that best cancel it.

    The multiple of a zero vector is 0.
    """
    weights: list[Array] = []
    for row in reversed(eliminate(vectors, len(vectors) - 1)[1]):
        weights.insert(0, 0 - sum((row[i] * w for i, w in enumerate(weights)), row[-1]))
    return weights


def invert(matrix: Array) -> Array:
    """The inverse of a positive semidefinite ``matrix (size, size, ...)``, by Gauss–Jordan.

    A variable whose pivot is lost in rounding gets a zero row and column.
    """
    size = len(matrix)
    index = row_index(size, matrix.ndim - 1)
    swept = matrix
    for i in range(size):
        pivot = swept[i, i]
        lost = jnp.abs(pivot) <= size * jnp.finfo(matrix.dtype).eps * jnp.abs(matrix[i, i])
        inverse = safe_divide(1, jnp.where(lost, 0, pivot))
        line = jnp.where(index == i, -1, swept[i])
        others = jnp.where((index == i)[:, None] | (index == i)[None], 0, swept)
        swept = once(others - line[:, None] * (line * inverse[None])[None])
    return -swept
