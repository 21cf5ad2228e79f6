"""The manual's shell commands run, and the files that it shows are read."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import ezdxf
import glyphsLib
import numpy as np
import pytest
from fontTools.designspaceLib import DesignSpaceDocument

from examples.example_font import build
from tests.fonts.sources.samples import font_of, oval
from tests.outside import ROOT, shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set the project up, as CI does before the tests, or take an hour.
NOT_RUN = ("make ", "pip ", ".venv/bin/python -m benchmarks")
# gftools is not installed. All that its recipe needs of it is that it calls fontmake by name.
GFTOOLS = "#!/bin/sh\nexec fontmake Family.glyphs -o variable\n"


def blocks(page, kinds):
    return re.findall(rf"^```({kinds})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands():
    """Each once. A line that reads what the one before it wrote stays with that."""
    text = "".join(block for page in PAGES for _, block in blocks(page, "sh"))
    text = re.sub(r"\n(?=fontc |PATH=)", " && ", re.sub(r"\\\n| +# .*", "", text))
    return sorted({line for line in text.splitlines() if not line.startswith(NOT_RUN)})


def write_family(folder):
    space = DesignSpaceDocument()
    space.addAxisDescriptor(name="Weight", tag="wght", minimum=400, default=400, maximum=700)
    for name, weight in ("Light", 400), ("Bold", 700):
        font = font_of(o=[oval(weight, 500)])
        font.info.styleName, font.info.ascender, font.info.descender = name, 800, -200
        font.save(folder / f"{name}.ufo")
        place = {"location": {"Weight": weight}, "familyName": "Sample", "styleName": name}
        space.addSourceDescriptor(path=str(folder / f"{name}.ufo"), name=name, font=font, **place)
        space.addInstanceDescriptor(filename=f"instances/{name}.ufo", **place)
    space.write(folder / "Family.designspace")
    glyphsLib.to_glyphs(space).save(folder / "Family.glyphs")
    font_of(o=[oval(700, 500)]).save(folder / "Bold.ufoz", structure="zip")
    shutil.copytree(folder / "Light.ufo", folder / "Regular.ufo")


def write_drawings(folder):
    wave = [[0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1], [9, 0], [10, 2]]
    turns = np.linspace(0, 2 * np.pi, 61)
    ellipse = np.column_stack([(1 + np.cos(turns)) / 2, np.sin(turns) / 9])
    (folder / "wings.json").write_text(str([wave]))
    np.savetxt(folder / "wings.csv", wave, "%g", ",", header="x,y", comments="")
    np.savetxt(folder / "scan.csv", 50 * ellipse, "%.3f", ",", header="x,y", comments="")
    np.savetxt(folder / "naca2412.dat", ellipse, "%.6f", header="A wing", comments="")
    drawing = ezdxf.new()
    drawing.modelspace().add_open_spline(wave, degree=5)
    drawing.modelspace().add_lwpolyline(50 * ellipse)
    drawing.saveas(folder / "in.dxf")
    (folder / "icons").mkdir()
    for name in "logo.svg", "traced.svg", "icons/a.svg":
        (folder / name).write_text(
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 99 99">'
            '<path d="M9 9C9 50 50 90 90 90A81 81 0 0 0 9 9z"/></svg>'
        )


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name in "fonts", "bin":
        (folder / name).mkdir()
    for name in "Example.otf", "Font.otf", "fonts/A.otf":
        build(folder / name)
    write_family(folder)
    write_drawings(folder)
    (folder / "bin/gftools").write_text(GFTOOLS)
    (folder / "bin/gftools").chmod(0o755)
    (folder / "examples").symlink_to(ROOT / "examples")
    return folder


@pytest.mark.parametrize("line", commands())
def test_command_runs(line, inputs, tmp_path):
    folder = shutil.copytree(inputs, tmp_path / "work", symlinks=True)
    if "Variable.otf" in line:
        shutil.copy(shared("fonts/unicode/AdobeVFPrototype-Subset.otf"), folder / "Variable.otf")
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    search = os.pathsep.join([str(Path(sys.executable).parent), "bin", os.environ["PATH"]])
    done = subprocess.run(
        line, shell=True, cwd=folder, env=os.environ | {"PATH": search}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    changed = any(before.get(path) != path.stat().st_mtime_ns for path in folder.rglob("*"))
    assert changed or done.stdout.startswith(b"{")


@pytest.mark.parametrize(("kind", "text"), blocks(ROOT / "docs/curve-files.md", "json|text"))
def test_curve_file_is_read(kind, text, tmp_path, run_cli):
    source, result = tmp_path / f"in.{kind.replace('text', 'csv')}", tmp_path / "out.json"
    source.write_text(text)
    assert run_cli("reduce", source, "-o", result, "--degree", 3, "--tolerance", 0.1).status == 0
    assert "pieces" in result.read_text() or "knots" in result.read_text()
