"""Paths from the control points of splines."""

from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.curves.inputs import as_count, as_curves, check_degree_limit, is_traced
from jaxbez.paths.calls import without_compiling
from jaxbez.paths.knots import knot_fault, span_matrices


def from_bspline(knots: ArrayLike, coefficients: ArrayLike, degree: int) -> Array:
    """``(..., spans, degree + 1, d)``: a B-spline's Bézier pieces, one for each span with a length.

    The arguments are SciPy's ``t``, ``c`` and ``k``. Only ``coefficients`` may be traced.

    Args:
        knots: ``(count + degree + 1,)``, never falling, with their repeats. They need not be
            clamped: the path covers ``knots[degree]`` to ``knots[count]``.
        coefficients: ``(..., count, d)``: the control points.
        degree: 1 or more.

    Examples:
        >>> points = [[0, 0], [2, 2], [4, 2], [6, 0]]
        >>> print(jaxbez.paths.from_bspline([0, 0, 0, 1, 2, 2, 2], points, 2)[0].tolist())
        [[0.0, 0.0], [2.0, 2.0], [3.0, 2.0]]
    """
    points, degree = as_curves(coefficients, "coefficients"), as_count(degree, "degree", 1)
    check_degree_limit(degree)
    if is_traced(knots):
        raise ValueError("knots set the path's shape: pass a NumPy array or a tuple, not a tracer")
    values = np.asarray(knots, float)
    if fault := knot_fault(values, points.shape[-2], degree):
        raise ValueError(f"the B-spline {fault}")
    near, matrices = span_matrices(values, degree)

    def extract(xp: Any, points: Any) -> Any:
        weights = matrices.astype(points.dtype)[(None,) * (points.ndim - 2)][..., None]
        return xp.sum(weights * points[..., near, :][..., None, :, :], axis=-2)

    return without_compiling(extract, points)


def from_quadratic_spline(spline: ArrayLike) -> Array:
    """``(..., pieces, 3, d)``: the quadratic pieces of a TrueType spline.

    Args:
        spline: ``(..., pieces + 2, d)``: the start, the off-curve points and the end, as from
            `fit_quadratic`. Off-curve points that repeat the end, as `fit_quadratic_within` pads,
            give padding pieces.

    Examples:
        >>> print(jaxbez.paths.from_quadratic_spline([[0, 0], [0, 2], [4, 2], [4, 0]])[1].tolist())
        [[2.0, 2.0], [4.0, 2.0], [4.0, 0.0]]
    """
    points = as_curves(spline, "spline")
    if points.shape[-2] < 3:
        raise ValueError(
            f"spline must have shape (..., pieces + 2, d), with one piece or more, "
            f"not {points.shape}"
        )
    return without_compiling(_quadratic_pieces, points)


def _quadratic_pieces(xp: Any, points: Any) -> Any:
    start, off, end = points[..., :1, :], points[..., 1:-1, :], points[..., -1:, :]
    apart = xp.any(off != end, axis=-1, keepdims=True)[..., :0:-1, :]
    padding = xp.cumsum(apart, axis=-2, dtype=np.int32)[..., ::-1, :] == 0
    joins = xp.where(padding, end, (off[..., :-1, :] + off[..., 1:, :]) / 2)
    on = xp.concatenate([start, joins, end], axis=-2)
    return xp.stack([on[..., :-1, :], off, on[..., 1:, :]], axis=-2)
