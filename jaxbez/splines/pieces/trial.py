"""Fit windows of smooth runs and bound their errors: the host's side of the two kernels."""

import dataclasses
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.batch_last import dot
from jaxbez.batching.bundles import map_bundles, over_chunks
from jaxbez.batching.devices import Devices
from jaxbez.batching.kernel_store import stored_jit
from jaxbez.batching.sizes import CUBIC_BUNDLE
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.paths.fit import PIECE_MIN_SPEED, STOP_START_SPEED, Source, quick_fit
from jaxbez.splines.pieces.bound import SAFETY, bound
from jaxbez.splines.pieces.chains import Chains, spread
from jaxbez.splines.pieces.corners import Runs
from jaxbez.splines.pieces.form import Form

# The least window size that is divided by. Only a point-like curve is smaller.
TINY = 1e-150


@partial(stored_jit, static_argnames=("form",))
def fit_kernel(samples: Array, jets: Array, used: Array, *, form: Form) -> tuple[Array, ...]:
    """`quick_fit` on chunks: ``samples (d, nodes, width)``, ``jets (order + 1, d, 2, width)``."""

    def fit(samples: Array, jets: Array) -> tuple[Array, ...]:
        min_speed = jnp.full_like(jets[0, 0], PIECE_MIN_SPEED)
        source = Source(samples.swapaxes(0, 1), (jets[:, :, 0], jets[:, :, 1]), min_speed)
        return quick_fit(form, source, form.steps(len(samples)))

    return over_chunks(fit, used[0], samples, jets)


@partial(stored_jit, static_argnames=("freedom",))
def bound_kernel(source: Array, target: Array, used: Array, *, freedom: int) -> Array:
    """`bound` on chunks."""
    return over_chunks(partial(bound, freedom=freedom), used[0], source, target)


