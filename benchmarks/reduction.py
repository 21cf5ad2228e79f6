"""`reduce` on rough plane curves, 13 → 8 in float64, beside SciPy and a bare matrix product."""

import sys
from functools import partial

import jax
import numpy as np

import jaxbez
from benchmarks.measure import (
    Median,
    command,
    headline,
    in_turns,
    once,
    peak_megabytes,
    table,
    warm,
)
from benchmarks.slsqp import PaperMethod

N, M = 13, 8
CONTINUITIES = ["C2", "G1", "G2", "C1G2", "G3"]


def rough_curves(count: int) -> np.ndarray:
    """Control polygons that are random walks: harder for the solver than drawn curves."""
    points = np.random.default_rng(0).normal(size=(count, N + 1, 2))
    points[..., 0] += 0.8
    return np.cumsum(points, axis=1, out=points)


def fresh_process(continuity: str, count: int) -> None:
    """Print the seconds of a first call and of later ones, and the peak memory."""
    jax.config.update("jax_enable_x64", True)
    points = jax.device_put(rough_curves(count))
    work = partial(jaxbez.reduce, points, M, continuity)
    print(once(work), warm(work, 3), peak_megabytes())


def measure_fresh(continuity: str, count: int) -> list[float]:
    code = f"from benchmarks.reduction import *; fresh_process({continuity!r}, {count})"
    runs = [map(float, command(sys.executable, "-c", code).output.split()) for _ in range(3)]
    return [Median(each) for each in zip(*runs, strict=True)]


def beside_peers(points: np.ndarray, looped: int) -> None:
    count, on_device = len(points), jax.device_put(points)
    matrix = np.random.default_rng(1).normal(size=(M + 1, N + 1))
    rows, seconds = [], {}
    for name in CONTINUITIES:
        work = partial(jaxbez.reduce, on_device, M, name)
        seconds[name], product = in_turns(
            partial(once, work), partial(once, lambda: matrix @ points)
        )
        peer = PaperMethod(N, M, name)

        def slsqp(peer: PaperMethod = peer) -> list[float]:
            return list(map(peer.l2_error, points[:looped]))

        errors, slow = slsqp(), Median(once(slsqp) for _ in range(3))
        if name.startswith("G"):
            job = f"`reduce`, {N} → {M}, {name}"
            headline(job, "Time ratio to `matrix @ curves`", seconds[name] / product)
            headline(job, "Time ratio to SLSQP", seconds[name] / (slow * count / looped))
        excess = np.array(errors) / np.asarray(work().l2_error)[:looped] - 1
        rate = count / seconds[name]
        worse = f"{(excess < -1e-6).sum()} / {(excess > 1e-6).sum()}"
        rows.append([name, rate, rate * slow / looped, seconds[name] / product, worse])
    header = ["Ends", "Curves/s", "Speed ratio to SLSQP", "Time ratio to `matrix @ curves`"]
    table(
        f"reduce, {count:,} curves, {N} → {M}, float64, warm",
        [*header, f"Larger error of {looped}: ours / SLSQP's"],
        rows,
    )

    spoilt = points.copy()
    spoilt[0, 5] = np.nan
    spoilt[1, 0] = spoilt[1, 1] + 1e-12  # Its best speed is huge, and takes many steps to reach.
    mapped = jax.jit(jax.vmap(lambda curve: jaxbez.reduce(curve, M, "G2")))
    ways = {
        "With a NaN curve and a slow one": partial(jaxbez.reduce, jax.device_put(spoilt), M, "G2"),
        "Under the caller's jit and vmap": partial(mapped, on_device),
    }
    rows = [[name, warm(work, 3) / seconds["G2"]] for name, work in ways.items()]
    table("G2 in other settings", ["Setting", "Time, against the plain call"], rows)


def main(quick: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    count = 5_000 if quick else 100_000
    beside_peers(rough_curves(count), 10 if quick else 100)

    runs = {name: measure_fresh(name, count) for name in (["G2"] if quick else CONTINUITIES)}
    rows = [[name, first, peak] for name, (first, _, peak) in runs.items()]
    table("reduce, cold", ["Ends", "First call, s", "Peak MB"], rows)
    _, seconds, peak = measure_fresh("G2", 10 * count)
    table(
        "reduce, G2, at ten times the size",
        ["Curves", "Seconds", "Time ratio", "Peak MB"],
        [[10 * count, seconds, seconds / runs["G2"][1], peak]],
    )
