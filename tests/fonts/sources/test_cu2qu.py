import copy
import inspect
import json
from functools import partial

import defcon
import numpy as np
import pytest
import ufoLib2
from fontTools import cu2qu as peer
from fontTools.cu2qu import errors
from fontTools.cu2qu import ufo as peer_ufo
from fontTools.pens import cu2quPen
from fontTools.pens.areaPen import AreaPen
from fontTools.pens.pointPen import ReverseContourPointPen

from jaxbez.fonts import cu2qu
from tests.fonts.sources.built import distance, lines
from tests.fonts.sources.samples import BOX, KEY, draw, font_of, kinds, oval, points
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.outside import shared

ARCH = [(0, 0), (0, 300), (200, 500), (600, 500)]
RAISED = [(0, 0), (100, 200), (200, 200), (300, 0)]  # A quadratic, written as a cubic.

curve_to_quadratic = partial(cu2qu.curve_to_quadratic, device="numpy")
curves_to_quadratic = partial(cu2qu.curves_to_quadratic, device="numpy")


def gap(cubic, spline):
    return hausdorff(sample(cubic), polyline(quadratic_pieces(spline), 100))


def area(glyph):
    glyph.draw(pen := AreaPen())
    return pen.value


@pytest.mark.parametrize("name", cu2qu.__all__)
def test_signatures_are_those_of_fonttools(name):
    def shape(function):
        parameters = inspect.signature(function).parameters.values()
        ours = ("device", inspect.Parameter.KEYWORD_ONLY)
        return [(p.name, p.default) for p in parameters if (p.name, p.kind) != ours]

    home = next(each for each in (peer, peer_ufo, cu2quPen) if hasattr(each, name))
    assert shape(getattr(cu2qu, name)) == shape(getattr(home, name))


@pytest.mark.parametrize(("tolerance", "device"), [(0.5, "numpy"), (5, None)])
def test_one_curve_gives_a_list_of_float_pairs(tolerance, device):
    spline = cu2qu.curve_to_quadratic(ARCH, tolerance, device=device)
    assert type(spline) is list
    assert all(type(p) is tuple and [type(v) for v in p] == [float, float] for p in spline)
    assert (spline[0], spline[-1]) == (ARCH[0], ARCH[-1])
    assert gap(ARCH, spline) <= tolerance


def test_fonttools_own_curves_need_no_more_points():
    curves = json.loads(shared("data/cu2qu_curves.json").read_text())[::25]
    ours = [curve_to_quadratic(curve, 1) for curve in curves]
    assert max(map(gap, curves, ours)) <= 1
    assert sum(map(len, ours)) <= sum(len(peer.curve_to_quadratic(c, 1)) for c in curves)


def test_masters_get_equal_lengths_and_their_own_tolerances():
    splines = curves_to_quadratic([ARCH, RAISED, ARCH], [5, 1, 0.05])
    assert len({len(spline) for spline in splines}) == 1
    assert gap(RAISED, splines[1]) <= 1
    assert gap(ARCH, splines[2]) <= 0.05
    assert curves_to_quadratic([], []) == []


def test_mixed_is_one_quadratic_or_the_cubic():
    assert np.allclose(curve_to_quadratic(RAISED, 1, False), [(0, 0), (150, 300), (300, 0)])
    assert curve_to_quadratic(ARCH, 1, False) == ARCH
    assert curves_to_quadratic([ARCH, RAISED], [1, 1], False) == [ARCH, RAISED]


@pytest.mark.parametrize(
    ("curve", "tolerance"), [(ARCH, 0), (ARCH, 1e-12), ([*ARCH[:3], (np.nan, 0)], 1)]
)
def test_no_approximation_raises_as_fonttools_does(curve, tolerance):
    with pytest.raises(errors.ApproxNotFoundError):
        curve_to_quadratic(curve, tolerance)


def test_wrong_shapes_are_value_errors():
    with pytest.raises(ValueError, match="1 max_errors for 2 curves"):
        curves_to_quadratic([ARCH, ARCH], [1])
    with pytest.raises(ValueError, match="four"):
        curve_to_quadratic(ARCH[:3], 1)


