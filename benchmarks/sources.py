"""Font sources and SVG: `fonts_to_quadratic`, and Adwaita's icons."""

import json
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ufoLib2
from fontTools import cu2qu as peer
from fontTools.cu2qu import ufo as peer_ufo

from benchmarks.fonts import median
from benchmarks.measure import SHARED, available, command, once, table, tool

MUTATOR = SHARED / "fonts/mutator/MutatorSans.designspace"
ADWAITA = Path("/usr/share/icons/Adwaita")


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if available(ADWAITA):
            icons(Path(folder), quick)
    if available(MUTATOR):
        whole_fonts(quick)


def icons(folder: Path, quick: bool) -> None:
    files = sorted(ADWAITA.rglob("*.svg"))[:: 20 if quick else 1]
    rows = []
    for name, chosen in [("All", files), ("A tenth", files[::10])]:
        source, target = folder / f"{name} in", folder / f"{name} out"
        source.mkdir()
        for number, file in enumerate(chosen):
            (source / f"{number}.svg").write_bytes(file.read_bytes())
        runs = [command(tool("jaxbez"), "svg", source, "-o", target, "--json") for _ in range(3)]
        run, reports = median(runs), json.loads(runs[0].output)
        cubics, pieces = (sum(each[key] for each in reports) for key in ("cubics", "quadratics"))
        theirs = _peer_pieces(chosen)
        growth = _bytes(target) / _bytes(source)
        worst = max(each["error"] for each in reports)
        rows.append(
            [
                *(name, len(reports), run.seconds, run.megabytes, cubics, pieces, theirs),
                *(pieces / theirs, worst, growth),
            ]
        )
    table(
        "jaxbez svg on Adwaita's icons (tolerance 0.01)",
        [
            *("Run", "Files", "Seconds", "Peak MB", "Cubics", "Quadratics", "By cu2qu, unrounded"),
            *("Ratio", "Error bound", "Bytes out / in"),
        ],
        rows,
    )


def _bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def _peer_pieces(files: list[Path]) -> int:
    """fontTools' count for the same cubics, each at the same tolerance in its path's units."""
    from jaxbez.formats.svg.quadratics import read_drawing

    paths = (path for file in files for path in read_drawing(file.read_bytes()).pending)
    return sum(
        len(peer.curve_to_quadratic(cubic, path.tolerance)) - 2
        for path in paths
        for cubic in path.points.tolist()
    )


def whole_fonts(quick: bool) -> None:
    from jaxbez.fonts import cu2qu

    masters = [ufoLib2.Font.open(path) for path in sorted(MUTATOR.parent.glob("*.ufo"))]

    def convert(function: Callable[..., Any], copies: int) -> tuple[float, int]:
        fonts = [_enlarged(master, copies) for master in masters]
        seconds = once(lambda: len(function(fonts, reverse_direction=True)))
        points = (point for glyph in fonts[0] for contour in glyph for point in contour)
        return seconds, sum(point.type is None for point in points)

    rows = []
    for copies in (1, 2) if quick else (3, 30):
        (theirs, their_points), (ours, points) = (
            map(statistics.median, zip(*(convert(f, copies) for _ in range(3)), strict=True))
            for f in (peer_ufo.fonts_to_quadratic, cu2qu.fonts_to_quadratic)
        )
        rows.append([copies * len(masters[0]), theirs, ours, ours / theirs, points / their_points])
    table(
        "`fonts_to_quadratic` on MutatorSans's four masters, copied at many sizes",
        ["Glyphs", "fontTools seconds", "jaxbez seconds", "Time ratio", "Points ratio"],
        rows,
    )


def _enlarged(master: ufoLib2.Font, copies: int) -> ufoLib2.Font:
    """Each glyph several times, at sizes that differ so that no curve repeats."""
    from fontTools.pens.transformPen import TransformPointPen

    font = ufoLib2.Font(info=master.info)
    for copy in range(copies):
        scale = 1 + copy / 1000
        for glyph in master:
            pen = font.newGlyph(f"{glyph.name}.{copy}").getPointPen()
            glyph.drawPoints(TransformPointPen(pen, (scale, 0, 0, scale, 0, 0)))
    return font
