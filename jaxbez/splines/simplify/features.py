"""Find the corners and the straight stretches of contours, and cut the contours into runs there.

No bound rests on this. A corner or a line that is missed costs pieces, and is drawn smoothly.
Lengths in the constants are multiples of the tolerance.
"""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays.ragged import following, offsets_of, owners, preceding
from jaxbez.arrays.sums import dot
from jaxbez.splines.pieces.runs import STOP_SPEED, Runs, share_unit_interval, start_tangent
from jaxbez.splines.pieces.spans import Spans, extent, from_chord, norm, spread, value

# Moving three points by the tolerance sets the middle one off by this much at most. A join that
# stands out further from its neighbours is no noise.
NOISE_HEIGHT = 2.0
# Noise zigzags. A turn may be noise if one of the two joins on either side turns back by this share
# of it, or if it is under this many times the usual change of turn among NEIGHBOURS on either side.
# Stricter tests leave corners in noise; laxer ones round off the corners of small, clean details.
TURN_BACK, ROUGHNESS, NEIGHBOURS = 0.4, 10.0, 5
# A turn among noise is a corner if it still shows between legs of this length, or twice as many
# times the noise's height if that is less. Shorter legs take noise for corners, and longer ones
# tight bends. Halving the legs must also leave this share of the turn: a circle keeps half, and a
# corner all, but for the noise.
WIDE_LEG, SAME_TURN = 12.0, 0.8

# A straight stretch lies this close to its chord, and is that many times as long as the equally
# straight stretches beside it. Those of a curve are all of a length, but four times it at an
# inflection. The strictest test comes first, so that an exact line ends exactly where it did.
STRAIGHT = [(1e-3, 4.0), (0.1, 6.0), (0.5, 6.0)]
# A stretch that is straighter by the first factor than a join at its end was drawn as a line, if it
# is more than one segment of a polyline. It need only be the second times as long as its neighbour.
EXACT, EXACT_RATIO = 200.0, 2.0
# Shorter stretches are left to the curves beside them, which saves a piece.
LEAST_LINE = 20.0
# A whole run within the tolerance of its chord is a line, unless it bulges by this share of it.
MAX_BULGE = 0.1


class Outline(NamedTuple):
    """Contours as runs, each a line or a smooth chain. A closed run holds its spans twice over."""

    runs: Runs
    """Its `stop_tangents` are the inward directions in which a run must leave its ends, or 0."""
    straight: np.ndarray
    closed: np.ndarray
    """Which contours are."""


def cut_into_runs(
    spans: Spans, tolerance: np.ndarray, noise: np.ndarray, angle: float, order: int, lines: bool
) -> Outline:
    """The `Outline` of polynomial contours, each with a `tolerance` and a `noise` of rounding.

    Joins that are no corners will share `order` derivatives. Without `lines`, only whole runs
    between corners are made straight.
    """
    closed = norm(spans.points[0][:, spans.first] - spans.points[-1][:, spans.last]) <= noise
    corner, ragged = _corners(spans, closed, tolerance[spans.curve], noise[spans.curve], angle)
    # With no corner, start at the outermost join. No line passes it, and the seam has no say.
    outward = np.cos(np.arange(1, spans.points.shape[1] + 1)) @ spans.points[0]
    spans, corner, ragged = _restarted(spans, np.where(corner, np.inf, outward), corner, ragged)
    line = _lines(spans, corner, ragged, tolerance[spans.curve], lines)
    if order:
        spans, corner, line = _shortened(spans, corner, line, ragged, tolerance)
    opens = corner | (line != line[preceding(_offsets(spans))])
    spans, corner, line, opens = _restarted(spans, opens, corner, line, opens)

    ring = ~opens[spans.first]
    opens[spans.first] = True
    contour, place = spread(np.diff(_offsets(spans)) * (1 + ring))
    lap, place = np.divmod(place, np.diff(_offsets(spans))[contour])
    index, shift = spans.first[contour] + place, lap * _periods(spans)[contour]
    spans, opens = spans.pick(index), opens[index] & (lap == 0)
    spans = spans.replace(low=spans.low + shift, high=spans.high + shift)

    first, last = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    straight, smooth = line[index][first] >= 0, ~corner[index][first] & (order > 0)
    offsets = offsets_of(np.bincount(spans.curve[first]))
    before, after = preceding(offsets), following(offsets)
    chord = straight * _unit(spans.points[-1][:, last] - spans.points[0][:, first])
    ends = smooth * (chord + chord[:, before]), smooth[after] * -(chord + chord[:, after])
    ranges = share_unit_interval(_lengths(spans), first, last)
    closes = ring[spans.curve[first]]
    runs = Runs(spans, np.cumsum(opens) - 1, *ranges, np.stack(ends, axis=1), closes, np.zeros(0))
    return Outline(runs, straight, closed)


