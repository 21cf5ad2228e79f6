"""Search for a reported error that is below the true distance, where the bounds are weakest.

Set JAXBEZ_SEARCH_SIZE to search longer: it is the number of cubics in each case.
"""

import os

import numpy as np
import pytest

from jaxbez import fit_quadratic_within, to_quadratic
from jaxbez.splines.quadratic import bound
from jaxbez.splines.quadratic.search import family_errors, family_to_quadratic
from jaxbez.splines.quadratic.target import as_vectors, make_pieces, make_spline, make_target
from jaxbez.splines.result import Splines
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.splines.quadratic.distances import distances

SIZE = int(os.environ.get("JAXBEZ_SEARCH_SIZE", 500))
KINDS = ["short handle", "overshooting", "tiny", "far off", "cusped"]

# A default and two deltas, with no master at the corner where both act.
CORNERS = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1.0]])


def weak(kind, count, seed=0):
    random = np.random.default_rng([KINDS.index(kind), seed])
    points = random.normal(size=(count, 4)) + 1j * random.normal(size=(count, 4))
    length = np.exp(random.uniform(np.log(4), np.log(150), (count, 1)))
    if kind == "tiny":
        points *= np.exp(random.uniform(-4, 1, (count, 1)))
    elif kind == "cusped":
        points[:, 3] = points[:, 0] + points[:, 1] - points[:, 2]
        points = points * length / 4 + random.normal(size=(count, 4)) * (length > 50)
    else:  # Nearly straight, with a handle that is short, points back, or passes the other end.
        low, high = ([-0.6, -0.6], [1.6, 1.6]) if kind == "overshooting" else ([-0.1, 0], [0.1, 1])
        places = np.column_stack(
            [np.zeros(count), random.uniform(low, high, (count, 2)), np.ones(count)]
        )
        points = places * length + 1j * points.imag * random.uniform(0, 1.5, (count, 1))
        points *= np.exp(2j * np.pi * random.uniform(size=(count, 1)))
    cubics = np.stack([points.real, points.imag], axis=-1) + random.uniform(-9, 9, (count, 1, 2))
    cubics[::3] = np.round(cubics[::3])
    return cubics + (2.0**48 * random.uniform(-1, 1, (count, 1, 2)) if kind == "far off" else 0)


