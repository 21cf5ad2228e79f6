"""`jaxbez svg --simplify` beside svgo, on traced pictures and on icons.

What is absent is skipped: `svgo` and `potrace` on the PATH, and Python's `vtracer`.
"""

import gzip
import importlib.util
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
from fontTools.pens.recordingPen import RecordingPen
from fontTools.svgLib.path import parse_path
from PIL import Image, ImageDraw, ImageFont

from benchmarks.measure import available, command, table, tool
from benchmarks.sources import ADWAITA
from tests.geometry import hausdorff, sample

TRACE = "import sys, vtracer; vtracer.convert_image_to_svg_py(*sys.argv[1:3], mode=sys.argv[3])"


def main(quick: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, source, tolerance in _inputs(Path(folder), quick):
            ours, theirs, both = (Path(f"{source}-{each}") for each in ("ours", "svgo", "both"))
            options = "--simplify", "--json", "-t", tolerance
            run = command(tool("jaxbez"), "svg", source, "-o", f"{ours}/", *options)
            reports = json.loads(run.output)
            row = [
                name,
                tolerance,
                *(sum(r[key] for r in reports) for key in ("segments", "written")),
            ]
            row += [_distance(source, ours, tolerance), run.seconds, _bytes(source), _bytes(ours)]
            if svgo := shutil.which("svgo"):
                peer = command(svgo, "--quiet", "--folder", source, "--output", theirs)
                command(svgo, "--quiet", "--folder", ours, "--output", both)
                row += [peer.seconds, _bytes(theirs), _bytes(both)]
            rows.append(row)
    header = [
        "Input",
        "Tolerance",
        "Segments",
        "Written",
        "Distance",
        "Seconds",
        "Bytes in",
        "Bytes",
    ]
    header += ["svgo seconds", "svgo bytes", "Bytes after both"] * bool(shutil.which("svgo"))
    table("jaxbez svg --simplify (bytes in brackets are gzipped)", header, rows)


def _inputs(folder: Path, quick: bool) -> Iterator[tuple[str, Path, float]]:
    """The name, the folder and the tolerance of each set of drawings."""

    def new(name: str) -> Path:
        (folder / name).mkdir()
        return folder / name

    picture = Image.new("RGB", (1800, 300 if quick else 900), "white")
    font = ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSerif.ttf", 220)
    ImageDraw.Draw(picture).text(
        (20, 0), "Sphinx of black\nquartz, judge\nmy vow & 389", "black", font
    )
    picture.save(png := folder / "text.png")
    picture.convert("1", dither=Image.Dither.NONE).save(pbm := folder / "text.pbm")
    if shutil.which("potrace"):
        command("potrace", "--svg", pbm, "-o", (source := new("potrace")) / "text.svg")
        yield "potrace, lettering", source, 1
    for mode in ("spline", "none") if importlib.util.find_spec("vtracer") else ():
        command(sys.executable, "-c", TRACE, png, (source := new(mode)) / "text.svg", mode)
        yield f"vtracer, lettering, {'curves' if mode == 'spline' else 'pixels'}", source, 1
    if available(ADWAITA):
        source = new("icons")
        for number, file in enumerate(sorted(ADWAITA.rglob("*.svg"))[:: 40 if quick else 1]):
            shutil.copy(file, source / f"{number}.svg")
        yield "Adwaita's icons", source, 0.016


def _bytes(folder: Path) -> str:
    files = [path.read_bytes() for path in folder.iterdir()]
    return f"{sum(map(len, files)):,} ({sum(len(gzip.compress(each)) for each in files):,})"


def _distance(before: Path, after: Path, tolerance: float) -> float:
    """The largest between two subpaths, as fontTools reads them, in the root's units."""
    worst = 0.0
    for path in before.iterdir():
        text = path.read_text()
        scale = 0.1 if "potrace" in text else 1  # Files with any other scale are not measured.
        if scale == 1 and ("scale(" in text or "matrix(" in text):
            continue
        both = (_subpaths(each, tolerance / scale) for each in (path, after / path.name))
        for old, new in zip(*both, strict=True):
            worst = max(worst, scale * hausdorff(old, new))
    return worst


def _subpaths(file: Path, spacing: float) -> Iterator[np.ndarray]:
    """Points along each subpath, about `spacing` apart."""
    for element in ElementTree.parse(file).iterfind(".//{*}path[@d]"):
        parse_path(element.attrib["d"], pen := RecordingPen())
        segments: list[list[tuple[float, float]]] = []
        for call, points in pen.value:
            if call == "moveTo":
                segments = [[*points, *points]]
            elif points:
                segments.append([segments[-1][-1], *points])
            elif len(segments) > 1:
                lengths = [np.hypot(*np.diff(each, axis=0).T).sum() for each in segments]
                counts = (6 + int(length / spacing) for length in lengths)
                yield np.concatenate(list(map(sample, segments, counts)))
