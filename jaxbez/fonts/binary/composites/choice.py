"""Choose which glyphs stay simple, and the cheapest components for the others."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.composites.matches import Drawings, Matches
from jaxbez.fonts.binary.truetype.glyf import HEADER_BYTES, component_bytes

# Partial covers of a glyph that are followed up at each of its contours. Real glyphs have a few;
# one made of many dots has more than can be tried, and may get a dearer cover than it could.
BEAM = 8

# The copies of a drawing that are tried as its base. Each one more is a pass over all components.
BASES_TRIED = 16

# About what gvar spends on one coordinate of an offset in one region.
_DELTA_BYTES = 2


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


def choose_components(drawings: Drawings, matches: Matches, sizes: np.ndarray) -> Components:
    """Components for the glyphs that promise to be shorter so than their (G,) simple `sizes`."""
    sizes, leaders = sizes[drawings.glyphs], drawings.copies[:-1]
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
    composites = np.setdiff1d(np.arange(len(drawing)), copies)
    return everyone.take(composites[np.argsort(drawings.glyphs[composites])])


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
