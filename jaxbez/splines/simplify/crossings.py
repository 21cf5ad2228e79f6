"""Find the loops that simplified contours have and their sources lack.

A loop can be far smaller than the tolerance, so no distance shows it. `shape.loops` counts
crossings inside a program. This finds which pieces cross or touch, on the host, for contours of any
lengths at once, in time that goes with their size.
"""

from functools import partial

import numpy as np

from jaxbez.arrays.ragged import following, offsets_of, preceding
from jaxbez.arrays.sums import dot
from jaxbez.splines.pieces.spans import norm, spread, value
from jaxbez.splines.simplify.features import Outline
from jaxbez.splines.simplify.links import Links

# Chords of a curved piece, and of one that may cross itself. They are shortest at its ends, 0.2% of
# it, as that is where the two sides of a sharp corner cross. A loop within three of them is missed.
CHORDS, WINDING_CHORDS = 32, 256
# Chords touch within this share of their length.
TOUCH = 1e-9
# A source that crosses itself this often is a tangle, whose strands no tolerance keeps apart. In
# its result only a loop within a piece or two neighbours counts.
TANGLE = 100
# A contour's search stops at this many close pairs for each chord, and this many more, as its time
# would grow as the square of the times that it runs over itself.
PAIRS_A_CHORD, LEAST_PAIRS = 16, 500_000
# Pairs of boxes that are compared at once, which bounds the memory.
PAIRS = 1 << 16


