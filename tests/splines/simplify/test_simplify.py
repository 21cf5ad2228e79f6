"""`simplify`: its bound, corners, lines, joins, seams and loops, measured by other code."""

import json

import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline, make_interp_spline

import jaxbez
from jaxbez.splines.pieces.result import are_lines
from jaxbez.splines.simplify import chains, entry
from jaxbez.splines.simplify import crossings as loop_search
from tests.geometry import sample
from tests.outside import shared
from tests.splines.simplify.outlines import (
    airfoil,
    as_cubics,
    blob,
    corners,
    crossings,
    cut_up,
    distance,
    polygon,
    stroke,
    turns,
)


def checked(sources, tolerance, degree=3, continuity="G1", angle=20):
    """The result, once all that holds for any contour has been checked."""
    result = jaxbez.simplify(sources, tolerance, degree, continuity, corner_angle=angle)
    assert result.within_tolerance.all()
    for source, path, error in zip(sources, result, result.errors, strict=True):
        assert distance(source, path, tolerance / 400) <= error + tolerance / 200
        assert error <= tolerance
        assert (path[1:, 0] == path[:-1, -1]).all()
        if (source[0, 0] == source[-1, -1]).all():
            assert (path[0, 0] == path[-1, -1]).all()
        else:
            assert (path[[0, -1], [0, -1]] == source[[0, -1], [0, -1]]).all()
        if continuity in ("C0", "G1") and source.shape[1] <= degree + 1:
            assert len(path) <= len(source)
        if continuity != "C0" and degree > 1 and error > 0:
            assert corners(path, 0.01) <= corners(source, min(angle, 179.99))
    return result


def noisy(rng, points, amplitude=0.6):
    return points + rng.uniform(-amplitude, amplitude, points.shape)


def least_radius(points):
    chords = np.diff(points @ [1, 1j])
    return (abs(chords[1:]) / abs(np.angle(chords[1:] / chords[:-1])).clip(1e-9)).min()


def scribble(rng, dimension=2):
    """Closed, of five random cubics, each cut up."""
    points = rng.uniform(0, 200, (16, dimension))
    points[-1] = points[0]
    return cut_up(points[3 * np.arange(5)[:, None] + np.arange(4)], 5)


def rounded_box(width, height, radius, chords):
    angles = np.linspace(0, np.pi / 2, chords + 1)
    quarter = radius * np.exp(1j * angles)
    centres = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    arcs = [
        c.real * width / 2 + 1j * c.imag * height / 2 + quarter * 1j**i
        for i, c in enumerate(centres)
    ]
    points = np.concatenate(arcs).round(9)
    return polygon(np.column_stack([points.real, points.imag]), True)


@pytest.mark.parametrize(
    ("name", "most"),
    [("truetype", 316), ("split_and_rounded", 314), ("flattened", 335), ("traced", 55)],
)
def test_letters_with_too_many_pieces(name, most):
    sources = [
        np.array(each) for each in json.loads(shared("data/over_segmented.json").read_text())[name]
    ]
    result = checked(sources, 1.0)
    assert result.counts.sum() <= most
    for source, path in zip(sources, result, strict=True):
        assert name == "traced" or corners(source, 20) <= {tuple(each) for each in path[:, 0]}


@pytest.mark.parametrize(
    ("degree", "continuity", "tolerance"),
    [
        (3, "G1", 1),
        (3, "G1", 0.05),
        (3, "G1", 9),
        (3, "C0", 1),
        (3, "G2", 1),
        (2, "G1", 1),
        (1, "G1", 1),
        (5, "C2", 1),
    ],
)
def test_the_bound_holds_on_every_kind_of_outline(degree, continuity, tolerance):
    rng = np.random.default_rng(degree)
    spike = stroke(rng, 3000)
    spike[1234, 1] += 1.9 * tolerance  # Between the samples, and no corner.
    pixels = polygon(np.round(blob(rng, 2000) / 2) * tolerance, True)
    sources = [
        polygon(spike),
        polygon(noisy(rng, stroke(rng, 900), 0.4 * tolerance)),
        polygon(noisy(rng, blob(rng), 0.4 * tolerance), True),
        pixels[np.diff(pixels, axis=1).any(axis=(1, 2))],
        polygon(np.cumsum(rng.normal(0, 0.3 * tolerance, (150, 2)), axis=0)),
        cut_up(polygon(3 * blob(rng, 24), True), 3),
        rounded_box(300, 100, 40, 16),
        scribble(rng),
        scribble(rng, 3),
    ]
    checked(sources, tolerance, degree, continuity)


