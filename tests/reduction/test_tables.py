from fractions import Fraction
from functools import cache
from math import comb, prod

import jax
import numpy as np
import pytest

from jaxbez import phi_table, psi_table
from tests.reduction.support import jitted

HALF = Fraction(1, 2)


def rising(x, count):
    return prod((x + i for i in range(count)), start=Fraction(1))


@cache
def exact_phi(n, m, k, l, alpha, beta):
    """φ from the normal equations, in rational arithmetic."""

    @cache
    def moment(total, power):
        top = rising(alpha + 1, total - power) * rising(beta + 1, power)
        return top / rising(alpha + beta + 2, total)

    inner = range(k + 1, m - l)
    rows = [
        [
            comb(m, i) * comb(d, j) * moment(m + d, i + j)
            for d, js in [(m, inner), (n, range(n + 1))]
            for j in js
        ]
        for i in inner
    ]
    for i in range(len(rows)):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [row[len(inner) :] for row in rows]


def exact_psi(n, m, k, l, alpha, beta):
    def factor(i, j):
        top = comb(m - k - l - 2, i - k - 1) * comb(n, j)
        top *= rising(alpha + l + 2, n - j) * rising(beta + k + 2, j)
        return top / (comb(m, i) * rising(alpha + l + 2, l + 1) * rising(beta + k + 2, k + 1))

    rows = enumerate(exact_phi(n, m, k, l, alpha, beta), k + 1)
    return [[value / factor(i, j) for j, value in enumerate(row)] for i, row in rows]


def assert_near(table, exact, tolerance):
    exact = np.array(exact, float)
    np.testing.assert_allclose(table, exact, rtol=0, atol=tolerance * np.abs(exact).max())


@pytest.mark.parametrize(
    "case",
    [
        (3, 2, 0, 0, 0, 0),
        (5, 0, -1, -1, 0, 0),
        (4, 6, 1, 0, HALF, 0),
        (13, 8, 2, 2, -HALF, HALF),
        (20, 12, 3, -1, 7, Fraction(-9, 10)),
        (18, 17, 2, 1, Fraction(-9999, 10000), 10),
        (30, 4, 1, 1, 0, 0),
        (30, 20, 3, 3, HALF, HALF),
        (30, 20, 0, 2, 40, 25),
        (30, 25, -1, 1, Fraction(-99, 100), 5),
        (30, 26, 2, 1, 40, 0),
        (30, 29, -1, -1, -HALF, -HALF),
        (30, 29, 3, 2, 0, 0),
    ],
    ids=str,
)
def test_tables_match_rational_arithmetic(x64, case):
    *sizes, alpha, beta = case
    # Near degree 30, eight digits take the extended floats that NumPy lacks on some platforms.
    tolerance = 1e-8 if np.finfo(np.longdouble).eps < 1e-18 or sizes[1] <= 12 else 1e-6
    assert_near(phi_table(*sizes, float(alpha), float(beta)), exact_phi(*case), tolerance)
    assert_near(psi_table(*sizes, float(alpha), float(beta)), exact_psi(*case), tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 1e-4)])
def test_traced_exponents_give_the_same_tables(dtype, tolerance):
    with jax.enable_x64(dtype == "float64"):
        phi, psi = jitted(lambda *w: (phi_table(13, 8, 2, 1, *w), psi_table(13, 8, 2, 1, *w)))(
            -0.5, 2.0
        )
    assert phi.dtype == dtype
    assert_near(phi, exact_phi(13, 8, 2, 1, -HALF, 2), tolerance)
    assert_near(psi, exact_psi(13, 8, 2, 1, -HALF, 2), tolerance)


@pytest.mark.parametrize(
    ("dtype", "case", "tolerance"),
    [("float32", (13, 8, 2, 1, -HALF, 2), 1e-7), ("float64", (30, 26, 2, 1, 40, 0), 1e-8)],
    ids=str,
)
def test_the_host_copy_has_digits_that_the_compiled_function_lacks(dtype, case, tolerance):
    if dtype == "float64" and np.finfo(np.longdouble).eps > 1e-18:
        pytest.skip("NumPy has no extended floats here")
    sizes, weight = case[:4], [float(each) for each in case[4:]]
    with jax.enable_x64(dtype == "float64"):
        assert_near(phi_table(*sizes, *weight), exact_phi(*case), tolerance)
        compiled = jitted(lambda *weight: phi_table(*sizes, *weight))(*weight)
    with pytest.raises(AssertionError):
        assert_near(compiled, exact_phi(*case), tolerance)


def test_known_exponents_take_the_compiled_function_where_its_digits_suffice(x64):
    traced = jitted(lambda *weight: phi_table(13, 8, 2, 1, *weight))(-0.5, 2.0)
    np.testing.assert_array_equal(phi_table(13, 8, 2, 1, -0.5, 2.0), traced)


def test_float32_tables_are_rounded_from_float64():
    assert_near(phi_table(30, 20, 3, 3, 0.5, 0.5), exact_phi(30, 20, 3, 3, HALF, HALF), 1e-7)


def test_derivative_in_alpha_matches_a_rational_difference(x64):
    def tables(alpha):
        return phi_table(7, 5, 1, 0, alpha, 0.5), psi_table(7, 5, 1, 0, alpha, 0.5)

    step = Fraction(1, 10**12)
    for slope, exact in zip(jitted(jax.jacfwd(tables))(0.0), (exact_phi, exact_psi), strict=True):
        after, before = (np.array(exact(7, 5, 1, 0, alpha, HALF)) for alpha in (step, -step))
        assert_near(slope, (after - before) / (2 * step), 1e-10)


def test_no_inner_points_give_an_empty_table():
    assert phi_table(7, 3, 1, 1).shape == psi_table(7, 3, 1, 1).shape == (0, 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((31, 8, 1, 1), "limit of 30"),
        ((9, 4, 2, 2), "use degree 5 or more"),
        ((9, 4, -2, 0), "k must be at least -1"),
        ((9, 4, 0, 0, -1), "alpha must be a finite number above -1"),
    ],
)
def test_bad_sizes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        phi_table(*arguments)