def assert_bounded(cubics, result, errors, weights=None):
    """For cubics ``(T, N, 4, d)`` and their splines, blended by `weights`."""
    weights, counts = (
        np.ones(1) if weights is None else weights,
        result.counts.reshape(len(cubics), -1)[0],
    )
    starts = result.offsets[:-1].reshape(len(cubics), -1)
    for count in np.unique(counts):
        same = np.flatnonzero(counts == count)
        for index in np.array_split(same, 1 + len(same) * count**2 // 2000):
            points = result.points[starts[:, index, None] + np.arange(count + 2)]
            blends = (np.tensordot(weights, each, 1) for each in (cubics[:, index], points))
            true = distances(*blends, errors[index])
            assert (true <= errors[index]).all(), cubics[:, index[true > errors[index]]][:, 0]


def test_the_measure_agrees_with_dense_sampling():
    cubics = np.concatenate([weak(kind, 4) for kind in ("overshooting", "cusped")])
    splines = cubics + np.random.default_rng(0).normal(size=cubics.shape)
    dense = [
        hausdorff(sample(cubic, 1500), polyline(quadratic_pieces(spline), 700))
        for cubic, spline in zip(cubics, splines, strict=True)
    ]
    np.testing.assert_allclose(distances(cubics, splines, np.zeros(8)), dense, rtol=0.02)


@pytest.mark.parametrize(
    ("cubic", "grid"),
    [
        ([(4, 3), (3, 3), (17, 4), (48, 5)], 1),
        ([(-2.43, -3.37), (1.54, -5.33), (-46.37, 18.27), (-77.32, 33.53)], None),
    ],
)
def test_no_spike_behind_the_start(cubic, grid, device):
    result = to_quadratic(cubic, 1, grid=grid, device=device)
    true = hausdorff(sample(cubic, 2000), polyline(quadratic_pieces(result[0]), 1000))
    assert true <= result.errors[0] <= 1


@pytest.mark.parametrize("grid", [None, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_lone_cubics(kind, grid, device):
    cubics = weak(kind, SIZE)
    result = to_quadratic(cubics, 1, grid=grid, device=device)
    assert kind == "far off" or result.within_tolerance.mean() > 0.95
    assert_bounded(cubics[None], result, result.errors)


@pytest.mark.parametrize("grid", [None, 1])
def test_the_pure_search(grid):
    cubics = np.concatenate([weak(kind, SIZE // 2) for kind in KINDS if kind != "far off"])
    cubics[::7] += 1e5
    cubics = cubics.astype("float32")
    points, counts, errors, _ = map(np.asarray, fit_quadratic_within(cubics, 1, grid=grid))
    result = Splines(
        points.reshape(-1, 2).astype(float), 6 * np.arange(len(cubics) + 1), counts, errors, errors
    )
    assert_bounded(cubics[None].astype(float), result, errors)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "far off"])
def test_between_masters(kind, device):
    masters = np.stack([weak(kind, SIZE // 4, seed) for seed in (1, 2)])
    masters[1, ::2] = 1.2 * masters[0, ::2] + np.random.default_rng(0).normal(size=(4, 2)) / 3
    result = to_quadratic(masters, 1, grid=1, compatible=True, device=device)
    assert result.within_tolerance.mean() > 0.85
    for share in 0, 0.3, 0.5, 1:
        weights = np.array([1 - share, share])
        assert_bounded(masters, result, weights @ result.errors, weights)


@pytest.mark.parametrize("kind", ["short handle", "overshooting"])
def test_between_the_corners_of_deltas_and_after_moving_points(kind, device):
    random, default = np.random.default_rng(0), weak(kind, SIZE // 4)
    terms = np.stack([default, 0.3 * default, random.normal(size=default.shape) / 2])
    result = family_to_quadratic(terms, CORNERS, 1, grid=1, device=device)
    shaken = result.points + random.normal(size=result.points.shape) / 3
    moved = Splines(shaken, result.offsets, result.counts, result.errors, result.within_tolerance)
    again = family_errors(terms, moved, CORNERS, device=device)
    for weights in CORNERS[3], CORNERS.mean(axis=0):
        assert_bounded(terms, result, result.errors[0], weights)
        assert_bounded(terms, moved, again, weights)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_each_bound_holds_for_any_spline_and_any_pairing(count, dtype):
    """Splines that the search would never make, and exact ones, whose bound is all rounding."""
    random, cubics = np.random.default_rng(count), weak("overshooting", SIZE)
    cubics = ((cubics - cubics[:, :1]) / 256).astype(dtype)
    along = random.uniform(-0.5, 1.5, (SIZE, count, 1)) * cubics[:, 3:]
    off = (along + random.normal(size=along.shape) / 200).astype(dtype)
    t = random.uniform(size=(count, 8, 1, 1, SIZE)).astype(dtype)
    if count == 1:
        off[::2] = random.uniform(-1, 1, off[::2].shape)
        cubics[::2, 1:3] = 2 / 3 * off[::2] + cubics[::2, ::3] / 3
        t[0, :, 0, 0, ::2] = bound.PAIRED[:, None]
    target = make_target(np.concatenate([cubics, cubics[:, 3:]], axis=1).transpose(1, 2, 0))
    pieces = make_pieces(np.full(SIZE, count, dtype), count)
    spline = make_spline(as_vectors(off.transpose(1, 2, 0)), target.end, pieces)
    points = np.concatenate([cubics[:, :1], off, cubics[:, 3:]], axis=1).astype(float)
    for squared in (
        bound.paired_bound(target, pieces, spline, t),
        bound.chord_bound(target.points, target.end, pieces, spline),
    ):
        errors = bound.with_slack(squared).ravel()
        assert (distances(cubics.astype(float), points, errors) <= errors).all()
