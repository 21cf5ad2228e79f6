"""The fit and the whole search as pure functions, for arrays that stay on their device."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import where_batch
from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_batch_last, while_pending
from jaxbez.curves.basics import elevate
from jaxbez.curves.inputs import (
    as_count,
    as_curves,
    as_floats,
    as_scalar_above,
    check_degree_limit,
    common_batch,
)
from jaxbez.reduction.result import exportable
from jaxbez.splines.quadratic.fit import Method, descend
from jaxbez.splines.quadratic.placing import placed, search_in_place, unit_of
from jaxbez.splines.quadratic.portable import epsilon
from jaxbez.splines.quadratic.schedule import MAX_PIECES, START, Goal, Progress, advance, make_goal
from jaxbez.splines.quadratic.target import make_pieces, make_target
from jaxbez.splines.quadratic.trial import METHODS, Trial, run_trial
from jaxbez.splines.tolerance import as_tolerance

# Of `fit_quadratic`. Nearly all of the gain comes from the first two. A fixed number keeps the map
# differentiable.
STEPS = 3

# Curves that suit a CPU at once. With more, the gradient's temporaries fall out of the cache.
CHUNK = 208

# The search takes this many chunks at once, and each trial one chunk of those that are not done.
PARTS = 4


@exportable
class PaddedSplines(NamedTuple):
    """TrueType splines of one length, with the batch shape ``...`` of the input. A pytree."""

    points: Array
    """``(..., max_pieces + 2, d)``: the start, the off-curve points, and the end to fill up."""
    counts: Array
    """``(...)``: the pieces of each spline."""
    errors: Array
    """``(...)``: a bound on each spline's two-sided distance from its cubic."""
    within_tolerance: Array
    """``(...)``: False where the tolerance could not be met."""


def fit_quadratic(curves: ArrayLike, pieces: int) -> Array:
    """Fit a TrueType spline of `pieces` quadratics to each curve, keeping its end tangents.

    The result ``(..., pieces + 2, d)`` is the start, the off-curve points and the end; the on-curve
    points between are the midpoints of the off-curve ones. It is not one Bézier curve: to measure
    it, pass `paths.from_quadratic_spline` of it to `paths.distance`.

    One piece can keep both tangents only where they meet; otherwise it passes through the curve's
    middle. No distance is promised: `fit_quadratic_within` and `to_quadratic` do that.

    Args:
        curves: ``(..., degree + 1, d)``.
        pieces: Static under ``jit``.

    Examples:
        >>> print(jaxbez.fit_quadratic([[0, 0], [0, 166], [134, 300], [300, 300]], 1)[1])
        [  0. 300.]
    """
    points, pieces = as_curves(curves, "curves"), as_count(pieces, "pieces", least=1)
    check_degree_limit(points.shape[-2] - 1)
    points = elevate(points, 3) if points.shape[-2] < 4 else points
    return call_batched(_fit_batch, (points,), points.shape[:-2], chunk=CHUNK, count=pieces)


def _fit_batch(points: Array, *, count: int) -> Array:
    def fit(curve: Array) -> Array:
        pieces = make_pieces(jnp.full_like(curve[0, 0], count), count)
        target = make_target(jnp.concatenate([curve, curve[-1:]]))
        method = Method(steps=jnp.full_like(pieces.count, STEPS))
        return descend(target, pieces, method, STEPS).off_curve[:, 0, :, 0]

    def rule(_: Array, given: tuple[Array], moving: tuple[Array]) -> Array:
        return _by_jacobian(fit, *given, *moving)

    batch, curves = points.shape[:-2], _batch_last(points)
    unit = unit_of(curves - curves[:1])
    relative = _batch_first((curves - curves[:1]) / unit)
    off_curve = map_batch_last(fit, (relative,), batch, chunk=CHUNK, tangents=rule)
    return _batch_first(placed(_batch_last(off_curve) * unit, jnp.stack([curves[0], curves[-1]])))


def _batch_last(points: Array) -> Array:
    return jnp.moveaxis(points, (-2, -1), (0, 1))


def _batch_first(points: Array) -> Array:
    return jnp.moveaxis(points, (0, 1), (-2, -1))


