"""A drawing's blocks: which draws which, where, and how large.

Blocks may nest deeply and be drawn very many times, so no walk is recursive, and only `as_drawn`
visits a block more than once.
"""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product, takewhile
from typing import NamedTuple

import numpy as np

from jaxbez.formats.dxf.curves import POLYLINES, Curve, affine, curves_of, plane_axes, polyline_of
from jaxbez.formats.dxf.tags import NAME, NO_SECTION, Entity, File, Tags

# Ten inserts in each of nine nested blocks draw a billion copies, so a small file can ask for more
# than memory holds. A drawing is refused if its copies pass either of these.
MAX_DRAWN_CURVES, MAX_DRAWN_POINTS = 1_000_000, 20_000_000

LAYOUT = re.compile(r"[*$](model|paper)_space\d*", re.IGNORECASE)
EXTERNAL = 4  # The flag of a block whose entities are in another file.
DIMENSIONS = ("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION")
# The codes under which a dimension style names the blocks of arrowheads.
LEADER_ARROWHEADS, DIMENSION_ARROWHEADS = (341,), (342, 343, 344)
# These only continue or close what came before them.
CONTINUATIONS = ("SECTION", "VERTEX", "SEQEND", "ENDBLK", "ENDSEC")


@dataclasses.dataclass(eq=False)
class Block:
    """A block or a layout: its curves, the blocks that it draws, and a count of all else in it."""

    name: str
    base: np.ndarray
    curves: list[Curve] = dataclasses.field(default_factory=list)
    references: list["Reference"] = dataclasses.field(default_factory=list)
    others: Counter[str] = dataclasses.field(default_factory=Counter)


class Reference(NamedTuple):
    """An entity's use of a block.

    Attributes:
        scale: The most that it magnifies any length.
        matrix: What takes the block to its first copy.
        grid: The rows and columns of copies. An arrowhead has none: only its size is worked out.
        steps: From one row to the next, and from one column to the next.
    """

    name: str
    block: Block
    scale: float
    matrix: np.ndarray = np.eye(4)
    grid: tuple[int, int] = (1, 1)
    steps: np.ndarray = np.zeros((2, 3))

    def copies(self) -> Iterator[tuple[str, np.ndarray]]:
        for number, cell in enumerate(product(*map(range, self.grid))):
            name = self.name if self.grid == (1, 1) else f"{self.name}#{number}"
            yield name, self.matrix @ affine(np.eye(3), np.array(cell) @ self.steps)


