"""Distances from points to a path, and between two paths."""

from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import dot, flatten
from jaxbez.arrays.safe import length, nan_unless, safe_sqrt
from jaxbez.arrays.tangents import partial_jvp, root_tangent
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.cells import Cells, chains_per_chunk, cut, jet, map_tiles, take_pieces
from jaxbez.curves.distance import hausdorff
from jaxbez.curves.inputs import as_floats
from jaxbez.curves.nearest import Foot, contact, foot_finder
from jaxbez.curves.pairs import both_ways, pair_up
from jaxbez.paths.arc_length import gauss_legendre
from jaxbez.paths.frame import for_cells, frame
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.result import Nearest

# Gauss–Legendre nodes for each control point in the "rms" measure. The squared distance has up to
# two waves for each; fewer nodes would let an optimiser hide error between them.
RMS_NODES = 4


def nearest(path: ArrayLike, points: ArrayLike) -> Nearest:
    """The point of the whole path that is nearest to each of ``points``.

    Where several are equally near, one is chosen. All fields are differentiable.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        points: ``(..., count, d)``. The batch shapes broadcast.

    Examples:
        >>> corner = [[[0, 0], [4, 0]], [[4, 0], [4, 4]]]
        >>> found = jaxbez.paths.nearest(corner, [[1, -2], [5, 3]])
        >>> print(found.t, found.distance)
        [0.25 1.75] [2. 1.]
    """
    pieces, queries = as_path(path), as_floats(points, "points")
    if queries.ndim < 2 or queries.shape[-1] != pieces.shape[-1]:
        raise ValueError(
            f"points must have shape (..., count, {pieces.shape[-1]}), not {queries.shape}; "
            "one point is point[..., None, :]"
        )
    return _nearest(*broadcast_together(path=(pieces, 3), points=(queries, 2)))


@tuned_jit
def _nearest(path: Array, points: Array) -> Nearest:
    if points.shape[-2] == 0:
        return Nearest(points[..., 0], points, points[..., 0])
    framed = frame(path)
    unit = framed.unit[..., None, None]
    local = (points - framed.origin) / unit
    finite = framed.finite[..., None] & jnp.all(jnp.isfinite(local), axis=-1)
    given = framed.pieces, jnp.where(finite[..., None], local, 0)
    chunk = chains_per_chunk(max(points.shape[-2], path.shape[-3] * path.shape[-2]))
    foot, point, gap = map_batch_last(
        _find, given, framed.unit.shape, chunk=chunk, tangents=_follow
    )
    return Nearest(
        nan_unless(finite, foot.piece.astype(path.dtype) + foot.t),
        nan_unless(finite[..., None], framed.origin + unit * point),
        nan_unless(finite, unit[..., 0] * length(gap)),
    )


def _find(pieces: Array, points: Array) -> tuple[Foot, Array, Array]:
    """The feet, their points, and the gaps from those to ``points (count, d, ...)``."""
    foot, gap = _feet(cut(for_cells(pieces)), points)
    return foot, _point_at(foot, pieces), gap


def _feet(cells: Cells, points: Array) -> tuple[Foot, Array]:
    find = foot_finder(cells)

    def search(tile: Array) -> tuple[Foot, Array]:
        foot, gap = find(tile.swapaxes(0, 1))
        return foot, gap.swapaxes(0, 1)

    return map_tiles(search, points)


def _point_at(foot: Foot, pieces: Array) -> Array:
    own = take_pieces(for_cells(pieces), foot.piece)
    return (own[0] + jet(own, foot.t)[0]).swapaxes(0, 1)


def _follow(found: Any, given: Any, moving: Any) -> tuple[Array, ...]:
    piece, t = found[0]

    def pull(t: Array, pieces: Array, points: Array) -> Array:
        own = take_pieces(for_cells(pieces), piece)
        step, velocity, _ = jet(own, t)
        return dot(own[0] + step - points.swapaxes(0, 1), velocity)

    def results(t: Array, pieces: Array, points: Array) -> tuple[Array, Array, Array]:
        point = _point_at(Foot(piece, t), pieces)
        return t, point, points - point

    d_t = jnp.where((t > 0) & (t < 1), root_tangent(pull, t, given, moving), 0)
    return partial_jvp(results, (t, *given), (d_t, *moving))[1]


