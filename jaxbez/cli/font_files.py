"""Take the files of `jaxbez font` through the converter, a group at a time."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxbez.cli.common import progress_bar
from jaxbez.cli.font_paths import COLLECTION_SUFFIXES, FOLDER_SUFFIXES, Input, Outputs
from jaxbez.fonts.binary import sfnt
from jaxbez.fonts.binary.schedule import Options
from jaxbez.fonts.binary.to_truetype import Converted, convert_faces
from jaxbez.fonts.errors import AlreadyTrueType, FontError
from jaxbez.formats.outputs import atomic_path, make_folders

# Files are converted together until their tables add up to this. More would share kernel calls
# no better, and hold more in memory.
GROUP_BYTES = 16 << 20

_FLAVORS = {".woff": "woff", ".woff2": "woff2"}


class Written(NamedTuple):
    """One converted font. `face` is its index if the input is a collection."""

    input: Path
    face: int | None
    output: Path
    size: int
    converted: Converted


class Failed(NamedTuple):
    """`skipped` marks a font that needs no conversion, in a folder or a collection."""

    input: Path
    error: Exception
    skipped: bool = False


class _File(NamedTuple):
    """`numbers` are the faces' indices in a collection, or [None]."""

    input: Input
    faces: list[sfnt.Face]
    numbers: Sequence[int | None]
    whole_collection: bool


def convert_files(
    inputs: Sequence[Input], outputs: Outputs, args: argparse.Namespace
) -> Iterator[Written | Failed]:
    """Convert and write every input. One that fails does not stop the others."""
    group: list[_File] = []
    size = 0
    for each in inputs:
        try:
            group.append(_read(each, outputs, None if args.face_index < 0 else args.face_index))
            size += sum(
                map(len, {data for face in group[-1].faces for data in face.tables.values()})
            )
        except (OSError, FontError) as error:
            yield Failed(each.path, error)
        if group and (size > GROUP_BYTES or each is inputs[-1]):
            results = iter(_convert(group, args))
            for file in group:
                yield from _write(file, [next(results) for _ in file.faces], outputs)
            group, size = [], 0


def _read(source: Input, outputs: Outputs, index: int | None) -> _File:
    if source.path.is_dir():
        raise FontError(f"the folder has no {', '.join(FOLDER_SUFFIXES)} files")
    data = source.path.read_bytes()
    faces = sfnt.read_faces(data, index)
    if len(faces) > 1 and outputs.file and outputs.file.suffix.lower() in (".ttf", *_FLAVORS):
        raise FontError(
            f"its {len(faces)} faces cannot go into one {outputs.file.suffix} file; "
            "write a .ttc, or choose a face with --face-index"
        )
    if not sfnt.is_collection(data):
        return _File(source, faces, [None], False)
    return _File(source, faces, range(len(faces)) if index is None else [index], index is None)


def _convert(group: Sequence[_File], args: argparse.Namespace) -> list[Converted | FontError]:
    options = Options(
        args.max_error,
        not args.keep_direction,
        args.post_format,
        args.device,
        args.compact,
        args.autohint,
        processes=True,
    )
    with progress_bar(None, "glyphs") as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done)

        return convert_faces([face for file in group for face in file.faces], options, advance)


def _write(
    file: _File,
    results: Sequence[Converted | FontError],
    outputs: Outputs,
) -> Iterator[Written | Failed]:
    path = file.input.path
    if all(isinstance(result, AlreadyTrueType) for result in results):
        yield Failed(path, FontError(str(results[0])), skipped=file.input.found)
        return
    faces = []
    for number, face, result in zip(file.numbers, file.faces, results, strict=True):
        if isinstance(result, AlreadyTrueType):
            yield Failed(path, FontError(f"face {number} is copied: {result}"), skipped=True)
        elif isinstance(result, FontError):
            yield Failed(path, result if number is None else FontError(f"face {number}: {result}"))
            return
        faces.append(face if isinstance(result, FontError) else result.face)
    try:
        target = outputs.path_for(path, file.whole_collection)
        with make_folders(target.parent), atomic_path(target) as draft:
            if len(faces) > 1 or target.suffix.lower() in COLLECTION_SUFFIXES:
                size = draft.write_bytes(sfnt.write_collection(faces))
            else:
                size = draft.write_bytes(
                    sfnt.write_font(faces[0], _FLAVORS.get(target.suffix.lower()))
                )
    except (OSError, ValueError) as error:
        yield Failed(path, error)
        return
    for number, result in zip(file.numbers, results, strict=True):
        if not isinstance(result, FontError):
            yield Written(path, number, target, size, result)
