"""The shortcut on XLA. The other tests of the search, on the device "cpu", go through it too."""

import numpy as np
import pytest

from jaxbez import to_quadratic
from jaxbez.splines.quadratic.first_pass import first_pass
from tests.geometry import hausdorff, polyline, quadratic_pieces, sample
from tests.splines.quadratic.cubics import KINDS, awkward, type_like


def test_it_settles_most_curves_of_two_pieces_and_only_as_the_whole_search_would():
    cubics = np.concatenate([type_like(2000), *(awkward(kind, 100) for kind in KINDS)])
    counts = first_pass(cubics, np.ones(len(cubics)), True, True, None)[2]
    searched = to_quadratic(cubics, 1, grid=1, device="numpy").counts
    assert (counts > 0)[:2000][searched[:2000] <= 2].mean() > 0.9
    assert (counts == searched)[counts > 0].mean() > 0.998


@pytest.mark.parametrize(
    ("scale", "shift", "grid"),
    [(1, 2.0**44, 1), (1, 2.0**48, None), (2.0**-1015, 0, None), (2.0**980, 0, None)],
)
def test_errors_hold_at_the_limits_of_float64(scale, shift, grid):
    cubics = type_like(40) + 0.25
    result = to_quadratic(cubics * scale + shift, scale, grid=grid)
    assert result.within_tolerance.all()
    for cubic, spline, error in zip(cubics, result, result.errors / scale, strict=True):
        line = polyline(quadratic_pieces((spline - shift) / scale), 150)
        assert hausdorff(sample(cubic, 1500), line) <= error + 0.005


def test_no_point_passes_an_extreme_end_by_a_rounding(device):
    """The first off-curve point is held level with the end, and start + (end − start) is above."""
    cubics = np.array(
        [
            [[-40.0, -12.7], [-40.0, 14.9], [-29.5, 4.1], [11.1, 7.8]],
            [[31.4, -35.0], [31.4, 10.7], [33.2, -12.2], [47.4, -1.8]],
            [[39.4, -21.9], [39.4, 7.4], [39.1, -5.9], [79.9, 0.6]],
            [[-16.1, -12.4], [-16.1, 13.0], [-10.0, 4.1], [-5.6, 6.2]],
            [[25.1, 9.7], [25.1, 57.2], [39.1, 32.3], [77.0, 43.6]],
            [[-13.8, -24.2], [-13.8, 5.0], [-6.4, -8.6], [45.1, -2.7]],
        ]
    )
    highest = [spline[:, 1].max() for spline in to_quadratic(cubics, 1, device=device)]
    np.testing.assert_array_equal(highest, cubics[:, 3, 1])
