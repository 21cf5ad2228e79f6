"""Both phases over a batch, and their tangents."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.batch_last import stack, where_batch
from jaxbez.arrays.safe import nan_unless
from jaxbez.arrays.tangents import partial_jvp
from jaxbez.batching.program import map_batch_last
from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.implicit import parameter_tangents
from jaxbez.reduction.phase_a import choose_parameters
from jaxbez.reduction.problem import (
    Parameters,
    Problem,
    pose,
    reduced_points,
    reduction_error,
    speed_bounds,
)
from jaxbez.reduction.result import Reduction, Status
from jaxbez.reduction.tables import Tables


def reduce_batch(
    ends: Ends, solver: Any, points: Array, tables: Tables, min_speed: Array
) -> Reduction:
    """The reduction of ``points (..., n + 1, d)``, with ``min_speed (2,)``."""
    kernel, rule = partial(reduce_chunk, ends, solver), partial(_tangents, ends)
    return map_batch_last(kernel, (points,), points.shape[:-2], (tables, min_speed), tangents=rule)


def reduce_chunk(
    ends: Ends, solver: Any, points: Array, tables: Tables, min_speed: Array
) -> Reduction:
    """The paper's algorithm for ``points (n + 1, d, ...)``: Phase A, then Phase B."""
    problem = pose(points, tables, ends)
    parameters, converged = choose_parameters(problem, speed_bounds(problem, min_speed), solver)
    reduced, error = _finish(problem, parameters)
    finite = jnp.isfinite(error) & jnp.all(jnp.isfinite(min_speed))
    status = jnp.where(problem.degenerate, Status.DEGENERATE_END.value, Status.CONVERGED.value)
    status = jnp.where(converged, status, Status.NOT_CONVERGED.value)
    status = jnp.where(finite, status, Status.NON_FINITE.value)
    fields = (reduced, *_stack(parameters, error), error)
    masked = [nan_unless(finite, field) for field in fields]
    return Reduction._make([*masked, status.astype(np.int32)])


def _finish(problem: Problem, parameters: Parameters) -> tuple[Array, Array]:
    return reduced_points(problem, parameters), reduction_error(problem, parameters)


def _tangents(ends: Ends, result: Reduction, primals: Any, tangents: Any) -> tuple[Array, ...]:
    """The tangents of the float fields of ``result``, which `reduce_chunk` gave for ``primals``."""

    def bounded_problem(points: Array, tables: Tables, min_speed: Array) -> tuple[Problem, Array]:
        problem = pose(points, tables, ends)
        return problem, speed_bounds(problem, min_speed)

    # A bad curve is set aside, or its NaN would reach the gradient of α and β, which all share.
    finite = result.status != Status.NON_FINITE.value
    primals = (where_batch(finite, primals[0], 0), *primals[1:])
    parameters = [list(jnp.unstack(where_batch(finite, side, 1))) for side in result[1:3]]
    (problem, bounds), (d_problem, d_bounds) = partial_jvp(bounded_problem, primals, tangents)
    d_parameters = parameter_tangents(problem, parameters, bounds, d_problem, d_bounds)
    _, (d_reduced, d_error) = jax.jvp(_finish, (problem, parameters), (d_problem, d_parameters))
    fields = (d_reduced, *_stack(d_parameters, d_error), d_error)
    return tuple(where_batch(finite, field, 0) for field in fields)


def _stack(parameters: Parameters, like: Array) -> list[Array]:
    return [stack(side) if side else jnp.zeros_like(like[None])[:0] for side in parameters]
