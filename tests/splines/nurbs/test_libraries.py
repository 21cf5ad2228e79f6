"""Curves from and to CAD libraries, checked by each library's own evaluation."""

import ezdxf
import geomdl.NURBS
import numpy as np
import pytest
import rhino3dm

from jaxbez import Nurbs, approximate
from tests.geometry import gaps
from tests.outside import shared, system
from tests.processes import python
from tests.splines.nurbs.curves import CIRCLE, evaluator, random_nurbs

T = np.linspace(0, 1, 41)


def assert_draws(curve, points):
    """The record passes through the library's `points`, from the first to the last."""
    line, points = evaluator(Nurbs.of(curve))(np.linspace(0, 1, 20_001)), np.array(points)
    assert gaps(points, line).max() < 1e-4
    np.testing.assert_allclose(line[[0, -1]], points[[0, -1]], atol=1e-9)


def ocp_points(curve, t=T):
    low, high = curve.FirstParameter(), curve.LastParameter()
    return np.array([curve.Value(low + share * (high - low)).Coord() for share in t])


def test_opencascade_curves_and_edges():
    pytest.importorskip("OCP")
    from OCP import Geom, Geom2d, gp
    from OCP.BRepAdaptor import BRepAdaptor_Curve
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge
    from OCP.TopLoc import TopLoc_Location

    axes = gp.gp_Ax2(gp.gp_Pnt(1, 2, 3), gp.gp_Dir(1, 1, 2))
    ellipse, periodic = Geom.Geom_Ellipse(axes, 5, 2), random_nurbs(3, 6).to_ocp()
    periodic.SetPeriodic()
    low, high = periodic.FirstParameter(), periodic.LastParameter()
    curves = [
        ellipse,
        Geom.Geom_TrimmedCurve(ellipse, 5.5, 8),
        Geom.Geom_TrimmedCurve(Geom.Geom_Line(gp.gp_Ax1()), -1, 8),
        Geom2d.Geom2d_Circle(gp.gp_Ax2d(), 3),
        periodic,
        Geom.Geom_TrimmedCurve(periodic, high - 1, high + (high - low) / 2),
    ]
    for curve in curves:
        assert_draws(curve, ocp_points(curve))
    assert periodic.IsPeriodic()
    move = gp.gp_Trsf()
    move.SetTranslation(gp.gp_Vec(7, 0, 0))
    edge = BRepBuilderAPI_MakeEdge(ellipse, 1, 3).Edge().Moved(TopLoc_Location(move))
    assert_draws(edge, ocp_points(ellipse, np.linspace(1, 3) / (2 * np.pi)) + np.array([7, 0, 0]))
    adaptor = BRepAdaptor_Curve(BRepBuilderAPI_MakeEdge(periodic).Edge())
    assert_draws(adaptor, ocp_points(adaptor))
    with pytest.raises(ValueError, match="curve 1 has no ends"):
        approximate([ellipse, Geom.Geom_Line(gp.gp_Ax1())], 3, 0.1)


@pytest.mark.parametrize("scale", [3, 0.25, -2])
def test_an_edge_whose_location_scales_it(scale):
    pytest.importorskip("OCP")
    from OCP import Geom, gp
    from OCP.BRepAdaptor import BRepAdaptor_Curve
    from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge
    from OCP.TopLoc import TopLoc_Location

    axes, growth = gp.gp_Ax2(gp.gp_Pnt(1, 2, 3), gp.gp_Dir(1, 1, 2)), gp.gp_Trsf()
    growth.SetScale(gp.gp_Pnt(1, 0, 0), scale)
    line, spline = Geom.Geom_Line(axes.Axis()), random_nurbs(3, 4).to_ocp()
    conics = Geom.Geom_Parabola(axes, 2), Geom.Geom_Hyperbola(axes, 2, 1), Geom.Geom_Circle(axes, 2)
    for curve in (line, Geom.Geom_TrimmedCurve(line, 0, 9), spline, *conics):
        start = spline.FirstParameter() if curve is spline else 0.5
        edge = BRepBuilderAPI_MakeEdge(curve, start, start + 1.5).Edge()
        own = ocp_points(BRepAdaptor_Curve(edge))
        moved = edge.Moved(TopLoc_Location(growth), False)
        assert_draws(moved, (own - [1, 0, 0]) * scale + [1, 0, 0])
        assert_draws(edge, own)


