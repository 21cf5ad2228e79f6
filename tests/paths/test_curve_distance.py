import jax
import numpy as np

from jaxbez import distance, elevate, split
from jaxbez.paths.distances import nearest_of
from tests.geometry import hausdorff, sample
from tests.reduction.support import assert_slope, noise, walks


def quintics(curves):
    """At the degree of the other tests, so that they share a kernel."""
    return np.asarray(elevate(curves, 5))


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
    np.testing.assert_allclose(distance(*map(quintics, (a, b))), wanted, atol=1e-7)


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


def test_the_nearer_of_two_wins_unless_it_is_not_finite():
    # A search stops once its candidate has lost, so the farthest point is on either path, and last.
    random, line = np.random.default_rng(0), np.array([[[0, 0], [4, 0]]], np.float32)
    moves = np.float32([[[0, 1], [0, 1]], [[0, 0], [0.5**0.5, 0.5**0.5]], [[0, 0], [-1, 0]]])
    moves = moves[random.integers(3, size=(300, 2, 1))]
    heights = random.integers(1, 5, (300, 2)).astype(np.float32) / 2
    heights[100:] += random.random((200, 2), np.float32) / 100
    moves[:100], barred = moves[:100, :1], random.random(300) < 0.2
    moves[barred, 0] = np.nan

    def total(heights):
        two = line[None, None] + heights[..., None, None, None] * np.nan_to_num(moves) + 0 * moves
        index, distance = nearest_of(np.broadcast_to(line, (300, 1, 2, 2)), two)
        return distance.sum(), (index, distance)

    slopes, (index, found) = jax.jit(jax.grad(total, has_aux=True))(heights)
    wanted = ~barred & (heights[:, 0] < heights[:, 1])
    np.testing.assert_array_equal(index == 0, wanted)
    np.testing.assert_allclose(found, np.where(wanted, *heights.T), rtol=1e-6)
    np.testing.assert_allclose(slopes, np.stack([wanted, ~wanted], axis=1), atol=1e-6)
