"""Which way a path runs at a parameter, and how sharply it turns there."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.safe import length, safe_divide
from jaxbez.batching.program import map_curves
from jaxbez.curves import basics
from jaxbez.curves.tangents import first_leg
from jaxbez.paths.calls import call_on_rows
from jaxbez.paths.evaluation import locate
from jaxbez.paths.inputs import as_path_and_numbers


def tangent(path: ArrayLike, t: ArrayLike) -> Array:
    """The unit tangents ``(..., count, d)`` of a path at its parameters.

    Where the speed is zero, as at an empty handle or a cusp, it is the direction in which the path
    leaves, or at the end of a contour that in which it arrives. A path with no length gives zeros.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        t: As for `evaluate`. At a join, the piece that starts there counts.

    Examples:
        >>> print(jaxbez.paths.tangent([[[0, 0], [0, 0], [0, 4], [8, 4]]], [0, 1]).tolist())
        [[0.0, 1.0], [1.0, 0.0]]
    """
    path, t, single = as_path_and_numbers(path, t, "t")
    found = _at_parameters(_tangent, path, t)
    return found[..., 0, :] if single else found


def curvature(path: ArrayLike, t: ArrayLike, *, signed: bool = False) -> Array:
    """The curvatures ``(..., count)`` of a path at its parameters.

    Where the speed is zero the curvature has no value, and 0 is returned.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        t: As for `evaluate`. At a join, the piece that starts there counts.
        signed: Make a left turn positive and a right turn negative. For plane paths only.

    Examples:
        >>> print(f"{jaxbez.paths.curvature([[[0, 0], [1, 2], [2, 0]]], 0.5, signed=True):.3f}")
        -2.000
    """
    path, t, single = as_path_and_numbers(path, t, "t")
    found = _at_parameters(_signed_curvature if signed else _curvature, path, t)
    return found[..., 0] if single else found


def _tangent(curves: Array, t: Array) -> Array:
    """``(count, d)``: `tangent` of each of ``curves (count, degree + 1, d)`` at its own ``t``."""
    # The derivative's control points from t onward begin with the velocity. If that is zero, the
    # first that is not has the direction of the first derivative that is not.
    before, after = basics.split(basics.derivative(curves), t)
    legs = jnp.where(t[:, None, None] >= 1, before[:, ::-1], after)
    leg = first_leg(legs.transpose(1, 2, 0))[0].T + 0 * legs[:, 0]  # The 0 passes a NaN on.
    return safe_divide(leg, length(leg)[:, None])


_curvature = jax.vmap(basics.curvature)
_signed_curvature = jax.vmap(functools.partial(basics.curvature, signed=True))


def _at_parameters(measure: Callable[[Array, Array], Array], path: Array, t: Array) -> Array:
    last = np.int32(path.shape[-3] - 1)
    return call_on_rows(_over_batch(measure), path, (t,), 16, shared=(last,))


@functools.cache
def _over_batch(measure: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    def for_one(path: Array, t: Array, last: Array) -> Array:
        return measure(*locate(path, t, last))

    return lambda path, t, last: map_curves(for_one, (path, t), path.shape[:-3], (last,))
