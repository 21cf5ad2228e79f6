"""From the spans of many curves to all their pieces: scale, cut into runs, cover, put in order.

A curve's error is the sum of four bounds: its stand-ins' distance from it, their distance from the
pieces, rounding in the arithmetic, and how far the pieces move as they are scaled back and joined.
The search gets the tolerance less the other three.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.ragged import following
from jaxbez.batching.devices import Devices, chunk_size
from jaxbez.batching.workers import HOST_THREADS, map_blocks
from jaxbez.curves.tangents import is_corner
from jaxbez.splines.pieces.fit import Fitter, Form
from jaxbez.splines.pieces.lowering import Joins, fewest_pieces, near_degree
from jaxbez.splines.pieces.march import Fitted
from jaxbez.splines.pieces.runs import Runs, smooth_runs, start_tangent, stops
from jaxbez.splines.pieces.spans import EPS, Refusal, Spans, allowed_rounding, norm
from jaxbez.splines.pieces.stand_ins import stand_ins

Progress = Callable[[int], object]

# Curves searched together. More would fill the last rounds' chunks better, but the host's arrays
# would fall out of the cache.
BLOCK = 8192

# Rounding allowed for each step of arithmetic on a coordinate, with room to spare.
ROUNDING = 8 * EPS

# Float32's rounding of a coordinate, as a multiple of ROUNDING, with room for a few steps.
FLOAT32_ROUNDING = 2.0**27

# Set aside for moving the finished pieces, in roundings of a point: one to close a gap between
# spans, and a fraction for scaling back. The move is measured, so too little would only refuse.
MAX_MOVE = 1.25

# A tolerance must be this many times the rounding, or little of it is left for the fit.
LEAST_TOLERANCE = 4

# Float32 curves get float32 kernels down to this tolerance, as a share of their size. Below it,
# the kernels' own rounding would cost pieces, and float64 is used.
LEAST_FLOAT32_TOLERANCE = 1e-5

# Radians by which the tangent of a finished G join or end may be off before its curve is refused.
MAX_TANGENT_ERROR = 1e-3


class Frames(NamedTuple):
    """How each curve is scaled to about 1 and moved to the origin. Curves are the last axis."""

    unit: np.ndarray
    """A power of two, which divides without rounding. All below but `ends` is in this unit."""
    ends: np.ndarray
    """``(2, dimension, curves)``: the first and last points, as given."""
    size: np.ndarray
    noise: np.ndarray
    """The rounding of a point in float64, at the curve's distance from the origin."""

    @classmethod
    def of(cls, groups: list[Spans]) -> "Frames":
        """For curves that are numbered from 0 without a gap, through all `groups`."""
        count, dimension = sum(len(spans.first) for spans in groups), groups[0].points.shape[1]
        (magnitude, size), ends = np.zeros((2, count)), np.zeros((2, dimension, count))
        for spans in groups:
            curve = spans.curve[spans.first]
            ends[..., curve] = spans.points[0][:, spans.first], spans.points[-1][:, spans.last]
            magnitude[curve] = _largest_coordinate(spans)
        unit = np.ldexp(0.5, np.frexp(magnitude)[1])
        frames = cls(unit, ends, size, ROUNDING * np.sqrt(dimension) * (magnitude / unit))
        for spans in groups:
            size[spans.curve[spans.first]] = _largest_coordinate(frames.scaled(spans))
        return frames

    def given_noise(self, single_precision: bool) -> np.ndarray:
        """Float32 points tell their curve's degree, and its joins, only to their own digits."""
        return self.noise * (FLOAT32_ROUNDING if single_precision else 1)

    def scaled(self, spans: Spans) -> Spans:
        unit, origin = self.unit[spans.curve], (self.ends[0] / self.unit)[:, spans.curve]
        return spans.replace(points=spans.points / unit - origin, error=spans.error / unit)


