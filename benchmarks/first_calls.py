"""Time to the first result of each pure function, in a fresh process and with no cache.

The unit is the first call of the bare fit in `yardstick`, in the same run.
"""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np

import jaxbez
from benchmarks import yardstick
from benchmarks.measure import Median, headline, table
from jaxbez import paths

Call = Callable[[np.ndarray], Any]


def shape(p: Any) -> Any:
    return jaxbez.reduce_shape(p, 5, "G2")


def as_path(p: np.ndarray) -> np.ndarray:
    """Each curve's control points as those of three cubics."""
    return p[:, 3 * np.arange(3)[:, None] + np.arange(4)]


def built(values: Any, build: Callable[[Any], Any]) -> Any:
    return build(values)


# The calls of a group share a process, in this order. Each gets 1,000 curves of degree 9.
FITS: list[dict[str, Call]] = [
    {
        'reduce_shape(p, 5, "G2")': shape,
        "Then the same on 900 of them": lambda p: shape(p[:900]),
    },
    {
        "Its gradient under jit, in a process of its own": jax.jit(
            jax.grad(lambda p: (shape(p).points ** 2).sum())
        )
    },
    {
        "paths.reduce of eight of them, to four cubics": lambda p: paths.reduce(p[:8, None], 3, 4),
        "Then to five": lambda p: paths.reduce(p[:8, None], 3, 5),
    },
]
OTHERS: dict[str, Call] = {
    "curvature": lambda p: jaxbez.curvature(p, 0.3),
    "derivative": lambda p: jaxbez.derivative(p),
    "distance": lambda p: jaxbez.distance(p, p[:, ::3]),
    "elevate": lambda p: jaxbez.elevate(p, 12),
    "evaluate": lambda p: jaxbez.evaluate(p, np.linspace(0, 1, 20)),
    "fit_quadratic": lambda p: jaxbez.fit_quadratic(p[:, ::3], 3),
    "fit_quadratic_within": lambda p: jaxbez.fit_quadratic_within(p[:, ::3], 0.01),
    "l2_error": lambda p: jaxbez.l2_error(p, p[:, ::3]),
    "max_error": lambda p: jaxbez.max_error(p, p[:, ::3]),
    "phi_table": lambda _: jaxbez.phi_table(9, 5, 2, 2),
    "psi_table": lambda _: jaxbez.psi_table(9, 5, 1, 1),
    "reduce, G1": lambda p: jaxbez.reduce(p, 5, "G1"),
    "reduce, G2": lambda p: jaxbez.reduce(p, 5, "G2"),
    "reduce, G3": lambda p: jaxbez.reduce(p, 7, "G3"),
    "reduce_between": lambda p: jaxbez.reduce_between(p, 5, p[:, :2], p[:, -2:]),
    "reduce_with": lambda p: jaxbez.reduce_with(p, 5, [1.0], [1.0, 0.0]),
    "split": lambda p: jaxbez.split(p),
    "paths.area": lambda p: paths.area(as_path(p)),
    "paths.at_length": lambda p: paths.at_length(as_path(p), np.linspace(0, 9, 20)),
    "paths.curvature": lambda p: paths.curvature(as_path(p), np.linspace(0, 3, 20)),
    "paths.distance": lambda p: paths.distance(as_path(p), p[:, None]),
    "paths.distance, rms": lambda p: paths.distance(as_path(p), p[:, None], measure="rms"),
    "paths.evaluate": lambda p: paths.evaluate(as_path(p), np.linspace(0, 3, 20)),
    "paths.from_bspline": lambda p: paths.from_bspline(np.arange(14.0), p, 3),
    "paths.from_quadratic_spline": lambda p: paths.from_quadratic_spline(p),
    "paths.fit": lambda p: paths.fit(p, 3, 2),
    "paths.from_points": lambda p: paths.from_points(p),
    "paths.length": lambda p: paths.length(as_path(p)),
    "paths.max_curvature": lambda p: paths.max_curvature(as_path(p)),
    "paths.nearest": lambda p: paths.nearest(as_path(p), p),
    "paths.parameters and its build": lambda p: built(*paths.parameters(as_path(p))),
    "paths.signed_distance": lambda p: paths.signed_distance(as_path(p), p),
    "paths.tangent": lambda p: paths.tangent(as_path(p), np.linspace(0, 3, 20)),
    "paths.winding": lambda p: paths.winding(as_path(p), p),
}
GROUPS: list[dict[str, Call]] = [
    {"The yardstick": yardstick.fit_all},
    *FITS,
    *({name: call} for name, call in OTHERS.items()),
]


def time_group(index: int) -> dict[str, tuple[float, float]]:
    """The wall and processor seconds of each call, with the imports that it sets off."""
    legs = np.random.default_rng(0).normal(size=(1000, 10, 2)) + np.array([2.5, 0])
    curves, seconds = np.cumsum(legs, axis=1).astype(np.float32), {}
    jax.config.update("jax_enable_compilation_cache", False)
    jax.devices()
    with tempfile.TemporaryDirectory() as os.environ["JAXBEZ_CACHE_DIR"]:
        for name, call in GROUPS[index].items():
            wall, processor = time.perf_counter(), time.process_time()
            jax.block_until_ready(call(curves))
            seconds[name] = time.perf_counter() - wall, time.process_time() - processor
    return seconds


def main(quick: bool) -> None:
    # Each process is forked from one that has only imported this module, which is not timed.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    fits = range(1 + len(FITS))
    runs: dict[str, list[tuple[float, float]]] = {}
    # The calls take turns with the yardstick, so that a busy spell slows them alike.
    for index in fits if quick else [*range(len(GROUPS))] * 3:
        with ProcessPoolExecutor(1, context) as process:
            for name, seconds in process.submit(time_group, index).result().items():
                runs.setdefault(name, []).append(seconds)
    medians = {name: [*map(Median, zip(*each, strict=True))] for name, each in runs.items()}
    wall, processor = medians["The yardstick"]
    rows = {name: [name, w, w / wall, p / processor] for name, (w, p) in medians.items()}
    header = ["Call", "Seconds", "Against the yardstick", "The same, in processor time"]
    title = "Time to the first result, on 1,000 curves of degree 9"
    table(title, header, (row for name, row in rows.items() if name not in OTHERS))
    if not quick:
        table("The other pure functions", header, (rows[name] for name in OTHERS))
    first = medians['reduce_shape(p, 5, "G2")'][0]
    headline("`reduce_shape`, first call", "Time ratio to a bare fit's first call", first / wall)
