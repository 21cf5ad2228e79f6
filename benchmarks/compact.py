"""`jaxbez font --compact` beside a plain run, otf2ttf, and the makers' own TrueType."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from fontTools.ttLib import TTFont

from benchmarks.font_quality import outline_bytes, woff2_bytes
from benchmarks.fonts import DEBIAN, SOURCE_SANS, median, ours, peer, unpacked
from benchmarks.measure import CJK_FONT, available, table

ADOBE = SOURCE_SANS.parent

# Each OTF, and the TrueType that its makers built from the same sources.
FONTS = {
    "Source Sans 3": (SOURCE_SANS, ADOBE / "SourceSans3-Regular.ttf"),
    "Source Sans 3 VF": (ADOBE / "SourceSans3VF-Upright.otf", ADOBE / "SourceSans3VF-Upright.ttf"),
    "EB Garamond 12": (DEBIAN / "ebgaramond/EBGaramond12-Regular.otf", None),
}


def without_hints(path: Path, folder: Path) -> Path:
    with TTFont(path) as font:
        font["glyf"].removeHinting()
        font["glyf"].padding = 0
        for tag in {"fpgm", "prep", "cvt ", "cvar"} & set(font.keys()):
            del font[tag]
        font.save(folder / "makers.ttf")
    return folder / "makers.ttf"


def sizes(name: str, folder: Path) -> Iterator[list[object]]:
    source, makers = unpacked(FONTS[name][0], folder), FONTS[name][1]
    files = {"The OTF": source}
    if "VF" not in name:  # otf2ttf does not read CFF2.
        peer(source, "-o", files.setdefault("otf2ttf", folder / "peer.ttf"))
    if makers:
        files["The makers', without hints"] = without_hints(makers, folder)
    ours(folder, source, "-o", files.setdefault("jaxbez", folder / "plain.ttf"))
    ours(folder, source, "--compact", "-o", files.setdefault("jaxbez --compact", folder / "c.ttf"))
    for maker, path in files.items():
        yield [name, maker, outline_bytes(path) or "", path.stat().st_size, woff2_bytes(path)]


def times(name: str, source: Path, folder: Path, repeats: int) -> list[object]:
    job = folder, source, "--face-index", 0, "-o", folder / "out.ttf"
    ours(*job)  # A font that goes to XLA fills the cache.
    runs = [(ours(*job), ours(*job, "--compact")) for _ in range(repeats)]
    plain, compact = (median(list(each)) for each in zip(*runs, strict=True))
    return [name, plain.seconds, compact.seconds, compact.seconds / plain.seconds]


def main(quick: bool) -> None:
    names = [name for name, pair in FONTS.items() if available(*filter(None, pair))]
    names = names[: 1 if quick else None]
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        rows = [row for name in names for row in sizes(name, folder)]
        table("Sizes in bytes", ["Font", "Made by", "glyf + gvar", "File", "WOFF2"], rows)
        rows = [times(name, FONTS[name][0], folder, 3) for name in names]
        if not quick and available(CJK_FONT):
            rows.append(times("Noto Serif CJK, face 0", CJK_FONT, folder, 1))
        table("What --compact costs", ["Font", "Plain s", "Compact s", "Time ratio"], rows)
