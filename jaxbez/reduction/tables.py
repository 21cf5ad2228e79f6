"""§4.1 and Step I: φ and ψ, and Theorem 4.2 as matrices, made once for each (n, m, k, l, α, β).

They come from Householder reflections of the factored Gram matrix. The recurrence that the paper
cites needs its 32-digit arithmetic, and normal equations would square the condition number.
"""

from math import comb
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.curves.gram import gram_factor, repeat, root_mass, running_product, weight_table
from jaxbez.curves.inputs import as_count, as_weight, check_degree_limit
from jaxbez.reduction.boundary import derivatives_to_points, legs_to_derivatives
from jaxbez.reduction.continuity import Ends, check_room

# Up to this degree and this α and β, float64 gives φ and ψ eight digits. Beyond either, and in
# float32, they need the host's extended floats.
FLOAT64_DEGREE, FLOAT64_EXPONENT = 18, 10


def phi_table(
    n: int, m: int, k: int, l: int, alpha: ArrayLike = 0.0, beta: ArrayLike = 0.0
) -> Array:
    """The paper's φ ``(m − k − l − 1, n + 1)``, in JAX's default float type.

    Column j holds the control points k + 1 … m − l − 1 of the best approximation to the j-th
    Bernstein polynomial of degree n, among curves of degree m whose other control points are zero.

    Args:
        n: The input's degree.
        m: The result's degree.
        k: The order of continuity at the start; −1 for a free end.
        l: The order at the end.
        alpha: α of the error's weight (1 − t)^α t^β; above −1.
        beta: β of that weight; above −1.

    Examples:
        >>> print(jaxbez.phi_table(7, 5, 1, 1).shape)
        (2, 8)
    """
    return _public_table(_phi_table, n, m, k, l, alpha, beta)


def psi_table(
    n: int, m: int, k: int, l: int, alpha: ArrayLike = 0.0, beta: ArrayLike = 0.0
) -> Array:
    """The paper's ψ ``(m − k − l − 1, n + 1)``: φ without the factors of its Remark 4.3.

    Args:
        n: The input's degree.
        m: The result's degree.
        k: The order of continuity at the start; −1 for a free end.
        l: The order at the end.
        alpha: α of the error's weight (1 − t)^α t^β; above −1.
        beta: β of that weight; above −1.

    Examples:
        >>> print(jaxbez.psi_table(7, 5, 0, 0).shape)
        (4, 8)
    """
    return _public_table(_psi, n, m, k, l, alpha, beta)


def _public_table(table: Any, n: int, m: int, k: int, l: int, alpha: Any, beta: Any) -> Array:
    dtype, weight = jnp.result_type(float), as_weight(alpha, beta)
    n, m, k, l = as_count(n, "n"), as_count(m, "m"), as_count(k, "k", -1), as_count(l, "l", -1)
    check_degree_limit(n, m)
    check_room(m, k, l)
    steep = any(isinstance(each, float) and each > FLOAT64_EXPONENT for each in weight)
    extended = dtype != np.float64 or max(n, m) > FLOAT64_DEGREE or steep
    return jnp.asarray(table(dtype, *weight, n, m, k, l, extended=extended))


def _phi(xp: ModuleType, alpha: Any, beta: Any, n: int, m: int, k: int, l: int) -> Any:
    """φᵢⱼ = ⟨Bⱼ, Dᵢ⟩, which is the least-squares fit of each Bⱼ by the inner polynomials."""
    source, target = _jacobi_coefficients(xp, alpha, beta, n, m)
    return _least_squares(xp, target[:, k + 1 : m - l], source)[0]


_phi_table = weight_table(_phi)


@weight_table
def _psi(xp: ModuleType, alpha: Any, beta: Any, n: int, m: int, k: int, l: int) -> Any:
    steps = np.arange(max(n, k + 1, l + 1), dtype=float)
    rising_alpha = running_product(xp, alpha + l + 2 + steps)
    rising_beta = running_product(xp, beta + k + 2 + steps)
    rows = np.array([comb(m - k - l - 2, i - k - 1) / comb(m, i) for i in range(k + 1, m - l)])
    columns = (rising_alpha[: n + 1][::-1] / rising_alpha[l + 1]) * (
        rising_beta[: n + 1] / rising_beta[k + 1]
    )
    binomials = np.array([float(comb(n, j)) for j in range(n + 1)])
    return _phi(xp, alpha, beta, n, m, k, l) / (rows[:, None] * binomials) / columns


class PointMaps(NamedTuple):
    """control points = their end point + offsets·Δp + response·D.

    That end point is pₙ for the l + 1 boundary points at the end, and p₀ for the others.
    The input's n legs Δp do not change when the curve moves, so nothing is lost far from the
    origin. D stands for the J vectors given at the ends: derivatives, or boundary points.
    """

    offsets: Array  # (m + 1, n)
    response: Array  # (m + 1, J)


