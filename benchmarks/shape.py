"""`reduce_shape` beside `reduce`, `paths.reduce` beside `approximate`, and the distances."""

from functools import partial

import jax
import numpy as np

import jaxbez
from benchmarks import yardstick
from benchmarks.measure import headline, in_turns, once, table, warm
from benchmarks.pieces import distance, points_along, smooth_curves
from jaxbez import paths

REDUCTIONS = [(5, 3, "G1"), (7, 5, "G1"), (9, 5, "G2"), (13, 8, "G2")]


def smooth_walks(count: int, degree: int) -> np.ndarray:
    """Plane curves whose legs are unit normal steps on top of a drift of 2.5."""
    legs = np.random.default_rng(0).normal(size=(count, degree + 1, 2))
    return np.cumsum(legs + np.array([2.5, 0]), axis=1).astype(np.float32)


def measured(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The distances of paths, by dense polylines."""
    pairs = zip(np.asarray(a, float), np.asarray(b, float), strict=True)
    return np.array([distance(points_along(x), points_along(y)) for x, y in pairs])


def speeds(count: int) -> None:
    curves = jax.device_put(smooth_walks(count, 9))
    paper = partial(jaxbez.reduce, degree=5, continuity="G2", min_speed=0.1)
    shape = partial(jaxbez.reduce_shape, degree=5, continuity="G2")
    both = jax.jit(jax.value_and_grad(lambda curves: (shape(curves).points ** 2).sum()))
    lower = paper(curves).points
    pair = curves[:, None], lower[:, None]
    jobs = {
        "reduce": partial(paper, curves),
        "reduce_shape": partial(shape, curves),
        "reduce_shape, value and gradient": partial(both, curves),
        "distance, of degree 9 from 5": partial(jaxbez.distance, curves, lower),
        "paths.distance, rms": partial(paths.distance, *pair, measure="rms"),
        "The bare fit": partial(yardstick.fit_all, curves),
    }
    times = in_turns(*(partial(once, job) for job in jobs.values()))
    headline("`reduce_shape`, warm", "Time ratio to a bare fit", times[1] / times[-1])
    headline("`reduce_shape`, warm", "Time ratio to `reduce`", times[1] / times[0])
    table(
        f"{count:,} smooth curves, 9 → 5, G2, float32, warm",
        ["Work", "µs a curve", "Time, against reduce's", "Against reduce_shape's"],
        [
            [name, 1e6 * seconds / count, seconds / times[0], seconds / times[1]]
            for name, seconds in zip(jobs, times, strict=True)
        ],
    )


def closeness(count: int, reductions: list[tuple[int, int, str]]) -> None:
    rows = []
    for n, degree, continuity in reductions:
        curves = smooth_walks(count, n)
        paper = jaxbez.reduce(curves, degree, continuity, min_speed=0.1)
        shape = jaxbez.reduce_shape(curves, degree, continuity)
        ours, theirs = (measured(curves[:, None], r.points[:, None]) for r in (shape, paper))
        rows.append(
            [f"{n} → {degree}, {continuity}", *np.quantile(ours / theirs, [0.5, 1]).tolist()]
        )
    table(
        f"reduce_shape's distance against reduce's, on {count} smooth curves",
        ["Reduction", "Median", "Largest"],
        rows,
    )
    arc = jaxbez.reduce_shape([[1, 0], [1, 1], [0, 1]], 3, weights=[1, 0.5**0.5, 1]).points
    error = np.abs(np.linalg.norm(points_along(np.asarray(arc, float)[None]), axis=1) - 1).max()
    print(f"\nA quarter circle as a G1 cubic errs by {error:.3g} of its radius.")


def whole_paths(count: int, degree: int, continuity: str, tolerance: float) -> list[object]:
    curves = smooth_curves(count)
    found = jaxbez.approximate(curves, degree, tolerance, continuity)
    spare = found.counts.max() - found.counts
    breaks = np.array([np.pad(found.breaks(i), (0, n), "edge") for i, n in enumerate(spare)])
    reduce = partial(paths.reduce, degree=degree, continuity=continuity)
    given = reduce(curves[:, None], breaks=breaks).distance
    usual = int(np.median(found.counts))
    placed = reduce(curves[found.counts == usual, None], pieces=usual + 1).distance
    shares = (f"{np.mean(each <= tolerance):.1%} of {len(each):,}" for each in (given, placed))
    return [f"Degree {degree}, {continuity}, within {tolerance}", *shares, float(given.max())]


def long_paths(counts: list[int]) -> None:
    def ring(count: int) -> np.ndarray:
        """A closed cubic spline with a wave for every twenty pieces."""
        angle = 2 * np.pi * (np.arange(count + 3) % count) / count
        radius = count * (1 + 4 / count * np.sin(count // 20 * angle))
        points = np.column_stack([np.cos(angle), np.sin(angle)]) * radius[:, None]
        return np.asarray(paths.from_bspline(np.arange(count + 7), points, 3))

    jobs = {
        "To a tenth as many cubics": lambda path: paths.reduce(path, 3, len(path) // 10),
        "Each piece to a G2 quintic": lambda path: paths.reduce(path, 5, continuity="G2"),
    }
    rows = []
    for name, job in jobs.items():
        short, long = (warm(partial(job, ring(count)), repeats=3) for count in counts)
        rows.append([name, short, long, long / short])
    header = ["Job", *(f"{count:,} pieces, s" for count in counts), "Ratio"]
    table("paths.reduce of one long path, warm, float64", header, rows)


def main(quick: bool) -> None:
    speeds(1000 if quick else 10_000)
    closeness(20 if quick else 100, REDUCTIONS[2:3] if quick else REDUCTIONS)
    jax.config.update("jax_enable_x64", True)
    cases = [(3, "G1", 0.3), (5, "G2", 0.01)][: 1 if quick else None]
    table(
        "paths.reduce on degree-9 space curves: the share within approximate's tolerance",
        [
            "Pieces",
            "With its breaks",
            "With its count plus one",
            "Largest distance with its breaks",
        ],
        [whole_paths(100 if quick else 400, *case) for case in cases],
    )
    long_paths([100, 1000] if quick else [1000, 10_000])
