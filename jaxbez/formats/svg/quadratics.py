"""Rewrite the cubics of any number of SVG documents as quadratics, in one batch."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.plane import as_pairs
from jaxbez.batching.devices import Devices
from jaxbez.formats.backend import backend_of, device_for
from jaxbez.formats.svg import pathdata, text
from jaxbez.formats.svg.arcs import Arc, arc_spline
from jaxbez.formats.svg.document import PathData, parse, svg_name
from jaxbez.formats.svg.drawing import find_uses, longer_side
from jaxbez.formats.svg.rewrite import (
    DEFAULT_SHARE,
    DEFAULT_TOLERANCE,
    Drawing,
    check_size,
    power_below,
    rounding_step,
    usable_scale,
)
from jaxbez.splines.quadratic.search import to_quadratic

# Printing may turn an end tangent by about this many radians. Short handles get more digits,
# because a stroke's caps and joins show the tangent however short the handle is.
TANGENT_SLACK = 0.005


class Cubics(NamedTuple):
    """The N cubics of one path: `points` (N, 4, 2), and a tolerance in the path's own units."""

    path: PathData
    segments: list[pathdata.Segment]
    indices: list[int]
    points: np.ndarray
    arcs: dict[int, tuple[np.ndarray, float]]  # By segment: the spline, and its error.
    after: dict[int, complex]  # By segment: where each `T` starts that follows a cubic or an arc.
    scale: float
    tolerance: float


def read_drawing(data: bytes, tolerance: float | None = None, arcs: bool = False) -> Drawing:
    """Find the cubics, and `arcs`, of an SVG or SVGZ file.

    `tolerance` is in the root's user units.
    """
    source = text.decode(data)
    document = parse(source.utf8)
    if tolerance is None:
        tolerance = min(DEFAULT_TOLERANCE, DEFAULT_SHARE * (longer_side(document) or math.inf))
    has_curves = re.compile("[CcSsAa]" if arcs else "[CcSs]").search
    curved = [p for p in document.paths if svg_name(p.element) == "path" and has_curves(p.text)]
    scales = find_uses(document).scales if curved else {}
    counts = {"cubics": 0, "arcs": 0, "quadratics": 0}
    drawing = Drawing(source, tolerance, document.unread if curved else [], counts)
    for path in curved:
        try:
            scale = usable_scale(path, scales[path.element], tolerance)
            drawing.pending.append(_read_path(path, scale, tolerance / scale, arcs))
        except ValueError as error:
            drawing.left.append((path.line, str(error)))
    others = (each for each in document.elsewhere if has_curves(each.text))
    drawing.left += dict.fromkeys((each.line, each.reason) for each in others)
    return drawing


def _read_path(path: PathData, scale: float, tolerance: float, with_arcs: bool) -> Cubics:
    segments = list(pathdata.split_segments(path.text))
    cubics, arcs, after = {}, {}, {}
    for index, (_, points) in enumerate(pathdata.control_points(segments)):
        command = segments[index].letter.upper()
        if command in "CS":
            cubics[index] = points
        elif command == "A" and with_arcs:
            arcs[index] = Arc(
                points[0], points[1], tuple(map(float, segments[index].arguments[:5]))
            )
        elif command == "T" and (index - 1 in cubics or index - 1 in arcs):
            after[index] = points[0]
    controls = np.array(list(cubics.values()), complex).reshape(-1, 4)
    others = [number for arc in arcs.values() for number in (arc.start, arc.end, *arc.shape)]
    check_size([*controls.ravel(), *others, *after.values()], tolerance)
    splines = {index: _arc(arc, tolerance) for index, arc in arcs.items()}
    return Cubics(
        path, segments, list(cubics), as_pairs(controls), splines, after, scale, tolerance
    )


def _arc(arc: Arc, tolerance: float) -> tuple[np.ndarray, float]:
    step = rounding_step(np.array([tolerance]))
    points, error = arc_spline(arc, tolerance - step[0] / math.sqrt(2))
    points, moved = _round(points, np.array([0, len(points)]), step)
    return points, error + float(moved[0])


