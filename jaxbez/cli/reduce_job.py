"""What `jaxbez reduce` does to a batch of curves: reduce each, or split it to a tolerance."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbez.arrays.ragged import offsets_of, owner
from jaxbez.batching.host import map_host
from jaxbez.cli.common import UsageError
from jaxbez.curves.inputs import MAX_DEGREE, check_degree_limit
from jaxbez.formats.curves.batch import Batch
from jaxbez.formats.curves.interpolant import interpolant
from jaxbez.paths.shape import reduce_shape
from jaxbez.reduction.continuity import check_room, parse_continuity
from jaxbez.reduction.reduce import reduce
from jaxbez.reduction.result import Status
from jaxbez.splines.nurbs.record import BadCurve
from jaxbez.splines.pieces.result import Pieces
from jaxbez.splines.pieces.search import MAX_PIECES, Form, Refusal, approximate
from jaxbez.splines.simplify.entry import simplify

Progress = Callable[[float], object]

# Curves in a call of `reduce`, and of the slower `reduce_shape`: enough to hide the cost of the
# call, and few enough that a file of one curve, which is padded to this many, does not notice.
CHUNK, SHAPE_CHUNK = 4096, 496


class Outcome(NamedTuple):
    """A batch, its result, and for each piece of the source what became of it."""

    source: Batch
    result: Batch
    made: np.ndarray  # How many pieces are written for it.
    error: np.ndarray
    status: np.ndarray


@dataclasses.dataclass(frozen=True)
class Job:
    """The checked settings of one run."""

    degree: int
    continuity: tuple[str, str]
    alpha: float
    beta: float
    shape: bool
    tolerance: float | None
    thin: bool
    interpolate: bool
    corner_angle: float | None  # With one, the curves are simplified.
    max_pieces: int | None
    device: str | None

    @classmethod
    def from_arguments(cls, args: argparse.Namespace) -> "Job":
        names = [
            name.strip().upper().replace("FREE", "free") for name in args.continuity.split(",")
        ]
        if args.shape and "free" in names:
            raise UsageError("--shape cannot leave an end free; use C0 to fix only the end point")
        if args.degree == 1 and args.tolerance is not None and names == ["G1"]:
            names = ["C0"]  # The default, which a polyline cannot have.
        try:
            check_degree_limit(args.degree)
            if args.tolerance is not None:
                Form.parse(args.degree, names[0] if len(set(names)) == 1 else args.continuity)
            parse_continuity(names[0] if len(names) == 1 else tuple(names))
        except ValueError as error:
            raise UsageError(str(error)) from None
        return cls(
            args.degree,
            (names[0], names[-1]),
            args.alpha or 0.0,
            args.beta or 0.0,
            args.shape,
            args.tolerance,
            args.thin or args.points,
            args.interpolate,
            args.corner_angle,
            args.max_pieces,
            args.device,
        )

    def apply(self, batch: Batch, progress: Progress, with_knots: bool = False) -> Outcome:
        """The outcome for a batch. `with_knots` asks for the results as splines too."""
        if self.tolerance is not None and (batch.splines or with_knots or self.thin):
            return self._whole_curves(batch, self.tolerance, progress, with_knots)
        if batch.weights and not self.shape:
            raise ValueError(
                f"{batch.describe(min(batch.weights))} is rational; give --tolerance or --shape"
            )
        return self._piece_by_piece(batch, progress)

    def _whole_curves(
        self, batch: Batch, tolerance: float, progress: Progress, with_knots: bool
    ) -> Outcome:
        """Fit across the joins of each curve. The outcome counts it all to its first piece."""
        scales = np.ones(len(batch)) if batch.scales is None else batch.scales
        curves: list[Any] = []  # For `simplify`, each contour of a curve apart.
        counts = np.ones(len(batch), int)
        splines = {}
        try:
            for curve in range(len(batch)):
                whole = self.corner_angle is None or curve in batch.splines
                parts = [batch.spline(curve)] if whole else _contours(batch.path(curve))
                if self.interpolate and self.corner_angle is not None:
                    parts = [interpolant(batch.path(curve), self.corner_angle)]
                curves += parts
                counts[curve] = len(parts)
            starts = offsets_of(counts)
            found = self._search(curves, np.repeat(tolerance / scales, counts), progress)
            for curve in np.flatnonzero(counts == 1).tolist() if with_knots else ():
                splines[curve] = found.nurbs(starts[curve])
        except BadCurve as error:
            raise ValueError(f"curve {batch.label(curve)!r} {error.reason}") from None
        except Refusal as refusal:
            label = batch.label(owner(starts, refusal.curve))
            raise ValueError(f"curve {label!r} {refusal.reason}") from None
        counts = np.diff(found.offsets[starts])
        # A polyline is exact, and stays unless pieces are saved or its arcs must become lines.
        kept = {
            curve: segments
            for curve, segments in batch.polylines.items()
            if counts[curve] >= segments and (self.degree > 1 or batch.splines[curve].degree == 1)
        }
        firsts = batch.offsets[:-1]
        made, errors = np.zeros(len(batch.pieces), int), np.zeros(len(batch.pieces))
        made[firsts], errors[firsts] = (
            counts,
            np.maximum.reduceat(found.errors, starts[:-1]) * scales,
        )
        made[firsts[list(kept)]], errors[firsts[list(kept)]] = list(kept.values()), 0
        result = Batch(found.points, counts, batch.names, batch.first, splines, polylines=kept)
        return Outcome(batch, result, made, errors, np.zeros_like(made))

    def _piece_by_piece(self, batch: Batch, progress: Progress) -> Outcome:
        """Work through the batch a degree at a time, and put the results back in its order."""
        total = len(batch.pieces)
        made, error, status = np.ones(total, int), np.zeros(total), np.zeros(total, int)
        parts = []

        def advance(pieces: float) -> None:
            progress(pieces * len(batch) / total)

        for indexes, curves, weights in batch.by_degree():
            try:
                _check(curves)
                if self.tolerance is None:
                    points, error[indexes], status[indexes] = self._reduce(curves, weights, advance)
                else:
                    found = self._search(curves, self.tolerance, advance)
                    points, made[indexes], error[indexes] = found.points, found.counts, found.errors
            except Refusal as refusal:
                curve = batch.describe(indexes[refusal.curve])
                raise ValueError(f"{curve} {refusal.reason}") from None
            parts.append((points, indexes))
        if len(parts) > 1:
            sources = np.concatenate([np.repeat(indexes, made[indexes]) for _, indexes in parts])
            points = np.concatenate([part for part, _ in parts])[np.argsort(sources, kind="stable")]
        if batch.scales is not None:
            error *= batch.scales.repeat(np.diff(batch.offsets))
        chained = self.tolerance is not None or batch.counts is not None
        counts = np.diff(offsets_of(made)[batch.offsets]) if chained else None
        result = Batch(points, counts, batch.names, batch.first)
        return Outcome(batch, result, made, error, status)

    def _reduce(
        self, curves: np.ndarray, weights: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, ...]:
        if curves.shape[1] - 1 > self.degree or weights is not None:
            try:
                check_room(self.degree, *(end.order for end in parse_continuity(self.continuity)))
            except ValueError as cause:
                raise UsageError(f"{cause}, or give --tolerance to allow several pieces") from None

        with jax.enable_x64(curves.dtype == np.float64):
            points, error, status = map_host(
                _reduce_chunk,
                (curves, weights),
                chunk=SHAPE_CHUNK if self.shape else CHUNK,
                device=self.device,
                axis=0,
                progress=progress,
                whole=False,
                job=self,
            )
        if (failed := status == Status.NON_FINITE).any():
            raise Refusal(failed.argmax(), f"is too large to reduce in {curves.dtype}")
        return points, error, status

    def _search(self, curves: Any, tolerance: Any, progress: Progress) -> Pieces:
        if self.corner_angle is not None:
            settings = tolerance, self.degree, self.continuity[0]
            found = simplify(curves, *settings, corner_angle=self.corner_angle, progress=progress)
            if len(found) != len(curves):
                raise ValueError("has a spline with a gap; make a curve of each of its parts")
            if self.max_pieces and (over := found.counts > self.max_pieces).any():
                raise Refusal(over.argmax(), f"needs more than {self.max_pieces:,} pieces")
            return found
        return approximate(
            curves,
            self.degree,
            tolerance,
            self.continuity[0],
            thin=self.thin,
            max_pieces=self.max_pieces or MAX_PIECES,
            device=self.device,
            progress=progress,
        )


def _contours(path: np.ndarray) -> list[np.ndarray]:
    """A path cut at its gaps. Those that are only rounding are closed."""
    path = path.astype(float)
    meets = np.isclose(path[1:, 0], path[:-1, -1], rtol=1e-14, atol=0).all(axis=1)
    path[1:, 0][meets] = path[:-1, -1][meets]
    return np.split(path, np.flatnonzero(~meets) + 1)


def _check(curves: np.ndarray) -> None:
    if curves.shape[1] - 1 > MAX_DEGREE:
        raise Refusal(
            0,
            f"has {curves.shape[1]} control points, and the limit is {MAX_DEGREE + 1}; "
            "if they are of several curves, the file must say where each starts, and if they "
            "lie on a curve and are not its control points, give --points",
        )
    if not (finite := np.isfinite(curves).all(axis=(1, 2))).all():
        raise Refusal(finite.argmin(), "has a coordinate that is NaN or infinite")


def _reduce_chunk(curves: jax.Array, weights: jax.Array | None, job: Job) -> tuple[jax.Array, ...]:
    if job.shape:
        return tuple(reduce_shape(curves, job.degree, job.continuity, weights=weights))
    result = reduce(curves, job.degree, job.continuity, alpha=job.alpha, beta=job.beta)
    return result.points, result.l2_error, result.status
