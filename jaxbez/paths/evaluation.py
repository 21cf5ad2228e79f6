"""The points of a path at given parameters."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis
from jaxbez.paths.inputs import as_path_and_numbers


def evaluate(path: ArrayLike, t: ArrayLike) -> Array:
    """The points ``(..., count, d)`` of a path at its parameters.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        t: ``(count,)`` for all paths, or ``(..., count)`` to give each its own, as `nearest` and
            `at_length` return them. One number gives ``(..., d)``. Piece i runs from i to i + 1;
            below 0 and above ``pieces``, the end pieces run on.

    Examples:
        >>> print(jaxbez.paths.evaluate([[[0, 0], [4, 0]], [[4, 0], [4, 4]]], 1.5))
        [4. 2.]
    """
    path, t, single = as_path_and_numbers(path, t, "t")
    points = _evaluate(path, t)
    return points[..., 0, :] if single else points


@jax.jit
def _evaluate(path: Array, t: Array) -> Array:
    return map_curves(_points, (path, t), path.shape[:-3])


def _points(path: Array, t: Array) -> Array:
    index = jnp.clip(jnp.floor(t), 0, path.shape[-3] - 1).astype("int32")
    # A join belongs to the piece that starts there, unless that is padding.
    padding = jnp.take_along_axis(jnp.all(path == path[..., :1, :], axis=(-2, -1)), index, -1)
    index = jnp.where(padding & (index > 0) & (t == index.astype(t.dtype)), index - 1, index)
    pieces = jnp.take_along_axis(path, index[..., None, None], axis=-3)
    weights = basis(path.shape[-2] - 1, t - index.astype(t.dtype))
    return jnp.sum(weights[..., None] * pieces, axis=-2)
