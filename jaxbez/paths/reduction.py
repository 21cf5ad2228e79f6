"""`paths.reduce`: a path as a given number of pieces, each the shape fit of its stretch."""

from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.implicit import partial_jvp
from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_curves
from jaxbez.batching.stages import FULL_LEVEL, Stage, inline
from jaxbez.curves.inputs import as_count, as_floats, check_degree_limit, is_traced
from jaxbez.curves.tangents import FLAT_ANGLE
from jaxbez.paths.breaks import Breaks, break_tangents, log_errors, place_breaks
from jaxbez.paths.calls import resized, without_compiling
from jaxbez.paths.distances import hausdorff
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.rational import as_polynomial, set_aside, with_weights
from jaxbez.paths.result import PathReduction
from jaxbez.paths.stretches import WholePath, as_whole, locate, rows_at, sample, stretches, to_time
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
# Pieces of a chunk, and of a call outside `jit`, in as many paths as that makes. One path costs as
# much as a call; with fewer, the cost of starting each shows in a large batch.
CHUNK, CALL = 128, 16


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
    if not _spans_path(np, breaks, real, count).all():
        raise ValueError(
            f"breaks must run from 0 to {count}, the path's count of pieces; these run from "
            f"{breaks[..., 0].max():g} to {breaks[..., -1].min():g}"
        )


def _real(xp: ModuleType, path: Any) -> Any:
    return xp.any(path != path[..., :1, :], axis=(-2, -1))


def _spans_path(xp: ModuleType, breaks: Any, real: Any, count: Any) -> Any:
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
    room = count if traced else _capacity(count, LEAST_SOURCE)

    def sized(array: Any, size: int, **how: Any) -> Any:
        return without_compiling(partial(resized, axis=axis, size=size, **how), array)

    path, weights = sized(path, room), sized(weights, room, constant_values=1)
    given = path, weights, sized(breaks, capacity + 1, mode="edge")
    shared, chunk = (np.int32(pieces), np.int32(count)), _paths_in(CALL, path, capacity)
    how: Any = {"chunk": chunk, "staged": True, "template": template, "capacity": capacity}
    points, t, *rest = call_batched(_reduce, given, path.shape[:-3], shared, **how)
    return PathReduction(sized(points, pieces), sized(t, pieces + 1), *rest)


def _capacity(count: int, least: int) -> int:
    return count if count == 1 else max(1 << (count - 1).bit_length(), least)


