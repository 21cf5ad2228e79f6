"""The three commands that simplify, from file to file."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import ezdxf
import numpy as np
import pytest

from tests.cli.test_svg import look_alike
from tests.formats.curves.test_points import naca, rows
from tests.formats.dxf.drawings import add_quintic, along, entities, reopened
from tests.formats.svg.drawings import render, svg
from tests.formats.svg.test_simplified import OVAL, RING
from tests.geometry import gaps, hausdorff, polyline
from tests.outside import system


@pytest.fixture
def run(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: run_cli(*line.split())


def curves(name="out.json"):
    return [np.array(each["pieces"]) for each in json.loads(Path(name).read_text())["curves"]]


def largest_turn(pieces):
    """In degrees, at the joins of plane cubics."""
    legs = np.diff(pieces @ [1, 1j])
    return np.degrees(np.abs(np.angle(legs[1:, 0] / legs[:-1, -1]))).max(initial=0)


def test_svg_reports_and_takes_an_angle(run):
    Path("in.svg").write_text(svg(f'<polygon points="{OVAL}"/>'))
    (report,) = json.loads(run("svg in.svg -o out.svg --simplify --json").out)
    assert (report["tolerance"], report["segments"], report["paths_left"]) == (0.1, 90, [])
    assert report["written"] <= 6 and 0 < report["error"] <= 0.1
    done = run("svg in.svg -o out.svg --simplify --corner-angle 0 -t 0.001")
    assert done.out.startswith("1 file: 90 segments became 90, within")


def trace(*options):
    """Have potrace draw a star with a hole."""
    if not shutil.which("potrace"):
        pytest.skip("potrace is not here")
    y, x = np.mgrid[:200, :200] - 100
    ink = (np.hypot(x, y) < 70 + 20 * np.cos(5 * np.arctan2(y, x))) & (abs(x) + abs(y) > 25)
    Path("in.pbm").write_bytes(b"P4 200 200\n" + np.packbits(ink).tobytes())
    subprocess.run(["potrace", *options, "in.pbm"], check=True)


def test_a_traced_picture_looks_the_same(run):
    trace("--svg", "--longcurve")
    (report,) = json.loads(run("svg in.svg -o out.svg --simplify -t 0.5 --json").out)
    assert report["written"] < report["segments"] / 2
    before, after = (Path(f"{name}.svg").read_text().replace('pt"', '"') for name in ("in", "out"))
    assert np.abs(render(before) - render(after)).max() < 0.75


def test_a_traced_r12_drawing_gets_splines(run):
    trace("--backend", "dxf")
    done = run("reduce in.dxf -o out.dxf --degree 3 --tolerance 0.5 --thin --corner-angle 20")
    assert "written anew as R2000" in done.err and done.status == 0
    star, _ = reopened(Path("out.dxf").read_bytes()).modelspace()
    assert star.dxftype() == "SPLINE" and star.closed and len(star.control_points) < 50


def test_icons_look_the_same(run):
    icons = sorted(system("/usr/share/icons/Adwaita/index.theme").parent.rglob("*.svg"))[::25]
    os.mkdir("out")
    assert run(f"svg {' '.join(map(str, icons))} -o out --simplify").status == 0
    pairs = [(icon.read_bytes(), Path("out", icon.name).read_bytes()) for icon in icons]
    assert all(look_alike(*pair) for pair in pairs)
    assert sum(len(after) for _, after in pairs) < 0.7 * sum(len(before) for before, _ in pairs)


def test_an_airfoil_gets_a_smooth_nose_and_a_plot(run):
    Path("in.dat").write_text("NACA 0012\n" + rows(points := naca(18)))
    line = "reduce in.dat -o out.json --points --degree 3 --json --tolerance"
    report = json.loads(run(f"{line} 0.002 --plot out.svg").out)
    (pieces,) = curves()
    assert (
        hausdorff(polyline(pieces), polyline(np.stack([points[:-1], points[1:]], 1), 30)) <= 0.002
    )
    assert report["corner_angle"] == 120 and len(pieces) <= 6 and largest_turn(pieces) < 1e-6
    assert "35 points" in Path("out.svg").read_text()

    assert run(f"{line} 0.0001 --interpolate").status == 0
    (pieces,) = curves()
    assert len(pieces) <= 10 and largest_turn(pieces) < 1e-6
    assert gaps(points, polyline(pieces)).max() <= 1e-4 + 1e-6
    assert hausdorff(polyline(pieces), naca(2000)) < 5e-4  # The lines are 1.1e-3 off.


def test_points_keep_their_names_corners_and_dimension(run):
    spiral = np.column_stack([RING, np.arange(90)])
    bend = [[0, 0, 0], [1, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0], [2, 2, 0]]
    strokes = {"spiral": spiral.tolist(), "bend": bend, "dot": [[1, 2, 3]] * 3}
    Path("in.json").write_text(json.dumps(strokes))
    done = run("reduce in.json -o out.json --points --degree 3 --tolerance 0.1 --json --plot p.png")
    assert [each["name"] for each in json.loads(done.out)["results"]] == list(strokes)
    fitted, bent, dot = curves()
    assert len(fitted) <= 6 and hausdorff(polyline(fitted), spiral) <= 0.1
    assert bent[:, 0].tolist() == [[0, 0, 0], [2, 0, 0]] and dot.tolist() == [[[1, 2, 3]] * 4]


def test_thinning_keeps_a_curves_contours_together(run):
    lines = np.stack([RING[:-1], RING[1:]], axis=1)
    parts = lines[:40], lines[45:]
    Path("in.json").write_text(
        json.dumps([{"pieces": np.vstack(parts).tolist()}, [[0, 0], [1, 1]]])
    )
    run("reduce in.json -o out.json --degree 3 --tolerance 0.1 --thin --corner-angle 20")
    pieces, line = curves()
    (cut,) = np.flatnonzero((pieces[1:, 0] != pieces[:-1, -1]).any(axis=1)) + 1
    for old, new in zip(parts, np.split(pieces, [cut]), strict=True):
        assert len(new) <= 3 and hausdorff(polyline(old, 10), polyline(new)) <= 0.1
    assert len(line) == 1


@pytest.mark.parametrize("tolerance", [0.01, 2])
def test_a_drawings_cubic_gets_the_joins_that_the_summary_names(run, tolerance):
    drawing = ezdxf.new()
    points = [(0, 0), (0, 30), (10, 40), (20, 40), (70, 40), (80, -30), (100, 50)]
    drawing.modelspace().add_open_spline(points, 3, [0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 2])
    drawing.saveas("in.dxf")
    options = f"--degree 3 --continuity C2 --thin --corner-angle 20 --tolerance {tolerance}"
    run(f"reduce in.dxf -o out.dxf {options}")
    inner = list(ezdxf.readfile("out.dxf").modelspace()[0].knots)[4:-4]
    assert len(inner) == len(set(inner)) > 0


@pytest.fixture
def part(run):
    drawing = ezdxf.new()
    space, block = drawing.modelspace(), drawing.blocks.new("B")
    space.add_lwpolyline(RING, close=True, dxfattribs={"extrusion": (0, 1, -1), "elevation": 7})
    space.add_polyline2d([(*point, 0.01) for point in RING[:50]], "xyb")
    space.add_lwpolyline([(0, 0, 0), (9, 0, 1), (9, 4, 0), (0, 4, 1)], "xyb", close=True)
    space.add_lwpolyline(RING, dxfattribs={"const_width": 1})
    add_quintic(space)
    block.add_polyline3d(np.column_stack([RING, RING[:, 0] ** 2 / 99]) / 10)
    space.add_blockref("B", (0, 0)).set_scale(10)
    drawing.saveas("in.dxf")
    return drawing


@pytest.mark.parametrize(
    ("degree", "kinds"),
    [
        (3, "SPLINE SPLINE LWPOLYLINE LWPOLYLINE SPLINE SPLINE"),
        (1, "LWPOLYLINE POLYLINE LWPOLYLINE LWPOLYLINE LWPOLYLINE POLYLINE"),
    ],
)
def test_a_drawings_polylines_are_thinned(run, part, degree, kinds):
    line = f"reduce in.dxf -o out.dxf --degree {degree} --tolerance 0.2 --thin --corner-angle 20"
    report = json.loads(run(f"{line} --json").out)
    assert report["unconverted"] == {"LWPOLYLINE with width": 1}
    after = reopened(data := Path("out.dxf").read_bytes())
    old, new = ([*list(each.modelspace())[:-1], *each.blocks["B"]] for each in (part, after))
    assert [each.dxftype() for each in new] == kinds.split()
    results = report["results"]
    for index, result in zip((0, 1, 2, 4, 5), results, strict=True):
        off = hausdorff(along(old[index]), along(new[index])) * (10 if index == 5 else 1)
        assert off - 1e-3 <= result["error"] <= 0.2
    assert results[0]["pieces"] <= (6 if degree == 3 else 40)
    if degree == 3:  # The slot's two lines and two arcs are exact, and cubics would be more.
        assert (results[2]["pieces"], results[2]["error"]) == (4, 0)
        unchanged = [
            each for each in entities(data) if each in entities(Path("in.dxf").read_bytes())
        ]
        assert [kind for kind, _ in unchanged].count(b"LWPOLYLINE") == 2
    else:
        assert not new[2].has_arc and new[2].closed and new[0].closed


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("svg in.svg -o o.svg --corner-angle 20", 2, "needs --simplify"),
        ("svg in.svg -o o.svg --simplify --corner-angle 181", 2, "from 0 to 180"),
        ("svg in.svg -o o.svg --simplify --device gpu", 2, "runs on NumPy"),
        ("reduce in.npy --points", 2, "--points needs --tolerance"),
        ("reduce in.npy --points --tolerance 1 --corner-angle=-1", 2, "from 0 to 180"),
        ("reduce in.npy --points --tolerance 1 --corner-angle nan", 2, "from 0 to 180"),
        ("reduce in.npy --tolerance 1 --corner-angle 20", 2, "needs --thin or --points"),
        ("reduce in.npy --tolerance 1 --interpolate", 2, "needs --points"),
        ("reduce in.npy -o o.csv --tolerance 1", 1, "give --points"),
        ("reduce in.npy -o o.csv --points --tolerance .1 --max-pieces 1", 1, "more than 1 piece"),
        (
            "reduce nan.npy -o o.csv --points --tolerance 1",
            1,
            "curve 1 has a coordinate that is NaN",
        ),
        ("reduce nan.npy -o o.csv --points --tolerance 1 --interpolate", 1, "curve 1 has a coord"),
        ("reduce one.npy -o o.csv --points --tolerance 1", 1, "two points"),
    ],
)
def test_refusals(run, line, status, message):
    np.save("in.npy", RING), np.save("nan.npy", [RING, RING * np.nan]), np.save("one.npy", RING[:1])
    done = run(line + " --degree 3" * line.startswith("reduce"))
    assert (done.status, done.out, len(os.listdir())) == (status, "", 3) and message in done.err
