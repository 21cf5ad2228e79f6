"""Move families of cubics to the origin and scale them, exactly, for the kernels.

A *family* is T terms (masters, or a default and its deltas) and K rows of weights that blend them.
A lone cubic is a family with one term. All lengths here are in grid steps, if there is a grid.
"""

from typing import NamedTuple

import numpy as np

from jaxbez.splines.quadratic.trial import SLACK

# float32 is twice as fast. It is used on a grid wherever its slack takes under this share of the
# tolerance, which costs next to no points. In fonts that is every curve under 16,384 units long.
SLACK_SHARE = 0.04
# A tolerance above this many times a curve's size says no more, and could overflow float32.
LOOSEST = 1e6


class Families(NamedTuple):
    """N families, each relative to its splines' start, batch last, in float64."""

    cubics: np.ndarray  # (T, 4, d, N)
    ends: np.ndarray  # (T, 2, d, N)
    tolerance: np.ndarray  # (K, N)
    scale: np.ndarray  # (N,): a power of two above every blend's size.
    weights: np.ndarray  # (K, T)
    on_grid: bool

    @property
    def lone(self) -> bool:
        return self.weights.tolist() == [[1]]

    def take(self, index: np.ndarray) -> "Families":
        cubics, ends, tolerance, scale = (part.take(index, axis=-1) for part in self[:4])
        return Families(cubics, ends, tolerance, scale, self.weights, self.on_grid)

    def numbers(self, cubics: np.ndarray, ends: np.ndarray, dtype: type) -> np.ndarray:
        """The numbers of `launch` for R blends ``(R, 4, d, N)``, side by side."""
        (count, _, dimension, size), inverse = cubics.shape, 1 / self.scale
        numbers = np.empty((5 * dimension + 2, count, size), dtype)
        parts = ((numbers[: 4 * dimension], cubics), (numbers[4 * dimension : -2], ends[:, 1:]))
        for target, points in parts:
            scaled = points.reshape(count, -1, size).swapaxes(0, 1)
            np.multiply(scaled, inverse, out=target, casting="same_kind")
        numbers[-2] = np.minimum(self.tolerance.min(axis=0) * inverse, LOOSEST)
        numbers[-1] = self.on_grid * inverse
        return numbers.reshape(len(numbers), -1)


class Fitted(NamedTuple):
    """Splines of one count of pieces for N families."""

    off_curve: np.ndarray  # (T, d, pieces, N)
    errors: np.ndarray  # (K, N)


def make_families(
    cubics: np.ndarray, ends: np.ndarray, tolerance: np.ndarray, weights: np.ndarray, on_grid: bool
) -> Families:
    high = np.maximum(cubics.max(axis=(1, 2)), ends.max(axis=(1, 2)))
    reach = np.maximum(high, -np.minimum(cubics.min(axis=(1, 2)), ends.min(axis=(1, 2))))
    size = np.maximum(blend(np.abs(weights), reach).max(axis=0), on_grid)
    return Families(cubics, ends, tolerance, np.ldexp(1.0, np.frexp(size)[1]), weights, on_grid)


def fits_float32(families: Families) -> np.ndarray:
    """``(N,)``: where float32 resolves both the tolerance and the grid."""
    finest = np.minimum(families.tolerance.min(axis=0), 16 if families.on_grid else np.inf)
    return SLACK * float(np.finfo(np.float32).eps) * families.scale <= SLACK_SHARE * finest


def blend(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """``(K, ...)`` from ``(K, T)`` and ``(T, ...)``.

    Not a matrix product, whose last bit may depend on where in the batch a family sits.
    """
    if weights.tolist() == [[1]]:
        return terms
    blends = np.zeros((len(weights), *terms.shape[1:]))
    for row, term in zip(*np.nonzero(weights), strict=True):
        blends[row] += weights[row, term] * terms[term]
    return blends


def side_by_side(values: np.ndarray) -> np.ndarray:
    """``(R, ..., N)`` to ``(..., R·N)``."""
    return np.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], len(values) * values.shape[-1])


def stacked(values: np.ndarray, count: int) -> np.ndarray:
    """``(..., R·N)`` to ``(R, ..., N)``, where R is `count`."""
    return np.moveaxis(values.reshape(*values.shape[:-1], count, -1), -2, 0)
