"""`jaxbez font --compact` beside a plain run, otf2ttf, and the makers' own TrueType.

Only sizes: `first_run` and `fonts` have its times.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from fontTools.ttLib import TTFont

from benchmarks.font_quality import outline_bytes, woff2_bytes
from benchmarks.fonts import DEBIAN, SOURCE_SANS, ours, peer, unpacked
from benchmarks.measure import available, table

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


def main(quick: bool) -> None:
    names = [name for name, pair in FONTS.items() if available(*filter(None, pair))]
    names = names[: 1 if quick else None]
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        rows = [row for name in names for row in sizes(name, folder)]
        table("Sizes in bytes", ["Font", "Made by", "glyf + gvar", "File", "WOFF2"], rows)
