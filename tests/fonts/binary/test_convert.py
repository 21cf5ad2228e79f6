"""convert_font on static fonts."""

import struct
import subprocess
import sys
from io import BytesIO

import freetype
import numpy as np
import pytest
from fontTools.ttLib.tables.DefaultTable import DefaultTable

from examples import example_font
from jaxbez.fonts import FontError, convert_font
from jaxbez.fonts.binary import glyphs as batching
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.cff import trace
from jaxbez.fonts.binary.glyphs import Options
from jaxbez.fonts.binary.to_truetype import convert_faces
from jaxbez.fonts.binary.truetype.tables import post_with_names
from tests.fonts.binary import checks
from tests.fonts.binary.builders import ARCH, GLYPHS, cff2_font, cff_font, drawn, opened, saved
from tests.outside import shared, system

RENEWED = {"head", "maxp", "post", "hhea", "hmtx", "vhea", "vmtx", "glyf", "loca"}
DROPPED = {"CFF ", "VORG", "DSIG"}
SOURCE_SANS = "fonts/source-sans/SourceSans3-Regular.otf.woff2"


@pytest.mark.parametrize("tolerance", [None, 0.75, 4])
def test_outlines_stay_within_the_tolerance(example, tolerance, tmp_path):
    result, report = checks.converted(example, tolerance)
    assert 0 < report.max_error <= report.tolerance == (tolerance or 1)
    assert report.errors[report.worst_glyph] == report.max_error
    assert not report.beyond_tolerance
    checks.assert_within_bounds(example, result, report)
    checks.assert_sanitary(result, tmp_path)


def test_the_report_and_the_headers_are_what_fonttools_counts(example):
    result, report = checks.converted(example)
    ours, theirs = opened(result), opened(result)
    theirs.ensureDecompiled()
    theirs = opened(saved(theirs))
    for tag in "head", "hhea", "maxp":
        fields = set(vars(ours[tag])) - {"checkSumAdjustment", "modified"}
        assert {f: getattr(ours[tag], f) for f in fields} == {
            f: getattr(theirs[tag], f) for f in fields
        }
    flags = [
        f & 1 for name in ours.getGlyphOrder() for f in ours["glyf"][name].getCoordinates(0)[2]
    ]
    example_cubics = sum(outline.count("C") for _, _, outline in example_font.GLYPHS.values())
    assert (report.points, report.off_curve_points) == (len(flags), flags.count(0))
    assert (report.glyphs, report.cubics, report.overlapping_glyphs) == (10, example_cubics, 2)
    assert report.glyf_bytes == len(ours.reader["glyf"])
    assert ours.getGlyphOrder() == opened(example).getGlyphOrder()
    assert ours["gasp"].gaspRange == {0xFFFF: 15}
    assert [line[:8] for line in ours["prep"].program.getAssembly()][2::3] == [
        "SCANCTRL",
        "SCANTYPE",
    ]
    assert "hints are dropped" in report.notes[0]


@pytest.mark.parametrize("reverse", [True, False])
def test_direction_of_curved_and_straight_glyphs(reverse):
    result, _ = checks.converted(cff_font(GLYPHS), reverse_direction=reverse)
    for glyph in 1, 2:
        assert (checks.area(checks.outline(checks.harfbuzz(result), glyph)) < 0) == reverse
    assert opened(result)["glyf"]["box"].coordinates[0] == (100, 100)


def test_only_needed_points_are_stored():
    paths = {
        # Four parabolas whose joins are halfway between their handles.
        "round": "M0 -300 C200 -300 300 -200 300 0 C300 200 200 300 0 300 "
        "C-200 300 -300 200 -300 0 C-300 -200 -200 -300 0 -300 Z",
        "straight": "M0 0 C100 0 200 0 300 0 L300 0 C300 0 300 300 300 300 L0.2 0.2 Z M9 9 Z",
        "speck": "M5.1 5.1 H5.3 V5.3 Z",
    }
    result, _ = checks.converted(cff_font({name: drawn(path) for name, path in paths.items()}))
    glyf = opened(result)["glyf"]
    assert [list(glyf[name].flags) for name in paths] == [[0] * 4, [1] * 3, [1]]


