"""The tangent and the curvature of a path."""

import jax
import numpy as np
import pytest

from jaxbez import paths
from tests.geometry import sample
from tests.paths.samples import CUSP, chains


def test_they_are_those_of_a_dense_polyline():
    path = chains(3, 2, seed=1)
    lines = np.array([[sample(piece, 10_001) @ [1, 1j] for piece in each] for each in path])
    velocity = np.gradient(lines, axis=-1)
    bend = (velocity.conj() * np.gradient(velocity, axis=-1)).imag / abs(velocity) ** 3
    t, at = np.array([0.1, 0.6, 1.25, 1.9]), np.s_[:, [0, 0, 1, 1], [1000, 6000, 2500, 9000]]
    found = np.asarray(paths.tangent(path, t)) @ [1, 1j]
    np.testing.assert_allclose(found, velocity[at] / abs(velocity[at]), atol=1e-5)
    np.testing.assert_allclose(paths.curvature(path, t, signed=True), bend[at], rtol=1e-3)
    np.testing.assert_allclose(paths.curvature(path, 0.6), abs(bend[at][:, 1]), rtol=1e-3)


def test_the_tangent_at_empty_handles_cusps_joins_and_padding():
    a, b, c, far = [0, 0], [3, 4], [3, 9], [50, 50]
    path = np.float32([[far] * 4, [a, a, a, b], [b, [9, 4], c, c], [far] * 4, CUSP])
    wanted = {
        0: [0.6, 0.8],
        1: [0.6, 0.8],
        1.00001: [0.6, 0.8],
        2: [1, 0],
        2.99999: np.array([-6, 5]) / 61**0.5,
        3: np.array([-6, 5]) / 61**0.5,
        3.5: np.array([-6, 5]) / 61**0.5,
        4.5: [0, -1],
        5: np.array([1, -1]) / 2**0.5,
        np.nan: [np.nan] * 2,
    }
    t = np.float32(list(wanted))
    np.testing.assert_allclose(paths.tangent(path, t), list(wanted.values()), atol=1e-4)
    assert not paths.tangent(path[:1].repeat(2, 0), 0.5).any()

    def total(path):
        return paths.tangent(path, t[:-1]).sum() + paths.curvature(path, t[:-1]).sum()

    slope = jax.jit(jax.grad(total))(path)
    assert np.isfinite(slope).all() and slope.any() and not slope[::3].any()


def test_only_a_plane_path_has_a_signed_curvature():
    with pytest.raises(ValueError, match="dimension 2"):
        paths.curvature(np.zeros((1, 4, 3)), 0.5, signed=True)
