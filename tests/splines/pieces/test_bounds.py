"""Seeded searches where each bound of `approximate` is weakest, measured by other code."""

from fractions import Fraction
from math import comb

import jax
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import softmax

from jaxbez import Nurbs, approximate
from jaxbez.splines.pieces import bound as bounds
from jaxbez.splines.pieces.fit import Fitter, Form
from jaxbez.splines.pieces.lowering import FIRST_SAMPLES
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.stand_ins import spans_of_nurbs, stand_ins
from tests.splines.pieces.checks import chain, from_powers, raised

KINDS = ["nearly straight", "overshooting", "cusped", "short handle", "closed", "rough"]
RESOLUTION = 1e-7

kernel = jax.jit(bounds.bound, static_argnames="freedom")


def hard_points(random, kind, count):
    """Control points in the plane, about 1 across."""
    points, small = random.uniform(-1, 1, (count, 2)), 10 ** random.uniform(-9, -1)
    if kind == "nearly straight":
        points = np.sort(points, axis=0) * [1, small]
    elif kind == "overshooting":
        points = points * [1, small]
        points[[0, -1]] /= 3
    elif kind == "cusped" and count > 3:
        points = raised([[0, 0], [1, 1], [0, 1], [1, 0]], count - 1, 2) + small**2 * points
    elif kind == "short handle":
        points[1] = points[0] + small * points[1]
    elif kind == "closed" and count > 2:
        points[-1] = points[0]
    return points @ np.linalg.qr(random.normal(size=(2, 2)))[0]


def hard_nurbs(random, index):
    """Its weights are up to twelve orders apart, and every other one has close or far knots."""
    degree, spans = random.integers(1, 8), random.integers(1, 4)
    widths = random.uniform(0.2, 1, spans)
    widths[random.integers(spans)] *= 10.0 ** (-random.integers(4, 13) * (index % 4 == 1))
    knots = np.pad(np.append(0, widths.cumsum()), degree, "edge") + 1e6 * (index % 4 == 3)
    points = hard_points(random, KINDS[random.integers(len(KINDS))], degree + spans)
    weights = 10 ** (random.uniform(-1, 1, len(points)) * random.choice([0.3, 2, 3, 6]))
    return Nurbs(points, knots, degree, weights if index % 5 else None)


def exact_spans(curve):
    """Points and weights of a clamped curve's Bézier spans, by inserting knots in fractions."""
    exact, degree = np.vectorize(Fraction, [object]), curve.degree
    weights = exact(np.ones(len(curve.points)) if curve.weights is None else curve.weights)[:, None]
    points, knots = (
        list(np.hstack([exact(curve.points) * weights, weights])),
        list(exact(curve.knots)),
    )
    for knot in sorted(set(knots))[1:-1]:
        while knots.count(knot) < degree:
            k = sum(each <= knot for each in knots) - 1
            near = range(k - degree + 1, k + 1)
            shares = [(knot - knots[i]) / (knots[i + degree] - knots[i]) for i in near]
            pairs = zip(near, shares, strict=True)
            points[near[0] : k] = [points[i - 1] * (1 - a) + points[i] * a for i, a in pairs]
            knots.insert(k + 1, knot)
    spans = np.array([points[i : i + degree + 1] for i in range(0, len(points) - 1, degree)])
    return (spans[..., :-1] / spans[..., -1:]).astype(float), spans[..., -1].astype(float)


def traced(curve):
    """The curve on [0, 1], evenly in log(t / (1 − t)), which shows what extreme weights hide."""
    points, weights = exact_spans(curve)
    powers = np.arange(curve.degree + 1)
    logs = np.log(weights * [comb(curve.degree, i) for i in powers])
    reach = np.ptp(logs) + 25

    def at(x):
        span = np.minimum(x * len(points), len(points) - 1).astype(int)
        odds = reach * (2 * (x * len(points) - span) - 1)
        shares = softmax(logs[span] + odds[..., None] * powers, axis=-1)
        return np.einsum("...k,...kd->...d", shares, points[span])

    return at


def from_segments(points, starts, ends):
    legs, offsets = ends - starts, points - starts
    along = (offsets * legs).sum(-1) / np.maximum((legs * legs).sum(-1), 1e-300)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * legs, axis=-1)


