"""Pieces that may be rational: their weights, their derivatives, and polynomial stand-ins."""

from math import comb, perm

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import HIGHEST
from jaxbez.curves.bernstein import basis, basis_matrix, combine, elevation_matrix
from jaxbez.curves.inputs import MAX_DEGREE, as_floats, is_traced
from jaxbez.paths.inputs import broadcast_together

# A stand-in has this many degrees more than its rational piece, and about this many pieces for
# a path, but two to eight for each of the path's. That holds a quarter circle to 1e-12 of its
# radius; more would serve weights further apart than 100 to 1, and slow every distance.
EXTRA_DEGREES, STAND_IN_PIECES = 5, 32


def with_weights(points: Array, weights: ArrayLike | None, core: int) -> tuple[Array, Array | None]:
    """``points``, whose last ``core`` axes are not batch, and their checked ``weights``."""
    if weights is None:
        return points, None
    array = as_floats(weights, "weights").astype(points.dtype)
    wanted = points.shape[-core:-1]
    if array.shape[1 - core :] != wanted:
        raise ValueError(
            f"weights must have shape (..., {', '.join(map(str, wanted))}), one for each control "
            f"point, not {array.shape}"
        )
    if not is_traced(weights):
        values = np.asarray(weights)
        if not (good := (values > 0) & np.isfinite(values)).all():
            raise ValueError(f"weights must be finite and above 0, not {values[~good][0]}")
    points, array = broadcast_together(points=(points, core), weights=(array, core - 1))
    return points, array


def set_aside(path: Array, weights: Array | None) -> tuple[Array, Array | None, Array]:
    """The ``path`` and ``weights`` with each unusable one made a point, and which are usable.

    Otherwise its NaN would reach the gradient of whatever the batch shares.
    """
    usable = jnp.all(jnp.isfinite(path - path[..., :1, :1, :]), axis=(-3, -2, -1))
    if weights is not None:
        usable &= jnp.all((weights > 0) & jnp.isfinite(weights), axis=(-2, -1))
        weights = jnp.where(usable[..., None, None], weights, 1)
    return jnp.where(usable[..., None, None, None], path, 0), weights, usable


def rational_derivatives(
    pieces: Array, weights: Array | None, t: Array, order: int
) -> tuple[Array, list[Array], Array]:
    """The position and the derivatives 1 … ``order``, each ``(..., d)``, of pieces at ``t (...)``.

    Also ``(degree, ..., d)``: for each order from 1, a vector of about the piece's size that points
    as that derivative does if all before it are zero.
    """
    degree = pieces.shape[-2] - 1
    table = np.zeros((max(degree, order, 1) + 1, degree + 1, degree + 1), t.dtype)
    for j in range(degree + 1):
        table[j] = elevation_matrix(degree - j, degree) @ np.diff(np.eye(degree + 1), j, axis=0)
    differences = jnp.einsum("jik,...i->j...k", table, basis(degree, t), precision=HIGHEST)
    if weights is not None:
        differences *= weights[None]
        differences /= jnp.sum(differences[:1], axis=-1, keepdims=True)
    # From the nearer end, which makes the position exact there.
    anchor = jnp.where(t[..., None] < 0.5, pieces[..., 0, :], pieces[..., -1, :])
    top = jnp.sum(differences[..., None] * (pieces - anchor[..., None, :])[None], axis=-2)
    position, leading = anchor + top[0], top[1:]
    if weights is None:
        return position, [float(perm(degree, j + 1)) * leading[j] for j in range(order)], leading
    # Leibniz's rule for weight × (curve − position), solved for each derivative in turn.
    bottom = jnp.sum(differences[1:], axis=-1, keepdims=True)
    leading = leading - bottom * top[:1]
    found: list[Array] = []
    for j in range(1, order + 1):
        terms = (
            float(comb(j, i) * perm(degree, i)) * bottom[i - 1] * found[-i] for i in range(1, j)
        )
        found.append(float(perm(degree, j)) * leading[j - 1] - sum(terms))
    return position, found, leading


def as_polynomial(path: Array, weights: Array | None) -> Array:
    """A path of polynomial pieces that is all but the same as the rational one.

    Its shape is fixed and it has derivatives, as a traced function needs. `approximate` has its own
    stand-ins, which the host cuts until their error is proven.
    """
    if weights is None:
        return path
    *batch, pieces, count, dimension = path.shape
    parts = int(np.clip(STAND_IN_PIECES // pieces, 2, 8))
    degree = min(count - 1 + EXTRA_DEGREES, MAX_DEGREE)
    # Uneven weights crowd a piece's points at its ends, so the parts are shorter there.
    cuts, nodes = ((1 - np.cos(np.arange(size + 1) * np.pi / size)) / 2 for size in (parts, degree))
    t = (cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel()
    at_t, weights = basis_matrix(count - 1, t), weights[..., None]
    first = path[..., :1, :]
    points = combine(at_t, (path - first) * weights) / combine(at_t, weights)
    points = points.reshape(*batch, pieces, parts, degree + 1, dimension)
    # Interpolation magnifies rounding, so it is given only what the chord leaves.
    start, chord = points[..., :1, :], points[..., -1:, :] - points[..., :1, :]
    bulge = points - start - combine(nodes[:, None], chord)
    inverse = np.linalg.inv(basis_matrix(degree, nodes))
    local = start + combine(np.linspace(0, 1, degree + 1)[:, None], chord) + combine(inverse, bulge)
    return (first[..., None, :, :] + local).reshape(*batch, pieces * parts, degree + 1, dimension)
