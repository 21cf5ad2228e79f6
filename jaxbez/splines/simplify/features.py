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

# A join's height is how far it lies from the chord between its neighbours. Noise within the
# tolerance makes this height at most, so a higher join is no noise.
NOISE_HEIGHT = 2.0
# A turn may be noise if a join within two of it turns the other way by TURN_BACK of it, or if it is
# under ROUGHNESS times the median turn among the NEIGHBOURS on either side, and those zigzag.
# Stricter tests leave corners in noise; laxer ones round off the corners of small, clean details.
TURN_BACK, ROUGHNESS, NEIGHBOURS = 0.4, 10.0, 5
# Such a turn is still a corner if it shows between chords of the length WIDE_LEG, or less where the
# noise is under half the tolerance. Shorter chords take noise for corners, and longer ones tight
# bends. Chords half as long must show SAME_TURN of it: on a circle they show half, at a corner all.
WIDE_LEG, SAME_TURN = 12.0, 0.8

# Pairs (flat, ratio). A stretch is a line if it lies within `flat` of its chord, and is `ratio`
# times as long as the equally flat stretches beside it. Along a curve those are all about as long,
# but for one at an inflection, which is up to four times as long. The strictest pair comes first,
# so that an exact line ends exactly where it did.
STRAIGHT = [(1e-3, 4.0), (0.1, 6.0), (0.5, 6.0)]
# A stretch was drawn as a line if the height of a join at its end is EXACT times its own distance
# from its chord, and it is more than one segment of a polyline. Its ratio need only be EXACT_RATIO.
EXACT, EXACT_RATIO = 200.0, 2.0
# Shorter stretches are left to the curves beside them, which saves a piece.
LEAST_LINE = 20.0
# A whole run within the tolerance of its chord is a line, unless it bulges by this share of it.
MAX_BULGE = 0.1


class Outline(NamedTuple):
    """Contours as runs, each of which is to become a line or a smooth chain.

    A closed run holds its spans twice over, so that its joins can move past where it starts. A lap
    is then ½ of its parameter.
    """

    runs: Runs
    """Its `stop_tangents` are the inward directions in which a run must leave its ends, or 0."""
    straight: np.ndarray
    """For each run."""
    closed: np.ndarray
    """For each contour."""


def cut_into_runs(
    spans: Spans, tolerance: np.ndarray, noise: np.ndarray, angle: float, order: int, lines: bool
) -> Outline:
    """The `Outline` of polynomial contours, each with a `tolerance` and a `noise` of rounding.

    Joins that are no corners will share `order` derivatives. Without `lines`, only whole runs
    between corners are made straight.
    """
    closed = norm(spans.points[0][:, spans.first] - spans.points[-1][:, spans.last]) <= noise
    corner, noisy = _corners(spans, closed, tolerance[spans.curve], noise[spans.curve], angle)
    # Start at a corner or else at the outermost join in a fixed, slanting direction. That is inside
    # no line, and is the same wherever the source starts.
    outward = np.cos(np.arange(1, spans.points.shape[1] + 1)) @ spans.points[0]
    spans, corner, noisy = _restarted(spans, np.where(corner, np.inf, outward), corner, noisy)
    line = _lines(spans, corner, noisy, tolerance[spans.curve], lines)
    if order:
        spans, corner, line = _shortened(spans, corner, line, noisy, tolerance)
    opens = corner | (line != line[preceding(spans.offsets)])
    spans, corner, line, opens = _restarted(spans, opens, corner, line, opens)

    # A contour with no corner and no line is one closed run, and gets its second lap.
    ring = ~opens[spans.first]
    opens[spans.first] = True
    contour, place = spread(np.diff(spans.offsets) * (1 + ring))
    lap, place = np.divmod(place, np.diff(spans.offsets)[contour])
    index, shift = spans.first[contour] + place, lap * _periods(spans)[contour]
    spans, opens = spans.pick(index), opens[index] & (lap == 0)
    spans = spans.replace(low=spans.low + shift, high=spans.high + shift)

    first, last = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    straight, smooth = line[index][first] >= 0, ~corner[index][first] & (order > 0)
    offsets = offsets_of(np.bincount(spans.curve[first]))
    before, after = preceding(offsets), following(offsets)
    # A curve leaves a line along it. At a smooth join, only one of the two chords is not 0.
    chord = straight * _unit(spans.points[-1][:, last] - spans.points[0][:, first])
    ends = smooth * (chord + chord[:, before]), smooth[after] * -(chord + chord[:, after])
    ranges = share_unit_interval(_lengths(spans), first, last)
    closes = ring[spans.curve[first]]
    runs = Runs(spans, np.cumsum(opens) - 1, *ranges, np.stack(ends, axis=1), closes, np.zeros(0))
    return Outline(runs, straight & ~_would_collapse(runs, straight, closed, noise), closed)


