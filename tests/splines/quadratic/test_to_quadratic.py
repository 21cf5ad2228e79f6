"""`to_quadratic` on single masters, judged by dense sampling."""

import json

import numpy as np
import pytest
from fontTools.cu2qu import curve_to_quadratic

from jaxbez import to_quadratic
from jaxbez.splines.quadratic import loops
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.outside import shared
from tests.splines.quadratic.cubics import KINDS, assert_holds, awkward, crosses_itself, type_like

ARC = np.array([[0, 0], [0, 166], [134, 300], [300, 300]])


@pytest.mark.parametrize("grid", [None, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_tolerance_holds(kind, grid, device):
    cubics = awkward(kind, 300)
    result = to_quadratic(cubics, 1, grid=grid, device=device)
    assert result.within_tolerance.all()
    assert_holds(cubics[:20], to_quadratic(cubics[:20], 1, grid=grid, device=device), 1)
    assert np.abs(result.points).max() < 3 * np.abs(cubics).max() + 3
    if grid:
        assert (result.points % 1 == 0).all()


def test_errors_are_not_much_above_the_true_distance(device):
    cubics = type_like(40)
    result = to_quadratic(cubics, 1, grid=1, device=device)
    true = [
        hausdorff(sample(cubic), polyline(quadratic_pieces(spline)))
        for cubic, spline in zip(cubics, result, strict=True)
    ]
    assert np.sum(result.errors) < 1.08 * np.sum(true)


@pytest.mark.parametrize("grid", [None, 1])
def test_cu2qu_curves(grid, device):
    cubics = np.array(json.loads(shared("data/cu2qu_curves.json").read_text()))
    assert to_quadratic(cubics, 1, grid=grid, device=device).within_tolerance.all()
    assert_holds(cubics[::25], to_quadratic(cubics[::25], 1, grid=grid, device=device), 1)


def test_awkward_cubics(device):
    for line in shared("data/awkward_cubics.jsonl").read_text().splitlines():
        case = json.loads(line)
        masters, tolerance = np.array(case["masters"]), case["tolerance"]
        assert_holds(
            masters, to_quadratic(masters, tolerance, compatible=True, device=device), tolerance
        )
        assert_holds(masters, to_quadratic(masters, 1, grid=1, device=device), 1)


def test_fewer_points_and_smaller_kinks_than_cu2qu(device):
    cubics = type_like(500)
    ours = list(to_quadratic(cubics, 1, grid=1, device=device))
    theirs = [np.round(curve_to_quadratic(cubic, 1)) for cubic in cubics.tolist()]

    def kinks(splines):
        legs = np.array([spline[-1] - spline[-2] for spline in splines]) @ [1, 1j]
        return np.abs(np.angle(legs / ((cubics[:, 3] - cubics[:, 2]) @ [1, 1j]))).mean()

    assert sum(len(s) - 2 for s in ours) < 0.82 * sum(len(s) - 2 for s in theirs)
    assert kinks(ours) < 0.6 * kinks(theirs)


@pytest.mark.parametrize(("grid", "dtype"), [(1, float), (None, float), (None, np.float32)])
def test_level_tangents_stay_level_and_extrema_stay_put(grid, dtype, device):
    random = np.random.default_rng(1)
    width, height, a, b = random.uniform([5, 5, 0.05, 0.05], [600, 600, 1, 1], (2000, 4)).T
    corners = [[0 * a, 0 * a], [0 * a, a * height], [width - b * width, height], [width, height]]
    cubics = (np.moveaxis(corners, -1, 0) + random.uniform(-900, 900, (2000, 1, 2))).astype(dtype)
    for spline in to_quadratic(cubics, 1, grid=grid, device=device):
        assert spline[1, 0] == spline[0, 0]
        assert spline[-2, 1] == spline[-1, 1]
        assert ((spline >= spline[0]) & (spline <= spline[-1])).all()


def test_end_points_and_tangents_are_kept_without_a_grid(device):
    cubics = awkward("fractional", 200) * 10 + 1000.1
    for cubic, spline in zip(cubics, to_quadratic(cubics, 0.5, device=device), strict=True):
        np.testing.assert_array_equal(spline[[0, -1]], cubic[[0, -1]])
        for end, inner in ((0, 1), (-1, -2)):
            turn = ((spline[inner] - spline[end]) @ [1, 1j]) / (
                (cubic[inner] - cubic[end]) @ [1, 1j]
            )
            assert abs(np.angle(turn)) < 1e-8


def test_a_zero_length_handle_keeps_the_true_tangent(device):
    spline = to_quadratic([[0, 0], [0, 0], [60, 100], [200, 100]], 0.5, device=device)[0]
    assert spline[1, 0] > 0
    assert spline[1, 1] / spline[1, 0] == pytest.approx(100 / 60)


@pytest.mark.parametrize("grid", [None, 1])
def test_no_new_loops_near_cusps(grid, device):
    cubics = awkward("near cusp", 250)
    simple = [cubic for cubic in cubics if not crosses_itself(sample(cubic, 300))]
    assert len(simple) > 50
    for spline in to_quadratic(simple, 2, grid=grid, device=device):
        assert not crosses_itself(polyline(quadratic_pieces(spline), 12))


def test_an_elevated_quadratic_comes_back(device):
    cubic = [[0, 0], [200, 400], [500, 400], [900, 0]]
    np.testing.assert_allclose(
        to_quadratic(cubic, 1e-6, device=device)[0], [[0, 0], [300, 600], [900, 0]]
    )


@pytest.mark.parametrize("grid", [None, 1])
def test_a_spline_depends_on_its_curve_alone(grid, device):
    random = np.random.default_rng(2)
    cubics = np.concatenate([np.round(awkward(kind, 60) * 4) / 4 for kind in KINDS])
    together = to_quadratic(cubics, 1, grid=grid, device=device)
    order, shifts = random.permutation(len(cubics)), random.integers(-9999, 9999, (len(cubics), 2))
    moved = to_quadratic(cubics[order] + shifts[:, None], 1, grid=grid, device=device)
    for spline, shift, place in zip(moved, shifts, order, strict=True):
        np.testing.assert_allclose(
            spline - shift, together[place], rtol=0, atol=0 if grid else 1e-11
        )
    for place in order[:15]:
        np.testing.assert_array_equal(
            to_quadratic(cubics[place], 1, grid=grid, device=device)[0], together[place]
        )


@pytest.mark.parametrize("scale", [1e-30, 1e-6, 1e6, 1e30])
def test_any_scale(scale, device):
    cubics = type_like(30)
    scaled = to_quadratic(cubics * scale, 0.5 * scale, device=device)
    np.testing.assert_allclose(
        scaled.points / scale, to_quadratic(cubics, 0.5, device=device).points, atol=1e-6
    )


def test_float32_input_holds_the_tolerance(device):
    cubics = (awkward("random", 20) + 5000).astype(np.float32)
    assert_holds(cubics, to_quadratic(cubics, 0.5, device=device), 0.5)


def test_another_grid_and_a_tolerance_for_each_curve(device):
    result = to_quadratic([ARC, ARC], [8, 0.2], grid=0.25, device=device)
    assert result.counts[0] < result.counts[1]
    assert (result.points % 0.25 == 0).all()
    assert (result.errors <= [8, 0.2]).all()


def test_many_pieces_in_space(device):
    cubic = np.array([[0, 0, 0], [90, 10, 40], [20, 80, -30], [100, 100, 50.0]])
    result = to_quadratic(cubic, 1e-4, device=device)
    assert result.counts[0] > 12
    assert hausdorff(sample(cubic, 20000), polyline(quadratic_pieces(result[0]), 500)) <= 1.01e-4


def test_what_the_grid_cannot_meet_is_reported(device):
    result = to_quadratic([ARC, ARC + 0.4], [0.001, 0.5], grid=1, device=device)
    assert not result.within_tolerance.any()
    assert result.errors[0] < 0.5
    assert result.errors[1] == pytest.approx(0.4 * 2**0.5, abs=0.05)


def test_batch_shapes(device):
    assert (
        len(to_quadratic(np.zeros((0, 4, 2)), 1, device=device))
        == len(to_quadratic([], 1, grid=1, device=device))
        == 0
    )
    cubics = type_like(6)
    flat, nested = (
        to_quadratic(cubics, 1, grid=1, device=device),
        to_quadratic(cubics.reshape(2, 3, 4, 2), 1, grid=1, device=device),
    )
    assert nested.counts.shape == (2, 3)
    np.testing.assert_array_equal(nested[1][-1], flat[5])
    with pytest.raises(IndexError):
        flat[6]


@pytest.mark.parametrize(
    ("cubics", "options", "message"),
    [
        (ARC[:3], {}, "use approximate"),
        ([[0, 0], [1]], {}, "rectangular"),
        (ARC.astype(str), {}, "real numbers"),
        ([ARC, ARC * np.nan], {}, r"cubics\[1\] .* not finite"),
        (ARC, {"compatible": True}, "masters"),
        (ARC, {"tolerance": 0}, "above zero"),
        (ARC, {"tolerance": np.nan}, "above zero"),
        (ARC, {"tolerance": [1, 2]}, "broadcast"),
        (ARC, {"grid": 0}, "grid"),
        (ARC, {"grid": 1e-20}, "too fine"),
        (ARC, {"device": "abacus"}, "JAX sees"),
    ],
)
def test_bad_input(cubics, options, message):
    with pytest.raises(ValueError, match=message):
        to_quadratic(cubics, **{"tolerance": 1, **options})


@pytest.mark.parametrize("pieces", [2, 3, 5])
def test_the_quick_checks_miss_no_loop(pieces):
    splines = np.random.default_rng(0).uniform(-9, 9, (150, pieces + 2, 2))
    splines[:, 0] = 0
    splines[::2, :, 0] += 3 * np.arange(pieces + 2)
    arches = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) + 0 * splines[:, :1]
    curves = np.concatenate([arches, splines[:, -1:]], axis=1).transpose(1, 2, 0)
    off_curve = splines[:, 1:-1].transpose(1, 2, 0)
    found = loops.new_loops(curves[None], off_curve[None], np.full(150, pieces))[0]
    lines = (polyline(quadratic_pieces(spline), 96 // pieces + 1) for spline in splines)
    np.testing.assert_array_equal(found, list(map(crosses_itself, lines)))
    assert 0.03 < found.mean() < 0.95


@pytest.mark.parametrize("end", [(-25, 2), (-10, 0.4)])
def test_a_tangent_is_kept_beside_the_other_ends_extreme(end, device):
    cubic = np.array([[0, 0], [0, 300], [300, end[0]], [200, end[1]]])
    result = to_quadratic(cubic, 1, device=device)
    turn = ((result[0][-2] - cubic[3]) @ [1, 1j]) / ((cubic[2] - cubic[3]) @ [1, 1j])
    assert result.within_tolerance.all() and abs(np.angle(turn)) < 1e-8


def test_extreme_tolerances():
    assert to_quadratic(ARC, 1e308, grid=0.1, device="numpy").counts == 1
    assert to_quadratic(ARC, 1e-320, grid=1, device="numpy").errors < 0.5
