"""`paths.reduce`: a path as a given number of pieces, each the shape fit of its stretch."""

from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.implicit import partial_jvp
from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_curves
from jaxbez.curves.inputs import as_count, as_floats, check_degree_limit, is_traced
from jaxbez.curves.tangents import FLAT_ANGLE
from jaxbez.paths.breaks import Breaks, break_tangents, log_errors, place_breaks
from jaxbez.paths.calls import without_compiling
from jaxbez.paths.distances import hausdorff
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.rational import as_polynomial, set_aside, with_weights
from jaxbez.paths.result import PathReduction
from jaxbez.paths.stretches import Chain, as_chain, locate, rows_at, sample, stretches, to_time
from jaxbez.reduction.continuity import check_room, parse_end
from jaxbez.reduction.result import Status
from jaxbez.shape.fit import Fit
from jaxbez.shape.loops import VERTICES, in_plane, path_crossings, polyline
from jaxbez.shape.minimum import Fitted, closest, known_closest
from jaxbez.shape.template import Template

# The first and last break count as the path's ends within this share of a piece, which forgives
# rounding and the step of a finite difference. More would hide a mistake.
END_SLACK = 1e-3
# Outside `jit`, counts of pieces are filled up to a power of two, and to these at least, so that a
# new count seldom compiles. More would slow the calls with few pieces.
LEAST_RESULT, LEAST_SOURCE = 8, 32
# Pieces that a CPU takes at once, of as many paths as that makes.
CHUNK = 128


class _Found(NamedTuple):
    """One reduced path."""

    given_breaks: Array
    """As parameters of the path with its padding."""
    breaks: Breaks
    pieces: Fitted
    status: Array


