"""A path's parameter: the point that it stands for, and the one that stands for a point."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis
from jaxbez.paths.calls import call_on_rows
from jaxbez.paths.cells import is_real
from jaxbez.paths.inputs import as_path_and_numbers


def evaluate(path: ArrayLike, t: ArrayLike) -> Array:
    """The points ``(..., count, d)`` of a path at its parameters.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        t: ``(count,)`` for all paths, or ``(..., count)`` to give each its own, as `nearest` and
            `at_length` return them. One number gives ``(..., d)``. Piece i runs from i to i + 1;
            below 0 and above ``pieces``, the end pieces run on. Padding stands at the end of the
            piece before it, or at the start of the path.

    Examples:
        >>> print(jaxbez.paths.evaluate([[[0, 0], [4, 0]], [[4, 0], [4, 4]]], 1.5))
        [4. 2.]
    """
    path, t, single = as_path_and_numbers(path, t, "t")
    points = call_on_rows(_evaluate, path, (t,), 16, shared=(np.int32(path.shape[-3] - 1),))
    return points[..., 0, :] if single else points


def _evaluate(path: Array, t: Array, last: Array) -> Array:
    return map_curves(_points, (path, t), path.shape[:-3], (last,))


def _points(path: Array, t: Array, last: Array) -> Array:
    pieces, own = locate(path, t, last)
    return jnp.sum(basis(path.shape[1] - 1, own)[..., None] * pieces, axis=1)


def locate(path: Array, t: Array, last: Array) -> tuple[Array, Array]:
    """The piece of one path at each ``t``, and its own parameter. The ``last`` piece runs on."""
    index = jnp.clip(jnp.floor(t).astype(np.int32), 0, last)
    real, own = is_real(path), t - index.astype(t.dtype)
    latest = lax.cummax(jnp.where(real, np.arange(len(path), dtype=np.int32), -1))[index]
    # A join belongs to the piece that starts there. If that is padding, the piece before keeps it,
    # and with it the velocity.
    at_end = jnp.where((own == 0) & (latest == index - 1), own + 1, 1)
    own = jnp.where((latest == index) | jnp.isnan(t), own, jnp.where(latest < 0, 0, at_end))
    return path[jnp.where(latest < 0, lax.argmax(real, 0, np.int32), latest)], own


def path_parameter(path: Array, piece: Array, t: Array) -> Array:
    """``(..., count)``: the parameter at which `evaluate` gives each ``piece``'s point at ``t``.

    Where another contour starts at the next whole number, a piece ends at the float below that.
    """

    def for_one(path: Array, piece: Array, t: Array) -> Array:
        leaps = is_real(path)[1:] & jnp.any(path[1:, 0] != path[:-1, -1], axis=-1)
        whole, end = piece.astype(t.dtype) + t, (piece + 1).astype(t.dtype)
        below = end * (1 - float(jnp.finfo(t.dtype).eps) / 2)
        excess = jnp.where(jnp.pad(leaps, (0, 1))[piece], jnp.maximum(whole - below, 0), 0)
        return whole - lax.stop_gradient(excess)

    return map_curves(for_one, (lax.stop_gradient(path), piece, t), path.shape[:-3])
