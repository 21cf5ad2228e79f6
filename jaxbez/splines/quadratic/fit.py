"""The pure, differentiable fit of a quadratic spline with a given number of pieces."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.safe import magnitude
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_batch_last
from jaxbez.batching.sizes import FIT_QUADRATIC_CHUNK
from jaxbez.curves.basics import elevate
from jaxbez.curves.inputs import as_count, as_curves, check_degree_limit
from jaxbez.splines.quadratic.few_pieces import one_piece, two_pieces
from jaxbez.splines.quadratic.many_pieces import many_pieces
from jaxbez.splines.quadratic.steps import Descent, natural_drag
from jaxbez.splines.quadratic.sweeps import Count
from jaxbez.splines.quadratic.target import target_of

# Nearly all of the gain comes from the first two. A fixed number keeps the map differentiable.
STEPS = 3


def fit_quadratic(curves: ArrayLike, pieces: int) -> Array:
    """Fit a TrueType spline of `pieces` quadratics to each curve, keeping its end tangents.

    The result ``(..., pieces + 2, d)`` is the start, the off-curve points and the end; the on-curve
    points between are the midpoints of the off-curve ones. It is not one Bézier curve: to measure
    it, pass `paths.from_quadratic_spline` of it to `paths.distance`.

    One piece can keep both tangents only where they meet; otherwise it passes through the curve's
    middle. No distance is promised: `fit_quadratic_within` and `to_quadratic` do that.

    Args:
        curves: ``(..., degree + 1, d)``.
        pieces: Static under ``jit``.

    Examples:
        >>> print(jaxbez.fit_quadratic([[0, 0], [0, 166], [134, 300], [300, 300]], 1)[1])
        [  0. 300.]
    """
    points, pieces = as_curves(curves, "curves"), as_count(pieces, "pieces", least=1)
    check_degree_limit(points.shape[-2] - 1)
    return _fit_batch(elevate(points, 3) if points.shape[-2] < 4 else points, pieces)


@partial(tuned_jit, static_argnums=1)
def _fit_batch(points: Array, pieces: int) -> Array:
    relative, batch = points - points[..., :1, :], points.shape[:-2]
    unit = unit_of(relative)
    scaled, ends = relative / unit, jnp.stack([points[..., 0, :], points[..., -1, :]], axis=-2)
    off_curve = map_batch_last(partial(_fit, pieces), (scaled,), batch, chunk=FIT_QUADRATIC_CHUNK)
    return placed(off_curve, scaled[..., -1:, :], ends, unit, jnp.full(batch, pieces, np.int32))


def unit_of(relative: Array) -> Array:
    """``(..., 1, 1)``: a power of two near each curve's size. Dividing by it is exact."""
    bits = jnp.finfo(relative.dtype).nexp
    return lax.reduce_precision(magnitude(relative, (-2, -1)), bits, mantissa_bits=0)


def placed(off_curve: Array, scaled_end: Array, ends: Array, unit: Array, counts: Array) -> Array:
    """Whole splines from scaled ``off_curve (..., capacity, d)``, filled up with their ends."""
    start, end, counts = ends[..., :1, :], ends[..., 1:, :], counts[..., None, None]
    index = np.arange(off_curve.shape[-2], dtype=np.int32).reshape(*[1] * (ends.ndim - 2), -1, 1)
    # Measuring from the nearer end keeps a horizontal or vertical tangent exactly so.
    back = off_curve - scaled_end
    from_end = (2 * index >= counts) | ((counts == 1) & (back == 0))
    points = jnp.where(from_end, end + back * unit, start + off_curve * unit)
    return jnp.concatenate([start, jnp.where(index < counts, points, end), end], axis=-2)


def _fit(pieces: int, curve: Array) -> Array:
    """Off-curve points ``(pieces, d, ...)`` for ``curve (degree + 1, d, ...)``."""
    target = target_of(curve, curve[-1])
    descent = Descent(Count(target.zero + STEPS, STEPS), natural_drag(target))
    if pieces > 2:
        found = many_pieces(target, Count(target.zero + pieces, pieces), pieces, descent)[0]
        return jnp.concatenate(list(found), axis=1)
    if pieces == 1:
        return jnp.concatenate(list(one_piece(target)))[None]
    head, tail = two_pieces(target, descent)[0]
    points = head * target.leaving, target.end - tail * target.arriving
    return jnp.stack([jnp.concatenate(list(point)) for point in points])
