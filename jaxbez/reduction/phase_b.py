"""Phase B of Algorithm 5.1, by Theorem 4.2: all control points, once the ends are settled.

The theorem gives the inner points as φ·(p − the boundary points' share of p). That is linear in the
input and in what is given at the ends, so `tables` multiplies Steps VI to VIII out beforehand.
`reduce_between` is Problem 4.1, and `reduce_with` is Phase B for the caller's own λ and μ.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import contract, leading_index, where_batch
from jaxbez.arrays.safe import nan_unless
from jaxbez.curves.basics import elevate
from jaxbez.curves.inputs import (
    as_count,
    as_curves,
    as_floats,
    as_weight,
    check_degree_limit,
    common_batch,
)
from jaxbez.reduction import boundary
from jaxbez.reduction.boundary import END, START
from jaxbez.reduction.continuity import check_room
from jaxbez.reduction.tables import PointMaps, boundary_maps


def control_points(
    maps: PointMaps, anchors: tuple[Array, Array], legs: Array, given: Array | None, l: int
) -> Array:
    """``(m + 1, d, ...)`` from p₀ and pₙ, ``legs (n, d, ...)`` and D, as in `PointMaps`."""
    offsets = contract(maps.offsets, legs)
    if given is not None:
        offsets += contract(maps.response, given)
    first = leading_index(len(offsets), offsets.ndim) < len(offsets) - 1 - l
    return jnp.where(first, *anchors) + offsets


def reduce_between(
    points: ArrayLike,
    degree: int,
    head: ArrayLike | None,
    tail: ArrayLike | None,
    *,
    alpha: ArrayLike = 0.0,
    beta: ArrayLike = 0.0,
) -> Array:
    """The best curve ``(..., degree + 1, d)`` with prescribed boundary control points.

    This is the paper's Theorem 4.2.

    Args:
        points: ``(..., n + 1, d)``: the control points.
        degree: Of the result.
        head: ``(..., k + 1, d)``: the result's first control points; ``None`` for none.
        tail: ``(..., l + 1, d)``: its last ones, in the curve's order; ``None`` for none.
        alpha: α of the error's weight (1 − t)^α t^β; above −1.
        beta: β of that weight; above −1.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
        >>> print(jaxbez.reduce_between(wave, 5, [[0, 0], [0, 2]], [[10, 2]])[1])
        [0. 2.]
    """
    points, degree = as_curves(points), as_count(degree, "degree")
    head, tail = _as_boundary(head, "head", points), _as_boundary(tail, "tail", points)
    n, k, l = points.shape[-2] - 1, head.shape[-2] - 1, tail.shape[-2] - 1
    check_degree_limit(n, degree)
    check_room(degree, k, l)
    batch = common_batch(points=points.shape[:-2], head=head.shape[:-2], tail=tail.shape[:-2])
    parts = (jnp.broadcast_to(part, batch + part.shape[-2:]) for part in (points, head, tail))
    return _between(*parts, boundary_maps(points.dtype, *as_weight(alpha, beta), n, degree, k, l))


def _as_boundary(given: Any, name: str, points: Array) -> Array:
    dimension = points.shape[-1]
    found = as_floats([] if given is None else given, name).astype(points.dtype)
    if found.shape == (0,):
        return found.reshape(0, dimension)
    if found.ndim < 2 or found.shape[-1] != dimension:
        raise ValueError(
            f"{name} must be None or have shape (..., count, {dimension}), not {found.shape}"
        )
    return found


@jax.jit
def _between(points: Array, head: Array, tail: Array, maps: PointMaps) -> Array:
    points, head, tail = (jnp.moveaxis(part, (-2, -1), (0, 1)) for part in (points, head, tail))
    anchors = points[:1], points[-1:]
    given = [jnp.diff(points, axis=0), jnp.concatenate([head - anchors[0], tail - anchors[1]])]
    # A bad curve is set aside, or its NaN would reach the gradient of α and β, which all share.
    finite = jnp.all(jnp.isfinite(jnp.concatenate([anchors[0], *given])), axis=(0, 1))
    legs, ends = (where_batch(finite, part, 0) for part in given)
    found = control_points(maps, anchors, legs, ends, len(tail) - 1)
    inner = nan_unless(finite, found[len(head) : len(found) - len(tail)])
    return jnp.moveaxis(jnp.concatenate([head, inner, tail]), (0, 1), (-2, -1))


def reduce_with(
    points: ArrayLike,
    degree: int,
    lambdas: ArrayLike | None,
    mus: ArrayLike | None,
    *,
    alpha: ArrayLike = 0.0,
    beta: ArrayLike = 0.0,
) -> Array:
    """The best curve ``(..., degree + 1, d)`` for given continuity parameters, in O(mn).

    An end whose first legs have no length is treated as `reduce` treats it under G1 to G3: λ₁ runs
    along the true tangent.

    Args:
        points: ``(..., n + 1, d)``: the control points.
        degree: Of the result.
        lambdas: ``(..., k)``: up to three parameters at the start. ``None`` leaves it free, ``[]``
            is C0 and ``[1, 0]`` is C2.
        mus: ``(..., l)``: the same at the end.
        alpha: α of the error's weight (1 − t)^α t^β; above −1.
        beta: β of that weight; above −1.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
        >>> print(f"{jaxbez.reduce_with(wave, 5, [1], [])[1, 1]:.3f}")  # 3 × 7 / 5
        4.200
    """
    points, degree = as_curves(points), as_count(degree, "degree")
    given = [_as_parameters(lambdas, "lambdas", points), _as_parameters(mus, "mus", points)]
    check_degree_limit(points.shape[-2] - 1, degree)
    check_room(degree, *(-1 if values is None else values.shape[-1] for values in given))
    start, end = (() if values is None else values.shape[:-1] for values in given)
    batch = common_batch(points=points.shape[:-2], lambdas=start, mus=end)
    points = jnp.broadcast_to(points, batch + points.shape[-2:])
    head, tail = (
        None if values is None else _boundary_points(points, values, degree, side)
        for side, values in zip((START, END), given, strict=True)
    )
    return reduce_between(points, degree, head, tail, alpha=alpha, beta=beta)


def _as_parameters(given: Any, name: str, points: Array) -> Array | None:
    if given is None:
        return None
    parameters = as_floats(given, name).astype(points.dtype)
    if parameters.ndim < 1 or parameters.shape[-1] > 3:
        raise ValueError(
            f"{name} must be None (a free end) or have shape (..., count) with a count of 0 to 3, "
            f"not {parameters.shape}"
        )
    return parameters


@jax.jit(static_argnums=(2, 3))
def _boundary_points(points: Array, parameters: Array, degree: int, side: int) -> Array:
    """The ``(..., k + 1, d)`` control points at one end, for ``parameters (..., k)``."""
    order = parameters.shape[-1]
    anchor = points[..., :1, :] if side == START else points[..., -1:, :]
    if order == 0:
        return anchor
    legs = jnp.diff(elevate(points, max(points.shape[-2] - 1, 1)), axis=-2)
    legs = jnp.moveaxis(legs, (-2, -1), (0, 1))
    derivatives = contract(boundary.legs_to_derivatives(len(legs), order, side), legs)
    derivatives, _ = boundary.keep_tangent(derivatives, legs, side, free_speed=True)
    parameters = jnp.broadcast_to(parameters, (*points.shape[:-2], order))
    moved = jnp.stack(boundary.reparametrise(derivatives, jnp.unstack(parameters, axis=-1)))
    to_points = boundary.derivatives_to_points(degree, order, side)
    rows = to_points[: order + 1] if side == START else to_points[-order - 1 :]
    return anchor + jnp.moveaxis(contract(rows, moved), (0, 1), (-2, -1))
