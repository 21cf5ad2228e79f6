"""The curves that entities hold: how each is read from its tags, and written in their place."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from ezdxf.math import OCS

from jaxbez.formats.dxf.tags import Edit, Entity, Pairs, Tags
from jaxbez.splines.nurbs.ezdxf_curves import CLOSED, PERIODIC, dxf_spline
from jaxbez.splines.nurbs.record import BadCurve, Nurbs

# The flags of a SPLINE that still hold once it is clamped and polynomial: closed, planar, linear.
KEPT_FLAGS = CLOSED | 8 | 16

# The group codes of control points, fit points and the two end tangents, and of the fit alone.
POINT_CODES = {x + axis for x in (10, 11, 12, 13) for axis in (0, 10, 20)}
FIT_CODES = POINT_CODES - {10, 20, 30}
# Those with the flags, degree, counts, knots, weights and tolerances: all that is written anew.
SPLINE_CODES = POINT_CODES | {70, 71, 72, 73, 74, 40, 41, 42, 43, 44}
EDGE_CODES = POINT_CODES | {94, 73, 74, 95, 96, 40, 42}
POLYLINE_BOUNDARY, SPLINE_EDGE = 2, 4


class Curve(NamedTuple):
    """One curve as the file stores it.

    Attributes:
        name: Its entity's, and for a hatch's edge also the numbers of its boundary and itself.
        spline: In three dimensions.
        degree: The one that the file states. Fit points make a cubic, whatever that is.
        matrix: 4 × 4. It takes a row (x, y, z, 1) to the coordinates of the entity's block.
        replace: The edits that store a clamped polynomial spline in its place. They may cover any
            bytes, so also the entity's type.
    """

    name: str
    spline: Nurbs
    degree: int
    matrix: np.ndarray
    replace: Callable[[Nurbs], list[Edit]]


def curves_of(entity: Entity) -> tuple[list[Curve], Counter[str]]:
    """An entity's curves, and a count of what else it is or holds."""
    parts: list[Curve | None] = []  # None for a hatch's other edges.
    if entity.type in ("SPLINE", "HELIX"):
        parts = [_spline(entity)]
    elif entity.type in ("HATCH", "MPOLYGON"):
        parts = list(_hatch_edges(entity))
    if curves := [part for part in parts if part]:
        return curves, Counter([f"{entity.type} edge"] * (len(parts) - len(curves)))
    return [], Counter([entity.type])


def knot_tolerance(curve: Nurbs) -> float:
    """What readers may round the knots to, and not move the curve, however short their range."""
    return 1e-14 * min(float(np.ptp(curve.knots)), 1)


def plane_axes(normal: np.ndarray) -> np.ndarray:
    """The rows x, y and z of the object coordinate system that DXF derives from a normal."""
    axes = OCS((normal / np.abs(normal).max()).tolist() if normal.any() else (0, 0, 1))
    return np.array([axes.ux.xyz, axes.uy.xyz, axes.uz.xyz])


def affine(axes: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The 4 × 4 matrix that takes a row (x, y, z, 1) to ``(x, y, z) @ axes + origin``."""
    return np.column_stack([np.vstack([axes, origin]), [0, 0, 0, 1]])


def _read(name: str, tags: Tags, degree: int, flags: int, weights: list[float]) -> Nurbs | None:
    """The spline of an entity or an edge, or None if it has nothing to draw."""
    controls, fit_points = tags.points(10), tags.points(11)
    if not len(controls) and (fit_points == fit_points[:1]).all():
        return None
    tangents = tags.point(12), tags.point(13)
    try:
        return dxf_spline(controls, tags.values(40), degree, weights, fit_points, tangents, flags)
    except BadCurve as error:
        raise ValueError(f"spline {name!r} {error.reason}") from None


def _knots_and_points(curve: Nurbs, dimension: int) -> Pairs:
    points = curve.points[:, :dimension].tolist()
    coordinates = [(10 + 10 * axis, x) for point in points for axis, x in enumerate(point)]
    return [(40, knot) for knot in curve.knots.tolist()] + coordinates


def _spline(entity: Entity) -> Curve | None:
    tags = entity.tags.subclass("AcDbSpline")
    if entity.type == "HELIX" and tags is entity.tags:
        return None  # Without the markers, its axis and radius look like control points and knots.
    degree = tags.get(71, 3)
    if spline := _read(entity.name, tags, degree, tags.get(70, 0), tags.values(41)):
        return Curve(entity.name, spline, degree, np.eye(4), partial(_replace_spline, tags))
    return None


def _replace_spline(tags: Tags, curve: Nurbs) -> list[Edit]:
    pairs = [
        (70, tags.get(70, 0) & KEPT_FLAGS),
        (71, curve.degree),
        (72, len(curve.knots)),
        (73, len(curve.points)),
        (74, 0),  # No fit points.
        (42, knot_tolerance(curve)),
        *((43, tolerance) for tolerance in tags.values(43)),
        *_knots_and_points(curve, 3),
    ]
    return tags.replace(SPLINE_CODES, pairs)


def _hatch_edges(entity: Entity) -> Iterator[Curve | None]:
    """The boundaries follow their count (91), and end at the hatch's style, pattern or seeds."""
    head = entity.tags.until(91)
    axes = plane_axes(head.point(210, (0, 0, 1)))
    matrix = affine(axes, axes[2] * head.get(30, 0))
    boundaries = entity.tags.starting(91).until(75, 76, 98).groups(92)
    for i, boundary in enumerate(boundaries):
        if boundary.get(92) & POLYLINE_BOUNDARY:
            yield None
            continue
        for j, edge in enumerate(boundary.groups(72)):
            name, degree, spline = f"{entity.name}:{i}:{j}", edge.get(94, 3), None
            if edge.get(72) == SPLINE_EDGE:
                edge = _spline_edge(edge)
                flags = PERIODIC if edge.get(74) else 0
                spline = _read(name, edge, degree, flags, edge.values(42))
            replace = partial(_replace_edge, edge)
            yield Curve(name, spline, degree, matrix, replace) if spline else None


def _spline_edge(tags: Tags) -> Tags:
    """An edge's own tags: its counts, knots and control points, then any fit points and tangents.

    They are told by their order, as an MPOLYGON uses the codes 73 and 11 again after its last edge.
    """
    controls, tangents = {40, 42, 10, 20, 30}, FIT_CODES - {11, 21, 31}
    allowed = {72, 94, 73, 74, 95, 96, 97} | controls
    for index, tag in enumerate(tags.items):
        if tag.code not in allowed:
            return tags[:index]
        if tag.code in controls:
            allowed = controls | tangents | {97}
        elif tag.code == 97:
            allowed = FIT_CODES if tags.file.value(tag) else tangents
    return tags


def _replace_edge(edge: Tags, curve: Nurbs) -> list[Edit]:
    # The degree; neither rational nor periodic; how many knots and control points.
    counts = [(94, curve.degree), (73, 0), (74, 0), (95, len(curve.knots)), (96, len(curve.points))]
    edits = edge.replace(EDGE_CODES, [*counts, *_knots_and_points(curve, 2)])
    # Code 97 counts the fit points after it or, in older files, the boundary's source entities.
    return edits + (edge.replace({97}, [(97, 0)]) if edge.values(11) else [])
