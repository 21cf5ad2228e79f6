"""How `program` cuts a batch of any shape into chunks, and joins their results.

Each chunk has its own solver loop, so a slow curve holds up only its chunk, and working memory
does not grow with the batch. Nothing here is ever differentiated.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbez.batching.devices import chunk_size

# An accelerator's chunks grow with the batch, so that it takes fewer than twice this many steps.
# With fewer, its working memory comes near that of the whole batch at once.
ACCELERATOR_STEPS = 32
# Floats in the widest vector. A chunk of several is filled up to whole ones, or each loop would
# end in slow scalar steps.
VECTOR = 16
# Rows whose length is a multiple of this share a few cache sets, which can halve a kernel's speed.
# Such a chunk gets one more vector.
CACHE_STRIDE = 128


class Chunks:
    """How a batch of this shape is cut into chunks, of about ``chunk`` curves on a CPU.

    A sharded batch stays sharded: every batch axis is cut into as many groups as devices could
    share it, and each chunk takes some curves of each group.
    """

    def __init__(self, batch: tuple[int, ...], chunk: int, platform: str) -> None:
        self.batch = batch
        self.groups = tuple(map(_groups, batch))
        self.within = tuple(n // groups for n, groups in zip(batch, self.groups, strict=True))
        self.count = math.prod(self.within)
        size = chunk_size(chunk, platform)
        if platform != "cpu" and isinstance(self.count, int):
            size = max(size, -(-self.count // ACCELERATOR_STEPS))
        self.steps, self.width = _cut(self.count, size)
        spare = -self.width % VECTOR if self.width > 4 * VECTOR else 0
        spare += VECTOR if (self.width + spare) % CACHE_STRIDE == 0 else 0
        # The last axes of every array that a kernel sees.
        self.shape = (*(groups for groups in self.groups if groups > 1), self.width + spare)

    def map(
        self, kernel: Callable[[list[Array]], tuple[list, list]], curves: Sequence[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Run ``kernel``, which gives arrays ``(*core, ...)`` to join and arrays to add up."""
        first, last = range(len(self.shape)), range(-len(self.shape), 0)

        def run(chunk: list[Array]) -> tuple[list, list]:
            turned = (jnp.moveaxis(array, first, last) for array in chunk)
            each, sums = kernel([_resize(array, -1, self.shape[-1]) for array in turned])
            return [jnp.moveaxis(array[..., : self.width], last, first) for array in each], sums

        each, sums = lax.map(run, [self._split(array) for array in curves])
        return [self._join(array) for array in each], [array.sum(0) for array in sums]

    def _split(self, array: Array) -> Array:
        """``(*batch, *core)`` as ``(steps, *groups, width, *core)``."""
        rank, core, groups = len(self.batch), array.shape[len(self.batch) :], self.shape[:-1]
        pairs = [size for pair in zip(self.groups, self.within, strict=True) for size in pair]
        array = jnp.moveaxis(array.reshape(*pairs, *core, 1), range(0, 2 * rank, 2), range(rank))
        array = array.reshape(*groups, self.count, *core)
        array = _resize(array, len(groups), self.steps * self.width)
        return jnp.moveaxis(array.reshape(*groups, self.steps, self.width, *core), len(groups), 0)

    def _join(self, array: Array) -> Array:
        rank, core, groups = len(self.batch), array.shape[len(self.shape) + 1 :], self.shape[:-1]
        array = jnp.moveaxis(array, 0, len(groups)).reshape(*groups, self.steps * self.width, *core)
        array = _resize(array, len(groups), self.count).reshape((*self.groups, *self.within, *core))
        return jnp.moveaxis(array, range(rank), range(0, 2 * rank, 2)).reshape(self.batch + core)


def _groups(size: int) -> int:
    """Into how many equal parts devices could cut a batch axis."""
    return math.gcd(size, jax.device_count()) if isinstance(size, int) and size else 1


def _resize(array: Array, axis: int, size: int) -> Array:
    """Cut ``axis`` down to ``size``, or fill it up with zeros."""
    padding = [(0, 0, 0)] * array.ndim
    padding[axis] = (0, size - array.shape[axis], 0)
    return lax.pad(array, jnp.zeros((), array.dtype), padding)


def _cut(count: int, size: int) -> tuple[int, int]:
    """How many chunks of what width. An even cut is preferred, since padding copies the batch."""
    if not isinstance(count, int):  # A symbolic size, under jax.export.
        return (count + size - 1) // size, size
    fewest = max(-(-count // size), 1)
    steps = next((s for s in range(fewest, 2 * fewest) if count % s == 0), fewest)
    return steps, max(-(-count // steps), 1)
