"""An outline as a vector of values that an optimiser may set to anything.

The values are moves, in the path's own units, and start at zero. Control points that must stay
together, such as the two copies of a join, share one move, and those of a line follow its ends.

A *rod* is a part of the control polygon that runs straight through smooth joins:
a handle, a join and a handle, perhaps with lines between. Only a rod's two ends move freely. Its
joins are carried along as it shifts, turns and grows, which keeps every angle in it, and the first
and last may slide along it, though never as far as its ends.
"""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.safe import length, safe_divide
from jaxbez.curves.inputs import as_floats, is_traced
from jaxbez.curves.tangents import is_corner
from jaxbez.paths.inputs import as_path
from jaxbez.paths.regions import meet

# How far rounding may have moved a control point, in roundings of the path's largest coordinate.
ROUNDINGS = 8
# A piece that strays from its chord by less than this share of it, beyond rounding, is a line.
# It allows for lines that have been through float32.
STRAIGHT = 1e-5
# Sliding makes a handle at most e to this power longer or shorter, beside the rest of its rod.
# With more, it could get so short that rounding sets its direction.
SLIDE_LIMIT = 3.0
# A rod of many lines can curl. If the cosine between a leg and the chord is below this, a small
# move of its ends would fling its joins about, and it only shifts as a whole.
LEAST_COSINE = 0.25


class Rods(NamedTuple):
    """For each join that a rod carries, that rod. Vectors are the given path's."""

    ends: Any
    """``(joins, 2)``: the free moves of its start and its end."""
    slides: Any
    """``(joins, 2)``: the values that slide its first and its last join."""
    rates: Any
    """``(joins, 2)``: the growth of its first and last leg for a unit of those values."""
    legs: Any
    """``(joins, 2, d)``: its first and last leg."""
    chord: Any
    offset: Any
    """``(joins, d)``: from its start to the join."""


class Layout(NamedTuple):
    """How the values move a path. The free moves are numbered first, and the carried ones next."""

    path: Any
    moves: Any
    """``(points, 2)``: the moves that each control point lies between. −1 is no move."""
    shares: Any
    """``(points, 1)``: how much it takes of the second."""
    rods: Rods


def parameters(
    path: ArrayLike, keep: str = "G1", *, corner_angle: float = 1
) -> tuple[Array, Callable[[ArrayLike], Array]]:
    """A path as ``(values, build)``: a vector to optimise, and a pure function back to the path.

    Whatever the values, joins stay shut, smooth joins keep their angle, lines stay straight, and
    empty handles and padding stay empty. The values start at zero. A change of 1 in any of them
    moves control points by up to about one unit of the path, so one learning rate suits them all.

    Args:
        path: ``(..., pieces, degree + 1, d)``. A batch gives one vector. It must not be traced.
        keep: "G1", or "C0" to let smooth joins become corners.
        corner_angle: A join that turns by more degrees than this is a corner.

    Examples:
        >>> values, build = jaxbez.paths.parameters([[[0, 0], [4, 0]], [[4, 0], [4, 4]]])
        >>> print(build(values.at[2].set(1)).tolist())
        [[[0.0, 0.0], [5.0, 0.0]], [[5.0, 0.0], [4.0, 4.0]]]
    """
    if is_traced(path):
        raise ValueError("parameters reads the path's joins: call it outside jit, and build inside")
    if keep not in ("C0", "G1"):
        raise ValueError(f'keep must be "C0" or "G1", not {keep!r}')
    if not (isinstance(corner_angle, numbers.Real) and 0 <= float(corner_angle) < 180):
        raise ValueError(f"corner_angle must be from 0 to below 180 degrees, not {corner_angle!r}")
    dtype, given = as_path(path).dtype, np.asarray(path)
    given = given if given.dtype == np.float32 else given.astype(float)
    if not np.isfinite(given).all():
        raise ValueError("path must be finite")
    limit = 2 * math.sin(math.radians(corner_angle) / 2) if keep == "G1" else -math.inf
    layout, free, count = _lay_out(given, limit)
    layout = jax.tree.map(lambda a: a.astype(dtype if a.dtype.kind == "f" else np.int32), layout)

    def build(values: ArrayLike) -> Array:
        vector = as_floats(values, "values")
        if vector.shape != (count,):
            raise ValueError(f"values must have shape ({count},), not {vector.shape}")
        return _build(layout, vector.astype(dtype), free)

    return jax.device_put(np.zeros(count, dtype)), build


