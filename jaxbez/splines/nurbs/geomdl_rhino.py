"""Curves from geomdl and rhino3dm. Their own methods are enough, so neither is imported."""

from typing import Any

import numpy as np

from jaxbez.splines.nurbs.record import BadCurve, Nurbs


def read(curve: Any) -> Nurbs:
    """A geomdl curve, or any rhino3dm curve that has a NURBS form."""
    if getattr(curve, "pdimension", None) == 1 and hasattr(curve, "knotvector"):
        if not curve.rational:
            return Nurbs(curve.ctrlpts, curve.knotvector, curve.degree)
        # Its `ctrlpts` and `weights` are cached copies, which `reverse` leaves as they were.
        lifted = np.array(curve.ctrlptsw, float, ndmin=2)
        if not lifted.size:
            raise BadCurve("has no control points")
        return Nurbs(_unweighted(lifted), curve.knotvector, curve.degree, lifted[:, -1])
    spline = curve.ToNurbsCurve() if hasattr(curve, "ToNurbsCurve") else None
    if spline is None:
        raise BadCurve(f"is a {type(curve).__name__}, which is no curve with a NURBS form")
    controls = (spline.Points[i] for i in range(len(spline.Points)))
    lifted = np.array([[point.X, point.Y, point.Z, point.W] for point in controls])
    points = _unweighted(lifted)[:, : spline.Dimension]
    # Rhino leaves the outermost knots out.
    knots = np.pad([spline.Knots[i] for i in range(len(spline.Knots))], 1, "edge")
    return Nurbs(points, knots, spline.Degree, lifted[:, -1] if spline.IsRational else None)


def _unweighted(lifted: np.ndarray) -> np.ndarray:
    """Both libraries multiply points by their weights. A weight of 0 is for `Nurbs` to refuse."""
    return lifted[:, :-1] / np.where(lifted[:, -1:] == 0, 1, lifted[:, -1:])
