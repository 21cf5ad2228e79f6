"""Least squares by Householder reflections, on NumPy or JAX (``xp``), with no call to LAPACK.

The rows of our matrices shrink by nine orders of magnitude from first to last. Taking the longest
column first keeps each row's rounding error in proportion to that row.
"""

from types import ModuleType
from typing import Any

from jaxbez.curves.gram import repeat


def least_squares(xp: ModuleType, columns: Any, wanted: Any) -> tuple[Any, Any]:
    """X that minimises |columns·X − wanted|, and the residuals in an orthonormal basis."""
    count = columns.shape[1]
    system, order = _triangularise(xp, xp.concatenate([columns, wanted], axis=1), count, count)
    rows = xp.arange(count)[:, None]

    def solve_row(done: Any, solution: Any) -> Any:
        i = count - 1 - done
        row = (system[i, count:] - system[i, :count] @ solution) / system[i, i]
        return xp.where(rows == i, row, solution)

    solution = repeat(xp, count, solve_row, xp.zeros_like(system[:count, count:]))
    return solution[xp.argsort(order[:count])], system[count:, count:]


def compress(xp: ModuleType, matrix: Any, count: int, rank: int) -> Any:
    """``matrix`` reflected so that its first ``count`` columns vanish below row ``rank``."""
    reflected, order = _triangularise(xp, matrix, count, rank)
    return reflected[:, xp.argsort(order)]


def _triangularise(xp: ModuleType, matrix: Any, count: int, rank: int) -> tuple[Any, Any]:
    """Make ``rank`` of the first ``count`` columns a leading triangle; also give their order."""
    rows, columns = (xp.arange(size) for size in matrix.shape)

    def reflect(i: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        matrix, order = state
        below = xp.where(rows[:, None] >= i, matrix, 0)
        sizes = xp.where((i <= columns) & (columns < count), xp.abs(below).max(axis=0), -1)
        longest = xp.argmax(sizes)
        swap = xp.where(columns == i, longest, xp.where(columns == longest, i, columns))
        column = below[:, longest] / sizes[longest]
        shift = xp.where(column[i] < 0, -1, 1) * xp.sqrt(column @ column)
        normal = column + xp.where(rows == i, shift, 0)
        matrix = matrix - normal[:, None] * (normal @ matrix * (2 / (normal @ normal)))
        return matrix[:, swap], order[swap]

    return repeat(xp, rank, reflect, (matrix, columns))
