"""Where `convert_font` spends its time, and so the most that a faster device could gain."""

import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

from fontTools.ttLib import TTFont

from benchmarks.fonts import SOURCE_SANS
from benchmarks.measure import CJK_FONT, available, table
from jaxbez.fonts import convert_font

KERNELS = "Kernels, and copying to and from them"
KERNEL_MODULES = (
    "batching.compiling",
    "batching.kernel_store",
    "batching.host",
    "quadratic.launch",
)
# Helpers, whose time goes to their callers.
HELPERS = ("arrays.ragged", "arrays.plane")
SAMPLE_SECONDS = 0.005
LISTED = 12


def activity(frame: FrameType | None) -> str | None:
    """Our innermost function in a thread; None for one that waits or is not ours."""
    while frame:
        module = frame.f_globals.get("__name__", "")
        if module in ("threading", "concurrent.futures.thread"):
            return None
        if module.startswith("jaxbez.") and not module.endswith(HELPERS):
            name = f"`{module.removeprefix('jaxbez.')}.{frame.f_code.co_qualname.split('.<')[0]}`"
            return KERNELS if module.endswith(KERNEL_MODULES) else name
        frame = frame.f_back
    return None


def main(quick: bool) -> None:
    path = SOURCE_SANS if quick else CJK_FONT
    if not available(path):
        return
    convert_font(TTFont(path, fontNumber=0))  # Compiles.
    samples: Counter[str | None] = Counter()
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(convert_font, TTFont(path, fontNumber=0))
        while not work.done():
            samples.update(map(activity, sys._current_frames().values()))
            time.sleep(SAMPLE_SECONDS)
        work.result()
    del samples[None]
    shares = {name: count / samples.total() for name, count in samples.most_common(LISTED)}
    shares["The others"] = 1 - sum(shares.values())
    rows = [[name, f"{share:.1%}"] for name, share in shares.items()]
    table(f"convert_font on {path.name}: samples of all busy threads", ["Where", "Share"], rows)
    limit = 1 / (1 - samples[KERNELS] / samples.total())
    print(f"\nKernels that took no time would make it at most {limit:.2f} times as fast.")
