"""Convert families of masters in memory. Nothing changes until the result is written back."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.batching.kernel_store import keep_kernels
from jaxbez.fonts.blends import ADVICE, Fits
from jaxbez.fonts.errors import listed
from jaxbez.fonts.sources.families import Batch, Change, Family, Incompatible, Settings, gather
from jaxbez.fonts.sources.fitting import fit_batch
from jaxbez.fonts.sources.outlines import Outline, replace_contours
from jaxbez.fonts.sources.spaces import master_weights
from jaxbez.formats.backend import backend_of, device_for

# The most glyphs that a warning names: a tolerance too fine for whole units is missed by all.
MAX_NAMED = 20


class IncompatibleMasters(ValueError):
    """Every glyph whose masters cannot be converted alike, and a line for each mismatch."""

    def __init__(self, glyphs: Sequence[Incompatible]) -> None:
        self.glyphs = glyphs
        self.lines = [line for glyph in glyphs for line in glyph.describe()]
        super().__init__("\n  ".join(["the masters are not compatible:", *self.lines]))


class Miss(NamedTuple):
    """A glyph that is not within its tolerance, and its worst cubic in each master, (M, 4, 2)."""

    name: str
    master: str
    error: float
    tolerance: float
    cubic: np.ndarray


class Conversion(NamedTuple):
    """The fitted glyphs, and those that keep cu2qu's points, and what did the fitting."""

    parts: list[tuple[Batch, Fits]]
    by_cu2qu: list[Change]
    backends: set[str]

    def changes(self) -> Iterator[Change]:
        """Each glyph that changes in each master, with all its contours."""
        for batch, fits in self.parts:
            yield from batch.changes(fits)
        for master, name, contours in self.by_cu2qu:
            if contours != master.outlines[name].new_contours():
                yield master, name, contours

    def write_back(self) -> set[str]:
        """Put the new contours into the glyph sets that they were read from; name those changed."""
        changed = set()
        for master, name, contours in self.changes():
            replace_contours(master.source[name], contours)
            changed.add(name)
        return changed

    def lengths(self) -> Counter[int]:
        """How many cubics got each number of off-curve points, counting a family's once."""
        return Counter(n or 2 for _, fits in self.parts for n in fits.counts.tolist())

    def summary(self) -> str:
        """Totals over all masters."""
        cubics, points, worst = 0, 0, 0.0
        for batch, fits in self.parts:
            cubics += len(batch.masters) * int(np.count_nonzero(fits.counts))
            points += len(batch.masters) * fits.counts.sum()
            worst = max(worst, fits.errors.max(initial=0) * batch.leeway.max())
        return (
            f"{cubics:,} cubics became {points:,} off-curve points, within {worst:.3g} units, "
            f"fitted on {' and '.join(sorted(self.backends))}"
        )

    def missed(self) -> list[Miss]:
        """The glyphs in which some spline could not be brought within the tolerance."""
        misses = []
        for batch, fits in self.parts:
            offsets, cubics = batch.contours.cubic_offsets(), batch.contours.cubic_points()
            errors = ragged.reduce_rows(np.maximum, fits.errors, offsets)
            for i in np.flatnonzero(errors > batch.tolerances):
                worst = offsets[i] + fits.errors[offsets[i] : offsets[i + 1]].argmax()
                label, cubic = batch.masters[0].label, batch.contours.xy[:, cubics[worst]]
                misses.append(Miss(batch.names[i], label, errors[i], batch.tolerances[i], cubic))
        return sorted(misses, key=lambda miss: miss.tolerance / miss.error)

    def warnings(self) -> list[str]:
        """One line for each way in which the tolerance is not assured."""
        misses = self.missed()
        lines = [
            f"glyph {name!r} ({master}) may be up to {error:.3g} units from its cubics; "
            f"its tolerance is {tolerance:.3g}"
            for name, master, error, tolerance, _ in misses[:MAX_NAMED]
        ]
        if len(misses) > MAX_NAMED:
            lines.append(f"{len(misses) - MAX_NAMED:,} more glyphs miss their tolerance by less")
        missed = {miss.name for miss in misses}
        models = [m for batch, _ in self.parts if missed & {*batch.names} for m in batch.models]
        if not all(model.vertices.complete for model in models):
            lines.append(ADVICE)
        if kept := {name for each, name, _ in self.by_cu2qu if _has_cubics(each.outlines[name])}:
            lines.append(
                f"cu2qu's points are kept in {listed(sorted(kept), MAX_NAMED)}, since TrueType "
                "instructions were written for them; the tolerance there does not cover rounding"
            )
        return lines


def convert(families: Sequence[Family], settings: Settings) -> Conversion:
    """Fit every cubic of every family, after checking that all their masters are compatible."""
    gathered = [gather(family, settings) for family in families]
    if incompatible := [glyph for *_, glyphs in gathered for glyph in glyphs]:
        raise IncompatibleMasters(incompatible)
    parts, backends = [], set()
    for batches, *_ in gathered:
        own = settings._replace(device=device_for(sum(map(_size, batches)), settings.device))
        backends.add(backend_of(own.device))
        if settings.stored and "xla" in backends:
            keep_kernels()
        parts += [(batch, fit_batch(batch, own)) for batch in batches]
    by_cu2qu = [change for _, changes, _ in gathered for change in changes]
    return Conversion(parts, by_cu2qu, backends)


def _size(batch: Batch) -> int:
    blends = master_weights(batch.models, len(batch.masters))
    return int(batch.contours.cubic_offsets()[-1]) * len(blends)


def _has_cubics(outline: Outline) -> bool:
    return any(point.type == "curve" for each in outline.contours for point in each.points)
