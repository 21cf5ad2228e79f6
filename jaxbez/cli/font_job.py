"""Take the files of `jaxbez font` through the converter, a group at a time, and report on them.

Outputs are named as by otf2ttf: a file named with -o is replaced, and a made-up name is not.
"""

import argparse
import glob
import itertools
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxbez.cli.common import UsageError, complain, printable, progress_bar
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.glyphs import Options
from jaxbez.fonts.binary.to_truetype import Converted, convert_faces
from jaxbez.fonts.errors import AlreadyTrueType, FontError, listed
from jaxbez.formats.outputs import OutputPlan, SameOutput, atomic_path, make_folders, names_folder

# Files are converted together until their tables add up to this. More would share kernel calls
# no better, and hold more in memory.
GROUP_BYTES = 16 << 20

# Glyphs named in the warning about an unmet tolerance. --json lists them all.
NAMES_SHOWN = 12

COMPACT_HINT = "--compact makes most fonts smaller, by writing accented letters as composites."

# What is taken from a folder: the files that may hold CFF outlines.
FOLDER_SUFFIXES = (".otf", ".otc", ".ttc", ".woff", ".woff2")
FONT_SUFFIXES = (*FOLDER_SUFFIXES, ".ttf")
_FLAVORS = {".woff": "woff", ".woff2": "woff2"}


class _File(NamedTuple):
    """`numbers` are the faces' indices in a collection, or [None]."""

    path: Path
    faces: list[sfnt.Face]
    numbers: Sequence[int | None]


def find_inputs(names: Sequence[str]) -> dict[Path, bool]:
    """The files meant by names and by unexpanded patterns, and whether each was in a folder."""
    inputs: dict[str, tuple[Path, bool]] = {}
    for name in names:
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))
        for path in map(Path, matches or [name]):
            inside = sorted(path.glob("[!.]*")) if os.path.isdir(path) else []
            fonts = [f for f in inside if f.suffix.lower() in FOLDER_SUFFIXES and not f.is_dir()]
            for each in fonts or [path]:
                inputs.setdefault(os.path.realpath(each), (each, bool(fonts)))
    return dict(inputs.values())


