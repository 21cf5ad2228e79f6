"""Test curves, and calls that give NumPy results."""

import jax
import numpy as np

import jaxbez

STEP = 1e-6
# With G1 ends, the least error of this quintic as a cubic would turn its first leg round.
BACKWARDS = np.array([[0, 0], [-0.2, 0.05], [3, 1], [4, 2], [5, 1], [6, 0]])


def walks(count, degree, dimension=2, seed=0):
    """Rough curves: control polygons that are random walks with a drift."""
    steps = np.random.default_rng(seed).normal(size=(count, degree + 1, dimension))
    steps[..., 0] += 0.8
    return steps.cumsum(axis=1)


def jitted(function):
    """`jax.jit`, giving NumPy results."""
    compiled = jax.jit(function)
    return lambda *arguments: jax.tree.map(np.asarray, compiled(*arguments))


def reducer(degree, continuity, **options):
    """`reduce` as a function of the points alone, giving NumPy results."""
    return lambda p: jax.tree.map(np.asarray, jaxbez.reduce(p, degree, continuity, **options))


def row(result, index):
    return jax.tree.map(lambda field: field[index], result)


def noise(like, seed=9):
    return np.random.default_rng(seed).normal(size=np.shape(like))


def assert_slope(function, point, direction, tolerance=1e-6):
    """Forward mode along `direction` matches central differences. Returns the slope."""
    both = jitted(lambda at: jax.jvp(function, (at,), (direction,)))
    slope = both(point)[1]
    assert_differences(lambda at: both(at)[0], point, direction, slope, tolerance)
    return slope


def assert_differences(function, point, direction, slope, tolerance=1e-6):
    """Central differences along `direction` match `slope`."""

    def at(step):
        return function(jax.tree.map(lambda x, d: x + step * d, point, direction))

    size = np.abs(slope).max()
    assert size > 1e-3
    difference = (at(STEP) - at(-STEP)) / (2 * STEP)
    np.testing.assert_allclose(slope, difference, rtol=tolerance, atol=tolerance * size)
