"""Fonts of every kind as `Outlines`, against HarfBuzz and fontTools."""

import numpy as np
import pytest
import ufoLib2
import uharfbuzz as hb
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.recordingPen import RecordingPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.svgLib.path import parse_path
from fontTools.ttLib import TTFont, newTable
from fontTools.ttLib.tables import _g_l_y_f as glyf
from fontTools.ttLib.tables.TupleVariation import TupleVariation

from jaxbez.fonts import FontError
from jaxbez.fonts.binary.cff import trace
from jaxbez.outlines import from_font, record
from tests.fonts.binary import builders
from tests.outside import shared


def real(shapes, row):
    pieces = shapes.points[row][shapes.contours[row] >= 0]
    return pieces[np.ptp(pieces, axis=1).any(1)]


def assert_as_harfbuzz_draws(file, location=None, step=1, atol=1e-3):
    names = TTFont(file).getGlyphOrder()
    found = from_font(file, names[::step], location=location)
    font = hb.Font(hb.Face(hb.Blob.from_file_path(str(file))))
    font.set_variations(location or {})
    for row, name in enumerate(found.names):
        font.draw_glyph_with_pen(row * step, pen := record.ShapePen())
        theirs, ours = pen.shape().pieces, real(found, row)
        theirs = theirs[np.ptp(theirs, axis=1).max(1, initial=0) > atol]
        ours = ours[np.ptp(ours, axis=1).max(1, initial=0) > atol]
        assert len(ours) == len(theirs), name
        # The two start some TrueType contours at different points.
        apart = abs(ours[:, None] - theirs).max((2, 3))
        assert not len(ours) or max(apart.min(0).max(), apart.min(1).max()) < atol, name


@pytest.mark.parametrize(
    ("name", "location"),
    [
        ("source-sans/SourceSans3-Regular.ttf", None),
        ("source-sans/SourceSans3VF-Upright.ttf", {"wght": 650}),
        ("source-sans/SourceSans3VF-Upright.otf", {"wght": 333}),
        ("harfbuzz/AdobeVFPrototype_vsindex.otf", {"wght": 800, "CNTR": 40}),
        ("harfbuzz/cff1_seac.otf", None),
        ("unicode/FDArrayTest257.otf", None),
    ],
)
def test_real_fonts(name, location):
    # HarfBuzz rounds a location to 14 bits.
    assert_as_harfbuzz_draws(shared(f"fonts/{name}"), location, 7 if "source" in name else 1, 0.05)


@pytest.fixture
def truetype(tmp_path):
    """A variable font with avar, and each way of placing a component."""

    def glyph(*components, data=""):
        parse_path(data, pen := TTGlyphPen({"flag": 0, "round": 0, "flipped": 0}))
        for component in components:
            pen.addComponent(*component)
        return pen.glyph()

    (pen := TTGlyphPen(None)).qCurveTo((0, 0), (0, 101), (101, 101), (101, 0), None)
    pen.closePath()
    plain, flip = (1, 0, 0, 1, 0, 0), (-1, 0, 0, 1, 300, 10)
    glyphs = {
        ".notdef": glyph(),
        "flag": glyph(data="M10 0V200Q110 200 110 100Z"),
        "round": pen.glyph(),
        "flipped": glyph(("flag", plain), ("flag", flip)),
        "nested": glyph(("flipped", (0, 1, 0.5, 0, 5, 5))),
        "scaled": glyph(("flag", (0.5, 0, 0, 0.5, 100, 60))),
        "matched": glyph(("flag", plain), ("round", plain)),
        "led": glyph(("flag", (1, 0, 0, 1, 40, 0))),
    }
    glyphs["scaled"].components[0].flags = glyf.SCALED_COMPONENT_OFFSET
    glyphs["led"].components[0].flags = glyf.USE_MY_METRICS
    matched = glyphs["matched"].components[1]
    del matched.x, matched.y
    matched.firstPt, matched.secondPt = 1, 2
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (500, 33)))
    builder.setupHorizontalHeader()
    builder.setupNameTable({})
    builder.setupPost()
    builder.setupFvar([("wght", 100, 400, 900, "Weight")], [])
    builder.font["avar"] = newTable("avar")
    builder.font["avar"].segments = {"wght": {-1: -1, 0: 0, 0.5: 0.25, 1: 1}}
    moves = {"flag": [(0, 0), None, (40, 80), (40, 0)], "flipped": [(0, 0), (80, 0)]}
    peak = {"wght": (0, 1, 1)}
    builder.setupGvar({n: [TupleVariation(peak, [*d, *[(0, 0)] * 4])] for n, d in moves.items()})
    builder.save(tmp_path / "font.ttf")
    return tmp_path / "font.ttf"


@pytest.mark.parametrize("location", [None, {"wght": 650}, {"wght": 900}])
def test_truetype_components_side_bearings_and_avar(truetype, location):
    assert_as_harfbuzz_draws(truetype, location)


def test_an_axis_value_may_be_an_array(truetype):
    found, wanted = (from_font(truetype, location={"wght": v}) for v in (np.array(650.0), 650))
    np.testing.assert_array_equal(found.points, wanted.points)


def test_a_contour_with_no_point_on_it_is_drawn_back_so(truetype):
    from_font(truetype, "round").draw(0, pen := RecordingPen())
    handles = (33, 0), (33, 101), (134, 101), (134, 0)
    assert pen.value == [("qCurveTo", (*handles, None)), ("closePath", ())]


