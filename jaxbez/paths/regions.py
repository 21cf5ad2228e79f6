"""What a plane path encloses: its area, its winding number round a point, and signed distance.

A ray runs from the point toward +x, and its crossings are counted with their directions. The path
is cut into arcs that only rise or only fall, and an arc is crossed if one end is below the ray and
the other is not. Neighbours share the very same height for their common end, so no crossing is
lost or counted twice at a join, at an extreme or along a level line, however the floats round.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import leading_index, once
from jaxbez.arrays.safe import length, nan_unless, safe_divide
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_batch_last, map_curves
from jaxbez.batching.stages import Stage, inline
from jaxbez.curves.basics import elevate
from jaxbez.curves.bernstein import combine, elevation_matrix
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.calls import call_on_paths
from jaxbez.paths.cells import CHUNK_POINTS, Frame, is_real, paths_per_chunk, take
from jaxbez.paths.inputs import as_path
from jaxbez.paths.nearest_points import Foot, call_on_points, framed_feet

# A gap below this share of the pieces beside it is a join that has come open, and no new contour.
# Less would let rounding or a finite difference cut a contour up; more would chain real contours.
OPEN_JOIN = 1e-3
# Up to this many arcs, each point is compared with all. More are kept in blocks, each in a box.
FEW_ARCS = 256
# A point within this many roundings of the outline is on it. Its own winding number and the
# direction to its foot are then noise, and may disagree.
ON_OUTLINE = 8


class Arcs(NamedTuple):
    """A path's arcs, none of which both rises and falls."""

    curves: Array
    """``(arcs, degree + 1, 2)``: the piece that each is a part of."""
    ranges: Array
    """``(arcs, 3)``: where on its piece each starts and stops, and how far it rises."""
    boxes: Array
    """``(blocks, width, 4)``: the y of each arc's start and end, and its least and greatest x."""


def area(path: ArrayLike) -> Array:
    """The signed area ``(...)`` of a plane path, exactly.

    It is positive for a contour that runs anticlockwise, with y up. The contours' areas are added,
    so a hole counts against its outline, and an overlap twice. A line closes an open contour.

    Args:
        path: ``(..., pieces, degree + 1, 2)``.

    Examples:
        >>> print(f"{jaxbez.paths.area([[[3, 0], [1.5, 4], [0, 0]]]):.2f}")
        4.00
    """
    return call_on_paths(_area, _as_plane_path(path))


def _area(path: Array) -> Array:
    def cross(a: Array, b: Array) -> Array:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]

    def for_one(path: Array) -> Array:
        first, following = _links(path)
        # Triangles from the contour's own start, so that no digits go on its place in the plane.
        start, end, onward = (
            each - path[first, 0] for each in (path[:, 0], path[:, -1], path[following, 0])
        )
        local = path - path[:, :1]
        bulges = cross(local, combine(_sweep_matrix(path.shape[1] - 1), local)).sum(1)
        doubled = bulges + cross(start, end - start) + cross(end, onward - end)
        return jnp.sum(doubled * is_real(path).astype(path.dtype)) / 2

    return map_curves(for_one, (path,), path.shape[:-3])


def _sweep_matrix(degree: int) -> np.ndarray:
    """The integrals from 0 to 1 of B_i B_j′, for the Bernstein polynomials B."""
    products = np.zeros((degree + 1, degree))
    for i, j in np.ndindex(products.shape):
        weight = math.comb(degree, i) * math.comb(degree - 1, j)
        products[i, j] = weight / math.comb(2 * degree - 1, i + j) / 2
    return products @ np.diff(np.eye(degree + 1), axis=0)


def winding(path: ArrayLike, points: ArrayLike) -> Array:
    """How often a plane path goes round each point, anticlockwise with y up: ``(..., count)``.

    The numbers are whole. A line closes an open contour. A point on the outline gets the number
    of either side, and a path or a point that is not finite gets 0.

    Args:
        path: ``(..., pieces, degree + 1, 2)``.
        points: ``(..., count, 2)``. The batch shapes broadcast.

    Examples:
        >>> print(jaxbez.paths.winding([[[4, 0], [2, 4], [0, 0]]], [[2, 1], [0, 2]]))
        [1 0]
    """
    return call_on_points(_winding, _as_plane_path(path), points)


