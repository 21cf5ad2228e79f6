import jax
import numpy as np
import pytest
from scipy.interpolate import BPoly

from jaxbez import Status, approximate, paths
from tests.geometry import hausdorff, polyline
from tests.paths.samples import QUARTER, QUARTER_WEIGHTS, crosses_itself, flower, hermite, padded
from tests.reduction.support import assert_slope, jitted, noise
from tests.splines.pieces.checks import end_derivatives, frame, wandering

SPINE = np.array(
    [
        [0, 60, 100 + 40j, 100 + 100j],
        [100 + 100j, 100 + 170j, 170 + 200j, 230 + 190j],
        [230 + 190j, 290 + 180j, 330 + 120j, 400 + 130j],
    ]
)
# Its curvature jumps at each join.
OVAL = np.array(
    [[[0, -100], [90, -100], [150, -40], [150, 0]], [[150, 0], [150, 80], [40, 100], [0, 100.0]]]
)
OVAL = np.concatenate([OVAL, -OVAL])


def offset(width):
    """The curve at a distance from SPINE, as 24 cubics."""

    def part(points):
        curve = np.polynomial.Polynomial(
            [points[0], *[3, 3, 1] * np.array([np.diff(points, i)[0] for i in (1, 2, 3)])]
        )
        velocity, acceleration = curve.deriv(), curve.deriv(2)
        return hermite(
            lambda t: curve(t) + width * 1j * velocity(t) / abs(velocity(t)),
            lambda t: (
                velocity(t) * (1 - width * (acceleration(t) / velocity(t)).imag / abs(velocity(t)))
            ),
            8,
        )

    return np.concatenate([part(points) for points in SPINE])


def lines(vertices):
    return np.stack([vertices[:-1], vertices[1:]], axis=1)


def jumps(pieces):
    """How far the unit tangent and the curvature vector jump at each join of a closed path."""
    starts, ends = map(frame, end_derivatives(np.asarray(pieces, float)))
    return np.linalg.norm(starts - np.roll(ends, 1, axis=1), axis=-1)


def test_the_breaks_or_the_count_of_a_search_keep_its_tolerance(x64):
    curves = wandering(40)
    found = approximate(curves, 3, 0.3)
    most = found.counts.max()
    breaks = np.array(
        [np.pad(found.breaks(i), (0, most - n), "edge") for i, n in enumerate(found.counts)]
    )
    result = paths.reduce(curves[:, None], 3, breaks=breaks)
    measured = [
        hausdorff(polyline([a], 2000), polyline(b))
        for a, b in zip(curves, result.points, strict=True)
    ]
    assert max(measured) <= 0.3
    np.testing.assert_allclose(result.distance, measured, rtol=0.01)

    usual = int(np.median(found.counts))
    placed = paths.reduce(curves[found.counts == usual, None], 3, usual + 1)
    assert (placed.distance <= 0.3).all()


def test_many_pieces_merge_into_a_closed_smooth_few():
    path = flower(60).astype("float32")
    result = jitted(lambda path: paths.reduce(path, 5, 6, "G2"))(path)
    assert result.status == Status.CONVERGED
    assert hausdorff(polyline(path, 50), polyline(result.points)) < 1e-3
    np.testing.assert_array_equal(result.points[:, 0], np.roll(result.points[:, -1], 1, axis=0))
    starts, ends = map(frame, end_derivatives(result.points.astype(float)))
    np.testing.assert_allclose(starts[0], np.roll(ends[0], 1, axis=0), atol=1e-4)
    np.testing.assert_allclose(starts[1], np.roll(ends[1], 1, axis=0), atol=0.02)


def test_corners_get_breaks_and_padding_is_harmless(x64):
    half = flower(16, 0)[:8]
    back = np.linspace(half[-1, -1], half[0, 0], 4)
    path = padded(np.concatenate([half, back[None]]), 2)
    result = paths.reduce(path, 3, 3)
    assert result.breaks[2] == 8 and result.distance < 5e-4
    np.testing.assert_allclose(result.points[2, :, 1], 0, atol=1e-6)


def test_padding_changes_nothing_wherever_it_stands(x64):
    path = flower(24)[:20] + noise(np.zeros(2))
    given = np.stack(
        [np.insert(path, 4 * [place], np.full((4, 2), 7.0), 0) for place in (0, 9, 20)]
    )
    alone, result = paths.reduce(path, 3, 4), paths.reduce(given, 3, 4)
    for points, breaks, distance, each in zip(*result[:3], given, strict=True):
        np.testing.assert_allclose(points, alone.points, atol=1e-9)
        np.testing.assert_allclose(distance, alone.distance, rtol=1e-6)
        np.testing.assert_allclose(paths.evaluate(each, breaks[1:-1]), points[1:, 0], atol=1e-12)
        assert breaks[0] == 0 and breaks[-1] == 24


