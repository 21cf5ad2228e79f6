"""One chunk of curves as a small problem in the continuity parameters. Batch axes come last."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from jaxbez.arrays.batch_last import contract, inner, once, stack
from jaxbez.arrays.safe import magnitude, safe_sqrt
from jaxbez.reduction.boundary import (
    Parameters,
    Place,
    free_places,
    keep_tangent,
    least_speed,
    legs_to_derivatives,
    reparametrise,
    with_values,
)
from jaxbez.reduction.continuity import Ends
from jaxbez.reduction.phase_b import PointMaps, control_points
from jaxbez.reduction.tables import Tables

__all__ = ["Parameters", "Place", "free_places", "with_values"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Curves with their position and size taken out. J counts the derivatives at geometric ends."""

    ends: Ends = field(metadata={"static": True})
    tables: Tables
    anchors: tuple[Array, Array]  # (1, d, ...) each: p₀ and pₙ
    scale: Array  # (...): the unit of the derivatives and the target
    legs: Array  # (n, d, ...)
    derivatives: dict[int, Array]  # (k, d, ...) of the input, for each geometric side
    target: Array  # (J, d, ...)
    degenerate: Array  # (...): whether a geometric end starts with an empty leg


def pose(points: Array, tables: Tables, ends: Ends) -> Problem:
    """The problem for ``points (n + 1, d, ...)``."""
    legs = points[1:] - points[:-1]
    scale = magnitude(legs, (0, 1))
    derivatives, degenerate = {}, jnp.zeros(points.shape[2:], bool)
    for side, end in enumerate(ends):
        if end.geometric:
            plain = contract(legs_to_derivatives(len(legs), end.order, side), legs)
            mended, empty = keep_tangent(plain, legs, side, end.free_speed)
            derivatives[side] = once(mended / scale)
            degenerate |= empty
    anchors, target = (points[:1], points[-1:]), contract(tables.target, legs) / scale
    return Problem(ends, tables, anchors, scale[0, 0], legs, derivatives, target, degenerate)


def identity_parameters(problem: Problem) -> Parameters:
    """1, 0, 0 at both ends: the C solution."""
    like = problem.scale
    return [[jnp.full_like(like, i == 0) for i in range(end.order)] for end in problem.ends]


def end_derivatives(problem: Problem, parameters: Parameters) -> Array:
    """``(J, d, ...)``: the result's derivatives at its geometric ends."""
    sides = problem.derivatives.items()
    return jnp.stack([d for side, given in sides for d in reparametrise(given, parameters[side])])


def residual(problem: Problem, parameters: Parameters) -> Array:
    """``(J, d, ...)``: its squared length is the part of the error that the parameters change."""
    moved = contract(problem.tables.metric, end_derivatives(problem, parameters))
    return moved - problem.target


def speed_bounds(problem: Problem, min_speed: Array) -> Array:
    """``(2, ...)``: each end's ``min_speed (2,)``, raised to what the float type can keep.

    It is 0 at an end whose speed is fixed.
    """
    degree, bounds = len(problem.tables.offsets) - 1, [jnp.zeros_like(problem.scale)] * 2
    for side, end in enumerate(problem.ends):
        if end.free_speed:
            anchor = problem.anchors[side][0] / problem.scale[None]
            # In units of the longest leg, a curve is seldom longer than half its count of legs.
            least = least_speed(anchor, problem.derivatives[side], len(problem.legs) / 2, degree)
            bounds[side] = jnp.maximum(min_speed[side], least)
    return once(stack(bounds))


def reduced_points(problem: Problem, parameters: Parameters) -> Array:
    """Phase B: the control points ``(m + 1, d, ...)`` for these parameters."""
    maps, given = PointMaps(problem.tables.offsets, problem.tables.response), None
    if problem.derivatives:
        given = problem.scale[None, None] * end_derivatives(problem, parameters)
    return control_points(maps, problem.anchors, problem.legs, given, problem.ends[1].order)


def reduction_error(problem: Problem, parameters: Parameters) -> Array:
    """E₂ ``(...)`` for these parameters."""
    rest = contract(problem.tables.rest, problem.legs) / problem.scale[None, None]
    squared = inner(rest, rest)
    if problem.derivatives:
        left = residual(problem, parameters)
        squared += inner(left, left)
    return once(problem.tables.unit * problem.scale * safe_sqrt(squared))
