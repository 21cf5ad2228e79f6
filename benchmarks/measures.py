"""The measures of paths: how their time grows with the input."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import headline, in_turns, once, table
from jaxbez import paths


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


def main(quick: bool) -> None:
    growth(1000 if quick else 10_000)
