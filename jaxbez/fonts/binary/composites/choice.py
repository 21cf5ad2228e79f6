"""Find where glyphs lie inside others, and choose the cheapest components for each.

A *drawing* is an outline apart from its position: what a glyph shares with its shifted copies. A
*base* is a drawing that serves as a component, and a *whole* is one that contains a base.
"""

from collections import defaultdict
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.composites.fingerprints import (
    Fingerprints,
    left_to_right,
    position_hashes,
    scrambled,
)
from jaxbez.fonts.binary.truetype.glyf import HEADER_BYTES, component_bytes

# A drawing is looked for wherever its rarest contour occurs. For one contour, at most so many
# trials are made, or MIN_BASES for each occurrence, the drawings with fewest contours first. That
# keeps the time linear in a font made of dots, at the price of some matches there.
MAX_TRIALS = 1 << 16
MIN_BASES = 2

# Partial covers of a glyph that are followed up at each of its contours. Real glyphs have a few;
# one made of many dots has more than can be tried, and may get a dearer cover than it could.
BEAM = 8

# The copies of a drawing that are tried as its base. Each one more is a pass over all components.
BASES_TRIED = 16

# About what gvar spends on one coordinate of an offset in one region.
_DELTA_BYTES = 2


class Drawings(NamedTuple):
    """The D distinct drawings of the glyphs that share a contour with another glyph.

    Attributes:
        glyphs: Those glyphs, by drawing and then by number.
        copies: (D + 1,) offsets into `glyphs`.
        corners: (len(glyphs), T) where each glyph's first contour is.
        contours: Those of each drawing's first glyph, from left to right.
        offsets: (D + 1,) into `contours`.
        overlap: (D,) which have the overlap flag.
    """

    glyphs: np.ndarray
    copies: np.ndarray
    corners: np.ndarray
    contours: Fingerprints
    offsets: np.ndarray
    overlap: np.ndarray


class Matches(NamedTuple):
    """M places where a base drawing is a part of a whole one, in the order of the wholes.

    Attributes:
        wholes, bases: (M,) drawings.
        shifts: (M, T) from the base's first glyph to its place in the whole's first glyph.
        masks: For each, a bit for each of the whole's contours that the base draws.
    """

    wholes: np.ndarray
    bases: np.ndarray
    shifts: np.ndarray
    masks: list[int]


def find_drawings(contours: Fingerprints, overlap: np.ndarray) -> Drawings:
    """Group G glyphs by their `contours` and their (G,) `overlap` flags."""
    counts = contours.counts
    glyph = np.repeat(np.arange(len(counts)), counts)
    # Subsetters empty .notdef, so it must not be a base; and some renderers want it simple.
    kept = np.flatnonzero(glyph > 0)
    # A glyph with a contour that no other has is neither a base nor a composite, and most are so.
    for _ in range(2):
        alone = np.zeros(len(counts), bool)
        alone[glyph[kept[_occurrences(contours.keys[kept]) == 1]]] = True
        kept = kept[~alone[glyph[kept]]]
    keys, corners, glyph = contours.keys[kept], contours.corners[kept], glyph[kept]
    order = np.lexsort((keys, left_to_right(corners[:, 0]), glyph))
    keys, corners = keys[order], corners[order]

    glyphs = np.unique(glyph)
    counts, overlap = counts[glyphs], overlap[glyphs]
    offsets, positions = ragged.offsets_of(counts), position_hashes(corners.T)
    positions -= np.repeat(positions[offsets[:-1]], counts)
    outlines = ragged.reduce_rows(np.add, scrambled(keys + positions), offsets) + overlap
    _, firsts, drawing = np.unique(outlines, return_index=True, return_inverse=True)
    # Drawings are numbered like their first glyphs, so that no choice depends on a hash's value.
    leader = firsts[drawing]
    order, firsts = np.argsort(leader, kind="stable"), np.sort(firsts)
    own = ragged.ranges(offsets[firsts], counts[firsts])
    return Drawings(
        glyphs[order],
        ragged.offsets_of(np.bincount(leader)[firsts]),
        corners[offsets[order]],
        Fingerprints(keys[own], corners[own], counts[firsts]),
        ragged.offsets_of(counts[firsts]),
        overlap[firsts],
    )


