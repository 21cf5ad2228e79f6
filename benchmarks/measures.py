"""The measures of paths: their first calls, and how their time grows with the input."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxbez
from benchmarks.measure import SHARED, available, command, headline, in_turns, once, table, warm
from jaxbez import paths

FONT = SHARED / "fonts/source-sans/SourceSans3VF-Upright.otf"

# Each takes a batch of paths, and points for each path.
CALLS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "distance": lambda path, _: jaxbez.distance(path[:, 0], path[:, 1]),
    "paths.distance": lambda path, _: paths.distance(path, path[:, ::2]),
    "paths.distance, rms": lambda path, _: paths.distance(path, path[:, ::2], measure="rms"),
    "paths.nearest": lambda path, points: paths.nearest(path, points),
    "paths.length": lambda path, _: paths.length(path),
    "paths.at_length": lambda path, points: paths.at_length(path, points[..., 0]),
    "paths.max_curvature": lambda path, _: paths.max_curvature(path),
    "paths.evaluate": lambda path, points: paths.evaluate(path, points[..., 0]),
    "paths.from_bspline": lambda _, points: paths.from_bspline(
        np.arange(points.shape[1] + 4), points, 3
    ),
    "paths.from_quadratic_spline": lambda _, points: paths.from_quadratic_spline(points),
}


def outline(pieces: int, wave: float = 0.2) -> np.ndarray:
    """A closed, smooth path of cubics with three lobes."""
    turn = np.linspace(0, 2j * np.pi, pieces + 1)
    points = np.exp(turn) + wave * np.exp(-2 * turn)
    handles = turn[1] / 3 * (np.exp(turn) - 2 * wave * np.exp(-2 * turn))
    z = np.stack([points[:-1], (points + handles)[:-1], (points - handles)[1:], points[1:]], 1)
    return np.stack([z.real, z.imag], axis=-1).astype(np.float32)


def scattered(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32)


def first_calls(name: str) -> None:
    """Print the seconds of a first call, and of one with other counts of all three kinds."""
    jax.device_put(0.0)
    for count, pieces, points in (100, 30, 50), (90, 37, 70):
        path = outline(pieces) + scattered(count, 1, 1)
        print(once(partial(CALLS[name], path, scattered(count, points))))


def cold(names: list[str]) -> None:
    def seconds(*arguments: str) -> list[float]:
        run = command(sys.executable, *arguments, env={"JAX_ENABLE_COMPILATION_CACHE": "0"})
        return [float(word) for word in run.output.split()]

    (unit,) = seconds("-m", "benchmarks.plain_shape_fit")
    code = "from benchmarks.measures import first_calls; first_calls({!r})"
    table(
        f"First calls on 100 paths of 30 cubics, in units of the plain fit's, {unit:.2f} s",
        ["Function", "First call", "Then on 90 paths of 37"],
        [[name, *(each / unit for each in seconds("-c", code.format(name)))] for name in names],
    )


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
    cold(["paths.nearest"] if quick else list(CALLS))
    growth(1000 if quick else 10_000)
    if available(FONT):
        fields(["g"] if quick else ["o", "g", "at"])
