"""Cover runs with chains whose joins are free, of as few pieces as can be proved to fit.

1. The march of `approximate` covers each run with pieces that need not even meet. No chain has
   many fewer, so that gives a count to start from, and where the pieces should lie.
2. The chains are relaxed, and each piece's error is proved.
3. Around each piece that fails, the pieces are laid out anew, with one more. Only those and their
   neighbours are relaxed again, so a long chain costs no more for each piece than a short one.
"""

import dataclasses
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.ragged import following, offsets_of, preceding, ranges
from jaxbez.arrays.sums import dot
from jaxbez.curves.bernstein import elevation_matrix
from jaxbez.curves.tangents import CORNER_ANGLE
from jaxbez.shape.chain import Chain, Feet, move_feet
from jaxbez.shape.template import chebyshev_nodes
from jaxbez.splines.pieces.bound import bound, cells, foot
from jaxbez.splines.pieces.fit import Form
from jaxbez.splines.pieces.march import Fitted, march
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.spans import EPS, extent, norm, spread
from jaxbez.splines.simplify.crossings import crossings
from jaxbez.splines.simplify.features import Outline, tangents
from jaxbez.splines.simplify.relax import DONE_SHARE, Stretches, relax

# Steps of a trial in the march, and of a chain at most. More steps save a few more pieces.
TRIAL_STEPS, CHAIN_STEPS = 2, 16
# Samples for each control point of a piece, in a trial and in a chain. As many more at most lie at
# the source's knots, where a polyline is furthest off. The proof adds the knots that they miss.
TRIAL_SAMPLES, CHAIN_SAMPLES = 2, 4
# Pieces that are relaxed at once. Fewer spend their time on starting NumPy's loops, and the samples
# of more fall out of the cache.
BLOCK = 1024
# Times that pieces are relaxed again with more samples, where only the proof failed.
RETRIES = 2
# The most pieces that are laid out anew together. More would disturb many that fit.
GROUP = 6
# A run needs far fewer rounds, unless something in it cannot be followed.
MAX_ROUNDS = 60
# A contour is given up if it still has a new loop where it is held to this share of the tolerance.
LEAST_LIMIT = 1e-4
# Nodes for each degree in the proof, at which it is 2% above the truth. Half as many make that 8%.
PROOF_DENSITY = 8
# A chain starts with this many pieces for each of the march's, less this many.
FIRST_SHARE, FIRST_FEWER = 0.95, 0.5


@dataclasses.dataclass
class Links:
    """The pieces of all runs, in order. Pieces are the last axis."""

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    limit: np.ndarray
    width: np.ndarray
    points: np.ndarray
    controls: np.ndarray
    error: np.ndarray
    """A proven bound, if it is within the limit."""
    sampled: np.ndarray
    """The error at the samples; NaN for a piece that has not been fitted."""
    retries: np.ndarray
    fixed: np.ndarray
    """A line, or a span of the source."""

    def pick(self, which: np.ndarray) -> "Links":
        return Links(*(field[..., which] for field in vars(self).values()))

    @property
    def windows(self) -> Windows:
        return Windows(self.run, self.start, self.stop)

    @property
    def offsets(self) -> np.ndarray:
        return np.append(np.flatnonzero(np.diff(self.run, prepend=-1)), len(self.run))


class Found(NamedTuple):
    links: Links
    failed: np.ndarray
    """The contours that were given up, and have no links."""


