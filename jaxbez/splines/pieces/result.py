"""What `approximate` returns."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxbez.paths.knots import bezier_spans, from_bezier_spans
from jaxbez.splines.nurbs.record import BadCurve, Nurbs
from jaxbez.splines.result import Splines


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Pieces(Splines):
    """`Splines` whose arrays are ``(pieces, degree + 1, dimension)``, and where each piece lies.

    Where curves differ in dimension, ``result[i]`` has each one's own; ``points`` has the highest,
    filled up with zeros.

    Attributes:
        intervals: ``(len(points), 2)``. The range of its curve's parameter that each piece stands
            for. C1 and C2 joins are parametric when the pieces run over these ranges.
    """

    intervals: np.ndarray
    # The pickles of version 0.1 lack these: the derivatives that each piece shares with the one
    # before it, and each curve's unused tolerance and own dimension.
    _smoothness: np.ndarray | None = dataclasses.field(default=None, repr=False)
    _spare: np.ndarray | None = dataclasses.field(default=None, repr=False)
    _dimensions: np.ndarray | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        # The class's default stands for a missing field. So `vars` holds nothing but arrays, and
        # what `np.savez` makes of it loads without pickle.
        for name in [
            name for name, field in vars(self).items() if field is None and name[0] == "_"
        ]:
            del vars(self)[name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def breaks(self, index: int | tuple[int, ...]) -> np.ndarray:
        """``(pieces + 1,)``: the parameters of one curve at which its pieces start and end.

        Args:
            index: The curve's place in the batch.
        """
        intervals = self.intervals[self._span(index)]
        return np.append(intervals[:, 0], intervals[-1, 1])

    def nurbs(self, index: int | tuple[int, ...]) -> Nurbs:
        """One curve's pieces as a B-spline, over the source's range of parameters.

        A C1 or C2 join repeats its knot ``degree − 1`` or ``degree − 2`` times, so that other
        programs see it. G joins and corners repeat it ``degree`` times.

        Args:
            index: The curve's place in the batch.
        """
        span, breaks = self._span(index), strictly_rising(self.breaks(index))
        points = self.points[
            span, :, : None if self._dimensions is None else self._dimensions[index]
        ]
        degree, joins = points.shape[1] - 1, np.zeros(len(points), int)
        if self._smoothness is not None:
            joins = self._smoothness[span].copy()
            joins[1:] = np.maximum(joins[1:], (points[1:, 0] == points[:-1, -1]).all(axis=1) - 1)
        knots, controls = from_bezier_spans(points, breaks, joins)
        if (joins > 0).any() and self._spare is not None:
            # A curve moves no further than its control points. `hypot` serves at any scale.
            shifts = np.abs(bezier_spans(knots, controls, degree)[0] - points)
            moved = np.hypot.reduce(shifts, axis=2).max()
            if moved > self._spare[index] + 4 * np.finfo(float).eps * np.abs(points).max():
                # Knots far from zero round so coarsely that derivatives differ across them.
                knots, controls = from_bezier_spans(points, breaks, np.minimum(joins, 0))
        return Nurbs(controls, knots, degree)

    def _span(self, index: int | tuple[int, ...]) -> slice:
        place = index if isinstance(index, tuple) else (index,)
        if np.ndim(self.counts[place]):
            raise IndexError(f"name one curve of a batch of shape {self.counts.shape}")
        curve = np.ravel_multi_index(place, self.counts.shape, mode="wrap")
        return slice(self.offsets[curve], self.offsets[curve + 1])

    def __getitem__(self, index: int) -> Any:
        part = super().__getitem__(index)
        if not isinstance(part, Splines):
            return part if self._dimensions is None else part[..., : self._dimensions[index]]
        start = self.offsets[index % len(self) * math.prod(self.counts.shape[1:])]
        span = slice(start, start + len(part.points))
        return Pieces(
            **vars(part),
            intervals=self.intervals[span],
            _smoothness=None if self._smoothness is None else self._smoothness[span],
            _spare=None if self._spare is None else self._spare[index],
        )


def strictly_rising(breaks: np.ndarray) -> np.ndarray:
    """The `breaks`, if rounding has left every piece a range of its own."""
    if not (np.diff(breaks) > 0).all():
        raise BadCurve("has knots too close, for their size, to put pieces between")
    return breaks


def are_lines(pieces: np.ndarray) -> np.ndarray:
    """Which ``pieces (count, degree + 1, dimension)`` have evenly spaced points on their chord."""
    shares = np.linspace(0, 1, pieces.shape[1])[:, None]
    off = np.abs(pieces - (1 - shares) * pieces[:, :1] - shares * pieces[:, -1:])
    return off.max(axis=(1, 2)) <= 16 * np.finfo(float).eps * np.abs(pieces).max(axis=(1, 2))