def signed_distance(path: ArrayLike, points: ArrayLike) -> Array:
    """The distance ``(..., count)`` to a plane outline, negative where `winding` is not zero.

    Where contours overlap it is the distance to the nearest contour, even if that lies inside
    another. On the outline the gradient is the outward normal, as it is just beside it.

    Args:
        path: ``(..., pieces, degree + 1, 2)``.
        points: ``(..., count, 2)``. The batch shapes broadcast.

    Examples:
        >>> print(jaxbez.paths.signed_distance([[[4, 0], [2, 4], [0, 0]]], [[2, 1.5], [2, 3]]))
        [-0.5  1. ]
    """
    return call_on_points(_signed_distance, _as_plane_path(path), points, staged=True)


def _as_plane_path(path: ArrayLike) -> Array:
    pieces = as_path(path)
    if pieces.shape[-1] != 2:
        raise ValueError(f"only a path of dimension 2 has an inside, not {pieces.shape[-1]}")
    return pieces


def _winding(path: Array, points: Array, wanted: Array) -> Array:
    def for_one(path: Array, points: Array, wanted: Array) -> Array:
        wanted &= jnp.isfinite(path).all() & jnp.isfinite(points).all(1)
        return _wind(path, _links(path)[1], points, wanted)

    path = elevate(path, max(path.shape[-2] - 1, 1))
    return _for_each_path(for_one, path, points, wanted)


def _signed_distance(path: Array, points: Array, wanted: Array, stage: Stage = inline) -> Array:
    if points.shape[-2] == 0:
        return points[..., 0]
    # Outside `jit` the search and the count compile side by side, each about as long as `nearest`.
    found = stage(framed_feet, path, points, wanted)
    return stage(_with_sign, path, wanted, *found)


def _with_sign(
    path: Array, wanted: Array, framed: Frame, local: Array, finite: Array, foot: Foot
) -> Array:
    """The signed distances, from what `framed_feet` gives."""
    (pieces,), _, unit, _ = framed
    on, normal, inside = _for_each_path(_sides, path, local, wanted & finite, pieces, foot)
    distance = length(foot.gap)
    # A length has no slope at zero, but the signed distance has that of the gap along the normal.
    across = jnp.sum((foot.gap - lax.stop_gradient(foot.gap)) * normal, axis=-1)
    distance = unit[..., None] * jnp.where(on, lax.stop_gradient(distance) + across, distance)
    return nan_unless(finite, jnp.where(inside, -distance, distance))


def _for_each_path(function: Callable[..., Any], path: Array, points: Array, *rest: Any) -> Any:
    given, chunk = lax.stop_gradient((path, points, *rest)), paths_per_chunk(path, points.shape[-2])
    return map_curves(function, given, path.shape[:-3], chunk=chunk, serial=True)


def _sides(path: Array, points: Array, wanted: Array, framed: Array, foot: Foot) -> tuple:
    """Which points are on one path, the normal on their side of it, and if that side is inside."""
    curves, eps = framed[foot.piece], float(jnp.finfo(path.dtype).eps)
    margin = ON_OUTLINE * eps * jnp.max(abs(framed), (1, 2))[foot.piece]
    # From the nearer end, and just short of it, so that an empty handle has a direction too.
    curves = jnp.where(foot.t[:, None, None] < 0.5, curves, curves[:, ::-1]).transpose(1, 2, 0)
    inward = derivatives_at(curves, jnp.minimum(foot.t, 1 - foot.t).clip(eps))[1].T
    inward = once(safe_divide(inward, length(inward)[:, None]))
    normal = inward[:, ::-1] * np.array([[-1, 1]], path.dtype)
    normal = jnp.where(dot(normal.T, foot.gap.T)[:, None] < 0, -normal, normal)
    on = abs(foot.gap).max(1) <= margin
    # A point on the outline is moved off it for the count. It also moves along the piece, away
    # from the nearer end, since at a corner the normal may run along the next piece.
    aside = foot.point + margin[:, None] * (2 * normal + 8 * inward)
    points = once(jnp.where(on[:, None], aside, points))
    # Joins are found on the path as given: its coordinates say how large a gap rounding explains.
    return on, normal, _wind(framed, _links(path)[1], points, wanted) != 0


