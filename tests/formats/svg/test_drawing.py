import numpy as np
import pytest

from jaxbez.formats.svg.document import parse
from jaxbez.formats.svg.drawing import find_uses
from tests.formats.svg.drawings import ARCH, converted, render, svg

GOLDEN = (1 + 5**0.5) / 2
LINE = '<line x2="9" {}/>'
BOX = '<rect width="99" height="99" {}/>'


def scale(body):
    """The scale found for the path that PATH, or PATH(attributes), stands for."""
    document = parse(expand(body).encode())
    return find_uses(document).scales[document.paths[0].element]


def expand(body):
    body = body.replace("PATH(", f'<path id="p" d="{ARCH}" ').replace(")END", "/>")
    return svg(body.replace("PATH", f'<path id="p" d="{ARCH}"/>'))


SCALES = [
    ("PATH", 1),
    (
        '<g transform="scale(2) , translate(5)"><g transform="rotate(30 1 1)scale(3)">PATH</g></g>',
        6,
    ),
    ('<g transform="scale(5 1)">PATH(transform="scale(.2,4)")END</g>', 4),
    ('PATH(transform="skewX(45)")END', GOLDEN),
    ('PATH(transform="matrix(0 -3 .5 0 90 90)")END', 3),
    ('PATH(transform="scale(.25)")END', 0.25),
    ('<g transform="scale(5 1)">PATH(style="rotate: 90deg" transform="scale(1 4)")END</g>', 20),
    ('PATH(style="transform: translate(calc(1px + 2%)) /**/ scaleY(300%) rotate(.1turn)")END', 3),
    ('PATH(style="scale: 2 4" transform="scale(2)")END', 8),
    ('<style>g > .a { transform: scale(7) }</style><g>PATH(class="a")END</g>', 7),
    ("<style>.other { transform: scale(7) }</style>PATH", 1),
    ("<style>@media print { path:hover { transform: scale(3) } }</style>PATH", 3),
    ("<style>g:not(:hover) path { transform: scale(3) }</style><g>PATH</g>", 3),
    ("<style>path:not(:not(:focus)):not(:checked, .a) { transform: scale(3) }</style>PATH", 3),
    ("<style>g:not(g, :hover) path { transform: scale(3) }</style><g>PATH</g>", 1),
    ("<style>path:nth-of-type(2) { transform: scale(3) }</style><g/>PATH", 1),
    ("<style>path:nth-child(2n+3):only-of-type { transform: scale(3) }</style><g/>PATH", 3),
    ("<style>:not(:nth-last-child(-n+1)) { transform: scale(3) }</style>PATH", 1),
    ("<style>g ~ path:last-child { transform: scale(3) }</style><g/><a/>PATH", 3),
    ("<style>g ~ #p, a ~ * { transform: scale(3) }</style>PATH<g/><a/>", 1),
    ("<style>@media print { path { transform: scale(.1) } }</style>PATH", 1),
    (
        "<style>@keyframes k { to { transform: scale(4) } }</style>"
        'PATH(style="animation: k 1s")END',
        4,
    ),
    ('<g><animateTransform attributeName="transform" type="rotate" to="360"/>PATH</g>', 1),
    ('<svg viewBox="0 0 10 20" width="50" height="50">PATH</svg>', 2.5),
    ('<svg viewBox="0 0 10 20" preserveAspectRatio="xMinYMin slice">PATH</svg>', 10),
    (
        '<svg viewBox="0,0,10,20" width="1in" height="50%" preserveAspectRatio="none">PATH</svg>',
        9.6,
    ),
    ('<svg width="40" height="40"><svg viewBox="0 0 10 10" width="50%">PATH</svg></svg>', 2),
    ('<defs>PATH</defs><use href="#p" transform="scale(.1)"/>', 0.1),
    ('PATH<use xlink:href="#p" transform="scale(3)"/><use href="#p" transform="scale(2)"/>', 3),
    (
        '<defs>PATH<use id="u" href="#p" transform="scale(3)"/></defs>'
        '<use href="#u" transform="scale(2)"/>',
        6,
    ),
    ('<defs><g transform="scale(9)">PATH</g></defs><use href="#p"/>', 1),
    ('<defs><g transform="scale(9)">PATH</g></defs>', 9),
    (
        '<symbol id="s" viewBox="0 0 20 20">PATH</symbol><use href="#s" width="9" height="9"/>'
        '<use href="#s" width="60" height="60"/>',
        3,
    ),
    ('<symbol viewBox="0 0 20 20">PATH</symbol>', 5),
    ('<symbol viewBox="0 0 500 500">PATH</symbol>', 1),
    ('<svg width="0" height="0"><symbol viewBox="0 0 20 20" width="1em">PATH</symbol></svg>', 1),
    ('<g id="g">PATH<use href="#g" transform="scale(.5)"/></g>', 1),
    (
        '<clipPath id="c">PATH</clipPath>' + BOX.format('clip-path="url(#c)" transform="scale(4)"'),
        4,
    ),
    (
        '<mask id="m">PATH(fill="white")END</mask>'
        + BOX.format('style="mask: url(\'#m\')" transform="scale(4)"'),
        4,
    ),
    (
        '<pattern id="a" patternUnits="userSpaceOnUse" width="40" height="40" viewBox="0 0 20 20">'
        "PATH</pattern>"
        '<pattern id="b" href="#a" patternTransform="scale(1.5)"/><g fill="url(#b)">'
        + BOX.format('transform="scale(2)"')
        + "</g>",
        6,
    ),
    (
        '<marker id="m" viewBox="0 0 20 20" markerWidth="10" markerHeight="10">PATH</marker>'
        '<g stroke-width="6">' + LINE.format('marker-end="url(#m)"') + "</g>",
        3,
    ),
    (
        '<marker id="m" markerUnits="userSpaceOnUse">PATH</marker>'
        + LINE.format('stroke-width="6" marker-end="url(#m)"'),
        1,
    ),
    ('<marker id="m"/>PATH(marker-start="url(#m)" marker-end="url(#m)")END', 1),
    ('<marker id="m"/><g marker-mid="url(#m)">PATH(marker-mid="none")END</g>', 1),
    ('<defs>PATH</defs><text transform="scale(3)"><textPath href="#p">a</textPath></text>', 3),
]


