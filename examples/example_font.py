"""Write a small CFF font of our own drawing: `python examples/example_font.py Example.otf`."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fontTools.fontBuilder import FontBuilder
from fontTools.pens.boundsPen import BoundsPen, ControlBoundsPen
from fontTools.pens.recordingPen import RecordingPen
from fontTools.pens.roundingPen import RoundingPen
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.teePen import TeePen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.svgLib.path import parse_path
from fontTools.ttLib import TTFont, TTLibError

# The bowl of "a", and mirrored that of "b". It overlaps their stems, as drawings often do.
BOWL = (
    "M270 -12 C392 -12 478 96 478 250 C478 404 392 512 270 512 C138 512 46 404 46 250 "
    "C46 96 138 -12 270 -12 Z M280 66 C192 66 136 140 136 250 C136 360 192 434 280 434 "
    "C362 434 418 360 418 250 C418 140 362 66 280 66 Z"
)
MIRRORED_BOWL = (
    "M310 -12 C442 -12 534 96 534 250 C534 404 442 512 310 512 C188 512 102 404 102 250 "
    "C102 96 188 -12 310 -12 Z M300 66 C218 66 162 140 162 250 C162 360 218 434 300 434 "
    "C388 434 444 360 444 250 C444 140 388 66 300 66 Z"
)

# Name: character, advance, outline as SVG path data with y up and outer contours anticlockwise.
GLYPHS = {
    ".notdef": (None, 500, "M60 0 H440 V700 H60 Z M110 50 V650 H390 V50 Z"),
    "space": (" ", 250, ""),
    "a": ("a", 580, BOWL + " M416 0 H502 V500 H416 Z"),
    "b": ("b", 580, MIRRORED_BOWL + " M78 0 H164 V730 H78 Z"),
    "e": (
        "e",
        540,
        "M290 -12 C366 -12 428 12 474 52 L434 114 C394 82 352 64 298 64 C204 64 142 128 135 226 "
        "H492 C494 240 496 256 496 274 C496 416 416 512 280 512 C152 512 46 408 46 250 "
        "C46 88 150 -12 290 -12 Z M137 294 C150 386 210 438 282 438 C364 438 412 386 414 294 Z",
    ),
    "j": (
        "j",
        270,
        "M40 -218 C144 -218 182 -144 182 -46 V500 H96 V-48 C96 -110 80 -144 30 -144 "
        "C14 -144 -2 -140 -14 -136 L-32 -204 C-12 -213 10 -218 40 -218 Z "
        "M139 598 C172 598 198 622 198 655 C198 688 172 712 139 712 C106 712 80 688 80 655 "
        "C80 622 106 598 139 598 Z",
    ),
    "o": (
        "o",
        570,
        "M285 -12 C418 -12 524 90 524 250 C524 410 418 512 285 512 C152 512 46 410 46 250 "
        "C46 90 152 -12 285 -12 Z M285 66 C194 66 136 140 136 250 C136 360 194 434 285 434 "
        "C376 434 434 360 434 250 C434 140 376 66 285 66 Z",
    ),
    "s": (
        "s",
        450,
        "M226 -12 C344 -12 410 56 410 138 C410 316 136 268 136 372 C136 410 166 440 226 440 "
        "C272 440 308 422 342 396 L386 454 C346 488 292 512 228 512 C120 512 52 450 52 366 "
        "C52 196 326 234 326 132 C326 92 294 60 230 60 C170 60 124 84 80 120 L36 58 "
        "C86 16 156 -12 226 -12 Z",
    ),
    "x": (
        "x",
        490,
        "M20 0 H114 L242 196 L372 0 H470 L296 252 L458 500 H364 L248 314 L130 500 H32 L194 260 Z",
    ),
    "z": ("z", 460, "M36 0 H428 V74 H150 L420 448 V500 H64 V426 H306 L36 52 Z"),
}


def write_font(
    path: str | Path,
    drawings: Mapping[str, Callable[[Any], object]],
    advances: Mapping[str, int],
    characters: Mapping[int, str],
    em: int = 1000,
    truetype: bool = False,
) -> None:
    """Write a plain font, with no layout tables or hints. Each drawing is called with a pen."""
    glyphs, metrics = {}, {}
    for name, drawing in drawings.items():
        # CFF keeps fractions, so smooth joins stay smooth. But it rounds each step to 16 bits,
        # and unless the points are rounded first a contour's steps do not quite close it.
        drawing(RoundingPen(recording := RecordingPen(), lambda x: round(x * 2**16) / 2**16))
        pen = TTGlyphPen(None) if truetype else T2CharStringPen(advances[name], None, 0)
        bounds = (ControlBoundsPen if truetype else BoundsPen)(None)
        recording.replay(TeePen(pen, bounds))
        glyphs[name] = pen.glyph() if truetype else pen.getCharString()
        metrics[name] = (advances[name], round(bounds.bounds[0]) if bounds.bounds else 0)

    builder, above, below = FontBuilder(em, isTTF=truetype), em * 78 // 100, em * 22 // 100
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(characters)
    if truetype:
        builder.setupGlyf(glyphs)
    else:
        builder.setupCFF("JaxbezExample-Regular", {"FullName": "Jaxbez Example"}, glyphs, {})
    builder.setupHorizontalMetrics(metrics)
    builder.setupHorizontalHeader(ascent=above, descent=-below)
    builder.setupNameTable(
        {"familyName": "Jaxbez Example", "styleName": "Regular", "psName": "JaxbezExample-Regular"}
    )
    builder.setupOS2(
        sTypoAscender=above, sTypoDescender=-below, usWinAscent=above, usWinDescent=below, fsType=0
    )
    builder.setupPost(keepGlyphNames=len(glyphs) < 65_000)
    builder.save(str(path))


def write_like(
    source: TTFont, path: Path, drawings: Mapping[str, Callable[[Any], object]], truetype: bool
) -> None:
    """`write_font`, with the advances, characters and em of another font."""
    advances = {name: advance for name, (advance, _) in source["hmtx"].metrics.items()}
    characters, em = source.getBestCmap() or {}, source["head"].unitsPerEm
    write_font(path, drawings, advances, characters, em, truetype)
    print(f"wrote {path}")


def build(path: str | Path) -> None:
    """Write the example font to `path`."""
    drawings = {name: partial(parse_path, outline) for name, (_, _, outline) in GLYPHS.items()}
    advances = {name: advance for name, (_, advance, _) in GLYPHS.items()}
    characters = {ord(char): name for name, (char, _, _) in GLYPHS.items() if char}
    write_font(path, drawings, advances, characters)


def font_or_example(path: Path | None, folder: Path) -> Path:
    """`path`, or else that of the example font. Either way `folder` is made, to hold results."""
    folder.mkdir(parents=True, exist_ok=True)
    if path is None:
        build(path := folder / "Example.otf")
    try:
        TTFont(path, fontNumber=0).close()
    except (OSError, TTLibError) as error:
        raise SystemExit(f"cannot read {path} as a compiled font: {error}") from None
    return path


if __name__ == "__main__":
    build(sys.argv[1] if len(sys.argv) > 1 else "Example.otf")
