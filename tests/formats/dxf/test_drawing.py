"""Reading and rewriting drawings. The results are made up here, so nothing is compiled."""

import io
import random

import ezdxf
import numpy as np
import pytest
from ezdxf.math import Vec2
from ezdxf.render import mleader

from jaxbez import Nurbs
from jaxbez.formats.curves.batch import Batch
from jaxbez.formats.curves.files import read_curves, write_curves
from jaxbez.formats.dxf.tags import Edit, File
from tests.formats.dxf.drawings import (
    QUINTIC,
    add_quintic,
    as_ascii,
    as_binary,
    as_bytes,
    assert_only_splines_changed,
    entities,
    section,
    spline_tags,
)

ARCH = [[0, 0, 0], [1 / 3, 1e-20, 0], [90, 0, 0]]
LINE = [(0, "LINE"), (8, "Слой"), (10, 0), (20, 0), (11, 90), (21, 0)]
POLYLINE = [(0, "LWPOLYLINE"), (90, 2), (70, 1), (10, -5), (20, -20), (10, 95), (20, 45)]
EOF = [(0, "EOF")]


def read(data, rewrite=False):
    return read_curves(io.BytesIO(data), None, rewrite)


def splines(data, rewrite=False):
    (batch,) = read(data, rewrite).batches
    return [batch.spline(index) for index in range(len(batch))]


def with_arches(data):
    """The drawing with ARCH in each spline's place."""
    file, stream = read(data, rewrite=True), io.BytesIO()
    file.rewrite(stream, [Batch(np.array([ARCH] * len(batch))) for batch in file.batches])
    return stream.getvalue()


def load(data):
    return ezdxf.read(io.StringIO(data.decode()))


def scales(drawing):
    (batch,) = read(as_bytes(drawing), rewrite=True).batches
    return batch.scales.tolist()


def header(version, page="ANSI_1252"):
    return section("HEADER", [(9, "$ACADVER"), (1, version), (9, "$DWGCODEPAGE"), (3, page)])


def body(spline, after=()):
    return section("ENTITIES", [*LINE, *spline, *POLYLINE, *after]) + EOF


PLAIN = body(spline_tags())
# Applications' own tags, whose codes are those of geometry.
GROUP = [(102, "{APP"), (40, 7), (10, 1), (102, "}")]
EXTENDED = [(1001, "APP"), (1040, 3), (1000, "note")]
TEXT = [(0, "MTEXT"), (1, "two\nlines\r\n0\n"), (310, b"\0\0SPLINE\0"), (290, 1), (160, 2**40)]
FILES = {
    "no header": as_ascii(PLAIN),
    "no subclass markers": as_ascii(header("AC1015") + body(spline_tags(markers=False))),
    "R14 with CRLF": as_ascii(header("AC1014") + PLAIN, "\r\n", "cp1251"),
    "DOS 866 with CR": as_ascii(header("AC1015", "DOS866") + PLAIN, "\r", "cp866"),
    "an unknown code page": as_ascii(header("AC1015", "UNDEFINED") + PLAIN, "\n", "cp932"),
    "comments": as_ascii([(999, "made by hand"), *body([*spline_tags(), (999, "end")])], "\r"),
    "applications' tags": as_ascii(body([(0, "SPLINE"), *GROUP, *spline_tags()[1:], *EXTENDED])),
    "no EOF": as_ascii(PLAIN[:-1]),
    "binary with a line break": as_binary(header("AC1024") + body(spline_tags(), TEXT)),
    "binary with short codes": as_binary(body(spline_tags() + EXTENDED), "AC1009"),
}


@pytest.mark.parametrize("data", FILES.values(), ids=FILES)
def test_only_the_spline_is_written_anew(data):
    (before,) = splines(data)
    assert before.degree == 5 and np.array_equal(before.points, QUINTIC)
    (after,) = splines(written := with_arches(data))
    assert after.points.tolist() == ARCH and after.knots.tolist() == [0, 0, 0, 1, 1, 1]
    assert_only_splines_changed(data, written)
    assert written.count(b"{APP\n40\n7\n10\n1\n") == data.count(b"{APP")
    assert len({line[len(line.rstrip()) :] for line in written.splitlines(True)}) == 1 or (
        data.startswith(b"AutoCAD")
    )
    assert with_arches(written) == written


@pytest.mark.parametrize(
    ("start", "newline", "end"),
    [
        (b"\xef\xbb\xbf", "\n", b""),
        (b"\n", "\r\r\n", b"\x1a"),
        (b"", "  \r\n", b"trailing\nwords\n"),
    ],
)
def test_what_surrounds_the_tags_stays(start, newline, end):
    written = with_arches(start + as_ascii(PLAIN, newline) + end)
    assert written.startswith(start + as_ascii(PLAIN[:10], newline))
    assert written.endswith(as_ascii(PLAIN[-9:], newline) + end)
    assert splines(written)[0].points.tolist() == ARCH


