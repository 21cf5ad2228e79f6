"""Call a pure function so that, outside `jit`, a new size of batch reuses what is compiled."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbez.batching.devices import CPU_CHUNK, chunk_size, default_device
from jaxbez.batching.host import map_host, resize
from jaxbez.batching.stages import map_stages

# The curves of one call on a CPU. With less, the cost of the call shows in a large batch; with
# more, a single curve waits for the results of the unused chunks to be cleared.
CALL_BYTES = 1 << 21
MOST_CHUNKS = 32


def call_batched(
    function: Callable[..., Any],
    curves: tuple[Any, ...],
    batch: tuple[int, ...],
    shared: tuple[Any, ...] = (),
    *,
    chunk: int = CPU_CHUNK,
    staged: bool = False,
    **static: Any,
) -> Any:
    """``jit(function)(*curves, *shared, **static)``, for curves and results ``(*batch, *core)``.

    `function` must take any batch axes, and be the same object at every call. On a CPU it is
    compiled for `chunk` curves, which is then what a single curve costs. On an accelerator the
    batch is filled up to a power of two. A traced or sharded batch keeps its own shape.
    A ``staged`` function is a plan, as `stages` describes, whose ``stage`` defaults to `inline`.
    """
    jitted, leaves = _jitted(function, tuple(static)), jax.tree.leaves((curves, shared))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or _is_tracing():
        return jitted(*curves, *shared, **static)
    placed = {leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed}
    count, meshed = math.prod(batch), any(isinstance(each, jax.NamedSharding) for each in placed)
    if count == 0 or len(placed) > 1 or meshed:
        return jitted(*curves, *shared, **static)
    (device,) = next(iter(placed)).device_set if placed else [default_device()]
    width = chunk_size(chunk, device.platform)

    def flat(array: Any) -> Any:
        return array.reshape(count, *array.shape[len(batch) :])

    def shaped(array: Any) -> Any:
        return array.reshape(batch + array.shape[1:])

    if width > chunk:
        size = max(width, 1 << (count - 1).bit_length())
        found = jitted(*resize(jax.tree.map(flat, curves), 0, size), *shared, **static)
        return jax.tree.map(shaped, resize(found, 0, count))
    # A CPU's arrays are the host's, so `np.asarray` copies nothing.
    curves = jax.tree.map(lambda a: flat(np.asarray(a, jnp.result_type(a))), curves)
    if staged:
        found = map_stages(function, curves, shared, chunk, device, **static)
    else:
        each = sum(array.nbytes for array in jax.tree.leaves(curves)) // count
        chunks = min(max(CALL_BYTES // max(each * chunk, 1), 1), MOST_CHUNKS)
        walk = {"chunk": chunk, "chunks": chunks, "device": device, "axis": 0, "whole": False}
        found = map_host(function, curves, shared, **walk, **static)
    return jax.device_put(jax.tree.map(shaped, found), device if placed else None)


@functools.cache
def _jitted(function: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static)


@jax.jit
def _zero() -> jax.Array:
    return jnp.zeros(())


def _is_tracing() -> bool:
    """Under `jit` even a call on constants is traced, and has no values for the host to read."""
    return isinstance(_zero(), jax.core.Tracer) or not jax.sharding.get_abstract_mesh().empty
