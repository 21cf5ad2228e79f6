"""Line one glyph's masters up segment by segment, take their cubics out and put splines back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from fontTools.pens.basePen import decomposeSuperBezierSegment

from jaxbez.fonts.sources.outlines import XY, Contour, Point

# The off-curve points that lead to an on-curve point, then that point.
Segment = list[Point]

# A contour's cubic segments, once lined up, are exactly those of this kind.
CUBIC = "curve"


class Path(NamedTuple):
    """A contour as segments. Closed, it ends on its first on-curve point; open, it starts there."""

    segments: list[Segment]
    source: Contour

    @property
    def closed(self) -> bool:
        return not self.segments or self.segments[0][-1].kind != "move"


class Mismatch(NamedTuple):
    """A place where masters differ, and what each master has there.

    `contour` is None when the number of contours differs, and `segment` when that of segments does.
    """

    contour: int | None
    segment: int | None
    found: list[str]


def split_contour(contour: Contour) -> Path:
    points = contour.points
    first = next((i for i, point in enumerate(points) if point.kind), None)
    if first is not None and points[first].kind != "move":
        points = points[first + 1 :] + points[: first + 1]
    segments: list[Segment] = [[]]
    for point in points:
        segments[-1].append(point)
        if point.kind:
            segments.append([])
    return Path([segment for segment in segments if segment], contour)


def line_up(masters: Sequence[Sequence[Contour]]) -> tuple[list[list[Path]], list[Mismatch]]:
    """Each master's paths, with every cubic in plain two-handle form, and all that differs."""
    if len({len(contours) for contours in masters}) > 1:
        return [], [Mismatch(None, None, [_count(len(each), "contour") for each in masters])]
    lined_up: list[list[Path]] = [[] for _ in masters]
    mismatches: list[Mismatch] = []
    for index, contours in enumerate(zip(*masters, strict=True)):
        paths = _share_closing_line([split_contour(contour) for contour in contours])
        found = list(_compare(index, paths)) if len(paths) > 1 else []
        mismatches += found
        for row, path in zip(lined_up, paths if found else _plain_cubics(paths), strict=True):
            row.append(path)
    return lined_up, mismatches


def reverse_path(path: Path) -> Path:
    """The path in the other direction. A closed one keeps its first on-curve point."""
    old = [segment for segment in path.segments if segment[-1].kind]
    # Each segment now ends where it began. An open path's move takes the last point that way.
    segments = [
        [*segment[-2::-1], Point(start.xy, segment[-1].kind, *start[2:])]
        for segment, (*_, start) in zip(old, old[-1:] + old[:-1], strict=True)
    ][::-1]
    if not path.closed:
        segments.insert(0, segments.pop())
    if not old:
        segments = [loop[:1] + loop[:0:-1] for loop in path.segments]
    points = _points_of(Path(segments, path.source))
    return Path(segments, Contour(points, path.source.identifier))


def cubics_of(paths: Sequence[Path]) -> list[list[XY]]:
    """The four control points of every cubic of lined-up paths, in drawing order."""
    return [
        [path.segments[i - 1][-1].xy, *(point.xy for point in segment)]
        for path in paths
        for i, segment in enumerate(path.segments)
        if segment[-1].kind == CUBIC
    ]


def with_splines(paths: Sequence[Path], splines: Sequence[np.ndarray | None]) -> list[Path]:
    """The paths with each cubic replaced by its (n + 2, 2) spline, or kept where that is None."""
    remaining = iter(splines)
    result = []
    for path in paths:
        segments = list(path.segments)
        for i, segment in enumerate(path.segments):
            if segment[-1].kind != CUBIC or (spline := next(remaining)) is None:
                continue
            start, *handles, end = map(_plain_numbers, spline.tolist())
            last = segment[-1]._replace(xy=end, kind="qcurve")
            segments[i] = [*_inherit(handles, segment[:-1]), last]
            *before, previous = segments[i - 1]
            segments[i - 1] = [*before, previous._replace(xy=start)]
        result.append(Path(segments, path.source))
    return result


def join_contours(masters: Sequence[Sequence[Path]]) -> list[list[Contour]]:
    """Each master's contours. One that changed in any master starts on its first on-curve point."""
    result: list[list[Contour]] = [[] for _ in masters]
    for paths in zip(*masters, strict=True):
        leads = {tuple(point.kind is None for point in path.source.points) for path in paths}
        same = len(leads) == 1 and all(path == split_contour(path.source) for path in paths)
        for row, path in zip(result, paths, strict=True):
            row.append(path.source if same else Contour(_points_of(path), path.source.identifier))
    return result