def test_fractional_coordinates_in_a_large_em():
    path = "M10.5 0.4 H900.49 C1400.3 0.4 1700.7 400.2 1700.7 900.5 L10.5 1400.5 Z"
    data = cff_font({"a": drawn(path)}, upem=2048)
    result, report = checks.converted(data)
    assert report.max_error <= report.tolerance == 2.048
    checks.assert_within_bounds(data, result, report)


def test_a_tolerance_that_the_grid_cannot_meet_is_reported():
    data = cff_font({"whole": GLYPHS["box"], "half": drawn("M0.5 0.5 H300.5 V300.5 Z")})
    result, report = checks.converted(data, 0.3)
    assert report.beyond_tolerance == ("half",)
    assert report.max_error == pytest.approx(0.5**0.5)
    checks.assert_within_bounds(data, result, report)


def test_other_tables_keep_their_bytes():
    font = opened(cff_font(GLYPHS))
    for tag in "COLR", "CPAL", "MATH", "GPOS", "DSIG", "hdmx":
        font[tag] = DefaultTable(tag)
        font[tag].data = f"not even a valid {tag}".encode()
    result, report = checks.converted(saved(font))
    tables = opened(result).reader
    assert [tag for tag in tables.keys() if tables[tag].startswith(b"not even")] == [  # noqa: SIM118
        "COLR",
        "CPAL",
        "GPOS",
        "MATH",
    ]
    assert any("DSIG" in note for note in report.notes)


def test_post_formats():
    assert opened(checks.converted(cff_font(GLYPHS), post_format=3)[0])["post"].formatType == 3
    result, report = checks.converted(cff_font({"n" * 256: GLYPHS["box"]}))
    assert opened(result)["post"].formatType == 3
    assert any("names are dropped" in note for note in report.notes)
    names = [f"g{i}" for i in range(65536 - 258)]
    assert post_with_names(bytes(32), names) and not post_with_names(bytes(32), [*names, "more"])


def test_cff2_without_axes_and_a_font_without_outlines(tmp_path):
    for data in cff2_font({"arch": ARCH}), cff_font({"space": "endchar"}):
        result, report = checks.converted(data)
        assert not {"gvar", "CFF2"} & set(opened(result).keys())
        checks.assert_within_bounds(data, result, report)
        checks.assert_sanitary(result, tmp_path)
    checks.assert_sanitary(sfnt.write_font(sfnt.read_faces(result)[0], "woff2"), tmp_path)
    font = opened(data)
    convert_font(font)
    font.flavor = "woff2"
    checks.assert_sanitary(saved(font), tmp_path)


@pytest.mark.parametrize("limit", [(batching, "BATCH_BYTES", 300), (trace, "MAX_TOKENS", 130)])
def test_batches_do_not_change_the_result(example, monkeypatch, limit):
    whole = opened(checks.converted(example)[0]).reader["glyf"]
    monkeypatch.setattr(*limit)
    assert opened(checks.converted(example)[0]).reader["glyf"] == whole
    with pytest.raises(FontError, match="glyph 'bad'"):
        checks.converted(cff_font({**GLYPHS, "bad": "1 rlineto endchar", "z": "endchar"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": float("nan")}, "above zero"),
        ({"tolerance": "1"}, "above zero"),
        ({"post_format": 1}, "2 or 3"),
        ({"device": "abacus"}, "no device"),
    ],
)
def test_bad_arguments(example, options, message):
    with pytest.raises(ValueError, match=message):
        convert_font(opened(example), **options)


def test_fonts_that_cannot_be_converted(example):
    with pytest.raises(ValueError, match="TTFont, not str"):
        convert_font("Example.otf")
    with pytest.raises(FontError, match="already has TrueType"):
        checks.converted(checks.converted(example)[0])
    for tag, data, message in [
        ("CFF ", opened(example).reader["CFF "][:300], "CFF table is damaged"),
        ("maxp", struct.pack(">LH", 0x5000, 4), "10 charstrings, but maxp counts 4"),
        ("hmtx", b"\0\0", "hmtx table is damaged"),
        ("head", b"", "head or maxp table is cut short"),
    ]:
        font = opened(example)
        font[tag] = DefaultTable(tag)
        font[tag].data = data
        with pytest.raises(FontError, match=message):
            convert_font(font)


@pytest.mark.parametrize("variable", [False, True])
def test_damaged_files_are_converted_or_refused(variable):
    blended = {"a": "100 9 1 blend hmoveto 300 400 -300 hlineto"}
    regions = [{"wght": (0, 1, 1)}]
    data = cff_font({"box": GLYPHS["box"]}, origins={"box": 700})
    data = cff2_font(blended, regions, hvar=(regions, [[5]])) if variable else data
    random, refused = np.random.default_rng(0), 0
    for _ in range(250):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=3)] = random.choice([0, 200, 255], 3)
        try:
            [result] = convert_faces(sfnt.read_faces(damaged.tobytes()), Options())
            if isinstance(result, FontError):
                raise result
            assert "glyf" in opened(sfnt.write_font(result.face))
        except FontError:
            refused += 1
    assert 50 < refused < 200


