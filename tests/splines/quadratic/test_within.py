import jax
import numpy as np
import pytest

from jaxbez import fit_quadratic_within, paths, to_quadratic
from tests.geometry import hausdorff, polyline, sample
from tests.reduction.support import assert_slope, jitted, noise
from tests.splines.quadratic.cubics import type_like


@pytest.mark.parametrize("grid", [None, 1])
def test_it_finds_what_the_host_finds_and_keeps_its_bound(grid):
    cubics = type_like(600).astype("float32")
    cubics[0], cubics[1, 2] = cubics[0, 0], np.nan
    tolerance = np.where(np.arange(600) < 20, 0.01, 1).astype("float32")
    found = jax.tree.map(np.asarray, fit_quadratic_within(cubics, tolerance, grid=grid))
    assert found.points.shape == (600, 6, 2) and np.isnan(found.points[1]).all()
    assert not found.within_tolerance[1:20].all() and found.within_tolerance[20:].mean() > 0.98
    np.testing.assert_array_equal(found.within_tolerance, found.errors <= tolerance)
    assert (found.counts[20:] == to_quadratic(cubics[20:], 1, grid=grid).counts).mean() > 0.97
    pieces = np.asarray(paths.from_quadratic_spline(found.points))
    for i in [0, *range(2, 80)]:
        assert (found.points[i, found.counts[i] + 1 :] == found.points[i, -1]).all()
        assert (
            hausdorff(sample(cubics[i], 900), polyline(pieces[i, : found.counts[i]]))
            <= found.errors[i] + 1e-3
        )
    if grid:
        assert not (found.points[2:] % 1).any()
    else:
        np.testing.assert_array_equal(found.points[2:, [0, -1]], cubics[2:, ::3])


def test_derivatives_at_the_counts_found_under_vmap(x64):
    cubics = type_like(24) + noise(np.empty((24, 4, 2)), 1)
    each = jax.vmap(lambda cubic, tolerance: fit_quadratic_within(cubic, tolerance, 3).points)
    assert_slope(lambda c: each(c, np.ones(24)), cubics, noise(cubics), 1e-4)


def test_gradients_are_finite_on_degenerate_cubics():
    cubic = type_like(1)[0]
    shapes = [[0, 0, 0, 0], [0, 0, 3, 3], [0, 0, 2, 3], [0, 1, 2, 0], [0, 1, 2, 3]]

    def loss(cubics):
        found = fit_quadratic_within(cubics, 1.0, 3)
        return found.points.sum() + found.errors.sum()

    assert np.isfinite(jitted(jax.grad(loss))(cubic[shapes].astype("float32"))).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cubics": np.ones((5, 2))}, r"shape \(..., 4, d\)"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": [1, 1, 1]}, "batch shapes"),
        ({"max_pieces": 0}, "at least 1"),
        ({"grid": -1}, "grid must be"),
    ],
)
def test_wrong_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        fit_quadratic_within(**{"cubics": np.ones((2, 4, 2)), "tolerance": 1} | change)
