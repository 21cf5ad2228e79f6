import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbez import fit_quadratic
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.reduction.support import jitted
from tests.splines.quadratic.cubics import KINDS, awkward, type_like

DEGENERATE = [
    np.zeros((4, 2)),
    np.full((4, 2), 5.0),
    [[0, 0], [1, 0], [2, 0], [3, 0]],
    [[0, 0], [0, 0], [3, 4], [3, 4]],
    [[0, 0], [2, 4], [5, 4], [9, 0]],
    [[0, 0], [3, 2], [0, 2], [3, 0]],
    [[0, 0], [0, 2], [3, 2], [3, 0]],
]


def gap(curve, spline):
    return hausdorff(sample(curve), polyline(quadratic_pieces(spline), 150))


def least_squares(cubic, pieces):
    """The spline with the same end tangents that is nearest at equal parameters."""

    def spline(x):
        ends = cubic[[0, 3]] + x[:2, None] * (cubic[[1, 2]] - cubic[[0, 3]])
        return np.vstack([cubic[0], ends[0], x[2:].reshape(-1, 2), ends[1], cubic[3]])

    def points(x):
        return np.concatenate([sample(p, 41)[:-1] for p in quadratic_pieces(spline(x))]).ravel()

    size = 2 * pieces - 2
    base = points(np.zeros(size))
    matrix = np.stack([points(unit) - base for unit in np.eye(size)], axis=1)
    return spline(np.linalg.lstsq(matrix, sample(cubic, 40 * pieces + 1)[:-1].ravel() - base)[0])


@pytest.mark.parametrize("pieces", [2, 4])
def test_closer_than_least_squares_at_equal_parameters(pieces):
    cubics = type_like(25)
    ours = sum(map(gap, cubics, np.asarray(fit_quadratic(cubics, pieces))))
    assert ours < 0.9 * sum(gap(cubic, least_squares(cubic, pieces)) for cubic in cubics)


@pytest.mark.parametrize("pieces", [1, 2, 4])
def test_ends_and_level_tangents_are_kept_exactly(pieces):
    cubic = np.float32([[0.1, 0.7], [0.1, 16.3], [13.9, 30.3], [31.7, 30.3]])
    spline = np.asarray(fit_quadratic(cubic, pieces))
    assert spline.shape == (pieces + 2, 2)
    assert spline.dtype == np.float32
    np.testing.assert_array_equal(spline[[0, -1]], cubic[[0, -1]])
    assert (spline[1, 0], spline[-2, 1]) == (cubic[0, 0], cubic[3, 1])


def test_moving_turning_scaling_and_reversing_do_the_same_to_the_spline(x64):
    cubics, turn = type_like(20), np.array([[0.6, 0.8], [-0.8, 0.6]])
    splines = np.asarray(fit_quadratic(cubics, 3))
    for scale in (1e-6, 1e6):
        changed = fit_quadratic(scale * (cubics[:, ::-1] @ turn + 70), 3) / scale
        np.testing.assert_allclose(changed, splines[:, ::-1] @ turn + 70, atol=1e-6)


def test_other_degrees_dimensions_and_batches():
    quintic = np.array([[0, 0, 0], [2, 1, 0], [4, 3, 1], [6, 3, 3], [8, 1, 4], [9, 0, 6]])
    splines = fit_quadratic(np.broadcast_to(quintic, (2, 1, 6, 3)), 6)
    assert splines.shape == (2, 1, 8, 3)
    assert gap(quintic, splines[1, 0]) < gap(quintic, quintic[[0, -1]].repeat([2, 1], 0)) / 100
    quadratic = [[0, 0], [3, 6], [9, 0]]
    np.testing.assert_allclose(fit_quadratic(quadratic, 1), quadratic, atol=1e-5)
    assert fit_quadratic(np.zeros((0, 4, 2)), 1).shape == (0, 3, 2)


def test_float32_gradients_are_finite_and_a_nan_stays_in_its_row():
    cubics = np.concatenate([DEGENERATE, *(awkward(kind, 8) for kind in KINDS)], dtype=np.float32)
    cubics[-1, 2, 0] = np.nan
    gradient = jitted(jax.vmap(jax.grad(lambda c: jnp.sin(fit_quadratic(c, 2)).sum())))(cubics)
    assert np.isfinite(gradient[:-1]).all()
    assert np.isnan(gradient[-1]).any()


@pytest.mark.parametrize("pieces", [1, 3])
def test_forward_reverse_and_second_derivatives_match_finite_differences(x64, pieces):
    def loss(cubics):
        def advance(points, _):
            return points + 0.1 * fit_quadratic(points, pieces)[:, [0, 1, -2, -1]], None

        return jnp.sum(jax.lax.scan(advance, cubics, length=2)[0] ** 3, axis=(1, 2))

    def with_gradient(cubics):
        values, pull_back = jax.vjp(loss, cubics)
        return values, pull_back(jnp.ones_like(values))[0]

    cubics = np.concatenate([type_like(4) / 100, DEGENERATE])
    direction = np.random.default_rng(0).normal(size=cubics.shape)
    slopes = jitted(lambda points: jax.jvp(with_gradient, (points,), (direction,)))
    (_, gradient), exact = slopes(cubics)
    above, below = (slopes(cubics + step * direction)[0] for step in (1e-6, -1e-6))
    for derivative, high, low in zip(exact, above, below, strict=True):
        assert np.isfinite(derivative).all()
        np.testing.assert_allclose(derivative[:4], (high - low)[:4] / 2e-6, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(np.sum(gradient * direction, axis=(1, 2))[:4], exact[0][:4])


@pytest.mark.parametrize(("pieces", "message"), [(0, "at least 1"), (1.5, "whole number")])
def test_bad_piece_counts(pieces, message):
    with pytest.raises(ValueError, match=message):
        fit_quadratic(np.zeros((4, 2)), pieces)
