"""Glyphs with TrueType instructions keep cu2qu's points, since instructions name points by number.

ufo2ft drops a glyph's instructions unless a hash of its compiled outline is the one that they were
written for. That hash takes in the outlines of its components, so those keep cu2qu's points too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fontTools.cu2qu.errors import Error
from fontTools.cu2qu.ufo import glyphs_to_quadratic
from fontTools.pens.basePen import AbstractPen
from fontTools.pens.cu2quPen import Cu2QuPointPen
from fontTools.pens.pointPen import AbstractPointPen, SegmentToPointPen

from jaxbez.fonts.sources.outlines import NewContour, Outline, draw_contours


def instructed_glyphs(layers: Sequence[Mapping[str, Outline]]) -> set[str]:
    """The glyphs that have instructions in any master, and their components however nested."""
    found: set[str] = set()
    more = {name for layer in layers for name, outline in layer.items() if outline.instructed}
    while more:
        found |= more
        outlines = [layer[name] for layer in layers for name in more if name in layer]
        more = {each.baseGlyph for outline in outlines for each in outline.components} - found
    return found


def as_by_cu2qu(
    name: str,
    outlines: Sequence[Outline],
    tolerances: Sequence[float],
    static: bool,
    **options: bool,
) -> list[list[NewContour]]:
    """Each master's contours, by the call that ufo2ft makes for a `static` font or for masters."""
    glyphs = [_Glyph(name, Outline(list(outline.contours))) for outline in outlines]
    try:
        if static:
            glyphs[0].clearContours()
            pen = Cu2QuPointPen(glyphs[0].outline, tolerances[0], **options)
            draw_contours(outlines[0].new_contours(), pen)
        else:
            glyphs_to_quadratic(glyphs, list(tolerances), **options)
    except Error as error:
        raise ValueError(
            f"glyph {name!r} needs cu2qu's points for TrueType instructions; cu2qu says: {error}"
        ) from error
    return [glyph.outline.new_contours() for glyph in glyphs]


@dataclass
class _Glyph:
    """An outline with the methods that cu2qu calls on a glyph."""

    name: str
    outline: Outline

    def __len__(self) -> int:
        return len(self.outline.contours)

    def drawPoints(self, pen: AbstractPointPen) -> None:
        draw_contours(self.outline.new_contours(), pen)

    def clearContours(self) -> None:
        self.outline = Outline()

    def getPen(self) -> AbstractPen:
        return SegmentToPointPen(self.outline)
