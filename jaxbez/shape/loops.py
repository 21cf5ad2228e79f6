"""Count where a plane curve crosses itself, to tell whether a fit has a loop that its source lacks.

Such a loop can be far smaller than the fit's error, so no distance shows it. Each piece is taken as
a polyline. This test is traced, and takes any degree. `splines.quadratic.loops` has another, for
cubics and quadratic splines, because fonts are converted without JAX.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.safe import length, magnitude, safe_divide
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.shape.fit import blend

# The parameters of a piece's vertices. Time grows as the square of their count, and a loop within
# about three of them is missed: on a cubic, one under 1e-3 of its size long and 1e-4 wide. They are
# uneven, so that a symmetric curve does not cross itself on a vertex.
VERTICES = np.linspace(0, 1, 64) ** 1.01
# A curve within this share of its size from a plane can cross itself; others only pass by.
FLAT = 1e-4
# Chords that meet at fewer radians than this run along each other, and only rounding crosses them.
PARALLEL = 1e-3
# Boxes are sorted along this direction, which no drawing favours.
SWEEP = np.array([[0.8, 0.6], [-0.6, 0.8]]) @ np.array([[0.99, 0.14], [-0.14, 0.99]])
# Pieces that a CPU takes at once. Each waits for the one of them that has most neighbours.
CHUNK = 32


def polyline(points: Array) -> Array:
    """``(..., vertices, d)`` along curves ``(..., degree + 1, d)``."""
    at_vertices = basis_matrix(points.shape[-2] - 1, VERTICES).T.astype(points.dtype)
    return blend(jnp.moveaxis(points, -2, 0), at_vertices).swapaxes(-1, -2)


def in_plane(lines: Array) -> Array:
    """``lines (kinds, ..., d)`` at size 1, in the first kind's plane. Zeros if it has none."""
    dimension = lines.shape[-1]
    offsets = lines.reshape(-1, dimension) - lines.reshape(-1, dimension)[:1]
    offsets /= magnitude(offsets, (0, 1))
    if dimension <= 2:
        return jnp.pad(offsets, [(0, 0), (0, 2 - dimension)]).reshape(*lines.shape[:-1], 2)
    first, along = len(offsets) // len(lines), []
    for _ in range(2):
        farthest = offsets[jnp.argmax(jnp.sum(offsets[:first] ** 2, axis=1))]
        axis = safe_divide(farthest, length(farthest))[None]
        along.append(jnp.sum(offsets * axis, axis=1, keepdims=True))
        offsets -= along[-1] * axis
    flat = jnp.max(jnp.abs(offsets[:first])) < FLAT
    return jnp.where(flat, jnp.hstack(along), 0).reshape(*lines.shape[:-1], 2)


def cusps(line: Array) -> Array:
    """How often ``line (vertices, d)`` turns by over a right angle within a chord or two."""
    chords = jnp.diff(line, axis=0)[::2].T
    chords /= magnitude(chords, (0, 1))
    return jnp.sum(dot(chords[:, :-1], chords[:, 1:]) < 0, dtype=np.int32)


def crossings(a: Array, b: Array) -> Array:
    """How many chords of ``a (2, vertices)`` cross one of ``b``, for lines of size 1 at most.

    A line that is given twice counts each crossing twice.
    """
    eps = float(jnp.finfo(a.dtype).eps)
    (start, stop), (begin, end) = (
        (a[:, :-1, None], a[:, 1:, None]),
        (b[:, None, :-1], b[:, None, 1:]),
    )
    ours, theirs = stop - start, end - begin

    def cross(u: Array, v: Array) -> Array:
        return u[0] * v[1] - u[1] * v[0]

    def apart(u: Array, v: Array) -> Array:
        return abs(u[0] - v[0]) + abs(u[1] - v[1]) > 16 * eps

    meet = (cross(ours, begin - start) > 0) != (cross(ours, end - start) > 0)
    meet &= (cross(theirs, start - begin) > 0) != (cross(theirs, stop - begin) > 0)
    meet &= abs(cross(ours, theirs)) > PARALLEL * abs(ours[0] * theirs[0] + ours[1] * theirs[1])
    return jnp.sum(once((meet & apart(stop, begin) & apart(start, end)).astype(a.dtype)))


def self_crossings(line: Array) -> Array:
    """Twice how often ``line (2, vertices)``, of size 1 at most, crosses itself."""
    # Most lines only advance along their chord, which proves that they do not.
    advances = jnp.all(dot(jnp.diff(line), line[:, -1:] - line[:, :1]) > 0)
    return lax.cond(advances, lambda: jnp.zeros((), line.dtype), lambda: crossings(line, line))


def path_crossings(lines: Array) -> Array:
    """Twice how often a path of ``lines (pieces, vertices, 2)``, of size 1, crosses itself.

    Sweep and prune: the pieces' boxes are sorted by where they begin along one axis, and each is
    compared only with those that begin before it ends.
    """
    turned = jnp.sum(lines[..., None] * SWEEP.astype(lines.dtype)[None, None], axis=-2)
    low, high = turned.min(axis=1), turned.max(axis=1)
    # Padding, and one more box that ends every sweep, begin beyond all others.
    low = jnp.where(jnp.all(low == high, axis=1, keepdims=True), np.inf, low)
    order = jnp.argsort(low[:, 0]).astype(np.int32)
    boxes = jnp.pad(jnp.hstack([low, high])[order], [(0, 1), (0, 0)], constant_values=np.inf)

    def with_later(index: Array, boxes: Array, lines: Array) -> Array:
        box = boxes[index]

        def in_reach(other: Array) -> Array:
            return boxes[other, 0] <= box[2]

        def misses(other: Array) -> Array:
            return in_reach(other) & ((boxes[other, 1] > box[3]) | (boxes[other, 3] < box[1]))

        def compare(state: tuple[Array, Array]) -> tuple[Array, Array]:
            other, count = state
            found = crossings(lines[index], lines[other])
            count += jnp.where(other == index, found, 2 * found)
            return lax.while_loop(misses, lambda other: other + 1, other + 1), count

        return lax.while_loop(lambda state: in_reach(state[0]), compare, (index, box[2] * 0))[1]

    index, shared = jnp.arange(len(lines), dtype=np.int32), (boxes, lines[order].swapaxes(1, 2))
    return jnp.sum(map_curves(with_later, (index,), index.shape, shared, chunk=CHUNK))
