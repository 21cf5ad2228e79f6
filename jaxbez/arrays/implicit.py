"""Implicit differentiation: how the answer of a search moves with its input.

No search is ever differentiated. Its answer x satisfies a condition F(x, θ) = 0, such as a zero
gradient, and goes on doing so as the input θ moves. Hence ∂F/∂x · dx = −∂F/∂θ · dθ, one linear
solve. Both derivatives come from `jax.jvp`, so the tangent can be differentiated again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.safe import safe_divide
from jaxbez.arrays.solves import invert
from jaxbez.arrays.sums import dot

# (v ↦ ∂F/∂x · v, b, held) → the v with ∂F/∂x · v = b, leaving out the held entries' rows and
# columns. It must be linear in b, for reverse mode to transpose it.
Solve = Callable[[Callable[[Any], Any], Any, Any], Any]


def solve_elementwise(jacobian: Callable[[Array], Array], b: Array, held: Array) -> Array:
    """For entries that do not affect each other. One on which F does not depend stays still."""
    return safe_divide(b, jacobian(jnp.ones_like(held, b.dtype)))


def solve_dense(jacobian: Callable[[Array], Array], b: Array, held: Array) -> Array:
    """For a few unknowns ``(count, ...)`` at a minimum, where ∂F/∂x is positive semidefinite."""
    directions = jnp.eye(len(b), dtype=b.dtype).reshape(len(b), len(b), *[1] * (b.ndim - 1))
    matrix = jax.vmap(lambda direction: jacobian(jnp.broadcast_to(direction, b.shape)))(directions)
    return dot(invert(once(jnp.where(held[:, None] | held[None], 0, matrix))), b[:, None])


def root_tangent(
    condition: Callable[..., Any],
    root: Any,
    primals: Any,
    tangents: Any,
    solve: Solve = solve_elementwise,
    lower: Callable[..., Any] | None = None,
) -> Any:
    """The tangent of a ``root`` of ``condition(root, *primals)``, which is a pytree like the root.

    A tangent of None holds its primal constant. ``lower(*primals)`` gives bounds like the root,
    with −inf for none. An entry on its bound is held: it follows the bound, not the condition.
    """
    if lower is None:
        held, d_bounds = jax.tree.map(partial(jnp.zeros_like, dtype=bool), root), None
        d_held = jax.tree.map(lambda _: None, root)
    else:
        bounds, d_bounds = partial_jvp(lower, primals, tangents)
        held = jax.tree.map(_on_bound, root, bounds)
        d_held = jax.tree.map(lambda held, d_bound: jnp.where(held, d_bound, 0), held, d_bounds)

    def jacobian(direction: Any) -> Any:
        return jax.jvp(lambda root: condition(root, *primals), (root,), (direction,))[1]

    drift = partial_jvp(condition, (root, *primals), (d_held, *tangents))[1]
    moved = jax.tree.map(jnp.negative, solve(jacobian, drift, held))
    return moved if lower is None else jax.tree.map(jnp.where, held, d_bounds, moved)


def _on_bound(value: Array, bound: Array) -> Array:
    # The margin is for a bound that rounds differently here than it did in the search.
    return value - float(jnp.finfo(value.dtype).eps) ** 0.5 * jnp.abs(value) <= bound


def partial_jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """``jax.jvp`` where a tangent of None holds its primal constant."""
    tree: Any  # JAX does not declare a tree's methods.
    leaves, tree = jax.tree.flatten(primals)
    given = tree.flatten_up_to(tangents)
    moving = {i: tangent for i, tangent in enumerate(given) if tangent is not None}

    def of_moving(values: dict[int, Array]) -> Any:
        return function(*tree.unflatten([values.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))
