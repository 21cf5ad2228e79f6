"""Paths made ready to be measured: scaled, and cut into cells.

A cell is an arc so short that a local search on it is enough. In kernels the batch axes ``...``
come last, and one of size 1 stands for all the points that share a path.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import leading_index
from jaxbez.arrays.safe import magnitude
from jaxbez.arrays.sums import dot
from jaxbez.curves.basics import elevate
from jaxbez.curves.feet import derivatives_at

# Cells for each control point. With fewer, one cell can bend enough to hold two nearest points;
# the time of a search grows in proportion.
CELLS = 3
# Gauss–Newton steps that take a node to the tip of a sharp turn. Each squares the error at a cusp.
TIP_STEPS = 3
# Up to this many rows are all compared with a value. Halving takes scattered reads, and a loop.
FEW_ROWS = 33
# Points that a CPU works on at once, of all paths together. With fewer, the cost of starting each
# loop shows; more fall out of the cache.
CHUNK_POINTS = 2048


class Frame(NamedTuple):
    """Paths are ``origin + unit * path``, with a size of about 1. Origin and unit are constants."""

    paths: list[Array]
    """Each ``(..., pieces, degree + 1, d)``, of one degree, which is 1 or more. Zero, and with no
    gradient, for padding and where not ``finite``."""
    origin: Array
    """``(..., 1, d)``."""
    unit: Array
    finite: Array


def frame(*paths: Array) -> Frame:
    """One `Frame` for paths ``(..., pieces, degree + 1, d)`` of one batch shape.

    It loses no digit that the coordinates have: the unit is a power of two, and the origin is the
    point of the bounding box that is nearest to zero, so no coordinate grows. Padding is left out
    of the box, as it may stand anywhere.
    """
    rank, core = paths[0].ndim, (-3, -2)
    real = [is_real(path, rank - 3)[..., None, None] for path in paths]
    lows, highs, finites = [], [], []
    for path, kept in zip(lax.stop_gradient(paths), real, strict=True):
        lows.append(jnp.min(jnp.where(kept, path, np.inf), core, keepdims=True))
        highs.append(jnp.max(jnp.where(kept, path, -np.inf), core, keepdims=True))
        finites.append(jnp.all(jnp.isfinite(path), core, keepdims=True))
    low, high = reduce(jnp.minimum, lows), reduce(jnp.maximum, highs)
    finite = jnp.all(reduce(jnp.logical_and, finites, jnp.isfinite(high - low)), -1, keepdims=True)
    origin = jnp.where(finite, jnp.clip(0, low, high), 0)
    half = magnitude(jnp.where(finite, high - low, 0) / 2, -1)
    unit = lax.reduce_precision(half, jnp.finfo(half.dtype).nexp, mantissa_bits=0)
    degree = max(1, *(path.shape[-2] - 1 for path in paths))
    moved = [
        elevate(jnp.where(finite & kept, path - origin, 0) / unit, degree)
        for path, kept in zip(paths, real, strict=True)
    ]
    return Frame(moved, origin[..., 0, :, :], unit[..., 0, 0, 0], finite[..., 0, 0, 0])


def is_real(path: Array, axis: int = 0) -> Array:
    """Which pieces are not padding, where ``(pieces, degree + 1, d)`` start at ``axis``.

    A path of nothing but padding is the point of its first piece.
    """
    real = jnp.any(path != lax.slice_in_dim(path, 0, 1, axis=axis + 1), (axis + 1, axis + 2))
    if path.shape[axis] == 1:
        return jnp.ones_like(real)
    first = lax.broadcasted_iota(np.int32, real.shape, axis) == 0
    return real | (first & ~jnp.any(real, axis, keepdims=True))


def cut(curve: Array) -> Array:
    """``(cells + 1, ...)``: the parameters between the cells of ``curve (degree + 1, d, ...)``.

    These nodes are about evenly spaced, with one at each cusp or sharp turn. A line is one cell.
    """
    count = CELLS * len(curve) if len(curve) > 2 else 1
    index = leading_index(count + 1, curve.ndim - 1)
    grid = (index / count).astype(curve.dtype) + jnp.zeros_like(curve[0, :1])
    if count == 1:
        return grid
    # A tip draws the node next to it. The ends stay, so their neighbours reach farther.
    low, high = index - 0.55, index + 0.55
    low[1], high[-2] = 0.01, count - 0.01
    low[[0, -1]] = high[[0, -1]] = index[[0, -1]]
    low, high = ((each / count).astype(curve.dtype) for each in (low, high))

    def toward_tip(_: Array, t: Array) -> Array:
        _, velocity, acceleration = derivatives_at(lax.stop_gradient(curve)[:, :, None], t)
        step = quotient(dot(velocity, acceleration), dot(acceleration, acceleration))
        return jnp.clip(t - step, low - 1 / count, high + 1 / count)

    tips = lax.fori_loop(0, TIP_STEPS, toward_tip, grid)
    return jnp.where((low < tips) & (tips < high), tips, grid)


def quotient(numerator: Array | float, size: Array) -> Array:
    """Division by a ``size`` that is about 1 or less, and may be 0. For searches, not gradients."""
    return numerator / jnp.maximum(size, float(jnp.finfo(size.dtype).tiny) ** 0.75)


def take(table: Array, index: Array) -> Array:
    """``(*core, ...)``: the rows of ``table (rows, *core, ...)`` at ``index (...)``."""
    if len(table) == 1:
        return table[0]
    return jnp.take_along_axis(table, index[(None,) * (table.ndim - index.ndim)], 0, mode="clip")[0]


def count_below(ascending: Array, values: Array) -> Array:
    """For each of ``values (...)``, how many of ``ascending (rows, ...)`` are less."""
    if len(ascending) <= FEW_ROWS:
        return jnp.sum(ascending < values[None], axis=0, dtype=np.int32)

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, stride = state
        more = jnp.minimum(count + stride, len(ascending))
        return jnp.where(take(ascending, more - 1) < values, more, count), stride >> 1

    bits = len(ascending).bit_length()
    none = jnp.zeros_like(values + ascending[0], np.int32)
    return lax.fori_loop(0, bits, halve, (none, np.int32(2 ** (bits - 1))))[0]


def paths_per_chunk(path: Array, points: int) -> int:
    """How many such paths a CPU takes at once, if each has this many ``points`` to work on."""
    if not isinstance(points, int):  # A symbolic size, under jax.export.
        return 1
    count = CHUNK_POINTS // max(points, path.shape[-3] * path.shape[-2])
    # Loops are vectorised along the last axis longer than 1, so a few paths are slower than one.
    return count if count >= 32 else 1
