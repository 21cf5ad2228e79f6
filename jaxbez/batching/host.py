"""Run a kernel over a host batch of any length, in chunks of a fixed shape, on several devices."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbez.batching.devices import Devices, find_devices
from jaxbez.batching.sizes import chunk_size


def map_chunks(
    kernel: Callable[..., Any],
    *arrays: np.ndarray,
    chunk: int,
    axis: int = 0,
    shared: Sequence[Any] = (),
    device: Devices = None,
    progress: Callable[[int], object] | None = None,
) -> Any:
    """``kernel(*arrays, *shared)`` as a pytree of NumPy arrays, computed a chunk at a time.

    `axis` (0 or -1) is the batch axis of every array and of every result. `chunk` is the number
    of curves that suits one CPU device. Every call has that shape, so a jitted kernel compiles
    once: the last chunk is filled by repeating its last curve. Each curve goes to a device once and
    comes back once. `progress` is told how many curves each chunk finished.
    """
    devices = find_devices(device)
    length, total = chunk_size(chunk, devices[0].platform) * len(devices), arrays[0].shape[axis]

    def curves(start: int, stop: int) -> tuple[Any, ...]:
        return (slice(start, stop),) if axis == 0 else (..., slice(start, stop))

    def allocate(like: Any) -> np.ndarray:
        shape = list(like.shape)
        shape[axis] = total
        return np.empty(shape, like.dtype)

    if total == 0:
        return jax.tree.map(allocate, jax.eval_shape(kernel, *_blanks(arrays, axis), *shared))

    def begin(start: int) -> Any:
        parts = [_filled(array[curves(start, start + length)], length, axis) for array in arrays]
        return launch(kernel, parts, axis, devices, *shared)

    results, starts = None, range(0, total, length)
    for start, finished in zip(starts, one_ahead(map(begin, starts)), strict=True):
        stop = min(start + length, total)
        results = jax.tree.map(allocate, finished) if results is None else results
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(finished), strict=True):
            whole[curves(start, stop)] = np.asarray(part)[curves(0, stop - start)]
        if progress:
            progress(stop - start)
    return results


def launch(
    kernel: Callable[..., Any],
    parts: list[np.ndarray],
    axis: int,
    devices: Sequence[Any],
    *shared: Any,
) -> Any:
    """Start ``kernel(*parts, *shared)``, with the `axis` of each part shared among the devices."""
    if len(devices) > 1:
        return kernel(*jax.device_put(parts, _shardings(devices, parts, axis)), *shared)
    with jax.default_device(devices[0]):  # Much quicker than `device_put`.
        return kernel(*parts, *shared)


def one_ahead(calls: Iterator[Any]) -> Iterator[Any]:
    """Each result once the next call has begun, so that a device works while the host copies."""
    running = list(islice(calls, 1))
    for following in calls:
        yield running.pop()
        running.append(following)
    yield from running


def _shardings(devices: Sequence[Any], parts: Sequence[np.ndarray], axis: int) -> list[Any]:
    mesh = Mesh(np.array(devices), ("batch",))
    return [NamedSharding(mesh, PartitionSpec(*[None] * (axis % p.ndim), "batch")) for p in parts]


def _filled(part: np.ndarray, length: int, axis: int) -> np.ndarray:
    have = part.shape[axis]
    return part if have == length else part.take(np.arange(length), axis, mode="clip")


def _blanks(arrays: Sequence[np.ndarray], axis: int) -> list[jax.ShapeDtypeStruct]:
    """Shapes of one curve of each array, from which an empty batch learns its result's shape."""
    shapes = [(1, *a.shape[1:]) if axis == 0 else (*a.shape[:-1], 1) for a in arrays]
    return [jax.ShapeDtypeStruct(s, a.dtype) for s, a in zip(shapes, arrays, strict=True)]
