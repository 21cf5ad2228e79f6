"""What a filter can learn of the build that runs it, and mend in what that build did before.

Under ``--ttf-curves keep-quad``, fontmake handles some sources otherwise than with cu2qu. ufo2ft
tells a filter nothing of that, so the callers' frames are read.
"""

import inspect
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from fontTools.pens.pointPen import ReverseContourPointPen
from ufo2ft import preProcessor as stock
from ufo2ft.filters import FILTERS_KEY
from ufo2ft.filters.reverseContourDirection import ReverseContourDirectionFilter

from jaxbez.fonts.sources.objects import read_outline, replace_contours
from jaxbez.fonts.sources.outlines import Outline, draw_contours

ADVICE = "build with `jaxbez fontmake`, which takes fontmake's arguments, and without this filter"


def _callers(module: str) -> Iterator[dict[str, Any]]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == module:
            yield frame.f_locals


def pre_processor() -> Any:
    """The pre-processor that is running filters now, or None."""
    return next((each["self"] for each in _callers(stock.__name__) if "self" in each), None)


def builds_cff(build: Any) -> bool:
    truetype = stock.TTFPreProcessor | stock.TTFInterpolatablePreProcessor
    cff = stock.OTFPreProcessor | stock.OTFInterpolatablePreProcessor
    return isinstance(build, cff) and not isinstance(build, truetype)


def check_designspace_filters() -> None:
    """Refuse a run in which ``--filter`` has displaced the designspace's own filters."""
    for names in _callers("fontmake.font_project"):
        wanted = getattr(names.get("designspace"), "lib", {}).get(FILTERS_KEY, ())
        if wanted and names.get("filters"):
            running = {_plain(type(each).__name__) for each in names["filters"]}
            if lost := [each["name"] for each in wanted if _plain(each["name"]) not in running]:
                raise ValueError(
                    f"fontmake's --filter drops the designspace's filters ({', '.join(lost)}); "
                    f"{ADVICE}"
                )


def _plain(name: str) -> str:
    return name.replace(" ", "").lower().removesuffix("ifilter").removesuffix("filter")


def mend_reversal(build: Any, glyph_sets: Sequence[Any], comes_first: bool) -> None:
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
