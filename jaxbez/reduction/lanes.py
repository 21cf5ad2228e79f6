"""Small linear algebra for many curves at once. Batch axes ``...`` come last: a curve is a lane.

Every operation is elementwise across lanes, which vectorises on CPUs and lowers on any device.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.curves.bernstein import HIGHEST
from jaxbez.curves.vectors import safe_divide

# Sums up to this long are written out, which XLA fuses with their neighbours into one vector
# loop. Longer ones would cost more to compile than they save.
UNROLLED_SUM = 24


def apply(matrix: ArrayLike, rows: Array) -> Array:
    """One ``matrix (a, b)`` times every lane's ``rows (b, ...)``."""
    return jnp.tensordot(jnp.asarray(matrix, rows.dtype), rows, 1, precision=HIGHEST)


def dot(u: Array, v: Array) -> Array:
    """The sum of ``u · v`` over the first axis."""
    if not 0 < len(u) <= UNROLLED_SUM:
        return jnp.sum(u * v, axis=0)
    products = jnp.unstack(u * v)
    return sum(products[1:], products[0])


def eliminate(columns: Array, count: int) -> tuple[Array, list[Array]]:
    """Take the first ``count`` of ``columns (rows, size, ...)`` out of the others by Gram–Schmidt.

    Returns what is left of the others, and for each step the multiples taken from the columns
    after it. A zero column takes nothing.
    """
    multiples = []
    for _ in range(count):
        pivot = columns[:, :1]
        overlaps = dot(pivot, columns)
        multiples.append(overlaps[1:] * safe_divide(1, overlaps[:1]))
        columns = columns[:, 1:] - pivot * multiples[-1][None]
    return columns, multiples


def least_squares(columns: Sequence[Array], offset: Array) -> tuple[list[Array], Array]:
    """The weights that minimise |offset + Σ weight·column|, and that least vector.

    All vectors are ``(rows, ...)``. The weight of a zero column is 0.
    """
    left, multiples = eliminate(jnp.stack([*columns, offset], axis=1), len(columns))
    weights: list[Array] = []
    for row in reversed(multiples):
        weights.insert(0, -sum((row[i] * w for i, w in enumerate(weights)), row[-1]))
    return weights, left[:, 0]


def invert(matrix: Array) -> Array:
    """The inverse of a positive semidefinite ``matrix (size, size, ...)``, by Gauss–Jordan.

    A variable whose pivot is lost in rounding gets a zero row and column.
    """
    size = len(matrix)
    index = np.arange(size).reshape(-1, *[1] * (matrix.ndim - 2))
    swept = matrix
    for i in range(size):
        pivot = swept[i, i]
        lost = jnp.abs(pivot) <= size * jnp.finfo(matrix.dtype).eps * jnp.abs(matrix[i, i])
        inverse = safe_divide(1, jnp.where(lost, 0, pivot))
        line = jnp.where(index == i, -1, swept[i])
        others = jnp.where((index == i)[:, None] | (index == i)[None], 0, swept)
        swept = others - line[:, None] * (line * inverse[None])[None]
    return -swept
