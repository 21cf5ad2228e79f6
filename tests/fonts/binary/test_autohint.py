"""convert_font with autohint."""

from io import BytesIO

import freetype
import pytest

from jaxbez.fonts import FontError, convert_font
from tests.fonts.binary import checks
from tests.fonts.binary.builders import BOWL, DOT, cff_font, drawn, opened, saved
from tests.fonts.binary.test_composites import bases, glyph
from tests.outside import system


def latin():
    glyphs = {"o": drawn(BOWL), "dot": drawn(DOT), "odot": drawn(BOWL + DOT)}
    font = opened(cff_font(glyphs | {"crossed": drawn(BOWL + "M0 200 H600 V250 H0 Z")}))
    for table in font["cmap"].tables:
        table.cmap = {ord("o"): "o", ord("ȯ"): "odot", ord("ø"): "crossed"}
    return font


@pytest.mark.parametrize("compact", [False, True])
def test_hints_are_added_and_nothing_else_changes(compact, tmp_path):
    data = saved(latin())
    bare, _ = checks.converted(data, compact=compact)
    result, report = checks.converted(data, compact=compact, autohint=True)
    checks.assert_sanitary(result, tmp_path)
    checks.assert_within_bounds(data, result, report)
    before, after = opened(bare), opened(result)
    changed = {
        tag
        for tag in after.reader.keys() - {"head"}
        if tag not in before or after.reader[tag] != before.reader[tag]
    }
    assert {"glyf", "maxp", "cvt ", "fpgm", "prep"} <= changed
    assert changed <= {"glyf", "loca", "maxp", "cvt ", "fpgm", "prep", "gasp"}
    assert report.glyf_bytes == len(after.reader["glyf"]) and "ttfautohint" in report.notes[0]
    assert after["glyf"]["crossed"].flags[0] & 0x40

    def top(font):
        face = freetype.Face(BytesIO(font))
        face.set_pixel_sizes(13, 13)
        face.load_glyph(1, freetype.FT_LOAD_NO_AUTOHINT | freetype.FT_LOAD_PEDANTIC)
        return face.glyph.outline.get_bbox().yMax

    assert top(bare) % 64 and not top(result) % 64


def assert_hinted_alike(data, sizes):
    """Returns the compact font and its report."""
    plain, _ = checks.converted(data, autohint=True)
    result, report = checks.converted(data, compact=True, autohint=True)
    faces = [freetype.Face(BytesIO(font)) for font in (plain, result)]

    def heights(face, index, size):
        face.set_pixel_sizes(size, size)
        face.load_glyph(index, freetype.FT_LOAD_NO_AUTOHINT | freetype.FT_LOAD_PEDANTIC)
        return [y for _, y in face.glyph.outline.points]

    for index in range(report.glyphs):
        for size in sizes:
            assert heights(faces[0], index, size) == heights(faces[1], index, size), (index, size)
    assert report.bytes_saved >= len(opened(plain).reader["glyf"]) - report.glyf_bytes > 0
    return result, report


def test_composites_keep_the_heights_that_hints_give(tmp_path):
    glyphs = {"raised": glyph(BOWL, 330j), "o": glyph(BOWL, 0), "right": glyph(BOWL, 170)}
    glyphs |= {"dot": glyph(DOT, 0), "odot": glyph(BOWL, 0, DOT, 35j), "other": glyph(BOWL, 0)}
    font = opened(cff_font(glyphs))
    for table in font["cmap"].tables:
        table.cmap = dict(zip(map(ord, "aoc˙ȯ☺"), glyphs, strict=True))
    result, report = assert_hinted_alike(saved(font), range(8, 60))
    assert bases(result) == {"right": ["o"]} and report.composite_glyphs == 1
    checks.assert_sanitary(result, tmp_path)
    checks.assert_within_bounds(saved(font), result, report)
    limits = opened(result)["maxp"]
    assert limits.maxCompositePoints == len(opened(result)["glyf"]["o"].flags)
    assert limits.maxComponentDepth == limits.maxCompositeContours == 1


def test_nimbus_sans_keeps_its_hinted_heights():
    path = system("/usr/share/fonts/opentype/urw-base35/NimbusSans-Regular.otf")
    assert_hinted_alike(path.read_bytes(), (9, 12, 17, 31))


def test_a_font_whose_licence_bits_forbid_hinting_is_left_as_it_was():
    font = latin()
    font["OS/2"].fsType = 2
    with pytest.raises(FontError, match="cannot be autohinted: its licence bits"):
        convert_font(font, autohint=True)
    assert "CFF " in font and "glyf" not in font
