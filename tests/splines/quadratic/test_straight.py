"""Cubics that run along their chord take one piece or two, whatever their speed."""

import numpy as np
import pytest

from jaxbez import to_quadratic
from tests.splines.quadratic.cubics import along_chord, assert_holds

PLACES = [(0, 1 / 3), (2 / 3, 1), (0, 1)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("grid", "tolerance"), [(None, 0.02), (0.001, 0.02), (1, 1)])
def test_any_speed_along_the_chord(dtype, grid, tolerance, device):
    cubics = np.concatenate([along_chord(*places, 100) for places in PLACES]).astype(dtype)
    result = to_quadratic(cubics, tolerance, grid=grid, device=device)
    assert result.counts.max() <= 2
    assert_holds(cubics, result, tolerance, every=60)


def test_a_line_with_no_handles_is_one_piece(device):
    assert (to_quadratic(along_chord(0, 1, 200), 0.02, device=device).counts == 1).all()


@pytest.mark.parametrize("places", PLACES[:3])
def test_straight_masters(places, device):
    masters = np.stack([along_chord(*places, 50, seed=seed) for seed in (1, 2)])
    result = to_quadratic(masters, 0.02, compatible=True, device=device)
    assert result.within_tolerance.all()
    assert result.counts.max() <= 2
