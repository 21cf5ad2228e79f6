import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbez import curvature, derivative, elevate, evaluate, split
from tests.geometry import sample
from tests.reduction.support import assert_slope, jitted, noise, walks

PARABOLA = [[-1, 1], [0, -1], [1, 1]]  # y = x², for x from −1 to 1


def test_evaluate_gives_every_curve_at_every_parameter(x64):
    points = walks(6, 7, 3).reshape(2, 3, 8, 3)
    values = evaluate(points, np.linspace(0, 1, 10).reshape(5, 2))
    assert values.shape == (2, 3, 5, 2, 3)
    np.testing.assert_allclose(values[1, 2].reshape(10, 3), sample(points[1, 2], 10), atol=1e-13)


def test_derivatives_down_to_nothing():
    np.testing.assert_array_equal(derivative(PARABOLA), [[2, -4], [2, 4]])
    np.testing.assert_array_equal(derivative(PARABOLA, 2), [[0, 8]])
    np.testing.assert_array_equal(derivative(PARABOLA, 7), [[0, 0]])


def test_split_gives_each_curve_its_own_parameter(x64):
    points, cuts = walks(4, 6), [0, 3, 7, 10]
    before, after = np.asarray(split(points, np.divide(cuts, 10)))
    np.testing.assert_array_equal(before[:, -1], after[:, 0])
    for curve, cut, first, second in zip(points, cuts, before, after, strict=True):
        whole = sample(curve, 11)
        np.testing.assert_allclose(sample(first, cut + 1), whole[: cut + 1], atol=1e-13)
        np.testing.assert_allclose(sample(second, 11 - cut), whole[cut:], atol=1e-13)


def test_elevation_keeps_the_curve_and_its_repeated_ends():
    points = (walks(1, 5)[0] + 1000).astype("float32")
    points[1], points[-2] = points[0], points[-1]
    higher = np.asarray(elevate(points, 12))
    np.testing.assert_allclose(sample(higher), sample(points), atol=1e-4)
    np.testing.assert_array_equal(higher[[0, 1, -2, -1]], points[[0, 1, -2, -1]])


def test_curvature_of_a_parabola():
    t = np.linspace(0, 1, 5)
    wanted = 2 / (1 + 4 * (2 * t - 1) ** 2) ** 1.5
    np.testing.assert_allclose(curvature(np.pad(PARABOLA, [(0, 0), (1, 0)]), t), wanted, rtol=1e-5)
    np.testing.assert_allclose(curvature(PARABOLA[::-1], t, signed=True), -wanted, rtol=1e-5)


def test_lines_and_points_have_zero_curvature_and_finite_gradients():
    flat = np.array([[[0.0, 0], [1, 0], [3, 0]], [[1, 1], [1, 1], [1, 1]]])
    total, gradient = jitted(jax.value_and_grad(lambda p: curvature(p, [0, 0.5, 1]).sum()))(flat)
    assert total == 0 and np.isfinite(gradient).all()


def test_gradients_match_finite_differences_at_the_ends_too(x64):
    def outputs(given):
        points, t = given
        return curvature(split(elevate(points, 5), t[1])[1], t) + evaluate(points, t).sum(-1)

    given = (walks(2, 4), np.array([0, 0.3, 1]))
    assert_slope(outputs, given, jax.tree.map(noise, given))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: elevate(PARABOLA, 1), "use reduce"),
        (lambda: derivative(PARABOLA, -1), "at least 0"),
        (lambda: split(np.ones((3, 4, 2)), [0.1, 0.2]), "broadcast"),
        (lambda: curvature(np.ones((4, 3)), 0.5, signed=True), "dimension 2"),
        (lambda: evaluate(PARABOLA, "half"), "t must hold real numbers"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_squared_curvature_is_smooth_on_a_line(x64):
    def bend(height):
        arch = jnp.array([[0.0, 0], [1, 0], [2, 0]]).at[1, 1].set(height)
        return curvature(arch, 0.5, squared=True)  # The curvature there is the height.

    np.testing.assert_allclose([bend(3.0), jax.hessian(bend)(0.0)], [9, 2])
