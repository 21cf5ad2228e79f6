import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from jaxbez import Nurbs, approximate
from jaxbez.splines.pieces import fit
from tests.geometry import polyline
from tests.splines.nurbs.curves import CIRCLE, apart, evaluator, random_nurbs
from tests.splines.pieces.checks import end_derivatives, frame


def mixed():
    return [
        CIRCLE,
        random_nurbs(3, 5, 2),
        random_nurbs(2, 3, spread=30),
        random_nurbs(5, 4, clamp=False),
        random_nurbs(13, 2, spread=None),
        random_nurbs(4, 6, spread=None),
        random_nurbs(1, 4),
        random_nurbs(2, 3, 2, spread=None),
    ]


@pytest.mark.parametrize("continuity", ["G1", "C2"])
def test_a_mixed_list_keeps_the_bound_that_it_reports(continuity):
    curves = mixed()
    result = approximate(curves, 3, 0.01, continuity)
    assert result.errors.max() <= 0.01
    # The last is a quadratic spline, which is G1 as it stands, but not C2.
    assert (result.errors[-1] == 0) == (continuity == "G1")
    for index, curve in enumerate(curves):
        spline = result.nurbs(index)
        assert result[index].shape[1:] == (4, curve.points.shape[1]) and spline.weights is None
        assert apart(curve, spline) <= result.errors[index] + 1e-7
        np.testing.assert_allclose(evaluator(spline)([0, 1]), evaluator(curve)([0, 1]), atol=1e-9)
    repeats = np.unique(result.nurbs(3).knots, return_counts=True)[1]
    assert set(repeats[1:-1]) == {3 if continuity == "G1" else 1}


def test_a_circle_stays_closed_and_smooth():
    pieces = approximate([CIRCLE, random_nurbs(2, 1)], 3, 0.01)[0]
    assert len(pieces) <= 5 and (pieces[0, 0] == pieces[-1, -1]).all()
    assert np.abs(np.linalg.norm(polyline(pieces), axis=1) - 50).max() <= 0.01
    starts, ends = (frame(each)[0] for each in end_derivatives(pieces))
    np.testing.assert_allclose(starts, np.roll(ends, 1, axis=0), atol=1e-12)


def test_the_kernels_do_not_depend_on_the_mix(monkeypatch):
    shapes, run = set(), fit.map_host

    def watched(kernel, arrays, **settings):
        shapes.add((kernel, *settings.items(), *(array.shape[:-1] for array in arrays)))
        return run(kernel, arrays, **settings)

    monkeypatch.setattr(fit, "map_host", watched)
    approximate(mixed(), 3, 0.01)
    assert len(shapes) == 2


def test_weights_make_control_points_rational():
    arcs = np.pad([CIRCLE.points[:3]] * 2, [(0, 0), (0, 0), (0, 1)])
    result = approximate(arcs, 3, 1e-3, weights=[CIRCLE.weights[:3], [2, 2, 2]])
    assert np.abs(np.linalg.norm(polyline(result[0]), axis=1) - 50).max() <= 1e-3
    assert result.counts[1] == 1 and result.errors[1] == 0
    with pytest.raises(ValueError, match="curve 1 has the weight -1"):
        approximate(arcs, 3, 1e-3, weights=[[1, 1, 1], [1, -1, 1]])


def test_thin_saves_pieces_and_never_adds_any():
    t = np.linspace(0, 6, 300)
    dense = make_interp_spline(t, np.column_stack([50 * np.cos(t), 50 * np.sin(t), 8 * t]))
    curves = [Nurbs.of(dense), random_nurbs(3, 6, spread=None), random_nurbs(1, 5, spread=None)]
    kept, thinned = (approximate(curves, 3, 0.01, thin=thin) for thin in (False, True))
    assert kept.counts.tolist() == [297, 6, 5] and not kept.errors.any()
    assert thinned.counts[0] < 12 and (thinned.counts <= kept.counts).all()
    assert apart(curves[0], thinned.nurbs(0)) <= 0.01
    assert approximate(curves, 3, 1e-15, thin=True).counts.tolist() == [297, 6, 5]


def test_degree_one_gives_a_polyline():
    angles = np.linspace(0, 1, 500)
    line = Nurbs(
        50 * np.column_stack([np.cos(angles), np.sin(angles)]), np.pad(angles, 1, "edge"), 1
    )
    curves = [CIRCLE, random_nurbs(5, 3, 2), line]
    result = approximate(curves, 1, 0.05, thin=True)
    assert result[0].shape[1] == 2 and result.counts[2] < 16
    # The fewest chords with their ends on a circle.
    assert result.counts[0] <= 1.2 * np.pi / np.arccos(1 - 0.05 / 50)
    assert all(apart(curve, result.nurbs(i)) <= 0.05 for i, curve in enumerate(curves))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [1, 0, 1]}, "weight 0; weights must be positive"),
        ({"weights": [1, 1]}, "2 weights for 3 control points"),
        ({"knots": [0, 0, 1, 0.5, 1, 1]}, "decrease, from 1 to 0.5"),
        ({"knots": [0, 0, 1, 1]}, "has 4 knots, but 3 control points of degree 2 need 6"),
        ({"knots": [1] * 6}, "no length of parameter"),
        ({"points": [[0, 0], [1, np.nan], [2, 0]]}, "NaN or infinite"),
        ({"points": [[0, 0], [1], [2, 0]]}, "rectangular"),
        ({"degree": 3}, "needs 4 or more"),
    ],
)
def test_a_record_is_checked(change, message):
    good = {"points": CIRCLE.points[:3], "knots": [0, 0, 0, 1, 1, 1], "degree": 2}
    with pytest.raises(ValueError, match=message):
        Nurbs(**good | change)
