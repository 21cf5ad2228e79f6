"""`jaxbez font` beside AFDKO's otf2ttf: the whole commands, and the fonts that they write."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.font_quality import measure_quality
from benchmarks.measure import (
    CJK_FONT,
    SHARED,
    Median,
    Run,
    available,
    command,
    headline,
    table,
    tool,
)
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.cff_font import read_cff_font

SOURCE_SANS = SHARED / "fonts/source-sans/SourceSans3-Regular.otf.woff2"
DEBIAN = Path("/usr/share/fonts/opentype")
URW = DEBIAN / "urw-base35"

# Serif and sans, upright and italic, a large em (Inter), and fractional coordinates.
FAMILIES = {
    "Source Sans 3": SOURCE_SANS,
    "C059 Italic": URW / "C059-Italic.otf",
    "EB Garamond 12 Italic": DEBIAN / "ebgaramond/EBGaramond12-Italic.otf",
    "Linux Libertine": DEBIAN / "linux-libertine/LinLibertine_R.otf",
    "Inter": DEBIAN / "inter/Inter-Regular.otf",
    "Cantarell": DEBIAN / "cantarell/Cantarell-Regular.otf",
    "STIX": DEBIAN / "stix-word/STIX-Regular.otf",
    # Hard cases. Their curves need few pieces, so there is little to save. The third is also
    # drawn with tangents just off level, which plain rounding happens to flatten.
    "Nimbus Sans Bold": URW / "NimbusSans-Bold.otf",
    "Nimbus Mono PS": URW / "NimbusMonoPS-Regular.otf",
    "Inter Display SemiBold": DEBIAN / "inter/InterDisplay-SemiBold.otf",
}

# Glyphs of each font whose distance and kinks are measured. Sizes are counted over all.
GLYPHS_MEASURED = 200

POLL_SECONDS = 0.05

# Of each timed command. otf2ttf takes over a minute for each on the CJK font.
RUNS = 3

_GLYPHS_AT_ONCE = 4096


def font_terms(path: Path) -> Iterator[np.ndarray]:
    """Blocks ``(T, N, 4, 2)`` of the cubics of a font's first face: the default, then deltas."""
    programs = read_cff_font(sfnt.read_faces(path.read_bytes(), 0)[0], None).programs
    for start in range(0, len(programs.glyphs), _GLYPHS_AT_ONCE):
        paths = draw(programs.take(slice(start, start + _GLYPHS_AT_ONCE)))
        yield as_pairs(paths.controls[:, paths.curved])


def font_cubics(path: Path) -> np.ndarray:
    """``(N, 4, 2)``: every cubic of a font's first face, at the default location."""
    return np.concatenate([terms[0] for terms in font_terms(path)])


def caches(folder: Path) -> dict[str, str]:
    """The environment that puts our cache and JAX's in `folder`, whatever the user has set."""
    return {"JAXBEZ_CACHE_DIR": str(folder), "JAX_COMPILATION_CACHE_DIR": str(folder / "kernels")}


def ours(cache: Path, *arguments: object) -> Run:
    """Run `jaxbez font` with any kernels that it compiles in `cache`."""
    return command(tool("jaxbez"), "font", *arguments, env=caches(cache))


def all_megabytes(cache: Path, *arguments: object) -> float:
    """The peak of the resident memory of `jaxbez font` and its workers together, by polling."""
    line = [tool("jaxbez"), "font", *map(str, arguments)]
    environment, peak = {**os.environ, **caches(cache)}, 0
    with subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            listing = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,rss="], text=True)
            rows = [[int(word) for word in row.split()] for row in listing.splitlines()]
            peak = max(peak, sum(row[2] for row in rows if process.pid in row[:2]))
            time.sleep(POLL_SECONDS)
    if process.returncode:
        raise RuntimeError(f"{' '.join(line)} failed")
    return peak * 1024 / 1e6


def peer(*arguments: object) -> Run:
    return command(tool("otf2ttf"), *arguments)


def median(runs: Sequence[Run]) -> Run:
    return Run(Median(run.seconds for run in runs), max(run.megabytes for run in runs), "")


def medians(*commands: Callable[[], Run], quick: bool = False) -> list[Run]:
    """Of each command's runs. They take turns, so a busy spell slows them alike."""
    turns = [[run() for run in commands] for _ in range(1 if quick else RUNS)]
    return [median(runs) for runs in zip(*turns, strict=True)]


