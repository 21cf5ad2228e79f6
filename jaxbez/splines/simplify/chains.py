"""Cover runs with chains whose joins are free, of as few pieces as can be proved to fit.

1. The march of `approximate` covers each run with pieces that need not even meet. No chain has
   many fewer, so that gives a count to start from, and where the pieces should lie.
2. The chains are fitted, or relaxed, and each piece's error is proved as in `approximate`.
3. Around each piece that fails, the pieces are laid out anew, with one more. Only those and their
   neighbours are relaxed again, so a long chain costs no more for each piece than a short one.
"""

from functools import partial

import numpy as np

from jaxbez.arrays.sums import dot
from jaxbez.curves.bernstein import elevation_matrix
from jaxbez.curves.tangents import CORNER_ANGLE
from jaxbez.shape.chain import Chain, Feet, move_feet
from jaxbez.shape.template import chebyshev_nodes
from jaxbez.splines.pieces.bound import bound, cells, foot
from jaxbez.splines.pieces.fit import Form
from jaxbez.splines.pieces.march import Fitted, march
from jaxbez.splines.pieces.runs import Windows
from jaxbez.splines.pieces.spans import EPS, norm, spread
from jaxbez.splines.simplify.crossings import new_loops
from jaxbez.splines.simplify.features import Outline, tangents
from jaxbez.splines.simplify.links import Links, samples, source_at, with_neighbours
from jaxbez.splines.simplify.relax import DONE_SHARE, Subchains, relax

# Steps of a trial in the march, and of a chain at most. More steps save a few more pieces.
TRIAL_STEPS, CHAIN_STEPS = 2, 16
# Samples for each control point of a piece, in a trial and in a chain. The proof sees what lies
# between them, so more only cost time, and fewer cost retries.
TRIAL_SAMPLES, CHAIN_SAMPLES = 2, 4
# Steps toward the feet of samples on a piece that was fitted before. Too few loosen the proof.
FOOT_STEPS = 6
# Pieces that are relaxed at once. Fewer spend their time on starting NumPy's loops, and the samples
# of more fall out of the cache.
BLOCK = 1024
# A chain starts with FIRST_SHARE of the pieces that the march needs, less FIRST_FEWER. No piece is
# ever taken out, so too many would stay; too few cost rounds.
FIRST_SHARE, FIRST_FEWER = 0.95, 0.5
# Times that pieces are relaxed again with twice the samples, where only the proof failed.
RETRIES = 2
# A piece that fits its samples, yet whose bound is this many times its limit, has slid from its
# window. Under that, the cause is taken to be a peak between samples, which more samples mend.
SLID = 2.0
# The most pieces that are laid out anew together. More would disturb many that fit.
GROUP = 6
# A contour is given up after MAX_ROUNDS, where most need three; or if it still has a new loop when
# a piece is held to LEAST_LIMIT of its tolerance.
MAX_ROUNDS, LEAST_LIMIT = 60, 1e-4
# Nodes for each degree in the proof, at which it is 2% above the truth. Half as many make that 8%.
PROOF_DENSITY = 8