def find_matches(drawings: Drawings) -> Matches:
    (keys, corners, counts), offsets = drawings.contours, drawings.offsets
    owner = ragged.owners(offsets)
    found, leads = _trials(keys, owner, offsets)
    wholes, bases = owner[found], owner[leads]
    # FreeType draws a glyph as overlapping if any of its bases is flagged.
    possible = counts[bases] < counts[wholes]
    possible &= drawings.overlap[wholes] | ~drawings.overlap[bases]
    found, leads, wholes, bases = (each[possible] for each in (found, leads, wholes, bases))

    positions, labels = position_hashes(corners.T), scrambled(np.arange(len(counts)))
    placed = keys + positions
    order = np.argsort(placed + labels[owner], kind="stable")
    present = (placed + labels[owner])[order]
    moves = positions[found] - positions[leads] + labels[wholes]

    def locate(trials: np.ndarray, contours: np.ndarray) -> np.ndarray:
        """Which contour of each trial's whole one of its base's lands on; -1 for none."""
        wanted = placed[contours] + moves[trials]
        at = np.searchsorted(present, wanted) % max(len(present), 1)
        return np.where(present[at] == wanted, order[at], -1)

    matched, alive, rank = np.ones(len(bases), bool), np.arange(len(bases)), 0
    while len(alive):
        matched[alive] = locate(alive, offsets[bases[alive]] + rank) >= 0
        rank += 1
        alive = alive[matched[alive] & (counts[bases[alive]] > rank)]

    trials = np.flatnonzero(matched)
    sizes = counts[bases[trials]]
    each = np.repeat(trials, sizes)
    bits = locate(each, ragged.ranges(offsets[bases[trials]], sizes)) - offsets[wholes[each]]
    masks = np.left_shift(1, bits.astype(object))
    masks = ragged.reduce_rows(np.bitwise_or, masks, ragged.offsets_of(sizes)).tolist()
    # A base with one contour twice over finds the same contour of the whole twice.
    exact = np.array([mask.bit_count() for mask in masks]) == sizes
    trials, masks = trials[exact], list(compress(masks, exact))
    shifts = corners[found[trials]] - corners[leads[trials]]
    return Matches(wholes[trials], bases[trials], shifts, masks)


def _occurrences(keys: np.ndarray) -> np.ndarray:
    _, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[index]


