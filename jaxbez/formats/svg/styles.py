"""The few style properties that affect how large, or with what, a path is drawn.

We need a bound, not the cascade's winner. So an element gets every value that may apply to it:
its attribute, its `style`, and each rule that can match, under any media query or pointer state.
For reading a drawing, ``at_rest`` keeps only the rules that hold on a screen with no such state.

Selectors match in time linear in the document. A state such as `:hover` is taken to hold, and under
`:not()` to fail. What depends on an element's place among its siblings is worked out in one pass,
and left on the elements as an attribute: cssselect2 would go through the siblings again for each.
"""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2.nth import parse_nth

from jaxbez.formats.svg.document import Document

# The pseudo-classes that the document alone decides, and that cssselect2 tests at little cost.
_SETTLED = {"root", "first-child", "last-child", "only-child", "empty", "lang"}
_COUNTED = {"nth-child", "nth-last-child", "nth-of-type", "nth-last-of-type"}
_FIRST = {"first-of-type": ["nth-of-type"], "last-of-type": ["nth-last-of-type"]}
_FIRST["only-of-type"] = ["nth-of-type", "nth-last-of-type"]

MARKERS = ("marker-start", "marker-mid", "marker-end")
DASHES = "stroke-dasharray"
_INHERITED = {*MARKERS, DASHES, "fill", "stroke", "stroke-width"}
_ATTRIBUTES = {*_INHERITED, "transform", "transform-origin", "clip-path", "mask", "display"}
_PROPERTIES = {*_ATTRIBUTES, "scale", "rotate", "translate", "transform-box", "d", "animation"}
_ALIASES = {"marker": MARKERS, "animation-name": ("animation",), "mask-image": ("mask",)}
_ALIASES |= {f"-webkit-{name}": (name,) for name in ("transform", "animation", "mask")}

# In a selector, what may match otherwise once a polyline has become a path.
_ELEMENT_NAMES = re.compile(r"(?<![.#\w-])(path|polyline|polygon|points|d)(?![\w-])|of-type|\\")
# A list of media queries with one that every screen meets.
_ANY_SCREEN = re.compile(r"(?:^|,)\s*(?:only\s+)?(?:screen|all)\s*(?:,|$)", re.IGNORECASE)

# Rules inside rules are followed this deep; real sheets go two or three.
MAX_RULE_DEPTH = 32

Properties = dict[str, list[str]]


class Selectors:
    """Compiles selectors for one document, whose elements it may mark with attributes."""

    def __init__(self, root: Element, at_rest: bool) -> None:
        self.root, self.at_rest = root, at_rest
        self.marks: dict[object, str] = {}

    def compile(self, tokens: Sequence[Any]) -> list[Any]:
        """A selector that we cannot follow is taken to match everything, or at rest nothing."""
        try:
            return list(cssselect2.compile_selector_list(self._list(tokens, True)))
        except (cssselect2.SelectorError, NotImplementedError):
            return [] if self.at_rest else list(cssselect2.compile_selector_list("*"))

    def _list(self, tokens: Sequence[Any], assume: bool) -> str:
        """The selectors, in which what the document does not decide has the outcome `assume`."""
        parts = groupby((t for t in tokens if t.type != "comment"), lambda token: token == ",")
        return ",".join(self._one(list(part), assume) for comma, part in parts if not comma)

    def _one(self, tokens: list[Any], assume: bool) -> str:
        text, mark = "", ""
        for index, token in enumerate(tokens):
            if token == "~":
                text, mark = "", self._after(text)
            elif token == ":" or (mark and token.type == "whitespace"):
                continue
            elif index and tokens[index - 1] == ":":
                element = index > 1 and tokens[index - 2] == ":"
                text += f"::{token.serialize()}" if element else self._pseudo(token, assume)
            elif mark and (token.type == "ident" or token == "*"):
                text += token.serialize()
            else:
                text, mark = text + mark + token.serialize(), ""
            if token != "~":
                text, mark = text + mark, ""
        return text

    def _pseudo(self, token: Any, assume: bool) -> str:
        name = getattr(token, "lower_name", None) or getattr(token, "lower_value", "")
        arguments = getattr(token, "arguments", [])
        if name in ("not", "is", "where"):
            return f":{name}({self._list(arguments, assume != (name == 'not'))})"
        if name in _SETTLED:
            return f":{token.serialize()}"
        if name in _FIRST:
            return "".join(self._counted(each, 0, 1) for each in _FIRST[name])
        if name in _COUNTED and (steps := parse_nth(tinycss2.serialize(arguments))):
            return self._counted(name, *steps)
        return ":is(*)" if assume and not self.at_rest else ":not(*)"

    def _counted(self, name: str, step: int, first: int) -> str:
        def places() -> Iterable[Element]:
            for family in [[self.root], *map(list, self.root.iter())]:
                seen: Counter[str] = Counter()
                for child in family[:: -1 if "last" in name else 1]:
                    seen[kind := child.tag if "type" in name else ""] += 1
                    turns, rest = (
                        divmod(seen[kind] - first, step) if step else (0, seen[kind] - first)
                    )
                    if turns >= 0 and not rest:
                        yield child

        return self._mark((name, step, first), places())

    def _after(self, selector: str) -> str:
        def followers() -> Iterable[Element]:
            tests = [each.test for each in cssselect2.compile_selector_list(selector)]
            passed = set()
            for node in cssselect2.ElementWrapper.from_xml_root(self.root).iter_subtree():
                parent = node.parent and node.parent.etree_element
                if parent in passed:
                    yield node.etree_element
                elif any(test(node) for test in tests):
                    passed.add(parent)

        return self._mark(selector, followers())

    def _mark(self, key: object, elements: Iterable[Element]) -> str:
        """An attribute selector for just these elements."""
        if key not in self.marks:
            name = f"jaxbez-mark-{len(self.marks)}"
            for element in elements:
                element.set(name, "")
            self.marks[key] = f"[{name}]"
        return self.marks[key]


