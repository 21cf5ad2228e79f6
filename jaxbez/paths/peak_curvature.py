"""The peak of a path's curvature. In kernels the batch axes ``...`` come last."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.implicit import partial_jvp, root_tangent
from jaxbez.arrays.safe import nan_unless, safe_divide, safe_sqrt
from jaxbez.arrays.sums import dot, total
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.bernstein import basis_terms
from jaxbez.paths.calls import without_compiling
from jaxbez.paths.cells import cut, frame, take
from jaxbez.paths.inputs import as_path

# Halvings of each half cell, uphill. The peak's error falls fourfold with each, from about its
# whole height where a turn is very tight.
HALVINGS = 20
# A bend within this many roundings counts as none. Where a straight piece slows down, its rounding
# would otherwise be divided by next to nothing.
ROUNDINGS = 16


def max_curvature(path: ArrayLike) -> Array:
    """``(...)``: the largest curvature on any piece, between samples too.

    Corners between pieces do not count. Where a bending piece stops, as at a cusp or a handle of
    no length, curvature has no bound, and the result is merely very large.

    Args:
        path: ``(..., pieces, degree + 1, d)``.

    Examples:
        >>> parabola = [[[-1, 1], [0.5, -2], [2, 4]]]  # y = x²
        >>> print(f"{jaxbez.paths.max_curvature(parabola):.3f}")
        2.000
    """
    pieces = as_path(path)

    def largest(xp: Any, peaks: Any) -> Any:
        # Unlike that of `max`, this gradient stays finite beside a NaN.
        index = xp.arange(peaks.shape[-1])[(None,) * (peaks.ndim - 1)]
        return xp.where(index == peaks.argmax(-1)[..., None], peaks, 0).sum(-1)

    peaks = call_batched(_piece_peaks, (pieces,), pieces.shape[:-2], chunk=128)
    return without_compiling(largest, peaks)


def _piece_peaks(curves: Array) -> Array:
    (paths,), _, unit, finite = frame(curves[..., None, :, :])
    if curves.shape[-2] < 3:
        return nan_unless(finite, jnp.zeros_like(unit))
    given = (paths[..., 0, :, :],)
    peak, _ = map_batch_last(_peak, given, unit.shape, chunk=128, tangents=_peak_tangent)
    return nan_unless(finite, peak / unit)


def _curvature(t: Array, legs: Array) -> Array:
    """At ``t (...)``, for ``legs (degree, d, ...)``."""

    def value(points: Array) -> Array:
        terms = basis_terms(len(points) - 1, t[None])
        return total(term * point for term, point in zip(terms, points, strict=True))

    degree = len(legs)
    velocity, turn = value(legs), value(jnp.diff(legs, axis=0))
    slowness = safe_divide(1, safe_sqrt(dot(velocity, velocity)))
    tangent = velocity * slowness[None]
    across = turn - tangent * dot(turn, tangent)[None]
    bend, sizes = safe_sqrt(dot(across, across)), value(abs(legs))
    # What rounding could make of the turn itself, and of the tangent that it is measured against.
    noise = (
        total(value(abs(legs[1:]) + abs(legs[:-1]))) + total(abs(turn)) * total(sizes) * slowness
    )
    bend = jnp.where(bend > ROUNDINGS * float(jnp.finfo(t.dtype).eps) * noise, bend, 0)
    return (degree - 1) / degree * bend * slowness * slowness


def _slope(t: Array, legs: Array) -> Array:
    return jax.jvp(lambda t: _curvature(t, legs), (t,), (jnp.ones_like(t),))[1]


def _peak(curve: Array) -> tuple[Array, Array]:
    """The largest curvature of ``curve (degree + 1, d, ...)``, and its parameter."""
    nodes, legs = cut(curve), jnp.diff(curve, axis=0)[:, :, None]
    middles = (nodes[:-1] + nodes[1:]) / 2
    low, high = jnp.concatenate([nodes[:-1], middles]), jnp.concatenate([middles, nodes[1:]])

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        rises = _slope(middle, legs) > 0
        return jnp.where(rises, middle, bracket[0]), jnp.where(rises, bracket[1], middle)

    low, high = lax.fori_loop(0, HALVINGS, halve, (low, high))
    t = jnp.concatenate([nodes, jnp.where(low == 0, 0, jnp.where(high == 1, 1, (low + high) / 2))])
    values = _curvature(t, legs)
    return jnp.max(values, axis=0), take(t, lax.argmax(values, 0, np.int32))


def _peak_tangent(found: Any, given: Any, moving: Any) -> tuple[Array, Array]:
    t, legs, d_legs = found[1], jnp.diff(given[0], axis=0), jnp.diff(moving[0], axis=0)
    d_t = jnp.where((t > 0) & (t < 1), root_tangent(_slope, t, (legs,), (d_legs,)), 0)
    return partial_jvp(_curvature, (t, legs), (None, d_legs))[1], d_t
