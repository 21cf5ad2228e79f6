import jax
import numpy as np
import pytest

from jaxbez import distance, l2_error, max_error
from tests.geometry import sample
from tests.reduction import oracle
from tests.reduction.support import assert_slope, jitted, noise, walks


@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (-0.5, 0.5), (-0.99, 12)])
@pytest.mark.parametrize("degree", [4, 30])
def test_l2_error_is_the_weighted_integral(x64, degree, alpha, beta):
    a, b = walks(3, degree), walks(1, 3, seed=1)[0]
    found = l2_error(a, b, alpha=alpha, beta=beta)
    np.testing.assert_allclose(found, oracle.l2(a, b, alpha, beta), rtol=1e-10)


def test_l2_error_does_not_cancel_in_float32_far_from_the_origin():
    a = (walks(1, 9)[0] + 1000).astype("float32")
    b = a.copy()
    b[4, 0] = np.nextafter(b[4, 0], np.float32(np.inf))
    assert l2_error(a, b) == pytest.approx(oracle.l2(a, b), rel=1e-4)


def test_max_error_is_the_largest_of_501_gaps(x64):
    a, b = walks(300, 5), walks(300, 3, seed=1)
    wanted = [
        np.linalg.norm(sample(x, 501) - sample(y, 501), axis=1).max()
        for x, y in zip(a, b, strict=True)
    ]
    np.testing.assert_allclose(max_error(a, b), wanted, rtol=1e-12)


@pytest.mark.parametrize("measure", [l2_error, max_error, distance])
def test_equal_point_like_and_bad_curves_leave_gradients_finite(measure):
    a, b = walks(4, 3), walks(4, 3)
    a[1], b[1], a[2, 1], b[3] = 0, 0, np.nan, b[3] + 1

    def total(a):
        values = measure(a, b)
        return values.sum(), values

    gradient, values = jitted(jax.grad(total, has_aux=True))(a)
    assert values[0] < 1e-6 and values[1] == 0 and np.isnan(values[2]) and values[3] > 1
    assert np.isfinite(gradient).all() and (gradient[1:3] == 0).all() and gradient[3].any()


def test_errors_match_finite_differences(x64):
    def outputs(given):
        a, b, alpha, beta = given
        return l2_error(a, b, alpha=alpha, beta=beta) + max_error(a, b)

    given = (walks(3, 5), walks(3, 3, seed=1), np.array(0.5), np.array(-0.5))
    assert_slope(outputs, given, jax.tree.map(noise, given))


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (np.ones((4, 3)), "one dimension"),
        (np.ones((2, 4, 2)), "broadcast"),
        (np.ones((40, 2)), "limit"),
    ],
)
def test_unlike_curves_are_refused(b, message):
    with pytest.raises(ValueError, match=message):
        l2_error(np.ones((3, 4, 2)), b)


def test_the_squared_error_is_smooth_at_zero(x64):
    curve = np.array([[0.0, 0], [1, 2], [3, 2], [4, 0]])
    hessian = jax.hessian(lambda b: l2_error(curve, b, squared=True))(curve)
    np.testing.assert_allclose(hessian[0, 0, 0, 0], 2 / 7)  # Twice the integral of (1 − t)⁶.
    np.testing.assert_allclose(l2_error(curve, curve + 2, squared=True), 8)
