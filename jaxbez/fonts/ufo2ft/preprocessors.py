"""ufo2ft's TrueType pre-processors, with our conversion at the very step where cu2qu's is."""

import inspect
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import ufo2ft
from ufo2ft import preProcessor as stock
from ufo2ft.filters import BaseFilter, BaseIFilter, CubicToQuadraticFilter
from ufo2ft.fontInfoData import getAttrWithFallback

from jaxbez.fonts.blends import DEFAULT_TOLERANCE
from jaxbez.fonts.sources.conversion import Conversion, convert
from jaxbez.fonts.sources.families import PAINTS_KEY, Family, Settings, read_masters
from jaxbez.fonts.sources.outlines import all_converted, is_converted, mark
from jaxbez.fonts.sources.spaces import Extent, Space, space_within, with_slices

_OPTIONS = ("conversionError", "reverseDirection", "rememberCurveType", "allQuadratic")

logger = logging.getLogger(__package__)


class HooksChanged(ValueError):
    """The installed fontmake or ufo2ft does not let us in where we expect."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"jaxbez cannot take cu2qu's place beside ufo2ft {ufo2ft.__version__}: {what}. "
            "Upgrade jaxbez, or install an earlier fontmake and ufo2ft"
        )


def _takes(parent: Callable[..., Any], *more: str) -> Callable[[Any], Any]:
    """Give a method its parent's signature and `more`: ufo2ft passes only what that names."""

    def sign(method: Any) -> Any:
        known = inspect.signature(parent).parameters
        named = [each for each in known.values() if each.kind != each.VAR_KEYWORD]
        keyword = inspect.Parameter.KEYWORD_ONLY
        named += (
            inspect.Parameter(name, keyword, default=None) for name in more if name not in known
        )
        method.__signature__ = inspect.Signature(named)
        return method

    return sign


def _convert(options: Any, fonts: Any, glyph_sets: Any, spaces: Any = (), **build: Any) -> set[str]:
    check_tolerance(em := options.conversionError)
    settings = Settings(reverse=options.reverseDirection, mixed=not options.allQuadratic, **build)
    changed, conversion = convert_glyph_sets(fonts, glyph_sets, em, settings, spaces)
    logger.info("jaxbez: %s", conversion.summary())
    if options.rememberCurveType:
        for glyphs in glyph_sets:
            glyphs.lib.update(mark(settings.mixed))
    return changed


class _StaticStep(BaseFilter):
    """Takes the place of ufo2ft's `CubicToQuadraticFilter`."""

    _kwargs: ClassVar[dict[str, Any]] = dict.fromkeys((*_OPTIONS, "device"))

    def __call__(self, font: Any, glyphSet: Any = None) -> set[str]:
        if self.options.rememberCurveType and any(map(is_converted, (font.lib, glyphSet.lib))):
            return set()
        return _convert(self.options, [font], [glyphSet], device=self.options.device)


class _MastersStep(BaseIFilter):
    """Takes the place of ufo2ft's call to `fonts_to_quadratic`."""

    _kwargs: ClassVar[dict[str, Any]] = dict.fromkeys((*_OPTIONS, "extents", "build"))
    has_run = False

    def __call__(
        self, fonts: Any, glyphSets: Any = None, instantiator: Any = None, **_: Any
    ) -> set[str]:
        self.has_run = True
        if self.options.rememberCurveType and all_converted([each.lib for each in glyphSets]):
            return set()
        spaces = spaces_of(instantiator, self.options.extents)
        return _convert(self.options, fonts, glyphSets, spaces, **self.options.build)


class TTFPreProcessor(stock.TTFPreProcessor):
    """For ``ufo2ft.compileTTF(font, preProcessorClass=TTFPreProcessor)``.

    It takes the arguments of ufo2ft's own, and fits on whole units within the conversion error.
    A subclass may set `device`, which is as for `convert_font`.
    """

    device: ClassVar[Any] = None

    @_takes(stock.TTFPreProcessor.initDefaultFilters)
    def initDefaultFilters(self, *args: Any, **kwargs: Any) -> list[Any]:
        """ufo2ft's filters, with ours for the one that runs cu2qu."""
        filters = super().initDefaultFilters(*args, **kwargs)
        places = [i for i, each in enumerate(filters) if isinstance(each, CubicToQuadraticFilter)]
        if len(places) != bool(kwargs.get("convertCubics", True)):
            raise HooksChanged("its default filters do not have CubicToQuadraticFilter once")
        for place in places:
            options = vars(filters[place].options)
            if options.keys() != set(_OPTIONS):
                raise HooksChanged(f"CubicToQuadraticFilter has the options {', '.join(options)}")
            filters[place] = _StaticStep(**options, device=self.device)
        return filters


