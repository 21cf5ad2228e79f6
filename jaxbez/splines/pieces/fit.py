"""Fit pieces to windows of smooth runs and prove their errors: the host's side of both kernels."""

import dataclasses
from functools import cache, cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.sums import dot
from jaxbez.batching.devices import Devices
from jaxbez.batching.host import map_host
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.curves.inputs import as_count
from jaxbez.paths.knots import bezier_spans
from jaxbez.shape.chain import parse_join
from jaxbez.shape.fit import PIECE_MIN_SPEED, STOP_START_SPEED, Source, quick_fit
from jaxbez.shape.template import Template, chebyshev_nodes
from jaxbez.splines.pieces.bound import NODE_FACTOR, bound, cells
from jaxbez.splines.pieces.runs import Runs, Windows
from jaxbez.splines.pieces.spans import CONDITION_ROUNDING, norm, start_derivatives

# Windows in a chunk. A power of two would crowd the arrays into a few cache sets.
CHUNK = 40
# Chunks in a call, for cubics in space. Costlier forms get fewer, as a few curves leave most empty.
CUBIC_CHUNKS = 64

# The least window size that is divided by. Only a point-like curve is smaller.
TINY = 1e-150


class Form(Template):
    """What is fitted to a window: one Bézier piece or a short uniform spline, with ends alike."""

    @classmethod
    def parse(cls, degree: int, continuity: str) -> "Form":
        """The form for a user's arguments, or a ValueError that says what would work."""
        degree = as_count(degree, "the degree of pieces within a tolerance", 1)
        join = parse_join(degree, continuity)
        return cls(degree, (join, join))

    @property
    def order(self) -> int:
        """How many derivatives a join ties."""
        return self.ends[0].order

    @property
    def geometric(self) -> bool:
        """Whether a join may reparametrise."""
        return self.ends[0].geometric

    @property
    def parametric(self) -> bool:
        """Whether a join ties derivatives, as they are."""
        return self.order > 0 and not self.geometric

    @property
    def pieces(self) -> int:
        """The fewest pieces whose control points can meet the conditions at both ends."""
        return max(1, 2 * self.order + 2 - self.degree)

    @property
    def power(self) -> float:
        """A piece's error grows about as this power of its length."""
        return self.degree + (2.0 if self.degree > 1 else 1.0)

    @cached_property
    def nodes(self) -> np.ndarray:
        """Two to a control point. The proof sees what lies between them, so more only cost time."""
        return chebyshev_nodes(2 * (self.degree + self.pieces))

    @cached_property
    def extraction(self) -> np.ndarray:
        """``(pieces, degree + 1, controls)``: each piece's Bézier points from the spline's."""
        knots = np.clip(np.arange(-self.degree, self.pieces + self.degree + 1), 0, self.pieces)
        return bezier_spans(knots, np.eye(self.degree + self.pieces), self.degree)[0]

    def boundary(self, order: int) -> np.ndarray:
        """``(order + 1, order + 1)``: an end's control points from its position and derivatives."""
        first_piece = super().boundary(order) / float(self.pieces) ** np.arange(order + 1)
        return np.linalg.solve(self.extraction[0, : order + 1, : order + 1], first_piece)


