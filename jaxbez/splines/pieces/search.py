"""`approximate`: the fewest Bézier pieces of a lower degree within a tolerance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxbez.batching.devices import Devices, find_devices
from jaxbez.curves.inputs import as_count, as_curves, check_degree_limit
from jaxbez.curves.tangents import CORNER_ANGLE, FLAT_ANGLE
from jaxbez.splines.nurbs.record import BadCurve, Nurbs, reader_of
from jaxbez.splines.pieces.assemble import Progress, Search
from jaxbez.splines.pieces.fit import Form
from jaxbez.splines.pieces.result import Pieces, strictly_rising
from jaxbez.splines.pieces.spans import Refusal, Spans
from jaxbez.splines.pieces.stand_ins import spans_of_beziers, spans_of_nurbs, stand_in_degree
from jaxbez.splines.tolerance import as_corner_angle, as_tolerance

if TYPE_CHECKING:
    from scipy.interpolate import BPoly, BSpline

Spline = TypeVar("Spline", "BSpline", "BPoly")

# Far more than anyone wants of one curve, and few enough that a mistyped tolerance fails soon.
MAX_PIECES = 10_000


@overload
def approximate(
    curves: ArrayLike | Nurbs | Sequence[Nurbs],
    degree: int,
    tolerance: ArrayLike,
    continuity: str = ...,
    *,
    weights: ArrayLike | None = ...,
    thin: bool = ...,
    corner_angle: float | None = ...,
    max_pieces: int = ...,
    device: Devices = ...,
    progress: Progress | None = ...,
) -> Pieces: ...


@overload
def approximate(
    curves: Sequence[Spline],
    degree: int,
    tolerance: ArrayLike,
    continuity: str = ...,
    *,
    weights: ArrayLike | None = ...,
    thin: bool = ...,
    corner_angle: float | None = ...,
    max_pieces: int = ...,
    device: Devices = ...,
    progress: Progress | None = ...,
) -> list[Spline]: ...


@overload
def approximate(
    curves: Spline,
    degree: int,
    tolerance: ArrayLike,
    continuity: str = ...,
    *,
    weights: ArrayLike | None = ...,
    thin: bool = ...,
    corner_angle: float | None = ...,
    max_pieces: int = ...,
    device: Devices = ...,
    progress: Progress | None = ...,
) -> Spline: ...


def approximate(
    curves: "ArrayLike | Nurbs | Spline | Sequence[Nurbs | Spline]",
    degree: int,
    tolerance: ArrayLike,
    continuity: str = "G1",
    *,
    weights: ArrayLike | None = None,
    thin: bool = False,
    corner_angle: float | None = None,
    max_pieces: int = MAX_PIECES,
    device: Devices = None,
    progress: Progress | None = None,
) -> "Pieces | Spline | list[Spline]":
    """Replace each curve by as few polynomial pieces of `degree` as stay within `tolerance` of it.

    The search takes the longest piece that fits each time; the count is not proven least. It
    runs on the host, so it does not work under ``jit`` or ``grad``.

    Args:
        curves: Control points ``(..., degree + 1, dimension)``; or a `Nurbs`, anything that
            `Nurbs.of` takes, or a list of them, of any mix of degrees and dimensions.
        degree: Of the pieces. 1 gives a polyline, whose joins are C0.
        tolerance: The largest two-sided distance allowed: a number, or one for each curve.
        continuity: "C0", "C1", "C2", "G1" or "G2". It holds at each join, and against the
            source's two ends or across the seam of a closed curve. The source's corners and cusps
            become corners.
        weights: ``(..., degree + 1)``, above 0. They make control points rational.
        thin: Refit polynomial curves of `degree` or less too, where that saves pieces. Otherwise
            they come back exactly, if they have the `continuity`.
        corner_angle: In degrees, 0 to 180. A knot that turns by more stays a corner. By default
            0.006°, or 20° for a polyline.
        max_pieces: A curve that needs more is refused.
        device: Where the kernels run: "cpu", "gpu:1" or JAX devices. By default all local ones.
        progress: Called from time to time with the number of curves newly finished.

    Returns:
        `Pieces`, in float64: ``result[i]`` is ``(pieces, degree + 1, dimension)``. SciPy's splines
        come back as splines of the same class and parameter range.

    Raises:
        ValueError: For a curve that is not sound, with its number; joins that `degree` cannot
            carry; and a tolerance that takes over `max_pieces` or is finer than float64 can hold.

    Examples:
        >>> wave = [[0, 0], [1, 3], [2, -3], [3, 3], [4, -3], [5, 0]]
        >>> result = jaxbez.approximate(wave, degree=3, tolerance=0.01)
        >>> print(result[0].shape[1:], bool(result.errors[0] <= 0.01))
        (4, 2) True
    """
    form = Form.parse(degree, continuity)
    angle = FLAT_ANGLE if form.degree == 1 else CORNER_ANGLE
    angle = angle if corner_angle is None else as_corner_angle(corner_angle)
    settings = bool(thin), as_count(max_pieces, "max_pieces", 1), find_devices(device), angle
    items: list[Any] = list(curves) if isinstance(curves, list | tuple) else [curves]
    records, single_precision = [], False
    if any(map(is_curve_object, items)):
        if weights is not None:
            raise ValueError("weights go with control points; give a spline's to Nurbs")
        records = [as_nurbs(item, index) for index, item in enumerate(items)]
        dimensions = np.array([record.points.shape[1] for record in records])
        groups, batch = list(spans_of_nurbs(records, dimensions.max())), dimensions.shape
    else:
        points, batch = _as_points(curves)
        groups = spans_of_beziers(points, _as_weights(weights, batch, points.shape[1]))
        dimensions, single_precision = np.full(batch, points.shape[2]), points.dtype == np.float32

    tolerances = as_tolerance(tolerance, batch)
    mixed = bool(records) or weights is not None
    source_degree = stand_in_degree(form.degree) if mixed else max(groups[0].degree, form.degree)
    search = Search(form, tolerances.ravel(), source_degree, single_precision, *settings)
    result = as_result(search.pieces(groups, progress), tolerances, dimensions)
    if not (records and all(reader_of(item) == "scipy_splines" for item in items)):
        return result
    splines = [_as_scipy(item, result, index) for index, item in enumerate(items)]
    return splines if isinstance(curves, list | tuple) else splines[0]


def is_curve_object(item: object) -> bool:
    """Whether `item` is anything but numbers: what `Nurbs.of` must take, or else refuse."""
    plain = isinstance(item, list | tuple | int | float | complex | str | None)
    return not (plain or hasattr(item, "__array__"))


def as_nurbs(item: object, index: int) -> Nurbs:
    try:
        return Nurbs.of(item)
    except BadCurve as error:
        raise Refusal(index, error.reason) from error


def _as_points(curves: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    """``(count, degree + 1, dimension)``, and the batch shape that they had."""
    with jax.enable_x64(True):
        checked = as_curves(curves, "curves")
    if isinstance(checked, jax.core.Tracer):
        raise ValueError(
            "approximate decides shapes from values: call it outside jit, vmap or grad"
        )
    points = np.asarray(checked).reshape(-1, *checked.shape[-2:])
    check_degree_limit(points.shape[1] - 1)
    if not (finite := np.isfinite(points).all(axis=(1, 2))).all():
        raise Refusal(finite.argmin(), "has a coordinate that is NaN or infinite")
    return points, checked.shape[:-2] or (1,)


def _as_weights(weights: ArrayLike | None, batch: tuple[int, ...], count: int) -> np.ndarray | None:
    """``(curves, count)``."""
    if weights is None or 0 in batch:
        return None
    factors, wanted = np.asarray(weights, float), (*batch, count)
    try:
        if factors.shape[-1:] != (count,):
            raise ValueError
        factors = np.broadcast_to(factors, wanted).reshape(-1, count)
    except ValueError:
        raise ValueError(f"weights must broadcast to {wanted}, not {factors.shape}") from None
    if (bad := ~((factors > 0) & np.isfinite(factors))).any():
        curve = bad.any(axis=1).argmax()
        raise Refusal(curve, f"has the weight {factors[bad][0]:g}; weights must be positive")
    return factors


def as_result(pieces: Spans, tolerances: np.ndarray, dimensions: np.ndarray) -> Pieces:
    offsets = pieces.offsets
    errors = np.maximum.reduceat(pieces.error, pieces.first).reshape(tolerances.shape)
    return Pieces(
        np.ascontiguousarray(pieces.points.transpose(2, 0, 1)),
        offsets,
        np.diff(offsets).reshape(tolerances.shape),
        errors,
        errors <= tolerances,
        np.column_stack([pieces.low, pieces.high]),
        pieces.smoothness,
        tolerances - errors,
        dimensions,
    )


def _as_scipy(source: Any, result: Pieces, index: int) -> Any:
    from jaxbez.splines.nurbs import scipy_splines

    try:
        if isinstance(source, scipy_splines.BPoly):
            return scipy_splines.bpoly_like(
                source, result[index], strictly_rising(result.breaks(index))
            )
        untouched = result.errors[index] == 0 and source.k == result.points.shape[1] - 1
        curve = Nurbs.of(source) if untouched else result.nurbs(index)
        return scipy_splines.bspline_like(source, curve)
    except BadCurve as error:
        raise Refusal(index, error.reason) from None
