"""Clocks, peak memory and tables for the benchmarks."""

import json
import operator
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
CJK_FONT = Path("/usr/share/fonts/opentype/noto/NotoSerifCJK-Regular.ttc")

# The environment variable that names the file in which a run gathers its headline figures.
HEADLINES = "JAXBEZ_BENCHMARK_HEADLINES"

# ru_maxrss is in bytes on macOS and in kibibytes elsewhere.
RSS_UNIT = 1 if sys.platform == "darwin" else 1024

# A child inherits its parent's peak memory, so commands are started by this small go-between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[2:])
seconds = time.perf_counter() - start
with open(sys.argv[1], "w") as log:
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=log)
sys.exit(status)
"""


class Median(float):
    """The median of several runs, which it keeps. Two are divided run by run."""

    runs: list[float]

    def __new__(cls, runs: Iterable[float]) -> "Median":
        values = [float(run) for run in runs]
        self = super().__new__(cls, statistics.median(values))
        self.runs = values
        return self

    def __truediv__(self, other: float) -> "Median":
        divisors = getattr(other, "runs", [])
        if len(divisors) != len(self.runs):
            divisors = [float(other)] * len(self.runs)
        return Median(map(operator.truediv, self.runs, divisors))


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def once(work: Callable[[], Any]) -> float:
    """Wall seconds of one call, until its JAX results are ready."""
    import jax

    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def warm(work: Callable[[], Any], repeats: int = 5) -> Median:
    """Median wall seconds of `repeats` calls, after one call that is not counted."""
    once(work)
    return Median(once(work) for _ in range(repeats))


def in_turns(*clocks: Callable[[], float], repeats: int = 5) -> list[Median]:
    """The median of each clock's seconds. They take turns, so a busy spell slows them alike."""
    turns = [[clock() for clock in clocks] for _ in range(1 + repeats)][1:]
    return [Median(each) for each in zip(*turns, strict=True)]


def compile_seconds(function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """What the first call of `function` takes beyond a later one, and what a later one takes."""
    first = once(lambda: function(*arguments))
    later = statistics.median(once(lambda: function(*arguments)) for _ in range(3))
    return first - later, later


def peak_megabytes() -> float:
    """Peak resident memory of this process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT / 1e6


def tool(name: str) -> str:
    """The path of a command installed beside this Python."""
    return str(Path(sys.executable).with_name(name))


def command(*arguments: object, env: Mapping[str, str] | None = None) -> Run:
    """Run a command to its end: wall seconds, peak memory of its largest process, and stdout."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        done = subprocess.run(
            [sys.executable, "-S", "-c", LAUNCHER, str(log), *map(str, arguments)],
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            cwd=ROOT,
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")
        seconds, peak = map(float, log.read_text().split())
    return Run(seconds, peak * RSS_UNIT / 1e6, done.stdout)


def available(*paths: Path) -> bool:
    """Whether the outside files are all here; says which one is not."""
    missing = [path for path in paths if not path.exists()]
    if missing:
        print(f"\nSkipped: {missing[0]} is not here.")
    return not missing


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get three significant digits, large numbers separators."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def headline(job: str, measure: str, figure: float) -> None:
    """Note a figure for the table that ends a run. A `Median` has its range printed there."""
    if path := os.environ.get(HEADLINES):
        with open(path, "a") as lines:
            print(json.dumps([job, measure, getattr(figure, "runs", [figure])]), file=lines)


def with_range(runs: Sequence[float]) -> list[object]:
    """The cells for the median of `runs`, their range, and their count."""
    return [Median(runs), f"{_cell(float(min(runs)))}–{_cell(float(max(runs)))}", len(runs)]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