def _lengths(vectors: np.ndarray) -> np.ndarray:
    """`np.hypot` of (N, 2) vectors, with the same bits on every processor."""
    sizes = np.maximum(abs(vectors[:, 0]), abs(vectors[:, 1]))
    x, y = vectors.T / np.where(sizes > 0, sizes, 1)
    return sizes * np.sqrt(x * x + y * y)


def convert(drawings: Sequence[Drawing], device: Devices = None) -> None:
    """Fit every pending cubic. A path is rewritten whole, or left and reported."""
    for drawing in drawings:
        cubics = sum(len(path.points) for path in drawing.pending)
        drawing.backend = backend_of(device_for(cubics, device))
    for backend, own in ("numpy", "numpy"), ("xla", device):
        chosen = [drawing for drawing in drawings if drawing.backend == backend]
        if paths := [(drawing, path) for drawing in chosen for path in drawing.pending]:
            _rewrite(paths, own)
    for drawing in drawings:
        drawing.pending.clear()


def _rewrite(paths: Sequence[tuple[Drawing, Cubics]], device: Devices) -> None:
    sizes = [len(path.points) for _, path in paths]
    cubics = np.concatenate([path.points for _, path in paths])
    tolerances = np.repeat([path.tolerance for _, path in paths], sizes)
    steps = rounding_step(tolerances)
    splines = to_quadratic(cubics, tolerances - steps / math.sqrt(2), device=device)
    points, moved = _round(splines.points, splines.offsets, steps)
    errors, offsets = splines.errors + moved, splines.offsets.tolist()
    extents = np.maximum.reduceat(np.abs(points).max(axis=1), splines.offsets[:-1]).tolist()
    for (drawing, path), last in zip(paths, np.cumsum(sizes).tolist(), strict=True):
        own = range(last - len(path.points), last)
        if not splines.within_tolerance[own.start : last].all():
            drawing.left.append((path.path.line, "no quadratic spline meets the tolerance"))
            continue
        texts = {i: pathdata.straight_text(path.segments[i], at) for i, at in path.after.items()}
        for index, cubic in zip(path.indices, own, strict=True):
            spline = points[offsets[cubic] : offsets[cubic + 1]].tolist()
            places = pathdata.exact_places(extents[cubic])
            texts[index] = pathdata.spline_text(path.segments[index], spline, places)
        for index, (arc, error) in path.arcs.items():
            places = pathdata.exact_places(float(np.abs(arc).max()))
            drawn = bool((arc[0] != arc[-1]).any())  # An arc that ends where it starts is left out.
            texts[index] = pathdata.spline_text(path.segments[index], arc.tolist(), places) * drawn
            drawing.counts["quadratics"] += (len(arc) - 2) * drawn
            drawing.error = max(drawing.error, error * path.scale)
        drawing.counts["arcs"] += len(path.arcs)
        assert path.path.span is not None
        data = pathdata.replace_segments(path.path.text, path.segments, texts)
        drawing.edits.append((path.path.span, data))
        drawing.counts["cubics"] += len(own)
        drawing.counts["quadratics"] += int(splines.counts[own.start : last].sum())
        drawing.error = max(
            drawing.error, float(errors[own.start : last].max(initial=0)) * path.scale
        )


def _round(
    points: np.ndarray, offsets: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Flat spline points (P, 2) with the off-curve ones rounded, and each spline's largest move."""
    first, last, sizes = offsets[:-1], offsets[1:] - 1, np.diff(offsets)
    legs = np.minimum(
        _lengths(points[first + 1] - points[first]), _lengths(points[last - 1] - points[last])
    )
    # A handle of next to no length has no tangent worth keeping: six more digits at the most.
    wanted = np.clip(TANGENT_SLACK * legs, 1.5e-6 * steps, 1.5 * steps)
    powers = power_below(np.where(legs > 0, wanted, 1.5 * steps))
    step = np.repeat(powers, sizes)[:, None]
    rounded = np.round(points / step) * step
    # A level or upright tangent stays exactly so, whatever decimals its end point has.
    for end, handle in ((first, first + 1), (last, last - 1)):
        level = np.abs(points[handle] - points[end]) < 0.01 * step[handle]
        rounded[handle] = np.where(level, points[end], rounded[handle])
        rounded[end] = points[end]
    return rounded, np.maximum.reduceat(_lengths(rounded - points), first)
