"""The proof: a bound on the two-sided distance between a window of a source and its pieces.

1. Both are cut into cells, each a part of one span paired with a part of one piece. Every point of
   either lies in some cell, so the largest bound of a cell holds for the whole.
2. If u maps [0, 1] onto itself continuously, every point of either curve of a cell is within the
   maximum of |target(u(t)) − source(t)| of the other. With u a polynomial, so is that difference.
3. A polynomial's maximum is at most its maximum at N Chebyshev nodes over cos(degree·π / 2N)
   (Ehlich and Zeller). That holds for a vector's length too, as it holds along every direction.

Nothing rests on where the cuts fall or on which u is taken. Poor choices only loosen the bound.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import mul
from typing import Any

import numpy as np
from jax import lax

from jaxbez.arrays.sums import dot, total
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.curves.feet import toward_foot
from jaxbez.shape.fit import FOOT_DAMPING
from jaxbez.shape.template import chebyshev_nodes
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.spans import hodograph, norm, restrict, spread, value
from jaxbez.splines.quadratic.portable import namespace, once

# Nodes for each degree of a polynomial, and the factor of step 3 that follows. At 4 the bound is
# at most 8% above the maximum, which costs about 1% more pieces.
NODES_PER_DEGREE = 4
NODE_FACTOR = 1 / math.cos(math.pi / (2 * NODES_PER_DEGREE))

# Steps toward the feet that u interpolates, and toward the feet of knots, which start closer.
# Too few leave the bound valid but loose.
FOOT_STEPS, KNOT_FOOT_STEPS = 4, 2

# Control polygons are subdivided this many ways to hug their curves, where they bound a range.
HULL_PARTS = 4


def largest_value(
    formula: Callable[..., np.ndarray], degree: int, *terms: np.ndarray
) -> np.ndarray:
    """Step 3 on the host, for a `formula` in some spans that makes a polynomial of `degree`."""
    nodes = chebyshev_nodes(NODES_PER_DEGREE * degree)
    values = (basis_matrix(len(each) - 1, nodes) @ each.swapaxes(0, 1) for each in terms)
    return NODE_FACTOR * norm(formula(*values)).max(0)


def cells(
    runs: Runs, windows: Windows, pieces: np.ndarray, nodes: np.ndarray, feet: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Step 1: each cell's window, its part of the source, and its part of a piece.

    `pieces` is ``(pieces, degree + 1, dimension, windows)``. The fit has paired the shares `nodes`
    of each window with the shares ``feet (nodes, windows)`` of its pieces.
    """
    (run, start, stop), count = windows, len(pieces)
    nodes, joins = np.broadcast_to(nodes[:, None], feet.shape), [start]
    for index in range(1, count):
        share = _interpolate(np.full(len(run), index / count), feet, nodes)
        guess = np.clip(start + share * (stop - start), joins[-1], stop)
        joins.append(foot(partial(runs.derivatives, run), pieces[index, 0], guess, joins[-1], stop))
    begin, end = np.ravel(joins, "F"), np.ravel([*joins[1:], stop], "F")
    first = runs.span_at(np.repeat(run, count), begin)
    piece, place = spread(runs.span_at(np.repeat(run, count), end) - first + 1)
    window, span = piece // count, first[piece] + place
    low, high = np.maximum(begin[piece], runs.low[span]), np.minimum(end[piece], runs.high[span])
    source = runs.cut(span, low, high)
    target = pieces.transpose(1, 2, 3, 0).reshape(*pieces.shape[1:3], -1).take(piece, axis=-1)
    if (at_knot := place > 0).any():
        which, cut = window[at_knot], target.compress(at_knot, axis=-1)
        share = (low[at_knot] - start[which]) / (stop - start)[which]
        guess = (
            _interpolate(share, nodes[:, which], feet[:, which]) * count - piece[at_knot] % count
        )

        def on_piece(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return value(cut, t), value(hodograph(cut), t)

        # The cuts need not rise. The parts still run from 0 to 1 without a gap, and so cover all.
        begin, end = np.zeros(len(piece)), np.ones(len(piece))
        cuts = foot(on_piece, source[0][:, at_knot], guess.clip(0, 1), 0, 1)
        begin[at_knot] = end[np.roll(at_knot, -1)] = cuts
        target = restrict(target, begin, end)
    return window, source, target


def _interpolate(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """At each `x`, the broken line from (0, 0) through its column of ``(xs, ys)`` to (1, 1)."""
    rows, columns = (xs <= x).sum(0) + np.arange(2)[:, None], np.arange(len(x))
    (x0, x1), (y0, y1) = (np.vstack([0 * x, each, 1 + 0 * x])[rows, columns] for each in (xs, ys))
    return y0 + ((x - x0) / np.maximum(x1 - x0, 1e-30)).clip(0, 1) * (y1 - y0)


def foot(curve: Any, point: np.ndarray, t: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The parameter near `t` that is nearest `point`. ``curve(t)`` gives position and velocity."""
    best, nearest = t, np.inf
    for _ in range(KNOT_FOOT_STEPS + 1):
        position, velocity = curve(t)
        gap = point - position
        distance = dot(gap, gap)
        best, nearest = np.where(distance < nearest, t, best), np.minimum(distance, nearest)
        t = toward_foot(t, gap, velocity, low=low, high=high)
    return best


def bound(source: Any, target: Any, *, freedom: int, density: int = NODES_PER_DEGREE) -> Any:
    """Kernel: ``(batch,)`` bounds for cells whose coordinates are finite and at most 1 in size.

    It is the least of three bounds: with u(t) = t, with a u of degree `freedom` (2 or more) through
    nearest points, and by way of the chord. `density` is the nodes for each degree. It runs on
    NumPy too.
    """
    xp, factor = namespace(source), 1 / math.cos(math.pi / (2 * density))
    n, m, eps = len(source) - 1, len(target) - 1, float(np.finfo(source.dtype).eps)
    identity = factor * _largest_gap(source, target, chebyshev_nodes(density * max(n, m)), None)

    u = _correspondence(source, target, freedom)
    sliding = factor * _largest_gap(
        source, target, chebyshev_nodes(density * max(n, m * freedom)), u
    )
    # u runs from 0 to 1 exactly, but may pass them on the way, as far as its hull does, and its
    # values are rounded. Neither moves target(u) by more than that times the speed. The hodograph's
    # points bound the speed; at b past an end, the basis's sizes add up to (1 + 2b)^degree, not 1.
    beyond = _largest(lambda place: xp.maximum(-place, place - 1), _hull(u))
    beyond += freedom * eps * xp.abs(u).max(0)
    speed = xp.sqrt(_largest(lambda leg: dot(leg, leg), (np.eye(m), hodograph(target))))
    sliding += beyond * (1 + 2 * beyond) ** (m + 1) * speed

    best = xp.fmin(xp.fmin(identity, sliding), _through_chord(source, target))
    # Each value is an average of control points, which adds up to half an eps for each of them.
    # The other half is for the rounding of the points themselves, and of the basis.
    return best + (n + m + freedom) * math.sqrt(source.shape[1]) * eps


def _apply(matrix: np.ndarray, points: Any) -> Any:
    """A constant matrix times ``(count, ..., batch)``, as ``(..., rows, batch)``."""
    columns = matrix.T.astype(points.dtype).reshape(len(points), *[1] * (points.ndim - 2), -1, 1)
    return once(total(map(mul, columns, points[..., None, :])))


def _largest(measure: Callable[..., Any], *pairs: tuple[np.ndarray, Any]) -> Any:
    """The maximum of 0 and of `measure`, over the rows of each pair's ``matrix @ points``.

    A row at a time stays in the cache, as whole products do not.
    """
    arrays, xp = [points for _, points in pairs], namespace(pairs[0][1])

    def add_row(most: Any, rows: Any) -> tuple[Any, None]:
        values = (once(total(map(mul, *each))) for each in zip(rows, arrays, strict=True))
        return xp.maximum(most, measure(*values)), None

    zero = xp.zeros_like(arrays[0][(0,) * (arrays[0].ndim - 1)])
    matrices = [matrix.astype(zero.dtype) for matrix, _ in pairs]
    if xp is np:
        return reduce(lambda most, rows: add_row(most, rows)[0], zip(*matrices, strict=True), zero)
    return lax.scan(add_row, zero, matrices)[0]


def _at(points: Any, nodes: np.ndarray) -> tuple[np.ndarray, Any]:
    return basis_matrix(len(points) - 1, nodes), points


def _hull(points: Any) -> tuple[np.ndarray, Any]:
    """The pair for `_largest` that gives points whose convex hull holds the curve."""
    cuts = np.linspace(0, 1, HULL_PARTS + 1)
    identity = np.eye(len(points))[:, :, None] + np.zeros(HULL_PARTS)
    parts = restrict(identity, cuts[:-1], cuts[1:]).transpose(2, 0, 1)
    return parts.reshape(-1, len(points)), points


def _correspondence(source: Any, target: Any, freedom: int) -> Any:
    """``(freedom + 1, batch)``: Bernstein coefficients of a u through feet on `target`."""
    xp, nodes = namespace(source), (1 - np.cos(np.arange(freedom + 1) * np.pi / freedom)) / 2
    samples, points = _apply(*_at(source, nodes[1:-1])), target[:, :, None]

    def improve(_: int, u: Any) -> Any:
        gap, velocity = samples - value(points, u[None]), value(hodograph(points), u[None])
        return toward_foot(u, gap, velocity, damping=FOOT_DAMPING * xp.sqrt(dot(gap, gap)))

    start = xp.broadcast_to(nodes[1:-1, None].astype(source.dtype), samples.shape[1:])
    if xp is np:
        shift = reduce(lambda u, step: improve(step, u), range(FOOT_STEPS), start) - start
    else:
        shift = lax.fori_loop(0, FOOT_STEPS, improve, start) - start
    inverse = np.zeros((freedom + 1, freedom - 1))
    inverse[1:-1] = np.linalg.inv(basis_matrix(freedom, nodes)[1:-1, 1:-1])
    return _apply(inverse, shift) + np.linspace(0, 1, freedom + 1, dtype=source.dtype)[:, None]


def _largest_gap(source: Any, target: Any, nodes: np.ndarray, u: Any | None) -> Any:
    def squared(here: Any, there: Any) -> Any:
        gap = once((there if u is None else value(target, there[None])) - here)
        return dot(gap, gap)

    pairs = _at(source, nodes), _at(target if u is None else u, nodes)
    return namespace(source).sqrt(_largest(squared, *pairs))


def _through_chord(source: Any, target: Any) -> Any:
    """The sum of both curves' two-sided distances from the source's chord.

    Distance from a segment is convex, so a curve is no further from the chord than its hull. A
    point of the chord either has the curve pass it at a right angle, no further off than that, or
    lies between an end of the chord and the curve's end, and is nearer to that than the two are.
    This needs no u, so it is the tight bound for a straight curve of uneven speed.
    """
    xp, start, chord = namespace(source), source[0], source[-1] - source[0]
    length = xp.maximum(dot(chord, chord), np.finfo(chord.dtype).tiny)

    def squared(point: Any) -> Any:
        off = once(point - xp.clip(dot(point, chord) / length, 0, 1)[None] * chord)
        return dot(off, off)

    def width(points: Any) -> Any:
        return _largest(squared, _hull(once(points - start[None])))

    head, tail = target[0] - start, target[-1] - source[-1]
    apart = xp.maximum(xp.maximum(dot(head, head), dot(tail, tail)), width(target))
    return xp.sqrt(width(source)) + xp.sqrt(apart)
