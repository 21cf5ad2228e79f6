"""The two-sided geometric (Hausdorff) distance between curves, whatever their parameters."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import flatten, leading_index
from jaxbez.arrays.safe import nan_unless, safe_sqrt
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.cells import chains_per_chunk, take_pieces
from jaxbez.curves.farthest import Peak, farthest, peak_value
from jaxbez.curves.inputs import as_curve_pair, check_degree_limit
from jaxbez.curves.pairs import both_ways, pair_up


def distance(a: ArrayLike, b: ArrayLike) -> Array:
    """``(...)``: the farthest that a point of either curve is from the other curve.

    The peaks of a sampling are refined, which is accurate in practice but is not a proven bound.
    A pair that is not finite gives NaN.

    Each argument is read as one Bézier curve. A TrueType spline, as from `fit_quadratic`, is not:
    turn it into pieces with `paths.from_quadratic_spline`, and use `paths.distance`.

    Args:
        a: ``(..., degree + 1, d)``.
        b: Likewise, of any degree. The batch shapes broadcast.

    Examples:
        >>> arch = [[0, 0], [1, 2], [2, 0]]
        >>> print(f"{jaxbez.distance(arch, [[2, 0], [0, 0]]):.3f}")
        1.000
    """
    a, b = as_curve_pair(a, b)
    check_degree_limit(a.shape[-2] - 1, b.shape[-2] - 1)
    return hausdorff(a[..., None, :, :], b[..., None, :, :])


@tuned_jit
def hausdorff(a: Array, b: Array) -> Array:
    """`distance` between paths ``(..., pieces, degree + 1, d)`` of one batch shape and type."""
    return distance_at(a, b, highest_peak(a, b))


def highest_peak(a: Array, b: Array) -> Peak:
    """Where the two paths are farthest apart. It has no derivatives; `distance_at` gives those."""
    pair = pair_up(*lax.stop_gradient((a, b)))
    search = partial(_highest_peak, (a.shape[-3], b.shape[-3]))
    chunk = chains_per_chunk(pair.chains.shape[-3] * pair.chains.shape[-2])
    peak = map_batch_last(search, (pair.chains,), pair.unit.shape, chunk=chunk)
    return peak._replace(height=pair.unit * peak.height)


def distance_at(a: Array, b: Array, peak: Peak) -> Array:
    """The height of the paths' highest ``peak``, differentiable in them."""
    pair = pair_up(a, b)
    given = (pair.chains, peak._replace(height=peak.height / pair.unit))
    height = map_batch_last(lambda _, peak: peak.height, given, pair.unit.shape, tangents=_tangent)
    return nan_unless(pair.finite, pair.unit * height)


def _highest_peak(counts: tuple[int, int], chains: Array) -> Peak:
    """The higher `Peak` of the two directions, with the second chain's pieces after the first's."""
    heights, piece, t = both_ways(farthest, chains, counts)
    back = (heights[1] > heights[0])[None]
    piece, t = (jnp.where(back, each[1], each[0]) for each in (piece, t))
    in_second = back == (leading_index(3, t.ndim) == 0)
    return Peak(jnp.max(heights, axis=0), piece + jnp.where(in_second, chains.shape[1], 0), t)


def _tangent(_: Array, primals: tuple[Array, Peak], tangents: tuple) -> Array:
    """The peak's place counts as still: `peak_value` has its motion in it."""
    peak = primals[1]

    def height(chains: Array) -> Array:
        three = take_pieces(jnp.moveaxis(flatten(chains), 0, 2), peak.piece)
        return safe_sqrt(2 * peak_value(three[:, :, :1], peak.t[:1], three[:, :, 1:], peak.t[1:]))

    return jax.jvp(height, primals[:1], tangents[:1])[1]
