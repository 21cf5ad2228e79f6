import gzip
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxbez.formats.svg import quadratics
from tests.fonts.sources.samples import snapshot
from tests.formats.svg.drawings import ARCH, converted, distance, render, svg
from tests.outside import system

DOCUMENT = svg(f'<path d="{ARCH}"/>').encode()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in/deep").mkdir(parents=True)
    (tmp_path / "in/a.svg").write_bytes(DOCUMENT)
    (tmp_path / "in/deep/b.SVGZ").write_bytes(gzip.compress(DOCUMENT))
    (tmp_path / "in/notes.txt").write_text("not a drawing")
    return tmp_path


def test_one_file_with_a_report(run_cli, folder):
    done = run_cli("svg", "in/a.svg", "-o", "b.svg", "--tolerance", 0.1, "--json")
    drawing, result = converted(DOCUMENT, 0.1)
    assert (done.status, done.err, (folder / "b.svg").read_bytes()) == (0, "", result)
    assert json.loads(done.out) == [
        {
            "input": os.path.join("in", "a.svg"),
            "output": "b.svg",
            "tolerance": 0.1,
            "cubics": 1,
            "quadratics": drawing.counts["quadratics"],
            "error": drawing.error,
            "backend": "numpy",
            "paths_left": [],
        }
    ]
    assert 0 < drawing.error <= 0.1


def test_the_outputs_name_decides_the_compression(run_cli, folder):
    run_cli("svg", "in/a.svg", "-o", "a.svgz")
    run_cli("svg", "in/deep/b.SVGZ", "-o", "b.svg")
    packed, plain = (folder / "a.svgz").read_bytes(), (folder / "b.svg").read_bytes()
    assert gzip.decompress(packed) == plain == converted(DOCUMENT)[1]


def test_standard_streams(run_cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(DOCUMENT)))
    assert run_cli("svg", "-", "-o", "-").out.encode() == converted(DOCUMENT)[1]


def test_a_folder_is_mirrored_in_one_batch(run_cli, folder, monkeypatch):
    batches, fit = [], quadratics.to_quadratic
    monkeypatch.setattr(
        quadratics, "to_quadratic", lambda *a, **k: batches.append(len(a[0])) or fit(*a, **k)
    )
    for _ in range(2):
        assert run_cli("svg", "in", "-o", "in/out").out.startswith("2 files: 2 cubics became")
        assert set(snapshot(folder / "in/out")) == {"a.svg", "deep", "deep/b.SVGZ"}
    assert batches == [2, 2]


def test_a_bad_file_stops_no_other(run_cli, folder):
    (folder / "in/bad.svg").write_text("<svg")
    (folder / "in/odd.svg").write_text(svg(f'<path d="{ARCH}"/>\n<path d="{ARCH}C"/>'))
    done = run_cli("svg", "in", "missing.svg", "-o", "out")
    assert done.status == 1
    assert set(snapshot(folder / "out")) == {"a.svg", "odd.svg", "deep", "deep/b.SVGZ"}
    bad, missing, odd = done.err.splitlines()
    assert "bad.svg: not well-formed XML" in bad
    assert "missing.svg: No such file" in missing
    assert "odd.svg: the path on line 2 keeps its cubics: its data has an error" in odd


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in/a.svg -o in/../in/a.svg", "would replace an input"),
        ("in -o in", "would replace an input"),
        ("in -o one.svg", "need a folder"),
        ("in -o -", "stands for one file"),
        ("in/a.svg other/a.svg -o out", "would both be written"),
        ("in/a.svg -o - --json", "both need standard output"),
        ("in/a.svg -o b.svg --tolerance 0", "above zero"),
        ("in/notes.txt -o new/b.svg", "not well-formed"),
        ("in/a.svg -o in/notes.txt/b.svg", "is not a folder"),
    ],
)
def test_refusals_change_nothing(run_cli, folder, arguments, cause):
    before = snapshot(folder)
    done = run_cli("svg", *arguments.split())
    assert done.status in (1, 2)
    assert cause in done.err
    assert snapshot(folder) == before


def test_a_missing_extra_is_named_in_one_line(folder):
    code = (
        "import sys; sys.modules['cssselect2'] = None; from jaxbez.cli.main import main;"
        "sys.exit(main(['svg', 'in', '-o', 'out']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(r"jaxbez: .*\[svg\] extra\n", done.stderr)


def look_alike(before, after):
    """Eight times an icon's size. The renderer's own flattening moves edges by part of a pixel."""
    pixels = render(before, 128)
    change = np.abs(pixels - render(after, 128)) / max(pixels.max(), 0.1)  # Some icons are faint.
    return change.max() <= 0.51 and change.mean() < 0.006


def test_the_comparison_of_looks_notices_a_loose_fit():
    icon = svg('<path d="M1 15C1 -3 15 -3 15 15"/>').replace("100 100", "16 16")
    assert look_alike(icon, converted(icon)[1])
    assert not look_alike(icon, converted(icon, 0.5)[1])


def test_all_adwaita_icons_convert_and_look_the_same(run_cli, tmp_path):
    icons = system("/usr/share/icons/Adwaita/index.theme").parent
    done = run_cli("svg", icons, "-o", tmp_path, "--json")
    assert (done.status, done.err) == (0, "")
    reports = json.loads(done.out)
    assert len(reports) == len(list(icons.rglob("*.svg"))) > 100
    data = re.compile(rb'(?<=\sd=")[^"]*')
    for report in reports:
        before, after = (icons.joinpath(report[key]).read_bytes() for key in ("input", "output"))
        assert data.sub(b"", before) == data.sub(b"", after)
        assert not re.search(b"[CcSs]", b"".join(data.findall(after)))
        assert look_alike(before, after), report["input"]
        if b"transform" not in before and report in reports[::40]:
            for old, new in zip(data.findall(before), data.findall(after), strict=True):
                assert distance(old.decode(), new.decode()) <= 0.01
