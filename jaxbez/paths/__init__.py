"""Chains of Bézier pieces: batched, differentiable, and at home under ``jit`` and ``vmap``.

A path is an array ``(..., pieces, degree + 1, dimension)``. Its parameter runs from 0 to
``pieces``, and a single curve is ``curve[..., None, :, :]``. Pieces of no length are padding.
"""

from typing import TYPE_CHECKING

from jaxbez.lazy import load_on_use

if TYPE_CHECKING:
    from jaxbez.paths.arc_length import at_length, length
    from jaxbez.paths.conversions import from_bspline, from_quadratic_spline
    from jaxbez.paths.directions import curvature, tangent
    from jaxbez.paths.distances import distance
    from jaxbez.paths.evaluation import evaluate
    from jaxbez.paths.nearest_points import nearest
    from jaxbez.paths.parametrisation import parameters
    from jaxbez.paths.peak_curvature import max_curvature
    from jaxbez.paths.points import PathFit, fit, from_points
    from jaxbez.paths.reduction import reduce
    from jaxbez.paths.regions import area, signed_distance, winding
    from jaxbez.paths.result import Nearest, PathReduction

__all__ = [
    "Nearest",
    "PathFit",
    "PathReduction",
    "area",
    "at_length",
    "curvature",
    "distance",
    "evaluate",
    "fit",
    "from_bspline",
    "from_points",
    "from_quadratic_spline",
    "length",
    "max_curvature",
    "nearest",
    "parameters",
    "reduce",
    "signed_distance",
    "tangent",
    "winding",
]

_HOMES = {
    "arc_length": ("at_length", "length"),
    "conversions": ("from_bspline", "from_quadratic_spline"),
    "peak_curvature": ("max_curvature",),
    "directions": ("curvature", "tangent"),
    "parametrisation": ("parameters",),
    "regions": ("area", "signed_distance", "winding"),
    "distances": ("distance",),
    "nearest_points": ("nearest",),
    "evaluation": ("evaluate",),
    "points": ("PathFit", "fit", "from_points"),
    "reduction": ("reduce",),
    "result": ("Nearest", "PathReduction"),
}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any name.
    __getattr__, __dir__ = load_on_use(__name__, _HOMES)
