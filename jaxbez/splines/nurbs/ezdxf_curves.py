"""Curves from and to ezdxf, and the curve that the fields of a DXF spline stand for."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ezdxf import entities
from ezdxf import math as geometry

from jaxbez.splines.nurbs.record import BadCurve, Nurbs, clamped

# Flags of a SPLINE. The last two space its fit points' parameters otherwise than by chord length.
CLOSED, PERIODIC, BY_ROOT_OF_CHORD, UNIFORM = 1, 2, 64, 128
# A closed spline's stored tangent within this many radians of the periodic curve's only repeats it.
SAME_DIRECTION = 1e-3
# The highest degree that ezdxf's compiled BSpline takes.
MAX_EZDXF_DEGREE = 10


def read(curve: Any) -> Nurbs:
    """An entity in world coordinates; a hatch's edge or a plane tool in its own two."""
    if isinstance(curve, entities.Spline):
        return _spline(curve, curve.dxf, curve.knots, curve.dxf.flags, 3)
    if isinstance(curve, entities.SplineEdge):
        return _spline(curve, curve, curve.knot_values, PERIODIC if curve.periodic else 0, 2)
    if isinstance(curve, geometry.BSpline):
        points = _points(curve.control_points, 3)
        return Nurbs(points, curve.knots(), curve.degree, list(curve.weights()) or None)
    if isinstance(curve, geometry.Bezier | geometry.Bezier3P | geometry.Bezier4P):
        points = _points(curve.control_points, 3)
        return Nurbs(points, np.repeat([0, 1], len(points)), len(points) - 1)
    if isinstance(curve, entities.Circle):  # An arc is one too.
        ocs, radius = curve.ocs(), abs(curve.dxf.radius)
        angles = (
            (curve.dxf.start_angle, curve.dxf.end_angle)
            if isinstance(curve, entities.Arc)
            else (0, 360)
        )
        return _arc(
            ocs.to_wcs(curve.dxf.center), ocs.ux * radius, ocs.uy * radius, *np.radians(angles)
        )
    if isinstance(curve, entities.Ellipse):
        return read(curve.construction_tool())
    if isinstance(curve, entities.EllipseEdge | entities.ArcEdge):
        arc = read(curve.construction_tool())  # Counter-clockwise, whichever way the edge runs.
        # Its knots and weights are the same from either end.
        return Nurbs(arc.points[:: 1 if curve.ccw else -1, :2], arc.knots, 2, arc.weights)
    if isinstance(curve, geometry.ConstructionEllipse):
        return _arc(
            curve.center, curve.major_axis, curve.minor_axis, curve.start_param, curve.end_param
        )
    if isinstance(curve, geometry.ConstructionArc | geometry.ConstructionCircle):
        angles = getattr(curve, "start_angle", 0), getattr(curve, "end_angle", 360)
        return _arc(curve.center, (curve.radius, 0), (0, curve.radius), *np.radians(angles))
    raise BadCurve(f"is ezdxf's {type(curve).__name__}, not a spline, circle, arc or ellipse")


def dxf_spline(
    controls: np.ndarray,
    knots: Sequence[float],
    degree: int,
    weights: Sequence[float],
    fit_points: np.ndarray,
    tangents: Sequence[np.ndarray],
    flags: int,
) -> Nurbs:
    """The curve of a SPLINE or a hatch's spline edge. A tangent that is not given is zero.

    Control points and knots are the curve, whatever the flags and the fit points say. They are
    not passed through ezdxf's own curve, which would rescale the knots and mend wrong ones.
    """
    if not len(controls):
        return _through(fit_points, tangents, flags)
    if degree < 1:
        raise BadCurve(f"has degree {degree}, which is not above 0")
    if len(knots) or len(controls) <= degree:
        return Nurbs(controls, knots, degree, weights or None)
    wrapped = np.array_equal(controls[:degree], controls[-degree:])
    closed = flags & (CLOSED | PERIODIC)
    if closed and (controls[0] != controls[-1]).any() and not wrapped:
        controls, wrapped = np.vstack([controls, controls[:degree]]), True
        weights = [*weights, *weights[:degree]]
    uniform = np.arange(-degree, len(controls) + 1) / (len(controls) - degree)
    return Nurbs(
        controls, uniform if closed and wrapped else uniform.clip(0, 1), degree, weights or None
    )


