"""Nearest points, distances, lengths and curvature, against dense polylines."""

import jax
import numpy as np
import pytest
from scipy.interpolate import BPoly, BSpline

from jaxbez import elevate, paths
from tests.geometry import gaps, hausdorff, polyline, quadratic_pieces
from tests.paths.samples import CUSP, LOOP, arc_lengths, chains, flower, padded
from tests.reduction.support import assert_slope, jitted, noise


def awkward():
    """Paths of three cubics: rough ones, one with a cusp and a loop, and one with padding."""
    found = chains(12, 3)
    found[0] = [CUSP, np.add(LOOP, [1, 0]), CUSP[[0, 0, 1, 3]] + [3, 0]]
    found[1] = padded(found[1, :1], 2)
    return found


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 1e-5)])
def test_nearest_is_global(x64, dtype, tolerance):
    path, points = awkward(), noise(np.empty((12, 150, 2)))
    points[0, :50] = [0.5, 0.75] + 0.02 * points[0, :50]  # Round the cusp.
    points[0, 50:100] = [2, 0.9] + 0.3 * points[0, 50:100]  # Round the loop.
    found = jax.device_get(paths.nearest(path.astype(dtype), points.astype(dtype)))
    wanted = [gaps(p, polyline(each, 8000)) for p, each in zip(points, path, strict=True)]
    np.testing.assert_allclose(found.distance, wanted, atol=tolerance)
    np.testing.assert_allclose(paths.evaluate(path, found.t), found.point, atol=tolerance)
    np.testing.assert_allclose(
        np.linalg.norm(found.point - points, axis=-1), wanted, atol=tolerance
    )


def test_nearest_on_a_long_path():
    path, points = flower(300).astype("float32"), noise(np.empty((200, 2))).astype("float32")
    wanted = gaps(points, polyline(path, 40))
    np.testing.assert_allclose(paths.nearest(path, points).distance, wanted, atol=1e-5)


def test_distances_between_paths_of_other_joins_and_degrees(x64):
    a = awkward()
    b = chains(12, 2, seed=1)[:, :, [0, 1, 3]]
    cubics = np.asarray(elevate(b, 3))  # So that the tests of padding share the kernel.
    largest, rms = paths.distance(a, b), paths.distance(a, cubics, measure="rms")
    for i in range(len(a)):
        (x, along_x), (y, along_y) = arc_lengths(a[i], 1500), arc_lengths(b[i], 1500)
        assert largest[i] == pytest.approx(hausdorff(x, y), rel=2e-3)
        squares = np.trapezoid(gaps(x, y) ** 2, along_x) + np.trapezoid(gaps(y, x) ** 2, along_y)
        assert rms[i] == pytest.approx(np.sqrt(squares / (along_x[-1] + along_y[-1])), rel=0.02)


def test_length_and_its_inverse(x64):
    path = awkward()
    lengths = np.asarray(paths.length(path))
    wanted = lengths[:, None] * np.array([-1, 0, 0.1, 0.37, 0.8, 1, 2])
    points = paths.evaluate(path, paths.at_length(path, wanted))
    for i, each in enumerate(path):
        line, along = arc_lengths(each)
        assert lengths[i] == pytest.approx(along[-1], rel=1e-5)
        there = np.column_stack([np.interp(wanted[i], along, axis) for axis in line.T])
        np.testing.assert_allclose(points[i], there, atol=1e-4)


def test_max_curvature_is_the_true_peak(x64):
    path = chains(40, 2)
    path[0] = padded(np.array([[[1, 1], [1, 1], [4.1, 7.3], [4.1, 7.3]]]))
    found = np.asarray(paths.max_curvature(path))
    assert found[0] == 0

    def sampled(piece):
        curve, t = BPoly(piece[:, None] @ [1, 1j], [0, 1]), np.linspace(0, 1, 2001)
        for _ in range(3):
            values = np.abs((curve(t, 2) / curve(t, 1)).imag / np.abs(curve(t, 1)))
            t = np.clip(t[values.argmax()] + np.ptp(t) * np.linspace(-1e-3, 1e-3, 2001), 0, 1)
        return values.max()

    np.testing.assert_allclose(found[1:], [max(map(sampled, p)) for p in path[1:]], rtol=1e-6)


