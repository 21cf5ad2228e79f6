"""Line one glyph's masters up point by point, or say where they differ.

A lined-up contour has the same point types in every master. It starts on its first on-curve point,
and each of its "curve" segments has two handles.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from fontTools.pens.basePen import decomposeSuperBezierSegment

from jaxbez.fonts.sources.outlines import Contour, Point, fields_of

# A letter for each type of point. A contour's letters are its pattern.
LETTERS = {None: ".", "move": "m", "line": "l", "curve": "c", "qcurve": "q"}

# A "curve" point after other than two handles.
_ODD_CURVE = re.compile(r"(?<!\.\.)c|\.\.\.c")

# The off-curve points that lead to an on-curve point, then that point. A closed contour's segments
# end on its first on-curve point; an open one's start there.
Segment = list[Point]

_type_of = attrgetter("type")


class Mismatch(NamedTuple):
    """A place where masters differ, and what each master has there.

    `contour` is None when the number of contours differs, and `segment` when that of segments does.
    """

    contour: int | None
    segment: int | None
    found: list[str]


class LinedUp(NamedTuple):
    """One contour: its points in each master, and their pattern.

    `redrawn` says that the masters need these points to interpolate, even if no curve is converted.
    """

    points: list[list[Point]]
    pattern: str
    redrawn: bool


def line_up(masters: Sequence[Sequence[Contour]]) -> tuple[list[LinedUp], list[Mismatch]]:
    """A glyph's contours, which are complete only if there is no mismatch."""
    if len({len(contours) for contours in masters}) > 1:
        return [], [Mismatch(None, None, [_count(len(each), "contour") for each in masters])]
    lined_up, mismatches = [], []
    for index, contours in enumerate(zip(*masters, strict=True)):
        types = (tuple(map(_type_of, contour.points)) for contour in contours)
        starts, patterns = zip(*map(_start_and_pattern, types), strict=True)
        if patterns[0] is not None and len(set(patterns)) == 1:
            points = [c.points[i:] + c.points[:i] for c, i in zip(contours, starts, strict=True)]
            lined_up.append(LinedUp(points, patterns[0], len(set(starts)) > 1))
            continue
        paths = _share_closing_line([segments_of(contour) for contour in contours])
        if found := list(_compare(index, paths)):
            mismatches += found
        else:
            points = [_points_of(path) for path in _plain_cubics(paths)]
            lined_up.append(LinedUp(points, "".join(LETTERS[p.type] for p in points[0]), True))
    return lined_up, mismatches


def segments_of(contour: Contour) -> list[Segment]:
    points = [Point(*fields_of(point)) for point in contour.points]
    first = next((i for i, point in enumerate(points) if point.type), None)
    if first is not None and points[first].type != "move":
        points = points[first + 1 :] + points[: first + 1]
    segments: list[Segment] = [[]]
    for point in points:
        segments[-1].append(point)
        if point.type:
            segments.append([])
    return [segment for segment in segments if segment]


def is_closed(path: Sequence[Segment]) -> bool:
    return not path or path[0][-1].type != "move"


@lru_cache(maxsize=64)  # The masters of a contour come one after another, and mostly agree.
def _start_and_pattern(types: tuple[str | None, ...]) -> tuple[int, str | None]:
    """The first on-curve point, and the pattern from there; None if that is not lined up yet."""
    try:
        letters = "".join(map(LETTERS.__getitem__, types))
    except KeyError as error:
        raise ValueError(f"a point has the unknown type {error}") from None
    start = (len(letters) - len(letters.lstrip("."))) % max(len(letters), 1)
    pattern = letters[start:] + letters[:start]
    return start, None if _ODD_CURVE.search(pattern[1:] + pattern[:1]) else pattern


def _points_of(path: Sequence[Segment]) -> list[Point]:
    points = [point for segment in path for point in segment]
    return points[-1:] + points[:-1] if is_closed(path) and points and points[-1].type else points


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _describe(segment: Segment) -> str:
    """What must agree between masters for this segment to interpolate once converted."""
    type_, handles = segment[-1].type, len(segment) - 1
    if type_ is None:
        return _count(len(segment), "off-curve point")
    if handles > 2 or type_ == "qcurve" or (type_ != "curve" and handles):
        return f"{type_} with {_count(handles, 'off-curve point')}"
    return type_


def _compare(contour: int, paths: Sequence[list[Segment]]) -> Iterator[Mismatch]:
    counts = [len(path) for path in paths]
    if len(set(counts)) > 1:
        yield Mismatch(contour, None, [_count(count, "segment") for count in counts])
    for index, segments in enumerate(zip(*paths, strict=False)):
        found = [_describe(segment) for segment in segments]
        if len(set(found)) > 1:
            yield Mismatch(contour, index, found)
            if len(set(counts)) > 1:
                return  # Past a missing segment everything is out of step, and says nothing new.


def _share_closing_line(paths: list[list[Segment]]) -> list[list[Segment]]:
    """Where only some masters close with a line of no length, give the others one too."""
    fewest = min(map(len, paths))
    longer = [path for path in paths if len(path) > fewest]
    if not (longer and fewest and all(map(is_closed, paths))) or not all(
        len(path) == fewest + 1
        and path[-1][-1].type == "line"
        and path[-1][-1].xy == path[-2][-1].xy
        for path in longer
    ):
        return paths
    padded = []
    for path in paths:
        *handles, end = path[-1]
        if len(path) == fewest and end.type:
            twin = end._replace(name=None, identifier=None)
            path = [*path[:-1], [*handles, twin], [end._replace(type="line")]]
        padded.append(path)
    return padded


def _plain_cubics(paths: Sequence[list[Segment]]) -> list[list[Segment]]:
    """Rewrite the "curve" segments that have other than two handles, alike in all masters."""
    plain: list[list[Segment]] = [[] for _ in paths]
    for i, segments in enumerate(zip(*paths, strict=True)):
        sizes = {len(segment) for segment in segments}
        for new, path, segment in zip(plain, paths, segments, strict=True):
            *handles, end = segment
            if end.type != "curve" or len(handles) == 2:
                new.append(segment)
            elif sizes in ({1}, {2}):
                new.append([*handles, end._replace(type="qcurve" if handles else "line")])
            else:
                new += _as_cubics(path[i - 1][-1], segment)
    return plain


def _as_cubics(start: Point, segment: Segment) -> list[Segment]:
    """A super-Bézier cut into its cubics, or a line or quadratic raised to one."""
    *handles, end = segment
    if len(handles) < 2:
        middle = handles[0].xy if handles else np.add(start.xy, end.xy) / 2
        (x, y), second = ((np.array([start.xy, end.xy]) + 2 * np.array(middle)) / 3).tolist()
        return [[handles[0]._replace(x=x, y=y) if handles else Point(x, y), Point(*second), end]]
    cubics = [
        [Point(*first), Point(*second), Point(last[0], last[1], "curve", smooth=True)]
        for first, second, last in decomposeSuperBezierSegment([point.xy for point in segment])
    ]
    cubics[0][0], cubics[-1][1:] = handles[0], [handles[-1], end]
    return cubics
