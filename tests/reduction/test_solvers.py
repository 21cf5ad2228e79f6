import jax
import numpy as np
import optax
import pytest

from jaxbez import Status, elevate, reduce
from jaxbez.reduction import solvers
from jaxbez.reduction.continuity import parse_continuity
from jaxbez.reduction.objective import build_objective
from jaxbez.reduction.problem import pose
from jaxbez.reduction.tables import reduction_tables
from tests.processes import python
from tests.reduction import oracle
from tests.reduction.support import jitted, reducer, walks

pytestmark = pytest.mark.slow

STOCK = {"projected_gradient": "projected_gradient", "lbfgsb": "lbfgsb", "adam": optax.adam(0.05)}
# Above the bound that rounding sets at a G3 end in float64.
SLOWEST = 0.03


def varied_curves():
    """Rough curves of many sizes; then one that reduces exactly, a point and a NaN."""
    points = walks(24, 10) * np.logspace(-6, 6, 24)[:, None, None]
    points[-3], points[-2], points[-1] = elevate(walks(1, 4), 10)[0], 1, np.nan
    return points


@pytest.mark.parametrize(
    ("name", "degree", "continuity", "dtype"),
    [
        ("projected_gradient", 7, "G3", "float64"),
        ("projected_gradient", 3, "G1", "float32"),
        ("lbfgsb", 5, "G2", "float64"),
        ("lbfgsb", 4, ("C0", "G2"), "float32"),
        ("adam", 5, "G2", "float64"),
    ],
)
def test_stock_solvers_reach_newtons_optimum(name, degree, continuity, dtype):
    with jax.enable_x64(dtype == "float64"):
        points = varied_curves().astype(dtype)
        newton = reducer(degree, continuity)(points)
        stock = reducer(degree, continuity, solver=STOCK[name])(points)
    tolerance = 1e-6 if dtype == "float64" else 1e-3
    np.testing.assert_allclose(stock.l2_error, newton.l2_error, rtol=tolerance, atol=tolerance**2)
    np.testing.assert_array_equal(stock.status, newton.status)
    assert np.nanmin(stock.mus[:, 0]) >= np.array(1e-4, dtype)


@pytest.mark.parametrize("rate", [1e-7, 1e4])
def test_a_hopeless_optimiser_is_reported_and_no_worse_than_the_hybrid(x64, rate):
    points = walks(8, 7)
    result = reducer(4, ("G2", "C0"), solver=optax.sgd(rate))(points)
    assert (result.status == Status.NOT_CONVERGED).all()
    assert (result.l2_error <= reducer(4, ("C1G2", "C0"))(points).l2_error * (1 + 1e-12)).all()


def test_the_gradient_does_not_depend_on_the_solver(x64):
    def gradient(solver):
        return jitted(jax.grad(lambda p: (reduce(p, 3, solver=solver).points ** 2).sum()))(
            walks(4, 6)
        )

    np.testing.assert_allclose(gradient("projected_gradient"), gradient("newton"), atol=1e-4)


def descend(points, degree, speeds):
    """Newton's state after starting each G3 curve from all of `speeds (2, starts)`."""
    ends = parse_continuity("G3")
    tables = reduction_tables(points.dtype, 0.0, 0.0, points.shape[1] - 1, degree, ends)
    ones = np.ones((2, len(points)))

    def run(points):
        objective = build_objective(pose(points, tables, ends), ones)
        starts = speeds[:, :, None] - ones[:, None]
        return solvers.ProjectedNewton().run(starts, objective, SLOWEST - ones[:, None])

    return jitted(run)(points.transpose(1, 2, 0))


def test_the_guard_finds_the_minima_of_a_dense_multi_start(x64, monkeypatch):
    points = walks(300, 12, seed=5)
    result = reducer(7, "G3", min_speed=SLOWEST)(points)
    monkeypatch.setattr(solvers, "HOPE", np.inf)
    speeds = [1, SLOWEST, 0.15, 0.5, 2.5]
    u, state = descend(points, 7, np.reshape(np.meshgrid(speeds, speeds), (2, -1)))
    best = 1 + u[:, state.value.argmin(axis=0), np.arange(len(points))]
    trapped = state.value[0] > 1.001 * state.value.min(axis=0)
    assert trapped.sum() >= 5, "the C start alone must fail on some, or this tests nothing"
    same = np.isclose(best, [result.lambdas[:, 0], result.mus[:, 0]], atol=1e-5).all(axis=0)
    assert (~same).sum() <= 1

    i = np.flatnonzero(trapped & same)[0]
    assert result.l2_error[i] < oracle.least_error(points[i], 7, "G3")


def test_a_nan_curve_takes_no_steps(x64):
    assert descend(np.full((2, 13, 2), np.nan), 7, np.ones((2, 1))).state.iter_num == 0


def test_float32_is_accurate_at_speeds_far_from_one(x64):
    points = walks(100, 20).astype("float32")
    single = reducer(7, "G3")(points)
    speeds = np.concatenate([single.lambdas[:, :1], single.mus[:, :1]], axis=1).astype(float)
    assert (speeds < 0.5).sum() > 10
    # Float32 raises the bounds, so float64 is not allowed a lower speed either.
    held = jax.vmap(lambda curve, least: reduce(curve, 7, "G3", min_speed=least).l2_error)
    exact = jitted(held)(points.astype(float), speeds)
    assert (oracle.l2(points, single.points) <= 1.001 * exact).all()


def test_importing_the_solvers_warns_nobody():
    code = "import jaxbez.reduction.solvers"
    python("-W", "error", "-c", code)
