"""A lone cubic's first two trials as one XLA kernel, from its input points to its output points.

Nine in ten of a font's cubics end with one of these. If the host prepared and placed those too,
that would take three quarters of the time. The other cubics go through the host's search afresh.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import once, where_batch
from jaxbez.batching.devices import Devices
from jaxbez.batching.host import map_host
from jaxbez.splines.quadratic.launch import XLA_SIZES
from jaxbez.splines.quadratic.loops import may_loop
from jaxbez.splines.quadratic.orientation import widened
from jaxbez.splines.quadratic.placing import search_in_place
from jaxbez.splines.quadratic.portable import epsilon
from jaxbez.splines.quadratic.schedule import LOOSEST, MARGIN, float32_serves, make_goal
from jaxbez.splines.quadratic.trial import QUICK, run_trial

# XLA takes floats under 1e-308 for zero, which must be negligible beside the tolerance.
LEAST_TOLERANCE = 1e-200


def first_pass(
    cubics: np.ndarray, tolerance: np.ndarray, on_grid: bool, narrow: bool, device: Devices
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Splines ``(N, 4, d)``, errors and counts for ``cubics (N, 4, d)``. A count of 0 is no result.

    The arrays are float64. `narrow` makes the trials in float32.
    """
    chunk, chunks = XLA_SIZES[2]
    walk = {"chunk": chunk, "chunks": chunks, "device": device, "axis": 0}
    return map_host(_first_pass, (cubics, tolerance), **walk, on_grid=on_grid, narrow=narrow)


def _first_pass(
    cubics: Array, tolerance: Array, *, on_grid: bool, narrow: bool
) -> tuple[Array, ...]:
    search = partial(_two_trials, np.float32 if narrow else np.float64)
    cubics = once(jnp.moveaxis(cubics, 0, -1))
    points, errors, counts = search_in_place(search, cubics, tolerance, on_grid)
    counts = jnp.where(tolerance > LEAST_TOLERANCE, counts, 0)
    return jnp.moveaxis(once(points), -1, 0), errors, counts


def _two_trials(
    dtype: type, curves: Array, tolerance: Array, grid: Array | None
) -> tuple[Array, ...]:
    limit = jnp.minimum(tolerance * (1 - MARGIN), LOOSEST).astype(dtype)
    curve, step = once(curves.astype(dtype)), None if grid is None else once(grid.astype(dtype))
    goal = make_goal(curve[None], limit[None], 0, epsilon(curve))
    aim, zero = once(goal.aim[0]), jnp.zeros_like(limit)

    def attempt(count: Array, found: tuple[Array, ...]) -> tuple[Array, ...]:
        counts = zero + count.astype(dtype)
        trial = run_trial(curve, aim, step, counts, QUICK, capacity=2)
        passes = (trial.error <= aim) & trial.keeps_shape
        # Two pieces are left to the host where it would first try other methods with one, as for a
        # straight cubic, or would look for a loop.
        plain = (count == 1) | ~goal.straight & ~may_loop(trial.off_curve, curve[4:], counts)
        new = trial.off_curve, trial.error, jnp.where(passes & plain, count, 0)
        return tuple(map(partial(where_batch, found[2] == 0), new, found))

    nothing = jnp.zeros_like(curve[:2]), zero, zero.astype(np.int32)
    off_curve, error, count = lax.fori_loop(np.int32(1), np.int32(3), attempt, nothing)
    if dtype == np.float32:
        count = jnp.where(float32_serves(tolerance, grid), count, 0)
    return widened(off_curve, curves[4:]), error.astype(curves.dtype), count
