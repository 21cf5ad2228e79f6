"""Redraw the paths, polylines and polygons of SVG documents with fewer cubics and lines."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.plane import as_complex, as_pairs, plane_cross, plane_dot
from jaxbez.formats.svg import text
from jaxbez.formats.svg.arcs import Arc, arc_spline
from jaxbez.formats.svg.document import PathData, parse, svg_name
from jaxbez.formats.svg.drawing import Uses, find_uses, longer_side
from jaxbez.formats.svg.pathdata import NUMBER, exact_places
from jaxbez.formats.svg.rewrite import (
    DEFAULT_SHARE,
    DEFAULT_TOLERANCE,
    Drawing,
    check_size,
    power_below,
    rounding_step,
    usable_scale,
)
from jaxbez.formats.svg.subpaths import Subpath, path_text, points_text, read_subpaths
from jaxbez.splines.pieces.result import are_lines
from jaxbez.splines.pieces.spans import Refusal
from jaxbez.splines.simplify.entry import simplify

# The share of the tolerance that reading may use: on arcs, which are read as quadratics, and on
# the gap that rounded relative steps leave before a `Z`. Less would make more quadratics.
READING_SHARE = 0.01

# A point is printed in steps of at most this share of its legs, so a smooth join typically turns
# by half a degree. Less would cost digits.
LEG_SHARE = 0.02

# A join that turns by less than this many radians is smooth, and may be rounded.
SMOOTH = 0.01


class Outline(NamedTuple):
    """One element's subpaths, and a tolerance in its own units.

    Attributes:
        contours: By subpath, what `simplify` is to get, and how far that is from the subpath.
        degree: 3, or 1 for a polyline or polygon that must remain one.
        pinned: Whether each subpath keeps its first and last segments, which `contours` then lack.
        arcs: Whether its arcs must go, even where that makes more segments.
    """

    path: PathData
    subpaths: list[Subpath]
    contours: dict[int, tuple[np.ndarray, float]]
    scale: float
    tolerance: float
    degree: int
    pinned: bool
    arcs: bool


def read_drawing(data: bytes, tolerance: float | None = None, arcs: bool = False) -> Drawing:
    """Find the outlines of an SVG or SVGZ file. `tolerance` is in the root's user units."""
    source = text.decode(data)
    document = parse(source.utf8)
    tolerance = tolerance or DEFAULT_SHARE * longer_side(document) or DEFAULT_TOLERANCE
    uses = find_uses(document)
    drawing = Drawing(source, tolerance, document.unread, {"segments": 0, "written": 0})
    for path in document.paths:
        try:
            if path.text.strip() not in ("", "none"):
                drawing.pending.append(_read_outline(path, uses, tolerance, arcs))
        except ValueError as error:
            drawing.left.append((path.line, str(error)))
    return drawing


def _read_outline(path: PathData, uses: Uses, tolerance: float, arcs: bool) -> Outline:
    scale = usable_scale(path, uses.scales[path.element], tolerance)
    tolerance, name, data, degree = tolerance / scale, svg_name(path.element), path.text, 3
    if name != "path":
        if letter := re.search("[a-df-zA-DF-Z]+", data):
            raise ValueError(f"its points hold {letter[0][:12]!r}, which is no number")
        if len(re.findall(NUMBER, data)) % 2:
            raise ValueError("its points end with half a pair")
        data = f"M{data}{'Z' * (name == 'polygon')}"
        degree = 3 if uses.may_rename and "d" not in path.element.attrib else 1
    subpaths, contours = read_subpaths(data), {}
    check_size(np.concatenate([each.points for each in subpaths]), tolerance)
    pinned = path.element in uses.pinned
    for index, subpath in enumerate(subpaths):
        check_size(list(subpath.arcs.values()), tolerance)
        if len(subpath.degrees) > 1 + 2 * pinned or (arcs and subpath.arcs):
            contours[index] = _contour(subpath, pinned, READING_SHARE * tolerance)
    return Outline(path, subpaths, contours, scale, tolerance, degree, pinned, arcs)


def _contour(subpath: Subpath, pinned: bool, tolerance: float) -> tuple[np.ndarray, float]:
    """The subpath as lines or as cubics ``(pieces, degree + 1, 2)``, and the error of that."""
    segments: list[list[complex]] = []
    error = 0.0
    for index, points in enumerate(subpath.segments()):
        if index in subpath.arcs:
            spline, off = arc_spline(Arc(points[0], points[1], subpath.arcs[index]), tolerance)
            handles, error = as_complex(spline[1:-1]).tolist(), max(error, off)
            joins = [points[0], *((a + b) / 2 for a, b in pairwise(handles)), points[-1]]
            segments += map(list, zip(joins[:-1], handles, joins[1:], strict=True))
        else:
            segments.append(points)
    if subpath.closed and len(segments) > 2 and len(segments[-1]) == 2 and not pinned:
        end, start = segments[-1]
        if abs(end - start) <= tolerance:
            segments[-2:], error = [[*segments[-2][:-1], start]], error + abs(end - start)
    if max(map(len, segments)) > 2:
        segments = [_as_cubic(points) for points in segments]
    return as_pairs(np.array(segments)), error


def _as_cubic(points: list[complex]) -> list[complex]:
    if len(points) == 4:
        return points
    start, end, share = points[0], points[-1], (len(points) - 1) / 3
    return [start, start + share * (points[1] - start), end + share * (points[-2] - end), end]


def convert(drawings: Sequence[Drawing], corner_angle: float = 20) -> None:
    """Simplify every pending outline. An element is rewritten whole, or left and reported."""
    for degree in (3, 1):
        chosen = [(d, each) for d in drawings for each in d.pending if each.degree == degree]
        _convert(chosen, degree, corner_angle)
    for drawing in drawings:
        drawing.pending.clear()