@dataclasses.dataclass(frozen=True)
class Search:
    """The checked arguments of one call of `approximate`."""

    form: Form
    tolerances: np.ndarray
    source_degree: int
    """The one degree that the kernels see. Spans of any other are given stand-ins."""
    single_precision: bool
    thin: bool
    max_pieces: int
    devices: Devices
    corner_angle: float
    """As `is_corner` takes it: the distance between two unit tangents."""

    def pieces(self, groups: list[Spans], progress: Progress | None) -> Spans:
        """The pieces of all curves. Each curve lies in one of the `groups`."""
        count, degree = len(self.tolerances), self.form.degree
        if not count:
            return groups[0].replace(points=np.zeros((degree + 1, groups[0].points.shape[1], 0)))
        # Curves that are pieces already are searched only to thin them, and stay if that fails.
        given, work, own = [], [], np.full(count, np.inf)
        for spans in groups:
            if spans.weights is None and spans.degree <= degree and len(spans.curve):
                spans = spans.raised(degree)
                ready = has_continuity(spans, self.form, self.corner_angle, self.single_precision)
                given.append(spans.replace(error=0 * spans.error).pick(ready))
                counts = np.bincount(spans.curve[ready], minlength=count)
                own[counts > 0] = counts[counts > 0]
                spans = spans.pick(~ready | (self.thin & (counts[spans.curve] > 1)))
            work.append(spans)

        curves = np.sort(np.concatenate([spans.curve[spans.first] for spans in work]))
        most = chunk_size(BLOCK, self.devices[0].platform) * len(self.devices)
        block = int(np.clip(-(-len(curves) // HOST_THREADS), most // 4, most))
        if progress and len(curves) < count:
            progress(count - len(curves))
        found = []
        for done, parts in map_blocks(partial(self._block, work, curves, own), len(curves), block):
            found += parts
            if progress:
                progress(done.stop - done.start)
        if given:
            counts = np.zeros(count, int)
            for part in found:
                counts += np.bincount(part.curve, minlength=count)
            fewer = (counts > 0) & (counts < own)
            found = [part.pick(fewer[part.curve]) for part in found]
            found += [part.pick(~fewer[part.curve]) for part in given]
        return Spans.join(found)

    def _block(
        self, groups: list[Spans], curves: np.ndarray, own: np.ndarray, block: slice
    ) -> list[Spans]:
        """Search a `block` of the `curves`. One that has its `own` pieces may be given up."""
        curves = curves[block]
        while len(curves):
            parts = (spans.pick(np.isin(spans.curve, curves)) for spans in groups)
            chosen = [p.replace(curve=curves.searchsorted(p.curve)) for p in parts if len(p.curve)]
            try:
                pieces = self._search(chosen, self.tolerances[curves])
                return [pieces.replace(curve=curves[pieces.curve])]
            except Refusal as refusal:
                if self.single_precision:  # Float32 can lose the direction of a short handle.
                    wider = dataclasses.replace(self, single_precision=False)
                    return wider._block(groups, curves, own, slice(None))
                if np.isinf(own[curves[refusal.curve]]):
                    raise Refusal(curves[refusal.curve], refusal.reason) from None
                curves = np.delete(curves, refusal.curve)
        return []

    def _search(self, groups: list[Spans], tolerance: np.ndarray) -> Spans:
        """The pieces of curves that are numbered from 0 without a gap, or a `Refusal`."""
        form, frames = self.form, Frames.of(groups)
        (unit, ends, size, noise), given_noise = frames, frames.given_noise(self.single_precision)
        # Raising, cutting and moving a span each take a step for each of its control points.
        steps = self.source_degree + 1 + form.degree
        rounding = ROUNDING * np.sqrt(ends.shape[1]) * steps * size
        limit = scaled_tolerance(tolerance, unit, noise + rounding)
        groups = [frames.scaled(spans) for spans in groups]
        tangents = _end_tangents(groups, given_noise)
        spans, exact = self._stand_ins(groups, limit, given_noise)
        runs = smooth_runs(spans, tangents, noise, self.corner_angle, form.parametric)
        used = rounding + np.maximum.reduceat(spans.error, spans.first)
        # The step down is so that the sum of all bounds cannot round to above the limit.
        left = np.nextafter(limit - used - MAX_MOVE * noise, 0)
        _refuse(~(left > 0), "has weights too far apart for this tolerance in float64")

        narrow = self.single_precision and (limit >= LEAST_FLOAT32_TOLERANCE * size).all()
        fitter = Fitter(runs, form, np.float32 if narrow else np.float64, self.devices)
        per_run = left[runs.curve], given_noise[runs.curve], exact[runs.curve]
        pieces, smooth = _in_order(
            fewest_pieces(fitter, *per_run, self.max_pieces), runs, form, noise
        )
        pieces = pieces.replace(error=pieces.error + used[pieces.curve])
        pieces = _scaled_back(pieces, frames, limit)
        if form.geometric:
            _check_tangents(frames.scaled(pieces), smooth, tangents, noise)
        return pieces

    def _stand_ins(
        self, groups: list[Spans], tolerance: np.ndarray, noise: np.ndarray
    ) -> tuple[Spans, np.ndarray]:
        """All curves at the source degree, cut at their cusps, and which of them are not cut.

        Those are single spans that were only raised from the target degree, and stay one piece.
        """
        exact, parts = np.zeros(len(noise), bool), []
        for spans in groups:
            if spans.weights is None:
                lone = spans.pick(spans.first[spans.first == spans.last])
                within = allowed_rounding(lone.points, noise[lone.curve]).clip(
                    0, tolerance[lone.curve]
                )
                exact[lone.curve] = near_degree(lone.points, self.form, within)
            span, t = stops(spans)
            wanted = ~exact[spans.curve[span]]
            spans = spans.cut(span[wanted], t[wanted], at_cusp=True)
            parts.append(stand_ins(spans, self.source_degree, tolerance))
        return Spans.join(parts), exact


def scaled_tolerance(tolerance: np.ndarray, unit: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Each curve's `tolerance` in its `unit`, or a `Refusal` if `rounding` leaves too little."""
    with np.errstate(over="ignore"):
        limit = np.minimum(tolerance / unit, 1e6)
    least = LEAST_TOLERANCE * rounding
    if (too_fine := limit < least).any():
        index = too_fine.argmax()
        raise Refusal(
            index,
            f"cannot be held to {tolerance[index]:g} in float64; the least tolerance "
            f"for its size and position is {1.1 * least[index] * unit[index]:.2g}",
        )
    return limit


def has_continuity(spans: Spans, form: Form, angle: float, single_precision: bool) -> np.ndarray:
    """For each span, whether its curve has the form's continuity wherever it has no corner."""
    if form.order == 0 or (form.order == 1 and form.geometric):
        return np.ones(len(spans.curve), bool)  # A turn is a corner, or slight enough to pass.
    spans = spans.replace(curve=np.unique(spans.curve, return_inverse=True)[1])
    frames = Frames.of([spans])
    spans, noise = frames.scaled(spans), frames.given_noise(single_precision)
    runs = smooth_runs(spans, _end_tangents([spans], noise), frames.noise, angle, form.parametric)
    slack = allowed_rounding(spans.points, noise[spans.curve])
    met = Joins(runs, form).source_residuals() <= slack
    met |= np.roll(spans.smoothness, -1) >= form.order
    return np.logical_and.reduceat(met, spans.first)[spans.curve]


def _refuse(faulty: np.ndarray, reason: str, curve: np.ndarray | None = None) -> None:
    if faulty.any():
        raise Refusal(faulty.argmax() if curve is None else curve[faulty.argmax()], reason)


def _largest_coordinate(spans: Spans) -> np.ndarray:
    return np.maximum.reduceat(np.abs(spans.points).max(axis=(0, 1)), spans.first)


def _end_tangents(groups: list[Spans], noise: np.ndarray) -> np.ndarray:
    """``(dimension, 2, curves)``: inward unit tangents, which weights do not change."""
    tangents = np.zeros((groups[0].points.shape[1], 2, len(noise)))
    for spans in groups:
        for side, (way, span) in enumerate([(1, spans.first), (-1, spans.last)]):
            points, curve = spans.points[::way].take(span, axis=-1), spans.curve[span]
            tangents[:, side, curve] = start_tangent(
                points, allowed_rounding(points, noise[curve])
            )[0]
    return tangents


def _in_order(
    found: list[Fitted], runs: Runs, form: Form, noise: np.ndarray
) -> tuple[Spans, np.ndarray]:
    """The windows' pieces along their curves, and which end at a join or seam that is no corner."""
    parts = []
    between = 0 if form.geometric else form.order
    for run, start, stop, pieces, error in found:
        shares = np.linspace(0, 1, len(pieces) + 1)[:, None]
        low, high = runs.curve_parameter(run, start), runs.curve_parameter(run, stop)
        breaks = (1 - shares) * low + shares * high
        for index, piece in enumerate(pieces):
            smoothness = np.where(index > 0, form.degree - 1, between * (start > 0))
            parts.append((run, start, piece, *breaks[index : index + 2], smoothness, error))
    run, start, *columns = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    order = np.lexsort((start, run))  # Stable, so the pieces of a window stay in order.
    run, points, low, high, smoothness, error = (each.take(order, -1) for each in (run, *columns))

    source = runs.spans.points
    gap = norm(source[0][:, runs.first[1:]] - source[-1][:, runs.last[:-1]])
    apart = np.append(True, (gap > noise[runs.curve[1:]]) | (np.diff(runs.curve) > 0))
    smoothness[np.flatnonzero(np.diff(run, prepend=-1))[apart]] = -1
    spans = Spans(points, runs.curve[run], low, high, smoothness, np.zeros(len(run), bool), error)
    return spans, (np.diff(run, append=-1) == 0) | runs.closes[run]


def _scaled_back(pieces: Spans, frames: Frames, limit: np.ndarray) -> Spans:
    """The pieces where their curves lie, meeting each other and the curves' ends exactly."""
    curve, unit = pieces.curve, frames.unit[pieces.curve]
    origin = (frames.ends[0] / frames.unit)[:, curve]
    with np.errstate(over="ignore"):
        points = (pieces.points + origin) * unit
    finite = np.isfinite(points).all(axis=(0, 1))
    _refuse(~finite, "is too large for float64 to hold its pieces", curve)
    stopped = (points[-2] == points[-1]).all(axis=0) & (pieces.degree > 1)
    joined = np.flatnonzero(pieces.smoothness >= 0)
    points[-1][:, joined - 1] = points[0][:, joined]
    points[0][:, pieces.first], points[-1][:, pieces.last] = frames.ends
    points[-2][:, stopped] = points[-1][:, stopped]  # Or the last bit would decide the tangent.
    # A piece moves no further than its control points do.
    moved = norm((points / unit - origin - pieces.points).swapaxes(0, 1)).max(0)
    error = pieces.error + moved
    too_far = (moved > MAX_MOVE * frames.noise[curve]) & (error > limit[curve])
    _refuse(too_far, "has pieces that float64 cannot place within the tolerance", curve)
    return pieces.replace(points=points, error=error * unit)


def _check_tangents(
    pieces: Spans, smooth: np.ndarray, end_tangents: np.ndarray, noise: np.ndarray
) -> None:
    """Refuse a curve whose finished `pieces` have lost a tangent, which rounding can do."""
    points, onward = pieces.points, following(pieces.offsets)
    legs = points[-1] - points[-2], (points[1] - points[0])[:, onward]
    lost = smooth & is_corner(*legs, noise[pieces.curve], MAX_TANGENT_ERROR)
    for side, (way, piece) in enumerate([(1, pieces.first), (-1, pieces.last)]):
        wanted = end_tangents[:, side]
        turn = norm(start_tangent(points[::way].take(piece, axis=-1), 0.0)[0] - wanted)
        at_seam = smooth[piece] & (side == 1)  # There the end follows the start instead.
        lost[piece] |= wanted.any(0) & (turn > MAX_TANGENT_ERROR) & ~at_seam
    reason = "has a tangent that float64 cannot keep, so far from the origin or with such weights"
    _refuse(lost, f"{reason}; use C0 joins or a larger tolerance", pieces.curve)
