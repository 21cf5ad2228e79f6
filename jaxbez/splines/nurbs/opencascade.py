"""Curves from and to OpenCascade, through its OCP bindings."""

from typing import Any

import numpy as np
from OCP import Geom, Geom2d
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.Geom2dConvert import Geom2dConvert
from OCP.GeomConvert import GeomConvert
from OCP.gp import gp_Pnt, gp_Pnt2d
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS, TopoDS_Shape

from jaxbez.splines.nurbs.record import BadCurve, Nurbs, clamped

try:
    from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_gp_Pnt2d, Array1_int
except ImportError:  # Their names before OCP 8.
    from OCP.TColgp import TColgp_Array1OfPnt as Array1_gp_Pnt
    from OCP.TColgp import TColgp_Array1OfPnt2d as Array1_gp_Pnt2d
    from OCP.TColStd import TColStd_Array1OfInteger as Array1_int
    from OCP.TColStd import TColStd_Array1OfReal as Array1_double

# OpenCascade's stand-in for infinity is 2e100.
ENDLESS = 1e99


def read(curve: Any) -> Nurbs:
    """A curve or an edge, in the curve's own direction whichever way the edge is used."""
    try:
        spline = _of_edge(curve) or _as_bspline(curve)
    except BadCurve:
        raise
    except Exception as error:  # OpenCascade's failures have no common Python class.
        raise BadCurve(f"cannot be made a B-spline by OpenCascade: {error}") from error
    poles = range(1, spline.NbPoles() + 1)
    return Nurbs(
        [spline.Pole(i).Coord() for i in poles],
        [
            spline.Knot(i)
            for i in range(1, spline.NbKnots() + 1)
            for _ in range(spline.Multiplicity(i))
        ],
        spline.Degree(),
        [spline.Weight(i) for i in poles] if spline.IsRational() else None,
    )


def _of_edge(curve: Any) -> Any:
    """The B-spline of an edge or its adaptor; None for anything else."""
    if isinstance(curve, BRepAdaptor_Curve):
        adaptor = curve
    elif isinstance(curve, TopoDS_Shape) and curve.ShapeType() == TopAbs_EDGE:
        adaptor = BRepAdaptor_Curve((getattr(TopoDS, "Edge_s", None) or TopoDS.Edge)(curve))
    else:
        return None
    # The edge's range is that of its curve before the location moves it. Scaling a line or a
    # parabola changes its parameter, so the curve is trimmed first and moved afterwards.
    location = TopLoc_Location()
    whole = BRep_Tool.Curve_s(adaptor.Edge(), location, 0.0, 0.0)
    if whole is None:
        raise BadCurve("is an edge with no curve in space; BRepLib.BuildCurves3d makes one")
    first, last = adaptor.FirstParameter(), adaptor.LastParameter()
    if not whole.IsPeriodic():  # Files round an edge's range to just beyond its curve's.
        first, last = max(first, whole.FirstParameter()), min(last, whole.LastParameter())
    spline = _as_bspline(Geom.Geom_TrimmedCurve(whole, first, last))
    spline.Transform(location.Transformation())
    return spline


def _as_bspline(curve: Any) -> Any:
    if not isinstance(curve, Geom.Geom_Curve | Geom2d.Geom2d_Curve):
        raise BadCurve(f"is OCP's {type(curve).__name__}, which is neither a curve nor an edge")
    trimmed = isinstance(curve, Geom.Geom_TrimmedCurve | Geom2d.Geom2d_TrimmedCurve)
    if isinstance(
        curve.BasisCurve() if trimmed else curve, Geom.Geom_OffsetCurve | Geom2d.Geom2d_OffsetCurve
    ):
        raise BadCurve("is an offset curve, which has no exact NURBS form")
    if curve.LastParameter() - curve.FirstParameter() > ENDLESS:
        raise BadCurve("has no ends; trim it first")
    converter = GeomConvert if isinstance(curve, Geom.Geom_Curve) else Geom2dConvert
    spline = converter.CurveToBSplineCurve_s(curve)  # Always a copy.
    if spline.IsPeriodic():
        spline.SetNotPeriodic()
    return spline


def write(curve: Nurbs) -> Any:
    """A B-spline curve with the same parameter."""
    curve, flat = clamped(curve, "OpenCascade"), curve.points.shape[1] == 2
    point, points = (gp_Pnt2d, Array1_gp_Pnt2d) if flat else (gp_Pnt, Array1_gp_Pnt)
    knots, repeats = np.unique(curve.knots, return_counts=True)
    arrays = [_array(points, [point(*each) for each in curve.points.tolist()])]
    if curve.weights is not None:
        arrays.append(_array(Array1_double, curve.weights.tolist()))
    arrays += [_array(Array1_double, knots.tolist()), _array(Array1_int, repeats.tolist())]
    try:
        return (Geom2d.Geom2d_BSplineCurve if flat else Geom.Geom_BSplineCurve)(
            *arrays, curve.degree
        )
    except Exception as error:
        raise BadCurve(f"is refused by OpenCascade: {error}") from error


def _array(kind: Any, values: list[Any]) -> Any:
    array = kind(1, len(values))
    for index, value in enumerate(values, 1):
        array.SetValue(index, value)
    return array
