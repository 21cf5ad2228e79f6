"""The manual's recipe for STEP, run as it is printed."""

import re
import shutil

import pytest

import jaxbez
from benchmarks.cad_models import hard_edges, read_shape
from tests.outside import ROOT, shared, system

pytest.importorskip("OCP")


def write_drilled_rod(path):
    """Its bore meets it in curves of high degree, and its rims are rational."""
    from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
    from OCP.BRepBuilderAPI import BRepBuilderAPI_NurbsConvert
    from OCP.BRepPrimAPI import BRepPrimAPI_MakeCylinder
    from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    bore = BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(1, -20, 12), gp_Dir(0, 1, 0.2)), 4, 40)
    rod = BRepAlgoAPI_Cut(BRepPrimAPI_MakeCylinder(10, 30).Shape(), bore.Shape()).Shape()
    writer = STEPControl_Writer()
    writer.Transfer(BRepBuilderAPI_NurbsConvert(rod).Shape(), STEPControl_AsIs)
    writer.Write(str(path))


def volume(shape):
    from OCP.BRepGProp import BRepGProp
    from OCP.GProp import GProp_GProps

    BRepGProp.VolumeProperties_s(shape, properties := GProp_GProps(), 1e-6)
    return properties.Mass()


MODELS = {
    "rod": write_drilled_rod,
    "M6": lambda to: shutil.copy(shared("cad/build123d/M6-1x12-countersunk-screw.step"), to),
    "screw": lambda to: shutil.copy(system("/usr/share/opencascade/data/step/screw.step"), to),
}


@pytest.mark.parametrize("write", MODELS.values(), ids=MODELS)
def test_the_solid_is_valid_after_writing_and_reading(write, tmp_path, monkeypatch):
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.TopAbs import TopAbs_SOLID
    from OCP.TopExp import TopExp_Explorer

    monkeypatch.chdir(tmp_path)
    write(source := tmp_path / "Example.step")
    page = (ROOT / "docs/cad.md").read_text()
    exec(re.findall(r"## STEP.*?```python\n(.*?)```", page, re.DOTALL)[0], {"jaxbez": jaxbez})
    before, after = read_shape(source), read_shape(written := tmp_path / "Cubics.step")
    assert list(hard_edges(source)) and not list(hard_edges(written))
    assert BRepCheck_Analyzer(after).IsValid() and TopExp_Explorer(after, TopAbs_SOLID).More()
    assert volume(after) == pytest.approx(volume(before), rel=1e-3)
