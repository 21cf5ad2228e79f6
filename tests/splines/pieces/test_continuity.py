"""The continuity asked for holds where the source has less: at its knots, and at its seam."""

import numpy as np
import pytest

from jaxbez import Nurbs, approximate
from tests.splines.nurbs.curves import CIRCLE, apart
from tests.splines.pieces.checks import end_derivatives, frame, piece_distance, raised

# Its tangents agree at every join and at the seam. Its curvatures and speeds agree at none.
HALF = np.array([[0, -100], [90, -100], [150, -40], [150, 0], [150, 80], [40, 100]])
OVAL = np.vstack([HALF, -HALF, HALF[:1]])


def cubics(points, breaks=range(5)):
    return Nurbs(points, np.pad(np.repeat(breaks, 3), 1, "edge"), 3)


def lacking(result, index, continuity):
    """Which pieces start without the `continuity`. The first is compared with the last."""
    starts, ends = end_derivatives(result[index], np.diff(result.breaks(index)))
    ends = np.roll(ends, 1, axis=1)
    if continuity[0] == "G":
        starts, ends = frame(starts), frame(ends)
    off = np.abs(starts - ends).max(axis=2) / np.abs(starts).max(axis=(1, 2))[:, None]
    return np.flatnonzero((off[: int(continuity[1])] > 1e-8).any(axis=0)).tolist()


@pytest.mark.parametrize(("degree", "continuity"), [(5, "G2"), (3, "C2"), (2, "G1")])
def test_closed_curves_are_smooth_all_round(degree, continuity):
    cornered, bent = OVAL.astype(float), OVAL.astype(float)
    cornered[4, 0] += 30
    bent[1, 1] += 1e-3  # A turn at the seam that is too slight for a corner.
    curves = [
        cubics(OVAL),
        cubics(bent, [0, 1, 1.5, 3, 4.2]),
        CIRCLE,
        cubics(cornered, [0, 1, 2, 3, 5]),
    ]
    result = approximate(curves, degree, 0.05, continuity)
    assert result.within_tolerance.all()
    for index, curve in enumerate(curves):
        assert apart(curve, result.nurbs(index)) <= result.errors[index]
        assert (result[index][0, 0] == result[index][-1, -1]).all()
        corners = result.breaks(index)[lacking(result, index, continuity)]
        assert corners.tolist() == ([1] if index == 3 else [])


def test_a_single_closed_curve_is_smooth_at_its_seam():
    drop = np.array([[0, 0], [40, 0], [90, 90], [-60, 70], [-70, 0], [0, 0]])
    curve = raised(drop)
    result = approximate(curve, 5, 0.05, "G2")
    assert not lacking(result, 0, "G2") and piece_distance(curve, result[0]) <= result.errors[0]


def test_a_curve_of_the_degree_comes_back_exactly_if_it_has_the_continuity():
    square = cubics(
        [[x, y] for x, y in zip([0, 1, 2, 3, 3, 3, 3], [0, 0, 0, 0, 1, 2, 3], strict=True)],
        range(3),
    )
    smooth = approximate(cubics(OVAL), 5, 0.05, "G2").nurbs(0)
    result = approximate([square, smooth], 5, 1e-20, "G2")
    assert result.counts[0] == 2 and not result.errors.any()
    assert (result.nurbs(1).points == smooth.points).all()
    assert approximate(cubics(OVAL), 3, 1e-20, "G1").counts.tolist() == [4]