class FontJob:
    """One run of the command. Making it checks the names of the outputs."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.inputs = args, find_inputs(args.inputs)
        self.plan = OutputPlan(path for path in self.inputs if not os.path.isdir(path))
        self.fonts: list[dict[str, Any]] = []
        self.failures: list[dict[str, str]] = []
        self.proofs: list[str] = []
        self.proved: object = None
        self.file, self.folder = None, None if args.output is None else Path(args.output)
        if self.folder and not names_folder(args.output):
            if len(self.inputs) == 1 and not any(self.inputs.values()):
                self.file = self.folder
            elif self.folder.exists() or self.folder.suffix.lower() in FONT_SUFFIXES:
                raise UsageError("-o/--output must be a folder when there are several inputs")
        for flag, target in ("--output", self.file), ("--report", args.report):
            if target is None:
                continue
            try:
                self.plan.claim(target, flag)
            except SameOutput as error:
                raise UsageError(str(error)) from None
            if not target.resolve().parent.is_dir():
                raise ValueError(f"cannot write {target}: its folder does not exist")
        if args.report and args.report.suffix.lower() not in (".html", ".htm"):
            raise UsageError("--report must name an .html file")

    def run(self) -> int:
        """Convert and write every input, and give the exit status. A failure stops no other."""
        group, size = [], 0
        for number, path in enumerate(self.inputs, 1):
            try:
                group.append(file := self._read(path))
                size += sum(map(len, {table for f in file.faces for table in f.tables.values()}))
            except (OSError, FontError) as error:
                self._fail(path, error)
            if group and (size > GROUP_BYTES or number == len(self.inputs)):
                self._convert(group)
                group, size = [], 0

        if self.args.json:
            print(json.dumps({"fonts": self.fonts, "failures": self.failures}, indent=2))
        elif self.fonts:
            notes = dict.fromkeys(note for font in self.fonts for note in font["notes"])
            print(*notes, *([] if self.args.compact else [COMPACT_HINT]), sep="\n")
        if self.proofs:
            from jaxbez.cli.proof import page

            with atomic_path(self.args.report) as draft:
                draft.write_text(page(self.proofs), encoding="utf-8", errors="replace")
        missed = any(font["beyond_tolerance"] for font in self.fonts)
        return 1 if self.failures or missed or not self.fonts else 0

    def _fail(self, path: Path, error: Exception | str) -> None:
        complain(path, error)
        self.failures.append({"input": str(path), "error": str(error)})

    def _read(self, path: Path) -> _File:
        if path.is_dir():
            raise FontError(f"the folder has no {', '.join(FOLDER_SUFFIXES)} files")
        data, index = path.read_bytes(), None if self.args.face_index < 0 else self.args.face_index
        faces = sfnt.read_faces(data, index)
        if len(faces) > 1 and self.file and self.file.suffix.lower() in (".ttf", *_FLAVORS):
            raise FontError(
                f"its {len(faces)} faces cannot go into one {self.file.suffix} file; "
                "write a .ttc, or choose a face with --face-index"
            )
        numbers = range(len(faces)) if index is None else [index]
        return _File(path, faces, numbers if sfnt.is_collection(data) else [None])

    def _convert(self, group: Sequence[_File]) -> None:
        args, faces = self.args, [face for file in group for face in file.faces]
        outlines = args.max_error, not args.keep_direction, args.post_format, args.device
        options = Options(*outlines, args.compact, args.autohint, processes=True)
        with progress_bar(None, "glyphs") as bar:

            def advance(done: int, total: int) -> None:
                bar.total = total
                bar.update(done)

            results = iter(convert_faces(faces, options, advance))
        for file in group:
            self._write(file, [next(results) for _ in file.faces])

    def _write(self, file: _File, results: Sequence[Converted | FontError]) -> None:
        path, faces = file.path, []
        if all(isinstance(result, AlreadyTrueType) for result in results):
            return (complain if self.inputs[path] else self._fail)(path, str(results[0]))
        for number, face, result in zip(file.numbers, file.faces, results, strict=True):
            if isinstance(result, AlreadyTrueType):
                complain(path, f"face {number} is copied: {result}")
            elif isinstance(result, FontError):
                return self._fail(path, result if number is None else f"face {number}: {result}")
            faces.append(face if isinstance(result, FontError) else result.face)
        try:
            target = self.file or self._free_name(file)
            if len(faces) > 1 or target.suffix.lower() in (".ttc", ".otc"):
                data = sfnt.write_collection(faces)
            else:
                data = sfnt.write_font(faces[0], _FLAVORS.get(target.suffix.lower()))
            with make_folders(target.parent), atomic_path(target) as draft:
                draft.write_bytes(data)
        except (OSError, ValueError) as error:
            return self._fail(path, error)
        for number, result in zip(file.numbers, results, strict=True):
            if isinstance(result, Converted):
                self._report(path, number, target, len(data), result)

    def _free_name(self, file: _File) -> Path:
        """NAME.ttf or NAME#1.ttf, or .ttc for a whole collection. Its folder may not exist yet."""
        bare, whole = file.path, file.numbers[0] is not None and self.args.face_index < 0
        while bare.suffix.lower() in FONT_SUFFIXES:
            bare = bare.with_suffix("")
        folder, suffix = self.folder or bare.parent, ".ttc" if whole else ".ttf"
        marks = (f"#{number}" if number else "" for number in itertools.count())
        names = (folder / f"{bare.name}{mark}{suffix}" for mark in marks)
        return self.plan.claim_first_free(names, str(file.path), self.args.overwrite)

    def _report(
        self, path: Path, face: int | None, target: Path, size: int, font: Converted
    ) -> None:
        report, label = font.report, str(path) + ("" if face is None else f" face {face}")
        record = {"input": str(path), "face": face, "output": str(target), "file_bytes": size}
        self.fonts.append(record | {k: v for k, v in vars(report).items() if k != "errors"})
        if not self.args.json:
            gvar = f", gvar {report.gvar_bytes:,}" if report.gvar_bytes else ""
            where = f" in {report.worst_glyph!a}" if report.worst_glyph is not None else ""
            saved = f"  {report.composite_glyphs:,} composite glyphs save {report.bytes_saved:,}"
            saved = f"{saved} bytes\n" if self.args.compact else ""
            print(
                f"{printable(f'{label} -> {target}')}\n"
                f"  {report.glyphs:,} glyphs, {report.points:,} points "
                f"({report.off_curve_points:,} off-curve), "
                f"{size:,} bytes (glyf {report.glyf_bytes:,}{gvar})\n"
                f"{saved}  worst error {report.max_error:.3f}{where}, "
                f"tolerance {report.tolerance:g}, fitted on {report.backend}",
                flush=True,
            )
        if report.beyond_tolerance:
            complain(
                label,
                f"written, but whole font units cannot meet the tolerance {report.tolerance:g} "
                f"in {listed(report.beyond_tolerance, NAMES_SHOWN)} (worst {report.max_error:.3f})",
            )
        # Faces that share their outlines would get the same drawings.
        if self.args.report and font.cff_font is not self.proved:
            from jaxbez.cli.proof import section

            self.proved = font.cff_font
            self.proofs.append(section(label, font))
