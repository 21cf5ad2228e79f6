"""Polylines read from drawings and written to them, as ezdxf sees them. Nothing is fitted here."""

import io

import ezdxf
import numpy as np
import pytest
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.math import bulge_to_arc

from jaxbez.formats.curves.batch import Batch
from jaxbez.formats.curves.files import read_curves, write_curves
from tests.formats.dxf.drawings import (
    QUINTIC,
    add_quintic,
    along,
    as_ascii,
    as_bytes,
    entities,
    reopened,
    section,
    spline_tags,
)
from tests.formats.dxf.test_drawing import header
from tests.geometry import hausdorff, polyline
from tests.splines.nurbs.curves import evaluator

BULGED = [(0, 0, 0), (4, 0, 1), (4, 0, 0.3), (4, 3, -2.5), (1, 3, 0), (0, 2, 0.4)]
TILTED = {"extrusion": (1, -2, 2), "layer": "Größe", "color": 3, "ltscale": 2}
ARCH = np.array([[[0, 0, 5], [1, 2, 5], [3, 2, 5], [4, 0, 5.0]]])
SQUARE = np.array([[0, 0, 5], [4, 0, 5], [4, 4, 5], [0, 4, 5], [0, 0, 5.0]])
SIDES = np.stack([SQUARE[:-1], SQUARE[1:]], axis=1)


def read(data, rewrite=False, degree=3):
    return read_curves(io.BytesIO(data), None, rewrite, polylines=degree)


def rewritten(drawing, path, form="asc"):
    """The drawing with `path` in each curve's place. It must be sound, and no handle be doubled."""
    drawing.write(stream := io.BytesIO() if form == "bin" else io.StringIO(), form)
    file = read(stream.getvalue() if form == "bin" else as_bytes(drawing), True, len(path[0]) - 1)
    count = file.shape[0]
    file.rewrite(out := io.BytesIO(), [Batch(np.vstack([path] * count), np.full(count, len(path)))])
    tags = (tags for kind, tags in entities(out.getvalue()) if kind != b"SECTION")
    handles = [whole for each in tags for code, whole in each if code == 5]
    assert len(handles) == len(set(handles))
    return reopened(out.getvalue())


def with_polylines(version="R2010"):
    drawing = ezdxf.new(version)
    space = drawing.modelspace()
    if version != "R12":
        space.add_lwpolyline(BULGED, "xyb", close=True, dxfattribs=TILTED | {"elevation": 5})
    space.add_polyline2d(BULGED, "xyb", close=True, dxfattribs=TILTED | {"elevation": (0, 0, 5)})
    space.add_polyline3d([(0, 0, 0), (1, 2, 3), (4, 4, -1)])
    for entity in space:
        entity.set_xdata("ACAD", [(1000, "note"), (1010, (1, 2, 3))])
    return drawing


def test_bulges_are_arcs_in_the_polylines_own_plane():
    drawing = with_polylines()
    (batch,) = read(as_bytes(drawing)).batches
    for index, entity in enumerate(drawing.modelspace()):
        curve = batch.spline(index)
        points = evaluator(curve)(np.linspace(0, 1, 1 + 200 * len(batch.path(index))))
        assert hausdorff(points, along(entity)) < 1e-4
    centre, *_, radius = bulge_to_arc((4, 3), (1, 3), -2.5)
    (stored,) = read(as_bytes(drawing), rewrite=True).batches
    assert stored.polylines == {0: 5, 1: 5, 2: 2}
    joins = np.array([piece[0, :2] for piece in stored.pieces[2:7]])
    np.testing.assert_allclose(np.hypot(*(joins[1:] - centre).T), radius, rtol=1e-14)


def test_the_flattest_arc_is_its_chord():
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline([(1, 1, 1e-300), (3, 1, 0)], "xyb")
    (batch,) = read(as_bytes(drawing)).batches
    assert batch.path(0).tolist() == [[[1, 1, 0], [2, 1, 0], [3, 1, 0]]]


def test_what_a_spline_cannot_carry_is_counted():
    drawing = ezdxf.new()
    space, points = drawing.modelspace(), [(0, 0), (1, 0), (2, 1)]
    space.add_lwpolyline(points, dxfattribs={"const_width": 1})
    space.add_lwpolyline([(0, 0, 0, 0.1), (1, 1, 0, 0)], "xyse")
    space.add_lwpolyline(points, dxfattribs={"thickness": 2})
    space.add_lwpolyline([(1, 1), (1, 1)], close=True)
    space.add_polyline2d(points, dxfattribs={"default_end_width": 1})
    space.add_polyline2d(points).vertices[1].set_xdata("ACAD", [(1000, "survey mark")])
    space.add_polymesh((2, 2)), space.add_polyface(), space.add_polyline2d([])
    file = read(as_bytes(drawing), rewrite=True)
    assert file.shape == (0,) and file.skipped == {
        "LWPOLYLINE with width": 2,
        "LWPOLYLINE with thickness": 1,
        "LWPOLYLINE": 1,
        "POLYLINE with width": 1,
        "POLYLINE with data on its vertices": 1,
        "POLYLINE mesh": 2,
        "POLYLINE": 1,
    }


