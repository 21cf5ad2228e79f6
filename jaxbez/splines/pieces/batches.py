"""From the spans of many curves to all their pieces: as they are, or searched a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.batching.sizes import PIECES_BLOCK, chunk_size
from jaxbez.batching.workers import HOST_THREADS, map_blocks
from jaxbez.splines.pieces.assemble import Chained, chain_pieces
from jaxbez.splines.pieces.chains import Chains
from jaxbez.splines.pieces.form import Form
from jaxbez.splines.pieces.march import Refusal
from jaxbez.splines.pieces.spans import Spans
from jaxbez.splines.pieces.stand_ins import raised, stand_in_degree, stand_ins

Progress = Callable[[int], object]


@dataclass(frozen=True)
class Search:
    """The checked arguments of one call of `approximate`. `tolerances` has each curve's."""

    form: Form
    tolerances: np.ndarray
    thin: bool
    max_pieces: int
    devices: Devices
    progress: Progress

    def pieces(self, groups: list[Spans], mixed: bool, single_precision: bool) -> Chained:
        """The pieces of all curves, in order. `mixed` spans are all given stand-ins."""
        given, work = [], []
        own = np.full(len(self.tolerances), np.inf)
        for spans in groups:
            if spans.weights is None and len(spans.points) <= self.form.degree + 1:
                given.append(_as_pieces(raised(spans, self.form.degree)))
                counts = np.bincount(spans.curve, minlength=len(own))
                own[counts > 0] = counts[counts > 0]
                spans = spans.pick(self.thin & (counts[spans.curve] > 1))
            if len(spans.curve) and (mixed or spans.weights is not None):
                work += stand_ins(spans, stand_in_degree(self.form.degree), self.tolerances)
            elif len(spans.curve):
                work.append((spans, np.zeros(len(spans.curve))))
        found = self._search(work, own, single_precision)
        counts = np.zeros(len(own), int)
        for part in found:
            counts += np.bincount(part.curve, minlength=len(own))
        thinner = (counts > 0) & (counts < own)
        if unsearched := int(np.sum(counts == 0)):
            self.progress(unsearched)
        parts = [part.pick(thinner[part.curve]) for part in found]
        parts += [part.pick(~thinner[part.curve]) for part in given]
        if not parts:  # An empty batch.
            return _as_pieces(
                raised(groups[0]._replace(points=groups[0].points[:2]), self.form.degree)
            )
        if len(parts) == 1:
            return parts[0]
        pieces = Chained(*map(np.concatenate, zip(*parts, strict=True)))
        return pieces.pick(np.argsort(pieces.curve, kind="stable"))

    def _search(
        self, work: list[tuple[Spans, np.ndarray]], own: np.ndarray, single_precision: bool
    ) -> list[Chained]:
        if not work:
            return []
        columns = [(s.points, s.curve, s.low, s.high, error) for s, error in work]
        points, curve, low, high, error = (
            np.concatenate(column, axis=-1) for column in zip(*columns, strict=True)
        )
        order = np.lexsort((high, low, curve))
        members, first, owner = np.unique(curve[order], return_index=True, return_inverse=True)
        chains = Chains(points.take(order, axis=-1), owner, low[order], high[order])
        used = np.maximum.reduceat(error[order], first)
        most = chunk_size(PIECES_BLOCK, self.devices[0].platform) * len(self.devices)
        block = int(np.clip(-(-len(members) // HOST_THREADS), most // 4, most))
        search = partial(self._block, chains, members, used, np.isfinite(own), single_precision)
        found = []
        for _, parts in map_blocks(search, len(members), block):
            found += parts
            self.progress(sum(len(np.unique(part.curve)) for part in parts))
        return found

    def _block(
        self,
        chains: Chains,
        members: np.ndarray,
        used: np.ndarray,
        optional: np.ndarray,
        single_precision: bool,
        block: slice,
    ) -> list[Chained]:
        """Search some of the `chains`. A curve that is only being thinned may be given up."""
        chosen = np.arange(block.start, block.stop)
        while len(chosen):
            try:
                result = chain_pieces(
                    chains.pick(chosen),
                    self.form,
                    self.tolerances[members[chosen]],
                    used[chosen],
                    max_pieces=self.max_pieces,
                    device=self.devices,
                    single_precision=single_precision,
                )
                return [result._replace(curve=members[chosen][result.curve])]
            except Refusal as refusal:
                if not optional[curve := members[chosen[refusal.curve]]]:
                    raise Refusal(curve, refusal.reason) from None
                chosen = np.delete(chosen, refusal.curve)
        return []


def _as_pieces(spans: Spans) -> Chained:
    points, intervals = spans.points.transpose(2, 0, 1), np.column_stack([spans.low, spans.high])
    return Chained(points, spans.curve, intervals, np.zeros(len(points)), spans.smoothness)
