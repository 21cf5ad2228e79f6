"""Run a kernel over a host batch of any length, in chunks of a fixed shape, on several devices."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# A name, a `jax.Device` or a sequence of them, or None. JAX gives its devices no static type.
Devices = Any

# A CPU wants a chunk's temporaries in its cache; an accelerator needs far more lanes to fill it.
ACCELERATOR_CHUNK_FACTOR = 32

# Threads for a search's host work. With two, one block's NumPy work overlaps another's kernels;
# more mostly wait for the interpreter's lock.
HOST_THREADS = 2


def find_devices(device: Devices = None) -> tuple[Any, ...]:
    """The local devices meant by None (all), "gpu", "gpu:1", a device or a list of devices."""
    if device is None:
        return tuple(jax.local_devices())
    if not isinstance(device, str):
        chosen = tuple(device) if isinstance(device, Sequence) else (device,)
        if not chosen or not all(isinstance(each, jax.Device) for each in chosen):
            raise ValueError(f"device must be a name such as 'cpu' or JAX devices, not {device!r}")
        return chosen
    platform, colon, index = device.lower().partition(":")
    try:
        found = jax.local_devices(backend=platform) if platform else []
    except RuntimeError:
        found = []
    if colon:
        found = found[int(index) : int(index) + 1] if index.isdecimal() else []
    if not found:
        known = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise ValueError(f"no device {device!r}; JAX sees {known}")
    return tuple(found)


def chunk_length(cpu_chunk: int, devices: Sequence[Any]) -> int:
    """Rows in one kernel call, over all of `devices`."""
    factor = 1 if devices[0].platform == "cpu" else ACCELERATOR_CHUNK_FACTOR
    return cpu_chunk * factor * len(devices)


def map_blocks(work: Callable[[slice], Any], size: int, block: int) -> Iterator[tuple[slice, Any]]:
    """Each block of ``range(size)`` in turn, with its result. A few are worked on at a time."""
    spans = [slice(start, min(start + block, size)) for start in range(0, size, block)]
    if len(spans) <= 1:
        yield from ((span, work(span)) for span in spans)
        return
    with ThreadPoolExecutor(HOST_THREADS) as pool:
        # On an error or interrupt, `map` cancels the blocks that have not begun.
        yield from zip(spans, pool.map(work, spans), strict=True)


def for_blocks(work: Callable[[slice], None], size: int, block: int) -> None:
    """`map_blocks` for work that stores its own results."""
    list(map_blocks(work, size, block))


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
    of rows that suits one CPU device. Every call has that shape, so a jitted kernel compiles
    once: the last chunk is filled by repeating its last row. Each row goes to a device once and
    comes back once. `progress` is told how many rows each chunk finished.
    """
    devices = find_devices(device)
    length, total = chunk_length(chunk, devices), arrays[0].shape[axis]

    def rows(start: int, stop: int) -> tuple[Any, ...]:
        return (slice(start, stop),) if axis == 0 else (..., slice(start, stop))

    def allocate(like: Any) -> np.ndarray:
        shape = list(like.shape)
        shape[axis] = total
        return np.empty(shape, like.dtype)

    if total == 0:
        return jax.tree.map(allocate, jax.eval_shape(kernel, *_blanks(arrays, axis), *shared))

    def launch(start: int) -> Any:
        parts = [_filled(array[rows(start, start + length)], length, axis) for array in arrays]
        if len(devices) > 1:
            return kernel(*jax.device_put(parts, _shardings(devices, parts, axis)), *shared)
        with jax.default_device(devices[0]):  # Much quicker than `device_put`.
            return kernel(*parts, *shared)

    running = launch(0)
    results = jax.tree.map(allocate, running)
    for start in range(0, total, length):
        # The next chunk is launched first, so that the device works while the host copies.
        finished, stop = running, min(start + length, total)
        if stop < total:
            running = launch(stop)
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(finished), strict=True):
            whole[rows(start, stop)] = np.asarray(part)[rows(0, stop - start)]
        if progress:
            progress(stop - start)
    return results


def _shardings(devices: Sequence[Any], parts: Sequence[np.ndarray], axis: int) -> list[Any]:
    mesh = Mesh(np.array(devices), ("batch",))
    return [NamedSharding(mesh, PartitionSpec(*[None] * (axis % p.ndim), "batch")) for p in parts]


def _filled(part: np.ndarray, length: int, axis: int) -> np.ndarray:
    have = part.shape[axis]
    return part if have == length else part.take(np.arange(length), axis, mode="clip")


def _blanks(arrays: Sequence[np.ndarray], axis: int) -> list[jax.ShapeDtypeStruct]:
    """Shapes of one row of each array, from which an empty batch learns its result's shape."""
    shapes = [(1, *a.shape[1:]) if axis == 0 else (*a.shape[:-1], 1) for a in arrays]
    return [jax.ShapeDtypeStruct(s, a.dtype) for s, a in zip(shapes, arrays, strict=True)]
