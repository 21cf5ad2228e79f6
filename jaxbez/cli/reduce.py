"""`jaxbez reduce`: its arguments, and the way from the input file to the output."""

import argparse
import dataclasses
import math
import sys
import tempfile
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from jaxbez.cli.common import (
    CORNER_ANGLE,
    UsageError,
    angle,
    check_simplifying_device,
    complain,
    number_type,
    positive_float,
    progress_bar,
)
from jaxbez.cli.runtime import start
from jaxbez.formats.outputs import OutputPlan, SameOutput, atomic_path

FORMATS = ("json", "jsonl", "csv", "npy", "npz", "dxf")
FORMAT_OF_SUFFIX = {f".{name}": name for name in FORMATS} | {".ndjson": "jsonl"}
PLOT_SUFFIXES = (".png", ".svg", ".pdf")

# The default corner angle for an airfoil, and for interpolation. Sparse points turn sharply where
# their curve is smooth: at the nose of one airfoil table in a hundred, by over 115 degrees.
SPARSE_CORNER_ANGLE = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    exponent = number_type(lambda value: -1 < value < math.inf, "a number above -1")
    add("input", metavar="INPUT", help="a JSON, JSON Lines, CSV, NPY, NPZ or DXF file; - for stdin")
    add("-o", "--output", default="-", help="the file to write (default: standard output)")
    add("--degree", type=_whole_number, required=True, help="the degree of the result")
    add(
        "--continuity",
        default="G1",
        help="what the ends keep: free, C0-C3, G1-G3, C1G2, C1G3, or a pair such as G2,C0; "
        "with --tolerance, the joins too: C0-C2, G1 or G2 (default: G1)",
    )
    add("--alpha", type=exponent, help="a of the error's weight (1-t)^a t^b (default: 0)")
    add("--beta", type=exponent, help="b of that weight (default: 0)")
    add(
        "--tolerance",
        type=positive_float,
        help="split each curve into as few pieces as stay within this distance of it",
    )
    add("--shape", action="store_true", help="fit by shape, not at equal parameters")
    add(
        "--thin",
        action="store_true",
        help="with --tolerance, refit curves of that degree or less too, where it saves pieces",
    )
    add(
        "--points",
        action="store_true",
        help="with --tolerance, fit curves to the input's points, which lie on them; "
        "reads Selig and Lednicer airfoil files too",
    )
    add(
        "--interpolate",
        action="store_true",
        help="with --points that are exact but sparse, measure the tolerance from the spline "
        "through them, not from the lines between them",
    )
    add(
        "--corner-angle",
        type=angle,
        metavar="DEGREES",
        help="a join that turns by more is a corner: with --thin, which then smooths all other "
        f"joins and takes a drawing's polylines too; or with --points (default: {CORNER_ANGLE}, "
        f"but {SPARSE_CORNER_ANGLE} for an airfoil or with --interpolate)",
    )
    add(
        "--max-pieces",
        type=_whole_number,
        help="with --tolerance, refuse a curve that needs more pieces (default: 10000)",
    )
    add(
        "--format",
        type=str.lower,
        choices=FORMATS,
        help="of the output (default: by its extension, or else the input's)",
    )
    add("--plot", metavar="PICTURE", help="draw the first curves and their errors: PNG, SVG or PDF")
    add("--json", action="store_true", help="print a report with each curve's error as JSON")