def test_a_font_matrix_is_applied_and_edits_in_memory_are_seen(monkeypatch):
    font = builders.built_font(builders.GLYPHS, matrix=[0.001, 0, 0.0005, 0.001, 0, 0])
    found = from_font(font)
    assert found.names == (".notdef", "box", "arch", "space")
    assert found.closed == ((), (True,), (True,), ())
    assert real(found, 1)[:, 0].tolist() == [[150, 100], [450, 100], [650, 500], [350, 500]]
    assert font.recalcBBoxes is False and from_font(font, []).points.shape == (0, 1, 4, 2)
    strings = font["CFF "].cff[0].CharStrings
    strings["space"] = strings["arch"]
    np.testing.assert_array_equal(*from_font(font, ["space", "arch"]).points)

    draw = trace.trace

    def one_at_a_time(programs):
        if len(programs.glyphs) > 1:
            raise trace.BatchTooLarge
        return draw(programs)

    monkeypatch.setattr("jaxbez.fonts.binary.cff.paths.trace", one_at_a_time)
    np.testing.assert_array_equal(from_font(font).points[:3], found.points[:3])


def test_a_cff2_font_at_a_location():
    glyphs = {"box": "0 0 rmoveto 100 40 1 blend 100 -100 hlineto"}
    font = builders.opened(builders.cff2_font(glyphs, [{"wght": (0, 1, 1)}]))
    for location, width in (None, 100), ({"wght": 0.5}, 120), ({"wght": -1}, 100):
        assert from_font(font, ["box"], location=location).points[0, 0, 3, 0] == width


@pytest.fixture
def ufo():
    font = ufoLib2.Font()
    parse_path("M0 0H90V60ZM5 5ZM0 9C1 19 8 19 9 9", font.newGlyph("base").getPen())
    font.newGlyph("mirror").getPen().addComponent("base", (-1, 0, 0, 1, 0, 0))
    font.newGlyph("twice").getPen().addComponent("mirror", (1, 0, 0, -1, 0, 0))
    font.newGlyph("empty")
    font.glyphOrder = ["twice", "gone", "mirror", "base"]
    return font


def test_a_ufo_keeps_open_contours_and_lone_points_and_turns_mirrors_round(ufo, tmp_path):
    ufo.save(tmp_path / "font.ufo")
    ufo.save(tmp_path / "font.ufoz", structure="zip")
    for source in ufo, tmp_path / "font.ufo", str(tmp_path / "font.ufoz"):
        found = from_font(source)
        assert found.names == ("twice", "mirror", "base", "empty")
        assert found.contours[2].tolist() == [0, 0, 0, 1, 2] and found.closed[2][::2] == (
            True,
            False,
        )
        corners = found.points[:3, :3, 0] @ [1, 1j]
        assert ((corners.conj() * np.roll(corners, -1, 1)).imag.sum(1) == 5400).all()
    assert from_font(ufo.layers.defaultLayer, ["mirror"]).points[..., 0].min() == -90


def test_what_is_wrong_is_named(ufo, truetype, tmp_path):
    ufo.newGlyph("orphan").getPen().addComponent("lost", (1, 0, 0, 1, 0, 0))
    ufo.newGlyph("loop").getPen().addComponent("loop", (1, 0, 0, 1, 0, 0))
    (tmp_path / "text").write_text("no font")
    broken = builders.opened(builders.cff_font({"bad": "9 callgsubr endchar"}))
    for font, options, kind, words in [
        (truetype, {"glyphs": ["flag", "Q"]}, ValueError, "no glyph named 'Q'"),
        (truetype, {"location": {"wdth": 100}}, ValueError, "no axis 'wdth'; it has wght"),
        (truetype, {"location": {"wght": 901}}, ValueError, "from 100 to 900, so cannot be 901"),
        (truetype, {"location": {"wght": np.nan}}, ValueError, "cannot be nan"),
        (broken, {"location": {"wght": 400}}, ValueError, "it has none"),
        (ufo, {"location": {"wght": 400}}, ValueError, "not a UFO"),
        (ufo, {"glyphs": ["orphan"]}, FontError, "'orphan' uses 'lost'"),
        (ufo, {"glyphs": ["loop"]}, FontError, "'loop' go round"),
        (broken, {}, FontError, "glyph 'bad'"),
        (tmp_path / "text", {}, FontError, "is no font"),
        (tmp_path, {}, FontError, "not a UFO"),
        (tmp_path / "a.designspace", {}, FontError, "pass a master's UFO"),
        (truetype, {"location": {"wght": "400"}}, ValueError, "cannot be '400'"),
        (tmp_path / "absent", {}, FileNotFoundError, "absent"),
        (3, {}, ValueError, "not int"),
    ]:
        with pytest.raises(kind, match=words):
            from_font(font, **options)


def test_padding_that_cannot_fit_is_refused_before_it_is_made(ufo):
    pen = ufo.newGlyph("long").getPen()
    parse_path("M" + " ".join(f"{i} {i % 2}" for i in range(5000)) + "Z", pen)
    with pytest.raises(ValueError, match=r"5,000 pieces of 'long' would take 1.2 GiB.*groups"):
        from_font(ufo, ["long"] + ["empty"] * 4000)