class Tables(NamedTuple):
    """Both phases with the inner points eliminated, as maps of the input's n legs Δp.

    D stands for the J derivatives of the result at its geometric ends, which is all that Phase A
    can change::

        E₂ = unit · √(|metric·D − target·Δp|² + |rest·Δp|²)
    """

    metric: Array  # (J, J)
    target: Array  # (J, n)
    rest: Array  # (n − m, n)
    unit: Array  # ()
    maps: PointMaps


@weight_table
def reduction_tables(xp: ModuleType, alpha: Any, beta: Any, n: int, m: int, ends: Ends) -> Tables:
    """The `Tables` that take degree n to m under ``ends``."""
    # The boundary points, as far as the legs alone decide them, and their response to D.
    fixed, moving = np.zeros((m + 1, n)), np.zeros((m + 1, 0))
    for side, end in enumerate(ends):
        to_points = derivatives_to_points(m, max(end.order, 0), side)
        if end.geometric:
            moving = np.concatenate([moving, to_points], axis=1)
        else:
            fixed += to_points @ legs_to_derivatives(n, max(end.order, 0), side)
    maps, left = _with_inner_points(xp, alpha, beta, fixed, moving, ends[0].order, ends[1].order)
    size = moving.shape[1]
    left = _compress(xp, left, size, size)
    # What no parameter can change vanishes on curves of degree m, so n − m rows hold all of it.
    rest = _compress(xp, left[size:, size:], n, n - m)[: n - m]
    # At high degrees these rows are tiny, and their squares would underflow in float32.
    scale = xp.abs(left).max()
    scale = jax.lax.stop_gradient(scale) if xp is jnp else scale
    metric, target = left[:size, :size], left[:size, size:]
    unit = root_mass(xp, alpha, beta) * scale
    return Tables(metric / scale, target / scale, rest / scale, unit, maps)


@weight_table
def boundary_maps(
    xp: ModuleType, alpha: Any, beta: Any, n: int, m: int, k: int, l: int
) -> PointMaps:
    """Phase B where D is the k + 1 and l + 1 boundary points, each measured from its end."""
    moving = np.delete(np.eye(m + 1), np.s_[k + 1 : m - l], axis=1)
    return _with_inner_points(xp, alpha, beta, np.zeros((m + 1, n)), moving, k, l)[0]


def _with_inner_points(
    xp: ModuleType, alpha: Any, beta: Any, fixed: np.ndarray, moving: np.ndarray, k: int, l: int
) -> tuple[PointMaps, Any]:
    """Complete the maps from Δp and from D to the boundary points; also give what they miss.

    This is φ's least-squares problem, solved for these right-hand sides, which loses fewer digits
    than multiplying them by φ.
    """
    m, n, size = len(fixed) - 1, fixed.shape[1], moving.shape[1]
    source, target = _jacobi_coefficients(xp, alpha, beta, n, m)
    anchors = (np.arange(m + 1) >= m - l)[:, None] * np.ones(n)
    wanted = source @ np.tri(n + 1, n, -1) - target @ (anchors + fixed)
    sides = xp.concatenate([target @ moving, wanted], axis=1)
    inner, left = _least_squares(xp, target[:, k + 1 : m - l], sides)
    solved = xp.pad(inner, [(k + 1, l + 1), (0, 0)])
    return PointMaps(fixed + solved[:, size:], moving - solved[:, :size]), left


def _jacobi_coefficients(xp: ModuleType, alpha: Any, beta: Any, n: int, m: int) -> list[Any]:
    """The Bernstein bases of degrees n and m in one orthonormal basis, a column a polynomial."""
    return [xp.pad(gram_factor(xp, alpha, beta, d), [(0, max(n, m) - d), (0, 0)]) for d in (n, m)]


def _least_squares(xp: ModuleType, columns: Any, wanted: Any) -> tuple[Any, Any]:
    """X that minimises |columns·X − wanted|, and the residuals in an orthonormal basis.

    The rows of our matrices shrink by nine orders of magnitude from first to last. Reflecting the
    longest column first keeps each row's rounding error in proportion to that row.
    """
    count = columns.shape[1]
    system, order = _triangularise(xp, xp.concatenate([columns, wanted], axis=1), count, count)
    rows = xp.arange(count)[:, None]

    def solve_row(done: Any, solution: Any) -> Any:
        i = count - 1 - done
        row = (system[i, count:] - system[i, :count] @ solution) / system[i, i]
        return xp.where(rows == i, row, solution)

    solution = repeat(xp, count, solve_row, xp.zeros_like(system[:count, count:]))
    return solution[xp.argsort(order[:count])], system[count:, count:]


def _compress(xp: ModuleType, matrix: Any, count: int, rank: int) -> Any:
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
