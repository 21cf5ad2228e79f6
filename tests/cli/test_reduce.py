import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbez
from jaxbez.cli import reduce as command
from jaxbez.cli.reduce_report import Example
from jaxbez.formats.curves import numpy_files
from tests.splines.pieces.checks import piece_distance, raised, wandering

CURVES = wandering(5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", CURVES)
    mixed = {"long": CURVES[0], "short": CURVES[1, :3], "other": CURVES[2]}
    Path("mixed.json").write_text(json.dumps({name: c.tolist() for name, c in mixed.items()}))


@pytest.fixture
def reduce(run_cli):
    return lambda line: run_cli("reduce", *line.split())


def expected(*arguments, **options):
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jaxbez.reduce(*arguments, **options))


def assert_nothing_written():
    assert sorted(os.listdir()) == ["in.npy", "mixed.json"]


def test_options_reach_the_reduction_in_float64(reduce):
    run = reduce("in.npy -o out.npy --degree 5 --continuity g1,C2 --alpha -0.5 --beta 1 --json")
    wanted = expected(CURVES, 5, ("G1", "C2"), alpha=-0.5, beta=1)
    np.testing.assert_allclose(np.load("out.npy"), wanted.points, atol=1e-9)
    report = json.loads(run.out)
    np.testing.assert_allclose([each["error"] for each in report.pop("results")], wanted.l2_error)
    assert report == {
        "degree": 5,
        "continuity": ["G1", "C2"],
        "tolerance": None,
        "measure": "l2",
        "curves": 5,
        "pieces": 5,
        "largest_error": pytest.approx(wanted.l2_error.max()),
    }


def test_mixed_degrees_keep_their_order_and_names(reduce):
    run = reduce("mixed.json --degree 3")
    curves = json.loads(run.out)["curves"]
    assert run.status == 0 and run.err.startswith("3 curves to degree 3 (G1)")
    assert [curve["name"] for curve in curves] == ["long", "short", "other"]
    long, other = expected(CURVES, 3).points[[0, 2]]
    wanted = [long, raised(CURVES[1, :3], 3), other]
    np.testing.assert_allclose([curve["points"] for curve in curves], wanted, atol=1e-9)


def test_pieces_hold_the_tolerance_and_pass_through_every_format(reduce):
    run = reduce("mixed.json -o a.json --degree 3 --tolerance 0.01 --json")
    curves = json.loads(Path("a.json").read_text())["curves"]
    sources = [CURVES[0], CURVES[1, :3], CURVES[2]]
    for source, curve, result in zip(sources, curves, json.loads(run.out)["results"], strict=True):
        assert (result["name"], result["pieces"]) == (curve["name"], len(curve["pieces"]))
        assert piece_distance(source, np.array(curve["pieces"])) - 1e-6 <= result["error"] <= 0.01
    for source, target in [("a.json", "b.CSV"), ("b.CSV", "c.npz"), ("c.npz", "d.jsonl")]:
        assert reduce(f"{source} -o {target} --degree 3").status == 0
    assert (
        json.loads(reduce("d.jsonl --format json --degree 3 --tolerance 1").out)["curves"] == curves
    )


def test_standard_input(reduce, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"X;Y\r\n0;0\r\n1,5;3\r\n")))
    assert reduce("- --degree 2").out == "curve,x,y\n0,0.0,0.0\n0,0.75,1.5\n0,1.5,3.0\n"


def test_npy_is_streamed_and_keeps_its_shape_and_type(reduce, monkeypatch):
    monkeypatch.setattr(numpy_files, "BATCH_BYTES", 3 * CURVES[0].nbytes)
    curves = CURVES[:4].astype(np.float32).reshape(2, 2, 10, 3)
    np.save("in.npy", curves)
    run = reduce("in.npy -o out.npy --degree 3 --continuity C1 --json")
    assert len(json.loads(run.out)["results"]) == 4 and np.load("out.npy").dtype == np.float32
    np.testing.assert_allclose(np.load("out.npy"), jaxbez.reduce(curves, 3, "C1").points, atol=1e-3)


def test_progress_adds_up(reduce, monkeypatch):
    from tqdm import tqdm

    bars = []

    def visible(total, unit):
        bars.append(tqdm(total=total, file=io.StringIO()))
        return bars[-1]

    monkeypatch.setattr(command, "progress_bar", visible)
    reduce("mixed.json --degree 3")
    reduce("in.npy -o out.npz --degree 3 --tolerance 1")
    assert [(bar.n, bar.total) for bar in bars] == [(3, 3), (5, 5)]


