"""Whole commands as CI runs them: each in a fresh process, with an empty cache."""

import compileall
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.families import sources
from benchmarks.fonts import FAMILIES, caches, unpacked
from benchmarks.measure import ROOT, available, command, headline, in_turns, table, tool
from benchmarks.variable import FONTS

# The last release, which fitted everything on XLA. It is timed with its kernels in the cache.
RELEASE = "9d199b0"

ICON = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">
<path d="M8 14C3 10 1 8 1 5.5 1 2 6 1 8 4.5 10 1 15 2 15 5.5 15 8 13 10 8 14z"/></svg>"""

Clock = Callable[[], float]


def cold(*arguments: object) -> Clock:
    def clock() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return command(tool("jaxbez"), *arguments, env=caches(Path(cache))).seconds

    return clock


def peer(name: str, *arguments: object) -> Clock:
    return lambda: command(tool(name), *arguments).seconds


def released(folder: Path, *arguments: object) -> Clock:
    """The turn that `in_turns` does not count fills the cache."""
    env = {**caches(folder / "cache"), "PYTHONPATH": str(folder)}
    return lambda: command(sys.executable, "-P", "-m", "jaxbez", *arguments, env=env).seconds


def unpack_release(folder: Path) -> bool:
    archive = folder.with_suffix(".zip")
    if subprocess.call(["git", "archive", "-o", archive, RELEASE, "jaxbez"], cwd=ROOT):
        print(f"\nSkipped: this clone lacks {RELEASE}.")
        return False
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)
    return bool(compileall.compile_dir(folder, quiet=1))


def jobs(folder: Path, quick: bool) -> Iterator[tuple[str, str, Clock, Clock]]:
    output = "-o", folder / "out.ttf"
    for name, path in list(FAMILIES.items())[: 1 if quick else 5]:
        if available(path):
            # otf2ttf keeps its input's container, and compressing WOFF2 is not the job measured.
            job = unpacked(path, folder), *output
            for words in ["font"], ["font", "--compact"]:
                label = f"`jaxbez {' '.join(words)}`: {name}"
                yield label, "otf2ttf", cold(*words, *job), peer("otf2ttf", *job)
    for name, source in sources(folder, quick):
        job = source, "-o", "variable", "--output-path", output[1]
        label = f"`jaxbez fontmake -o variable`: {name}"
        yield label, "fontmake", cold("fontmake", *job), peer("fontmake", *job)
    if unpack_release(release := folder / "release"):
        (icon := folder / "icon.svg").write_text(ICON)
        others = {"`jaxbez svg`: one icon": ("svg", icon, "-o", folder / "out.svg")}
        if available(variable := FONTS["Source Sans 3 VF"]):
            others["`jaxbez font`: Source Sans 3 VF"] = "font", variable, *output
        for label, job in others.items():
            yield label, f"{RELEASE}, warm cache", cold(*job), released(release, *job)


def main(quick: bool) -> None:
    rows, repeats = [], 1 if quick else 5
    with tempfile.TemporaryDirectory() as folder:
        for job, against, *clocks in jobs(Path(folder), quick):
            ours, theirs = in_turns(*clocks, repeats=repeats)
            headline(f"{job}, first run", f"Time ratio to {against}", ours / theirs)
            rows.append([job, against, ours, theirs, ours / theirs])
    table(
        f"Whole commands, fresh process, empty cache (medians of {repeats})",
        ["Job", "Against", "jaxbez s", "The other s", "Time ratio"],
        rows,
    )
