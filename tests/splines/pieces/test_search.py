"""`approximate` on control points. Most tests use degree 9 in space, to share compiled kernels."""

import io
import itertools
import pickle

import jax
import numpy as np
import pytest

from jaxbez import Nurbs, Pieces, approximate
from jaxbez.splines.pieces import assemble
from jaxbez.splines.pieces.fit import Fitter
from tests.splines.pieces.checks import (
    assert_joins,
    awkward,
    chain,
    end_derivatives,
    frame,
    from_powers,
    piece_distance,
    raised,
    wandering,
)

FORMS = [
    (2, "C0"),
    (2, "C1"),
    (2, "G1"),
    (3, "C1"),
    (3, "G1"),
    (3, "C2"),
    (3, "G2"),
    (4, "G2"),
    (5, "C2"),
    (5, "G2"),
]
AWKWARD = awkward()


def assert_within(curves, result, tolerance):
    """The reported bounds lie between the measured distances, which it returns, and the limit."""
    measured = np.array([piece_distance(*pair) for pair in zip(curves, result, strict=True)])
    # The check itself resolves about 1e-9 of a curve's size.
    assert (measured <= result.errors + 1e-9 * np.ptp(curves, axis=1).max(axis=1)).all()
    assert (result.errors <= tolerance).all() and result.within_tolerance.all()
    return measured


@pytest.mark.parametrize(("degree", "continuity"), FORMS)
def test_tolerance_and_joins_hold(degree, continuity):
    curves = wandering(3)
    result = approximate(curves, degree, 0.02, continuity)
    assert (result.errors <= 1.25 * assert_within(curves, result, 0.02)).all()
    for index, curve in enumerate(curves):
        assert result[index].shape == (result.counts[index], degree + 1, 3)
        assert_joins(curve, result[index], result.breaks(index), continuity)


@pytest.mark.parametrize(("degree", "continuity"), [(2, "G1"), (3, "G1"), (3, "C2"), (5, "G2")])
def test_awkward_curves_stay_within_the_tolerance(degree, continuity):
    curves = np.stack(list(AWKWARD.values()))
    assert_within(curves, approximate(curves, degree, 0.05, continuity), 0.05)


def test_the_error_is_the_proven_bound_and_not_the_tolerance(monkeypatch):
    curves, fewest = wandering(2), assemble.fewest_pieces
    loose = approximate(curves, 3, 0.1)
    monkeypatch.setattr(assemble, "fewest_pieces", lambda f, t, *more: fewest(f, 10 * t, *more))
    faulty = approximate(curves, 3, 0.01)
    np.testing.assert_allclose(faulty.errors, loose.errors, rtol=1e-6)
    assert not faulty.within_tolerance.any()


def test_a_loose_tolerance_holds_too():
    curves = np.random.default_rng(2).uniform(-100, 100, (8, 10, 3))
    assert_within(curves, approximate(curves, 3, 15), 15)


def test_geometric_steps_save_pieces_and_the_tolerance_is_used():
    curves = wandering(50)
    geometric, parametric = (approximate(curves, 3, 0.01, name) for name in ("G1", "C1"))
    assert geometric.counts.sum() < 0.62 * parametric.counts.sum()
    assert np.median(geometric.errors) > 0.009


def test_no_sliver_is_left_at_the_end():
    result = approximate(wandering(50), 3, 0.01)
    for index in range(len(result)):
        before, last = np.diff(result.breaks(index))[-2:]
        assert last > 0.2 * before