class Blocks:
    """All blocks of a file. The first is model space, which holds the ENTITIES section.

    Their curves are the splines and, with `polylines`, the polylines too.

    Names are compared in lower case. `casefold` would make one block of Maße and Masse.
    """

    def __init__(self, file: File, polylines: bool) -> None:
        model = Block("*Model_Space", np.zeros(3))
        self._named = {model.name.lower(): model}
        members = [(model, entity) for entity in file.sections.get("ENTITIES", [])]
        strays, block = list(file.sections.get(NO_SECTION, [])), None
        for entity in file.sections.get("BLOCKS", []):
            if entity.type == "BLOCK":
                block = Block(entity.tags.get(NAME, ""), entity.tags.point(10))
                block = self._named.setdefault(block.name.lower(), block)
                if entity.tags.get(70, 0) & EXTERNAL:
                    block.others["XREF"] += 1
            elif entity.type == "ENDBLK":
                block = None
            elif block:
                members.append((block, entity))
            else:
                strays.append(entity)
        model.others.update(f"stray {e.type}" for e in strays if e.type not in CONTINUATIONS)
        self.all = list(self._named.values())
        self.layouts = [block for block in self.all if LAYOUT.fullmatch(block.name)]

        entries = file.sections.get("TABLES", []) + file.sections.get("OBJECTS", [])
        self._by_handle = {
            entry.name.upper(): entry.tags
            for entry in entries
            if entry.type in ("BLOCK_RECORD", "MLEADERSTYLE")
        }
        self._dimension_styles = {
            entry.tags.get(NAME, "").lower(): entry.tags
            for entry in entries
            if entry.type == "DIMSTYLE"
        }
        for index, (block, entity) in enumerate(members):
            references = list(self._references(entity))
            block.references += references
            if entity.type not in CONTINUATIONS and not (entity.type == "INSERT" and references):
                if polylines and entity.type in POLYLINES:
                    after = (members[i][1] for i in range(index + 1, len(members)))
                    own = takewhile(lambda each: each.type in ("VERTEX", "SEQEND"), after)
                    curves, others = polyline_of(entity, list(own))
                else:
                    curves, others = curves_of(entity)
                block.curves += curves
                block.others += others

    def largest_scales(self) -> dict[Block, float]:
        """The most that any chain of references magnifies each block; 1 if none draws it."""
        scales = dict.fromkeys(self.layouts, 1.0)
        for block in reversed(_inner_first(self.all)):
            scale = scales[block] = scales.get(block) or 1
            for each in block.references:
                scales[each.block] = max(scales.get(each.block, 0), scale * each.scale)
        return scales

    def drawn(self) -> list[Block]:
        """The layouts and the blocks that they have copies of, each after those that it draws."""
        blocks, drawn = _inner_first(self.layouts), set(self.layouts)
        for block in reversed(blocks):
            if block in drawn:
                drawn.update(each.block for each in block.references if all(each.grid))
        return [block for block in blocks if block in drawn]

    def as_drawn(self) -> Iterator[tuple[str, Curve, np.ndarray]]:
        """Every curve each time it is drawn, with a name and the matrix that takes it there."""
        curves, points = Counter[Block](), Counter[Block]()  # In each block, with all it draws.
        for block in self.drawn():
            curves[block] = len(block.curves)
            points[block] = sum(len(curve.spline.points) for curve in block.curves)
            for each in block.references:
                curves[block] += math.prod(each.grid) * curves[each.block]
                points[block] += math.prod(each.grid) * points[each.block]
        for total, limit, what in (
            (curves, MAX_DRAWN_CURVES, "splines"),
            (points, MAX_DRAWN_POINTS, "control points"),
        ):
            if sum(total[layout] for layout in self.layouts) > limit:
                raise ValueError(
                    f"draws more than the limit of {limit:,} {what}, with the copies of its "
                    "blocks; write DXF, which converts each block once"
                )
        with_curves = {b: [r for r in b.references if curves[r.block]] for b in curves}
        stack = [("", layout, np.eye(4)) for layout in reversed(self.layouts)]
        while stack:
            prefix, block, matrix = stack.pop()
            yield from ((prefix + each.name, each, each.matrix @ matrix) for each in block.curves)
            stack += [
                (f"{prefix}{name}/", each.block, placed @ matrix)
                for each in with_curves[block]
                for name, placed in each.copies()
            ][::-1]  # So that they come off the stack in the file's order.

    def _references(self, entity: Entity) -> Iterator[Reference]:
        if entity.type in ("INSERT", "ACAD_TABLE"):
            tags = entity.tags
            if entity.type == "ACAD_TABLE":  # An insert of its picture, and then its cells.
                tags = tags.subclass("AcDbBlockReference")
            if block := self._named.get(tags.get(NAME, "").lower()):
                yield _insert(entity.name, block, tags)
        elif entity.type in DIMENSIONS:
            tags = entity.tags.subclass("AcDbDimension")
            if block := self._named.get(tags.get(NAME, "").lower()):
                axes = plane_axes(tags.point(210, (0, 0, 1)))
                yield Reference(entity.name, block, 1, affine(axes, tags.point(12) @ axes))
            else:  # The block is the dimension's picture. Without it, a reader draws its own.
                yield from self._styled_arrowheads(entity, DIMENSION_ARROWHEADS)
        elif entity.type == "LEADER":
            yield from self._styled_arrowheads(entity, LEADER_ARROWHEADS)
        elif entity.type in ("MULTILEADER", "MLEADER"):
            yield from self._multileader(entity)

    def _multileader(self, entity: Entity) -> Iterator[Reference]:
        """Its content and arrowheads.

        Codes recur with other meanings in its parts: the content (from code 300), the leaders
        (from 302) with their lines (each from 304 to 305), and its settings (from 301).
        """
        context = entity.tags.starting(300).until(301)
        content, settings = context.until(302), entity.tags.starting(301)
        if block := self._block_of(content.get(341)):
            axes = plane_axes(content.point(14, (0, 0, 1)))
            scales, turned = content.point(16, (1, 1, 1)), _turned(axes, content.get(46, 0))
            yield _placed(entity.name, block, turned, scales, content.point(15))
        lines = [each.until(305) for each in context.starting(302).groups(304)]
        style = self._by_handle.get(settings.get(340, "").upper())
        # The settings, each line and the style may all name an arrowhead.
        handles = settings.values(342, 345) + [each.get(341) for each in [*lines, style] if each]
        sizes = [content.get(140, 1), *(line.get(40, 0) * content.get(40, 1) for line in lines)]
        yield from self._arrowheads(entity, handles, max(sizes))

    def _styled_arrowheads(self, entity: Entity, codes: Iterable[int]) -> Iterator[Reference]:
        """Those under these codes of its dimension style, which its extended data may override."""
        style = self._dimension_styles.get(entity.tags.get(3, "").lower())
        settings = {code: style.get(code) for code in (40, 41, *codes)} if style else {}
        for key, value in pairwise(entity.extended_data("ACAD").items):
            if key.code == 1070 and value.code in (1005, 1040):  # A code; a handle or a number.
                settings[entity.file.value(key)] = entity.file.value(value)
        # The overall scale (40) times the arrow's size (41). Either may be absent or 0.
        size = math.prod(n for n in map(settings.get, (40, 41)) if isinstance(n, float) and n)
        return self._arrowheads(entity, map(settings.get, codes), size)

    def _arrowheads(
        self, entity: Entity, handles: Iterable[str | None], size: float
    ) -> Iterator[Reference]:
        for block in filter(None, map(self._block_of, handles)):
            yield Reference(entity.name, block, max(abs(size), 1), grid=(0, 0))

    def _block_of(self, handle: str | None) -> Block | None:
        record = self._by_handle.get(str(handle).upper())
        return self._named.get(record.get(NAME, "").lower()) if record else None


