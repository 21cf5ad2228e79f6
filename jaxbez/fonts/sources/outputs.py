"""Where a project's converted sources go, and writing all of them or none."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from fontTools.designspaceLib import DesignSpaceDocument

from jaxbez.fonts.sources.project import Project
from jaxbez.fonts.sources.ufo import Ufo, is_ufo
from jaxbez.formats.outputs import OutputPlan, atomic_path, make_folders


class Output(NamedTuple):
    """A path to write, with a UFO or a design space file's bytes. No `target` means in place."""

    target: Path | None
    content: Ufo | bytes


def plan_outputs(project: Project, output: Path | None, folder: Path | None) -> list[Output]:
    """Every path that `-o output` or `-d folder` stands for, checked before any work is done."""
    outputs: list[Output] = []
    for path, content in project.inputs.items():
        target = folder / os.path.basename(os.path.abspath(path)) if folder else output
        if isinstance(content, Ufo):
            outputs.append(Output(target, content))
        elif target is None:
            outputs += (Output(None, project.ufo(source.path)) for source in content.sources)
        else:
            target = target if target.suffix.lower() == ".designspace" else target / path.name
            outputs += _designspace_outputs(project, path, content, target)
    outputs = list(dict.fromkeys(outputs))
    ufos = [content.path for _, content in outputs if isinstance(content, Ufo)]
    _check(outputs, [*project.inputs, *ufos])
    return outputs


def write_outputs(outputs: Sequence[Output]) -> list[Path]:
    """Write every draft, and only then move them into place. Returns the backups made."""
    backups = []
    with ExitStack() as folders, ExitStack() as drafts:
        for target, content in outputs:
            if target is not None:
                folders.enter_context(make_folders(target.parent))
            if isinstance(content, bytes):
                assert target is not None
                drafts.enter_context(atomic_path(target)).write_bytes(content)
            elif target is not None:
                if target.resolve().parent != content.path.absolute().parent.resolve():
                    content.embed_includes()
                draft = drafts.enter_context(atomic_path(target, folder=True))
                content.write(draft, zipped=target.suffix.lower() == ".ufoz", keep_links=False)
            elif content.changes:
                source = content.path.resolve()
                draft = drafts.enter_context(atomic_path(source, folder=True))
                content.write(draft, zipped=source.is_file(), keep_links=True)
                # Entered later, so it is in place before the source is replaced.
                backups.append(next(name for name in _backups(source) if not os.path.lexists(name)))
                copy = drafts.enter_context(atomic_path(backups[-1], folder=True))
                if source.is_dir():
                    shutil.copytree(source, copy, symlinks=True)
                else:
                    shutil.copy2(source, copy)
        for _, content in outputs:
            if isinstance(content, Ufo):
                content.close()  # Windows cannot replace an archive that is open.
    return backups


def _backups(path: Path) -> Iterator[Path]:
    for number in itertools.count(1):
        yield path.with_name(f"{path.name}.bak{number if number > 1 else ''}")


def _designspace_outputs(
    project: Project, path: Path, document: DesignSpaceDocument, target: Path
) -> list[Output]:
    """The document at `target` and its UFOs as they lie around it; those from above it, beside."""
    outputs, moved = [], document.deepcopyExceptFonts()
    rewrite = False
    for source in moved.sources:
        ufo, name = project.ufo(source.path), Path(os.path.normpath(source.filename))
        if name.is_absolute() or ".." in name.parts:
            name, rewrite = Path(name.name), True
        source.filename, source.path = name.as_posix(), None
        outputs.append(Output(target.parent / name, ufo))
    return [*outputs, Output(target, moved.tostring() if rewrite else path.read_bytes())]


def _check(outputs: Sequence[Output], inputs: Sequence[Path]) -> None:
    plan = OutputPlan(inputs)
    for target, content in outputs:
        if target is None:
            continue
        plan.claim(target, str(content.path) if isinstance(content, Ufo) else "a design space")
        replaceable = (
            target.is_file()
            if isinstance(content, bytes)
            else is_ufo(target) or (target.is_dir() and not any(target.iterdir()))
        )
        if target.exists() and not replaceable:
            raise ValueError(
                f"the output {target} exists and is something else; it is not replaced"
            )