def _trials(keys: np.ndarray, owner: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pairs of equal contours: any one, in order, and the rarest one of some drawing."""
    occurrences = _occurrences(keys)
    leads = np.lexsort((occurrences, owner))[offsets[:-1]]
    leads = leads[np.lexsort((np.diff(offsets), keys[leads]))]
    first, stop = (np.searchsorted(keys[leads], keys, side) for side in ("left", "right"))
    counts = np.minimum(stop - first, np.maximum(MAX_TRIALS // occurrences, MIN_BASES))
    return np.repeat(np.arange(len(keys)), counts), leads[ragged.ranges(first, counts)]


class Components(NamedTuple):
    """N composite glyphs.

    Attributes:
        glyphs: (N,) in order.
        offsets: (N + 1,) into the components.
        bases: (M,) the simple glyph that each component is.
        shifts: (M, T) how far it is moved.
    """

    glyphs: np.ndarray
    offsets: np.ndarray
    bases: np.ndarray
    shifts: np.ndarray

    def take(self, index: np.ndarray) -> "Components":
        counts = np.diff(self.offsets)[index]
        own = ragged.ranges(self.offsets[index], counts)
        offsets = ragged.offsets_of(counts)
        return Components(self.glyphs[index], offsets, self.bases[own], self.shifts[own])


class _Cover(NamedTuple):
    """Matches that draw each contour of a drawing once, and the bytes of that composite."""

    cost: int
    matches: tuple[int, ...]


def choose_components(
    contours: Fingerprints, overlap: np.ndarray, sizes: np.ndarray
) -> Components | None:
    """Components for the glyphs that these make shorter than their (G,) `sizes`, or None."""
    drawings = find_drawings(contours, overlap)
    if not len(drawings.glyphs):
        return None
    matches, sizes, leaders = find_matches(drawings), sizes[drawings.glyphs], drawings.copies[:-1]
    covers = _Planner(drawings, matches, sizes[leaders]).covers()

    # A simple drawing is covered by itself, so that its copies become composites too.
    count = len(leaders)
    plans = [covers[d].matches if d in covers else (len(matches.bases) + d,) for d in range(count)]
    lengths = np.array([len(plan) for plan in plans], np.intp)
    chosen = np.array([match for plan in plans for match in plan], np.intp)
    drawing = ragged.owners(drawings.copies)
    chosen = chosen[ragged.ranges(ragged.offsets_of(lengths)[drawing], lengths[drawing])]
    offsets = ragged.offsets_of(lengths[drawing])
    user, corners = ragged.owners(offsets), drawings.corners
    bases = np.append(matches.bases, np.arange(count))[chosen]
    targets = np.concatenate([matches.shifts, np.zeros((count, corners.shape[1]))])[chosen]
    targets += corners[leaders[bases]] + corners[user] - corners[leaders[drawing[user]]]

    copies = _cheapest_copies(drawings, bases, targets, sizes)[bases]
    everyone = Components(
        drawings.glyphs, offsets, drawings.glyphs[copies], targets - corners[copies]
    )
    composites = np.setdiff1d(np.flatnonzero(sizes), copies)
    composites = composites[np.argsort(drawings.glyphs[composites])]
    return everyone.take(composites) if len(composites) else None


def _costs(shifts: np.ndarray) -> np.ndarray:
    """(M,) about the bytes that components with (M, T) `shifts` take in glyf and gvar."""
    deltas = np.count_nonzero(as_pairs(shifts[:, 1:]), axis=(1, 2))
    return component_bytes(shifts[:, 0]) + _DELTA_BYTES * deltas


def _cheapest_copies(
    drawings: Drawings, bases: np.ndarray, targets: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """For each drawing, the copy from which the `targets` of its components are nearest."""
    leaders, counts = drawings.copies[:-1], np.diff(drawings.copies)
    best, least = leaders.copy(), np.full(len(leaders), np.inf)
    for rank in range(min(counts.max(), BASES_TRIED)):
        copies, used = leaders + np.minimum(rank, counts - 1), np.flatnonzero(counts[bases] > rank)
        costs = _costs(targets[used] - drawings.corners[copies[bases[used]]])
        total = sizes[copies] + np.bincount(bases[used], costs, len(leaders))
        better = (counts > rank) & (total < least)
        best[better], least[better] = copies[better], total[better]
    return best


class _Planner:
    """Settles which drawings are composite. Components do not nest, so those are no bases."""

    def __init__(self, drawings: Drawings, matches: Matches, sizes: np.ndarray) -> None:
        self.sizes, self.copies = sizes.tolist(), np.diff(drawings.copies).tolist()
        self.contours = np.diff(drawings.offsets).tolist()
        self.bases, self.masks = matches.bases.tolist(), matches.masks
        self.costs = _costs(matches.shifts).tolist()
        self.firsts = np.searchsorted(matches.wholes, np.arange(len(sizes) + 1)).tolist()
        self.wholes: dict[int, set[int]] = defaultdict(set)
        for base, whole in zip(self.bases, matches.wholes.tolist(), strict=True):
            self.wholes[base].add(whole)
        self.chosen: dict[int, _Cover] = {}

    def covers(self) -> dict[int, _Cover]:
        """The cover of each drawing that is better off as a composite."""
        for drawing in sorted(range(len(self.sizes)), key=self.contours.__getitem__):
            cover = self._cheapest_cover(drawing)
            if cover and cover.cost < self.sizes[drawing]:
                self.chosen[drawing] = cover
        for drawing in sorted(self.chosen, key=lambda base: -len(self.wholes.get(base, ()))):
            self._reconsider(drawing)
        return self.chosen

    def _reconsider(self, drawing: int) -> None:
        """Make it simple after all, if it then saves its copies and its wholes more than it costs.

        A dieresis is shorter as two dots, but then every letter under it needs both.
        """
        old = self.chosen.pop(drawing)
        lone = HEADER_BYTES + min(self.costs[match] for match in old.matches)
        gain = old.cost - self.sizes[drawing] + (self.copies[drawing] - 1) * (old.cost - lone)
        better = {}
        for whole in self.wholes.get(drawing, ()):
            if whole in self.chosen and (cover := self._cheapest_cover(whole)):
                saved = self.chosen[whole].cost - cover.cost
                if saved > 0:
                    better[whole] = cover
                    gain += saved * self.copies[whole]
        self.chosen |= better if gain > 0 else {drawing: old}

    def _cheapest_cover(self, drawing: int) -> _Cover | None:
        """By simple drawings. Each step covers the first contour that is still bare."""
        starting: dict[int, list[int]] = {}
        for match in range(self.firsts[drawing], self.firsts[drawing + 1]):
            if self.bases[match] not in self.chosen:
                mask = self.masks[match]
                starting.setdefault(mask & -mask, []).append(match)
        # By the bit of the first bare contour, and then by all the bits that are covered.
        partial = {1: {0: _Cover(HEADER_BYTES, ())}}
        for bit in sorted(starting):
            states = list(partial.pop(bit, {}).items())
            if len(states) > BEAM:
                states = sorted(states, key=lambda s: s[1].cost / s[0].bit_count())[:BEAM]
            for covered, (cost, matches) in states:
                for match in starting[bit]:
                    if not covered & self.masks[match]:
                        more, price = covered | self.masks[match], cost + self.costs[match]
                        rivals = partial.setdefault(~more & (more + 1), {})
                        if more not in rivals or price < rivals[more].cost:
                            rivals[more] = _Cover(price, (*matches, match))
        end = 1 << self.contours[drawing]
        return partial.get(end, {}).get(end - 1)
