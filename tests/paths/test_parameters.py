"""Whatever values `paths.parameters` is given, the outline keeps its structure."""

import jax
import numpy as np
import pytest

from examples.example_font import GLYPHS
from jaxbez import outlines, paths
from tests.outside import shared

AWKWARD = [
    "M0 0H100C150 0 200 50 200 100V200C200 300 0 300 0 200Z",  # Lines meet curves smoothly.
    "M0 0H50H120H200C300 0 300 100 200 100H0Z",  # Three lines in a row.
    "M0 0H100C100 0 200 0 200 100C200 200 0 200 0 200L-50 200Z",  # Smooth at empty handles.
    "M0 0C0 0 100 0 100 100C100 100 100 200 0 200Z",  # The same between two curves.
    "M0 0Q100 0 100 100T0 200T-100 100T0 0Z",
    "M0 0C50 0 100 0 150 50C200 101 250 100 300 100",  # Open, with a kink of half a degree.
    "M0 0C99 99 99-99 0 0C-99 99-99-99 0 0Z",  # It runs smoothly through its own start.
    "M0 0H90V90ZM0 0H-90V-90ZM7 7Z",  # Contours that touch, and a lone point.
    "M-90 0H0M0 0H90V90Z",  # An open contour that ends on a closed one.
    "M"
    + " ".join(f"{300 * np.cos(a)} {300 * np.sin(a)}" for a in np.arange(400) * np.pi / 200)
    + "Z",
    "",
]


def drawing(data):
    return outlines.from_svg("<svg>" + "".join(f'<path d="{d}"/>' for d in data) + "</svg>")


def structure(shapes, points):
    """At each join its gap and its turn in degrees; for each piece how far it is from straight."""
    gaps, turns = [], []
    for path, contours, closed in zip(points, shapes.contours, shapes.closed, strict=True):
        for number, is_closed in enumerate(closed):
            own = path[contours == number].astype(float) @ [1, 1j]
            own = own[(own != own[:, :1]).any(1)]
            pairs = list(zip(own, np.roll(own, -1, axis=0), strict=True))
            for before, after in pairs if is_closed else pairs[:-1]:
                arriving = next(before[-1] - p for p in before[::-1] if p != before[-1])
                leaving = next(p - after[0] for p in after if p != after[0])
                gaps.append(abs(after[0] - before[-1]))
                turns.append(np.angle(leaving / arriving, deg=True))
    local = (points - points[:, :, :1]).astype(float) @ [1, 1j]
    chords = local[..., -1:]
    bends = abs((local * chords.conj()).imag).max(-1) / abs(chords[..., 0]).clip(1e-30)
    return np.array(gaps), np.array(turns), np.where(chords[..., 0] == 0, np.inf, bends)


def assert_keeps_structure(shapes, values, build, sizes, slack):
    _, turns, bends = structure(shapes, shapes.points)
    smooth, empty = abs(turns) < 1, (shapes.points == shapes.points[:, :, :1]).all((2, 3))
    assert smooth.any() and not smooth.all()
    for size in sizes:
        noise = np.random.default_rng(0).normal(0, size, len(values))
        moved = np.asarray(build(noise))
        gaps, new_turns, new_bends = structure(shapes, moved)
        assert not gaps.any()
        assert abs(new_turns - turns)[smooth].max() < slack
        assert new_bends[bends < 1e-9].max() < slack * max(size / 100, 1)
        assert (moved[empty] == moved[empty][:, :1]).all()
        for path, count in zip(moved[-8:], (shapes.contours[-8:] >= 0).sum(1), strict=True):
            assert (path[count:] == path[count - 1, -1]).all()
        assert np.median(abs(moved - shapes.points)[~empty]) > size / 4


@pytest.fixture(scope="module")
def shapes():
    return drawing([*AWKWARD, *(data for *_, data in GLYPHS.values())])


def test_any_values_keep_joins_lines_and_padding(shapes, x64):
    values, build = paths.parameters(shapes.points)
    np.testing.assert_array_equal(build(values), shapes.points)
    assert_keeps_structure(shapes, values, build, [0.1, 10, 1000, 1e5], slack=1e-6)


def test_the_same_in_float32(shapes):
    values, build = paths.parameters(shapes.points)
    assert values.dtype == np.float32
    np.testing.assert_array_equal(jax.jit(build)(values), np.float32(shapes.points))
    assert_keeps_structure(shapes, values, build, [1, 30], slack=0.02)


@pytest.mark.parametrize("name", ["SourceSans3VF-Upright.otf", "SourceSans3-Regular.ttf"])
def test_the_same_for_a_real_font(name, x64):
    file = shared(f"fonts/source-sans/{name}")
    font = outlines.from_font(file, outlines.from_font(file).names[::8])
    assert_keeps_structure(font, *paths.parameters(font.points), [20], slack=1e-6)


def test_each_value_moves_points_by_about_one_unit_and_all_that_is_free_has_one():
    values, build = paths.parameters(drawing(AWKWARD[:6]).points)
    slopes = np.asarray(jax.jacfwd(build)(values))
    reach = np.linalg.norm(slopes, axis=3).max((0, 1, 2))
    assert reach.min() > 0.99 and reach.max() < 1.01
    assert np.linalg.matrix_rank(slopes.reshape(-1, len(values)), tol=1e-3) == len(values)
    # Each of four smooth joins has a place, a direction and two lengths. A corner has one more.
    oval = outlines.from_svg("M9 0C9 5 5 9 0 9S-9 5-9 0-5-9 0-9 9-5 9 0Z").points[0]
    assert [len(paths.parameters(oval, keep)[0]) for keep in ("G1", "C0")] == [20, 24]
    kinked = outlines.from_svg(AWKWARD[5]).points[0]
    assert [len(paths.parameters(kinked, corner_angle=a)[0]) for a in (1, 0.5)] == [13, 14]


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_other_degrees_in_space(degree, x64):
    random = np.random.default_rng(degree)
    controls = random.normal(size=(7, 3)) if degree > 1 else np.arange(7)[:, None] * [1.0, 2, 3]
    path = np.asarray(paths.from_bspline(np.arange(8 + degree), controls, degree))
    values, build = paths.parameters(path)
    moved = np.asarray(build(random.normal(size=len(values))))
    legs = moved[:-1, -1] - moved[:-1, -2], moved[1:, 1] - moved[1:, 0]
    np.testing.assert_allclose(moved[:-1, -1], moved[1:, 0], atol=1e-14)
    np.testing.assert_allclose(*(a / np.linalg.norm(a, axis=1)[:, None] for a in legs), atol=1e-9)
    assert abs(moved - path).max() > 0.5


def test_paths_with_nothing_to_move():
    for shape in (0, 2, 4, 2), (2, 4, 2), (2, 1, 2):
        values, build = paths.parameters(np.ones(shape))
        assert values.shape == (0,)
        np.testing.assert_array_equal(build(values), np.ones(shape))


def test_arguments():
    line = [[[0, 0], [1, 1]]]
    for call, words in [
        (lambda: paths.parameters(line, "G2"), "keep must be"),
        (lambda: paths.parameters(line, corner_angle=-1), "corner_angle"),
        (lambda: paths.parameters(np.full((1, 2, 2), np.nan)), "finite"),
        (lambda: paths.parameters(line)[1](np.zeros(3)), r"shape \(4,\)"),
        (lambda: jax.jit(paths.parameters)(np.float32(line)), "outside jit"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