@pytest.mark.parametrize("module", [ufoLib2, defcon])
@pytest.mark.parametrize("reverse", [False, True])
def test_fonts_change_as_with_fonttools(module, reverse):
    def family():
        return [font_of(module, o=[oval(w, 600)], box=[BOX], space=[]) for w in (300, 700)]

    ours, theirs, stats = family(), family(), {}
    changed = cu2qu.fonts_to_quadratic(ours, reverse_direction=reverse, stats=stats)
    assert changed == peer_ufo.fonts_to_quadratic(theirs, reverse_direction=reverse)
    assert kinds(ours[0]["o"]) == kinds(ours[1]["o"])
    assert sum(stats.values()) == 4
    assert sum(int(n) * count for n, count in stats.items()) == kinds(ours[0]["o"])[0].count(None)
    for font, other, cubic in zip(ours, theirs, family(), strict=True):
        assert font.lib[KEY] == other.lib[KEY]
        assert distance(lines(font["o"]), lines(cubic["o"])) <= 1
        assert area(font["o"]) == pytest.approx(area(other["o"]), rel=0.01)
        assert points(font["box"]) == points(other["box"])
        assert points(font["o"])[0][0][:2] == points(other["o"])[0][0][:2]
    assert cu2qu.fonts_to_quadratic(ours, reverse_direction=True) == set()


@pytest.mark.parametrize("module", [ufoLib2, defcon])
@pytest.mark.parametrize("reverse", [False, True])
def test_names_identifiers_and_smooth_flags_survive(module, reverse):
    font = font_of(module, a=[])
    contour = [
        (0, 0, "move", False, "start", "A"),
        (0, 300, None, False, "out", "B"),
        (200, 500, None, False, "in", "C"),
        (600, 500, "curve", True, "top", "D"),
        (700, 500, "line", False, "end", "E"),
    ]
    draw(font["a"], contour, identifier="stroke")
    cu2qu.font_to_quadratic(font, reverse_direction=reverse)
    named = [point for point in points(font["a"])[0] if point[4]][:: -1 if reverse else 1]
    assert [point[3:] for point in named] == [point[3:] for point in contour]
    assert kinds(font["a"])[0][0] == "move"
    assert font["a"][0].identifier == "stroke"


def test_a_lone_handle_keeps_one_of_the_two_names():
    contour = [(0, 0, "line"), RAISED[1], (*RAISED[2], None, False, "h", "H"), (300, 0, "curve")]
    font = font_of(a=[contour])
    cu2qu.font_to_quadratic(font)
    assert [point[4:] for point in points(font["a"])[0] if not point[2]] == [("h", "H")]


def test_what_is_not_a_cubic_is_untouched():
    others = [
        [(0, 0), (100, 0), (100, 100), (0, 100)],
        [(0, 50), (0, 0, "qcurve"), (50.25, 0), (100, 0), (100, 100, "qcurve", True)],
        [(5, 5, "move", False, "mark")],
        [],
    ]
    font = font_of(a=[*others, oval(500, 500)], b=others)
    before = points(font["b"])
    assert cu2qu.font_to_quadratic(font) == {"a"}
    assert points(font["a"])[:4] == points(font["b"]) == before


def test_reversal_is_that_of_fonttools_pen():
    contours = [
        [(0, 0), (100, 0), (100, 100), (0, 100)],
        [(0, 0, "qcurve", True, "a"), (9, 0, "line"), (50, 0), (99, 9), (9, 99, "qcurve"), (0, 50)],
        [(5, 5, "move", False, "b", "B"), (9, 5, "line", True), (20, 5), (20, 20, "qcurve")],
        [(5, 5, "move")],
        [(5, 5, "line")],
        [],
    ]
    font = font_of(a=contours, wanted=[])
    font["a"].drawPoints(ReverseContourPointPen(font["wanted"].getPointPen()))
    wanted = points(font["wanted"])
    cu2qu.font_to_quadratic(font, reverse_direction=True)
    assert points(font["a"]) == wanted


ODD_CURVES = {
    "super-Bézier": [(0, 200), (100, 400), (400, 450), (600, 200)],
    "one handle": [(300, 400)],
    "no handle": [],
}


@pytest.mark.parametrize("handles", ODD_CURVES.values(), ids=ODD_CURVES)
def test_curves_with_other_than_two_handles(handles):
    contour = [(0, 0, "line"), *handles, (600, 0, "curve")]
    font = font_of(a=[contour])
    cu2qu.font_to_quadratic(font)
    assert "curve" not in kinds(font["a"])[0]
    # ufoLib2 cannot draw a curve with no handles, which is a line.
    drawn = contour if handles else [(0, 0, "line"), (600, 0, "line")]
    assert distance(lines(font["a"]), lines(font_of(a=[drawn])["a"])) <= 1


