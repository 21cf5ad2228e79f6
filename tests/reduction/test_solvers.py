import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import lsq_linear, minimize, rosen, rosen_der

from jaxbez import Status, elevate, reduce
from jaxbez.reduction.solvers import ProjectedNewton, as_solver, jaxopt
from tests.processes import python
from tests.reduction import oracle
from tests.reduction.support import jitted, reducer, walks

STOCK = {
    "projected_gradient": "projected_gradient",
    "lbfgsb": "lbfgsb",
    "partial": partial(jaxopt.LBFGSB, maxiter=200),
    "class": ProjectedNewton,
    "adam": optax.adam(0.05),
}
# Above the bound that rounding sets at a G3 end in float64.
SLOWEST = 0.03


def varied_curves():
    """Rough curves of many sizes; then one that reduces exactly, a point and a NaN.

    Their degree is that of test_rounding.py, whose kernels then serve for Newton's answers.
    """
    points = walks(24, 12) * np.logspace(-6, 6, 24)[:, None, None]
    points[-3], points[-2], points[-1] = elevate(walks(1, 4), 12)[0], 1, np.nan
    return points


@pytest.mark.parametrize(
    ("name", "degree", "continuity", "dtype"),
    [
        ("projected_gradient", 7, "G3", "float64"),
        ("projected_gradient", 3, "G1", "float32"),
        ("lbfgsb", 5, "G2", "float64"),
        ("partial", 4, ("C0", "G2"), "float32"),
        ("class", 3, "G1", "float32"),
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


@pytest.mark.parametrize(
    "solver",
    [optax.sgd(1e-7), optax.sgd(1e4), partial(jaxopt.ProjectedGradient, maxiter=1, stepsize=1e-3)],
)
def test_a_hopeless_optimiser_is_reported_and_no_worse_than_the_hybrid(x64, solver):
    points = walks(8, 7)
    result = reducer(4, ("G2", "C0"), solver=solver)(points)
    assert (result.status == Status.NOT_CONVERGED).all()
    assert (result.l2_error <= reducer(4, ("C1G2", "C0"))(points).l2_error * (1 + 1e-12)).all()


def test_the_gradient_does_not_depend_on_the_solver(x64):
    def gradient(solver):
        return jitted(jax.grad(lambda p: (reduce(p, 3, solver=solver).points ** 2).sum()))(
            walks(4, 6)
        )

    np.testing.assert_allclose(gradient("projected_gradient"), gradient("newton"), atol=1e-4)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        *((each, "box bounds") for each in (None, 3, len, jaxopt.LBFGS, jaxopt.BoxOSQP)),
        (jaxopt.ScipyBoundedMinimize, "runs under jit"),
        (jaxopt.LBFGSB(jnp.sum), "solver class"),
        (optax.adam, r"such as optax.adam\(0.05\)"),
        (partial(jaxopt.BFGS, maxiter=5), "box bounds"),
        (partial(jaxopt.LBFGSB, jnp.sum), "keyword options"),
        (partial(jaxopt.LBFGSB, steps=5), "cannot be given steps.* maxiter"),
        (partial(jaxopt.LBFGSB, fun=jnp.sum), "cannot be given fun"),
        (partial(jaxopt.ProjectedGradient, projection=jnp.abs), "cannot be given projection"),
    ],
)
def test_other_solvers_are_refused(solver, message):
    with pytest.raises(ValueError, match=message):
        reduce(walks(1, 5), 3, "C1", solver=solver)


def test_equal_partials_share_a_compilation():
    a, b, c = (as_solver(partial(jaxopt.LBFGSB, maxiter=count)) for count in (200, 200, 100))
    assert a is b is not c
    assert as_solver("lbfgsb") is as_solver(jaxopt.LBFGSB)
    assert as_solver(partial(jaxopt.LBFGSB, tol=np.array(0.1))).keywords == {"tol": 0.1}


