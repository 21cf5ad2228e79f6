"""Search for errors beyond the bounds that the font code works out for itself."""

import itertools

import numpy as np
import pytest
import ufo2ft
from fontTools.varLib.iup import iup_delta

from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.binary.truetype.gvar import stated_points
from jaxbez.fonts.blends import Fits, spline_errors
from jaxbez.fonts.sources.conversion import convert
from jaxbez.fonts.sources.families import Family, Settings, read_masters
from jaxbez.fonts.sources.spaces import find_models, master_weights
from jaxbez.fonts.vertices import design_vertices
from tests.fonts.binary import checks
from tests.fonts.binary.builders import cff2_font, opened, saved
from tests.fonts.sources.built import distance, lines
from tests.fonts.sources.samples import designspace, font_of, oval
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample

UP, DOWN = (0, 1, 1), (-1, -1, 0)

AWKWARD = {
    "arch": [(0, 0), (0, 30), (20, 50), (60, 50)],
    "empty handles": [(0, 0), (0, 0), (60, 5), (60, 5)],
    "overshooting": [(0, 0), (-20, 1), (90, -1), (60, 0)],
    "cusped": [(0, 0), (60, 40), (0, 40), (60, 0)],
    "looped": [(0, 0), (90, 60), (-30, 60), (60, 0)],
    "tiny": [(0, 0), (0, 0.3), (0.2, 0.5), (0.6, 0.5)],
    "a point": [(0, 0)] * 4,
}