@pytest.mark.parametrize(("body", "wanted"), SCALES, ids=range(len(SCALES)))
def test_the_largest_scale_at_which_a_path_is_drawn(body, wanted):
    assert scale(body) == pytest.approx(wanted)


LEFT = [
    ('PATH(marker-mid="url(other.svg#m)")END', "markers on its vertices"),
    ('<g style="marker: var(--dot)">PATH</g>', "markers on its vertices"),
    ('<g><set attributeName="marker-mid" to="url(#m)"/>PATH</g>', "markers on its vertices"),
    (f'<font><glyph d="{ARCH}"/></font>', "d attribute of <glyph>"),
    (f'<text><textPath path="{ARCH}">a</textPath></text>', "<textPath>"),
    (f'<g><animateMotion path="{ARCH}"/></g>', "<animateMotion>"),
    (f'<path d="M0 0"><animate attributeName="d" values="{ARCH}"/></path>', "animated"),
    (f"<path style=\"d: path('{ARCH}')\"/>", "CSS is not rewritten"),
    (f"<style>g {{ clip-path: path(evenodd, '{ARCH}') }}</style>", "CSS is not rewritten"),
    ('<marker id="m"/>PATH(marker-mid="url(#m)")END', "markers on its vertices"),
    ('<marker id="m"/><style>g { marker: url(#m) }</style><g>PATH</g>', "markers on its vertices"),
    ('<marker id="m"/><defs>PATH</defs><use href="#p" marker-mid="url(#m)"/>', "markers on its"),
    (f'<path d="{ARCH}"><animate attributeName="d" to="M0 0C1 1 2 2 3 3"/></path>', "animated"),
    ('PATH<set href="#p" attributeName="d" to="M0 0"/>', "its data is animated"),
    ("<style>path:hover { d: path('M0 0') }</style>PATH", "a style sets its data"),
    ('<g><animateTransform attributeName="transform" type="scale" to="9"/>PATH</g>', "animated"),
    (
        '<clipPath id="c" clipPathUnits="objectBoundingBox">PATH</clipPath>'
        + BOX.format('clip-path="url(#c)"'),
        "bounding box",
    ),
    ('<mask maskContentUnits="objectBoundingBox">PATH</mask>', "bounding box"),
    (
        '<pattern id="a" viewBox="0 0 9 9" width="1" height="1">PATH</pattern>'
        + BOX.format('fill="url(#a)"'),
        "bounding box",
    ),
    (
        '<marker id="m">PATH</marker>' + LINE.format('stroke-width="2em" marker-end="url(#m)"'),
        "unknown width",
    ),
    ('<g style="transform: scale(var(--zoom))">PATH</g>', "not understood"),
    ('PATH(transform="scale(2")END', "not understood"),
    ('PATH(transform="rotate()")END', "not understood"),
    ('PATH(transform="rotate(1e999)")END', "not understood"),
    ('PATH(transform="scale(0)")END', "zero or infinity"),
    ('PATH(transform="scale(1e200) scale(1e200)")END', "zero or infinity"),
    ('<svg viewBox="0 0 9 9" width="3em">PATH</svg>', "no size"),
    ("<foreignObject><svg>PATH</svg></foreignObject>", "foreignObject"),
    (
        '<defs>PATH</defs><filter id="f"><feImage href="#p"/></filter>'
        + BOX.format('filter="url(#f)"'),
        "by a filter",
    ),
    (
        'PATH<filter id="f"><feImage href="#p"/></filter>' + BOX.format('filter="url(#f)"'),
        "by a filter",
    ),
]


