"""`Outlines`: shapes as one padded array, and the pens and path data that they go in and out by."""

import dataclasses
import math
import operator
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np
from fontTools.pens.basePen import BasePen
from jax.typing import ArrayLike

from jaxbez.arrays.plane import as_complex, as_pairs
from jaxbez.curves.inputs import as_floats, is_traced
from jaxbez.formats.svg.subpaths import Subpath, path_text
from jaxbez.paths.parametrisation import find_lines, rounding_of

# Pieces in one `Outlines`, padding included: 1 GiB of points. Every step of a computation makes
# more arrays of that size, so a higher limit would only move the failure to a worse place.
MAX_PIECES = 1 << 24
# A closing line below this share of its contour's coordinates is the rounding of relative steps.
CLOSING_NOISE = 1e-12


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Outlines:
    """Glyphs or other shapes as a batch of paths. A pytree, whose names and `closed` are static.

    Lines and quadratics are raised to cubics. A lone point is a piece of no length.
    """

    points: Any
    """``(shapes, pieces, 4, 2)``. Each shape is padded at the end with its last point."""
    contours: Any
    """``(shapes, pieces)``: each piece's contour, counted from 0 in its shape. −1 for padding."""
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    closed: tuple[tuple[bool, ...], ...] = dataclasses.field(metadata={"static": True})
    """For each contour of each shape, whether it is closed."""

    def replace(self, *, points: ArrayLike) -> "Outlines":
        """The same shapes with other pieces. It works under ``jit``.

        Args:
            points: ``(shapes, pieces, degree + 1, 2)``, of degree 1 to 3. Or give each piece as
                several, ``(shapes, pieces, parts, degree + 1, 2)``, as
                `paths.from_quadratic_spline` does. Parts of no length are not drawn.
        """
        in_jax = is_traced(points) or isinstance(points, jax.Array)
        new: Any = as_floats(points, "points") if in_jax else np.asarray(points)
        new = new if in_jax or new.dtype == np.float32 else new.astype(float)
        shapes, pieces = self.contours.shape
        fits = new.shape[:2] == (shapes, pieces) and new.shape[-2:] in ((2, 2), (3, 2), (4, 2))
        if not (fits and new.ndim in (4, 5)):
            raise ValueError(
                f"points must have shape ({shapes}, {pieces}, degree + 1, 2) or "
                f"({shapes}, {pieces}, parts, degree + 1, 2), of degree 1 to 3, not {new.shape}"
            )
        parts = new.shape[2] if new.ndim == 5 else 1
        cubics = as_cubics(new).reshape(shapes, pieces * parts, 4, 2)
        return dataclasses.replace(self, points=cubics, contours=self.contours.repeat(parts, 1))

    def draw(self, index: int | str, pen: Any) -> None:
        """Draw one shape, with lines as lines and quadratics as TrueType splines.

        Args:
            index: The shape's number, or its name.
            pen: A fontTools segment pen.
        """
        subpaths, rounding = self._subpaths(index)
        for subpath in subpaths:
            start, calls = _pair(subpath.points[0]), _pen_calls(subpath, rounding)
            if subpath.closed and calls and calls[-1][0] == "lineTo":
                calls.pop()  # Closing draws it.
            elif subpath.closed and len(calls) == 1 and calls[0][0] == "qCurveTo":
                *handles, _ = calls[0][1]
                if abs((handles[0] + handles[-1]) / 2 - subpath.points[0]) <= rounding:
                    pen.qCurveTo(*map(_pair, handles), None)  # No point of it is on the curve.
                    pen.closePath()
                    continue
            pen.moveTo(start)
            for method, points in calls:
                getattr(pen, method)(*map(_pair, points))
            (pen.closePath if subpath.closed else pen.endPath)()

    def to_svg(self, index: int | str) -> str:
        """One shape as SVG path data, in its own coordinates, with lines as lines.

        Args:
            index: The shape's number, or its name.
        """
        subpaths, rounding = self._subpaths(index)
        places = max(0, math.ceil(-math.log10(rounding))) if rounding else 0
        rounded = (each._replace(points=each.points.round(places)) for each in subpaths)
        return path_text(rounded, places)

    def _subpaths(self, index: int | str) -> tuple[list[Subpath], float]:
        """One shape with each piece at its lowest degree, and how far its points are rounded."""
        if self.contours.shape[:-1] != (len(self.names),):
            # The names are static, so they stay as they were when a tree map takes some rows.
            raise ValueError(
                f"its arrays no longer have a row for each of its {len(self.names)} names; "
                "read just the shapes that you want, or put all back with replace(points=)"
            )
        if isinstance(index, str) and (count := self.names.count(index)) != 1:
            many = f"{count} shapes are named {index!r}: give the number of one"
            raise ValueError(many if count else f"no shape is named {index!r}")
        row = self.names.index(index) if isinstance(index, str) else operator.index(index)
        if not -len(self.names) <= row < len(self.names):
            raise ValueError(f"there is no shape {row} among {len(self.names)}")
        contours = np.asarray(self.contours)[row]
        pieces, contours = np.asarray(self.points)[row][contours >= 0], contours[contours >= 0]
        if not np.isfinite(pieces).all():
            raise ValueError(f"shape {self.names[row]!r} has points that are not finite")
        rounding = float(rounding_of(pieces)) if len(pieces) else 0.0
        segments = _at_lowest_degree(pieces.astype(float), rounding)
        return [
            _chain([segment for _, segment in group], self.closed[row][contour], rounding)
            for contour, group in groupby(zip(contours, segments, strict=True), lambda e: e[0])
        ], rounding