class Styles:
    """The style sheets of a document, matched to its elements.

    Attributes:
        keyframes: Every value that any CSS animation gives each property.
        tell_shapes_apart: Whether any selector may tell a path from a polyline or polygon.
    """

    def __init__(self, document: Document, at_rest: bool = False) -> None:
        self.keyframes: Properties = {}
        self.tell_shapes_apart = False
        self._unread = document.unread
        self._matcher = cssselect2.Matcher()
        self._selectors = Selectors(document.root, at_rest)
        self._ruled: dict[Element, Properties] = {}
        self._known: dict[Element, Properties] = {}
        sheets = [each for each in document.root.iter() if each.tag.rpartition("}")[2] == "style"]
        try:
            for sheet in sheets:
                self._add_rules(tinycss2.parse_stylesheet("".join(sheet.itertext())), 0)
            root = cssselect2.ElementWrapper.from_xml_root(document.root)
            for node in root.iter_subtree() if sheets else ():
                found = (pair for *_, pairs in self._matcher.match(node) for pair in pairs)
                self._ruled[node.etree_element] = _collect(found)
            for element in document.root.iter():
                self._known[element] = self._properties(element)
        except RecursionError as error:
            raise ValueError("a style or style sheet nests too deeply") from error

    def of(self, element: Element) -> Properties:
        """Each property's possible values, in rising order of precedence but for `!important`.

        One that only a rule sets may also be `inherit`.
        """
        return self._known[element]

    def is_ruled(self, element: Element, name: str) -> bool:
        """Whether a style sheet may set this property on the element."""
        return name in self._ruled.get(element, {})

    def _properties(self, element: Element) -> Properties:
        own = [(name, value) for name, value in element.items() if name in _ATTRIBUTES]
        if "marker" in element.attrib:  # Not an attribute by the standard, but some renderers obey.
            own += [
                (name, value) for name in MARKERS for value in (element.attrib["marker"], "inherit")
            ]
        properties, inline = _collect(own), _collect(_inline(element.get("style", "")))
        for name, values in self._ruled.get(element, {}).items():
            inherits = name in _INHERITED and name not in inline
            properties.setdefault(name, ["inherit"] * inherits).extend(values)
        for name, values in inline.items():
            properties.setdefault(name, []).extend(values)
        return properties

    def _add_rules(self, nodes: Iterable[Any], depth: int) -> None:
        if depth > MAX_RULE_DEPTH:
            raise RecursionError
        for rule in nodes:
            keyword = getattr(rule, "lower_at_keyword", "")
            if keyword == "import":
                self._unread.append("an imported style sheet")
            if rule.type not in ("at-rule", "qualified-rule") or rule.content is None:
                continue
            prelude = tinycss2.serialize(rule.prelude)
            if self._selectors.at_rest and keyword == "media" and not _ANY_SCREEN.search(prelude):
                continue
            inside = tinycss2.parse_blocks_contents(rule.content)
            self.tell_shapes_apart |= bool(_ELEMENT_NAMES.search(prelude))
            if keyword.endswith("keyframes"):
                for frame in (each for each in inside if each.type == "qualified-rule"):
                    for name, value in _declarations(tinycss2.parse_blocks_contents(frame.content)):
                        self.keyframes.setdefault(name, []).append(value)
                continue
            if pairs := list(_declarations(inside)):
                for selector in self._selectors.compile([] if keyword else rule.prelude):
                    self._matcher.add_selector(selector, pairs)
            self._add_rules(inside, depth + 1)


# Editors write the same long style on element after element, and parsing it is slow.
@functools.lru_cache(maxsize=1024)
def _inline(style: str) -> tuple[tuple[str, str], ...]:
    return tuple(_declarations(tinycss2.parse_blocks_contents(style)))


def _declarations(nodes: Iterable[Any]) -> Iterator[tuple[str, str]]:
    for node in nodes:
        if node.type == "declaration":
            for name in _ALIASES.get(node.lower_name, (node.lower_name,)):
                if name in _PROPERTIES:
                    tokens = [token for token in node.value if token.type != "comment"]
                    yield name, tinycss2.serialize(tokens)


def _collect(pairs: Iterable[tuple[str, str]]) -> Properties:
    properties: Properties = {}
    for name, value in pairs:
        properties.setdefault(name, []).append(value.strip())
    return properties
