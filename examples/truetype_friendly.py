"""Nudge a glyph's cubic handles, within a budget, so that it needs fewer quadratic points.

Each handle only slides along its own line, so smooth joins stay smooth and extrema stay put.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from common import are_curves, draw, draw_path, run
from example_font import GLYPHS

import jaxbez
from jaxbez import outlines, paths

TOLERANCE = 1.0  # Font units, of 1000 to the em.
BUDGET = 16.0  # How far a handle may slide.


def slid(cubics: np.ndarray, slides: jax.Array) -> jax.Array:
    """The cubics with their handles lengthened by `slides`, (N, 2)."""
    handles = cubics[:, 1:3] - cubics[:, ::3]
    directions = handles / np.linalg.norm(handles, axis=-1, keepdims=True)
    return jnp.asarray(cubics).at[:, 1:3].add(slides[..., None] * directions)


def misfit(cubics: jax.Array, pieces: int) -> jax.Array:
    """The summed squares of the distances from samples of the fit to the cubics."""
    fitted = paths.from_quadratic_spline(jaxbez.fit_quadratic(cubics, pieces))
    samples = paths.evaluate(fitted, np.linspace(0, pieces, 8 * pieces + 1))
    return jnp.sum(paths.nearest(cubics[:, None], samples).distance ** 2)


def nudges(cubics: np.ndarray, pieces: int, steps: int) -> np.ndarray:
    """(steps, N, 4, 2): the way from the cubics to ones that `pieces` pieces fit well."""
    optimiser, start = optax.adam(2 * BUDGET / steps), jnp.zeros((len(cubics), 2))

    def step(state: tuple, _: None) -> tuple:
        slides, memory = state
        gradient = jax.grad(lambda slides: misfit(slid(cubics, slides), pieces))(slides)
        change, memory = optimiser.update(gradient, memory)
        slides = jnp.clip(slides + change, -BUDGET, BUDGET)
        return (slides, memory), slid(cubics, slides)

    return np.asarray(jax.lax.scan(step, (start, optimiser.init(start)), length=steps)[1], float)


def main(small: bool) -> plt.Figure:
    pieces = outlines.from_svg(GLYPHS["e" if small else "s"][2]).points
    before = pieces[are_curves(pieces)]
    # Of all the shapes on the way, each curve takes the earliest that needs the fewest points.
    tried = np.concatenate([before[None], *(nudges(before, n, 60) for n in (1, 2)[: 2 - small])])
    counts = jaxbez.to_quadratic(tried, TOLERANCE, grid=1).counts
    after = tried[counts.argmin(axis=0), np.arange(len(before))]

    print(f"off-curve points: {counts[0].sum()} before, {counts.min(axis=0).sum()} after")
    print(f"largest handle move: {np.linalg.norm(after - before, axis=-1).max():.1f} of {BUDGET}")
    print(f"largest change of outline: {jaxbez.distance(before, after).max():.1f} units")
    old, new = ((c[:, 1:3] - c[:, ::3]) @ [1, 1j] for c in (before, after))
    print(f"largest turn of a tangent: {np.abs(np.angle(new / old, deg=True)).max():.3f} degrees")

    figure, panels = plt.subplots(1, 2, figsize=(9, 5.5), layout="constrained")
    for panel, cubics, title in zip(panels, (before, after), ("Drawn", "Nudged"), strict=True):
        splines = jaxbez.to_quadratic(cubics, TOLERANCE, grid=1)
        for drawn, spline in zip(before, splines, strict=True):
            draw(panel, drawn, "0.8", lw=5)
            draw_path(panel, paths.from_quadratic_spline(spline), "k", lw=1)
            panel.plot(*spline[1:-1].T, "o", color="C3", ms=4)
            panel.plot(*spline[[0, -1]].T, "s", color="C0", ms=4)
        panel.set_title(f"{title}: {splines.counts.sum()} off-curve points")
        panel.axis("off")
    return figure


if __name__ == "__main__":
    run(main, __file__)
