"""§2 of the paper: the weighted inner product of Bernstein polynomials, in a factored form.

A table is one jit-compiled function of α and β. Where those are known, the same code can also run
on NumPy, in the platform's widest floats: that keeps digits which float32, or float64 at high
degrees, would lose, and needs no compiling. ``xp`` is the module in use.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.batching.program import map_curves
from jaxbez.curves.inputs import Scalar

T = TypeVar("T")

# Tables are a few kilobytes each; the limit only stops a sweep over α from growing for ever.
CACHED_TABLES = 512


def weight_table(build: Callable[..., T]) -> Callable[..., T]:
    """Turn ``build(xp, alpha, beta, *static)`` into ``table(dtype, alpha, beta, *static)``.

    Known α and β take the host's extended floats, unless the table is given ``extended=False``.
    """

    @lru_cache(CACHED_TABLES)
    def on_host(dtype: Any, alpha: float, beta: float, *static: Any) -> T:
        try:
            with np.errstate(all="raise", under="ignore"):
                table = build(np, np.longdouble(alpha), np.longdouble(beta), *static)
                return jax.tree.map(lambda part: np.asarray(part, dtype), table)
        except (FloatingPointError, OverflowError):
            raise ValueError(
                f"alpha={alpha:g} and beta={beta:g} overflow {dtype} at this degree; "
                "use smaller exponents"
            ) from None

    @jax.jit(static_argnums=(0, 2))
    def compiled(dtype: Any, exponents: tuple[Scalar, Scalar], static: tuple[Any, ...]) -> T:
        def one(alpha: Array, beta: Array) -> T:
            # `build` is NumPy code too, and so follows NumPy's rules of promotion.
            with (
                jax.default_matmul_precision("highest"),
                jax.numpy_rank_promotion("allow"),
                jax.numpy_dtype_promotion("standard"),
            ):
                table = build(jnp, alpha, beta, *static)
            return jax.tree.map(lambda part: jnp.asarray(part, dtype), table)

        # A batch of one, which `vmap` and sharding can grow.
        return map_curves(one, tuple(jnp.asarray(value, float) for value in exponents), ())

    @wraps(build)
    def table(dtype: Any, alpha: Scalar, beta: Scalar, *static: Any, extended: bool = True) -> T:
        if extended and isinstance(alpha, float) and isinstance(beta, float):
            return on_host(dtype, alpha, beta, *static)
        return compiled(dtype, (alpha, beta), static)

    return table


def repeat(xp: ModuleType, count: int, step: Callable[[Any, T], T], state: T) -> T:
    """``lax.fori_loop``, or the same as a Python loop for NumPy.

    `splines.quadratic.portable.repeat` gives each curve a count of its own.
    """
    if xp is jnp and count:
        return lax.fori_loop(0, count, step, state)
    for i in range(count):
        state = step(i, state)
    return state


def root_mass(xp: ModuleType, alpha: Any, beta: Any) -> Any:
    """The root of B(α + 1, β + 1), the integral of the weight."""
    log_gamma: Any = lax.lgamma if xp is jnp else math.lgamma
    return xp.exp((log_gamma(alpha + 1) + log_gamma(beta + 1) - log_gamma(alpha + beta + 2)) / 2)


def gram_factor(xp: ModuleType, alpha: Any, beta: Any, n: int) -> Any:
    """F ``(n + 1, n + 1)`` such that the paper's I_nn(a, a) is B(α + 1, β + 1)·|F a|².

    Row r gives the coefficient of the r-th orthonormal Jacobi polynomial, so it vanishes on curves
    of degree below r. F = diag(σ)·H·diag(√w), where w holds the integrals of the basis, H is the
    orthogonal matrix of the Hahn polynomials of w, and σ² are the eigenvalues of the
    Bernstein–Durrmeyer operator. All the ill-conditioning is in σ, which is a plain product.
    """
    i = np.arange(n, dtype=float)
    j = xp.arange(n + 1)
    binomials = np.array([float(math.comb(n, r)) for r in range(n + 1)])
    # Dividing each factor by its like in (α + β + 2)_n keeps the products within float32.
    rising_beta = running_product(xp, (beta + 1 + i) / (alpha + beta + 2 + i))
    rising_alpha = xp.where(
        i < n - j[:, None], (alpha + 1 + i) / (alpha + beta + 2 + j[:, None] + i), 1
    ).prod(axis=1)
    root_w = xp.sqrt(binomials * rising_beta * rising_alpha)
    sigma = running_product(xp, xp.sqrt((n - i) / (n + alpha + beta + 2 + i)))
    nodes = np.arange(n + 1) - n / 2

    def next_polynomial(r: Any, hahn: Any) -> Any:
        row = nodes * hahn[r]
        for _ in range(2):  # The three-term recurrence drifts; Gram–Schmidt twice does not.
            row = row - (hahn @ row) @ hahn
        return xp.where(j[:, None] == r + 1, row / xp.sqrt(row @ row), hahn)

    hahn = repeat(xp, n, next_polynomial, xp.where(j[:, None] == 0, root_w, 0))
    return sigma[:, None] * hahn * root_w


def running_product(xp: ModuleType, factors: Any) -> Any:
    """1, f₀, f₀f₁, …: one more entry than ``factors``."""
    return xp.concatenate([xp.ones(1), xp.cumprod(factors)])
