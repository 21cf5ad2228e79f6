"""The manual's Python runs, and its links lead somewhere."""

import doctest
import inspect
import re

import pytest
import ufoLib2
from OCP.BRepPrimAPI import BRepPrimAPI_MakeSphere
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

import jaxbez
import jaxbez.fonts.cu2qu
import jaxbez.fonts.ufo2ft
from examples.example_font import build
from tests.outside import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def example_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    build("Example.otf")
    build("out/Example.otf")
    font = ufoLib2.Font()
    font.info.unitsPerEm = 1000
    pen = font.newGlyph("D").getPen()
    pen.moveTo((100, 0))
    pen.curveTo((700, 0), (700, 700), (100, 700))
    pen.closePath()
    font.save("Example.ufo")


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_code_runs(page, example_files):
    writer = STEPControl_Writer()
    writer.Transfer(BRepPrimAPI_MakeSphere(5).Shape(), STEPControl_AsIs)
    writer.Write("Example.step")
    namespace = {"__name__": "manual"}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


FONT_MODULES = jaxbez.fonts, jaxbez.fonts.cu2qu, jaxbez.fonts.ufo2ft
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jaxbez, jaxbez.paths, jaxbez.outlines, *FONT_MODULES)
    for name in module.__all__
    if name not in ("outlines", "paths")
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text()
    assert set(re.findall(r"^### (jaxbez\S+)", reference, re.MULTILINE)) == set(PUBLIC)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_documented(name):
    documented = re.findall(r"^    \**(\w+):", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(documented)


@pytest.mark.parametrize("name", [*FUNCTIONS, "jaxbez.Nurbs"])
def test_the_example_in_the_docstring_runs(name, example_files):
    text = inspect.getdoc(PUBLIC[name])
    test = doctest.DocTestParser().get_doctest(text, {"jaxbez": jaxbez}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted and not failed
