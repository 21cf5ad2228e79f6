"""CFF2 to glyf and gvar, beside fontTools' curves_to_quadratic on the same masters.

We know of no other general tool that converts CFF2, so the peer does the curves alone.
"""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from fontTools.cu2qu import curves_to_quadratic
from fontTools.ttLib import TTFont

from benchmarks.font_quality import outline_pairs
from benchmarks.fonts import font_terms, median, ours
from benchmarks.measure import SHARED, available, in_turns, once, table
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.cff_font import read_cff_font
from jaxbez.splines.quadratic.search import family_to_quadratic
from tests.fonts.binary.checks import distance

FONTS = {
    "Source Sans 3 VF": SHARED / "fonts/source-sans/SourceSans3VF-Upright.otf",
    "Adobe VF Prototype": SHARED / "fonts/harfbuzz/AdobeVFPrototype.otf",
}

# The distance is measured on this many glyphs, at each of this many random locations.
GLYPHS_MEASURED, LOCATIONS = 150, 4


def fitting(name: str, path: Path, stored: int) -> list[object]:
    source = read_cff_font(sfnt.read_faces(path.read_bytes())[0], None)
    terms, variations = np.concatenate(list(font_terms(path)), axis=1), source.variations
    masters = np.tensordot(np.unique(variations.masters, axis=0), terms, 1)
    curves, limits = masters.swapaxes(0, 1).tolist(), [source.tolerance] * len(masters)
    fit = partial(family_to_quadratic, terms, variations.vertices.scalars, limits[0], grid=1)

    def peer() -> int:
        return sum(len(curves_to_quadratic(curve, limits)[0]) - 2 for curve in curves)

    clocks = partial(once, partial(fit, device="numpy")), partial(once, peer)
    theirs, seconds = peer(), in_turns(*clocks, repeats=3)
    return [name, len(masters), stored, theirs, stored / theirs, *seconds]


def distances(source: Path, result: Path) -> Iterator[float]:
    with TTFont(source) as font:
        axes = font["fvar"].axes
    random = np.random.default_rng(0)
    for _ in range(LOCATIONS):
        location = {axis.axisTag: random.uniform(axis.minValue, axis.maxValue) for axis in axes}
        for pair in outline_pairs(source, result, GLYPHS_MEASURED, location):
            yield distance(*pair)


def main(quick: bool) -> None:
    commands, fits = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, path in list(FONTS.items())[: 1 if quick else None]:
            if not available(path):
                continue
            result = Path(folder, "out.ttf")
            job = Path(folder, name), path, "-o", result, "--json"
            runs = [ours(*job) for _ in range(1 if quick else 3)]
            [report] = json.loads(runs[0].output)["fonts"]
            times = [report["backend"], *median(runs)[:2]]
            sizes = [report["glyf_bytes"], report["gvar_bytes"]]
            errors = [report["max_error"], float(max(distances(path, result)))]
            commands.append([name, *times, *sizes, *errors])
            fits.append(fitting(name, path, report["off_curve_points"]))
    table(
        "jaxbez font on variable fonts, tolerance 1 (MB: the largest process)",
        [
            *("Font", "Fitted on", "Seconds", "MB", "glyf bytes", "gvar bytes"),
            *("Error bound", f"Measured at {LOCATIONS} random locations"),
        ],
        commands,
    )
    table(
        "Fitting the masters, beside curves_to_quadratic (which neither rounds nor checks blends)",
        [
            *("Font", "Masters", "Off-curve points", "cu2qu's", "Ratio"),
            *("NumPy s", "cu2qu s"),
        ],
        fits,
    )