def test_the_bound_is_close_to_the_distance():
    rng = np.random.default_rng(0)
    sources = [polygon(blob(rng), True), scribble(rng), polygon(noisy(rng, stroke(rng)))]
    result = checked(sources, 1.5)
    for source, path, error in zip(sources, result, result.errors, strict=True):
        assert error <= 1.25 * distance(source, path, 1e-3)


def test_noise_costs_one_cubic_at_most_and_makes_no_corner():
    rng = np.random.default_rng(1)
    clean = [stroke(rng, count) * [1.5, 1] for count in (201, 201, 400, 1500) * 7]
    # Some bend as tightly as the noise is high, and those have a corner.
    clean = [each for each in clean if least_radius(each) > 7]
    assert len(clean) > 20
    given = [polygon(noisy(rng, each)) for each in clean]
    result = checked(given, 1.5)
    assert (result.counts <= jaxbez.simplify(list(map(polygon, clean)), 1.5).counts + 1).all()
    assert all(turns(path)[1:].max(initial=0) < 1e-6 for path in result)


@pytest.mark.parametrize("sides", [3, 4, 6])
def test_corners_show_through_noise(sides):
    rng, angles = np.random.default_rng(sides), np.arange(sides) * 2 * np.pi / sides
    tips = 100 * np.column_stack([np.cos(angles), np.sin(angles)])
    given = [polygon(noisy(rng, cut_up(polygon(tips, True), n)[:, 0]), True) for n in (20, 60, 300)]
    for path in checked(given, 1.5):
        assert len(path) == len(corners(path, 20)) == sides
        assert np.linalg.norm(path[:, None, 0] - tips, axis=2).min(0).max() < 3


@pytest.mark.parametrize("parts", [1, 7, 1000])
def test_the_angle_decides_what_is_a_corner(parts):
    arc = sample([[0.1, 0.3], [40, 0.3], [70, 30], [100.7, 30]], 2 * parts + 9)
    turned = (arc - arc[0]) @ [1, 1j] * np.exp(np.radians(25) * 1j)
    source = polygon(np.vstack([arc, arc[-1] + np.column_stack([turned.real, turned.imag])[1:]]))
    sharp, smooth = (checked([source], 1, angle=angle)[0] for angle in (20, 45))
    assert corners(sharp, 0.01) == {tuple(arc[0]), tuple(arc[-1])}
    assert len(corners(smooth, 0.01)) == 1


def test_small_clean_details_keep_their_corners():
    bevelled = [[0, 0], [50, 0], [52, 2], [52, 50], [30, 50], [30, 47], [26, 47], [26, 50], [0, 50]]
    sources = [cut_up(polygon(bevelled, True), parts) for parts in (1, 10)]
    sources.append(polygon([[0, 0], [2, 0], [2, 2], [0, 2]], True))
    for source, path in zip(sources, checked(sources, 1), strict=True):
        assert corners(path, 0.01) == corners(source, 20)
        assert are_lines(path).all()


@pytest.mark.parametrize("continuity", ["G1", "G2"])
def test_straight_stretches_are_lines_where_they_were(continuity):
    box = rounded_box(300, 120, 40, 16)
    for path in checked([box, cut_up(box, 3), as_cubics(box)], 0.5, 3, continuity):
        lines = path[are_lines(path)][:, [0, -1]]
        assert (
            sorted(np.abs(lines[:, 1] - lines[:, 0]).round(9).tolist())
            == [[0, 120]] * 2 + [[300, 0]] * 2
        )
        assert continuity == "G2" or len(path) == 8


def test_lines_at_a_shallow_angle_get_a_curve_between_them():
    path = checked([cut_up(polygon([[0, 0], [300, 0], [600, 60]]), 5)], 1)[0]
    assert are_lines(path).tolist() == [True, False, True]
    uneven = np.array([[[0, 0], [1, 0], [2, 0], [90, 0]]], float)
    assert are_lines(checked([uneven], 1)[0]).all()


def test_the_seam_is_no_special_place():
    rng = np.random.default_rng(2)
    for source in polygon(noisy(rng, blob(rng)), True), rounded_box(200, 90, 30, 12), scribble(rng):
        result = checked([np.roll(source, shift, axis=0) for shift in (0, 5, 13, -1)], 1.5)
        for path in result:
            assert len(path) == result.counts[0]
            assert distance(path, result[0], 1e-4) < 1e-3


