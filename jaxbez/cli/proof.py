"""The page of `jaxbez font --report`: one HTML file, with no script and no outside resource.

The new outlines are read back from the written tables by fontTools, so it shows what was stored.
Points are complex, and a contour is a list of Bézier segments.
"""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
from fontTools.pens.basePen import BasePen
from fontTools.pens.recordingPen import DecomposingRecordingPointPen
from fontTools.ttLib import TTFont

from jaxbez.arrays.plane import as_complex, as_pairs
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.sfnt import open_tables
from jaxbez.fonts.binary.to_truetype import Converted
from jaxbez.paths.host_nearest import steps_to_nearest

# Glyphs drawn for each font. Each adds some tens of kilobytes to the page.
GLYPHS_SHOWN = 12

# Composites drawn for each font, in parts. Each adds a few kilobytes.
COMPOSITES_SHOWN = 16

# A glyph is measured at no more masters than this, which bounds the time that the page takes.
MAX_MASTERS = 12

# The places on each cubic where the error is drawn, and the weights of its control points there.
# More make the page larger.
_T = np.linspace(0, 1, 24)
_BERNSTEIN = np.array([(1 - _T) ** 3, 3 * _T * (1 - _T) ** 2, 3 * _T**2 * (1 - _T), _T**3])

# An error as large as the tolerance is drawn as this share of the glyph's size.
ERROR_HEIGHT = 0.03

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Conversion proof</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; margin: 2rem auto;
  max-width: 78rem; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2.5rem 0 .5rem; font-size: 1.15rem }
dl { display: flex; flex-wrap: wrap; gap: .5rem 2rem; margin: 0 0 1rem }
dt, small, li { color: #57606a } dd { margin: 0; font-weight: 600 }
.glyphs { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr));
  gap: 1rem }
.composites { display: grid; grid-template-columns: repeat(auto-fill, minmax(8.5rem, 1fr));
  gap: .5rem }
