"""The paper's Algorithm 5.1 for G2 ends, built from jaxbez's parts, beside `jaxbez.reduce`."""

import jax
import jax.numpy as jnp
import jaxopt
import numpy as np
from jax import Array

import jaxbez

jax.config.update("jax_enable_x64", True)
n, m = 9, 7
phi = jaxbez.phi_table(n, m, 2, 2)  # Step I


def boundary(p: Array, λ1: Array, λ2: Array) -> Array:  # §3: r₀, r₁, r₂; reversed, the last three
    leg, bend = n / m * (p[1] - p[0]), n * (n - 1) / (m * (m - 1)) * (p[2] - 2 * p[1] + p[0])
    return p[0] + jnp.stack([0 * leg, λ1 * leg, (2 * λ1 + λ2 / (m - 1)) * leg + λ1**2 * bend])


def phase_b(parameters: Array, p: Array) -> Array:  # Steps VI to VIII
    λ1, μ1, λ2, μ2 = parameters * np.array([1, 1, 20, 20])  # In units that suit a gradient step.
    r = jnp.vstack([boundary(p, λ1, λ2), jnp.zeros((m - 5, 2)), boundary(p[::-1], μ1, -μ2)[::-1]])
    return r.at[3:-3].set(phi @ (p - jaxbez.elevate(r, n)))


def error(parameters: Array, p: Array) -> Array:  # Step III
    return jaxbez.l2_error(p, phase_b(parameters, p), squared=True)


def phase_a(p: Array) -> Array:  # Steps IV and V, from the C2 solution
    start, lower = jnp.array([1.0, 1, 0, 0]), jnp.array([1e-4, 1e-4, -jnp.inf, -jnp.inf])
    box, size = jaxopt.projection.projection_box, error(start, p)
    fun = jax.value_and_grad(lambda parameters: error(parameters, p) / size)
    solver = jaxopt.ProjectedGradient(
        fun, box, value_and_grad=True, maxiter=2000, acceleration=False, tol=1e-9, unroll=True
    )
    return solver.run(start, (lower, jnp.inf)).params


curves = np.random.default_rng(0).normal([1, 0], 0.5, (8, n + 1, 2)).cumsum(axis=1)
by_hand = jax.jit(jax.vmap(lambda p: phase_b(phase_a(p), p)))(curves)
gap = np.abs(by_hand - jaxbez.reduce(curves, m, "G2").points).max()
assert gap < 1e-4, gap
print(f"{len(curves)} curves, degree {n} to {m}: the control points agree within {gap:.0e}")
