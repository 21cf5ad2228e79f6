"""`Nurbs`: one checked curve, its Bézier pieces, and the clamped form that CAD programs want."""

import dataclasses
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbez.curves.inputs import MAX_DEGREE, as_count
from jaxbez.paths.knots import bezier_spans, from_bezier_spans, knot_fault, smoothness_at

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# The module here that reads the objects of each library, by the library's top package.
READERS = {
    "scipy": "scipy_splines",
    "OCP": "opencascade",
    "ezdxf": "ezdxf_curves",
    "geomdl": "geomdl_rhino",
    "rhino3dm": "geomdl_rhino",
    "_rhino3dm": "geomdl_rhino",
}


class BadCurve(ValueError):
    """A curve that cannot be used. `reason` ends a sentence that begins with the curve's name."""

    def __str__(self) -> str:
        return f"the curve {self.reason}"

    @property
    def reason(self) -> str:
        return str(self.args[0])


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Nurbs:
    """A B-spline curve, rational if it has weights. Its arrays are float64, and read-only.

    It runs from ``knots[degree]`` to ``knots[len(points)]``, so the knots need not be clamped. A
    periodic curve repeats its first `degree` points at the end.

    Args:
        points: ``(count, dimension)``: the control points, not multiplied by the weights.
        knots: ``(count + degree + 1,)``, never decreasing, with their repeats.
        degree: 1 to 30.
        weights: ``(count,)``, above 0.

    Raises:
        ValueError: If these do not make a curve. The message names the cause.

    Examples:
        >>> arc = jaxbez.Nurbs([[1, 0], [1, 1], [0, 1]], [0, 0, 0, 1, 1, 1], 2, [1, 0.5**0.5, 1])
        >>> print(jaxbez.approximate(arc, 3, 1e-4).nurbs(0).knots.size)
        11
    """

    points: np.ndarray
    knots: np.ndarray
    degree: int
    weights: np.ndarray | None

    def __init__(
        self, points: ArrayLike, knots: ArrayLike, degree: int, weights: ArrayLike | None = None
    ) -> None:
        degree = as_count(degree, "degree")
        controls, sequence = _floats(points, "points"), _floats(knots, "knots")
        if controls.ndim != 2 or 0 in controls.shape:
            raise BadCurve(f"needs points of shape (count, dimension), not {controls.shape}")
        if not np.isfinite(controls).all():
            raise BadCurve("has a coordinate that is NaN or infinite")
        if not 1 <= degree <= MAX_DEGREE:
            raise BadCurve(f"has degree {degree}, outside the limits of 1 and {MAX_DEGREE}")
        if fault := knot_fault(sequence, len(controls), degree):
            raise BadCurve(fault)
        factors = None if weights is None else _floats(weights, "weights")
        if factors is not None:
            if factors.shape != (len(controls),):
                raise BadCurve(f"has {factors.size} weights for {len(controls)} control points")
            if not (good := (factors > 0) & np.isfinite(factors)).all():
                raise BadCurve(f"has the weight {factors[~good][0]:g}; weights must be positive")
        vars(self).update(points=controls, knots=sequence, degree=degree, weights=factors)

    @classmethod
    def of(cls, curve: object) -> "Nurbs":
        """The same curve as a `Nurbs`, exactly. A library is imported only for its own objects.

        Args:
            curve: SciPy's ``BSpline`` or ``BPoly``; an OCP curve, trimmed or not, in the plane or
                in space, or an edge, also CadQuery's and build123d's; ezdxf's splines, circles,
                arcs and ellipses, as entities, hatch edges or construction tools; a geomdl curve;
                or a rhino3dm curve. Conics get another parameter than their angle.
        """
        if isinstance(curve, cls):
            return curve
        curve = getattr(curve, "wrapped", curve)
        if not (reader := reader_of(curve)):
            raise BadCurve(
                f"is a {type(curve).__name__}, not a Nurbs or a curve of SciPy, OCP, ezdxf, "
                "geomdl or rhino3dm"
            )
        return import_module(f"{__package__}.{reader}").read(curve)

    @property
    def is_rational(self) -> bool:
        """Whether it has weights that are not all equal."""
        return self.weights is not None and bool((self.weights != self.weights[0]).any())

    def to_scipy(self) -> "BSpline":
        """A ``scipy.interpolate.BSpline``. That has no weights, so a rational curve is refused."""
        return import_module(f"{__package__}.scipy_splines").write(self)

    def to_ocp(self) -> Any:
        """A ``Geom_BSplineCurve``, or in the plane a ``Geom2d_BSplineCurve``."""
        return import_module(f"{__package__}.opencascade").write(self)

    def to_ezdxf(self) -> Any:
        """An ``ezdxf.math.BSpline``, which ``Spline.apply_construction_tool`` takes.

        ezdxf takes degrees up to 10.
        """
        return import_module(f"{__package__}.ezdxf_curves").write(self)


