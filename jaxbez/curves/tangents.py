"""The direction in which a curve leaves its end, and whether two such directions make a corner."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.sums import dot

# Tangents that differ by more radians than this make a corner. Lower would take the rounding in
# a file's digits for corners; higher would smooth over shallow ones that are meant.
CORNER_ANGLE = 1e-4
# The same for a polyline, which turns at every vertex.
FLAT_ANGLE = 0.35
# A leg this many roundings long, relative to the longest, has no direction worth keeping.
# Larger would discard real short legs; smaller would let noise choose the tangent.
# `splines.quadratic.target` has the same rule, in a form that runs without JAX.
NEGLIGIBLE_LEG = 4


def first_leg(legs: Array, backwards: bool = False) -> tuple[Array, Array]:
    """The first of ``legs (count, d, ...)`` that has a length, and how many come before it.

    Shapes ``(d, ...)`` and ``(...)``. A point-like curve gives a zero leg and ``count``. With
    ``backwards`` the search starts from the last leg; the leg found keeps its direction.
    """
    sizes = jnp.max(jnp.abs(lax.stop_gradient(legs)), axis=1)
    floor = NEGLIGIBLE_LEG * jnp.finfo(legs.dtype).eps * jnp.max(sizes, axis=0, keepdims=True)
    order = np.arange(len(legs), dtype=np.int32)[:: -1 if backwards else 1]
    order = order.reshape(-1, *[1] * (sizes.ndim - 1))
    skipped = jnp.min(jnp.where(sizes > floor, order, len(legs)), axis=0)
    return jnp.sum(jnp.where((order == skipped[None])[:, None], legs, 0), axis=0), skipped


def turn(before: Any, after: Any, rounding: Any) -> Any:
    """How far the directions of two legs ``(d, ...)`` differ, beyond what ``rounding`` explains.

    It is the distance between their unit vectors, which for a small turn is its radians. The legs
    are of NumPy or JAX, and ``rounding`` is how uncertain their coordinates are.
    """
    least = float(np.finfo(before.dtype).tiny) ** 0.5
    first, second = ((dot(leg, leg) ** 0.5).clip(least) for leg in (before, after))
    change = after / second[None] - before / first[None]
    return dot(change, change) ** 0.5 - rounding / first.clip(None, second)


def is_corner(before: Any, after: Any, rounding: Any, angle: Any = CORNER_ANGLE) -> Any:
    """``(...)``: whether the join of two legs has a `turn` of more than ``angle``."""
    return turn(before, after, rounding) > angle