@pytest.mark.parametrize("cubic", AWKWARD.values(), ids=AWKWARD)
def test_the_bound_over_a_sum_of_axes(cubic):
    random = np.random.default_rng(0)
    vertices = design_vertices([{}, {"a": UP}, {"b": UP}, {"c": UP}], limit=2)
    places = np.array(
        [(1, *each) for each in itertools.product((0, 1), repeat=3)] + [(1, 0.5, 0.4, 1)]
    )
    for count, noise in itertools.product((1, 2, 5), (0, 0.5, 20)):
        cubics = random.normal(0, noise / 2, (4, 1, 4, 2))
        cubics[0] = np.add(cubic, 5000)
        along = [0, *range(1, 2 * count, 2), 2 * count]
        points = np.array([sample(term[0], 2 * count + 1)[along] for term in cubics])
        points += random.uniform(-noise, noise, points.shape)
        fits = Fits(points, np.array([0]), np.array([count]), np.zeros(1))
        [bound] = spline_errors(cubics, fits, vertices, None)
        for weights in places:
            curve, spline = (np.tensordot(weights, each, 1) for each in (cubics[:, 0], points))
            found = hausdorff(sample(curve, 200), polyline(quadratic_pieces(spline), 200 // count))
            assert found <= bound + 0.01


@pytest.mark.parametrize("axes", [2, 6])
def test_no_rounded_point_moves_farther_than_is_said(axes):
    regions = [{}] + [{axis: tent} for axis in range(axes) for tent in (UP, DOWN)]
    random = np.random.default_rng(0)
    exact = random.choice([0, 0.5, 0.49, -0.49, 0.25, 3], (len(regions), 300, 2)) @ [1, 1j]
    rounded, moves = on_grid(exact, design_vertices(regions), np.ones(300))
    choices = itertools.product([(0, 0), (1, 0), (0, 1)], repeat=axes)
    corners = np.array([[1, *itertools.chain(*each)] for each in choices])
    assert (rounded == rounded.round()).all()
    assert (abs(corners @ (rounded - exact)).max(axis=0) <= moves + 1e-9).all()


def test_deltas_that_are_left_out_are_inferred_exactly():
    # Few values make ties, repeated points and equal deltas common.
    random = np.random.default_rng(0)
    offsets = np.cumsum([0, *random.integers(1, 12, 1500)])
    xy, deltas = (
        random.integers(3, size=(2, offsets[-1])),
        random.integers(3, size=(2, offsets[-1])),
    )
    deltas = np.where(random.random(offsets[-1]) < 0.7, xy, deltas)
    kept = stated_points(xy.astype(float), deltas[None].astype(float), offsets)
    assert 0.2 < kept.mean() < 0.9
    stated = [tuple(d) if keep else None for d, keep in zip(deltas.T.tolist(), kept, strict=True)]
    points, phantoms = list(map(tuple, xy.T.tolist())), [(0, 0)] * 4
    inferred = iup_delta(stated + phantoms, points + phantoms, (offsets[1:] - 1).tolist())
    assert np.allclose(inferred[:-4], deltas.T, rtol=0, atol=1e-9)


def test_the_blends_that_are_fitted_hold_every_location():
    random = np.random.default_rng(0)
    for _ in range(20):
        places = {(0, 0), *map(tuple, random.choice([-1, 0, 0.4, 1], (5, 2)).tolist())}
        space = [(i, {"a": a, "b": b}) for i, (a, b) in enumerate(places)]
        [model] = find_models([space], [[i] for i in range(len(space))])
        values = random.normal(size=(len(space), 50))
        greatest = (master_weights([model], len(space)) @ values).max(axis=0)
        for a, b in [*itertools.product((-1, 0.4, 1), repeat=2), *random.uniform(-1, 1, (9, 2))]:
            found = model.variation.interpolateFromMasters({"a": a, "b": b}, list(values.copy()))
            assert (found <= greatest + 1e-9).all()


@pytest.mark.parametrize("drop", [False, True])
def test_each_built_glyph_is_within_its_own_bound(drop):
    # Nearly equal masters give deltas to infer, and a middle master gives them fractions.
    random, places = np.random.default_rng(1), [(0, 0), (1000, 0), (0, 1000), (370, 0)]
    sizes = {f"o{i}": random.integers(30, 400, 2) for i in range(8)}

    def fonts():
        shake = np.random.default_rng(2).integers
        drawn = [
            {name: [oval(*(s + shake(7, size=2)).tolist())] for name, s in sizes.items()}
            for _ in places
        ]
        return [font_of(**glyphs) for glyphs in drawn]

    cubic, quadratic = fonts(), fonts()
    masters = read_masters("abcd", quadratic, [1.5] * 4)
    space = [(i, {"wght": a / 1000, "wdth": b / 1000}) for i, (a, b) in enumerate(places)]
    settings = Settings(rounded=True, infers_deltas=True, drops_implied=drop)
    conversion = convert([Family(masters, [space])], settings)
    conversion.write_back()
    options = {"convertCubics": False, "reverseDirection": False, "dropImpliedOnCurves": drop}
    font = opened(saved(ufo2ft.compileVariableTTF(designspace(quadratic, places), **options)))
    [(glyphs, fits)] = conversion.parts
    for name, bound in zip(glyphs.names, fits.errors.reshape(-1, 4).max(axis=1), strict=True):
        a, b, c, d = (lines(each[name])[0] for each in cubic)
        wanted = {(0.37, 0): d, (1, 0): b, (0.37, 1): d + c - a, (1, 1): b + c - a}
        for (wght, wdth), line in wanted.items():
            built = font.getGlyphSet(location={"wght": wght, "wdth": wdth}, normalized=True)
            assert distance([line], lines(built[name])) <= bound + 0.01 <= 1.51


def test_near_composites_are_within_their_bounds_at_every_corner():
    # Offsets and their deltas near halves, on long and tiny curves and on lines.
    random = np.random.default_rng(0)
    shapes = ["90 0 150.5 70 0 130.25 rrcurveto", "1 0 1.5 1 0 2 rrcurveto -40.5 9 rlineto"]
    glyphs = {}
    for i in range(24):
        move = " ".join(map(str, random.choice([0, 0.5, 7.4375, -3.5625, 0.125], 6) + 0.0))
        stem = "-99.5 30.25 -11.5 1 blend hlineto -50 vlineto"
        glyphs[f"g{i}"] = f"{move} 2 blend rmoveto {shapes[i % 2]} {shapes[i % 2]} {stem}"
    data = cff2_font(glyphs, [{"wght": UP}, {"wdth": UP}])
    result, report = checks.converted(data, 1.4, compact=True)
    assert report.composite_glyphs > 4 and not report.beyond_tolerance
    for wght, wdth in itertools.product((0, 1), repeat=2):
        checks.assert_within_bounds(data, result, report, {"wght": wght, "wdth": wdth})


@pytest.mark.parametrize("rounded", [False, True])
def test_a_family_with_masters_at_both_ends_of_eight_axes(rounded):
    random = np.random.default_rng(0)
    space = [(0, {})] + [(1 + i, {f"a{i // 2}": (-1, 1)[i % 2]}) for i in range(16)]
    sizes = [random.integers((380, 480), (420, 520)) for _ in space]
    cubic, quadratic = ([font_of(o=[oval(*size.tolist())]) for size in sizes] for _ in range(2))
    masters = read_masters(list(map(str, range(17))), quadratic, [4 if rounded else 1] * 17)
    conversion = convert([Family(masters, [space])], Settings(rounded=rounded, infers_deltas=False))
    assert not conversion.warnings()
    conversion.write_back()
    terms = [np.array([lines(font["o"])[0] for font in fonts]) for fonts in (cubic, quadratic)]

    def gap(chosen):
        return hausdorff(*(each[0] + (each[chosen] - each[0]).sum(axis=0) for each in terms))

    chosen = [0] * 8
    for axis in [*range(8)] * 2:
        options = 0, 1 + 2 * axis, 2 + 2 * axis
        chosen = max(([*chosen[:axis], i, *chosen[axis + 1 :]] for i in options), key=gap)
    bound = conversion.parts[0][1].errors.max()
    assert bound / 2 < gap(chosen) <= bound + 0.01 and bound <= masters[0].tolerance