def reader_of(curve: object) -> str | None:
    """The module that reads `curve`. Classes are told by name, as the libraries load slowly."""
    packages = (kind.__module__.partition(".")[0] for kind in type(curve).__mro__)
    return next((READERS[package] for package in packages if package in READERS), None)


def _floats(values: ArrayLike, name: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise BadCurve(f"needs {name} that are a rectangular array of real numbers") from None
    array.flags.writeable = False
    return array


def bezier_pieces(curve: Nurbs) -> tuple[np.ndarray, np.ndarray | None]:
    """``(spans, degree + 1, dimension)``, and their weights if the curve is rational."""
    if not curve.is_rational:
        return bezier_spans(curve.knots, curve.points, curve.degree)[0], None
    spans = _lifted_spans(curve)[0]
    return spans[..., :-1] / spans[..., -1:], spans[..., -1]


def unbroken_parts(curve: Nurbs) -> list[Nurbs]:
    """A polynomial curve, cut at its gaps."""
    order, knots, points = curve.degree + 1, curve.knots, curve.points
    starts = np.arange(order, len(points) - curve.degree)
    may_jump = knots[starts] == knots[starts + curve.degree]
    gaps = may_jump & (points[starts] != points[starts - 1]).any(axis=1)
    cuts = pairwise([0, *starts[gaps], len(points)])
    return [Nurbs(points[a:b], knots[a : b + order], curve.degree) for a, b in cuts]


def clamped(curve: Nurbs, receiver: str) -> Nurbs:
    """The same curve with its end knots repeated degree + 1 times, and others degree at most."""
    if curve.points.shape[1] not in (2, 3):
        raise BadCurve(f"has dimension {curve.points.shape[1]}, but {receiver} takes 2 or 3")
    repeats = np.unique(curve.knots, return_counts=True)[1]
    if repeats[0] == repeats[-1] == curve.degree + 1 and (repeats[1:-1] <= curve.degree).all():
        return curve
    spans, breaks = _lifted_spans(curve)
    smoothness = smoothness_at(curve.knots, breaks[:-1], curve.degree)
    ends = spans[:, [0, -1], :-1] / spans[:, [0, -1], -1:]
    gaps = np.abs(ends[1:, 0] - ends[:-1, 1]).max(axis=1) * (smoothness[1:] < 0)
    if (gaps > 1e-12 * np.abs(ends).max()).any():
        raise BadCurve(f"has a gap, which {receiver} cannot hold in one curve")
    for span in np.flatnonzero(smoothness[1:] < 0) + 1:  # Weights may jump where points do not.
        spans[span:] *= spans[span - 1, -1, -1] / spans[span, 0, -1]
    knots, lifted = from_bezier_spans(spans, breaks, np.maximum(smoothness, 0))
    weights = lifted[:, -1] if curve.is_rational else None
    return Nurbs(lifted[:, :-1] / lifted[:, -1:], knots, curve.degree, weights)


def _lifted_spans(curve: Nurbs) -> tuple[np.ndarray, np.ndarray]:
    """`bezier_spans` of the points times their weights, with the weight as a last coordinate."""
    weights = np.ones(len(curve.points)) if curve.weights is None else curve.weights
    lifted = np.column_stack([curve.points * weights[:, None], weights])
    return bezier_spans(curve.knots, lifted, curve.degree)
