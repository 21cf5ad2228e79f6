"""The choice between a fit and the paper's answer, and the bound that spares measuring both."""

import jax
import numpy as np
import pytest
from scipy.interpolate import BPoly

from jaxbez.paths.capsules import beyond
from jaxbez.paths.distances import nearer


@pytest.mark.parametrize(("degree", "dimension"), [(2, 2), (9, 3)])
def test_no_point_is_nearer_to_a_curve_than_its_bound(degree, dimension):
    # The bound is weakest on the curve, halfway between two vertices, and far from the origin.
    random, t = np.random.default_rng(0), np.linspace(0, 1, 17)
    curves = random.normal(size=(120, degree + 1, dimension))
    curves[::3] += 1e4
    curves = curves.astype(np.float32)
    along = BPoly(curves.swapaxes(0, 1)[:, None].astype(float), [0, 1])
    points = along((t[1:] + t[:-1]) / 2).swapaxes(0, 1)
    points[60:] += random.normal(size=(60, 1, dimension))
    points = points.astype(np.float32)
    dense = along(np.linspace(0, 1, 2049)).swapaxes(0, 1)
    true = np.linalg.norm(points[:, :, None] - dense[:, None], axis=-1).min(axis=2).max(axis=1)
    bound = np.asarray(jax.jit(jax.vmap(lambda a, b: beyond(a, t, b)))(curves, points))
    assert (bound <= true).all()
    assert np.median(bound[60:] / true[60:]) > 0.5


def test_the_nearer_wins_unless_it_is_barred():
    random, line = np.random.default_rng(0), np.array([[[0, 0], [4, 0]]], np.float32)
    heights = random.integers(1, 5, (100, 2)).astype(np.float32)
    barred, least = random.random(100) < 0.2, heights[:, 1] * random.random(100, np.float32)

    def total(heights):
        two = line[None, None] + heights[..., None, None, None] * np.float32([[[[[0, 1]]]]])
        first, distance = nearer(np.broadcast_to(line, (100, 1, 2, 2)), two, barred, least)
        return distance.sum(), (first, distance)

    slopes, (first, distance) = jax.jit(jax.grad(total, has_aux=True))(heights)
    wanted = ~barred & (heights[:, 0] < heights[:, 1])
    np.testing.assert_array_equal(first, wanted)
    np.testing.assert_allclose(distance, np.where(wanted, *heights.T), rtol=1e-6)
    np.testing.assert_allclose(slopes, np.stack([wanted, ~wanted], axis=1), atol=1e-6)
