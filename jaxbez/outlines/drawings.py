"""`from_svg`: the shapes that an SVG document draws, each where it is drawn."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
from fontTools.misc.transform import Identity, Transform
from fontTools.svgLib.path.arc import EllipticalArc

from jaxbez.arrays.plane import as_pairs
from jaxbez.formats.svg import text
from jaxbez.formats.svg.document import MAX_ELEMENT_DEPTH, parse, svg_name
from jaxbez.formats.svg.subpaths import read_subpaths
from jaxbez.formats.svg.transforms import Size, length, parse_transform, place_viewport
from jaxbez.outlines.record import CLOSING_NOISE, Outlines, Shape, ShapePen, padded

# Elements that `use` may draw in all. A few lines of them can ask for any number.
MAX_USES = 100_000

_SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon"}
_GRAPHICS = {*_SHAPES, "g", "a", "svg", "switch", "use", "text", "image", "foreignObject"}
_HREFS = ("href", "{http://www.w3.org/1999/xlink}href")
_PATH_DATA = re.compile(r"\s*(?:$|[Mm][\s\d+.-])")
# Properties that change where a shape is drawn in ways that are not followed here.
_NOT_FOLLOWED = ("d", "translate", "rotate", "scale")
_NO_CHANGE = {"none", "0 0", "0px 0px", "view-box"}


def from_svg(source: str | bytes | os.PathLike) -> Outlines:
    """The shapes of an SVG drawing as `Outlines`, in its root's user units, with y down.

    Each path, rectangle, circle, ellipse, line, polyline and polygon that is drawn gives a shape,
    with its transforms applied. Its name is its id, or else its element's name and its number.
    Arcs become cubics within 0.03% of the radius. Strokes, clips and text are not read.

    Args:
        source: The path of a file, a document's text or bytes, or path data. All but path data
            need the `svg` extra.

    Examples:
        >>> drawing = jaxbez.outlines.from_svg("M0 0 H30 Q30 30 0 30 Z")
        >>> print(drawing.points.shape, drawing.to_svg(0))
        (1, 3, 4, 2) M0 0H30Q30 30 0 30Z
    """
    if not isinstance(source, str | bytes | os.PathLike):
        raise ValueError(f"source must be a path, a document or path data, not {source!r:.60}")
    if isinstance(source, str) and (markup := source.lstrip("\ufeff \t\r\n")).startswith("<"):
        utf8 = markup.encode()
    elif isinstance(source, str) and _PATH_DATA.match(source) and not _names_file(source):
        return padded(["path0"], [_shape(source, Identity)])
    else:
        utf8 = text.decode(source if isinstance(source, bytes) else Path(source).read_bytes()).utf8
    names: list[str] = []
    shapes = []
    for element, shape in _Drawing(utf8).shapes():
        names.append(element.get("id", f"{svg_name(element)}{len(names)}"))
        shapes.append(shape)
    return padded(names, shapes)


def _names_file(source: str) -> bool:
    return source.lower().endswith((".svg", ".svgz")) or os.path.isfile(source)


def _shape(data: str, transform: Transform) -> Shape:
    pen = ShapePen()
    for subpath in read_subpaths(data):
        pen.moveTo(as_pairs(subpath.points)[0])
        segments = list(subpath.segments())
        if subpath.closed and len(segments) > 1 and len(segments) - 1 not in subpath.arcs:
            gap = max(abs(point - subpath.points[0]) for point in segments[-1])
            if 0 < gap <= CLOSING_NOISE * abs(subpath.points).max():
                segments.pop()  # The pen shuts the gap without a line.
        for index, (start, *rest) in enumerate(segments):
            if index in subpath.arcs and all(subpath.arcs[index][:2]) and start != rest[0]:
                _add_arc(pen, EllipticalArc(start, *subpath.arcs[index], rest[0]))
            else:
                pen.add(*rest)
        (pen.closePath if subpath.closed else pen.endPath)()
    shape = pen.shape()
    x, y = shape.pieces[..., :1], shape.pieces[..., 1:]
    across, up, shift = np.reshape(transform, (3, 2))
    with np.errstate(all="ignore"):  # `padded` refuses what is not finite.
        return shape._replace(pieces=x * across + y * up + shift)


def _add_arc(pen: ShapePen, arc: EllipticalArc) -> None:
    """fontTools' cubics for an arc, whose last ends where the arc does to the last bit."""
    count = len(pen.pieces)
    try:
        arc.draw(pen)
    except ArithmeticError:
        raise ValueError("it has an arc too flat or too small to work with") from None
    if len(pen.pieces) == count:
        pen.add(arc.target_point)
    pen.pieces[-1], pen.here = (*pen.pieces[-1][:3], arc.target_point), arc.target_point