def test_the_frame_of_a_smoothed_polyline_is_not_drawn():
    drawing = ezdxf.new()
    line = drawing.modelspace().add_polyline2d([(9, 9), (0, 0), (1, 1)], dxfattribs={"flags": 4})
    line.vertices[0].dxf.flags = 16
    (batch,) = read(as_bytes(drawing)).batches
    assert batch.path(0).tolist() == [[[0, 0, 0], [1, 1, 0]]]


@pytest.mark.parametrize("form", ["asc", "bin"])
@pytest.mark.parametrize("path", [ARCH, SIDES], ids=["curved", "straight"])
def test_a_polyline_keeps_its_place_and_properties(path, form):
    before = with_polylines()
    after = rewritten(before, path, form)
    for old, new in zip(before.modelspace(), after.modelspace(), strict=True):
        assert new.dxftype() == ("SPLINE" if path is ARCH else old.dxftype())
        for name in ("handle", "owner", "layer", "color", "ltscale"):
            assert new.dxf.get(name) == old.dxf.get(name)
        assert new.get_xdata("ACAD") == old.get_xdata("ACAD")
        wanted = np.array([p.xyz for p in old.ocs().points_to_wcs(polyline(path).tolist())])
        assert hausdorff(along(new), wanted) < 1e-4
        assert path is ARCH or (new.is_closed and len(new) == 4)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_r12_stays_r12_unless_it_needs_splines(form):
    (before := with_polylines("R12")).modelspace().add_text("Maß")
    before.linetypes.add("DASH", [3.0, 2.0, -1.0])
    after = rewritten(before, SIDES, form)
    assert after.dxfversion == "AC1009" and [len(e) for e in after.modelspace()[:2]] == [4, 4]
    after = rewritten(before, ARCH, form)
    assert [each.dxftype() for each in after.modelspace()] == ["SPLINE", "SPLINE", "TEXT"]
    assert after.dxfversion == "AC1015" and after.modelspace()[0].dxf.layer == "Größe"
    assert after.linetypes.get("DASH").simplified_line_pattern() == (2, 1)


def test_r12_keeps_its_text_and_loses_nothing():
    vertices = [tag for x in range(3) for tag in ((0, "VERTEX"), (10, x), (20, x * x))]
    line = [(0, "POLYLINE"), (8, "Слой"), (66, 1), *vertices, (0, "SEQEND")]
    data = as_ascii(
        [*header("AC1009", "DOS866"), *section("ENTITIES", line), (0, "EOF")], "\r\n", "cp866"
    )
    file = read(data, rewrite=True)
    assert "R2000" in file.rewrite(out := io.BytesIO(), [Batch(ARCH)])
    assert decode_dxf_unicode(reopened(out.getvalue()).modelspace()[0].dxf.layer) == "Слой"
    kept = Batch(ARCH, polylines={0: 2})
    assert not file.rewrite(out := io.BytesIO(), [kept]) and out.getvalue() == data
    with pytest.raises(ValueError, match=r"R12 drawing.*give --degree 1"):
        read(as_ascii([*section("ENTITIES", line + spline_tags(False)), (0, "EOF")]), rewrite=True)


@pytest.mark.parametrize(("rise", "kind"), [(0, "LWPOLYLINE"), (1, "POLYLINE")])
def test_degree_1_is_written_as_polylines(rise, kind):
    path = SIDES + rise * SIDES[..., ::-1] * [0, 0, 1]
    drawing = ezdxf.new()
    add_quintic(drawing.modelspace()).dxf.layer = "CUT"
    drawing.modelspace().add_helix(1, 1, 2, dxfattribs={"layer": "CUT"})
    drawing.modelspace().add_open_spline(QUINTIC, degree=1, dxfattribs={"layer": "CUT"})
    after = rewritten(drawing, path)
    assert {each.dxf.layer for each in after.modelspace()} == {"CUT"}
    write_curves(new := io.BytesIO(), "dxf", [Batch(path, np.array([4]))], (1,))
    written = [*after.modelspace(), *reopened(new.getvalue()).modelspace()]
    assert [(each.dxftype(), each.is_closed, len(each)) for each in written] == [
        (kind, True, 4)
    ] * 4
    assert all(hausdorff(along(each), polyline(path)) < 1e-12 for each in written)
