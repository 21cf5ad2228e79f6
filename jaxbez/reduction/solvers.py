"""§4.2.1: minimising the error under the bounds λ₁ ≥ d₀ and μ₁ ≥ d₁, with jaxopt.

The only module that imports jaxopt, so it is loaded on first use. Every derivative here comes from
JAX, and every loop has a bound.
"""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import largest, once
from jaxbez.arrays.implicit import partial_jvp
from jaxbez.arrays.safe import safe_divide

with warnings.catch_warnings():
    # jaxopt announces on import that it is no longer maintained, which our users cannot act on.
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt
    from jaxopt.base import IterativeSolver
    from jaxopt.projection import projection_box

# Steps before a solver gives up. A chunk takes as long as its slowest curve, so these bound the
# delay that one curve can cause; what is cut short is reported as not converged.
NEWTON_STEPS = 60
QUASI_NEWTON_STEPS = 100
GRADIENT_STEPS = 2000
# Halvings in each line search of the projected gradient, all of which are paid for at every step.
# With fewer, a step where the error is very steep could go uphill.
HALVINGS = 10
# What is kept of a Newton step that went uphill. Less wastes steps crawling; more, retrying.
SHRINK = 0.25
# The last Newton step is too small for the value to judge, so it is taken unchecked if it is below
# this share of 1 + |x|. A longer one is rounding error along a flat valley.
LAST_STEP = 0.01

# A vector as a list of its entries, and a symmetric matrix as its entries (i, j) with i ≤ j. Each
# entry is an array over the batch, so all arithmetic on them is elementwise.
Vector = list[Array]
Matrix = dict[tuple[int, int], Array]


class NewtonState(NamedTuple):
    """`iter_num` and `error` are scalars. The rest have the shape of the function's value."""

    iter_num: Array
    error: Array  # The largest `decrease` of a problem that is still running.
    value: Array
    rounding: Array  # Of the value.
    decrease: Array  # How much lower Newton's model says the value can go.
    running: Array
    step: Vector | None  # The next one to try.


@dataclass(eq=False)
class ProjectedNewton(IterativeSolver):
    """Newton's method under box bounds, with backtracking: ``run(params, (lower, upper), *args)``.

    `params` is any pytree, and each bound a number or a like pytree. It suits few unknowns: each
    entry of the Hessian is compiled apart.

    Attributes:
        fun: ``fun(params, *args)``, twice differentiable. If its value is an array, then that is a
            batch of independent problems, whose axes come last in every leaf of `params`.
        rounding: The rounding error of `fun`, with the same arguments. By default a few ulps.
        tol: A problem stops when the predicted decrease is below this, or below the rounding.
        max_stepsize: The longest step, as a multiple of 1 + |x|.
    """

    fun: Callable[..., Array]
    rounding: Callable[..., Array] | None = None
    maxiter: int = 200
    tol: float = 0.0
    max_stepsize: float = 1.0
    implicit_diff: bool = True
    implicit_diff_solve: Callable[..., Any] | None = None
    jit: bool = True
    unroll: bool | str = "auto"

    def init_state(self, init_params: Any, bounds: Any, *args: Any) -> NewtonState:
        like = jax.eval_shape(self.fun, init_params, *args)
        unknown, running = jnp.full(like.shape, jnp.inf, like.dtype), jnp.ones(like.shape, bool)
        error = jnp.full((), jnp.inf, like.dtype)
        return NewtonState(jnp.int32(0), error, unknown, unknown, unknown, running, None)

    def update(self, params: Any, state: NewtonState, bounds: Any, *args: Any) -> jaxopt.OptStep:
        x, rebuild = _entries(params, state.value.shape)
        lower, upper = (_entries(each, state.value.shape)[0] for each in _box(params, bounds))
        if state.step is None:
            # jaxopt compiles the first update apart from its loop. Ours only enters the box, so
            # that the derivatives are compiled once.
            start = state._replace(iter_num=state.iter_num + 1, step=list(map(jnp.zeros_like, x)))
            return jaxopt.OptStep(rebuild(projection_box(x, (lower, upper))), start)

        def advance(x: Vector, step: Vector) -> Vector:
            return list(map(_move, x, step, lower, upper))

        trial = advance(x, state.step)
        value, gradient, hessian = _expand(lambda *x: self.fun(rebuild(x), *args), trial)
        if self.rounding is None:
            rounding = 4 * jnp.finfo(value.dtype).eps * jnp.abs(value)
        else:
            rounding = once(self.rounding(rebuild(trial), *args))
        step, decrease = _newton_step(trial, gradient, hessian, lower, upper)
        sizes = (jnp.abs(s) / (1 + jnp.abs(at)) for s, at in zip(step, trial, strict=True))
        length = once(largest(sizes))

        accept = state.running & (value <= state.value + jnp.minimum(rounding, state.rounding))
        gaining = (decrease > jnp.maximum(rounding, self.tol)) & (state.value - value > rounding)
        retry = state.running & largest(map(jnp.not_equal, trial, x))
        running = jnp.where(accept, gaining, retry)
        last = [jnp.where(~gaining & (length < LAST_STEP), s, 0) for s in step]
        shortened = [s / jnp.maximum(length / self.max_stepsize, 1) for s in step]
        x, value, rounding, decrease, step = jax.tree.map(
            partial(jnp.where, accept),
            (advance(trial, last), value, rounding, decrease, shortened),
            (x, state.value, state.rounding, state.decrease, [SHRINK * s for s in state.step]),
        )
        error = jnp.max(jnp.where(running, decrease, 0), initial=0)
        state = NewtonState(state.iter_num + 1, error, value, rounding, decrease, running, step)
        return jaxopt.OptStep(rebuild(x), state)

    def optimality_fun(self, sol: Any, bounds: Any, *args: Any) -> Any:
        """Zero at a minimum, for jaxopt's implicit differentiation."""
        gradient = jax.grad(lambda params: jnp.sum(self.fun(params, *args)))(sol)
        moved = projection_box(jax.tree.map(jnp.subtract, sol, gradient), _box(sol, bounds))
        return jax.tree.map(jnp.subtract, moved, sol)


