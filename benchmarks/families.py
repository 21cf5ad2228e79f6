"""`jaxbez fontmake` beside stock fontmake, on whole families."""

import logging
import statistics
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import glyphsLib
import numpy as np
import ufoLib2
from fontTools.designspaceLib import DesignSpaceDocument
from fontTools.ttLib import TTFont
from glyphsLib.filters.eraseOpenCorners import EraseOpenCornersFilter
from ufo2ft.instantiator import Instantiator

from benchmarks.font_quality import outline_bytes, woff2_bytes
from benchmarks.measure import SHARED, available, command, table, tool
from tests.fonts.binary.checks import distance, fonttools_outline
from tests.fonts.sources.built import off_curve_points

FAMILIES = {
    "Oswald": ("oswald/Oswald.glyphs", ""),
    "Exo": ("Exo.zip", "Exo.designspace"),
    "Noto Serif Armenian": ("NotoSerifArmenian.zip", "NotoSerifArmenian.glyphspackage"),
}
# The distance is measured on this many glyphs, at each of this many random locations.
GLYPHS_MEASURED, LOCATIONS = 60, 3


def cubic_masters(source: Path) -> DesignSpaceDocument:
    """The sources as a build sees them just before it converts their curves."""
    if source.suffix == ".designspace":
        document = DesignSpaceDocument.fromfile(source)
        document.loadSourceFonts(ufoLib2.Font.open)
    else:
        document = glyphsLib.to_designspace(glyphsLib.GSFont(str(source)), minimal=True)
    fonts = [each.font for each in document.sources if not each.layerName]
    if "eraseOpenCorners" in str(fonts[0].lib):
        for font in fonts:
            EraseOpenCornersFilter()(font)
    # Masters may start a contour at different handles. A build lines up their on-curve points.
    for contour in (contour for font in fonts for glyph in font for contour in glyph):
        first = next((i for i, point in enumerate(contour.points) if point.type), 0)
        contour.points = contour.points[first:] + contour.points[:first]
    return document


def distances(document: DesignSpaceDocument, font: TTFont) -> Iterator[float]:
    """From the unrounded sources, for glyphs without components."""
    masters = Instantiator.from_designspace(
        document, round_geometry=False, do_info=False, do_kerning=False
    )
    drawn = document.findDefault().font
    names = [n for n in font.getGlyphOrder() if n in drawn and drawn[n] and not drawn[n].components]
    random = np.random.default_rng(0)
    for _ in range(LOCATIONS):
        user = {axis.name: random.uniform(axis.minimum, axis.maximum) for axis in document.axes}
        at = masters.normalize(document.map_forward(user))
        built = font.getGlyphSet(
            location={a.tag: at[a.name] for a in document.axes}, normalized=True
        )
        for name in random.choice(names, min(len(names), GLYPHS_MEASURED), replace=False).tolist():
            cubic: dict[str, Any] = {name: masters.generate_glyph_instance(name, at)}
            yield distance(fonttools_outline(cubic, name), fonttools_outline(built, name))


def compare(name: str, source: Path, folder: Path, repeats: int) -> Iterator[list[object]]:
    builders = {"fontmake": [tool("fontmake")], "jaxbez fontmake": [tool("jaxbez"), "fontmake"]}
    line = source, "-o", "variable", "--no-production-names", "--output-path"
    seconds: dict[str, list[float]] = {builder: [] for builder in builders}
    for builder in list(builders) * repeats:
        output = folder / f"{builder}.ttf"
        seconds[builder].append(command(*builders[builder], *line, output).seconds)
    document = cubic_masters(source)
    for builder, runs in seconds.items():
        path, time = folder / f"{builder}.ttf", statistics.median(runs)
        with TTFont(path) as font:
            sizes = [off_curve_points(font), outline_bytes(path), woff2_bytes(path)]
            worst = float(max(distances(document, font)))
        yield [name, builder, *sizes, worst, time, time / statistics.median(seconds["fontmake"])]


def sources(folder: Path, quick: bool) -> Iterator[tuple[str, Path]]:
    """Each family's name and source, unpacked into `folder` if it is zipped."""
    for name, (file, member) in list(FAMILIES.items())[-1 if quick else 0 :]:
        if available(source := SHARED / "families" / file):
            if member:
                with zipfile.ZipFile(source) as archive:
                    archive.extractall(folder)
            yield name, folder / member if member else source


def main(quick: bool) -> None:
    logging.disable(logging.WARNING)  # glyphsLib has much to say about real sources.
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as path:
        for name, source in sources(Path(path), quick):
            rows += compare(name, source, Path(path), 1 if quick else 3)
    header = ["Family", "Built by", "Off-curve points", "glyf + gvar", "WOFF2", "Worst distance"]
    table("Variable fonts from their sources", [*header, "Seconds", "Time ratio"], rows)
