"""Shared edges and mirror images, from the command line to the built font, in every master."""

import numpy as np
import pytest
import ufoLib2
from fontmake.__main__ import main as fontmake
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.ttLib import TTFont

from tests.fonts.binary import checks
from tests.fonts.binary.builders import cff2_font, cff_font
from tests.fonts.sources.samples import designspace, font_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")

# Two axes with no master at their corner, and one master between.
PLACES = [(0, 0), (1000, 0), (0, 1000), (500, 0)]
REGIONS = [{"wght": (0, 1, 1)}, {"wdth": (0, 1, 1)}, {"wght": (0, 0.5, 1)}]
STROKE = np.array([100 + 100j, 100 + 420j, 390 + 640j, 820 + 640j])
COUNT = 12
FLAGS = ["--device", "numpy", "-e"]


def drawings(masters, spread=25, count=COUNT):
    """By name, a closed contour's cubics in each master: (masters, cubics, 4) complex points."""
    random, glyphs = np.random.default_rng(0), {}

    def varied(points):
        moves = random.integers(-spread, spread + 1, (masters, len(points), 2)) @ [1, 1j]
        return points + moves * (np.arange(masters) > 0)[:, None]

    def line(start, end):
        return np.stack([start, start, end, end], axis=1)

    for i in range(count):
        edge = varied(STROKE + (random.integers(-90, 90, (4, 2)) @ [1, 1j]) * (i > 0))
        if i == 1:  # Its own image under a half turn.
            edge[:, 2] = edge[:, 0] + edge[:, 3] - edge[:, 1]
        glyphs[f"stroke{i}"] = [edge, edge[:, ::-1]]
        edge = edge + (0.5 + 0.25j) * (i % 3 == 2)
        for name, own, far in ("above", edge, 900j), ("below", edge[:, ::-1], 900):
            corner = varied(np.array([far]))[:, 0]
            glyphs[f"{name}{i}"] = [own, line(own[:, 3], corner), line(corner, own[:, 0])]

        sizes = varied(random.integers(90, 400, (1, 2)) @ [1, 1j])[:, 0]
        x, y, (a, b) = sizes.real, 1j * sizes.imag, random.uniform(0.5, 0.8, 2)
        if i == 0:  # A circle's quarters are their own mirror images.
            y, b = 1j * x, a
        quarter = np.stack([x, x + (a * y).round(), (b * x).round() + y, y], axis=1)
        quarters = [quarter, -quarter.conj()[:, ::-1], -quarter, quarter.conj()[:, ::-1]]
        glyphs[f"oval{i}"] = [each + (x + y)[:, None] for each in quarters]
    return {name: np.stack(cubics, axis=1) for name, cubics in glyphs.items()}


def is_line(cubic):
    return cubic[0] == cubic[1] and cubic[2] == cubic[3]


def source_points(cubics):
    points = []
    for cubic in cubics.tolist():
        points += [] if is_line(cubic) else [(z.real, z.imag) for z in cubic[1:3]]
        points.append((cubic[3].real, cubic[3].imag, "line" if is_line(cubic) else "curve"))
    return points


def sources(glyphs):
    return [
        font_of(**{name: [source_points(each[i])] for name, each in glyphs.items()})
        for i in range(len(glyphs["oval0"]))
    ]


def compiled(glyphs, variable):
    programs = {}
    for name, masters in glyphs.items():
        drawn = []
        for cubics in masters:
            pen = T2CharStringPen(None, None, roundTolerance=0, CFF2=variable)
            pen.moveTo((cubics[0, 0].real, cubics[0, 0].imag))
            for cubic in cubics.tolist():
                points = [(z.real, z.imag) for z in cubic[1:]]
                pen.lineTo(points[-1]) if is_line(cubic) else pen.curveTo(*points)
            drawn.append(pen.getCharString(optimize=False).program)
        programs[name] = []
        for first, *others in zip(*drawn, strict=True):
            blends = others and not isinstance(first, str)
            programs[name] += (
                [first, *(x - first for x in others), 1, "blend"] if blends else [first]
            )
    return cff2_font(programs, REGIONS) if variable else cff_font(programs)


@pytest.mark.parametrize("route", ["font", "ufo", "fontmake"])
@pytest.mark.parametrize("variable", [False, True])
def test_edges_stay_shared_and_ovals_symmetric(run_cli, tmp_path, monkeypatch, route, variable):
    monkeypatch.chdir(tmp_path)
    glyphs = drawings(len(PLACES) if variable else 1)
    if route == "font":
        (tmp_path / "a.otf").write_bytes(compiled(glyphs, variable))
        assert run_cli("font", "a.otf", "-o", "a.ttf", *FLAGS, 1.2).status == 0
    else:
        fonts = sources(glyphs)
        designspace(fonts, PLACES[: len(fonts)], tmp_path)
        source = "Sample.designspace" if variable else "M0.ufo"
        output = ["variable", "--no-optimize-gvar"] if variable else ["ttf", "--keep-overlaps"]
        options = ["--output-path", "a.ttf", "--verbose", "ERROR", "-o", *output]
        if route == "ufo":
            assert run_cli("ufo", source, "-d", "out", "--round", *FLAGS, 0.0012).status == 0
            fontmake([f"out/{source}", *options])
        else:
            assert run_cli("fontmake", source, *FLAGS, 0.0012, *options).status == 0

    font = TTFont("a.ttf")
    for wght, wdth in [*PLACES, (1000, 1000)] if variable else PLACES[:1]:
        place = {"wght": wght / 1000, "wdth": wdth / 1000} if variable else None
        built = font.getGlyphSet(location=place, normalized=True)
        assert_symmetric(built, COUNT)


def test_copies_of_a_curve_are_refitted_together(run_cli, tmp_path):
    # Nearly equal masters have deltas that varLib infers, from neighbours that the copies lack.
    designspace(sources(drawings(len(PLACES), spread=4, count=40)), PLACES, tmp_path)
    run = run_cli("ufo", tmp_path / "Sample.designspace", "--round", *FLAGS, 0.001)
    assert run.status == 0, run.err
    for i in range(len(PLACES)):
        assert_symmetric(ufoLib2.Font.open(tmp_path / f"M{i}.ufo"), 40)


def assert_symmetric(glyphs, count):
    def curves(name):
        [contour] = checks.fonttools_outline(glyphs, name)
        return np.array([segment for segment in contour if len(segment) == 3])

    for i in range(count):
        assert_same(curves(f"above{i}"), curves(f"below{i}")[:, ::-1])
        assert_same(stroke := curves(f"stroke{i}"), stroke[:, ::-1])
        oval = curves(f"oval{i}") - curves(f"oval{i}").mean()
        assert_same(oval, oval.conj()[:, ::-1])
        assert_same(oval, -oval.conj()[:, ::-1])


def assert_same(first, second):
    """The same quadratics, in any order."""
    assert len(first) == len(second)
    assert abs(first[:, None] - second).max(axis=-1).min(axis=1).max() < 1e-6