def _move(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """x + step, projected. A step to a bound ends on the very bound, however the sum rounds."""
    inside = projection_box(x + step, (lower, upper))
    return jnp.where(step <= lower - x, lower, jnp.where(step >= upper - x, upper, inside))


def _box(params: Any, bounds: Any) -> tuple[Any, Any]:
    """The lower and upper bounds, each with the structure, shapes and types of `params`."""

    def like(bound: Any, leaf: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(bound, jnp.result_type(leaf)), jnp.shape(leaf))

    lower, upper = (-jnp.inf, jnp.inf) if bounds is None else bounds
    return tuple(jax.tree.map(like, jax.tree.broadcast(b, params), params) for b in (lower, upper))


def _entries(params: Any, batch: tuple[int, ...]) -> tuple[Vector, Callable[[Any], Any]]:
    """The unknowns in `params`, each ``batch`` in shape, and the way back."""
    leaves, tree = jax.tree.flatten(params)
    shapes = [jnp.shape(leaf)[: jnp.ndim(leaf) - len(batch)] for leaf in leaves]

    def rebuild(entries: Any) -> Any:
        rest = iter(entries)

        def leaf(shape: tuple[int, ...]) -> Array:
            return jnp.stack([leaf(shape[1:]) for _ in range(shape[0])]) if shape else next(rest)

        return jax.tree.unflatten(tree, map(leaf, shapes))

    pairs = zip(map(jnp.asarray, leaves), shapes, strict=True)
    return [leaf[index] for leaf, shape in pairs for index in np.ndindex(shape)], rebuild


def _expand(fun: Callable[..., Array], x: Vector) -> tuple[Array, Vector, Matrix]:
    """The value, gradient and Hessian of ``fun(*x)``.

    Each is a derivative in one unknown at a time, so JAX skips the terms that do not hold it.
    That is three to four times as fast on our polynomials as differentiating in a vector.
    """

    def derivative(fun: Callable[..., Array], i: int) -> Callable[..., Array]:
        along = tuple(jnp.ones_like(each) if j == i else None for j, each in enumerate(x))
        return jax.jit(lambda *x: partial_jvp(fun, x, along)[1])

    fun = jax.jit(fun)
    slopes = [derivative(fun, i) for i in range(len(x))]
    pairs = combinations_with_replacement(range(len(x)), 2)
    hessian = {(i, j): derivative(slopes[i], j)(*x) for i, j in pairs}
    return jax.tree.map(once, (fun(*x), [slope(*x) for slope in slopes], hessian))


def _newton_step(
    x: Vector, gradient: Vector, hessian: Matrix, lower: Vector, upper: Vector
) -> tuple[Vector, Array]:
    """A step within the bounds that lowers the quadratic model, and the decrease that it predicts.

    Negative curvature is mirrored, which makes the model convex. Where there is none, a slope
    gives a long step downhill, and an unknown on which nothing depends does not move.
    """
    # An unknown that is pressed against its bound is uncoupled from the others.
    held = [jnp.where(g > 0, x[i] <= lower[i], x[i] >= upper[i]) for i, g in enumerate(gradient)]
    model = {
        (i, j): h if i == j else jnp.where(held[i] | held[j], 0, h) for (i, j), h in hessian.items()
    }
    low, high = (list(map(jnp.subtract, bound, x)) for bound in (lower, upper))
    return (_closed_form_step if len(x) <= 2 else _active_set_step)(gradient, model, low, high)


def _closed_form_step(g: Vector, h: Matrix, low: Vector, high: Vector) -> tuple[Vector, Array]:
    """The model's minimum in one or two unknowns, with no loop and no library call."""
    eps = jnp.finfo(g[0].dtype).eps

    def best(i: int, slope: Array, curvature: Array) -> Array:
        return once(jnp.clip(-safe_divide(slope, curvature), low[i], high[i]))

    a = jnp.maximum(jnp.abs(h[0, 0]), eps**2 * jnp.abs(g[0]))
    if len(g) == 1:
        x = best(0, g[0], a)
        return [x], once(-(g[0] + a * x / 2) * x)
    b, multiple = h[0, 1], once(safe_divide(h[0, 1], a))
    slope = g[1] - multiple * g[0]
    pivot = largest(map(jnp.abs, (h[1, 1] - multiple * b, eps * h[1, 1], eps**2 * slope)))
    c = pivot + multiple * b
    # In two unknowns the active set needs no search: clip one, then settle each in turn.
    x = best(0, g[0] + b * best(1, slope, pivot), a)
    y = best(1, g[1] + b * x, c)
    return [x, y], once(-(g[0] + a * x / 2 + b * y) * x - (g[1] + c * y / 2) * y)


def _active_set_step(g: Vector, h: Matrix, low: Vector, high: Vector) -> tuple[Vector, Array]:
    """Go toward the model's minimum, fixing each unknown that meets its bound on the way."""
    count, eps = len(g), jnp.finfo(g[0].dtype).eps

    @partial(jnp.vectorize, signature="(n),(n,n),(n),(n)->(n),()")
    def solve(g: Array, h: Array, low: Array, high: Array) -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(h)
        floor = count * eps * jnp.abs(values).max() + eps**2 * jnp.abs(g).max() + eps**4
        h = (vectors * jnp.maximum(jnp.abs(values), floor)[None]) @ vectors.T

        def advance(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            step, free = state
            face = jnp.where(free[:, None] & free[None], h, jnp.eye(count, dtype=h.dtype))
            way = -jnp.linalg.solve(face, jnp.where(free, g + h @ step, 0))
            wall = jnp.where(way < 0, low, high)
            room = jnp.where(way == 0, jnp.inf, (wall - step) / way)
            share = jnp.clip(room.min(), 0, 1)
            return jnp.where(room > share, step + share * way, wall), free & (room > share)

        step, _ = lax.fori_loop(0, count, advance, (jnp.zeros_like(g), jnp.ones_like(g, bool)))
        return step, -(g + h @ step / 2) @ step

    entries = range(count)
    rows = [jnp.stack([h[min(i, j), max(i, j)] for j in entries], -1) for i in entries]
    slopes, below, above = (jnp.stack(each, -1) for each in (g, low, high))
    with jax.default_matmul_precision("highest"):
        step, decrease = solve(slopes, jnp.stack(rows, -1), below, above)
    return list(jnp.unstack(step, axis=-1)), decrease


class OptaxState(NamedTuple):
    internal: Any
    error: Array


@dataclass(eq=False)
class ProjectedOptax(IterativeSolver):
    """An optax optimiser whose every step is projected onto the bounds."""

    fun: Callable[[Array], Array]
    optimiser: Any
    maxiter: int = GRADIENT_STEPS
    tol: float = 1e-3
    implicit_diff: bool = False
    unroll: bool = False
    jit: bool = True

    def init_state(self, init_params: Array, bounds: Any) -> OptaxState:
        return OptaxState(self.optimiser.init(init_params), jnp.full_like(init_params[0], jnp.inf))

    def update(self, params: Array, state: OptaxState, bounds: Any) -> jaxopt.OptStep:
        import optax

        value, grad = jax.value_and_grad(self.fun)(params)
        # Pushing against a bound would only mislead the optimiser's memory.
        grad = jnp.where((params <= bounds[0]) & (grad > 0), 0, grad)
        step, internal = optax.with_extra_args_support(self.optimiser).update(
            grad, state.internal, params, value=value, grad=grad, value_fn=self.fun
        )
        error = jnp.linalg.norm(params - projection_box(params - grad, bounds))
        moved = projection_box(params + step.astype(params.dtype), bounds)
        return jaxopt.OptStep(
            jnp.where(error > self.tol, moved, params), OptaxState(internal, error)
        )


NAMED = {"projected_gradient": jaxopt.ProjectedGradient, "lbfgsb": jaxopt.LBFGSB}
ACCEPTED = (
    f"choose from newton, {', '.join(NAMED)}; or pass an optax optimiser such as optax.adam(0.05), "
    "a jaxopt solver class with box bounds that runs under jit, such as jaxopt.LBFGSB or "
    "jaxopt.ProjectedGradient, or a functools.partial of one with keyword options"
)


def as_solver(solver: Any) -> partial:
    """The caller's ``solver=``, checked, as a partial of a jaxopt class that lacks only `fun`."""
    kind: Any = NAMED.get(solver) if isinstance(solver, str) else solver
    options = {}
    if isinstance(solver, partial) and not solver.args:
        kind, options = solver.func, solver.keywords
    elif not isinstance(solver, type) and hasattr(solver, "init") and hasattr(solver, "update"):
        kind, options = ProjectedOptax, {"optimiser": solver}
    if not _has_box_bounds(kind):
        raise ValueError(f"unknown solver {solver!r}; {ACCEPTED}")
    known = set(inspect.signature(kind).parameters) - {"fun", "value_and_grad", "has_aux"}
    if options.get("projection", projection_box) is not projection_box:
        known -= {"projection"}
    if wrong := sorted(set(options) - known):
        raise ValueError(
            f"solver {kind.__name__} cannot be given {', '.join(wrong)}: reduce supplies the "
            f"function and the bounds, and the other options are {', '.join(sorted(known))}"
        )
    try:
        return _shared_partial(kind, **dict(sorted(options.items())))
    except TypeError:  # An option that cannot be hashed, such as an array.
        return solver


# Equal choices give one object, and so one compilation, even from a partial made anew each call.
_shared_partial: Any = lru_cache(64, typed=True)(partial)


def _has_box_bounds(kind: Any) -> bool:
    if not isinstance(kind, type) or not issubclass(kind, IterativeSolver):
        return False
    start = getattr(kind, "init_state", lambda: None)
    bounded = "bounds" in inspect.signature(start).parameters
    return bounded or issubclass(kind, jaxopt.ProjectedGradient)


class Minima(NamedTuple):
    """Where each start ended. All arrays are ``(starts, ...)``."""

    u: dict[int, Array]
    value: Array
    rounding: Array  # Of the value.
    decrease: Array  # How much lower Newton's model says the value can go.


def minimise(
    solver: Any, objective: Any, starts: dict[int, Array], lower: dict[int, Array], quadratic: bool
) -> Minima:
    """Descend on Phase A's `objective` from ``starts (starts, ...)``, above ``lower (1, ...)``."""
    if solver == "newton":
        # On a quadratic, Newton's step is right however long it is.
        longest = np.inf if quadratic else 1.0
        newton = ProjectedNewton(
            objective.value, objective.rounding, NEWTON_STEPS, max_stepsize=longest, **_IN_ONE_LOOP
        )
        u, state = newton.run(starts, (lower, jnp.inf))
        return Minima(u, state.value, state.rounding, state.decrease)

    def expand(x: Vector) -> tuple[Array, Vector, Matrix]:
        return _expand(lambda *x: objective.value(dict(zip(starts, x, strict=True))), x)

    least = list(lower.values())
    x = list(_run_scaled(solver, objective, starts, jnp.stack(least), expand))
    u, (value, gradient, hessian) = dict(zip(starts, x, strict=True)), expand(x)
    _, decrease = _newton_step(x, gradient, hessian, least, [each + jnp.inf for each in least])
    return Minima(u, value, objective.rounding(u), decrease)


# `reduce` differentiates the optimum itself, so a solver needs only a compiled while loop.
_IN_ONE_LOOP: dict[str, Any] = {"implicit_diff": False, "unroll": False, "jit": True}


def _run_scaled(
    solver: partial, objective: Any, starts: dict[int, Array], lower: Array, expand: Callable
) -> Array:
    """Run a solver on each curve by `vmap`, rescaled so that its value and curvatures are about 1.

    Unscaled, errors span many orders of magnitude, and no step size or tolerance suits them all.
    """
    value, gradient, hessian = expand(list(starts.values()))
    size, origins = jnp.abs(value) + objective.rounding(starts), jnp.stack(list(starts.values()))
    slopes, bends = jnp.stack(gradient), jnp.stack([hessian[i, i] for i in range(len(starts))])
    stiffness = jnp.maximum(jnp.abs(bends) / size[None], (slopes / size[None]) ** 2 / 2)
    units = safe_divide(1, jnp.sqrt(stiffness))
    room = jnp.minimum(safe_divide(lower - origins, units), 0)

    def one_curve(objective: Any, origin: Array, unit: Array, room: Array, size: Array) -> Array:
        def scaled(v: Array) -> Array:
            return objective.value(dict(zip(starts, origin + unit * v, strict=True))) / size

        v = _solve_one(solver, scaled, room)
        return jnp.where(scaled(v) <= scaled(jnp.zeros_like(v)), v, 0)

    run = jax.vmap(one_curve, (None, 1, 1, 1, 0), 1)
    for _ in range(origins.ndim - 2):
        run = jax.vmap(run, -1, -1)
    # A NaN would keep the line searches going to their limits.
    arguments = jax.tree.map(jnp.nan_to_num, (objective, origins, units, room, size))
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        v = run(*arguments)  # jaxopt and optax count on NumPy's rules.
    return jnp.where((v <= room) & (units > 0), lower, jnp.maximum(origins + units * v, lower))


def _solve_one(solver: partial, fun: Callable[[Array], Array], lower: Array) -> Array:
    """Minimise ``fun`` above ``lower``, from 0. The caller's options outrank our defaults."""
    start, bounds = jnp.zeros_like(lower), (lower, jnp.full_like(lower, jnp.inf))
    kind: Any = solver.func
    # Values cannot tell points apart once the gradient nears the root of eps: stop short of that.
    options: dict[str, Any] = {"tol": float(jnp.finfo(lower.dtype).eps) ** 0.4}
    if not issubclass(kind, jaxopt.ProjectedGradient):
        if issubclass(kind, jaxopt.LBFGSB):
            options["maxiter"] = QUASI_NEWTON_STEPS
        known = inspect.signature(kind).parameters
        options = options | solver.keywords | _IN_ONE_LOOP
        stock = kind(fun=fun, **{name: options[name] for name in options if name in known})
        return stock.run(start, bounds).params

    # Its line search must have a fixed length. As a while loop under vmap, its test is computed
    # twice, once to go on and once to update; where the two round differently it never ends.
    # That setting would also fix the length of jaxopt's outer loop, so the loop here is ours.
    options |= {"maxiter": GRADIENT_STEPS, "maxls": HALVINGS, "acceleration": False}
    options |= solver.keywords | _IN_ONE_LOOP | {"projection": projection_box, "unroll": True}
    stock = kind(fun=fun, **options)

    def unfinished(now: jaxopt.OptStep) -> Array:
        return (now.state.error > stock.tol) & (now.state.iter_num < stock.maxiter)

    first = jaxopt.OptStep(start, stock.init_state(start, bounds))
    return lax.while_loop(unfinished, lambda now: stock.update(*now, bounds), first).params