.composites path { fill: #0b5cad } .composites path:nth-child(3n + 2) { fill: #e8590c }
.composites path:nth-child(3n) { fill: #2b8a3e }
figure { margin: 0; border: 1px solid #d0d7de; border-radius: 6px; padding: .5rem }
figure svg { width: 100%; aspect-ratio: 1 } small { display: block }
path, circle { vector-effect: non-scaling-stroke }
.before { fill: #e3e7ec; stroke: #aab2bb; stroke-width: 3 }
.after { fill: none; stroke: #0b5cad; stroke-width: 1 }
.error { fill: #e8590c; fill-opacity: .45; fill-rule: evenodd; stroke: none }
.on { fill: #0b5cad } .off { fill: #fff; stroke: #0b5cad }
.peak { fill: none; stroke: #c2410c; stroke-width: 1.5 }
.missed { color: #b91c1c; font-weight: 600 }
.key svg { width: 1.2em; height: 1.2em; vertical-align: -.25em }
.key span { white-space: nowrap; margin-right: 1.2rem }
label { white-space: nowrap; margin-right: 1.2rem }
body:has(#points:not(:checked)) figure :is(.on, .off),
body:has(#errors:not(:checked)) figure :is(.error, .peak) { display: none }
</style>
<h1>Conversion proof</h1>
<p>The glyphs with the largest error bounds. Distances are in font units.</p>
"""

_KEY = {
    "cubic source": '<path class="before" d="M2 2H8V8H2Z"/>',
    "TrueType result": '<path class="after" d="M1 9Q1 1 9 1"/>',
    "on-curve point": '<circle class="on" cx="5" cy="5" r="2.5"/>',
    "off-curve point": '<circle class="off" cx="5" cy="5" r="2.5"/>',
    "error, magnified": '<path class="error" d="M0 8Q5 -3 10 8Z"/>',
    "largest error": '<circle class="peak" cx="5" cy="5" r="4"/>',
}

_SWITCHES = """<p><label><input type="checkbox" id="points" checked> Show points</label>
<label><input type="checkbox" id="errors" checked> Show error</label></p>
"""


def page(sections: Iterable[str]) -> str:
    key = " ".join(
        f'<span><svg viewBox="0 0 10 10">{mark}</svg> {name}</span>' for name, mark in _KEY.items()
    )
    return f'{_HEAD}<p class="key">{key}</p>\n{_SWITCHES}{"".join(sections)}</html>\n'


def section(title: str, converted: Converted) -> str:
    """One font's summary and its worst glyphs."""
    report = converted.report
    tags = ["head", "maxp", "hhea", "hmtx", "glyf", "loca", "fvar", "gvar"]
    font = open_tables(converted.face.tables, tags)
    font.setGlyphOrder(converted.cff_font.names)
    facts = {
        "Glyphs": f"{report.glyphs:,}",
        "Points": f"{report.points:,}",
        "Off-curve": f"{report.off_curve_points:,}",
        "glyf bytes": f"{report.glyf_bytes:,}",
        **({"gvar bytes": f"{report.gvar_bytes:,}"} if report.gvar_bytes else {}),
        "Tolerance": f"{report.tolerance:g}",
        "Worst error": f"{report.max_error:.3f}",
        "Beyond the tolerance": f"{len(report.beyond_tolerance):,}",
    }
    composites = ""
    if report.composite_glyphs:
        facts["Composite glyphs"] = f"{report.composite_glyphs:,}"
        facts["Bytes saved by composites"] = f"{report.bytes_saved:,}"
        drawn = "".join(_composite_figures(converted, font))
        composites = f'<h3>Some of the composites</h3>\n<div class="composites">\n{drawn}</div>\n'
    summary = "".join(f"<div><dt>{name}</dt><dd>{text}</dd></div>" for name, text in facts.items())
    notes = "".join(f"<li>{escape(note)}</li>" for note in report.notes)
    figures = "".join(_worst_figures(converted, font))
    return (
        f"<h2>{escape(title)}</h2>\n<dl>{summary}</dl>\n<ul>{notes}</ul>\n"
        f'<div class="glyphs">\n{figures or "<p>No outline moved.</p>"}</div>\n'
        f"{composites}"
    )


def _opening(name: str, points: np.ndarray) -> tuple[str, float]:
    """The start of a figure that has room for `points`, and the longer side of their box."""
    xs, ys = points.real, -points.imag
    size = max(np.ptp(xs), np.ptp(ys), 1)
    side = 1.15 * size
    left, top = (xs.min() + xs.max() - side) / 2, (ys.min() + ys.max() - side) / 2
    box = f"{left:.1f} {top:.1f} {side:.1f} {side:.1f}"
    return f'<figure><svg viewBox="{box}" role="img" aria-label="{escape(name)}">', size


class _Segments(BasePen):
    """Collects a TrueType outline's contours."""

    def __init__(self, glyph_set: Any) -> None:
        super().__init__(glyph_set)
        self.contours: list[list[np.ndarray]] = []

    def _moveTo(self, point: Any) -> None:
        self.contours.append([])
        self._start = point

    def _add(self, *points: Any) -> None:
        self.contours[-1].append(as_complex(np.array([self._getCurrentPoint(), *points])))

    _lineTo = _qCurveToOne = _add

    def _closePath(self) -> None:
        self._add(self._start)


def _bases(font: TTFont, name: str) -> str:
    return " + ".join(font["glyf"][name].getComponentNames(font["glyf"]))


def _composite_figures(converted: Converted, font: TTFont) -> Iterator[str]:
    """Composites from all over the font, at the default location, with a path for each part."""
    glyphs, glyph_set = np.flatnonzero(converted.facts["components"]), font.getGlyphSet()
    for index in np.linspace(0, len(glyphs) - 1, min(COMPOSITES_SHOWN, len(glyphs))).astype(int):
        name, parts = font.getGlyphName(glyphs[index]), []
        for component in font["glyf"][name].components:
            parts.append(part := _Segments(glyph_set))
            part.addComponent(*component.getComponentInfo())
        segments = [each for part in parts for contour in part.contours for each in contour]
        paths = "".join(f'<path d="{_path(part.contours)}"/>' for part in parts)
        yield (
            f"{_opening(name, np.concatenate(segments))[0]}{paths}</svg>\n"
            f"<figcaption><b>{escape(name)}</b>"
            f"<small>{escape(_bases(font, name))}</small></figcaption></figure>\n"
        )


def _worst_figures(converted: Converted, font: TTFont) -> Iterator[str]:
    """The glyphs with the largest error bounds, each at the master where it is farthest off."""
    source, masters = converted.cff_font, np.ones((1, 1))
    places: list[dict[str, float]] = [{}]
    if source.variations:
        axes, masters = font["fvar"].axes, source.variations.masters[:MAX_MASTERS]
        for region in source.variations.regions[: len(masters) - 1]:
            peaks = zip(axes, (peak for _, peak, _ in region), strict=True)
            places.append({axis.axisTag: peak for axis, peak in peaks if peak})
    glyph_sets = [font.getGlyphSet(location=place or None, normalized=True) for place in places]
    errors = np.array([converted.report.errors[name] for name in source.names])
    for glyph in np.argsort(-errors, kind="stable")[: min(GLYPHS_SHOWN, np.count_nonzero(errors))]:
        name, paths = source.names[glyph], draw(source.programs.take(slice(glyph, glyph + 1)))
        figures = []
        for weights, glyph_set in zip(masters, glyph_sets, strict=True):
            cubics = np.tensordot(weights, paths.controls[: len(weights)], 1)
            before = np.split(cubics, paths.contours[1:-1])
            figures.append(_figure(name, before, glyph_set, errors[glyph], source.tolerance))
        yield max(figures, key=lambda figure: figure[0])[1]


def _figure(
    name: str, before: list[np.ndarray], glyph_set: Any, bound: float, tolerance: float
) -> tuple[float, str]:
    """The largest gap from the cubic contours `before` to the glyph, and a figure of it."""
    glyph_set[name].draw(after := _Segments(glyph_set))
    glyph_set[name].drawPoints(stored := DecomposingRecordingPointPen(glyph_set))
    points = [arguments[:2] for method, arguments, _ in stored.value if method == "addPoint"]
    on, off = (np.array([complex(*xy) for xy, kind in points if bool(kind) == k]) for k in (1, 0))
    segments = [segment for contour in after.contours for segment in contour]
    quadratics = np.array([s if len(s) == 3 else [s[0], s.mean(), s[1]] for s in segments])
    lines = [(contour @ _BERNSTEIN).ravel() for contour in before]
    steps = [as_complex(steps_to_nearest(as_pairs(quadratics), as_pairs(line))) for line in lines]
    samples, gaps = np.concatenate(lines), abs(np.concatenate(steps))

    opening, size = _opening(name, np.concatenate([samples, on, off]))
    zoom = max(round(ERROR_HEIGHT * size / max(tolerance, bound)), 1)
    bands = "".join(
        f"M{_coordinates(line)}ZM{_coordinates(line + zoom * step)}Z"
        for line, step in zip(lines, steps, strict=True)
    )
    place = ", ".join(f"{tag} {value:.3g}" for tag, value in glyph_set.location.items())
    bases = _bases(glyph_set.font, name)
    missed = ' class="missed"' if bound > tolerance else ""
    return float(gaps.max()), (
        f'{opening}<path class="before" d="{_path(before)}"/><path class="error" d="{bands}"/>'
        f'<path class="after" d="{_path(after.contours)}"/>'
        f"{_dots('off', off, size / 148)}{_dots('on', on, size / 130)}"
        f"{_dots('peak', samples[[gaps.argmax()]], size / 21)}</svg>\n"
        f"<figcaption><b>{escape(name)}</b> <span{missed}>error at most {bound:.3f}</span>"
        f"<small>{gaps.max():.3f} measured"
        f"{escape(f' at {place} (normalised)') if place else ''}, drawn {zoom}× as large; "
        f"{len(off)} off-curve points{escape(bases and f'; a composite of {bases}')}"
        "</small></figcaption></figure>\n"
    )


def _coordinates(points: np.ndarray) -> str:
    """In SVG, y runs down."""
    return " ".join(f"{round(p.real, 2):g} {round(-p.imag, 2) + 0:g}" for p in points.tolist())


def _path(contours: Sequence[Sequence[np.ndarray] | np.ndarray]) -> str:
    return "".join(
        f"M{_coordinates(contour[0][:1])}"
        + "".join("LQC"[len(segment) - 2] + _coordinates(segment[1:]) for segment in contour)
        + "Z"
        for contour in contours
    )


def _dots(kind: str, points: np.ndarray, radius: float) -> str:
    return "".join(
        f'<circle class="{kind}" cx="{p.real:g}" cy="{-p.imag:g}" r="{radius:.2f}"/>'
        for p in points.tolist()
    )
