"""Every pure public function is fit for a GPU, as far as lowering can show without one."""

import inspect

import jax
import numpy as np
import pytest

import jaxbez
from jaxbez import paths
from tests.accelerators import assert_scales

HOST_FUNCTIONS = {"approximate", "paths.parameters", "simplify", "to_quadratic"}


def curves(*degrees):
    return lambda n: [(n, degree + 1, 2) for degree in degrees]


def many_paths(count=1):
    return lambda n: [(n // 4, 4, 4, 2)] * count


def long_path(count=1):
    return lambda n: [(n // count, 4, 2)] * count


def paths_and(*core):
    """Many paths with a few queries each, one with many queries, and a long one with as many."""
    return [
        lambda n: [(n // 8, 4, 4, 2), (n // 8, 4, *core)],
        lambda n: [(16, 4, 2), (n, *core)],
        lambda n: [(n // 2, 4, 2), (n // 2, *core)],
    ]


def bspline(points):
    return paths.from_bspline(np.arange(points.shape[-2] + 4.0), points, 3)


def tables(table):
    return jax.vmap(lambda alpha: table(5, 3, 0, 0, alpha=alpha))


# For each name: a call of it, then the shapes of its arguments for `n` items, in each way that
# it can be given many. An item is a curve, a piece or a point.
CASES = {
    "curvature": (lambda p: jaxbez.curvature(p, 0.3), curves(5)),
    "derivative": (jaxbez.derivative, curves(5)),
    "distance": (jaxbez.distance, curves(9, 5)),
    "elevate": (lambda p: jaxbez.elevate(p, 9), curves(5)),
    "evaluate": (jaxbez.evaluate, lambda n: [(n, 6, 2), (4,)], lambda n: [(6, 2), (n,)]),
    "fit_quadratic": (lambda p: jaxbez.fit_quadratic(p, 3), curves(3)),
    "fit_quadratic_within": (lambda p: jaxbez.fit_quadratic_within(p, 1.0), curves(3)),
    "l2_error": (jaxbez.l2_error, curves(9, 5)),
    "max_error": (jaxbez.max_error, curves(9, 5)),
    "phi_table": (tables(jaxbez.phi_table), lambda n: [(n,)]),
    "psi_table": (tables(jaxbez.psi_table), lambda n: [(n,)]),
    "reduce": (lambda p: jaxbez.reduce(p, 8, "G3"), curves(13)),
    "reduce_between": (lambda p: jaxbez.reduce_between(p, 5, p[:, :2], None), curves(9)),
    "reduce_shape": (lambda p: jaxbez.reduce_shape(p, 5, "G2"), curves(9)),
    "reduce_with": (lambda p: jaxbez.reduce_with(p, 5, [1.0], [1.0, 0.0]), curves(9)),
    "split": (jaxbez.split, curves(5)),
    "paths.area": (paths.area, many_paths(), long_path()),
    "paths.curvature": (paths.curvature, *paths_and()),
    "paths.at_length": (paths.at_length, *paths_and()),
    "paths.distance": (paths.distance, many_paths(2), long_path(2)),
    "paths.evaluate": (paths.evaluate, *paths_and()),
    "paths.fit": (lambda p: paths.fit(p, 3, 4), lambda n: [(n // 64, 64, 2)], lambda n: [(n, 2)]),
    "paths.from_points": (paths.from_points, curves(7), lambda n: [(n, 2)]),
    "paths.from_bspline": (bspline, curves(7), lambda n: [(n, 2)]),
    "paths.from_quadratic_spline": (paths.from_quadratic_spline, curves(4), lambda n: [(n, 2)]),
    "paths.length": (paths.length, many_paths(), long_path()),
    "paths.max_curvature": (paths.max_curvature, many_paths(), long_path()),
    "paths.nearest": (paths.nearest, *paths_and(2)),
    "paths.reduce": (lambda p: paths.reduce(p, 3, 2), many_paths(), long_path()),
    "paths.signed_distance": (paths.signed_distance, *paths_and(2)),
    "paths.tangent": (paths.tangent, *paths_and()),
    "paths.winding": (paths.winding, *paths_and(2)),
}


def test_no_public_function_is_left_out():
    public = {
        prefix + name
        for prefix, module in (("", jaxbez), ("paths.", paths))
        for name in module.__all__
        if callable(each := getattr(module, name)) and not inspect.isclass(each)
    }
    assert public - HOST_FUNCTIONS == set(CASES)


@pytest.mark.parametrize(
    ("name", "way"), [(name, way) for name, case in CASES.items() for way in range(1, len(case))]
)
def test_arrays_and_loops_stay_small(name, way):
    assert_scales(CASES[name][0], CASES[name][way])


def count_up(x):
    return jax.lax.while_loop(lambda state: state[0] < len(x), lambda s: (s[0] + 1, s[1]), (0, x))


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda x: (x[:, None] < x[None, :1001]).sum(1), "an array of shape"),
        (lambda x: jax.lax.map(jax.numpy.sin, x.reshape(-1, 2**13)), "loops of {128} turns"),
        (count_up, "loops of"),
    ],
)
def test_the_check_can_fail(function, fault):
    with pytest.raises(AssertionError) as failure:
        assert_scales(function, lambda n: [(n,)])
    assert fault in str(failure.value)
