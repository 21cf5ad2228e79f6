"""The point of a chain of pieces that is nearest to each of many points: its foot.

Branch and bound. A cell lies within its bulge of its chord, which bounds its distance from below.
Cells are searched in the order of that bound, until none is left that could hold a nearer point.
The batch axes ``...`` come last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import dot, flatten, leading_index, once, stack, total
from jaxbez.arrays.safe import safe_divide
from jaxbez.curves.cells import Cells, jet, jet_of, quotient, take_pieces, triangle

# Cells whose bounds are held at once, which caps the memory. A power of two: a cell's place in its
# block rides in the last bits of its bound, so that one minimum finds both.
BLOCK = 64
# Cells searched for one point at most. Only a point that is about as far from all of them, such as
# the centre of a circle, needs more; its distance is then too long by a bulge at most.
MAX_VISITS = 32
# Steps from the middle of a cell at most. Three do where the speed is even; cusps need the rest.
FOOT_STEPS = 8
# Where the speed dies away, a step is cut to this share, as it would stick on the cusp ahead.
# More is faster towards a foot on the cusp, less is safer for one beside it.
STALL_SHARE = 0.9
# What float32, in which the bounds are taken, may lose of them, relative to the coordinates.
ROUNDING = 1e-6
# A last Newton step that is longer than this did not start at an optimum, and is left out.
SHORT_STEP = 1e-3

# Farther than any point from a chain of size 1, with a square that float32 still holds.
_FAR = 1e18
_NONE = np.float32(np.inf).view(np.int32)


class Foot(NamedTuple):
    """Where on a chain each point is nearest: the piece, and the piece's own parameter."""

    piece: Array
    t: Array


class Contact(NamedTuple):
    """Half the squared distance from a point to a piece, and how it changes with the point."""

    value: Array
    gap: Array
    """From the foot to the point: the gradient of ``value``."""
    slide: Array
    """The Hessian of ``value`` is the identity less this vector's outer square. Constant."""
    shift: Array
    """How far the last Newton step moved the foot. Constant."""


class _Chords(NamedTuple):
    start: Array
    along: Array
    inverse: Array
    """``along`` over its squared length."""
    bulge: Array


def foot_finder(cells: Cells) -> Callable[[Array], tuple[Foot, Array]]:
    """A function from ``points (d, count, ...)`` to their feet, and the gaps from those to them."""
    blocks = _in_blocks(_chords(cells))
    per_piece, nodes = np.int32(cells.nodes.shape[1] - 1), flatten(cells.nodes)

    def find(points: Array) -> tuple[Foot, Array]:
        points = once(points)
        following = _cell_order(blocks, points.astype(np.float32))

        # The best so far is one array, of gap, t and piece: each array in a loop is compiled apart.
        def is_open(key: Array, best: Array) -> Array:
            bound = lax.bitcast_convert_type(key & -BLOCK, np.float32).astype(best.dtype)
            return bound**2 < dot(best[:-2], best[:-2])

        def unsettled(state: tuple) -> Array:
            visits, (key, _), best = state
            return (visits < MAX_VISITS) & jnp.any(is_open(key, best))

        def visit(state: tuple) -> tuple:
            visits, (key, block), best = state
            cell = block * BLOCK + (key & (BLOCK - 1))
            piece = lax.div(cell, per_piece)
            edges = (cell + piece)[None] + leading_index(2, points.ndim)
            low, high = jnp.take_along_axis(nodes[None], edges, axis=1, mode="clip")
            # A settled point gets a cell of no length, and so does not prolong the descent.
            high = jnp.where(is_open(key, best), high, low)
            t, gap = _descend(take_pieces(cells.pieces, piece), points, low, high)
            nearer = is_open(key, best) & (dot(gap, gap) < dot(best[:-2], best[:-2]))
            new = stack([*gap, t, piece.astype(t.dtype)])
            return visits + 1, following(key, block), jnp.where(nearer[None], new, best)

        zero = jnp.zeros_like(points[0], np.int32)
        far = jnp.full_like(points[0], _FAR)[None].repeat(len(points) + 2, axis=0)
        best = lax.while_loop(unsettled, visit, (0, following(zero - 1, zero), far))[2]
        return Foot(best[-1].astype(np.int32), best[-2]), best[:-2]

    return find


