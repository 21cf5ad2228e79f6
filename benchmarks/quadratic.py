"""`to_quadratic` beside compiled cu2qu on real fonts' cubics, and `fit_quadratic`'s gradient."""

import time
from collections import deque
from functools import partial
from itertools import repeat

import jax
import numpy as np
from fontTools.cu2qu import cu2qu

import jaxbez
from benchmarks.fonts import DEBIAN, SOURCE_SANS, URW, font_cubics
from benchmarks.measure import CJK_FONT, available, compile_seconds, headline, in_turns, once, table
from jaxbez.fonts.cu2qu import curve_to_quadratic

TOLERANCE = 1.0
TEXT_FONTS = [SOURCE_SANS, DEBIAN / "ebgaramond/EBGaramond12-Regular.otf", *URW.glob("*.otf")]

# cu2qu wants lists; they are made this many at a time, off its clock.
LISTS_AT_ONCE = 50_000


def peer_seconds(cubics: np.ndarray) -> float:
    """Its results are discarded, so that it pays for no memory."""
    seconds = 0.0
    for start in range(0, len(cubics), LISTS_AT_ONCE):
        curves = cubics[start : start + LISTS_AT_ONCE].tolist()
        began = time.perf_counter()
        deque(map(cu2qu.curve_to_quadratic, curves, repeat(TOLERANCE)), maxlen=0)
        seconds += time.perf_counter() - began
    return seconds


def distinct(cubics: np.ndarray) -> np.ndarray:
    """Without those that are shifted copies of an earlier one."""
    relative = np.ascontiguousarray(cubics - cubics[:, :1]).reshape(len(cubics), -1)
    return cubics[np.sort(np.unique(relative.view("V64"), return_index=True)[1])]


def search(name: str, cubics: np.ndarray) -> list[object]:
    def ours() -> jaxbez.Splines:
        return jaxbez.to_quadratic(cubics, TOLERANCE, grid=1)

    repeats = 5 if len(cubics) > 500_000 else 9
    result, sample = ours(), slice(None, None, 1 + len(cubics) // 100_000)
    seconds = in_turns(partial(once, ours), partial(peer_seconds, cubics), repeats=repeats)
    mine, theirs = (each / (len(cubics) / 1e6) for each in seconds)
    headline(f"`to_quadratic`: {name}", "Time ratio to cu2qu", mine / theirs)
    points = sum(len(cu2qu.curve_to_quadratic(c, TOLERANCE)) - 2 for c in cubics[sample].tolist())
    fewer, missed = result.counts[sample].sum() / points, int((~result.within_tolerance).sum())
    return [name, len(cubics), mine, theirs, theirs / mine, fewer, missed]


def one_curve_a_call(cubics: np.ndarray) -> None:
    curves = cubics.tolist()

    def ours(device: str | None) -> float:
        return once(
            lambda: sum(len(curve_to_quadratic(c, TOLERANCE, device=device)) for c in curves)
        )

    clocks = partial(ours, None), partial(ours, "numpy"), partial(peer_seconds, cubics)
    *mine, theirs = (each / (len(curves) / 1e6) for each in in_turns(*clocks))
    headline("One cubic a call", "Time ratio to cu2qu", mine[0] / theirs)
    rows = [
        [way, each, theirs, each / theirs] for way, each in zip(["JAX", "NumPy"], mine, strict=True)
    ]
    table(
        "`curve_to_quadratic`, one curve a call", ["On", "Our µs", "cu2qu's µs", "Time ratio"], rows
    )


def gradient(cubics: np.ndarray, pieces: int) -> list[object]:
    curves = jax.numpy.asarray(cubics, "float32")
    slopes = jax.jit(jax.grad(lambda curves: (jaxbez.fit_quadratic(curves, pieces) ** 2).sum()))
    cold = compile_seconds(slopes, curves)[0]
    value, seconds = in_turns(
        partial(once, lambda: jaxbez.fit_quadratic(curves, pieces)),
        partial(once, lambda: slopes(curves)),
    )
    return [pieces, len(curves) / value, seconds / value, cold]


def main(quick: bool) -> None:
    if not available(CJK_FONT, *TEXT_FONTS):
        return
    limit = 50_000 if quick else None
    text = distinct(np.concatenate([font_cubics(path) for path in sorted(TEXT_FONTS)]))[:limit]
    cjk = font_cubics(CJK_FONT)[:limit]
    work = {
        f"{len(TEXT_FONTS)} text fonts, distinct": text,
        "Noto Serif CJK, distinct": distinct(cjk),
    }
    table(
        f"`to_quadratic`, `grid=1` (cu2qu {'' if cu2qu.COMPILED else 'NOT '}compiled)",
        [
            "Cubics",
            "Count",
            "Our µs",
            "cu2qu's µs",
            "Speed ratio",
            "Points ratio",
            "Beyond tolerance",
        ],
        [search(*each) for each in work.items()],
    )
    one_curve_a_call(text[:: len(text) // 200])
    table(
        "`fit_quadratic`, float32",
        ["Pieces", "Curves/s", "Gradient's time ratio", "Gradient compiles in, s"],
        [gradient(text[:100_000], 2)],
    )