def as_cubics(pieces: Any) -> Any:
    """``(..., degree + 1, 2)`` raised to degree 3, in NumPy or JAX. Ends and padding are exact."""
    if pieces.shape[-2] == 4:
        return pieces
    start, end = pieces[..., 0, :], pieces[..., -1, :]
    share = (pieces.shape[-2] - 1) / 3
    handles = start + share * (pieces[..., 1, :] - start), end + share * (pieces[..., -2, :] - end)
    return pieces.__array_namespace__().stack([start, *handles, end], axis=-2)


def _at_lowest_degree(pieces: np.ndarray, rounding: float) -> list[list[complex]]:
    """The control points of each cubic as a line or a quadratic, if it is one to ``rounding``."""
    a, b, c, d = as_complex(pieces).T
    handles = (3 * (b + c) - a - d) / 4
    # Raising a quadratic rounded its handle. Snapping to a power of two as coarse as that rounding
    # makes it a whole number again, if it was one.
    step = 2.0 ** math.ceil(math.log2(rounding or 1))
    handles = as_complex(np.round(as_pairs(handles) / step) * step)
    quadratic, lines = abs(d - a - 3 * (c - b)) <= 2 * rounding, find_lines(pieces, rounding)[0]
    # A straight quadratic stays one if it ends at an implied point of a TrueType spline that is
    # off the grid. As a line it would need that point written, and so rounded.
    splined = quadratic & (handles == handles.round())
    implied = (abs((handles[:-1] + handles[1:]) / 2 - d[:-1]) <= rounding) & (d != d.round())[:-1]
    for side in lines[:-1], lines[1:]:
        side &= ~(implied & splined[:-1] & splined[1:])
    return [
        [a, d] if is_line else [a, handle, d] if is_quadratic else [a, b, c, d]
        for (a, b, c, d), handle, is_line, is_quadratic in zip(
            as_complex(pieces).tolist(), handles.tolist(), lines, quadratic, strict=True
        )
    ]


def _chain(segments: list[list[complex]], closed: bool, rounding: float) -> Subpath:
    """One contour. A line bridges any join that has come open, so that no piece is bent."""
    drawn = [each for each in segments if each[0] != each[-1] or len(each) > 2]
    points, degrees = (drawn or segments)[0][:1], []
    for start, *rest in [*drawn, points[:1]] if closed else drawn:
        if abs(start - points[-1]) > rounding:
            points.append(start)
            degrees.append(1)
        points += rest
        degrees += [len(rest)] if rest else []
    if closed:
        points[-1] = points[0]
    return Subpath(np.array(points), degrees, {}, closed)


