"""`jaxbez reduce` on NURBS in JSON and on DXF drawings, checked by ezdxf's own evaluation."""

import json
import os
from pathlib import Path

import ezdxf
import numpy as np
import pytest

from jaxbez import Status
from jaxbez.cli.reduce_job import Job
from jaxbez.cli.reduce_report import WARNINGS
from tests.formats.dxf.drawings import add_quintic, assert_only_splines_changed, drawn, entities
from tests.geometry import hausdorff, polyline, sample
from tests.outside import shared
from tests.paths.samples import QUARTER, QUARTER_WEIGHTS
from tests.splines.nurbs.curves import CIRCLE, evaluator, random_nurbs

WAVE = random_nurbs(5, 4, 2)


@pytest.fixture
def reduce(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: run_cli("reduce", *line.split())


def splines_of(drawing):
    members = [entity for block in drawing.blocks for entity in block]
    paths = [path for entity in members if entity.dxftype() == "HATCH" for path in entity.paths]
    edges = [
        edge for path in paths for edge in getattr(path, "edges", ()) if hasattr(edge, "degree")
    ]
    return [entity for entity in members if entity.dxftype() == "SPLINE"] + edges


def drawing_with_blocks():
    drawing = ezdxf.new()
    space, inner, outer = drawing.modelspace(), *map(drawing.blocks.new, ("inner", "outer"))
    space.add_spline(dxfattribs={"layer": "Größe"}).apply_construction_tool(WAVE.to_ezdxf())
    space.add_spline([(0, 0), (3, 4), (6, 1), (9, 5)])
    space.add_circle((0, 0), 4)
    inner.add_spline().apply_construction_tool(CIRCLE.to_ezdxf())
    outer.add_blockref("inner", (7, 0), {"xscale": 2, "yscale": -5})
    space.add_blockref("outer", (0, 0), {"xscale": 4, "yscale": 4, "rotation": 90})
    space.add_hatch().paths.add_edge_path().add_spline(
        control_points=CIRCLE.points, knot_values=CIRCLE.knots, weights=CIRCLE.weights, degree=2
    )
    return drawing


def assert_rewritten(before, after, tolerances):
    assert_only_splines_changed(Path(before).read_bytes(), Path(after).read_bytes())
    before, after = ezdxf.readfile(before), ezdxf.readfile(after)

    def listed(drawing):
        return [(e.dxf.handle, e.dxftype(), e.dxf.layer) for block in drawing.blocks for e in block]

    assert listed(before) == listed(after)
    pairs = list(zip(splines_of(before), splines_of(after), strict=True))
    for (old, new), tolerance in zip(pairs, np.broadcast_to(tolerances, len(pairs)), strict=True):
        assert new.construction_tool().degree == 3 and len(set(new.weights)) <= 1
        assert hausdorff(drawn(old), drawn(new)) <= tolerance
    assert not after.audit().has_errors
    return after


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_drawing_is_rewritten_in_its_blocks_and_hatches(reduce, form):
    drawing_with_blocks().saveas("in.dxf", fmt=form)
    assert reduce("in.dxf -o out.dxf --degree 3 --tolerance 0.1").status == 0
    after = assert_rewritten("in.dxf", "out.dxf", [0.1, 1e-12, 0.1 / 20, 0.1])
    assert len(splines_of(after)[1].fit_points) == 4


def test_splines_go_out_as_they_are_drawn_and_come_back(reduce):
    drawing_with_blocks().saveas("in.dxf")
    assert reduce("in.dxf -o out.json --degree 3 --tolerance 0.1 --plot out.png").status == 0
    curves = json.loads(Path("out.json").read_text())["curves"]
    (inserted,) = (polyline(curve["pieces"]) for curve in curves if "/" in curve["name"])
    np.testing.assert_allclose(inserted.min(axis=0), [-1000, 28 - 400, 0], atol=0.1)
    assert reduce("out.json -o back.dxf --degree 3").status == 0
    for curve, spline in zip(curves, splines_of(ezdxf.readfile("back.dxf")), strict=True):
        assert hausdorff(polyline(curve["pieces"]), drawn(spline)) < 0.01


def test_json_takes_knots_weights_and_degree(reduce):
    fields = {name: np.array(getattr(WAVE, name)).tolist() for name in vars(WAVE)}
    plain = random_nurbs(3, 3, 2, spread=None)
    curves = [fields, {"points": plain.points.tolist(), "t": plain.knots.tolist(), "k": 3}]
    Path("in.json").write_text(json.dumps(curves))
    assert "curve 0 is rational; give --tolerance" in reduce("in.json --degree 3").err
    assert reduce("in.json -o out.dxf --degree 3 --tolerance 0.1 --continuity C2").status == 0
    found = splines_of(ezdxf.readfile("out.dxf"))
    for curve, spline in zip((WAVE, plain), found, strict=True):
        assert hausdorff(evaluator(curve)(np.linspace(0, 1, 3000)), drawn(spline)[:, :2]) <= 0.1
        assert len(set(spline.knots)) == len(spline.knots) - 6


def test_shape(reduce):
    Path("in.json").write_text(
        json.dumps({"points": QUARTER.tolist(), "w": QUARTER_WEIGHTS.tolist()})
    )
    report = json.loads(reduce("in.json -o out.npy --degree 3 --shape --json").out)
    error = np.abs(np.linalg.norm(sample(np.load("out.npy")[0]), axis=1) - 1).max()
    assert report["measure"] == "distance" and error < 2.2e-4
    assert report["largest_error"] == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize("damage", ["cut", "number", "weight", "circle", "matlab"])
def test_a_damaged_drawing_gets_one_line_and_no_output(reduce, damage):
    drawing = drawing_with_blocks()
    if damage == "weight":
        drawing.modelspace()[0].weights = [-1] * len(WAVE.points)
    if damage == "circle":
        drawing.blocks["inner"].add_blockref("outer", (0, 0))
    drawing.saveas("in.dxf")
    data = Path("in.dxf").read_bytes()
    spoilt = {"cut": data[:-4000], "number": data.replace(b"\n50.0\n", b"\nfifty\n")}
    Path("in.dxf").write_bytes((spoilt | {"matlab": b"MATLAB 5.0 \xff"}).get(damage, data))
    run = reduce("in.dxf -o out.dxf --degree 3 --tolerance 0.1")
    assert run.status == 1 and run.err.count("\n") == 1 and "Error" not in run.err
    assert os.listdir() == ["in.dxf"]


@pytest.mark.parametrize("name", ["entities", "issue27b", "issue53", "squircle2", "testHatch"])
def test_real_drawings(reduce, name):
    source = shared(f"cad/dxf/{name}.dxf")
    assert reduce(f"{source} -o out.dxf --degree 3 --tolerance 0.01 --thin").status == 0
    assert_rewritten(source, "out.dxf", 0.01)


def test_every_shared_drawing_keeps_all_else(reduce):
    sources = sorted(shared(".").rglob("*.dxf"))
    assert sources
    for source in sources:
        assert reduce(f"{source} -o out.dxf --degree 2 --tolerance 0.01").status == 0, source
        written = Path("out.dxf").read_bytes()
        assert_only_splines_changed(source.read_bytes(), written)
        stated = {
            next(line for code, line in tags if code == 71).split()[-1] in (b"2", "2")
            for kind, tags in entities(written)
            if kind in (b"SPLINE", b"HELIX")
        }
        assert stated <= {True}, source


def test_the_report_counts_what_is_not_converted(reduce):
    drawing = ezdxf.new()
    space = drawing.modelspace()
    add_quintic(space), space.add_circle((0, 0), 1), space.add_line((0, 0), (1, 1))
    space.add_circle((0, 0), 2)
    drawing.saveas("in.dxf")
    for output, fate, key, other in (
        ("out.csv", "left out", "left_out", "unconverted"),
        ("out.dxf", "left unconverted", "unconverted", "left_out"),
    ):
        line = f"in.dxf -o {output} --degree 3 --tolerance 0.1"
        assert reduce(line).err.endswith(f"; 3 {fate} (2 CIRCLE, 1 LINE)\n")
        report = json.loads(reduce(f"{line} --json").out)
        assert report[key] == {"CIRCLE": 2, "LINE": 1} and report[other] == {}


def test_errors_without_a_tolerance_are_those_of_the_largest_copy_too(reduce):
    drawing = ezdxf.new()
    add_quintic(drawing.modelspace()), add_quintic(drawing.blocks.new("B"))
    drawing.modelspace().add_blockref("B", (0, 0)).set_scale(50)
    drawing.saveas("in.dxf")
    plain, large = json.loads(reduce("in.dxf -o out.dxf --degree 3 --json").out)["results"]
    assert large["error"] == pytest.approx(50 * plain["error"]) and plain["error"] > 1


@pytest.mark.parametrize("status", [each for each in Status if each.name.lower() in WARNINGS])
def test_a_doubtful_result_gets_a_warning(reduce, monkeypatch, status):
    monkeypatch.setattr(Job, "_reduce", lambda _, curves, *__: (curves, 0, [status, 0]))
    Path("in.json").write_text(json.dumps([QUARTER.tolist()] * 2))
    run = reduce("in.json -o out.json --degree 2 --json")
    assert run.err == f"jaxbez: 1 results {WARNINGS[status.name.lower()]}\n"
    assert json.loads(run.out)["results"][0]["status"] == status.name.lower()
