"""Between font objects, such as ufoLib2's and defcon's, and the masters that we convert.

cu2qu's mark in a font's or layer's lib stops a second conversion or reversal.
"""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from typing import Any, Protocol

from fontTools.cu2qu.ufo import CURVE_TYPE_LIB_KEY

from jaxbez.fonts.sources.conversion import Conversion
from jaxbez.fonts.sources.families import Master
from jaxbez.fonts.sources.outlines import INSTRUCTIONS_KEY, NewContour, Outline, draw_contours

logger = logging.getLogger(__name__)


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


def mark(mixed: bool) -> dict[str, str]:
    return {CURVE_TYPE_LIB_KEY: "mixed" if mixed else "quadratic"}


def is_converted(lib: Mapping[str, Any]) -> bool:
    """Raises NotImplementedError for an unknown mark, as cu2qu does."""
    curves = lib.get(CURVE_TYPE_LIB_KEY, "cubic")
    if curves not in ("cubic", "quadratic", "mixed"):
        raise NotImplementedError(
            f"{CURVE_TYPE_LIB_KEY} is {curves!r}, not cubic, quadratic or mixed"
        )
    return bool(curves != "cubic")


def all_converted(libs: Sequence[Mapping[str, Any]]) -> bool:
    """Whether masters are left alone. As with cu2qu, they are only if all have the same mark."""
    if len({lib.get(CURVE_TYPE_LIB_KEY, "cubic") for lib in libs}) > 1:
        logger.warning("The fonts are marked with different curve types; converting them all")
        return False
    return all(map(is_converted, libs))
