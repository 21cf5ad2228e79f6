"""`to_quadratic` beside compiled cu2qu on a large font's cubics, and `fit_quadratic`."""

import time

import jax
import numpy as np
from fontTools.cu2qu import cu2qu

import jaxbez
from benchmarks.fonts import font_cubics
from benchmarks.measure import CJK_FONT, available, once, peak_megabytes, table, warm

TOLERANCE = 1.0

# cu2qu wants lists; they are made this many at a time, off its clock.
LISTS_AT_ONCE = 50_000


def peer(cubics: np.ndarray) -> tuple[float, int]:
    """Seconds and off-curve points."""
    seconds, points = 0.0, 0
    for start in range(0, len(cubics), LISTS_AT_ONCE):
        curves = cubics[start : start + LISTS_AT_ONCE].tolist()
        began = time.perf_counter()
        points += sum(len(cu2qu.curve_to_quadratic(curve, TOLERANCE)) - 2 for curve in curves)
        seconds += time.perf_counter() - began
    return seconds, points


def search(cubics: np.ndarray) -> None:
    relative = np.ascontiguousarray(cubics - cubics[:, :1]).reshape(len(cubics), -1)
    distinct = cubics[np.sort(np.unique(relative.view("V64"), return_index=True)[1])]
    del relative
    rows = []
    for name, curves, grid, target in (
        ("All, `grid=1`", cubics, 1, "≥ 2"),
        ("All, no grid (float64)", cubics, None, "≥ 2"),
        ("Repeats removed, `grid=1`", distinct, 1, ""),
    ):

        def ours(curves: np.ndarray = curves, grid: int | None = grid) -> jaxbez.Splines:
            return jaxbez.to_quadratic(curves, TOLERANCE, grid=grid)

        cold, seconds, tenth = once(ours), warm(ours, 3), curves[: len(curves) // 10]
        growth = seconds / warm(lambda tenth=tenth: ours(tenth), 3)
        peer_seconds, peer_points = peer(curves)
        result = ours()
        speed = [peer_seconds, cold, seconds, peer_seconds / seconds, target, growth]
        quality = [result.counts.sum() / peer_points, int((~result.within_tolerance).sum())]
        rows.append([name, len(curves), *speed, *quality])
        del result
    table(
        f"`to_quadratic` on Noto Serif CJK (cu2qu {'' if cu2qu.COMPILED else 'NOT '}compiled)",
        [
            *["Cubics", "Count", "cu2qu s", "First call s", "Warm s", "Speed-up", "Target"],
            *["Time at 10× the size", "Points ÷ cu2qu", "Beyond tolerance"],
        ],
        rows,
    )
    print(f"\nPeak memory, with the font's cubics and the results: {peak_megabytes():.0f} MB.")


def fit(cubics: np.ndarray) -> None:
    curves = jax.numpy.asarray(cubics, "float32")
    gradient = jax.jit(jax.grad(lambda curves: (jaxbez.fit_quadratic(curves, 2) ** 2).sum()))
    rows = []
    for name, work in (
        ("Value", lambda: jaxbez.fit_quadratic(curves, 2)),
        ("Gradient, under `jit`", lambda: gradient(curves)),
    ):
        rows.append([name, once(work), len(curves) / warm(work, 3)])
    title = f"`fit_quadratic`, two pieces, {len(curves):,} cubics, float32"
    table(title, ["", "First call s", "Curves a second"], rows)


def main(quick: bool) -> None:
    if available(CJK_FONT):
        cubics = font_cubics(CJK_FONT)[: 50_000 if quick else None]
        search(cubics)
        fit(cubics[: 5_000 if quick else 100_000])
