"""The bounds that let a search pass over cells, and the search that trusts them."""

import jax
import numpy as np
import pytest
from scipy.interpolate import BPoly

from jaxbez import paths
from jaxbez.paths.capsules import enclose
from jaxbez.paths.cells import cut
from tests.geometry import gaps, sample
from tests.paths.samples import CUSP, chains, flower, hermite


def from_segment(points, start, end):
    along, offset = end - start, points - start
    share = (offset * along).sum(-1) / np.maximum((along**2).sum(-1), 1e-300)
    return np.linalg.norm(offset - share.clip(0, 1)[..., None] * along, axis=-1)


@pytest.mark.parametrize("degree", [3, 5, 13])
def test_every_capsule_holds_all_of_its_cells(x64, degree):
    # Thin curves that double back, and ones whose only bend is a wave of the highest degree.
    rng = np.random.default_rng(degree)
    path = rng.normal(size=(600, degree + 1, 2))
    path[:200, :, 1] *= 10.0 ** rng.uniform(-4, 0, (200, 1))
    path[200:400, :, 0] = np.linspace(0, 1, degree + 1) + 0.02 * path[200:400, :, 0]
    path[300:400, :, 1] = (-1) ** np.arange(degree + 1) + 1e-3 * path[300:400, :, 1]
    path[::7, 1] = path[::7, 0]
    path[5::50] = 0

    @jax.jit
    def build(path):
        nodes = cut(path.transpose(1, 2, 0)).T
        return nodes, enclose(path, nodes)

    nodes, tree = map(np.asarray, build(path))
    t = np.linspace(nodes[:, :-1], nodes[:, 1:], 25, axis=-1)
    points = np.array([BPoly(piece[:, None], [0, 1])(t[i]) for i, piece in enumerate(path)])
    real = np.repeat(path.any(axis=(1, 2)), t.shape[1])
    points, node = points.reshape(-1, 25, 2)[real], len(real) + np.flatnonzero(real)
    while node.any():
        start, end, radius = np.split(tree[np.maximum(node, 1), None], [2, 4], axis=-1)
        assert (from_segment(points, start, end) - radius[..., 0]).max() < 1e-14
        node //= 2


def deceptive():
    """Paths of 60 cubics on which the likeliest capsule is often not the one with the foot."""
    rng = np.random.default_rng(0)
    spiral = hermite(
        lambda t: (1 + 0.02 * t) * np.exp(40j * t),
        lambda t: (0.02 + 40j * (1 + 0.02 * t)) * np.exp(40j * t),
        60,
    )
    sizes = 10.0 ** rng.uniform(-3, 0.5, (60, 1, 1))
    strewn = rng.normal(size=(60, 1, 2)) + sizes * rng.normal(size=(60, 4, 2))
    sparse = np.where(rng.random((60, 1, 1)) < 0.8, 0, strewn)
    cusps = 0.03 * np.arange(60)[:, None, None] * [1, 0.1] + CUSP - 1
    return np.stack([spiral, flower(60, 0), chains(1, 60)[0], strewn, sparse, cusps])


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 3e-6), ("float32", 1e-5)])
def test_pruning_loses_no_foot(x64, dtype, tolerance):
    path, rng = deceptive(), np.random.default_rng(1)
    points = rng.normal(size=(6, 300, 2)) * 10.0 ** rng.uniform(-2, 1, (6, 300, 1))
    points[:, 0] = 0  # The centre of the circle, and the place of the padding.
    points[:, 150:] = paths.evaluate(path, rng.uniform(0, 60, 150)) + 0.01 * points[:, 150:]
    found = paths.nearest(path.astype(dtype), points.astype(dtype))
    for each, given, distances in zip(path, points, found.distance, strict=True):
        wanted = np.min([gaps(given, sample(piece, 2500)) for piece in each if piece.any()], axis=0)
        np.testing.assert_allclose(distances, wanted, atol=tolerance)


def test_the_distance_of_long_paths_finds_one_small_flaw(x64):
    path, rng = flower(60), np.random.default_rng(2)
    flawed, places = np.stack([path] * 8), rng.integers(60, size=8)
    flawed[np.arange(8), places, 1:3] += 1e-3 * rng.normal(size=(8, 2, 2))
    wanted = [
        gaps(sample(each[i], 2000), sample(path[i], 2000)).max()
        for each, i in zip(flawed, places, strict=True)
    ]
    np.testing.assert_allclose(paths.distance(path, flawed), wanted, rtol=1e-3)
