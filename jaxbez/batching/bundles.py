"""Run a kernel over a host batch, a bundle of narrow chunks to a call. The batch axis is last.

A chunk's work stays in the first caches, and the call's cost is spread over all its chunks. Chunks
that the batch does not fill are skipped, so one compilation serves a curve or a million.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.batching.host import launch, one_ahead
from jaxbez.batching.sizes import Bundle, chunk_size


def over_chunks(function: Callable[..., Any], used: Array, *arrays: Array) -> Any:
    """A kernel's side: `function` of the first `used` of ``arrays (chunks, ...)``, then zeros."""
    function = jax.jit(function)  # So that it is traced once.

    def work(index: Array, results: Any) -> Any:
        found = function(*(lax.dynamic_index_in_dim(each, index, 0, False) for each in arrays))
        return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, found)

    like = jax.eval_shape(function, *(each[0] for each in arrays))
    blank = jax.tree.map(lambda each: jnp.zeros((len(arrays[0]), *each.shape), each.dtype), like)
    return lax.fori_loop(np.int32(0), used, work, blank)


def map_bundles(
    kernel: Callable[..., Any],
    arrays: Sequence[np.ndarray],
    bundle: Bundle,
    devices: Sequence[Any],
    settings: Sequence[int] = (),
    rows: slice = slice(None),
) -> list[np.ndarray]:
    """The host's side: each result of ``kernel(*bundled arrays, counts)``, for a curve or more.

    `counts` holds the number of chunks used, then the `settings`. Zeros fill the last chunk up.
    Only `rows` of each result's first axis are kept, which must then not be its batch axis.
    """
    width, total = chunk_size(bundle.width, devices[0].platform) * len(devices), arrays[0].shape[-1]
    needed = -(-total // width)
    results: list[np.ndarray] = []

    def begin(first: int) -> Any:
        curves = slice(first * width, (first + bundle.chunks) * width)
        parts = [_bundled(array[..., curves], bundle.chunks, width) for array in arrays]
        counts = np.array([min(needed - first, bundle.chunks), *settings], np.int32)
        return launch(kernel, parts, -1, devices, counts)

    firsts = range(0, needed, bundle.chunks)
    for first, finished in zip(firsts, one_ahead(map(begin, firsts)), strict=True):
        parts = [np.asarray(part)[: needed - first, rows] for part in jax.tree.leaves(finished)]
        if not results:
            results = [np.empty((*part.shape[1:-1], needed, width), part.dtype) for part in parts]
        for whole, part in zip(results, parts, strict=True):
            _chunks_first(whole)[first : first + len(part)] = part
    return [whole.reshape(*whole.shape[:-2], -1)[..., :total] for whole in results]


def _bundled(array: np.ndarray, chunks: int, width: int) -> np.ndarray:
    core, (full, rest) = array.shape[:-1], divmod(array.shape[-1], width)
    laid = np.zeros((chunks, *core, width), array.dtype)
    if full:
        laid[:full] = _chunks_first(array[..., : full * width].reshape(*core, full, width))
    laid[full : full + 1, ..., :rest] = array[..., full * width :]
    return laid


def _chunks_first(array: np.ndarray) -> np.ndarray:
    """A view of ``(*core, chunks, width)`` as ``(chunks, *core, width)``."""
    return array.transpose(array.ndim - 2, *range(array.ndim - 2), array.ndim - 1)