@pytest.mark.parametrize("continuity", ["G1", ("C0", "G2"), ("G3", "C1")], ids=str)
def test_every_g_end_goes_through_jaxopts_own_loop(monkeypatch, continuity):
    ran, run = [], jaxopt.base.IterativeSolver.run
    monkeypatch.setattr(
        jaxopt.base.IterativeSolver, "run", lambda *given: ran.append(given[0]) or run(*given)
    )
    jax.eval_shape(lambda p: reduce(p, 6, continuity), np.zeros((9, 5), "float32"))
    assert ran and all(isinstance(solver, ProjectedNewton) for solver in ran)


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_newton_finds_rosenbrocks_minimum_in_any_box(x64):
    random = np.random.default_rng(0)
    lower = random.uniform(-2, 1.2, (40, 3))
    upper = lower + random.uniform(0.2, 3, (40, 3))
    lower[0], upper[0] = -np.inf, np.inf
    starts = random.uniform(-2, 2, (40, 3))
    found, state = jitted(jax.vmap(ProjectedNewton(rosenbrock).run))(starts, (lower, upper))
    assert ((lower <= found) & (found <= upper)).all() and not state.running.any()
    assert (found == lower).sum() > 10 and (found == upper).sum() > 10
    np.testing.assert_allclose(found[0], 1, atol=1e-12)
    for x, *box in zip(found, lower, upper, strict=True):
        polished = minimize(rosen, x, jac=rosen_der, bounds=np.transpose(box), tol=1e-14)
        assert rosen(x) <= polished.fun * (1 + 1e-10) + 1e-20


def test_newton_solves_a_batch_of_coupled_least_squares_as_scipy_does(x64):
    random = np.random.default_rng(1)
    a, b = random.normal(size=(6, 4, 300)), 3 * random.normal(size=(6, 300))
    a += 5 * a[:, :1]  # Nearly parallel columns, where clipping Newton's step goes uphill.

    def fun(x, a, b):
        return jnp.sum((jnp.sum(a * x[None], axis=1) - b) ** 2, axis=0)

    found = jitted(ProjectedNewton(fun).run)(np.zeros((4, 300)), (-0.1, 0.5), a, b).params
    wanted = [
        lsq_linear(a[..., i], b[:, i], (-0.1, 0.5), "bvls", max_iter=99).x for i in range(300)
    ]
    np.testing.assert_allclose(found.T, wanted, atol=1e-7)


def test_newton_takes_pytrees_and_is_differentiable_as_jaxopts_solvers_are(x64):
    def fun(params, target):  # Linear in one unknown, and blind to another.
        return jnp.cosh(params["curved"] - target**2) - params["flat"][0]

    def solution(target, top):
        start = {"curved": jnp.array(0.0), "flat": jnp.array([0.0, 0.25])}
        found = ProjectedNewton(fun).run(start, (-9.0, top), target).params
        return found["curved"] + found["flat"][0], found

    (_, found), slopes = jitted(jax.value_and_grad(solution, (0, 1), has_aux=True))(1.5, 50.0)
    np.testing.assert_allclose([found["curved"], *found["flat"]], [2.25, 50, 0.25])
    np.testing.assert_allclose(slopes, [3, 1], rtol=1e-5)


def test_a_nan_problem_stops_at_its_first_value():
    state = ProjectedNewton(lambda x: x**2 + jnp.nan).run(jnp.ones(()), None).state
    assert state.iter_num == 2  # The first update only enters the box.


def test_the_search_finds_the_minima_of_a_dense_multi_start(x64):
    points = walks(300, 12, seed=5)
    result = reducer(7, "G3", min_speed=SLOWEST)(points)
    speeds = list(itertools.product([1, SLOWEST, 0.15, 0.5, 2.5], repeat=2))
    reached = oracle.dense_multi_start(points, 7, 3, speeds, SLOWEST)
    ours, best = oracle.l2(points, result.points), reached.min(axis=0)
    assert (reached[0] > 1.0005 * best).sum() >= 5, "one start must fail, or this tests nothing"
    assert (best < ours * (1 + 1e-6)).all(), "the judge must reach the minima itself"
    assert (ours > best * (1 + 1e-8)).sum() <= 1
    i = np.argmax(reached[0] / ours)
    assert ours[i] < oracle.least_error(points[i], 7, "G3")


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
