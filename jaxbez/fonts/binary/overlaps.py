"""Find the glyphs whose contours cross, or lie inside ink that is already there.

Rasterisers draw those well only if glyf says so, and are slower where it does. Contours that just
touch may be reported either way.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import direction, plane_cross, plane_dot, plane_length
from jaxbez.fonts.binary.outlines import Paths
from jaxbez.splines.quadratic.loops import has_loop

# On-curve points are moved by up to this many font units, so that flush edges and crossings at
# a point become plain crossings. Overlaps thinner than this can be missed.
JITTER = 0.004
_JITTERS = JITTER * direction(2 * np.pi * (np.arange(256) ** 2 * 0.6180339887 % 1))

# A piece of curve this close to its chord counts as straight. A quarter of it costs one more split.
FLAT = 0.04

# Enough splits to flatten any curve that glyf can hold.
MAX_SPLITS = 12

# Pairs of boxes compared at once: more leave the cache, fewer spend the time in Python.
PAIRS_AT_ONCE = 1 << 18

# The same for pairs of curves.
_CURVES_AT_ONCE = 1 << 14

# Steps of the sweep after which the glyphs that are finished leave it.
_PRUNE_EVERY = 24


def overlapping(paths: Paths, locations: np.ndarray) -> np.ndarray:
    """(G,) whether each glyph overlaps itself at any of `locations`, (K, T) weights of terms."""
    found = np.zeros(len(paths.glyphs) - 1, bool)
    for weights in locations:
        unknown = np.flatnonzero(~found)
        rest = paths.take(unknown) if found.any() else paths
        if len(rest.curved):
            controls = rest.controls[0]
            for term in np.flatnonzero(weights[1:]) + 1:
                controls = controls + weights[term] * rest.controls[term]
            found[unknown] = _Instance(rest, controls).overlapping()
    return found


class _Instance:
    """Glyphs at one location. Curves are (4, N) complex; boxes are (4, N) x, y, far x, far y."""

    def __init__(self, paths: Paths, controls: np.ndarray) -> None:
        self.paths, self.controls = paths, controls
        self.glyph = ragged.owners(paths.glyph_segments)
        offsets = paths.glyph_segments
        # By a segment's place in its glyph, so that a glyph gets the same in any batch.
        self.jitter = _JITTERS.take((np.arange(offsets[-1]) - offsets.take(self.glyph)) & 255)
        self.after = ragged.following(paths.contours)
        self.curves = controls.T.astype(np.complex64, order="C")
        self.boxes = _boxes(self.curves)
        self.found = np.zeros(len(paths.glyphs) - 1, bool)

    def overlapping(self) -> np.ndarray:
        self.found[self.glyph[_looped(self.curves)]] = True
        first = self._tangled_neighbours()
        self._mark_crossings(first, self.after[first])
        for a, b in _touching(self.boxes, self.glyph):
            wanted = np.flatnonzero((self.after.take(a) != b) & (self.after.take(b) != a))
            for start in range(0, len(wanted), _CURVES_AT_ONCE):
                indices = wanted[start : start + _CURVES_AT_ONCE]
                self._mark_crossings(a[indices], b[indices])
        self._mark_nesting()
        return self.found

    def _jittered(self, segments: np.ndarray) -> np.ndarray:
        curves = self.controls.take(segments, axis=0).T.astype(complex, order="C")
        curves[:2] += self.jitter.take(segments)
        curves[2:] += self.jitter.take(self.after.take(segments))
        return curves

    def _tangled_neighbours(self) -> np.ndarray:
        """The segments that may cross the next: no box and no line through the join parts them."""
        ours, theirs = self.boxes, self.boxes.take(self.after, axis=1)
        first = np.flatnonzero(((ours[:2] < theirs[2:]) & (theirs[:2] < ours[2:])).all(axis=0))
        first = first[self.after[first] != first]
        corner = self.curves[3, first]
        back = self.curves[:3].take(first, axis=1) - corner
        ahead = self.curves[1:].take(self.after[first], axis=1) - corner
        normal = ahead[2] * plane_length(back[0]) - back[0] * plane_length(ahead[2])
        parted = ((plane_dot(back, normal) <= 0) & (plane_dot(ahead, normal) >= 0)).all(axis=0)
        return first[~parted | (normal == 0)]

    def _mark_crossings(self, first: np.ndarray, second: np.ndarray) -> None:
        """Split each pair of segments until the pieces are apart, or flat enough to compare."""
        glyph = self.glyph[first]
        a, b = self._jittered(first), self._jittered(second)
        for _ in range(MAX_SPLITS):
            apart, a_flat = _apart(a, b)
            near = np.flatnonzero(~apart & ~self.found[glyph])
            a, b, glyph, a_flat = a.take(near, 1), b.take(near, 1), glyph[near], a_flat[near]
            apart, b_flat = _apart(b, a)
            flat = a_flat & b_flat
            self.found[glyph[flat & _straddles(a, b) & _straddles(b, a)]] = True
            indices = np.flatnonzero(~apart & ~flat)
            if not len(indices):
                return
            a, indices = _halved(a, indices, ~a_flat)
            b, again = _halved(b.take(indices, 1), np.arange(len(indices)), ~b_flat[indices])
            a, glyph = a.take(again, 1), glyph[indices[again]]

    def _mark_nesting(self) -> None:
        """Where nothing crosses: a contour overlaps if the others wind round it the same way."""
        offsets = self.paths.contours
        lows = np.minimum.reduceat(self.boxes[:2], offsets[:-1], axis=1)
        highs = np.maximum.reduceat(self.boxes[2:], offsets[:-1], axis=1)
        glyph = self.glyph[offsets[:-1]]
        turn = np.sign(np.add.reduceat(_swept_areas(self.curves), offsets[:-1], dtype=float))
        winding, bottoms, tops = np.zeros(len(glyph)), self.boxes[1] - 1, self.boxes[3] + 1
        for a, b in _touching(np.concatenate([lows, highs]), glyph):
            inner, outer = np.concatenate([a, b]), np.concatenate([b, a])
            start = self.curves[0, offsets[inner]]
            start = np.stack([start.real, start.imag])
            within = ((lows[:, outer] <= start) & (start <= highs[:, outer])).all(axis=0)
            within &= ~self.found[glyph[inner]]
            inner, outer = inner[within], outer[within]
            counts = np.diff(offsets)[outer]
            for indices in _blocks(counts):
                segments = ragged.ranges(offsets[outer[indices]], counts[indices])
                contours = np.repeat(inner[indices], counts[indices])
                height = np.repeat(start[1, within][indices], counts[indices])
                level = (bottoms.take(segments) < height) & (tops.take(segments) > height)
                contours, segments = contours[level], segments[level]
                origins = self.controls[offsets[contours], 0] + self.jitter[offsets[contours]]
                curves = self._jittered(segments) - origins
                np.add.at(winding, contours, _windings(curves))
        self.found[glyph[winding * turn > 0]] = True


def _boxes(curves: np.ndarray) -> np.ndarray:
    pairs = curves.view(curves.real.dtype)
    low, high = pairs.min(axis=0), pairs.max(axis=0)
    return np.stack([low[::2], low[1::2], high[::2], high[1::2]])


def _blocks(counts: np.ndarray) -> Iterator[slice]:
    """Slices of `counts` that each sum to about `PAIRS_AT_ONCE`."""
    offsets = ragged.offsets_of(counts)
    cuts = sorted({*np.searchsorted(offsets, np.arange(0, offsets[-1], PAIRS_AT_ONCE)).tolist()})
    return map(slice, cuts, [*cuts[1:], len(counts)])


def _touching(boxes: np.ndarray, glyph: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the pairs of boxes of one glyph that touch or nearly do, by a sweep along y.

    `glyph` must not decrease. Sorted by their bottoms, the boxes are compared with those 1, 2,
    3... places on, until none reaches that far.
    """
    left, low, right, high = np.floor(boxes).clip(-32768, 32767).astype(np.int16)
    group = glyph.astype(np.min_scalar_type(glyph[-1]))  # Narrow keys get a radix sort.
    order = np.lexsort((low, group))
    left, low, right, high = (side.take(order) for side in (left, low, right, high))
    firsts, seconds, waiting = [], [], 0
    for lag in itertools.count(1):
        reach = (low[lag:] <= high[:-lag]) & (group[lag:] == group[:-lag])
        pairs = np.flatnonzero(reach & (left[lag:] <= right[:-lag]) & (right[lag:] >= left[:-lag]))
        firsts.append(order.take(pairs))
        seconds.append(order[lag:].take(pairs))
        waiting += len(pairs)
        finished = not reach.any()
        if finished or waiting > PAIRS_AT_ONCE:
            yield np.concatenate(firsts), np.concatenate(seconds)
            firsts, seconds, waiting = [], [], 0
        if finished:
            return
        if lag % _PRUNE_EVERY == 0:
            busy = np.zeros(int(group[-1]) + 1, bool)
            busy[group[lag:][reach]] = True
            indices = np.flatnonzero(busy.take(group))
            columns = left, low, right, high, group, order
            left, low, right, high, group, order = (column.take(indices) for column in columns)


