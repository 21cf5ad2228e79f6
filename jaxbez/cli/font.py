"""`jaxbez font`: convert CFF and CFF2 fonts to TrueType."""

import argparse
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbez.cli.common import UsageError, complain, positive_float
from jaxbez.cli.font_paths import Outputs, find_inputs
from jaxbez.cli.runtime import start
from jaxbez.formats.outputs import SameOutput, atomic_path

if TYPE_CHECKING:
    from jaxbez.cli.font_files import Written

# Glyphs named in the warning about an unmet tolerance. --json lists them all.
NAMES_SHOWN = 12

COMPACT_HINT = "--compact makes most fonts smaller, by writing accented letters as composites."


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
    inputs = find_inputs(args.inputs)
    outputs = Outputs(args.output, inputs, args.overwrite)
    if args.report:
        try:
            outputs.plan.claim(args.report, "--report")
        except SameOutput as error:
            raise UsageError(str(error)) from None
    for target in filter(None, (outputs.file, args.report)):
        if not target.resolve().parent.is_dir():
            raise ValueError(f"cannot write {target}: its folder does not exist")
    if args.report and args.report.suffix.lower() not in (".html", ".htm"):
        raise UsageError("--report must name an .html file")
    start(args)

    from jaxbez.cli.font_files import Failed, convert_files

    fonts, failures, proofs = [], [], []
    notes: dict[str, None] = {}
    proved = None
    for outcome in convert_files(inputs, outputs, args):
        if isinstance(outcome, Failed):
            complain(outcome.input, outcome.error)
            if not outcome.skipped:
                failures.append({"input": str(outcome.input), "error": str(outcome.error)})
            continue
        fonts.append(_record(outcome))
        notes |= dict.fromkeys(outcome.converted.report.notes)
        _announce(outcome, quiet=args.json, compact=args.compact)
        # Faces that share their outlines would get the same drawings.
        if args.report and outcome.converted.cff_font is not proved:
            from jaxbez.cli.proof import section

            proved = outcome.converted.cff_font
            proofs.append(section(_label(outcome), outcome.converted))

    if args.json:
        print(json.dumps({"fonts": fonts, "failures": failures}, indent=2))
    elif fonts:
        print(*notes, *([] if args.compact else [COMPACT_HINT]), sep="\n")
    if proofs:
        from jaxbez.cli.proof import page

        with atomic_path(args.report) as draft:
            draft.write_text(page(proofs), encoding="utf-8", errors="replace")
    missed = any(font["beyond_tolerance"] for font in fonts)
    return 1 if failures or missed or not fonts else 0


def _label(written: "Written") -> str:
    return str(written.input) + ("" if written.face is None else f" face {written.face}")


def _record(written: "Written") -> dict[str, Any]:
    report = vars(written.converted.report)
    return {
        "input": os.fspath(written.input),
        "face": written.face,
        "output": os.fspath(written.output),
        "file_bytes": written.size,
        **{key: value for key, value in report.items() if key != "errors"},
    }


def _announce(written: "Written", quiet: bool, compact: bool) -> None:
    report = written.converted.report
    if not quiet:
        gvar = f", gvar {report.gvar_bytes:,}" if report.gvar_bytes else ""
        where = f" in {report.worst_glyph!a}" if report.worst_glyph is not None else ""
        composites = (
            f"  {report.composite_glyphs:,} composite glyphs save {report.bytes_saved:,} bytes\n"
        )
        line = f"{_label(written)} -> {written.output}"
        print(line if line.isprintable() else ascii(line)[1:-1])
        print(
            f"  {report.glyphs:,} glyphs, {report.points:,} points "
            f"({report.off_curve_points:,} off-curve), "
            f"{written.size:,} bytes (glyf {report.glyf_bytes:,}{gvar})\n"
            f"{composites if compact else ''}"
            f"  worst error {report.max_error:.3f}{where}, tolerance {report.tolerance:g}, "
            f"fitted on {report.backend}",
            flush=True,
        )
    if missed := report.beyond_tolerance:
        more = len(missed) - NAMES_SHOWN
        names = ", ".join(missed[:NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
        complain(
            _label(written),
            f"written, but whole font units cannot meet the tolerance {report.tolerance:g} "
            f"in {names} (worst {report.max_error:.3f})",
        )