def _would_collapse(
    runs: Runs, straight: np.ndarray, closed: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The curved sides of thin closed contours that, as two lines, would enclose nothing."""
    points, curve = runs.spans.points, runs.curve
    two_lines = closed & (np.bincount(curve) == 2) & (np.bincount(curve, straight) == 2)
    chord = points[0][:, runs.first[runs.run]], points[-1][:, runs.last[runs.run]]
    bulge = np.max([from_chord(each, *chord) for each in points], axis=0)
    return two_lines[curve] & (np.maximum.reduceat(bulge, runs.first) > noise[curve])


def tangents(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """``(dimension, spans)``: the unit tangents at each span's start and end, both forwards."""
    negligible = STOP_SPEED * extent(spans.points)
    head = start_tangent(spans.points, negligible, spans.at_cusp)[0]
    return head, -start_tangent(spans.points[::-1], negligible, np.roll(spans.at_cusp, -1))[0]


def _corners(
    spans: Spans, closed: np.ndarray, tolerance: np.ndarray, noise: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which spans start at a corner or an open end, and which at a sharp turn that is noise."""
    offsets, length, (after, before) = spans.offsets, _lengths(spans), tangents(spans)
    back, start = preceding(offsets), np.zeros(len(length), bool)
    start[spans.first] = ~closed
    before = np.where(start, after, before[:, back])
    turn, leg = norm(after - before), 1 / (1 / length + 1 / length[back])
    # No smooth curve follows a path that turns straight back, whatever the angle allowed.
    corner = (turn - noise / leg > np.where(turn > 2 - 1e-9, min(angle, 1), angle)) | start
    height = turn * leg
    slight = height <= NOISE_HEIGHT * tolerance
    if not len(join := np.flatnonzero(corner & slight & ~start)):
        return corner, np.zeros_like(corner)
    sharp = corner.copy()

    first, count = offsets[spans.curve[join]], np.diff(offsets)[spans.curve[join]]
    near = first + (join - first + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)[:, None]) % count
    # Each slight turn as a vector that gives its plane and its sense: in 2-D, a signed number.
    i, j = np.triu_indices(len(after), 1)
    plane = _unit(before[i] * after[j] - before[j] * after[i]) if len(i) else 0 * after
    doubtful = _may_be_noise((plane * turn * slight)[:, near], turn[join], count > len(near))
    amplitude = np.where(slight[near] & (near != join), height[near], 0).max(0)[doubtful]
    join = join[doubtful]

    # A bend's turn between two chords grows with their length, and a corner's does not. So the turn
    # is extrapolated to no length, and must pass the angle by more than noise explains.
    reach = np.zeros(len(turn))
    reach[join] = WIDE_LEG * np.minimum(2 * np.maximum(amplitude, height[join]), tolerance[join])
    (narrow, _), (wide, shorter), (wider, _) = (
        _wide_turn(spans, closed, join, times * reach[join]) for times in (0.5, 1, 2)
    )
    unsure = 4 * np.minimum(amplitude, tolerance[join]) / np.maximum(shorter, noise[join])
    corner[join] = np.minimum(wide, 2 * wide - wider) > 2 * np.arcsin(angle / 2) + unsure
    corner[join] &= (narrow >= SAME_TURN * wide) & (wide >= SAME_TURN * wider)
    # Several joins near one corner pass that test. Only the sharpest is kept.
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


def _may_be_noise(bends: np.ndarray, turn: np.ndarray, long: np.ndarray) -> np.ndarray:
    """Whether each `turn` may be noise, by the ``bends (planes, near, joins)`` centred on it.

    On a contour that is not `long`, those go right round it and repeat.
    """
    back_by = -dot(bends, bends[:, None, NEIGHBOURS]) / turn**2
    sizes, changes = norm(bends), np.diff(bends, axis=1)
    rough = np.minimum(np.median(sizes, 0), np.median(norm(changes), 0))
    zigzag = long & ((dot(changes[:, 1:], changes[:, :-1]) < 0).sum(0) >= NEIGHBOURS - 1)
    doubtful = back_by[NEIGHBOURS - 2 : NEIGHBOURS + 3].max(0) >= TURN_BACK
    doubtful |= (ROUGHNESS * rough >= turn) & (zigzag | (ROUGHNESS * back_by.max(0) >= 1))
    # Noise far above the points' spacing may also curl one way, and go right round.
    return doubtful | (long & (sizes.sum(0) > 2 * np.pi))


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
    spans: Spans, corner: np.ndarray, noisy: np.ndarray, tolerance: np.ndarray, inner: bool
) -> np.ndarray:
    """For each span, the first span of its line, or −1. `inner` lines may end at no corner."""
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

    # Each span starts as a stretch, known by its `first` span and at most `off` from its chord.
    # Neighbours are joined, the straightest pairs first, for as long as they stay flat.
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
            # A pair is joined if it ranks before both that overlap it. Heights within a factor of 4
            # tie, and the golden ratio scatters the ties, so that each round joins many.
            rank = np.frexp(np.maximum(joined / tolerance[first], flat / 64))[1] // 2
            rank = rank + (first - spans.first[spans.curve[first]]) * 0.618034 % 1
            rank = np.where(fits, rank, np.inf)
            fits &= (rank < np.roll(rank, 1)) & (rank <= np.roll(rank, -1))
            first, off = first[~fits], np.where(np.roll(fits, -1), np.roll(joined, -1), off)[~fits]

        offsets, limit = offsets_of(np.bincount(spans.curve[first])), tolerance[first]
        before, after, length = preceding(offsets), following(offsets), norm(tail - head)
        # How much of each would be flat, if it were a parabola.
        flat_part = length * np.sqrt(flat * limit / np.maximum(off, flat * limit))
        # At such a join two sides of a polygon meet, and not two chords of a curve.
        height = from_chord(head, head[:, before], tail)
        sharp = corner[first] | (height > 2 * NOISE_HEIGHT * limit)
        drawn = (np.diff(first, append=count) > 1) | (spans.degree > 1)
        found = ~taken & (off <= flat * limit) & (length >= LEAST_LINE * limit)
        for join, other in (np.arange(len(first)), before), (after, after):
            exact = drawn & (height[join] > EXACT * off) & ~noisy[first][join]
            # In noise the next stretch may be short by chance, as is a step between rows of pixels,
            # so the two after it are compared too.
            in_noise = noisy[first][join] | (off > STRAIGHT[0][0] * limit)
            in_noise &= ~corner[first][join[other]]
            further = flat_part[[other[other], other[other[other]]]].max(0)
            beside = np.maximum(flat_part[other], in_noise * further)
            found &= sharp[join] | (length >= np.where(exact, EXACT_RATIO, ratio) * beside)
        stretch = owners(np.append(first, count))
        line = np.where(found[stretch], first[stretch], line)
    return line


def _shortened(
    spans: Spans, corner: np.ndarray, line: np.ndarray, noisy: np.ndarray, tolerance: np.ndarray
) -> tuple[Spans, np.ndarray, np.ndarray]:
    """Make room for a curve where a line ends in noise or at another line, with no corner."""
    back, on_line = preceding(spans.offsets), line >= 0
    join = np.flatnonzero(~corner & (line != line[back]) & (noisy | on_line & on_line[back]))
    if not len(join):
        return spans, corner, line
    length, (head, tail) = _lengths(spans), tangents(spans)
    knots = np.append(0, np.cumsum(length))
    total = np.append(np.bincount(line[on_line], length[on_line]), np.inf)
    # A parabola that takes `room` on each side misses the join by a quarter of that times the turn.
    room = np.where(noisy[join], WIDE_LEG, 2 / norm(head[:, join] - tail[:, back[join]]).clip(1e-9))
    room = np.minimum(
        room * tolerance[spans.curve[join]], total[line[[join, back[join]]]].min(0) / 3
    )
    at = np.stack([knots[join] + room, knots[back[join] + 1] - room])
    at = np.sort(at[on_line[[join, back[join]]]])
    span = knots.searchsorted(at) - 1
    parent, place = spread(np.bincount(span, minlength=len(line)) + 1)
    spans = spans.cut(span, ((at - knots[span]) / length[span]).clip(1e-3, 1 - 1e-3), at_cusp=False)
    # A line now has a cut for each shortened end, and keeps only what lies between those.
    cuts, cut_at_start = np.cumsum(place > 0), np.isin(line, line[join])
    cuts = cuts - cuts[parent.searchsorted(line[parent].clip(0))]
    line = np.where(cuts == cut_at_start[parent], line[parent], -1)
    return spans, corner[parent] & (place == 0), line


def _restarted(spans: Spans, merit: np.ndarray, *columns: np.ndarray) -> tuple:
    """Contours, and `columns` like them, turned to start at their first span of highest `merit`."""
    index, first = np.arange(len(merit)), spans.first[spans.curve]
    best = merit == np.maximum.reduceat(merit, spans.first)[spans.curve]
    start = np.minimum.reduceat(np.where(best, index, len(index)), spans.first)[spans.curve]
    lap, place = np.divmod(index + start - 2 * first, spans.last[spans.curve] + 1 - first)
    shift, turned = lap * _periods(spans)[spans.curve], spans.pick(first + place)
    turned = turned.replace(low=turned.low + shift, high=turned.high + shift)
    return turned, *(each[first + place] for each in columns)


def _periods(spans: Spans) -> np.ndarray:
    return spans.high[spans.last] - spans.low[spans.first]


def _lengths(spans: Spans) -> np.ndarray:
    return spans.lengths().clip(1e-150)  # So that they can divide.


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / norm(vectors).clip(1e-300)
