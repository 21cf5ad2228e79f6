"""A source glyph's outline as points, so that names, identifiers and smooth flags survive.

`Point`, `Contour` and `Component` have the attributes of ufoLib2's classes, whose objects serve
in their place without being copied. Other glyphs, such as defcon's, are read and written with pens.
"""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import starmap
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

from fontTools.cu2qu.ufo import CURVE_TYPE_LIB_KEY
from fontTools.pens.pointPen import AbstractPointPen

logger = logging.getLogger(__name__)

XY = tuple[float, float]

INSTRUCTIONS_KEY = "public.truetype.instructions"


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
    """cu2qu's entry for a font's or layer's lib, which stops a second conversion or reversal."""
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
