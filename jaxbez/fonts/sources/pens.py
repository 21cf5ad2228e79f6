"""cu2qu's lists of (x, y) points, and its pens.

Each pen holds a contour back until it ends, and fits its cubics together.
"""

from collections.abc import Iterable, MutableMapping, Sequence
from typing import Any

import numpy as np
from fontTools.cu2qu.errors import ApproxNotFoundError
from fontTools.pens.basePen import AbstractPen, decomposeSuperBezierSegment
from fontTools.pens.filterPen import FilterPen
from fontTools.pens.pointPen import AbstractPointPen, BasePointToSegmentPen, ReverseContourPointPen
from fontTools.pens.recordingPen import RecordingPen
from fontTools.pens.reverseContourPen import ReverseContourPen

from jaxbez.batching.devices import Devices
from jaxbez.fonts.sources.outlines import XY
from jaxbez.splines.quadratic.search import to_quadratic

Cubic = Sequence[Sequence[float]]
Spline = list[tuple[float, float]]


def splines_for(
    cubics: Sequence[Sequence[Cubic]],
    tolerances: Sequence[float],
    all_quadratic: bool,
    device: Devices,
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
    return splines


def count_lengths(stats: MutableMapping[str, int] | None, lengths: Iterable[int]) -> None:
    """Add splines with these numbers of off-curve points to cu2qu's `stats`."""
    if stats is not None:
        for length in map(str, lengths):
            stats[length] = stats.get(length, 0) + 1


class _HeldCalls:
    """Calls for M segment pens. From a contour's first cubic on, they wait for its end."""

    def __init__(self, pens: Sequence[AbstractPen], device: Devices) -> None:
        self.pens, self.device = pens, device
        self.calls: list[tuple[str, Sequence[Sequence[Any]]]] = []
        self.cubics: list[list[list[XY]]] = []

    def add(self, method: str, arguments: Sequence[Sequence[Any]]) -> None:
        """Call each pen's `method` with its own arguments, now or after the cubics before it."""
        if self.calls:
            self.calls.append((method, arguments))
        else:
            for pen, own in zip(self.pens, arguments, strict=True):
                getattr(pen, method)(*own)

    def add_curve(self, starts: Sequence[XY], curves: Sequence[Sequence[XY]]) -> None:
        """One curve in each master: two or more handles, and the end."""
        pieces = (
            [curve] if len(curve) == 3 else decomposeSuperBezierSegment(curve) for curve in curves
        )
        for cubics in zip(*pieces, strict=True):
            self.cubics.append([[start, *rest] for start, rest in zip(starts, cubics, strict=True)])
            self.calls.append(("curveTo", cubics))
            starts = [cubic[-1] for cubic in cubics]

    def finish(self, method: str, max_err: float, all_quadratic: bool = True) -> list[int]:
        """Draw all that waits, then end the contour. Returns the splines' off-curve counts."""
        calls, cubics, self.calls, self.cubics = self.calls, self.cubics, [], []
        splines = splines_for(cubics, [max_err] * len(self.pens), all_quadratic, self.device)
        remaining = iter(splines)
        for name, arguments in calls:
            if name == "curveTo":
                arguments = [spline[1:] for spline in next(remaining)]
                name = "qCurveTo" if all_quadratic or len(arguments[0]) == 2 else name
            self.add(name, arguments)
        self.add(method, [()] * len(self.pens))
        return [len(masters[0]) - 2 for masters in splines]


class Cu2QuPen(FilterPen):
    """A segment pen that converts cubics to quadratic splines.

    Args:
        other_pen: The segment pen to draw with. A contour with cubics reaches it when it ends.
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
        super().__init__(ReverseContourPen(other_pen) if reverse_direction else other_pen)
        self.max_err, self.stats, self.all_quadratic = max_err, stats, all_quadratic
        self.current_pt: Any = None
        self._held = _HeldCalls([self._outPen], device)

    def moveTo(self, pt: XY) -> None:
        self._pass("moveTo", pt)

    def lineTo(self, pt: XY) -> None:
        self._pass("lineTo", pt)

    def qCurveTo(self, *points: XY | None) -> None:
        self._pass("qCurveTo", *points)

    def curveTo(self, *points: XY) -> None:
        if len(points) < 3:
            self.qCurveTo(*points)
        else:
            self._held.add_curve([self.current_pt], [points])
            self.current_pt = points[-1]

    def closePath(self) -> None:
        self._finish("closePath")

    def endPath(self) -> None:
        self._finish("endPath")

    def _pass(self, method: str, *points: XY | None) -> None:
        self._held.add(method, [points])
        self.current_pt = points[-1]

    def _finish(self, method: str) -> None:
        count_lengths(self.stats, self._held.finish(method, self.max_err, self.all_quadratic))
        self.current_pt = None


class Cu2QuMultiPen:
    """A segment pen for several masters, whose splines stay compatible.

    Each drawing method takes a list that has, for each master, a tuple of the usual arguments.

    Args:
        other_pens: A segment pen for each master. A contour with cubics reaches them when it ends.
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
        self.pens, self.max_err = other_pens, max_err
        self._held = _HeldCalls(other_pens, device)
        self._current: list[XY] | None = None

    def moveTo(self, pts: Sequence[tuple[XY]]) -> None:
        self._expect_no_contour()
        self._pass("moveTo", pts)

    def lineTo(self, pts: Sequence[tuple[XY]]) -> None:
        self._current_points()
        self._pass("lineTo", pts)

    def qCurveTo(self, pointsList: Sequence[Sequence[XY]]) -> None:
        self._current_points()
        self._pass("lineTo" if len(pointsList[0]) == 1 else "qCurveTo", pointsList)

    def curveTo(self, pointsList: Sequence[Sequence[XY]]) -> None:
        if len(pointsList[0]) < 3:
            self.qCurveTo(pointsList)
        else:
            self._held.add_curve(self._current_points(), pointsList)
            self._current = [points[-1] for points in pointsList]

    def closePath(self) -> None:
        self._finish("closePath")

    def endPath(self) -> None:
        self._finish("endPath")

    def addComponent(self, glyphName: str, transformations: Sequence[Sequence[float]]) -> None:
        self._expect_no_contour()
        self._held.add("addComponent", [(glyphName, each) for each in transformations])

    def _pass(self, method: str, arguments: Sequence[Sequence[XY]]) -> None:
        self._held.add(method, arguments)
        self._current = [points[-1] for points in arguments]

    def _finish(self, method: str) -> None:
        self._current_points()
        self._held.finish(method, self.max_err)
        self._current = None

    # Calls out of order raise AssertionError, as fontTools' pen does.
    def _current_points(self) -> list[XY]:
        if self._current is None:
            raise AssertionError("moveTo is required")
        return self._current

    def _expect_no_contour(self) -> None:
        if self._current is not None:
            raise AssertionError("closePath or endPath is required")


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
        held = _HeldCalls([recorded := RecordingPen()], self.device)
        start = segments[-1][1][-1][0]
        for type_, points in segments:
            if type_ == "curve":
                if len(points) < 3:
                    raise AssertionError(f"expected 2 control points, found: {len(points) - 1}")
                held.add_curve([start], [[point[0] for point in points]])
            start = points[-1][0]
        count_lengths(self.stats, held.finish("endPath", self.max_err, self.all_quadratic))
        splines = iter(recorded.value)
        new: list[tuple[Any, ...]] = []
        for type_, (*handles, (end, *details)) in segments:
            if type_ != "curve":
                new += ((xy, None, *rest) for xy, *rest in handles)
                new += [(end, type_, *details)] if end is not None else []
                continue
            for left in reversed(range(len(handles) - 1)):
                method, (*off_curve, join) = next(splines)
                type_ = "qcurve" if method == "qCurveTo" else "curve"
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