def new_loops(links: Links, outline: Outline, tolerance: np.ndarray) -> np.ndarray:
    """``(2, pairs)``: the `links`, of whole contours, that meet where their source does not.

    Each run has a `tolerance`.
    """
    runs, contour = outline.runs, outline.runs.curve[links.run]
    if not len(contour) or links.points.shape[1] < 2:  # In one dimension there are no loops.
        return np.zeros((2, 0), int)
    if not (pairs := crossings(links.points, contour, outline.closed)[0]).size:
        return pairs
    run, spans = runs.run, runs.spans
    first_lap = ~runs.closes[run] | (2 * np.arange(len(run)) < (runs.first + runs.last)[run])
    searched = np.flatnonzero(np.isin(spans.curve, contour[pairs[0]]) & first_lap)
    span, t, crowded = crossings(spans.points[..., searched], spans.curve[searched], outline.closed)
    span, ours = searched[span], contour[pairs[0]]
    theirs, tally = spans.curve[span[0]], partial(np.bincount, minlength=len(crowded))
    # Noise makes small loops, whose middle is near where they cross.
    size = norm(spans.points[0][:, (span.sum(0) + 1) // 2] - spans.points[0][:, span[1]])
    real = (size > tolerance[run[span[0]]]) | (span[1] - span[0] < 2)
    tangled = crowded | (tally(theirs[real]) >= TANGLE)
    pairs = pairs[:, ~tangled[ours] | (pairs[1] - pairs[0] < 2)]
    # Crossings can shift from piece to piece. So a piece that was refitted for a loop passes if
    # its contour has no more crossings than the source.
    excused = (tangled | (tally(ours) <= tally(theirs)))[contour]
    excused &= links.limit < tolerance[links.run]

    # Otherwise the source must cross in or beside the same pieces. Complex numbers serve as pairs.
    span, t = span[:, real], t[:, real]
    run, t = run[span], runs.low[span] + t * (runs.high - runs.low)[span]
    begin = links.start[links.run.searchsorted(run)]
    t = np.where(runs.closes[run], begin + (t - begin) % 0.5, t)
    piece = (links.run + 1j * links.start).searchsorted(run + 1j * t, "right") - 1
    offsets = np.unique(offsets_of(np.bincount(contour)))
    early = 2 * t < (links.start + links.stop)[piece]
    near = np.stack([piece, np.where(early, preceding(offsets)[piece], following(offsets)[piece])])
    a, b = near[:, None, 0], near[None, :, 1]
    known = np.isin(pairs[0] + 1j * pairs[1], np.minimum(a, b) + 1j * np.maximum(a, b))
    return pairs[:, ~known & ~excused[pairs].any(0)]


def crossings(
    pieces: np.ndarray, contour: np.ndarray, closed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of `pieces` that meet, and where: ``(2, pairs)`` each, their numbers and parameters.

    Each piece has its `contour`, and `closed` says which contours are. Third come the contours
    that are too crowded to search in full.
    """
    legs = np.diff(pieces, axis=0).swapaxes(0, 1)
    # A piece whose legs all head one way cannot cross itself.
    gentle = (dot(legs, legs.sum(1, keepdims=True)) >= 0).all(0)
    straight = norm(legs).sum(0) <= (1 + 1e-14) * norm(pieces[-1] - pieces[0])
    counts = np.where(straight, 1, np.where(gentle, CHORDS, WINDING_CHORDS))
    piece, place = spread(counts)
    t = (1 - np.cos(np.pi * place / counts[piece])) / 2
    head = value(pieces.take(piece, axis=-1), t)
    chord = (
        np.where(np.roll(place, -1) == 0, pieces[-1][:, piece], np.roll(head, -1, axis=1)) - head
    )
    owner, slack = contour[piece], TOUCH * norm(chord)
    low = np.vstack([head + chord.clip(None, 0) - slack, owner])
    high = np.vstack([head + chord.clip(0) + slack, owner])
    most = PAIRS_A_CHORD * np.bincount(owner, minlength=len(closed)) + LEAST_PAIRS
    (a, b), crowded = _overlaps(low, high, most)
    ends = (a == owner.searchsorted(owner[a])) & (b + 1 == owner.searchsorted(owner[a], "right"))
    apart = (b > a + 1) & ~(ends & closed[owner[a]])
    a, b = a[apart], b[apart]

    # The nearest points of two segments: clamp on one, then on the other, then on the first.
    p, q, offset = chord[:, a], chord[:, b], head[:, b] - head[:, a]
    pp, qq = dot(p, p).clip(1e-300), dot(q, q).clip(1e-300)
    across = p - dot(p, q) / qq * q
    s = (dot(offset, across) / dot(across, across).clip(1e-300)).clip(0, 1)
    u = (dot(s * p - offset, q) / qq).clip(0, 1)
    s = (dot(offset + u * q, p) / pp).clip(0, 1)
    pairs = np.stack([a, b])[:, norm(offset + u * q - s * p) <= slack[a] + slack[b]]
    return piece[pairs], t[pairs], crowded


def _overlaps(low: np.ndarray, high: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``(2, pairs)``: the boxes a < b that overlap, by way of a tree of boxes round neighbours.

    The last coordinate is a box's contour. Also returns the contours that came to more than their
    `most` pairs, and were left unfinished.
    """
    levels, crowded = [(low, high)], np.zeros(len(most), bool)
    while low.shape[1] > 1:
        halves = np.arange(0, low.shape[1], 2)
        low, high = np.minimum.reduceat(low, halves, 1), np.maximum.reduceat(high, halves, 1)
        levels.append((low, high))
    pairs, sides = np.zeros((2, 0), int), np.indices((2, 2)).reshape(2, 4, 1)
    for low, high in levels[-2::-1]:
        found = [np.arange(low.shape[1] // 2 * 2).reshape(-1, 2).T]  # Siblings.
        for part in np.array_split(pairs, pairs.shape[1] // PAIRS + 1, axis=1):
            children = (2 * part[:, None] + sides).reshape(2, -1)
            children = children[:, children[1] < low.shape[1]]
            for below, above in zip(low, high, strict=True):
                a, b = children
                children = children.compress((below[a] <= above[b]) & (below[b] <= above[a]), 1)
            found.append(children)
        pairs = np.hstack(found)
        contour = high[-1, pairs[0]].astype(int)
        crowded |= np.bincount(contour, minlength=len(most)) > most
        pairs = pairs[:, ~crowded[contour] | (pairs[1] - pairs[0] < 2)]
    return pairs, crowded
