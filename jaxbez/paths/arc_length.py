"""Arc length, and its inverse. The kernels are written for one path."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import dot, flatten
from jaxbez.arrays.safe import nan_unless, safe_divide, safe_sqrt
from jaxbez.arrays.tangents import partial_jvp
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_curves
from jaxbez.curves.cells import cut, jet, take_pieces
from jaxbez.paths.frame import for_cells, frame
from jaxbez.paths.inputs import as_path, as_path_and_numbers
from jaxbez.paths.stretches import count_below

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
    return _length(as_path(path))


@tuned_jit
def _length(path: Array) -> Array:
    framed = frame(path)

    def whole(pieces: Array) -> Array:
        return jnp.sum(_cells(pieces)[1])

    found = map_curves(whole, (framed.pieces,), framed.unit.shape, chunk=framed.chunk)
    return nan_unless(framed.finite, framed.unit * found)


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
    t = _at_length(pieces, wanted)
    return t[..., 0] if single else t


@tuned_jit
def _at_length(path: Array, lengths: Array) -> Array:
    framed = frame(path)
    known = framed.finite[..., None] & ~jnp.isnan(lengths)
    given = framed.pieces, jnp.where(known, lengths / framed.unit[..., None], 0)
    _, t, piece = map_curves(
        _locate, given, framed.unit.shape, chunk=framed.chunk, tangents=_follow
    )
    return nan_unless(known, piece.astype(t.dtype) + t)


def gauss_legendre(low: Array, high: Array, count: int, axis: int) -> tuple[Array, Array]:
    """Nodes and weights from ``low`` to ``high``, along their ``axis`` of size 1."""
    shape = [count if i == axis else 1 for i in range(low.ndim)]
    x, w = (
        each.astype(low.dtype).reshape(shape) for each in np.polynomial.legendre.leggauss(count)
    )
    return low + (high - low) * (x + 1) / 2, (high - low) * w / 2


def _speed(pieces: Array, t: Array) -> Array:
    velocity = jet(pieces, t)[1]
    return safe_sqrt(dot(velocity, velocity))


def _between(pieces: Array, low: Array, high: Array) -> Array:
    nodes, weights = gauss_legendre(low[None], high[None], NODES, axis=0)
    return jnp.sum(weights * _speed(pieces[:, :, None], nodes), axis=0)


def _cells(pieces: Array) -> tuple[Array, Array]:
    """Each piece's nodes ``(pieces, cells + 1)``, and the lengths between them."""
    pieces = for_cells(pieces)
    nodes = cut(lax.stop_gradient(pieces)).nodes
    return nodes, _between(pieces[..., None], nodes[:, :-1], nodes[:, 1:])


def _locate(pieces: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The cell, the piece's own parameter and the piece at each of the lengths ``wanted``."""
    nodes, sizes = _cells(pieces)
    ends = jnp.cumsum(sizes)
    index = np.arange(sizes.size, dtype=np.int32)
    last = jnp.max(jnp.where(flatten(sizes) > 0, index, 0))
    cell = jnp.minimum(count_below(ends, jnp.maximum(wanted, jnp.finfo(ends.dtype).tiny)), last)
    piece, size = cell // sizes.shape[1], flatten(sizes)[cell]
    own, rest = take_pieces(for_cells(pieces), piece), wanted - (ends[cell] - size)
    start, stop = flatten(nodes[:, :-1])[cell], flatten(nodes[:, 1:])[cell]

    def step(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high = state
        excess = _between(own, start, t) - rest
        low, high = jnp.where(excess < 0, t, low), jnp.where(excess > 0, t, high)
        onward = t - safe_divide(excess, _speed(own, t))
        return jnp.where((onward >= low) & (onward <= high), onward, (low + high) / 2), low, high

    guess = start + (stop - start) * jnp.clip(safe_divide(rest, size), 0, 1)
    t = lax.fori_loop(0, STEPS, step, (guess, start, stop))[0]
    return cell, jnp.where(rest <= 0, start, jnp.where(wanted >= ends[-1], stop, t)), piece


def _follow(found: Any, given: Any, moving: Any) -> Array:
    cell, t, piece = found

    def excess(pieces: Array, wanted: Array) -> tuple[Array, Array]:
        nodes, sizes = _cells(pieces)
        before = (jnp.cumsum(sizes) - flatten(sizes))[cell]
        own = take_pieces(for_cells(pieces), piece)
        return before + _between(own, flatten(nodes[:, :-1])[cell], t) - wanted, jnp.sum(sizes)

    (_, whole), (drift, _) = partial_jvp(excess, given, moving)
    speed = _speed(take_pieces(for_cells(given[0]), piece), t)
    slack = 1 + 8 * float(jnp.finfo(t.dtype).eps)
    return jnp.where((given[1] >= 0) & (given[1] <= whole * slack), -safe_divide(drift, speed), 0)
