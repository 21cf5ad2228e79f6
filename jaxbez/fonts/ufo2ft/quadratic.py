"""Filters that convert cubics for ufo2ft and fontmake, a whole glyph set to a batch.

A ``lib.plist`` names them as "Quadratic" in the namespace "jaxbez.fonts.ufo2ft": hence this
module's name.

Under ``--ttf-curves keep-quad``, fontmake handles some sources otherwise than with cu2qu. ufo2ft
tells a filter nothing of that, so the callers' frames are read.
"""

import inspect
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from fontTools.pens.pointPen import ReverseContourPointPen
from ufo2ft import preProcessor as stock
from ufo2ft.filters import FILTERS_KEY, BaseFilter, BaseIFilter
from ufo2ft.filters.reverseContourDirection import ReverseContourDirectionFilter

from jaxbez.fonts.sources.contours import QCURVE
from jaxbez.fonts.sources.families import Settings
from jaxbez.fonts.sources.lib_filters import plain_name
from jaxbez.fonts.sources.outlines import Outline, draw_contours, read_outline, replace_contours
from jaxbez.fonts.ufo2ft.preprocessors import check_tolerance, convert_glyph_sets, logger, spaces_of

_OPTIONS = {"conversionError": None, "allQuadratic": True, "optimizeGvar": True, "device": None}

ADVICE = "build with `jaxbez fontmake`, which takes fontmake's arguments, and without this filter"


class QuadraticFilter(BaseFilter):
    """Convert cubics to quadratics on whole units, within a tolerance in the built font.

    Contours keep their direction, because ufo2ft reverses them itself. In an interpolatable or
    variable build, ufo2ft runs `QuadraticIFilter` in this filter's place. A CFF build is left
    alone. The options are keyword arguments.

    Attributes:
        conversionError: The tolerance in em; 0.001 by default.
        allQuadratic: If false, a cubic that needs more than one quadratic stays a cubic.
        optimizeGvar: Whether the build will optimise `gvar`, which moves points, as it does
            unless told not to. If false, no allowance is made for that.
        device: As for `convert_font`: by default NumPy, unless the job is very large.
    """

    _kwargs: ClassVar[dict[str, Any]] = _OPTIONS

    def start(self) -> None:
        check_tolerance(self.options.conversionError)

    def __call__(self, font: Any, glyphSet: Any = None) -> set[str]:
        build = _pre_processor()
        if len(getattr(build, "glyphSets", ())) < 2:
            return _run(self, [font], [font if glyphSet is None else glyphSet], None)
        # Masters whose lists of filters differ are filtered one by one. Wait for the last.
        build.jaxbez_masters = getattr(build, "jaxbez_masters", 0) + 1
        if build.jaxbez_masters % len(build.glyphSets):
            return set()
        return _run(self, build.ufos, build.glyphSets, build.instantiator)


class QuadraticIFilter(BaseIFilter):
    """`QuadraticFilter` for the masters of a family, which it keeps compatible."""

    _kwargs: ClassVar[dict[str, Any]] = _OPTIONS

    def start(self) -> None:
        check_tolerance(self.options.conversionError)

    def __call__(
        self, fonts: Sequence[Any], glyphSets: Any = None, instantiator: Any = None, **kwargs: Any
    ) -> set[str]:
        return _run(self, fonts, fonts if glyphSets is None else glyphSets, instantiator)


def _run(
    filter_: Any, fonts: Sequence[Any], glyph_sets: Sequence[Any], instantiator: Any
) -> set[str]:
    options, build = filter_.options, _pre_processor()
    truetype = stock.TTFPreProcessor | stock.TTFInterpolatablePreProcessor
    cff = stock.OTFPreProcessor | stock.OTFInterpolatablePreProcessor
    if isinstance(build, cff) and not isinstance(build, truetype):
        return set()
    _check_designspace_filters()
    _mend_reversal(build, glyph_sets, filter_.pre)
    settings = Settings(
        mixed=not options.allQuadratic, infers_deltas=options.optimizeGvar, device=options.device
    )
    em, spaces, include = options.conversionError, spaces_of(instantiator), filter_.include
    changed, conversion = convert_glyph_sets(fonts, glyph_sets, em, settings, spaces, include)
    quadratic = any((batch.contours.types == QCURVE).any() for batch, _ in conversion.parts)
    if quadratic and not conversion.lengths():
        logger.warning(
            "%s found only quadratic curves. If the sources are cubic, turn the built-in "
            "conversion off: --ttf-curves keep-quad, or convertCubics=False",
            filter_.name,
        )
    return changed


def _callers(module: str) -> Iterator[dict[str, Any]]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == module:
            yield frame.f_locals


def _pre_processor() -> Any:
    """The pre-processor that is running filters now, or None."""
    return next((each["self"] for each in _callers(stock.__name__) if "self" in each), None)


def _check_designspace_filters() -> None:
    """Refuse a run in which ``--filter`` has displaced the designspace's own filters."""
    for names in _callers("fontmake.font_project"):
        wanted = getattr(names.get("designspace"), "lib", {}).get(FILTERS_KEY, ())
        if wanted and names.get("filters"):
            running = {plain_name(type(each).__name__) for each in names["filters"]}
            if lost := [each["name"] for each in wanted if plain_name(each["name"]) not in running]:
                raise ValueError(
                    f"fontmake's --filter drops the designspace's filters ({', '.join(lost)}); "
                    f"{ADVICE}"
                )


def _mend_reversal(build: Any, glyph_sets: Sequence[Any], comes_first: bool) -> None:
    """Undo the two faults of ufo2ft's own reversal.

    It reverses a glyph once for each source that holds it. And it keeps a contour's first point,
    so one that starts off the curve gets another first on-curve point than with cu2qu, and than in
    a master that starts on the curve.
    """
    if build is None or comes_first or getattr(build, "convertCubics", False):
        return
    reverses = getattr(build, "_reverseDirection", None)
    if hasattr(build, "glyphSet"):  # A static font.
        reverses = any(isinstance(f, ReverseContourDirectionFilter) for f in build.defaultFilters)
    if reverses is None:
        raise ValueError(f"this ufo2ft does not say whether it has reversed the contours; {ADVICE}")
    if not reverses:
        return
    glyphs = [each[name] for each in glyph_sets for name in list(each.keys())]
    uses = Counter(map(id, glyphs))
    for glyph in {id(glyph): glyph for glyph in glyphs}.values():
        outline, twice = read_outline(glyph), uses[id(glyph)] % 2 == 0
        if twice:
            contours, outline = outline.new_contours(), Outline()
            draw_contours(contours, ReverseContourPointPen(outline))
        if twice or any(each.points and not each.points[0].type for each in outline.contours):
            replace_contours(glyph, [(_from_last(p), name) for p, name in outline.new_contours()])


def _from_last(points: Sequence[Any]) -> list[Any]:
    """The points from the last on-curve one, if they start off the curve."""
    on_curve = [i for i, point in enumerate(points) if point[2]]
    start = on_curve[-1] if on_curve and on_curve[0] else 0
    return [*points[start:], *points[:start]]