def test_breaks_and_error_follow_a_smooth_source(x64):
    widths = np.linspace(5, 40, 36)
    sources = np.stack([offset(width) for width in widths])
    direction = np.broadcast_to(offset(1) - offset(0), sources.shape)
    both = jitted(lambda p: jax.jvp(lambda p: paths.reduce(p, 3, 4), (p,), (direction,)))
    result, slopes = both(sources)
    assert (result.status == Status.CONVERGED).all()
    after, before = (both(sources + step * direction)[0] for step in (1e-4, -1e-4))
    for value, slope, high, low in zip(result[:3], slopes[:3], after, before, strict=False):
        np.testing.assert_allclose(slope, (high - low) / 2e-4, atol=0.01 * np.abs(slope).max())
        change = np.trapezoid(slope, widths, axis=0)
        np.testing.assert_allclose(change, value[-1] - value[0], atol=0.05 * np.abs(change).max())
    assert np.abs(np.diff(result.breaks, axis=0)).max() < 0.2
    assert np.abs(np.diff(np.log(result.distance))).max() < 0.2

    # A search cannot do with as few pieces at a fifth less error.
    for source, distance in zip(sources[::7], result.distance[::7], strict=True):
        spline = BPoly(source.swapaxes(0, 1), np.arange(25))
        assert approximate(spline, 3, distance / 1.25, thin=True).c.shape[1] > 4


def test_joins_that_are_no_corner_get_the_continuity_asked_for(x64):
    result = paths.reduce(OVAL, 5, continuity="G2")
    assert jumps(result.points).max() < 1e-9 and result.distance < 2
    # Each contour has a seam of its own.
    result = paths.reduce(np.concatenate([OVAL, OVAL[::-1, ::-1] / 2]), 5, continuity="G2")
    assert max(jumps(result.points[:4]).max(), jumps(result.points[4:]).max()) < 1e-9


@pytest.mark.parametrize("continuity", ["C2", "C1G3"])
def test_parametric_and_hybrid_joins_hold_too(x64, continuity):
    points = jitted(lambda path: paths.reduce(path, 7, continuity=continuity).points)(OVAL)
    starts, ends = (np.diff(points[:, ::way], axis=1)[:, 0] for way in (1, -1))
    np.testing.assert_allclose(starts, -np.roll(ends, 1, axis=0), atol=1e-9)
    assert jumps(points).max() < 1e-9


def test_a_closed_polyline_is_smooth_at_its_seam_unless_that_is_a_corner(x64):
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ellipse = np.column_stack([100 * np.cos(angle), 55 * np.sin(angle)])
    drop = np.column_stack([100 * np.sin(angle / 2), 30 * np.sin(angle)])
    noisy = ellipse + 0.3 * noise(ellipse, seed=0)
    sides = (noisy - np.roll(noisy, 1, axis=0)) @ [1, 1j]
    sharpest = np.abs(np.angle(np.roll(sides, -1) / sides)).argmax()
    rings = [ellipse, np.roll(noisy, -sharpest, axis=0), drop]
    result = paths.reduce(np.stack([lines(np.vstack([r, r[:1]])) for r in rings]), 3, 8)
    kinks = np.stack([jumps(points)[0] for points in result.points])
    assert kinks[:2].max() < 1e-9 and kinks[2, 1:].max() < 1e-9 and kinks[2, 0] > 1
    assert result.distance[0] < 0.1 and result.distance[2] < 0.1


def test_pieces_that_newly_cross_each_other_get_a_status(x64):
    # A wave with a contour close beside it. One cubic for each cuts across the other.
    def beside(gap):
        wave = hermite(lambda t: t + 0.1j * np.sin(9 * t), lambda t: 1 + 0.9j * np.cos(9 * t), 12)
        return np.concatenate([wave, wave[2:10] + np.array([0, gap])])

    sources = np.stack([beside(0.01), beside(1), flower(20, 0.8)])
    result = paths.reduce(sources, 3, 2)
    assert crosses_itself(result.points[0, :1], result.points[0, 1:])
    assert result.status[0] == Status.NEW_LOOP and result.status[1] != Status.NEW_LOOP
    # The flower crosses itself to begin with.
    assert crosses_itself(sources[2]) and paths.reduce(sources[2], 3, 8).status == Status.CONVERGED


def test_a_rational_circle(x64):
    turns = np.array([np.linalg.matrix_power([[0, 1], [-1, 0]], i) for i in range(4)])
    circle, weights = QUARTER @ turns, np.tile(QUARTER_WEIGHTS, (4, 1))
    result = jitted(lambda w: paths.reduce(circle, 3, breaks=[0, 1.5, 2.5, 4], weights=w))(weights)
    error = np.abs(np.linalg.norm(polyline(result.points), axis=1) - 1).max()
    assert error < 3e-3 and result.distance == pytest.approx(error, rel=0.01)


def test_derivatives_in_the_path_and_the_breaks(x64):
    def points(given):
        return paths.reduce(given[0], 3, breaks=given[1]).points

    path, breaks = flower(5), np.array([0, 1.3, 2.2, 3.6, 5])
    direction = flower(5, 0.7) @ noise(np.eye(2)), np.array([0, 1, -1, 0.5, 0])
    assert_slope(points, (path, breaks), direction, 1e-4)


def test_bad_traced_breaks_get_a_status():
    breaks = np.float32([[0, 1, 3, 4], [0, 3, 1, 4], [0, 1, 2, 3], [0, np.nan, 3, 4]])
    result = jitted(lambda breaks: paths.reduce(np.float32(flower(4)), 3, breaks=breaks))(breaks)
    assert result.status.tolist() == [Status.CONVERGED] + 3 * [Status.BAD_BREAKS]
    assert np.isnan(result.points[1:]).all() and np.isfinite(result.points[0]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"breaks": [0, 3, 1, 4]}, "rising order"),
        ({"breaks": [0, 0.5, 1]}, "run from 0 to 4"),
        ({"breaks": [0, 4], "pieces": 1}, "not both"),
        ({"pieces": 0}, "at least 1"),
        ({"continuity": "free"}, "must meet"),
    ],
)
def test_wrong_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        paths.reduce(flower(4), 3, **change)
