"""convert_font on CFF2 fonts with axes."""

import itertools
from io import BytesIO

import freetype
import numpy as np
import pytest

from jaxbez.fonts.binary import glyphs as batching
from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.vertices import design_vertices
from tests.fonts.binary import checks
from tests.fonts.binary.builders import ADVANCE, ARCH, BOX, cff2_font, opened, saved
from tests.outside import shared

UP, DOWN = (0, 1, 1), (-1, -1, 0)
REGIONS = [{"wght": (0, 0.5, 1)}, {"wght": (0.5, 1, 1)}, {"wght": DOWN}, {"wdth": UP}]
GRID = [{"wght": a, "wdth": b} for a in (-1, -0.4, 0, 0.25, 0.5, 0.8, 1) for b in (0, 0.6, 1)]
STEPS = [[90, 0, 150, 70, 0, 130], [0, 120, -110, 90, -140, 0], [-60, -20, -90, -200, 40, -90]]


def blob(random, regions, spread=25.0, whole=True):
    """Three cubics whose handles differ much from master to master."""
    program = [100, 50, "rmoveto"]
    for steps in STEPS:
        deltas = random.normal(0, spread, (6, regions)) * (np.array(steps) != 0)[:, None]
        deltas = deltas.round().astype(int) if whole else deltas
        program += [*steps, *deltas.ravel().tolist(), 6, "blend", "rrcurveto"]
    return program


@pytest.fixture(scope="module")
def family():
    random = np.random.default_rng(0)
    glyphs = {f"g{i}": blob(random, 4) for i in range(5)} | {"box": BOX, "space": ""}
    rows = [random.integers(-90, 200, (len(glyphs), 2)).tolist() for _ in range(3)]
    # The metrics have regions of their own, and one that the outlines have too.
    hvar = [{"wght": UP}, {"wdth": UP}], rows[0]
    vvar = [{"wght": DOWN, "wdth": UP}, {"wght": UP}], rows[1], rows[2]
    data = cff2_font(glyphs, REGIONS, hvar=hvar, vvar=vvar)
    return data, *checks.converted(data)


def test_the_tolerance_holds_between_masters_and_at_corners_without_one(family, tmp_path):
    data, result, report = family
    assert not report.beyond_tolerance
    assert report.gvar_bytes == len(opened(result).reader["gvar"])
    checks.assert_sanitary(result, tmp_path)
    for location in GRID:
        checks.assert_within_bounds(data, result, report, location)


def metrics(data, location):
    font = checks.harfbuzz(data, location)
    return np.array(
        [
            [
                font.get_glyph_h_advance(g),
                font.get_glyph_v_advance(g),
                font.get_glyph_v_origin(g)[1],
            ]
            for g in range(font.face.glyph_count)
        ]
    )


def test_phantom_points_agree_with_hvar_and_vvar(family):
    data, result, _ = family
    bare = opened(result)
    del bare["HVAR"], bare["VVAR"]
    for location in GRID:
        wanted = metrics(data, location)
        # HarfBuzz rounds halves one way in a table's deltas and another in phantom points.
        slack = 0 if {*location.values()} <= {-1, 0, 1} else 1
        assert abs(metrics(result, location) - wanted).max() <= slack
        assert abs(metrics(saved(bare), location) - wanted).max() <= slack
    assert (metrics(data, GRID[-1])[1:] != metrics(data, {})[1:]).all()
    assert opened(result)["VVAR"].table.VOrgMap is None


def test_nothing_drifts_in_freetype_or_fonttools(family):
    data, result, report = family
    old, new = (opened(f).getGlyphSet(location=GRID[-1]) for f in (data, result))
    for name, bound in report.errors.items():
        outlines = [checks.fonttools_outline(glyphs, name) for glyphs in (old, new)]
        assert checks.distance(*outlines) <= bound + checks.SAMPLING
    faces = [freetype.Face(BytesIO(font)) for font in (data, result)]
    for face in faces:
        face.set_var_design_coords((1, 1))
    for glyph in range(report.glyphs):
        before, after = (checks.rendered(face, glyph) for face in faces)
        assert abs(before - after).max() < 0.3


def test_flat_tangents_stay_flat_at_every_location(family):
    data, result, _ = family
    for location, glyph in itertools.product(GRID, range(1, 6)):
        [contour] = checks.outline(checks.harfbuzz(result, location), glyph)
        [source] = checks.outline(checks.harfbuzz(data, location), glyph)
        top = source[1][-1]
        leg = next(segment for segment in contour if abs(segment[0] - top) < 0.51)
        assert leg[0].imag == leg[1].imag == pytest.approx(top.imag, abs=1e-3)


