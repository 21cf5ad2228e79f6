"""The pieces of all chains while the search works on them, and the samples of their windows."""

import dataclasses

import numpy as np

from jaxbez.arrays.ragged import following, offsets_of, preceding, ranges
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.spans import spread


@dataclasses.dataclass
class Links:
    """The pieces of all chains, in order, as the last axis. Each stands for a window of its run.

    Attributes:
        limit: The piece's tolerance. It is its contour's, unless lowered to undo a loop.
        width, controls: Its span's width, and the control points near it, as `Chain` takes them.
        points: Its Bézier points.
        error: A proven bound, if it is within the limit.
        sampled: The error at its samples; NaN if it has not been fitted.
        retries: How often it has been fitted again with more samples.
        fixed: Whether it is a line or a span of the source, and so no part of a chain.
    """

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    limit: np.ndarray
    width: np.ndarray
    controls: np.ndarray
    points: np.ndarray
    error: np.ndarray
    sampled: np.ndarray
    retries: np.ndarray
    fixed: np.ndarray

    @classmethod
    def of(cls, windows: Windows, limit: np.ndarray, points: np.ndarray) -> "Links":
        count, width = len(limit), windows.stop - windows.start
        unfitted = np.full(count, np.inf), np.full(count, np.nan), np.zeros(count, int)
        return cls(*windows, limit, width, points.copy(), points, *unfitted, np.zeros(count, bool))

    def pick(self, which: np.ndarray) -> "Links":
        return Links(*(field[..., which] for field in vars(self).values()))

    def put(self, which: np.ndarray, part: "Links") -> None:
        for name, field in vars(part).items():
            getattr(self, name)[..., which] = field

    @property
    def windows(self) -> Windows:
        return Windows(self.run, self.start, self.stop)

    @property
    def offsets(self) -> np.ndarray:
        """Where each run that has pieces starts, and where the last ends."""
        return np.append(np.flatnonzero(np.diff(self.run, prepend=-1)), len(self.run))

    def neighbours(self, runs: Runs) -> np.ndarray:
        """``(2, pieces)``: the pieces before and after each in its run, or −1."""
        index, offsets = np.arange(len(self.run)), self.offsets
        before, after = preceding(offsets), following(offsets)
        linked = runs.closes[self.run] | np.stack([before < index, after > index])
        return np.where(linked, [before, after], -1)

    def laid_out(self, group: np.ndarray, need: np.ndarray, counts: np.ndarray) -> "Links":
        """With `counts` new pieces in the place of each `group`. A 0 leaves a group alone.

        `need` is how many pieces each old window is thought to take. The new ones share it evenly.
        """
        sizes = np.bincount(group)
        (owner, place), starts = spread(np.where(counts > 0, counts, sizes)), offsets_of(sizes)[:-1]
        first, new = starts[owner], counts[owner] > 0
        last, total = first + sizes[owner] - 1, np.append(0, np.cumsum(need))
        at = total[first] + (total[last + 1] - total[first]) * place / counts[owner].clip(1)
        parent = (total.searchsorted(at, "right") - 1).clip(first, last)
        parent = np.where(new, parent, first + place)
        part = self.pick(parent)
        part.start += new * (at - total[parent]) / need[parent] * (part.stop - part.start)
        stop = np.where(place + 1 == counts[owner], self.stop[last], np.roll(part.start, -1))
        limit = np.minimum.reduceat(self.limit, starts)[owner]
        part.put(new, Links.of(Windows(part.run, part.start, stop), limit, part.points).pick(new))
        return part


def with_neighbours(pieces: np.ndarray, neighbours: np.ndarray, times: int) -> np.ndarray:
    """These `pieces`, with their `neighbours`, theirs and so on, sorted."""
    for _ in range(times):
        pieces = np.union1d(pieces, neighbours[:, pieces])
        pieces = pieces[pieces >= 0]
    return pieces


def samples(
    runs: Runs, windows: Windows, counts: np.ndarray, watched: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where to sample: each sample's window, and its share of that.

    A window is cut into `counts` equal parts. Up to as many of its knots are taken too, as a
    polyline is furthest off at its vertices. So are the starts of the sorted spans `watched`.
    """
    run, start, stop = windows
    window, place = spread(counts + 1)
    first, last = runs.span_at(run, start) + 1, runs.span_at(run, stop) + 1
    taken, (low, high) = np.minimum(last - first, counts), watched.searchsorted([first, last])
    owner, rank = spread(taken)
    knots = first[owner] + rank * (last - first)[owner] // taken[owner]
    knots = np.append(knots, watched[ranges(low, high - low)])
    owner = np.append(owner, spread(high - low)[0])
    shares = (runs.low[knots] - start[owner]) / (stop - start)[owner]
    return np.append(window, owner), np.append(place / counts[window], shares)


def source_at(runs: Runs, windows: Windows, shares: np.ndarray) -> np.ndarray:
    """``(dimension, ..., windows)``: the source at `shares` of each window, which broadcast."""
    run, t = np.broadcast_arrays(
        windows.run, windows.start + shares * (windows.stop - windows.start)
    )
    return runs.derivatives(run.ravel(), t.ravel(), 0)[0].reshape(-1, *t.shape)
