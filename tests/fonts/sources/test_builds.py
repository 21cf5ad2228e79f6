"""All three routes build what stock fontmake builds, with the curves fitted by us."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import ufo2ft
import ufoLib2
from fontmake.__main__ import main as fontmake
from fontTools.pens.areaPen import AreaPen
from fontTools.pens.hashPointPen import HashPointPen
from fontTools.pens.roundingPen import RoundingPointPen
from fontTools.ttLib import TTFont
from fontTools.varLib import iup
from ufo2ft import preProcessor

from jaxbez.fonts.sources import conversion
from jaxbez.fonts.ufo2ft import TTFInterpolatablePreProcessor, TTFPreProcessor
from tests.fonts.sources import awkward
from tests.fonts.sources.built import (
    distance,
    lines,
    off_curve_points,
    variable_fonts,
    worst_distance,
)
from tests.fonts.sources.samples import designspace, draw, master, oval
from tests.outside import shared

FILTER = [
    "--ttf-curves",
    "keep-quad",
    "--filter",
    "...",
    "--filter",
    "jaxbez.fonts.ufo2ft::QuadraticFilter",
]

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")


@pytest.fixture
def build(run_cli, tmp_path, monkeypatch):
    """The fonts that one route makes from a designspace, by file name."""
    monkeypatch.chdir(tmp_path)

    def build(route, source, *options):
        if route == "ufo":
            converted = run_cli("ufo", source, "-d", tmp_path / "quadratic/deep", "--round")
            assert converted.status == 0, converted.err
            source = tmp_path / "quadratic/deep" / source.name
        folder = tmp_path / route
        arguments = [source, "--output-dir", folder, *(options or ["-o", "variable"])]
        arguments = [*map(str, arguments), "--verbose", "ERROR"]
        if route == "jaxbez":
            assert run_cli("fontmake", *arguments).status == 0
        else:
            fontmake(arguments + FILTER * (route == "filter"))
        return {path.name: TTFont(path) for path in sorted(folder.glob("*.?tf"))}

    return build


def area(glyphs, name):
    glyphs[name].draw(pen := AreaPen(glyphs))
    return pen.value


def assert_alike(ours, stock, reach=3.5, every=1):
    """The same glyphs, components, direction and layout, and outlines within both errors."""
    assert ours.keys() == stock.keys() and ours
    for a, b in zip(ours.values(), stock.values(), strict=True):
        assert a.getGlyphOrder() == b.getGlyphOrder() and a.keys() == b.keys()
        for tag in {"GSUB", "GPOS", "GDEF", "cmap", "COLR", "CFF "} & set(a.keys()):
            assert a.reader[tag] == b.reader[tag], tag
        for share in (0, 0.4, 1) if "fvar" in a else (0,):
            place = {axis.axisTag: share for axis in a["fvar"].axes} if "fvar" in a else None
            x, y = (font.getGlyphSet(location=place, normalized=True) for font in (a, b))
            for name in a.getGlyphOrder()[::every] if "glyf" in a else ():
                assert a["glyf"][name].isComposite() == b["glyf"][name].isComposite()
                assert area(x, name) * area(y, name) >= 0, name
                assert distance(lines(x[name], x), lines(y[name], y)) <= reach, name


@pytest.mark.parametrize("route", ["jaxbez", "filter", "ufo"])
@pytest.mark.parametrize("kind", awkward.KINDS, ids=lambda kind: kind.__name__)
def test_awkward_families(build, tmp_path, kind, route):
    kind(tmp_path).write(source := tmp_path / "Sample.designspace")
    options = ["-o", "variable"]
    if route == "filter" and kind is awkward.designspace_filters:
        with pytest.raises(SystemExit, match="jaxbez fontmake"):
            build(route, source)
        return
    if kind is awkward.skipped_glyph or (route == "filter" and kind is awkward.off_curve_start):
        options.append("--no-check-compatibility")  # fontmake's check comes before all else.
    ours = build(route, source, *options)
    if kind is awkward.three_handles:  # In masters, cu2qu takes the third handle for the end.
        assert worst_distance(variable_fonts(source)["Sample-VF"], ours["Sample-VF.ttf"]) <= 1
    else:
        assert_alike(ours, build("stock", source, *options))


def test_a_sparse_layer_from_a_font_across_a_discrete_axis(build):
    source = shared("cases/sources/discrete_axis_layer/T.designspace")
    assert_alike(build("ufo", source), build("stock", source))


@pytest.mark.parametrize("in_designspace", [False, True])
@pytest.mark.parametrize(
    "entry",
    [
        {"name": "removeOverlaps"},
        {"name": "DottedCircle"},
        {"name": "sortContours"},
        {"name": "transformations", "kwargs": {"ScaleX": 400, "ScaleY": 400}},
        {"name": "transformations", "kwargs": {"Slant": 12}},
        {"name": "transformations", "kwargs": {"OffsetY": 0.5}},
        {"name": "flattenComponents", "namespace": "a.foundry"},
    ],
    ids=str,
)
def test_converted_sources_never_meet_a_filter_that_needs_cubics(
    run_cli, tmp_path, entry, in_designspace
):
    fonts, filters = awkward.pair(), [entry | {"pre": True}]
    fonts[0].lib[awkward.FILTERS] = [] if in_designspace else filters
    document = designspace(fonts, awkward.PLACES, tmp_path)
    document.lib[awkward.FILTERS] = filters if in_designspace else []
    document.write(source := tmp_path / "Sample.designspace")
    run = run_cli("ufo", source, "-d", tmp_path / "out")
    assert run.status == 1 and "jaxbez fontmake" in run.err and not (tmp_path / "out").exists()


def test_the_filters_that_converted_sources_may_keep(build, tmp_path):
    fonts = awkward.pair()
    names = ["propagateAnchors", "DottedCircle", "flattenComponents", "decomposeComponents"]
    shift = {"name": "transformations", "kwargs": {"OffsetX": 30, "ScaleX": 100}}
    for font in fonts:
        font["box"].unicode = 0x25CC
        entries = [*({"name": name} for name in names), shift]
        font.lib[awkward.FILTERS] = [entry | {"pre": True} for entry in entries]
    designspace(fonts, awkward.PLACES, tmp_path)
    source = tmp_path / "Sample.designspace"
    assert_alike(build("ufo", source), build("stock", source))


@pytest.mark.parametrize("route", ["jaxbez", "filter", "ufo"])
@pytest.mark.parametrize("variable", [False, True])
def test_instructions_are_kept_with_cu2qus_points(build, tmp_path, route, variable):
    fonts = [master(seed, ovals=4) for seed in (0, 1)]
    for font in fonts:
        font["mixed"].components[0].transformation = (1, 0, 0, 1, 200, 150)
        font["mixed"].components[0].baseGlyph = "o2"
        font.newGlyph("nested").getPen().addComponent("composite", (1, 0, 0, 1, 5, 0))
        font.newGlyph("user").getPen().addComponent("o1", (1, 0, 0, 1, 5, 0))
        draw(font["o1"], oval(301, 222)[-2:] + oval(301, 222)[:-2])
    designspace(fonts, awkward.PLACES, tmp_path)
    source = tmp_path / ("Sample.designspace" if variable else "M0.ufo")
    options = ["-o", "variable"] if variable else ["-o", "ttf", "--keep-overlaps"]
    (stock,) = build("stock", source, *options).values()
    font, instructed = ufoLib2.Font.open(tmp_path / "M0.ufo"), ["mixed", "nested", "o1"]
    for name in instructed:
        pen = HashPointPen(stock["hmtx"][name][0], stock.getGlyphSet())
        stock["glyf"][name].drawPoints(
            RoundingPointPen(pen, transformRoundFunc=float), stock["glyf"]
        )
        program = {"formatVersion": "1", "id": pen.hash, "assembly": "SVTCA[0]"}
        font[name].lib["public.truetype.instructions"] = program
    font.save()

    (ours,) = build(route, source, *options).values()
    (again,) = build("stock", source, *options).values()
    # In masters, ufo2ft hashes a composite's bases before rounding, so no id from a font matches.
    assert [hasattr(each["glyf"]["nested"], "program") for each in (ours, again)] == [
        not variable
    ] * 2
    for name in set(instructed) - ({"nested"} if variable else set()):
        assert ours["glyf"][name].program.getAssembly()[0].startswith("SVTCA[0]"), name
    for name in "o0", "o1", "user", "o3":
        a, b = (each["glyf"][name].getCoordinates(each["glyf"])[0] for each in (ours, stock))
        assert (a == b) == (name != "o3"), name


def test_a_notice_names_the_glyphs_that_keep_cu2qus_points(run_cli, tmp_path):
    font = master(0, ovals=2)
    for name in "box", "composite":
        font[name].lib["public.truetype.instructions"] = {"formatVersion": "1"}
    font.save(tmp_path / "a.ufo")
    run = run_cli("ufo", tmp_path / "a.ufo")
    assert run.status == 0 and "cu2qu's points are kept in o0, since" in run.err


def test_remembering_inferred_deltas_changes_no_byte(run_cli, tmp_path, monkeypatch):
    designspace([master(seed, ovals=6) for seed in (0, 1)], awkward.PLACES, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    calls, optimize = [], iup.iup_contour_optimize
    monkeypatch.setattr(iup, "iup_contour_optimize", lambda *a: calls.append(1) or optimize(*a))

    def built():
        calls.clear()
        run_cli("fontmake", "Sample.designspace", "-o", "variable", "--output-path", "a.ttf")
        return Path("a.ttf").read_bytes(), len(calls)

    font, fewer = built()
    monkeypatch.setattr("jaxbez.fonts.ufo2ft.fontmake.REMEMBERED_CONTOURS", 0)
    again, more = built()
    assert font == again and fewer <= more / 2


def test_fontmake_takes_a_device(run_cli, tmp_path, monkeypatch):
    designspace(awkward.pair(), awkward.PLACES, tmp_path)
    devices, fit = [], conversion.fit_batch

    def on_numpy(batch, settings):  # The fit on XLA has its own tests, and is slow to compile.
        devices.append(settings.device)
        return fit(batch, settings._replace(device="numpy"))

    monkeypatch.setattr(conversion, "fit_batch", on_numpy)
    monkeypatch.chdir(tmp_path)
    for output in "ttf", "variable":
        arguments = ["Sample.designspace", "-o", output, "--device"]
        assert run_cli("fontmake", *arguments, "cpu").status == 0
    assert devices == ["cpu"] * 3
    assert run_cli("fontmake", *arguments, "abacus").status == 2


@pytest.mark.parametrize(
    "options",
    [
        "-i -o ttf otf",
        "-o ttf -e 0",
        "-o variable -e 0",
        "-o ttf-interpolatable --keep-direction",
        "-o variable --drop-implied-oncurves",
        "-o ttf --keep-direction --keep-overlaps",
    ],
)
def test_fontmakes_options_are_obeyed(build, tmp_path, options):
    document = designspace([master(0), master(1)], awkward.PLACES, tmp_path)
    document.addInstanceDescriptor(
        familyName="Sample", styleName="Mid", filename="Mid.ufo", location={"weight": 430}
    )
    document.write(source := tmp_path / "Sample.designspace")
    ours, stock = (build(route, source, *options.split()) for route in ("jaxbez", "stock"))
    assert_alike(ours, stock)
    if "variable" in options:
        assert worst_distance(variable_fonts(source)["Sample-VF"], ours["Sample-VF.ttf"]) <= 1


def test_the_conversion_error_reaches_both_pre_processors():
    def points(error):
        document = designspace([master(0), master(1)], awkward.PLACES)
        options = {"cubicConversionError": error}
        static = ufo2ft.compileTTF(master(0), preProcessorClass=TTFPreProcessor, **options)
        variable = ufo2ft.compileVariableTTF(
            document, preProcessorClass=TTFInterpolatablePreProcessor, **options
        )
        return off_curve_points(static), off_curve_points(variable)

    assert all(loose < tight for loose, tight in zip(points(0.02), points(0.001), strict=True))


def test_the_filter_can_be_named_in_a_lib_and_leaves_cff_alone(build, tmp_path):
    fonts = awkward.pair()
    designspace(fonts, awkward.PLACES, tmp_path)
    outputs, source = ("-o", "otf", "ttf"), tmp_path / "Sample.designspace"
    stock = build("stock", source, *outputs)
    for i, font in enumerate(fonts):
        font.lib[awkward.FILTERS] = [{"name": "Quadratic", "namespace": "jaxbez.fonts.ufo2ft"}]
        font.save(tmp_path / f"M{i}.ufo", overwrite=True)
    assert_alike(build("named", source, *outputs, "--ttf-curves", "keep-quad"), stock)


@pytest.mark.parametrize("change", ["another way", "no filter", "no function"])
def test_changed_hooks_are_an_error_and_never_cu2qu(run_cli, tmp_path, monkeypatch, change):
    master(0).save(tmp_path / "a.ufo")
    if change == "another way":
        plain = ufo2ft.compileTTF
        monkeypatch.setattr(
            ufo2ft, "compileTTF", lambda font, preProcessorClass, **rest: plain(font, **rest)
        )
    elif change == "no filter":
        monkeypatch.setattr(preProcessor.TTFPreProcessor, "initDefaultFilters", lambda *_, **__: [])
    else:
        monkeypatch.delattr(ufo2ft, "compileVariableTTFs")
    run = run_cli("fontmake", tmp_path / "a.ufo", "-o", "ttf", "--output-path", tmp_path / "a.ttf")
    assert "cannot take cu2qu's place" in f"{run.status}{run.err}"
    assert run.status and not (tmp_path / "a.ttf").exists()


def test_the_recipe_for_fontc(build, run_cli, tmp_path):
    source = shared("cases/sources/off_curve_start/T.designspace")
    assert run_cli("ufo", source, "-d", "quadratic", "--round", "--keep-direction").status == 0
    fontc = Path(sys.executable).with_name("fontc")
    subprocess.run([fontc, f"quadratic/{source.name}", "-o", "built.ttf"], check=True)
    (stock,) = build("stock", source).values()
    for weight in 0, 0.5, 1:
        x, y = (
            font.getGlyphSet(location={"wght": weight}, normalized=True)
            for font in (TTFont("built.ttf"), stock)
        )
        for name in set(y) - {".notdef"}:
            assert area(x, name) == pytest.approx(area(y, name), rel=0.01)


def test_a_real_family(build, tmp_path):
    zipfile.ZipFile(shared("families/NotoSerifArmenian.zip")).extractall(tmp_path)
    (source,) = tmp_path.glob("*.glyphspackage")
    ours, stock = build("jaxbez", source), build("stock", source)
    assert_alike(ours, stock, every=7)
    assert sum(map(off_curve_points, ours.values())) < 0.9 * sum(
        map(off_curve_points, stock.values())
    )
