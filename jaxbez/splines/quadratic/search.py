"""Cubics to the quadratic splines with the fewest pieces within a tolerance."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbez.arrays.ragged import offsets_of, ranges
from jaxbez.batching.devices import Devices, chunk_size, find_devices
from jaxbez.batching.workers import HOST_THREADS, even_block, map_blocks
from jaxbez.splines.quadratic.launch import capacity_for, uses_numpy
from jaxbez.splines.quadratic.masters import Families, family_bounds, is_lone, scale_of
from jaxbez.splines.quadratic.orientation import orient, turned
from jaxbez.splines.quadratic.repeats import Fitted, fit_families
from jaxbez.splines.result import Splines
from jaxbez.splines.tolerance import as_tolerance

# Curves searched together. Fewer leave the last rounds short of work; more push the host's arrays
# out of the cache.
BLOCK = 1 << 16
# The most where the `first_pass` leaves the host only about a tenth of them.
FIRST_PASS_BLOCK = 4 * BLOCK


def to_quadratic(
    cubics: ArrayLike,
    tolerance: ArrayLike,
    *,
    grid: float | None = None,
    compatible: bool = False,
    device: Devices = None,
) -> Splines:
    """The quadratic spline with the fewest pieces found within `tolerance` of each cubic.

    Args:
        cubics: ``(..., 4, d)``.
        tolerance: The two-sided distance to keep: one number, or an array for the batch.
        grid: Put every point on multiples of this, and count that in the error.
        compatible: Axis 0 is masters. They get equal counts, and the tolerance also holds for
            every convex blend of them.
        device: "cpu", "gpu:1", or JAX devices. By default, all local devices. "numpy" runs the
            same search without JAX, which is slower for each curve but has nothing to compile.

    Returns:
        ``result[i]`` is ``(counts[i] + 2, d)``, in float64: the start, the off-curve points and
        the end. Where the grid or the limit of 500 pieces rules the tolerance out, it is the best
        spline found, and ``result.within_tolerance[i]`` is False.

    Examples:
        >>> arc = [[0, 0], [0, 166], [134, 300], [300, 300]]
        >>> print(jaxbez.to_quadratic([arc], 1.0, grid=1).counts)
        [2]
    """
    curves = _as_cubics(cubics, compatible)
    batch = curves.shape[:-2]
    masters = batch[0] if compatible else 1
    size = math.prod(batch[compatible:])
    limits = as_tolerance(tolerance, batch).reshape(masters, size)
    terms = curves.reshape(masters, size, *curves.shape[-2:])
    points, offsets, counts, errors = _search(terms, None, np.eye(masters), limits, grid, device)
    per_curve = np.concatenate([counts] * masters), errors, errors <= limits
    return Splines(points, offsets, *(part.reshape(batch) for part in per_curve))


def family_to_quadratic(
    terms: ArrayLike,
    weights: ArrayLike,
    tolerance: ArrayLike,
    *,
    grid: float | None = None,
    ends: np.ndarray | None = None,
    device: Devices = None,
) -> Splines:
    """`to_quadratic` for a variable font's masters, or its default and deltas, ``(T, N, 4, d)``.

    Each term's spline is on the grid. The errors, equal for all terms, hold for every blend in the
    convex hull of the rows of `weights`, ``(K, T)``. `ends`, ``(T, N, 2, d)``, replaces the terms'
    rounded end points.
    """
    curves, weights = _as_cubics(terms, True), np.asarray(weights, float)
    limits = as_tolerance(tolerance, curves.shape[1:2])[None]
    points, offsets, counts, errors = _search(curves, ends, weights, limits, grid, device)
    per_curve = counts, errors.max(axis=0), (errors <= limits).all(axis=0)
    return Splines(points, offsets, *(np.tile(part, (len(curves), 1)) for part in per_curve))


def family_errors(
    terms: np.ndarray, splines: Splines, weights: np.ndarray, *, device: Devices = None
) -> np.ndarray:
    """``(N,)``: the bound of `family_to_quadratic` for splines that were moved after fitting."""
    counts, weights = splines.counts[0], np.asarray(weights, float)
    starts, errors = splines.offsets[:-1].reshape(splines.counts.shape), np.empty(len(counts))
    by_count = [capacity_for(max(n, 2), device) for n in range(counts.max(initial=0) + 1)]
    capacities = np.take(by_count, counts)
    for capacity in np.unique(capacities).tolist():
        index = np.flatnonzero(capacities == capacity)
        tips = starts[:, index, None] + np.stack([0 * index, counts[index] + 1], axis=-1)
        cubics, ends = (np.moveaxis(a, 1, -1) for a in (terms[:, index], splines.points[tips]))
        curves, turn = orient(cubics, ends)
        places = np.minimum(np.arange(capacity + 1)[:, None], counts[index] + 1)
        places = np.where(turn.backwards, counts[index] + 1 - places, places)
        points = splines.points[starts[:, None, index] + places].swapaxes(2, 3)
        both = np.concatenate([curves, turned(points[:, 1:] - points[:, :1], *turn[1:])], axis=1)
        scale, nothing = scale_of(both, weights, False), np.zeros(len(index))
        families = Families(both[:, :5] / scale, nothing[None] + 1, nothing, weights, np.float32)
        bounds = family_bounds(families, both[:, 5:] / scale, counts[index].astype(float), device)
        errors[index] = bounds.max(axis=0) * scale
    return errors


def _as_cubics(cubics: ArrayLike, compatible: bool) -> np.ndarray:
    try:
        curves = np.asarray(cubics)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "cubics must be a rectangular array of known numbers; "
            "under jit, use fit_quadratic_within"
        ) from error
    if curves.dtype.kind not in "iuf":
        raise ValueError(f"cubics must hold real numbers, not {curves.dtype}")
    curves = curves.reshape(0, 4, 2) if curves.shape == (0,) else curves
    wanted = "(masters, ..., 4, d)" if compatible else "(..., 4, d)"
    if curves.ndim < 2 + compatible or curves.shape[-2] != 4 or not curves.shape[-1]:
        raise ValueError(
            f"cubics must have shape {wanted}, not {curves.shape}; "
            "for other degrees use approximate"
        )
    if compatible and not len(curves):
        raise ValueError(f"cubics must have shape {wanted} with at least one master")
    # Differences of anything larger could overflow.
    if curves.size and not -1e300 < float(curves.min()) <= float(curves.max()) < 1e300:
        place = np.argwhere(~(np.abs(curves.astype(float)) < 1e300))[0][:-2].tolist()
        raise ValueError(f"cubics{place or ''} has a coordinate that is not finite")
    return curves[None] if curves.ndim == 2 else curves


def _search(
    terms: np.ndarray,
    ends: np.ndarray | None,
    weights: np.ndarray,
    limits: np.ndarray,
    grid: float | None,
    device: Devices,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Flat points and offsets of all T·N splines, counts ``(N,)`` and errors ``(K, N)``."""
    if grid is not None and not (isinstance(grid, Real) and 0 < grid < np.inf):
        raise ValueError(f"grid must be None or a finite number above zero, not {grid!r}")
    if grid and max(float(terms.max(initial=0)), -float(terms.min(initial=0))) > 2.0**48 * grid:
        raise ValueError(f"a grid of {grid!r} is too fine for floats at these coordinates")
    step, (count, size, _, dimension) = float(grid or 1), terms.shape
    passes_first = ends is None and is_lone(weights) and not uses_numpy(device)
    block = min(max(BLOCK, -(-size // HOST_THREADS)), FIRST_PASS_BLOCK) if passes_first else BLOCK
    if not uses_numpy(device):
        device = find_devices(device)
        block = chunk_size(block, device[0].platform) * len(device)
    # Whether trials may be in float32. Without a grid, float64 input keeps float64 tangents.
    narrow = grid is not None or (terms.dtype.kind == "f" and terms.dtype.itemsize < 8)
    settings = bool(grid), narrow, device

    def in_steps(points: np.ndarray) -> np.ndarray:
        return np.asarray(points, float) if step == 1 else np.divide(points, step, dtype=float)

    def fit(span: slice) -> Fitted:
        cubics, limit = in_steps(terms[:, span]), np.minimum(limits[:, span], 1e300 * step) / step
        if passes_first:
            return _fit_lone(cubics[0], limit[0], *settings)
        tips = None if ends is None else in_steps(ends[:, span])
        return fit_families(cubics, tips, weights, limit, *settings)

    found = [np.empty((count, 0, dimension)), np.empty(0, np.intp), np.empty((len(weights), 0))]
    blocks = map_blocks(fit, size, even_block(size, max(block // len(weights), 1)))
    parts, counts, errors = zip(found, *(each for _, each in blocks), strict=True)
    points = np.concatenate(parts, axis=1).reshape(-1, dimension)
    points *= step
    offsets = offsets_of(np.concatenate(counts * count) + 2)
    return points, offsets, np.concatenate(counts), np.hstack(errors) * step


def _fit_lone(cubics: np.ndarray, limit: np.ndarray, *settings: Any) -> Fitted:
    """`fit_families` for lone cubics on XLA, most of which need only the `first_pass`."""
    from jaxbez.splines.quadratic.first_pass import first_pass

    padded, errors, counts = first_pass(cubics, limit, *settings)
    pool, starts = padded.reshape(-1, padded.shape[-1]), 4 * np.arange(len(counts))
    if len(rest := np.flatnonzero(counts == 0)):
        found = fit_families(cubics[None, rest], None, np.eye(1), limit[None, rest], *settings)
        starts[rest] = len(pool) + offsets_of(found[1] + 2)[:-1]
        pool, counts[rest], errors[rest] = np.concatenate([pool, found[0][0]]), *found[1:]
    return pool.take(ranges(starts, counts + 2), axis=0)[None], counts, errors[None]