def test_an_edit_may_change_an_entitys_type():
    file = File(as_ascii(PLAIN))
    spline = file.sections["ENTITIES"][2]
    written = b"".join(file.edited([Edit(spline.start, spline.stop, POLYLINE)]))
    assert [kind for kind, _ in entities(written)][2:5] == [b"LINE", b"LWPOLYLINE", b"LWPOLYLINE"]


@pytest.mark.parametrize("name", ["no header", "binary with a line break"])
def test_damage_is_a_value_error(name):
    data, choice = FILES[name], random.Random(0)
    for size in range(len(data) - 30):
        with pytest.raises(ValueError, match=r"not a DXF file|damaged DXF file"):
            read_curves(io.BytesIO(data[:size]), "dxf")
    refused = 0
    for _ in range(500):
        spoilt = bytearray(data)
        spoilt[choice.randrange(len(data))] = choice.choice(b"\0\n\xff-019e.x")
        try:
            with_arches(bytes(spoilt)) if spoilt[:30] == data[:30] else None
        except ValueError:
            refused += 1
    assert 50 < refused < 450


@pytest.mark.parametrize("version", ["R2000", "R2018"])
@pytest.mark.parametrize("kind", ["hatch", "mpolygon"])
def test_edges_are_rewritten_and_their_neighbours_stay(version, kind, monkeypatch):
    monkeypatch.setattr(ezdxf.entities.MPolygon, "preprocess_export", lambda *_: True)
    drawing = ezdxf.new(version)
    hatch = getattr(drawing.modelspace(), f"add_{kind}")(dxfattribs={"elevation": (0, 0, 2)})
    hatch.paths.add_polyline_path([(0, 0, 0.5), (1, 0), (1, 1)])
    for fit_points in ([(0, 0), (4, 4), (90, 0)], None):
        path = hatch.paths.add_edge_path()
        path.add_line((90, 0), (0, 0))
        path.add_spline(fit_points, QUINTIC, weights=[1, 2, 1, 1, 2, 1], degree=5)
    if kind == "hatch":
        hatch.set_seed_points([(3, 4)])
        hatch.paths[2].source_boundary_objects = ["AB"]
    else:
        hatch.dxf.offset_vector = (5, 6)
    data = as_bytes(drawing)
    if kind == "mpolygon":  # Without its pattern's type, its offset follows the last edge.
        assert b"\n 97\n0\n 76\n1\n" in data
        data = data.replace(b"\n 97\n0\n 76\n1\n", b"\n 97\n0\n")
    (batch,) = read(data).batches
    assert batch.names == [f"{hatch.dxf.handle}:{i}:1" for i in (1, 2)]
    assert np.array_equal(batch.spline(0).points, np.add(QUINTIC, [0, 0, 2]))
    assert read(data).skipped == {f"{kind.upper()} edge": 3}

    (found,) = load(written := with_arches(data)).modelspace()
    assert written.count(b"\n 11\n5.0\n 21\n6.0\n") == (kind == "mpolygon")
    assert found.dxfattribs() == load(data).modelspace()[0].dxfattribs()
    assert found.paths[0].vertices == hatch.paths[0].vertices
    for line, edge in found.paths[1:]:
        assert line.start == (90, 0) and edge.degree == 2 and not edge.weights
        assert edge.control_points == Vec2.list(ARCH) and not edge.fit_points
    assert written.count(b"\n 97\n") == data.count(b"\n 97\n") and b"\n 97\n3\n" not in written
    if kind == "hatch":
        assert found.seeds == [(3, 4)] and found.paths[2].source_boundary_objects == ["AB"]


def test_a_helix_is_rewritten_and_keeps_its_own_data():
    drawing = ezdxf.new()
    helix = drawing.modelspace().add_helix(5, 1, 3)
    assert np.array_equal(splines(as_bytes(drawing))[0].points, list(helix.control_points))
    (found,) = load(with_arches(as_bytes(drawing))).modelspace()
    assert np.array_equal(list(found.control_points), ARCH)
    assert (found.dxf.radius, found.dxf.turns, found.dxf.start_point) == (5, 3, (5, 0, 0))


def test_fit_points_that_state_another_degree_are_rewritten():
    drawing = ezdxf.new()
    for degree in (5, 3):
        drawing.modelspace().add_spline(QUINTIC, degree)
    file, stream = read(as_bytes(drawing), rewrite=True), io.BytesIO()
    file.rewrite(stream, file.batches)
    found = load(stream.getvalue()).modelspace()
    assert [(each.dxf.degree, len(each.fit_points)) for each in found] == [(3, 0), (3, 6)]
    np.testing.assert_allclose(list(found[0].control_points), Nurbs.of(found[1]).points)


