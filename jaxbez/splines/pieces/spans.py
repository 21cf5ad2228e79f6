"""The Bézier spans of many curves in one set of flat arrays, and the polynomial arithmetic on them.

Control points are ``(degree + 1, dimension, spans)``, in this file and in the rest of the package.
"""

import dataclasses
from collections.abc import Sequence
from functools import cache, cached_property
from math import comb
from typing import Any, SupportsInt

import numpy as np

from jaxbez.arrays.ragged import offsets_of, owners, ranges
from jaxbez.arrays.sums import dot, total
from jaxbez.curves.bernstein import basis_terms, elevation_matrix

EPS = float(np.finfo(float).eps)

# The `smoothness` where a span was cut at no cusp: above any degree, as all derivatives agree.
SAME_SPAN = 100

# A condition on a piece counts as met within this share of its size: rounding, and no more.
CONDITION_ROUNDING = 1e-11


class Refusal(ValueError):
    """Why one curve cannot be done. Callers that know it by another number or name say so."""

    def __init__(self, curve: SupportsInt, reason: str) -> None:
        super().__init__(curve, reason)
        self.curve, self.reason = int(curve), reason

    def __str__(self) -> str:
        return f"curve {self.curve} {self.reason}"


@dataclasses.dataclass(frozen=True, eq=False)
class Spans:
    """Spans of one degree, sorted by curve, and in order along each. Spans are the last axis.

    That order is the only record of which span follows which. Parameters cannot give it, as
    rounding makes those of very short spans equal.

    Attributes:
        curve: The number of each span's curve.
        low, high: The span's range of its curve's parameter.
        smoothness: Derivatives known to be shared with the span before; -1 if there may be a gap.
        at_cusp: Whether the span starts at a cut that was made at a cusp.
        error: A bound on the span's distance from the part of the curve that it stands for.
        weights: ``(degree + 1, spans)``, for rational spans.
    """

    points: np.ndarray
    curve: np.ndarray
    low: np.ndarray
    high: np.ndarray
    smoothness: np.ndarray
    at_cusp: np.ndarray
    error: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def join(cls, parts: Sequence["Spans"]) -> "Spans":
        """Polynomial `parts`, no two of which share a curve, as one."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part._arrays().values() for part in parts), strict=True)
        spans = cls(*(np.concatenate(column, axis=-1) for column in columns))
        return spans.pick(np.argsort(spans.curve, kind="stable"))

    def _arrays(self) -> dict[str, np.ndarray]:
        fields = ((each.name, getattr(self, each.name)) for each in dataclasses.fields(self))
        return {name: array for name, array in fields if array is not None}

    def replace(self, **changes: Any) -> "Spans":
        return dataclasses.replace(self, **changes)

    def pick(self, which: np.ndarray) -> "Spans":
        """A copy of the spans with these indexes, or under this mask."""
        index = np.flatnonzero(which) if which.dtype == bool else which
        return Spans(**{name: each.take(index, axis=-1) for name, each in self._arrays().items()})

    @property
    def degree(self) -> int:
        return len(self.points) - 1

    @cached_property
    def first(self) -> np.ndarray:
        """Each curve's first span."""
        return np.flatnonzero(np.diff(self.curve, prepend=-1))

    @cached_property
    def last(self) -> np.ndarray:
        """Each curve's last span."""
        return np.flatnonzero(np.diff(self.curve, append=-1))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each curve's first span, and then the count of all."""
        return np.append(self.first, len(self.curve))

    def lengths(self) -> np.ndarray:
        """Of the control polygons."""
        return norm(np.diff(self.points, axis=0).swapaxes(0, 1)).sum(0)

    def homogeneous(self, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Numerator, measured from `origin`, and denominator ``(degree + 1, 1, spans)``."""
        weights = (
            np.ones_like(self.points[:, :1]) if self.weights is None else self.weights[:, None]
        )
        return (self.points - origin) * weights, weights

    def raised(self, degree: int) -> "Spans":
        """Polynomial spans at a degree that is not below their own. Repeated ends stay repeated."""
        if degree == self.degree:
            return self
        matrix, half = elevation_matrix(self.degree, degree), degree // 2 + 1
        sides = (self.points[:1], matrix[:half]), (self.points[-1:], matrix[half:])
        halves = [end + np.tensordot(rows, self.points - end, 1) for end, rows in sides]
        return self.replace(points=np.concatenate(halves))

    def cut(self, span: np.ndarray, t: np.ndarray, *, at_cusp: bool) -> "Spans":
        """The same curves, with each `span` cut at its own parameter `t`. Both are sorted."""
        if not len(span):
            return self
        parent, place = spread(np.bincount(span, minlength=len(self.curve)) + 1)
        parts, later = self.pick(parent), place > 0
        start, stop = np.zeros(len(parent)), np.ones(len(parent))
        start[later] = stop[np.roll(later, -1)] = t
        low, high = ((1 - each) * parts.low + each * parts.high for each in (start, stop))
        parts.smoothness[later], parts.at_cusp[later] = 0 if at_cusp else SAME_SPAN, at_cusp

        short = stop - start < 1
        whole, start, stop = parts.pick(short), start[short], stop[short]
        origin = whole.points[0]
        lifted = restrict(np.concatenate(whole.homogeneous(origin), axis=1), start, stop)
        points = origin + lifted[:, :-1] / lifted[:, -1:]
        points[-1] = np.where(stop == 1, whole.points[-1], np.roll(points[0], -1, axis=-1))
        parts.points[..., short] = points
        rounding = 4 * whole.degree * extent(whole.points)
        if parts.weights is not None:
            parts.weights[:, short] = lifted[:, -1]
            # A step of `restrict` keeps at least this share of the weight that it starts from, so
            # cancellation magnifies the weight's relative rounding by no more than its inverse.
            rounding /= stop - start
        parts.error[short] += EPS * (norm(origin) + np.sqrt(len(origin)) * rounding)
        return parts.replace(low=low, high=high)


def spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end: each member's group, and its place in it."""
    return owners(offsets_of(counts)), ranges(np.zeros_like(counts), counts)


def norm(vectors: np.ndarray) -> np.ndarray:
    """Lengths along axis 0. Squares leave float64's range unless curves are scaled to about 1."""
    return np.sqrt(dot(vectors, vectors))


def from_chord(point: np.ndarray, head: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """The distance of each `point` from the segment between `head` and `tail`."""
    chord, offset = tail - head, point - head
    return norm(offset - (dot(offset, chord) / dot(chord, chord).clip(1e-300)).clip(0, 1) * chord)


def extent(points: np.ndarray) -> np.ndarray:
    """The largest coordinate difference from each span's first control point."""
    return np.abs(points - points[0]).max(axis=(0, 1))


def allowed_rounding(points: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """How far each span may miss a condition, if its coordinates are uncertain by `noise`."""
    return CONDITION_ROUNDING * extent(points) + noise


@cache
def binomials(degree: int) -> np.ndarray:
    """A row of Pascal's triangle, as ``(degree + 1, 1, 1)``."""
    return np.array([float(comb(degree, i)) for i in range(degree + 1)])[:, None, None]


def value(points: Any, t: Any) -> Any:
    """``(dimension, spans)``: each span at its own `t`. For NumPy and JAX arrays alike."""
    degree = len(points) - 1
    if not isinstance(points, np.ndarray):
        return total(w * p for w, p in zip(basis_terms(degree, t), points, strict=True))
    # The same in a third of the NumPy calls, which are what a search's last rounds cost.
    powers = np.empty((degree + 1, 2, *t.shape))
    powers[0] = 1
    powers[1:2] = t, 1 - t
    for i in range(2, degree + 1):
        np.multiply(powers[i - 1], powers[1], out=powers[i])
    weights = binomials(degree).reshape(-1, *[1] * t.ndim) * powers[:, 0] * powers[::-1, 1]
    return np.einsum("k...,k...->...", weights, points)


def hodograph(points: Any) -> Any:
    """The derivative's control points. For NumPy and JAX arrays alike."""
    if len(points) == 1:
        return 0 * points
    return (len(points) - 1) * (points[1:] - points[:-1])


def start_derivatives(points: np.ndarray, order: int) -> np.ndarray:
    """``(order + 1, ...)``: the position and the derivatives at 0."""
    near, found = points[: order + 1], []
    for taken in range(order + 1):
        found.append(near[0])
        near = np.diff(near, axis=0) * (len(points) - 1 - taken)
    return np.stack(found)


def restrict(points: np.ndarray, start: Any, stop: Any) -> np.ndarray:
    """Control points of the part from `start` to `stop`, which may be in either order."""
    points, start, stop = np.array(points, order="C"), np.asarray(start), np.asarray(stop)
    # Cutting backwards is cutting the reversed curve forwards, which never extrapolates.
    flip = stop < start
    if flip.any():
        points = np.where(flip, points[::-1], points)
        start, stop = np.where(flip, 1 - start, start), np.where(flip, 1 - stop, stop)
    step = np.empty_like(points[1:])
    for level in range(1, len(points)):
        part = np.subtract(points[level:], points[level - 1 : -1], out=step[level - 1 :])
        part *= stop - 1
        points[level:] += part
    ratio = start / np.where(stop == 0, 1, stop)
    for level in range(len(points) - 1, 0, -1):
        part = np.subtract(points[1 : level + 1], points[:level], out=step[:level])
        part *= ratio
        points[:level] += part
    return points