def test_a_closed_contour_keeps_its_start_at_a_corner():
    source = polygon(airfoil())
    path = checked([source], 1e-4 * 2)[0]
    assert len(path) <= 6
    assert (path[0, 0] == source[0, 0]).all()


def test_pieces_that_slide_round_a_tight_tip_are_fitted_afresh():
    splines = []
    for count in (30, 32, 37, 52):
        table = airfoil(count).round(4) * [1, 0.6]
        lengths = np.linalg.norm(np.diff(table, axis=0), axis=1)
        splines.append(make_interp_spline(np.append(0, np.cumsum(lengths)), table))
    # Adding pieces in place of that takes over 100.
    assert jaxbez.simplify(splines, 5e-5, corner_angle=179).counts.sum() <= 98


def test_what_cannot_be_shortened_comes_back_as_it_is():
    rng = np.random.default_rng(3)
    cubics, coarse = scribble(rng)[::5], polygon(5 * blob(rng, 40), True)
    cubics[:, -1] = np.roll(cubics[:, 0], -1, axis=0)
    result = checked([cubics, coarse], 1e-3)
    np.testing.assert_array_equal(result[0], cubics)
    np.testing.assert_allclose(result[1], as_cubics(coarse), atol=1e-12)


def slivers():
    """Thinner than the tolerance for a long way, and with sharp tips."""
    rng, t = np.random.default_rng(4), np.linspace(0, 1, 120)
    for power in (1, 1, 1, 2) * 3:
        low = np.column_stack([200 * t, rng.uniform(10, 60) * np.sin(rng.uniform(2, 7) * t)])
        high = low + np.outer(np.sin(np.pi * t) ** power, [0, rng.uniform(0.5, 3)])
        high[rng.integers(30, 90), 1] += 30  # A tooth, so that the two sides are cut differently.
        yield polygon(np.vstack([high[:-1], low[:0:-1]]), True)


def test_no_loop_is_added(monkeypatch):
    sources = list(slivers())
    assert not any(map(crossings, sources))
    result = checked(sources, 1)
    assert not any(map(crossings, result))
    assert np.median(result.counts) < 20
    monkeypatch.setattr(chains, "new_loops", lambda *_: np.zeros((2, 0), int))
    assert any(map(crossings, jaxbez.simplify(sources, 1)))


def test_a_source_may_cross_and_retrace_itself():
    t = np.linspace(0, 2 * np.pi, 400)[:-1] + 0.3
    eight, out = 100 * np.column_stack([np.sin(t), np.sin(2 * t)]), stroke(np.random.default_rng(5))
    result = checked([polygon(eight, True), polygon(np.vstack([out, out[-2::-1]]))], 0.5)
    assert crossings(result[0]) == 1
    assert result.counts.max() <= 10


def test_a_tangle_is_simplified_like_any_curve(monkeypatch):
    t = np.arange(2500) * 0.04
    woven, laps = (polygon(300 * np.column_stack([np.sin(t), np.cos(k * t)])) for k in (1.002, 1))
    assert jaxbez.simplify([woven, laps], 1).counts.max() < 4 * t[-1] / (2 * np.pi)
    monkeypatch.setattr(loop_search, "LEAST_PAIRS", 0)
    monkeypatch.setattr(loop_search, "PAIRS_A_CHORD", 3)
    assert checked([laps], 1).counts[0] < 4 * t[-1] / (2 * np.pi)


@pytest.mark.parametrize(("degree", "continuity"), [(3, "C1"), (3, "C2"), (4, "C2")])
def test_parametric_joins_hold_over_the_breaks(degree, continuity):
    rng, order = np.random.default_rng(6), int(continuity[1])
    result = checked([polygon(blob(rng), True), polygon(stroke(rng))], 0.3, degree, continuity)
    for index, path in enumerate(result):
        rates = np.diff(path, order, axis=1) / np.diff(result.breaks(index))[:, None, None] ** order
        np.testing.assert_allclose(rates[index:, 0], np.roll(rates[:, -1], 1, 0)[index:], rtol=1e-6)
        assert len(result.nurbs(index).points) == len(path) * (degree - order) + order + 1


