"""Degree reduction of Bézier curves with smooth ends: batched, differentiable, on JAX.

Curves are arrays ``(..., degree + 1, dimension)``. Only the names in ``__all__`` are public.
"""

from typing import TYPE_CHECKING

from jaxbez.lazy import load_on_use

if TYPE_CHECKING:
    from jaxbez import outlines, paths
    from jaxbez.curves.basics import curvature, derivative, elevate, evaluate, split
    from jaxbez.curves.errors import l2_error, max_error
    from jaxbez.paths.curve_distance import distance
    from jaxbez.paths.result import ShapeReduction
    from jaxbez.paths.shape import reduce_shape
    from jaxbez.reduction.phase_b import reduce_between, reduce_with
    from jaxbez.reduction.reduce import reduce
    from jaxbez.reduction.result import Reduction, Status
    from jaxbez.reduction.tables import phi_table, psi_table
    from jaxbez.splines.nurbs.record import Nurbs
    from jaxbez.splines.pieces.result import Pieces
    from jaxbez.splines.pieces.search import approximate
    from jaxbez.splines.quadratic.search import to_quadratic
    from jaxbez.splines.quadratic.within import PaddedSplines, fit_quadratic, fit_quadratic_within
    from jaxbez.splines.result import Splines
    from jaxbez.splines.simplify.entry import simplify

__version__ = "0.2.0"

__all__ = [
    "Nurbs",
    "PaddedSplines",
    "Pieces",
    "Reduction",
    "ShapeReduction",
    "Splines",
    "Status",
    "approximate",
    "curvature",
    "derivative",
    "distance",
    "elevate",
    "evaluate",
    "fit_quadratic",
    "fit_quadratic_within",
    "l2_error",
    "max_error",
    "outlines",
    "paths",
    "phi_table",
    "psi_table",
    "reduce",
    "reduce_between",
    "reduce_shape",
    "reduce_with",
    "simplify",
    "split",
    "to_quadratic",
]

_HOMES = {
    "curves.basics": ("curvature", "derivative", "elevate", "evaluate", "split"),
    "paths.curve_distance": ("distance",),
    "curves.errors": ("l2_error", "max_error"),
    "outlines": ("outlines",),
    "paths": ("paths",),
    "paths.result": ("ShapeReduction",),
    "paths.shape": ("reduce_shape",),
    "reduction.phase_b": ("reduce_between", "reduce_with"),
    "reduction.reduce": ("reduce",),
    "reduction.result": ("Reduction", "Status"),
    "reduction.tables": ("phi_table", "psi_table"),
    "splines.nurbs.record": ("Nurbs",),
    "splines.pieces.result": ("Pieces",),
    "splines.pieces.search": ("approximate",),
    "splines.simplify.entry": ("simplify",),
    "splines.quadratic.search": ("to_quadratic",),
    "splines.quadratic.within": ("PaddedSplines", "fit_quadratic", "fit_quadratic_within"),
    "splines.result": ("Splines",),
}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any name.
    __getattr__, __dir__ = load_on_use(__name__, _HOMES)
