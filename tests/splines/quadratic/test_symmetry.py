"""A cubic's reversed and mirrored images get the images of its spline."""

import numpy as np
import pytest

from jaxbez import fit_quadratic_within, to_quadratic
from jaxbez.splines.quadratic.search import family_errors, family_to_quadratic
from tests.splines.quadratic.cubics import awkward, type_like

MIRRORS = [np.diag([-1, 1]), np.diag([1, -1]), np.diag([-1, -1])]
DIAGONAL = np.array([[0, 1], [1, 0]])


def unsymmetric():
    cubics = np.concatenate([type_like(150), awkward("random", 30), awkward("repeated", 30)])
    lines = (cubics[:, 1:3] == cubics[:, ::3]).all(axis=(1, 2))  # Their own mirror images.
    return cubics[~lines] + np.array([700, -40])


def quarter_circles():
    radius = np.arange(20, 420, 7)[:, None, None]
    return np.round(radius * np.array([[1, 0], [1, 0.55], [0.55, 1], [0, 1]]))


def s_curves():
    random = np.random.default_rng(0)
    handle, end = random.integers(-150, 150, (2, 80, 2))
    return np.stack([0 * end, handle, end - handle, end], axis=1).astype(float)


def arches():
    width, across, up = np.random.default_rng(0).integers(5, 200, (3, 60))
    points = [[0 * up, 0 * up], [across, up], [width - across, up], [width, 0 * up]]
    return np.moveaxis(points, -1, 0).astype(float)


def assert_images(convert, cubics, mirrors):
    """`convert` gives a list of splines ``(..., points, 2)`` for cubics ``(..., N, 4, 2)``."""
    splines = convert(cubics)
    for ours, theirs in zip(splines, convert(cubics[..., ::-1, :]), strict=True):
        np.testing.assert_array_equal(theirs, ours[..., ::-1, :])
    for mirror in mirrors:
        for ours, theirs in zip(splines, convert(cubics @ mirror), strict=True):
            np.testing.assert_array_equal(theirs, ours @ mirror)


# Each lacks only the mirror that maps it onto itself.
CASES = [
    (unsymmetric, [*MIRRORS, DIAGONAL]),
    (s_curves, [*MIRRORS, DIAGONAL]),
    (quarter_circles, MIRRORS),
    (arches, [MIRRORS[1], DIAGONAL]),
]


@pytest.mark.parametrize(("make", "mirrors"), CASES)
def test_lone_cubics(make, mirrors, device):
    assert_images(lambda c: list(to_quadratic(c, 1, grid=1, device=device)), make(), mirrors)


def test_without_a_grid(device):
    cubics = unsymmetric() * 0.737
    assert_images(lambda c: list(to_quadratic(c, 0.5, device=device)), cubics, [*MIRRORS, DIAGONAL])


def test_the_pure_search():
    def convert(cubics):
        points, counts, *_ = map(np.asarray, fit_quadratic_within(cubics.astype("f"), 1, grid=1))
        return [spline[: count + 2] for spline, count in zip(points, counts, strict=True)]

    assert_images(convert, unsymmetric(), MIRRORS)


@pytest.mark.parametrize(("make", "mirrors"), CASES)
def test_masters_and_deltas(make, mirrors, device):
    corners = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1.0]])
    cubics = make()[::3]
    terms = np.stack([cubics, cubics[::-1] if make is s_curves else cubics, -cubics[::-1]])
    for weights in np.eye(3), corners:

        def convert(terms, weights=weights):
            result = family_to_quadratic(terms, weights, 1, grid=1, device=device)
            return [np.stack(each) for each in zip(*result, strict=True)]

        assert_images(convert, terms, mirrors)


def test_bounds_of_moved_splines(device):
    def bounds(masters):
        result = to_quadratic(masters, 1, grid=1, compatible=True, device=device)
        return family_errors(1.001 * masters, result, np.eye(2), device=device)

    masters = np.stack([type_like(40), type_like(40, seed=1)])
    for image in masters[:, :, ::-1], masters @ MIRRORS[0], masters @ DIAGONAL:
        np.testing.assert_array_equal(bounds(image), bounds(masters))