def _apart(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether the curves' boxes in the frame of a's chord are apart, and whether `a` is flat."""
    chord = a[3] - a[0]
    chord[chord == 0] = 1
    unit = chord * (1 / plane_length(chord))
    vectors = np.concatenate([a, b]) - a[0]
    apart = np.zeros(len(chord), bool)
    margin = JITTER * 1e-4  # Curves that share an end are apart if they meet nowhere else.
    for heights in plane_dot(unit, vectors), plane_cross(unit, vectors):
        ours, theirs = heights[:4], heights[4:]
        low, high = ours.min(axis=0), ours.max(axis=0)
        apart |= (high < theirs.min(axis=0) + margin) | (theirs.max(axis=0) < low + margin)
    return apart, high - low < FLAT


def _straddles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether b's ends lie on opposite sides of a's chord."""
    chord = a[3] - a[0]
    return plane_cross(chord, b[0] - a[0]) * plane_cross(chord, b[3] - a[0]) < 0


def _halved(
    curves: np.ndarray, indices: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves at `indices`, split in two where `wanted`; and the index that each came from."""
    whole, cut = indices[~wanted[indices]], indices[wanted[indices]]
    p0, p1, p2, p3 = curves.take(cut, 1)
    early, middle, late = (p0 + p1) / 2, (p1 + p2) / 2, (p2 + p3) / 2
    before, after = (early + middle) / 2, (middle + late) / 2
    joint = (before + after) / 2
    halves = [np.stack([p0, early, before, joint]), np.stack([joint, after, late, p3])]
    parents = np.concatenate([whole, cut, cut])
    return np.concatenate([curves.take(whole, 1), *halves], axis=1), parents


def _windings(curves: np.ndarray) -> np.ndarray:
    """How many times each curve crosses the positive x axis upward, less downward."""
    total, indices = np.zeros(curves.shape[1]), np.arange(curves.shape[1])
    for splits in range(MAX_SPLITS, -1, -1):
        boxes = _boxes(curves)
        unsure = np.all((boxes[:2] <= 0) & (boxes[2:] >= 0) & (splits > 0), axis=0)
        rise = (curves[3].imag > 0).astype(float) - (curves[0].imag > 0)
        np.add.at(total, indices, rise * (~unsure & (rise * plane_cross(curves[0], curves[3]) > 0)))
        if not unsure.any():
            break
        curves, parents = _halved(curves, np.flatnonzero(unsure), unsure)
        indices = indices[parents]
    return total


def _swept_areas(curves: np.ndarray) -> np.ndarray:
    """Twice the signed area between each curve and the origin."""
    q1, q2, q3 = curves[1:] - curves[0]
    return plane_cross(curves[0], q3) + 0.3 * plane_cross(q1, q2 + q3) + 0.6 * plane_cross(q2, q3)


def _looped(curves: np.ndarray) -> np.ndarray:
    """The curves that cross themselves."""
    legs = np.diff(curves, axis=0)
    indices = np.flatnonzero((plane_dot(legs, curves[3] - curves[0]) < 0).any(axis=0))
    return indices[has_loop(curves[:, indices], at_ends=False)]
