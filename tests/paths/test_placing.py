"""No measure depends on where a path lies, on its scale, on padding or on the size of a call."""

import jax
import numpy as np
import pytest

import jaxbez
from jaxbez import paths
from tests.paths.samples import chains, flower
from tests.reduction.support import noise

STROKES = np.array([[[0, 0], [1, 0]], [[50, 50], [51, 50.0]]])


def lines(points):
    return np.stack([points[:-1], points[1:]], axis=1)


def zigzag(tooth):
    return tooth * np.column_stack([np.arange(41), np.arange(41) % 2])


@pytest.mark.parametrize(
    "path",
    [
        np.concatenate([np.zeros((1, 2, 2)), lines(zigzag(0.1) + np.array([5e5, 4e6]))]),
        lines(np.vstack([[-1e4, 0], zigzag(0.001)])),
        lines(np.vstack([[0, 0], zigzag(0.001) + np.array([1e4, 0])])),
    ],
    ids=["far after padding", "fine at the origin", "fine and far"],
)
def test_points_of_a_fine_path_lie_on_it(x64, path):
    for each in path, np.asarray(jaxbez.elevate(path, 3)):  # Few cells, and a tree of them.
        found = paths.nearest(each, path[2:, 0])
        assert found.distance.max() < 1e-15
        np.testing.assert_allclose(found.t, np.arange(2, 41), atol=1e-9)
        assert paths.distance(each, each) < 1e-11


def measures(path, other, points, lengths):
    found = paths.nearest(path, points)
    return {
        "distance to points": found.distance,
        "feet": found.point,
        "points at t": paths.evaluate(path, found.t),
        "points at lengths": paths.evaluate(path, paths.at_length(path, lengths)),
        "ends": paths.evaluate(path, np.array([0, path.shape[-3]])),
        "length": paths.length(path),
        "radius": 1 / np.asarray(paths.max_curvature(path)),
        "max": paths.distance(path, other),
        "rms": paths.distance(other, path, measure="rms"),
    }


def scene():
    path = chains(4, 3) + 9
    path[:, 2] += 3  # A second contour.
    return path, chains(4, 2, seed=1) + 9, 9 + 3 * noise(np.empty((4, 40, 2))), np.arange(-1, 20.0)


@pytest.mark.parametrize("places", [[0, 0, 0], [1, 2, 2], [3, 3, 3, 3], [0, 1, 2, 3]])
def test_padding_changes_nothing_wherever_it_stands(x64, places):
    path, other, *rest = scene()
    wanted = measures(path, other, *rest)
    np.testing.assert_allclose(wanted["points at t"], wanted["feet"], atol=1e-12)
    for point in (0, 1e300, 9.5):
        given = np.insert(path, places, point, axis=1), np.insert(other, 0, point, axis=1)
        for name, found in measures(*given, *rest).items():
            np.testing.assert_allclose(found, wanted[name], rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_measures_follow_the_scale(x64, scale):
    wanted = measures(*scene())
    for name, found in measures(*(scale * each for each in scene())).items():
        np.testing.assert_allclose(np.asarray(found) / scale, wanted[name], rtol=1e-7, err_msg=name)


def test_points_far_beyond_a_small_path():
    found = paths.nearest(STROKES, [[1e30, 0], [0, -1e12], [np.inf, 0]])
    np.testing.assert_allclose(found.distance, [1e30, 1e12, np.nan], rtol=1e-6)


def test_a_parameter_stays_on_its_contour():
    found = paths.nearest(STROKES, [[2, 0], [1, 1], [49, 50], [52, 50]])
    np.testing.assert_array_equal(found.point, [[1, 0], [1, 0], [50, 50], [51, 50]])
    np.testing.assert_allclose(paths.evaluate(STROKES, found.t), found.point, atol=1e-6)
    t = paths.at_length(STROKES, [1, 1.001, 2])
    wanted = [[1, 0], [50.001, 50], [51, 50]]
    np.testing.assert_allclose(paths.evaluate(STROKES, t), wanted, atol=1e-5)


def test_a_path_of_nothing_but_padding_is_its_first_point():
    path = np.array([[[3, 4]] * 2, [[0, 0]] * 2], "float32")
    assert paths.nearest(path, [[0, 0]]).distance == 5
    assert paths.length(path) == 0
    np.testing.assert_array_equal(paths.evaluate(path, paths.at_length(path, 1)), [3, 4])


def test_new_sizes_compile_nothing(x64, caplog):
    measures(*scene())
    path = np.stack([flower(7)] * 11)
    with jax.log_compiles():
        measures(path, flower(5), noise(np.empty((3000, 2))), np.arange(5.0))
    assert not [line for line in caplog.messages if "ompil" in line]


def test_an_export_takes_any_count_of_points_and_of_paths():
    def along(path, points):
        found = paths.nearest(path, points)
        return found, paths.evaluate(path, paths.at_length(path, found.distance))

    shapes = jax.export.symbolic_args_specs(
        (np.empty((1, 2, 2, 2), "float32"), np.empty((1, 2), "float32")), ("paths, ...", "count, 2")
    )
    exported = jax.export.deserialize(jax.export.export(jax.jit(along))(*shapes).serialize())
    given = np.stack([STROKES, -STROKES, 2 * STROKES]), 30 * noise(np.empty((500, 2)))
    given = [each.astype("float32") for each in given]
    for found, wanted in zip(
        *map(jax.tree.leaves, (exported.call(*given), along(*given))), strict=True
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("path", "points"),
    [((0, 2, 4, 2), (3, 2)), ((2, 4, 2), (0, 2)), ((2, 1, 3), (5, 3)), ((30, 6, 1), (2, 300, 1))],
    ids=["no paths", "no points", "degree 0", "a tree in one dimension"],
)
def test_extreme_shapes(path, points):
    def everything(path, points):
        found = paths.nearest(path, points)
        along = paths.evaluate(path, paths.at_length(path, found.distance))
        whole = paths.length(path) + paths.max_curvature(path) + paths.distance(path, path)
        return found.point + along, whole + paths.distance(path, path, measure="rms")

    found = jax.eval_shape(everything, *(np.zeros(each, "float32") for each in (path, points)))
    batch = np.broadcast_shapes(path[:-3], points[:-2])
    assert [each.shape for each in found] == [batch + points[-2:], path[:-3]]
