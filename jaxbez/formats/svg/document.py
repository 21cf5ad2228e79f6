"""Parse an SVG document with expat, noting where in its bytes each path's data is.

A tree that is written out again loses entities, quoting and spacing. So the tree is only read,
and new path data is spliced into the original bytes.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

SVG = "{http://www.w3.org/2000/svg}"

# These bound the work that a small file can ask for. Illustrator's files, the heaviest users of
# entities, declare one for each style and nest none.
MAX_ELEMENT_DEPTH = 256
MAX_ENTITIES = 10_000
MAX_ENTITY_DEPTH = 16
MAX_EXPANSION = 8 << 20

_PREDEFINED = {"amp", "lt", "gt", "quot", "apos"}
_REFERENCE = re.compile(r"&([^\s&;#]+);")
_TAG = re.compile(rb"</?(?:[^\s/>:]+:)?([^\s/>]+)")
_ATTRIBUTE = re.compile(rb"""\s+([^\s=/>]+)\s*=\s*("[^"]*"|'[^']*')""")

_CSS_PATH = re.compile(r"""\bpath\(\s*(?:\w+\s*,\s*)?("[^"]*"|'[^']*')""", re.IGNORECASE)
# Other elements that hold path data, and in which attributes.
_HOLDERS = dict.fromkeys(("glyph", "missing-glyph", "hatchpath"), ("d",))
_HOLDERS |= dict.fromkeys(("textPath", "animateMotion", "stop"), ("path",))
_FRAMES = ("values", "from", "to", "by")
# The elements whose outline can be rewritten, and the attribute that holds it.
OUTLINES = {"path": "d", "polyline": "points", "polygon": "points"}

Span = tuple[int, int]


class PathData(NamedTuple):
    """A path's `d`, or the `points` of a polyline or polygon.

    Attributes:
        span: Its place in the bytes, or None if it is not spelled out there.
        names: The places of its attribute's name, and of its element's in one or both tags.
    """

    element: Element
    line: int
    text: str
    span: Span | None
    names: list[Span]


class OtherData(NamedTuple):
    """Path data with its line, and why it stays as it is."""

    line: int
    text: str
    reason: str


@dataclass
class Document:
    """A parsed file.

    Attributes:
        paths: Those of `<path>`, `<polyline>` and `<polygon>` elements, in the file's order.
        unread: The outside files that it refers to and that could affect it.
        elsewhere: Path data that is not a path's `d`.
    """

    root: Element
    paths: list[PathData] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    elsewhere: list[OtherData] = field(default_factory=list)


def svg_name(element: Element) -> str:
    """An SVG element's name. Other vocabularies keep their namespace, and so match none."""
    return element.tag.removeprefix(SVG)


def parse(utf8: bytes) -> Document:
    """Raises ValueError for anything but well-formed SVG within the limits."""
    try:
        document = _Reader(utf8).read()
    except expat.ExpatError as error:
        raise ValueError(f"not well-formed XML: {error}") from error
    if svg_name(document.root) != "svg":
        raise ValueError(f"not an SVG document: its root element is {document.root.tag!r}")
    return document