def test_batches_do_not_change_the_result(family, monkeypatch):
    data, result, _ = family
    monkeypatch.setattr(batching, "BATCH_BYTES", 2000)
    assert opened(checks.converted(data)[0]).reader["gvar"] == opened(result).reader["gvar"]


def test_fractional_deltas_of_regions_that_add_up_are_rounded_together():
    regions = [{axis: UP} for axis in ("AAAA", "BBBB", "CCCC")]
    # Rounded one by one, these would be 1.35 off where all three regions meet.
    data = cff2_font({"a": "0 10.45 10.45 10.45 1 blend hmoveto 300 400 -300 hlineto"}, regions)
    result, report = checks.converted(data)
    assert report.max_error <= 0.9 + 1e-4
    for corner in itertools.product([0, 1], repeat=3):
        location = dict(zip(["AAAA", "BBBB", "CCCC"], corner, strict=True))
        checks.assert_within_bounds(data, result, report, location)


def test_a_default_is_rounded_together_with_its_deltas():
    glyph = "100.5 100.5 0.2 0.5 0.2 0.5 2 blend rmoveto 400 400 -400 hlineto"
    data = cff2_font({"a": glyph}, [{"wght": UP}, {"wdth": UP}])
    result, report = checks.converted(data)
    assert report.max_error == pytest.approx(0.5**0.5)
    checks.assert_within_bounds(data, result, report, {"wght": 1, "wdth": 1})


@pytest.mark.parametrize(
    "regions",
    [REGIONS, [{"a": UP}, {"b": UP}, {"a": UP, "b": UP}], [{"a": (0, 0.3, 1)}, {"a": UP}]],
)
def test_rounding_is_about_as_good_as_trying_every_way(regions):
    vertices = design_vertices([{}, *regions])
    weights = vertices.scalars
    exact = np.random.default_rng(0).uniform(-9, 9, (weights.shape[1], 300))
    _, moves = on_grid(exact.astype(complex), vertices, np.ones(300))
    ways = np.array([*itertools.product(range(-2, 3), repeat=len(exact))])
    drift = weights @ (exact.round() - exact) + (ways @ weights.T)[..., None]
    best = abs(drift).max(axis=1).min(axis=0)
    assert (best - 1e-9 <= moves).all() and (moves <= best + 0.03).all()


def test_what_does_not_move_in_a_region_does_not_move_there_in_the_result():
    regions = [{"wght": (0, 0.6, 1)}, {"wght": (0.6, 1, 1)}, {"wght": UP}]
    random = np.random.default_rng(0)
    glyphs = {f"whole{i}": [1, "vsindex", *blob(random, 1)] for i in range(3)}
    glyphs |= {"fractional": [1, "vsindex", *blob(random, 1, whole=False)]}
    glyphs |= {"shifted": f"0 30 70 1 blend hmoveto {ARCH}", "split": blob(random, 2)}
    data = cff2_font(glyphs, regions, vsindexes=[[0, 1], [2]])
    result, report = checks.converted(data)
    tuples = opened(result)["gvar"].variations
    for name in glyphs:
        wanted = regions[:2] if name in ("shifted", "split") else regions[2:]
        assert [each.axes["wght"] for each in tuples[name]] == [
            pytest.approx(region["wght"], abs=1e-4) for region in wanted
        ]
    assert set(tuples["shifted"][0].coordinates) <= {(30, 0), (0, 0), None}
    for weight in 0.3, 0.6, 0.8, 1:
        checks.assert_within_bounds(data, result, report, {"wght": weight})


def test_an_advance_that_varies_by_more_than_gvar_holds(tmp_path):
    data = cff2_font({"box": BOX}, hvar=([{"wght": UP}], [[40000]]))
    result, report = checks.converted(data)
    checks.assert_sanitary(result, tmp_path)
    assert metrics(result, {"wght": 1})[1, 0] == ADVANCE + 40000
    assert "HVAR and VVAR keep the advances" in report.notes[-1]


def test_errors_are_honest_with_fractional_curves():
    random = np.random.default_rng(3)
    data = cff2_font({f"g{i}": blob(random, 4, whole=False) for i in range(4)}, REGIONS)
    result, report = checks.converted(data, 1.5)
    assert not report.beyond_tolerance
    for location in GRID[::2]:
        checks.assert_within_bounds(data, result, report, location)


