"""The cost of a gradient through `reduce`, beside differentiating through the solver's steps."""

from collections.abc import Callable
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxbez
from benchmarks.measure import once, table, warm
from benchmarks.reduction import M, N, rough_curves
from jaxbez.batching.program import map_batch_last
from jaxbez.reduction import phase_a, solvers
from jaxbez.reduction.continuity import parse_continuity
from jaxbez.reduction.phase_b import control_points
from jaxbez.reduction.tables import reduction_tables

Loss = Callable[[jax.Array], jax.Array]


def implicit(points: jax.Array) -> jax.Array:
    return jnp.sum(jaxbez.reduce(points, M, "G2").points ** 2)


def unrolled(steps: int) -> Loss:
    """The same loss through a fixed number of the same Newton steps, from the C solution alone."""
    ends = parse_continuity("G2")

    def kernel(points: jax.Array) -> jax.Array:
        problem = phase_a.pose(points, reduction_tables(points.dtype, 0.0, 0.0, N, M, ends), ends)
        one = jnp.ones_like(problem.scale)
        objective = phase_a.build_objective(problem, {0: one, 1: one})
        solver = solvers.ProjectedNewton(
            objective.value, objective.rounding, steps + 1, implicit_diff=False, unroll=True
        )
        u = solver.run({0: 0 * one, 1: 0 * one}, (1e-4 - 1, jnp.inf)).params
        parameters = phase_a.settle_linear(problem, [[1 + u[side], 0 * one] for side in u])
        given = problem.scale * phase_a.end_derivatives(problem, parameters)
        return control_points(problem.tables.maps, problem.anchors, problem.legs, given, 2)

    # One chunk, so that reverse mode keeps every step for every curve, as it ordinarily does.
    return lambda points: jnp.sum(
        map_batch_last(kernel, (points,), points.shape[:1], chunk=len(points)) ** 2
    )


def measure(function: Callable, points: jax.Array) -> tuple[float, float, float, jax.Array]:
    """Seconds to compile and to run, working memory in bytes a curve, and the last output."""
    compiled = []
    cold = once(lambda: compiled.append(jax.jit(function).lower(points).compile()))
    memory = compiled[0].memory_analysis().temp_size_in_bytes / len(points)
    return (
        cold,
        warm(lambda: compiled[0](points), 3),
        memory,
        jax.tree.leaves(compiled[0](points))[-1],
    )


def main(quick: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    count = 5_000 if quick else 100_000
    points = jax.device_put(rough_curves(count))
    runs = {"No gradient": measure(implicit, points)}
    runs[f"Implicit, up to {solvers.NEWTON_STEPS} steps"] = measure(
        jax.value_and_grad(implicit), points
    )
    exact = list(runs.values())[-1][-1]
    if not quick:
        jax.clear_caches()
        with mock.patch.object(solvers, "NEWTON_STEPS", 10 * solvers.NEWTON_STEPS):
            runs[f"Implicit, up to {solvers.NEWTON_STEPS} steps"] = measure(
                jax.value_and_grad(implicit), points
            )
    for steps in [6] if quick else [6, 18]:
        runs[f"Unrolled, {steps} steps"] = measure(jax.value_and_grad(unrolled(steps)), points)

    def agreeing(gradient: jax.Array) -> str:
        if gradient.ndim == 0:
            return ""
        gap, size = (np.abs(each).max(axis=(1, 2)) for each in (gradient - exact, exact))
        return f"{(gap <= 1e-6 * size).mean():.2%}"

    header = ["Method", "Compile, s", "Warm, s", "Time ratio"]
    table(
        f"Value and gradient, {count:,} G2 curves, {N} → {M}, float64",
        [*header, "Working bytes a curve", "Gradients within 1e-6 of the implicit"],
        [
            [name, cold, seconds, seconds / runs["No gradient"][1], memory, agreeing(gradient)]
            for name, (cold, seconds, memory, gradient) in runs.items()
        ],
    )
