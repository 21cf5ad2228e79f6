"""Arc length, and its inverse. In kernels the batch axes ``...`` come last."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import flatten, leading_index
from jaxbez.arrays.implicit import root_tangent
from jaxbez.arrays.safe import nan_unless, safe_divide, safe_sqrt
from jaxbez.arrays.sums import dot
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.calls import call_on_rows, without_compiling
from jaxbez.paths.cells import count_below, cut, frame, paths_per_chunk, take
from jaxbez.paths.evaluation import path_parameter
from jaxbez.paths.inputs import as_path, as_path_and_numbers

# Gauss–Legendre nodes in each cell. The speed is smooth there, since cusps lie between cells, and
# this gives about twelve digits; beside a very tight turn, six.
NODES = 8
# Newton steps to a given length, which halve the bracket where they would leave it. Four do where
# the speed is even; the rest are for a cusp.
STEPS = 16


def length(path: ArrayLike) -> Array:
    """``(...)``: the arc length. Gaps between pieces do not count.

    Args:
        path: ``(..., pieces, degree + 1, d)``.

    Examples:
        >>> print(f"{jaxbez.paths.length([[[0, 0], [3, 4]], [[3, 4], [3, 0]]]):.3f}")
        9.000
    """
    pieces = as_path(path)
    lengths = call_batched(_piece_lengths, (pieces,), pieces.shape[:-2], chunk=128)
    return without_compiling(lambda _, each: each.sum(-1), lengths)


def _piece_lengths(curves: Array) -> Array:
    (paths,), _, unit, finite = frame(curves[..., None, :, :])
    found = map_batch_last(lambda path: _cells(path)[1].sum(0), (paths,), unit.shape, chunk=128)
    return nan_unless(finite, unit * found)


def at_length(path: ArrayLike, lengths: ArrayLike) -> Array:
    """``(..., count)``: the parameters at which the path has come these ``lengths``.

    Args:
        path: ``(..., pieces, degree + 1, d)``.
        lengths: ``(count,)`` for all paths, or ``(..., count)``. One number gives ``(...)``.
            Below 0 and above the path's length, the answer is its start and its end.

    Examples:
        >>> corner = [[[0, 0], [3, 4]], [[3, 4], [3, 0]]]
        >>> print(f"{jaxbez.paths.at_length(corner, 8):.3f}")
        1.750
    """
    pieces, wanted, single = as_path_and_numbers(path, lengths, "lengths")
    t = call_on_rows(_at_length, pieces, (wanted,), per_piece=4)
    return t[..., 0] if single else t


def _at_length(path: Array, lengths: Array) -> Array:
    (pieces,), _, unit, finite = frame(path)
    known = finite[..., None] & ~jnp.isnan(lengths)
    given = pieces, jnp.where(known, lengths / unit[..., None], 0)
    chunk = paths_per_chunk(path, lengths.shape[-1])
    piece, _, t = map_batch_last(_locate, given, unit.shape, chunk=chunk, tangents=_t_tangent)
    return nan_unless(known, path_parameter(path, piece, t))


def gauss_legendre(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights ``(count, ...)`` from ``low`` to ``high (...)``."""
    x, w = (
        each.astype(low.dtype).reshape(count, *[1] * low.ndim)
        for each in np.polynomial.legendre.leggauss(count)
    )
    return low[None] + (high - low)[None] * (x + 1) / 2, (high - low)[None] * w / 2


def _speed(curve: Array, t: Array) -> Array:
    velocity = derivatives_at(curve, t)[1]
    return safe_sqrt(dot(velocity, velocity))


def _between(curve: Array, low: Array, high: Array) -> Array:
    nodes, weights = gauss_legendre(low, high, NODES)
    return jnp.sum(weights * _speed(curve[:, :, None], nodes), axis=0)


def _cells(path: Array) -> tuple[Array, Array]:
    """Each cell's range ``(cells, 2, ...)`` on its piece, and its length ``(cells, ...)``."""
    curves = jnp.moveaxis(path, 0, 2)
    nodes = cut(curves).swapaxes(0, 1)
    low, high = nodes[:, :-1], nodes[:, 1:]
    sizes = _between(curves[:, :, :, None], low, high)
    return flatten(jnp.stack([low, high], axis=2)), flatten(sizes)


def _locate(path: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The piece, the cell and the piece's own parameter at the lengths ``wanted (count, ...)``."""
    path = path[:, :, :, None]
    ranges, sizes = _cells(path)
    # Rounding can make a long sum rise on padding, or fall. Neither may draw a length to padding.
    ends = lax.cummax(jnp.where(sizes > 0, jnp.cumsum(sizes, axis=0), 0))
    last = jnp.max(jnp.where(sizes > 0, leading_index(len(sizes), sizes.ndim), 0), axis=0)
    beyond = wanted >= ends[-1]
    cell = count_below(ends, jnp.maximum(wanted, jnp.finfo(ends.dtype).tiny))
    cell = jnp.where(beyond, last, jnp.minimum(cell, last))
    piece, size = cell // (len(sizes) // len(path)), take(sizes, cell)
    curve, (start, stop) = take(path, piece), take(ranges, cell)
    rest = wanted - (take(ends, cell) - size)

    def step(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high = state
        excess = _between(curve, start, t) - rest
        low, high = jnp.where(excess < 0, t, low), jnp.where(excess > 0, t, high)
        onward = t - safe_divide(excess, _speed(curve, t))
        return jnp.where((onward >= low) & (onward <= high), onward, (low + high) / 2), low, high

    guess = start + (stop - start) * jnp.clip(safe_divide(rest, size), 0, 1)
    t = lax.fori_loop(0, STEPS, step, tuple(jnp.broadcast_arrays(guess, start, stop)))[0]
    return piece, cell, jnp.where(rest <= 0, start, jnp.where(beyond, stop, t))


def _t_tangent(found: Any, given: Any, moving: Any) -> Array:
    piece, cell, t = found

    def excess(t: Array, path: Array, wanted: Array) -> Array:
        path = path[:, :, :, None]
        ranges, sizes = _cells(path)
        before = take(jnp.cumsum(sizes, axis=0) - sizes, cell)
        return before + _between(take(path, piece), take(ranges, cell)[0], t) - wanted

    whole = (1 + 8 * float(jnp.finfo(t.dtype).eps)) * _cells(given[0][:, :, :, None])[1].sum(0)
    inside = (given[1] >= 0) & (given[1] <= whole)
    return jnp.where(inside, root_tangent(excess, t, given, moving), 0)
