"""A command's outputs: none replaces an input or another output, and none is left half written.

A command claims each name in an `OutputPlan`, and then writes there with `atomic_path`.
"""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

StrPath = str | os.PathLike[str]

# Where the usual file systems take A.svg and a.svg for one file.
_IGNORES_CASE = sys.platform in ("darwin", "win32")


class SameOutput(ValueError):
    """Two outputs have one name."""


class OutputPlan:
    """The names that one run writes, each checked against its inputs and the earlier names.

    Files are known by device and inode, so links and other spellings of a name hide nothing.
    """

    def __init__(self, inputs: Iterable[StrPath]) -> None:
        paths = {Path(os.path.realpath(each)) for each in inputs if os.path.exists(each)}
        holders = {parent for path in paths for parent in path.parents}
        self._protected = {_identity(path) for path in paths | holders} - {None}
        self._input_folders = {path for path in paths if path.is_dir()}
        self._claimed: dict[str, str] = {}
        self._claimed_in_any_case: set[str] = set()

    def claim(self, target: StrPath, what: str) -> None:
        """Reserve `target` for `what`, which an error about two outputs at one name will quote."""
        final = os.path.realpath(target)
        if _identity(target) in self._protected:
            raise ValueError(f"the output {target} would replace an input; choose another name")
        if self._input_folders and self._input_folders.intersection(Path(final).parents):
            raise ValueError(f"the output {target} is inside an input; choose another place")
        name = final.casefold() if _IGNORES_CASE else final
        if name in self._claimed:
            raise SameOutput(f"{self._claimed[name]} and {what} would both be written to {target}")
        self._claimed[name] = what
        self._claimed_in_any_case.add(final.casefold())

    def claim_first_free(self, names: Iterable[Path], what: str, overwrite: bool = False) -> Path:
        """Reserve the first of an endless series of names that is not claimed and does not exist.

        With `overwrite` it may exist. Case never tells made-up names apart, on any system.
        """
        target = next(
            name
            for name in names
            if os.path.realpath(name).casefold() not in self._claimed_in_any_case
            and (overwrite or not os.path.lexists(name))
        )
        self.claim(target, what)
        return target


def names_folder(output: str) -> bool:
    """Whether an output argument is a folder, or ends in a slash to ask for one."""
    return os.path.isdir(output) or output.endswith(("/", os.sep))


def _identity(path: StrPath) -> tuple[int, int] | None:
    """What makes two names one file or folder. Writing to a device or a pipe replaces nothing."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return (status.st_dev, status.st_ino) if stored else None


@contextmanager
def make_folders(folder: Path) -> Iterator[None]:
    """Create `folder` and its parents. If the block fails, remove those that are new and empty."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def atomic_path(target: StrPath, *, folder: bool = False) -> Iterator[Path]:
    """Yield a path to write, which replaces `target` only if the block ends without an error.

    The path has the target's name and does not exist yet. An existing folder is replaced only
    with `folder`. A symbolic link is written through; a device or pipe is written directly.
    """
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