def _points_of(path: Path) -> list[Point]:
    points = [point for segment in path.segments for point in segment]
    return points[-1:] + points[:-1] if path.closed and points and points[-1].kind else points


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _shape(segment: Segment) -> str:
    """What must agree between masters for this segment to interpolate once converted."""
    kind, handles = segment[-1].kind, len(segment) - 1
    if kind is None:
        return _count(len(segment), "off-curve point")
    if kind == "qcurve" or (kind == CUBIC and handles > 2):
        return f"{kind} with {_count(handles, 'off-curve point')}"
    return kind


def _compare(contour: int, paths: Sequence[Path]) -> Iterator[Mismatch]:
    counts = [len(path.segments) for path in paths]
    if len(set(counts)) > 1:
        yield Mismatch(contour, None, [_count(count, "segment") for count in counts])
    for index, segments in enumerate(zip(*(path.segments for path in paths), strict=False)):
        shapes = [_shape(segment) for segment in segments]
        if len(set(shapes)) > 1:
            yield Mismatch(contour, index, shapes)
            if len(set(counts)) > 1:
                return  # Past a missing segment everything is out of step, and says nothing new.


def _share_closing_line(paths: list[Path]) -> list[Path]:
    """Where only some masters close with a line of no length, give the others one too."""
    fewest = min(len(path.segments) for path in paths)
    longer = [path.segments for path in paths if len(path.segments) > fewest]
    if not (longer and fewest and all(path.closed for path in paths)) or not all(
        len(each) == fewest + 1
        and each[-1][-1].kind == "line"
        and each[-1][-1].xy == each[-2][-1].xy
        for each in longer
    ):
        return paths
    padded = []
    for segments, source in paths:
        *handles, end = segments[-1]
        if len(segments) == fewest and end.kind:
            segments = [*segments[:-1], [*handles, Point(*end[:3])], [end._replace(kind="line")]]
        padded.append(Path(segments, source))
    return padded


def _plain_cubics(paths: Sequence[Path]) -> list[Path]:
    """Rewrite the "curve" segments that have other than two handles, alike in all masters."""
    rows: list[list[Segment]] = [[] for _ in paths]
    for i, segments in enumerate(zip(*(path.segments for path in paths), strict=True)):
        sizes = {len(segment) for segment in segments}
        for row, path, segment in zip(rows, paths, segments, strict=True):
            *handles, end = segment
            if end.kind != CUBIC or len(handles) == 2:
                row.append(segment)
            elif sizes in ({1}, {2}):
                row.append([*handles, end._replace(kind="qcurve" if handles else "line")])
            else:
                row += _as_cubics(path.segments[i - 1][-1].xy, segment)
    return [Path(row, path.source) for row, path in zip(rows, paths, strict=True)]


def _as_cubics(start: XY, segment: Segment) -> list[Segment]:
    """A super-Bézier cut into its cubics, or a line or quadratic raised to one."""
    *handles, end = segment
    if len(handles) < 2:
        middle = handles[0].xy if handles else np.add(start, end.xy) / 2
        raised = (np.array([start, end.xy]) + 2 * np.array(middle)) / 3
        return [[*_inherit([(x, y) for x, y in raised.tolist()], handles), end]]
    cubics = [
        [Point(first), Point(second), Point(last, CUBIC, smooth=True)]
        for first, second, last in decomposeSuperBezierSegment([point.xy for point in segment])
    ]
    cubics[0][0], cubics[-1][1:] = handles[0], [handles[-1], end]
    return cubics


def _inherit(places: Sequence[XY], handles: Sequence[Point]) -> list[Point]:
    """New off-curve points, the outer two of which take the old handles' names and identifiers."""
    points = [Point(xy) for xy in places]
    if len(points) == 1:
        name = next((each.name for each in handles if each.name), None)
        identifier = next((each.identifier for each in handles if each.identifier), None)
        return [Point(places[0], name=name, identifier=identifier)]
    for index, handle in zip((0, -1), handles, strict=False):
        points[index] = handle._replace(xy=places[index])
    return points


def _plain_numbers(xy: Sequence[float]) -> XY:
    """Whole numbers as int, which a GLIF file then spells without a decimal point."""
    x, y = xy
    return int(x) if x.is_integer() else x, int(y) if y.is_integer() else y