def add_multileader(layout, block, scale):
    builder = layout.add_multileader_block()
    builder.set_content(block, scale=scale)
    builder.add_leader_line(mleader.ConnectionSide.left, [Vec2(-50, 0)])
    builder.build(Vec2(3, 4), rotation=30)
    return builder.multileader


def flattened(layout):
    """The control points of each spline as ezdxf draws it."""
    for entity in layout:
        if entity.dxftype() == "SPLINE":
            yield np.array(list(entity.control_points))
        elif entity.dxftype() == "INSERT":
            inner = list(flattened(entity.block()))
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from (list(copy.matrix44().transform_vertices(each)) for each in inner)
        elif entity.dxftype() in ("MULTILEADER", "DIMENSION"):
            yield from flattened(list(entity.virtual_entities()))


def test_copies_lie_where_ezdxf_draws_them():
    drawing = ezdxf.new()
    space, inner = drawing.modelspace(), drawing.blocks.new("Größe", (1, 2, 3))
    outer, plain = drawing.blocks.new("outer", (-4, 0, 1)), drawing.blocks.new("plain")
    add_quintic(inner), add_quintic(plain)
    tilted = {"xscale": 2, "yscale": -5, "zscale": 3, "rotation": 20, "extrusion": (1, 2, -2)}
    outer.add_blockref("GRÖßE", (7, 0, 1), tilted).grid((2, 3), (11, 13))
    space.add_blockref("outer", (1, 1), {"xscale": 4, "rotation": 90}).grid((2, 5), (9, 0))
    add_multileader(space, "plain", 100)
    space.add_linear_dim((0, 9), (0, 0), (50, 0), override={"dimblk": "plain"}).render()
    drawing.layout("Layout1").add_blockref("plain", (5, 5))
    wanted = [*flattened(space), *flattened(drawing.layout("Layout1"))]
    (batch,) = read(as_bytes(drawing)).batches
    assert len(set(batch.names)) == len(wanted) == 16
    np.testing.assert_allclose(batch.pieces, np.array(wanted, float), atol=1e-9)
    assert scales(drawing) == [20, 100]


def multileader_arrow(drawing):
    leader = add_multileader(drawing.modelspace(), drawing.blocks.new("empty").name, 1)
    leader.context.arrow_head_size = 60
    return leader


def leader_in_style(drawing):
    drawing.dimstyles.new("big", {"dimasz": 20, "dimscale": 3}).dxf.dimldrblk = "B"
    drawing.modelspace().add_leader([(0, 0), (500, 0)], "big")