POINTS, OTHER = noise(np.empty((5, 2))), flower(2, 0.1) * 1.3
MEASURES = {
    "nearest": lambda path: jax.numpy.column_stack(paths.nearest(path, POINTS)),
    "rms": lambda path: paths.distance(path, OTHER, measure="rms"),
    "length": lambda path: paths.length(path) * paths.at_length(path, np.array([0.4, 2.9, 99])),
    "max_curvature": paths.max_curvature,
}


@pytest.mark.parametrize("name", MEASURES)
def test_first_and_second_derivatives(x64, name):
    path = flower(3) + 0.1 * noise(flower(3), 2)
    direction = noise(path)

    def value_and_slope(path):
        return jax.numpy.stack(jax.jvp(MEASURES[name], (path,), (direction,)))

    assert_slope(value_and_slope, path, direction, 1e-5)


def test_gradients_are_finite_on_points_cusps_and_equal_paths():
    def everything(path):
        total = sum(map(jax.numpy.sum, paths.nearest(path, path[..., 0, :])))
        total += paths.distance(path, path, measure="rms").sum() + paths.max_curvature(path).sum()
        return total + paths.at_length(path, paths.length(path)[..., None] / 2).sum()

    path = np.stack([awkward()[0], awkward()[1], np.ones((3, 4, 2))]).astype("float32")
    assert np.isfinite(jitted(jax.grad(everything))(path)).all()


def test_a_path_that_is_not_finite_gives_nan_and_spoils_no_other():
    path = chains(2, 1).astype("float32")
    path[0, 0, 1] = np.nan
    for found in paths.length(path), paths.max_curvature(path):
        assert np.isnan(found).tolist() == [True, False]


@pytest.mark.parametrize("knots", [[0, 0, 0, 0, 1, 1, 2.5, 4, 4, 4, 4], np.arange(11) ** 1.5])
def test_from_bspline(x64, knots):
    controls = noise(np.empty((2, 7, 3)))
    path = np.asarray(paths.from_bspline(knots, controls, 3))
    breaks = np.unique(knots[3:8])
    t = np.linspace(breaks[0], breaks[-1], 50)
    found = BPoly(path[1].swapaxes(0, 1), breaks)(t)
    np.testing.assert_allclose(found, BSpline(knots, controls[1], 3)(t), atol=1e-12)


def test_from_quadratic_spline_with_and_without_padding(x64):
    spline = noise(np.empty((5, 2)))
    np.testing.assert_allclose(paths.from_quadratic_spline(spline), quadratic_pieces(spline))
    longer = paths.from_quadratic_spline(spline[[0, 1, 2, 3, 4, 4, 4]])
    np.testing.assert_allclose(longer, padded(quadratic_pieces(spline), 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paths.length(CUSP), r"curve\[..., None, :, :\]"),
        (lambda: paths.nearest([CUSP], [0, 1]), r"shape \(..., count, 2\)"),
        (lambda: paths.distance([CUSP], np.ones((1, 2, 3))), "one dimension"),
        (lambda: paths.distance([CUSP], [CUSP], measure="mean"), "'max' or 'rms'"),
        (lambda: paths.at_length([[CUSP]] * 3, np.ones((2, 1))), "batch shapes"),
        (lambda: paths.from_bspline([0, 0, 1, 1], CUSP, 3), "has 4 knots"),
        (lambda: paths.from_bspline([0, 0, 2, 1, 3, 3], CUSP, 1), "decrease, from 2 to 1"),
        (lambda: paths.from_quadratic_spline(CUSP[:2]), "one piece or more"),
    ],
)
def test_wrong_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
