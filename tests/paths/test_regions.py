"""Area, winding and signed distance, against fontTools' pens and dense polylines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fontTools.pens.areaPen import AreaPen
from fontTools.pens.pointInsidePen import PointInsidePen
from fontTools.pens.recordingPen import DecomposingRecordingPen
from fontTools.ttLib import TTFont

from examples.example_font import build
from jaxbez import outlines, paths
from tests.geometry import gaps, polyline, sample
from tests.outside import shared
from tests.paths.samples import chains, flower

SQUARE = "M0 0H8V8H0Z"
RING = "M8 4C8 6 6 8 4 8S0 6 0 4 2 0 4 0 8 2 8 4ZM6 4C6 3 5 2 4 2S2 3 2 4 3 6 4 6 6 5 6 4Z"
# Level lines, steps, spikes, extremes inside pieces, a level inflection, a cusp and empty handles.
AWKWARD = [
    SQUARE,
    RING,
    "M0 0H8V2H6V4H8V8L6 6 4 8 2 4H1L0 8Z",
    "M0 4C0 12 8 12 8 4 8-4 0-4 0 4Z",
    "M0 2C4 6 4 2 8 6V0H0Z",
    "M0 0C8 8 0 8 8 0Z",
    "M0 0C0 0 8 0 8 4 8 8 0 8 0 8Z",
    "M0 0H5V5H0ZM3 3H8V8H3ZM4 1V7H7V1Z",
    "M0 0C16 8-8 8 8 0Z",
]
GRID = np.mgrid[-1:11:0.5, -3:11:0.5].reshape(2, -1).T


def batch_of(*data):
    """One shape of array for all tests, so that each function is compiled once."""
    found = np.zeros((len(data), 32, 4, 2), np.float32)
    for row, each in zip(found, data, strict=True):
        pieces = outlines.from_svg(each).points[0]
        row[: len(pieces)] = pieces
    return found


@jax.jit
def _slopes(path, points):
    def total(path, points):
        distances = paths.signed_distance(path, points)
        return distances.sum(), distances

    return jax.grad(total, (0, 1), has_aux=True)(path, points)


def slopes(shapes, points):
    """The gradients in the path and the points, and the signed distances, from one compilation."""
    count, rows = points.shape[-2], np.arange(len(AWKWARD)) % len(shapes)
    points = np.broadcast_to(np.float32(points), (len(shapes), count, 2))
    points = points[rows][:, np.arange(len(GRID)) % count]
    (by_path, by_point), distances = jax.device_get(_slopes(shapes[rows], points))
    return by_path[: len(shapes)], by_point[: len(shapes), :count], distances[: len(shapes), :count]


def by_angles(path, points, count=200):
    """Winding numbers from the angles that a dense polyline subtends, and distances from it."""
    lines = np.array([sample(piece, count) for piece in path if np.ptp(piece, axis=0).any()])
    seen = (lines @ [1, 1j])[..., None] - points @ [1, 1j]
    turns = np.angle(seen[:, 1:] * seen[:, :-1].conj()).sum((0, 1)) / (2 * np.pi)
    return turns.round(), np.min([gaps(points, line) for line in lines], axis=0)


@pytest.fixture(scope="module")
def awkward():
    shapes = batch_of(*AWKWARD)
    turns, distances = np.swapaxes([by_angles(path, GRID) for path in shapes], 0, 1)
    return shapes, turns, distances


@pytest.mark.parametrize(
    ("scale", "shift"), [(1, 0), (0.1, 0.3), (1, 2.0**15), (-3, 1e4), (1e-20, 0), (1e20, 0)]
)
def test_points_level_with_joins_extremes_and_level_lines(awkward, scale, shift):
    shapes, turns, distances = awkward
    moved = [np.float32(each) * np.float32(scale) + np.float32(shift) for each in (shapes, GRID)]
    clear = distances > 0.01
    found = np.asarray(paths.winding(*moved))
    assert found.dtype == np.int32 and set(turns[clear]) == {-1, 0, 1, 2}
    np.testing.assert_array_equal(found[clear], turns[clear])
    signed = slopes(*moved)[2] / abs(scale)
    wanted = np.where(turns != 0, -distances, distances)
    np.testing.assert_allclose(signed[clear], wanted[clear], atol=3e-3)


def test_padding_changes_nothing_wherever_it_stands(awkward):
    shapes, turns, distances = awkward
    random = np.random.default_rng(0)
    padding = np.broadcast_to(random.integers(0, 9, (len(shapes), 20, 1, 2)), (9, 20, 4, 2))
    mixed = np.float32(
        [
            np.insert(path[:12], [0, *random.integers(0, 8, 19)], spare, axis=0)
            for path, spare in zip(shapes, padding, strict=True)
        ]
    )
    clear = distances > 0.01
    np.testing.assert_array_equal(np.asarray(paths.winding(mixed, GRID))[clear], turns[clear])
    np.testing.assert_allclose(paths.area(mixed), paths.area(shapes), atol=1e-4)
    np.testing.assert_allclose(slopes(mixed, GRID)[2], slopes(shapes, GRID)[2], atol=1e-5)
    empty = np.zeros_like(mixed)
    assert not paths.winding(empty, GRID).any() and not paths.area(empty).any()


def test_open_contours_are_closed_by_lines_and_slightly_open_joins_are_joins():
    closed = batch_of("M0 0H3V3ZM5 5C8 5 8 8 5 8ZM0 5H3L1 8Z", RING)
    opened = batch_of("M0 0H3V3M5 5C8 5 8 8 5 8M0 5H3L1 8", RING)
    opened[1, :8] += np.random.default_rng(0).normal(0, 1e-4, (8, 4, 2))
    points = GRID + np.array([0.11, 0.03])
    np.testing.assert_array_equal(paths.winding(opened, points), paths.winding(closed, points))
    np.testing.assert_allclose(paths.area(opened), paths.area(closed), atol=3e-3)


@pytest.mark.parametrize(("degree", "pieces"), [(1, 8), (9, 40)])
def test_any_degree_and_long_paths(x64, degree, pieces):
    random = np.random.default_rng(degree)
    points = random.normal(size=(pieces * degree, 2))
    path = points[(degree * np.arange(pieces)[:, None] + np.arange(degree + 1)) % len(points)]
    # Level with the joins, and with the highest and lowest places of pieces.
    lines = np.array([sample(piece, 2000) for piece in path[:8]])
    levels = np.concatenate([path[:8, 0, 1], lines[..., 1].max(1), lines[..., 1].min(1)])
    queries = np.stack([random.normal(size=120), np.tile(levels, 5)], axis=1)
    turns, distances = by_angles(path, queries)
    clear = distances > 2e-3
    assert clear.sum() > 80 and np.ptp(turns) > 1
    np.testing.assert_array_equal(np.asarray(paths.winding(path, queries))[clear], turns[clear])
    line = polyline(path, 4000) @ [1, 1j]
    assert paths.area(path) == pytest.approx((line[:-1].conj() * line[1:]).imag.sum() / 2, abs=1e-3)


@pytest.mark.parametrize("name", [None, "SourceSans3-Regular.otf.woff2", "SourceSans3-Regular.ttf"])
def test_whole_fonts_against_the_pens(name, tmp_path):
    file = shared(f"fonts/source-sans/{name}") if name else tmp_path / "Example.otf"
    if name is None:
        build(file)
    font, glyph_set = outlines.from_font(file), TTFont(file).getGlyphSet()
    random, count = np.random.default_rng(0), 3 if name else 200
    # Each point is level with a join, and anywhere across the glyph.
    rows = np.arange(len(font.names))[:, None]
    picks = random.integers(0, (font.contours >= 0).sum(1).clip(1)[:, None], (len(rows), count))
    points = font.points[rows, picks, 0] + random.normal(0, 60, (*picks.shape, 1)) * [1, 0]
    areas = np.asarray(paths.area(font.points))
    turns = np.asarray(paths.winding(font.points, points))
    assert 0.2 < (turns != 0).mean() < 0.8
    for row, glyph in enumerate(font.names):
        glyph_set[glyph].draw(recording := DecomposingRecordingPen(glyph_set))
        recording.replay(area := AreaPen())
        assert areas[row] == pytest.approx(area.value, abs=0.3), glyph
        for (x, y), found in zip(points[row], turns[row], strict=True):
            # The pen itself miscounts at some joins, so it is asked about a point just beside.
            recording.replay(inside := PointInsidePen(None, (x, y + 0.01)))
            if inside.getWinding() != found:
                assert by_angles(font.points[row], np.array([[x, y]]))[1] < 0.02, (glyph, x, y)


def test_the_area_keeps_its_digits_far_from_the_origin_and_has_a_gradient():
    shapes = batch_of(SQUARE, "M0 0V2H2V0ZM30000 30000h3v3h-3Z")
    shapes[0, :4] += 1e5
    np.testing.assert_allclose(paths.area(shapes), [64, 5], rtol=1e-6)
    ring = batch_of(RING)
    slope = jax.grad(lambda path: paths.area(path).sum())(ring)
    assert not slope[0, 8:].any()
    # An area grows with the square of the scale, and not at all with a shift.
    assert np.sum(slope * ring) == pytest.approx(2 * paths.area(ring).item(), rel=1e-5)
    np.testing.assert_allclose(slope.sum((0, 1, 2)), 0, atol=1e-5)


def test_on_the_outline_the_gradient_is_the_outward_normal():
    turned = np.array([[0.8, 0.6], [-0.6, 0.8]], np.float32)
    ring = batch_of(RING, RING, RING, AWKWARD[6], SQUARE)
    ring[1], ring[2] = ring[1, ::-1, ::-1], ring[2] @ turned * 100 + 1000
    ring[1] = np.roll(ring[1], 8, axis=0)
    t = np.float32(np.linspace(0, 1, len(GRID), endpoint=False) * [[8], [8], [8], [2], [4]])
    points = np.asarray(paths.evaluate(ring, t))
    by_path, by_point, distances = slopes(ring, points)
    assert abs(distances).max() < 1e-3
    outward = np.asarray(paths.tangent(ring, t))[..., ::-1] * [1, -1]
    outward[1] *= -1
    corners = (t % 1 == 0) & (np.arange(5) > 2)[:, None]
    np.testing.assert_allclose(by_point[~corners], outward[~corners], atol=2e-3)
    # At a corner it is the normal of one side.
    away = np.sum(np.asarray(by_point)[4] * (points[4] - 4), axis=1)
    np.testing.assert_allclose(away, 4, atol=1e-4)
    np.testing.assert_allclose(by_path.sum((1, 2)), -by_point.sum(1), atol=2e-2)


def test_gradients_are_finite_everywhere_and_padding_gets_none(awkward):
    for shapes in awkward[0], batch_of("M0 0Z"):
        by_path, by_point, distances = slopes(shapes, GRID)
        assert np.isfinite(by_path).all() and not by_path[:, 12:].any()
        assert (np.linalg.norm(by_point, axis=-1) < 1.001).all()
        # A short step along the gradient gains as much, where no other foot is about as near.
        gain = slopes(shapes, GRID + 0.01 * by_point)[2] - distances
        assert np.mean(abs(gain - 0.01) < 1e-4) > 0.9


def test_outside_jit_the_distances_are_the_same(awkward):
    shapes = awkward[0].copy()
    shapes[1, 0, 1, 0] = np.nan
    found = paths.signed_distance(shapes, np.float32(GRID))
    np.testing.assert_allclose(found, slopes(shapes, GRID)[2], atol=1e-5)
    assert np.isnan(found).any(1).tolist() == [False, True] + [False] * 7


def test_what_is_not_finite_spoils_nothing_else():
    shapes = batch_of(SQUARE, SQUARE)
    shapes[1, 0, 1, 0] = np.nan
    points = np.float32([[4, 4], [np.nan, 4], [-np.inf, 4]])
    assert paths.winding(shapes, points).tolist() == [[1, 0, 0], [0, 0, 0]]
    np.testing.assert_array_equal(slopes(shapes, points)[2], [[-4, np.nan, np.nan], [np.nan] * 3])


def test_vmap_jvp_and_more_points_than_a_chunk():
    shapes, points = np.float32([flower(6), flower(6, 0.4)]), np.float32(chains(1, 1000)[0, :, :3])
    points = points.reshape(-1, 2)
    found = jax.jit(jax.vmap(paths.winding, (0, None)))(shapes, points)
    for path, turns in zip(shapes, found, strict=True):
        wanted, distances = by_angles(path, points, 60)
        np.testing.assert_array_equal(turns[distances > 2e-3], wanted[distances > 2e-3])
    value, change = jax.jvp(jax.vmap(paths.area), (shapes,), (shapes,))
    np.testing.assert_allclose(change, 2 * value, rtol=1e-5)


@pytest.mark.parametrize("function", [paths.winding, paths.signed_distance])
def test_arguments(function):
    square = batch_of(SQUARE)[0]
    assert jax.eval_shape(function, square, jnp.zeros((3, 0, 2))).shape == (3, 0)
    with pytest.raises(ValueError, match="dimension 2"):
        function(np.zeros((1, 4, 3)), np.zeros((1, 3)))
    with pytest.raises(ValueError, match="one point is"):
        function(square, [1, 2])