class Windows(NamedTuple):
    """Stretches from `start` to `stop` of the runs `run`."""

    run: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def pick(self, which: np.ndarray) -> "Windows":
        return Windows(*(field[which] for field in self))


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Fits `form` to windows of `runs`.

    Kernels see each window centred and scaled to size 1, so `dtype` need only resolve the
    tolerance against the window's size, wherever the curve lies.
    """

    runs: Runs
    form: Form
    dtype: Any
    device: Devices

    def trial(self, windows: Windows, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pieces ``(pieces, degree + 1, dimension, windows)`` and their errors.

        An error within `tolerance` is a proven bound; a larger one may be only an estimate.
        """
        first_cells = self._first_cells(windows)
        samples, jets = self.observe(windows, first_cells)
        origin = jets[0, :, 0].copy()
        samples -= origin[:, None]
        jets[0] -= origin[:, None]
        size = np.maximum(np.abs(samples).max(axis=(0, 1)), TINY)
        kernel = partial(fit_kernel, form=self.form)
        pieces, feet, error = self._launch(kernel, samples / size, jets / size)
        pieces, error = pieces * size + origin, error * size * SAFETY
        hopeful = np.flatnonzero(error <= tolerance)
        if len(hopeful):
            error[hopeful] = self.verify(
                windows.pick(hopeful),
                pieces.take(hopeful, axis=-1),
                feet[:, hopeful],
                first_cells.take(hopeful, axis=-1),
            )
        return pieces, np.nan_to_num(error, nan=np.inf, posinf=np.inf)

    def _first_cells(self, windows: Windows) -> np.ndarray:
        """Control points of each window, up to its first knot."""
        chains, (run, start, stop) = self.runs.chains, windows
        span = chains.span_at(run, start)
        return chains.cut(span, start, np.minimum(stop, chains.high[span]))

    def observe(
        self, windows: Windows, first_cells: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The samples and the jets that `fit_kernel` takes, by each window's own parameter."""
        chains, (run, start, stop) = self.runs.chains, windows
        across = chains.span_at(run, start) != chains.span_at(run, stop)
        part = self._first_cells(windows) if first_cells is None else first_cells
        samples = _at_nodes(self.form, len(part) - 1) @ part.swapaxes(0, 1)
        jets = np.stack([self._start_jet(part), self._start_jet(part[::-1])], axis=2)
        if across.any():
            samples[..., across], jets[..., across] = self._observe_across(windows.pick(across))
        if self.form.geometric:
            tangents = self.runs.stop_tangents[..., run] * np.stack([start == 0, stop == 1])
            if (stopped := tangents.any(0)).any():
                size = np.abs(samples - jets[0, :, :1]).max(axis=(0, 1))
                jets[1] = np.where(stopped, tangents * size * STOP_START_SPEED, jets[1])
                if self.form.order == 2:
                    jets[2] = np.where(stopped, tangents * dot(tangents, jets[2]), jets[2])
        return samples, jets

    def _start_jet(self, points: np.ndarray) -> np.ndarray:
        points, jet = points[: self.form.order + 1], []
        degree = len(self.runs.chains.points) - 1
        for order in range(self.form.order + 1):
            jet.append(points[0])
            points = np.diff(points, axis=0) * (degree - order)
        return np.stack(jet)

    def _observe_across(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """`observe` for windows that hold a knot."""
        chains, (run, start, stop) = self.runs.chains, windows
        nodes, order, length = self.form.nodes, self.form.order, stop - start
        t = start + nodes[:, None] * length
        samples = chains.jet(np.tile(run, len(nodes)), t.ravel(), 0)[0]
        powers = np.arange(order + 1)[:, None, None]
        head = chains.jet(run, start, order) * length**powers
        tail = chains.jet(run, stop, order) * (-length) ** powers
        return samples.reshape(-1, *t.shape), np.stack([head, tail], axis=2)

    def verify(
        self,
        windows: Windows,
        pieces: np.ndarray,
        feet: np.ndarray,
        first_cells: np.ndarray | None = None,
    ) -> np.ndarray:
        """A bound on each window's distance from its pieces; `feet` is as the fit gives it."""
        chains = self.runs.chains
        if first_cells is not None and len(pieces) == 1 and len(chains.first) == len(chains.owner):
            window, source, target = np.arange(len(windows.run)), first_cells, pieces[0]
        else:
            window, source, target = self._cells(windows, pieces, feet)
        origin = source[0]
        source, target = source - origin, target - origin
        size = np.maximum(*(np.abs(each).max(axis=(0, 1)) for each in (source, target))).clip(TINY)
        stepped = self.form.steps(source.shape[1])
        kernel = partial(bound_kernel, freedom=self.form.degree + 3 if stepped else 3)
        errors = self._launch(kernel, source / size, target / size)[0] * size
        return np.maximum.reduceat(errors, np.flatnonzero(np.diff(window, prepend=-1)))

    def _cells(
        self, windows: Windows, pieces: np.ndarray, feet: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut source and pieces at each other's knots: each pair's window, and the pairs."""
        chains, count = self.runs.chains, len(pieces)
        joins = self._joins_on_source(windows, pieces, feet)
        run = np.repeat(windows.run, count)
        start, stop = joins[:-1].T.ravel(), joins[1:].T.ravel()
        first = chains.span_at(run, start)
        piece, place = spread(chains.span_at(run, stop) - first + 1)
        window, span = piece // count, first[piece] + place
        low = np.maximum(start[piece], chains.low[span])
        high = np.minimum(stop[piece], chains.high[span])
        source = chains.cut(span, low, high)
        target = pieces.transpose(1, 2, 3, 0).reshape(*pieces.shape[1:3], -1)
        if (at_knot := place > 0).any():
            targets, which = Chains.single(target), window[at_knot]
            share = (low[at_knot] - windows.start[which]) / (windows.stop - windows.start)[which]
            guess = _at_share(share, self.form.nodes, feet[:, which])
            guess = np.clip(guess * count - piece[at_knot] % count, 0, 1)
            cuts = targets.foot(
                piece[at_knot], source[0][:, at_knot], guess, 0 * guess, 1 + 0 * guess
            )
            begin, end = np.zeros(len(piece)), np.ones(len(piece))
            begin[at_knot] = end[np.roll(at_knot, -1)] = cuts
            target = targets.cut(piece, begin, end)
        return window, source, target

    def _joins_on_source(
        self, windows: Windows, pieces: np.ndarray, feet: np.ndarray
    ) -> np.ndarray:
        """``(pieces + 1, windows)``: the run's parameter nearest to each end of a piece."""
        run, start, stop = windows
        joins, each = [start], np.arange(len(run))
        for index in range(1, len(pieces)):
            u = np.full(len(run), index / len(pieces))
            share = _interpolate(u, each, feet, self.form.nodes[:, None] + 0 * feet)
            guess = np.clip(start + share * (stop - start), joins[-1], stop)
            joins.append(self.runs.chains.foot(run, pieces[index, 0], guess, joins[-1], stop))
        return np.stack([*joins, stop])

    def _launch(self, kernel: Any, *arrays: np.ndarray) -> list[np.ndarray]:
        cost = (self.form.degree + self.form.pieces) ** 2 * max(self.runs.chains.points.shape[1], 3)
        bundle = CUBIC_BUNDLE._replace(chunks=max(1, CUBIC_BUNDLE.chunks * 48 // max(cost, 48)))
        narrowed = [array.astype(self.dtype, copy=False) for array in arrays]
        return map_bundles(kernel, narrowed, bundle, self.device)


@cache
def _at_nodes(form: Form, degree: int) -> np.ndarray:
    return basis_matrix(degree, form.nodes)


def _at_share(share: np.ndarray, nodes: np.ndarray, feet: np.ndarray) -> np.ndarray:
    """`_interpolate` where all broken lines have the same `nodes`, and each has one `share`."""
    place = np.interp(share, [0, *nodes, 1], np.arange(len(nodes) + 2)).clip(0, len(nodes) + 0.999)
    feet, index = np.vstack([0 * share, feet, 1 + 0 * share]), place.astype(int)
    low, high = (feet[index + step, np.arange(len(share))] for step in (0, 1))
    return low + (place - index) * (high - low)


def _interpolate(x: np.ndarray, window: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """At each `x`, its window's broken line from (0, 0) through ``(xs, ys)`` to (1, 1)."""
    xs, ys = (np.pad(v, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0))) for v in (xs, ys))
    xs = np.maximum.accumulate(xs.astype(float), axis=0) + 2 * np.arange(xs.shape[1])
    return np.interp(x + 2 * window, xs.T.ravel(), ys.T.ravel())
