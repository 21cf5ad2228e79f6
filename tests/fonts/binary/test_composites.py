"""convert_font with compact."""

from io import BytesIO

import freetype
import numpy as np
import pytest
from fontTools import subset
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.transformPen import TransformPen
from fontTools.svgLib.path import parse_path

from jaxbez.fonts.binary import glyphs as batching
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.composites.choice import find_drawings, find_matches
from jaxbez.fonts.binary.composites.fingerprints import Fingerprints
from jaxbez.fonts.binary.to_truetype import convert_faces
from tests.fonts.binary import checks
from tests.fonts.binary.builders import BOWL, DOT, cff2_font, cff_font, opened, saved
from tests.outside import shared

LATER_DOT = "M250 650 C250 680 230 700 200 700 L150 650 L200 600 C230 600 250 620 250 650 Z"
BAR = "M0 200 H600 V250 H0 Z"
UP = {"wght": (0, 1, 1)}


def glyph(*parts):
    """A charstring of SVG paths, each followed by its shift."""
    pen = T2CharStringPen(None, None, roundTolerance=0)
    for path, shift in zip(parts[::2], parts[1::2], strict=True):
        parse_path(path, TransformPen(pen, (1, 0, 0, 1, shift.real, shift.imag)))
    return pen.getCharString(optimize=False)


def bases(result):
    glyf = opened(result)["glyf"]
    composites = [name for name in glyf.glyphOrder if glyf[name].isComposite()]
    return {name: sorted(each.glyphName for each in glyf[name].components) for name in composites}


def segments(contours):
    return sorted(tuple(s.view(float).round(2)) for contour in contours for s in contour)


def assert_drawn_alike(plain, result, location=None):
    old, new = (checks.harfbuzz(font, location) for font in (plain, result))
    sets = [opened(font).getGlyphSet(location=location) for font in (plain, result)]
    for index, name in enumerate(opened(plain).getGlyphOrder()):
        assert segments(checks.outline(old, index)) == segments(checks.outline(new, index)), name
        before, after = (segments(checks.fonttools_outline(each, name)) for each in sets)
        assert before == after, name
        for metric in "h_advance", "v_advance", "v_origin", "extents":
            assert getattr(old, f"get_glyph_{metric}")(index) == getattr(
                new, f"get_glyph_{metric}"
            )(index)


@pytest.fixture(scope="module")
def accents():
    glyphs = {
        ".notdef": glyph(BAR, 0),
        "odot": glyph(LATER_DOT, 30 + 20j, BOWL, 0),
        "o": glyph(BOWL, 0),
        "far": glyph(DOT, -900),
        "dot": glyph(DOT, 0),
        "space": "endchar",
        "bar": glyph(BAR, 0),
        "barred": glyph(BOWL, -200, BAR, -200),
        "below": glyph(BOWL, 0, DOT, -800j),
        "own": glyph(BOWL, 0, "M0 -90 H80 V-9 Z", 0),
        "twice": glyph(BOWL, 0, BOWL, 0),
    }
    data = cff_font(glyphs, origins={"odot": 950})
    return data, checks.converted(data), checks.converted(data, compact=True)


def test_contours_are_found_at_any_start_and_in_any_order(accents):
    _, (plain, _), (result, report) = accents
    assert bases(plain) == {}
    assert bases(result) == {
        "odot": ["dot", "o"],
        "far": ["dot"],
        "barred": ["bar", "o"],
        "below": ["dot", "o"],
    }
    assert report.composite_glyphs == 4


def test_nothing_moves(accents, tmp_path):
    _, (plain, plain_report), (result, report) = accents
    checks.assert_sanitary(result, tmp_path)
    assert_drawn_alike(plain, result)
    assert report.errors == plain_report.errors
    faces = [freetype.Face(BytesIO(font)) for font in (plain, result)]
    for index in range(report.glyphs):
        assert segments(checks.freetype_outline(plain, index)) == segments(
            checks.freetype_outline(result, index)
        )
        # FreeType scales a base and its offset apart, each to 1/64 of a pixel.
        assert abs(np.subtract(*(checks.rendered(face, index) for face in faces))).max() < 0.04


