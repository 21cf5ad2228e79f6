"""The paper's two errors, which compare curves at equal parameters."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.safe import length, nan_unless
from jaxbez.batching.program import map_curves
from jaxbez.curves.basics import elevate, evaluate
from jaxbez.curves.bernstein import combine
from jaxbez.curves.gram import gram_factor, root_mass, weight_table
from jaxbez.curves.inputs import as_curve_pair, as_weight, check_degree_limit

# The paper's D_500. It defines E∞, so it is not a tuning knob.
MAX_ERROR_SAMPLES = 501
# Pairs sampled at once. All of a large batch would take 501 points of memory for each.
SAMPLED_PAIRS = 128


def l2_error(
    a: ArrayLike,
    b: ArrayLike,
    *,
    alpha: ArrayLike = 0.0,
    beta: ArrayLike = 0.0,
    squared: bool = False,
) -> Array:
    """E₂ ``(...)``: the root of ∫ (1 − t)^α t^β |a(t) − b(t)|² dt, in closed form.

    Args:
        a: ``(..., degree + 1, d)``.
        b: Likewise, of any degree. The batch shapes broadcast.
        alpha: α of the error's weight (1 − t)^α t^β; above −1.
        beta: β of that weight; above −1.
        squared: Give E₂², which is smooth at zero to every order.

    Examples:
        >>> print(f"{jaxbez.l2_error([[0, 0], [1, 0]], [[0, 2], [1, 2]]):.3f}")
        2.000
    """
    a, b = as_curve_pair(a, b)
    degree = max(a.shape[-2], b.shape[-2]) - 1
    check_degree_limit(degree)
    return _l2_error(a, b, _error_factor(a.dtype, *as_weight(alpha, beta), degree), bool(squared))


@weight_table
def _error_factor(xp: ModuleType, alpha: Any, beta: Any, degree: int) -> Any:
    return root_mass(xp, alpha, beta) * gram_factor(xp, alpha, beta, degree)


@jax.jit(static_argnums=3)
def _l2_error(a: Array, b: Array, factor: Array, squared: bool) -> Array:
    difference = _difference(a, b)
    # A bad pair is set aside, or its NaN would reach the gradient of α and β, which all share.
    finite = jnp.all(jnp.isfinite(difference), axis=(-2, -1))
    coefficients = combine(factor, jnp.where(finite[..., None, None], difference, 0))
    flat = coefficients.reshape(*finite.shape, len(factor) * a.shape[-1])
    return nan_unless(finite, jnp.sum(flat**2, axis=-1) if squared else length(flat))


def max_error(a: ArrayLike, b: ArrayLike) -> Array:
    """E∞ ``(...)``: the largest |a(t) − b(t)| at 501 equally spaced parameters.

    Args:
        a: ``(..., degree + 1, d)``.
        b: Likewise, of any degree. The batch shapes broadcast.

    Examples:
        >>> arch = [[0, 0], [1, 2], [2, 0]]
        >>> print(f"{jaxbez.max_error(arch, [[0, 0], [2, 0]]):.3f}")
        1.000
    """
    return _max_error(*as_curve_pair(a, b))


@jax.jit
def _max_error(a: Array, b: Array) -> Array:
    def largest_gap(a: Array, b: Array) -> Array:
        return jnp.max(length(evaluate(_difference(a, b), np.linspace(0, 1, MAX_ERROR_SAMPLES))))

    # A bad pair is set aside, or its NaN would reach the gradient of a curve that others share.
    finite = jnp.all(jnp.isfinite(a), axis=(-2, -1)) & jnp.all(jnp.isfinite(b), axis=(-2, -1))
    pair = tuple(jnp.where(finite[..., None, None], curves, 0) for curves in (a, b))
    return nan_unless(finite, map_curves(largest_gap, pair, finite.shape, chunk=SAMPLED_PAIRS))


def _difference(a: Array, b: Array) -> Array:
    """The control points of a − b. Subtracting before squaring is what avoids cancellation."""
    degree = max(a.shape[-2], b.shape[-2]) - 1
    origin = jax.lax.stop_gradient(a[..., :1, :])
    return elevate(a - origin, degree) - elevate(b - origin, degree)
