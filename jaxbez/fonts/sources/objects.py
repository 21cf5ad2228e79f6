"""Between glyph objects, such as ufoLib2's and defcon's, and the masters that we convert."""

import sys
from collections.abc import Iterable, Sequence
from itertools import starmap
from typing import Any, Protocol

from jaxbez.fonts.sources.conversion import Conversion
from jaxbez.fonts.sources.families import Master
from jaxbez.fonts.sources.outlines import INSTRUCTIONS_KEY, NewContour, Outline, draw_contours


class Glyph(Protocol):
    """What is needed of a glyph. ufoLib2's and defcon's have it."""

    def drawPoints(self, pointPen: Any, /) -> None: ...
    def getPointPen(self) -> Any: ...
    def clearContours(self) -> None: ...


class GlyphSet(Protocol):
    """A font, a layer, or a mapping of names to glyphs."""

    def keys(self) -> Iterable[str]: ...
    def __getitem__(self, name: str, /) -> Any: ...


class Font(GlyphSet, Protocol):
    """What is needed of a font. ufoLib2's and defcon's have it."""

    @property
    def info(self) -> Any: ...
    @property
    def lib(self) -> Any: ...


def read_masters(
    labels: Sequence[str], glyph_sets: Sequence[GlyphSet], tolerances: Sequence[float]
) -> list[Master]:
    """A master for each glyph set. A glyph that stands in several has one outline in all."""
    outlines: dict[int, tuple[Glyph, Outline]] = {}  # Holding the glyph keeps its id its own.

    def outline(glyph: Glyph) -> Outline:
        if id(glyph) not in outlines:
            outlines[id(glyph)] = glyph, read_outline(glyph)
        return outlines[id(glyph)][1]

    return [
        Master(label, {name: outline(glyphs[name]) for name in list(glyphs.keys())}, tolerance)
        for label, glyphs, tolerance in zip(labels, glyph_sets, tolerances, strict=True)
    ]


def write_back(
    conversion: Conversion, masters: Sequence[Master], glyph_sets: Sequence[GlyphSet]
) -> set[str]:
    """Put the new contours into the glyphs that `masters` were read from; name those changed."""
    glyphs_of = dict(zip(map(id, masters), glyph_sets, strict=True))
    changed = set()
    for master, name, contours in conversion.changes():
        replace_contours(glyphs_of[id(master)][name], contours)
        changed.add(name)
    return changed


def read_outline(glyph: Any) -> Outline:
    instructed = INSTRUCTIONS_KEY in getattr(glyph, "lib", ())
    if _ufolib2_classes(glyph):
        return Outline(list(glyph.contours), glyph.components, glyph.width or 0, instructed)
    outline = Outline(width=getattr(glyph, "width", None) or 0, instructed=instructed)
    glyph.drawPoints(outline)
    return outline


def replace_contours(glyph: Any, contours: Sequence[NewContour]) -> None:
    if classes := _ufolib2_classes(glyph):
        glyph.contours[:] = [
            classes.Contour(list(starmap(classes.Point, points)), identifier)
            for points, identifier in contours
        ]
    else:
        glyph.clearContours()
        draw_contours(contours, glyph.getPointPen())


def _ufolib2_classes(glyph: Glyph) -> Any:
    """`ufoLib2.objects`, if this is its glyph: plain lists, which need no pen call for a point."""
    module = sys.modules.get("ufoLib2.objects")
    return module if module and type(glyph) is module.Glyph else None
