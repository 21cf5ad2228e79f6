"""The peak of a path's curvature. The kernels are written for one path."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import dot, total
from jaxbez.arrays.safe import nan_unless, safe_divide, safe_sqrt
from jaxbez.arrays.tangents import partial_jvp, root_tangent
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis_terms
from jaxbez.curves.cells import cut
from jaxbez.paths.frame import for_cells, frame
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
    return _max_curvature(as_path(path))


@tuned_jit
def _max_curvature(path: Array) -> Array:
    framed = frame(path)
    # The legs are taken first: moving a small piece to the path's origin would round them.
    legs = jnp.diff(jnp.where(framed.finite[..., None, None, None], path, 0), axis=-2)
    if legs.shape[-2] < 2:
        return nan_unless(framed.finite, jnp.zeros_like(framed.unit))
    given = legs / framed.unit[..., None, None, None], lax.stop_gradient(framed.pieces)
    peak = map_curves(_peak, given, framed.unit.shape, chunk=framed.chunk, tangents=_follow)[0]
    return nan_unless(framed.finite, peak / framed.unit)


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
    noise = (
        total(value(abs(legs[1:]) + abs(legs[:-1]))) + total(abs(turn)) * total(sizes) * slowness
    )
    bend = jnp.where(bend > ROUNDINGS * float(jnp.finfo(t.dtype).eps) * noise, bend, 0)
    return (degree - 1) / degree * bend * slowness * slowness


def _slope(t: Array, legs: Array) -> Array:
    return jax.jvp(lambda t: _curvature(t, legs), (t,), (jnp.ones_like(t),))[1]


def _peak(legs: Array, pieces: Array) -> tuple[Array, Array, Array]:
    """The peak's curvature, its piece's own parameter, and the piece."""
    nodes, wide = cut(for_cells(pieces)).nodes, for_cells(legs)[..., None]
    middles = (nodes[:, :-1] + nodes[:, 1:]) / 2
    low, high = jnp.hstack([nodes[:, :-1], middles]), jnp.hstack([middles, nodes[:, 1:]])

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        rises = _slope(middle, wide) > 0
        return jnp.where(rises, middle, bracket[0]), jnp.where(rises, bracket[1], middle)

    low, high = lax.fori_loop(0, HALVINGS, halve, (low, high))
    t = jnp.hstack([nodes, jnp.where(low == 0, 0, jnp.where(high == 1, 1, (low + high) / 2))])
    values = _curvature(t, wide).ravel()
    best = lax.argmax(values, 0, np.int32)
    return values[best], t.ravel()[best], best // t.shape[1]


def _follow(found: Any, given: Any, moving: Any) -> tuple[Array, Array]:
    _, t, piece = found
    legs, d_legs = given[0][piece], moving[0][piece]
    d_t = jnp.where((t > 0) & (t < 1), root_tangent(_slope, t, (legs,), (d_legs,)), 0)
    return partial_jvp(_curvature, (t, legs), (None, d_legs))[1], d_t
