"""Follow every way in which each path is drawn, to find its largest scale and what may change."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from fontTools.misc.transform import Identity, Transform

from jaxbez.formats.affine import magnification
from jaxbez.formats.svg.document import OUTLINES, Document, svg_name
from jaxbez.formats.svg.styles import DASHES, MARKERS, Properties, Styles
from jaxbez.formats.svg.transforms import (
    Size,
    UnknownScale,
    fit_viewport,
    length,
    parse_transform,
    view_box,
)

# References can draw an element in exponentially many ways, or for ever. Only a way larger than
# all before is followed, so real documents need a few steps an element; past this many, we refuse.
MAX_STEPS_AN_ELEMENT = 100
MIN_STEP_LIMIT = 20_000

_HREFS = ("href", "{http://www.w3.org/1999/xlink}href")
_URL = re.compile(r"""url\(\s*["']?#([^"')]+)""", re.IGNORECASE)
_DEFINITIONS = {"defs", "symbol", "marker", "pattern", "clipPath", "mask"}
_MARKABLE = {"path", "line", "polyline", "polygon"}
_PAINTED = {*_MARKABLE, "rect", "circle", "ellipse", "text", "tspan", "textPath"}
_ANIMATIONS = {"animate", "set", "animateTransform", "animateMotion"}
_SCALING_ATTRIBUTES = {"transform", "patternTransform", "viewBox", "preserveAspectRatio", "scale"}
_VIEWPORTS = {"svg", "symbol", "use", "pattern", "marker"}
# Properties whose look depends on where a path's vertices are, or on where it starts.
_ALONG = (*MARKERS, DASHES)
_MARKED = "it has markers on its vertices, and those would change"
_BOXED = "it is drawn in units of another element's bounding box"


class Context(NamedTuple):
    """What an element gets from whatever draws it.

    Attributes:
        links: The inherited (property, id) references to patterns and markers. Dashes, and markers
            that are not in this file, have an empty id.
        unknown: Why the scale cannot be known, if it cannot.
    """

    transform: Transform
    viewport: Size
    links: frozenset[tuple[str, str]] = frozenset()
    stroke_width: float = 1.0
    unknown: str = ""

    def scaled(self, transform: Transform) -> "Context":
        return self._replace(transform=self.transform.transform(transform))

    def made_uniform(self) -> "Context":
        """With the largest magnification in all directions, so that uses compare by one number."""
        return self._replace(transform=Identity.scale(magnification(self.transform)))

    def with_unknown_scale(self, why: str) -> "Context":
        return self._replace(transform=Identity, unknown=self.unknown or why)


def root_size(root: Element) -> Size:
    """The drawing's width and height in its own user units."""
    return view_box(root.attrib) or (
        length(root.get("width"), None),
        length(root.get("height"), None),
    )


def longer_side(document: Document) -> float:
    """In the root's user units, or 0 if the document does not say."""
    return max(0, *(side or 0 for side in root_size(document.root)))


class Uses(NamedTuple):
    """What a document does with its paths, polylines and polygons.

    Attributes:
        scales: For each, the most it is enlarged wherever it is drawn, or why it must be left.
        pinned: Those with markers at their ends, or with dashes, text or a motion along them.
        may_rename: Whether a polyline or polygon is sure to look the same as a path.
    """

    scales: dict[Element, float | str]
    pinned: set[Element]
    may_rename: bool


def find_uses(document: Document) -> Uses:
    drawing = _Drawing(document)
    scales = drawing.walk(definitions=False)
    if not all(path.element in scales for path in document.paths):
        # What nothing here refers to may be used from outside, and counts as drawn where it is.
        scales = drawing.walk(definitions=True) | scales
    scripted = any(each.tag.rpartition("}")[2] == "script" for each in document.root.iter())
    named = drawing.styles.tell_shapes_apart or scripted or document.unread
    return Uses(scales, drawing.pinned, not named)


class _Drawing:
    def __init__(self, document: Document) -> None:
        self.root = document.root
        self.styles = Styles(document)
        self.parents = {child: parent for parent in self.root.iter() for child in parent}
        self.pinned: set[Element] = set()
        self.ids: dict[str, list[Element]] = {}
        for element in self.root.iter():
            if "id" in element.attrib:
                self.ids.setdefault(element.attrib["id"], []).append(element)
        self.animations: dict[Element, list[Element]] = {}
        for element, parent in self.parents.items():
            if svg_name(element) in _ANIMATIONS:
                for target in self.targets(element) or [parent]:
                    self.animations.setdefault(target, []).append(element)

    def targets(self, element: Element) -> list[Element]:
        """What an element's `href` names. Renderers differ on which of equal ids that is."""
        links = (element.get(name, "").strip() for name in _HREFS)
        return [each for link in links if link[:1] == "#" for each in self.named(link[1:])]

    def named(self, name: str) -> list[Element]:
        return self.ids.get(name) or self.ids.get(unquote(name.strip()), [])

    def walk(self, definitions: bool) -> dict[Element, float | str]:
        scales: dict[Element, float | str] = {}
        stack = [(self.root, self.enter(self.root, Context(Identity, root_size(self.root)), None))]
        # Referenced elements wait until the stack is empty, so that only the largest of many
        # like uses is followed.
        largest: dict[object, float] = {}
        waiting: dict[object, tuple[Element, Context]] = {}
        for _ in range(MIN_STEP_LIMIT + MAX_STEPS_AN_ELEMENT * len(self.parents)):
            if not stack:
                stack, waiting = list(waiting.values()), {}
            if not stack:
                return scales
            element, context = stack.pop()
            if svg_name(element) in OUTLINES:
                _record(scales, element, self.obstacle(element, context) or context)
                if any(kind in _ALONG for kind, _ in context.links):
                    self.pinned.add(element)
            elif svg_name(element) in ("textPath", "mpath"):
                self.pinned.update(self.targets(element))
            for child in self.content(element):
                if definitions or svg_name(child) not in _DEFINITIONS:
                    stack.append((child, self.enter(child, context, None)))
            for target, outer in self.references(element, context):
                inner = self.enter(target, outer, element).made_uniform()
                key, scale = (target, inner[1:]), magnification(inner.transform)
                if not scale <= largest.get(key, -1.0) * (1 + 1e-9):
                    largest[key], waiting[key] = scale, (target, inner)
        raise ValueError(
            "its references go round in a circle, or multiply past the limit of "
            f"{MAX_STEPS_AN_ELEMENT} uses an element"
        )

    def enter(self, element: Element, outer: Context, user: Element | None) -> Context:
        """The context inside an element: after its transform, viewport and inherited styles.

        `user` is the element whose reference led straight to this one, if one did.
        """
        context = _inherit(outer, self.styles.of(element))
        if "stroke-width" in self.animated(element):
            context = context._replace(stroke_width=math.inf)
        if along := self.animated(element).intersection(_ALONG):
            context = context._replace(links=context.links | {(name, "") for name in along})
        if element is self.root and user is None:
            return context
        try:
            attributes = self.attributes(element)
            context = self.transform(element, attributes, context)
            return self.viewport(element, attributes, context, user)
        except UnknownScale as error:
            return context.with_unknown_scale(str(error))

    def animated(self, element: Element) -> set[str]:
        """The attributes and properties that SMIL or CSS may animate."""
        names = {each.get("attributeName", "") for each in self.animations.get(element, ())}
        if "animation" in self.styles.of(element):
            names.update(self.styles.keyframes)
        return names.union(MARKERS) if "marker" in names else names

    def transform(
        self, element: Element, attributes: Mapping[str, str], context: Context
    ) -> Context:
        properties = self.styles.of(element)
        texts = list(properties.get("transform", ()))
        factors = list(properties.get("scale", ()))
        if svg_name(element) == "pattern" and "patternTransform" in attributes:
            texts.append(attributes["patternTransform"])
        # A style sheet's transform may not be in force, and an animation may replace any.
        if self.styles.is_ruled(element, "transform") or element in self.animations or not texts:
            texts.append("none")
        if set(properties.get("animation", ())) - {"none"}:
            texts += "none", *self.styles.keyframes.get("transform", ())
            factors += self.styles.keyframes.get("scale", ())
        if any(_resizes(each, svg_name(element)) for each in self.animations.get(element, ())):
            raise UnknownScale("its scale is animated")
        choices = [parse_transform(text) for text in texts]
        turned = "rotate" in properties or element in self.animations
        if len(choices) == 1 and not (factors or turned):
            return context.scaled(choices[0])
        scalings = [parse_transform(f"scale({each})") for each in factors if each != "none"]
        most = max(map(magnification, [Identity, *scalings])) * max(map(magnification, choices))
        return context.made_uniform().scaled(Identity.scale(most))

    def viewport(
        self,
        element: Element,
        attributes: Mapping[str, str],
        context: Context,
        user: Element | None,
    ) -> Context:
        name = svg_name(element)
        sides = [attributes.get("width"), attributes.get("height")]
        units = ("clipPathUnits", "maskContentUnits", "patternContentUnits")
        boxed = any(attributes.get(each) == "objectBoundingBox" for each in units)
        if name == "pattern" and view_box(attributes):
            boxed = attributes.get("patternUnits") != "userSpaceOnUse"
        if boxed:
            raise UnknownScale(_BOXED)
        if name == "foreignObject":
            raise UnknownScale("it is laid out inside a foreignObject")
        if name not in _VIEWPORTS - {"use"}:
            return context
        if name == "marker":
            sides = [attributes.get("markerWidth", "3"), attributes.get("markerHeight", "3")]
        elif name != "pattern" and user is not None:
            sides = [user.get("width", sides[0]), user.get("height", sides[1])]
        size = length(sides[0], context.viewport[0]), length(sides[1], context.viewport[1])
        parent = self.parents.get(element)
        stored = name == "symbol" or (
            name == "svg" and parent is not None and svg_name(parent) == "defs"
        )
        if stored and user is None and (box := view_box(attributes)):
            # Only another document can draw it, at a size that we cannot know: at least its own.
            size = max(size[0] or 0, box[0]), max(size[1] or 0, box[1])
        scaling, inside = fit_viewport(attributes, size)
        return context.scaled(scaling)._replace(viewport=inside)

    def templates(self, element: Element) -> list[Element]:
        """An element and, for a pattern, the chain of patterns that fill in what it lacks."""
        chain = [element]
        while svg_name(element) == "pattern" and len(chain) < MAX_STEPS_AN_ELEMENT:
            more = [each for each in self.targets(chain[-1])[:1] if each not in chain]
            if not more:
                break
            chain += more
        return chain

    def attributes(self, element: Element) -> Mapping[str, str]:
        return {k: v for each in reversed(self.templates(element)) for k, v in each.items()}

    def content(self, element: Element) -> Sequence[Element]:
        return next((list(each) for each in self.templates(element) if len(each)), [])

    def references(self, element: Element, context: Context) -> Iterator[tuple[Element, Context]]:
        """The elements that this one draws by reference, each with the context it hands on."""
        name = svg_name(element)
        if name in ("use", "textPath", "mpath"):
            yield from ((target, context) for target in self.targets(element))
        properties = self.styles.of(element)
        links = [link for each in ("clip-path", "mask") for link in _links(each, properties)]
        for kind, target_id in [*links, *(sorted(context.links) if name in _PAINTED else ())]:
            for target in self.named(target_id):
                if svg_name(target) not in _DEFINITIONS or (
                    kind in MARKERS and name not in _MARKABLE
                ):
                    continue
                inner = self.styled(target, context)
                if kind in MARKERS and target.get("markerUnits") != "userSpaceOnUse":
                    inner = inner.scaled(Identity.scale(context.stroke_width))
                    if not math.isfinite(context.stroke_width):
                        inner = inner.with_unknown_scale(
                            "it is a marker on a stroke of unknown width"
                        )
                yield target, inner
        if name == "filter":
            for image in element:
                for target in self.targets(image):
                    yield (
                        target,
                        self.styled(target, context).with_unknown_scale("it is drawn by a filter"),
                    )

    def styled(self, target: Element, context: Context) -> Context:
        """Clips, masks, patterns and markers inherit styles from where they are, not their user."""
        ancestors = []
        while target in self.parents:
            ancestors.append(target := self.parents[target])
        context = Context(context.transform, context.viewport, unknown=context.unknown)
        for ancestor in reversed(ancestors):
            context = _inherit(context, self.styles.of(ancestor))
        return context

    def obstacle(self, path: Element, context: Context) -> str:
        """Why this path must stay as it is when drawn in this context, if it must."""
        properties = self.styles.of(path)
        if self.animated(path) & {"d", "points"}:
            return "its data is animated, and every frame must have the same commands"
        if "d" in properties:
            return "a style sets its data"
        if any(kind == "marker-mid" for kind, _ in context.links):
            return _MARKED
        return context.unknown


def _record(scales: dict[Element, float | str], path: Element, found: Context | str) -> None:
    known = scales.get(path, 0.0)
    if not isinstance(known, str):
        scale = found if isinstance(found, str) else magnification(found.transform)
        # Transforms that overflow give NaN, which compares false and so is kept.
        if isinstance(scale, str) or path not in scales or not scale <= known:
            scales[path] = math.inf if scale != scale else scale


def _links(name: str, properties: Properties) -> list[tuple[str, str]]:
    values = properties.get(name, ())
    links = [(name, link) for value in values for link in _URL.findall(value)]
    # A marker from another file, or from a variable, has no id here but is drawn all the same.
    if (name in MARKERS and any("(" in value for value in values)) or (
        name == DASHES and set(values) - {"none", "inherit"}
    ):
        links.append((name, ""))
    return links


def _inherit(context: Context, properties: Properties) -> Context:
    links, width = context.links, context.stroke_width
    for name in properties.keys() & {"fill", "stroke", *_ALONG}:
        if not {"inherit", "unset"}.intersection(properties[name]):
            links = frozenset(link for link in links if link[0] != name)
        links = links.union(_links(name, properties))
    if values := properties.get("stroke-width"):
        widths = [width if value == "inherit" else length(value, None) for value in values]
        width = max(math.inf if each is None else each for each in widths)
    return context._replace(links=links, stroke_width=width)


def _resizes(animation: Element, target: str) -> bool:
    """Whether a SMIL animation can change the scale of its target's content."""
    name = animation.get("attributeName")
    if svg_name(animation) == "animateTransform":
        return animation.get("type", "translate") not in ("translate", "rotate")
    sides = {"width", "height", "markerWidth", "markerHeight"}
    return name in _SCALING_ATTRIBUTES or (name in sides and target in _VIEWPORTS)
