"""SVG as `Outlines`: drawn again with no transforms, it must look the same to a renderer."""

import gzip
import io

import matplotlib.image
import numpy as np
import pytest
import resvg_py

from jaxbez.outlines import from_svg

FLAG = '<path id="flag" d="M0 0H20Q20 10 5 10V20H0Z"/>'


def document(body):
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 80" width="300">{body}</svg>'


def ink(text):
    return matplotlib.image.imread(io.BytesIO(bytes(resvg_py.svg_to_bytes(svg_string=text))))[
        ..., 3
    ]


@pytest.mark.parametrize(
    "body",
    [
        f'<g transform="translate(30) rotate(40 9 5)">'
        f'<a transform="skewX(9)scale(2 1)">{FLAG}</a></g>',
        f'<g transform="scale(9)" style="transform: matrix(-1, .2, .3, 2, 60, 5)">{FLAG}</g>',
        f'<defs>{FLAG}</defs><use href="#flag" x="9" y="50%" transform="rotate(-9)"/>'
        '<use href="#flag"/>',
        f'<symbol id="s" viewBox="-5 -5 30 30">{FLAG}</symbol>'
        '<use href="#s" x="9" width="90" height="40"/>',
        f'<svg x="9" width="40" height="70" viewBox="0 0 20 20" preserveAspectRatio="xMinYMax">'
        f"{FLAG}</svg>",
        f'<svg y="9" height="50%" viewBox="0 0 20 20" preserveAspectRatio="none">{FLAG}</svg>',
        '<rect x="5" y="5" width="40%" height="30px" rx="30"/><rect x="60" width="9" height="70"/>',
        '<rect x="5" y="5" width="60" height="50" rx="9" ry="20"/><rect width="0" height="9"/>',
        '<circle cx="20" cy="50%" r="20%"/><ellipse cx="70" cy="30" rx="25" ry="9"/>',
        '<polygon points="0,0 40,5 9,30"/><polyline points="50 50,90 50,70 79"/><line x2="9"/>',
        '<path d="M9 40a20 9 30 1130 9A1 1 0 0 0 80 40a0 5 0 0 0 9 30zl9 30h-9z"/>',
        f'<style>.off{{display:none}}</style><rect class="off" width="99" height="9"/>{FLAG}'
        '<g display="none"><circle r="70"/></g><mask><circle r="70"/></mask>',
        f'<switch><circle r="70" requiredExtensions="x"/>{FLAG}<circle r="60"/></switch>',
    ],
)
def test_shapes_land_where_a_renderer_draws_them(body):
    shapes = from_svg(document(body))
    flat = "".join(f'<path d="{shapes.to_svg(row)}"/>' for row in range(len(shapes.names)))
    wanted, found = ink(document(body)), ink(document(flat))
    assert wanted.mean() > 0.01 and abs(found - wanted).max() < 0.4


def test_sources_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = document(f'{FLAG}<circle r="1000"/>')
    (tmp_path / "m1.svgz").write_bytes(gzip.compress(text.encode()))
    declared = f'\ufeff\n<?xml version="1.0"?>{text}'
    for source in text, declared, text.encode(), "m1.svgz", tmp_path / "m1.svgz":
        shapes = from_svg(source)
        assert shapes.names == ("flag", "circle1") and (shapes.contours >= 0).sum() == 9
    middles = np.array([1, 3, 3, 1]) / 8 @ shapes.points[1, :4]
    np.testing.assert_allclose(np.hypot(*middles.T), 1000)
    assert from_svg(document("")).points.shape == (0, 1, 4, 2) and from_svg("").to_svg(0) == ""


@pytest.mark.parametrize(
    ("body", "drawn"),
    [
        (f"<switch><style/>{FLAG}</switch>", True),
        (f'<g style="display:NONE">{FLAG}</g>', False),
        (f"<style>path:hover{{display:none}}</style>{FLAG}", True),
        (f"<style>path:not(:hover){{display:none}}</style>{FLAG}", False),
        (f"<style>path:hover{{transform:scale(2)}}</style>{FLAG}", True),
        (f"<style>x|y{{display:none}}</style>{FLAG}", True),
        (f"<style>@media (prefers-color-scheme:dark){{path{{display:none}}}}</style>{FLAG}", True),
        (f"<style>@media print{{path{{display:none}}}}</style>{FLAG}", True),
        (f"<style>@media print, screen{{path{{display:none}}}}</style>{FLAG}", False),
        (f"<style>#flag{{display:inline}}path{{display:none}}</style>{FLAG}", True),
        (f'<style>g{{display:none}}</style><g style="display:inline">{FLAG}</g>', True),
        (f'<style>g{{display:inline}}</style><g style="display:none">{FLAG}</g>', False),
        (f'<style>g{{display:inline}}</style><g display="none">{FLAG}</g>', True),
    ],
)
def test_what_is_drawn(body, drawn):
    assert from_svg(document(body)).names == ("flag",) * drawn


def test_relative_steps_that_round_leave_no_sliver():
    points = from_svg("M.1.1c.1 0 .2.1.2.2c0 .4-.2.1-.2-.2z").points[0]
    assert len(points) == 2 and (points[-1, -1] == points[0, 0]).all()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("M0 0L1", "error at character 5"),
        ("M0 0L1e999 1", "not finite"),
        (document('<path id="p" d="M0 0X"/>'), "<path id='p'>: its data has an error"),
        (document('<rect width="2em" height="1"/>'), "width of '2em'"),
        (document(f'<g transform="translate(5%)">{FLAG}</g>'), "not understood"),
        (document(f'<g transform="scale(2)" transform-origin="center">{FLAG}</g>'), "origin"),
        (document(f"<style>path{{transform:scale(2)}}</style>{FLAG}"), "style sheet"),
        (document('<use href="other.svg#a"/>'), "not in the document"),
        (document('<g id="a"><use href="#a"/></g>'), "circle"),
        ("<html/>", "not an SVG"),
        (7, "source must be"),
    ],
)
def test_what_cannot_be_placed_is_refused(source, words):
    with pytest.raises(ValueError, match=words):
        from_svg(source)