def test_flags_bounds_limits_and_the_report(accents):
    _, (plain, _), (result, report) = accents
    ours, theirs = opened(result), opened(result)
    theirs.ensureDecompiled()
    theirs = opened(saved(theirs))
    assert vars(ours["maxp"]) == vars(theirs["maxp"]) and ours["maxp"].maxComponentDepth == 1
    for name in bases(result):
        assert ours["glyf"][name].compile(ours["glyf"], False) == theirs["glyf"][name].compile(
            theirs["glyf"], False
        )
        assert ours["glyf"][name].components[0].flags == 0x400 * (name == "barred")
    simple = [ours["glyf"][name] for name in ours.getGlyphOrder() if name not in bases(result)]
    assert report.points == sum(len(getattr(each, "flags", ())) for each in simple)
    assert 0 < report.bytes_saved <= len(opened(plain).reader["glyf"]) - report.glyf_bytes


def test_a_subset_keeps_its_outlines(accents):
    font, subsetter = opened(accents[2][0]), subset.Subsetter(subset.Options(glyph_names=True))
    subsetter.populate(glyphs=["barred", "odot"])
    subsetter.subset(font)
    for name in "barred", "odot":
        fonts = opened(saved(font)), opened(accents[1][0])
        after, before = (segments(checks.fonttools_outline(f.getGlyphSet(), name)) for f in fonts)
        assert after == before


def test_batches_and_other_fonts_do_not_change_the_result(accents, example, monkeypatch):
    data, _, (result, _) = accents
    faces = [sfnt.read_faces(each)[0] for each in (example, data)]
    for limit in batching.BATCH_BYTES, 500:
        monkeypatch.setattr(batching, "BATCH_BYTES", limit)
        converted = convert_faces(faces, batching.Options(compact=True))[1]
        assert converted.face.tables["glyf"] == opened(result).reader["glyf"]


@pytest.mark.parametrize(("users", "whole"), [(1, False), (12, True)])
def test_a_mark_of_two_parts_stays_whole_if_enough_glyphs_use_it(users, whole):
    glyphs = {"o": glyph(BOWL, 0), "dot": glyph(DOT, 0), "dots": glyph(DOT, 0, DOT, 110)}
    glyphs |= {f"g{i}": glyph(BOWL, 0, DOT, i, DOT, 110 + i) for i in range(users)}
    found = bases(checks.converted(cff_font(glyphs), compact=True)[0])
    assert found["g0"] == (["dots", "o"] if whole else ["dot", "dot", "o"])
    assert ("dots" in found) != whole


def test_the_largest_match_is_passed_over_where_it_leaves_a_contour_bare():
    a, b, c, d = (f"M0 0 C90 0 200 {50 + i} 200 300 L{i} 400 Z" for i in range(4))
    glyphs = {"abc": glyph(a, 0, b, 300, c, 600), "ab": glyph(a, 0, b, 300)}
    glyphs |= {"cd": glyph(c, 600, d, 900), "all": glyph(a, 0, b, 300, c, 600, d, 900)}
    assert bases(checks.converted(cff_font(glyphs), compact=True)[0]) == {"all": ["ab", "cd"]}


def test_a_composite_that_is_no_shorter_or_too_far_is_not_made():
    speck = "M1 1 H1.2 V1.2 Z"
    glyphs = {"speck": glyph(speck, 0), "specks": glyph(speck, 0, speck, 2, speck, 4)}
    glyphs |= {"left": glyph(BOWL, -20000), "right": glyph(BOWL, 20000)}
    assert bases(checks.converted(cff_font(glyphs), compact=True)[0]) == {}


@pytest.mark.parametrize(("tolerance", "reused"), [(1, True), (0.6, False)])
def test_a_copy_at_a_fractional_offset_reuses_its_base_within_the_tolerance(tolerance, reused):
    # The copy rounds to another width, and is 0.4 off by itself but 0.65 off as a component.
    comb = "M0 0 H300.45 V400 H200 V90 H100 V400 H0 Z"
    data = cff_font({"comb": glyph(comb, 0), "copy": glyph(comb, 10.2), "o": glyph(BOWL, 0)})
    result, report = checks.converted(data, tolerance, compact=True)
    assert bool(bases(result)) == reused and not report.beyond_tolerance
    assert not reused or report.max_error == pytest.approx(0.65, abs=1e-3)
    checks.assert_within_bounds(data, result, report)