def test_a_long_contour_is_worked_on_in_parts(monkeypatch):
    t = np.linspace(0, 60, 6000)
    source = polygon(
        np.column_stack([100 * t + 60 * np.sin(2.3 * t), 150 * np.sin(t) + 50 * np.sin(3.1 * t)])
    )
    whole = jaxbez.simplify(source, 0.5).counts[0]
    monkeypatch.setattr(chains, "BLOCK", 16)
    assert 3 * 16 < checked([source], 0.5).counts[0] <= 1.2 * whole


def test_every_way_to_give_paths():
    rng = np.random.default_rng(7)
    first, second = as_cubics(polygon(stroke(rng))), scribble(rng)
    padded = np.concatenate(
        [first[:9], first[9:10, :1].repeat(4, 1), first[9:], np.zeros((2, 4, 2)), second]
    )
    done = []
    together = jaxbez.simplify([polygon(stroke(rng)), padded], [0.1, 1], progress=done.append)
    assert len(together) == sum(done) == 3
    for alone in (first, first.tolist(), first[None], [first]):
        np.testing.assert_allclose(jaxbez.simplify(alone, 1)[0], together[1], atol=1e-6)
    np.testing.assert_allclose(jaxbez.simplify(second, 1)[0], together[2], atol=1e-6)
    assert len(jaxbez.simplify(jaxbez.paths.from_points(blob(rng), closed=True), 1)[0]) < 9
    assert len(jaxbez.simplify([], 1)) == 0

    knots, points = np.arange(24.0), stroke(rng, 20)
    spline = BSpline(knots, points, 3)
    path = jaxbez.simplify(spline, 0.5)[0]
    assert distance(path, polygon(spline(np.linspace(3, 20, 3000))), 1e-3) <= 0.505


def test_arcs_and_lines_of_a_rational_curve():
    points = [
        [0, 0],
        [50, 0],
        [100, 0],
        [140, 0],
        [140, 40],
        [140, 80],
        [100, 80],
        [50, 80],
        [0, 80],
    ]
    weights = [1, 1, 1, 0.5**0.5, 1, 0.5**0.5, 1, 1, 1]
    slot = jaxbez.Nurbs(points, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4], 2, weights)
    angles = np.linspace(0, np.pi, 3000)
    exact = polygon(
        [[0, 0], *np.column_stack([100 + 40 * np.sin(angles), 40 - 40 * np.cos(angles)]), [0, 80]]
    )
    for degree in (1, 3):
        result = jaxbez.simplify(slot, 0.02, degree)
        assert distance(result[0], exact, 1e-5) <= result.errors[0] + 5e-5 <= 0.0201
        np.testing.assert_array_equal(result[0][0, [0, -1]], [[0, 0], [100, 0]])


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_size_and_place_do_not_matter(scale, shift):
    source = polygon(blob(np.random.default_rng(8)), True)
    path = (jaxbez.simplify(source * scale + shift, 0.5 * scale)[0] - shift) / scale
    assert distance(source, path, 1e-3) <= 0.502
    assert abs(len(path) - jaxbez.simplify(source, 0.5).counts[0]) <= 1


def test_a_fine_tolerance_on_a_curve_of_high_degree():
    curve = np.cumsum(np.random.default_rng(9).normal(20, 20, (1, 8, 2)), axis=1)
    assert checked([curve], 1e-4).counts[0] <= 30
    assert jaxbez.simplify(curve, 1e-8).counts[0] <= 200


@pytest.mark.parametrize(("degree", "continuity"), [(1, "C0"), (2, "C1"), (3, "G1"), (5, "G2")])
def test_a_dot_of_any_degree_stays_one_piece(degree, continuity):
    point = [-41.99761234, 1.46621]
    rational = jaxbez.Nurbs([point] * 4, [0] * 4 + [1] * 4, 3, weights=[1, 2, 0.3, 1])
    sources = [np.tile(point, (2, 8, 1)), polygon([[0, 0], [9, 0]]), rational]
    first, line, last = jaxbez.simplify(sources, 0.1, degree, continuity)
    np.testing.assert_array_equal([first, last], np.tile(point, (2, 1, degree + 1, 1)))
    np.testing.assert_array_equal(line[0, [0, -1]], [[0, 0], [9, 0]])


