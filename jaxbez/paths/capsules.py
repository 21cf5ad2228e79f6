"""Which cells of a path could hold a point's foot, by lower bounds on their distance.

A capsule is all that lies within a radius of a chord. Nothing inside it is nearer to a point than
the chord is, less the radius, so a capsule with a bound no lower than the best distance so far is
passed over with all that it holds. A box would do too, but its slack falls only in proportion to
the length of an arc, and a capsule's with the square. So on a smooth path a point meets about as
many capsules at each level of a tree, however fine the path is.

Capsules are rows ``(2d + 1, ...)``: start, end and radius. That of padding has the radius −inf.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import flatten, leading_index, once
from jaxbez.arrays.sums import dot
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.cells import is_real, quotient, take

# Up to this many cells, each point is compared with all. That takes vector loops, where a tree
# takes scattered reads. A power of two, as a cell's number must fit in the last bits of a float32.
FEW_CELLS = 512
# A radius grows by this many roundings of its chord's length, which a bound may have lost.
ROUNDINGS = 4
# A tree is built in this many blocks of one size, so that one loop serves all its levels. Fewer
# repeat more work at the top.
BLOCKS = 16
# Steps through a tree between two searches of cells. With more, points that have reached a cell
# wait longer for the rest; with fewer, more searches find few points at a cell.
TREE_STEPS = 6


class Candidates(NamedTuple):
    """An iterator over each point's cells. ``reach (...)`` is its best distance so far."""

    start: Any
    remain: Callable[[Any, Array], Array]
    """``(state, reach)``: whether there may be more."""
    advance: Callable[[Any, Array], tuple[Any, Array]]
    """``(state, reach)``: the next state, and the next cell, or −1 for none this time."""


