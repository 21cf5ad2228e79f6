"""Convert families of masters in memory. Nothing is changed: the result says what to change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.batching.kernel_store import keep_kernels
from jaxbez.fonts.blends import ADVICE, Fits
from jaxbez.fonts.sources.families import Change, Family, Glyphs, Incompatible, gather
from jaxbez.fonts.sources.fitting import fit_batch
from jaxbez.fonts.sources.outlines import Outline
from jaxbez.fonts.sources.settings import Settings
from jaxbez.fonts.sources.spaces import master_weights
from jaxbez.formats.backend import backend_of, device_for

# Glyphs that are named for missing the tolerance. One below the grid's reach misses in all.
MAX_NAMED = 20


class IncompatibleMasters(ValueError):
    """Every glyph whose masters cannot be converted alike."""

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

    parts: list[tuple[Glyphs, Fits]]
    by_cu2qu: list[Change]
    backends: set[str]

    def changes(self) -> Iterator[Change]:
        """Each glyph that changes in each master, with all its contours."""
        for glyphs, fits in self.parts:
            yield from glyphs.changes(fits)
        for master, name, contours in self.by_cu2qu:
            if contours != master.outlines[name].new_contours():
                yield master, name, contours

    def lengths(self) -> Counter[int]:
        """How many cubics got each number of off-curve points, counting a family's once."""
        lengths: Counter[int] = Counter()
        for _, fits in self.parts:
            lengths.update(np.where(fits.counts, fits.counts, 2).tolist())
        return lengths

    def summary(self) -> str:
        """Totals over all masters."""
        cubics, points, worst = 0, 0, 0.0
        for glyphs, fits in self.parts:
            cubics += len(glyphs.masters) * int(np.count_nonzero(fits.counts))
            points += len(glyphs.masters) * fits.counts.sum()
            worst = max(worst, fits.errors.max(initial=0) * glyphs.batch.leeway.max())
        return (
            f"{cubics:,} cubics became {points:,} off-curve points, within {worst:.3g} units, "
            f"fitted on {' and '.join(sorted(self.backends))}"
        )

    def missed(self) -> list[Miss]:
        """The glyphs in which some spline could not be brought within the tolerance."""
        misses = []
        for (names, masters, batch, *_), fits in self.parts:
            offsets, cubics = batch.contours.cubic_offsets(), batch.contours.cubic_points()
            errors = ragged.reduce_rows(np.maximum, fits.errors, offsets)
            for i in np.flatnonzero(errors > batch.tolerances):
                worst = offsets[i] + fits.errors[offsets[i] : offsets[i + 1]].argmax()
                cubic = batch.contours.xy[:, cubics[worst]]
                misses.append(
                    Miss(names[i], masters[0].label, errors[i], batch.tolerances[i], cubic)
                )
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
        if any(
            not model.vertices.complete and missed.intersection(glyphs.names)
            for glyphs, _ in self.parts
            for model in glyphs.batch.models
        ):
            lines.append(ADVICE)
        if kept := sorted(
            {name for master, name, _ in self.by_cu2qu if _has_cubics(master.outlines[name])}
        ):
            more = f" and {len(kept) - MAX_NAMED:,} more" * (len(kept) > MAX_NAMED)
            lines.append(
                f"cu2qu's points are kept in {', '.join(kept[:MAX_NAMED])}{more}, since TrueType "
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
        parts += [(glyphs, fit_batch(glyphs.batch, own)) for glyphs in batches]
    by_cu2qu = [change for _, changes, _ in gathered for change in changes]
    return Conversion(parts, by_cu2qu, backends)


def _size(glyphs: Glyphs) -> int:
    blends = master_weights(glyphs.batch.models, len(glyphs.masters))
    return int(glyphs.batch.contours.cubic_offsets()[-1]) * len(blends)


def _has_cubics(outline: Outline) -> bool:
    return any(point.type == "curve" for each in outline.contours for point in each.points)
