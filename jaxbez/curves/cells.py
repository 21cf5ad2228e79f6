"""A chain of pieces cut into short arcs, its cells, on each of which a local search is enough.

In the kernels here the batch axes ``...`` come last: pieces are ``(degree + 1, d, pieces, ...)``.
"""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import dot, flatten, leading_index, once
from jaxbez.batching.sizes import CHUNK_POINTS

# Cells for each control point. With fewer, one cell can bend enough to hold two nearest points;
# the time of a search grows in proportion.
CELLS = 3
# Gauss–Newton steps that take a node to the tip of a sharp turn. Each squares the error at a cusp.
TIP_STEPS = 3
# Points of one chain that are worked on at once, which caps the memory. Fewer lie closer together,
# so that more of a long chain can be passed over, but let the cost of starting each loop show.
TILE = 128


class Cells(NamedTuple):
    """Pieces, and the parameters ``nodes (pieces, cells + 1, ...)`` at which they are cut."""

    pieces: Array
    nodes: Array
    real: Array
    """``(pieces, ...)``: false for padding."""


def take_pieces(pieces: Array, index: Array) -> Array:
    """``(degree + 1, d, count, ...)``: the pieces at ``index (count, ...)``."""
    if pieces.shape[2] == 1:
        return pieces
    return jnp.take_along_axis(pieces, index[None, None], axis=2, mode="clip")


def jet(pieces: Array, t: Array) -> tuple[Array, Array, Array]:
    """The step from the first control point, the velocity and the acceleration ``(d, ...)``.

    ``pieces (degree + 1, d, ...)``, of degree 2 or more, broadcast against ``t (...)``.
    """
    return jet_of(triangle(pieces, t), t, len(pieces) - 1)


def triangle(pieces: Array, t: Array) -> Array:
    """``(3, d, ...)``: de Casteljau's last level but two, from the first control point."""
    degree = len(pieces) - 1
    local, ahead, behind = pieces - pieces[:1], t[None, None], 1 - t[None, None]
    level, power = local[:3], ahead
    for i in range(1, degree - 1):  # Horner's rule.
        level = level * behind + float(comb(degree - 2, i)) * power * local[i : i + 3]
        power = power * ahead
    return once(level) if degree > 2 else level + jnp.zeros_like(ahead)


def jet_of(triangle: Array, t: Array, degree: int) -> tuple[Array, Array, Array]:
    """`jet`, from the `triangle` at ``t``."""
    first, early, late = triangle[0], triangle[1] - triangle[0], triangle[2] - triangle[1]
    velocity = early + t[None] * (late - early)
    step = first + t[None] * (early + velocity)
    return step, degree * velocity, degree * (degree - 1) * (late - early)


def cut(pieces: Array, start: Any = 0.0, stop: Any = 1.0) -> Cells:
    """Cells of about equal parameter ranges, with a node at each cusp or sharp turn.

    They cover each piece, or its part between ``start`` and ``stop (pieces, 1, ...)``.
    """
    count, rank = CELLS * len(pieces), pieces.ndim - 2
    index = np.arange(count + 1.0)
    # A tip draws the node next to it. The ends stay, so their neighbours reach farther.
    low, high = index - 0.55, index + 0.55
    low[1], high[-2] = 0.01, count - 0.01
    low[[0, -1]] = high[[0, -1]] = index[[0, -1]]

    def parameters(places: np.ndarray) -> Array:
        shares = jnp.asarray(places.reshape(1, -1, *[1] * (rank - 1)) / count, pieces.dtype)
        return (1 - shares) * start + shares * stop

    def towards_tip(_: Array, t: Array) -> Array:
        _, velocity, acceleration = jet(pieces[:, :, :, None], t)
        step = quotient(dot(velocity, acceleration), dot(acceleration, acceleration))
        return jnp.clip(t - step, parameters(low - 1), parameters(high + 1))

    grid = parameters(index)
    tips = lax.fori_loop(0, TIP_STEPS, towards_tip, grid + jnp.zeros_like(pieces[0, 0])[:, None])
    drawn = (parameters(low) < tips) & (tips < parameters(high))
    real = jnp.any(pieces != pieces[:1], axis=(0, 1))
    # A chain of nothing but padding is a point.
    real |= (leading_index(len(real), rank) == 0) & ~jnp.any(real, axis=0, keepdims=True)
    return Cells(pieces, jnp.where(drawn, tips, grid), real)


def quotient(numerator: Array | float, size: Array) -> Array:
    """Division by a ``size`` that is about 1 or less, and may be 0. For searches, not gradients."""
    return numerator / jnp.maximum(size, float(jnp.finfo(size.dtype).tiny) ** 0.75)


def chains_per_chunk(points: int) -> int:
    """How many chains a CPU takes at once, if each has this many ``points`` to work on."""
    # Loops are vectorised along the last axis longer than 1, so a few chains are slower than one.
    return 2 ** int(np.log2(CHUNK_POINTS / points)) if points <= TILE else 1


def map_tiles(work: Callable[[Any], Any], items: Any) -> Any:
    """``work`` over a pytree of arrays ``(count, ...)``, at most `TILE` at a time."""
    count = len(jax.tree.leaves(items)[0])
    if count <= TILE:
        return work(items)
    steps = -(-count // TILE)
    size = -(-count // (16 * steps)) * 16  # Whole vectors.

    def tiled(array: Array) -> Array:
        filler = jnp.repeat(array[-1:], steps * size - count, axis=0)
        return jnp.concatenate([array, filler]).reshape(steps, size, *array.shape[1:])

    results = lax.map(jax.checkpoint(work, prevent_cse=False), jax.tree.map(tiled, items))
    return jax.tree.map(lambda array: flatten(array)[:count], results)
