"""Measure a converted glyph against its source, for people to look at.

The new outline is read back from the written tables by fontTools, so this shows what was stored.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from fontTools.pens.basePen import BasePen
from fontTools.ttLib import TTFont

from jaxbez.arrays.plane import as_complex, as_pairs
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.sfnt import open_tables
from jaxbez.fonts.binary.to_truetype import Converted
from jaxbez.paths.host_nearest import steps_to_nearest

# Places on each cubic where the error is drawn. More make the page larger.
SAMPLES = 24

# A glyph is measured at no more masters than this, which bounds the time that the page takes.
MAX_MASTERS = 12


class Comparison(NamedTuple):
    """One glyph at one location. Points are complex.

    Attributes:
        location: Normalised coordinates by axis tag; empty at the default.
        bases: The names of its components, if it is a composite.
        before, after: Contours, each a list of Bézier segments.
        on_curve, off_curve: The points stored in glyf.
        samples: Points along `before`, by contour.
        gaps: For each sample, the step to the nearest point of `after`.
    """

    name: str
    bound: float
    location: dict[str, float]
    bases: list[str]
    before: list[list[np.ndarray]]
    after: list[list[np.ndarray]]
    on_curve: np.ndarray
    off_curve: np.ndarray
    samples: list[np.ndarray]
    gaps: list[np.ndarray]

    @property
    def largest_gap(self) -> float:
        return max(float(abs(gaps).max()) for gaps in self.gaps)


class Composite(NamedTuple):
    """A composite glyph, with each component's name and its contours in place."""

    name: str
    parts: list[tuple[str, list[list[np.ndarray]]]]


def worst_glyphs(converted: Converted, count: int) -> Iterator[Comparison]:
    """The glyphs with the largest error bounds, each at the master where it is farthest off."""
    cff_font, errors = converted.cff_font, converted.report.errors
    font = _read_back(converted)
    masters: list[tuple[dict[str, float], np.ndarray]] = [({}, np.ones(1))]
    if cff_font.variations:
        axes = [axis.axisTag for axis in font["fvar"].axes]
        regions, scalars = cff_font.variations.regions, cff_font.variations.masters[1:]
        for region, weights in zip(regions[: len(scalars)], scalars, strict=True):
            peaks = {tag: tent[1] for tag, tent in zip(axes, region, strict=True) if tent[1]}
            masters.append((peaks, weights))
    masters = masters[:MAX_MASTERS]
    sets = [font.getGlyphSet(location=place or None, normalized=True) for place, _ in masters]

    ranked = sorted(range(len(cff_font.names)), key=lambda glyph: -errors[cff_font.names[glyph]])
    for glyph in ranked[:count]:
        name, paths = cff_font.names[glyph], draw(cff_font.programs.take(slice(glyph, glyph + 1)))
        if not errors[name]:
            return
        views = []
        for (place, weights), glyphs in zip(masters, sets, strict=True):
            controls = np.tensordot(weights, paths.controls[: len(weights)], 1)
            before = [list(part) for part in np.split(controls, paths.contours[1:-1])]
            views.append(_compare(glyphs, name, errors[name], place, before))
        yield max(views, key=lambda view: view.largest_gap)


def sample_composites(converted: Converted, count: int) -> Iterator[Composite]:
    """Up to `count` composite glyphs from all over the font, at the default location."""
    glyphs = np.flatnonzero(converted.facts["components"])
    font = _read_back(converted)
    glyph_set = font.getGlyphSet()
    for index in np.linspace(0, len(glyphs) - 1, min(count, len(glyphs))).astype(int):
        name, parts = converted.cff_font.names[glyphs[index]], []
        for component in font["glyf"][name].components:
            pen = _Segments(glyph_set)
            pen.addComponent(*component.getComponentInfo())
            parts.append((component.glyphName, pen.contours))
        yield Composite(name, parts)


def _read_back(converted: Converted) -> TTFont:
    tags = ["head", "maxp", "hhea", "hmtx", "glyf", "loca", "fvar", "gvar"]
    font = open_tables(converted.face.tables, tags)
    font.setGlyphOrder(converted.cff_font.names)
    return font


def _compare(
    glyphs: Any,
    name: str,
    bound: float,
    location: dict[str, float],
    before: list[list[np.ndarray]],
) -> Comparison:
    pen = _Segments(glyphs)
    glyphs[name].draw(pen)
    segments = [segment for contour in pen.contours for segment in contour]
    quadratics = np.array([s if len(s) == 3 else [s[0], s.mean(), s[1]] for s in segments])
    samples = [_sampled(contour, SAMPLES).ravel() for contour in before]
    gaps = [as_complex(steps_to_nearest(as_pairs(quadratics), as_pairs(part))) for part in samples]
    on, off = np.array(pen.on_curve), np.array(pen.off_curve)
    return Comparison(
        name, bound, location, pen.bases, before, pen.contours, on, off, samples, gaps
    )


class _Segments(BasePen):
    """Collects a TrueType outline's segments, and the points that it stores."""

    def __init__(self, glyphs: Any) -> None:
        super().__init__(glyphs)
        self.bases: list[str] = []
        self.contours: list[list[np.ndarray]] = []
        self.on_curve: list[complex] = []
        self.off_curve: list[complex] = []

    def addComponent(self, name: str, transformation: Any) -> None:
        self.bases.append(name)
        super().addComponent(name, transformation)

    def qCurveTo(self, *points: Any) -> None:
        self.off_curve += [complex(*point) for point in points[:-1]]
        self.on_curve += [complex(*points[-1])] if points[-1] else []
        super().qCurveTo(*points)

    def moveTo(self, point: Any) -> None:
        self.on_curve.append(complex(*point))
        super().moveTo(point)

    def lineTo(self, point: Any) -> None:
        self.on_curve.append(complex(*point))
        super().lineTo(point)

    def _moveTo(self, point: Any) -> None:
        self.contours.append([])
        self._start = point

    def _add(self, *points: Any) -> None:
        self.contours[-1].append(
            np.array([complex(*p) for p in (self._getCurrentPoint(), *points)])
        )

    _lineTo = _qCurveToOne = _add

    def _closePath(self) -> None:
        self._add(self._start)


def _sampled(segments: Sequence[np.ndarray], count: int) -> np.ndarray:
    """(S, count) points along each segment."""
    t = np.linspace(0, 1, count)
    points = []
    for segment in segments:
        level = segment[:, None]
        while len(level) > 1:
            level = level[:-1] + t * (level[1:] - level[:-1])
        points.append(level[0])
    return np.array(points)
