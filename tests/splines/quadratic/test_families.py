"""Masters that must interpolate: the tolerance holds between them and at corners."""

import dataclasses

import numpy as np
import pytest

from jaxbez import to_quadratic
from jaxbez.splines.quadratic.search import family_errors, family_to_quadratic
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.splines.quadratic.cubics import awkward, type_like

# A default and two deltas, with no master at the corner where both act.
CORNERS = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1.0]])
# One axis with a master 0.6 of the way along it.
INTERMEDIATE = np.array([[1, 0, 0], [1, 0.6, 1], [1, 1, 0]])


def blended_distance(terms, result, index, weights):
    spline = np.tensordot(weights, [term[index] for term in result], 1)
    cubic = np.tensordot(weights, terms[:, index], 1)
    return hausdorff(sample(cubic, 800), polyline(quadratic_pieces(spline), 150))


def default_and_deltas(count):
    default = type_like(count)
    noise = np.random.default_rng(3).integers(-12, 12, (2, *default.shape))
    return np.concatenate([default[None], np.round(default * [0.3, 0.1]) + noise])


@pytest.mark.parametrize("grid", [None, 1])
def test_tolerance_holds_between_unlike_masters(grid, device):
    masters = np.stack([type_like(15, seed=1), awkward("repeated", 15), awkward("random", 15)])
    result = to_quadratic(masters, 1, grid=grid, compatible=True, device=device)
    assert result.within_tolerance.all()
    assert (result.counts == result.counts[0]).all()
    random = np.random.default_rng(0)
    for index in range(15):
        for weights in [[0.5, 0.5, 0], [0, 0.5, 0.5], random.dirichlet([1, 1, 1])]:
            assert blended_distance(masters, result, index, weights) <= 1.005


@pytest.mark.parametrize("weights", [CORNERS, INTERMEDIATE], ids=["corners", "intermediate"])
def test_whole_deltas_hold_the_tolerance_at_every_vertex(weights, device):
    terms = default_and_deltas(400)
    result = family_to_quadratic(terms, weights, 1, grid=1, device=device)
    assert result.within_tolerance.all()
    assert (result.points % 1 == 0).all()
    for index in np.argsort(result.errors[0])[-12:]:
        for row in [*weights, weights.mean(axis=0)]:
            assert blended_distance(terms, result, index, row) <= result.errors[0, index] + 0.005


def test_a_tolerance_for_each_master(device):
    masters = np.stack([type_like(20), 8 * type_like(20)])
    loose = to_quadratic(masters, [[1], [8]], compatible=True, device=device)
    assert (loose.errors <= [[1], [8]]).all()
    assert (
        loose.counts.sum() < to_quadratic(masters, 1, compatible=True, device=device).counts.sum()
    )


def test_level_tangents_stay_level_in_every_master(device):
    arc = np.array([[0, 0], [0, 166], [134, 300], [300, 300]])
    for spline in to_quadratic(
        [arc, arc * [1.31, 0.77] + 0.3], 1, grid=1, compatible=True, device=device
    ):
        assert (spline[1, 0], spline[-2, 1]) == (spline[0, 0], spline[-1, 1])


def test_moved_splines_are_measured_again(device):
    terms = default_and_deltas(10)
    result = family_to_quadratic(terms, CORNERS, 1, grid=1, device=device)
    shake = np.random.default_rng(4).uniform(-1, 1, result.points.shape)
    moved = dataclasses.replace(result, points=result.points + shake)
    errors = family_errors(terms, moved, CORNERS, device=device)
    assert errors.max() > 1
    for index, error in enumerate(errors):
        assert max(blended_distance(terms, moved, index, row) for row in CORNERS) <= error + 0.005