class ChainSearch:
    """The search for one `outline`. Each contour has a `tolerance`, and may have `most` pieces."""

    def __init__(
        self, outline: Outline, form: Form, tolerance: np.ndarray, most: np.ndarray
    ) -> None:
        self.outline, self.runs, self.form = outline, outline.runs, form
        self.tolerance, self.most = tolerance, most
        self.chain, self.tangents = Chain(form.degree, form.order), tangents(self.runs.spans)
        # The inward directions at the runs' ends, and how many control points lie along each.
        self.headings = self.runs.stop_tangents.copy()
        self.aligned = self.headings.any(0) * form.order
        # The spans at which a proof has failed, and whose starts are among the samples ever after.
        self.watched = np.zeros(0, int)
        self.own_counts = self._own_counts()

    def search(self) -> tuple[Links, np.ndarray]:
        """The pieces, and which contours were given up and have none."""
        links, curve = self._first_links(), self.runs.curve
        failed, unfinished = np.zeros(len(self.most), bool), np.ones(len(self.most), bool)
        for _ in range(MAX_ROUNDS):
            links = self._with_own_spans(links)
            contour = curve[links.run]
            failed |= np.bincount(contour, minlength=len(failed)) > self.most
            failed[contour[links.limit < LEAST_LIMIT * self.tolerance[contour]]] = True
            links, contour = links.pick(~failed[contour]), contour[~failed[contour]]
            self._relax_failed(links)
            unfinished[failed] = False
            fit = unfinished & (np.bincount(contour, links.error > links.limit, len(failed)) == 0)
            unfinished &= ~fit
            unfinished[contour[self._untangle(links, np.flatnonzero(fit[contour]))]] = True
            if not unfinished.any():
                break
            links = self._refined(links)
        failed |= unfinished
        return links.pick(~failed[curve[links.run]]), failed

    def trial(self, windows: Windows, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the march: a piece with free ends for each window, and its error at some samples."""
        size, found = self.form.degree + 1, []
        for part in np.array_split(np.arange(len(tolerance)), len(tolerance) // BLOCK + 1):
            some, counts = windows.pick(part), np.full(len(part), TRIAL_SAMPLES * size)
            piece, t = samples(self.runs, some, counts, self.watched)
            guess = source_at(self.runs, some, np.linspace(0, 1, size)[:, None]).swapaxes(0, 1)
            # A limit that is never met, as the march wants to know the least error.
            subchains = Subchains.of_lone_pieces(guess, 1e-9 * tolerance[part])
            points = source_at(self.runs, some.pick(piece), t)
            found.append(relax(Chain(size - 1, 0), subchains, points, Feet(piece, t), TRIAL_STEPS))
        pieces = np.concatenate([each.controls for each in found], axis=-1)
        return pieces[None], np.concatenate([each.errors for each in found])

    def _first_links(self) -> Links:
        """Lines where they can be proved, and elsewhere the march's windows, evened out."""
        runs, straight = self.runs, self.outline.straight
        # Of a closed run's two laps, one is taken from the middle.
        whole = Windows(np.arange(len(straight)), runs.closes / 4, 1 - runs.closes / 4)
        head, tail = runs.spans.points[0][:, runs.first], runs.spans.points[-1][:, runs.last]
        lines = head + np.linspace(0, 1, self.form.degree + 1)[:, None, None] * (tail - head)
        limit = self.tolerance[runs.curve]
        links = Links.of(whole, limit, lines)
        if straight.any():
            links.error[straight] = self._prove(links.pick(straight))[0]
        links.fixed = links.error <= limit
        links = self._with_own_spans(links)
        if links.fixed.all():
            return links

        todo = links.windows.pick(~links.fixed)
        found = Fitted.join(march(self, todo, limit, np.iinfo(int).max))
        found = found.pick(np.lexsort((found.start, found.run)))
        copies = np.bincount(found.run, minlength=len(limit)).clip(1)[links.run]
        links = links.pick(spread(copies)[0])
        free, need = ~links.fixed, np.ones(len(links.run))
        links.start[free], links.stop[free] = found.start, found.stop
        # The error grows as a power of a window's length, which gives the pieces that it needs.
        need[free] = (found.error / limit[found.run]).clip(1e-6) ** (1 / self.form.power)
        counts = np.ceil(FIRST_SHARE * np.bincount(links.run, need) - FIRST_FEWER).astype(int)
        counts = np.maximum(counts, self._least_counts()) * free[links.offsets[:-1]]
        return links.laid_out(links.run, need, counts)

    def _least_counts(self) -> np.ndarray:
        """Of pieces in each run, so that it has control points enough for its ends or a loop."""
        closes = self.runs.closes
        controls = np.where(closes, 3, 1 + self.aligned.sum(0) - self.form.order)
        return np.maximum(-(-controls // self.chain.stride), 1 + closes)

    def _own_counts(self) -> np.ndarray:
        """The spans of each run, if they would do as its pieces just as they are; else infinity."""
        runs, form, (head, tail) = self.runs, self.form, self.tangents
        counts = (runs.last + 1 - runs.first) // (1 + runs.closes)
        usable = np.isfinite(self.most[runs.curve])
        if form.order:
            kinked = norm(head - np.roll(tail, 1, axis=1)) > CORNER_ANGLE
            kinked[runs.first] = False
            ends = np.stack([head[:, runs.first], -tail[:, runs.last]], axis=1)
            turned = (norm(ends - self.headings) > CORNER_ANGLE) & (self.aligned > 0)
            usable &= ~np.logical_or.reduceat(kinked, runs.first) & ~turned.any(0)
        if form.order > 1 or form.parametric:
            usable &= (counts == 1) & ~self.aligned.any(0) & ~runs.closes
        return np.where(usable, counts, np.inf)

    def _with_own_spans(self, links: Links) -> Links:
        """`links`, with the source's own spans for each run whose chain would not be shorter."""
        runs, own = self.runs, self.own_counts
        swap = (np.bincount(links.run, ~links.fixed, len(own)) >= own)[links.run]
        if not swap.any():
            return links
        counts = np.where(swap & (np.diff(links.run, prepend=-1) > 0), own[links.run], ~swap)
        parent, place = spread(counts.astype(int))
        links, new = links.pick(parent), swap[parent]
        span = runs.first[links.run[new]] + place[new]
        links.start[new], links.stop[new] = runs.low[span], runs.high[span]
        links.points[..., new] = runs.spans.pick(span).raised(self.form.degree).points
        links.error[new], links.fixed[new] = 0, True
        return links

    def _relax_failed(self, links: Links) -> None:
        """Fit and prove the pieces that are new or failed, with their neighbours, in place."""
        if not len(todo := np.flatnonzero(links.error > links.limit)):
            return
        neighbours, offsets = links.neighbours(self.runs), links.offsets
        # Blocks are cut between runs, and within a long run at fixed places of it, so that the
        # other contours in the call change its result only through rounding.
        place = todo - offsets[offsets.searchsorted(todo, "right") - 1]
        starts = np.flatnonzero(np.diff(todo - place % BLOCK, prepend=-1))
        cuts = starts[(np.diff(starts // BLOCK, prepend=-1) > 0) | (place[starts] >= BLOCK)]
        ends = self.headings, self.aligned
        for some in np.split(todo, cuts[1:]):
            active = with_neighbours(some, neighbours, self.chain.overlap)
            subchains = Subchains.of(
                self.chain, self.runs, links, offsets, neighbours, active, *ends
            )
            links.put(active, self._relaxed(links.pick(active), subchains))

    def _relaxed(self, part: Links, subchains: Subchains) -> Links:
        chain, counts = self.chain, CHAIN_SAMPLES * (self.form.degree + 1) << part.retries
        piece, t = samples(self.runs, part.windows, counts, self.watched)
        points, u = source_at(self.runs, part.windows.pick(piece), t), t.copy()
        # Pieces that were fitted before start from where they have got to.
        if (old := ~np.isnan(part.sampled)[piece]).any():
            u[old] = _feet_on(part.points, piece[old], points[:, old], t[old])
        # Those that slid from their windows start afresh, and no foot may enter or leave them.
        pinned = np.isnan(part.sampled) & (part.retries > 0)
        beside = np.where(pinned | pinned[subchains.neighbours], -1, subchains.neighbours)
        parted = subchains._replace(neighbours=beside)
        found = relax(chain, parted, points, Feet(piece, u), CHAIN_STEPS)
        part.controls, part.width = found.controls, found.widths[chain.reach]
        part.points = chain.bezier(found.controls, found.widths)
        part.sampled, part.error = found.errors, found.errors.copy()
        at = part.start[piece] + t * (part.stop - part.start)[piece]
        self._move_breaks(part, subchains, at, found.feet)
        if (near := part.sampled <= part.limit).any():
            part.error[near], missed = self._prove(part.pick(near))
            self.watched = np.union1d(self.watched, [missed, missed + 1])
        return part

    def _move_breaks(self, part: Links, subchains: Subchains, at: np.ndarray, feet: Feet) -> None:
        """Pair each join with the nearest place of the source, given samples `at` with `feet`."""
        before, length = subchains.neighbours[0], part.stop - part.start
        if not len(join := np.flatnonzero(before >= 0)):
            return
        # Guess from the first sample on each piece; in a closed run, on the nearest lap.
        lowest, shift = np.full(len(before), 2.0), np.zeros(len(before))
        np.minimum.at(lowest, feet.piece, feet.u)
        first = feet.u == lowest[feet.piece]
        piece = feet.piece[first]
        shift[piece] = at[first] - feet.u[first] * length[piece] - part.start[piece]
        shift -= self.runs.closes[part.run] * np.round(2 * shift) / 2

        run, point = part.run[join], part.points[0][:, join]
        tried = np.linspace(-0.05, 0.05, 9)[:, None] * length[join] + (part.start + shift)[join]
        tried, whole = tried.clip(0, 1), Windows(run, np.zeros(1), np.ones(1))
        nearest = norm(source_at(self.runs, whole, tried) - point[:, None]).argmin(0)
        start, stop = part.start.copy(), part.stop.copy()
        guess = tried[nearest, np.arange(len(run))]
        start[join] = foot(partial(self.runs.derivatives, run), point, guess, 0, 1)
        # Across a closed run's seam, the piece before ends a lap later.
        stop[before[join]] = start[join] + (before[join] >= join) / 2
        # Windows must cover their run, in order. A subchain in which they would not keeps its own.
        sound = (stop - start > length / 100) & (stop <= 1)
        sound = ~np.isin(subchains.subchain, subchains.subchain[~sound])
        part.start, part.stop = np.where(sound, [start, stop], [part.start, part.stop])

    def _prove(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """A bound on each piece's distance from its window, and the spans where it is too high."""
        runs, count, nodes = self.runs, len(links.run), chebyshev_nodes(2 * len(links.points))
        points = source_at(runs, links.windows, nodes[:, None]).reshape(-1, len(nodes) * count)
        feet = _feet_on(
            links.points, np.tile(np.arange(count), len(nodes)), points, nodes.repeat(count)
        )
        window, *pair = cells(
            runs, links.windows, links.points[None], nodes, feet.reshape(-1, count)
        )
        pair, degree = [each - pair[0][0] for each in pair], max(map(len, pair)) - 1
        size = np.maximum(*(np.abs(each).max(axis=(0, 1)) for each in pair)).clip(1e-150)
        # The difference lies in the hull of its control points. On a short cell that is as tight as
        # `bound` and far cheaper, so `bound` is left for the cells where it may matter.
        source, target = (np.tensordot(elevation_matrix(len(x) - 1, degree), x, 1) for x in pair)
        errors = norm((source - target).swapaxes(0, 1)).max(0) + 4 * degree * EPS * size
        enough = np.fmin(np.fmax(1.02 * links.sampled, links.limit / 50), links.limit)
        loose = np.flatnonzero(errors > enough[window])
        for start in range(0, len(loose), 8 * BLOCK):
            part = loose[start : start + 8 * BLOCK]
            scaled = (each.take(part, axis=-1) / size[part] for each in pair)
            closer = bound(*scaled, freedom=self.form.degree + 3, density=PROOF_DENSITY)
            errors[part] = np.fmin(errors[part], closer * size[part])
        errors, place = np.nan_to_num(errors, nan=np.inf), spread(np.bincount(window))[1]
        span = runs.span_at(links.run, links.start)[window] + place
        largest = np.maximum.reduceat(errors, np.flatnonzero(place == 0))
        return largest, span[errors > links.limit[window]]

    def _refined(self, links: Links) -> Links:
        """`links` with more pieces around those that fail, unless more samples may mend them."""
        failed, least = links.error > links.limit, self._least_counts()
        lacking = (least - np.bincount(links.run, minlength=len(least)))[links.run] * failed
        again = (links.sampled <= DONE_SHARE * links.limit) & (links.retries < RETRIES)
        again &= failed & (lacking <= 0)
        links.retries += again
        # A piece that is near its samples and far from its window has slid away, or round a tip.
        slid = (links.sampled <= links.limit) & (links.error > SLID * links.limit)
        error = np.where(slid, links.limit, links.error)
        links.sampled[slid] = np.nan
        # Failed pieces and their neighbours form groups, each of which gains a piece or more.
        failed, chosen = failed & ~again, np.zeros(len(failed), bool)
        chosen[with_neighbours(np.flatnonzero(failed), links.neighbours(self.runs), 1)] = True
        opens = ~chosen | ~np.roll(chosen, 1) | (np.diff(links.run, prepend=-1) > 0)
        opens = spread(np.diff(np.flatnonzero(opens), append=len(opens)))[1] % GROUP == 0
        group, more = np.cumsum(opens) - 1, np.maximum.reduceat(lacking, np.flatnonzero(opens))
        need = np.minimum((error / links.limit).clip(0.1) ** (1 / self.form.power), 2)
        counts = np.maximum(np.bincount(group) + more.clip(1), np.round(np.bincount(group, need)))
        return links.laid_out(group, need, counts.astype(int) * (np.bincount(group, failed) > 0))

    def _untangle(self, links: Links, pieces: np.ndarray) -> np.ndarray:
        """Mark as failed, and return, the `pieces` that make a new loop. They are whole contours.

        The first time, their limit hardly falls, and they only get a further piece: a low limit
        might have them follow noise. After that their limit is half their error. Two that cross at
        a sharp tip between them must also leave it along the source's tangents.
        """
        runs, (head, tail), tolerance = self.runs, self.tangents, self.tolerance[self.runs.curve]
        pairs = pieces[new_loops(links.pick(pieces), self.outline, tolerance)]
        for before, after in (pairs, pairs[::-1]) if self.form.order and pairs.size else ():
            ends, starts = runs.last[links.run[before]], runs.first[links.run[after]]
            tip = (links.stop[before] == 1) & (links.start[after] == 0)
            tip &= (runs.spans.points[-1][:, ends] == runs.spans.points[0][:, starts]).all(0)
            tip &= dot(tail[:, ends], head[:, starts]) < -0.5
            for side, piece, inward in (0, after, head[:, starts]), (1, before, -tail[:, ends]):
                new = tip & (self.aligned[side, links.run[piece]] == 0)
                self.aligned[side, links.run[piece[new]]] = 1
                self.headings[:, side, links.run[piece[new]]] = inward[:, new]
        faulty = np.unique(pairs)
        # A span of the source, or an exact line, cannot come closer to the source.
        faulty = faulty[~links.fixed[faulty] | (links.error[faulty] > links.limit[faulty] / 1000)]
        limit = links.limit[faulty]
        lower = np.maximum(links.error[faulty], limit / 4) / 2
        links.limit[faulty] = np.where(limit < tolerance[links.run[faulty]], lower, 0.99 * limit)
        links.error[faulty] = links.sampled[faulty] = 1.01 * links.limit[faulty]
        links.fixed[faulty] = False
        return faulty


def _feet_on(
    pieces: np.ndarray, piece: np.ndarray, points: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """The parameters near `u` of the nearest places to `points`, each on its own `piece`."""
    feet, alone = Feet(piece, u), np.full((2, pieces.shape[-1]), -1)
    for _ in range(FOOT_STEPS):
        feet = move_feet(pieces, None, alone, points, feet)
    return feet.u