def meet(before: Any, after: Any) -> Any:
    """Whether pieces ``(count, degree + 1, d)``, of NumPy or JAX, end where the others start."""
    sizes = [abs(each - each[:, :1]).max((1, 2)) for each in (before, after)]
    rounding = 4 * float(np.finfo(before.dtype).eps) * abs(after[:, 0]).max(1)
    return abs(after[:, 0] - before[:, -1]).max(1) <= OPEN_JOIN * sizes[0].clip(sizes[1]) + rounding


def _links(path: Array) -> tuple[Array, Array]:
    """For each piece of one path, the first of its contour, and the next round that contour."""
    path, count = lax.stop_gradient(path), len(path)
    real, index = is_real(path), jnp.arange(count, dtype=np.int32)
    before = jnp.pad(lax.cummax(jnp.where(real, index, -1))[:-1], (1, 0), constant_values=-1)
    after = lax.cummin(jnp.where(real, index, count), reverse=True)
    after = jnp.pad(after[1:], (0, 1), constant_values=count)
    joined = (before >= 0) & meet(path[before], path)
    first = lax.cummax(jnp.where(real & ~joined, index, 0))
    following = jnp.where(jnp.pad(joined, (0, 1))[after], after, first)
    return first, jnp.where(real, following, index)


def _wind(path: Array, following: Array, points: Array, wanted: Array) -> Array:
    """The winding numbers of one path round ``points (count, 2)``, or 0 where not ``wanted``."""
    arcs, count = _arcs(path, path[following, 0]), points.shape[0]
    if isinstance(count, int) and count <= CHUNK_POINTS:
        return _count(points.T, wanted, arcs)
    return map_batch_last(_count, (points, wanted), (count,), (arcs,), chunk=CHUNK_POINTS)


def _arcs(path: Array, onward: Array) -> Arcs:
    """Each piece's arcs, and the line from its end to ``onward (pieces, 2)``, mostly empty."""
    degree, end = path.shape[1] - 1, path[:, -1:]
    nodes = _turning_points(path[..., 1].T)
    heights = jnp.where(nodes < 1, _value(path[..., 1].T[:, None], nodes), end[..., 1].T)
    # XLA could otherwise compute a shared end once for each arc, and round the two differently.
    heights = once(jnp.concatenate([heights, onward[None, :, 1]])).T
    shares = np.linspace(0, 1, degree + 1, dtype=path.dtype)[None, :, None]
    line = end + shares * (onward[:, None] - end)
    curves = jnp.concatenate([jnp.repeat(path[:, None], degree, 1), line[:, None]], axis=1)
    starts, stops = (
        jnp.pad(each.T, ((0, 0), (0, 1)), constant_values=last)
        for each, last in ((nodes[:-1], 0), (nodes[1:], 1))
    )
    ranges = jnp.stack([starts, stops, jnp.diff(heights)], axis=-1)
    sides = curves[..., 0].min(-1), curves[..., 0].max(-1)
    boxes = jnp.stack([heights[:, :-1], heights[:, 1:], *sides], axis=-1).reshape(-1, 4)
    width = len(boxes) if len(boxes) <= FEW_ARCS else math.isqrt(len(boxes))
    boxes = jnp.pad(boxes, ((0, -len(boxes) % width), (0, 0))).reshape(-1, width, 4)
    return Arcs(curves.reshape(-1, degree + 1, 2), ranges.reshape(-1, 3), boxes)