def distance(a: ArrayLike, b: ArrayLike, *, measure: Literal["max", "rms"] = "max") -> Array:
    """``(...)``: the two-sided distance between paths, whatever their joins and degrees.

    It is accurate in practice, but is not a proven bound. A pair that is not finite gives NaN.

    Args:
        a: ``(..., pieces, degree + 1, d)``.
        b: Likewise. The batch shapes broadcast.
        measure: ``"max"`` is the farthest that a point of either path is from the other path.
            ``"rms"`` is the root mean square of that distance along both, by arc length. Every
            control point has a share in it, which makes it the better loss.

    Examples:
        >>> line, tent = [[[0, 0], [2, 0]]], [[[0, 0], [1, 1]], [[1, 1], [2, 0]]]
        >>> print(f"{jaxbez.paths.distance(line, tent):.3f}")
        1.000
    """
    if measure not in ("max", "rms"):
        raise ValueError(f"measure must be 'max' or 'rms', not {measure!r}")
    first, second = broadcast_together(a=(as_path(a, "a"), 3), b=(as_path(b, "b"), 3))
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(
            f"a and b must have one dimension, not {first.shape[-1]} and {second.shape[-1]}"
        )
    return hausdorff(first, second) if measure == "max" else _rms(first, second)


@tuned_jit
def _rms(a: Array, b: Array) -> Array:
    pair = pair_up(a, b)
    chunk = chains_per_chunk(RMS_NODES * pair.chains.shape[-3] * pair.chains.shape[-2])
    run = partial(map_batch_last, batch=pair.unit.shape, chunk=chunk)
    search = partial(both_ways, _quadrature, counts=(a.shape[-3], b.shape[-3]))
    nodes = run(search, (lax.stop_gradient(pair.chains),))
    return nan_unless(pair.finite, pair.unit * safe_sqrt(run(_mean_square, (pair.chains, nodes))))


def _quadrature(source: Cells, target: Cells) -> tuple[Array, Array, Foot]:
    """Nodes ``(pieces, count, ...)`` along ``source``, their weights, and their feet in a row."""
    nodes, weights = gauss_legendre(
        source.nodes[:, :1], source.nodes[:, -1:], RMS_NODES * len(source.pieces), axis=1
    )
    points = _along(source.pieces, nodes)[0]
    real = source.real[:, None].astype(weights.dtype)
    return nodes, weights * real, _feet(target, points.swapaxes(0, 1))[0]


def _along(pieces: Array, nodes: Array) -> tuple[Array, Array]:
    """Points ``(d, pieces · count, ...)`` and speeds."""
    step, velocity, _ = jet(pieces[:, :, :, None], nodes)
    points = jnp.stack([flatten(axis) for axis in pieces[0, :, :, None] + step])
    return points, flatten(safe_sqrt(dot(velocity, velocity)))


def _mean_square(chains: Array, quadrature: tuple[Array, Array, Foot]) -> Array:
    # The two directions become the first batch axis.
    pieces = jnp.moveaxis(chains, (0, 1), (3, 2))
    nodes, weights = (jnp.moveaxis(each, 0, 2) for each in quadrature[:2])
    piece, t = (each.swapaxes(0, 1) for each in quadrature[2])
    points, speeds = _along(pieces, nodes)
    squares = 2 * contact(take_pieces(pieces[:, :, :, ::-1], piece), t, points).value
    # The least speed lets two points, which have no length, be as far apart as they are.
    weights = flatten(weights) * (speeds + float(jnp.finfo(t.dtype).eps) ** 2)
    return jnp.sum(weights * squares, axis=(0, 1)) / jnp.sum(weights, axis=(0, 1))