def test_only_the_advances_vary(tmp_path):
    data = cff2_font({"box": BOX}, hvar=([{"wght": UP}], [[50]]))
    result, _ = checks.converted(data)
    checks.assert_sanitary(result, tmp_path)
    bare = opened(result)
    del bare["HVAR"]
    assert metrics(saved(bare), {"wght": 1})[1, 0] == ADVANCE + 50


@pytest.mark.parametrize("axes", [8, 13])
def test_many_axes_get_a_proof(axes):
    regions = [{f"AX{i:02}": tent} for i in range(axes) for tent in (UP, DOWN)]
    random = np.random.default_rng(axes)
    data = cff2_font({"a": blob(random, len(regions), spread=3)}, regions)
    result, report = checks.converted(data, 4)
    assert not report.beyond_tolerance and not any("corners" in note for note in report.notes)

    def gap(place):
        location = {f"AX{i:02}": value for i, value in enumerate(place)}
        fonts = (checks.harfbuzz(each, location) for each in (data, result))
        return checks.distance(*(checks.outline(font, 1) for font in fonts))

    # Climb from corner to corner, towards the worst.
    place = [0] * axes
    for axis in [*range(axes)] * 2:
        place = max(([*place[:axis], v, *place[axis + 1 :]] for v in (-1, 0, 1)), key=gap)
    assert report.max_error / 2 < gap(place) <= report.max_error + checks.SAMPLING


def test_many_axes_whose_roundings_add_up_get_advice():
    regions = [{f"AX{i:02}": UP} for i in range(10)]
    data = cff2_font({"a": "0" + " 3.4" * 10 + " 1 blend hmoveto 300 400 -300 hlineto"}, regions)
    result, report = checks.converted(data)
    assert report.beyond_tolerance == ("a",) and "Raise the tolerance" in report.notes[-1]
    font = opened(result)
    moved = [
        max(x for x, _ in filter(None, row.coordinates)) - 3.4
        for row in font["gvar"].variations["a"]
    ]
    worst = max(
        abs(font["glyf"]["a"].xMin + np.sum(moved, where=np.sign(moved) == s)) for s in (-1, 1)
    )
    assert report.max_error == pytest.approx(1.005 * worst, rel=0.005)


def test_rounding_follows_a_mirror_whose_axis_varies():
    vertices, random = design_vertices([{}, *REGIONS]), np.random.default_rng(0)
    exact = random.integers(-40, 40, (5, 2000)) / 4 + 0j
    exact = exact[:, (exact.real % 0.5 > 0).any(axis=0)]  # Halves alone go up.
    twice_axis, limits = random.integers(-9, 9, exact.shape), np.ones(exact.shape[1])
    rounded, _ = on_grid(exact, vertices, limits)
    assert (on_grid(twice_axis - exact, vertices, limits)[0] == twice_axis - rounded).all()


@pytest.mark.parametrize(
    ("name", "every"),
    [
        ("source-sans/SourceSans3VF-Upright.otf", 61),
        ("harfbuzz/AdobeVFPrototype.otf", 13),
        ("harfbuzz/AdobeVFPrototype_vsindex.otf", 1),
        ("harfbuzz/NotoSansCJK-VF.abc.otf", 1),
        ("unicode/AdobeVFPrototype-Subset.otf", 1),
        ("unicode/TestHVAROne.otf", 1),
        ("unicode/TestRVRN-CFF2.otf", 1),
    ],
)
def test_real_fonts(name, every, tmp_path):
    data = shared(f"fonts/{name}").read_bytes()
    result, report = checks.converted(data)
    assert not report.beyond_tolerance
    checks.assert_sanitary(result, tmp_path)
    before, after = opened(data), opened(result)
    for tag in {"fvar", "avar", "STAT", "MVAR", "GSUB", "GPOS", "GDEF"} & set(before.keys()):
        assert after.reader[tag] == before.reader[tag]

    ranges = {axis.axisTag: (axis.minValue, axis.maxValue) for axis in before["fvar"].axes}
    random = np.random.default_rng(0)
    places = [*itertools.product(*ranges.values())]
    places += [[random.uniform(*limits) for limits in ranges.values()] for _ in range(3)]
    text = "".join(map(chr, sorted(before.getBestCmap())[:300]))
    for location in (dict(zip(ranges, place, strict=True)) for place in places):
        checks.assert_within_bounds(data, result, report, location, every)
        for direction in ["ltr", "ttb"] if "vmtx" in before else ["ltr"]:
            old, new = (checks.harfbuzz(font, location) for font in (data, result))
            assert checks.shaped(old, text, direction) == checks.shaped(new, text, direction)
