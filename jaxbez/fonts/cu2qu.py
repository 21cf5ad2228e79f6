"""fontTools' cu2qu functions and pens, with its signatures, return shapes and exceptions.

Tolerances here are two-sided geometric distances. Each call has a fixed cost that is far above
fontTools', so give `fonts_to_quadratic` whole fonts, or use `jaxbez.to_quadratic` on an array.
"""

import logging
import math
from collections.abc import Iterable, MutableMapping, Sequence
from typing import Any

import numpy as np
from fontTools.cu2qu.errors import (
    ApproxNotFoundError,
    IncompatibleFontsError,
    IncompatibleGlyphsError,
    IncompatibleSegmentNumberError,
    IncompatibleSegmentTypesError,
)
from fontTools.pens.basePen import AbstractPen, decomposeSuperBezierSegment
from fontTools.pens.filterPen import ContourFilterPen, FilterPen
from fontTools.pens.pointPen import AbstractPointPen, BasePointToSegmentPen, ReverseContourPointPen
from fontTools.pens.recordingPen import replayRecording
from fontTools.pens.reverseContourPen import ReverseContourPen

from jaxbez.batching.devices import Devices
from jaxbez.fonts.blends import DEFAULT_TOLERANCE
from jaxbez.fonts.sources.compatibility import is_closed, segments_of
from jaxbez.fonts.sources.conversion import IncompatibleMasters, convert
from jaxbez.fonts.sources.families import Family, Incompatible, Settings, read_masters
from jaxbez.fonts.sources.outlines import XY, Font, Glyph, GlyphSet, all_converted, mark
from jaxbez.splines.quadratic.search import to_quadratic

__all__ = [
    "Cu2QuMultiPen",
    "Cu2QuPen",
    "Cu2QuPointPen",
    "curve_to_quadratic",
    "curves_to_quadratic",
    "font_to_quadratic",
    "fonts_to_quadratic",
    "glyph_to_quadratic",
    "glyphs_to_quadratic",
]

logger = logging.getLogger(__name__)

# A glyph does not know its em, so cu2qu takes this one.
_ASSUMED_EM = 1000

Cubic = Sequence[Sequence[float]]
Spline = list[tuple[float, float]]

# The calls that draw one contour with a segment pen: each method's name and points.
_Calls = list[tuple[str, Sequence[Any]]]


def curve_to_quadratic(
    curve: Cubic, max_err: float, all_quadratic: bool = True, *, device: Devices = None
) -> Spline:
    """A quadratic spline close to a cubic: its start, off-curve points and end.

    Args:
        curve: Four (x, y) points.
        max_err: The tolerance.
        all_quadratic: If false, the result is one quadratic (3 points) or else the cubic (4).
        device: As for `to_quadratic`.

    Raises:
        ApproxNotFoundError: No spline is close enough.

    Examples:
        >>> arc = [(0, 0), (0, 166), (134, 300), (300, 300)]
        >>> len(jaxbez.fonts.cu2qu.curve_to_quadratic(arc, 1.0))
        4
    """
    return _splines([[curve]], [max_err], all_quadratic, device)[0][0]


