"""The `jaxbez` command: choose a subcommand, and turn its failures into exit codes."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

import jaxbez
from jaxbez.cli.common import UsageError, complain

COMMANDS = {
    "reduce": "lower the degree of the curves in a JSON, CSV, NumPy or DXF file",
    "font": "convert CFF and CFF2 fonts to TrueType",
    "ufo": "convert the cubics of UFO sources to quadratics",
    "fontmake": "run fontmake, with all its arguments, and jaxbez in cu2qu's place",
    "svg": "rewrite the cubics of SVG paths as quadratics, or simplify the paths",
}

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxbez", description="Lower the degree of Bézier curves, keeping their ends smooth."
    )
    parser.add_argument("--version", action="version", version=f"jaxbez {jaxbez.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # No abbreviations: each would be a promise that a later flag could break.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module = import_module(f"jaxbez.cli.{name}")
        module.add_arguments(command)
        default = "all local ones" if name == "reduce" else "numpy, unless the job is very large"
        devices = f"{'numpy, ' * (name != 'reduce')}cpu, gpu, tpu, or one of them such as gpu:1"
        command.add_argument("--device", help=f"{devices} (default: {default})")
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    # A pipe on Windows has a legacy code page. What that lacks is escaped, as on standard error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    own = 1 if words[:1] == ["fontmake"] else len(words)
    args = build_parser().parse_args(words[:own], argparse.Namespace(rest=words[own:]))
    # A polite kill unwinds like Ctrl-C, so that unfinished output is removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        complain(None, "interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone. Python's own flush at exit must not fail on the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("JAXBEZ_TRACEBACK"):
            raise
        complain(None, error)
        return BAD_USAGE if isinstance(error, UsageError) else FAILED
    finally:
        signal.signal(signal.SIGTERM, previous)


def console() -> int:
    """`main` for a process of its own, which need not look for garbage often, nor at its end."""
    # Importing JAX makes some hundred thousand lasting objects, which the collector would revisit.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status