def _paths_in(pieces: int, path: Array, capacity: int) -> int:
    """How many paths make so many ``pieces``. Four of a source's are about the work of one fit."""
    return max(pieces // max(path.shape[-3] // 4, capacity), 1)


def _reduce(
    path: Array,
    weights: Array | None,
    breaks: Array | None,
    pieces: Array,
    count: Array,
    *,
    template: Template,
    capacity: int,
    stage: Stage = inline,
) -> PathReduction:
    """``pieces`` pieces, and padding up to ``capacity``, for paths that had ``count`` of them."""
    timing = {"keep_parameter": template.ends[0].fixed > 0}
    whole, t, fault = stage(_prepare, path, weights, breaks, pieces, count, **timing)
    if breaks is None:
        found = stage(_place_and_fit, whole, pieces, template=template, capacity=capacity)
    else:
        found = stage(_fit, whole, t, template=template)
    result = stage(_measure, whole, *found, fault, count, level=FULL_LEVEL)
    return result if breaks is None else result._replace(breaks=breaks)


def _prepare(
    path: Array,
    weights: Array | None,
    breaks: Array | None,
    pieces: Array,
    count: Array,
    *,
    keep_parameter: bool,
) -> tuple[WholePath, Array | None, Array]:
    """Each `WholePath`, any ``breaks`` as its parameters, and the status if it is unusable."""

    def prepare(path: Array, weights: Array | None, breaks: Array | None, *counts: Array) -> Any:
        (path, weights, finite), pieces = set_aside(path, weights), counts[0]
        fault = jnp.where(finite, 0, Status.NON_FINITE.value).astype(np.int32)
        if breaks is None:
            return as_whole(path, weights, pieces, keep_parameter), None, fault

        real, end = _real(jnp, path), counts[1].astype(path.dtype)
        ordered = jnp.all(jnp.diff(breaks) >= 0) & _spans_path(jnp, breaks, real, end)
        fault = jnp.where(finite & ~ordered, Status.BAD_BREAKS.value, fault)
        index, real = np.arange(len(breaks), dtype=np.int32), real.astype(path.dtype)
        breaks = jnp.where((index >= pieces) | (breaks > end), end, breaks)
        breaks = jnp.where((index == 0) | (breaks < 0) | ~ordered, 0, breaks)
        piece = jnp.clip(jnp.floor(breaks).astype(np.int32), 0, len(path) - 1)
        t = (jnp.cumsum(real) - real)[piece] + real[piece] * (breaks - piece.astype(path.dtype))
        pieces = jnp.maximum(jnp.sum(jnp.diff(t) > 0, dtype=np.int32), 1)
        # Whoever puts a break on a clear corner means to keep it, however many others are left out.
        return as_whole(path, weights, pieces, keep_parameter, FLAT_ANGLE), t, fault

    given, chunk = (path, weights, breaks), _paths_in(CHUNK, path, 1)
    return map_curves(prepare, given, path.shape[:-3], (pieces, count), chunk=chunk, serial=True)


def _each(function: Any, whole: WholePath, capacity: int, *more: Any, **how: Any) -> Any:
    """``function(whole, *more)`` for each path of a batch."""
    chunk = _paths_in(CHUNK, whole.path, capacity)
    return map_curves(function, (whole, *more), whole.used.shape, chunk=chunk, serial=True, **how)


def _fit(whole: WholePath, t: Array, *, template: Template) -> tuple[Array, Array, Array]:
    """The breaks ``t``, the pieces between them, and the status."""
    source, stops = _each(partial(stretches, template), whole, t.shape[-1] - 1, t)
    fitted = closest(template, source, guarded=True)
    return t, fitted.points, _status(fitted, stops)


def _place_and_fit(
    whole: WholePath, pieces: Array, *, template: Template, capacity: int
) -> tuple[Array, Array, Array]:
    """As `_fit`, with breaks of its own choice."""

    def search(whole: WholePath, pieces: Array) -> tuple[Breaks, tuple[Fitted, Array]]:
        def fit(t: Array) -> tuple[Array, tuple[Fitted, Array]]:
            source, stops = stretches(template, whole, t)
            fitted = closest(template, source, guarded=True)
            return fitted.error, (fitted, stops)

        blank = _blank(template, capacity, whole.path), np.zeros(capacity, bool)
        return place_breaks(jax.vmap(fit), template.degree, whole, pieces, blank)

    def tangents(found: Any, given: Any, moving: Any) -> Any:
        breaks, (fitted, _) = found

        def follow(t: Array, whole: WholePath) -> tuple[Array, Any]:
            moved = known_closest(template, stretches(template, whole, t)[0], fitted)
            return log_errors(whole, moved.error, to_time(whole, t)), moved[:3]

        def along(share: Array, d_t: Array) -> tuple[Array, Any]:
            d_whole = jax.tree.map(lambda each: share * each, moving[0])
            return partial_jvp(follow, (breaks.t, given[0]), (d_t, d_whole))[1]

        return break_tangents(breaks, along)

    breaks, (fitted, stops) = _each(search, whole, capacity, shared=(pieces,), tangents=tangents)
    return breaks.t, fitted.points, _status(fitted, stops)


def _status(fitted: Fitted, stops: Array) -> Array:
    status = jnp.where(stops.any(-1), Status.DEGENERATE_END.value, Status.CONVERGED.value)
    return jnp.where(fitted.converged.all(-1), status, Status.NOT_CONVERGED.value).astype(np.int32)


def _measure(
    whole: WholePath, t: Array, points: Array, status: Array, fault: Array, count: Array
) -> PathReduction:
    """The result, with its distance, and its breaks as parameters of the given path."""
    distance = hausdorff(as_polynomial(whole.path, whole.weights), points)
    capacity, still = points.shape[-3], lax.stop_gradient((whole, t, points))
    looped = _each(_has_new_loop, still[0], capacity, *still[1:])
    status = jnp.where(looped, Status.NEW_LOOP.value, status)
    fault = jnp.where(jnp.isfinite(distance), fault, Status.NON_FINITE.value)
    return PathReduction(
        nan_unless((fault == 0)[..., None, None, None], points),
        _each(_as_given, whole, capacity, t, shared=(count,)),
        nan_unless(fault == 0, distance),
        jnp.where(fault == 0, status, fault),
    )


def _has_new_loop(whole: WholePath, t: Array, points: Array) -> Array:
    origin = whole.path[:1, :1]
    source = sample(whole, t, VERTICES, jnp.repeat(origin[0], len(points), axis=0))
    result = jnp.where((jnp.diff(t) > 0)[:, None, None], polyline(points - origin), 0)
    before, after = jax.vmap(path_crossings)(in_plane(jnp.stack([source, result])))
    return after > before


def _as_given(whole: WholePath, t: Array, count: Array) -> Array:
    """Parameters of ``whole`` as those of the path with its padding, from 0 to ``count``."""
    piece, share = locate(whole, t[1:])
    inner = rows_at(whole.places, piece).astype(t.dtype) + share
    at_end = t[1:] >= whole.used.astype(t.dtype)
    return jnp.pad(jnp.where(at_end, count.astype(t.dtype), inner), (1, 0))


def _blank(template: Template, pieces: int, path: Array) -> Fitted:
    """Zeros like the fits of so many ``pieces`` to ``path``."""
    dimension = path.shape[-1]

    def zeros(*shape: int) -> Array:
        return jnp.zeros((pieces, *shape), path.dtype)

    fit = Fit(zeros(len(template.places) + template.inner * dimension), zeros(len(template.nodes)))
    return Fitted(zeros(template.degree + 1, dimension), zeros(), fit, zeros() > 0)
