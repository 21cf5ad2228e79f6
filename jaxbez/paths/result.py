"""What the functions on shapes and paths return."""

from typing import NamedTuple

from jax import Array

from jaxbez.reduction.result import exportable


@exportable
class ShapeReduction(NamedTuple):
    """Curves reduced by shape, with the batch shape ``...`` of the input. A pytree."""

    points: Array
    """``(..., degree + 1, dimension)``: the control points."""
    distance: Array
    """``(...)``: the two-sided distance from the input."""
    status: Array
    """``(...)``: `Status` codes, as integers."""


@exportable
class PathReduction(NamedTuple):
    """Reduced paths, with the batch shape ``...`` of the input. A pytree."""

    points: Array
    """``(..., pieces, degree + 1, dimension)``: the paths."""
    breaks: Array
    """``(..., pieces + 1)``: the input's parameters at which the pieces start and end."""
    distance: Array
    """``(...)``: the two-sided distance from the input."""
    status: Array
    """``(...)``: `Status` codes, as integers."""


@exportable
class Nearest(NamedTuple):
    """The points of a path that are nearest to given ones. A pytree."""

    t: Array
    """``(..., count)``: the path's parameters there."""
    point: Array
    """``(..., count, dimension)``."""
    distance: Array
    """``(..., count)``."""
