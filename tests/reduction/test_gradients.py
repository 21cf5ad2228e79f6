import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbez
from jaxbez import elevate, reduce
from tests.reduction.support import (
    BACKWARDS,
    STEP,
    assert_differences,
    assert_slope,
    jitted,
    noise,
    reducer,
    walks,
)

# Every kind of end meets both sides, and every class of problem occurs.
CONTINUITIES = [
    ("free", "C0"),
    ("C3", "C1"),
    ("G1", "G1"),
    ("C1G2", "G1"),
    ("C1G3", "C1G3"),
    ("C0", "G2"),
    ("G2", "C1G2"),
    ("G3", "G3"),
]


def flat(result):
    """All of a result's floats, a curve a row."""
    return jnp.concatenate([field.reshape(len(field), -1) for field in result[:4]], axis=1)


@pytest.mark.parametrize("continuity", CONTINUITIES, ids="-".join)
def test_forward_mode_matches_finite_differences(x64, continuity):
    points = walks(6, 11)
    assert_slope(lambda p: flat(reduce(p, 8, continuity, alpha=-0.5)), points, noise(points))


@pytest.mark.parametrize("continuity", ["C1", ("G2", "G1")], ids=str)
def test_both_modes_in_the_weight_and_the_points(x64, continuity):
    def outputs(given):
        return flat(reduce(given[0], 5, continuity, alpha=given[1], beta=given[2]))

    points = walks(4, 8)
    given, direction = (points, 0.5, -0.3), (noise(points), 1.0, -2.0)

    @jitted
    def both_modes(given):
        values, forward = jax.linearize(outputs, given)
        return values, forward(direction), jax.linear_transpose(forward, given)(noise(values))[0]

    _, slope, gradient = both_modes(given)
    assert_differences(lambda at: both_modes(at)[0], given, direction, slope)
    along = sum(np.sum(g * d) for g, d in zip(gradient, direction, strict=True))
    assert along == pytest.approx((slope * noise(slope)).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("degree", "continuity", "bound"), [(3, "G1", 1e-4), (4, ("G2", "G1"), 1.5)]
)
def test_a_speed_on_its_bound_follows_the_bound(x64, degree, continuity, bound):
    def outputs(given):
        return flat(reduce(given[0], degree, continuity, min_speed=(given[1], 1e-4)))

    assert reducer(degree, continuity, min_speed=(bound, 1e-4))(BACKWARDS).lambdas[0] == bound
    slope = assert_slope(outputs, (BACKWARDS[None], bound), (noise(BACKWARDS)[None], 0.7))
    assert slope[0, 2 * (degree + 1)] == 0.7


def test_second_order_matches_differences_of_the_gradient(x64):
    def loss(points):
        result = reduce(points, 4, ("G2", "C0"))
        return jnp.sum(jnp.sin(result.points)) + result.l2_error.sum()

    points = walks(2, 6)
    assert_slope(jax.grad(loss), points, noise(points))


def test_reverse_over_reverse_through_scan_and_vmap(x64):
    points = walks(6, 5).reshape(2, 3, 6, 2)
    direction = noise(points)

    def one(curve):
        return jnp.sum(jnp.sin(reduce(curve, 3).points))

    def nested(points):
        return jax.lax.scan(
            lambda total, row: (total + jax.vmap(one)(row).sum(), None), 0.0, points
        )[0]

    twice = jitted(jax.grad(lambda p: jnp.vdot(jax.grad(nested)(p), direction)))(points)
    slope = assert_slope(jax.vmap(jax.vmap(jax.grad(one))), points, direction)
    np.testing.assert_allclose(twice, slope, atol=1e-9)


def awkward_curves():
    """Ordinary; exactly reducible; straight; with repeated points; zero padding; NaN."""
    points = walks(8, 9)
    points[1] = elevate(walks(1, 4), 9)[0]
    points[2] = np.arange(10)[:, None] * [1, 2]
    points[3, 1], points[4, :4], points[5, -3:] = points[3, 0], points[4, 0], points[5, -1]
    points[6], points[7, 4] = 0, np.nan
    return points


@pytest.mark.parametrize(("degree", "continuity"), [(4, "G1"), (7, ("G3", "G2"))])
def test_float32_gradients_are_finite_and_right_on_awkward_curves(x64, degree, continuity):
    def loss(points):
        result = reduce(points, degree, continuity)
        return jnp.sum(result.points**2) / 20 + jnp.sum(result.l2_error)

    points = awkward_curves()
    gradient = jitted(jax.grad(loss))(points.astype("float32"))
    assert gradient.dtype == np.float32 and np.isfinite(gradient).all()
    assert (gradient[6:] == 0).all()

    direction = noise(points)
    after, before = (reducer(degree, continuity)(points + s * direction) for s in (STEP, -STEP))
    rise = (after.points**2 - before.points**2)[0].sum() / 20 + (after.l2_error - before.l2_error)[
        0
    ]
    assert np.vdot(gradient[0], direction[0]) == pytest.approx(rise / (2 * STEP), rel=1e-3)


def test_a_bad_curve_adds_nothing_to_the_gradient_of_the_weight():
    def loss(alpha, points):
        between = jaxbez.reduce_between(points, 4, points[:, :1], None, alpha=alpha)
        errors = (
            reduce(points, 4, alpha=alpha).l2_error,
            jaxbez.l2_error(points, between, beta=alpha),
        )
        return jnp.nansum(jnp.stack(errors))

    spoilt = awkward_curves()
    padded = np.where(np.arange(8)[:, None, None] == 7, 0, spoilt)
    slope = jitted(jax.grad(loss))
    assert slope(0.5, spoilt) == slope(0.5, padded) < 0


def test_phase_b_is_differentiable_in_everything(x64):
    def outputs(given):
        points, lambdas, mus, alpha = given
        return jaxbez.reduce_with(points, 6, lambdas, mus, alpha=alpha, beta=2 * alpha)

    given = (walks(2, 8), np.array([0.9, 0.3]), np.array([1.1]), np.array(0.25))
    assert_slope(outputs, given, jax.tree.map(noise, given))


def test_a_vmap_over_weights_is_differentiable(x64):
    def errors(alphas):
        each_curve = jax.vmap(lambda p, alpha: reduce(p, 3, alpha=alpha).l2_error, (0, None))
        return jax.vmap(each_curve, (None, 0))(walks(3, 5), alphas)

    assert_slope(errors, np.array([0.5, -0.5]), np.ones(2))
