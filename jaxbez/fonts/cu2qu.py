"""fontTools' cu2qu functions and pens, with its signatures, return shapes and exceptions.

Tolerances here are two-sided geometric distances. Each call has a fixed cost that is far above
fontTools', so give `fonts_to_quadratic` whole fonts, or use `jaxbez.to_quadratic` on an array.
"""

import logging
import math
from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import numpy as np
from fontTools.cu2qu.errors import (
    ApproxNotFoundError,
    IncompatibleFontsError,
    IncompatibleGlyphsError,
    IncompatibleSegmentNumberError,
    IncompatibleSegmentTypesError,
)

from jaxbez.batching.devices import Devices
from jaxbez.fonts.sources.compatibility import is_closed, segments_of
from jaxbez.fonts.sources.conversion import IncompatibleMasters, convert
from jaxbez.fonts.sources.families import Family, Incompatible
from jaxbez.fonts.sources.objects import (
    Font,
    Glyph,
    GlyphSet,
    all_converted,
    mark,
    read_masters,
    write_back,
)
from jaxbez.fonts.sources.pens import (
    Cu2QuMultiPen,
    Cu2QuPen,
    Cu2QuPointPen,
    Cubic,
    Spline,
    count_lengths,
    splines_for,
)
from jaxbez.fonts.sources.settings import DEFAULT_TOLERANCE, Settings

__all__ = [
    "Cu2QuMultiPen",
    "Cu2QuPen",
    "Cu2QuPointPen",
    "curve_to_quadratic",
    "curves_to_quadratic",
    "font_to_quadratic",
    "fonts_to_quadratic",
    "glyph_to_quadratic",
    "glyphs_to_quadratic",
]

logger = logging.getLogger(__name__)

# A glyph does not know its em, so cu2qu takes this one.
_ASSUMED_EM = 1000


def curve_to_quadratic(
    curve: Cubic, max_err: float, all_quadratic: bool = True, *, device: Devices = None
) -> Spline:
    """A quadratic spline close to a cubic: its start, off-curve points and end.

    Args:
        curve: Four (x, y) points.
        max_err: The tolerance.
        all_quadratic: If false, the result is one quadratic (3 points) or else the cubic (4).
        device: As for `to_quadratic`.

    Raises:
        ApproxNotFoundError: No spline is close enough.

    Examples:
        >>> arc = [(0, 0), (0, 166), (134, 300), (300, 300)]
        >>> len(jaxbez.fonts.cu2qu.curve_to_quadratic(arc, 1.0))
        4
    """
    return splines_for([[curve]], [max_err], all_quadratic, device)[0][0]


