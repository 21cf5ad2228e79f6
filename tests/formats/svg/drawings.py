"""Convert, measure and render SVG text, the last two with none of jaxbez's code."""

import io

import numpy as np
import pytest
from fontTools.pens.recordingPen import RecordingPen
from fontTools.svgLib.path import parse_path

from jaxbez.formats.svg.quadratics import convert, read_drawing
from tests.geometry import hausdorff, polyline, sample

ARCH = "M2 18C2 6 9 2 18 2"
NAMESPACES = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'


def svg(body):
    return f'<svg {NAMESPACES} viewBox="0 0 100 100">{body}</svg>'


def converted(document, tolerance=0.01):
    """The drawing and its new bytes."""
    drawing = read_drawing(document.encode() if isinstance(document, str) else document, tolerance)
    convert([drawing])
    return drawing, drawing.to_bytes(False)


def new_data(data, tolerance=0.01):
    drawing, result = converted(svg(f'<path d="{data}"/>'), tolerance)
    assert not drawing.left
    return result.decode().partition(' d="')[2].partition('"')[0]


def beziers(data):
    """Every segment's control points, as fontTools' parser reads them. An arc gives its chord."""
    pen, segments, here = RecordingPen(), [], ()
    pen.arcTo = lambda *arguments: pen.lineTo(arguments[-1])
    parse_path(data, pen)
    for call, points in pen.value:
        if points:
            segments.append(np.array(points if call == "moveTo" else [here, *points]))
            here = points[-1]
    # A close draws a line only if the ends differ, which the last bit of a sum can decide.
    return [each for each in segments if len(each) != 2 or np.ptp(each, axis=0).max() > 1e-9]


def distance(old, new):
    """The furthest that a cubic is from its quadratics. All other segments must be the same."""
    worst, rest = 0.0, iter(beziers(new))
    for segment in beziers(old):
        pieces = [next(rest)]
        while np.abs(pieces[-1][-1] - segment[-1]).max() > 1e-8:
            pieces.append(next(rest))
        if len(segment) == 4:
            assert {len(piece) for piece in pieces} == {3}
            worst = max(worst, hausdorff(sample(segment, 2000), polyline(pieces, 200)))
        else:
            np.testing.assert_allclose(pieces, [segment], rtol=0, atol=1e-8)
    assert next(rest, None) is None
    return worst


def render(document, width=200):
    """Premultiplied RGBA pixels from resvg, from 0 to 1."""
    resvg, image = pytest.importorskip("resvg_py"), pytest.importorskip("PIL.Image")
    text = document.decode() if isinstance(document, bytes) else document
    png = resvg.svg_to_bytes(svg_string=text, width=width, skip_system_fonts=True)
    pixels = np.asarray(image.open(io.BytesIO(bytes(png))).convert("RGBA")) / 255
    return np.concatenate([pixels[..., :3] * pixels[..., 3:], pixels[..., 3:]], axis=-1)
