"""Which files `jaxbez font` reads, and what it calls the files that it writes."""

import glob
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxbez.cli.common import UsageError
from jaxbez.formats.outputs import OutputPlan, names_folder

# What is taken from a folder: the files that may hold CFF outlines.
FOLDER_SUFFIXES = (".otf", ".otc", ".ttc", ".woff", ".woff2")
FONT_SUFFIXES = (*FOLDER_SUFFIXES, ".ttf")
COLLECTION_SUFFIXES = (".ttc", ".otc")


class Input(NamedTuple):
    """`found` is True for a file that was found in a folder, not named."""

    path: Path
    found: bool


def find_inputs(names: Sequence[str]) -> list[Input]:
    """The files meant by names of files, of folders, and patterns that no shell has expanded."""
    inputs: dict[str, Input] = {}
    for name in names:
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))
        for path in map(Path, matches or [name]):
            inside = _fonts_in(path) if os.path.isdir(path) else []
            for each in [Input(font, True) for font in inside] or [Input(path, False)]:
                inputs.setdefault(os.path.realpath(each.path), each)
    return list(inputs.values())


def _fonts_in(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("[!.]*"))
    return [path for path in paths if path.suffix.lower() in FOLDER_SUFFIXES and not path.is_dir()]


class Outputs:
    """Names outputs as otf2ttf does: a file named with -o is replaced, a made-up name is not."""

    def __init__(self, output: str | None, inputs: Sequence[Input], overwrite: bool) -> None:
        self._overwrite = overwrite
        self.plan = OutputPlan(each.path for each in inputs if not os.path.isdir(each.path))
        self.file = self._folder = None
        if output is None:
            return
        path = Path(output)
        several = len(inputs) > 1 or inputs[0].found
        if names_folder(output):
            self._folder = path
        elif not several:
            self.file = path
            self.plan.claim(path, "--output")
        elif path.exists() or path.suffix.lower() in FONT_SUFFIXES:
            raise UsageError("-o/--output must be a folder when there are several inputs")
        else:
            self._folder = path

    def path_for(self, source: Path, collection: bool) -> Path:
        """Where the result for `source` goes. Its folder may not exist yet."""
        if self.file:
            return self.file
        folder = self._folder or source.parent
        while source.suffix.lower() in FONT_SUFFIXES:
            source = source.with_suffix("")
        suffix = ".ttc" if collection else ".ttf"
        marks = (f"#{number}" if number else "" for number in itertools.count())
        names = (folder / f"{source.name}{mark}{suffix}" for mark in marks)
        return self.plan.claim_first_free(names, str(source), self._overwrite)