def _turning_points(heights: Array) -> Array:
    """Parameters from 0 to 1, shaped like ``heights (degree + 1, pieces)``, with every extreme.

    Between two neighbouring roots of one derivative, the derivative below it has at most one. So
    the roots are found from the highest derivative down. Spare places hold 1, or repeat a root.
    """
    degree = len(heights) - 1
    nodes = jnp.ones_like(heights).at[0].set(0)
    if degree == 1:
        return nodes
    raised = elevation_matrix(degree - 1, degree)
    slope = lax.scan(
        lambda each, _: (combine(raised, jnp.diff(each, axis=0)),) * 2, heights, length=degree - 1
    )[1]

    def refine(nodes: Array, slope: Array) -> tuple[Array, None]:
        low, high, slope = nodes[:-2], nodes[1:-1], slope[:, None]
        rising = _value(slope, high) > _value(slope, low)
        roots = _bisect(lambda t: (_value(slope, t) < 0) == rising, low, high)
        # With no root between them, bisection ends beside one end, which does no harm.
        return nodes.at[1:-1].set(roots), None

    return lax.scan(refine, nodes, slope, reverse=True)[0]


def _value(coefficients: Array, t: Array) -> Array:
    """A Bernstein polynomial ``(degree + 1, ...)`` at ``t (...)``. A constant one is exact."""
    return coefficients[0] + derivatives_at(coefficients[:, None], t)[0][0]


def _bisect(is_early: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The parameter between ``low`` and ``high`` at which ``is_early`` stops being true."""

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        t, step = state
        return jnp.where(is_early(t), t + step, t - step), step / 2

    start = (low + high) / 2, (high - low) / 4
    return lax.fori_loop(0, jnp.finfo(low.dtype).nmant + 1, halve, start)[0]


def _count(point: Array, wanted: Array, arcs: Arcs) -> Array:
    """The winding number of each ``point (2, ...)`` that is ``wanted``, or else 0."""
    x, y = point[:, None]
    curves, ranges, boxes = (table[..., *[None] * wanted.ndim] for table in arcs)

    def crossing(arc: Array) -> Array:
        curve, (low, high, rise) = take(curves, arc), take(ranges, arc)
        # From the piece's own start, so that no digits go on its place in the plane.
        curve, (u, v) = curve - curve[:1], point - curve[0]
        t = _bisect(lambda t: (_value(curve[:, 1], t) < v) == (rise > 0), low, high)
        return jnp.where(_value(curve[:, 0], t) >= u, jnp.sign(rise), 0).astype(np.int32)

    def in_block(block: Array) -> Array:
        start, end, left, right = take(boxes, block).swapaxes(0, 1)
        signs = (end >= y).astype(np.int32) - (start >= y).astype(np.int32)
        # Only an arc that may pass on either side of the point has to be solved for.
        close = (signs != 0) & (left < x) & (x <= right) & wanted[None]
        solved = _sum_over(close, lambda arc: crossing(block * len(signs) + arc))
        return jnp.sum(jnp.where(left >= x, signs, 0), 0, np.int32) + solved

    if len(boxes) == 1:
        return jnp.where(wanted, in_block(jnp.zeros_like(wanted, np.int32)), 0)
    heights, right = boxes[:, :, :2], boxes[:, :, 3].max(1)
    met = (heights.min((1, 2)) < y) & (y <= heights.max((1, 2))) & (x <= right)
    return _sum_over(met & wanted[None], in_block)


def _sum_over(chosen: Array, term: Callable[[Array], Array]) -> Array:
    """The sum of ``term(row (...))`` over the rows of ``chosen (rows, ...)`` that are true."""
    rows = jnp.where(chosen, leading_index(len(chosen), chosen.ndim), -1)

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        row, total = state
        earlier = jnp.max(jnp.where(rows < row[None], rows, -1), axis=0)
        return earlier, total + jnp.where(row >= 0, term(row), 0)

    start = rows.max(0), jnp.zeros_like(rows[0])
    return lax.while_loop(lambda state: jnp.any(state[0] >= 0), add, start)[1]
