"""The curves that entities hold, and how each is read from its tags."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ezdxf.math import OCS

from jaxbez.arrays.plane import as_complex, as_pairs
from jaxbez.arrays.ragged import ranges
from jaxbez.formats.dxf.edits import (
    POINT_CODES,
    SPATIAL,
    replace_edge,
    replace_polyline,
    replace_spline,
)
from jaxbez.formats.dxf.tags import Edit, Entity, Tags
from jaxbez.splines.nurbs.ezdxf_curves import CLOSED, PERIODIC, dxf_spline
from jaxbez.splines.nurbs.record import BadCurve, Nurbs

POLYLINES = ("LWPOLYLINE", "POLYLINE")
FIT_CODES = POINT_CODES - {10, 20, 30}  # Of fit points and the two end tangents.
POLYLINE_BOUNDARY, SPLINE_EDGE = 2, 4
MESH = 16 | 64  # The flags of a POLYLINE that is a surface.
FRAME_VERTEX = 16  # The flag of a control point of a smoothed POLYLINE, which is not drawn.


class Curve(NamedTuple):
    """One curve as the file stores it.

    Attributes:
        name: Its entity's, and for a hatch's edge also the numbers of its boundary and itself.
        spline: In three dimensions.
        degree: The one that the file states. Fit points make a cubic, whatever that is.
        matrix: 4 × 4. It takes a row (x, y, z, 1) to the coordinates of the entity's block.
        replace: The edits that store a clamped polynomial spline in its place. They may cover any
            bytes, so also the entity's type.
        segments: A polyline's count of lines and arcs, or 0 for a spline.
    """

    name: str
    spline: Nurbs
    degree: int
    matrix: np.ndarray
    replace: Callable[[Nurbs], list[Edit]]
    segments: int = 0


def curves_of(entity: Entity) -> tuple[list[Curve], Counter[str]]:
    """An entity's splines, and a count of what else it is or holds."""
    parts: list[Curve | None] = []  # None for a hatch's other edges.
    if entity.type in ("SPLINE", "HELIX"):
        parts = [_spline(entity)]
    elif entity.type in ("HATCH", "MPOLYGON"):
        parts = list(_hatch_edges(entity))
    if curves := [part for part in parts if part]:
        return curves, Counter([f"{entity.type} edge"] * (len(parts) - len(curves)))
    return [], Counter([entity.type])


def polyline_of(entity: Entity, members: Sequence[Entity]) -> tuple[list[Curve], Counter[str]]:
    """`curves_of` for a polyline. A POLYLINE's `members` are its vertices and its SEQEND."""
    tags, light = entity.tags, entity.type == "LWPOLYLINE"
    flags, drawn = tags.get(70, 0), [each for each in members if each.type == "VERTEX"]
    vertices = tags.groups(10) if light else [each.tags for each in drawn]
    obstacles = {
        "mesh": not light and flags & MESH,
        "with width": any(any(each.values(40, 41, 43)) for each in (tags, *vertices)),
        "with thickness": tags.get(39),
        "with data on its vertices": any(each.has_extended_data for each in drawn),
    }
    if obstacle := next((name for name, found in obstacles.items() if found), None):
        return [], Counter([f"{entity.type} {obstacle}"])
    vertices = [each for each in vertices if light or not each.get(70, 0) & FRAME_VERTEX]
    vertices += vertices[: flags & CLOSED]
    points = np.reshape([each.point(10) for each in vertices], (-1, 3))
    bulges, axes = np.array([each.get(42, 0.0) for each in vertices[:-1]]), np.eye(3)
    if light or not flags & SPATIAL:
        points[:, 2] = tags.get(38 if light else 30) or tags.get(38) or points[:1, 2]
        axes = plane_axes(tags.point(210, (0, 0, 1)))
    else:
        bulges *= 0
    moves = (points[1:] != points[:-1]).any(axis=1)
    if not moves.any():
        return [], Counter([entity.type])
    try:
        spline = _lines_and_arcs(np.vstack([points[:1], points[1:][moves]]), bulges[moves])
    except BadCurve as error:
        raise ValueError(f"polyline {entity.name!r} {error.reason}") from None
    replace, matrix = partial(replace_polyline, entity, members, axes), affine(axes, np.zeros(3))
    return [Curve(entity.name, spline, spline.degree, matrix, replace, moves.sum())], Counter()


def _lines_and_arcs(points: np.ndarray, bulges: np.ndarray) -> Nurbs:
    """The polyline whose segment i is an arc that turns left by ``4 atan(bulges[i])``, exactly."""
    if not bulges.any():
        return Nurbs(points, np.arange(-1, len(points) + 1).clip(0, len(bulges)), 1)
    halves = 2 * np.arctan(bulges)  # Of each segment's turn.
    counts = np.maximum(np.ceil(np.abs(halves) / (np.pi / 4) - 1e-9), 1).astype(int)
    segment, place = np.arange(len(counts)).repeat(counts), ranges(0 * counts, counts)
    half, count, plane = halves[segment], counts[segment], as_complex(points[:, :2])
    # The chord to the point a share s along an arc is sin(s·half) / sin(half) of the whole chord,
    # turned by (s − 1)·half. With sinc, that holds for lines and the flattest arcs too.
    share = place / count
    chords = share * np.sinc(share * half / np.pi) / np.sinc(half / np.pi) * np.diff(plane)[segment]
    joins = np.append(plane[segment] + chords * np.exp(1j * (share - 1) * half), plane[-1])
    handles = joins[:-1] + np.diff(joins) / 2 * (1 - 1j * np.tan(half / count))
    between = np.arange(1, len(joins))
    controls = as_pairs(np.insert(joins, between, handles))
    weights = np.insert(np.ones(len(joins)), between, np.cos(half / count))
    knots = np.r_[0, np.arange(len(joins)).repeat(2), len(handles)]
    return Nurbs(np.insert(controls, 2, points[0, 2], axis=1), knots, 2, weights)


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


def _spline(entity: Entity) -> Curve | None:
    tags = entity.tags.subclass("AcDbSpline")
    if entity.type == "HELIX" and tags is entity.tags:
        return None  # Without the markers, its axis and radius look like control points and knots.
    degree = tags.get(71, 3)
    if spline := _read(entity.name, tags, degree, tags.get(70, 0), tags.values(41)):
        return Curve(entity.name, spline, degree, np.eye(4), partial(replace_spline, entity, tags))
    return None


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
            replace = partial(replace_edge, edge)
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