def curves_to_quadratic(
    curves: Sequence[Cubic],
    max_errors: Sequence[float],
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> list[Spline]:
    """Splines of equal length for the masters of one cubic.

    Args:
        curves: Four (x, y) points for each master.
        max_errors: Each master's tolerance.
        all_quadratic: If false, the results are single quadratics or else the cubics.
        device: As for `to_quadratic`.

    Raises:
        ApproxNotFoundError: No splines are close enough.

    Examples:
        >>> arc = [(0, 0), (0, 166), (134, 300), (300, 300)]
        >>> [len(each) for each in jaxbez.fonts.cu2qu.curves_to_quadratic([arc, arc], [1, 1])]
        [4, 4]
    """
    if len(max_errors) != len(curves):
        raise ValueError(f"got {len(max_errors)} max_errors for {len(curves)} curves")
    try:
        return _splines([curves], max_errors, all_quadratic, device)[0] if len(curves) else []
    except ApproxNotFoundError:
        raise ApproxNotFoundError(list(curves)) from None


def glyphs_to_quadratic(
    glyphs: Sequence[Glyph],
    max_err: float | Sequence[float] | None = None,
    reverse_direction: bool = False,
    stats: MutableMapping[str, int] | None = None,
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> bool:
    """Convert the masters of one glyph in place, compatibly; say whether they changed.

    Args:
        glyphs: ufoLib2's or defcon's. Those without contours take no part.
        max_err: The tolerance in font units, for all or for each; 1 by default.
        reverse_direction: Turn every contour round.
        stats: Counts the splines by their number of off-curve points, as a string.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `convert_font`: by default NumPy, unless the job is very large.

    Raises:
        IncompatibleGlyphsError, ApproxNotFoundError: Before anything has changed.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.glyphs_to_quadratic([font["D"]], max_err=1)
        True
    """
    given = DEFAULT_TOLERANCE * _ASSUMED_EM if max_err is None else max_err
    tolerances = _one_each("max_err", given, len(glyphs))
    name = str(getattr(glyphs[0], "name", None)) if len(glyphs) else ""
    settings = Settings(reverse=reverse_direction, mixed=not all_quadratic, device=device)
    try:
        return bool(_convert([{name: glyph} for glyph in glyphs], tolerances, settings, stats))
    except IncompatibleFontsError as error:
        raise error.glyph_errors[name] from error.__cause__


def glyph_to_quadratic(glyph: Glyph, **kwargs: Any) -> bool:
    """`glyphs_to_quadratic` for one glyph.

    Args:
        glyph: ufoLib2's or defcon's.
        **kwargs: Those of `glyphs_to_quadratic`.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.glyph_to_quadratic(font["D"])
        True
    """
    return glyphs_to_quadratic([glyph], **kwargs)


def fonts_to_quadratic(
    fonts: Sequence[Font],
    max_err_em: float | Sequence[float] | None = None,
    max_err: float | Sequence[float] | None = None,
    reverse_direction: bool = False,
    stats: MutableMapping[str, int] | None = None,
    dump_stats: bool = False,
    remember_curve_type: bool = True,
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> set[str]:
    """Convert the masters of a family in place, compatibly; name the changed glyphs.

    Args:
        fonts: ufoLib2's or defcon's fonts; with `max_err`, their layers serve too.
        max_err_em: The tolerance in em, for all or for each; 0.001 by default.
        max_err: The tolerance in font units instead.
        reverse_direction: Turn every contour round.
        stats: Counts the splines by their number of off-curve points, as a string.
        dump_stats: Log those counts.
        remember_curve_type: Mark the fonts as converted, and leave marked ones alone.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `convert_font`: by default NumPy, unless the job is very large.

    Raises:
        IncompatibleFontsError, ApproxNotFoundError: Before anything has changed.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.fonts_to_quadratic([font], reverse_direction=True)
        {'D'}
    """
    fonts = list(fonts)
    if remember_curve_type and all_converted([font.lib for font in fonts]):
        return set()
    if max_err is None:
        ems = DEFAULT_TOLERANCE if max_err_em is None else max_err_em
        ems = _one_each("max_err_em", ems, len(fonts))
        if not all(font.info.unitsPerEm for font in fonts):
            raise ValueError("a font has no unitsPerEm: set it, or give max_err in font units")
        tolerances = [em * font.info.unitsPerEm for em, font in zip(ems, fonts, strict=True)]
    elif max_err_em is None:
        tolerances = _one_each("max_err", max_err, len(fonts))
    else:
        raise TypeError("give max_err or max_err_em, not both")
    stats = {} if stats is None else stats
    settings = Settings(reverse=reverse_direction, mixed=not all_quadratic, device=device)
    try:
        changed = _convert(fonts, tolerances, settings, stats)
    except IncompatibleFontsError as error:
        logger.error("%s", error.__cause__)
        raise
    if changed and dump_stats:
        logger.info("Splines by their number of off-curve points: %s", dict(stats))
    if remember_curve_type:
        for font in fonts:
            font.lib.update(mark(settings.mixed))
    return changed


def font_to_quadratic(font: Font, **kwargs: Any) -> set[str]:
    """`fonts_to_quadratic` for one font.

    Args:
        font: ufoLib2's or defcon's.
        **kwargs: Those of `fonts_to_quadratic`.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.font_to_quadratic(font)
        {'D'}
    """
    return fonts_to_quadratic([font], **kwargs)


class Cu2QuPen(FilterPen):
    """A segment pen that converts cubics to quadratic splines.

    Args:
        other_pen: The segment pen to draw with. Each contour reaches it when it ends.
        max_err: The tolerance, in font units.
        reverse_direction: Turn each contour round, keeping its start.
        stats: Counts the splines by their number of off-curve points, as a string.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `to_quadratic`.
    """

    def __init__(
        self,
        other_pen: AbstractPen,
        max_err: float,
        reverse_direction: bool = False,
        stats: MutableMapping[str, int] | None = None,
        all_quadratic: bool = True,
        *,
        device: Devices = None,
    ) -> None:
        target = ReverseContourPen(other_pen) if reverse_direction else other_pen
        super().__init__(contours := ContourFilterPen(target))
        contours.filterContour = self._convert  # It is given each contour when that ends.
        self.max_err, self.stats, self.all_quadratic = max_err, stats, all_quadratic
        self.device = device

    def _convert(self, calls: _Calls) -> _Calls:
        self._outPen.value = []  # Or a contour that fails would come again with the next.
        return _converted([calls], self.max_err, self.all_quadratic, self.device, self.stats)[0]


class Cu2QuMultiPen:
    """A segment pen for several masters, whose splines stay compatible.

    Each drawing method takes a list that has, for each master, a tuple of the usual arguments.

    Args:
        other_pens: A segment pen for each master. Each contour reaches them when it ends.
        max_err: The tolerance, in font units.
        reverse_direction: Turn each contour round, keeping its start.
        device: As for `to_quadratic`.
    """

    def __init__(
        self,
        other_pens: Sequence[AbstractPen],
        max_err: float,
        reverse_direction: bool = False,
        *,
        device: Devices = None,
    ) -> None:
        if reverse_direction:
            other_pens = [ReverseContourPen(p, outputImpliedClosingLine=True) for p in other_pens]
        self.pens, self.max_err, self.device = other_pens, max_err, device
        self._contours: list[_Calls] = []  # Of each master; none between contours.

    def moveTo(self, pts: Sequence[tuple[XY]]) -> None:
        self._expect_no_contour()
        self._contours = [[("moveTo", point)] for point in pts]

    def lineTo(self, pts: Sequence[tuple[XY]]) -> None:
        self._add("lineTo", pts)

    def qCurveTo(self, pointsList: Sequence[Sequence[XY]]) -> None:
        self._add("qCurveTo" if len(pointsList[0]) > 1 else "lineTo", pointsList)

    def curveTo(self, pointsList: Sequence[Sequence[XY]]) -> None:
        self._add("curveTo" if len(pointsList[0]) > 1 else "lineTo", pointsList)

    def closePath(self) -> None:
        self._finish("closePath")

    def endPath(self) -> None:
        self._finish("endPath")

    def addComponent(self, glyphName: str, transformations: Sequence[Sequence[float]]) -> None:
        self._expect_no_contour()
        for pen, transformation in zip(self.pens, transformations, strict=True):
            pen.addComponent(glyphName, transformation)

    # Calls out of order raise AssertionError, as fontTools' pen does.
    def _expect_no_contour(self) -> None:
        if self._contours:
            raise AssertionError("closePath or endPath is required")

    def _add(self, method: str, arguments: Sequence[Sequence[XY]]) -> None:
        if not self._contours:
            raise AssertionError("moveTo is required")
        for calls, points in zip(self._contours, arguments, strict=True):
            calls.append((method, points))

    def _finish(self, method: str) -> None:
        self._add(method, [()] * len(self.pens))
        contours, self._contours = self._contours, []
        converted = _converted(contours, self.max_err, True, self.device)
        for calls, pen in zip(converted, self.pens, strict=True):
            replayRecording(calls, pen)


class Cu2QuPointPen(BasePointToSegmentPen):
    """A point pen that converts cubics to quadratic splines.

    Args:
        other_point_pen: The point pen to draw with. Each contour reaches it when it ends, starting
            on its first on-curve point.
        max_err: The tolerance, in font units.
        reverse_direction: Turn each contour round.
        stats: Counts the splines by their number of off-curve points, as a string.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `to_quadratic`.
    """

    def __init__(
        self,
        other_point_pen: AbstractPointPen,
        max_err: float,
        reverse_direction: bool = False,
        stats: MutableMapping[str, int] | None = None,
        all_quadratic: bool = True,
        *,
        device: Devices = None,
    ) -> None:
        super().__init__()
        self.pen = ReverseContourPointPen(other_point_pen) if reverse_direction else other_point_pen
        self.max_err, self.stats, self.all_quadratic = max_err, stats, all_quadratic
        self.device = device

    def _flushContour(self, segments: Sequence[tuple[str, Sequence[Any]]]) -> None:
        cubics: list[list[Cubic]] = []
        start = segments[-1][1][-1][0]
        for type_, points in segments:
            if type_ == "curve":
                if len(points) < 3:
                    raise AssertionError(f"expected 2 control points, found: {len(points) - 1}")
                cubics += ([cubic] for cubic in _cubics(start, [point[0] for point in points]))
            start = points[-1][0]
        splines = _splines(cubics, [self.max_err], self.all_quadratic, self.device, self.stats)
        new: list[tuple[Any, ...]] = []
        for type_, (*handles, (end, *details)) in segments:
            if type_ != "curve":
                new += ((xy, None, *rest) for xy, *rest in handles)
                new += [(end, type_, *details)] if end is not None else []
                continue
            for left in reversed(range(len(handles) - 1)):
                [(_, *off_curve, join)] = splines.pop(0)
                type_ = "qcurve" if self.all_quadratic or len(off_curve) == 1 else "curve"
                new += ((xy, None, False, None, {}) for xy in off_curve)
                new.append((join, type_, True, None, {}) if left else (end, type_, *details))
        if segments[0][0] != "move" and new[-1][1]:
            new.insert(0, new.pop())
        self.pen.beginPath()
        for xy, point_type, smooth, name, keywords in new:
            self.pen.addPoint(xy, point_type, smooth, name, **keywords)
        self.pen.endPath()

    def addComponent(
        self,
        baseGlyphName: str,
        transformation: Sequence[float],
        identifier: str | None = None,
        **kwargs: Any,
    ) -> None:
        if self.currentPath is not None:
            raise AssertionError("endPath is required")
        if identifier is not None:
            kwargs["identifier"] = identifier
        self.pen.addComponent(baseGlyphName, transformation, **kwargs)


def _converted(
    contours: Sequence[_Calls],
    max_err: float,
    all_quadratic: bool,
    device: Devices,
    stats: MutableMapping[str, int] | None = None,
) -> list[_Calls]:
    """One contour in each master, with all its cubics fitted in one batch."""
    results: list[_Calls] = [[] for _ in contours]
    for calls, new in zip(contours, results, strict=True):
        for (_, before), (method, points) in zip([("", ()), *calls], calls, strict=False):
            if method == "curveTo" and len(points) > 2:
                new += ((method, cubic) for cubic in _cubics(before[-1], points))
            else:
                new.append(("qCurveTo" if method == "curveTo" else method, points))
    places = [i for i, (method, _) in enumerate(results[0]) if method == "curveTo"]
    cubics = [[calls[i][1] for calls in results] for i in places]
    splines = _splines(cubics, [max_err] * len(results), all_quadratic, device, stats)
    for i, masters in zip(places, splines, strict=True):
        for calls, spline in zip(results, masters, strict=True):
            calls[i] = "qCurveTo" if all_quadratic or len(spline) == 3 else "curveTo", spline[1:]
    return results


def _cubics(start: XY, points: Sequence[XY]) -> list[Cubic]:
    """The cubics of a curve from `start`, given two or more handles and its end."""
    pieces = decomposeSuperBezierSegment(points)
    starts = [start, *(piece[-1] for piece in pieces)]
    return [[first, *piece] for first, piece in zip(starts, pieces, strict=False)]


def _splines(
    cubics: Sequence[Sequence[Cubic]],
    tolerances: Sequence[float],
    all_quadratic: bool,
    device: Devices,
    stats: MutableMapping[str, int] | None = None,
) -> list[list[Spline]]:
    """For each of N cubics in M masters, M splines of equal length, within M `tolerances`.

    Without `all_quadratic`, each is one quadratic or else the cubic itself.
    """
    if not len(cubics):
        return []
    points = np.array([[list(map(tuple, each)) for each in masters] for masters in cubics], float)
    if points.shape[2:] != (4, 2):
        raise ValueError(f"a cubic is four (x, y) points, not an array of {points.shape[2:]}")
    limits = np.array(tolerances, float)[:, None]
    found: list[np.ndarray | None] = [None] * len(points)
    if len(usable := np.flatnonzero(np.isfinite(points).all(axis=(1, 2, 3)) & (limits > 0).all())):
        result = to_quadratic(points[usable].swapaxes(0, 1), limits, compatible=True, device=device)
        by_master = result.points.reshape(len(limits), -1, 2)
        for i in np.flatnonzero(result.within_tolerance.all(axis=0)):
            found[usable[i]] = by_master[:, result.offsets[i] : result.offsets[i + 1]]
    splines = []
    for given, cubic, spline in zip(cubics, points, found, strict=True):
        if not all_quadratic and (spline is None or spline.shape[1] > 3):
            spline = cubic
        if spline is None:
            raise ApproxNotFoundError(list(given if len(given) > 1 else given[0]))
        splines.append([[(x, y) for x, y in master] for master in spline.tolist()])
    _count_lengths(stats, (len(masters[0]) - 2 for masters in splines))
    return splines


def _count_lengths(stats: MutableMapping[str, int] | None, lengths: Iterable[int]) -> None:
    """Add splines with these numbers of off-curve points to cu2qu's `stats`."""
    if stats is not None:
        for length in map(str, lengths):
            stats[length] = stats.get(length, 0) + 1


def _convert(
    glyph_sets: Sequence[GlyphSet],
    tolerances: Sequence[float],
    settings: Settings,
    stats: MutableMapping[str, int] | None,
) -> set[str]:
    masters = read_masters([f"master {i}" for i in range(len(glyph_sets))], glyph_sets, tolerances)
    try:
        conversion = convert([Family(masters)], settings)
    except IncompatibleMasters as error:
        by_name = {glyph.name: _glyph_error(glyph) for glyph in error.glyphs}
        raise IncompatibleFontsError(by_name) from error
    for miss in conversion.missed():
        raise ApproxNotFoundError(miss.cubic.tolist())
    for line in conversion.warnings():
        logger.warning("%s", line)
    _count_lengths(stats, sorted(conversion.lengths().elements()))
    return conversion.write_back()


def _one_each(name: str, given: Any, masters: int) -> list[float]:
    values: list[float] = np.ravel(given).tolist() * (1 if np.ndim(given) else masters)
    if len(values) != masters:
        raise ValueError(f"{name} must match the number of inputs: {len(values)} for {masters}")
    if not all(0 < value < math.inf for value in values):
        raise ValueError(f"{name} must be greater than zero and finite, not {given!r}")
    return values


def _glyph_error(glyph: Incompatible) -> IncompatibleGlyphsError:
    objects = [master.source[glyph.name] for master in glyph.masters]
    paths = [segments_of(contour) for contour in glyph.masters[0].outlines[glyph.name].contours]
    # fontTools numbers a glyph's pen calls, among which are each contour's move and its close.
    starts = np.cumsum([0, *(len(path) + 1 + is_closed(path) for path in paths)]).tolist()
    segments = {}
    for contour, segment, found in glyph.mismatches:
        if contour is None or segment is None:
            return IncompatibleSegmentNumberError(objects)
        segments[starts[contour] + is_closed(paths[contour]) + segment] = found
    return IncompatibleSegmentTypesError(objects, segments=segments)
