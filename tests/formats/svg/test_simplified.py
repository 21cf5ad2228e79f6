"""`--simplify` on SVG text, measured on what is written, by fontTools' parser."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.pens.recordingPen import RecordingPen
from fontTools.svgLib.path import parse_path

from jaxbez.formats.svg import simplified
from jaxbez.formats.svg.subpaths import path_text, read_subpaths
from tests.formats.svg.drawings import beziers, render, svg
from tests.geometry import hausdorff, polyline

TURNS = np.linspace(0, 2 * np.pi, 90, endpoint=False)
RING = np.column_stack([50.123456 + 40 * np.cos(TURNS), 50 + 25 * np.sin(TURNS)])


def listed(points):
    return " ".join(f"{x:.6f},{y:.6f}" for x, y in points)


OVAL, BOW = listed(RING), listed(RING[:40])


def convert(body, tolerance=0.2, arcs=False, angle=20):
    document = body if body.startswith("<s:svg") else svg(body)
    drawing = simplified.read_drawing(document.encode(), tolerance, arcs)
    simplified.convert([drawing], angle)
    return drawing, drawing.to_bytes(False).decode()


def data_of(document):
    """The path data of each element that has an outline."""
    return [
        each.get("d") or f"M{each.get('points')}{'Z' * each.tag.endswith('gon')}"
        for each in ElementTree.fromstring(document).iter()
        if {"d", "points"} & set(each.attrib)
    ]


def outline(data):
    """Points along one subpath. fontTools draws its arcs as cubics, to 3e-4 of their radius."""
    parse_path(data, pen := RecordingPen())
    segments, here = [], ()
    for call, points in pen.value:
        if points and call != "moveTo":
            segments.append([here, *points])
        here = points[-1] if points else here
    return polyline(segments, max(8, 2000 // len(segments)))


def test_short_data_spells_the_same_path():
    random = np.random.default_rng(0)
    counts = dict(zip("MLHVCSQTAZ", (2, 2, 1, 1, 6, 4, 4, 2, 2, 0), strict=True))
    for _ in range(200):
        data = "M1 2"
        for letter in random.choice(list("MLLHVCCSSQTTAZ"), 12):
            numbers = random.choice([-20, -1.5, -0.25, 0, 0.5, 0.125, 3, 1000], counts[letter])
            words = ["2.5 .5 -30 0 1"] * (letter == "A") + list(map(str, numbers))
            data += random.choice([letter, letter.lower()]) + " ".join(words)
        short = path_text(read_subpaths(data), 3)
        old, new = ([each.tolist() for each in beziers(d) if len(each) > 1] for d in (data, short))
        assert old == new, (data, short)


def test_data_has_nothing_to_spare():
    data = "M 100.5,100.5 L 101,101 L 101,90 L 0.5,90 C 0,80 1,70 2,70 C 3,70 4,80 4,-0.5"
    data += " L 100.5,100.5 Z"
    assert path_text(read_subpaths(data), 1) == "M100.5 100.5l.5.5V90H.5C0 80 1 70 2 70S4 80 4-.5Z"


def test_the_tolerance_holds_for_the_numbers_as_written():
    random, elements, scales = np.random.default_rng(1), [], []
    for index in range(12):
        # The steps of printing are coarsest, for the tolerance, just above 0.943 of a power of ten.
        scales.append(0.2 / (0.945 * 10.0 ** (index % 3 - 2)))
        wobble = 1 + 0.2 * np.sin((2 + index % 4) * TURNS + index)[:, None]
        points = (RING - 50) * wobble + random.uniform(-0.05, 0.05, RING.shape)
        points = listed(points[: 90 - 25 * (index % 2)] / scales[-1] + 1000 * (index % 5))
        element = [
            f'path d="M{points}z"',
            f'polyline points="{points}"',
            f'polygon points="{points}"',
        ]
        elements.append(f'<{element[index // 4]} transform="scale({scales[-1]})"/>')
    drawing, result = convert(body := "".join(elements))
    pairs = zip(data_of(svg(body)), data_of(result), scales, strict=True)
    worst = max(hausdorff(outline(old), outline(new)) * scale for old, new, scale in pairs)
    assert 0.1 < worst <= drawing.error + 1e-4 and drawing.error <= 0.2
    assert drawing.counts["written"] < drawing.counts["segments"] / 4 and not drawing.left
    assert len(result) < len(body) / 4 and "<poly" not in result


def test_corners_stay_exact_and_level_lines_level():
    top = [(x, 50) for x in np.linspace(10.123456, 90.123456, 30)[1:-1]]
    (data,) = data_of(
        convert(f'<polygon points="{listed([*RING[:45], (10.123456, 50), *top])}"/>')[1]
    )
    ends = np.array([segment[-1] for segment in beziers(data)])
    for corner in (90.123456, 50), (10.123456, 50):
        assert np.abs(ends - corner).max(axis=1).min() < 1e-9
    assert [len(each) for each in beziers(data)].count(2) == 1
    box = "M.123456 .654321h20.5c4 0 8 0 12.25 0v9.87654321H.123456z"
    assert data_of(convert(f'<path d="{box}"/>')[1]) == ["M.123456.654321h32.75v9.87654321h-32.75Z"]


def test_only_names_and_data_change():
    def document(name, key, data):
        return (
            '<s:svg xmlns:s="http://www.w3.org/2000/svg"><!-- <polygon> -->\r\n'
            f"<s:{name} id='a>'  {key} = '{data}'\n class=\"b/\" ><s:title>é</s:title></s:{name} >"
            f'<s:g><s:{name} {key}="{data}" /></s:g><s:rect width="1.000"/><s:path d=""/></s:svg>'
        )

    result = convert(document("polygon", "points", OVAL))[1]
    assert result == document("path", "d", data_of(result)[0])


@pytest.mark.parametrize(
    "other",
    [
        "<style>polyline { fill: none; stroke: red }</style>",
        "<style>@media screen { g > path { opacity: .5 } }</style>",
        "<style>[points] { fill: red }</style>",
        "<style>:first-of-type { fill: red }</style>",
        "<style>@import url(theme.css);</style>",
        "<script>1</script>",
    ],
)
def test_a_polyline_that_could_be_told_from_a_path_only_loses_points(other):
    result = convert(f'{other}<polyline points="{BOW}"/>')[1]
    (data,) = data_of(result)
    assert "<polyline" in result and len(beziers(data)) < 20
    assert hausdorff(outline(data), outline(f"M{BOW}")) <= 0.2


def test_rules_for_classes_do_not_stop_the_renaming():
    assert (
        "<path"
        in convert(f'<style>*, .path, #d {{ fill: red }}</style><polygon points="{OVAL}"/>')[1]
    )


@pytest.mark.parametrize(
    "body",
    [
        '<marker id="m"/><g marker-end="url(#m)">PATH</g>',
        "<style>g { stroke-dasharray: 3 1 }</style><g>PATH</g>",
        '<defs>PATH</defs><text><textPath href="#p">a</textPath></text>',
    ],
)
def test_markers_dashes_and_text_keep_their_start_and_its_direction(body):
    (data,) = data_of(convert(body.replace("PATH", f'<path id="p" d="M{OVAL}Z"/>'))[1])
    _, first, *middle, last = beziers(data)
    assert len(middle) < 8 and hausdorff(outline(data), outline(f"M{OVAL}Z")) <= 0.2
    np.testing.assert_allclose([first[0], last[-1]], RING[[0, 0]], atol=1e-6)
    np.testing.assert_allclose([first[1], last[0]], RING[[1, -1]], atol=0.01)


def test_random_paths_stay_within_the_tolerance():
    random, sources = np.random.default_rng(2), [f"M50 50L{OVAL} {listed(RING[:1])} 50 50"]
    counts = dict(zip("lhvcsqt", (2, 1, 1, 6, 4, 4, 2), strict=True))
    for index in range(40):
        data, size = "M50 50", 10.0 ** random.integers(-2, 2)
        for letter in random.choice(list(counts), 8):
            steps = size * random.choice([-1, 0, 0, 0.33333, 1, 2], counts[letter])
            data += letter + " ".join(map(str, steps))
        sources.append(data + "z" * (index % 2))
    dashes = ['stroke-dasharray="1"', "", ""]
    body = "".join(f'<path d="{data}" {dashes[i % 3]}/>' for i, data in enumerate(sources))
    drawing, result = convert(body)
    for old, new in zip(sources, data_of(result), strict=True):
        assert hausdorff(outline(old), outline(new)) <= 0.2, (old, new)
    assert not drawing.left


def test_arcs_stay_unless_segments_are_saved_or_they_must_go():
    disc = "M10.123456 50A30.5 30.5 0 1 0 71.123456 50a30.5 30.5 0 1 0-61 0z"
    fan = f"M{BOW}A40 25 0 0 1 50 25"
    kept, redrawn = data_of(convert(f'<path d="{disc}"/><path d="{fan}"/>')[1])
    assert kept.lower().count("a") and hausdorff(outline(kept), outline(disc)) < 1e-9
    (forced,) = data_of(convert(f'<path d="{disc}"/>', arcs=True)[1])
    for old, new in (fan, redrawn), (disc, forced):
        assert "a" not in new.lower() and hausdorff(outline(old), outline(new)) <= 0.2 + 0.01


def test_dots_and_repeated_points_look_the_same():
    body = (
        '<g fill="none" stroke="red" stroke-width="6" stroke-linecap="round">'
        '<path d="M 10 10 z M 30 10 h 0 h 0 h 0 M 50 10 M 70 10 c 0 0 0 0 0 0 z l 9 9 M 9 90"/>'
        '<polyline points="10,40"/><polygon points="30.0,40.0"/><polygon points=""/>'
        '<polyline points="50,40 50,40 50,40"/><polygon points="70,40 70,40 70,40"/>'
        '<polyline points="10,70 50,70 50,70 90,70 60,70"/></g>'
    )
    drawing, result = convert(body)
    assert not drawing.left and np.abs(render(svg(body)) - render(result)).max() < 0.3


@pytest.mark.parametrize(
    ("element", "cause"),
    [
        (f'<polyline points="{BOW}" marker-mid="url(#m)"/>', "markers on its vertices"),
        (f'<polygon points="{BOW}"><animate attributeName="points"/></polygon>', "animated"),
        (f'<polyline points="{BOW} NaN,1"/>', "its points hold 'NaN'"),
        (f'<polyline points="{BOW} 5"/>', "half a pair"),
        (f'<polyline points="{BOW},,5 5"/>', "an error at character"),
        (f'<path d="M{BOW} 1e999 0"/>', "too large"),
        (f'<path d="M{BOW}A1e999 1 0 0 0 1 1"/>', "too large"),
        (f'<path d="M{BOW}" transform="scale(1e12)"/>', "finer"),
    ],
    ids=range(8),
)
def test_what_cannot_be_simplified_is_left_and_reported(element, cause):
    drawing, result = convert(f'<polygon points="{OVAL}"/>\n{element}')
    ((line, reason),) = drawing.left
    assert line == 2 and cause in reason and element in result and re.search("<path d=.M", result)