def _through(points: np.ndarray, tangents: Sequence[np.ndarray], flags: int) -> Nurbs:
    """The C2 cubic that CAD programs draw through fit points, whatever degree is stated.

    Its knots are the points' parameters. An end has unit speed along its tangent or, without one,
    no second derivative. A spline whose ends merely meet is flagged closed but not periodic.
    """
    from scipy.interpolate import make_interp_spline

    if not all(np.isfinite(each).all() for each in (points, *tangents)):
        raise BadCurve("has a coordinate that is NaN or infinite")
    if (points == points[:1]).all():
        raise BadCurve("has no control points, and fewer than two different fit points")
    least = 1e-12 * np.ptp(points, axis=0).max()  # Points this close are one.
    meets = np.linalg.norm(points[-1] - points[0]) <= least
    periodic = flags & PERIODIC or (flags & CLOSED and not meets)
    points = np.vstack([points, points[0]]) if periodic else points
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    points, chords = np.vstack([points[:-1][chords > least], points[-1]]), chords[chords > least]
    if periodic:
        points[-1] = points[0]
    steps = chords ** (0 if flags & UNIFORM else 0.5 if flags & BY_ROOT_OF_CHORD else 1)
    t = np.append(0, steps.cumsum())
    t /= t[-1]
    start, end = (each / (np.linalg.norm(each) or 1) for each in tangents)
    if periodic:
        start, end = (start if start.any() else end), (end if end.any() else start)
        spline = make_interp_spline(t, points, bc_type="periodic")
        own = spline(0, 1) / (np.linalg.norm(spline(0, 1)) or 1)
        if all(np.linalg.norm(v - own) < SAME_DIRECTION for v in (start, end) if v.any()):
            return Nurbs(spline.c, spline.t, 3)
    ends = [[(1, each * chords.sum()) if each.any() else (2, each)] for each in (start, end)]
    spline = make_interp_spline(t, points, bc_type=ends)
    return Nurbs(np.vstack([points[0], spline.c[1:-1], points[-1]]), spline.t, 3)


def _spline(spline: Any, fields: Any, knots: Any, flags: int, dimension: int) -> Nurbs:
    controls, fit = (_points(p, dimension) for p in (spline.control_points, spline.fit_points))
    given = [each or (0, 0) for each in (fields.start_tangent, fields.end_tangent)]
    tangents = list(_points(given, dimension))
    weights = list(spline.weights)
    return dxf_spline(controls, list(knots), fields.degree, weights, fit, tangents, flags)


def _points(points: Any, dimension: int) -> np.ndarray:
    return np.reshape([geometry.Vec3(point).xyz for point in points], (-1, 3))[:, :dimension]


def _arc(centre: Any, major: Any, minor: Any, start: float, stop: float) -> Nurbs:
    """``centre + major·cos θ + minor·sin θ`` as a rational quadratic, from θ = `start` up."""
    sweep = min(geometry.arc_angle_span_rad(start, stop), math.tau)
    if not sweep:
        raise BadCurve("is an arc of no angle")
    spans = max(math.ceil(sweep / (math.pi / 2) - 1e-9), 1)
    angles = start + np.linspace(0, sweep, 2 * spans + 1)
    weights = np.where(np.arange(len(angles)) % 2, math.cos(sweep / spans / 2), 1)
    unit = np.column_stack([np.cos(angles), np.sin(angles)]) / weights[:, None]
    points = np.array(tuple(centre)) + unit @ np.array([tuple(major), tuple(minor)], float)
    if math.isclose(sweep, math.tau, rel_tol=1e-12):
        points[-1] = points[0]
    knots = np.repeat(np.linspace(0, 1, spans + 1), [3, *[2] * (spans - 1), 3])
    return Nurbs(points, knots, 2, weights)


def write(curve: Nurbs) -> Any:
    """A spline whose knots start at 0, since ezdxf would rescale any others."""
    if curve.degree > MAX_EZDXF_DEGREE:
        raise BadCurve(
            f"has degree {curve.degree}, but ezdxf takes {MAX_EZDXF_DEGREE} at most; "
            "lower it with jaxbez.approximate first"
        )
    curve = clamped(curve, "ezdxf")
    weights = None if curve.weights is None else curve.weights.tolist()
    knots = (curve.knots - curve.knots[0]).tolist()
    return geometry.BSpline(curve.points.tolist(), curve.degree + 1, knots, weights)
