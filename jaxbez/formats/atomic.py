"""Write a file or folder so that it appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]


def refuse_input(target: StrPath, inputs: Iterable[StrPath]) -> None:
    """Raise ValueError if writing `target` would replace one of `inputs`, by any name or link."""
    target = Path(target)
    if not target.exists():
        return
    for source in (Path(each).resolve() for each in inputs):
        if source.exists() and any(target.samefile(path) for path in (source, *source.parents)):
            raise ValueError(f"the output {target} would replace an input; choose another name")


@contextmanager
def atomic_path(
    target: StrPath, *, inputs: Iterable[StrPath] = (), folder: bool = False
) -> Iterator[Path]:
    """Yield a path to write, which replaces `target` only if the block ends without an error.

    The path has the target's name and does not exist yet. An existing folder is replaced only
    with `folder`. A symbolic link is written through; a device or pipe is written directly.
    """
    refuse_input(target, inputs)
    given = Path(target)
    if given.is_dir() and not folder:
        raise ValueError(f"the output {given} is a folder")
    if given.exists() and not (given.is_file() or given.is_dir()):
        yield given
        return
    final = given.resolve()
    try:
        staging = Path(tempfile.mkdtemp(prefix=".jaxbez-", dir=final.parent))
    except OSError as error:
        raise OSError(error.errno, f"cannot write {given}: {error.strerror}") from error
    draft, replaced = staging / given.name, staging / f"{given.name}.replaced"
    try:
        yield draft
        if final.exists() and draft.is_dir() == final.is_dir():
            shutil.copymode(final, draft)
        if final.exists() and (draft.is_dir() or final.is_dir()):
            # A folder cannot be renamed over another: move the old one aside first.
            final.rename(replaced)
        draft.replace(final)
    finally:
        if replaced.exists() and not final.exists():
            replaced.rename(final)
        shutil.rmtree(staging, ignore_errors=True)
