"""Shapes, types, bounds and refusals, mostly through plain eager calls."""

import jax
import numpy as np
import pytest

from jaxbez import Status, elevate, reduce
from tests.processes import python
from tests.reduction import oracle
from tests.reduction.support import BACKWARDS, jitted, reducer, walks


def test_lists_of_integers_reduce_in_float32():
    points = [[0, 0], [1, 3], [2, 5], [5, 4], [6, 2], [8, 0]]
    result = reduce(points, 3)
    assert result.points.dtype == np.float32 and result.points.shape == (4, 2)
    assert result.status == Status.CONVERGED
    assert result.l2_error == pytest.approx(oracle.least_error(points, 3, "G1"), rel=1e-4)


def test_float32_stays_float32_when_float64_is_on(x64):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        shapes = jax.eval_shape(lambda p: reduce(p, 7, ("G3", "G1")), walks(3, 9).astype("float32"))
    assert [field.dtype for field in shapes] == ["float32"] * 4 + ["int32"]


@pytest.mark.parametrize("batch", [(0,), (2, 0), (2, 1, 3), (1031,)])
def test_any_batch_shape(batch):
    count = int(np.prod(batch))
    points = walks(count, 6)
    result = reducer(4, ("G1", "C1G2"))(points.reshape(*batch, 7, 2))
    assert [field.shape for field in result] == [
        (*batch, *core) for core in [(5, 2), (1,), (2,), (), ()]
    ]
    errors = oracle.l2(points, result.points.reshape(count, 5, 2))
    np.testing.assert_allclose(result.l2_error.ravel(), errors, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("dimension", [1, 12])
def test_any_dimension(x64, dimension):
    points = walks(1, 8, dimension)[0]
    error = reducer(5, "G2")(points).l2_error
    assert error == pytest.approx(oracle.least_error(points, 5, "G2"), rel=1e-6)


def test_vmap_equals_a_batched_call():
    points = walks(6, 6).reshape(2, 3, 7, 2)
    mapped = jitted(jax.vmap(jax.vmap(lambda p: reduce(p, 4).points), 1, 1))(points)
    np.testing.assert_allclose(mapped, reducer(4, "G1")(points).points, atol=1e-5)


def test_vmap_gives_each_curve_its_own_weight_and_bound(x64):
    points, alphas, bounds = walks(3, 6), np.array([-0.5, 2, -1.5]), np.array([1e-4, 0.99, 1e-4])
    each = jax.vmap(
        lambda p, alpha, bound: reduce(p, 4, ("G2", "C0"), alpha=alpha, min_speed=bound)
    )
    result = jitted(each)(points, alphas, bounds)
    assert list(result.status) == [Status.CONVERGED, Status.CONVERGED, Status.NON_FINITE]
    for i in range(2):
        wanted = oracle.least_error(points[i], 4, ("G2", "C0"), alpha=alphas[i], bound=bounds[i])
        assert result.l2_error[i] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("degree", "continuity"), [(3, "G1"), (4, ("G1", "C1G2")), (4, ("G2", "G1"))]
)
@pytest.mark.parametrize("bound", [1e-4, 1.5])
def test_a_speed_that_would_fall_below_its_bound_sits_on_it(x64, degree, continuity, bound):
    result = reducer(degree, continuity, min_speed=bound)(BACKWARDS)
    wanted = oracle.least_error(BACKWARDS, degree, continuity, [(2, 2), (bound, 2)], bound=bound)
    assert result.l2_error == pytest.approx(wanted, rel=1e-6)
    assert result.lambdas[0] == bound or (continuity[0], bound) == ("G2", 1e-4)
    assert result.status == Status.CONVERGED


def test_each_end_has_its_own_bound():
    result = reducer(3, "G1", min_speed=(0.25, 3.0))(BACKWARDS)
    assert (result.lambdas[0], result.mus[0]) == (0.25, 3.0)


def test_float32_keeps_its_digits_at_any_place_and_size():
    base = np.round(64 * walks(20, 12)) / 64
    places = [base, base + 2.0**16, base * 2.0**80, base / 2.0**80]
    # Far from the origin rounding would raise a lower bound, and with it the error.
    result = reducer(5, "G2", min_speed=1.0)(np.concatenate(places).astype("float32"))
    errors = result.l2_error.reshape(4, -1)
    for found, scale in zip(errors, [1, 1, 2.0**80, 2.0**-80], strict=True):
        np.testing.assert_allclose(found / scale, errors[0], rtol=1e-5)


def test_degrees_at_both_limits(x64):
    points = walks(2, 30)
    mean = reducer(0, "free")(points).points
    np.testing.assert_allclose(mean, points.mean(axis=1, keepdims=True), atol=1e-12)
    low = walks(2, 29)
    np.testing.assert_allclose(reducer(29, "G1")(elevate(low, 30)).points, low, atol=1e-9)


@pytest.mark.parametrize("degree", [2, 4])
def test_a_degree_not_below_the_input_elevates(degree):
    points = walks(2, 2)
    points[1, 1, 0] = np.nan
    result = reduce(points, degree, ("G3", "free"))
    assert oracle.l2(points[0], result.points[0]) < 1e-6
    assert result.points.shape == (2, degree + 1, 2) and result.mus.shape == (2, 0)
    assert result.lambdas[0].tolist() == [1, 0, 0] and result.l2_error[0] == 0
    assert result.status.tolist() == [Status.CONVERGED, Status.NON_FINITE]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": [1.0, 2.0, 3.0]}, r"shape \(..., degree \+ 1, dimension\)"),
        ({"points": np.zeros((3, 0, 2))}, "must have shape"),
        ({"points": [[0, 0], [1]]}, "rectangular array"),
        ({"points": np.ones((6, 2), complex)}, "real numbers"),
        ({"points": "curve.json"}, "real numbers"),
        ({"points": None}, "real numbers"),
        ({"points": np.ones((32, 2))}, "limit of 30"),
        ({"degree": 2.5}, "whole number"),
        ({"degree": -1}, "at least 0"),
        ({"continuity": "G2"}, "use degree 5 or more, or a lower continuity such as 'G1'"),
        ({"continuity": "G4"}, "choose from free, C0"),
        ({"continuity": ("G1",) * 3}, "one name or a pair"),
        ({"continuity": (1, 1)}, "unknown continuity 1"),
        ({"alpha": -1}, "alpha must be a finite number above -1"),
        ({"points": np.ones((31, 2)), "degree": 20, "alpha": 1e4}, "use smaller exponents"),
        ({"beta": float("nan")}, "beta must be a finite number"),
        ({"alpha": [0.0, 1.0]}, "jax.vmap"),
        ({"min_speed": 0}, "above 0"),
        ({"min_speed": (1, 1, 1)}, "one number or a pair"),
        ({"solver": "slsqp"}, "choose from newton"),
    ],
)
def test_bad_arguments_say_what_would_work(change, message):
    with pytest.raises(ValueError, match=message):
        reduce(**{"points": BACKWARDS, "degree": 3} | change)


def test_a_traced_degree_is_refused():
    with pytest.raises(ValueError, match="static_argnames"):
        jax.jit(reduce)(BACKWARDS, 3)


def test_continuity_names_need_no_jax():
    code = "import sys, jaxbez.reduction.continuity; sys.exit('jax' in sys.modules)"
    python("-c", code)


def test_float64_traced_in_a_block_can_be_lowered_after_it():
    with jax.enable_x64(True):
        traced = jax.jit(lambda points: reduce(points, 3).points).trace(BACKWARDS)
    assert "4x2xf64" in traced.lower().as_text()
