"""COLRv1 paints that enlarge an outline, in compiled fonts and in sources."""

import itertools

import numpy as np
import pytest
import ufo2ft
import ufoLib2
import uharfbuzz as hb
from fontTools.colorLib.builder import buildCOLR
from fontTools.ttLib.tables.otTables import PaintFormat as Format
from fontTools.varLib import builder

from jaxbez.fonts.binary.cff_font import read_cff_font
from jaxbez.fonts.binary.sfnt import read_faces
from jaxbez.fonts.ufo2ft import TTFInterpolatablePreProcessor, TTFPreProcessor
from tests.fonts.binary import checks
from tests.fonts.binary.builders import ARCH, BOWL, cff2_font, cff_font, drawn, opened, saved
from tests.fonts.binary.test_composites import glyph
from tests.fonts.sources.built import distance, lines
from tests.fonts.sources.samples import designspace, font_of, oval

UP = (0, 1, 1)
PAINTS = "com.github.googlei18n.ufo2ft.colorLayers"
PALETTES = "com.github.googlei18n.ufo2ft.colorPalettes"


def filled(name):
    solid = {"Format": Format.PaintSolid.value, "PaletteIndex": 0, "Alpha": 1.0}
    return {"Format": Format.PaintGlyph.value, "Glyph": name, "Paint": solid}


def scaled(scale, paint):
    return {
        "Format": Format.PaintTransform.value,
        "Transform": (scale, 0, 0, scale, 0, 0),
        "Paint": paint,
    }


def painted(data, paints, **options):
    font = opened(data, recalcBBoxes=False)
    font["COLR"] = buildCOLR(paints, glyphMap=font.getReverseGlyphMap(), **options)
    return saved(font)


def harfbuzz_scales(data, location=None):
    """The most that HarfBuzz enlarges each outline, by glyph number, as it paints all glyphs."""
    font, stack, scales = checks.harfbuzz(data, location), [np.eye(2)], {}

    def clip(index, _):
        scales[index] = max(scales.get(index, 0), np.linalg.norm(stack[-1], 2))

    def push(xx, yx, xy, yy, *_):
        stack.append(stack[-1] @ [[xx, xy], [yx, yy]])

    paint = hb.PaintFuncs()
    paint.set_push_transform_func(push)
    paint.set_pop_transform_func(lambda _: stack.pop())
    paint.set_push_clip_glyph_func(clip)
    for index in range(font.face.glyph_count):
        font.paint_glyph(index, paint)
    return scales


def test_a_compiled_font_holds_the_tolerance_as_painted():
    glyphs = {name: drawn(BOWL) for name in ("plain", "big", "nested", "small", "clipped")}
    glyphs |= {"near": glyph(BOWL, 0.3 + 0.4j)} | dict.fromkeys("ABC", "endchar")
    layers = [scaled(8, filled("big")), scaled(0.2, filled("small")), scaled(8, filled("near"))]
    paints = {
        "A": {"Format": Format.PaintColrLayers, "Layers": layers},
        "B": scaled(2, filled("nested") | {"Paint": scaled(1.5, filled("clipped"))}),
        "C": scaled(3, {"Format": Format.PaintColrGlyph, "Glyph": "B"}),
    }
    data = painted(cff_font(glyphs), paints)
    scales = harfbuzz_scales(data)
    assert [scales[i] for i in range(1, 7)] == pytest.approx([1, 8, 6, 1, 9, 8])
    for compact in False, True:
        result, report = checks.converted(data, 6, compact=compact)
        assert not report.beyond_tolerance and "up to 9 times" in report.notes[-1]
        for index, name in enumerate(list(glyphs)[:6], 1):
            outlines = (checks.outline(checks.harfbuzz(each), index) for each in (data, result))
            gap = checks.distance(*outlines) - checks.SAMPLING
            assert gap * scales[index] <= report.errors[name] <= 6, name
    missed = checks.converted(data, 1)[1].beyond_tolerance
    assert "near" in missed and not {"plain", "small"} & set(missed)