def fit_kernel(samples: Array, ends: Array, *, form: Form) -> tuple[Array, ...]:
    """Kernel: `quick_fit` of what `Fitter.sample` gives, moved to the origin and scaled to 1."""

    def fit(samples: Array, ends: Array) -> tuple[Array, ...]:
        min_speed = jnp.full(2, PIECE_MIN_SPEED, ends.dtype)
        source = Source(samples, (ends[..., 0], ends[..., 1]), min_speed)
        return quick_fit(form, source, form.steps(len(samples)))

    return jax.vmap(fit, -1, -1)(samples, ends)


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

        An error within `tolerance` is a proven bound. A larger one may be only the fit's estimate,
        which can turn a window down, but never accept one.
        """
        part = self._up_to_first_knot(windows)
        origin, samples, ends = self.sample(windows, part)
        size = np.abs(samples).max(axis=(0, 1)).clip(TINY)
        pieces, feet, error = self._run(fit_kernel, samples / size, ends / size, form=self.form)
        pieces, error = pieces * size, error * size * NODE_FACTOR
        # The kernel's rounding would leave gaps. They are closed first, so the proof counts that.
        pieces[0, 0], pieces[-1, -1], pieces[:-1, -1] = 0, ends[0, :, 1], pieces[1:, 0]
        pieces += origin
        if len(near := np.flatnonzero(error <= tolerance)):
            taken = (each.take(near, axis=-1) for each in (pieces, feet, part))
            error[near] = self.prove(windows.pick(near), *taken)
        return pieces, np.nan_to_num(error, nan=np.inf, posinf=np.inf)

    def single_pieces(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """As `trial`, for one piece that needs no fit. Where there is none, the error is infinite.

        A straight window has its chord. A single quadratic cannot have G1 ends in general, nor a
        cubic G2 ends. It can where the window is of that degree already, and a quadratic can where
        the end tangents meet. These only skip the fit: each is proved like any other piece.
        """
        form, part = self.form, self._up_to_first_knot(windows)
        origin, samples, ends = self.sample(windows, part)
        slack = CONDITION_ROUNDING * np.abs(samples).max(axis=(0, 1))
        piece, valid = _chord(samples, ends, form.degree, slack)
        valid &= form.geometric or form.order == 0
        others = [_hermite(ends, form.degree, slack)] if form.pieces > 1 else []
        if form.geometric and form.degree == 2:
            others.append(_tangents_meet(ends, slack))
        for other, works in others:
            piece, valid = np.where(works & ~valid, other, piece), valid | works
        pieces, error = (piece + origin)[None], np.full(len(valid), np.inf)
        if valid.any():
            feet = np.tile(form.nodes[:, None], valid.sum())
            error[valid] = self.prove(
                windows.pick(valid), pieces[..., valid], feet, part[..., valid]
            )
        return pieces, error

    def _up_to_first_knot(self, windows: Windows) -> np.ndarray:
        span = self.runs.span_at(windows.run, windows.start)
        return self.runs.cut(span, windows.start, np.minimum(windows.stop, self.runs.high[span]))

    def sample(self, windows: Windows, part: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each window's first point, and measured from it, the samples and the ends to fit to.

        Samples are ``(d, nodes, windows)``. Ends are ``(order + 1, d, 2, windows)``: the
        position and inward derivatives, by the window's own parameter. At a knot or a seam they are
        those of the span that starts there. So both pieces at a join have the same to meet, and the
        join has the form's continuity even where the source has less.
        """
        runs, form, (run, start, stop) = self.runs, self.form, windows
        length, powers = stop - start, np.arange(form.order + 1)[:, None, None]
        samples = _basis_at_nodes(form, len(part) - 1) @ part.swapaxes(0, 1)
        ends = np.stack([start_derivatives(part[::way], form.order) for way in (1, -1)], axis=2)
        if (across := runs.span_at(run, start) != runs.span_at(run, stop)).any():
            t = start[across] + form.nodes[:, None] * length[across]
            found = runs.derivatives(np.tile(run[across], len(t)), t.ravel(), 0)
            samples[..., across] = found.reshape(-1, *t.shape)
            for side, (at, rate) in enumerate([(start, length), (stop, -length)]):
                found = runs.derivatives(run[across], at[across], form.order)
                ends[:, :, side, across] = found * rate[across] ** powers
        if (closing := runs.closes[run] & (stop == 1)).any():
            found = runs.seam[: form.order + 1, :, run[closing]] * (-length[closing]) ** powers
            ends[1:, :, 1, closing] = found[1:]
        origin = part[0]
        samples -= origin[:, None]
        ends[0] -= origin[:, None]
        if form.geometric:
            tangents = runs.stop_tangents[..., run] * np.stack([start == 0, stop == 1])
            if (stopped := tangents.any(0)).any():
                size = np.abs(samples).max(axis=(0, 1))
                ends[1] = np.where(stopped, tangents * size * STOP_START_SPEED, ends[1])
                if form.order == 2:
                    ends[2] = np.where(stopped, tangents * dot(tangents, ends[2]), ends[2])
        return origin, samples, ends

    def prove(
        self, windows: Windows, pieces: np.ndarray, feet: np.ndarray, part: np.ndarray
    ) -> np.ndarray:
        """A bound on each window's distance from its pieces; `feet` is as the fit gives it."""
        if len(pieces) == 1 and len(self.runs.first) == len(self.runs.run):
            # Neither side has a knot, so each window is one cell, and its `part` is all of it.
            window, source, target = np.arange(len(windows.run)), part, pieces[0]
        else:
            window, source, target = cells(self.runs, windows, pieces, self.form.nodes, feet)
        source, target = source - source[0], target - source[0]
        size = np.maximum(*(np.abs(each).max(axis=(0, 1)) for each in (source, target))).clip(TINY)
        # A fit that takes no steps hardly slides along its source, and needs little freedom in u.
        freedom = self.form.degree + 3 if self.form.steps(source.shape[1]) else 3
        # A coordinate that is not finite makes `size` so, and with it the bound.
        errors = self._run(bound, source / size, target / size, freedom=freedom) * size
        return np.maximum.reduceat(errors, np.flatnonzero(np.diff(window, prepend=-1)))

    def _run(self, kernel: Any, *arrays: np.ndarray, **static: Any) -> Any:
        cost = (self.form.degree + self.form.pieces) ** 2 * max(self.runs.spans.points.shape[1], 3)
        chunks = max(1, CUBIC_CHUNKS * 48 // max(cost, 48))
        narrowed = [array.astype(self.dtype, copy=False) for array in arrays]
        return map_host(kernel, narrowed, chunk=CHUNK, chunks=chunks, device=self.device, **static)


@cache
def _basis_at_nodes(form: Form, degree: int) -> np.ndarray:
    return basis_matrix(degree, form.nodes)


def _chord(
    samples: np.ndarray, ends: np.ndarray, degree: int, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chord, and where the window lies on it and its ends head along it."""
    chord = ends[0, :, 1]
    direction = (chord / np.maximum(norm(chord), 1e-300))[:, None]
    across = np.max(
        [norm(each - dot(each, direction) * direction).max(0) for each in (samples, *ends)], axis=0
    )
    if len(ends) > 1:
        forward = dot(ends[1], direction)
        across[(forward[0] <= 0) | (forward[1] >= 0)] = np.inf
    return np.linspace(0, 1, degree + 1)[:, None, None] * chord, across <= slack


def _hermite(ends: np.ndarray, degree: int, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece with the very derivatives of `ends`, and where there is one."""
    head = start_derivatives(np.eye(degree + 1), len(ends) - 1)
    conditions = np.concatenate([head, head[:, ::-1]])
    wanted = np.concatenate([ends[:, :, 0], ends[:, :, 1]])
    piece = np.tensordot(np.linalg.pinv(conditions), wanted, 1)
    piece[0], piece[-1] = ends[0, :, 0], ends[0, :, 1]
    return piece, np.abs(np.tensordot(conditions, piece, 1) - wanted).max(axis=(0, 1)) <= slack


def _tangents_meet(ends: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic through the crossing of the end tangents, and where they cross in front."""
    chord, head, tail = ends[0, :, 1], ends[1, :, 0], ends[1, :, 1]
    with np.errstate(all="ignore"):
        normal = head - dot(head, tail) / dot(tail, tail) * tail
        reach = dot(chord, normal) / dot(normal, normal)
        corner = reach * head
        back = dot(corner - chord, tail) / dot(tail, tail)
        meet = (norm(chord + back * tail - corner) <= slack) & (reach > 0.01) & (back > 0.01)
    return np.stack([0 * chord, np.where(meet, corner, 0), chord]), meet