def tangents(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """``(dimension, spans)``: the unit tangents at each span's start and end, both forwards."""
    negligible = STOP_SPEED * extent(spans.points)
    head = start_tangent(spans.points, negligible, spans.at_cusp)[0]
    return head, -start_tangent(spans.points[::-1], negligible, np.roll(spans.at_cusp, -1))[0]


def _corners(
    spans: Spans, closed: np.ndarray, tolerance: np.ndarray, noise: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which spans start at a corner or an open end, and which at a turn as sharp that is noise."""
    offsets, length, (after, before) = _offsets(spans), _lengths(spans), tangents(spans)
    back, start = preceding(offsets), np.zeros(len(length), bool)
    start[spans.first] = ~closed
    before = np.where(start, after, before[:, back])
    turn, leg = norm(after - before), 1 / (1 / length + 1 / length[back])
    # No smooth curve follows a path that turns straight back, whatever the angle allowed.
    corner = (turn - noise / leg > min(angle, 2 - 1e-9)) | start
    height = turn * leg
    slight = height <= NOISE_HEIGHT * tolerance
    if not len(join := np.flatnonzero(corner & slight & ~start)):
        return corner, np.zeros_like(corner)
    sharp = corner.copy()

    # The plane and the sense of each turn: in the plane, its sign.
    i, j = np.triu_indices(len(after), 1)
    bend = (
        _unit(before[i] * after[j] - before[j] * after[i]) * turn * slight if len(i) else 0 * after
    )
    first, count = offsets[spans.curve[join]], np.diff(offsets)[spans.curve[join]]
    near = first + (join - first + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)[:, None]) % count
    back_by = -dot(bend[:, near], bend[:, None, join]) / turn[join] ** 2
    sizes, changes = norm(bend[:, near]), np.diff(bend[:, near], axis=1)
    rough = np.minimum(np.median(sizes, 0), np.median(norm(changes), 0))
    zigzag = (dot(changes[:, 1:], changes[:, :-1]) < 0).sum(0) >= NEIGHBOURS - 1
    zigzag &= count > len(near)
    doubtful = back_by[NEIGHBOURS - 2 : NEIGHBOURS + 3].max(0) >= TURN_BACK
    doubtful |= (ROUGHNESS * rough >= turn[join]) & (zigzag | (ROUGHNESS * back_by.max(0) >= 1))
    # Noise far above the points' spacing may also curl one way, and go right round.
    doubtful |= (sizes.sum(0) > 2 * np.pi) & (count > len(near))
    amplitude = np.where(slight[near] & (near != join), height[near], 0).max(0)[doubtful]
    join = join[doubtful]

    # A bend's turn between two legs grows with their length, and a corner's does not.
    reach = np.zeros(len(turn))
    reach[join] = WIDE_LEG * np.minimum(2 * np.maximum(amplitude, height[join]), tolerance[join])
    (narrow, _), (wide, shorter), (wider, _) = (
        _wide_turn(spans, closed, join, times * reach[join]) for times in (0.5, 1, 2)
    )
    unsure = 4 * np.minimum(amplitude, tolerance[join]) / np.maximum(shorter, noise[join])
    corner[join] = np.minimum(wide, 2 * wide - wider) > 2 * np.arcsin(angle / 2) + unsure
    corner[join] &= (narrow >= SAME_TURN * wide) & (wide >= SAME_TURN * wider)
    # Several joins near one corner pass that test. The sharpest stands for them.
    sharpness = np.full(len(turn), np.inf)
    sharpness[join] = wide
    while len(left := np.flatnonzero(corner)):
        onward = left[following(np.unique(offsets_of(np.bincount(spans.curve[left]))))]
        apart = norm(spans.points[0][:, onward] - spans.points[0][:, left])
        weaker = np.where(sharpness[onward] <= sharpness[left], onward, left)
        if not len(weaker := weaker[(apart < reach[weaker]) & (onward != left) & ~start[onward]]):
            break
        corner[weaker] = False
    return corner, sharp & ~corner


def _wide_turn(
    spans: Spans, closed: np.ndarray, join: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The radians between chords of about `reach` before and after each `join`, and the shorter."""
    knots, contour = np.append(0, np.cumsum(_lengths(spans))), spans.curve[join]
    first, last, closed = spans.first[contour], spans.last[contour], closed[contour]
    low, total, legs = knots[first], knots[last + 1] - knots[first], []
    for way in (-1, 1):
        arc = reach
        for _ in range(4):  # Noise makes an arc many times as long as its chord.
            at = knots[join] - low + way * np.minimum(arc, np.where(closed, total / 3, np.inf))
            at = low + np.where(closed, at % total, at.clip(0, total))
            span = (knots.searchsorted(at) - 1).clip(first, last)
            t = ((at - knots[span]) / (knots[span + 1] - knots[span]).clip(1e-300)).clip(0, 1)
            leg = way * (value(spans.points[..., span], t) - spans.points[0][:, join])
            arc = arc * reach / np.maximum(norm(leg), reach / 8)
        legs.append(leg)
    turn = np.arccos(dot(*map(_unit, legs)).clip(-1, 1))
    return turn, np.minimum(*map(norm, legs))


def _lines(
    spans: Spans, corner: np.ndarray, ragged: np.ndarray, tolerance: np.ndarray, inner: bool
) -> np.ndarray:
    """For each span, the first span of its line, or −1."""
    points, count = spans.points, len(corner)
    opens = corner.copy()
    opens[spans.first] = True
    first, last = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    run, head, tail = np.cumsum(opens) - 1, points[0][:, first], points[-1][:, last]
    samples = (
        value(points, np.full(count, t)) for t in np.linspace(0, 1, 2 * spans.degree + 1)[1:]
    )
    off = np.max([from_chord(each, head[:, run], tail[:, run]) for each in samples], axis=0)
    limit = np.minimum(tolerance[first], MAX_BULGE * norm(tail - head))
    line = np.where(np.maximum.reduceat(off, first) <= limit, first, -1)[run]

    # Stretches, by their first spans, grow by joining neighbours, the straightest first.
    first = np.arange(count)
    off = np.max([from_chord(each, points[0], points[-1]) for each in points], axis=0)
    for flat, ratio in STRAIGHT if inner else []:
        while True:
            head, tail = points[0][:, first], points[-1][:, np.append(first[1:], count) - 1]
            height = from_chord(head, np.roll(head, 1, axis=1), tail)
            joined, taken = np.maximum(off, np.roll(off, 1)) + height, line[first] >= 0
            fits = (joined <= flat * tolerance[first]) & ~(opens[first] | taken | np.roll(taken, 1))
            if not fits.any():
                break
            # Heights within a factor of 4 count as equal, and take turns, or few would be least.
            rank = np.frexp(np.maximum(joined / tolerance[first], flat / 64))[1] // 2
            rank = rank + (first - spans.first[spans.curve[first]]) * 0.618034 % 1
            rank = np.where(fits, rank, np.inf)
            fits &= (rank < np.roll(rank, 1)) & (rank <= np.roll(rank, -1))
            first, off = first[~fits], np.where(np.roll(fits, -1), np.roll(joined, -1), off)[~fits]

        offsets, limit = offsets_of(np.bincount(spans.curve[first])), tolerance[first]
        before, after, length = preceding(offsets), following(offsets), norm(tail - head)
        flat_part = length * np.sqrt(flat * limit / np.maximum(off, flat * limit))
        # At such a join two sides of a polygon meet, and not two chords of a curve.
        height = from_chord(head, head[:, before], tail)
        sharp = corner[first] | (height > 2 * NOISE_HEIGHT * limit)
        drawn = (np.diff(first, append=count) > 1) | (spans.degree > 1)
        found = ~taken & (off <= flat * limit) & (length >= LEAST_LINE * limit)
        for join, other in (np.arange(len(first)), before), (after, after):
            exact = drawn & (height[join] > EXACT * off) & ~ragged[first][join]
            # In noise, the next stretch may be a leftover, or the riser of a staircase of pixels.
            noisy = (ragged[first][join] | (off > STRAIGHT[0][0] * limit)) & ~corner[first][
                join[other]
            ]
            rival = np.maximum(
                flat_part[other], noisy * flat_part[[other[other], other[other[other]]]].max(0)
            )
            found &= sharp[join] | (length >= np.where(exact, EXACT_RATIO, ratio) * rival)
        stretch = owners(np.append(first, count))
        line = np.where(found[stretch], first[stretch], line)
    return line


def _shortened(
    spans: Spans, corner: np.ndarray, line: np.ndarray, ragged: np.ndarray, tolerance: np.ndarray
) -> tuple[Spans, np.ndarray, np.ndarray]:
    """Shorten lines that end at no corner but in noise or at another line, so a curve can turn."""
    back, on_line = preceding(_offsets(spans)), line >= 0
    join = np.flatnonzero(~corner & (line != line[back]) & (ragged | on_line & on_line[back]))
    if not len(join):
        return spans, corner, line
    length, (head, tail) = _lengths(spans), tangents(spans)
    knots = np.append(0, np.cumsum(length))
    total = np.append(np.bincount(line[on_line], length[on_line]), np.inf)
    # A parabola across the join passes it at a quarter of the room times the turn.
    room = np.where(
        ragged[join], WIDE_LEG, 2 / norm(head[:, join] - tail[:, back[join]]).clip(1e-9)
    )
    room = np.minimum(
        room * tolerance[spans.curve[join]], total[line[[join, back[join]]]].min(0) / 3
    )
    at = np.stack([knots[join] + room, knots[back[join] + 1] - room])
    at = np.sort(at[on_line[[join, back[join]]]])
    span = knots.searchsorted(at) - 1
    parent, place = spread(np.bincount(span, minlength=len(line)) + 1)
    spans = spans.cut(span, ((at - knots[span]) / length[span]).clip(1e-3, 1 - 1e-3), at_cusp=False)
    # A line now has a cut for each shortened end, and keeps only what lies between those.
    cuts, late = np.cumsum(place > 0), np.isin(line, line[join])
    cuts = cuts - cuts[parent.searchsorted(line[parent].clip(0))]
    return spans, corner[parent] & (place == 0), np.where(cuts == late[parent], line[parent], -1)


def _restarted(spans: Spans, merit: np.ndarray, *columns: np.ndarray) -> tuple:
    """Contours, and `columns` like them, turned to start at their first span of highest `merit`."""
    index, first = np.arange(len(merit)), spans.first[spans.curve]
    best = merit == np.maximum.reduceat(merit, spans.first)[spans.curve]
    start = np.minimum.reduceat(np.where(best, index, len(index)), spans.first)[spans.curve]
    lap, place = np.divmod(index + start - 2 * first, spans.last[spans.curve] + 1 - first)
    shift, turned = lap * _periods(spans)[spans.curve], spans.pick(first + place)
    turned = turned.replace(low=turned.low + shift, high=turned.high + shift)
    return turned, *(each[first + place] for each in columns)


def _offsets(spans: Spans) -> np.ndarray:
    return np.append(spans.first, len(spans.curve))


def _periods(spans: Spans) -> np.ndarray:
    return spans.high[spans.last] - spans.low[spans.first]


def _lengths(spans: Spans) -> np.ndarray:
    """Of the control polygons. None is 0."""
    return norm(np.diff(spans.points, axis=0).swapaxes(0, 1)).sum(0).clip(1e-150)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / norm(vectors).clip(1e-300)
