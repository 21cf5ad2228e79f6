"""`reduce` on rough plane curves, 13 → 8 in float64, beside SciPy and a bare matrix product."""

import sys
from functools import partial

import jax
import numpy as np

import jaxbez
from benchmarks.measure import command, once, peak_megabytes, table, warm
from benchmarks.slsqp import PaperMethod

N, M = 13, 8
CONTINUITIES = ["C2", "G1", "G2", "C1G2", "G3"]
TARGETS = {"G1": 750_000, "G2": 180_000, "G3": 80_000}  # Curves a second, on two cores.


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
    return list(map(float, command(sys.executable, "-c", code).output.split()))


def beside_peers(points: np.ndarray, looped: int) -> None:
    count, on_device = len(points), jax.device_put(points)
    matrix = np.random.default_rng(1).normal(size=(M + 1, N + 1))
    flat, both = points.reshape(count, -1), np.kron(matrix, np.eye(2)).T
    stacked, single = warm(lambda: matrix @ points), warm(lambda: flat @ both)
    rows, seconds = [], {}
    for name in CONTINUITIES:
        work = partial(jaxbez.reduce, on_device, M, name)
        seconds[name] = warm(work, 3)
        peer, errors = PaperMethod(N, M, name), []
        slow = once(
            lambda peer=peer, errors=errors: errors.extend(map(peer.l2_error, points[:looped]))
        )
        excess = np.array(errors) / np.asarray(work().l2_error)[:looped] - 1
        rate, target = count / seconds[name], TARGETS.get(name)
        met = f"{rate / target:.1f}× {target:,}" if target else ""
        worse = f"{(excess < -1e-6).sum()} / {(excess > 1e-6).sum()}"
        rows.append([name, rate, met, looped / slow, rate * slow / looped, worse])
    header = ["Ends", "Curves/s", "Against target", "SLSQP loop, curves/s", "Times as fast"]
    table(
        f"reduce, {count:,} curves, {N} → {M}, float64, warm",
        [*header, f"Larger error of {looped}: ours / SLSQP's"],
        rows,
    )
    table(
        "C2, with its error and status, beside NumPy products of the same shapes",
        ["Product", "Its ms", "C2, ms", "Ratio"],
        [
            [name, 1e3 * limit, 1e3 * seconds["C2"], seconds["C2"] / limit]
            for name, limit in [
                ("matrix @ curves (target ≤ 3)", stacked),
                ("Flattened to one threaded BLAS call", single),
            ]
        ],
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
    rows = [[name, first - second, peak] for name, (first, second, peak) in runs.items()]
    table("reduce, cold", ["Ends", "First call's extra seconds (target < 5)", "Peak MB"], rows)
    _, seconds, peak = measure_fresh("G2", 10 * count)
    table(
        "reduce, G2, at ten times the size",
        ["Curves", "Seconds", "Growth (target 10)", "Peak MB (target < 2,000)"],
        [[10 * count, seconds, seconds / runs["G2"][1], peak]],
    )
