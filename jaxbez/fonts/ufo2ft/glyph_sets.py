"""Convert the glyph sets of a build, on whole units."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

from ufo2ft.fontInfoData import getAttrWithFallback

from jaxbez.fonts.sources.conversion import Conversion, convert
from jaxbez.fonts.sources.families import PAINTS_KEY, Family
from jaxbez.fonts.sources.objects import read_masters, write_back
from jaxbez.fonts.sources.settings import DEFAULT_TOLERANCE, Settings
from jaxbez.fonts.sources.spaces import Extent, Space, space_within, with_slices

logger = logging.getLogger(__package__)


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
    masters = [
        master
        if getattr(glyphs, "name", None)
        else master._replace(paints=font.lib.get(PAINTS_KEY))
        for master, font, glyphs in zip(masters, fonts, glyph_sets, strict=True)
    ]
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
    return write_back(conversion, masters, glyph_sets), conversion


def _label(font: Any, glyphs: Any) -> str:
    name = getAttrWithFallback(font.info, "postscriptFontName")
    layer = getattr(glyphs, "name", None)
    return f"{name} layer {layer}" if layer else str(name)