D = [(0, 0, "line"), (400, 0), (400, 500), (0, 500, "curve")]
DROP = [(0, 0, "curve"), (400, 100), (100, 400)]
COMPATIBLE = {
    "a closing line of no length": (D, [(0, 0, "line"), (400, 100), (100, 400), (0, 0, "curve")]),
    "and none at all": (DROP, [(0, 0, "line"), (400, 100), (100, 400), (0, 0, "curve")]),
    "a cubic shrunk to a point": (D, [(9, 9, "line"), (9, 9), (9, 9), (9, 9, "curve")]),
    "handles on their points": (D, [(0, 0, "line"), (0, 0), (0, 500), (0, 500, "curve")]),
    "one handle against two": (D, [(0, 0, "line"), (400, 250), (0, 500, "curve")]),
    "a start off the curve": (oval(400, 500), oval(500, 400)[-2:] + oval(500, 400)[:-2]),
}


@pytest.mark.parametrize("pair", COMPATIBLE.values(), ids=COMPATIBLE)
@pytest.mark.parametrize("reverse", [False, True])
def test_masters_stay_compatible(pair, reverse):
    fonts = [font_of(a=[contour]) for contour in pair]
    before = [lines(font["a"]) for font in fonts]
    cu2qu.fonts_to_quadratic(fonts, reverse_direction=reverse)
    assert kinds(fonts[0]["a"]) == kinds(fonts[1]["a"])
    for font, cubic in zip(fonts, before, strict=True):
        assert distance(lines(font["a"]), cubic) <= 1


def test_empty_and_missing_glyphs_take_no_part():
    fonts = [font_of(a=[oval(400, 500)]), font_of(a=[]), font_of(), font_of(a=[oval(900, 500)])]
    assert cu2qu.fonts_to_quadratic(fonts) == {"a"}
    assert kinds(fonts[0]["a"]) == kinds(fonts[3]["a"])
    assert points(fonts[1]["a"]) == []
    assert "a" not in fonts[2]


def test_tolerances_follow_each_fonts_em():
    fonts = [font_of(a=[oval(400, 500)]), font_of(a=[oval(4000, 5000)])]
    fonts[1].info.unitsPerEm = 10_000
    alone = copy.deepcopy(fonts[0])
    cu2qu.font_to_quadratic(alone)
    cu2qu.fonts_to_quadratic(fonts)
    assert kinds(fonts[1]["a"]) == kinds(alone["a"])


def test_mixed_fonts_keep_the_cubics_that_are_cheaper():
    contour = [(0, 0, "curve"), *RAISED[1:3], (300, 0, "curve"), (500, -400), (-200, -400)]
    font = font_of(a=[contour], o=[oval(900, 900)])
    assert cu2qu.font_to_quadratic(font, all_quadratic=False) == {"a"}
    assert kinds(font["a"]) == [["curve", None, "qcurve", None, None]]
    assert font.lib[KEY] == "mixed"


def test_incompatible_fonts_raise_as_fonttools_does_and_do_not_change():
    lined = [*D[:1], (200, 0, "line"), *D[1:]]
    curved = [*D[:1], (50, 0), (99, 0), (200, 0, "curve"), *D[1:]]

    def family():
        good = [oval(400, 400)]
        return [font_of(a=[BOX, lined], b=[D], o=good), font_of(a=[BOX, curved], b=[BOX], o=good)]

    fonts = family()
    with pytest.raises(errors.IncompatibleFontsError) as ours:
        cu2qu.fonts_to_quadratic(fonts)
    with pytest.raises(errors.IncompatibleFontsError) as theirs:
        peer_ufo.fonts_to_quadratic(family())
    assert fonts == family()
    found, wanted = ours.value.glyph_errors, theirs.value.glyph_errors
    assert {k: (type(e), str(e)) for k, e in found.items()} == {
        k: (type(e), str(e)) for k, e in wanted.items()
    }


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"max_err": 1, "max_err_em": 0.001}, TypeError),
        ({"max_err": 0}, ValueError),
        ({"max_err_em": [0.001, -1]}, ValueError),
        ({"max_err": [1]}, ValueError),
    ],
)
def test_bad_options_raise_as_fonttools_does(options, error):
    for function in (cu2qu.fonts_to_quadratic, peer_ufo.fonts_to_quadratic):
        with pytest.raises(error):
            function([font_of(a=[D]), font_of(a=[D])], **options)


def test_an_unknown_curve_type_is_not_implemented():
    font = font_of(a=[D])
    font.lib[KEY] = "spiro"
    with pytest.raises(NotImplementedError):
        cu2qu.font_to_quadratic(font)
    assert cu2qu.font_to_quadratic(font, remember_curve_type=False) == {"a"}
    assert font.lib[KEY] == "spiro"
