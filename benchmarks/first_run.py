"""Whole commands as CI runs them: each in a fresh process, with an empty cache."""

import compileall
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.families import sources
from benchmarks.fonts import FAMILIES, RUNS, caches, first_run, medians, peer, unpacked
from benchmarks.measure import ROOT, Run, available, command, headline, table, tool
from benchmarks.variable import FONTS

# The last release, which fitted everything on XLA. It is timed with its kernels in the cache.
RELEASE = "9d199b0"

ICON = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">
<path d="M8 14C3 10 1 8 1 5.5 1 2 6 1 8 4.5 10 1 15 2 15 5.5 15 8 13 10 8 14z"/></svg>"""

Command = Callable[[], Run]


def released(folder: Path, *arguments: object) -> Command:
    env = {**caches(folder / "cache"), "PYTHONPATH": str(folder)}
    run = partial(command, sys.executable, "-P", "-m", "jaxbez", *arguments, env=env)
    run()  # Fills the cache.
    return run


def unpack_release(folder: Path) -> bool:
    archive = folder.with_suffix(".zip")
    if subprocess.call(["git", "archive", "-o", archive, RELEASE, "jaxbez"], cwd=ROOT):
        print(f"\nSkipped: this clone lacks {RELEASE}.")
        return False
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)
    return bool(compileall.compile_dir(folder, quiet=1))


def jobs(folder: Path, quick: bool) -> Iterator[tuple[str, Command, dict[str, tuple[object, ...]]]]:
    """The name and the command of each peer, and our arguments for each row beside it."""
    output = "-o", folder / "out.ttf"
    for name, path in list(FAMILIES.items())[: 1 if quick else 5]:
        if available(path):
            # otf2ttf keeps its input's container, and compressing WOFF2 is not the job measured.
            job = unpacked(path, folder), *output
            ways = "font", "font --compact"
            rows = {f"`jaxbez {way}`: {name}": (*way.split(), *job) for way in ways}
            yield "otf2ttf", partial(peer, *job), rows
    for name, source in sources(folder, quick):
        job = source, "-o", "variable", "--output-path", output[1]
        rows = {f"`jaxbez fontmake -o variable`: {name}": ("fontmake", *job)}
        yield "fontmake", partial(command, tool("fontmake"), *job), rows
    if not quick and unpack_release(release := folder / "release"):
        (icon := folder / "icon.svg").write_text(ICON)
        others = {"`jaxbez svg`: one icon": ("svg", icon, "-o", folder / "out.svg")}
        if available(variable := FONTS["Source Sans 3 VF"]):
            others["`jaxbez font`: Source Sans 3 VF"] = "font", variable, *output
        for label, job in others.items():
            yield f"{RELEASE}, warm cache", released(release, *job), {label: job}


def main(quick: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for against, other, ways in jobs(Path(folder), quick):
            ours = [partial(first_run, *arguments) for arguments in ways.values()]
            theirs, *times = (run.seconds for run in medians(other, *ours, quick=quick))
            for job, seconds in zip(ways, times, strict=True):
                headline(f"{job}, first run", f"Time ratio to {against}", seconds / theirs)
                rows.append([job, against, seconds, theirs, seconds / theirs])
    table(
        f"Whole commands, fresh process, empty cache (medians of {1 if quick else RUNS})",
        ["Job", "Against", "jaxbez s", "The other s", "Time ratio"],
        rows,
    )