def curves_to_quadratic(
    curves: Sequence[Cubic],
    max_errors: Sequence[float],
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> list[Spline]:
    """Splines of equal length for the masters of one cubic.

    Args:
        curves: Four (x, y) points for each master.
        max_errors: Each master's tolerance.
        all_quadratic: If false, the results are single quadratics or else the cubics.
        device: As for `to_quadratic`.

    Raises:
        ApproxNotFoundError: No splines are close enough.

    Examples:
        >>> arc = [(0, 0), (0, 166), (134, 300), (300, 300)]
        >>> [len(each) for each in jaxbez.fonts.cu2qu.curves_to_quadratic([arc, arc], [1, 1])]
        [4, 4]
    """
    if len(max_errors) != len(curves):
        raise ValueError(f"got {len(max_errors)} max_errors for {len(curves)} curves")
    try:
        return splines_for([curves], max_errors, all_quadratic, device)[0] if len(curves) else []
    except ApproxNotFoundError:
        raise ApproxNotFoundError(list(curves)) from None


def glyphs_to_quadratic(
    glyphs: Sequence[Glyph],
    max_err: float | Sequence[float] | None = None,
    reverse_direction: bool = False,
    stats: MutableMapping[str, int] | None = None,
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> bool:
    """Convert the masters of one glyph in place, compatibly; say whether they changed.

    Args:
        glyphs: ufoLib2's or defcon's. Those without contours take no part.
        max_err: The tolerance in font units, for all or for each; 1 by default.
        reverse_direction: Turn every contour round.
        stats: Counts the splines by their number of off-curve points, as a string.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `convert_font`: by default NumPy, unless the job is very large.

    Raises:
        IncompatibleGlyphsError, ApproxNotFoundError: Before anything has changed.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.glyphs_to_quadratic([font["D"]], max_err=1)
        True
    """
    given = DEFAULT_TOLERANCE * _ASSUMED_EM if max_err is None else max_err
    tolerances = _one_each("max_err", given, len(glyphs))
    name = str(getattr(glyphs[0], "name", None)) if len(glyphs) else ""
    settings = Settings(reverse=reverse_direction, mixed=not all_quadratic, device=device)
    try:
        return bool(_convert([{name: glyph} for glyph in glyphs], tolerances, settings, stats))
    except IncompatibleFontsError as error:
        raise error.glyph_errors[name] from error.__cause__


def glyph_to_quadratic(glyph: Glyph, **kwargs: Any) -> bool:
    """`glyphs_to_quadratic` for one glyph.

    Args:
        glyph: ufoLib2's or defcon's.
        **kwargs: Those of `glyphs_to_quadratic`.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.glyph_to_quadratic(font["D"])
        True
    """
    return glyphs_to_quadratic([glyph], **kwargs)


def fonts_to_quadratic(
    fonts: Sequence[Font],
    max_err_em: float | Sequence[float] | None = None,
    max_err: float | Sequence[float] | None = None,
    reverse_direction: bool = False,
    stats: MutableMapping[str, int] | None = None,
    dump_stats: bool = False,
    remember_curve_type: bool = True,
    all_quadratic: bool = True,
    *,
    device: Devices = None,
) -> set[str]:
    """Convert the masters of a family in place, compatibly; name the changed glyphs.

    Args:
        fonts: ufoLib2's or defcon's fonts; with `max_err`, their layers serve too.
        max_err_em: The tolerance in em, for all or for each; 0.001 by default.
        max_err: The tolerance in font units instead.
        reverse_direction: Turn every contour round.
        stats: Counts the splines by their number of off-curve points, as a string.
        dump_stats: Log those counts.
        remember_curve_type: Mark the fonts as converted, and leave marked ones alone.
        all_quadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        device: As for `convert_font`: by default NumPy, unless the job is very large.

    Raises:
        IncompatibleFontsError, ApproxNotFoundError: Before anything has changed.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.fonts_to_quadratic([font], reverse_direction=True)
        {'D'}
    """
    fonts = list(fonts)
    if remember_curve_type and all_converted([font.lib for font in fonts]):
        return set()
    tolerances = _tolerances(fonts, max_err_em, max_err)
    stats = {} if stats is None else stats
    settings = Settings(reverse=reverse_direction, mixed=not all_quadratic, device=device)
    try:
        changed = _convert(fonts, tolerances, settings, stats)
    except IncompatibleFontsError as error:
        logger.error("%s", error.__cause__)
        raise
    if changed and dump_stats:
        logger.info("Splines by their number of off-curve points: %s", dict(stats))
    if remember_curve_type:
        for font in fonts:
            font.lib.update(mark(settings.mixed))
    return changed


def font_to_quadratic(font: Font, **kwargs: Any) -> set[str]:
    """`fonts_to_quadratic` for one font.

    Args:
        font: ufoLib2's or defcon's.
        **kwargs: Those of `fonts_to_quadratic`.

    Examples:
        >>> import ufoLib2
        >>> font = ufoLib2.Font.open("Example.ufo")
        >>> jaxbez.fonts.cu2qu.font_to_quadratic(font)
        {'D'}
    """
    return fonts_to_quadratic([font], **kwargs)


def _convert(
    glyph_sets: Sequence[GlyphSet],
    tolerances: Sequence[float],
    settings: Settings,
    stats: MutableMapping[str, int] | None,
) -> set[str]:
    labels = [f"master {i}" for i in range(len(glyph_sets))]
    masters = read_masters(labels, glyph_sets, tolerances)
    try:
        conversion = convert([Family(masters)], settings)
    except IncompatibleMasters as error:
        by_label = dict(zip(labels, glyph_sets, strict=True))
        by_name = {glyph.name: _glyph_error(glyph, by_label) for glyph in error.glyphs}
        raise IncompatibleFontsError(by_name) from error
    for miss in conversion.missed():
        raise ApproxNotFoundError(miss.cubic.tolist())
    for line in conversion.warnings():
        logger.warning("%s", line)
    count_lengths(stats, sorted(conversion.lengths().elements()))
    return write_back(conversion, masters, glyph_sets)


def _tolerances(fonts: Sequence[Font], in_em: Any, in_units: Any) -> list[float]:
    """Each font's tolerance in its own units."""
    if in_em is not None and in_units is not None:
        raise TypeError("give max_err or max_err_em, not both")
    if in_units is not None:
        return _one_each("max_err", in_units, len(fonts))
    values = _one_each("max_err_em", DEFAULT_TOLERANCE if in_em is None else in_em, len(fonts))
    if not all(font.info.unitsPerEm for font in fonts):
        raise ValueError("a font has no unitsPerEm: set it, or give max_err in font units")
    return [value * font.info.unitsPerEm for value, font in zip(values, fonts, strict=True)]


def _one_each(name: str, given: Any, masters: int) -> list[float]:
    values: list[float] = np.ravel(given).tolist() * (1 if np.ndim(given) else masters)
    if len(values) != masters:
        raise ValueError(f"{name} must match the number of inputs: {len(values)} for {masters}")
    if not all(0 < value < math.inf for value in values):
        raise ValueError(f"{name} must be greater than zero and finite, not {given!r}")
    return values


def _glyph_error(
    glyph: Incompatible, glyph_sets: Mapping[str, GlyphSet]
) -> IncompatibleGlyphsError:
    objects = [glyph_sets[master.label][glyph.name] for master in glyph.masters]
    paths = [segments_of(contour) for contour in glyph.masters[0].outlines[glyph.name].contours]
    # fontTools numbers a glyph's pen calls, among which are each contour's move and its close.
    starts = np.cumsum([0, *(len(path) + 1 + is_closed(path) for path in paths)]).tolist()
    segments = {}
    for contour, segment, found in glyph.mismatches:
        if contour is None or segment is None:
            return IncompatibleSegmentNumberError(objects)
        segments[starts[contour] + is_closed(paths[contour]) + segment] = found
    return IncompatibleSegmentTypesError(objects, segments=segments)