class TTFInterpolatablePreProcessor(stock.TTFInterpolatablePreProcessor):
    """For the ``preProcessorClass`` of ufo2ft's interpolatable and variable TrueType compilers.

    It takes the arguments of ufo2ft's own. The conversion error holds between the masters too,
    and once varLib has stored the deltas. A subclass may set `device`, as for `convert_font`.
    """

    # The variable fonts that will be built, where the caller knows.
    _extents: ClassVar[Sequence[Extent] | None] = None
    device: ClassVar[Any] = None

    @_takes(stock.TTFInterpolatablePreProcessor.__init__, "optimizeGvar", "dropImpliedOnCurves")
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        build = {"infers_deltas": kwargs.pop("optimizeGvar", None), "device": self.device}
        build["drops_implied"] = kwargs.pop("dropImpliedOnCurves", None)
        call = inspect.signature(super().__init__).bind(*args, **kwargs)
        call.apply_defaults()
        given, self._conversion = call.arguments, None
        if missing := {"convertCubics", "inplace", *_OPTIONS} - given.keys():
            raise HooksChanged(f"its pre-processor no longer takes {', '.join(sorted(missing))}")
        if given["convertCubics"]:
            options = {name: given[name] for name in _OPTIONS}
            options["rememberCurveType"] = options["rememberCurveType"] and given["inplace"]
            self._conversion = _MastersStep(**options, extents=self._extents, build=build)
            given.update(convertCubics=False, reverseDirection=False)
        super().__init__(*call.args, **call.kwargs)
        if self._conversion:
            if getattr(self, "convertCubics", True) or not hasattr(self, "postFilters"):
                raise HooksChanged("its pre-processor's conversion cannot be turned off")
            self.postFilters: list[Any] = [[self._conversion, *each] for each in self.postFilters]

    def process(self) -> Any:
        """The glyph sets, filtered and converted."""
        glyph_sets = super().process()
        if self._conversion and not self._conversion.has_run:
            raise HooksChanged("its pre-processor did not run our conversion")
        return glyph_sets


def check_tolerance(em: float | None) -> None:
    """As in ufo2ft, 0 and None stand for the default."""
    if em and not 0 < em < math.inf:
        raise ValueError(f"conversionError must be a number above zero, not {em!r}")


def spaces_of(instantiator: Any, extents: Sequence[Extent] | None = None) -> list[Space]:
    """The variable fonts with these `extents`; without any, all that are likely to be built."""
    if instantiator is None:
        return []
    locations = list(enumerate(instantiator.source_locations))
    if extents is not None:
        return [space_within(extent, locations) for extent in extents]
    return with_slices([(i, instantiator.normalize(place)) for i, place in locations])


def convert_glyph_sets(
    fonts: Sequence[Any],
    glyph_sets: Sequence[Any],
    em: float | None,
    settings: Settings,
    spaces: Sequence[Space] = (),
    include: Callable[[Any], bool] | None = None,
) -> tuple[set[str], Conversion]:
    """Convert them in place, compatibly, to a tolerance of `em`. Names the glyphs that changed."""
    labels = list(map(_label, fonts, glyph_sets))
    ems = (getAttrWithFallback(font.info, "unitsPerEm") for font in fonts)
    masters = read_masters(labels, glyph_sets, [(em or DEFAULT_TOLERANCE) * each for each in ems])
    for i, (font, glyphs) in enumerate(zip(fonts, glyph_sets, strict=True)):
        if not getattr(glyphs, "name", None):  # The default layer.
            masters[i] = masters[i]._replace(paints=font.lib.get(PAINTS_KEY))
    if include:
        chosen = {name for each in glyph_sets for name in list(each.keys()) if include(each[name])}
        for master in masters:
            for name in master.outlines.keys() - chosen:
                # Its components still count: they may enlarge a glyph that is converted.
                master.outlines[name].contours.clear()
    settings = settings._replace(rounded=True, stored=True, enlarged=True)
    conversion = convert([Family(masters, spaces)], settings)
    for line in conversion.warnings():
        logger.warning("%s", line)
    return conversion.write_back(), conversion


def _label(font: Any, glyphs: Any) -> str:
    name = getAttrWithFallback(font.info, "postscriptFontName")
    layer = getattr(glyphs, "name", None)
    return f"{name} layer {layer}" if layer else str(name)