@pytest.mark.parametrize("curve", [CIRCLE, random_nurbs(4, 5, clamp=False)])
def test_the_way_out(curve):
    wanted, tool = evaluator(curve)(T), curve.to_ezdxf()
    found = np.array([point.xyz for point in tool.points(T * tool.max_t)])
    np.testing.assert_allclose(found[:, : wanted.shape[1]], wanted, atol=1e-9)
    with pytest.raises(ValueError, match="is rational"):
        curve.to_scipy()
    pytest.importorskip("OCP")
    np.testing.assert_allclose(ocp_points(curve.to_ocp()), wanted, atol=1e-9)


def test_opencascade_sees_the_continuity():
    pytest.importorskip("OCP")
    found = approximate(random_nurbs(5, 3).to_ocp(), 3, 0.01, "C2").nurbs(0).to_ocp()
    assert found.IsCN(2) and found.Degree() == 3 and not found.IsRational()


def test_ezdxf_entities():
    space, tilt = ezdxf.new().modelspace(), {"extrusion": (0, 1, -1)}
    rational = random_nurbs(3, 4)
    entities = [
        space.add_circle((1, 2, 3), 4, tilt),
        space.add_arc((1, 2, 3), 4, 300, 100, dxfattribs=tilt),
        space.add_ellipse((1, 2, 3), (3, 0, 0), 0.4, 5, 2, tilt),
        space.add_spline([(0, 0), (3, 4), (6, 1), (9, 5)]),
        space.add_spline().apply_construction_tool(rational.to_ezdxf()),
    ]
    for entity in entities:
        assert_draws(entity, [point.xyz for point in entity.flattening(0.01)])
    entities[-1].weights = [1, 1, -1, 1, 1, 1, 1]
    with pytest.raises(ValueError, match="curve 4 has the weight -1"):
        approximate(entities, 3, 0.1)


def test_ezdxf_names_its_limit_of_degree():
    assert random_nurbs(10, 1).to_ezdxf().degree == 10
    with pytest.raises(ValueError, match="has degree 11, but ezdxf takes 10 at most; lower it"):
        random_nurbs(11, 1).to_ezdxf()


@pytest.mark.parametrize("ccw", [True, False])
def test_a_hatchs_arcs_run_the_way_of_its_boundary(ccw):
    path = ezdxf.new().modelspace().add_hatch().paths.add_edge_path()
    arcs = (
        path.add_arc((1, 2), 3, 20, 250, ccw),
        path.add_ellipse((1, 2), (3, 1), 0.5, 300, 80, ccw),
    )
    for edge in arcs:
        inside = [tuple(point)[:2] for point in edge.construction_tool().flattening(0.01)]
        assert_draws(edge, [tuple(edge.real_start_point), *inside, tuple(edge.real_end_point)])
    x, y = Nurbs.of(path.add_arc((0, 0), ccw=ccw)).points[1]
    assert x > 0 and (y > 0) == ccw


FIT_POINTS = np.array([(0, 0, 0), (30, 10, 0), (60, 0, 5), (70, 50, 0)])


def fitted(points=FIT_POINTS, **attributes):
    entity = ezdxf.new().modelspace().add_spline(points.tolist(), dxfattribs=attributes)
    return entity, Nurbs.of(entity).to_scipy()


def assert_interpolates(spline, points, power=1):
    t = np.append(0, (np.linalg.norm(np.diff(points, axis=0), axis=1) ** power).cumsum())
    np.testing.assert_allclose(spline(t / t[-1]), points, atol=1e-9)
    np.testing.assert_allclose(spline.t[3:-3], t / t[-1], atol=1e-12)


@pytest.mark.parametrize("start", [None, (0, 2, 0)])
@pytest.mark.parametrize("end", [None, (-3, 0, 4)])
def test_fit_points_keep_each_tangent_that_is_given(start, end):
    tangents = {"start_tangent": start, "end_tangent": end}
    entity, spline = fitted(**{name: each for name, each in tangents.items() if each})
    assert_interpolates(spline, FIT_POINTS)
    length = np.linalg.norm(np.diff(FIT_POINTS, axis=0), axis=1).sum()
    for t, tangent in ((0, start), (1, end)):
        wanted = length * np.array(tangent) / np.linalg.norm(tangent) if tangent else 0
        np.testing.assert_allclose(spline(t, 1 if tangent else 2), wanted, atol=1e-9)
    if bool(start) == bool(end):
        np.testing.assert_allclose(spline.c, entity.construction_tool().control_points, atol=1e-9)