def test_small_fonts_share_a_batch_and_progress_counts_every_glyph(example, monkeypatch):
    batches, convert, steps = [], batching.convert_glyphs, []
    monkeypatch.setattr(batching, "convert_glyphs", lambda *a: batches.append(1) or convert(*a))
    faces = [sfnt.read_faces(data)[0] for data in (example, cff_font(GLYPHS))]
    convert_faces(faces, Options(), lambda *step: steps.append(step))
    assert (len(batches), steps) == (1, [(10, 14), (4, 14)])


def test_importing_the_package_is_light():
    code = (
        "import sys, jaxbez.fonts; sys.exit(bool({'jax', 'numpy', 'fontTools'} & {*sys.modules}))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "every"),
    [
        (SOURCE_SANS, 23),
        ("fonts/harfbuzz/cff1_flex.otf", 1),
        ("fonts/harfbuzz/cff1_seac.otf", 1),
        ("fonts/unicode/FDArrayTest257.otf", 9),
        ("fonts/unicode/TestCFFThree.otf", 1),
        ("fonts/unicode/TestSFNTOne.otf", 1),
        ("fonts/unicode/TestVRTR-CID-Regular.otf", 1),
    ],
)
def test_real_fonts_are_valid_and_shape_and_render_alike(name, every, tmp_path):
    data = checks.plain(shared(name))
    result, report = checks.converted(data)
    assert not report.beyond_tolerance
    checks.assert_sanitary(result, tmp_path)
    before, after = opened(data), opened(result)
    if "glyf" in before:  # HarfBuzz would draw those, though the sfnt version says CFF.
        del before["glyf"], before["loca"]
        data = saved(before)
    checks.assert_within_bounds(data, result, report, every=every)

    for tag in set(before.reader.keys()) - RENEWED - DROPPED:
        assert after.reader[tag] == before.reader[tag]
    text = "".join(map(chr, sorted(before.getBestCmap())[:1500]))
    for direction in ["ltr", "ttb"] if "vmtx" in before else ["ltr"]:
        old, new = (checks.shaped(checks.harfbuzz(f), text, direction) for f in (data, result))
        assert [glyph[0] for glyph in old] == [glyph[0] for glyph in new]
        assert old == new

    faces = [freetype.Face(BytesIO(font)) for font in (data, result)]
    for glyph in range(0, report.glyphs, every):
        old, new = (checks.rendered(face, glyph) for face in faces)
        # One font unit is 0.064 pixels, and FreeType flattens curves about as coarsely again.
        assert abs(old - new).max() < 0.25
        assert abs(old - new).sum() <= 0.05 * old.sum()


def test_source_sans_is_smaller_than_otf2ttf_makes_it():
    _, report = checks.converted(checks.plain(shared(SOURCE_SANS)))
    assert report.off_curve_points <= 0.82 * 37_900
    assert report.glyf_bytes <= 0.92 * 247_823


@pytest.mark.parametrize("name", ["C059-Italic.otf", "Z003-MediumItalic.otf"])
def test_flat_extremes_of_italics_do_not_move(name):
    data = system(f"/usr/share/fonts/opentype/urw-base35/{name}").read_bytes()
    result, report = checks.converted(data)
    checks.assert_within_bounds(data, result, report, every=17)
    old, new, flat = checks.harfbuzz(data), checks.harfbuzz(result), 0
    for glyph in range(report.glyphs):
        segments = [segment for contour in checks.outline(old, glyph) for segment in contour]
        top = max((segment[0].imag for segment in segments), default=None)
        if segments and top == np.concatenate(segments).imag.max():
            flat += 1
            assert new.get_glyph_extents(glyph).y_bearing == top
    assert flat > 500