def _convert(chosen: list[tuple[Drawing, Outline]], degree: int, corner_angle: float) -> None:
    paths, tolerances = [], []
    for _, outline in chosen:
        rounding = rounding_step(outline.tolerance) / math.sqrt(2)
        for contour, error in outline.contours.values():
            paths.append(contour[1:-1] if outline.pinned and len(contour) > 2 else contour)
            tolerances.append(outline.tolerance - rounding - error)
    try:
        continuity = "G1" if degree > 1 else "C0"
        found = simplify(paths, tolerances, degree, continuity, corner_angle=corner_angle)
    except Refusal as refusal:
        if len(chosen) == 1:
            chosen[0][0].left.append((chosen[0][1].path.line, f"it {refusal.reason}"))
        else:  # By halves, so that many refusals do not each cost a whole batch.
            _convert(chosen[: len(chosen) // 2], degree, corner_angle)
            _convert(chosen[len(chosen) // 2 :], degree, corner_angle)
        return
    fits = zip(found, found.errors.tolist(), strict=True)
    for drawing, outline in chosen:
        _rewrite(drawing, outline, {index: next(fits) for index in outline.contours})


def _rewrite(drawing: Drawing, outline: Outline, fits: dict[int, tuple[np.ndarray, float]]) -> None:
    """`fits` has the pieces that `simplify` found for each contour, and their error."""
    path, subpaths, worst = outline.path, [], 0.0
    size = max(np.abs(as_pairs(each.points)).max() for each in outline.subpaths)
    places = exact_places(10 * size)  # A digit to spare, for handles and for sums of many steps.
    for index, old in enumerate(outline.subpaths):
        new, error = old, 0.0
        if index in fits:
            (pieces, bound), (contour, reading) = fits[index], outline.contours[index]
            fitted = _as_subpath(pieces, contour, outline, old.closed)
            if _size(fitted) < _size(old) or (outline.arcs and old.arcs):
                new, error = fitted, bound + reading
        points = _rounded(new, old, outline, places)
        worst = max(worst, error + float(np.abs(points - new.points).max()))
        subpaths.append(new._replace(points=points))

    before = [degree for each in outline.subpaths for degree in each.degrees]
    after = [degree for each in subpaths for degree in each.degrees]
    is_path = svg_name(path.element) == "path"
    if is_path or 3 in after:
        data = path_text(subpaths, places)
    else:
        data = points_text(subpaths[0], places)
    had_arcs = outline.arcs and any(each.arcs for each in outline.subpaths)
    if len(after) < len(before) or len(data) < len(path.text) or had_arcs:
        assert path.span is not None
        drawing.edits.append((path.span, data))
        drawing.error = max(drawing.error, worst * outline.scale)
        if not is_path and 3 in after:
            drawing.edits += zip(path.names, ("d", "path", "path"), strict=False)
    drawing.counts["segments"] += len(before)
    drawing.counts["written"] += len(after)


def _size(subpath: Subpath) -> tuple[int, int]:
    return len(subpath.degrees), len(subpath.points)


def _as_subpath(pieces: np.ndarray, contour: np.ndarray, outline: Outline, closed: bool) -> Subpath:
    """The `pieces` that stand for `contour`, with lines as lines."""
    pinned = outline.pinned and len(contour) > 2
    if pinned and (pieces[0, 0] != contour[1, 0]).any():
        pieces = contour[1:-1]  # Those segments form a loop, which came back with another start.
    points, degrees = [], []
    for part in [contour[:1], pieces, contour[-1:]] if pinned else [pieces]:
        for piece, is_line in zip(as_complex(part).tolist(), are_lines(part), strict=True):
            points += piece[:1] if is_line else piece[:-1]
            degrees.append(1 if is_line else 3)
    return Subpath(np.array([*points, piece[-1]]), degrees, {}, closed)


def _rounded(new: Subpath, old: Subpath, outline: Outline, places: int) -> np.ndarray:
    """The points of `new`, with as few decimals as the tolerance and its tangents allow.

    The ends and corners that it shares with `old` are not rounded. Nor are the ends of an arc,
    whose centre could move much further than they do. Equal coordinates stay equal, so level
    lines and tangents stay level, and a closed subpath closed.
    """
    points, vertices = new.points, np.array(new.vertices)
    legs = np.diff(points, prepend=points[0], append=points[-1])
    if new.degrees and points[0] == points[-1] and not outline.pinned:
        legs[0], legs[-1] = legs[-2], legs[1]
    before, after = legs[vertices], legs[vertices + 1]
    smooth = np.abs(plane_cross(before, after)) < SMOOTH * plane_dot(before, after)
    exact = ~smooth & np.isin(points[vertices].round(places), old.points.round(places))
    exact[[index + end for index in new.arcs for end in (0, 1)]] = True

    step, finest = rounding_step(outline.tolerance), 10.0**-places
    lengths = np.where(legs != 0, np.abs(legs), np.inf)
    wanted = LEG_SHARE * np.minimum(lengths[:-1], lengths[1:])
    # A leg of next to no length has no direction worth keeping: three more digits at the most.
    steps = power_below(np.clip(wanted, 1.5e-3 * step, 1.5 * step))
    steps[vertices[exact]] = finest
    axes = []
    for coordinates in np.round(as_pairs(points), places).T:
        values, which = np.unique(coordinates, return_inverse=True)
        np.minimum.at(least := np.full(len(values), np.inf), which, steps)
        axes.append((np.round(values / least) * least)[which])
    return as_complex(np.round(np.column_stack(axes), places))
