import numpy as np

from jaxbez.paths.host_nearest import steps_to_nearest
from tests.geometry import polyline, sample
from tests.reduction.support import noise, walks


def test_steps_end_at_the_nearest_of_dense_samples():
    pieces = walks(3, 4)
    points = polyline(pieces, 20) + 0.02 * noise(np.empty((60, 2)))
    wanted = np.linalg.norm(polyline(pieces, 20000) - points[:, None], axis=2).min(axis=1)
    found = np.linalg.norm(steps_to_nearest(pieces, points), axis=1)
    assert (found <= wanted * 1.001).all() and (found >= wanted - 2e-4).all()


def test_a_short_piece_does_not_hide_its_long_neighbour():
    pieces = np.array([[[-1000, 0], [-500, 0], [0, 0]], [[0, 0], [1, 0], [1, 1.0]]])
    points = sample([[-9, 0.25], [-0.5, 0.25]], 30)
    np.testing.assert_allclose(steps_to_nearest(pieces, points), [[0, -0.25]] * 30, atol=1e-9)
