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
