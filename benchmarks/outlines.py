"""A glyph's signed distance field with its gradient, and winding numbers beside fontTools' pen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from fontTools.pens.pointInsidePen import PointInsidePen
from fontTools.pens.recordingPen import RecordingPen

from benchmarks.measure import SHARED, available, headline, in_turns, once, table
from jaxbez import outlines, paths

FONT = SHARED / "fonts/source-sans/SourceSans3-Regular.otf.woff2"
GRID = np.mgrid[-100:900:128j, -300:800:128j].reshape(2, -1).T.astype(np.float32)


def field(distances: Callable[[Any], Any], path: np.ndarray) -> Callable[[], Any]:
    """The field, and the gradient of a loss on it."""

    def loss(path: Any) -> tuple[Any, Any]:
        found = distances(path)
        return (found**2).mean(), found

    return partial(jax.jit(jax.grad(loss, has_aux=True)), path)


def fields(names: list[str]) -> None:
    rows = []
    for name in names:
        path = np.float32(outlines.from_font(FONT, [name]).points[0])
        signed = field(lambda path: paths.signed_distance(path, GRID), path)
        unsigned = field(lambda path: paths.nearest(path, GRID).distance, path)
        first = once(signed)
        ours, bare = in_turns(partial(once, signed), partial(once, unsigned), repeats=15)
        rows.append([name, len(path), first, 1e3 * ours, 1e3 * bare])
        if name == "g":
            headline("Signed distance field, 128 × 128", "Warm with its gradient, ms", ours / 1e-3)
    table(
        "Signed distances from a grid of 128 × 128 to a glyph of Source Sans 3, with a gradient",
        ["Glyph", "Pieces", "First call, s", "Warm, ms", "Unsigned, warm, ms"],
        rows,
    )


def windings() -> None:
    glyph = outlines.from_font(FONT, ["g"])
    glyph.draw(0, recording := RecordingPen())

    def by_pen() -> list[int]:
        pens = [PointInsidePen(None, point) for point in GRID.tolist()]
        for pen in pens:
            recording.replay(pen)
        return [pen.getWinding() for pen in pens]

    count = partial(jax.jit(paths.winding), np.float32(glyph.points[0]), GRID)
    first = once(count)
    ours, theirs = in_turns(partial(once, count), partial(once, by_pen), repeats=3)
    table(
        "The winding numbers of that grid round g",
        ["First call, s", "Warm, ms", "PointInsidePen, ms", "Ratio", "Points that differ"],
        [
            [
                first,
                1e3 * ours,
                1e3 * theirs,
                ours / theirs,
                int(np.sum(count() != np.array(by_pen()))),
            ]
        ],
    )


def main(quick: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    if available(FONT):
        fields(["g"] if quick else ["o", "g", "at"])
        windings()
