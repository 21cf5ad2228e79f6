"""Fit each distinct shape once, and put its spline back wherever the shape was drawn.

Fonts repeat most of their curves. A shape is a cubic relative to its spline's start, which is
also why a curve gets the same spline wherever it sits.
"""

import numpy as np

from jaxbez.arrays.hashing import equal_keys
from jaxbez.arrays.plane import nearest_whole
from jaxbez.arrays.ragged import offsets_of, ranges
from jaxbez.batching.workers import for_blocks
from jaxbez.splines.quadratic.families import Families, Fitted, make_families

# Curves that go through each NumPy operation at once; they stay in the cache.
BLOCK = 8192


class Repeats:
    """The distinct shapes among N families of cubics ``(T, N, 4, d)``, and their splines.

    A shape is a column: each term's cubic and spline end, then its tolerances, in grid steps.
    """

    def __init__(
        self, terms: np.ndarray, ends: np.ndarray | None, limits: np.ndarray, grid: float | None
    ) -> None:
        count, size, _, dimension = terms.shape
        self._terms, self._grid, self._limits = terms, grid, len(limits)
        self._origins = np.empty((count, size, dimension))
        columns, step = np.empty((count * 5 * dimension + len(limits), size)), float(grid or 1)
        shapes = columns[: -len(limits)].reshape(count, 5, dimension, size)

        def describe(span: slice) -> None:
            cubics = shapes[:, :4, :, span]
            cubics[:], columns[-len(limits) :, span] = (
                terms[:, span].transpose(0, 2, 3, 1),
                limits[:, span] / step,
            )
            if step != 1:
                cubics /= step
            tips = cubics[:, ::3] if ends is None else ends[:, span].transpose(0, 2, 3, 1) / step
            tips = nearest_whole(tips) if grid else tips.copy()
            self._origins[:, span] = tips[:, 0].swapaxes(1, 2)
            cubics -= tips[:, :1]
            np.subtract(tips[:, 1], tips[:, 0], out=shapes[:, 4, :, span])

        for_blocks(describe, size, BLOCK)
        self._columns = columns
        self._distinct, self._shape_of = distinct_columns(columns)
        self._found: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def __len__(self) -> int:
        return len(self._distinct)

    def families(self, span: slice, weights: np.ndarray) -> Families:
        count, size, dimension = self._origins.shape
        everyone = len(self) == size
        columns = (
            self._columns[:, span] if everyone else self._columns.take(self._distinct[span], 1)
        )
        shapes = columns[: -self._limits].reshape(count, 5, dimension, -1)
        ends = np.zeros((count, 2, *shapes.shape[2:]))
        ends[:, 1] = shapes[:, 4]
        return make_families(
            shapes[:, :4], ends, columns[-self._limits :], weights, bool(self._grid)
        )

    def record(self, index: np.ndarray, spline: Fitted, ends: np.ndarray) -> None:
        """Keep splines that stop at ``ends (T, d, N)``, in place of any earlier ones."""
        count, dimension, pieces, size = spline.off_curve.shape
        points = np.zeros((count, size, pieces + 2, dimension))
        by_curve = points.transpose(0, 3, 2, 1)
        for axis in range(dimension):  # Or NumPy's inner loop would run over the coordinates.
            by_curve[:, axis, 1:-1], by_curve[:, axis, -1] = (
                spline.off_curve[:, axis],
                ends[:, axis],
            )
        self._found.append((index, points, spline.errors))

    def placed_splines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Flat points and offsets of all T·N splines, counts ``(N,)`` and errors ``(K, N)``."""
        (count, size, dimension), step = self._origins.shape, float(self._grid or 1)
        del self._columns  # As large as the input, and the output is about to be made.
        relative, starts, sizes, errors = self._pooled()
        if len(self) < size:
            starts, sizes, errors = (a.take(self._shape_of, -1) for a in (starts, sizes, errors))
        offsets = offsets_of(np.concatenate([sizes] * count))
        points = np.empty((count, offsets[size], dimension))

        def place(span: slice) -> None:
            lengths = sizes[span]
            moved = relative.take(ranges(starts[span], lengths), axis=1)
            placed = points[:, offsets[span.start] : offsets[span.stop]]
            np.add(moved, self._origins[:, span].repeat(lengths, axis=1), out=placed)
            if self._grid is None:
                # Adding the start back can miss the end by a rounding, and tilt a level tangent.
                last = moved.take((lengths.cumsum() - 1).repeat(lengths), axis=1)
                ends = self._terms[:, span, 3].repeat(lengths, axis=1)
                np.copyto(placed, ends, where=moved == last)
            if step != 1:
                placed *= step

        for_blocks(place, size, BLOCK)
        return points.reshape(-1, dimension), offsets, sizes - 2, errors * step

    def _pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Recorded points end to end, ``(T, P, d)``, and each shape's start, size and errors."""
        count, _, dimension = self._origins.shape
        starts, sizes = np.zeros((2, len(self)), np.intp)
        errors = np.zeros((len(self._found[0][2]) if self._found else self._limits, len(self)))
        pool, used = [np.empty((count, 0, dimension))], 0
        for index, points, error in self._found:
            pool.append(points.reshape(count, -1, dimension))
            size, stop = points.shape[2], used + pool[-1].shape[1]
            starts[index], sizes[index], used = np.arange(used, stop, size), size, stop
            for whole, part in zip(errors, error, strict=True):
                whole[index] = part
        return np.concatenate(pool, axis=1), starts, sizes, errors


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
