"""The point of a path that is nearest to each of many points: its foot.

Branch and bound: each cell that could hold a nearer point than the best so far is searched, until
none is left. In kernels the batch axes ``...`` come last.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import flatten, once, where_batch
from jaxbez.arrays.implicit import partial_jvp, root_tangent
from jaxbez.arrays.safe import length, nan_unless
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.feet import derivatives_at, toward_foot
from jaxbez.curves.inputs import as_floats
from jaxbez.paths.calls import call_on_rows, without_compiling
from jaxbez.paths.capsules import candidates, enclose
from jaxbez.paths.cells import Frame, cut, frame, paths_per_chunk, quotient, take
from jaxbez.paths.evaluation import path_parameter
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.result import Nearest

# Steps from the middle of a cell at most. Three do where the speed is even; cusps need the rest.
FOOT_STEPS = 8
# Points of one path that are searched at once. All wait for the slowest, but with fewer the cost
# of starting each loop shows.
ROW = 240


class Cells(NamedTuple):
    """A path ``(pieces, degree + 1, d, ...)`` that is ready to be searched."""

    path: Array
    ranges: Array
    """``(cells, 2, ...)``: where on its piece each cell starts and stops."""
    capsules: Array


class Foot(NamedTuple):
    """Where on a path each point is nearest."""

    piece: Array
    t: Array
    """The piece's own parameter."""
    point: Array
    gap: Array
    """From the foot to the given point."""


def nearest(path: ArrayLike, points: ArrayLike) -> Nearest:
    """The point of the whole path that is nearest to each of ``points``.

    Where several are equally near, one is chosen. All fields are differentiable. `evaluate` at
    ``t`` gives ``point``, on a path of several contours too.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        points: ``(..., count, d)``. The batch shapes broadcast.

    Examples:
        >>> corner = [[[0, 0], [4, 0]], [[4, 0], [4, 4]]]
        >>> found = jaxbez.paths.nearest(corner, [[1, -2], [5, 3]])
        >>> print(found.t, found.distance)
        [0.25 1.75] [2. 1.]
    """
    return call_on_points(_nearest, path, points)


def call_on_points(
    function: Callable[..., Any], path: ArrayLike, points: ArrayLike, staged: bool = False
) -> Any:
    """``function(path, points, wanted)`` on checked arguments. What fills a row is unwanted."""
    pieces, queries = as_path(path), as_floats(points, "points")
    if queries.ndim < 2 or queries.shape[-1] != pieces.shape[-1]:
        raise ValueError(
            f"points must have shape (..., count, {pieces.shape[-1]}), not {queries.shape}; "
            "one point is point[..., None, :]"
        )
    pieces, queries = broadcast_together(path=(pieces, 3), points=(queries, 2))
    wanted = without_compiling(lambda xp, each: xp.ones_like(each[..., 0], bool), queries)
    return call_on_rows(function, pieces, (queries, wanted), per_piece=16, staged=staged)


def _nearest(path: Array, points: Array, wanted: Array) -> Nearest:
    if points.shape[-2] == 0:
        return Nearest(points[..., 0], points, points[..., 0])
    (_, origin, unit, _), _, finite, foot = framed_feet(path, points, wanted)
    return Nearest(
        nan_unless(finite, path_parameter(path, foot.piece, foot.t)),
        nan_unless(finite[..., None], origin + unit[..., None, None] * foot.point),
        nan_unless(finite, unit[..., None] * length(foot.gap)),
    )


def framed_feet(path: Array, points: Array, wanted: Array) -> tuple[Frame, Array, Array, Foot]:
    """The path's frame, the points in it, which are finite with their path, and their `feet`."""
    framed = frame(path)
    local = (points - framed.origin) / framed.unit[..., None, None]
    finite = framed.finite[..., None] & jnp.all(jnp.isfinite(local), axis=-1)
    local = jnp.where(finite[..., None], local, 0)
    return framed, local, finite, feet(framed.paths[0], local, wanted & finite)


def feet(path: Array, points: Array, wanted: Array) -> Foot:
    """The differentiable feet of ``points (..., count, d)`` on a framed path, batch axes first.

    Points that are not ``wanted (..., count)`` cost next to nothing, and get any finite foot.
    """
    chunk = paths_per_chunk(path, points.shape[-2])
    given = path, points, wanted
    return map_batch_last(_feet, given, path.shape[:-3], chunk=chunk, tangents=_feet_tangent)


def _feet(path: Array, points: Array, wanted: Array) -> Foot:
    foot = map_row(find_feet, (points.swapaxes(0, 1), wanted), as_cells(path))
    return foot._replace(point=foot.point.swapaxes(0, 1), gap=foot.gap.swapaxes(0, 1))


