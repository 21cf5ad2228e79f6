"""What the examples share: their options, a curve of our own drawing, and plotting."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxbez

# A looped pen stroke of degree 11.
STROKE = np.array(
    [
        [0, 45, 130, 200, 215, 130, 20, 25, 100, 170, 185, 235],
        [30, 5, 10, 90, 240, 290, 230, 40, -70, 10, 25, 75],
    ],
    dtype=float,
).T

# The paper's five choices of (α, β).
PAPER_WEIGHTS = [(0.0, 0.0), (-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)]


def are_curves(cubics: np.ndarray) -> np.ndarray:
    """Which pieces of `Outlines.points` are no lines or padding, whose points are evenly spaced."""
    return abs(np.diff(cubics, 2, axis=-2)).max(axis=(-2, -1)) > 1e-6


def draw(panel: Axes, curve: Any, *style: str, **options: Any) -> None:
    panel.plot(*np.asarray(jaxbez.evaluate(curve, np.linspace(0, 1, 200))).T, *style, **options)
    panel.set_aspect("equal")


def draw_path(panel: Axes, path: Any, *style: str, joins: bool = False, **options: Any) -> None:
    points = np.asarray(jaxbez.evaluate(path, np.linspace(0, 1, 60)))
    apart = np.pad(points, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    (line,) = panel.plot(*np.concatenate(apart).T, *style, **options)
    if joins:
        panel.plot(*np.concatenate(points[:, [0, -1]]).T, "o", color=line.get_color(), ms=5)
    panel.set_aspect("equal")


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the results")
    parser.add_argument("--small", action="store_true", help="a quicker run")
    return parser


def save(figure: Figure, folder: Path, script: str) -> None:
    """Save a figure under the script's name."""
    folder.mkdir(parents=True, exist_ok=True)
    picture = folder / f"{Path(script).stem}.png"
    figure.savefig(picture, dpi=110)
    print(f"wrote {picture}")


def run(main: Callable[[bool], Figure], script: str) -> None:
    """Call `main(small)` and save its figure."""
    args = options(main.__globals__["__doc__"]).parse_args()
    save(main(args.small), args.out, script)
