"""`jaxbez svg`: rewrite the cubics of SVG paths as quadratics, or simplify the paths."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxbez.cli.common import (
    CORNER_ANGLE,
    UsageError,
    angle,
    check_simplifying_device,
    complain,
    counted,
    positive_float,
    progress_bar,
)
from jaxbez.cli.runtime import start
from jaxbez.formats.outputs import OutputPlan, atomic_path, make_folders, names_folder

if TYPE_CHECKING:
    from jaxbez.formats.svg.rewrite import Drawing

SUFFIXES = (".svg", ".svgz")
STREAM = Path("-")

# Files are gathered into one batch until they come to this much text. A batch takes some tens of
# times that in memory; smaller batches would call the kernels more often.
BATCH_BYTES = 8 << 20


class Job(NamedTuple):
    source: Path
    target: Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help=".svg or .svgz files, folders, or -")
    add("-o", "--output", required=True, help="a file or - for one input file, or else a folder")
    add(
        "-t",
        "--tolerance",
        type=positive_float,
        help="in the root's user units (default: a thousandth of the drawing, and without "
        "--simplify at most 0.01)",
    )
    add(
        "--simplify",
        action="store_true",
        help="redraw paths, polylines and polygons with fewer cubics and lines, not as quadratics",
    )
    add(
        "--corner-angle",
        type=angle,
        metavar="DEGREES",
        help=f"with --simplify, a join that turns by more stays a corner (default: {CORNER_ANGLE})",
    )
    add("--arcs", action="store_true", help="rewrite all elliptical arcs too")
    add("--json", action="store_true", help="print a report of each file as JSON")


def run(args: argparse.Namespace) -> int:
    jobs = _plan(args.inputs, args.output)
    if args.json and jobs[0].target == STREAM:
        raise UsageError("--json and -o - both need standard output")
    if args.corner_angle is not None and not args.simplify:
        raise UsageError("--corner-angle needs --simplify; without it every join stays as it is")
    if args.simplify:
        check_simplifying_device(args.device)
    start(args)
    if args.simplify:
        from jaxbez.formats.svg import simplified

        corner_angle = CORNER_ANGLE if args.corner_angle is None else args.corner_angle
        read, fate = simplified.read_drawing, "stays as it is"
        convert = partial(simplified.convert, corner_angle=corner_angle)
    else:
        from jaxbez.formats.svg import quadratics

        read, fate = quadratics.read_drawing, "keeps its cubics"
        convert = partial(quadratics.convert, device=args.device)

    reports: list[dict[str, Any]] = []
    with progress_bar(len(jobs), "files") as bar:
        for batch in _read_batches(jobs, lambda d: read(d, args.tolerance, args.arcs), reports):
            convert([drawing for _, drawing in batch])
            reports += (_write(job, drawing, fate) for job, drawing in batch)
            bar.update(len(batch))
    written = [report for report in reports if "failure" not in report]
    if args.json:
        print(json.dumps(sorted(reports, key=lambda report: report["input"]), indent=2))
    elif written and jobs[0].target != STREAM:
        print(_summary(written, args))
    return int(len(written) < len(jobs) or any(report["paths_left"] for report in written))


def _summary(reports: Sequence[dict[str, Any]], args: argparse.Namespace) -> str:
    def total(key: str) -> str:
        return f"{sum(each.get(key, 0) for each in reports):,}"

    files = counted(len(reports), "file")
    within = f"within {max(each['error'] for each in reports):.3g} units"
    if args.simplify:
        return f"{files}: {total('segments')} segments became {total('written')}, {within}"
    arcs = f"and {total('arcs')} arcs " * args.arcs
    return (
        f"{files}: {total('cubics')} cubics {arcs}became {total('quadratics')} quadratics, "
        f"{within}, fitted on {' and '.join(sorted({each['backend'] for each in reports}))}"
    )


def _plan(inputs: Sequence[Path], output: str) -> list[Job]:
    target = Path(output)
    into_folder = names_folder(output)
    if len(inputs) == 1 and not inputs[0].is_dir() and not into_folder:
        jobs = [Job(inputs[0], target)]
    elif STREAM in (target, *inputs):
        raise UsageError("- stands for one file, and goes with one file on the other side")
    elif not into_folder and (target.exists() or target.suffix.lower() in SUFFIXES):
        raise UsageError(f"several files need a folder as their output, and {target} is not one")
    else:
        jobs = list(dict.fromkeys(job for path in inputs for job in _jobs(path, target)))
    plan = OutputPlan(job.source for job in jobs if job.source != STREAM)
    try:
        for job in jobs:
            if job.target != STREAM:
                plan.claim(job.target, str(job.source))
    except ValueError as error:
        raise UsageError(str(error)) from None
    return jobs


def _jobs(path: Path, folder: Path) -> list[Job]:
    if not path.is_dir():
        return [Job(path, folder / path.name)]
    found = [each for each in sorted(path.rglob("*")) if each.suffix.lower() in SUFFIXES]
    found = [each for each in found if not each.is_dir()]
    if path.resolve() in folder.resolve().parents:
        # The results of an earlier run are not inputs.
        found = [each for each in found if folder.resolve() not in each.resolve().parents]
    if not found:
        raise ValueError(f"{path}: no .svg or .svgz file is in this folder")
    return [Job(each, folder / each.relative_to(path)) for each in found]


def _read_batches(
    jobs: Sequence[Job], read: Callable[[bytes], "Drawing"], reports: list[dict[str, Any]]
) -> Iterator[list[tuple[Job, "Drawing"]]]:
    from jaxbez.formats.svg.text import MAX_DOCUMENT_BYTES

    batch, size = [], 0
    for job in jobs:
        try:
            if job.source == STREAM:
                data = sys.stdin.buffer.read(MAX_DOCUMENT_BYTES + 1)
            else:
                with job.source.open("rb") as file:
                    data = file.read(MAX_DOCUMENT_BYTES + 1)
            drawing = read(data)
        except (ValueError, OSError) as error:
            reports.append(_failure(job, error))
            continue
        batch.append((job, drawing))
        size += len(drawing.source.utf8)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


def _write(job: Job, drawing: "Drawing", fate: str) -> dict[str, Any]:
    source, target = job
    suffix = target.suffix.lower()
    same_kind = suffix == source.suffix.lower()
    data = drawing.to_bytes(suffix == ".svgz" or (same_kind and drawing.source.compressed))
    if target == STREAM:
        sys.stdout.buffer.write(data)
    else:
        try:
            with make_folders(target.parent), atomic_path(target) as draft:
                draft.write_bytes(data)
        except (ValueError, OSError) as error:
            return _failure(job, error)
    for what in drawing.unread:
        complain(source, f"{what} was not read; any scaling that it does is not counted")
    drawing.left.sort()
    for line, reason in drawing.left:
        complain(source, f"the path on line {line} {fate}: {reason}")
    return {
        "input": str(source),
        "output": str(target),
        "tolerance": drawing.tolerance,
        **{name: count for name, count in drawing.counts.items() if count or name != "arcs"},
        "error": drawing.error,
        **({"backend": drawing.backend} if drawing.backend else {}),
        "paths_left": [{"line": line, "reason": reason} for line, reason in drawing.left],
    }


def _failure(job: Job, error: Exception) -> dict[str, Any]:
    complain(job.source, error)
    return {"input": str(job.source), "failure": str(error)}
