"""What the commands share: argument types, one-line errors and progress bars."""

import argparse
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

# Work that ends sooner than this shows no bar, so quick runs do not flicker.
PROGRESS_DELAY_SECONDS = 1.0

# In degrees, where a command simplifies and is given no angle.
CORNER_ANGLE = 20

EXTRA_OF_MODULE = {
    "matplotlib": "plot",
    "tinycss2": "svg",
    "cssselect2": "svg",
    "ezdxf": "dxf",
    "ufo2ft": "ufo",
    "ufoLib2": "ufo",
    "fontmake": "fontmake",
    "ttfautohint": "autohint",
}


class UsageError(ValueError):
    """Arguments that do not go together. The command exits with status 2."""


def number_type(is_allowed: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    """An argparse type for the numbers that `wanted` describes."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if is_allowed(float(text)):
                return float(text)
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return parse


positive_float = number_type(lambda value: 0 < value < math.inf, "a number above zero")
angle = number_type(lambda value: 0 <= value <= 180, "an angle from 0 to 180 degrees")


def check_simplifying_device(device: str | None) -> None:
    if (device or "numpy").lower() not in ("numpy", "cpu"):
        raise UsageError(f"simplifying runs on NumPy, not on {device}; leave out --device")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def complain(path: str | os.PathLike[str] | None, error: BaseException | str) -> None:
    """Print one line on standard error that names the file and the cause."""
    cause = _cause(error, path) if isinstance(error, BaseException) else error
    line = " ".join(f"jaxbez: {f'{path}: ' if path else ''}{cause}".split())
    print(printable(line), file=sys.stderr)


def printable(line: str) -> str:
    """Names come from input files, which must not get to send control codes to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def _cause(error: BaseException, path: str | os.PathLike[str] | None) -> str:
    if isinstance(error, ModuleNotFoundError):
        module = (error.name or "").partition(".")[0]
        if extra := EXTRA_OF_MODULE.get(module):
            return f"this needs {module}; install jaxbez with its [{extra}] extra"
    if isinstance(error, OSError) and error.strerror:
        named = error.filename is None or str(error.filename) == str(path)
        return error.strerror if named else f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}".rstrip(": ")


@dataclass
class _NoBar:
    """Counts like a tqdm bar, shows nothing, and spares the import."""

    total: int | None
    n: int = 0

    def update(self, done: int) -> None:
        self.n += done

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *error: object) -> None:
        """Leave nothing to clear."""


def progress_bar(total: int | None, unit: str, label: str = "") -> Any:
    """A tqdm bar on standard error; it shows only at a terminal, and only for long work."""
    if not sys.stderr.isatty():
        return _NoBar(total)
    from tqdm import tqdm

    return tqdm(
        total=total,
        unit=f" {unit}",
        desc=label,
        unit_scale=True,
        delay=PROGRESS_DELAY_SECONDS,
        leave=False,
    )
