"""The ragged result of the searches for fewest pieces."""

import dataclasses
import math
import operator
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Splines:
    """One spline for each curve of a batch, indexed like the batch.

    ``result[i]`` is a spline's array or, where the batch has more axes, the `Splines` of that
    row. A single curve counts as a batch of one.

    Attributes:
        points: All splines end to end along axis 0, in the batch's row-major order.
        offsets: Spline ``k`` is ``points[offsets[k]:offsets[k + 1]]``.
        counts: Pieces in each spline; has the batch's shape.
        errors: A bound on each spline's two-sided distance from its curve.
        within_tolerance: False where the tolerance could not be met.
    """

    points: np.ndarray
    offsets: np.ndarray
    counts: np.ndarray
    errors: np.ndarray
    within_tolerance: np.ndarray

    def __post_init__(self) -> None:
        _make_pytree()

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: int) -> Any:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is outside a batch of {len(self)}")
        row, width = index % len(self), math.prod(self.counts.shape[1:])
        offsets = self.offsets[row * width : (row + 1) * width + 1]
        points = self.points[offsets[0] : offsets[-1]]
        if self.counts.ndim == 1:
            return points
        per_curve = self.counts[row], self.errors[row], self.within_tolerance[row]
        return Splines(points, offsets - offsets[0], *per_curve)


_lock, _is_pytree = threading.Lock(), False


def _make_pytree() -> None:
    """Register `Splines` with JAX once that is loaded, which a search on NumPy never does."""
    global _is_pytree
    with _lock:
        if not _is_pytree and "jax" in sys.modules:
            import jax

            jax.tree_util.register_dataclass(Splines)
            _is_pytree = True


_make_pytree()
