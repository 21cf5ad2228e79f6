"""Filters that convert cubics for ufo2ft and fontmake, a whole glyph set to a batch.

A ``lib.plist`` names them as "Quadratic" in the namespace "jaxbez.fonts.ufo2ft": hence this
module's name.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

from ufo2ft.filters import BaseFilter, BaseIFilter

from jaxbez.fonts.sources.contours import QCURVE
from jaxbez.fonts.sources.settings import Settings
from jaxbez.fonts.ufo2ft import surroundings
from jaxbez.fonts.ufo2ft.glyph_sets import check_tolerance, convert_glyph_sets, logger, spaces_of

_OPTIONS = {"conversionError": None, "allQuadratic": True, "optimizeGvar": True, "device": None}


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
        build = surroundings.pre_processor()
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
        glyph_sets = fonts if glyphSets is None else glyphSets
        return _run(self, fonts, glyph_sets, instantiator)


def _run(
    filter_: Any, fonts: Sequence[Any], glyph_sets: Sequence[Any], instantiator: Any
) -> set[str]:
    options, build = filter_.options, surroundings.pre_processor()
    if surroundings.builds_cff(build):
        return set()
    surroundings.check_designspace_filters()
    surroundings.mend_reversal(build, glyph_sets, filter_.pre)
    settings = Settings(
        mixed=not options.allQuadratic, infers_deltas=options.optimizeGvar, device=options.device
    )
    changed, conversion = convert_glyph_sets(
        fonts,
        glyph_sets,
        options.conversionError,
        settings,
        spaces_of(instantiator),
        filter_.include,
    )
    if not conversion.lengths() and any(
        (g.batch.contours.types == QCURVE).any() for g, _ in conversion.parts
    ):
        logger.warning(
            "%s found only quadratic curves. If the sources are cubic, turn the built-in "
            "conversion off: --ttf-curves keep-quad, or convertCubics=False",
            filter_.name,
        )
    return changed