def enclose(path: Array, nodes: Array) -> Array:
    """Capsules for ``path (pieces, n + 1, d, ...)``, cut at ``nodes (pieces, cells + 1, ...)``.

    For few cells there is one each. Otherwise those follow as many more, which make a binary tree:
    capsule i holds 2i and 2i + 1.
    """
    curves = jnp.moveaxis(path, 0, 2)[:, :, :, None]
    offset, velocity, _ = derivatives_at(curves, nodes)
    points, along = curves[0] + offset, jnp.diff(offset, axis=2)
    # The cubic with a cell's ends and end velocities gives its handles a weight of 3/4 at most.
    width = jnp.diff(nodes, axis=1)
    handles = width[None] / 3 * velocity[:, :, :-1], along - width[None] / 3 * velocity[:, :, 1:]
    radius = 0.75 * jnp.maximum(*(_from_chord(each, along) for each in handles)) + _rounding(along)
    if len(curves) > 4:
        # Hermite's remainder, with the fourth derivative bounded by its control points.
        fourth = math.perm(len(curves) - 1, 4) * jnp.diff(curves, 4, axis=0).swapaxes(0, 1)
        radius += width**4 / 384 * jnp.sqrt(jnp.max(dot(fourth, fourth), axis=0))
    radius = jnp.where(is_real(path)[:, None], radius, -np.inf)
    fields = jnp.concatenate([points[:, :, :-1], points[:, :, 1:], radius[None]])
    cells = flatten(jnp.moveaxis(fields, 0, 2))
    if len(cells) <= FEW_CELLS:
        return cells

    block = -(-len(cells) // BLOCKS)

    def grow(turn: Array, tree: Array) -> Array:
        first = jnp.maximum(len(cells) - (turn + 1) * block, 0)
        pairs = lax.dynamic_slice_in_dim(tree, 2 * first, 2 * block)
        left, right = jnp.moveaxis(pairs.reshape(block, 2, *cells.shape[1:]), 0, 2)
        return lax.dynamic_update_slice_in_dim(tree, _join(left, right).swapaxes(0, 1), first, 0)

    # From the leaves up. The top blocks hold their own children, and take a turn for each level.
    return lax.fori_loop(0, BLOCKS + block.bit_length() + 1, grow, jnp.concatenate([cells, cells]))


def candidates(capsules: Array, points: Array) -> Candidates:
    """The cells to search for ``points (d, ...)``, the likeliest first."""
    return (_in_order if len(capsules) <= FEW_CELLS else _down_tree)(capsules, points)


def _in_order(capsules: Array, points: Array) -> Candidates:
    """By rising bound. The state is the next cell's key: its bound, ending in its number."""
    start, end, radius = _parts(capsules.swapaxes(0, 1))
    bounds = jnp.maximum(_from_chord(points[:, None] - start, end - start) - radius, 0)
    # Floats that are not negative have the order of their bits. Both changes lower a bound.
    bits = lax.bitcast_convert_type((bounds * (1 - 2**-23)).astype(np.float32), np.int32)
    keys, infinite = bits & -FEW_CELLS | leading_index(len(bits), bits.ndim), 0x7F800000

    def remain(key: Array, reach: Array) -> Array:
        return lax.bitcast_convert_type(key & -FEW_CELLS, np.float32).astype(reach.dtype) < reach

    def advance(key: Array, reach: Array) -> tuple[Array, Array]:
        following = jnp.min(jnp.where(keys > key[None], keys, infinite), axis=0)
        return following, jnp.where(remain(key, reach), key & (FEW_CELLS - 1), -1)

    return Candidates(jnp.min(keys, axis=0), remain, advance)


def _down_tree(tree: Array, points: Array) -> Candidates:
    """Depth first, into the capsule with the nearer chord first.

    The state is the next capsule, or 0 at the end, and in place of a stack a bit for each level.
    That is set while the sibling of the capsule at that level is still to be tried.
    """
    count = len(tree) // 2
    siblings = tree.reshape(count, 2, *tree.shape[1:])

    def advance(state: tuple[Array, Array], reach: Array) -> tuple[Any, Array]:
        def step(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            node, untried, cell = state
            start, end, radius = _parts(take(siblings, node >> 1).swapaxes(0, 1))
            chords = _from_chord(points[:, None] - start, end - start)
            chords, bounds = once(jnp.stack([chords, chords - radius]))
            # If neither sibling has been tried, take the nearer.
            node = jnp.where(untried & 1, node + (chords[1] < chords[0]).astype(np.int32), node)
            own, other = jnp.where((node & 1)[None], bounds[::-1], bounds) < reach[None]
            untried = jnp.where(other, untried, untried & ~1)

            up = lax.population_count((untried & -untried) - 1)
            back = jnp.where(untried, (node >> up) ^ 1, 0), (untried >> up) ^ 1
            down = own & (node < count)
            onward = (
                jnp.where(down, 2 * node, back[0]),
                jnp.where(down, 2 * untried + 1, back[1]),
                jnp.where(own & ~down, node - count, -1),
            )
            searching = remain(state, reach) & (cell < 0)
            return jax.tree.map(partial(jnp.where, searching), onward, state)

        first: tuple[Array, ...] = (*state, jnp.full_like(state[0], -1))
        node, untried, cell = lax.fori_loop(0, TREE_STEPS, step, first)
        return (node, untried), cell

    def remain(state: tuple[Array, ...], reach: Array) -> Array:
        return (state[0] > 0) & (reach >= 0)

    one = jnp.ones_like(points[0], np.int32)
    return Candidates((2 * one, one), remain, advance)


def _join(first: Array, second: Array) -> Array:
    """A capsule round two. The distance from a chord is convex, so their ends decide."""
    parts = _parts(first), _parts(second)
    start = jnp.where(parts[0][2][None] >= 0, parts[0][0], parts[1][0])
    end = jnp.where(parts[1][2][None] >= 0, parts[1][1], parts[0][1])
    reaches = [
        _from_chord(point - start, end - start) + radius
        for *points, radius in parts
        for point in points
    ]
    radius = jnp.maximum(jnp.maximum(*reaches[:2]), jnp.maximum(*reaches[2:]))
    return jnp.concatenate([start, end, (radius + _rounding(end - start))[None]])


def _parts(capsule: Array) -> tuple[Array, Array, Array]:
    dimension = len(capsule) // 2
    return capsule[:dimension], capsule[dimension:-1], capsule[-1]


def _from_chord(offset: Array, along: Array) -> Array:
    """The distance from a chord of the point at ``offset`` from its start."""
    share = jnp.clip(dot(offset, along) * quotient(1, dot(along, along)), 0, 1)
    across = offset - share[None] * along
    return jnp.sqrt(dot(across, across))


def _rounding(along: Array) -> Array:
    return ROUNDINGS * float(jnp.finfo(along.dtype).eps) * jnp.sqrt(dot(along, along))
