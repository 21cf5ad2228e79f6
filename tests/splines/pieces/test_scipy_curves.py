import numpy as np
import pytest
from scipy.interpolate import BPoly, BSpline, CubicSpline, make_interp_spline, make_splprep

from jaxbez import approximate
from tests.splines.pieces.checks import awkward, distance, frame, raised, wandering


def helix(t):
    return np.stack([50 * np.cos(t), 40 * np.sin(t), 8 * t], axis=-1)


def dense_helix(count=300, degree=5):
    t = np.linspace(2, 8, count)
    return make_interp_spline(t, helix(t), k=degree)


def spans(spline):
    return len(np.unique(spline.t)) - 1


def inner_repeats(spline):
    return np.unique(spline.t, return_counts=True)[1][1:-1].tolist()


@pytest.mark.parametrize(
    ("degree", "continuity", "repeats"),
    [(3, "G1", {3}), (3, "C1", {2}), (3, "C2", {1}), (2, "C1", {1}), (2, "G1", {1, 2})],
)
def test_a_dense_bspline_is_merged_into_few_pieces(degree, continuity, repeats):
    source = dense_helix()
    result = approximate(source, degree, 0.02, continuity)
    assert type(result) is BSpline and result.k == degree and spans(result) < 40
    assert set(inner_repeats(result)) == repeats
    assert (result.t[0], result.t[-1]) == (2, 8)
    assert distance(source, result, 2, 8) <= 0.02
    for order in range(int(continuity[1]) + 1 if continuity[0] == "C" else 1):
        np.testing.assert_allclose(result([2, 8], order), source([2, 8], order), atol=1e-7)


def test_merging_costs_no_more_pieces_than_a_coarse_source():
    coarse, dense = (approximate(dense_helix(count), 3, 0.02) for count in (30, 3000))
    assert spans(dense) <= spans(coarse) + 1


def test_g2_holds_across_the_knots_of_the_result():
    result = approximate(dense_helix(), 3, 0.02, "G2")
    knots = np.unique(result.t)[1:-1]
    left, right = (frame([result(t, 1), result(t, 2)]) for t in (knots - 1e-10, knots))
    np.testing.assert_allclose(left, right, atol=1e-8)


def test_a_narrow_bump_between_samples_is_not_missed():
    source = dense_helix(1000)
    source.c[617] += [0.5, 0.5, 0.5]
    assert distance(source, approximate(source, 3, 0.02), 2, 8, count=20001) <= 0.02


def test_corners_and_gaps_are_kept():
    knots = np.repeat([0, 1, 2, 3, 4, 5], [6, 1, 5, 4, 6, 6]).astype(float)
    source = BSpline(knots, wandering(1, len(knots) - 7)[0], 5)
    result = approximate(source, 3, 0.05, "C1")
    repeats = dict(zip(*np.unique(result.t, return_counts=True), strict=True))
    assert (repeats[2], repeats[4]) == (3, 4) and 1 not in repeats
    for t in (2 - 1e-12, 2, 4 - 1e-12, 4):
        np.testing.assert_allclose([result(t), result(t, 1)], [source(t), source(t, 1)], atol=1e-6)
    assert max(distance(source, result, 0, 4 - 1e-12), distance(source, result, 4, 5)) <= 0.05


def test_spans_of_uneven_speed_merge_and_a_point_like_span_is_kept():
    cuts = np.array([0, 0.02, 0.3, 0.35, 0.8, 1]) * 3
    points = helix(cuts)
    slopes = np.stack([-50 * np.sin(cuts), 40 * np.cos(cuts), 8 + 0 * cuts], axis=-1)
    legs = np.diff(cuts)[:, None] / 3
    inner = points[:-1] + legs * slopes[:-1], points[1:] - legs * slopes[1:]
    pieces = [raised(cubic, 5) for cubic in np.stack([points[:-1], *inner, points[1:]], axis=1)]
    source = BPoly(np.swapaxes(pieces, 0, 1), np.arange(6))
    result = approximate(source, 3, 1.5)
    assert type(result) is BPoly and len(result.x) - 1 <= 2
    assert distance(source, result, 0, 5) <= 1.5

    pieces.insert(2, np.tile(pieces[2][0], (6, 1)))
    source = BPoly(np.swapaxes(pieces, 0, 1), np.arange(7))
    result = approximate(source, 3, 0.01)
    assert {2, 3} <= set(result.x) and distance(source, result, 0, 6) <= 0.01