def contact(pieces: Array, t: Array, points: Array) -> Contact:
    """The `Contact` of ``points (d, ...)`` with ``pieces`` at their feet ``t (...)``.

    The gain of one more Newton step is taken off. That sharpens the value, and gives it the first
    two derivatives of the minimum although ``t`` is a constant.
    """
    step, velocity, acceleration = jet(pieces, t)
    gap = points - pieces[0] - step
    pull, squared_speed = dot(gap, velocity), dot(velocity, velocity)
    bend = lax.stop_gradient(squared_speed - dot(gap, acceleration))
    # At a centre of curvature there is no bend, and every foot nearby is as good.
    free = (t > 0) & (t < 1) & (bend > jnp.finfo(t.dtype).eps ** 0.5 * squared_speed)
    give = safe_divide(1, jnp.where(free & (abs(pull) < SHORT_STEP * bend), bend, 0))
    move, heading = pull * give, lax.stop_gradient(velocity)
    return Contact(
        (dot(gap, gap) - pull * move) / 2,
        gap - move[None] * heading,
        jnp.sqrt(give)[None] * heading,
        lax.stop_gradient(move)[None] * heading,
    )


def _descend(pieces: Array, points: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The foot within one cell, and the gap from it to the point."""
    degree, offset = len(pieces) - 1, points - pieces[0]
    # Over a step this short the curve is its Taylor parabola, to rounding.
    short = max(float(jnp.finfo(low.dtype).eps) ** (1 / 3) / degree, 1e-5)

    def moving(state: tuple) -> Array:
        steps, _, t, onward = state
        return (steps < FOOT_STEPS) & jnp.any(abs(onward - t) > short)

    def laguerre(state: tuple) -> tuple:
        # Laguerre's step for a cubic, which the slope of the squared distance is near a cusp.
        steps, _, _, t = state
        level = triangle(pieces, t)
        step, velocity, acceleration = jet_of(level, t, degree)
        gap, squared_speed = offset - step, dot(velocity, velocity)
        pull, bend = dot(gap, velocity), squared_speed - dot(gap, acceleration)
        braking = dot(velocity, acceleration)
        root = jnp.sqrt(jnp.maximum(4 * bend**2 + 18 * pull * braking, 0))
        onward = jnp.clip(t + quotient(3 * pull, bend + root), low, high)
        stalls = 2 * braking * (t - onward) > squared_speed
        return steps + 1, level, t, jnp.where(stalls, t + STALL_SHARE * (onward - t), onward)

    level = jnp.zeros_like(offset)[None].repeat(3, axis=0)
    _, level, t, onward = lax.while_loop(moving, laguerre, (0, level, low - 1, (low + high) / 2))
    onward = jnp.where(abs(onward - t) > short, t, onward)
    step, velocity, acceleration = jet_of(level, t, degree)
    move = (onward - t)[None]
    gap = offset - step - move * (velocity + move / 2 * acceleration)
    # What rounding leaves of a small gap along the tangent would swamp the slope of its length.
    velocity += move * acceleration
    rest = quotient(dot(gap, velocity), dot(velocity, velocity))
    slack = 4 * float(jnp.finfo(low.dtype).eps)
    rest = jnp.where(abs(rest) < short**2 + slack, rest, 0)
    rest = jnp.clip(rest, low - onward - slack, high - onward + slack)
    return onward, gap - rest[None] * velocity


def _chords(cells: Cells) -> _Chords:
    """Each cell's chord, as ``(d, cells, ...)``, and bulge, as ``(1, cells, ...)``, in float32."""
    pieces = cells.pieces[:, :, :, None]
    step, velocity, _ = jet(pieces, cells.nodes)
    start, along = pieces[0] + step[:, :, :-1], jnp.diff(step, axis=2)
    squared = dot(along, along)
    inverse = along / jnp.maximum(squared, ROUNDING**4)[None]
    # The handles of the cubic with the cell's ends and end velocities stand a third farther from
    # the chord than it does, which leaves room for the terms of higher degree.
    third = jnp.diff(cells.nodes, axis=1)[None] / 3
    handles = (third * velocity[:, :, :-1], along - third * velocity[:, :, 1:])
    bulge = jnp.sqrt(jnp.maximum(*(_squared_off(each, along, inverse) for each in handles)))
    bulge += ROUNDING * jnp.sqrt(dot(start, start) + squared)
    bulge = jnp.where(cells.real[:, None], bulge, -jnp.inf)[None]
    fields = (lax.collapse(each, 1, 3) for each in (start, along, inverse, bulge))
    return _Chords(*(field.astype(np.float32) for field in fields))


def _squared_off(offset: Array, along: Array, inverse: Array) -> Array:
    """The squared distance from a chord of the point at ``offset`` from its start."""
    share = jnp.clip(total(o * i for o, i in zip(offset, inverse, strict=True)), 0, 1)
    return total((o - share * a) ** 2 for o, a in zip(offset, along, strict=True))


def _in_blocks(chords: _Chords) -> _Chords:
    """Each field as ``(blocks, d, block, ...)``, filled up with cells that are never nearest."""
    count = chords.bulge.shape[1]
    size = min(count, BLOCK)

    def blocked(field: Array, filler: float) -> Array:
        widths = [(0, 0), (0, -count % size)] + [(0, 0)] * (field.ndim - 2)
        field = jnp.pad(field, widths, constant_values=filler)
        shape = (len(field), field.shape[1] // size, size, *field.shape[2:])
        return jnp.moveaxis(field.reshape(shape), 1, 0)

    return jax.tree.map(blocked, chords, _Chords._make([0, 0, 0, -np.inf]))


def _cell_order(blocks: _Chords, points: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """A function from each point's last key and block to its next, in the order of the bounds."""

    def keys(chords: _Chords) -> Array:
        start, along, inverse, bulge = (field[:, :, None] for field in chords)
        off = jnp.sqrt(_squared_off(points[:, None] - start, along, inverse))
        # Floats that are not negative have the order of their bits.
        bits = lax.bitcast_convert_type(jnp.maximum(off - bulge[0], 0), np.int32)
        return bits & -BLOCK | leading_index(len(bits), bits.ndim)

    def least_above(keys: Array, floor: Array) -> Array:
        return jnp.min(jnp.where(keys > floor[None], keys, _NONE), axis=0)

    if len(blocks.bulge) == 1:
        known = keys(jax.tree.map(lambda field: field[0], blocks))
        return lambda key, block: (least_above(known, key), block)

    near = _blocks_in_reach(blocks, points)

    def following(key: Array, block: Array) -> tuple[Array, Array]:
        def look(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            chords = jax.tree.map(lambda field: field[index], blocks)
            found = least_above(keys(chords), jnp.where(index > block, key - 1, key))
            return jnp.minimum(found, best[0]), jnp.where(found < best[0], index, best[1])

        def step(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            return lax.cond(jnp.any(near[index]), look, lambda _, best: best, index, best)

        return lax.fori_loop(
            np.int32(0), np.int32(len(near)), step, (jnp.full_like(key, _NONE), block)
        )

    return following


def _blocks_in_reach(blocks: _Chords, points: Array) -> Array:
    """``(blocks, ...)``: whether a block's box could hold the foot of any of the points."""
    middle, reach = blocks.start + blocks.along / 2, abs(blocks.along) / 2 + blocks.bulge
    low = jnp.min(middle - reach, axis=2, initial=_FAR, keepdims=True).swapaxes(0, 1)
    high = jnp.max(middle + reach, axis=2, initial=-_FAR, keepdims=True).swapaxes(0, 1)
    below, above = low - points[:, None], points[:, None] - high
    least, most = jnp.maximum(jnp.maximum(below, above), 0), jnp.minimum(below, above)
    return jnp.any(dot(least, least) <= jnp.min(dot(most, most), axis=0, keepdims=True), axis=1)
