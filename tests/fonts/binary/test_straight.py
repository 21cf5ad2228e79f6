"""Flat curves become lines, and those join the lines that they continue."""

import numpy as np
import pytest
from fontTools.varLib.models import supportScalar

from jaxbez.fonts.binary.contours import _between
from jaxbez.fonts.vertices import design_vertices
from tests.fonts.binary import checks
from tests.fonts.binary.builders import cff2_font, cff_font, drawn, opened

# Paths, and the corners that must be left.
SHAPES = {
    "after a line": ("M0 0 H99 C150 0 250 0 300 0 V200 Z", {0, 300, 300 + 200j}),
    "at the start": ("M99 0 C150 0 250 0 300 0 V200 L0 0 Z", {0, 300, 300 + 200j}),
    "two, slanted": (
        "M0 0 C9 3 21 7 30 10 C60 20 90 30 120 40 L300 100 V0 Z",
        {0, 300, 300 + 100j},
    ),
    "with a speck": ("M0 0 C30 0 60 0 99 0 H99.2 H300 V200 Z", {0, 300, 300 + 200j}),
    "turning back": ("M0 0 H300 C280 0 250 0 200 0 V200 Z", {0, 300, 200, 200 + 200j}),
    "drawn as lines": ("M0 0 H99 H300 V200 Z", {0, 99, 300, 300 + 200j}),
}


@pytest.mark.parametrize("reverse", [False, True])
def test_a_flat_curve_leaves_no_colinear_lines(reverse):
    data = cff_font({f"g{i}": drawn(path) for i, (path, _) in enumerate(SHAPES.values())})
    result, report = checks.converted(data, reverse_direction=reverse)
    checks.assert_within_bounds(data, result, report)
    for i, (name, (_, corners)) in enumerate(SHAPES.items()):
        points = [complex(*each) for each in opened(result)["glyf"][f"g{i}"].coordinates]
        assert len(points) == len(corners) and set(points) == corners, name


def test_lines_join_only_if_they_are_one_at_every_location():
    flat = "50 0 100 0 50 0 rrcurveto 200 vlineto"
    steps = {"slides": "40 0", "bends": "0 40", "turns back": "-150 0"}
    glyphs = {
        f"g{i}": f"0 hmoveto 99 0 {d} 2 blend rlineto {flat}" for i, d in enumerate(steps.values())
    }
    data = cff2_font(glyphs, [{"wght": (0, 1, 1)}])
    result, report = checks.converted(data)
    assert [len(opened(result)["glyf"][name].flags) for name in glyphs] == [3, 4, 4]
    for weight in 0, 0.5, 1:
        checks.assert_within_bounds(data, result, report, {"wght": weight})


def test_a_point_taken_to_be_on_a_line_is_on_it_everywhere():
    # Tiny coordinates make every kind of coincidence common.
    regions, random = [{}, {"a": (0, 1, 1)}, {"b": (0, 1, 1)}], np.random.default_rng(0)
    xy = random.integers(-2, 3, (2, 3, 3, 200_000)) * (random.random((2, 3, 3, 200_000)) < 0.4)
    start, point, end = xy[0] + 1j * xy[1]
    found = _between(start, point, end, design_vertices(regions))
    assert found.sum() > 1000
    for a, b in [(0, 0), (1, 0), (0, 1), (1, 1), *random.random((20, 2))]:
        weights = np.array([supportScalar({"a": a, "b": b}, each) for each in regions])
        first, second = (weights @ leg[:, found] for leg in (point - start, end - point))
        assert np.allclose(abs(first) + abs(second), abs(first + second), rtol=0, atol=1e-12)
