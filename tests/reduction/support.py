"""Test curves, and a `jit` that spends little time compiling."""

import functools

import jax
import numpy as np

import jaxbez
from jaxbez.batching.compiling import compiler_options

QUICK_OPTIONS = compiler_options("cpu", finite=False) | {"xla_backend_optimization_level": 0}
STEP = 1e-6
# With G1 ends, the least error of this quintic as a cubic would turn its first leg round.
BACKWARDS = np.array([[0, 0], [-0.2, 0.05], [3, 1], [4, 2], [5, 1], [6, 0]])


def walks(count, degree, dimension=2, seed=0):
    """Rough curves: control polygons that are random walks with a drift."""
    steps = np.random.default_rng(seed).normal(size=(count, degree + 1, dimension))
    steps[..., 0] += 0.8
    return steps.cumsum(axis=1)


def quick(function):
    """`jax.jit` without machine-code optimisation, giving NumPy results."""
    compiled = jax.jit(function, compiler_options=QUICK_OPTIONS)
    return lambda *arguments: jax.tree.map(np.asarray, compiled(*arguments))


@functools.cache
def reducer(degree, continuity, **options):
    """`reduce`, compiled once for all tests that ask for the same thing."""
    return quick(lambda points: jaxbez.reduce(points, degree, continuity, **options))


def row(result, index):
    return jax.tree.map(lambda field: field[index], result)


def noise(like, seed=9):
    return np.random.default_rng(seed).normal(size=np.shape(like))


def assert_slope(function, point, direction, tolerance=1e-6):
    """Forward mode along `direction` matches central differences. Returns the slope."""
    both = quick(lambda at: jax.jvp(function, (at,), (direction,)))

    def at(step):
        return both(jax.tree.map(lambda x, d: x + step * d, point, direction))

    slope, difference = at(0.0)[1], (at(STEP)[0] - at(-STEP)[0]) / (2 * STEP)
    assert np.abs(slope).max() > 1e-3
    np.testing.assert_allclose(
        slope, difference, rtol=tolerance, atol=tolerance * np.abs(slope).max()
    )
    return slope
