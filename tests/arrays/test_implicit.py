import jax
import jax.numpy as jnp
import numpy as np

from jaxbez.arrays.implicit import root_tangent, solve_dense


def test_an_elementwise_root_moves_as_its_formula_does():
    def moved(a, d_a):
        return root_tangent(lambda x, a, p: x**p - a, jnp.cbrt(a), (a, 3.0), (d_a, None))

    a = jnp.array([0.0, 1.0, 8.0])
    np.testing.assert_allclose(jax.jit(moved)(a, jnp.ones(3)), [0, 1 / 3, 1 / 12])


def test_an_unknown_on_its_bound_follows_the_bound_and_the_rest_follow_it():
    # The least of x² + xy + y² − a·y with x ≥ b: (−a/3, 2a/3), or on the bound (b, (a − b)/2).
    def gradient(v, a, b):
        return jnp.stack([2 * v[0] + v[1], v[0] + 2 * v[1] - a])

    def lower(a, b):
        return jnp.stack([b, jnp.full_like(b, -jnp.inf)])

    def moved(*tangents):
        given = jnp.array([3.0, 3.0]), jnp.array([-2.0, 1.0])
        root = jnp.array([[-1.0, 1.0], [2.0, 1.0]])
        return root_tangent(gradient, root, given, tangents, solve_dense, lower).sum(1)

    by_a, by_b = jax.jit(jax.jacrev(moved, (0, 1)))(jnp.ones(2), jnp.ones(2))
    np.testing.assert_allclose(by_a, [[-1 / 3, 0], [2 / 3, 1 / 2]], atol=1e-15)
    np.testing.assert_allclose(by_b, [[0, 1], [0, -1 / 2]], atol=1e-15)
