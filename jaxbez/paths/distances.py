"""The two-sided distance between paths, whatever their parameters.

Both directions are measured at once, as a batch of two. In kernels the batch axes come last.
"""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import dot, flatten, leading_index
from jaxbez.arrays.implicit import partial_jvp
from jaxbez.arrays.safe import nan_unless, safe_sqrt
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.arc_length import gauss_legendre
from jaxbez.paths.calls import call_on_pair
from jaxbez.paths.cells import count_below, frame, is_real, paths_per_chunk, take
from jaxbez.paths.farthest import farthest, peak_tangent
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.nearest_points import feet, map_row

# Gauss–Legendre nodes for each control point in the "rms" measure. The squared distance has up to
# two waves for each; fewer nodes would let an optimiser hide error between them.
RMS_NODES = 4


class Peak(NamedTuple):
    """Where two paths are farthest apart."""

    height: Array
    piece: Array
    """``(..., 3)``: the pieces of that place, and of its feet as seen from either side of it. The
    second path's are numbered on from the larger count of pieces."""
    t: Array
    """``(..., 3)``: those pieces' own parameters."""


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
    return call_on_pair(hausdorff if measure == "max" else _rms, first, second)


def hausdorff(a: Array, b: Array) -> Array:
    """The largest distance between paths ``(..., pieces, degree + 1, d)`` of one batch and type."""
    return distance_at(a, b, highest_peak(a, b))


def highest_peak(a: Array, b: Array) -> Peak:
    """The paths' `Peak`. It has no derivatives; `distance_at` gives those."""
    both, unit, _ = _pair(*lax.stop_gradient((a, b)))
    chunk = paths_per_chunk(both, both.shape[-3] * both.shape[-2])
    peak = map_batch_last(_highest_peak, (both,), unit.shape, chunk=chunk)
    return peak._replace(height=unit * peak.height)


def distance_at(a: Array, b: Array, peak: Peak) -> Array:
    """The height of the paths' highest ``peak``, differentiable in them."""
    both, unit, finite = _pair(a, b)
    given = both, peak._replace(height=peak.height / unit)
    found = map_batch_last(lambda _, peak: peak, given, unit.shape, tangents=_peak_tangent)
    return nan_unless(finite, unit * found.height)


def _pair(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Both in one frame as ``(..., 2, pieces, degree + 1, d)``, its unit, and which are finite."""
    paths, _, unit, finite = frame(a, b)
    count, batch = max(a.shape[-3], b.shape[-3]), [(0, 0)] * unit.ndim
    padded = [jnp.pad(p, [*batch, (0, count - p.shape[-3]), (0, 0), (0, 0)]) for p in paths]
    return jnp.stack(padded, axis=-4), unit, finite


def _windows(sources: Array, per_piece: int) -> tuple[Array, Array, Array, Array]:
    """Cut ``sources (pieces, degree + 1, d, 2, ...)`` into windows of even parameter ranges.

    The path with more real pieces gets ``per_piece`` on each, and the other about as many in all,
    since the distance waves as often along both. So padding changes no window.

    Returns:
        For the windows ``(*core, windows, 2, ...)``: the control points and the number of each
        one's piece, its two edges on that, and whether it is in use.
    """
    ranks = jnp.cumsum(is_real(sources), axis=0, dtype=np.int32)
    each = (per_piece * jnp.max(ranks[-1], axis=0, keepdims=True) // ranks[-1])[None]
    rank, place = jnp.divmod(leading_index(len(sources) * per_piece, ranks.ndim), each)
    piece = count_below(ranks[:, None], rank + 1) if len(sources) > 1 else rank
    edges = jnp.stack([place, place + 1]).astype(sources.dtype) / each[None].astype(sources.dtype)
    curves = take(sources[:, :, :, None], piece)
    curves = jnp.broadcast_to(curves, curves.shape[:2] + piece.shape)
    return curves, piece, edges, rank < ranks[-1:]


def _highest_peak(both: Array) -> Peak:
    sources = jnp.moveaxis(both, 0, 3)
    # The distance has about one wave for each control point.
    curves, piece, edges, used = _windows(sources, max(sources.shape[1], 3))
    found = map_row(farthest, (curves, edges, used), sources[:, :, :, ::-1])
    heights = flatten(jnp.where(used, found.height, -1))
    side = leading_index(2, piece.ndim - 1)[None] * len(sources)
    pieces = jnp.stack([piece + side, *(each + len(sources) - side for each in found.pieces)], 2)
    winner = lax.argmax(heights, 0, np.int32)
    t = jnp.moveaxis(found.t, 0, 2)
    return Peak(jnp.max(heights, axis=0), take(flatten(pieces), winner), take(flatten(t), winner))


def _peak_tangent(peak: Peak, given: Any, moving: Any) -> tuple[Array, Array]:
    def curves(both: Array) -> Array:
        return take(flatten(both)[:, :, :, None], peak.piece)

    return peak_tangent(peak.t, *partial_jvp(curves, given[:1], moving[:1]))


def _rms(a: Array, b: Array) -> Array:
    both, unit, finite = _pair(a, b)
    count = RMS_NODES * both.shape[-3] * both.shape[-2]
    points, weights = map_batch_last(_quadrature, (both,), unit.shape, chunk=max(4096 // count, 1))
    squares = jnp.sum(feet(both[..., ::-1, :, :, :], points, weights > 0).gap ** 2, axis=-1)
    mean = jnp.sum(weights * squares, axis=(-2, -1)) / jnp.sum(weights, axis=(-2, -1))
    return nan_unless(finite, unit * safe_sqrt(mean))


def _quadrature(both: Array) -> tuple[Array, Array]:
    """Points ``(2, count, d, ...)`` along both paths, and the length that each stands for."""
    curves, _, edges, used = _windows(jnp.moveaxis(both, 0, 3), 1)
    t, weights = gauss_legendre(edges[0], edges[1], RMS_NODES * max(len(curves), 3))
    offset, velocity, _ = derivatives_at(curves[:, :, None], t)
    # The least speed lets two points, which have no length, be as far apart as they are.
    speeds = safe_sqrt(dot(velocity, velocity)) + float(jnp.finfo(t.dtype).eps) ** 2
    points = jnp.moveaxis(curves[0, :, None] + offset, (2, 1, 3), (0, 1, 2))
    weights = jnp.where(used[None], weights * speeds, 0).swapaxes(0, 1)
    return flatten(points).swapaxes(0, 1), flatten(weights).swapaxes(0, 1)
