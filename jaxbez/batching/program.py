"""The walk over a batch inside a program, a chunk at a time.

It is one operation that no transformation of JAX looks inside. `vmap` joins its axis to the batch,
sharding follows the batch, and a derivative is another kernel over the same batch. So a kernel may
use any loop or library, or another such walk, and a solver may bring its own rule for tangents.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import where_batch
from jaxbez.batching.chunks import VECTOR
from jaxbez.batching.devices import CPU_CHUNK
from jaxbez.batching.primitive import Kernel, apply_kernel

# ``rule(results, arguments, tangents)`` gives the results' tangents, with None for whole numbers.
# ``tangents`` is shaped like the tuple ``arguments``, with None for what does not move.
TangentRule = Callable[[Any, Any, Any], Any]


def map_batch_last(
    kernel: Callable[..., Any],
    curves: tuple[Any, ...],
    batch: tuple[int, ...],
    shared: tuple[Any, ...] = (),
    *,
    chunk: int = CPU_CHUNK,
    serial: bool = False,
    tangents: TangentRule | None = None,
) -> Any:
    """``kernel(*curves, *shared)``, where it sees each ``(*batch, *core)`` as ``(*core, ...)``.

    Its results are turned back likewise. Arguments and results may be pytrees. The kernel must not
    close over traced values, and must accept a curve of zeros, which is what fills a chunk up.
    ``chunk`` is the count of curves that suits a CPU. If ``serial``, it only sizes an
    accelerator's chunks, and a CPU takes one curve at a time. That suits a search with enough work
    in one curve to fill a vector: no curve waits for another, and there is less to compile.
    """
    tree: Any  # JAX does not declare a tree's methods.
    leaves, tree = jax.tree.flatten((*curves, *shared))
    count = len(jax.tree.leaves(curves))
    trees: list[Any] = []

    def run(*operands: Array) -> list[Array]:
        results, results_tree = jax.tree.flatten(kernel(*tree.unflatten(operands)))
        trees.append(results_tree)
        return results

    def rule(results: list[Array], operands: list[Array], moving: list[Any]) -> list[Array]:
        assert tangents is not None
        given = trees[0].unflatten(results), tree.unflatten(operands), tree.unflatten(moving)
        return jax.tree.leaves(tangents(*given))

    is_shared, x64 = [i >= count for i in range(len(leaves))], jnp.result_type(float) == jnp.float64
    flat = Kernel(run, tangents and rule, is_shared, chunk, serial, x64)
    results = apply_kernel(flat, [jnp.asarray(leaf) for leaf in leaves], batch)
    return trees[0].unflatten(results)


def map_curves(
    function: Callable[..., Any],
    curves: tuple[Any, ...],
    batch: tuple[int, ...],
    shared: tuple[Any, ...] = (),
    *,
    chunk: int = CPU_CHUNK,
    serial: bool = False,
    tangents: TangentRule | None = None,
) -> Any:
    """`map_batch_last` for a ``function``, and a rule, that are written for one curve."""
    core = jnp.ndim(jax.tree.leaves(curves)[0]) - len(batch)
    axes = (-1,) * len(curves) + (None,) * len(shared)

    def over_batch(function: Callable[..., Any], in_axes: Any, like: Any) -> Callable[..., Any]:
        for size in jax.tree.leaves(like)[0].shape[core:]:
            function = (_over_one if serial and size == 1 else jax.vmap)(function, in_axes, -1)
        return function

    def kernel(*arguments: Any) -> Any:
        return over_batch(function, axes, arguments)(*arguments)

    def rule(results: Any, arguments: Any, moving: Any) -> Any:
        assert tangents is not None
        return over_batch(tangents, (-1, axes, axes), arguments)(results, arguments, moving)

    return map_batch_last(
        kernel, curves, batch, shared, chunk=chunk, serial=serial, tangents=tangents and rule
    )


def _over_one(function: Callable[..., Any], in_axes: Any, out_axis: int) -> Callable[..., Any]:
    """`jax.vmap` over an axis of size 1. The real one would trace every loop several times."""

    def drop(axis: int | None, arrays: Any) -> Any:
        return arrays if axis is None else jax.tree.map(lambda a: a.squeeze(axis), arrays)

    def mapped(*arguments: Any) -> Any:
        found = function(*jax.tree.map(drop, in_axes, arguments, is_leaf=lambda a: a is None))
        return jax.tree.map(lambda a: jnp.expand_dims(a, out_axis), found)

    return mapped


def while_pending(
    pending: Callable[[Any], Array],
    work: Callable[[Any, Any], Any],
    given: Any,
    state: Any,
    parts: int,
) -> Any:
    """In a kernel: repeat ``state = work(given, state)`` for each curve while ``pending(state)``.

    Each round gathers pending curves into a batch ``parts`` times narrower, so that the finished
    ones cost nothing. ``given`` and ``state`` are pytrees of ``(*core, ...)``.
    """
    count = pending(state).shape[-1]
    width = VECTOR * -(-count // (parts * VECTOR))

    def advance(state: Any) -> Any:
        waiting = pending(state)
        if width >= count:
            return jax.tree.map(partial(where_batch, waiting), work(given, state), state)
        rank = jnp.cumsum(waiting, axis=-1, dtype=np.int32)  # From 1, among the pending curves.
        places = lax.broadcasted_iota(np.int32, (*rank.shape[:-1], width), rank.ndim - 1)
        # Spare places repeat the last pending curve, and so never prolong the work.
        wanted = jnp.minimum(places + 1, rank[..., -1:])
        index = jnp.vectorize(jnp.searchsorted, signature="(n),(m)->(m)")(rank, wanted)
        done = _take(work(*_take((given, state), index)), rank - 1)
        return jax.tree.map(partial(where_batch, waiting & (rank <= width)), done, state)

    return lax.while_loop(lambda state: jnp.any(pending(state)), advance, state)


def _take(arrays: Any, index: Array) -> Any:
    def take(array: Array) -> Array:
        places = index[(None,) * (array.ndim - index.ndim)]
        return jnp.take_along_axis(array, places, axis=-1, mode="clip")

    return jax.tree.map(take, arrays)
