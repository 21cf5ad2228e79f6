"""Fit each distinct cubic once, and put its spline back wherever the cubic was drawn.

Fonts repeat most of their curves, if shifted, mirrored and reversed copies are counted.
"""

import numpy as np

from jaxbez.arrays.hashing import equal_keys
from jaxbez.arrays.plane import nearest_whole
from jaxbez.arrays.ragged import offsets_of, ranges
from jaxbez.batching.workers import for_blocks
from jaxbez.splines.quadratic.orientation import orient, turned_back

# Curves that go through each NumPy operation at once; they stay in the cache.
BLOCK = 8192

# The share of each tolerance that is kept back for roundings outside the kernels.
MARGIN = 2.0**-20


class Repeats:
    """The distinct ones among N families of cubics ``(T, N, 4, d)``, and their splines.

    Each is a column: its `orient`ed terms, then its tolerances, all in grid steps.
    """

    def __init__(
        self,
        terms: np.ndarray,
        ends: np.ndarray | None,
        limits: np.ndarray,
        grid: float | None,
        gain: float,
    ) -> None:
        """`gain` is the most by which a blend of the terms can multiply their errors."""
        count, size, _, dimension = terms.shape
        self._step, self._on_grid, self._limits = float(grid or 1), bool(grid), len(limits)
        self._ends = np.empty((count, 2, dimension, size))
        self._backwards, self._swapped = np.empty((2, size), bool)
        self._signs, self._rounding = np.empty((dimension, size), np.int8), np.empty(size)
        self._columns = np.empty((count * 5 * dimension + len(limits), size))

        def in_steps(points: np.ndarray) -> np.ndarray:
            return np.divide(points.transpose(0, 2, 3, 1), self._step, dtype=float, order="C")

        def describe(span: slice) -> None:
            cubics, limit = (
                in_steps(terms[:, span]),
                np.minimum(limits[:, span], 1e300 * self._step) / self._step,
            )
            tips = cubics[:, ::3] if ends is None else in_steps(ends[:, span])
            tips = self._ends[..., span] = nearest_whole(tips) if grid else tips
            oriented, turn = orient(cubics, tips)
            self._backwards[span], self._swapped[span], self._signs[:, span] = turn
            # What a point far from the origin loses in float64, on its way here and back.
            far = abs(tips).max(axis=(0, 1, 2))
            rounding = self._rounding[span] = 2 * gain * dimension * np.finfo(float).eps * far
            kept = np.minimum(np.maximum(rounding, MARGIN * limit), limit / 2)
            self._columns[: -len(limits), span] = oriented.reshape(-1, len(far))
            self._columns[-len(limits) :, span] = limit - kept

        for_blocks(describe, size, BLOCK)
        self._distinct, self._copy_of = distinct_columns(self._columns)
        self._found: list[tuple[np.ndarray, ...]] = []

    def __len__(self) -> int:
        return len(self._distinct)

    def take(self, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Terms ``(T, 5, d, M)`` and tolerances of some of the distinct families."""
        (count, _, dimension, _), columns = (
            self._ends.shape,
            self._columns.take(self._distinct[span], 1),
        )
        return columns[: -self._limits].reshape(count, 5, dimension, -1), columns[-self._limits :]

    def record(
        self, index: np.ndarray, counts: np.ndarray, points: np.ndarray, errors: np.ndarray
    ) -> None:
        """Keep splines ``(T, size, d, M)``, which are filled up with their ends."""
        self._found.append((index, counts, points.transpose(0, 2, 3, 1), errors))

    def placed_splines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Flat points and offsets of all T·N splines, counts ``(N,)`` and errors ``(K, N)``."""
        count, _, dimension, size = self._ends.shape
        del self._columns  # As large as the input, and the output is about to be made.
        pool, *per_curve = self._pooled()
        starts, sizes, errors = (part.take(self._copy_of, -1) for part in per_curve)
        offsets = offsets_of(np.concatenate([sizes] * count))
        points = np.empty((count, offsets[size], dimension))

        def place(span: slice) -> None:
            lengths, backwards, ends = sizes[span], self._backwards[span], self._ends[..., span]

            def each_point(values: np.ndarray) -> np.ndarray:
                return values.repeat(lengths, axis=-1)

            last = starts[span] + lengths - 1
            order: np.ndarray = ranges(np.where(backwards, -last, starts[span]), lengths)
            relative, ends = (
                pool.take(np.abs(order), axis=-1),
                np.where(backwards, ends[:, ::-1], ends),
            )
            turn = each_point(self._swapped[span]), each_point(self._signs[:, span])
            placed = turned_back(relative, *turn)
            if self._on_grid:
                placed += each_point(ends[:, :1])
            else:
                # Adding the start back can miss the end by a rounding, and tilt a level tangent.
                level = placed == each_point(ends[:, 1:] - ends[:, :1])
                placed = np.where(level, each_point(ends[:, 1:]), placed + each_point(ends[:, :1]))
            for axis in range(dimension):  # Or NumPy's inner loop would run over the coordinates.
                whole = points[:, offsets[span.start] : offsets[span.stop], axis]
                np.multiply(placed[:, 0, axis], self._step, out=whole)

        for_blocks(place, size, BLOCK)
        errors = (errors + self._rounding) * self._step
        return points.reshape(-1, dimension), offsets, sizes - 2, errors

    def _pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """All recorded points, ``(T, 1, d, P)``, and each family's start, size and errors."""
        count, _, dimension, _ = self._ends.shape
        starts, sizes = np.zeros((2, len(self)), np.intp)
        errors = np.zeros((len(self._found[0][3]) if self._found else self._limits, len(self)))
        pool, used = [np.empty((count, 1, dimension, 0))], 0
        for index, counts, points, error in self._found:
            pool.append(points.reshape(count, 1, dimension, -1))
            stop = used + pool[-1].shape[-1]
            starts[index], sizes[index] = np.arange(used, stop, points.shape[-1]), counts + 2
            errors[:, index], used = error, stop
        return np.concatenate(pool, axis=-1), starts, sizes, errors


def distinct_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices ``(M,)`` of those ``columns (F, N)`` to keep, and each one's equal among them.

    Several times faster than `np.unique` along an axis, but a few repeats may stay.
    """
    everyone = np.arange(size := columns.shape[1])
    if size < 2:
        return everyone, everyone
    keys, factors = np.empty(size, np.uint64), np.sin(1.0 + np.arange(len(columns)) ** 2)

    def make_keys(span: slice) -> None:
        # Not a matrix product, whose threads would go on spinning beside the kernels.
        keys[span] = np.einsum("f,fn->n", factors, columns[:, span]).view(np.uint64)

    for_blocks(make_keys, size, BLOCK)
    first = equal_keys(keys)
    if (first == everyone).all():
        return everyone, everyone

    def confirm(span: slice) -> None:
        differs = (columns.take(first[span], axis=1) != columns[:, span]).any(axis=0)
        np.copyto(first[span], everyone[span], where=differs)

    for_blocks(confirm, size, BLOCK)
    kept = first == everyone
    return np.flatnonzero(kept), (np.cumsum(kept) - 1)[first]
