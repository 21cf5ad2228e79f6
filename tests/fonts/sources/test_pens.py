"""cu2qu's pens and glyph functions, beside fontTools' own."""

import pytest
from fontTools.cu2qu.errors import IncompatibleSegmentNumberError
from fontTools.pens import cu2quPen as theirs
from fontTools.pens.recordingPen import RecordingPen, RecordingPointPen

from jaxbez.fonts import cu2qu as ours
from tests.fonts.sources.built import distance, lines
from tests.fonts.sources.samples import BOX, font_of, kinds, oval

OPEN = [(0, 0, "move"), (0, 300), (200, 500), (600, 500, "curve"), (700, 0, "line")]


def glyph(size=500):
    return font_of(a=[oval(size, 400), BOX, OPEN])["a"]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("name", ["Cu2QuPen", "Cu2QuPointPen"])
def test_a_pen_draws_fonttools_segments_within_the_tolerance(name, reverse):
    def converted(module):
        result, stats, by_points = font_of(a=[])["a"], {}, "Point" in name
        target = result.getPointPen() if by_points else result.getPen()
        device = {"device": "numpy"} if module is ours else {}
        pen = getattr(module, name)(target, 1.0, reverse_direction=reverse, stats=stats, **device)
        (glyph().drawPoints if by_points else glyph().draw)(pen)
        ends = [(p.x, p.y, p.type) for contour in result for p in contour if p.type]
        return result, ends, sum(stats.values())

    (result, *found), (_, *wanted) = converted(ours), converted(theirs)
    assert found == wanted
    assert distance(lines(result), lines(glyph())) <= 1


@pytest.mark.parametrize("all_quadratic", [False, True])
def test_curves_with_any_number_of_handles_become_fonttools_calls(all_quadratic):
    def calls(module, **device):
        pen = module.Cu2QuPen(result := RecordingPen(), 1.0, all_quadratic=all_quadratic, **device)
        pen.moveTo((0, 0))
        pen.curveTo((0, 300), (200, 500), (600, 500), (900, 0))
        pen.curveTo((900, -50), (800, -50))
        pen.curveTo((700, -90), (600, -90), (500, -50))
        assert pen.current_pt == (500, -50)
        pen.closePath()
        pen.addComponent("a", (1, 0, 0, 1, 2, 3))
        return [(method, tuple(points[-1:])) for method, points in result.value]

    assert calls(ours, device="numpy") == calls(theirs)


def test_the_multi_pen_keeps_masters_compatible():
    sources, results = [RecordingPen(), RecordingPen()], [RecordingPen(), RecordingPen()]
    for pen, size in zip(sources, (40, 900), strict=True):
        glyph(size).draw(pen)
    multi = ours.Cu2QuMultiPen(results, 1.0, device="numpy")
    for (method, first), (_, second) in zip(*(pen.value for pen in sources), strict=True):
        getattr(multi, method)(*([[first, second]] if first else []))
    small, large = ([(call, len(points)) for call, points in pen.value] for pen in results)
    assert small == large and "curveTo" not in dict(small)
    assert distance(lines(results[1]), lines(glyph(900))) <= 1


def test_a_point_pen_passes_components_on():
    ours.Cu2QuPointPen(pen := RecordingPointPen(), 1.0).addComponent("a", (1, 0, 0, 1, 2, 3))
    assert pen.value == [("addComponent", ("a", (1, 0, 0, 1, 2, 3)), {})]


def test_glyphs_are_converted_in_place():
    masters = [glyph(40), glyph(900)]
    assert ours.glyphs_to_quadratic(masters, max_err=[1, 2])
    assert kinds(masters[0]) == kinds(masters[1])
    assert distance(lines(masters[1]), lines(glyph(900))) <= 2
    assert not ours.glyph_to_quadratic(masters[0])
    with pytest.raises(IncompatibleSegmentNumberError):
        ours.glyphs_to_quadratic([glyph(), font_of(a=[oval(5, 5)])["a"]])