def test_a_cusp_becomes_a_corner_with_the_true_tangents():
    result = approximate(AWKWARD["cusp"], 3, 0.01)
    join = np.abs(result.breaks(0) - 0.37).argmin()
    assert result.breaks(0)[join] == pytest.approx(0.37, abs=1e-12)
    starts, ends = end_derivatives(result[0])
    np.testing.assert_allclose(frame(starts)[0, join], [1, 0, 0], atol=1e-9)
    np.testing.assert_allclose(frame(ends)[0, join - 1], [-1, 0, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["near cusp", "nearer cusp", "loop", "inflection"])
@pytest.mark.parametrize("degree", [2, 3])
def test_a_tight_turn_stays_smooth(name, degree):
    result = approximate(AWKWARD[name], degree, 0.01)
    assert_joins(AWKWARD[name], result[0], result.breaks(0), "G1")


def test_repeated_end_points_keep_the_tangent_to_the_next_distinct_one():
    curve = AWKWARD["repeated ends"]
    pieces = approximate(curve, 3, 0.01)[0]
    for leg, true in (
        (pieces[0, 1] - curve[0], curve[2] - curve[0]),
        (pieces[-1, -2] - curve[-1], curve[6] - curve[-1]),
    ):
        np.testing.assert_allclose(leg / np.linalg.norm(leg), true / np.linalg.norm(true))


@pytest.mark.parametrize(("degree", "continuity"), [(2, "C0"), (2, "G1"), (3, "G1"), (5, "G2")])
def test_straight_stretches_take_one_piece_each(degree, continuity):
    curves = np.stack([AWKWARD[name] for name in ("straight", "point", "back and forth")])
    steps = np.diff(chain(curves[2:])(np.linspace(0, 1, 1000))[:, 0])
    turns = np.count_nonzero(np.diff(np.sign(steps)))
    assert approximate(curves, degree, 1e-7, continuity).counts.tolist() == [1, 1, turns + 1]


@pytest.mark.parametrize(("degree", "continuity"), FORMS)
def test_an_elevated_curve_comes_back_in_one_piece(degree, continuity):
    curve = wandering(1, degree)[0]
    result = approximate(raised(curve), degree, 1e-6, continuity)
    np.testing.assert_allclose(result[0], curve[None], atol=1e-7)


def test_a_plane_arc_may_be_one_quadratic():
    arc = raised([[0, 0], [30, 30], [70, 30], [100, 0]])
    np.testing.assert_allclose(approximate(arc, 2, 5)[0], [[[0, 0, 0], [50, 50, 0], [100, 0, 0]]])


def test_input_at_or_below_the_degree_is_returned_exactly():
    cusped = np.array([[0.1, 0], [100, 100], [0, 100], [100.1, 0]])
    same = approximate(cusped, 3, 1e-300)
    assert (same[0] == cusped).all() and same.errors.tolist() == [0]
    np.testing.assert_allclose(approximate(cusped, 6, 1)[0][0], raised(cusped, 6, 2), atol=1e-13)


@pytest.mark.parametrize(
    ("source", "dimension", "degree"), [(5, 1, 3), (4, 2, 3), (7, 4, 4), (30, 3, 3), (30, 2, 12)]
)
def test_other_degrees_and_dimensions(source, dimension, degree):
    curves = wandering(2, source, dimension)
    result = approximate(curves, degree, 0.01)
    assert_within(curves, result, 0.01)
    if dimension > 1:
        assert_joins(curves[0], result[0], result.breaks(0), "G1")


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e-6, 0), (1e200, 0), (1, 1e10)])
def test_scale_and_position_do_not_matter(scale, shift):
    curves = wandering(2)
    moved = curves * scale + shift
    result = approximate(moved, 3, 0.01 * scale)
    assert_within(moved, result, 0.01 * scale)
    assert (np.abs(result.counts - approximate(curves, 3, 0.01).counts) <= 1).all()


def test_float64_accuracy_needs_no_x64_flag():
    t = np.polynomial.Polynomial([0, 1])
    pieces = approximate(from_powers(t, t**7, 0 * t), 5, 1e-11, "G2")[0]
    x, y, _ = chain(pieces)(np.linspace(0, 1, 5000)).T
    assert (np.abs(y - x**7) / np.hypot(1, 7 * x**6)).max() <= 1e-11
    assert not jax.config.jax_enable_x64


def test_float32_kernels_hold_the_tolerance(monkeypatch):
    curves = np.concatenate([wandering(3) + 1000, [AWKWARD["cusp"]]]).astype(np.float32)
    used, trial = set(), Fitter.trial
    monkeypatch.setattr(Fitter, "trial", lambda s, *a: used.add(s.dtype) or trial(s, *a))
    result = approximate(curves, 3, 0.01)
    assert used == {np.float32}
    assert_within(curves.astype(float), result, 0.01)
    assert result.counts.sum() <= approximate(curves.astype(float), 3, 0.01).counts.sum() + 2


