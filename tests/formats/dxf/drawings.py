"""Drawings to try, and ways to look at them that share no code with jaxbez."""

import io

import ezdxf
import numpy as np
from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.lldxf.tagwriter import BinaryTagWriter

QUINTIC = [(0, 0, 0), (10, 30, 0), (30, 40, 0), (50, -10, 0), (70, 20, 0), (90, 0, 0)]
SPLINE_TYPES = (b"SPLINE", b"HELIX", b"HATCH", b"MPOLYGON")


def spline_tags(markers=True):
    points = [(10 + 10 * axis, x) for point in QUINTIC for axis, x in enumerate(point)]
    tags = [(0, "SPLINE"), (100, "AcDbEntity"), (8, "CUT"), (100, "AcDbSpline"), (70, 8), (71, 5)]
    tags += [(72, 12), (73, 6), (74, 0), *[(40, 0)] * 6, *[(40, 1)] * 6, *points]
    return [tag for tag in tags if markers or tag[0] != 100]


def section(name, tags):
    return [(0, "SECTION"), (2, name), *tags, (0, "ENDSEC")]


def as_ascii(tags, newline="\n", encoding="utf-8"):
    return "".join(f"{code}{newline}{value}{newline}" for code, value in tags).encode(encoding)


def as_binary(tags, version="AC1015"):
    writer = BinaryTagWriter(stream := io.BytesIO(), version)
    writer.write_signature()
    for tag in tags:
        writer.write_tag2(*tag)
    return stream.getvalue()


def as_bytes(drawing):
    drawing.write(text := io.StringIO())
    return drawing.encode(text.getvalue())


def add_quintic(layout):
    return layout.add_open_spline(QUINTIC, degree=5)


def entities(data):
    """Each entity's type and tags. Those of an ASCII file are its lines, with their endings."""
    if data.startswith(b"AutoCAD Binary"):
        tags = [
            (code, str(value).encode(), repr(value)) for code, value in binary_tags_loader(data)
        ]
    else:
        lines = data.splitlines(keepends=True)
        pairs = zip(lines[::2], lines[1::2], strict=False)
        tags = [(int(code), value.strip(), code + value) for code, value in pairs]
    found = [(b"", [])]
    for code, value, whole in tags:
        if code == 0:
            found.append((value, []))
        found[-1][1].append((code, whole))
    return found


def assert_only_splines_changed(before, after):
    """All other entities are the same, and so are those tags of a spline that are no geometry."""
    geometry = {*range(10, 45), *range(70, 75), *range(94, 98)}
    for (kind, old), (_, new) in zip(entities(before), entities(after), strict=True):
        free = geometry if kind in SPLINE_TYPES else ()
        assert [tag for tag in old if tag[0] not in free] == [t for t in new if t[0] not in free]


def drawn(spline):
    """Points along an entity or an edge of ezdxf's, by its own evaluation."""
    tool = spline.construction_tool()
    breaks = np.unique(tool.knots()[tool.degree : tool.count + 1])
    t = np.linspace(breaks[:-1], breaks[1:], max(1500 // len(breaks), 60), axis=1).ravel()
    return np.array([point.xyz for point in tool.points(t)])


def along(entity):
    """Points along a spline or a polyline, by ezdxf's own lines and arcs."""
    if entity.dxftype() == "SPLINE":
        return drawn(entity)
    parts = [
        np.linspace(part.dxf.start.xyz, part.dxf.end.xyz, 20)
        if part.dxftype() == "LINE"
        else np.array([point.xyz for point in part.flattening(1e-5)])
        for part in entity.virtual_entities()
    ]
    # An arc runs to the left, whichever way its polyline does.
    here = np.array(entity.ocs().to_wcs(_first_vertex(entity)).xyz)
    for index, part in enumerate(parts):
        parts[index] = part if np.allclose(part[0], here) else part[::-1]
        here = parts[index][-1]
    return np.concatenate(parts)


def _first_vertex(entity):
    if entity.dxftype() == "LWPOLYLINE":
        return ezdxf.math.Vec3(*entity[0][:2], entity.dxf.elevation)
    first = entity.vertices[0].dxf.location
    return first if entity.is_3d_polyline else first.replace(z=entity.dxf.elevation[2])


def reopened(data):
    """The drawing as ezdxf loads it. It must need no repair."""
    binary = data.startswith(b"AutoCAD Binary")
    text = None if binary else io.StringIO(data.decode("utf-8" if b"AC102" in data else "cp1252"))
    drawing = Drawing.load(binary_tags_loader(data)) if binary else ezdxf.read(text)
    audit = drawing.audit()
    assert not audit.errors and not audit.fixes
    return drawing
