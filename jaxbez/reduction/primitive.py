"""The reduction as a JAX primitive, which no transformation looks inside.

Differentiation then always takes the implicit rule, and vmap joins its axis to the batch. With
``custom_jvp`` the rule would be lost whenever a scan is differentiated twice.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.kernel import reduce_batch, reduce_tangents
from jaxbez.reduction.result import Reduction
from jaxbez.reduction.tables import Tables

# Operands: the points, the fields of the tables, the bounds. The parameter ``depth`` counts the
# leading axes that all of them share, left by vmaps over the weight or the bounds.
_primitive = Primitive("jaxbez_reduce")
_primitive.multiple_results = True


def optimum(ends: Ends, solver: Any, points: Array, tables: Tables, min_speed: Array) -> Reduction:
    """`reduce_batch`, differentiable to any order and batchable."""
    operands = (points, *map(jnp.asarray, tables), min_speed)
    return Reduction._make(_primitive.bind(*operands, ends=ends, solver=solver, depth=0))


def _unpack(operands: Any) -> tuple[Any, Tables, Any]:
    return operands[0], Tables._make(operands[1:-1]), operands[-1]


def _mapped(function: Callable[..., Any], depth: int) -> Callable[..., Any]:
    return _mapped(jax.vmap(function), depth - 1) if depth else function


@jax.jit(static_argnames=("ends", "solver", "depth"))
def _run(*operands: Array, ends: Ends, solver: Any, depth: int) -> list[Array]:
    return list(_mapped(partial(reduce_batch, ends, solver), depth)(*_unpack(operands)))


def _result_types(*types: Any, **static: Any) -> list[Any]:
    # Lowering names the current mesh even if it is empty. Doing the same lets it reuse this trace.
    with jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh()):
        return jax.make_jaxpr(partial(_run, **static))(*types).out_avals


def _differentiate(primals: Any, tangents: Any, **static: Any) -> tuple[list[Array], list[Any]]:
    # Through the primitive again, not the solver: that is what makes higher derivatives right.
    result = _primitive.bind(*primals, **static)
    moving = [None if isinstance(tangent, ad.Zero) else tangent for tangent in tangents]
    follow = _mapped(partial(reduce_tangents, static["ends"]), static["depth"])
    moved = follow(Reduction._make(result), _unpack(primals), _unpack(moving))
    return result, [*moved, ad.Zero(jax.typeof(result[-1]).to_tangent_aval())]


def _batch(operands: Any, axes: Any, *, depth: int, **static: Any) -> tuple[list[Array], list[int]]:
    if all(axis is None for axis in axes[1:]):
        points = jnp.moveaxis(operands[0], axes[0], depth)
        result = _primitive.bind(points, *operands[1:], depth=depth, **static)
        return result, [depth] * len(result)
    spread = jax.vmap(lambda *each: each, tuple(axes))(*operands)
    result = _primitive.bind(*spread, depth=depth + 1, **static)
    return result, [0] * len(result)


def _lower(context: Any, *operands: Any, **static: Any) -> Any:
    # Lowering can come after the caller has left the enable_x64 block in which they traced.
    with jax.enable_x64(jnp.float64 in (jnp.result_type(float), context.avals_in[0].dtype)):
        return mlir.lower_fun(_run, multiple_results=True)(context, *operands, **static)


_primitive.def_impl(_run)
_primitive.def_abstract_eval(_result_types)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _differentiate
batching.primitive_batchers[_primitive] = _batch