def test_a_bad_curve_late_in_the_file_leaves_the_old_output(reduce, monkeypatch):
    monkeypatch.setattr(numpy_files, "BATCH_BYTES", CURVES[0].nbytes)
    np.save("in.npy", np.concatenate([CURVES, np.nan * CURVES]))
    Path("out.npy").write_text("old")
    run = reduce("in.npy -o out.npy --degree 3")
    assert run.err == "jaxbez: in.npy: curve 5 has a coordinate that is NaN or infinite\n"
    assert run.status == 1 and Path("out.npy").read_text() == "old" and len(os.listdir()) == 3


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_an_interrupt_leaves_no_partial_output():
    code = "import sys; from jaxbez.cli.main import main; sys.exit(main())"
    line = [sys.executable, "-c", code, "reduce", "-", "-o", "out.npy", "--degree", "9"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10, 3)}
        np.lib.format.write_array_header_1_0(process.stdin, header)
        process.stdin.write(bytes(numpy_files.BATCH_BYTES))
        process.stdin.flush()
        while not any(path.stat().st_size for path in Path().glob(".*/out.npy")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130 and b"interrupted" in process.stderr.read()
    assert_nothing_written()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("absent.csv --degree 3", 1, "absent.csv: No such file"),
        ("in.npy -o in.npy --degree 3", 1, "would replace an input"),
        ("in.npy -o no/out.npy --degree 3", 1, "cannot write no/out.npy"),
        ("in.npy -o o.npy --degree 3 --plot no/p.png", 1, "cannot write no/p.png"),
        ("mixed.json -o o.csv --degree 3 --tolerance 1e-15", 1, "curve 'long' cannot be held"),
        ("mixed.json -o o.csv --degree 3 --tolerance 0.01 --max-pieces 2", 1, "more than 2 pieces"),
        ("in.npy -o o.npy --degree 2", 2, "or give --tolerance"),
        ("in.npy -o o.npy --degree 3 --tolerance 1", 2, "NPY cannot hold pieces"),
        ("in.npy -o o.xlsx --degree 3", 2, "give --format"),
        ("in.npy --degree 3 --continuity G9", 2, "choose from"),
        ("in.npy --degree 3 --continuity G1,C0 --tolerance 1", 2, "C0, C1, C2, G1 or G2"),
        ("in.npy --degree 3 --tolerance 1 --alpha 1", 2, "--tolerance does not use"),
        ("in.npy --degree 3 --max-pieces 5", 2, "needs --tolerance"),
        ("in.npy --degree 3 --alpha -1", 2, "above -1"),
        ("in.npy --degree 0", 2, "above zero"),
        ("in.npy --degree 31", 2, "limit of 30"),
        ("in.npy --degree 3 --json", 2, "give the curves -o"),
        ("in.npy --degree 3 --plot p.doc", 2, "--plot must name"),
        ("in.npy -o o.npy --degree 3 --device abacus", 2, "no device"),
    ],
)
def test_refusals(reduce, line, status, message):
    run = reduce(line)
    assert (run.status, run.out) == (status, "") and message in run.err
    assert_nothing_written()


def test_a_missing_plot_extra_is_named(reduce, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = reduce("in.npy -o out.npy --degree 3 --plot p.png")
    assert run.status == 1 and "[plot] extra" in run.err and run.err.count("\n") == 1
    assert_nothing_written()


def test_the_plot_of_space_curves(reduce):
    assert reduce("mixed.json --degree 3 --tolerance 0.1 --plot p.svg").status == 0
    picture = Path("p.svg").read_text()
    assert all(text in picture for text in ("Curve short", "source: degree 9", "tolerance"))


@pytest.mark.parametrize("points", [[[0], [2]], [[1, 1], [1, 1]], [[0, 0, 0, 0], [1, 0, 0, 1]]])
def test_the_plot_of_odd_curves_and_names(reduce, points):
    Path("odd.json").write_text(json.dumps({"$\\翼$\n": points}))
    assert reduce("odd.json --degree 2 --plot p.png").status == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_plotted_errors():
    from jaxbez.cli.reduce_plot import errors_along

    arch, line = np.array([[0.0, 0], [2, 4], [10, 0]]), np.array([[[0.0, 0], [10, 0]]])
    t, distance, gap = errors_along(Example(0, [arch], line))
    np.testing.assert_allclose([distance, gap], np.outer([8, 10], t * (1 - t)), atol=1e-12)