def first_run(*arguments: object) -> Run:
    """Run `jaxbez` with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        return command(tool("jaxbez"), *arguments, env=caches(Path(cache)))


def speed_row(job: str, mine: Run, theirs: Run) -> list[object]:
    ratio = mine.seconds / theirs.seconds
    headline(f"`jaxbez font`: {job}", "Time ratio to otf2ttf", ratio)
    return [job, mine.seconds, theirs.seconds, ratio, 1 / ratio, mine.megabytes, theirs.megabytes]


def speed(folder: Path, quick: bool) -> Iterator[list[object]]:
    if available(URW):
        fonts = sorted(URW.glob("*.otf"))[: 4 if quick else None]
        job = *fonts, "-o", folder, "--overwrite"
        runs = medians(partial(first_run, "font", *job), partial(peer, *job), quick=quick)
        yield speed_row(f"{len(fonts)} URW fonts", *runs)
    if not quick and available(CJK_FONT):
        job, scratch = (CJK_FONT, "--face-index", 0, "-o"), folder / "out.ttf"
        filled: list[Path] = []

        def cold() -> Run:
            filled.append(folder / f"cache{len(filled)}")
            return ours(filled[-1], *job, scratch)

        ways = {
            "first run": cold,
            "warm": lambda: ours(filled[-1], *job, folder / "cjk-ours.ttf"),
            "warm, `--compact`": lambda: ours(filled[-1], *job, scratch, "--compact"),
            "`--device numpy`": partial(first_run, "font", *job, scratch, "--device", "numpy"),
        }
        theirs, *runs = medians(partial(peer, *job, folder / "cjk-peer.ttf"), *ways.values())
        together = all_megabytes(filled[-1], *job, scratch)
        headline("`jaxbez font`: Noto Serif CJK, warm", "MB, all processes", together)
        for way, run in zip(ways, runs, strict=True):
            mine = run._replace(megabytes=together) if way == "warm" else run
            yield speed_row(f"Noto Serif CJK, {way}", mine, theirs)


def growth(folder: Path) -> Iterator[list[object]]:
    """The same fonts once and ten times over. Each copy differs, so that none is shared."""
    faces = [sfnt.read_faces(path.read_bytes())[0] for path in sorted(URW.glob("*.otf"))[:12]]
    first = None
    for copies in 1, 10:
        inputs = folder / f"times{copies}"
        inputs.mkdir()
        for number, face in enumerate(faces * copies):
            tables = {**face.tables, "CFF ": face.tables["CFF "] + bytes(number)}
            (inputs / f"{number}.otf").write_bytes(sfnt.write_font(face._replace(tables=tables)))
        [run] = medians(partial(first_run, "font", inputs, "--overwrite"))
        first = first or run
        yield [len(faces) * copies, run.seconds, run.seconds / first.seconds, run.megabytes]


def quality(folder: Path, quick: bool) -> Iterator[list[object]]:
    families = {name: path for name, path in FAMILIES.items() if available(path)}
    for name, path in list(families.items())[: 1 if quick else None]:
        source = unpacked(path, folder)
        tolerance = read_cff_font(sfnt.read_faces(source.read_bytes())[0], None).tolerance
        results = folder / "ours.ttf", folder / "peer.ttf"
        ours(folder / "cache", source, "-o", results[0])
        peer(source, "-e", tolerance, "-o", results[1])
        yield quality_row(name, tolerance, source, *results)
    if (folder / "cjk-peer.ttf").exists():
        results = folder / "cjk-ours.ttf", folder / "cjk-peer.ttf"
        yield quality_row("Noto Serif CJK, face 0", 1.0, CJK_FONT, *results)


def quality_row(name: str, tolerance: float, source: Path, *results: Path) -> list[object]:
    mine, theirs = (measure_quality(source, result, GLYPHS_MEASURED) for result in results)
    return [
        name,
        tolerance,
        mine.off_curve_points,
        mine.off_curve_points / theirs.off_curve_points,
        mine.glyf_bytes / theirs.glyf_bytes,
        f"{mine.distance:.2f} / {theirs.distance:.2f}",
        f"{mine.mean_distance:.3f} / {theirs.mean_distance:.3f}",
        f"{mine.mean_kink:.3f} / {theirs.mean_kink:.3f}",
        f"{mine.kinks} / {theirs.kinks}",
    ]


def looser_peer(folder: Path) -> Iterator[list[object]]:
    """How far otf2ttf must let the outlines move, to come near our number of points."""
    source, result = unpacked(SOURCE_SANS, folder), folder / "out.ttf"
    runs = [("jaxbez", 1), ("otf2ttf", 1), ("otf2ttf", 2), ("otf2ttf", 3)]
    for name, tolerance in runs:
        job = source, "-e", tolerance, "-o", result
        ours(folder / "cache", *job) if name == "jaxbez" else peer(*job)
        found = measure_quality(source, result, GLYPHS_MEASURED)
        yield [name, tolerance, found.off_curve_points, found.distance, found.mean_distance]


def unpacked(path: Path, folder: Path) -> Path:
    plain = folder / "source.otf"
    plain.write_bytes(sfnt.write_font(sfnt.read_faces(path.read_bytes())[0]))
    return plain


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table(
            f"jaxbez font beside otf2ttf, whole commands on {os.cpu_count()} processors "
            "(MB: the largest process; for jaxbez warm on the CJK font, all its processes)",
            [
                "Job",
                "jaxbez s",
                "otf2ttf s",
                "Time ratio",
                "Speed ratio",
                "jaxbez MB",
                "otf2ttf MB",
            ],
            list(speed(folder, quick)),
        )
        if not quick and available(URW):
            header = ["Fonts", "Seconds", "Ratio", "MB"]
            table("jaxbez font on ten times the fonts", header, list(growth(folder)))
        table(
            "The fonts written, jaxbez / otf2ttf, at the same tolerance "
            f"(distance and kinks on {GLYPHS_MEASURED} evenly spaced glyphs)",
            [
                *("Font", "Tolerance", "Off-curve points", "Points ratio"),
                *("glyf ratio", "Worst distance", "Mean distance", "Mean kink, degrees"),
                "Kinks over 5 degrees",
            ],
            list(quality(folder, quick)),
        )
        if available(SOURCE_SANS):
            header = ["Converter", "Tolerance", "Off-curve points", "Worst distance"]
            table("Source Sans 3", [*header, "Mean distance"], list(looser_peer(folder)))
