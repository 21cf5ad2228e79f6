"""Choose α and β by gradient to lower the maximum error, against the paper's five choices."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from common import PAPER_WEIGHTS, STROKE, run

import jaxbez


def worst_gap(logs: jax.Array) -> tuple[jax.Array, jax.Array]:
    alpha, beta = jnp.expm1(logs)  # Above −1, wherever the optimiser goes.
    reduced = jaxbez.reduce(STROKE, 7, "G2", alpha=alpha, beta=beta).points
    return jaxbez.max_error(STROKE, reduced), reduced


def main(small: bool) -> plt.Figure:
    steps = 60 if small else 400
    measure = jax.jit(jax.value_and_grad(worst_gap, has_aux=True))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.2, steps))
    logs = jnp.zeros(2)
    state, best = optimiser.init(logs), (np.inf, logs)
    for _ in range(steps):
        (error, _), gradient = measure(logs)
        # A maximum has corners, so steps do not always descend: remember the best.
        best = min(best, (error, logs), key=lambda tried: tried[0])
        update, state = optimiser.update(gradient, state)
        logs = optax.apply_updates(logs, update)

    figure, panel = plt.subplots(figsize=(9, 5), layout="constrained")
    t = np.linspace(0, 1, 501)
    for name, logs in [
        *(("paper", jnp.log1p(np.array(w))) for w in PAPER_WEIGHTS),
        ("found", best[1]),
    ]:
        (error, reduced), _ = measure(logs)
        alpha, beta = np.expm1(logs)
        label = f"{name}: alpha {alpha:6.3f}, beta {beta:6.3f}, max error {error:.3f}"
        print(label)
        gap = np.linalg.norm(jaxbez.evaluate(STROKE, t) - jaxbez.evaluate(reduced, t), axis=-1)
        panel.plot(t, gap, label=label, **({"c": "k", "lw": 2.5} if name == "found" else {"lw": 1}))
    panel.set(xlabel="t", ylabel="gap, degree 11 to 7 under G2")
    figure.legend(loc="outside upper center", ncols=2, prop={"family": "monospace", "size": 8})
    return figure


if __name__ == "__main__":
    run(main, __file__)
