"""The measures of paths: how their time grows with the input, and a glyph's distance field."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxbez
from benchmarks.measure import SHARED, available, headline, in_turns, once, table, warm
from jaxbez import paths

FONT = SHARED / "fonts/source-sans/SourceSans3VF-Upright.otf"


def outline(pieces: int, wave: float = 0.2) -> np.ndarray:
    """A closed, smooth path of cubics with three lobes."""
    turn = np.linspace(0, 2j * np.pi, pieces + 1)
    points = np.exp(turn) + wave * np.exp(-2 * turn)
    handles = turn[1] / 3 * (np.exp(turn) - 2 * wave * np.exp(-2 * turn))
    z = np.stack([points[:-1], (points + handles)[:-1], (points - handles)[1:], points[1:]], 1)
    return np.stack([z.real, z.imag], axis=-1).astype(np.float32)


def scattered(count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(count, 2)).astype(np.float32)


def growth(pieces: int) -> None:
    def work(name: str, count: int) -> Callable[[], Any]:
        if name == "paths.nearest":
            return partial(paths.nearest, outline(count), scattered(10 * count))
        return partial(paths.distance, outline(count), outline(count, 0.201))

    rows = []
    for name in "paths.nearest", "paths.distance":
        small, large = in_turns(*(partial(once, work(name, n)) for n in (pieces // 10, pieces)))
        rows.append([name, small, large, large / small])
        headline(name, "Time for ten times the input", large / small)
    table(
        "Warm seconds on one path, in float32. nearest has ten points for each piece",
        ["Function", f"{pieces // 10:,} pieces", f"{pieces:,} pieces", "Ratio"],
        rows,
    )


def glyph(name: str) -> np.ndarray:
    """A glyph's outline as cubics, in ems."""
    from fontTools.pens.recordingPen import RecordingPen
    from fontTools.ttLib import TTFont

    pen, pieces = RecordingPen(), []
    TTFont(FONT).getGlyphSet()[name].draw(pen)
    for verb, points in pen.value:
        if verb == "moveTo":
            start = here = points[0]
        else:
            piece = [here, *(points or [start])]
            pieces.append(jaxbez.elevate(piece, 3))
            here = piece[-1]
    return np.array(pieces) / 1000


def fields(names: list[str]) -> None:
    grid = np.mgrid[-0.1:0.7:128j, -0.3:0.8:128j].reshape(2, -1).T.astype(np.float32)
    both = jax.jit(jax.value_and_grad(lambda path: paths.nearest(path, grid).distance.sum()))
    outlines = {name: glyph(name) for name in names}
    table(
        "The distances from a grid of 128 × 128 to a glyph of Source Sans 3, with their gradient",
        ["Glyph", "Pieces", "Warm, ms"],
        [[name, len(path), 1e3 * warm(partial(both, path))] for name, path in outlines.items()],
    )


def main(quick: bool) -> None:
    growth(1000 if quick else 10_000)
    if available(FONT):
        fields(["g"] if quick else ["o", "g", "at"])
