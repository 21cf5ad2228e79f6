"""Run a kernel from the host: directly on NumPy arrays, or compiled by XLA."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxbez.batching.devices import Devices

# XLA compiles a kernel for each of these capacities that a job needs. With each: the curves in a
# chunk, and the chunks in a call. A small batch has no narrower kernel of its own. That would round
# differently, and a spline must not depend on its batch.
XLA_SIZES = {2: (128, 128), 5: (64, 32), 32: (48, 4), 500: (16, 1)}

# NumPy takes this many pieces at once. With fewer, the cost of starting each operation shows; more
# fall out of the cache.
NUMPY_PIECES = 4096


def uses_numpy(device: Devices) -> bool:
    return isinstance(device, str) and device.lower() == "numpy"


def capacity_for(count: int, device: Devices) -> int:
    """The capacity of the kernel that serves this count of pieces."""
    return count if uses_numpy(device) else min(each for each in XLA_SIZES if each >= count)


def launch(
    kernel: Callable[..., Any], arrays: Sequence[np.ndarray], capacity: int, device: Devices
) -> Sequence[np.ndarray]:
    """The results of ``kernel(*arrays, capacity=capacity)``, whose last axis is the batch."""
    if not uses_numpy(device):
        from jaxbez.batching.host import map_host

        chunk, chunks = XLA_SIZES[capacity]
        return map_host(
            kernel, arrays, chunk=chunk, chunks=chunks, device=device, capacity=capacity
        )
    size, found = arrays[0].shape[-1], []
    chunks = math.ceil(size / max(NUMPY_PIECES // capacity, 64))
    width = math.ceil(size / chunks)
    with np.errstate(all="ignore"):  # In entries that a `where` then leaves out.
        for start in range(0, size, width):
            found.append(
                kernel(*(a[..., start : start + width] for a in arrays), capacity=capacity)
            )
    return [np.concatenate(each, axis=-1) for each in zip(*found, strict=True)]
