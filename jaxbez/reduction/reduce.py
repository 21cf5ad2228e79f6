"""§5: the whole algorithm over a batch, with its arguments checked, and its derivatives."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import where_batch
from jaxbez.arrays.implicit import partial_jvp, root_tangent, solve_dense
from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.devices import CPU_CHUNK
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.basics import elevate
from jaxbez.curves.inputs import (
    Scalar,
    as_count,
    as_curves,
    as_scalar_above,
    as_weight,
    check_degree_limit,
)
from jaxbez.reduction import phase_a
from jaxbez.reduction.boundary import Parameters, free_places, with_values
from jaxbez.reduction.continuity import Continuity, Ends, check_room, parse_continuity
from jaxbez.reduction.phase_a import Problem, Speeds
from jaxbez.reduction.phase_b import control_points
from jaxbez.reduction.result import Reduction, Status
from jaxbez.reduction.tables import Tables, reduction_tables

# Curves at once for a solver other than Newton's. Those take hundreds of steps, and a single curve
# waits for a whole chunk. Fewer would leave the CPU's vectors part empty.
STOCK_CHUNK = 32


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
        solver: ``"newton"``, ``"projected_gradient"``, ``"lbfgsb"``, an optax optimiser, or a
            jaxopt solver class with box bounds, or a ``functools.partial`` of one.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
        >>> result = jaxbez.reduce(wave, 5, "G2")
        >>> print(result.points.shape, jaxbez.Status(result.status).name)
        (6, 2) CONVERGED
    """
    points, degree = as_curves(points), as_count(degree, "degree")
    ends, weight = parse_continuity(continuity), as_weight(alpha, beta)
    bounds = as_bounds(min_speed)
    if not (isinstance(solver, str) and solver == "newton"):
        from jaxbez.reduction.solvers import as_solver  # C ends need not wait for jaxopt to load.

        solver = as_solver(solver)
    n = points.shape[-2] - 1
    check_degree_limit(n, degree)
    if degree >= n:
        return _elevated(points, degree, ends)
    check_room(degree, ends[0].order, ends[1].order)
    shared = reduction_tables(points.dtype, *weight, n, degree, ends), bounds
    static = {"ends": ends, "solver": solver}
    chunk = CPU_CHUNK if solver == "newton" else STOCK_CHUNK
    return call_batched(_reduce, (points,), points.shape[:-2], shared, chunk=chunk, **static)


def as_bounds(min_speed: Any) -> list[Scalar]:
    """The least speeds at the start and the end, checked."""
    shape = (len(min_speed),) if isinstance(min_speed, list | tuple) else np.shape(min_speed)
    if shape not in ((), (2,)):
        raise ValueError(f"min_speed must be one number or a pair, not of shape {shape}")
    return [as_scalar_above(min_speed[i] if shape else min_speed, "min_speed", 0) for i in (0, 1)]


def _reduce(
    points: Array, tables: Tables, bounds: list[Scalar], *, ends: Ends, solver: Any
) -> Reduction:
    min_speed = jnp.stack([jnp.asarray(bound, points.dtype) for bound in bounds])
    # A bound too small for the float type must not turn into 0.
    min_speed = jnp.maximum(min_speed, jnp.finfo(points.dtype).tiny)
    kernel, rule = partial(_reduce_chunk, ends, solver), partial(_tangents, ends)
    return map_batch_last(kernel, (points,), points.shape[:-2], (tables, min_speed), tangents=rule)


def _reduce_chunk(
    ends: Ends, solver: Any, points: Array, tables: Tables, min_speed: Array
) -> Reduction:
    """Algorithm 5.1 for ``points (n + 1, d, ...)``: Phase A, then Phase B."""
    problem = phase_a.pose(points, tables, ends)
    bounds = phase_a.speed_bounds(problem, min_speed)
    parameters, converged = phase_a.choose_parameters(problem, bounds, solver)
    reduced, error = _finish(problem, parameters)
    finite = jnp.isfinite(error) & jnp.all(jnp.isfinite(min_speed))
    status = jnp.where(problem.degenerate, Status.DEGENERATE_END.value, Status.CONVERGED.value)
    status = jnp.where(converged, status, Status.NOT_CONVERGED.value)
    status = jnp.where(finite, status, Status.NON_FINITE.value)
    fields = (reduced, *_stack(parameters, error), error)
    masked = [nan_unless(finite, field) for field in fields]
    return Reduction._make([*masked, status.astype(np.int32)])