def _pen_calls(subpath: Subpath, rounding: float) -> list[tuple[str, list[complex]]]:
    """A pen's methods and their points. A join midway between two quadratics' handles is left out.

    Written, it would be rounded to the font's grid, and the outline would move.
    """
    calls: list[tuple[str, list[complex]]] = []
    for start, *rest in subpath.segments():
        method = ("lineTo", "qCurveTo", "curveTo")[len(rest) - 1]
        follows = calls and method == calls[-1][0] == "qCurveTo"
        if follows and abs((calls[-1][1][-2] + rest[0]) / 2 - start) <= rounding:
            calls[-1][1][-1:] = rest
        else:
            calls.append((method, rest))
    return calls


def _pair(point: complex) -> tuple[float, float]:
    return float(point.real), float(point.imag)


class Shape(NamedTuple):
    """One row of `Outlines`, with no padding."""

    pieces: np.ndarray
    contours: np.ndarray
    closed: tuple[bool, ...]


class ShapePen(BasePen):
    """Records a `Shape`, with the components of a glyph set drawn in."""

    skipMissingComponents = False

    def __init__(self, glyph_set: Any = None, reverse_flipped: bool = False) -> None:
        super().__init__(glyph_set)
        self.reverseFlipped = reverse_flipped
        self.pieces: list[tuple[complex, ...]] = []
        self.counts: list[int] = []
        self.closed: list[bool] = []
        self.start = self.here = 0j
        self.first = 0  # The piece that the present contour starts with.

    def shape(self) -> Shape:
        pieces = as_pairs(np.array(self.pieces, complex).reshape(-1, 4))
        return Shape(pieces, np.arange(len(self.counts)).repeat(self.counts), tuple(self.closed))

    def add(self, *points: complex) -> None:
        """Go on by a line, a quadratic or a cubic, whose start is not among the `points`."""
        piece = start, *_, end = self.here, *points
        if (degree := len(points)) < 3:
            legs = degree * (piece[1] - start), degree * (piece[-2] - end)
            piece = start, start + legs[0] / 3, end + legs[1] / 3, end
        self.pieces.append(piece)
        self.here = end

    def _moveTo(self, point: Sequence[float]) -> None:
        self.start = self.here = complex(*point)

    def _lineTo(self, point: Sequence[float]) -> None:
        self.add(complex(*point))

    def _qCurveToOne(self, handle: Sequence[float], point: Sequence[float]) -> None:
        self.add(complex(*handle), complex(*point))

    def _curveToOne(self, *points: Sequence[float]) -> None:
        self.add(*(complex(*point) for point in points))

    def _closePath(self) -> None:
        own = self.pieces[self.first :]
        noise = CLOSING_NOISE * max((abs(piece[3]) for piece in own), default=0)
        if abs(self.here - self.start) > noise:
            self.add(self.start)
        elif own:
            self.pieces[-1] = (*(self.start if p == self.here else p for p in own[-1]),)
        self._endPath(closed=True)

    def _endPath(self, closed: bool = False) -> None:
        if len(self.pieces) == self.first:
            self.add(self.start)
        self.counts.append(len(self.pieces) - self.first)
        self.closed.append(closed)
        self.first = len(self.pieces)


def padded(names: Sequence[str], shapes: Iterable[Shape]) -> Outlines:
    """The shapes as one batch. One that would be too large is refused as soon as that is known."""
    rows, longest = [], 1
    for name, shape in zip(names, shapes, strict=True):
        rows.append(shape)
        longest = max(longest, len(shape.pieces))
        if len(names) * longest > MAX_PIECES:
            raise ValueError(
                f"padding {len(names):,} shapes to the {longest:,} pieces of {name!r} would take "
                f"{len(names) * longest / 2**24:.1f} GiB or more, and the limit is 1 GiB; "
                "read them in groups of like size, as the manual's page on outlines shows"
            )
        if not np.isfinite(shape.pieces).all():
            raise ValueError(f"{name!r} has coordinates that are not finite")
    points = np.zeros((len(rows), longest, 4, 2))
    contours = np.full((len(rows), longest), -1, np.int32)
    for row, (pieces, numbers, _) in enumerate(rows):
        if len(pieces):
            points[row, : len(pieces)], points[row, len(pieces) :] = pieces, pieces[-1, -1]
            contours[row, : len(pieces)] = numbers
    return Outlines(points, contours, tuple(names), tuple(shape.closed for shape in rows))
