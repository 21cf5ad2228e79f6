"""The walk over a batch from the host: any count of curves through one compilation of a kernel.

On a CPU a call holds several narrow chunks. Each one's work stays in the first caches, the call's
cost is spread over all of them, and those that the batch does not fill are skipped. On an
accelerator a call is one wide chunk, and a short one is filled up there, not before it is sent.
`stages` walks a batch too, for a CPU's programs that are cut up to compile sooner.
"""

import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbez.batching.compiling import compile_whole
from jaxbez.batching.devices import Devices, chunk_size, find_devices, with_float64
from jaxbez.batching.kernel_store import stored

Static = tuple[tuple[str, Any], ...]

ALIGNMENT = 64  # XLA's, in bytes.

_compiling = threading.RLock()  # Or threads that start together would each compile.


def map_host(
    kernel: Callable[..., Any],
    curves: Sequence[Any],
    shared: Sequence[Any] = (),
    *,
    chunk: int,
    chunks: int = 1,
    device: Devices = None,
    axis: int = -1,
    progress: Callable[[int], object] | None = None,
    whole: bool = True,
    **static: Any,
) -> Any:
    """``kernel(*curves, *shared, **static)`` as a pytree of NumPy arrays, a chunk at a time.

    Every chunk has one shape, so a curve's result does not depend on the rest of its batch. The
    last is filled up by repeating the last curve.

    Args:
        kernel: A function for one chunk. It is compiled once, so it must be the same object at
            every call.
        curves: Pytrees of NumPy arrays. If any is float64, so are JAX's floats in the kernel,
            and the CPU stands in for a device that has no such type.
        shared: Pytrees that every chunk is given whole.
        chunk: The count of curves that suits one CPU device.
        chunks: How many of those go in one call.
        device: The chunks are shared out among all that this names.
        axis: The batch axis of `curves` and of the results, 0 or -1.
        progress: Is told how many curves each call finished.
        whole: Compile with `compile_whole`, through the kernel store, and not with `jit`.
        static: Hashable settings, each set of which has a compilation of its own.
    """
    arrays, devices = jax.tree.leaves(curves), find_devices(device)
    if double := any(array.dtype == np.float64 for array in arrays):
        devices = tuple(with_float64(devices))
    total, on_cpu = arrays[0].shape[axis], chunk_size(1, devices[0].platform) == 1
    width, chunks = chunk_size(chunk, devices[0].platform) * len(devices), chunks if on_cpu else 1
    settings, place = tuple(static.items()), 1 if axis == 0 else -1
    run = jitted = _over_chunks(kernel, settings)
    if whole and len(devices) == 1:
        run = functools.partial(_run_whole, kernel, settings, devices[0])

    def begin(start: int) -> tuple[int, int, Any]:
        count = min(total - start, chunks * width)
        # Only powers of two are sent, so that the programs that fill and trim are few.
        sent = width if on_cpu else min(width, 1 << (count - 1).bit_length())
        parts = jax.tree.map(lambda each: _pack(each, axis, start, count, chunks, sent), curves)
        if sent < width:
            parts = resize(parts, place, width)
        if len(devices) > 1:
            parts = jax.tree.map(lambda each: _share_out(each, place, devices), parts)
        found = run(np.int32(-(-count // width)), tuple(parts), tuple(shared))
        return start, count, resize(found, place, sent) if sent < width else found

    def allocate(part: Any) -> np.ndarray:
        shape = list(part.shape[1:])
        shape[axis] = total
        return _aligned(shape, part.dtype)

    # `default_device` is much quicker than a `device_put` of each array.
    with jax.enable_x64(double or jax.enable_x64.value), jax.default_device(devices[0]):
        if total == 0:
            parts = jax.tree.map(lambda each: _pack(each, axis, 0, 0, chunks, width), curves)
            return jax.tree.map(
                allocate, jitted.eval_shape(np.int32(0), tuple(parts), tuple(shared))
            )
        results = None
        for start, count, found in _one_ahead(map(begin, range(0, total, chunks * width))):
            results = jax.tree.map(allocate, found) if results is None else results
            for array, part in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
                _unpack(np.asarray(part), array, axis, start, count)
            if progress:
                progress(count)
    return results


@functools.cache
def _over_chunks(kernel: Callable[..., Any], static: Static) -> Any:
    """`kernel` on the first `used` of ``curves (chunks, ...)``. The other results are zeros."""
    function = jax.jit(functools.partial(kernel, **dict(static)))  # So that it is traced once.

    def over_chunks(used: Array, curves: Any, shared: Any) -> Any:
        def chunk(index: Any) -> Any:
            return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, index, 0, False), curves)

        def work(index: Array, results: Any) -> Any:
            found = function(*chunk(index), *shared)
            # `.at[index]` would be a scatter, which keeps a kernel from being compiled whole.
            put = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
            return jax.tree.map(put, results, found)

        like, chunks = function.eval_shape(*chunk(0), *shared), len(jax.tree.leaves(curves)[0])
        blank = jax.tree.map(lambda each: jnp.zeros((chunks, *each.shape), each.dtype), like)
        return lax.fori_loop(np.int32(0), used, work, blank)

    over_chunks.__name__ = getattr(kernel, "__name__", "kernel")
    return jax.jit(over_chunks)


def _run_whole(kernel: Callable[..., Any], static: Static, device: Any, *arguments: Any) -> Any:
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple(map(jax.typeof, leaves))
    with _compiling:
        executable = _executable(kernel, device, static, tree, types, jax.enable_x64.value)
    return executable(*leaves)


@functools.cache
def _executable(kernel: Callable[..., Any], device: Any, *signature: Any) -> Any:
    static, tree, types, _ = signature

    def make(name: str) -> Any:
        def flat(*leaves: Array) -> Any:
            return _over_chunks(kernel, static).__wrapped__(*tree.unflatten(leaves))

        flat.__name__ = name
        return compile_whole(flat, types, device.platform)

    return stored(kernel, signature, device, make)


@jax.jit(static_argnums=(1, 2))
def resize(arrays: Any, axis: int, size: int) -> Any:
    """Cut `axis` of each array down to `size`, or fill it up by repeating its last entry."""
    return jax.tree.map(lambda each: jnp.take(each, jnp.arange(size), axis, mode="clip"), arrays)


def _aligned(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """`np.empty`, at an address from which JAX can use the array on a CPU without copying it."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % ALIGNMENT)


def _pack(
    array: np.ndarray, axis: int, start: int, count: int, chunks: int, width: int
) -> np.ndarray:
    """`count` curves from `start` on, in chunks along a new first axis."""
    shape = list(array.shape)
    shape[axis] = width
    if axis == 0 and count == chunks * width:
        return array[start : start + count].reshape(chunks, *shape)
    packed = _aligned((chunks, *shape), array.dtype)  # Unused chunks are never read.
    for ours, theirs in _paired_views(packed, array, axis, start, count):
        ours[...] = theirs
    if rest := count % width:
        last = packed[count // width].swapaxes(0, axis)
        last[rest:] = last[rest - 1]
    return packed


def _unpack(packed: np.ndarray, array: np.ndarray, axis: int, start: int, count: int) -> None:
    for ours, theirs in _paired_views(packed, array, axis, start, count):
        theirs[...] = ours


def _paired_views(
    packed: np.ndarray, array: np.ndarray, axis: int, start: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Views of the same curves in both arrays: those of the full chunks, then the rest."""
    chunks = packed.swapaxes(1, axis or 1)
    curves = array.swapaxes(0, axis)[start : start + count]
    full, rest = divmod(count, chunks.shape[1])
    if full:
        yield chunks[:full], curves[: count - rest].reshape(full, *chunks.shape[1:])
    if rest:
        yield chunks[full, :rest], curves[count - rest :]


def _share_out(array: Any, axis: int, devices: Sequence[Any]) -> Array:
    spec = PartitionSpec(*[None] * (axis % array.ndim), "batch")
    return jax.device_put(array, NamedSharding(Mesh(np.array(devices), ("batch",)), spec))


def _one_ahead(calls: Iterator[Any]) -> Iterator[Any]:
    """Each result once the next call has begun, so that a device works while the host copies."""
    running = list(islice(calls, 1))
    for following in calls:
        yield running.pop()
        running.append(following)
    yield from running