def _finish(problem: Problem, parameters: Parameters) -> tuple[Array, Array]:
    """Phase B: the control points ``(m + 1, d, ...)`` for these parameters, and their error."""
    given, l = None, problem.ends[1].order
    if problem.derivatives:
        given = problem.scale[None, None] * phase_a.end_derivatives(problem, parameters)
    points = control_points(problem.tables.maps, problem.anchors, problem.legs, given, l)
    return points, phase_a.reduction_error(problem, parameters)


def _tangents(ends: Ends, result: Reduction, primals: Any, tangents: Any) -> tuple[Array, ...]:
    """The tangents of the float fields of the ``result`` that the kernel gave for ``primals``."""

    def bounded_problem(points: Array, tables: Tables, min_speed: Array) -> tuple[Problem, Speeds]:
        problem = phase_a.pose(points, tables, ends)
        return problem, phase_a.speed_bounds(problem, min_speed)

    # A bad curve is set aside, or its NaN would reach the gradient of α and β, which all share.
    finite = result.status != Status.NON_FINITE.value
    primals = (where_batch(finite, primals[0], 0), *primals[1:])
    parameters = [list(jnp.unstack(where_batch(finite, side, 1))) for side in result[1:3]]
    given, moving = partial_jvp(bounded_problem, primals, tangents)
    d_parameters = _parameter_tangents(parameters, given, moving)
    _, (d_reduced, d_error) = jax.jvp(_finish, (given[0], parameters), (moving[0], d_parameters))
    fields = (d_reduced, *_stack(d_parameters, d_error), d_error)
    return tuple(where_batch(finite, field, 0) for field in fields)


def _parameter_tangents(
    parameters: Parameters, given: tuple[Problem, Speeds], moving: Any
) -> Parameters:
    """How the optimum moves, whichever solver found it: the error's gradient there stays zero."""
    places, still = free_places(given[0].ends), jax.tree.map(jnp.zeros_like, parameters)
    if not places:
        return still

    def gradient(values: Array, problem: Problem, _: Speeds) -> Array:
        def moved(values: Array) -> Array:
            return phase_a.residual(problem, with_values(parameters, places, jnp.unstack(values)))

        left, pull_back = jax.vjp(moved, values)
        return pull_back(left)[0]

    def lower(problem: Problem, bounds: Speeds) -> Array:
        unbounded = jnp.full_like(problem.scale, -jnp.inf)
        return jnp.stack([bounds[side] if i == 0 else unbounded for side, i in places])

    values = jnp.stack([parameters[side][i] for side, i in places])
    d_values = root_tangent(gradient, values, given, moving, solve_dense, lower)
    return with_values(still, places, jnp.unstack(d_values))


def _stack(parameters: Parameters, like: Array) -> list[Array]:
    return [jnp.stack(side) if side else jnp.zeros_like(like[None])[:0] for side in parameters]


@jax.jit(static_argnums=(1, 2))
def _elevated(points: Array, degree: int, ends: Ends) -> Reduction:
    finite = jnp.all(jnp.isfinite(points), axis=(-2, -1))
    error = nan_unless(finite, jnp.zeros(finite.shape, points.dtype))
    identity = np.array([1, 0, 0], points.dtype).reshape((1,) * error.ndim + (3,))
    lambdas, mus = (error[..., None] + identity[..., : max(end.order, 0)] for end in ends)
    status = jnp.where(finite, np.int32(Status.CONVERGED), np.int32(Status.NON_FINITE))
    elevated = nan_unless(finite[..., None, None], elevate(points, degree))
    return Reduction(elevated, lambdas, mus, error, status)
