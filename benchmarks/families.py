"""`jaxbez fontmake` beside stock fontmake, on whole families. `first_run` has the times."""

import logging
import string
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
from benchmarks.fonts import SOURCE_SANS
from benchmarks.measure import SHARED, available, command, headline, table, tool
from tests.fonts.binary.checks import distance, fonttools_outline
from tests.fonts.sources.built import off_curve_points

FAMILIES = {
    "Oswald": ("oswald/Oswald.glyphs", ""),
    "Exo": ("Exo.zip", "Exo.designspace"),
    "Noto Serif Armenian": ("NotoSerifArmenian.zip", "NotoSerifArmenian.glyphspackage"),
}
# The distance is measured on this many glyphs, at each of this many random locations.
GLYPHS_MEASURED, LOCATIONS = 60, 3

AXES = 12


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


def compare(name: str, source: Path, folder: Path) -> Iterator[list[object]]:
    builders = {"fontmake": [tool("fontmake")], "jaxbez fontmake": [tool("jaxbez"), "fontmake"]}
    document, path, gvars = cubic_masters(source), folder / "built.ttf", []
    for builder, words in builders.items():
        command(*words, source, "-o", "variable", "--no-production-names", "--output-path", path)
        with TTFont(path) as font:
            gvars.append(len(font.reader["gvar"]))
            sizes = [off_curve_points(font), gvars[-1], outline_bytes(path), woff2_bytes(path)]
            yield [name, builder, *sizes, float(max(distances(document, font)))]
    headline(f"`jaxbez fontmake`: {name}", "Size of gvar, ratio to fontmake's", gvars[1] / gvars[0])


def with_many_axes(folder: Path) -> Path:
    """A made family: Source Sans's letters, and for each axis a master that is smoothly warped."""
    glyphs, document = TTFont(SOURCE_SANS).getGlyphSet(), DesignSpaceDocument()
    random, tags = np.random.default_rng(0), [f"AX{axis:02}" for axis in range(AXES)]
    for tag in tags:
        document.addAxisDescriptor(name=tag, tag=tag, minimum=0, default=0, maximum=1)
    for moved in None, *tags:
        font = ufoLib2.Font(info={"unitsPerEm": 1000, "familyName": "Many", "styleName": "Regular"})
        height, period, phase = random.uniform([5, 80, 0], [20, 200, 7], (2, 3)).T
        for name in string.ascii_letters:
            glyph = font.newGlyph(name)
            glyphs[name].draw(glyph.getPen())
            glyph.width = glyphs[name].width
            for point in (point for contour in glyph for point in contour if moved):
                # x and y are warped apart, so level and upright tangents stay so.
                xy = np.array([point.x, point.y])
                point.x, point.y = np.round(xy + height * np.sin(xy / period + phase)).tolist()
        font.save(path := folder / f"{moved or 'Default'}.ufo")
        location = {tag: int(tag == moved) for tag in tags}
        document.addSourceDescriptor(path=str(path), name=path.stem, location=location)
    document.write(folder / "Many.designspace")
    return folder / "Many.designspace"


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
            rows += compare(name, source, Path(path))
        if not quick and available(SOURCE_SANS):
            rows += compare(f"A made family of {AXES} axes", with_many_axes(Path(path)), Path(path))
    header = ["Family", "Built by", "Off-curve points", "gvar", "glyf + gvar", "WOFF2"]
    table("Variable fonts from their sources", [*header, "Worst distance"], rows)