def test_a_cusp_inside_a_span_becomes_a_knot():
    source = BPoly(awkward()["cusp"][:, None], [10, 20])
    assert np.abs(approximate(source, 3, 0.01).x - 13.7).min() < 1e-9


def test_descending_break_points():
    source = BPoly(wandering(1, 5).swapaxes(0, 1), [3, 1])
    result = approximate(source, 3, 0.01, "C1")
    assert (np.diff(result.x) < 0).all() and distance(source, result, 1, 3) <= 0.01
    np.testing.assert_allclose(result(result.x, 1), source(result.x, 1), atol=1e-9)


def test_a_periodic_spline_stays_closed_and_smooth():
    t = np.linspace(0, 2 * np.pi, 20)
    points = helix(t) * [1, 1, 0]
    points[-1] = points[0]
    source = make_interp_spline(t, points, k=5, bc_type="periodic")
    result = approximate(source, 3, 0.01, "C2")
    assert result.extrapolate == "periodic" and distance(source, result, 0, t[-1]) <= 0.01
    for order in range(3):
        np.testing.assert_allclose(result(-1e-12, order), result(0, order), atol=1e-7)


def test_the_layout_of_values_is_kept():
    source = make_splprep(helix(np.linspace(0, 4, 30)).T, k=5, s=0)[0]
    np.testing.assert_allclose(approximate(source, 3, 0.01)([0, 1]), source([0, 1]), atol=1e-9)
    source = BPoly(wandering(1, 5).transpose(2, 1, 0), [0, 1], axis=1)
    np.testing.assert_allclose(approximate(source, 3, 0.01)([0, 1]), source([0, 1]), atol=1e-9)


def test_knots_far_from_zero_do_not_cost_the_tolerance():
    near = dense_helix(7)
    far = BSpline(near.t + 2.0**38, near.c, 5)
    result = approximate(far, 3, 1e-4, "C1")
    moved = [BSpline(spline.t - 2.0**38, spline.c, spline.k) for spline in (far, result)]
    assert distance(*moved, 2, 8) <= 1e-4


def test_a_list_keeps_its_order_and_low_degrees_are_exact():
    sources = [dense_helix(20), dense_helix(9, 3), dense_helix(9, 2), dense_helix(12)]
    results = approximate(sources, 3, [0.01, 1, 1, 0.5])
    assert distance(sources[0], results[0], 2, 8) <= 0.01 < distance(sources[3], results[3], 2, 8)
    assert (results[1].t == sources[1].t).all() and (results[1].c == sources[1].c).all()
    t = np.linspace(2, 8, 100)
    np.testing.assert_allclose(results[2](t), sources[2](t), atol=1e-12)
    assert results[2].k == 3 and set(inner_repeats(results[2])) == {2}


@pytest.mark.parametrize(
    ("spline", "message"),
    [
        (CubicSpline([0, 1, 2], np.eye(3)), "is a CubicSpline.*from_power_basis"),
        (make_interp_spline(range(9), np.arange(9.0), k=5), r"shape \(\)"),
        (BPoly(np.full((6, 1, 3), np.nan), [0, 1]), "NaN"),
        ([dense_helix(9), np.eye(3)], "curve 1 is a ndarray"),
    ],
)
def test_what_is_not_a_curve_is_refused(spline, message):
    with pytest.raises(ValueError, match=message):
        approximate(spline, 3, 0.1)
