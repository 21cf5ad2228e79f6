"""Gather same-named glyphs from the masters of a family, checked and ready to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxbez.fonts.sources.outlines import Contour, Outline
from jaxbez.fonts.sources.segments import (
    Mismatch,
    Path,
    cubics_of,
    join_contours,
    line_up,
    reverse_path,
    with_splines,
)
from jaxbez.fonts.sources.spaces import Model, Space, find_models, master_weights
from jaxbez.formats.affine import stretch


class Master(NamedTuple):
    """A layer to convert: what to call it in messages, its glyphs, its tolerance in font units."""

    label: str
    outlines: Mapping[str, Outline]
    tolerance: float


class Family(NamedTuple):
    """Masters that must stay compatible, and the variable fonts that blend them, if known."""

    masters: Sequence[Master]
    spaces: Sequence[Space] = ()


class Incompatible(NamedTuple):
    """A glyph whose masters differ. Each mismatch lists what those `present` have, in order."""

    name: str
    family: Family
    present: tuple[int, ...]
    mismatches: list[Mismatch]

    def describe(self) -> list[str]:
        """One line a mismatch. Contours and segments count from 0."""
        lines = []
        for contour, segment, found in self.mismatches:
            place = f"glyph {self.name!r}"
            place += "" if contour is None else f", contour {contour}"
            place += "" if segment is None else f", segment {segment}"
            labels: dict[str, list[str]] = {}
            for index, what in zip(self.present, found, strict=True):
                labels.setdefault(what, []).append(self.family.masters[index].label)
            sides = (f"{what} in {', '.join(names)}" for what, names in labels.items())
            lines.append(f"{place}: {'; '.join(sides)}")
        return lines


@dataclass
class Glyph:
    """A glyph with N cubics, in the M masters that draw it.

    Attributes:
        cubics: (M, N, 4, 2).
        tolerance: The strictest master's, in font units.
        weights: (K, M) blends of the masters in whose convex hull the tolerance must hold.
        splines: For each cubic, (M, pieces + 2, 2); None where it stays a cubic.
        errors: (N,) a bound on each spline's distance from its cubic, over the master's `leeway`.
    """

    name: str
    masters: list[Master]
    paths: list[list[Path]]
    cubics: np.ndarray
    tolerance: float
    models: list[Model]
    weights: np.ndarray
    splines: list[np.ndarray | None] = field(init=False)
    errors: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.splines = [None] * self.cubics.shape[1]
        self.errors = np.zeros(self.cubics.shape[1])

    @property
    def leeway(self) -> list[float]:
        """Each master's tolerance over the strictest. Those of a variable font share that one."""
        strictest = min(master.tolerance for master in self.masters)
        return [1.0 if self.models else master.tolerance / strictest for master in self.masters]

    def converted_paths(self) -> list[list[Path]]:
        return [
            with_splines(paths, [None if each is None else each[i] for each in self.splines])
            for i, paths in enumerate(self.paths)
        ]

    def changes(self) -> list[tuple[Master, list[Contour]]]:
        """The new contours, in each master where they differ from the old."""
        converted = zip(self.masters, join_contours(self.converted_paths()), strict=True)
        return [pair for pair in converted if pair[1] != pair[0].outlines[self.name].contours]


def gather(family: Family, reverse: bool) -> tuple[list[Glyph], list[Incompatible]]:
    """The family's glyphs that have contours, and those among them whose masters differ.

    A master where a glyph is missing or has no contours takes no part in it.
    """

    @cache
    def blends(present: tuple[int, ...]) -> tuple[list[Model], np.ndarray]:
        models = find_models(family.spaces, present)
        return models, master_weights(models, len(present))

    drawn: dict[str, tuple[int, ...]] = {}
    for index, master in enumerate(family.masters):
        for name, outline in master.outlines.items():
            if outline.contours:
                drawn[name] = (*drawn.get(name, ()), index)
    glyphs, incompatible = [], []
    for name, present in sorted(drawn.items()):
        masters = [family.masters[index] for index in present]
        paths, mismatches = line_up([master.outlines[name].contours for master in masters])
        if mismatches:
            incompatible.append(Incompatible(name, family, present, mismatches))
            continue
        if reverse:
            paths = [[reverse_path(path) for path in each] for each in paths]
        cubics = np.array([cubics_of(each) for each in paths], float).reshape(len(paths), -1, 4, 2)
        if not np.isfinite(cubics).all():
            label = masters[np.isfinite(cubics).all(axis=(1, 2, 3)).argmin()].label
            raise ValueError(f"glyph {name!r} in {label} has a coordinate that is not finite")
        tolerance = min(master.tolerance for master in masters)
        glyphs.append(Glyph(name, masters, paths, cubics, tolerance, *blends(present)))
    return glyphs, incompatible


def magnifications(masters: Sequence[Master]) -> dict[str, float]:
    """The most that components enlarge each glyph, however nested, where that is above 1."""
    users: dict[str, dict[str, float]] = {}
    for master in masters:
        for name, outline in master.outlines.items():
            for base, transform, _ in outline.components:
                uses = users.setdefault(base, {})
                uses[name] = max(uses.get(name, 0.0), stretch(transform))
    largest: dict[str, float] = {}

    def visit(base: str) -> float:
        if base not in largest:
            largest[base] = 1.0  # Also ends a cycle of components, which the compiler reports.
            scales = [scale * visit(user) for user, scale in users.get(base, {}).items()]
            largest[base] = max([1.0, *scales])
        return largest[base]

    return {base: visit(base) for base in users if visit(base) > 1}
