"""The paper's first table and figure, for a degree 11 curve of our own reduced to degree 7."""

import jax
import matplotlib.pyplot as plt
from common import PAPER_WEIGHTS, STROKE, draw, run

import jaxbez

DEGREE = 7
# For each pair of orders (k, l): the C, hybrid and G conditions.
CASES = {
    (2, 2): [("C2", "C2"), ("C1G2", "C1G2"), ("G2", "G2")],
    (3, 1): [("C3", "C1"), ("C1G3", "G1"), ("G3", "G1")],
}
STYLES = ["k:", "g-.", "r--"]


def main(small: bool) -> plt.Figure:
    jax.config.update("jax_enable_x64", True)
    cases = list(CASES.items())[: 1 if small else None]
    figure, panels = plt.subplots(
        1, len(cases), figsize=(11, 4.6), layout="constrained", squeeze=False
    )
    print(f"{'':21}{'C':^14}{'hybrid':^14}{'G':^14}")
    print(" m  k  l  alpha  beta" + f"{'E2':>7}{'Einf':>7}" * 3)
    for ((k, l), conditions), panel in zip(cases, panels[0], strict=True):
        draw(panel, STROKE, "b-", label="degree 11")
        for alpha, beta in PAPER_WEIGHTS:
            row = f"{DEGREE:2}{k:3}{l:3}{alpha:7}{beta:6}"
            for continuity, style in zip(conditions, STYLES, strict=True):
                result = jaxbez.reduce(STROKE, DEGREE, continuity, alpha=alpha, beta=beta)
                row += f"{result.l2_error:7.2f}{jaxbez.max_error(STROKE, result.points):7.2f}"
                if alpha == beta == -0.5:
                    draw(panel, result.points, style, label=", ".join(continuity))
            print(row)
        panel.set_title(f"Degree {DEGREE}, k = {k}, l = {l}, α = β = −½")
        panel.legend()
    return figure


if __name__ == "__main__":
    run(main, __file__)