USES = {
    "multileader": lambda d: add_multileader(d.modelspace(), "B", 60),
    "multileader's arrowhead": lambda d: multileader_arrow(d).dxf.set(
        "arrow_head_handle", d.blocks["B"].block_record_handle
    ),
    "its style's arrowhead": lambda d: d.entitydb[multileader_arrow(d).dxf.style_handle].dxf.set(
        "arrow_head_handle", d.blocks["B"].block_record_handle
    ),
    "leader's style": leader_in_style,
    "leader's override": lambda d: d.modelspace().add_leader(
        [(0, 0), (500, 0)], "Standard", {"dimldrblk": "B", "dimasz": 30.0, "dimscale": 2.0}
    ),
    "dimension": lambda d: (
        d.modelspace()
        .add_linear_dim((0, 9), (0, 0), (500, 0), override={"dimblk": "B", "dimasz": 60})
        .render()
    ),
    "dimension without a picture": lambda d: (
        d.modelspace()
        .add_linear_dim((0, 9), (0, 0), (500, 0), override={"dimblk": "B", "dimasz": 60.0})
        .commit()
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_whatever_draws_a_block_sets_its_scale(use):

    drawing = ezdxf.new()
    add_quintic(drawing.blocks.new("B"))
    drawing.modelspace().add_blockref("B", (0, 0), {"xscale": 2})
    use(drawing)
    assert scales(drawing) == [60]


def test_a_table_draws_its_picture():
    table = [(0, "ACAD_TABLE"), (100, "AcDbBlockReference"), (2, "*T1"), (10, 5), (20, 6)]
    cells = [(100, "AcDbTable"), (41, 77), (50, 1)]
    blocks = section("BLOCKS", [(0, "BLOCK"), (2, "*T1"), *spline_tags(), (0, "ENDBLK")])
    (found,) = splines(as_ascii(blocks + section("ENTITIES", table + cells) + EOF))
    assert np.array_equal(found.points, np.add(QUINTIC, [5, 6, 0]))


def nested(levels, inserts, innermost, outermost=()):
    blocks, content = [], innermost
    for level in range(levels):
        blocks += [(0, "BLOCK"), (2, f"B{level}"), *content, (0, "ENDBLK")]
        content = [(0, "INSERT"), (2, f"B{level}"), (10, 1)] * inserts
    return as_ascii(section("BLOCKS", blocks) + section("ENTITIES", [*content, *outermost]) + EOF)


def test_nested_blocks_are_walked_once():
    file = read(nested(30, 10, LINE, spline_tags()))
    assert file.shape == (1,) and file.skipped == {"LINE": 1}
    assert read(nested(30, 10, spline_tags()), rewrite=True).shape == (1,)
    assert read(nested(3, 4, spline_tags())).shape == (64,)


def test_too_many_copies_are_refused_at_once():
    grid = [(0, "INSERT"), (2, "B0"), (70, 30_000), (71, 30_000), (44, 1), (45, 1)]
    for data in nested(7, 10, spline_tags()), nested(1, 1, spline_tags(), grid):
        with pytest.raises(ValueError, match="limit of 1,000,000 splines"):
            read(data)
    long = [(0, "SPLINE"), *((code, n) for n in range(500) for code in (10, 20))]
    with pytest.raises(ValueError, match="limit of 20,000,000 control points"):
        read(nested(5, 10, long))


@pytest.mark.parametrize("rewrite", [False, True])
def test_depth_is_not_recursion(rewrite):
    (found,) = splines(nested(2000, 1, spline_tags()), rewrite)
    assert found.points[0, 0] == (0 if rewrite else 2000)
    with pytest.raises(ValueError, match=r"the block 'B\d' inserts itself"):
        read(nested(3, 1, [*spline_tags(), (0, "INSERT"), (2, "b2")]), rewrite)


def test_all_that_is_not_taken_is_counted():
    drawing = ezdxf.new()
    space, used, unused = drawing.modelspace(), *map(drawing.blocks.new, ("used", "unused"))
    add_quintic(space), add_quintic(unused)
    space.add_polyline3d(QUINTIC), used.add_circle((0, 0), 1), unused.add_circle((0, 0), 1)
    drawing.add_xref_def("other.dxf", "other")
    for name in ("used", "used", "other", "missing"):
        space.add_blockref(name, (0, 0))
    data = as_bytes(drawing).replace(b"ENTITIES\n", b"ENTITIES\n0\nSPLINE\n71\n3\n")
    wanted = {"POLYLINE": 1, "CIRCLE": 1, "XREF": 1, "INSERT": 1, "SPLINE": 1}
    assert read(data, rewrite=True).skipped == wanted
    assert read(data).skipped == wanted | {"unplaced SPLINE": 1}


def test_names_that_differ_in_more_than_case_are_two_blocks():
    drawing = ezdxf.new()
    for name, scale in ("Maße", 10), ("Masse", 2):
        add_quintic(drawing.blocks.new(name))
        drawing.modelspace().add_blockref(name, (0, 0)).set_scale(scale)
    assert [each.points[-1, 0] for each in splines(as_bytes(drawing))] == [900, 180]
    assert scales(drawing) == [10, 2]


@pytest.mark.parametrize("rewrite", [False, True])
def test_entities_between_sections_or_blocks_are_counted_and_not_drawn(rewrite):
    blocks = section("BLOCKS", [*LINE, (0, "BLOCK"), (2, "B"), (0, "ENDBLK"), *spline_tags()])
    between = [*spline_tags(), (0, "ENDSEC")]
    file = read(
        as_ascii(blocks + between + body(spline_tags(), [(0, "INSERT"), (2, "B")])), rewrite
    )
    assert file.shape == (1,)
    assert file.skipped == {"stray SPLINE": 2, "stray LINE": 1, "LINE": 1, "LWPOLYLINE": 1}


@pytest.mark.parametrize("length", [1e-12, 1, 1e9])
def test_a_readers_rounding_of_the_knots_does_not_move_the_curve(length):
    knots = np.array([0, 0, 0, 0, 1 / 7, 1 / 3, 1, 1, 1, 1]) * length
    result = Batch(np.zeros((1, 4, 3)), splines={0: Nurbs(QUINTIC, knots, 3)})
    add_quintic((drawing := ezdxf.new()).modelspace())
    file = read(as_bytes(drawing), rewrite=True)
    file.rewrite(old := io.BytesIO(), [result])
    write_curves(new := io.BytesIO(), "dxf", [result], (1,))
    for stream in old, new:
        (spline,) = load(stream.getvalue()).query("SPLINE")
        np.testing.assert_allclose(spline.construction_tool().knots(), knots, rtol=1e-12)


@pytest.mark.parametrize("length", [1e-200, 1, 1e200])
def test_an_extrusion_is_only_a_direction(length):
    insert = [(0, "INSERT"), (2, "B0"), (230, -length)]
    (found,) = splines(nested(1, 0, spline_tags(), insert))
    assert np.array_equal(found.points, np.multiply(QUINTIC, [-1, 1, 1]))
