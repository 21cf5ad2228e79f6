"""Small jobs run on NumPy, with no JAX and the same bytes on every processor; large ones on XLA."""

import json
import platform

import numpy as np
import pytest
import ufo2ft
from fontTools.ttLib import TTFont

from jaxbez.fonts import convert_font, cu2qu
from jaxbez.fonts.ufo2ft import QuadraticFilter, TTFPreProcessor
from jaxbez.formats import backend
from tests.accelerators import count_transfers
from tests.fonts.binary import checks
from tests.fonts.binary.builders import cff2_font, cff_font, opened, saved
from tests.fonts.sources import awkward
from tests.fonts.sources.samples import designspace, master
from tests.processes import python

ARCH = [(0, 0), (0, 300), (200, 500), (600, 500)]

EVERY_WAY_IN = """
import hashlib, io, json, os, sys
from pathlib import Path
import ufo2ft, ufoLib2
from fontTools.designspaceLib import DesignSpaceDocument
from fontTools.ttLib import TTFont
from jaxbez.cli.main import main
from jaxbez.fonts import convert_font, cu2qu, ufo2ft as hooks

os.chdir(sys.argv[1])
out = Path(sys.argv[2])
out.mkdir()
ufo = lambda: ufoLib2.Font.open("M0.ufo")
space = DesignSpaceDocument.fromfile("Sample.designspace")
space.loadSourceFonts(ufoLib2.Font.open)
ways = [
    f"font fonts -o {out}/plain/ -e 8 --json",
    f"font fonts -o {out}/compact/ -e 8 --compact --json --report {out}.html",
    f"ufo Sample.designspace -d {out}/ufo",
    f"ufo Sample.designspace -d {out}/round --round -e 0.002",
    f"fontmake Sample.designspace -o variable -e 0.002 --output-dir {out}/built",
    f"svg a.svg -o {out}/a.svg --arcs --json",
    lambda: print(convert_font(TTFont("fonts/static.otf"), compact=True).errors),
    lambda: print(convert_font(TTFont("fonts/variable.otf"), 2, compact=True).errors),
    lambda: print(convert_font(TTFont("fonts/axes.otf"), 8).errors),
    lambda: cu2qu.fonts_to_quadratic([ufo()]),
    lambda: cu2qu.glyph_to_quadratic(ufo()["o0"]),
    lambda: ufo()["o0"].draw(cu2qu.Cu2QuPen(ufo()["box"].getPen(), 1, device="numpy")),
    lambda: cu2qu.curve_to_quadratic([(0, 0), (0, 3), (2, 5), (6, 5)], 1, device="numpy"),
    lambda: ufo2ft.compileTTF(ufo(), preProcessorClass=hooks.TTFPreProcessor),
    lambda: ufo2ft.compileTTF(ufo(), convertCubics=False, filters=[hooks.QuadraticFilter()]),
    lambda: ufo2ft.compileVariableTTF(space, preProcessorClass=hooks.TTFInterpolatablePreProcessor),
]
for number, way in enumerate(ways):
    way() if callable(way) else print(main(way.split()))
    assert "jax" not in sys.modules, number
for path in sorted(out.rglob("*.*")):
    if path.is_file():
        print(path, hashlib.sha256(path.read_bytes()).hexdigest())
"""


def glyphs(regions, count):
    """Closed curves with fractional coordinates and deltas, each also at a fractional offset."""
    random, found = np.random.default_rng(regions), {}
    for number in range(count):
        steps = np.array([90, 0, 70, 70, 0, 90, 0, 90, -70, 70, -90, 0]) + random.normal(0, 9, 12)
        deltas = random.normal(0, 3, 12 * regions)
        numbers = " ".join(f"{value:.3f}" for value in (*steps, *deltas))
        for copy, shift in enumerate(("20 0", "120.25 31.125")):
            curves = f"{numbers}{' 12 blend' * bool(regions)} rrcurveto"
            found[f"g{number}.{copy}"] = f"{shift} rmoveto {curves}{' endchar' * (not regions)}"
    return found


def drawing(count):
    random = np.random.default_rng(0)
    paths = (
        '<path transform="rotate({0}) skewX({1})" d="M0 0C{2} {3} {4} {5} {6} {7}'
        'A{8} {9} {0} 1 0 {1} {2}"/>'.format(*random.uniform(1, 60, 10).round(3))
        for _ in range(count)
    )
    return f'<svg xmlns="http://www.w3.org/2000/svg">{"".join(paths)}</svg>'


