"""`jaxbez ufo`: convert the cubics of UFO sources, with the flags of `fonttools cu2qu`."""

import argparse
from pathlib import Path

from jaxbez.cli.common import UsageError, complain, positive_float
from jaxbez.cli.runtime import start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without -o or -d, each UFO is converted in place, and the cubic one is kept as NAME.bak."
    )
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help=".ufo, .ufoz or .designspace")
    output = parser.add_mutually_exclusive_group().add_argument
    output("-o", "--output-file", "--output", type=Path, metavar="OUTPUT", help="for one input")
    output("-d", "--output-dir", type=Path, metavar="FOLDER", help="for any number of inputs")
    add(
        "-e",
        "--conversion-error",
        type=positive_float,
        metavar="EM",
        help="the tolerance, in em (default: 0.001)",
    )
    add(
        "-i",
        "--interpolatable",
        action="store_true",
        help="keep the UFOs compatible with each other, as a designspace's always are",
    )
    add("-m", "--mixed", action="store_true", help="keep cubics that need more than one quadratic")
    add("--keep-direction", action="store_true", help="do not reverse the contours")
    add(
        "--round",
        action="store_true",
        help="put the splines on whole units, so that the tolerance holds in the built font",
    )
    add(
        "-j",
        "--jobs",
        type=int,
        nargs="?",
        metavar="N",
        help="accepted for cu2qu's sake, and ignored",
    )
    add("-v", "--verbose", action="count", default=0, help="report each layer and spline length")


def run(args: argparse.Namespace) -> int:
    if args.output_file and len(args.inputs) > 1:
        raise UsageError("-o takes one input; use -d FOLDER for several")
    start(args)

    from jaxbez.fonts.blends import DEFAULT_TOLERANCE
    from jaxbez.fonts.sources.conversion import IncompatibleMasters, convert
    from jaxbez.fonts.sources.families import Settings
    from jaxbez.fonts.sources.project import Project, plan_outputs, write_outputs

    with Project() as project:
        project.add(args.inputs, args.interpolatable)
        outputs = plan_outputs(project, args.output_file, args.output_dir)
        families = project.read(args.conversion_error or DEFAULT_TOLERANCE)
        settings = Settings(not args.keep_direction, args.mixed, args.round, device=args.device)
        try:
            conversion = convert(families, settings._replace(enlarged=True))
        except IncompatibleMasters as error:
            for line in error.lines:
                complain(None, line)
            raise ValueError("the masters are not compatible; nothing was written") from error
        for line in conversion.warnings():
            complain(None, line)
        # Whole units may rule a tolerance out. Without them, only an absurdly small one is missed.
        if conversion.missed() and not args.round:
            raise ValueError("the tolerance cannot be met, so nothing was written; raise -e")
        changed = project.apply(conversion, args.mixed)
        skipped = [layer.label for layer in project.converted]
        backups = write_outputs(outputs)

    for label in skipped:
        print(f"{label}: already converted")
    if project.filtered:
        print("Open corners are erased, and that filter is taken out of the lib")
    lengths = conversion.lengths()
    if args.verbose:
        for label, count in changed:
            print(f"{label}: {count:,} glyphs changed")
        for length, count in sorted(lengths.items()):
            print(f"{count:,} curves with {length} off-curve point{'s' * (length != 1)}")
    if changed:
        print(conversion.summary())
    for backup in backups:
        print(f"The original is kept as {backup}")
    return 1 if conversion.missed() else 0