@dataclasses.dataclass
class ChainSearch:
    """The search for one `outline`. Each contour has a `tolerance`, and `most` pieces."""

    outline: Outline
    form: Form
    tolerance: np.ndarray
    most: np.ndarray

    def __post_init__(self) -> None:
        self.runs: Runs = self.outline.runs
        self.chain = Chain(self.form.degree, self.form.order)
        # The inward directions at the runs' ends, and how many control points lie along each.
        self.headings = self.runs.stop_tangents.copy()
        self.aligned = self.headings.any(0) * self.form.order
        # The spans whose starts are always among the samples.
        self.watched = np.zeros(len(self.runs.run), bool)
        # Error grows as this power of a piece's length.
        self.power = self.form.degree + (2.0 if self.form.degree > 1 else 1.0)

    def search(self) -> Found:
        curve, links = self.runs.curve, self._first_links()
        failed, unchecked = np.zeros(len(self.most), bool), np.ones(len(self.most), bool)
        for _ in range(MAX_ROUNDS):
            links = self._with_own_spans(links)
            failed |= np.bincount(curve[links.run], minlength=len(failed)) > self.most
            failed[
                curve[links.run[links.limit < LEAST_LIMIT * self.tolerance[curve[links.run]]]]
            ] = True
            if not len((links := links.pick(~failed[curve[links.run]])).run):
                break
            self._relax_failed(links)
            ready = unchecked.copy()
            ready[curve[links.run[links.error > links.limit]]] = False
            unchecked &= ~ready
            unchecked[curve[links.run[self._untangle(links, ready[curve[links.run]])]]] = True
            if (links.error <= links.limit).all():
                break
            links = self._refined(links)
        failed |= unchecked
        return Found(links.pick(~failed[curve[links.run]]), failed)

    def trial(self, windows: Windows, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the march: a piece with free ends for each window, and its error at some samples."""
        if len(tolerance) > BLOCK:
            parts = np.array_split(np.arange(len(tolerance)), len(tolerance) // BLOCK + 1)
            tried = zip(
                *(self.trial(windows.pick(part), tolerance[part]) for part in parts), strict=True
            )
            pieces, errors = (np.concatenate(each, axis=-1) for each in tried)
            return pieces, errors
        count, size, dimension = len(tolerance), self.form.degree + 1, self.headings.shape[0]
        piece, t = self._samples(windows, np.full(count, TRIAL_SAMPLES * size))
        slots = np.arange(count * size * dimension).reshape(count, -1).T
        stretches = Stretches(
            np.arange(count),
            tolerance * 1e-9,
            np.full((2, count), -1),
            self._along(windows, np.linspace(0, 1, size)),
            np.ones((1, count)),
            np.broadcast_to(np.eye(dimension)[..., None], (size, dimension, dimension, count)),
            np.full((size, count), np.inf),
            np.vstack([slots, np.full(count, -1)]),
        )
        points, feet = self._at(windows, piece, t), Feet(piece, t)
        found = relax(Chain(size - 1, 0), stretches, points, feet, TRIAL_STEPS)
        return found.controls[None], found.errors

    def _first_links(self) -> Links:
        """Lines where they can be proved, and elsewhere the march's windows, evened out."""
        runs, size = self.runs, self.form.degree + 1
        # A closed run is there twice, so that its joins can move past where it starts.
        whole = Windows(np.arange(len(runs.first)), runs.closes / 4, 1 - runs.closes / 4)
        limit, spans = self.tolerance[runs.curve], runs.spans.points
        head, tail = spans[0][:, runs.first], spans[-1][:, runs.last]
        lines = head + np.linspace(0, 1, size)[:, None, None] * (tail - head)
        links, straight = _new_links(whole, limit, lines), self.outline.straight
        if straight.any():
            links.error[straight] = self._prove(links.pick(straight))[0]
        links.fixed = links.error <= limit
        links.sampled[links.fixed] = 0
        links = self._with_own_spans(links)
        if links.fixed.all():
            return links

        todo = links.windows.pick(~links.fixed)
        found = Fitted.join(march(self, todo, limit, np.iinfo(int).max))
        found = found.pick(np.lexsort((found.start, found.run)))
        places = np.bincount(found.run, minlength=len(limit)).clip(1)[links.run]
        links = links.pick(spread(places)[0])
        free = ~links.fixed
        links.start[free], links.stop[free] = found.start, found.stop
        need = np.ones(len(free))
        need[free] = (found.error / limit[found.run]).clip(1e-6) ** (1 / self.power)
        counts = np.ceil(FIRST_SHARE * np.bincount(links.run, need) - FIRST_FEWER).astype(int)
        counts = np.where(free[links.offsets[:-1]], np.maximum(counts, self._least_counts()), 0)
        return _laid_out(links, links.run, need, counts)

    def _least_counts(self) -> np.ndarray:
        """Of pieces in each run, so that it has control points enough for its ends or a loop."""
        controls = np.where(self.runs.closes, 4, 1 + self.aligned.sum(0) - self.form.order)
        return np.maximum(-(-controls // self.chain.stride), 1 + self.runs.closes)

    @cached_property
    def _tangents(self) -> tuple[np.ndarray, np.ndarray]:
        return tangents(self.runs.spans)

    @cached_property
    def _own_counts(self) -> np.ndarray:
        """The spans of each run, if they would do as its pieces just as they are; else infinity."""
        runs, (head, tail) = self.runs, self._tangents
        counts = (runs.last + 1 - runs.first) // (1 + runs.closes)
        usable = np.isfinite(self.most[runs.curve]) & (runs.spans.degree <= self.form.degree)
        if self.form.order:
            kinked = norm(head - np.roll(tail, 1, axis=1)) > CORNER_ANGLE
            kinked[runs.first] = False
            ends = np.stack([head[:, runs.first], -tail[:, runs.last]], axis=1)
            turned = (norm(ends - self.headings) > CORNER_ANGLE) & self.headings.any(0)
            usable &= ~np.logical_or.reduceat(kinked, runs.first) & ~turned.any(0)
            if self.form.order > 1 or not self.form.geometric:
                usable &= (counts == 1) & ~self.headings.any(axis=(0, 1)) & ~runs.closes
        return np.where(usable, counts, np.inf)

    def _with_own_spans(self, links: Links) -> Links:
        """`links`, with the source's own spans for each run whose chain would not be shorter."""
        runs, own = self.runs, self._own_counts
        swap = (np.bincount(links.run, ~links.fixed, len(own)) >= own)[links.run]
        if not swap.any():
            return links
        counts = np.where(swap & (np.diff(links.run, prepend=-1) > 0), own[links.run], ~swap)
        parent, place = spread(counts.astype(int))
        links, new = links.pick(parent), swap[parent]
        span = runs.first[links.run[new]] + place[new]
        links.start[new], links.stop[new] = runs.low[span], runs.high[span]
        links.points[..., new] = runs.spans.pick(span).raised(self.form.degree).points
        links.error[new], links.sampled[new], links.fixed[new] = 0, 0, True
        return links

    def _neighbours(self, links: Links) -> np.ndarray:
        """``(2, pieces)``: the pieces before and after each in its run, or −1."""
        index, closes = np.arange(len(links.run)), self.runs.closes[links.run]
        before, after = preceding(links.offsets), following(links.offsets)
        return np.where(closes | np.stack([before < index, after > index]), [before, after], -1)

    def _relax_failed(self, links: Links) -> None:
        """Fit and prove the pieces that are new or failed, with their neighbours, in place."""
        neighbours, offsets = self._neighbours(links), links.offsets
        todo = np.flatnonzero(links.error > links.limit)
        # Only a long run is split, and at places of its own, so no result depends on its batch.
        place = todo - offsets[offsets.searchsorted(todo, "right") - 1]
        starts = np.flatnonzero(np.diff(todo - place % BLOCK, prepend=-1))
        cuts = starts[(np.diff(starts // BLOCK, prepend=0) > 0) | (place[starts] >= BLOCK)]
        for some in np.split(todo, cuts):
            if len(some):
                active = _widened(some, neighbours, self.chain.degree // self.chain.stride)
                part = links.pick(active)
                self._relax(part, self._stretches(links, offsets, neighbours, active))
                for name, field in vars(part).items():
                    getattr(links, name)[..., active] = field

    def _relax(self, part: Links, stretches: Stretches) -> None:
        chain = self.chain
        piece, t = self._samples(part.windows, CHAIN_SAMPLES * (chain.degree + 1) << part.retries)
        points, u = self._at(part.windows, piece, t), t.copy()
        # Pieces that were fitted before start from where they have got to.
        if (old := ~np.isnan(part.sampled)[piece]).any():
            u[old] = _feet_on(part.points, piece[old], points[:, old], t[old])
        found = relax(chain, stretches, points, Feet(piece, u), CHAIN_STEPS)
        part.controls, part.width = found.controls, found.widths[chain.reach]
        part.points = chain.bezier(found.controls, found.widths)
        part.sampled, part.error = found.errors, found.errors.copy()
        at = part.start[piece] + t * (part.stop - part.start)[piece]
        self._move_breaks(part, stretches, at, found.feet)
        if (near := part.sampled <= part.limit).any():
            part.error[near], missed = self._prove(part.pick(near))
            self.watched[missed] = self.watched[(missed + 1).clip(0, len(self.watched) - 1)] = True

    def _stretches(
        self, links: Links, offsets: np.ndarray, neighbours: np.ndarray, active: np.ndarray
    ) -> Stretches:
        """The `active` links as `relax` takes them. What their fitted neighbours need is held."""
        chain, runs, (size, dimension, _) = self.chain, self.runs, links.points.shape
        others = np.setdiff1d(_widened(active, neighbours, chain.degree // chain.stride), active)
        others = others[~np.isnan(links.sampled[others])]
        piece, ours = np.append(active, others), slice(len(active))
        run, owner = links.run[piece], offsets.searchsorted(piece, "right") - 1
        first, count, closes = offsets[owner], offsets[owner + 1] - offsets[owner], runs.closes[run]
        control, width, inside = chain.near(piece - first, count, closes)
        number = np.unique(control + first * chain.stride + owner * size, return_inverse=True)[1]
        number, theirs = np.hsplit(number.reshape(size, -1), [len(active)])

        guess = self._along(links.windows.pick(active), np.linspace(0, 1, size))
        values = np.zeros((dimension, np.append(number, theirs).max() + 1))
        values[:, number], values[:, theirs] = (
            guess.swapaxes(0, 1),
            links.controls[..., others].swapaxes(0, 1),
        )
        free, heading = np.ones(values.shape[1], bool), np.zeros(values.shape)
        free[theirs], room = False, np.full(len(free), np.inf)
        for side, (way, span) in enumerate([(1, runs.first), (-1, runs.last)]):
            outer = np.flatnonzero(neighbours[side, active] < 0)
            end = runs.spans.points[-side][:, span[run[outer]]]
            values[:, number[-side, outer]], free[number[-side, outer]] = end, False
            leg = extent(guess[..., outer]) / chain.degree
            least = np.minimum(leg / 2, links.limit[active[outer]] / 2)
            for i in range(1, chain.order + 1):
                inner = number[::way][i, outer]
                along = (self.aligned[side, run[outer]] >= i) & free[inner]
                inner, towards = inner[along], self.headings[:, side, run[outer[along]]]
                values[:, inner] = end[:, along] + i * leg[along] * towards
                heading[:, inner], room[inner] = towards, i * (leg - least)[along]
        directions = np.eye(dimension)[..., None] * (free & np.isinf(room))
        directions[:, 0] += heading
        directions = directions[:, :, number].transpose(2, 0, 1, 3)

        def slot(place: np.ndarray) -> np.ndarray:
            """A closed chain's unknowns are numbered from both ends, to keep its band narrow."""
            place = np.where(closes, np.minimum(2 * place, 2 * (count - place) - 1), place)
            return (first + owner * size + place) * (size * dimension + 1)

        slots = slot(control // chain.stride) + control % chain.stride * dimension
        slots = np.where(
            directions.any(1), slots[:, None, ours] + np.arange(dimension)[:, None], -1
        )
        around = first + width
        moves = inside & (chain.order > 0) & np.isin(around, active)
        moves &= ~np.isin(around, around[:, len(active) :][inside[:, len(active) :]])
        slots = np.vstack([*slots, np.where(moves, slot(width) + size * dimension, -1)[:, ours]])
        slots = np.unique(np.append(-1, slots), return_inverse=True)[1][1:].reshape(slots.shape) - 1

        beside = active.searchsorted(neighbours[:, active]).clip(0, len(active) - 1)
        beside = np.where(active[beside] == neighbours[:, active], beside, -1)
        # Active pieces that are apart in a run share nothing that is free, but across a seam.
        stretch = np.cumsum((beside[0] < 0) | (piece == first)[ours])
        seam, label = (beside[0] >= 0) & (piece == first)[ours], np.arange(stretch[-1] + 1)
        label[stretch[beside[0, seam]]] = stretch[seam]
        widths = (links.width[around] * inside)[:, ours]
        controls = values[:, number].swapaxes(0, 1)
        return Stretches(
            label[stretch],
            links.limit[active],
            beside,
            controls,
            widths,
            directions,
            room[number],
            slots,
        )

    def _samples(self, windows: Windows, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The window of each sample, and its share of that. The samples are sorted by window."""
        runs, (run, start, stop) = self.runs, windows
        window, place = spread(counts + 1)
        first, last = runs.span_at(run, start) + 1, runs.span_at(run, stop) + 1
        taken = np.minimum(last - first, counts)
        owner, rank = spread(taken)
        knots = first[owner] + rank * (last - first)[owner] // taken[owner]
        watched = np.flatnonzero(self.watched)
        low, high = watched.searchsorted([first, last])
        knots = np.append(knots, watched[ranges(low, high - low)])
        owner = np.append(owner, spread(high - low)[0])
        shares = (runs.low[knots] - start[owner]) / (stop - start)[owner]
        window, t = np.append(window, owner), np.append(place / counts[window], shares)
        order = np.argsort(window, kind="stable")
        return window[order], t[order]

    def _at(self, windows: Windows, window: np.ndarray, t: np.ndarray) -> np.ndarray:
        run, start, stop = windows.pick(window)
        return self.runs.derivatives(run, start + t * (stop - start), 0)[0]

    def _along(self, windows: Windows, t: np.ndarray) -> np.ndarray:
        """``(len(t), dimension, windows)``: the source at the same shares of each window."""
        count = len(windows.run)
        points = self._at(windows, np.tile(np.arange(count), len(t)), t.repeat(count))
        return points.reshape(len(points), len(t), count).swapaxes(0, 1)

    def _move_breaks(self, part: Links, stretches: Stretches, at: np.ndarray, feet: Feet) -> None:
        """Pair each join with the nearest place of the source, given samples `at` with `feet`."""
        before, length = stretches.neighbours[0], part.stop - part.start
        lowest = np.full(len(before), 2.0)
        np.minimum.at(lowest, feet.piece, feet.u)
        first, shift = feet.u == lowest[feet.piece], np.zeros(len(before))
        piece = feet.piece[first]
        shift[piece] = at[first] - feet.u[first] * length[piece] - part.start[piece]
        shift -= self.runs.closes[part.run] * np.round(2 * shift) / 2

        join = np.flatnonzero(before >= 0)
        run, point = part.run[join], part.points[0][:, join]
        tried = np.linspace(-0.05, 0.05, 9)[:, None] * length[join] + (part.start + shift)[join]
        tried = tried.clip(0, 1)
        found = self.runs.derivatives(np.tile(run, len(tried)), tried.ravel(), 0)[0]
        gaps = norm(found.reshape(len(point), *tried.shape) - point[:, None])
        guess = tried[gaps.argmin(0), np.arange(len(join))]
        start, stop = part.start.copy(), part.stop.copy()
        start[join] = foot(partial(self.runs.derivatives, run), point, guess, 0, 1)
        stop[before[join]] = start[join] + (before[join] >= join) / 2
        sound = (stop - start > length / 100) & (stop <= 1)
        sound = ~np.isin(stretches.stretch, stretches.stretch[~sound])
        part.start, part.stop = np.where(sound, [start, stop], [part.start, part.stop])

    def _prove(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """A bound on each piece's distance from its window, and the spans where it is too high."""
        count, nodes = len(links.run), chebyshev_nodes(2 * len(links.points))
        points = np.hstack(list(self._along(links.windows, nodes)))
        feet = _feet_on(
            links.points, np.tile(np.arange(count), len(nodes)), points, nodes.repeat(count)
        )
        window, source, target = cells(
            self.runs, links.windows, links.points[None], nodes, feet.reshape(-1, count)
        )
        source, target = source - source[0], target - source[0]
        degree = max(len(source), len(target)) - 1
        raised = (
            np.tensordot(elevation_matrix(len(x) - 1, degree), x, 1) for x in (source, target)
        )
        size = np.maximum(*(np.abs(each).max(axis=(0, 1)) for each in (source, target))).clip(
            1e-150
        )
        # The hull of the difference is as tight as `bound` for a short cell, at far less cost.
        errors = norm(np.subtract(*raised).swapaxes(0, 1)).max(0) + 4 * degree * EPS * size
        first = np.flatnonzero(np.diff(window, prepend=-1))
        enough = np.fmin(np.fmax(1.02 * links.sampled, links.limit / 50), links.limit)
        loose = np.flatnonzero(errors > enough[window])
        for part in np.array_split(loose, len(loose) // (8 * BLOCK) + 1) if len(loose) else []:
            scaled = (each.take(part, axis=-1) / size[part] for each in (source, target))
            closer = bound(*scaled, freedom=self.form.degree + 3, density=PROOF_DENSITY)
            errors[part] = np.fmin(errors[part], closer * size[part])
        span = self.runs.span_at(links.run, links.start)[window] + spread(np.bincount(window))[1]
        return np.maximum.reduceat(errors, first), span[errors > links.limit[window]]

    def _refined(self, links: Links) -> Links:
        """`links` with more pieces around those that fail, unless more samples may mend them."""
        failed, sizes = (
            links.error > links.limit,
            np.bincount(links.run, minlength=len(self.aligned[0])),
        )
        lacking = (self._least_counts() - sizes)[links.run] * failed
        again = (
            (links.sampled <= DONE_SHARE * links.limit) & (links.retries < RETRIES) & (lacking <= 0)
        )
        links.retries += failed & again
        failed &= ~again
        chosen = np.zeros(len(failed), bool)
        chosen[_widened(np.flatnonzero(failed), self._neighbours(links), 1)] = True
        opens = ~chosen | ~np.roll(chosen, 1) | (np.diff(links.run, prepend=-1) > 0)
        opens = spread(np.diff(np.flatnonzero(opens), append=len(opens)))[1] % GROUP == 0
        group, more = (
            np.cumsum(opens) - 1,
            np.maximum.reduceat(lacking, np.flatnonzero(opens)).clip(1),
        )
        need = (links.error / links.limit).clip(0.1, 2**self.power) ** (1 / self.power)
        counts = np.maximum(
            np.bincount(group) + more, np.round(np.bincount(group, need)).astype(int)
        )
        return _laid_out(links, group, need, counts * (np.bincount(group, failed) > 0))

    def _untangle(self, links: Links, ready: np.ndarray) -> np.ndarray:
        """Fail those of the `ready` pieces that make a loop which the source lacks; return them.

        They get half the error that they have as their limit. Two that cross beside the corner
        between them must leave it along the source's tangents.
        """
        runs, piece, closed = self.runs, np.flatnonzero(ready), self.outline.closed
        if not len(piece) or len(links.points[0]) < 2:
            return piece[:0]
        contour = runs.curve[links.run]
        pairs = piece[crossings(links.points[..., piece], contour[piece], closed)[0]]
        if not pairs.size:
            return piece[:0]
        known, allowed = self._source_crossings(links, contour[pairs[0]])
        # In a tangle, crossings shift from piece to piece. After one try, only their count tells.
        spare = (np.bincount(contour[pairs[0]], minlength=len(allowed)) <= allowed)[contour]
        tried = spare & (links.limit < self.tolerance[contour])
        pairs = pairs[:, ~np.isin(pairs[0] + 1j * pairs[1], known) & ~tried[pairs].any(0)]
        onward = following(np.unique(offsets_of(np.bincount(contour))))
        head, tail = self._tangents
        for before, after in (pairs, pairs[::-1]):
            meet = (onward[before] == after) & (links.run[before] != links.run[after])
            meet |= (onward[before] == after) & (after <= before) & ~runs.closes[links.run[after]]
            meet &= (
                dot(tail[:, runs.last[links.run[before]]], head[:, runs.first[links.run[after]]])
                < -0.5
            )
            for side, run in enumerate(links.run[[after[meet], before[meet]]]):
                run = run[(self.aligned[side, run] == 0) & (self.form.order > 0)]
                self.aligned[side, run] = 1
                self.headings[:, side, run] = (
                    -tail[:, runs.last[run]] if side else head[:, runs.first[run]]
                )
        faulty = np.unique(pairs)
        faulty = faulty[~links.fixed[faulty] | (links.error[faulty] > links.limit[faulty] / 1000)]
        limit = links.limit[faulty]
        lower = np.maximum(links.error[faulty], limit / 4) / 2
        links.limit[faulty] = np.where(limit < self.tolerance[contour[faulty]], lower, 0.99 * limit)
        links.error[faulty] = links.sampled[faulty] = 1.01 * links.limit[faulty]
        links.fixed[faulty] = False
        return faulty

    def _source_crossings(self, links: Links, contours: np.ndarray) -> tuple[np.ndarray, ...]:
        """The pairs of pieces, as complex numbers, near which these `contours` make loops that are
        more than noise; and how often each contour crosses itself at all.
        """
        runs, run = self.runs, self.runs.run
        once = ~runs.closes[run] | (2 * np.arange(len(run)) < (runs.first + runs.last)[run])
        span = np.flatnonzero(np.isin(runs.spans.curve, contours) & once)
        found, t = crossings(
            runs.spans.points[..., span], runs.spans.curve[span], self.outline.closed
        )
        span, starts = span[found], runs.spans.points[0]
        counts = np.bincount(runs.spans.curve[span[0]], minlength=len(self.most))
        size = norm(starts[:, (span.sum(0) + 1) // 2] - starts[:, span[1]])
        real = (size > self.tolerance[runs.spans.curve[span[0]]]) | (runs.spans.degree > 1) & (
            span[1] - span[0] < 2
        )
        span, t = span[:, real], t[:, real]
        run, t = run[span], runs.low[span] + t * (runs.high - runs.low)[span]
        begin = links.start[links.run.searchsorted(run)]
        t = np.where(runs.closes[run], begin + (t - begin) % 0.5, t)
        piece = (links.run + 1j * links.start).searchsorted(run + 1j * t, "right") - 1
        share = (t - links.start[piece]) / (links.stop - links.start)[piece]
        offsets = np.unique(offsets_of(np.bincount(runs.curve[links.run])))
        beside = np.where(share < 0.5, preceding(offsets)[piece], following(offsets)[piece])
        a, b = np.broadcast_arrays(
            np.stack([piece[0], beside[0]])[:, None], np.stack([piece[1], beside[1]])
        )
        return np.minimum(a, b) + 1j * np.maximum(a, b), counts


def _new_links(windows: Windows, limit: np.ndarray, points: np.ndarray) -> Links:
    count = len(limit)
    unfitted = np.full(count, np.inf), np.full(count, np.nan), np.zeros(count, int)
    width = windows.stop - windows.start
    return Links(*windows, limit, width, points, points.copy(), *unfitted, np.zeros(count, bool))


def _laid_out(links: Links, group: np.ndarray, need: np.ndarray, counts: np.ndarray) -> Links:
    """`links` with `counts` new pieces, of equal `need`, for each `group`; a 0 leaves it alone."""
    sizes = np.bincount(group)
    owner, place = spread(np.where(counts > 0, counts, sizes))
    first, new = offsets_of(sizes)[:-1][owner], counts[owner] > 0
    last, total = first + sizes[owner] - 1, np.append(0, np.cumsum(need))
    at = total[first] + (total[last + 1] - total[first]) * place / counts[owner].clip(1)
    parent = np.where(new, (total.searchsorted(at, "right") - 1).clip(first, last), first + place)
    part = links.pick(parent)
    part.start += new * (at - total[parent]) / need[parent] * (part.stop - part.start)
    ends = np.where(place + 1 == counts[owner], links.stop[last], np.roll(part.start, -1))
    part.stop[new], part.width[new] = ends[new], (ends - part.start)[new]
    part.limit[new] = np.minimum.reduceat(links.limit, offsets_of(sizes)[:-1])[owner[new]]
    part.error[new], part.sampled[new], part.retries[new] = np.inf, np.nan, 0
    part.fixed[new] = False
    return part


def _widened(pieces: np.ndarray, neighbours: np.ndarray, times: int) -> np.ndarray:
    for _ in range(times):
        pieces = np.union1d(pieces, neighbours[:, pieces])
        pieces = pieces[pieces >= 0]
    return pieces


def _feet_on(
    pieces: np.ndarray, piece: np.ndarray, points: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """The parameters near `u` of the nearest places to `points`, each on its own `piece`."""
    feet, count = Feet(piece, u), pieces.shape[-1]
    for _ in range(6):
        feet = move_feet(pieces, None, np.full((2, count), -1), points, feet)
    return feet.u
