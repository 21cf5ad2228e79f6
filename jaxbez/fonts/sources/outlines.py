"""A source glyph's outline as points, so that names, identifiers and smooth flags survive.

`Point`, `Contour` and `Component` have the attributes of ufoLib2's classes, whose objects serve
in their place without being copied.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from fontTools.pens.pointPen import AbstractPointPen

XY = tuple[float, float]

INSTRUCTIONS_KEY = "public.truetype.instructions"


class Point(NamedTuple):
    """A UFO point. `type` is None off the curve."""

    x: float
    y: float
    type: str | None = None
    smooth: bool = False
    name: str | None = None
    identifier: str | None = None

    @property
    def xy(self) -> XY:
        return self.x, self.y


# A point's fields as a plain tuple, from our class or ufoLib2's.
fields_of = attrgetter(*Point._fields)


class Contour(NamedTuple):
    points: list[Point]
    identifier: str | None = None


class Component(NamedTuple):
    baseGlyph: str
    transformation: Sequence[float]
    identifier: str | None = None


# A contour to write: each point's fields, and the contour's identifier.
NewContour = tuple[Sequence[Sequence[Any]], str | None]


@dataclass
class Outline(AbstractPointPen):
    """One glyph in one master, and the point pen that records it.

    `instructed` says that its lib has TrueType instructions.
    """

    contours: list[Contour] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    width: float = 0
    instructed: bool = False

    def new_contours(self) -> list[NewContour]:
        """The contours as they are, in the form that is written."""
        return [(list(map(fields_of, each.points)), each.identifier) for each in self.contours]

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
        self.contours[-1].points.append(Point(*pt, segmentType, smooth, name, identifier))

    def addComponent(
        self,
        baseGlyphName: str,
        transformation: Sequence[float],
        identifier: str | None = None,
        **kwargs: Any,
    ) -> None:
        self.components.append(Component(baseGlyphName, transformation, identifier))


def draw_contours(contours: Iterable[NewContour], pen: AbstractPointPen) -> None:
    for points, identifier in contours:
        pen.beginPath(**_named(identifier))
        for x, y, type_, smooth, name, point_identifier in points:
            pen.addPoint((x, y), type_, smooth, name, **_named(point_identifier))
        pen.endPath()


def _named(identifier: str | None) -> dict[str, Any]:
    """Pens older than UFO 3 take no identifier, so none is passed unless there is one."""
    return {} if identifier is None else {"identifier": identifier}