class _Reader:
    def __init__(self, utf8: bytes) -> None:
        self.utf8 = utf8
        self.tree = TreeBuilder()
        self.paths: list[PathData] = []
        self.unread: list[str] = []
        self.elsewhere: list[OtherData] = []
        # Each open element's line, and its `PathData.names` if those lack its end tag.
        self.open: list[tuple[int, list[Span] | None]] = []
        self.entities: dict[str, str] = {}
        self.measured: dict[str, tuple[int, int]] = {}
        self.allowance = len(utf8) + MAX_EXPANSION
        self.parser = expat.ParserCreate("utf-8", "}")

    def read(self) -> Document:
        parser = self.parser
        parser.buffer_text = True
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.tree.data
        parser.EntityDeclHandler = self.declare
        parser.EndDoctypeDeclHandler = self.check_entities
        parser.ExternalEntityRefHandler = self.skip_external
        parser.ProcessingInstructionHandler = self.instruction
        try:
            parser.Parse(self.utf8, True)
        finally:
            del self.parser  # It refers back to us, and would keep the bytes alive.
        unread = list(dict.fromkeys(self.unread))
        return Document(self.tree.close(), self.paths, unread, self.elsewhere)

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        if len(self.open) >= MAX_ELEMENT_DEPTH:
            raise ValueError(f"elements nest deeper than the limit of {MAX_ELEMENT_DEPTH}")
        # A DTD's default attributes are another way to make a little text into a lot.
        self.allowance -= sum(map(len, attributes.values()))
        if self.allowance < 0:
            raise _too_large()
        element = self.tree.start(_clark(name), {_clark(k): v for k, v in attributes.items()})
        self.open.append((self.parser.CurrentLineNumber, None))
        if (key := OUTLINES.get(svg_name(element), "")) in attributes:
            self.paths.append(self.locate(element, key))

    def end(self, name: str) -> None:
        line, names = self.open.pop()
        if names and (tag := _TAG.match(self.utf8, self.parser.CurrentByteIndex)):
            names.append(tag.span(1))
        self.elsewhere += _other_data(self.tree.end(_clark(name)), line)

    def locate(self, element: Element, key: str) -> PathData:
        """The current tag's path data, with its own line breaks if it has no references."""
        path = PathData(element, self.parser.CurrentLineNumber, element.attrib[key], None, [])
        if not (tag := _TAG.match(self.utf8, self.parser.CurrentByteIndex)):
            return path
        at = tag.end()
        while found := _ATTRIBUTE.match(self.utf8, at):
            at = found.end()
            if found[1] == key.encode() and self.is_defined(raw := found[2][1:-1].decode()):
                text, span = path.text if "&" in raw else raw, (found.start(2) + 1, at - 1)
                path = PathData(element, path.line, text, span, [found.span(1), tag.span(1)])
        if self.utf8[self.utf8.index(b">", at) - 1] != ord("/"):
            self.open[-1] = path.line, path.names
        return path

    def is_defined(self, text: str) -> bool:
        """Whether `text` needs no entity from an outside DTD, which expat silently drops."""
        names = set(_REFERENCE.findall(text)) - _PREDEFINED
        return all(name in self.entities and self.is_defined(self.entities[name]) for name in names)

    def declare(self, name: str, parameter: int, value: str | None, *rest: str | None) -> None:
        if value is not None and not parameter:
            self.entities.setdefault(name, value)
        if len(self.entities) > MAX_ENTITIES:
            raise ValueError(f"it declares more than the limit of {MAX_ENTITIES:,} entities")

    def check_entities(self) -> None:
        """Work out what the entities would expand to, before any is expanded."""
        uses = Counter(_REFERENCE.findall(self.utf8[self.parser.CurrentByteIndex :].decode()))
        if sum(count * self.measure(name, 0)[0] for name, count in uses.items()) > MAX_EXPANSION:
            raise _too_large()

    def measure(self, name: str, above: int) -> tuple[int, int]:
        """An entity's expanded length, and how deep its references go."""
        if name not in self.entities:
            return 0, 0
        if name not in self.measured and above <= MAX_ENTITY_DEPTH:
            value = self.entities[name]
            inner = [self.measure(each, above + 1) for each in _REFERENCE.findall(value)]
            depth = 1 + max((depth for _, depth in inner), default=0)
            self.measured[name] = len(value) + sum(size for size, _ in inner), depth
        if name not in self.measured or self.measured[name][1] > MAX_ENTITY_DEPTH:
            raise ValueError(f"entities nest deeper than the limit of {MAX_ENTITY_DEPTH}")
        return self.measured[name]

    def skip_external(self, context: str, base: str | None, system: str | None, _: object) -> int:
        self.unread.append(f"the external entity {system!r}")
        return 1

    def instruction(self, target: str, data: str) -> None:
        if target == "xml-stylesheet":
            self.unread.append("an external style sheet")


def _other_data(element: Element, line: int) -> Iterator[OtherData]:
    name = svg_name(element)
    animates = element.get("attributeName") in ("d", "path")
    for key in _FRAMES if animates else _HOLDERS.get(name, ()):
        if key in element.attrib:
            place = "animated" if animates else f"in the {key} attribute of <{name}>"
            yield OtherData(line, element.attrib[key], f"its data is {place}")
    sheet = (element.text or "") if element.tag.rpartition("}")[2] == "style" else ""
    for text in (sheet, *element.attrib.values()):
        below, counted = 0, 0
        for found in _CSS_PATH.finditer(text) if "(" in text else ():
            below, counted = below + text.count("\n", counted, found.start()), found.start()
            yield OtherData(
                line + below, found[1], "a style sets its data, and CSS is not rewritten"
            )


def _too_large() -> ValueError:
    return ValueError(f"its entities expand to more than the limit of {MAX_EXPANSION >> 20} MiB")


def _clark(name: str) -> str:
    """expat's `namespace}name` as ElementTree's `{namespace}name`."""
    return "{" + name if "}" in name else name
