"""Fit each distinct cubic once, and put its spline back wherever the cubic was drawn.

Fonts repeat most of their curves, if shifted, mirrored and reversed copies are counted.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxbez.arrays.hashing import equal_keys
from jaxbez.arrays.ragged import ranges
from jaxbez.arrays.sums import total
from jaxbez.splines.quadratic.orientation import orient, turned_back

# For some of M families: their indices, counts, splines ``(T, size, d, ·)`` and errors ``(K, ·)``.
# A spline starts at the origin, and is filled up with its end.
Results = Iterator[tuple[np.ndarray, ...]]


def fit_once(
    search: Callable[[np.ndarray, np.ndarray], Results],
    cubics: np.ndarray,
    ends: np.ndarray,
    tolerance: np.ndarray,
    exact: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All splines' points end to end, ``(T, d, P)``, their counts ``(N,)`` and errors ``(K, N)``.

    `cubics` and `ends` are as in `orient`. `search` gets the distinct terms and their tolerances.
    `exact` says that adding an origin to a point rounds nothing, as on a grid.
    """
    terms, (backwards, swapped, signs) = orient(cubics, ends)
    kept, copy_of = distinct_columns(terms.reshape(-1, len(swapped)), tolerance)
    index, counts, splines, errors = zip(
        *search(terms.take(kept, -1), tolerance.take(kept, -1)), strict=True
    )

    pool = np.concatenate(
        [s.transpose(0, 2, 3, 1).reshape(len(s), 1, s.shape[2], -1) for s in splines], -1
    )
    sizes = np.concatenate([np.full(s.shape[3], s.shape[1]) for s in splines])
    place = np.empty(len(kept), np.intp)
    place[np.concatenate(index)] = np.arange(len(kept))
    place = place[copy_of]
    starts, lengths = (
        (np.cumsum(sizes) - sizes)[place],
        np.concatenate(counts).astype(np.intp)[place] + 2,
    )

    def each_point(values: np.ndarray) -> np.ndarray:
        return values.repeat(lengths, axis=-1)

    # Counting up from minus the last index runs backwards.
    order: np.ndarray = ranges(np.where(backwards, 1 - starts - lengths, starts), lengths)
    points = turned_back(
        pool.take(np.abs(order), axis=-1), each_point(swapped), each_point(signs.astype(np.int8))
    )
    start = np.where(backwards, ends[:, 1:], ends[:, :1])
    placed = points + each_point(start)
    if not exact:  # The sum can miss the end by a rounding, and tilt a level tangent.
        end = np.where(backwards, ends[:, :1], ends[:, 1:])
        placed = np.where(points == each_point(end - start), each_point(end), placed)
    return placed[:, 0], lengths - 2, np.concatenate(errors, axis=-1).take(place, axis=-1)


def distinct_columns(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which columns of ``arrays (·, N)`` to keep, and each column's equal among those.

    Several times faster than `np.unique` along an axis, but a few repeats may stay.
    """
    rows = [row for array in arrays for row in array]
    # Not a matrix product, whose threads would go on spinning beside the kernels.
    keys = total(np.sqrt(i + np.pi) * row for i, row in enumerate(rows))
    first = equal_keys(keys.view(np.uint64))
    everyone = np.arange(len(first))
    copies = np.flatnonzero(first != everyone)
    differs = copies[np.any([row[first[copies]] != row[copies] for row in rows], axis=0)]
    first[differs] = differs
    kept = first == everyone
    return np.flatnonzero(kept), (np.cumsum(kept) - 1)[first]
