"""`paths.from_points` and `paths.fit`. Each count of pieces, joins and dimension compiles anew."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbez import Status, paths
from tests.geometry import gaps, polyline, sample
from tests.splines.simplify.outlines import airfoil, crossings, distance, polygon, stroke, turns

COUNT = 400


def fitted(points, *arguments, **options):
    return jax.tree.map(np.asarray, paths.fit(points, *arguments, **options))


def test_from_points_joins_neighbours():
    points = np.arange(24.0).reshape(2, 4, 3)
    for closed in (False, True):
        wanted = [polygon(each, closed) for each in points]
        np.testing.assert_array_equal(paths.from_points(points, closed=closed), wanted)
    np.testing.assert_array_equal(paths.from_points([[1, 2]]), [[[1, 2], [1, 2]]])
    slopes = jax.grad(lambda p: jnp.sum(paths.from_points(p)))(points)
    np.testing.assert_array_equal(slopes[0, :, 0], [1, 2, 2, 1])


def test_from_points_keeps_the_digits_of_numpy_points():
    points = np.array([[0.1, 0.2], [3.3, 0.4], [3.5, 7.6]]) + 5e6
    with jax.enable_x64(False):
        np.testing.assert_array_equal(paths.from_points(points), polygon(points))
        np.testing.assert_array_equal(paths.from_points(points.tolist()), polygon(points))
        assert isinstance(paths.from_points(jax.device_put(points)), jax.Array)


def test_four_cubics_find_the_curve_under_noise():
    rng = np.random.default_rng(0)
    clean = np.stack([stroke(rng, COUNT) for _ in range(12)])
    noisy = (clean + rng.uniform(-0.6, 0.6, clean.shape)).astype(np.float32)
    result = fitted(noisy, 3, 4)
    assert result.points.dtype == result.t.dtype == np.float32
    assert (result.status == Status.CONVERGED).all()
    for path, t, distances, wanted, given in zip(*result[:3], clean, noisy, strict=True):
        line = polyline(path)
        assert np.sqrt(np.mean(gaps(wanted, line) ** 2)) < 0.15
        np.testing.assert_allclose(distances[3:-3], gaps(given, line)[3:-3], atol=5e-3)
        knots = np.add.outer(np.arange(4), np.linspace(0, 1, 400)).ravel()
        feet = np.column_stack([np.interp(t, knots, x) for x in line.T])
        np.testing.assert_allclose(np.linalg.norm(feet - given, axis=1), distances, atol=5e-3)
        assert (path[1:, 0] == path[:-1, -1]).all()
        assert turns(path)[1:].max() < 0.05
        assert crossings(path.astype(float)) == 0


def test_a_masked_batch_with_few_repeated_and_bad_points():
    rng = np.random.default_rng(1)
    points = np.tile(stroke(rng, COUNT).astype(np.float32), (8, 1, 1))
    mask = np.arange(COUNT) % np.array([1, 1, 1, 1, 999, 250, 90, 1])[:, None] == 0
    mask[0], mask[3] = rng.random(COUNT) < 0.8, False
    points[0, ~mask[0]], points[1, 7, 0], points[2] = np.nan, np.inf, 5
    points[7] = points[7, ::2].repeat(2, axis=0)
    result = fitted(points, 3, 4, mask=mask)
    assert result.status.tolist() == [0, Status.NON_FINITE, 0, 0, 0, 0, 0, 0]
    assert np.isnan(result.points[1]).all()

    alone = fitted(points[0, mask[0]], 3, 4)
    assert distance(result.points[0].astype(float), alone.points.astype(float), 1e-3) < 0.02
    assert not result.t[0, ~mask[0]].any() and not result.distances[0, ~mask[0]].any()
    for index, point in [(2, 5), (3, 0), (4, points[4, 0])]:
        np.testing.assert_array_equal(result.points[index], np.broadcast_to(point, (4, 4, 2)))
    assert distance(result.points[5].astype(float), polygon(points[5, mask[5]]), 1e-3) < 0.05
    assert result.distances[6].max() < 0.05 and result.distances[7].max() < 0.3


def test_an_airfoil_open_and_closed():
    table = airfoil()
    left_out = np.arange(COUNT) < len(table)  # For the shape that is compiled already.
    opened = fitted(np.resize(table, (COUNT, 2)), 3, 4, mask=left_out).points.astype(float)
    closed = fitted(table[:-1], 3, 5, "C0", closed=True).points.astype(float)
    assert (closed[0, 0] == closed[-1, -1]).all()
    for path in (opened, closed):
        assert distance(path, polygon(airfoil(2000)), 1e-6) < 4e-4


@pytest.mark.usefixtures("x64")
def test_a_closed_curve_in_space_has_its_joins_and_its_derivatives():
    rng = np.random.default_rng(2)
    angle = np.arange(60) * 2 * np.pi / 60
    points = np.column_stack([3 * np.cos(angle), 2 * np.sin(angle), np.sin(2 * angle)])
    points += rng.normal(0, 0.02, points.shape)
    step = rng.normal(size=points.shape)

    @jax.jit
    def moved(points):
        return jax.jvp(lambda p: paths.fit(p, 3, 6, "G2", closed=True)[:3], (points,), (step,))

    (path, _, distances), tangents = jax.tree.map(np.asarray, moved(points))
    assert np.sqrt(np.mean(distances**2)) < 0.05

    def curvature(piece):
        first, second = 3 * (piece[1] - piece[0]), 6 * np.diff(piece[:3], 2, axis=0)[0]
        return (second - first * (first @ second) / (first @ first)) / (first @ first)

    assert turns(path).max() < 1e-9
    for before, after in zip(np.roll(path, 1, axis=0), path, strict=True):
        np.testing.assert_allclose(curvature(before[::-1]), curvature(after), atol=1e-9)
    ahead, behind = (moved(points + h * step)[0] for h in (1e-6, -1e-6))
    for tangent, a, b in zip(tangents, ahead, behind, strict=True):
        np.testing.assert_allclose(tangent, (a - b) / 2e-6, atol=1e-5 * np.abs(tangent).max())


@pytest.mark.usefixtures("x64")
def test_one_cubic_is_recovered_and_its_gradient_matches_differences():
    rng = np.random.default_rng(3)
    cubic = np.array([[0.0, 0], [1, 3], [5, 2], [6, -1]])
    exact = sample(cubic, 900)[np.arange(30) ** 2 * 899 // 29**2]  # Far from even in t.
    noisy, step = exact + rng.normal(0, 0.02, exact.shape), rng.normal(size=exact.shape)

    def loss(points):
        result = paths.fit(points)
        return jnp.sum(jnp.sin(result.points)) + result.t.sum() + result.distances.sum(), result

    batch = np.stack([exact, noisy, noisy + 1e-6 * step, noisy - 1e-6 * step])
    (values, results), slopes = jax.jit(jax.vmap(jax.value_and_grad(loss, has_aux=True)))(batch)
    np.testing.assert_allclose(results.points[0, 0], cubic, atol=1e-8)
    assert np.isfinite(slopes).all()
    np.testing.assert_allclose(np.sum(slopes[1] * step), (values[2] - values[3]) / 2e-6, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [1, 2, 3]}, "shape"),
        ({"points": np.zeros((0, 2))}, "shape"),
        ({"pieces": 0}, "pieces must be at least 1"),
        ({"degree": 2, "continuity": "G2"}, "use degree 3"),
        ({"closed": True}, "needs 2 pieces or more"),
        ({"mask": np.ones(4, bool)}, "mask must be booleans"),
        ({"mask": np.ones(5)}, "mask must be booleans"),
        ({"points": np.zeros((2, 5, 2)), "mask": np.ones((3, 5), bool)}, "broadcast"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        paths.fit(**{"points": np.zeros((5, 2)), **arguments})