def flattened(curve, grid):
    """A polyline within about RESOLUTION / 2 of the curve."""
    while True:
        line, middles = curve(grid), (grid[1:] + grid[:-1]) / 2
        coarse = from_segments(curve(middles), line[:-1], line[1:]) > RESOLUTION / 8
        legs = np.diff(line, axis=0)
        back = np.pad((legs[1:] * legs[:-1]).sum(1) < 0, 1)  # A tip may hide on either side.
        coarse |= (back[1:] | back[:-1]) & (np.abs(legs).max(1) > RESOLUTION / 30)
        if not coarse.any():
            return line
        grid = np.sort(np.append(grid, middles[coarse]))


def between(a, b):
    """The two-sided distance of two polylines, at about a thousand vertices of each."""
    worst = 0
    for points, line in ((a, b), (b, a)):
        points = np.vstack([points[:: len(points) // 1000 + 1], points[-1:]])
        near = KDTree(line[1:] + line[:-1]).query(2 * points, k=4)[1]
        upper = from_segments(points[:, None], line[near], line[near + 1]).min(axis=1)
        # The nearest segments may have been missed, so the furthest points try them all.
        for index in np.argsort(-upper):
            if upper[index] <= max(worst, RESOLUTION):
                break
            worst = max(worst, from_segments(points[index], line[:-1], line[1:]).min())
    return worst


def along(pieces):
    return flattened(chain(pieces), np.linspace(0, 1, 32 * len(pieces) + 1))


def apart(curve, pieces):
    """The distance, less what the measure itself may add."""
    return between(flattened(traced(curve), np.linspace(0, 1, 1201)), along(pieces)) - RESOLUTION


def first_direction(points):
    legs = points[1:] - points[0]
    leg = legs[legs.any(axis=1).argmax()]
    return leg / np.hypot(*leg)


def assert_sound(curve, pieces, error, continuity):
    assert apart(curve, pieces) <= error
    assert (pieces[1:, 0] == pieces[:-1, -1]).all()
    for way in (1, -1):
        ours, theirs = pieces[::way, ::way][0], curve.points[::way]
        assert (ours[0] == theirs[0]).all()
        if continuity[0] == "G":
            np.testing.assert_allclose(first_direction(ours), first_direction(theirs), atol=1e-4)


def test_values_at_the_nodes_bound_the_polynomial_that_hides_best_between_them():
    t = np.linspace(0, 1, 4001)
    for degree in (1, 2, 3, 7, 12):
        # Chebyshev's polynomial has no node at any of its peaks, and makes the bound an equality.
        signs = [(-1) ** i * comb(2 * degree, 2 * i) / comb(degree, i) for i in range(degree + 1)]
        noise = np.random.default_rng(degree).normal(size=(degree + 1, 2, 200))
        points = np.outer(signs, [0.6, 0.8])[..., None] + noise * np.logspace(-12, 3, 200)
        true = np.linalg.norm(chain(points[None])(t), axis=1).max(0)
        ratios = bounds.largest_value(lambda values: values, degree, points) / true
        assert 1 - 1e-11 <= ratios.min() < 1 + 1e-9 and ratios.max() < 1.09


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kernel_is_never_below_the_distance(x64, dtype):
    random, sources, targets = np.random.default_rng(0), [], []
    for index in range(60):
        target = hard_points(random, KINDS[index % len(KINDS)], 4) / 2
        # Another part of the same cubic, so that only an end is off, or u leaves [0, 1].
        t = np.linspace(0, 1, 8)
        u = t + random.normal(size=3) @ [t, 1 - t, t * (1 - t)] * 10 ** random.uniform(-6, 0)
        if index % 5 == 4:  # It passes the end and comes back, beyond the last foot that u meets.
            u = 1 - (1 - t) * (1 - t / random.uniform(0.935, 0.97))
        source = np.linalg.solve(chain(np.eye(8)[None])(t), chain(target[None])(u))
        source += random.normal(size=(8, 2)) * 10 ** random.uniform(-9, 0) * (index % 5 < 3)
        size = max(np.abs(source).max(), 1)
        sources.append(source / size), targets.append(target / size)
    sources, targets = np.array(sources, dtype), np.array(targets, dtype)
    limits = np.array(kernel(*(np.moveaxis(each, 0, -1) for each in (sources, targets)), freedom=6))
    pairs = zip(sources.astype(float), targets.astype(float), strict=True)
    measured = np.array(
        [between(along(source[None]), along(target[None])) for source, target in pairs]
    )
    assert (measured <= limits + RESOLUTION).all() and np.mean(limits < 2 * measured) > 0.5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kernel_counts_a_gap_that_its_rounding_hides(x64, dtype):
    # On a line, both go from 1 down to a quarter and back. One turns this much sooner.
    gap = np.finfo(dtype).eps / 1000
    source, target = (np.array([1, x, x, 1], dtype)[:, None, None] for x in (0, gap / 0.75))
    assert gap <= kernel(source, target, freedom=2)[0] < 1e5 * gap


def test_the_bound_by_the_chord_sees_what_passes_an_end_or_falls_short_of_it(x64):
    random = np.random.default_rng(1)
    sources, targets = random.uniform(-1, 1, (2, 4, 2, 300)) * [[1], [0]]
    targets[[0, -1], :, ::2] = sources[[0, -1], :, ::2]
    # On a line, the distance is that between the ends of the two ranges.
    ours, theirs = (chain(each[None, :, 0])(np.linspace(0, 1, 2001)) for each in (sources, targets))
    true = np.maximum(abs(ours.max(0) - theirs.max(0)), abs(ours.min(0) - theirs.min(0)))
    assert (true <= np.array(jax.jit(bounds._through_chord)(sources, targets)) + 1e-6).all()


@pytest.mark.parametrize("count", [1, 3])
def test_the_cells_cover_both_curves_wherever_the_feet_fall(count):
    random, form = np.random.default_rng(2), Form.parse(3, "G1")
    for index in range(6):
        knots = np.pad(np.sort([0, 1, *random.uniform(size=4) ** 4]), 7, "edge")
        curve = Nurbs(hard_points(random, KINDS[index], 12), knots, 7)
        (spans,) = spans_of_nurbs([curve], 2)
        runs = Runs(spans, spans.curve, spans.low, spans.high, *[None] * 3)
        pieces = hard_points(random, KINDS[index], 3 * count + 1)[
            3 * np.arange(count)[:, None] + np.arange(4)
        ]
        whole = Windows(np.zeros(1, int), np.zeros(1), np.ones(1))
        feet = random.uniform(size=(len(form.nodes), 1))
        fitter = Fitter(runs, form, np.float64, None)
        proven = fitter.prove(whole, pieces[..., None], feet, spans.points[..., :1])[0]
        assert apart(curve, pieces) <= proven
        _, source, target = bounds.cells(runs, whole, pieces[..., None], form.nodes, feet)
        assert apart(curve, source.transpose(2, 0, 1)) <= 0
        assert between(along(pieces), along(target.transpose(2, 0, 1))) <= RESOLUTION


def test_stand_ins_are_in_order_and_within_their_bound():
    random = np.random.default_rng(3)
    for index in range(24):
        curve, tolerance = hard_nurbs(random, index), 10 ** random.uniform(-5, -1)
        (spans,) = spans_of_nurbs([curve], 2)
        found = stand_ins(spans, 7, np.array([tolerance]))
        assert (found.points[0, :, 1:] == found.points[-1, :, :-1]).all()
        assert apart(curve, found.points.transpose(2, 0, 1)) <= found.error.max()


@pytest.mark.parametrize(("degree", "continuity"), [(3, "G1"), (2, "G1"), (3, "C2"), (5, "G2")])
def test_hard_curves_are_within_their_bound_and_joined_and_keep_their_tangents(degree, continuity):
    random = np.random.default_rng(degree + ord(continuity[0]))
    curves = [hard_nurbs(random, index) for index in range(16)]
    result = approximate(curves, degree, 10 ** random.uniform(-4, -0.5, 16), continuity)
    assert result.within_tolerance.all()
    for curve, pieces, error in zip(curves, result, result.errors, strict=True):
        assert_sound(curve, pieces, error, continuity)


@pytest.mark.parametrize(("degree", "continuity"), [(2, "G1"), (3, "G1"), (3, "C2")])
def test_pieces_that_skip_the_fit_are_within_their_bound(degree, continuity):
    """Sources all but of the target degree, or straight, with one bump of about the tolerance."""
    random, curves, tolerance = np.random.default_rng(4), [], 1e-5
    for index in range(12):
        points = hard_points(random, KINDS[index // 2], degree + 1 + 2 * (index % 2))
        knots = np.pad(np.linspace(0, 1, len(points) - degree + 1), degree, "edge")
        spans = np.array([raised(s, 7, 2) for s in exact_spans(Nurbs(points, knots, degree))[0]])
        spans[-1, 3:5] += random.normal(size=(2, 2)) * tolerance * 10 ** random.uniform(-1, 0.7)
        if index % 3 == 0:  # A larger one, that is zero wherever a span is first looked at.
            hidden = np.polynomial.Polynomial.fromroots([0, 0, *FIRST_SAMPLES, 1, 1])
            spans[-1] += from_powers(hidden, -hidden, degree=7) * 3000 * tolerance
        knots = np.pad(np.linspace(0, 1, len(spans) + 1).repeat(7), 1, "edge")
        curves.append(Nurbs(np.vstack([spans[0, :1], *spans[:, 1:]]), knots, 7))
    result = approximate(curves, degree, tolerance, continuity)
    assert result.within_tolerance.all()
    assert (result.counts[::2] == 1).any() and (result.counts[1::2] == 3).any()
    for curve, pieces, error in zip(curves, result, result.errors, strict=True):
        assert_sound(curve, pieces, error, continuity)


@pytest.mark.parametrize(("scale", "shift"), [(2.0**-700, 0), (2.0**700, 0), (1, 2.0**36)])
def test_tiny_huge_and_far_off_rational_curves_are_within_their_bound(scale, shift):
    random, curves, moved = np.random.default_rng(5), [], []
    for _ in range(4):
        points, knots = random.uniform(-1, 1, (4, 2)) + shift - shift, [0, 0, 0, 1, 2, 2, 2]
        curves.append(Nurbs(points, knots, 2, 10 ** random.uniform(-1, 1, 4)))
        moved.append(Nurbs(points * scale + shift, knots, 2, curves[-1].weights))
    result = approximate(moved, 3, 1e-3 * scale, "C1")
    assert result.within_tolerance.all()
    for index, curve in enumerate(curves):
        assert_sound(curve, (result[index] - shift) / scale, result.errors[index] / scale, "C1")
        spline = result.nurbs(index)
        back = Nurbs((spline.points - shift) / scale, spline.knots, 3)
        assert apart(curve, exact_spans(back)[0]) <= 1e-3


def test_the_least_tolerance_holds_in_exact_arithmetic():
    """A circle, whose distance from a point is known. Uneven weights only change its parameter."""
    t, tolerance = [Fraction(i, 8) for i in range(9)], 3e-12
    terms = np.array([[comb(5, i) * s**i * (1 - s) ** (5 - i) for i in range(6)] for s in t])
    arcs = [
        Nurbs([[1, 0], [1, 1], [0, 1]], [0, 0, 0, 1, 1, 1], 2, [1, k, 2 * k * k]) for k in (1, 64)
    ]
    result = approximate(arcs, 5, tolerance, "G2")
    for pieces, error in zip(result, result.errors, strict=True):
        squares = ((terms @ np.vectorize(Fraction, [object])(pieces)) ** 2).sum(-1)
        assert tolerance / 10 < np.abs(squares - 1).max() / 2 <= error <= tolerance


def test_knots_all_but_equal_under_extreme_weights_leave_no_gap():
    points, knots = [[3, -28], [-7, -29], [8, -26], [23, -31]], [0, 0, 0.5, 0.5 + 1e-12, 1, 1]
    curve = Nurbs(points, knots, 1, [1000, 0.001, 1000, 1])
    result = approximate(curve, 3, 0.3)
    assert_sound(curve, result[0], result.errors[0], "G1")


def test_an_end_tangent_holds_under_a_very_small_weight():
    points = [[0, 0], [0.06, 0.41], [0.69, -1.29], [0.49, -1.19], [0.34, -2.59], [-0.12, -3.48]]
    knots = 1e6 + np.repeat([0.0, 3], 6)
    curve = Nurbs(points, knots, 5, [34, 1e-6, 11, 1e-3, 3.5, 4e-3])
    result = approximate(curve, 5, 0.05, "G2")
    assert_sound(curve, result[0], result.errors[0], "G2")


def test_weights_beyond_all_use_are_refused():
    with pytest.raises(ValueError, match="curve 1 has weights too far apart"):
        approximate([np.eye(3)] * 2, 3, 0.1, weights=[[1, 2, 1], [1e-200, 1, 1e200]])


def test_a_tangent_that_the_pieces_cannot_keep_is_refused(monkeypatch):
    """Every fit is made to leave a little sideways, as rounding can do to a very short handle."""
    sample = Fitter.sample

    def turned(*arguments):
        origin, samples, ends = sample(*arguments)
        ends[1, :, 0] += 0.01 * ends[1, ::-1, 0] * [[1], [-1]]
        return origin, samples, ends

    monkeypatch.setattr(Fitter, "sample", turned)
    with pytest.raises(ValueError, match="curve 0 has a tangent that float64 cannot keep"):
        approximate(hard_points(np.random.default_rng(0), "rough", 8), 3, 0.01)