@partial(jax.jit, static_argnums=2)
def _build(layout: Layout, values: Array, free: int) -> Array:
    def dot(a: Array, b: Array) -> Array:
        return jnp.sum(a * b, axis=-1, keepdims=True)

    rods, dimension = layout.rods, layout.path.shape[-1]
    moves = values[: free * dimension].reshape(free, dimension)
    growth = jnp.expm1(SLIDE_LIMIT * jnp.tanh(values[rods.slides] * rods.rates / SLIDE_LIMIT))
    head, tail = jnp.unstack(growth[..., None] * rods.legs, axis=1)
    start, end = jnp.unstack(moves[rods.ends], axis=1)

    # The rod, once its joins have slid, is turned and scaled to reach from its start to its end.
    offset, chords = rods.offset + head, rods.chord[None] + jnp.stack([head + tail, end - start])
    sizes = length(chords)[..., None]
    old, new = once(safe_divide(chords, sizes))
    along = dot(offset, old)
    # What lies across the chord turns with it: it is reflected along the sum of the directions.
    across = safe_divide(dot(offset - along * old, new - old), dot(old + new, old + new))
    turned = along * (new - old) - 2 * across * (old + new)
    scale = sizes[1] / sizes[0]
    carried = start + head + (scale - 1) * offset + scale * turned

    # XLA could otherwise compute the move of a join once for each copy, and round them differently.
    moves = once(jnp.concatenate([moves, carried, jnp.zeros((1, dimension), values.dtype)]))
    first, second = jnp.unstack(moves[layout.moves], axis=1)
    moved = (1 - layout.shares) * first + layout.shares * second
    return layout.path + moved.reshape(layout.path.shape)


def rounding_of(path: np.ndarray) -> np.ndarray:
    """``(...)``: how far rounding may have moved the control points of each path."""
    return ROUNDINGS * np.finfo(path.dtype).eps * abs(path).max((-3, -2, -1))