@pytest.mark.parametrize("mapped", [False, True])
def test_no_variable_paint_enlarges_more_than_is_counted(mapped):
    random, regions = np.random.default_rng(0), [{"wght": UP}, {"wdth": (0, 0.5, 1)}]
    names, rows, centre = [f"g{i}" for i in range(60)], [], {"centerX": 9, "centerY": 7}
    kinds = [
        (Format.PaintVarTransform, "xx yx xy yy dx dy", 2, 1 << 16, {}),
        (Format.PaintVarScale, "scaleX scaleY", 1.9, 1 << 14, {}),
        (Format.PaintVarScaleUniformAroundCenter, "scale", 1.9, 1 << 14, centre),
        (Format.PaintVarSkew, "xSkewAngle ySkewAngle", 25, (1 << 14) / 180, {}),
        (Format.PaintVarRotate, "angle", 90, (1 << 14) / 180, {}),
    ]

    def wrapped(paint, kind):
        form, fields, size, unit, rest = kinds[kind]
        own = {field: random.uniform(-size, size) for field in fields.split()} | rest
        deltas = random.uniform(-size, size, (len(own), 2)) * unit
        own["VarIndexBase"] = len(rows)
        rows.extend(deltas.astype(int).tolist())
        return {"Format": form, "Paint": paint} | (own if kind else {"Transform": own})

    paints = {name: wrapped(filled(name), i % 5) for i, name in enumerate(names)}
    paints |= {name: wrapped(paints[name], random.integers(5)) for name in names[30:]}
    store = builder.buildVarStore(
        builder.buildVarRegionList(regions, ["wdth", "wght"]), [builder.buildVarData([0, 1], rows)]
    )
    mapping = builder.buildDeltaSetIndexMap(range(len(rows) - 3)[::-1]) if mapped else None
    font = cff2_font(dict.fromkeys(names, ARCH), regions)
    data = painted(font, paints, varStore=store, varIndexMap=mapping)
    counted = read_cff_font(read_faces(data)[0], None).scales[1:]
    places = itertools.product((0, 0.4, 1), (0, 0.2, 0.5, 1))
    found = [harfbuzz_scales(data, {"wght": a, "wdth": b}) for a, b in places]
    true = np.array([max(1, *(each[i] for each in found)) for i in range(1, 61)])
    assert (true <= counted * 1.001).all()
    assert mapped or (counted[:30] <= 1.25 * true[:30]).all()


def source(scale):
    font = font_of(o=[oval(610, 570, 0.75)], plain=[oval(610, 570, 0.75)], A=[], B=[])
    font.newGlyph("composite").getPen().addComponent("o", (1.25, 0, 0, 1.25, 0, 0))
    font.lib[PALETTES] = [[(1.0, 0.0, 0.0, 1.0)]]
    font.lib[PAINTS] = {
        "A": scaled(scale, filled("composite")),
        "B": scaled(2, {"Format": Format.PaintColrGlyph.value, "Glyph": "A"}),
    }
    return font


@pytest.mark.parametrize("flags", [[], ["--round"]])
def test_converted_sources_hold_the_tolerance_as_painted(run_cli, tmp_path, flags):
    source(4).save(tmp_path / "a.ufo")
    run = run_cli("ufo", tmp_path / "a.ufo", "-o", tmp_path / "b.ufo", "-e", 0.006, *flags)
    assert run.status == 0, run.err
    before, after = source(4), ufoLib2.Font.open(tmp_path / "b.ufo")
    big, plain = (distance(lines(before[name]), lines(after[name])) for name in ("o", "plain"))
    assert 10 * big <= 6 < 10 * plain


def test_builds_hold_the_tolerance_as_painted():
    options = {"cubicConversionError": 0.012}
    static = saved(ufo2ft.compileTTF(source(8), preProcessorClass=TTFPreProcessor, **options))
    assert 20 * distance(lines(source(8)["o"]), lines(opened(static).getGlyphSet()["o"])) <= 12

    # The scales add up at the corner that has no master.
    document = designspace([source(1), source(4.5), source(4.5)], [(0, 0), (1000, 0), (0, 1000)])
    font = ufo2ft.compileVariableTTF(
        document, preProcessorClass=TTFInterpolatablePreProcessor, **options
    )
    scales = harfbuzz_scales(saved(font), {"wght": 1000, "wdth": 1000})
    assert scales[font.getGlyphID("composite")] == pytest.approx(16)
    assert 20 * distance(lines(source(8)["o"]), lines(opened(saved(font)).getGlyphSet()["o"])) <= 12


def test_paints_that_cannot_be_built_are_named(run_cli, tmp_path):
    font = source(2)
    font.lib[PAINTS]["A"] = {"Format": 99}
    font.save(tmp_path / "a.ufo")
    run = run_cli("ufo", tmp_path / "a.ufo", "-o", tmp_path / "b.ufo")
    assert run.status == 1 and "colorLayers in a.ufo is not valid" in run.err