def _whole_number(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be a whole number above zero, not {text!r}")
    return int(text)


def run(args: argparse.Namespace) -> int:
    if args.points or args.corner_angle is not None:
        check_simplifying_device(args.device)
    elif (args.device or "").lower() == "numpy":
        raise UsageError("reduce runs only on JAX, not on numpy: give --device cpu, gpu or tpu")
    _check_arguments(args)
    if args.plot:
        import_module("matplotlib")  # A missing extra is reported before the work, not after.
    from jaxbez.cli.reduce_job import Job
    from jaxbez.cli.reduce_report import Report
    from jaxbez.formats.curves.files import read_curves, write_curves

    job = Job.from_arguments(args)
    inputs = [] if args.input == "-" else [args.input]
    _plan_outputs(args, inputs)
    with ExitStack() as files:
        # On disk, so that memory does not grow with the number of curves.
        lines = files.enter_context(tempfile.TemporaryFile("w+")) if args.json else None
        try:
            # Everything is moved into place when this block ends, and only if it ends well.
            with ExitStack() as drafts:
                stream = files.enter_context(open(args.input, "rb")) if inputs else sys.stdin.buffer
                format = args.format or _named_format(args.output)
                rewrite = format in (None, "dxf")  # If the input turns out to be a drawing.
                named, polylines = (
                    _named_format(args.input),
                    job.degree * (job.corner_angle is not None),
                )
                source = read_curves(stream, named, rewrite, polylines, args.points)
                if args.points and job.corner_angle is None:
                    sparse = source.is_airfoil or args.interpolate
                    default = SPARSE_CORNER_ANGLE if sparse else CORNER_ANGLE
                    job = dataclasses.replace(job, corner_angle=default)
                report, format = Report(job, lines), format or source.format
                if format == "npy" and job.tolerance is not None:
                    raise UsageError("NPY cannot hold pieces; write NPZ, JSON, JSON Lines or CSV")
                if args.plot:
                    picture = drafts.enter_context(atomic_path(args.plot))
                output = _open_output(args.output, format, drafts)
                start(args)
                bar = drafts.enter_context(progress_bar(math.prod(source.shape), "curves"))
                results = (
                    report.add(job.apply(batch, bar.update, format == "dxf"))
                    for batch in source.batches
                )
                if not source.rewrite:
                    write_curves(output, format, results, source.shape)
                elif warning := source.rewrite(output, results):
                    complain(args.output, warning)
                output.flush()
                if args.plot:
                    if not report.examples:
                        raise ValueError("has no splines to plot")
                    from jaxbez.cli.reduce_plot import draw

                    draw(picture, report.examples, report.curves, job.tolerance, args.points)
        except UsageError:
            raise
        except ValueError as error:
            complain(args.input if inputs else "standard input", error)
            return 1
        if format in ("npy", "dxf") and report.named and not source.rewrite:
            complain(
                args.output, f"{format.upper()} has no room for the curves' names; NPZ keeps them"
            )
        report.show(source)
    return 0


def _check_arguments(args: argparse.Namespace) -> None:
    if args.tolerance is not None and (args.alpha, args.beta) != (None, None):
        raise UsageError("--alpha and --beta weight the L2 error, which --tolerance does not use")
    if args.shape and (args.alpha, args.beta) != (None, None):
        raise UsageError("--alpha and --beta weight the L2 error, which --shape does not use")
    if args.tolerance is None and (args.thin or args.points):
        flag = "--thin" if args.thin else "--points"
        raise UsageError(f"{flag} needs --tolerance, to say how far a curve may move")
    if args.interpolate and not args.points:
        raise UsageError("--interpolate needs --points")
    if args.corner_angle is not None and not (args.thin or args.points):
        raise UsageError("--corner-angle needs --thin or --points")
    if args.tolerance is None and args.max_pieces:
        raise UsageError("--max-pieces needs --tolerance; without it a curve stays one piece")
    if args.json and args.output == "-":
        raise UsageError("--json prints its report on standard output; give the curves -o OUTPUT")
    if args.input == "-" and sys.stdin.isatty():
        raise UsageError("standard input is a terminal; name a file, or pipe one in")
    if Path(args.output).suffix and not (args.format or _named_format(args.output)):
        raise UsageError(
            f"cannot tell a format from the name {args.output}; end it in "
            f"{', '.join(FORMAT_OF_SUFFIX)}, or give --format"
        )
    if args.plot and Path(args.plot).suffix.lower() not in PLOT_SUFFIXES:
        raise UsageError(f"--plot must name a {', '.join(PLOT_SUFFIXES)} file, not {args.plot}")


def _plan_outputs(args: argparse.Namespace, inputs: list[str]) -> None:
    plan = OutputPlan(inputs)
    try:
        for flag, target in (("--output", args.output), ("--plot", args.plot)):
            if target and target != "-":
                plan.claim(target, flag)
    except SameOutput as error:
        raise UsageError(str(error)) from None


def _named_format(path: str) -> str | None:
    return FORMAT_OF_SUFFIX.get(Path(path).suffix.lower())


def _open_output(path: str, format: str, drafts: ExitStack) -> BinaryIO:
    if path != "-":
        return drafts.enter_context(drafts.enter_context(atomic_path(path)).open("wb"))
    if format in ("npy", "npz") and sys.stdout.isatty():
        raise UsageError(f"{format.upper()} is not for a terminal; give -o OUTPUT or --format json")
    return sys.stdout.buffer
