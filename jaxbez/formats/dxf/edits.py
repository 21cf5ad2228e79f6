"""The edits that store a clamped polynomial spline in an entity's place.

An entity that changes its type keeps its handle, layer, colour and all else that is no geometry.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbez.formats.dxf.tags import HANDLE, SUBCLASS, TYPE, Edit, Entity, Pairs, Tags
from jaxbez.splines.nurbs.ezdxf_curves import CLOSED
from jaxbez.splines.nurbs.record import Nurbs, bezier_pieces
from jaxbez.splines.pieces.result import are_lines

LAYER, PAPER_SPACE, OWNER = 8, 67, 330
PLANAR, LINEAR = 8, 16  # Flags of a SPLINE.
SPATIAL, UNBROKEN_DASHES = 8, 128  # Flags of a polyline.
SPATIAL_VERTEX = 32
VERTEX_MARKERS = {"2d": "AcDb2dVertex", "3d": "AcDb3dPolylineVertex"}
FIRST_WITH_SPLINE, FIRST_WITH_LWPOLYLINE = "AC1012", "AC1014"

# The group codes of control points, fit points and the two end tangents.
POINT_CODES = {x + axis for x in (10, 11, 12, 13) for axis in (0, 10, 20)}
# Those with the flags, degree, counts, knots, weights and tolerances: all that is written anew.
SPLINE_CODES = POINT_CODES | {70, 71, 72, 73, 74, 40, 41, 42, 43, 44}
EDGE_CODES = POINT_CODES | {94, 73, 74, 95, 96, 40, 42}
# The geometry of any spline, helix or polyline.
GEOMETRY_CODES = {*range(10, 45), 66, *range(70, 76), 90, 91, 210, 220, 230, 280, 290}


def knot_tolerance(curve: Nurbs) -> float:
    """What readers may round the knots to, and not move the curve, however short their range."""
    return 1e-14 * min(float(np.ptp(curve.knots)), 1)


def is_level(points: np.ndarray) -> bool:
    """Whether ``(count, 3)`` points have one z, but for rounding."""
    return bool(np.ptp(points[:, 2]) <= 1e-13 * np.abs(points).max())


def open_vertices(points: np.ndarray) -> tuple[np.ndarray, bool]:
    """A polyline's vertices as DXF lists them, with no repeat of the first, and if it is closed."""
    closed = len(points) > 3 and np.array_equal(points[0], points[-1])
    return points[:-1] if closed else points, closed


def replace_spline(entity: Entity, tags: Tags, curve: Nurbs) -> list[Edit]:
    """For a SPLINE or HELIX, whose spline has these `tags`. At degree 1 it becomes a polyline."""
    if curve.degree > 1:
        flags = tags.get(70, 0) & (CLOSED | PLANAR | LINEAR)
        return tags.replace(SPLINE_CODES, _spline_pairs(curve, flags, tags.values(43)))
    level = is_level(curve.points)
    if level and (entity.file.version or FIRST_WITH_LWPOLYLINE) >= FIRST_WITH_LWPOLYLINE:
        return _as_lwpolyline(entity, curve.points, UNBROKEN_DASHES, ())
    return _as_polyline(entity, curve.points, UNBROKEN_DASHES if level else SPATIAL, ())


def replace_edge(edge: Tags, curve: Nurbs) -> list[Edit]:
    """For a spline edge of a hatch."""
    # The degree; neither rational nor periodic; how many knots and control points.
    counts = [(94, curve.degree), (73, 0), (74, 0), (95, len(curve.knots)), (96, len(curve.points))]
    knots = [(40, knot) for knot in curve.knots.tolist()]
    edits = edge.replace(EDGE_CODES, [*counts, *knots, *_coordinates(curve.points[:, :2])])
    # Code 97 counts the fit points after it or, in older files, the boundary's source entities.
    return edits + (edge.replace({97}, [(97, 0)]) if edge.values(11) else [])