@pytest.mark.parametrize(("body", "cause"), LEFT, ids=range(len(LEFT)))
def test_a_path_whose_look_could_change_is_left_and_reported(body, cause):
    drawing, result = converted(expand(body))
    assert result.decode() == expand(body)
    assert cause in drawing.left[0][1]


def test_references_that_multiply_cost_little():
    levels = (f'<g id="g{i + 1}">' + f'<use href="#g{i}"/>' * 10 + "</g>" for i in range(30))
    assert scale(f'<defs><g id="g0">PATH</g>{"".join(levels)}</defs><use href="#g30"/>') == 1


def test_many_uses_of_a_large_symbol_are_within_the_limit():
    uses = "".join(f'<use href="#s" width="{i}" height="{i}"/>' for i in range(2000, 0, -1))
    assert scale(f'<symbol id="s" viewBox="0 0 9 10">PATH{"<g/>" * 300}</symbol>{uses}') == 200


SMALL = '<path id="p" d="M.2 1.8C.2 .2 .4 .2 1.8 .2L1.8 1.8z" fill="white"/>'
ENLARGED = [
    f'<g transform="scale(50)">{SMALL}</g>',
    f'<symbol id="s" viewBox="0 0 2 2">{SMALL}</symbol><use href="#s"/>',
    f'<mask id="m">{SMALL}</mask><rect width="2" height="2" mask="url(#m)" transform="scale(50)"/>',
    f'<pattern id="a" patternUnits="userSpaceOnUse" width="100" height="100" viewBox="0 0 2 2">'
    f"{SMALL}</pattern>" + BOX.format('fill="url(#a)"'),
    f'<marker id="m">{SMALL}</marker>' + LINE.format('stroke-width="50" marker-start="url(#m)"'),
]


@pytest.mark.parametrize("body", ENLARGED, ids=range(len(ENLARGED)))
def test_a_renderer_agrees_about_the_scale(body):
    def change(tolerance):
        return np.abs(render(converted(svg(body), tolerance)[1]) - render(svg(body))).max()

    # The second is what ignoring the scale would give: some pixel goes from empty to full.
    assert change(0.05) < 0.4 < 0.9 < change(0.05 * 50)
