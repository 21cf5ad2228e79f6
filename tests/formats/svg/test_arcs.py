import numpy as np
import pytest
from fontTools.pens.recordingPen import RecordingPen
from fontTools.svgLib.path.arc import EllipticalArc

from jaxbez.formats.svg.quadratics import convert, read_drawing
from tests.formats.svg.drawings import beziers, render, svg
from tests.geometry import hausdorff, polyline


def without_arcs(data, tolerance=0.01):
    drawing = read_drawing(svg(f'<path d="{data}"/>').encode(), tolerance, arcs=True)
    convert([drawing])
    result = drawing.to_bytes(False).decode().partition(' d="')[2].partition('"')[0]
    assert not drawing.left and not set(result) & set("AaCcSs")
    return drawing, result


def test_arcs_of_every_kind_are_within_the_error_reported():
    random = np.random.default_rng(0)
    for _ in range(24):
        (rx, ry), (x, y) = random.uniform(2, 60, 2).round(2), random.uniform(-40, 40, 2).round(2)
        turn, (large, sweep) = random.integers(360), random.integers(2, size=2)
        drawing, data = without_arcs(f"M50 50a{rx} {ry} {turn} {large}{sweep}{x} {y}")
        arc = EllipticalArc(50 + 50j, rx, ry, turn, large, sweep, complex(50 + x, 50 + y))
        arc.draw(RecordingPen())
        circle = arc.center_point + np.exp(1j * np.linspace(arc.theta1, arc.theta2, 9000))
        line = (arc.rx * circle.real + 1j * arc.ry * circle.imag) * np.exp(1j * arc.angle)
        found = hausdorff(np.column_stack([line.real, line.imag]), polyline(beziers(data)[1:], 300))
        assert found <= drawing.error + 1e-4 and drawing.error <= 0.01


@pytest.mark.parametrize(
    "data",
    [
        "M10 50A30 20 10 0 1 70 40T90 90S40 95 20 70z",
        "M10 50a9 9 0 1 0 30 0 9 9 0 0 0 0 0 0 9 0 0 1 20 30Q70 90 90 20a5 5 0 1 1 0 0t-40-9z",
    ],
)
def test_what_follows_an_arc_is_drawn_as_before(data):
    before, after = (render(svg(f'<path d="{each}"/>')) for each in (data, without_arcs(data)[1]))
    assert np.abs(before - after).max() < 0.4