def _insert(name: str, block: Block, tags: Tags) -> Reference:
    axes = plane_axes(tags.point(210, (0, 0, 1)))
    turned = _turned(axes, math.radians(tags.get(50, 0)))
    scales = np.array([tags.get(code, 1) for code in (41, 42, 43)])
    row_spacing, column_spacing = tags.get(45, 0), tags.get(44, 0)
    rows = max(tags.get(71, 1), 1) if row_spacing else 1
    columns = max(tags.get(70, 1), 1) if column_spacing else 1
    steps = np.array([row_spacing * turned[1], column_spacing * turned[0]])
    first = _placed(name, block, turned, scales, tags.point(10) @ axes)
    return first._replace(grid=(rows, columns), steps=steps)


def _placed(
    name: str, block: Block, axes: np.ndarray, scales: np.ndarray, position: np.ndarray
) -> Reference:
    scales = np.where(scales, scales, 1)  # Readers take a scale of 0 for one that was not given.
    axes = axes * scales[:, None]
    matrix = affine(axes, position - block.base @ axes)
    return Reference(name, block, float(np.abs(scales).max()), matrix)


def _turned(axes: np.ndarray, angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ axes


def _inner_first(roots: Iterable[Block]) -> list[Block]:
    """The `roots` and all blocks that they refer to, each after those that it refers to."""
    graph: dict[Block, list[Block]] = {}
    stack = list(roots)
    while stack:
        if (block := stack.pop()) not in graph:
            graph[block] = [each.block for each in block.references]
            stack += graph[block]
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        raise ValueError(f"the block {error.args[1][0].name!r} inserts itself") from None
