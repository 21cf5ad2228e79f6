"""A source glyph's outline as points, so that names, identifiers and smooth flags survive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fontTools.pens.pointPen import AbstractPointPen

XY = tuple[float, float]


class Point(NamedTuple):
    """A UFO point, in the order of a point pen's arguments. `kind` is None off the curve."""

    xy: XY
    kind: str | None = None
    smooth: bool = False
    name: str | None = None
    identifier: str | None = None


class Contour(NamedTuple):
    points: list[Point]
    identifier: str | None = None


class Component(NamedTuple):
    base: str
    transform: Sequence[float]
    identifier: str | None = None


@dataclass
class Outline(AbstractPointPen):
    """One glyph in one master, and the point pen that records it."""

    contours: list[Contour] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    width: float = 0

    def beginPath(self, identifier: str | None = None, **kwargs: Any) -> None:
        self.contours.append(Contour([], identifier))

    def endPath(self) -> None:
        pass

    def addPoint(
        self,
        pt: XY,
        segmentType: str | None = None,
        smooth: bool = False,
        name: str | None = None,
        identifier: str | None = None,
        **kwargs: Any,
    ) -> None:
        self.contours[-1].points.append(Point(pt, segmentType, smooth, name, identifier))

    def addComponent(
        self,
        baseGlyphName: str,
        transformation: Sequence[float],
        identifier: str | None = None,
        **kwargs: Any,
    ) -> None:
        self.components.append(Component(baseGlyphName, transformation, identifier))


def read_outline(glyph: Any) -> Outline:
    """The outline of a ufoLib2 or defcon glyph."""
    outline = Outline(width=glyph.width or 0)
    glyph.drawPoints(outline)
    return outline


def replace_contours(glyph: Any, contours: Sequence[Contour]) -> None:
    """Give a ufoLib2 or defcon glyph these contours, and leave the rest of it alone."""
    glyph.clearContours()
    draw_contours(contours, glyph.getPointPen())


def draw_contours(contours: Sequence[Contour], pen: Any) -> None:
    for points, identifier in contours:
        pen.beginPath(identifier=identifier)
        for xy, kind, smooth, name, point_identifier in points:
            pen.addPoint(xy, kind, smooth, name, identifier=point_identifier)
        pen.endPath()