class _Drawing:
    """A document, walked as a renderer walks it."""

    def __init__(self, utf8: bytes) -> None:
        try:
            from jaxbez.formats.svg.drawing import root_size
            from jaxbez.formats.svg.styles import Styles
        except ModuleNotFoundError as error:
            raise ImportError(
                f"this needs {error.name}; install jaxbez with its [svg] extra"
            ) from error
        document = parse(utf8)
        self.root, self.size = document.root, root_size(document.root)
        self.styles = Styles(document, at_rest=True)
        elements = list(self.root.iter())
        self.ids = {each.get("id"): each for each in reversed(elements)}
        self.allowance = len(elements) + MAX_USES

    def shapes(self) -> Iterator[tuple[Element, Shape]]:
        """Each shape and its element, in the order of painting."""
        stack: list[tuple[Element, Transform, Size, Element, int]]
        stack = [(child, Identity, self.size, self.root, 1) for child in reversed(self.root)]
        for _ in range(self.allowance):
            if not stack:
                return
            element, transform, size, parent, depth = stack.pop()
            name = svg_name(element)
            if depth > 2 * MAX_ELEMENT_DEPTH:
                raise ValueError("its references go round in a circle")
            hidden = self.styles.of(element).get("display", [""])[-1].lower() == "none"
            if hidden or (not (children := self.content(element, parent)) and name not in _SHAPES):
                continue
            try:
                transform, size = self.enter(element, parent, transform, size)
                if name in _SHAPES:
                    yield element, _shape(_path_data(element, size), transform)
            except ValueError as error:
                label = f"<{name} id={element.get('id')!r}>" if element.get("id") else f"a <{name}>"
                raise ValueError(f"{label}: {error}") from error
            stack += ((child, transform, size, element, depth + 1) for child in reversed(children))
        raise ValueError(f"its references draw more than the limit of {MAX_USES:,} elements")

    def content(self, element: Element, parent: Element) -> list[Element]:
        """The elements that this one draws."""
        name = svg_name(element)
        if name == "use":
            link = next(
                (element.attrib[key] for key in _HREFS if key in element.attrib), ""
            ).strip()
            if link[:1] != "#" or unquote(link[1:]) not in self.ids:
                raise ValueError(f"a <use> refers to {link!r}, which is not in the document")
            return [self.ids[unquote(link[1:])]]
        if name == "switch":
            tests = {"requiredExtensions", "systemLanguage"}
            drawn = (each for each in element if svg_name(each) in _GRAPHICS)
            return [each for each in drawn if not tests & each.attrib.keys()][:1]
        used = name == "symbol" and svg_name(parent) == "use"
        return list(element) if used or name in ("g", "a", "svg") else []

    def enter(
        self, element: Element, parent: Element, transform: Transform, size: Size
    ) -> tuple[Transform, Size]:
        """The transform inside an element, and the size that percentages are of there."""
        name, properties = svg_name(element), self.styles.of(element)
        turned = ("transform-origin", "transform-box") if "transform" in properties else ()
        for key in *_NOT_FOLLOWED, *turned:
            if not _NO_CHANGE.issuperset(properties.get(key, ())):
                raise ValueError(f"its property {key!r} is not supported")
        if self.styles.is_ruled(element, "transform"):
            raise ValueError("a style sheet sets its transform, which is not supported")
        own = properties.get("transform", ["none"])[-1]
        transform = transform.transform(parse_transform(own, shifts=True))
        if name in ("use", "svg", "symbol"):
            transform = transform.translate(*_lengths(element, size, "x", "y"))
        if name not in ("svg", "symbol"):
            return transform, size
        sides = {**element.attrib, **(parent.attrib if svg_name(parent) == "use" else {})}
        size = length(sides.get("width"), size[0]), length(sides.get("height"), size[1])
        placing, size = place_viewport(element.attrib, size)
        return transform.transform(placing), size


def _lengths(element: Element, size: Size, *keys: str) -> list[float]:
    """Attributes in user units, and 0 for those that are not given."""
    found = []
    for key in keys:
        whole = size[key in ("y", "y1", "y2", "cy", "ry", "height")]
        if key == "r" and whole and size[1]:
            whole = ((whole**2 + size[1] ** 2) / 2) ** 0.5
        given = element.get(key, "auto")
        if (value := 0.0 if given == "auto" else length(given, whole)) is None:
            raise ValueError(f"its {key} of {given!r} has no known size")
        found.append(value)
    return found


def _path_data(element: Element, size: Size) -> str:
    """The path that SVG 2 says a basic shape is equal to. One with no area is not drawn."""
    name = svg_name(element)
    if name == "path":
        return "" if element.get("d") == "none" else element.get("d", "")
    if name in ("polyline", "polygon"):
        points = element.get("points", "").strip()
        return points and f"M{points}{'Z' * (name == 'polygon')}"
    if name == "line":
        return "M{} {} {} {}".format(*_lengths(element, size, "x1", "y1", "x2", "y2"))
    rx, ry = _lengths(element, size, *(("r", "r") if name == "circle" else ("rx", "ry")))
    if name != "circle":  # A radius that is not given is the other.
        auto = [element.get(key, "auto") == "auto" for key in ("rx", "ry")]
        rx, ry = ry if auto[0] else rx, rx if auto[1] else ry
    if name != "rect":
        x, y = _lengths(element, size, "cx", "cy")
        ends = (x, y + ry), (x - rx, y), (x, y - ry), (x + rx, y)
        arcs = "".join(f"A{rx} {ry} 0 0 1 {u} {v}" for u, v in ends)
        return f"M{x + rx} {y}{arcs}Z" if min(rx, ry) > 0 else ""
    x, y, width, height = _lengths(element, size, "x", "y", "width", "height")
    right, bottom = x + width, y + height
    if min(width, height) <= 0:
        return ""
    if min(rx, ry) <= 0:
        return f"M{x} {y}H{right}V{bottom}H{x}Z"
    rx, ry = min(rx, width / 2), min(ry, height / 2)
    arc, wide, tall = f"A{rx} {ry} 0 0 1 ", 2 * rx < width, 2 * ry < height
    return (
        f"M{x + rx} {y}{f'H{right - rx}' * wide}{arc}{right} {y + ry}"
        f"{f'V{bottom - ry}' * tall}{arc}{right - rx} {bottom}"
        f"{f'H{x + rx}' * wide}{arc}{x} {bottom - ry}{f'V{y + ry}' * tall}{arc}{x + rx} {y}Z"
    )