def _feet_tangent(foot: Foot, given: Any, moving: Any) -> tuple[Array, ...]:
    def place(t: Array, path: Array, points: Array) -> tuple[Array, Array, Array]:
        curve = take(path[:, :, :, None], foot.piece)
        offset, velocity, _ = derivatives_at(curve, t)
        return curve[0] + offset, points.swapaxes(0, 1) - curve[0] - offset, velocity

    def pull(*arguments: Array) -> Array:
        return dot(*place(*arguments)[1:])

    inside = (foot.t > 0) & (foot.t < 1)
    d_t = jnp.where(inside, root_tangent(pull, foot.t, given[:2], moving[:2]), 0)
    d_point, d_gap, _ = partial_jvp(place, (foot.t, *given[:2]), (d_t, *moving[:2]))[1]
    return d_t, d_point.swapaxes(0, 1), d_gap.swapaxes(0, 1)


def as_cells(path: Array) -> Cells:
    """The `Cells` of ``path (pieces, degree + 1, d, ...)``, with an axis of 1 for the points."""
    path = path[:, :, :, None]
    nodes = cut(jnp.moveaxis(path, 0, 2)).swapaxes(0, 1)
    ranges = flatten(jnp.stack([nodes[:, :-1], nodes[:, 1:]], axis=2))
    return Cells(path, ranges, enclose(path, nodes))


def map_row(search: Callable[..., Any], row: tuple, tables: Any) -> Any:
    """``search(tables, *row)``, on a CPU for `ROW` entries of the row at a time.

    The row's arrays and the results are ``(*core, count, ...)``, and the last array has no core.
    The tables are ``(*core, 1, ...)``.
    """
    count, axis = row[-1].shape[0], -row[-1].ndim
    if isinstance(count, int) and count <= ROW:
        return search(tables, *row)

    def kernel(part: tuple, tables: Any) -> Any:
        chunk_axes = (None,) * (part[0].ndim - row[0].ndim)
        return search(jax.tree.map(lambda table: table[..., *chunk_axes], tables), *part)

    entries = jax.tree.map(lambda array: array[None].swapaxes(0, axis), row)
    found = map_batch_last(kernel, (entries,), (count,), (tables,), chunk=ROW)
    return jax.tree.map(lambda array: array.swapaxes(0, axis)[0], found)


def find_feet(cells: Cells, given: Array, wanted: Array) -> Foot:
    """The feet of ``given (d, ...)``, where ``wanted (...)``. Nothing here has a derivative."""
    eps, per_piece = float(jnp.finfo(given.dtype).eps), len(cells.ranges) // len(cells.path)
    # From farther than this the whole path is equally near, to rounding, and squares overflow.
    points = once(jnp.clip(given, -16 / eps, 16 / eps))
    start, remain, advance = candidates(cells.capsules, points)

    def piece_of(cell: Array) -> Array:
        return lax.div(cell, np.int32(per_piece))

    def visit(state: tuple) -> tuple:
        place, reach, best_cell, *best = state
        place, cell = advance(place, reach)
        curve, (low, high) = take(cells.path, piece_of(cell)), take(cells.ranges, cell)
        t, offset, velocity = _descend(curve, points - curve[0], low, high, cell >= 0)
        gap = points - curve[0] - offset
        distance = once(jnp.sqrt(dot(gap, gap)))
        # A tie goes to the earlier cell, as padding changes the order of the visits.
        nearer = (cell >= 0) & ((distance < reach) | ((distance == reach) & (cell < best_cell)))
        new, old = (distance, cell, t, offset, velocity), (reach, best_cell, *best)
        return place, *map(partial(where_batch, nearer), new, old)

    zero, nowhere = jnp.zeros_like(points[0]), jnp.zeros_like(points)
    state = start, jnp.where(wanted, np.inf, zero - 1), zero.astype(np.int32), zero, *[nowhere] * 2
    found = lax.while_loop(lambda state: jnp.any(remain(*state[:2])), visit, state)
    _, _, cell, t, offset, velocity = found

    origin = take(cells.path[:, 0], piece_of(cell))
    gap = given - origin - offset
    # What rounding leaves of a small gap along the tangent would swamp the slope of its length.
    rest = quotient(dot(gap, velocity), dot(velocity, velocity))
    gap -= jnp.where(abs(rest) < 8 * eps, rest, 0)[None] * velocity
    return Foot(piece_of(cell), t, origin + offset, gap)


def _descend(curve: Array, point: Array, low: Array, high: Array, wanted: Array) -> tuple:
    """The foot between ``low`` and ``high``: its parameter, its offset and the velocity there.

    The offset, like the ``point``, is from the curve's start.
    """
    # The step after one this short would be lost in rounding.
    short = max(float(jnp.finfo(low.dtype).eps) ** (1 / 3) / len(curve), 1e-6)

    def step(state: tuple) -> tuple:
        """The last pass moves nothing, and so leaves the values at the foot."""
        _, steps, moving, t, _, _ = state
        offset, velocity, acceleration = derivatives_at(curve, t)
        onward = once(toward_foot(t, point - offset, velocity, acceleration, low=low, high=high))
        further = moving & (abs(onward - t) > short) & (steps + 1 < FOOT_STEPS)
        return jnp.any(moving), steps + 1, further, jnp.where(moving, onward, t), offset, velocity

    start = True, 0, wanted, (low + high) / 2 + jnp.zeros_like(point[0]), point, point
    return lax.while_loop(lambda state: state[0], step, start)[3:]
