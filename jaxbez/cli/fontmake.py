"""`jaxbez fontmake`: fontmake, with jaxbez where cu2qu would run."""

import argparse

from jaxbez.cli.runtime import start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """None of its own: `main` hands all of them over unread, and `run` takes out `--device`."""


def run(args: argparse.Namespace) -> int:
    parser = argparse.ArgumentParser("jaxbez fontmake", add_help=False, allow_abbrev=False)
    parser.add_argument("--device")
    args, rest = parser.parse_known_args(args.rest, args)

    from fontmake.__main__ import main

    from jaxbez.fonts.ufo2ft.fontmake import in_cu2qus_place

    if {"-h", "--help"} & set(rest):
        print("jaxbez takes fontmake's arguments, and --device as its other commands do.\n")
    elif "--version" not in rest:
        start(args)
    with in_cu2qus_place(args.device):
        return int(main(rest) or 0)
