"""`jaxbez font`: convert CFF and CFF2 fonts to TrueType."""

import argparse
from pathlib import Path

from jaxbez.cli.common import UsageError, positive_float
from jaxbez.cli.runtime import start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="OTF, WOFF, WOFF2, a collection, or a folder")
    add(
        "-o",
        "--output",
        help="a folder, or a .ttf, .woff, .woff2 or .ttc file (default: beside the input)",
    )
    add(
        "-e",
        "--max-error",
        type=positive_float,
        metavar="UNITS",
        help="how far an outline may move, in font units (default: a thousandth of the em)",
    )
    add(
        "--post-format",
        type=float,
        choices=(2, 3),
        default=2,
        help="2 keeps glyph names if they fit (default); 3 drops them",
    )
    add(
        "--compact",
        action="store_true",
        help="write glyphs as composites of others where that is smaller and draws the same",
    )
    add("--autohint", action="store_true", help="hint the result with ttfautohint")
    add("--keep-direction", action="store_true", help="do not reverse the contours")
    add(
        "--face-index",
        type=int,
        default=-1,
        metavar="N",
        help="convert only this face of a collection, counting from 0 (default: all)",
    )
    add("--overwrite", action="store_true", help="replace NAME.ttf instead of writing NAME#1.ttf")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--report", type=Path, metavar="PROOF.html", help="draw the worst glyphs before and after")


def run(args: argparse.Namespace) -> int:
    if args.face_index < -1:
        raise UsageError("--face-index counts from 0")
    start(args)

    from jaxbez.cli.font_job import FontJob  # Other commands need not import fontTools.

    return FontJob(args).run()
