"""How many curves each kernel takes at once: on a CPU, and by one factor on any other device.

On a CPU, a smaller chunk lets the cost of starting each fused loop show, and a larger one falls
out of the cache.
"""

from typing import NamedTuple

# An accelerator needs far more curves to fill it, and takes this many times as many. It is a guess
# that no device has timed; memory grows with it.
ACCELERATOR_FACTOR = 64


def chunk_size(cpu_chunk: int, platform: str) -> int:
    """The curves that one device of `platform` takes at once, where a CPU takes `cpu_chunk`."""
    return cpu_chunk * (1 if platform == "cpu" else ACCELERATOR_FACTOR)


class Bundle(NamedTuple):
    """The shape of a call."""

    width: int  # Curves in a chunk on one CPU device.
    chunks: int


# For the pure functions.
CPU_CHUNK = 512  # Where a kernel has no size of its own.
CHUNK_POINTS = 2048  # Measures of paths count points, of all chains together.
SHAPE_CHUNK = 496  # Stretches that are fitted by shape, and fits that are judged.
FIT_QUADRATIC_CHUNK = 208  # With more, the gradient's temporaries fall out of the cache.
WITHIN_CHUNK = 1984

# Curves of a file in a call of `reduce`: enough to hide the cost of the call, and few enough that
# a file of one curve, which is filled up to this, does not notice.
FILE_CHUNK = 4096

# For `to_quadratic`, by the most pieces that a kernel holds. A small batch has no narrower kernel
# of its own. That would round differently, and a spline must not depend on its batch.
QUADRATIC_BUNDLES = {8: Bundle(128, 24), 48: Bundle(128, 4), 500: Bundle(16, 1)}
# Curves searched together. Fewer leave the last chunks of each trial half empty; more push the
# host's arrays out of the cache.
QUADRATIC_BLOCK = 1 << 16

# For `approximate` to cubics in space. Costlier forms get fewer chunks, which are mostly wasted on
# a few curves. A width that is a power of two would crowd the arrays into a few cache sets.
CUBIC_BUNDLE = Bundle(width=80, chunks=32)
# Curves searched together. More would fill the last rounds' chunks better, but the host's arrays
# would fall out of the cache.
PIECES_BLOCK = 8192
