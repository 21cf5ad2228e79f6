"""Draw the manual's pictures, from our own drawings: `make pictures`."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fontTools.cu2qu import curve_to_quadratic
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxbez
from examples.common import STROKE, are_curves, draw, draw_path
from examples.example_font import GLYPHS

ROOT = Path(__file__).parents[1]
GREY, ORANGE, BLUE = "#b8bec6", "#d9730d", "#1769aa"


def panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    figure, row = plt.subplots(1, count, figsize=(width, height), layout="constrained")
    for panel in row:
        panel.axis("off")
    return figure, list(row)


def letters(text: str) -> tuple[np.ndarray, np.ndarray]:
    """The cubics and the lines of the example font's letters, set side by side."""
    pieces, left = [], 0
    for letter in text:
        _, advance, data = GLYPHS[letter]
        pieces.extend(jaxbez.outlines.from_svg(data).points[0] + [left, 0])
        left += advance
    curved = are_curves(pieces := np.array(pieces))
    return pieces[curved], pieces[~curved, ::3]


def glyph() -> Figure:
    cubics, lines = letters("se")
    results = {
        "cu2qu": [np.round(curve_to_quadratic(cubic.tolist(), 1)) for cubic in cubics],
        "jaxbez": list(jaxbez.to_quadratic(cubics, 1, grid=1)),
    }
    figure, row = panels(2, 10, 3.5)
    for panel, (name, splines), colour in zip(row, results.items(), (ORANGE, BLUE), strict=True):
        panel.plot(*lines.T, color="black", lw=1)
        for spline in splines:
            draw_path(panel, jaxbez.paths.from_quadratic_spline(spline), color="black", lw=1)
            panel.plot(*spline.T, color=colour, lw=0.5)
            panel.plot(*spline[1:-1].T, "o", color=colour, ms=4.5)
        count = sum(len(spline) - 2 for spline in splines)
        panel.set_title(f"{name}: {count} off-curve points at tolerance 1", color=colour)
    return figure


def shape() -> Figure:
    curve = np.array([[0, 0], [0.6, 1.5], [1, 4], [6, 4.5], [9, 2], [10, 0]])
    figure, row = panels(2, 10, 2.4)
    functions = jaxbez.reduce, jaxbez.reduce_shape
    for panel, function, colour in zip(row, functions, (ORANGE, BLUE), strict=True):
        cubic = function(curve, 3, "G1").points
        draw(panel, curve, color=GREY, lw=5)
        draw(panel, cubic, color=colour)
        title = f"{function.__name__}: {jaxbez.distance(curve, cubic):.3f} from the quintic"
        panel.set_title(title, color=colour)
    return figure


def pieces() -> Figure:
    figure, row = panels(2, 10, 4)
    t = np.linspace(0, 1, 60)
    for panel, (degree, joins) in zip(row, [(3, "G1"), (5, "G2")], strict=True):
        path = jaxbez.approximate(STROKE, degree, 0.1, joins)[0]
        points = np.asarray(jaxbez.evaluate(path, t)) @ [1, 1j]
        along = np.asarray(jaxbez.paths.tangent(path[:, None], t)) @ [1, 1j]
        bend = np.asarray(jaxbez.curvature(path, t, signed=True))
        tips = points - 1j * along * bend * 500
        teeth = np.stack([points.ravel(), tips.ravel()])
        panel.plot(teeth.real, teeth.imag, color=GREY, lw=0.5)
        panel.plot(tips.real.T, tips.imag.T, color=ORANGE, lw=1)
        draw_path(panel, path, joins=True, color=BLUE)
        panel.set_title(f"{len(path)} pieces of degree {degree}, {joins}, within 0.1")
    return figure


def ratios() -> Figure:
    """The README's table as a chart."""
    readme = (ROOT / "README.md").read_text()
    rows = re.findall(r"^\|.*\| (.*) \| (.*) \| (.*) \| ([\d.]+) \|$", readme, re.MULTILINE)
    names = [f"{job}. {what} ÷ {peer}".replace("`", "") for job, peer, what, _ in rows]
    values = np.array([float(row[-1]) for row in rows])
    figure, panel = plt.subplots(figsize=(10, 0.33 * len(rows) + 0.7), layout="constrained")
    bars = panel.barh(names, values - 1, left=1, color=np.where(values < 1, BLUE, ORANGE))
    panel.bar_label(bars, [row[-1] for row in rows], padding=3)
    panel.set(xscale="log", xlim=(values.min() / 30, values.max() * 10), xlabel="Lower is better")
    panel.axvline(1, color="black", lw=1)
    panel.invert_yaxis()
    return figure


if __name__ == "__main__":
    for picture in glyph, shape, pieces, ratios:
        picture().savefig(ROOT / f"docs/pictures/{picture.__name__}.png", dpi=100)