def test_a_repeated_corner_does_not_cost_the_spline_its_c2_joins():
    x = np.linspace(0, 200, 100)
    wave = np.c_[x, 30 * np.sin(x / 15)]
    result = jaxbez.simplify(polygon([*wave, wave[-1], [0, 200]]), 0.1, 3, "C2")
    np.testing.assert_array_equal(result.intervals[1:, 0], result.intervals[:-1, 1])
    repeats = np.unique(result.nurbs(0).knots, return_counts=True)[1]
    assert len(repeats) > 6 and repeats.tolist() == [4, *[1] * (len(repeats) - 3), 3, 4]


@pytest.mark.parametrize("height", [0.1, 0.5, 0.9])
def test_a_closed_sliver_keeps_an_inside(height):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    sliver = polygon(np.c_[30 * np.cos(angles), height * np.sin(angles)], True)
    (path,) = checked([sliver], 1)
    assert len(path) == 2 and abs(sample(path[0])[200, 1] - sample(path[1])[200, 1]) > height


def test_a_reversal_far_from_the_origin_is_a_corner_at_any_angle():
    points = np.c_[[0, 10, 30, 20, 5, 15, 40], np.zeros(7)] + 1e9
    path = jaxbez.simplify(polygon(points), 1, 3, "C2", corner_angle=180)[0]
    np.testing.assert_array_equal(path[:, 0], points[[0, 2, 4]])


def test_dots_repeats_and_tiny_contours():
    dot = jaxbez.simplify(jaxbez.paths.from_points([[3, 4]]), 1)
    np.testing.assert_array_equal(dot[0], np.tile([3, 4], (1, 4, 1)))
    np.testing.assert_array_equal(jaxbez.simplify(np.zeros((5, 4, 2)), 1)[0], np.zeros((1, 4, 2)))
    points = stroke(np.random.default_rng(10))
    once, thrice = jaxbez.simplify([polygon(points), polygon(points.repeat(3, axis=0))], 1)
    np.testing.assert_allclose(once, thrice, atol=1e-6)
    there_and_back, line = polygon([[0, 0], [9, 0]], True), polygon(np.c_[[0, 1, 2, 9, 5]])
    checked(
        [polygon(blob(np.random.default_rng(11)) / 1000, True), there_and_back, line], 1, angle=180
    )
    checked([polygon(points)], 1e300)
    checked([polygon(points)], 1, angle=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"paths": [np.eye(2)[None], np.full((1, 2, 2), np.nan)]},
            "curve 1 has a coordinate that is NaN",
        ),
        ({"paths": np.zeros((5, 2))}, "paths.from_points"),
        ({"paths": np.zeros((0, 4, 2))}, "must have shape"),
        ({"paths": [[[0, 0], [1, 1]], [[1, 1], [2, 2], [3, 1]]]}, "rectangular"),
        ({"paths": "M0 0L1 1"}, "real numbers"),
        ({"paths": object()}, "not a Nurbs"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": [1, 2]}, "one number"),
        ({"tolerance": 1e-17}, "cannot be held"),
        ({"continuity": "G3"}, "can be C0"),
        *(({"corner_angle": bad}, "from 0 to 180") for bad in (-1, 181, np.nan, "20", [20])),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxbez.simplify(**{"paths": np.eye(2)[None], "tolerance": 1, **arguments})


def test_limits_of_size_and_of_tracing(monkeypatch):
    path = polygon(stroke(np.random.default_rng(12)))
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda path: jaxbez.simplify(path, 1))(path)
    monkeypatch.setattr(entry, "MAX_CONTOUR", 199)
    with pytest.raises(ValueError, match="curve 1 has a contour of 200 pieces"):
        jaxbez.simplify([path[:9], path], 1)
    monkeypatch.setattr(entry, "MAX_SIZE", 199)
    with pytest.raises(ValueError, match="up to 199 pieces"):
        jaxbez.simplify(path, 1)


def test_approximate_takes_a_corner_angle():
    source = cut_up(np.array([[[0, 0], [30, 60], [70, 60], [100, 0.0]]]), 8).round(1)
    curve = jaxbez.Nurbs(
        np.vstack([source[0, :1], *source[:, 1:]]), np.r_[0, np.arange(9).repeat(3), 8], 3
    )
    assert jaxbez.approximate(curve, 3, 0.5, thin=True).counts[0] > 1
    path = jaxbez.approximate(curve, 3, 0.5, thin=True, corner_angle=5)[0]
    assert len(path) == 1
    assert distance(source, path, 1e-3) <= 0.5
    with pytest.raises(ValueError, match="from 0 to 180"):
        jaxbez.approximate(curve, 3, 0.5, corner_angle=200)