def reduce(
    path: ArrayLike,
    degree: int,
    pieces: int | None = None,
    continuity: str = "G1",
    *,
    breaks: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> PathReduction:
    """Paths of `degree` close in shape to ``path (..., count, n + 1, dimension)``.

    Each piece is fitted to the stretch between two breaks, across the input's joins, and meets the
    input at both. The result is differentiable in ``path``, ``breaks`` and ``weights``; the other
    arguments are static under jit. Without ``pieces`` or ``breaks``, the joins are the breaks.

    Args:
        path: The control points. Pieces of no length are padding.
        degree: Of the result: 3 or more for G1 or C1 joins, 5 or more for G2 or C2.
        pieces: How many the result has. Corners get a break, and the rest even out the error.
        continuity: What each piece shares with the input at both its ends, and so with the next
            piece unless the break is at a corner: any name that `reduce` takes but ``"free"``.
        breaks: ``(..., pieces + 1)``, in place of ``pieces``: the input's parameters, rising from
            0 to ``count``, such as `approximate` found. Two equal ones make a padding piece.
        weights: ``(..., count, n + 1)``, above 0. They make the input rational.

    Raises:
        ValueError: For wrong shapes, and for breaks that are out of order or do not span the path.
            Traced ones get `Status.BAD_BREAKS`.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
        >>> print(jaxbez.paths.reduce([wave], 3, breaks=[0, 0.5, 1]).points.shape)
        (2, 4, 2)
    """
    given, (path, weights) = path, with_weights(as_path(path), weights, 3)
    template, count = _as_template(degree, continuity), path.shape[-3]
    if breaks is None:
        pieces = None if pieces is None else as_count(pieces, "pieces", 1)
        order = template.ends[0].order
        exact = weights is None and template.degree >= path.shape[-2] - 1 and order < 2
        if pieces is not None and not (exact and pieces == count):
            return _call(template, pieces, path, weights, None)
        breaks = np.arange(count + 1)
    elif pieces is not None:
        raise ValueError("give either pieces or breaks, not both")
    path, checked = broadcast_together(path=(path, 3), breaks=(_as_breaks(breaks, path), 1))
    if not is_traced(breaks):
        _check_breaks(
            np.asarray(breaks, float), None if is_traced(given) else np.asarray(given), count
        )
    if weights is not None:
        weights = jnp.broadcast_to(weights, path.shape[:-1])
    return _call(template, checked.shape[-1] - 1, path, weights, checked)


def _as_template(degree: int, continuity: str) -> Template:
    degree, join = as_count(degree, "degree"), parse_end(continuity)
    if join.order < 0:
        raise ValueError("the pieces of a path must meet: use 'C0' or more, not 'free'")
    check_degree_limit(degree)
    check_room(degree, join.order, join.order)
    return Template(degree, (join, join))


def _as_breaks(breaks: ArrayLike, path: Array) -> Array:
    array = as_floats(breaks, "breaks").astype(path.dtype)
    if array.ndim == 0 or array.shape[-1] < 2:
        raise ValueError(
            f"breaks must have shape (..., pieces + 1), both ends included, not {array.shape}"
        )
    return array


def _check_breaks(breaks: np.ndarray, path: np.ndarray | None, count: int) -> None:
    """Refuse known breaks. If the path's values are not known, any piece may be padding."""
    real = np.zeros(count, bool) if path is None else _real(np, path)
    if not (np.diff(breaks) >= 0).all():
        raise ValueError("breaks must be numbers in rising order")
    if not _span(np, breaks, real, count).all():
        raise ValueError(
            f"breaks must run from 0 to {count}, the path's count of pieces; these run from "
            f"{breaks[..., 0].max():g} to {breaks[..., -1].min():g}"
        )


def _real(xp: ModuleType, path: Any) -> Any:
    return xp.any(path != path[..., :1, :], axis=(-2, -1))


def _span(xp: ModuleType, breaks: Any, real: Any, count: Any) -> Any:
    """Whether the first and last break lie on the path, with nothing but padding beyond them."""
    first, last = breaks[..., :1], breaks[..., -1:]
    starts = np.arange(real.shape[-1], dtype=breaks.dtype).reshape(*[1] * (breaks.ndim - 1), -1)
    left_out = real & ((starts < first - END_SLACK) | (starts + 1 > last + END_SLACK))
    return xp.all(~left_out & (first >= -END_SLACK) & (last <= count + END_SLACK), axis=-1)


def _call(
    template: Template, pieces: int, path: Array, weights: Array | None, breaks: Array | None
) -> PathReduction:
    """`_reduce`, with padding that lets it reuse a compilation where nothing is traced."""
    count, axis, traced = path.shape[-3], path.ndim - 3, is_traced((path, weights, breaks))
    capacity = pieces if traced else _capacity(pieces, LEAST_RESULT)
    spare = 0 if traced else _capacity(count, LEAST_SOURCE) - count

    def filled(array: Any, spare: int, **how: Any) -> Any:
        def pad(xp: Any, array: Any) -> Any:
            return xp.pad(array, [(0, spare * (i == axis)) for i in range(array.ndim)], **how)

        return without_compiling(pad, array) if spare else array

    def first(array: Array, count: int) -> Array:
        return without_compiling(lambda _, a: a[(slice(None),) * axis + (slice(count),)], array)

    path, weights = filled(path, spare), filled(weights, spare, constant_values=1)
    given = path, weights, filled(breaks, capacity - pieces, mode="edge")
    shared, chunk = (np.int32(pieces), np.int32(count)), _chunk(path, capacity)
    points, t, *rest = call_batched(
        _reduce, given, path.shape[:-3], shared, chunk=chunk, template=template, capacity=capacity
    )
    return PathReduction(first(points, pieces), first(t, pieces + 1), *rest)


def _capacity(count: int, least: int) -> int:
    return count if count == 1 else max(1 << (count - 1).bit_length(), least)


def _chunk(path: Array, capacity: int) -> int:
    return max(CHUNK // max(path.shape[-3] // 4, capacity), 1)


def _reduce(
    path: Array,
    weights: Array | None,
    breaks: Array | None,
    pieces: Array,
    count: Array,
    *,
    template: Template,
    capacity: int,
) -> PathReduction:
    """``pieces`` pieces, and padding up to ``capacity``, for paths that had ``count`` of them."""
    path, weights, finite = set_aside(path, weights)
    ordered, inner, end = jnp.ones_like(finite), None, count.astype(path.dtype)
    if breaks is not None:
        ordered = jnp.all(jnp.diff(breaks) >= 0, axis=-1)
        ordered &= _span(jnp, breaks, _real(jnp, path), end)
        index = np.arange(capacity + 1, dtype=np.int32).reshape(*[1] * finite.ndim, -1)
        inner = jnp.where((index >= pieces) | (breaks > end), end, breaks)
        inner = jnp.where((index == 0) | (breaks < 0) | ~ordered[..., None], 0, inner)
    found = map_curves(
        partial(_reduce_one, template, capacity),
        (path, weights, inner),
        finite.shape,
        (pieces,),
        chunk=_chunk(path, capacity),
        tangents=partial(_tangents, template),
    )
    points = found.pieces.points
    distance = hausdorff(as_polynomial(path, weights), points)
    finite &= jnp.isfinite(distance)
    status = jnp.where(ordered, found.status, Status.BAD_BREAKS.value)
    return PathReduction(
        nan_unless((finite & ordered)[..., None, None, None], points),
        jnp.minimum(found.given_breaks, end) if breaks is None else breaks,
        nan_unless(finite & ordered, distance),
        jnp.where(finite, status, Status.NON_FINITE.value).astype(np.int32),
    )


def _prepare(
    template: Template, path: Array, weights: Array | None, breaks: Array | None, pieces: Array
) -> tuple[Chain, Any]:
    """The `Chain` of one path, and any given ``breaks`` as its parameters."""
    if breaks is None:
        return as_chain(template, path, weights, pieces), None
    real = _real(jnp, path).astype(path.dtype)
    piece = jnp.clip(jnp.floor(breaks).astype(np.int32), 0, len(path) - 1)
    breaks = (jnp.cumsum(real) - real)[piece] + real[piece] * (breaks - piece.astype(path.dtype))
    pieces = jnp.maximum(jnp.sum(jnp.diff(breaks) > 0, dtype=np.int32), 1)
    # Whoever puts a break on a clear corner means to keep it, however many others are left out.
    return as_chain(template, path, weights, pieces, FLAT_ANGLE), breaks


def _reduce_one(
    template: Template,
    capacity: int,
    path: Array,
    weights: Array | None,
    given: Array | None,
    pieces: Array,
) -> _Found:
    chain, t = _prepare(template, path, weights, given, pieces)

    def fit(t: Array) -> tuple[Array, tuple[Fitted, Array]]:
        source, stops = stretches(template, chain, t)
        fitted = closest(template, source, guarded=True)
        return fitted.error, (fitted, stops)

    if given is None:
        blank = _blank(template, capacity, path), np.zeros(capacity, bool)
        breaks, (fitted, stops) = place_breaks(jax.vmap(fit), template.degree, chain, pieces, blank)
        piece, share = locate(chain, breaks.t)
        given = jnp.where(
            breaks.t < chain.used.astype(share.dtype),
            rows_at(chain.places, piece).astype(share.dtype) + share,
            len(path),
        )
        given = jnp.pad(given[1:], (1, 0))
    else:
        breaks, (fitted, stops) = Breaks(t, jnp.zeros_like(t, bool)), fit(t)[1]

    origin = chain.path[:1, :1]
    source = sample(chain, breaks.t, VERTICES, jnp.repeat(origin[0], capacity, axis=0))
    result = jnp.where((jnp.diff(breaks.t) > 0)[:, None, None], polyline(fitted.points - origin), 0)
    before, after = jax.vmap(path_crossings)(in_plane(jnp.stack([source, result])))
    status = jnp.where(stops.any(), Status.DEGENERATE_END.value, Status.CONVERGED.value)
    status = jnp.where(fitted.converged.all(), status, Status.NOT_CONVERGED.value)
    return _Found(given, breaks, fitted, jnp.where(after > before, Status.NEW_LOOP.value, status))


def _blank(template: Template, pieces: int, path: Array) -> Fitted:
    """Zeros like the fits of so many ``pieces`` to ``path``."""
    dimension = path.shape[-1]

    def zeros(*shape: int) -> Array:
        return jnp.zeros((pieces, *shape), path.dtype)

    fit = Fit(zeros(len(template.places) + template.inner * dimension), zeros(len(template.nodes)))
    return Fitted(zeros(template.degree + 1, dimension), zeros(), fit, zeros() > 0)


def _tangents(template: Template, found: _Found, given: Any, moving: Any) -> Any:
    """The tangents of the floats that `_reduce_one` has ``found``."""

    def follow(t: Array, *given: Any) -> tuple[Array, Array, Any]:
        chain, asked = _prepare(template, *given)
        t = t if asked is None else asked
        fitted = known_closest(template, stretches(template, chain, t)[0], found.pieces)
        return t, log_errors(chain, fitted.error, to_time(chain, t)), fitted[:3]

    if given[2] is not None:
        d_t, _, d_pieces = partial_jvp(follow, (found.breaks.t, *given), (None, *moving))[1]
        return d_t, d_t, d_pieces

    def along(share: Array, d_t: Array) -> tuple[Array, Any]:
        moved = jax.tree.map(lambda each: share * each, moving)
        return partial_jvp(follow, (found.breaks.t, *given), (d_t, *moved))[1][1:]

    d_t, d_pieces = break_tangents(found.breaks, along)
    return d_t, d_t, d_pieces
