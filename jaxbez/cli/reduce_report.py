"""What `jaxbez reduce` says about its work, gathered a batch at a time."""

import json
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from jaxbez.cli.common import complain, counted, printable
from jaxbez.cli.reduce_job import Job, Outcome
from jaxbez.formats.curves.batch import Batch, CurveFile
from jaxbez.reduction.result import Status

# Curves kept for the plot. More would make each too small to judge.
MAX_EXAMPLES = 6

WARNINGS = {
    "not_converged": "keep their ends but may not be the closest",
    "new_loop": "cross themselves, though their sources do not; try a higher degree",
}


class Example(NamedTuple):
    """One curve's pieces before and after, and the weights of the former."""

    label: str | int
    source: list[np.ndarray]
    result: np.ndarray
    weights: Sequence[np.ndarray | None] = ()


class Report:
    """Totals, the first few curves, and for the JSON report a line for every curve in `lines`."""

    def __init__(self, job: Job, lines: IO[str] | None) -> None:
        self.job = job
        self.curves = self.pieces = 0
        self.statuses: Counter[str] = Counter()
        self.largest = 0.0
        self.named = False
        self.examples: list[Example] = []
        self._lines = lines

    def add(self, outcome: Outcome) -> Batch:
        """Count an outcome in, and pass its result on."""
        source, result = outcome.source, outcome.result
        self.curves += len(source)
        self.pieces += int(outcome.made.sum())
        for code, count in zip(*np.unique(outcome.status, return_counts=True), strict=True):
            self.statuses[Status(code).name.lower()] += int(count)
        self.largest = max(self.largest, float(outcome.error.max()))
        self.named |= source.names is not None
        for curve in range(min(len(source), MAX_EXAMPLES - len(self.examples))):
            start, stop = source.offsets[curve : curve + 2]
            low, high = result.offsets[curve : curve + 2]
            before = [np.array(piece, float) for piece in source.pieces[start:stop]]
            after = np.array(result.pieces[low:high], float)
            weights = [source.weights.get(i) for i in range(start, stop)]
            self.examples.append(Example(source.label(curve), before, after, weights))
        if self._lines:
            self._lines.writelines(self._describe(outcome))
        return result

    def _describe(self, outcome: Outcome) -> Iterator[str]:
        source, starts = outcome.source, outcome.source.offsets[:-1]
        errors = np.maximum.reduceat(outcome.error, starts).tolist()
        statuses = np.maximum.reduceat(outcome.status, starts).tolist()
        for curve, pieces in enumerate(np.add.reduceat(outcome.made, starts).tolist()):
            entry = {
                "name": source.name(curve),
                "pieces": pieces,
                "error": errors[curve],
                "status": Status(statuses[curve]).name.lower(),
            }
            yield (",\n  " if source.first + curve else "\n  ") + json.dumps(entry)

    def show(self, source: CurveFile) -> None:
        """The JSON report on standard output, or else one line on standard error."""
        job, skipped = self.job, dict(sorted(source.skipped.items()))
        for status, warning in WARNINGS.items():
            if self.statuses[status]:
                complain(None, f"{self.statuses[status]:,} results {warning}")
        if self._lines:
            totals: dict[str, Any] = {
                "degree": job.degree,
                "continuity": job.continuity,
                "tolerance": job.tolerance,
                "measure": "l2" if job.tolerance is None and not job.shape else "distance",
                "curves": self.curves,
                "pieces": self.pieces,
                "largest_error": self.largest,
            }
            if job.corner_angle is not None:
                totals["corner_angle"] = job.corner_angle
            if source.format == "dxf":
                totals["unconverted"] = skipped if source.rewrite else {}
                totals["left_out"] = {} if source.rewrite else skipped
            sys.stdout.write(json.dumps(totals)[:-1] + ', "results": [')
            self._lines.seek(0)
            shutil.copyfileobj(self._lines, sys.stdout)
            sys.stdout.write("\n]}\n")
            return
        if job.tolerance is None:
            pieces, measure = "", "largest distance" if job.shape else "largest L2 error"
        else:
            pieces, measure = f"{counted(self.pieces, 'piece')} of ", "distance at most"
        line = (
            f"{counted(self.curves, 'curve')} to {pieces}degree {job.degree} "
            f"({','.join(dict.fromkeys(job.continuity))}); {measure} {self.largest:.3g}"
        )
        if skipped:
            fate = "left unconverted" if source.rewrite else "left out"
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in skipped.items())
            line += f"; {sum(skipped.values()):,} {fate} ({kinds})"
        print(printable(line), file=sys.stderr)