def find_lines(pieces: np.ndarray, rounding: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which of ``pieces (count, degree + 1, d)`` are lines, and each point's share of the chord."""
    local = pieces - pieces[:, :1]
    chord = local[:, -1:]
    square = np.sum(chord * chord, axis=-1)
    shares = np.clip(np.sum(local * chord, axis=-1) / np.where(square > 0, square, 1), 0, 1)
    stray = abs(local - shares[..., None] * chord).max((1, 2))
    return stray <= rounding + STRAIGHT * np.sqrt(square[:, 0]), shares


def _lay_out(path: np.ndarray, limit: float) -> tuple[Layout, int, int]:
    """The layout, and the counts of free moves and of values. Smooth joins turn up to ``limit``."""
    pieces = path.reshape(-1, *path.shape[-2:])
    points, (count, order, dimension) = pieces.reshape(-1, path.shape[-1]), pieces.shape
    index = np.arange(len(points)).reshape(count, order)
    per_path = path.shape[-3]
    rounding = np.repeat(rounding_of(path), per_path)
    real = np.any(pieces != pieces[:, :1], axis=(1, 2))
    lines, shares = find_lines(pieces.astype(float), rounding)

    # At the start and the end of each piece: the join, and the point that sets the tangent there.
    joins, guides, ties = index[:, [0, -1]], index[:, [-1, 0]], []
    for side, inward in enumerate((index, index[:, ::-1])):
        away = abs(points[inward] - points[inward[:, :1]]).max(-1) > rounding[:, None]
        guides[~lines, side] = inward[~lines, away[~lines].argmax(1)]
        empty = (np.cumsum(away, axis=1) == 0) & ~lines[:, None]
        ties.append((inward[empty], np.repeat(inward[:, 0], empty.sum(1))))
    before, after, touching = _joins(pieces, np.flatnonzero(real), per_path)
    ties.append((joins[before, 1], joins[after, 0]))
    # Padding that stands at the end of the piece before it stays there.
    leading = real | (np.arange(count) % per_path == 0)
    latest = np.maximum.accumulate(np.where(leading, index[:, -1], 0))
    trailing = np.all(pieces == points[latest, None], axis=(1, 2))
    ties.append((index[trailing].ravel(), np.repeat(latest[trailing], order)))
    # Where a contour starts at the end of the one before, the array does not say which of the four
    # pieces there join which. Moving the point and its neighbours as one keeps every angle.
    held = np.concatenate([joins[touching, [0, 1, 0, 1]], guides[touching, [0, 1, 0, 1]]], axis=1)
    ties.append((held.ravel(), np.repeat(held[:, 0], held.shape[1])))

    points = points.astype(float)
    arriving = points[joins[before, 1]] - points[guides[before, 1]]
    leaving = points[guides[after, 0]] - points[joins[after, 0]]
    smooth = ~is_corner(arriving.T, leaving.T, rounding[before], limit)
    before, after, arriving, leaving = (each[smooth] for each in (before, after, arriving, leaving))
    first, last = _rod_ends(before, after, lines)
    join, start, end = joins[before, 1], guides[before[first], 1], guides[after[last], 0]
    chord = points[end] - points[start]
    size: Any = partial(np.linalg.norm, axis=-1)
    # A stiff rod only shifts as a whole: it lies where contours touch, or it curls.
    stiff = np.isin(join, held) | np.isin(joins[after, 0], held)
    for leg in arriving, leaving:
        stiff |= np.sum(leg * chord, axis=1) <= LEAST_COSINE * size(leg) * size(chord)
    stiff = np.isin(first, first[stiff])
    ties += [(join[stiff], start[stiff]), (join[stiff], end[stiff])]

    # Each group of points that are tied together gets one move.
    group = _groups(len(points), *map(np.concatenate, zip(*ties, strict=True)))
    inner = lines[:, None] & (index != index[:, :1]) & (index != index[:, -1:])
    carried = group[join[~stiff]]
    free = np.setdiff1d(group[index[real[:, None] & ~inner]], carried)
    move = np.full(len(points), -1)
    move[np.concatenate([free, carried])] = np.arange(len(free) + len(carried))
    move = move[group]
    moves = move[np.where(inner[..., None], joins[:, None], index[..., None])].reshape(-1, 2)

    # A rod of one join has one slide, which is that of its first leg.
    legs = np.stack([arriving[first], leaving[last]], axis=1)[~stiff]
    sliding, slides = np.unique(np.stack([first, last], axis=1)[~stiff], return_inverse=True)
    chord, ends = chord[~stiff], move[np.stack([start, end], axis=1)[~stiff]]
    rates = size(chord)[:, None] / (size(legs) * size(chord[:, None] - legs))
    rates[(first == last)[~stiff], 1] = 0
    offset = (points[join] - points[start])[~stiff]
    rods = Rods(ends, len(free) * dimension + slides.reshape(-1, 2), rates, legs, chord, offset)
    layout = Layout(path, moves, np.where(inner, shares, 0).reshape(-1, 1), rods)
    return layout, len(free), len(free) * dimension + len(sliding)


def _joins(pieces: np.ndarray, real: np.ndarray, per_path: int) -> tuple[np.ndarray, ...]:
    """The pieces before and after each join, and ``(count, 4)`` where contours touch.

    Two touch if one starts just where the one before has ended. The four are the first and last
    piece of each.
    """
    chained = meet(pieces[real[:-1]], pieces[real[1:]]) & (np.diff(real // per_path) == 0)
    starts, ends = pieces[real, 0].tolist(), pieces[real, -1].tolist()
    spans, first = [], 0
    for last in range(len(real)):
        if last == len(chained) or not chained[last] or ends[last] == starts[first]:
            if ends[last] != starts[first] and ends[last] in starts[first : last + 1]:
                # An open contour has run into the start of a closed one.
                loop = starts.index(ends[last], first)
                spans.append((first, loop - 1))
                first = loop
            spans.append((first, last))
            first = last + 1
    firsts, lasts = np.array(spans, int).reshape(-1, 2).T
    following = np.arange(1, len(real) + 1)
    following[lasts] = firsts
    joined = meet(pieces[real], pieces[real[following]])
    pairs = np.stack([firsts[:-1], lasts[:-1], firsts[1:], lasts[1:]], axis=1)[chained[lasts[:-1]]]
    return real[joined], real[following[joined]], real[pairs]


def _rod_ends(before: np.ndarray, after: np.ndarray, lines: np.ndarray) -> list[np.ndarray]:
    """For each smooth join, the first and the last join of its rod. In a ring, any one is both."""
    number = np.arange(len(before))
    ending = np.full(len(lines), -1)
    ending[before] = number
    onward = np.where(lines[after], ending[after], -1)
    rod = _groups(len(number), number[onward >= 0], onward[onward >= 0])
    some = np.unique(rod, return_index=True)[1]
    firsts, lasts = some.copy(), some.copy()
    is_first = ~np.isin(number, onward)
    firsts[rod[is_first]], lasts[rod[onward < 0]] = number[is_first], number[onward < 0]
    return [firsts[rod], lasts[rod]]


def _groups(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A label for each of ``count`` items, equal for those that pairs of ``a`` and ``b`` link."""
    links = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    return connected_components(links, directed=False)[1]
