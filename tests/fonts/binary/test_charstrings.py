"""Our charstring interpreter against fontTools', HarfBuzz's and FreeType's."""

import freetype
import numpy as np
import pytest
from fontTools.misc.psCharStrings import T2CharString, encodeIntCFF

from jaxbez.fonts import FontError, convert_font
from jaxbez.fonts.binary.cff import trace
from jaxbez.fonts.binary.cff.paths import draw, interpret
from jaxbez.fonts.binary.cff.table import merge
from jaxbez.fonts.binary.cff_font import read_cff_font
from jaxbez.fonts.binary.sfnt import read_faces
from tests.fonts.binary import checks
from tests.fonts.binary.builders import ARCH, BOX, cff2_font, cff_font, opened, saved
from tests.outside import shared, system

UP = {"wght": (0, 1, 1)}


def programs(data):
    return read_cff_font(read_faces(data, 0)[0], None).programs


def ours(paths, glyph, weights=(1,)):
    one = paths.take(np.array([glyph]))
    controls = np.tensordot(weights, one.controls, 1)
    segments = [c if curved else c[::3] for c, curved in zip(controls, one.curved, strict=True)]
    return [segments[a:b] for a, b in zip(one.contours[:-1], one.contours[1:], strict=True)]


def assert_same(a, b, tolerance=1e-9):
    assert [[len(s) for s in contour] for contour in a] == [[len(s) for s in c] for c in b]
    for left, right in zip(a, b, strict=True):
        assert abs(np.concatenate(left) - np.concatenate(right)).max() <= tolerance


def assert_drawn_as_by_fonttools(data, every=1):
    font = opened(data, fontNumber=0)
    glyphs, names = font.getGlyphSet(), font.getGlyphOrder()[::every]
    paths = draw(programs(data).take(slice(None, None, every)))
    for glyph, name in enumerate(names):
        assert_same(ours(paths, glyph), checks.fonttools_outline(glyphs, name))


COUNTS = {
    "rlineto": [2, 4, 10],
    "hlineto": [1, 2, 5],
    "vlineto": [1, 2, 5],
    "rrcurveto": [6, 18],
    "rcurveline": [8, 14],
    "rlinecurve": [8, 12],
    "hhcurveto": [4, 5, 8, 9],
    "vvcurveto": [4, 5, 8, 9],
    "hvcurveto": [4, 5, 8, 9, 12, 13],
    "vhcurveto": [4, 5, 8, 9, 12, 13],
    "hflex": [7],
    "flex": [13],
    "hflex1": [9],
    "flex1": [11],
    "rmoveto": [2],
    "hmoveto": [1],
    "vmoveto": [1],
}


