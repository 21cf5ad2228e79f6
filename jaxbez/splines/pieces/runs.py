"""Cut curves at their corners and cusps into smooth runs, which are then fitted one by one."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.ragged import following
from jaxbez.arrays.sums import dot
from jaxbez.curves.feet import toward_foot
from jaxbez.curves.tangents import CORNER_ANGLE, is_corner
from jaxbez.splines.pieces.spans import (
    SAME_SPAN,
    Spans,
    binomials,
    extent,
    hodograph,
    norm,
    restrict,
    start_derivatives,
    value,
)

# A span stops where its speed falls to this share of its largest. A turn at that speed has a
# radius near 1e-12 of the span; a higher share would put corners in turns that are merely tight.
STOP_SPEED = 1e-6

# Stops nearer than this to each other, in a span's parameter, are one; nearer to an end, the end's.
STOP_GAP = 100 * STOP_SPEED

# Halvings in the search for stops: enough to narrow a span to STOP_SPEED, with room for degree.
MAX_HALVINGS = 32


class Windows(NamedTuple):
    """Parts of the runs `run`, each from `start` to `stop` of its run's parameter."""

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def pick(self, which: np.ndarray) -> "Windows":
        return Windows(*(field[which] for field in self))


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """The parts of some curves that hold no corner. Each has a parameter of its own, over [0, 1].

    Attributes:
        spans: The curves, which are numbered from 0 without a gap.
        run, low, high: Each span's run, and its range of that run's parameter.
        stop_tangents: ``(dimension, 2, runs)``. The inward unit tangent at each end where the
            curve stops, and so has no derivative to follow; zero at the other ends.
        closes: Which runs end at the seam of a closed curve that has no corner there.
        seam: ``(3, dimension, runs)``. For those runs, the position and two derivatives with which
            the curve starts, by the run's own parameter. Their last piece must end with these.
    """

    spans: Spans
    run: np.ndarray
    low: np.ndarray
    high: np.ndarray
    stop_tangents: np.ndarray
    closes: np.ndarray
    seam: np.ndarray

    @cached_property
    def first(self) -> np.ndarray:
        """Each run's first span."""
        return np.flatnonzero(np.diff(self.run, prepend=-1))

    @cached_property
    def last(self) -> np.ndarray:
        """Each run's last span."""
        return np.flatnonzero(np.diff(self.run, append=-1))

    @cached_property
    def curve(self) -> np.ndarray:
        """Each run's curve."""
        return self.spans.curve[self.first]

    @cached_property
    def _keys(self) -> np.ndarray:
        # Complex numbers sort by real part first, so one search serves all runs.
        return self.run + 1j * self.low

    def span_at(self, run: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The span that holds `t`; at a knot, the one that starts there."""
        if len(self.first) == len(self.run):
            return run
        return np.searchsorted(self._keys, run + 1j * t, side="right") - 1

    def _local(self, span: np.ndarray, t: np.ndarray) -> np.ndarray:
        return (t - self.low[span]) / (self.high[span] - self.low[span])

    def cut(self, span: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Control points of part of each span, given in its run's parameter."""
        points = self.spans.points.take(span, axis=-1)
        return restrict(points, self._local(span, start), self._local(span, stop))

    def derivatives(self, run: np.ndarray, t: np.ndarray, order: int = 1) -> np.ndarray:
        """``(order + 1, dimension, len(t))``: position and derivatives."""
        span = self.span_at(run, t)
        points, local = self.spans.points.take(span, axis=-1), self._local(span, t)
        found = [value(points, local)]
        for _ in range(order):
            points = hodograph(points) / (self.high[span] - self.low[span])
            found.append(value(points, local))
        return np.stack(found)

    def curve_parameter(self, run: np.ndarray, t: np.ndarray) -> np.ndarray:
        """A run's parameter as its curve's."""
        span = self.span_at(run, t)
        local = self._local(span, t)
        return (1 - local) * self.spans.low[span] + local * self.spans.high[span]


def smooth_runs(
    spans: Spans, end_tangents: np.ndarray, noise: np.ndarray, angle: float, keep_parameter: bool
) -> Runs:
    """Split polynomial curves at gaps, at knots where they stop, and at turns of over `angle`.

    Each curve has inward ``end_tangents (dimension, 2, curves)``, and `noise` in its coordinates.
    Unless `keep_parameter`, a run whose speed jumps at a knot is reparametrised by length.
    """
    points, width, noise = spans.points, spans.high - spans.low, noise[spans.curve]
    onward = following(spans.offsets)  # After a curve's last span, its first.
    tangents, stops = [], []
    for side, (way, at_cusp, ends) in enumerate(
        [(1, spans.at_cusp, spans.first), (-1, spans.at_cusp[onward], spans.last)]
    ):
        tangent, stopped = start_tangent(points[::way], STOP_SPEED * extent(points), at_cusp)
        # A tangent holds at a curve's end however briefly the curve follows it, as under a very
        # small weight. There the derivative is of no use to the fit either.
        true = end_tangents[:, side]
        lost = true.any(0) & (norm(tangent[:, ends] - true) > CORNER_ANGLE)
        tangent[:, ends[lost]], stopped[ends[lost]] = true[:, lost], True
        tangents.append(tangent * stopped)
        stops.append(stopped)

    before, after = points[-1] - points[-2], (points[1] - points[0])[:, onward]
    smooth = norm(points[-1] - points[0][:, onward]) <= noise
    smooth &= ~(stops[1] | stops[0][onward] | is_corner(before, after, noise, angle))
    smooth |= spans.smoothness[onward] == SAME_SPAN
    continues = smooth.copy()
    continues[spans.last] = False
    run = np.cumsum(~np.roll(continues, 1)) - 1
    first, last = np.flatnonzero(~np.roll(continues, 1)), np.flatnonzero(~continues)

    # The factor from derivatives at the start of the next span to those at the end of this one.
    before, after = norm(before), norm(after)
    if keep_parameter:
        rate = width / np.where(width > 0, width, np.inf)[onward]
    else:
        rate = before / np.where(after > 0, after, np.inf)
        even = np.isclose(before * width[onward], after * width, rtol=0.01, atol=0)
        uneven = np.isin(run, run[continues & ~(even & (width > 0))])
        width = np.where(uneven, spans.lengths(), width)
    low, high = share_unit_interval(width, first, last)

    closes, seam = smooth[last], np.zeros((3, points.shape[1], len(last)))
    ends = last[closes]
    head = start_derivatives(points[..., onward[ends]], min(spans.degree, 2))
    factor = rate[ends] / (high - low)[ends]
    seam[: len(head), :, closes] = head * factor ** np.arange(len(head))[:, None, None]
    stop_tangents = np.stack([tangents[0][:, first], tangents[1][:, last]], axis=1)
    return Runs(spans, run, low, high, stop_tangents, closes, seam)


def share_unit_interval(
    width: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ranges, none empty, that share [0, 1] by `width` among each run's spans."""
    low, high, counts = np.zeros(len(width)), np.ones(len(width)), last - first + 1
    # A sum for each run, as one running sum over all would lose the later ones' digits.
    for count in np.unique(counts[counts > 1]):
        spans = first[counts == count, None] + np.arange(count)
        least = np.maximum(width[spans].sum(axis=1, keepdims=True) * 1e-14, 1e-300)
        knots = np.cumsum(np.maximum(width[spans], least), axis=1)
        low[spans[:, 1:]] = high[spans[:, :-1]] = knots[:, :-1] / knots[:, -1:]
    return low, high


def start_tangent(
    points: np.ndarray, negligible: np.ndarray | float, skip_first: np.ndarray | bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The unit vector toward the first control point that is further off than `negligible`.

    It is zero if there is none. Also returns where that point is not the very next one.
    """
    offsets = (points[1:] - points[0]).swapaxes(0, 1)
    lengths = norm(offsets)
    distinct = lengths > negligible
    distinct[0] &= np.logical_not(skip_first)
    leg, span = distinct.argmax(0), np.arange(points.shape[-1])
    length = np.where(distinct.any(0), lengths[leg, span], np.inf)
    return offsets[:, leg, span] / length, ~distinct[0]


def stops(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """The span and the parameter of each stop inside a span, in order.

    No bound rests on this. A stop that is missed only costs pieces, and is rounded off.
    """
    velocity = _velocity(spans)
    span, start, stop = _slow_intervals(velocity)
    opens = np.ones(len(span), bool)
    opens[1:] = (np.diff(span) > 0) | (start[1:] - stop[:-1] > STOP_GAP)
    span, start, stop = span[opens], start[opens], stop[np.roll(opens, -1)]
    inside = (start > STOP_GAP) & (stop < 1 - STOP_GAP)
    span, start, stop = span[inside], start[inside], stop[inside]
    velocity, t = velocity[..., span], (start + stop) / 2
    for _ in range(3):  # The least speed is at the origin's foot on the hodograph.
        here, slope = value(velocity, t), value(hodograph(velocity), t)
        t = toward_foot(t, -here, slope, low=start, high=stop)
    return span, t


def _velocity(spans: Spans) -> np.ndarray:
    """A polynomial along the velocity and no shorter than it, for each span scaled to size 1."""
    if spans.weights is None:
        velocity = hodograph(spans.points)
    else:
        top, bottom = spans.homogeneous(spans.points[0])
        velocity = _product(hodograph(top), bottom) - _product(top, hodograph(bottom))
        velocity /= bottom.min(0) ** 2
    return velocity / np.maximum(extent(spans.points), 1e-300)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two polynomials in Bernstein form."""
    a, b = (each * binomials(len(each) - 1) for each in (a, b))
    product = np.zeros((len(a) + len(b) - 1, *np.broadcast_shapes(a.shape[1:], b.shape[1:])))
    for i, term in enumerate(a):
        product[i : i + len(b)] += term * b
    return product / binomials(len(product) - 1)


def _slow_intervals(velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted intervals that cover all places where `velocity` is shorter than STOP_SPEED."""
    span = np.flatnonzero(np.abs(velocity).max(axis=(0, 1)))
    part, start, found = velocity[..., span], np.zeros(len(span)), []
    for halvings in range(MAX_HALVINGS + 1):
        legs, width = part.swapaxes(0, 1), 0.5**halvings
        heading = legs.sum(1, keepdims=True)
        # The velocity is an average of these control points, so it is as far along any heading.
        fast = dot(legs, heading).min(0) > STOP_SPEED * norm(heading)[0]
        slow = ~fast & ((norm(legs).max(0) < 4 * STOP_SPEED) | (halvings == MAX_HALVINGS))
        found.append((span[slow], start[slow], start[slow] + width))
        unsure = ~fast & ~slow
        if not unsure.any():
            break
        part, span, start = part[..., unsure], np.tile(span[unsure], 2), start[unsure]
        part = np.concatenate([restrict(part, 0.0, 0.5), restrict(part, 0.5, 1.0)], axis=-1)
        start = np.concatenate([start, start + width / 2])
    span, start, stop = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((start, span))
    return span[order], start[order], stop[order]