def test_small_jobs_import_no_jax_and_give_the_same_bytes_on_an_older_processor(tmp_path):
    (fonts := tmp_path / "fonts").mkdir()
    slanted = [0.001, 0, 0.000213, 0.001, 0, 0]
    (fonts / "static.otf").write_bytes(cff_font(glyphs(0, 30), matrix=slanted))
    regions = [{"wght": (0, 0.3, 1)}, {"wght": (0.3, 1, 1)}, {"wdth": (0, 0.7, 1)}]
    (fonts / "variable.otf").write_bytes(cff2_font(glyphs(3, 10), regions))
    regions = [{f"ax{axis:02}": (0, 1, 1)} for axis in range(9)]  # Too many vertices to list.
    (fonts / "axes.otf").write_bytes(cff2_font(glyphs(9, 2), regions))
    places = [(0, 0), (1000, 0), (300, 0), (0, 1000)]
    designspace([master(seed, ovals=5) for seed in range(4)], places, tmp_path)
    (tmp_path / "a.svg").write_text(drawing(60))

    def converted(name, **environment):
        done = python("-c", EVERY_WAY_IN, tmp_path, name, SOURCE_DATE_EPOCH=0, **environment)
        return done.stdout.replace(name, "out")

    features = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    older = {"NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    if platform.machine().lower() in ("x86_64", "amd64"):
        older |= {"OPENBLAS_CORETYPE": "Nehalem", "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA"}
    said = converted("newer")
    assert said.count('"backend": "numpy"') == 7 and said.count("fitted on numpy") == 2
    assert said.splitlines().count("0") == 6
    assert converted("older", **older) == said  # The reports' errors too, to the last bit.


def test_each_font_is_sized_alone(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, count in ("small", 1), ("large", 20):
        (tmp_path / f"{name}.otf").write_bytes(cff_font(glyphs(0, count)))
    monkeypatch.setattr(backend, "LARGE_JOB", 100)

    def backends(*arguments):
        done = run_cli("font", *arguments, "--json", "--overwrite")
        return [font["backend"] for font in json.loads(done.out)["fonts"]]

    assert backends("small.otf") == ["numpy"]
    alone = (tmp_path / "small.ttf").read_bytes()
    assert backends("large.otf", "small.otf") == ["xla", "numpy"]
    assert (tmp_path / "small.ttf").read_bytes() == alone
    assert backends("large.otf", "--device", "numpy") == ["numpy"]
    assert backends("small.otf", "--device", "cpu") == ["xla"]
    assert convert_font(TTFont("large.otf")).backend == "xla"
    assert convert_font(TTFont("large.otf"), device="numpy").backend == "numpy"


def test_a_variable_font_keeps_its_bounds_on_xla():
    font = opened(data := cff2_font(glyphs(1, 3), [{"wght": (0, 1, 1)}]))
    report = convert_font(font, 2, device="cpu", compact=True)
    assert report.backend == "xla" and not report.beyond_tolerance
    checks.assert_within_bounds(data, saved(font), report)


def test_each_drawing_is_sized_alone(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, count in ("a", 1), ("b", 3):
        (tmp_path / f"{name}.svg").write_text(drawing(count))
    monkeypatch.setattr(backend, "LARGE_JOB", 3)
    done = run_cli("svg", "a.svg", "b.svg", "-o", "out/", "-t", 2, "--json")
    assert [each["backend"] for each in json.loads(done.out)] == ["numpy", "xla"]
    assert all(0 < each["error"] <= 2 for each in json.loads(done.out))


def test_sources_go_to_xla_by_size_or_when_told(run_cli, tmp_path, monkeypatch):
    calls = count_transfers(monkeypatch)

    def on_xla(convert, *arguments, **options):
        calls.clear()
        convert(*arguments, **options)
        return bool(calls)

    def hooks(device):
        chosen = type("PreProcessor", (TTFPreProcessor,), {"device": device})
        filters = [QuadraticFilter(device=device)]
        return {
            on_xla(ufo2ft.compileTTF, awkward.pair()[0], preProcessorClass=chosen),
            on_xla(ufo2ft.compileTTF, awkward.pair()[0], convertCubics=False, filters=filters),
            on_xla(cu2qu.font_to_quadratic, awkward.pair()[0], device=device),
        }

    assert (hooks(None), hooks("cpu")) == ({False}, {True})
    assert on_xla(cu2qu.curve_to_quadratic, ARCH, 5)
    assert on_xla(awkward.pair()[0]["o"].draw, cu2qu.Cu2QuPen(master(0)["box"].getPen(), 1))
    monkeypatch.setattr(backend, "LARGE_JOB", 4)
    assert (hooks(None), hooks("numpy")) == ({True}, {False})
    awkward.pair()[0].save(tmp_path / "a.ufo")
    assert "fitted on xla" in run_cli("ufo", tmp_path / "a.ufo", "--round").out


@pytest.mark.parametrize("name", ["numpy", "NumPy"])
def test_reduce_refuses_numpy(run_cli, name):
    done = run_cli("reduce", "absent.json", "--degree", 3, "--device", name)
    assert done.status == 2 and "only on JAX" in done.err
