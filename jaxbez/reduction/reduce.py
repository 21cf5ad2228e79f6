"""`reduce`: the paper's algorithm, with its arguments checked."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.compiling import tuned_jit
from jaxbez.curves.basics import elevate
from jaxbez.curves.inputs import (
    Scalar,
    as_count,
    as_curves,
    as_scalar_above,
    as_weight,
    check_degree_limit,
)
from jaxbez.reduction.continuity import Continuity, Ends, check_room, parse_continuity
from jaxbez.reduction.kernel import reduce_batch, reduce_chunk  # noqa: F401
from jaxbez.reduction.result import Reduction, Status
from jaxbez.reduction.tables import Tables, reduction_tables

SOLVER_NAMES = ("newton", "projected_gradient", "lbfgsb")


def reduce(
    points: ArrayLike,
    degree: int,
    continuity: Continuity = "G1",
    *,
    alpha: ArrayLike = 0.0,
    beta: ArrayLike = 0.0,
    min_speed: ArrayLike | tuple[ArrayLike, ArrayLike] = 1e-4,
    solver: Any = "newton",
) -> Reduction:
    """The curves of lower degree closest to ``points (..., n + 1, dimension)``, with smooth ends.

    Closest means the least ∫ (1 − t)^α t^β |P(t) − R(t)|² dt. The result is differentiable in
    ``points``, ``alpha``, ``beta`` and ``min_speed``; the other arguments are static under jit.

    At a G2 or G3 end the error can have several minima. The result is the best of several starts:
    never worse than the C or hybrid solution, but not proven to be the global minimum.

    Args:
        points: The control points.
        degree: Of the result. At or above the input's, the curve is elevated exactly.
        continuity: One name for both ends, or a pair: ``"free"``, ``"C0"`` to ``"C3"``, ``"G0"``
            to ``"G3"``, ``"C1G2"`` or ``"C1G3"``.
        alpha: Above −1. A negative value weights the end more.
        beta: Above −1. A negative value weights the start more.
        min_speed: The lower bound of λ₁ and μ₁ at G ends: a positive number, or a pair.
        solver: ``"newton"``, ``"projected_gradient"``, ``"lbfgsb"`` or an optax optimiser.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
        >>> result = jaxbez.reduce(wave, 5, "G2")
        >>> print(result.points.shape, jaxbez.Status(result.status).name)
        (6, 2) CONVERGED
    """
    points, degree = as_curves(points), as_count(degree, "degree")
    ends, weight = parse_continuity(continuity), as_weight(alpha, beta)
    bounds = as_bounds(min_speed)
    _check_solver(solver)
    n = points.shape[-2] - 1
    check_degree_limit(n, degree)
    if degree >= n:
        return _elevated(points, degree, ends)
    check_room(degree, ends[0].order, ends[1].order)
    return _reduce(
        ends, solver, points, reduction_tables(points.dtype, *weight, n, degree, ends), bounds
    )


def as_bounds(min_speed: Any) -> list[Scalar]:
    """The least speeds at the start and the end, checked."""
    shape = (len(min_speed),) if isinstance(min_speed, list | tuple) else np.shape(min_speed)
    if shape not in ((), (2,)):
        raise ValueError(f"min_speed must be one number or a pair, not of shape {shape}")
    return [as_scalar_above(min_speed[i] if shape else min_speed, "min_speed", 0) for i in (0, 1)]


def _check_solver(solver: Any) -> None:
    known = isinstance(solver, str) and solver in SOLVER_NAMES
    if not known and not (hasattr(solver, "init") and hasattr(solver, "update")):
        raise ValueError(
            f"unknown solver {solver!r}; choose from {', '.join(SOLVER_NAMES)}, "
            "or pass an optax optimiser such as optax.adam(0.05)"
        )


@partial(tuned_jit, static_argnums=(0, 1))
def _reduce(
    ends: Ends, solver: Any, points: Array, tables: Tables, bounds: list[Scalar]
) -> Reduction:
    min_speed = jnp.stack([jnp.asarray(bound, points.dtype) for bound in bounds])
    # A bound too small for the float type must not turn into 0.
    min_speed = jnp.maximum(min_speed, jnp.finfo(points.dtype).tiny)
    return reduce_batch(ends, solver, points, tables, min_speed)


@jax.jit(static_argnums=(1, 2))
def _elevated(points: Array, degree: int, ends: Ends) -> Reduction:
    finite = jnp.all(jnp.isfinite(points), axis=(-2, -1))
    error = nan_unless(finite, jnp.zeros(finite.shape, points.dtype))
    identity = np.array([1, 0, 0], points.dtype).reshape((1,) * error.ndim + (3,))
    lambdas, mus = (error[..., None] + identity[..., : max(end.order, 0)] for end in ends)
    status = jnp.where(finite, np.int32(Status.CONVERGED), np.int32(Status.NON_FINITE))
    elevated = nan_unless(finite[..., None, None], elevate(points, degree))
    return Reduction(elevated, lambdas, mus, error, status)
