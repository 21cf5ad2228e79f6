"""Small linear systems for many curves at once, batch last, with no call to LAPACK."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import inner, leading_index, once
from jaxbez.arrays.safe import safe_divide

# The most pivots that `sweep` writes out. A loop is slower for few, but compiles only one.
UNROLLED_PIVOTS = 4


def eliminate(vectors: Array, count: int) -> tuple[Array, list[Array]]:
    """Take the first ``count`` of ``vectors (size, J, d, ...)`` out of the rest by Gram–Schmidt.

    Returns what is left of the rest, and for each step the multiples taken from the vectors after
    it. A zero vector takes nothing.
    """
    multiples = []
    for _ in range(count):
        pivot = vectors[:1]
        overlaps = inner(pivot, vectors, axis=1)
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
    """The inverse of a positive semidefinite ``matrix (size, size, ...)``.

    A variable whose pivot is lost in rounding gets a zero row and column. The quadratic fit has a
    copy that runs without JAX.
    """
    return -sweep(matrix, len(matrix))[0]


def sweep(matrix: Array, count: int) -> tuple[Array, Array]:
    """Gauss–Jordan on the first ``count`` pivots of a symmetric ``matrix (size, size, ...)``.

    It turns [[A, b], [bᵀ, c]] into [[−A⁻¹, A⁻¹b], [bᵀA⁻¹, c − bᵀA⁻¹b]]. A variable whose pivot is
    lost in rounding gets a zero row and column. Also returns whether A is positive semidefinite.
    """
    index = leading_index(len(matrix), matrix.ndim - 1)
    rounding = count * float(jnp.finfo(matrix.dtype).eps)

    def pivot_on(i: int | Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, positive = state
        pivot, here = swept[i, i], index == i
        lost = jnp.abs(pivot) <= rounding * jnp.abs(matrix[i, i])
        inverse = safe_divide(1, jnp.where(lost, 0, pivot))
        line = jnp.where(here, -1, swept[i])
        others = jnp.where(here[:, None] | here[None], 0, swept)
        return others - line[:, None] * (line * inverse[None])[None], positive & (inverse >= 0)

    state = matrix, jnp.ones_like(matrix[0, 0], bool)
    if count > UNROLLED_PIVOTS:
        return lax.fori_loop(np.int32(0), np.int32(count), pivot_on, state)
    for i in range(count):
        swept, positive = pivot_on(i, state)
        state = once(swept), positive
    return state
