"""`paths.reduce`: a path as a given number of pieces, each the shape fit of its stretch."""

from functools import partial
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_curves
from jaxbez.batching.sizes import CPU_CHUNK
from jaxbez.curves.distance import hausdorff
from jaxbez.curves.inputs import as_count, as_floats, check_degree_limit
from jaxbez.paths.batch import closest
from jaxbez.paths.breaks import place_breaks
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.rational import as_polynomial, is_traced, set_aside, with_weights
from jaxbez.paths.result import PathReduction
from jaxbez.paths.stretches import stretches
from jaxbez.paths.template import Template
from jaxbez.reduction.continuity import check_room, parse_end
from jaxbez.reduction.result import Status

# The first and last break count as the path's ends within this share of a piece, which forgives
# rounding and the step of a finite difference. More would hide a mistake.
END_SLACK = 1e-3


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
            return _reduce(template, pieces, path, weights, None)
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
    return _reduce(template, checked.shape[-1] - 1, path, weights, checked)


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
    if not _span(np, breaks, real).all():
        raise ValueError(
            f"breaks must run from 0 to {count}, the path's count of pieces; these run from "
            f"{breaks[..., 0].max():g} to {breaks[..., -1].min():g}"
        )


def _real(xp: ModuleType, path: Any) -> Any:
    return xp.any(path != path[..., :1, :], axis=(-2, -1))


def _span(xp: ModuleType, breaks: Any, real: Any) -> Any:
    """Whether the first and last break lie on the path, with nothing but padding beyond them."""
    count, first, last = real.shape[-1], breaks[..., :1], breaks[..., -1:]
    starts = np.arange(count, dtype=breaks.dtype).reshape(*[1] * (breaks.ndim - 1), count)
    left_out = real & ((starts < first - END_SLACK) | (starts + 1 > last + END_SLACK))
    return xp.all(~left_out & (first >= -END_SLACK) & (last <= count + END_SLACK), axis=-1)


@partial(tuned_jit, static_argnums=(0, 1))
def _reduce(
    template: Template, pieces: int, path: Array, weights: Array | None, breaks: Array | None
) -> PathReduction:
    path, weights, finite = set_aside(path, weights)
    ordered, count = jnp.ones_like(finite), path.shape[-3]
    chunk = max(CPU_CHUNK // max(pieces, count), 1)
    if breaks is None:
        inner = breaks = map_curves(
            partial(place_breaks, template, pieces),
            lax.stop_gradient((path, weights)),
            finite.shape,
            chunk=chunk,
        )
    else:
        ordered = jnp.all(jnp.diff(breaks) >= 0, axis=-1) & _span(jnp, breaks, _real(jnp, path))
        index = np.arange(pieces + 1).reshape(*[1] * finite.ndim, -1)
        inner = jnp.where((index == pieces) | (breaks > count), count, breaks)
        inner = jnp.where((index == 0) | (breaks < 0) | ~ordered[..., None], 0, inner)
    stretch, stops = map_curves(
        partial(stretches, template), (path, weights, inner), finite.shape, chunk=chunk
    )
    fit = closest(template, stretch, keep_promise=True)
    distance = hausdorff(as_polynomial(path, weights), fit.points)

    finite &= jnp.isfinite(distance)
    status = jnp.where(stops.any(-1), Status.DEGENERATE_END.value, Status.CONVERGED.value)
    status = jnp.where(fit.converged.all(-1), status, Status.NOT_CONVERGED.value)
    status = jnp.where(ordered, status, Status.BAD_BREAKS.value)
    status = jnp.where(finite, status, Status.NON_FINITE.value)
    return PathReduction(
        nan_unless((finite & ordered)[..., None, None, None], fit.points),
        breaks,
        nan_unless(finite & ordered, distance),
        status.astype(np.int32),
    )