def test_random_programs_with_every_operator_and_number_format():
    random = np.random.default_rng(0)

    def numbers(count):
        values = random.normal(size=count) * random.choice([30, 400, 1500], count)
        return [float(v) if random.random() < 0.2 else int(v) for v in values]

    glyphs = {}
    for glyph in range(150):
        program = numbers(glyph % 2)
        if stems := glyph % 19:
            mask = random.bytes((2 * stems + 7) // 8)
            program += [*numbers(2 * stems), "hstemhm", *numbers(2 * stems), "hintmask", mask]
        program += [*numbers(2), "rmoveto"]
        for operator in random.choice(list(COUNTS), 12):
            program += [*numbers(random.choice(COUNTS[operator])), str(operator)]
            if stems and random.random() < 0.2:
                program += ["hintmask", random.bytes(len(mask))]
        glyphs[f"g{glyph}"] = [*program, "endchar"]
    assert_drawn_as_by_fonttools(cff_font(glyphs))


def test_subroutines_may_hold_any_part_of_a_program():
    subrs = [
        "100 100 return",
        "rmoveto -107 callgsubr return",
        "-300 hlineto endchar",
        "10 20 30 40 hstemhm 5 5 return",
        "-107 return",
        "hintmask 0x0B return",  # The mask is the byte of `return`.
    ]
    glyphs = {
        "operands": "-107 callsubr -106 callsubr -105 callsubr",
        "stems": f"55 -104 callsubr -102 callsubr {BOX} -102 callsubr {ARCH} endchar",
        "index": "-103 callsubr callsubr rmoveto 5 6 7 hlineto endchar",
        "late": "-107 callsubr rmoveto -107 callgsubr 9 vlineto endchar",
    }
    data = cff_font(glyphs, subrs=subrs, gsubrs=["300 400 return"])
    paths = draw(programs(data))
    for glyph in range(1, 5):
        assert ours(paths, glyph)
        assert_same(ours(paths, glyph), checks.outline(checks.harfbuzz(data), glyph))


@pytest.mark.parametrize(("count", "bias"), [(1239, 107), (1240, 1131), (33900, 32768)])
def test_subroutine_bias(count, bias):
    gsubrs = [b"\x0b"] * (count - 1) + [f"{ARCH} return"]
    data = cff_font({"a": f"{count - 1 - bias} callgsubr endchar"}, gsubrs=gsubrs)
    assert len(ours(draw(programs(data)), 1)[0]) == 3


def test_arithmetic_and_drawing_before_a_move():
    data = cff_font({"a": "1000 3 div 2 3 add 4 mul 7 sub rlineto 300 vlineto ignore endchar"})
    assert_same(ours(draw(programs(data)), 1), checks.freetype_outline(data, 1), 1.1)
    assert ours(draw(programs(data)), 1)[0][0][1] == pytest.approx(1000 / 3 + 13j)


CALCULATIONS = {
    "400 neg abs 30 neg": (400, -30),
    "3 0 and 3 4 and 2 mul add 0 0 or 0 5 or 3 mul add": (2, 3),
    "0 not 5 not 4 4 eq 4 5 eq add add": (1, 1),
    "7 8 9 drop exch": (8, 7),
    "12 dup mul 625 sqrt": (144, 25),
    "50 3 put 60 31 put 31 get 3 get": (60, 50),
    "10 20 1 1 ifelse 10 20 2 1 ifelse": (10, 20),
    "10 20 1 index sub -5 index add": (10, 20),
    "1 20 300 3 1 roll sub": (300, -19),
    "1 20 300 3 -1 roll sub": (20, 299),
    "1 2 1 dup hstemhm 5 5 hintmask 0x0C 9 -106 callsubr": (9, -9),
}


def test_arithmetic_and_storage_operators():
    # fontTools cannot read these, so the outline is compared with FreeType's and a known step.
    glyphs = {f"g{i}": f"{code} rmoveto 9 9 hlineto endchar" for i, code in enumerate(CALCULATIONS)}
    glyphs |= {"box": f"{BOX} endchar", "call": "100 neg 7 sub callsubr rlineto endchar"}
    data = cff_font(glyphs, subrs=["33 44 return", "dup neg return"])
    paths = draw(programs(data))
    for glyph, start in enumerate([*CALCULATIONS.values(), (100, 100)], 1):
        assert ours(paths, glyph)[0][0][0] == complex(*start)
        assert_same(ours(paths, glyph), checks.freetype_outline(data, glyph), 0.02)
    assert ours(paths, len(glyphs))[0][0][1] == 33 + 44j


def drawn_by_both(data, glyph):
    """The outline on which FreeType and HarfBuzz agree, or None."""
    font = checks.harfbuzz(data)
    try:
        assert font.get_glyph_extents(glyph) is not None
        assert_same(checks.freetype_outline(data, glyph), checks.outline(font, glyph), 0.05)
    except (AssertionError, freetype.FT_Exception):
        return None
    return checks.outline(font, glyph)


@pytest.mark.parametrize("version", [1, 2])
def test_any_count_of_operands_is_drawn_just_where_freetype_and_harfbuzz_agree(version):
    operators = [bytes(T2CharString.opcodes[name]) for name in [*COUNTS, "hstem", "ignore"]]
    reserved = [b"\0", b"\x09", b"\x11", b"\x0c\x01", b"\x0c\x10", b"\x0c\x26"]
    reserved += [b"\x0f", b"\x10"] if version == 1 else [b"\x0c\x0a"]
    cases = [(o, count) for o in operators for count in range(16)]
    cases += [(o, count) for o in reserved for count in (0, 2)]
    start, end = bytes([239, 239, 21, 200, 220, 6]), bytes([146, 148, 5, 14][: 5 - version])
    glyphs = {
        f"g{i}": start + bytes(range(150, 150 + 5 * count, 5)) + operator + end
        for i, (operator, count) in enumerate(cases)
    }
    data = cff_font(glyphs) if version == 1 else cff2_font(glyphs, [UP])
    every, agreed = programs(data), []
    for glyph in range(1, len(cases) + 1):
        if drawn_by_both(data, glyph):
            agreed.append(glyph)
        else:
            with pytest.raises(FontError, match="cannot take"):
                draw(every.take(slice(glyph, glyph + 1)))
    paths, malformed = interpret(every.take(np.array(agreed)))
    assert 150 < len(agreed) < 250
    names = {bytes(code): name for name, code in T2CharString.opcodes.items()}
    for index, glyph in enumerate(agreed):
        assert_same(ours(paths, index, np.eye(version)[0]), drawn_by_both(data, glyph))
        operator, count = cases[glyph - 1]
        if count in COUNTS.get(names.get(operator), []):
            assert not malformed[index]
        elif operator in reserved or "move" in names[operator]:
            assert malformed[index]


def test_a_width_in_the_wrong_place_converts_with_a_note():
    glyphs = {
        "proper": f"600 {BOX} endchar",
        "late": f"ignore 600 {BOX} endchar",
        "twice": f"600 0 20 hstem 600 100 20 vstem {BOX} endchar",
        "last": f"{BOX} 600 endchar",
    }
    data = cff_font(glyphs)
    result, report = checks.converted(data)
    checks.assert_within_bounds(data, result, report)
    assert "glyph 'late' and 2 more" in report.notes[-1]


def test_a_charstring_without_endchar_converts_with_a_note():
    glyphs = {"box": BOX, "arch": f"600 {ARCH}", "call": "-107 callsubr"}
    glyphs["spare"] = b"\x8b\x8b\x15\xef\xef\x06\x92"  # 0 0 rmoveto 100 100 hlineto 7
    glyphs |= {
        "width": encodeIntCFF(600),
        "hints": "0 20 hstem",
        "proper": f"{BOX} endchar",
        "blank": "",
    }
    data = cff_font(glyphs, subrs=[f"{ARCH} return"])
    result, report = checks.converted(data)
    checks.assert_within_bounds(data, result, report)
    for glyph in range(report.glyphs):
        outlines = (checks.freetype_outline(font, glyph) for font in (data, result))
        assert checks.distance(*outlines) <= 1
    assert "missing endchar, in glyph 'box' and 5 more" in report.notes[-1]
    calculated = cff_font({"a": "50 dup rmoveto 300 400 -300 hlineto"})
    paths, malformed = interpret(programs(calculated))
    assert_same(ours(paths, 1), checks.freetype_outline(calculated, 1), 0.01)
    assert malformed.tolist() == [False, True]


@pytest.mark.parametrize("cid", [True, False])
def test_a_predefined_charset(cid):
    glyphs = {f"cid{glyph:05}": f"{BOX} endchar" for glyph in range(1, 240)}
    font = opened(cff_font(glyphs, dicts=[(None, ())] * len(glyphs) if cid else None))
    top = font["CFF "].cff[0]
    entry = encodeIntCFF(top.rawDict["charset"])
    # Without its charset entry, which becomes a UniqueID, a Top DICT has predefined charset 0.
    font = opened(font.reader.file.getvalue().replace(entry + b"\x0f", entry + b"\x0d", 1))
    report = convert_font(font)
    assert opened(saved(font)).getGlyphOrder() == [*report.errors]
    assert [*report.errors][1::238] == (
        ["cid00001", "cid00239"] if cid else ["space", "glyph00239"]
    )


def test_seac_and_fonts_merged_into_one_batch():
    first = cff_font(
        {"Aacute": "9 30 500 65 194 endchar", "A": f"{BOX} endchar", "acute": "-107 callsubr"},
        subrs=[f"{ARCH} endchar"],
    )
    second = cff_font(
        {"grave": "-107 callsubr", "A": f"{ARCH} endchar", "Agrave": "-5 7 65 193 endchar"},
        subrs=[f"{BOX} endchar"],
    )
    paths = draw(merge([programs(first), programs(second)]))
    for glyph in range(8):
        font = checks.harfbuzz([first, second][glyph // 4])
        assert_same(ours(paths, glyph), checks.outline(font, glyph % 4))
    assert len(ours(paths, 1)) == len(ours(paths, 7)) == 2


def test_blends_with_vsindex_nesting_and_subroutines():
    regions = [UP, {"wght": (-1, -1, 0)}, {"wdth": (0, 0.5, 1)}]
    glyphs = {
        "a": "100 100 1 2 3 4 2 blend rmoveto 300 400 -8 9.5 1 blend -300 hlineto",
        "b": "1 vsindex 5 10 7 1 blend 7 1 blend rmoveto 300 400 20 30 2 -107 callgsubr 9 vlineto",
    }
    data = cff2_font(glyphs, regions, vsindexes=[[1, 0], [2]], gsubrs=["blend rlineto"])
    paths = draw(programs(data))
    for location, weights in [
        ({"wght": 0.5, "wdth": 0.25}, [1, 0.5, 0, 0.5]),
        ({"wght": -1, "wdth": 0.5}, [1, 0, 1, 1]),
    ]:
        for glyph in 1, 2:
            theirs = checks.outline(checks.harfbuzz(data, location), glyph)
            assert_same(ours(paths, glyph, weights), theirs)


@pytest.mark.parametrize(
    ("path", "every"),
    [
        (lambda: shared("fonts/source-sans/SourceSans3-Regular.otf.woff2"), 7),
        (lambda: shared("fonts/harfbuzz/cff1_flex.otf"), 1),
        (lambda: shared("fonts/harfbuzz/cff1_seac.otf"), 1),
        (lambda: shared("fonts/unicode/FDArrayTest257.otf"), 3),
        (lambda: system("/usr/share/fonts/opentype/noto/NotoSerifCJK-Regular.ttc"), 400),
    ],
)
def test_real_fonts(path, every):
    assert_drawn_as_by_fonttools(path().read_bytes(), every)


def scaled(scale):
    return [scale, 0, 0, scale, 0, 0]


SLANT = [0.001, 0, 0.0002, 0.001, 0.01, 0]


@pytest.mark.parametrize(
    ("upem", "top", "local"),
    [
        (2048, None, "name-keyed"),
        (2048, scaled(0.00049), "name-keyed"),
        (1000, SLANT, "name-keyed"),
        (1000, [0.0008, 0, 0, 0.001, 0.05, 0.02], "name-keyed"),
        (1000, [0.001, 0, 0, -0.001, 0, 0], "name-keyed"),
        (1000, [0, 0.001, -0.001, 0, 0, 0], "name-keyed"),
        (1000, None, scaled(0.0005)),
        (1000, None, SLANT),
        (1500, scaled(0.0008), "name-keyed"),
        (1000, [0.0008, 0, 0.0002, 0.0005, 0.01, 0.02], "name-keyed"),
        (1000, scaled(0.0005), None),
        (1000, scaled(0.0008), scaled(1)),
        (2000, scaled(0.0005), scaled(0.5)),
        (1000, [*SLANT[:4], 0, 0], [0.5, 0, 0, 1, 20, 30]),
    ],
)
def test_font_matrix_is_applied_as_freetype_does(upem, top, local):
    dicts = None if local == "name-keyed" else [(local, ())]
    data = cff_font({"cid00001": f"{ARCH} endchar"}, upem=upem, matrix=top, dicts=dicts)
    result = ours(draw(programs(data)), 1)
    # FreeType cuts the matrix's shift down to whole units.
    assert checks.distance(result, checks.freetype_outline(data, 1)) < 1.5
    assert checks.area(result) > 0


@pytest.mark.parametrize(
    ("upem", "top", "local", "scale"),
    [
        (1000, scaled(1), scaled(0.001), 1),
        (1000, scaled(1), scaled(0.002), 2),
        (1000, None, scaled(1), 1),
        (1000, [0.001, 0, 0, 0.001, 0, 1e-15], scaled(0.001), 1),
        # What fontTools' scale_upem leaves: new coordinates, and the Font DICT's old scale.
        (2048, scaled(1 / 2048), scaled(0.001), 1),
        (2048, scaled(1 / 2.048), scaled(0.001), 1),
        (2048, None, scaled(0.001), 1),
        (1000, scaled(2.048), scaled(1 / 2048), 1),
    ],
)
def test_font_matrix_where_freetype_draws_nonsense(upem, top, local, scale):
    data = cff_font({"cid00001": f"{BOX} endchar"}, upem=upem, matrix=top, dicts=[(local, ())])
    corner = ours(draw(programs(data)), 1)[0][1][1]
    assert corner == pytest.approx(scale * (400 + 500j))


def test_each_font_dict_has_its_own_matrix_and_subroutines():
    call = "-107 callsubr"
    dicts = [(scaled(0.001), [f"{BOX} endchar"]), (scaled(0.002), [f"{ARCH} endchar"])]
    data = cff_font({"cid00001": call, "cid00002": call}, dicts=dicts)
    for glyph in 1, 2:
        assert_same(ours(draw(programs(data)), glyph), checks.freetype_outline(data, glyph), 0.05)


FAN_OUT = [f"{i - 106} callgsubr " * 20 + "return" for i in range(8)] + ["return"]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("-107 callsubr endchar", "recurse"),
        ("-107 callgsubr endchar", "runs too long"),
        ("50 callsubr endchar", "subroutine that does not exist"),
        ("-108 callsubr endchar", "subroutine that does not exist"),
        ("callsubr endchar", "stack empty"),
        ("0.5 callsubr endchar", "whole number"),
        ("1 rmoveto endchar", "rmoveto cannot take 1"),
        ("0 0 rmoveto 1 2 3 rlineto endchar", "rlineto cannot take 3"),
        (f"{BOX} 1 2 endchar", "endchar cannot take 2"),
        ("1 " * 600 + "hlineto endchar", "more than 513"),
        (b"\x8b\x8b\x15\x8c\x8d\x8e\x8f", "ends in operands"),
        (f"{BOX} return", "returns outside"),
        (f"1 dup rmoveto {BOX} return", "returns outside"),
        (b"\x8b\x8b\x15\xff\x00", "cut short"),
        (b"\x8b\x8b\x01\x13", "cut short"),
        ("random endchar", "uses random"),
        ("-4 sqrt endchar", "sqrt of a negative"),
        ("1 32 put endchar", "put has no element 32"),
        ("1 2 5 1 roll endchar", "roll finds the stack empty"),
        ("1 2 index endchar", "index finds the stack empty"),
        ("107 neg callsubr endchar", "recurse"),
        ("107 neg callgsubr endchar", "runs too long"),
        ("1 3 div callsubr endchar", "whole number"),
        ("1 dup rmoveto 1 dup", "ends in operands"),
        ("1 0 div hmoveto endchar", "divides by 0"),
        ("1 div hmoveto endchar", "stack empty"),
        ("30000 30000 mul hmoveto endchar", "overflows"),
        ("0 0 65 66 endchar", "glyph that the font lacks"),
        ("0 0 65 300 endchar", "outside 0 to 255"),
        ("0 0 65 97 endchar", "another seac"),
        ("30000 0 rmoveto 30000 50 hlineto endchar", "coordinate of 60000"),
        ("-20000 0 rmoveto 20000 9 20000 9 rlineto endchar", "step between points"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_broken_charstring_is_named(code, cause, monkeypatch):
    monkeypatch.setattr(trace, "MAX_GLYPH_TOKENS", 2000)
    glyphs = {"A": f"{BOX} endchar", "a": code, "z": f"{BOX} endchar"}
    font = opened(cff_font(glyphs, subrs=["-107 callsubr return"], gsubrs=FAN_OUT))
    with pytest.raises(FontError, match=f"glyph 'a': .*{cause}"):
        convert_font(font)
    assert "CFF " in font and "glyf" not in font


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (b"\x8b\x16\x0e\x90\x06", "endchar stands inside"),
        ("1 2 blend hmoveto", "too few operands"),
        ("3 vsindex 1 2 1 blend hmoveto", "variation data that does not exist"),
        ("1 2 1 blend hmoveto 0 vsindex", "after a blend"),
        ("1 2 3 1 blend 1 blend hmoveto", "deltas of a blend"),
        ("0 hmoveto 9 30000 1 blend 9 9 30000 1 blend hlineto", "delta of 60000"),
    ],
)
def test_a_broken_blend_is_named(code, cause):
    with pytest.raises(FontError, match=f"glyph 'a': .*{cause}"):
        convert_font(opened(cff2_font({"a": code}, [UP])))


@pytest.mark.parametrize("version", [1, 2])
def test_random_bytes_are_drawn_or_refused(version):
    random = np.random.default_rng(version)
    code = f"1 2 3 4 hstemhm hintmask 0xC0 {ARCH} -107 callgsubr {BOX}"
    if version == 1:
        data = cff_font({"a": f"{code} endchar"}, gsubrs=["5 6 rlineto return"])
    else:
        data = cff2_font({"a": code}, [UP], gsubrs=["5 6 1 2 2 blend rlineto"])
    intact, refused = programs(data), 0
    spans = [*intact.glyphs["span"], *intact.subroutines]
    places = np.concatenate([np.arange(*span) for span in spans])
    for _ in range(400):
        damaged = intact.code.copy()
        damaged[random.choice(places, 2)] = random.integers(random.choice([32, 256]), size=2)
        try:
            assert np.isfinite(draw(intact._replace(code=damaged)).controls).all()
        except FontError:
            refused += 1
    assert 100 < refused < 400