def fit_quadratic_within(
    cubics: ArrayLike, tolerance: ArrayLike, max_pieces: int = 4, *, grid: float | None = None
) -> PaddedSplines:
    """`to_quadratic` for arrays that stay on their device, under ``jit``, ``vmap`` and sharding.

    Without a grid, the points and errors are differentiable at the counts that were found. A cubic
    that is not finite gives NaN. `paths.from_quadratic_spline` turns the points into pieces.

    Args:
        cubics: ``(..., 4, d)``.
        tolerance: The two-sided distance to keep: one number, or an array for the batch.
        max_pieces: Static, and at most 500. A cubic that needs more gets the best spline found.
            Every cubic takes time in proportion to it.
        grid: Put every point on multiples of this, and count that in the error.

    Examples:
        >>> arc = [[0, 0], [0, 166], [134, 300], [300, 300]]
        >>> found = jaxbez.fit_quadratic_within(arc, 1.0, grid=1)
        >>> print(found.points.shape, found.counts, found.within_tolerance)
        (6, 2) 2 True
    """
    points, most = as_curves(cubics, "cubics"), as_count(max_pieces, "max_pieces", 1)
    if points.shape[-2] != 4:
        raise ValueError(f"cubics must have shape (..., 4, d), not {points.shape}")
    if most > MAX_PIECES:
        raise ValueError(f"max_pieces must be at most {MAX_PIECES}, not {most}")
    if not isinstance(tolerance, Array):
        as_tolerance(tolerance, np.shape(tolerance))
    limits = as_floats(tolerance, "tolerance").astype(points.dtype)
    batch = common_batch(cubics=points.shape[:-2], tolerance=limits.shape)
    curves = jnp.broadcast_to(points, batch + points.shape[-2:]), jnp.broadcast_to(limits, batch)
    shared = (None if grid is None else as_scalar_above(grid, "grid", 0),)
    return call_batched(_within, curves, batch, shared, chunk=PARTS * CHUNK, most=most)


def _within(cubics: Array, tolerance: Array, grid: Any, *, most: int) -> PaddedSplines:
    def search(curves: Array, *limits: Array | None) -> tuple[Array, ...]:
        given = _batch_first(curves), *limits
        rule = partial(_tangents, most) if grid is None else None
        off_curve, *found = map_batch_last(
            partial(_search, most), given, tolerance.shape, chunk=PARTS * CHUNK, tangents=rule
        )
        return _batch_last(off_curve), *found

    step = jnp.asarray(1 if grid is None else grid, cubics.dtype)
    steps = _batch_last(cubics if grid is None else lax.stop_gradient(cubics / step))
    valid = jnp.all(jnp.isfinite(steps - steps[:1]), axis=(0, 1)) & (tolerance > 0)
    given = where_batch(valid, steps, 0), jnp.where(valid, tolerance / step, 1)
    points, errors, counts, _ = search_in_place(search, *given, grid is not None)
    points, errors = (nan_unless(valid, each * step) for each in (points, errors))
    return PaddedSplines(_batch_first(points), counts, errors, errors <= tolerance)


def _search(most: int, curve: Array, tolerance: Array, grid: Array | None) -> tuple[Array, ...]:
    """For ``curve (5, d, ...)``: off-curve points, their error, and their count and method."""

    def next_trial(given: Any, state: tuple[Progress, Trial]) -> tuple[Progress, Trial]:
        (curve, grid, goal), progress = given, state[0]
        trial = run_trial(curve, goal.aim[0], grid, *progress[:2], capacity=most)
        return advance(progress, goal, trial.error[None], trial.keeps_shape, most), trial

    zero, given = jnp.zeros_like(tolerance), (curve, grid, _goal(curve, tolerance, grid))
    blank = Trial(jnp.zeros((most, *curve.shape[1:]), curve.dtype), zero, zero > 0)
    start = Progress(*(zero + value for value in START)), blank
    progress, trial = while_pending(lambda s: s[0].done == 0, next_trial, given, start, PARTS)
    return trial.off_curve, trial.error, *(each.astype(np.int32) for each in progress[:2])


def _goal(curve: Array, tolerance: Array, grid: Array | None) -> Goal:
    step = 0 if grid is None else grid[None]
    return make_goal(curve[None], tolerance[None], step, epsilon(curve))


def _tangents(most: int, found: Any, given: Any, moving: Any) -> tuple[Array, Array]:
    """Make each curve's last trial again, in loops of fixed lengths."""
    count, method = (each.astype(given[0].dtype) for each in found[2:])
    aim, steps = lax.stop_gradient(_goal(*given).aim[0]), max(each.steps for each in METHODS)

    def trial(curve: Array) -> tuple[Array, Array]:
        return run_trial(curve, aim, None, count, method, capacity=most, most_steps=steps)[:2]

    return _by_jacobian(trial, given[0], moving[0])


def _by_jacobian(function: Callable[[Array], Any], curve: Array, moving: Array) -> Any:
    """The tangents of `function` at ``curve (count, d, ...)``, from its whole Jacobian.

    A curve has few coordinates, and reverse mode then only has to transpose a matrix product.
    Through the fit itself, it takes twice as long to compile.
    """
    size, batch = curve.shape[0] * curve.shape[1], curve.shape[2:]
    units = jnp.eye(size, dtype=curve.dtype).reshape(size, *curve.shape[:2], *[1] * len(batch))

    def column(unit: Array) -> Any:
        return jax.jvp(function, (curve,), (jnp.broadcast_to(unit, curve.shape),))[1]

    def times_moving(columns: Array) -> Array:
        between = [1] * (columns.ndim - 1 - len(batch))
        return (columns * moving.reshape(size, *between, *batch)).sum(0)

    return jax.tree.map(times_moving, jax.vmap(column)(units))
