"""Both phases over a batch, with the rules that tell JAX how to differentiate and batch them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxbez.curves.chunks import map_lanes
from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.implicit import parameter_tangents
from jaxbez.reduction.lanes import stack, where_lanes
from jaxbez.reduction.phase_a import choose_parameters
from jaxbez.reduction.problem import Parameters, finish, pose
from jaxbez.reduction.result import Reduction, Status
from jaxbez.reduction.tables import Tables


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def reduce_batch(
    ends: Ends, solver: Any, points: Array, tables: Tables, min_speed: Array
) -> Reduction:
    """The reduction of ``points (..., n + 1, d)``, with ``min_speed (2,)``."""

    def chunked(points: Array, tables: Tables, min_speed: Array) -> Reduction:
        kernel = partial(_reduce_lanes, ends, solver, tables, min_speed)
        return map_lanes(kernel, points, points.shape[:-2])

    # Left alone, vmap would put its axis first and give every curve a solver loop of its own.
    batched = jax.custom_batching.custom_vmap(chunked)

    @batched.def_vmap
    def fold_into_batch(
        size: int, mapped: list[Any], *arguments: Any
    ) -> tuple[Reduction, Reduction]:
        if any(jax.tree.leaves(mapped[1:])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(mapped))
            result = jax.vmap(chunked, axes)(*arguments)
        else:
            result = batched(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return batched(points, tables, min_speed)


def _reduce_lanes(
    ends: Ends, solver: Any, tables: Tables, min_speed: Array, points: Array
) -> Reduction:
    problem = pose(points, tables, ends)
    parameters, converged = choose_parameters(problem, min_speed, solver)
    reduced, error = finish(problem, parameters)
    finite = jnp.isfinite(error) & jnp.all(jnp.isfinite(min_speed))
    status = jnp.where(problem.degenerate, Status.DEGENERATE_END.value, Status.CONVERGED.value)
    status = jnp.where(converged, status, Status.NOT_CONVERGED.value)
    status = jnp.where(finite, status, Status.NON_FINITE.value)
    fields = (reduced, *_stack(parameters, error), error)
    masked = [where_lanes(finite, field, jnp.nan) for field in fields]
    return Reduction._make([*masked, status.astype(np.int32)])


@partial(reduce_batch.defjvp, symbolic_zeros=True)
def _reduce_batch_jvp(
    ends: Ends, solver: Any, primals: Any, tangents: Any
) -> tuple[Reduction, Reduction]:
    points, tables, min_speed = primals
    # Through the rule again, not the solver: that is what makes higher derivatives right.
    result = reduce_batch(ends, solver, *primals)
    d_points, d_tables, d_min_speed = jax.tree.map(
        lambda t: None if isinstance(t, SymbolicZero) else t, tangents
    )

    def follow(chunk: Any) -> tuple[Array, ...]:
        points, d_points, lambdas, mus, status = chunk
        # A bad curve is set aside, or its NaN would reach the gradient of α and β, which all share.
        finite = status != Status.NON_FINITE.value
        points = where_lanes(finite, points, 0)
        parameters = [list(jnp.unstack(where_lanes(finite, side, 1))) for side in (lambdas, mus)]
        problem, d_problem = _jvp(partial(pose, ends=ends), (points, tables), (d_points, d_tables))
        d_bounds = jnp.zeros_like(min_speed) if d_min_speed is None else d_min_speed
        d_parameters = parameter_tangents(problem, parameters, min_speed, d_problem, d_bounds)
        _, (d_reduced, d_error) = jax.jvp(finish, (problem, parameters), (d_problem, d_parameters))
        fields = (d_reduced, *_stack(d_parameters, d_error), d_error)
        return tuple(where_lanes(finite, field, 0) for field in fields)

    curves = (points, d_points, result.lambdas, result.mus, result.status)
    d_status = np.zeros(result.status.shape, jax.dtypes.float0)
    return result, Reduction._make([*map_lanes(follow, curves, points.shape[:-2]), d_status])


def _jvp(function: Any, primals: Any, tangents: Any) -> Any:
    """``jax.jvp`` where a tangent of None holds its primal constant."""
    leaves, tree = jax.tree.flatten(primals)
    given = jax.tree.leaves(tangents, is_leaf=lambda t: t is None)
    moving = {i: t for i, t in enumerate(given) if t is not None}

    def of_moving(values: dict[int, Array]) -> Any:
        merged = [values.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(tree, merged))

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))


def _stack(parameters: Parameters, like: Array) -> list[Array]:
    return [stack(side) if side else jnp.zeros_like(like[None])[:0] for side in parameters]