def test_the_errors_of_curves_that_reuse_a_base_are_honest():
    shifts = np.random.default_rng(0).uniform(0, 9, (24, 2)) @ [1, 1j]
    glyphs = {"o": glyph(BOWL, 0), "dot": glyph(DOT, 0)}
    glyphs |= {f"g{i}": glyph(LATER_DOT, shift, BOWL, shift / 2) for i, shift in enumerate(shifts)}
    data = cff_font(glyphs)
    result, report = checks.converted(data, compact=True)
    assert report.composite_glyphs > 4 and not report.beyond_tolerance
    checks.assert_within_bounds(data, result, report)


def variable_arch(move, *deltas):
    blend = " ".join(map(str, deltas))
    return (
        f"{move} rmoveto 400 hlineto 220 -90 180 {blend} 1 blend -110 -110 -90 -180 -220 vhcurveto"
    )


def test_variable_parts_match_with_their_deltas_at_a_varying_offset(tmp_path):
    glyphs = {
        "arch": variable_arch("0 0", 40),
        "moving": variable_arch("10 20 300 -7 2 blend", 40),
        "both": variable_arch("0 0", 40) + " " + variable_arch("0 500 60 1 blend", 40),
        "other": variable_arch("0 0", 41),
    }
    metrics = [[5], [-9], [200], [0]]
    data = cff2_font(glyphs, [UP], hvar=([UP], metrics), vvar=([UP], metrics, metrics[::-1]))
    (plain, _), (result, _) = checks.converted(data), checks.converted(data, compact=True)
    checks.assert_sanitary(result, tmp_path)
    assert bases(result) == {"moving": ["arch"], "both": ["arch", "arch"]}
    bare = opened(result)
    del bare["HVAR"], bare["VVAR"]
    for weight in 0, 0.5, 1:
        assert_drawn_alike(plain, result, {"wght": weight})
    assert_drawn_alike(plain, saved(bare), {"wght": 1})


def test_glyphs_with_and_without_a_middle_master_share_a_base_within_tolerance():
    regions = [{"wght": (0, 0.6, 1)}, {"wght": (0.6, 1, 1)}, UP]
    glyphs = {
        "rounded": variable_arch("0 0", 25, 42),
        "copy": "1 vsindex " + variable_arch("30 9 50 1 blend", 42),
        "redrawn": variable_arch("0 0", 27, 42),
    }
    data = cff2_font(glyphs, regions, vsindexes=[[0, 1], [2]])
    result, report = checks.converted(data, 2, compact=True)
    assert bases(result) and all(len(each) == 1 for each in bases(result).values())
    for weight in 0, 0.3, 0.6, 1:
        checks.assert_within_bounds(data, result, report, {"wght": weight})


def test_the_search_is_linear_in_a_font_made_of_one_dot():
    count = 30_000
    corners = np.zeros((count, 2), complex)
    corners[:, 1] = 1 + np.arange(count) % 200 + 1j * (np.arange(count) // 200)
    counts = np.array([0, 1, *[2] * count])
    contours = Fingerprints(
        np.ones(2 * count + 1, np.uint64), np.append(0, corners)[:, None], counts
    )
    # Trying each glyph in each other would take arrays of 1.8 billion items.
    matches = find_matches(find_drawings(contours, np.zeros(count + 2, bool)))
    assert matches.masks == [1, 2] * count and not matches.bases.any()


def test_source_sans_is_smaller_than_its_otf_and_than_adobes_truetype():
    data = checks.plain(shared("fonts/source-sans/SourceSans3-Regular.otf.woff2"))
    result, report = checks.converted(data, compact=True)
    assert report.glyf_bytes <= 119_000 and len(result) < len(data)
    checks.assert_within_bounds(data, result, report, every=41)
