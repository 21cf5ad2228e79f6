"""`Outlines` as a pytree, and the way back to pens and path data."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
from fontTools.pens.recordingPen import RecordingPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.svgLib.path import parse_path
from fontTools.ttLib import TTFont

from jaxbez import paths
from jaxbez.outlines import from_font, from_svg
from tests.outside import shared

MIXED = "M0 0H100C150 0 200 50 200 101Q200 201 150 201V300ZM7 7ZM9 9M500 0l1 1c0 9 9 9 0 0"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_drawing_back_gives_what_was_read(dtype):
    shapes = from_svg(MIXED)
    assert shapes.closed == ((True, True, False, False),)
    shapes = shapes.replace(points=shapes.points.astype(dtype))
    shapes.draw("path0", pen := RecordingPen())
    parse_path(MIXED, wanted := RecordingPen())
    wanted.value.remove(("lineTo", ((0, 0),)))
    assert pen.value == wanted.value
    np.testing.assert_array_equal(from_svg(shapes.to_svg(0)).points.astype(dtype), shapes.points)


@pytest.mark.parametrize("name", ["SourceSans3-Regular.ttf", "SourceSans3VF-Upright.otf"])
def test_a_font_comes_back_the_same(name):
    font = TTFont(shared(f"fonts/source-sans/{name}"))
    shapes = from_font(font, font.getGlyphOrder()[::5])
    narrow = shapes.replace(points=np.float32(shapes.points))
    for row, glyph in enumerate(shapes.names):
        pieces = shapes.points[row][shapes.contours[row] >= 0]
        again = from_svg(shapes.to_svg(row))
        moves = (again.points[again.contours >= 0] - pieces) @ [1, 1j]
        legs = np.diff(pieces @ [1, 1j])
        straight = abs((legs * legs.sum(1, keepdims=True).conj()).imag).max(1) < 1e-6
        # A straight curve comes back as a line, whose inner points are evenly spaced.
        assert (abs(moves[~straight]) < 1e-9).all() and (abs(moves[:, ::3]) < 1e-9).all()
        if "glyf" in font and font["glyf"][glyph].numberOfContours > 0:
            narrow.draw(row, pen := TTGlyphPen(None))
            ours, theirs = (set(each.coordinates) for each in (pen.glyph(), font["glyf"][glyph]))
            # A point midway between two handles may come or go, but none is rounded.
            assert ours <= theirs | set(map(tuple, pieces[:, 0])), glyph


def test_replace_takes_lower_degrees_and_splines_under_jit():
    shapes = from_svg("M0 0C0 50 50 101 101 101L101 0Z")
    lines = shapes.replace(points=shapes.points[:, :, ::3])
    assert lines.points.shape == (1, 3, 4, 2) and lines.to_svg(0) == "M0 0 101 101V0Z"
    splines = np.float32(
        [
            [[0, 0], [0, 40], [61, 101], [101, 101]],
            [[101, 101], [101, 50], [101, 0], [101, 0]],
            [[101, 0], [50, 0], [0, 0], [0, 0]],
        ]
    )
    replace = jax.jit(lambda shapes, s: shapes.replace(points=paths.from_quadratic_spline(s)))
    pickle.loads(pickle.dumps(replace(shapes, splines[None]))).draw(0, pen := RecordingPen())
    assert pen.value == [
        ("moveTo", ((0, 0),)),
        ("qCurveTo", ((0, 40), (61, 101), (101, 101))),
        ("lineTo", ((101, 0),)),
        ("closePath", ()),
    ]


def test_a_straight_part_of_a_spline_is_no_line_if_it_would_end_off_the_grid():
    for x, method in (20, "lineTo"), (21, "qCurveTo"):
        from_svg(f"M0 0Q10 0 {(10 + x) / 2} 0Q{x} 0 {x} 9").draw(0, pen := RecordingPen())
        assert pen.value[1][0] == method


def test_a_join_that_has_come_open_is_bridged():
    shapes = from_svg("M0 0H9V9Z")
    points = shapes.points.copy()
    points[0, 1:] += [2, 0]
    assert shapes.replace(points=points).to_svg(0) == "M0 0H9h2V9L2 0Z"


def test_arguments():
    shapes = from_svg("M0 0H9V9Z")
    two = from_svg('<svg><path id="a" d="M0 0H1"/><path id="b" d="M0 0V1"/></svg>')
    for call, words in [
        (lambda: shapes.replace(points=np.zeros((1, 3, 5, 2))), "of degree 1 to 3"),
        (lambda: shapes.replace(points=np.zeros((1, 6, 4, 2))), r"shape \(1, 3, "),
        (lambda: shapes.replace(points=shapes.points * np.nan).to_svg(0), "not finite"),
        (lambda: shapes.to_svg("a"), "named 'a'"),
        (lambda: shapes.to_svg(1), "no shape 1"),
        (lambda: dataclasses.replace(two, names=("a", "a")).to_svg("a"), "2 shapes are named"),
        (lambda: jax.tree.map(lambda a: a[1:], two).to_svg("a"), "a row for each of its 2"),
        (lambda: jax.tree.map(lambda a: a[1], two).to_svg(0), "a row for each of its 2"),
        (lambda: paths.area(shapes), r"pass its \.points"),
        (lambda: jax.jit(paths.area)(shapes), r"pass its \.points"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
