"""A bare shape fit for one curve, from degree 9 to 5 with G2 ends: the yardstick for first calls.

It has no start from `reduce`, no safeguard, no distance and no implicit gradient. So its first call
is about the least that JAX needs to trace and compile work of this kind.
"""

from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

N, M, STEPS = 9, 5, 14
T = ((1 - np.cos(np.pi * (np.arange(4 * M + 8) + 0.5) / (4 * M + 8))) / 2).astype("f")
BASIS = np.stack([comb(N, i) * T**i * (1 - T) ** (N - i) for i in range(N + 1)], 1)
TO_POWERS = np.array(
    [[(-1) ** (k + i) * comb(M, k) * comb(k, i) for i in range(M + 1)] for k in range(M + 1)], "f"
)
LOWER = np.array([0.1, -np.inf, 0.1, -np.inf], "f")


def end_points(p: Array, speed: Array, bend: Array) -> Array:
    first, second = N / M * (p[1] - p[0]), N * (N - 1) / (M * (M - 1)) * (p[2] - 2 * p[1] + p[0])
    third = (2 * speed + bend / (M - 1)) * first + speed**2 * second
    return p[0] + jnp.stack([0 * first, speed * first, third])


def control_points(p: Array, x: Array) -> Array:
    return jnp.concatenate([end_points(p, *x[:2]), end_points(p[::-1], *x[2:])[::-1]])


def fit(points: Array) -> Array:
    p = points - points[0]
    samples = (BASIS @ p).T

    def gaps(x: Array, t: Array) -> Array:
        value: Array | int = 0
        for coefficient in (TO_POWERS @ control_points(p, x))[::-1]:
            value = value * t + coefficient[:, None]
        return value - samples

    def gaps_and_velocity(x: Array, t: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda t: gaps(x, t), (t,), (jnp.ones_like(t),))

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, t = state
        gap, v = gaps_and_velocity(x, t)
        slide = jnp.clip((gap * v).sum(0) / ((v * v).sum(0) + 1e-12), -0.1, 0.1)
        t = jnp.where(i > 1, jnp.clip(t - slide, 0, 1), t)
        v = gaps_and_velocity(x, t)[1]
        tangent = v * jax.lax.rsqrt((v * v).sum(0) + 1e-12)
        ignored = 1 - jnp.maximum(0.5 ** jnp.maximum(i - 1, 0), 0.03)

        def residual(x: Array) -> Array:
            gap = gaps(x, t)
            return (gap - ignored * (gap * tangent).sum(0) * tangent).ravel()

        slopes = jax.jacfwd(residual)(x)
        normal = slopes.T @ slopes * (1 + 1e-5 * jnp.eye(4))
        move = jax.scipy.linalg.solve(normal, slopes.T @ residual(x), assume_a="pos")
        return jnp.maximum(x - move, LOWER), t

    x, _ = jax.lax.fori_loop(0, STEPS, step, (jnp.array([1, 0, 1, 0], "f"), jnp.asarray(T)))
    return control_points(p, x) + points[0]


@jax.jit
def fit_all(curves: Array) -> Array:
    return jax.lax.map(fit, curves, batch_size=250)