def replace_polyline(
    entity: Entity, members: Sequence[Entity], axes: np.ndarray, curve: Nurbs
) -> list[Edit]:
    """For a polyline with its VERTEX and SEQEND `members`. It becomes a SPLINE unless all is lines.

    `curve` is in the polyline's own coordinate system, which has these `axes`.
    """
    flags, pieces = entity.tags.get(70, 0), bezier_pieces(curve)[0]
    spatial = entity.type == "POLYLINE" and flags & SPATIAL
    removed = [Edit(members[0].start, members[-1].stop, ())] if members else []
    normal = list(zip((210, 220, 230), axes[2].tolist(), strict=True))
    if are_lines(pieces).all():
        write = _as_polyline if entity.type == "POLYLINE" else _as_lwpolyline
        points = np.vstack([pieces[:, 0], pieces[-1, -1]])
        turned = normal * (axes[2].tolist() != [0, 0, 1])
        return removed + write(entity, points, spatial | flags & UNBROKEN_DASHES, turned)
    placed = Nurbs(curve.points @ axes, curve.knots, curve.degree)
    flags = CLOSED * np.array_equal(curve.points[0], curve.points[-1]) | PLANAR * (not spatial)
    pairs = [*normal * (not spatial), *_spline_pairs(placed, flags, [])]
    return removed + _retype(entity, "SPLINE", "AcDbSpline", pairs)


def _spline_pairs(curve: Nurbs, flags: int, point_tolerances: list[float]) -> Pairs:
    return [
        (70, flags),
        (71, curve.degree),
        (72, len(curve.knots)),
        (73, len(curve.points)),
        (74, 0),  # No fit points.
        (42, knot_tolerance(curve)),
        *((43, tolerance) for tolerance in point_tolerances),
        *((40, knot) for knot in curve.knots.tolist()),
        *_coordinates(curve.points),
    ]


def _coordinates(points: np.ndarray) -> Pairs:
    return [(10 + 10 * axis, x) for point in points.tolist() for axis, x in enumerate(point)]


def _as_lwpolyline(entity: Entity, points: np.ndarray, flags: int, normal: Pairs) -> list[Edit]:
    points, closed = open_vertices(points)
    head = [(90, len(points)), (70, flags | closed), (38, points[0, 2])]
    pairs = [*head, *_coordinates(points[:, :2]), *normal]
    return _retype(entity, "LWPOLYLINE", "AcDbPolyline", pairs)


def _as_polyline(entity: Entity, points: np.ndarray, flags: int, normal: Pairs) -> list[Edit]:
    points, closed = open_vertices(points)
    kind, marked = "3d" if flags & SPATIAL else "2d", is_marked(entity)
    handle = entity.tags.get(HANDLE)
    shared = [(tag.code, tag) for tag in entity.tags.items if tag.code in (PAPER_SPACE, LAYER)]

    def member(name: str, *markers: str) -> list[tuple[int, Any]]:
        own = [(HANDLE, entity.file.new_handle()), *[(OWNER, handle)] * marked] if handle else []
        first, *others = ([(SUBCLASS, each)] * marked for each in ("AcDbEntity", *markers))
        return [(TYPE, name), *own, *first, *shared, *(pair for each in others for pair in each)]

    members = []
    for point in points:
        members += member("VERTEX", "AcDbVertex", VERTEX_MARKERS[kind])
        members += [*_coordinates(point[None]), (70, SPATIAL_VERTEX * (kind == "3d"))]
    elevation = points[0, 2] * (kind == "2d")
    pairs = [(66, 1), (10, 0), (20, 0), (30, elevation), (70, flags | closed), *normal]
    edits = _retype(entity, "POLYLINE", f"AcDb{kind}Polyline", pairs)
    return [*edits, Edit(entity.stop, entity.stop, members + member("SEQEND"))]


def is_marked(entity: Entity) -> bool:
    """Whether it has, or by its file's version should have, the subclass markers of R13 on."""
    return bool(entity.tags.values(SUBCLASS)) or entity.file.version >= FIRST_WITH_SPLINE


def _retype(entity: Entity, kind: str, marker: str, pairs: Pairs) -> list[Edit]:
    """Edits that give an entity another type, and `pairs` for all its geometry."""
    first, *rest = entity.tags.items
    markers = [tag for tag in rest if tag.code == SUBCLASS and tag.raw.strip() != b"AcDbEntity"]
    old = markers + [tag for tag in rest if tag.code in GEOMETRY_CODES]
    return [
        Edit(first.start, first.stop, [(TYPE, kind)]),
        *(Edit(tag.start, tag.stop, ()) for tag in old),
        Edit(rest[-1].stop, rest[-1].stop, [*[(SUBCLASS, marker)] * bool(markers), *pairs]),
    ]
