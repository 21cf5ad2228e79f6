"""Rewrite the cubics of any number of SVG documents as quadratics, in one batch."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.formats.backend import backend_of, device_for
from jaxbez.formats.svg import pathdata, text
from jaxbez.formats.svg.arcs import Arc, arc_spline
from jaxbez.formats.svg.document import PathData, parse
from jaxbez.formats.svg.drawing import path_scales, root_size
from jaxbez.splines.quadratic.search import to_quadratic

# With no tolerance given: this many user units, or this share of the drawing if that is less.
DEFAULT_TOLERANCE = 0.01
DEFAULT_SHARE = 0.001

# Printing may use this much of the tolerance. Less would cost digits; more would cost pieces.
ROUNDING_SHARE = 0.075

# Printing may also turn an end tangent by about this many radians. Short handles get more digits,
# because a stroke's caps and joins show the tangent however short the handle is.
TANGENT_SLACK = 0.005

# A tolerance below this share of a path's coordinates is lost in their own rounding.
FINEST_SHARE = 1e-11

# Looked up, since `log10` and `**` round differently on different processors.
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(-324, 309)])


class Cubics(NamedTuple):
    """The N cubics of one path: `points` (N, 4, 2), and a tolerance in the path's own units."""

    path: PathData
    segments: list[pathdata.Segment]
    indices: list[int]
    points: np.ndarray
    arcs: dict[int, tuple[np.ndarray, float]]  # By segment: the spline, and its error.
    after: dict[int, complex]
    scale: float
    tolerance: float


@dataclass
class Drawing:
    """One document: read by `read_drawing`, rewritten by `convert`.

    Attributes:
        left: The line of each path that keeps its cubics, and why.
        unread: Outside files that could have affected scales, and were not read.
        error: A bound on the distance of any new curve from its cubic, in the root's user units.
        backend: What fitted its curves.
    """

    source: text.Text
    tolerance: float
    unread: list[str]
    pending: list[Cubics] = field(default_factory=list)
    edits: list[tuple[tuple[int, int], str]] = field(default_factory=list)
    left: list[tuple[int, str]] = field(default_factory=list)
    cubics: int = 0
    arcs: int = 0
    quadratics: int = 0
    error: float = 0.0
    backend: str = ""

    def to_bytes(self, compressed: bool) -> bytes:
        pieces: list[bytes] = []
        position = 0
        for (start, end), data in self.edits:
            pieces += self.source.utf8[position:start], data.encode()
            position = end
        utf8 = b"".join([*pieces, self.source.utf8[position:]])
        return text.encode(text.Text(utf8, self.source.encoding, compressed))


def read_drawing(data: bytes, tolerance: float | None = None, arcs: bool = False) -> Drawing:
    """Find the cubics, and `arcs`, of an SVG or SVGZ file.

    `tolerance` is in the root's user units.
    """
    source = text.decode(data)
    document = parse(source.utf8)
    if tolerance is None:
        sides = [side for side in root_size(document.root) if side and side > 0]
        tolerance = min(DEFAULT_TOLERANCE, DEFAULT_SHARE * max(sides, default=math.inf))
    has_curves = re.compile("[CcSsAa]" if arcs else "[CcSs]").search
    curved = [path for path in document.paths if has_curves(path.text)]
    scales = path_scales(document) if curved else {}
    drawing = Drawing(source, tolerance, document.unread if curved else [])
    for path in curved:
        try:
            drawing.pending.append(_read_path(path, scales[path.element], tolerance, arcs))
        except ValueError as error:
            drawing.left.append((path.line, str(error)))
    others = (each for each in document.elsewhere if has_curves(each.text))
    drawing.left += dict.fromkeys((each.line, each.reason) for each in others)
    return drawing


def _read_path(path: PathData, scale: float | str, tolerance: float, with_arcs: bool) -> Cubics:
    if path.span is None:
        raise ValueError("it is written in an entity or a DTD")
    if isinstance(scale, str):
        raise ValueError(scale)
    if not 0 < scale < math.inf or tolerance / scale == math.inf:
        raise ValueError("it is drawn at a scale of zero or infinity")
    segments = list(pathdata.split_segments(path.text))
    cubics, arcs, after = pathdata.find_curves(segments, with_arcs)
    points = np.array([cubic.points for cubic in cubics], complex).view(float).reshape(-1, 4, 2)
    others = [number for arc in arcs for number in (arc.start, arc.end, *arc.shape)]
    sizes = np.abs(np.array([*points.ravel(), *others], complex).view(float))
    if not (np.isfinite(sizes).all() and np.isfinite(list(after.values())).all()):
        raise ValueError("it has a number too large to work with")
    if tolerance / scale < FINEST_SHARE * sizes.max(initial=0):
        raise ValueError("the tolerance is finer than its coordinates can express")
    indices = [cubic.segment for cubic in cubics]
    splines = {arc.segment: _arc(arc, tolerance / scale) for arc in arcs}
    return Cubics(path, segments, indices, points, splines, after, scale, tolerance / scale)


def _arc(arc: Arc, tolerance: float) -> tuple[np.ndarray, float]:
    step = _steps(np.array([tolerance]))
    try:
        points, error = arc_spline(arc, tolerance - step[0] / math.sqrt(2))
    except ArithmeticError:
        raise ValueError("it has an arc too flat or too small to work with") from None
    points, moved = _round(points, np.array([0, len(points)]), step)
    return points, error + float(moved[0])


def _steps(tolerances: np.ndarray) -> np.ndarray:
    """The powers of ten whose rounding, half a step each way, stays within its share."""
    return _power_below(ROUNDING_SHARE * math.sqrt(2) * tolerances)


def _power_below(values: np.ndarray) -> np.ndarray:
    return _POWERS_OF_TEN[np.searchsorted(_POWERS_OF_TEN, values, "right") - 1]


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
        drawing.left.sort()


def _rewrite(paths: Sequence[tuple[Drawing, Cubics]], device: Devices) -> None:
    sizes = [len(path.points) for _, path in paths]
    cubics = np.concatenate([path.points for _, path in paths])
    tolerances = np.repeat([path.tolerance for _, path in paths], sizes)
    steps = _steps(tolerances)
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
            drawing.quadratics += (len(arc) - 2) * drawn
            drawing.error = max(drawing.error, error * path.scale)
        drawing.arcs += len(path.arcs)
        assert path.path.span is not None
        data = pathdata.replace_segments(path.path.text, path.segments, texts)
        drawing.edits.append((path.path.span, data))
        drawing.cubics += len(own)
        drawing.quadratics += int(splines.counts[own.start : last].sum())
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
    powers = _power_below(np.where(legs > 0, wanted, 1.5 * steps))
    step = np.repeat(powers, sizes)[:, None]
    rounded = np.round(points / step) * step
    # A level or upright tangent stays exactly so, whatever decimals its end point has.
    for end, handle in ((first, first + 1), (last, last - 1)):
        level = np.abs(points[handle] - points[end]) < 0.01 * step[handle]
        rounded[handle] = np.where(level, points[end], rounded[handle])
        rounded[end] = points[end]
    return rounded, np.maximum.reduceat(_lengths(rounded - points), first)