def test_batch_axes_blocks_and_a_tolerance_for_each_curve(monkeypatch):
    monkeypatch.setattr(assemble, "BLOCK", 4)
    curves, tolerances, done = wandering(6).reshape(2, 3, 10, 3), [1, 0.1, 0.001], []
    result = approximate(curves, 3, tolerances, progress=done.append)
    assert result.counts.shape == (2, 3) and sum(done) == 6
    for i, j in itertools.product(range(2), range(3)):
        alone = approximate(curves[i, j].tolist(), 3, tolerances[j])
        np.testing.assert_allclose(result[i][j], alone[0], atol=1e-6)
        np.testing.assert_allclose(result.breaks((i, j)), alone.breaks(0), atol=1e-9)
        assert (result[i].breaks(j) == result.breaks((i, j))).all()


def test_a_results_fields_load_back_without_pickle():
    plain = approximate(wandering(2).reshape(2, 1, 10, 3), 3, 0.1)
    mixed = approximate([Nurbs(np.eye(d)[:2], [0, 0, 1, 1], 1) for d in (2, 3)], 3, 0.1)
    # The last release stored None for the dimensions of plain curves.
    stored = pickle.loads(pickle.dumps(plain))
    vars(stored)["_dimensions"] = None
    for result in (plain, plain[1], mixed, pickle.loads(pickle.dumps(stored))):
        file = io.BytesIO()
        np.savez(file, **vars(result))
        file.seek(0)
        with np.load(file) as fields:
            back = Pieces(**fields)
        np.testing.assert_array_equal(back[0][0], result[0][0])
        assert vars(back).keys() == vars(result).keys()


def test_an_empty_batch():
    result = approximate(np.zeros((0, 10, 3)), 3, 0.1)
    assert len(result) == 0 and result.points.shape == (0, 4, 3)


@pytest.fixture
def rounds(monkeypatch):
    """The number of windows in each round of the host loop."""
    sizes, trial = [], Fitter.trial
    monkeypatch.setattr(Fitter, "trial", lambda s, w, t: sizes.append(len(t)) or trial(s, w, t))
    return sizes


def test_rounds_do_not_grow_with_curves_or_pieces(rounds):
    approximate(wandering(500), 3, 0.01)
    assert len(rounds) < 50
    rounds.clear()
    curve = wandering(1)
    result = approximate(curve, 3, 1e-9, "C1")
    assert result.counts[0] > 500 and len(rounds) < 200
    assert_joins(curve[0], result[0], result.breaks(0), "C1")


def test_the_piece_limit_is_reached_on_one_curve_before_the_others_are_finished(rounds):
    with pytest.raises(ValueError, match=r"curve \d+ needs more than 3,000 pieces"):
        approximate(wandering(100), 2, 1e-9, "C1", max_pieces=3000)
    assert sum(rounds) < 40_000


def test_the_piece_limit_is_exact():
    curve = wandering(1)
    count = approximate(curve, 3, 0.01).counts[0]
    assert approximate(curve, 3, 0.01, max_pieces=count).counts[0] == count
    with pytest.raises(ValueError, match="needs more than"):
        approximate(curve, 3, 0.01, max_pieces=count - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"degree": 0}, "at least 1"),
        ({"degree": 3.5}, "whole number"),
        ({"degree": 31}, "limit of 30"),
        ({"degree": 2, "continuity": "G2"}, "use degree 3 or more, or G1"),
        ({"continuity": "G3"}, "C0, C1, C2, G1 or G2"),
        ({"continuity": ("G1", "C0")}, "C0, C1, C2, G1 or G2"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": np.nan}, "above zero"),
        ({"tolerance": "0.1"}, "above zero"),
        ({"tolerance": [1, 2, 3]}, "broadcast to the batch"),
        ({"tolerance": 1e-14}, "curve 0 cannot be held to 1e-14 in float64"),
        ({"curves": wandering(2) + 1e15}, "least tolerance"),
        ({"curves": wandering(2) * [[[1]], [[np.nan]]]}, "curve 1 has a coordinate that is NaN"),
        ({"curves": [1, 2, 3]}, "must have shape"),
        ({"curves": wandering(1, 31)}, "limit of 30"),
        ({"curves": {"points": [], "weights": []}}, "curve 0 is a dict, not a Nurbs"),
        ({"device": "abacus"}, "no device"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        approximate(**{"curves": wandering(2), "degree": 3, "tolerance": 0.1} | changes)


def test_tracing_is_refused():
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda curves: approximate(curves, 3, 0.1))(wandering(1))
