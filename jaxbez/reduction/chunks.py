"""Running a kernel over a batch of any shape, a cache-sized chunk at a time.

Each chunk has its own solver loop, so a slow curve holds up only its chunk, and working memory
does not grow with the batch.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# Curves in a chunk, for each device. On a CPU, fewer lets the cost of starting each fused loop
# show, and more falls out of the second-level cache. An accelerator needs many to stay busy, and
# is limited only by memory.
CPU_CHUNK = 512
ACCELERATOR_CHUNK = 1 << 17


def map_lanes(kernel: Callable[[Any], Any], curves: Any, batch: tuple[int, ...]) -> Any:
    """``kernel`` over a pytree of arrays ``(*batch, *core)``, which it sees as ``(*core, ...)``.

    Its results are turned back likewise. A sharded batch stays sharded: every batch axis is cut
    into as many groups as devices could share it, and each chunk takes some curves of each group.
    """
    groups = tuple(math.gcd(size, jax.device_count()) if size else 1 for size in batch)
    within = tuple(size // count for size, count in zip(batch, groups, strict=True))
    shared = tuple(count for count in groups if count > 1)
    count = math.prod(within)
    steps, width = _cut(count)
    rank, front = len(batch), len(shared)
    pairs = tuple(size for pair in zip(groups, within, strict=True) for size in pair)
    groups_first = (*range(0, 2 * rank, 2), *range(1, 2 * rank, 2))

    def to_chunks(array: Array) -> Array:
        core = array.shape[rank:]
        array = jnp.moveaxis(array.reshape(pairs + core), groups_first, range(2 * rank))
        array = array.reshape(*shared, count, *core)
        padding = [(0, steps * width - count if axis == front else 0) for axis in range(array.ndim)]
        return jnp.moveaxis(jnp.pad(array, padding).reshape(*shared, steps, width, *core), front, 0)

    def from_chunks(array: Array) -> Array:
        core = array.shape[front + 2 :]
        array = jnp.moveaxis(array, 0, front).reshape(*shared, steps * width, *core)
        array = lax.slice_in_dim(array, 0, count, axis=front).reshape(groups + within + core)
        return jnp.moveaxis(array, range(2 * rank), groups_first).reshape(batch + core)

    # Recomputing a chunk for its gradient is faster than storing it, and takes no memory.
    @partial(jax.checkpoint, prevent_cse=False)
    def run(chunk: Any) -> Any:
        first, last = range(front + 1), range(-front - 1, 0)
        results = kernel(jax.tree.map(lambda array: jnp.moveaxis(array, first, last), chunk))
        return jax.tree.map(lambda array: jnp.moveaxis(array, last, first), results)

    return jax.tree.map(from_chunks, lax.map(run, jax.tree.map(to_chunks, curves)))


def _cut(count: int) -> tuple[int, int]:
    """How many chunks of what width. An even cut is preferred, since padding copies the batch."""
    most = CPU_CHUNK if jax.default_backend() == "cpu" else ACCELERATOR_CHUNK
    fewest = max(-(-count // most), 1)
    steps = next((s for s in range(fewest, 2 * fewest) if count % s == 0), fewest)
    return steps, max(-(-count // steps), 1)
