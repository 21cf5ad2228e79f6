"""The Bernstein basis, and the constant matrices that act on control points."""

from math import comb
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import HIGHEST, once


def basis_terms(degree: int, t: Any) -> list[Any]:
    """Each Bernstein polynomial at ``t``, a NumPy or JAX array."""
    # Static exponents keep the derivatives finite at 0 and 1, where a general power has 0·∞.
    return [float(comb(degree, i)) * t**i * (1 - t) ** (degree - i) for i in range(degree + 1)]


def basis(degree: int, t: Array) -> Array:
    """The Bernstein polynomials at ``t (...)``, as ``(..., degree + 1)``."""
    index = np.arange(degree + 1).reshape((1,) * t.ndim + (-1,))
    binomials = np.array([comb(degree, i) for i in range(degree + 1)], float).astype(t.dtype)
    product = jnp.broadcast_to(binomials, (*t.shape, degree + 1))
    # Powers by squaring, along an axis: a stack of terms would compile each of them apart.
    for factor, exponents in ((t[..., None], index), (1 - t[..., None], degree - index)):
        for bit in range(degree.bit_length()):
            product *= jnp.where(exponents >> bit & 1 == 1, factor ** (1 << bit), 1)
    return once(product)


def basis_matrix(degree: int, t: np.ndarray) -> np.ndarray:
    """``(len(t), degree + 1)``: values at known ``t`` from control points."""
    return np.stack(basis_terms(degree, t), axis=-1)


def elevation_matrix(degree: int, target: int) -> np.ndarray:
    """``(target + 1, degree + 1)``: control points to those of the same curve at ``target``."""
    matrix = np.zeros((target + 1, degree + 1))
    for i in range(degree + 1):
        for j in range(target - degree + 1):
            matrix[i + j, i] = comb(degree, i) * comb(target - degree, j) / comb(target, i + j)
    return matrix


def combine(matrix: ArrayLike, points: Array) -> Array:
    """``matrix (rows, count)`` times ``points (..., count, d)``, as ``(..., rows, d)``."""
    matrix = jnp.asarray(matrix, points.dtype)
    return jnp.einsum("ij,...jd->...id", matrix, points, precision=HIGHEST)
