"""The filters that sources ask a build to run before it converts their cubics.

After `jaxbez ufo` they would meet quadratics that run the other way round.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxbez.fonts.sources.outlines import Outline, draw_contours, read_outline
from jaxbez.fonts.sources.ufo import Ufo

FILTERS_KEY = "com.github.googlei18n.ufo2ft.filters"
OPEN_CORNERS = "eraseopencorners"
DOTTED_CIRCLE = 0x25CC

# These of ufo2ft's filters only copy outlines, or move components and anchors. The scale of a
# component that they decompose is counted in its base's tolerance. `sortContours` is not harmless:
# it sorts by the boxes of control points, which the conversion changes differently in each master.
HARMLESS = {
    "decomposecomponents",
    "decomposetransformedcomponents",
    "flattencomponents",
    "propagateanchors",
    "skipexportglyphs",
}


def plain_name(name: object) -> str:
    """One spelling for a filter's name in a lib and for the names of its classes."""
    return str(name).replace(" ", "").lower().removesuffix("ifilter").removesuffix("filter")


def _is_harmless(entry: Mapping[str, Any], ufos: Sequence[Ufo]) -> bool:
    """Whether the filter does the same after the conversion as before it."""
    name = plain_name(entry.get("name"))
    if entry.get("namespace", "ufo2ft.filters") != "ufo2ft.filters":
        return False
    if name == "dottedcircle":  # It draws cubics for a font that lacks the character.
        return all(ufo.has_character(DOTTED_CIRCLE) for ufo in ufos)
    if name == "transformations":  # Only a whole shift keeps the errors and the grid.
        given = entry.get("kwargs", {})
        shape = given.get("ScaleX", 100), given.get("ScaleY", 100), given.get("Slant", 0)
        return shape == (100, 100, 0) and not any(given.get(f"Offset{a}", 0) % 1 for a in "XY")
    return name in HARMLESS


def early_filters(
    lib: Mapping[str, Any], ufos: Sequence[Ufo], runs_corners: bool
) -> list[Mapping[str, Any]]:
    """The entries that must run on `ufos` before the conversion. Refuses those we cannot run."""
    early = [e for e in lib.get(FILTERS_KEY, ()) if e.get("pre") and not _is_harmless(e, ufos)]
    for entry in early:
        if not (runs_corners and plain_name(entry.get("name")) == OPEN_CORNERS):
            raise ValueError(
                f"its filter {entry.get('name')} must run before the conversion, so converted "
                "sources would build wrongly; build the cubic ones with `jaxbez fontmake`"
            )
    return early


def erase_open_corners(
    entry: Mapping[str, Any], layers: Sequence[dict[str, Outline]]
) -> list[set[str]]:
    """Run glyphsLib's filter on the masters' outlines, in place. Names what changed in each."""
    try:
        import ufoLib2
        from glyphsLib.filters.eraseOpenCorners import EraseOpenCornersFilter
    except ImportError:
        raise ValueError(
            "its filter eraseOpenCorners must run before the conversion, and needs glyphsLib; "
            "install jaxbez with its [fontmake] extra, or use `jaxbez fontmake`"
        ) from None
    fonts = [ufoLib2.Font() for _ in layers]
    for font, outlines in zip(fonts, layers, strict=True):
        for name, outline in outlines.items():
            draw_contours(outline.new_contours(), font.newGlyph(name).getPointPen())
    choice = {key: entry.get(key) for key in ("include", "exclude")}
    if together := EraseOpenCornersFilter.getInterpolatableFilterClass():
        changed = [together(**choice)(fonts)] * len(fonts)
    else:
        changed = [EraseOpenCornersFilter(**choice)(font) for font in fonts]
    changed = [names & outlines.keys() for names, outlines in zip(changed, layers, strict=True)]
    for font, outlines, names in zip(fonts, layers, changed, strict=True):
        for name in names:
            outlines[name].contours = read_outline(font[name]).contours
    return changed
