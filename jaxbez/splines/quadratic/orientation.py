"""Turn each cubic to a standard position, so that all its images get the images of one spline.

A cubic may be shifted, drawn backwards, mirrored in any axis or, in the plane, mirrored in a
diagonal. Each of these keeps the grid, and all lead to the same standard position, to the bit.

One that is its own mirror image has two such positions. The choice between them still does not
depend on the way that it is drawn, so only that one symmetry can be lost.
"""

import math
from typing import NamedTuple

from jaxbez.splines.quadratic.portable import Array, namespace, once


class Orientation(NamedTuple):
    """What was done to each family, in this order."""

    backwards: Array  # (*batch)
    swapped: Array  # (*batch): x with y.
    signs: Array  # (d, *batch)


def orient(cubics: Array, ends: Array) -> tuple[Array, Orientation]:
    """Terms ``(T, 5, d, *batch)``, as in `Families`, for cubics whose splines have these `ends`.

    The arguments are ``(T, 4, d, *batch)`` and ``(T, 2, d, *batch)``.
    """
    xp, chord = namespace(cubics), ends[:, 1:] - ends[:, :1]
    head, tail = cubics[:, :2] - ends[:, :1], cubics[:, :1:-1] - ends[:, 1:]
    # Two numbers for each axis. Mirroring the axis negates both; drawing backwards only `odd`.
    even, odd = once(_mixed(head + tail, 2)), once(_mixed(head - tail, 3) + _mixed(chord, 5))
    size, plane = abs(even) + abs(odd), len(even) == 2
    swapped = (size[0] < size[-1]) & plane
    even, odd = (once(_swap(xp.sign(each)[None, None], swapped)[0, 0]) for each in (even, odd))

    way = xp.ones_like(size[0])
    for sign in reversed([*(even * odd), *odd]):  # The first that is not zero decides.
        way = xp.where(sign != 0, sign, way)
    way = once(way)
    # Each axis is mirrored to make `even` positive, or `odd` where that is zero.
    signs = once(xp.where(even + (1 - abs(even)) * odd * way[None] < 0, -1, xp.ones_like(size)))

    way = way[None, None, None]
    head, tail, chord = xp.where(way < 0, tail, head), xp.where(way < 0, head, tail), way * chord
    terms = once(xp.concatenate([head, tail[:, ::-1] + chord, chord], axis=1))
    return once(turned(terms, swapped, signs)), Orientation(way[0, 0, 0] < 0, swapped, signs)


def turned(points: Array, swapped: Array, signs: Array) -> Array:
    """``(T, count, d, *batch)``, mirrored as `orient` mirrors their cubics."""
    return _swap(points, swapped) * signs[None, None]


def turned_back(points: Array, swapped: Array, signs: Array) -> Array:
    """Undoes `turned`."""
    return _swap(points * signs[None, None], swapped)


def widened(points: Array, end: Array) -> Array:
    """`points` in the float type of `end`. What was level with it in a narrower type stays so."""
    return namespace(end).where(points == end.astype(points.dtype), end, points.astype(end.dtype))


def moved_back(points: Array, start: Array, end: Array) -> Array:
    """`points`, measured from their spline's `start`, put back in place.

    What is level with the `end` is measured from there. A sum could miss it by a rounding, and
    so tilt a level tangent or pass an extreme.
    """
    back = points - (end - start)
    return namespace(points).where(back == 0, end + back, start + points)


def _swap(points: Array, swapped: Array) -> Array:
    return namespace(points).where(swapped[None, None, None], points[:, :, ::-1], points)


def _mixed(points: Array, seed: int) -> Array:
    """``(d, *batch)``: a sum with unrelated weights, so next to never zero by chance."""
    rows = (row for term in points for row in term)
    return sum(math.sqrt(seed * math.pi + i) * row for i, row in enumerate(rows))