def test_closed_fit_points_give_the_periodic_interpolant():
    loop = FIT_POINTS[[0, 1, 2, 3, 0]]
    for points, flags in (FIT_POINTS, 1), (FIT_POINTS, 11), (loop, 3), (loop.repeat(2, 0), 3):
        spline = fitted(points, flags=flags)[1]
        assert_interpolates(spline, loop)
        for order in (1, 2):
            np.testing.assert_allclose(spline(0, order), spline(1, order), atol=1e-8)
    assert np.array_equal(fitted(flags=3, start_tangent=spline(0, 1).round(3))[1].c, spline.c)
    turned = fitted(flags=3, start_tangent=(0, 0, 1))[1]
    np.testing.assert_allclose(turned([0, 1], 1)[:, :2], 0, atol=1e-9)
    assert np.array_equal(fitted(loop, flags=1)[1].c, fitted(loop)[1].c)  # Ends that merely meet.
    assert_interpolates(fitted(FIT_POINTS[:2], flags=3)[1], FIT_POINTS[[0, 1, 0]])
    assert_interpolates(fitted(flags=64)[1], FIT_POINTS, power=0.5)
    assert_interpolates(fitted(flags=128)[1], FIT_POINTS, power=0)
    with pytest.raises(ValueError, match="fewer than two different fit points"):
        fitted(FIT_POINTS[[1, 1]])


def test_a_real_closed_spline_is_found_again_from_its_fit_points():
    entity = ezdxf.readfile(shared("cad/dxf/entities.dxf")).query("SPLINE[flags==11]")[0]
    stored = evaluator(Nurbs.of(entity))(T)
    entity.control_points, entity.knots = [], []
    np.testing.assert_allclose(evaluator(Nurbs.of(entity))(T), stored, atol=1e-4)


def test_control_points_without_knots():
    entity = ezdxf.new().modelspace().add_spline()
    entity.control_points = [*FIT_POINTS.tolist(), (0, 40, 0)]
    assert_draws(entity, [point.xyz for point in entity.flattening(0.01)])
    entity.closed = True
    spline = Nurbs.of(entity).to_scipy()
    for order in range(3):
        np.testing.assert_allclose(spline(0, order), spline(1, order), atol=1e-9)


def test_geomdl_and_rhino():
    source, curve = random_nurbs(3, 4), geomdl.NURBS.Curve()
    curve.degree, curve.ctrlpts = 3, source.points.tolist()
    curve.weights, curve.knotvector = source.weights.tolist(), source.knots.tolist()
    assert_draws(curve, curve.evaluate_list(T.tolist()))
    assert curve.ctrlpts  # From here on geomdl answers from its cache.
    curve.reverse()
    assert_draws(curve, evaluator(source)(T[::-1]))

    corners = [rhino3dm.Point3d(*point) for point in source.points]
    arc = rhino3dm.Arc(*corners[:3])
    for shape in (arc, rhino3dm.NurbsCurve.Create(True, 3, corners)):
        spline = shape.ToNurbsCurve()
        points = map(spline.PointAt, np.linspace(spline.Domain.T0, spline.Domain.T1))
        assert_draws(shape, [(point.X, point.Y, point.Z) for point in points])


def test_no_library_is_imported_for_a_record():
    code = "import sys, jaxbez; jaxbez.approximate(jaxbez.Nurbs([[0], [1]], [0, 0, 1, 1], 1), 3, 1)"
    python("-c", f"{code}; assert not {{'OCP', 'ezdxf', 'geomdl', 'rhino3dm'}} & set(sys.modules)")


@pytest.mark.parametrize(
    "find",
    [
        lambda: shared("cad/build123d/M6-1x12-countersunk-screw.step"),
        lambda: system("/usr/share/opencascade/data/iges/hammer.iges"),
    ],
)
def test_real_models(find):
    pytest.importorskip("OCP")
    from benchmarks.cad import largest_distance
    from benchmarks.cad_models import hard_edges

    edges = list(hard_edges(find()))[::4]
    assert 1e-4 < largest_distance(edges, approximate(edges, 3, 1e-3)) <= 1e-3
