import jax
import numpy as np
import pytest

from jaxbez import Status, elevate, reduce_shape
from jaxbez.paths.shape import _flaws
from tests.geometry import hausdorff, sample
from tests.paths.samples import CUSP, LOOP, QUARTER, QUARTER_WEIGHTS, crosses_itself, smooth
from tests.reduction import oracle
from tests.reduction.support import assert_slope, jitted, noise, reducer, walks

# As a G1 cubic, this one's closest curves cross themselves.
HOOK = [[-1, -24], [19, -25], [27, -30], [31, -40], [39, -39], [36, -34], [18, -32], [14, -17]]
# And no cubic is near this one, so the minimum is shallow.
SPIRAL = [
    [30.694, -0.163], [19.215, 27.339], [-7.846, 26.997], [-21.653, 1.671],
    [-5.463, -24.285], [28.12, -27.463], [49.282, -4.767], [40.772, 22.662],
]  # fmt: skip


@jitted
def cubics_and_slopes(points):
    def loss(points):
        result = reduce_shape(points, 3)
        return jax.numpy.nansum(result.points) + jax.numpy.nansum(result.distance), result

    return jax.grad(loss, has_aux=True)(points)[::-1]


def distances(a, b):
    return np.array(
        [hausdorff(sample(x, 1200), sample(y, 1200)) for x, y in zip(a, b, strict=True)]
    )


@pytest.mark.parametrize(
    ("n", "degree", "continuity", "dtype", "share"),
    [
        (5, 3, "G1", "float32", 0.35),
        (7, 5, "G1", "float32", 0.12),
        (9, 5, "G2", "float32", 0.25),
        (13, 8, "G2", "float64", 0.1),
    ],
)
def test_closer_than_reduce_with_the_same_ends(n, degree, continuity, dtype, share):
    points = np.concatenate([smooth(24, n), walks(24, n)]).astype(dtype)
    with jax.enable_x64(dtype == "float64"):
        if degree == 3:  # Under `jit`, with the kernel of the degenerate curves.
            result = cubics_and_slopes(points)[0]
        else:
            result = jax.tree.map(np.asarray, reduce_shape(points, degree, continuity))
        paper = reducer(degree, continuity, min_speed=0.1)(points)
    ours, theirs = distances(points, result.points), distances(points, paper.points)
    assert np.median((ours / theirs)[:24]) <= share
    assert (ours <= theirs * 1.001).all()
    np.testing.assert_allclose(result.distance, ours, rtol=0.01, atol=2e-5)
    assert (result.status == Status.CONVERGED).mean() > 0.9
    for way in (1, -1):
        found, wanted = (oracle.geometry_at_start(p[:, ::way]) for p in (result.points, points))
        np.testing.assert_array_equal(found[0], wanted[0])
        for order in range(1, int(continuity[1]) + 1):
            np.testing.assert_allclose(found[order], wanted[order], rtol=0.02, atol=1e-3)


def test_a_quarter_circle_and_the_slope_in_its_weight(x64):
    def fitted(weights):
        return reduce_shape(QUARTER, 3, weights=weights).points

    both = jitted(lambda w: jax.jvp(fitted, (w,), (np.array([0, 1.0, 0]),)))
    cubic, slope = both(QUARTER_WEIGHTS)
    assert np.abs(np.linalg.norm(sample(cubic), axis=1) - 1).max() <= 2.2e-4
    after, before = (both(np.add(QUARTER_WEIGHTS, [0, step, 0]))[0] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(slope, (after - before) / 2e-5, atol=1e-4)


def test_derivatives_match_finite_differences(x64):
    def fields(points, bound):
        result = reduce_shape(points, 4, ("G2", "G1"), min_speed=bound)
        return jax.numpy.concatenate([result.points.ravel(), result.distance])

    points = smooth(8, 7)
    assert_slope(lambda given: fields(*given), (points, 0.9), (noise(points), 1.0), 1e-3)


def test_degenerate_curves_have_finite_gradients_and_a_status():
    good = smooth(1, 5)[0]
    curves = [good, good[[0, 0, 2, 3, 5, 5]], good * 0, good * [1, 0], good * np.nan]
    points = np.array([*curves, elevate(CUSP, 5), elevate(LOOP, 5)], "float32")
    result, slopes = cubics_and_slopes(np.resize(points, (48, 6, 2)))
    assert np.isfinite(slopes).all()
    assert result.status[:7].tolist() == [0, 2, 2, 0, 3, 0, 0]
    assert (result.distance[[2, 3, 5, 6]] < 1e-4).all() and np.isnan(result.distance[4])


def test_a_new_loop_or_cusp_is_a_flaw():
    arch = np.array([[0, 0], [0, 1], [2, 1], [2, 0.0]])
    sources = np.stack([arch, arch, arch, LOOP * 1.1])
    both = np.stack([[arch * 1.1, LOOP, CUSP, LOOP], sources], axis=1)
    tilted = np.array([[0.6, 0, 0.8], [0, 1, 0]])
    for plane in (np.eye(2), tilted):
        flawed, loops = jitted(jax.vmap(_flaws))(sources[:, None] @ plane, None, both @ plane)
        assert flawed.tolist() == [False, True, True, False]
        assert loops.tolist() == [[False, False], [True, False], [False, False], [False, False]]


def test_rough_curves_that_converge_have_no_new_loop_and_the_true_gradient(x64):
    rough = np.random.default_rng(1).normal(size=(300, 8, 2)).cumsum(axis=1)
    points = np.concatenate([[HOOK, SPIRAL], 10 * rough])
    direction = noise(points)
    both = jitted(lambda p: jax.jvp(lambda p: reduce_shape(p, 3), (p,), (direction,)))
    result, slopes = both(points)
    looped = np.array(
        [
            crosses_itself([a]) > crosses_itself([b])
            for a, b in zip(result.points, points, strict=True)
        ]
    )
    assert looped[0] and (result.status[looped] == Status.NEW_LOOP).all()
    assert np.sum(result.status[~looped] == Status.NEW_LOOP) <= 1

    converged = result.status == Status.CONVERGED
    assert converged[1] and converged.mean() > 0.9
    after, before = (both(points + step * direction)[0].points for step in (1e-6, -1e-6))
    difference = (after - before) / 2e-6
    np.testing.assert_allclose(
        slopes.points[converged], difference[converged], rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"continuity": "free"}, "use 'C0'"),
        ({"continuity": "G2"}, "use degree 5"),
        ({"weights": [1, 1]}, r"shape \(..., 6\)"),
        ({"weights": [1, 1, 0, 1, 1, 1]}, "above 0, not 0"),
    ],
)
def test_wrong_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        reduce_shape(smooth(1, 5), 3, **change)
