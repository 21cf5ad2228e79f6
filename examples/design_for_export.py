"""Move a degree 11 shape as little as possible, until its G2 reduction fits a tolerance."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from common import STROKE, draw, run

import jaxbez

DEGREE, TOLERANCE = 6, 3.0
T = np.linspace(0, 1, 101)
# Each column moves the curve by 1 (root mean square), independently of the others. Control points
# themselves act too much alike to be good variables. The end points stay.
MODES = np.zeros((12, 10))
MODES[1:-1] = np.linalg.inv(np.linalg.qr(jaxbez.evaluate(np.eye(12), T)[:, 1:-1] / 10)[1])


def exported(shape: jax.Array) -> jax.Array:
    return jaxbez.reduce(shape, DEGREE, "G2").points


def gaps(a: jax.Array, b: jax.Array) -> jax.Array:
    squares = jnp.sum((jaxbez.evaluate(a, T) - jaxbez.evaluate(b, T)) ** 2, axis=-1)
    return jnp.sqrt(squares + 1e-12)  # The ends meet, and a root has no slope at 0.


def loss(move: jax.Array) -> jax.Array:
    shape = STROKE + MODES @ move
    excess = jax.nn.relu(gaps(shape, exported(shape)) - 0.9 * TOLERANCE)
    return jnp.sum(move**2) + 1000 * jnp.mean(excess**2)


def main(small: bool) -> plt.Figure:
    steps = 1500 if small else 4000
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    @jax.jit
    def step(move: jax.Array, state: optax.OptState) -> tuple:
        update, state = optimiser.update(jax.grad(loss)(move), state)
        return optax.apply_updates(move, update), state

    move = jnp.zeros((10, 2))
    state = optimiser.init(move)
    for _ in range(steps):
        move, state = step(move, state)

    shapes = np.stack([STROKE, STROKE + MODES @ move])
    exports = exported(shapes)
    before, after = jaxbez.max_error(shapes, exports)
    print(f"export error: {before:.2f} before, {after:.2f} after, tolerance {TOLERANCE}")
    # The plain remedy is to blend the shape toward its own export until the gap is small enough.
    blend = (1 - TOLERANCE / before) * jaxbez.l2_error(STROKE, exports[0])
    print(
        f"shape moved (rms): {jaxbez.l2_error(*shapes):.2f}; by blending it would move {blend:.2f}"
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    draw(left, STROKE, color="0.8", lw=5, label="as drawn")
    draw(left, exports[0], "C3:", label="its export")
    draw(left, shapes[1], "C0", label="moved")
    draw(left, exports[1], "k--", lw=1, label="its export")
    for gap, color, label in zip(
        gaps(shapes, exports), ("C3", "C0"), ("as drawn", "moved"), strict=True
    ):
        right.plot(T, gap, color, label=label)
    right.axhline(TOLERANCE, color="k", lw=1, label="tolerance")
    right.set(xlabel="t", ylabel=f"gap to the G2 export of degree {DEGREE}")
    left.legend()
    right.legend()
    return figure


if __name__ == "__main__":
    run(main, __file__)
