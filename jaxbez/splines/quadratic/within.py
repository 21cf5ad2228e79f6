"""The whole search for the fewest pieces as one pure function."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.exporting import exportable
from jaxbez.arrays.safe import nan_unless
from jaxbez.arrays.tangents import partial_jvp
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_batch_last
from jaxbez.batching.sizes import WITHIN_CHUNK
from jaxbez.batching.stragglers import while_pending
from jaxbez.curves.inputs import as_count, as_curves, as_floats, as_scalar_above, common_batch
from jaxbez.splines.quadratic.fit import placed, unit_of
from jaxbez.splines.quadratic.kernel import Best, method_of, no_spline, search_chunk
from jaxbez.splines.quadratic.schedule import MAX_PIECES, METHODS, START, Progress, make_goal
from jaxbez.splines.quadratic.target import Target, target_of
from jaxbez.splines.quadratic.trial import run_trial
from jaxbez.splines.quadratic.vectors import epsilon
from jaxbez.splines.tolerance import as_tolerance

# Each trial takes this many times fewer curves than a chunk holds.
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
    common_batch(cubics=points.shape[:-2], tolerance=limits.shape)
    return _within(points, limits, None if grid is None else as_scalar_above(grid, "grid", 0), most)


@partial(tuned_jit, static_argnums=3, finite=True)
def _within(cubics: Array, tolerance: Array, grid: Any, most: int) -> PaddedSplines:
    batch, dtype = jnp.broadcast_shapes(cubics.shape[:-2], tolerance.shape), cubics.dtype
    cubics = jnp.broadcast_to(cubics, batch + cubics.shape[-2:])
    tolerance = jnp.broadcast_to(tolerance, batch)
    step = jnp.asarray(1 if grid is None else grid, dtype)
    steps = cubics if grid is None else lax.stop_gradient(cubics / step)
    valid = jnp.all(jnp.isfinite(steps - steps[..., :1, :]), axis=(-2, -1)) & (tolerance > 0)
    steps = jnp.where(valid[..., None, None], steps, 0)
    ends = steps[..., ::3, :] if grid is None else jnp.floor(steps[..., ::3, :] + 0.5)
    relative = jnp.concatenate([steps, ends[..., 1:, :]], axis=-2) - ends[..., :1, :]
    unit = unit_of(relative) if grid is None else jnp.maximum(unit_of(relative), 1)
    size = unit[..., 0, 0]
    # What the float type loses as the points go back to their place.
    rounding = epsilon(steps) * lax.stop_gradient(jnp.sum(jnp.max(abs(steps), axis=-2), axis=-1))
    limit = jnp.where(valid, jnp.maximum(tolerance / step - rounding, tolerance / step / 2), 1)
    given = relative / unit, lax.stop_gradient(limit / size), None if grid is None else 1 / size
    rule = partial(_follow, most) if grid is None else None
    off_curve, error, count, _ = map_batch_last(
        partial(_search, most), given, batch, chunk=WITHIN_CHUNK, tangents=rule
    )
    points = placed(off_curve, (relative / unit)[..., 4:, :], ends, unit, count) * step
    errors = nan_unless(valid, (error * size + rounding) * step)
    return PaddedSplines(
        nan_unless(valid[..., None, None], points), count, errors, errors <= tolerance
    )


def _search(most: int, points: Array, tolerance: Array, grid: Array | None) -> tuple[Array, ...]:
    """For ``points (5, d, ...)``: a cubic, and its spline's end."""

    def is_due(state: tuple[Progress, Best]) -> Array:
        return (state[0].pending & (state[0].count <= most))[0]

    def one_trial(given: Any, state: tuple[Progress, Best]) -> tuple[Progress, Best]:
        points, tolerance, grid = given
        return search_chunk(_target(points), tolerance, grid, *state, trials=1)

    target = _target(points)
    start = Progress(*(target.zero + value for value in START)), no_spline(target, max(most, 2))
    given = points, tolerance[None], None if grid is None else grid[None]
    best = while_pending(is_due, one_trial, given, start, PARTS)[1]
    whole = (each[0].astype(np.int32) for each in (best.count, best.method))
    return jnp.concatenate(list(best.off_curve), axis=1)[:most], best.error[0], *whole


def _target(points: Array) -> Target:
    return target_of(points[:4], points[4])


def _follow(most: int, found: Any, given: Any, moving: Any) -> tuple[Array, Array]:
    """Make each curve's winning trial again, in loops of fixed lengths."""
    count, method = (each[None].astype(given[0].dtype) for each in found[2:])
    tolerance, steps = given[1][None], max(each.steps for each in METHODS)

    def trial(points: Array) -> tuple[Array, Array]:
        target = _target(points)
        aim = make_goal(target.points, target.end, tolerance, target.zero, epsilon(count)).aim
        made = run_trial(
            target, count, method_of(method), lax.stop_gradient(aim), None, max(most, 2), steps
        )
        return jnp.concatenate(list(made.off_curve), axis=1)[:most], made.error[0]

    return partial_jvp(trial, given[:1], moving[:1])[1]
