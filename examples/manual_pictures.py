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


def simplified() -> Figure:
    cubics = np.array(jaxbez.outlines.from_svg(GLYPHS["s"][2]).points[0])
    letter = np.concatenate(
        jaxbez.paths.from_points(jaxbez.evaluate(cubics, np.linspace(0, 1, 25)))
    )
    stroke = np.array(jaxbez.evaluate(STROKE, np.linspace(0, 1, 300)))
    stroke += np.random.default_rng(0).uniform(-1.2, 1.2, stroke.shape)
    x = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    camber = 0.02 * (1 - ((x - 0.4) / np.where(x < 0.4, 0.4, 0.6)) ** 2)
    table = np.vstack([np.c_[x, camber + half][::-1], np.c_[x, camber - half][1:]])
    sources = letter, jaxbez.paths.from_points(stroke), jaxbez.paths.from_points(table)
    figure, row = plt.subplots(
        1, 3, figsize=(10, 3), layout="constrained", width_ratios=[2.5, 4, 5]
    )
    for panel, source, tolerance in zip(row, sources, (1, 3, 2e-4), strict=True):
        path = jaxbez.simplify(source, tolerance)[0]
        panel.plot(*source[:, 0].T, "o", color=ORANGE, ms=2.5)
        draw_path(panel, path, joins=True, color=BLUE, lw=1)
        panel.set_title(f"{len(source)} lines to {len(path)} pieces")
        panel.axis("off")
    return figure


def ratios() -> Figure:
    """The README's table of times as a chart, with each ratio's range."""
    table = (ROOT / "README.md").read_text().partition("| First run | Warm |")[2].split("\n\n")[0]
    names, values = [], []
    for line in table.splitlines()[2:]:
        job, peer, *cells = map(str.strip, line.replace("`", "").split("|")[1:-1])
        for run, cell in zip(["first run", "warm"], cells, strict=True):
            if found := re.findall(r"[\d.]+", cell.replace(",", "")):
                names.append(f"{job}\n{run}; peer: {peer}")
                values.append(found)
    median, low, high = np.array(values, float).T
    figure, panel = plt.subplots(figsize=(8, 0.55 * len(names) + 0.8), layout="constrained")
    colours = np.where(median < 1, BLUE, ORANGE)
    bars = panel.barh(names, median - 1, left=1, color=colours, xerr=[median - low, high - median])
    panel.bar_label(bars, [each[0] for each in values], padding=4, fontsize=13)
    panel.set(xscale="log", xlim=(low.min() / 100, high.max() * 50), ylim=(len(names) - 0.4, -0.6))
    panel.set_xlabel("Time ratio; lower is better", fontsize=13)
    panel.tick_params(labelsize=13)
    panel.axvline(1, color="black", lw=1)
    return figure


if __name__ == "__main__":
    for picture in glyph, shape, pieces, simplified, ratios:
        picture().savefig(ROOT / f"docs/pictures/{picture.__name__}.png", dpi=100)
