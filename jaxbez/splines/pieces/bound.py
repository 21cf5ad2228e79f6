"""Kernel: a proven bound on the two-sided distance between two Bézier segments.

If u maps [0, 1] onto itself continuously, every point of either curve is within the maximum of
|target(u(t)) - source(t)| of the other. With u a polynomial, so is that difference, and its
maximum is at most its maximum at N Chebyshev nodes over cos(degree·π / 2N) (Ehlich and Zeller).
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import dot, largest, once, total
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.paths.fit import combined, toward_foot
from jaxbez.paths.template import chebyshev_nodes
from jaxbez.splines.pieces.polynomials import hodograph, restrict, value

# Nodes for each degree of the difference. At 4 the bound is at most 8% above the maximum, which
# costs about 1% more pieces.
NODES_PER_DEGREE = 4
SAFETY = 1 / math.cos(math.pi / (2 * NODES_PER_DEGREE))

# Steps toward the foot points that u interpolates. Too few leave the bound valid but loose.
FOOT_STEPS = 4

# Control polygons are subdivided this many ways to hug their curves, where they bound a range.
HULL_PARTS = 4


def bound(source: Array, target: Array, *, freedom: int) -> Array:
    """``(batch,)`` bounds for ``(degree + 1, dimension, batch)`` curves of size 1 at most.

    `freedom` is the degree of the correspondence u, 2 or more.
    """
    n, m = len(source) - 1, len(target) - 1
    identity = _largest_gap(source, target, chebyshev_nodes(NODES_PER_DEGREE * max(n, m)), None)
    u = _correspondence(source, target, freedom)
    nodes = chebyshev_nodes(NODES_PER_DEGREE * max(n, m * freedom))
    sliding = _largest_gap(source, target, nodes, u) + _overshoot(target, u)
    best = jnp.fmin(jnp.fmin(identity, sliding), _through_chord(source, target))
    return best + (n + m + freedom) * math.sqrt(source.shape[1]) * jnp.finfo(source.dtype).eps


def _apply(matrix: np.ndarray, points: Array) -> Array:
    """A constant matrix times ``(count, ..., batch)``, as ``(..., rows, batch)``."""
    return jnp.moveaxis(combined(matrix, list(points)), 0, -2)


def _largest(measure: Callable[..., Array], *pairs: tuple[np.ndarray, Array]) -> Array:
    """The maximum of 0 and of `measure`, over the rows of each pair's ``matrix @ points``.

    A row at a time stays in the cache, as whole products do not.
    """
    arrays = [points for _, points in pairs]

    def add_row(most: Array, rows: list[Any]) -> tuple[Array, None]:
        values = (once(total(map(jnp.multiply, *each))) for each in zip(rows, arrays, strict=True))
        return jnp.maximum(most, measure(*values)), None

    zero = jnp.zeros_like(arrays[0][(0,) * (arrays[0].ndim - 1)])
    return lax.scan(add_row, zero, [matrix.astype(zero.dtype) for matrix, _ in pairs])[0]


def _at(points: Array, nodes: np.ndarray) -> tuple[np.ndarray, Array]:
    return basis_matrix(len(points) - 1, nodes), points


def _hull(points: Array) -> tuple[np.ndarray, Array]:
    """For points whose convex hull holds the curve."""
    cuts = np.linspace(0, 1, HULL_PARTS + 1)
    identity = np.eye(len(points))[:, :, None] + np.zeros(HULL_PARTS)
    parts = restrict(identity, cuts[:-1], cuts[1:]).transpose(2, 0, 1)
    return parts.reshape(-1, len(points)), points


def _correspondence(source: Array, target: Array, freedom: int) -> Array:
    """``(freedom + 1, batch)``: Bernstein coefficients of a u through foot points on `target`."""
    nodes = (1 - np.cos(np.arange(freedom + 1) * np.pi / freedom)) / 2
    samples, points = _apply(*_at(source, nodes[1:-1])), target[:, :, None]

    def improve(_: int, u: Array) -> Array:
        return toward_foot(u, value(points, u[None]) - samples, value(hodograph(points), u[None]))

    start = jnp.broadcast_to(nodes[1:-1, None].astype(source.dtype), samples.shape[1:])
    shift = lax.fori_loop(0, FOOT_STEPS, improve, start) - start
    spread = np.zeros((freedom + 1, freedom - 1))
    spread[1:-1] = np.linalg.inv(basis_matrix(freedom, nodes)[1:-1, 1:-1])
    return _apply(spread, shift) + np.linspace(0, 1, freedom + 1, dtype=source.dtype)[:, None]


def _largest_gap(source: Array, target: Array, nodes: np.ndarray, u: Array | None) -> Array:
    def squared(here: Array, there: Array) -> Array:
        gap = once((there if u is None else value(target, there[None])) - here)
        return dot(gap, gap)

    pairs = _at(source, nodes), _at(target if u is None else u, nodes)
    return SAFETY * jnp.sqrt(_largest(squared, *pairs))


def _overshoot(target: Array, u: Array) -> Array:
    """How far past its ends `target` is followed, where u leaves [0, 1]."""
    beyond = _largest(lambda place: jnp.maximum(-place, place - 1), _hull(u))
    speed = jnp.sqrt(largest(dot(leg, leg) for leg in hodograph(target)))
    return beyond * (1 + 2 * beyond) ** len(target) * speed


def _through_chord(source: Array, target: Array) -> Array:
    """The sum of both curves' distances from the source's chord.

    This needs no correspondence, so it is the tight one for a straight curve of uneven speed.
    """
    start, chord = source[0], source[-1] - source[0]
    length = jnp.maximum(dot(chord, chord), jnp.finfo(chord.dtype).tiny)

    def squared(point: Array) -> Array:
        off = once(point - jnp.clip(dot(point, chord) / length, 0, 1)[None] * chord)
        return dot(off, off)

    def width(points: Array) -> Array:
        return _largest(squared, _hull(once(points - start[None])))

    head, tail = target[0] - start, target[-1] - source[-1]
    apart = jnp.maximum(jnp.maximum(dot(head, head), dot(tail, tail)), width(target))
    return jnp.sqrt(width(source)) + jnp.sqrt(apart)
