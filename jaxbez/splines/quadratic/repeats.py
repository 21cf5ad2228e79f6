"""Fit each distinct cubic once, and put its spline back wherever the cubic was drawn.

Fonts repeat most of their curves, if shifted, mirrored and reversed copies are counted.
"""

from typing import Any

import numpy as np

from jaxbez.arrays.plane import nearest_whole
from jaxbez.arrays.ragged import offsets_of, ranges
from jaxbez.arrays.sums import total
from jaxbez.splines.quadratic.orientation import moved_back, orient, turned_back
from jaxbez.splines.quadratic.rounds import search
from jaxbez.splines.quadratic.schedule import MARGIN

# Of N families: their points end to end ``(T, P, d)``, counts ``(N,)`` and errors ``(K, N)``.
Fitted = tuple[np.ndarray, np.ndarray, np.ndarray]


def fit_families(
    terms: np.ndarray,
    ends: np.ndarray | None,
    weights: np.ndarray,
    limit: np.ndarray,
    on_grid: bool,
    *settings: Any,
) -> Fitted:
    """As `family_to_quadratic`, with lengths in grid steps. `settings` go to `search`."""
    cubics = terms.transpose(0, 2, 3, 1).copy()
    ends = cubics[:, ::3] if ends is None else ends.transpose(0, 2, 3, 1).copy()
    ends = nearest_whole(ends) if on_grid else ends
    # What a blend far from the origin loses in float64, on its way to the origin and back.
    loss = 2 * terms.shape[-1] * np.finfo(float).eps * abs(weights).sum(axis=1).max()
    loss = loss * abs(ends).max(axis=(0, 1, 2))
    limit = limit - np.minimum(np.maximum(loss, MARGIN * limit), limit / 2)

    curves, (backwards, swapped, signs) = orient(cubics, ends)
    kept, copy_of = distinct_columns(curves.reshape(-1, len(swapped)), limit)
    found = search(curves.take(kept, -1), limit.take(kept, -1), weights, on_grid, *settings)
    index, counts, splines, errors = zip(*found, strict=True)

    # All splines end to end, as they were found, and each family's place among them.
    flat = [s.transpose(0, 2, 3, 1).reshape(len(s), 1, s.shape[2], -1) for s in splines]
    sizes = np.concatenate([np.full(s.shape[3], s.shape[1]) for s in splines])
    place = np.argsort(np.concatenate(index))[copy_of]
    starts, lengths = offsets_of(sizes)[place], np.concatenate(counts).astype(np.intp)[place] + 2
    # Counting up from minus the last index runs backwards.
    order = np.abs(ranges(np.where(backwards, 1 - starts - lengths, starts), lengths))
    each_curve = swapped, signs.astype(np.int8), np.where(backwards, ends[:, ::-1], ends)
    swapped, signs, tips = (values.repeat(lengths, axis=-1) for values in each_curve)
    points = turned_back(np.concatenate(flat, -1).take(order, -1), swapped, signs)
    points = moved_back(points, tips[:, :1], tips[:, 1:])[:, 0]
    errors = np.concatenate(errors, -1).take(place, -1) + loss
    return np.stack(list(points.swapaxes(0, 1)), axis=-1), lengths - 2, errors


def distinct_columns(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which columns of ``arrays (·, N)`` to keep, and each column's equal among those.

    Several times faster than `np.unique` along an axis, but a few repeats may stay.
    """
    rows = [row for array in arrays for row in array]
    # Not a matrix product, whose threads would go on spinning beside the kernels.
    keys = total(np.sqrt(i + np.pi) * row for i, row in enumerate(rows))
    _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
    first, everyone = firsts[group], np.arange(len(keys))
    first = np.where(np.all([row[first] == row for row in rows], axis=0), first, everyone)
    kept = first == everyone
    return np.flatnonzero(kept), (np.cumsum(kept) - 1)[first]
