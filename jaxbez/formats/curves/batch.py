"""Curves as the readers give them and the writers take them."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxbez.arrays.ragged import offsets_of, owner
from jaxbez.curves.bernstein import elevation_matrix
from jaxbez.splines.nurbs.record import Nurbs, bezier_pieces

Name = str | int | None

RATIONAL = "has weights, but rational curves are read only from JSON and DXF"


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive curves of a file, each one Bézier piece or a chain of them.

    Attributes:
        pieces: All pieces in order, each ``(degree + 1, dimension)``. An array if of one degree.
        counts: Pieces in each curve, or None if the file has plain curves and no chains.
        names: A name for each curve, or None if none has one.
        first: The number of curves before these in the file.
        splines: By their numbers, the curves that have knots or weights. Their pieces are spans.
        weights: By their numbers, the weights of the pieces that are rational.
        scales: How many times each curve is magnified where it is drawn, or None for once.
        polylines: By their numbers, how many lines and arcs a drawing's polylines have. In a
            result, these are the polylines that stay as they are.
    """

    pieces: np.ndarray | Sequence[np.ndarray]
    counts: np.ndarray | None = None
    names: Sequence[Name] | None = None
    first: int = 0
    splines: Mapping[int, Nurbs] = dataclasses.field(default_factory=dict)
    weights: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)
    scales: np.ndarray | None = None
    polylines: Mapping[int, int] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.pieces if self.counts is None else self.counts)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Curve ``i`` is ``pieces[offsets[i]:offsets[i + 1]]``."""
        if self.counts is None:
            return np.arange(len(self) + 1)
        return offsets_of(self.counts)

    def by_degree(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
        """The indexes, points and any weights of the pieces of each degree, rational ones apart."""
        if isinstance(self.pieces, np.ndarray):
            yield np.arange(len(self.pieces)), self.pieces, None
            return
        groups = defaultdict(list)
        for index, piece in enumerate(self.pieces):
            groups[len(piece), index in self.weights].append(index)
        for (_, rational), indexes in groups.items():
            weights = np.stack([self.weights[index] for index in indexes]) if rational else None
            yield np.array(indexes), np.stack([self.pieces[index] for index in indexes]), weights

    def spline(self, curve: int) -> Nurbs:
        """A curve as one spline. Unless it was given as one, piece i runs from i to i + 1."""
        if curve in self.splines:
            return self.splines[curve]
        count, order, _ = (path := self.path(curve)).shape
        return Nurbs(np.concatenate(path), np.arange(count + 1).repeat(order), order - 1)

    def path(self, curve: int) -> np.ndarray:
        """A polynomial curve's pieces ``(count, degree + 1, dimension)``, raised to one degree."""
        pieces = self.pieces[self.offsets[curve] : self.offsets[curve + 1]]
        if isinstance(pieces, np.ndarray):
            return pieces
        degree = max(map(len, pieces)) - 1
        return np.array([elevation_matrix(len(p) - 1, degree) @ p for p in pieces])

    def as_polylines(self) -> "Batch":
        """Each curve's points as the vertices of a chain of lines."""
        if self.counts is not None or self.splines:
            raise ValueError(
                "holds pieces, knots or weights, so its points are control points; "
                "give --thin --corner-angle in place of --points"
            )
        if (shape := self.pieces[0].shape)[1] > max(shape[0], 3):
            raise ValueError(f"has {shape[0]} rows of {shape[1]} coordinates; give a point a row")
        if shape[1] == 1:
            raise ValueError("has one coordinate for each point, and a curve needs two or more")
        lines = [np.stack([points[:-1], points[1:]], axis=1) for points in self.pieces]
        counts = np.array([len(each) for each in lines])
        return Batch(np.concatenate(lines), counts, self.names, self.first)

    def name(self, curve: int) -> Name:
        return None if self.names is None else self.names[curve]

    def label(self, curve: int) -> str | int:
        """A curve's name or, without one, its number in the file from 0."""
        name = self.name(curve)
        return self.first + curve if name is None else name

    def describe(self, piece: int) -> str:
        """The curve that a piece is part of, for a message."""
        return f"curve {self.label(owner(self.offsets, piece))!r}"


class CurveFile(NamedTuple):
    """An open file: its format, the batch shape of its curves, and the curves a batch at a time."""

    format: str
    shape: tuple[int, ...]
    batches: Iterable[Batch]
    rewrite: Callable[[BinaryIO, Iterable[Batch]], str] | None = None
    """For a drawing: writes it with its batches' results in place, and returns any warning."""
    skipped: Mapping[str, int] = {}
    """For a drawing: how many entities of each type are not among its curves."""
    is_airfoil: bool = False


class Record(NamedTuple):
    """One curve of a text file or an archive, and where it is, for messages."""

    place: str
    name: Name
    pieces: list[np.ndarray]
    chained: bool  # Whether it is given as a chain of pieces, even of one.
    spline: Nurbs | None = None
    weights: np.ndarray | None = None

    @classmethod
    def of_spline(cls, place: str, name: Name, spline: Nurbs) -> "Record":
        pieces, weights = bezier_pieces(spline)
        return cls(place, name, list(pieces), len(pieces) > 1, spline, weights)


def gather(format: str, records: Sequence[Record]) -> CurveFile:
    """A file that holds `records`, which must have one dimension."""
    if not records:
        raise ValueError("holds no curves")
    dimension = records[0].pieces[0].shape[1]
    for record in records:
        for piece in record.pieces:
            if len(piece) < 2:
                raise ValueError(f"{record.place}: a curve needs at least two points")
            if piece.shape[1] != dimension:
                raise ValueError(
                    f"{record.place}: points have {piece.shape[1]} coordinates here, "
                    f"but {dimension} in the first curve"
                )
    counts = np.array([len(record.pieces) for record in records])
    names = [record.name for record in records]
    batch = Batch(
        [piece for record in records for piece in record.pieces],
        counts if any(record.chained for record in records) else None,
        names if any(name is not None for name in names) else None,
        splines={i: record.spline for i, record in enumerate(records) if record.spline},
        weights={
            piece: each
            for first, record in zip(offsets_of(counts).tolist(), records, strict=False)
            if record.weights is not None
            for piece, each in enumerate(record.weights, first)
        },
    )
    return CurveFile(format, (len(records),), [batch])
