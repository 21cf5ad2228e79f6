import jax
import numpy as np

from jaxbez import distance, elevate, split
from tests.geometry import hausdorff, sample
from tests.reduction.support import assert_slope, jitted, noise, walks


def test_distance_matches_dense_polylines(x64):
    a = noise(np.empty((24, 6, 2)), 0)
    b = a + noise(a, 1) * np.repeat([1, 0.1, 0.005], 8)[:, None, None]
    a[::4, 1], b[::4, 1] = a[::4, 0], b[::4, 0]
    wanted = [hausdorff(sample(x, 4000), sample(y, 4000)) for x, y in zip(a, b, strict=True)]
    np.testing.assert_allclose(distance(a, b), wanted, rtol=2e-3)


def test_distance_is_two_sided_and_ignores_parameters(x64):
    line = np.array([[0, 0], [1, 0], [2, 0], [3, 0.0]])
    curve = walks(1, 3)[0]
    pairs = [
        (line, [[0, 0], [0, 0], [2.9, 0], [3, 0]], 0),
        (curve, curve[::-1], 0),
        (line, line + np.array([0, 2]), 2),
        (split(line, 0.5)[0], line, 1.5),
        (line, elevate([[0, 0], [1, 2], [3, 0]], 3), 1),
        (line * 0, line, 3),
    ]
    a, b, wanted = (np.array(column, float) for column in zip(*pairs, strict=True))
    np.testing.assert_allclose(jitted(distance)(a, b), wanted, atol=1e-7)


def test_distance_has_right_first_and_second_derivatives_at_peaks_and_corners(x64):
    # The foot of the first pair's farthest point leaps from one arm of the U to the other.
    a, b = noise(np.empty((12, 4, 2)), 3), noise(np.empty((12, 4, 2)), 4)
    a[0], b[0] = [[0, 0], [0.5, 0.1], [1.4, 0.1], [2, 0]], [[0, 0], [0.1, -1.1], [2, -1], [2, 0]]
    b[0, [0, -1], 1] = 0.5
    direction = noise(a)

    def value_and_slope(a):
        return jax.numpy.stack(jax.jvp(lambda a: distance(a, b), (a,), (direction,)))

    assert_slope(value_and_slope, a, direction, 1e-5)


def test_float32_finds_the_slope_at_corners_too(x64):
    a, b, direction = (noise(np.empty((300, 6, 2)), seed) for seed in (5, 6, 7))
    single = [each.astype("float32") for each in (a, b, direction)]
    slope = jax.jvp(lambda a: distance(a, single[1]), single[:1], single[2:])[1]
    wanted = (distance(a + 1e-5 * direction, b) - distance(a - 1e-5 * direction, b)) / 2e-5
    np.testing.assert_allclose(slope, wanted, atol=0.02)
