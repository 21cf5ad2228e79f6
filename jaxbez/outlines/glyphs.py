"""`from_font`: the glyphs of a compiled font, a UFO or any glyph set."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from fontTools.pens.basePen import MissingComponentError
from fontTools.ttLib import TTFont
from fontTools.ttLib.tables._g_l_y_f import USE_MY_METRICS
from fontTools.ufoLib import UFOReader
from fontTools.varLib.models import supportScalar

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.cff.table import Programs, read_table
from jaxbez.fonts.errors import BatchTooLarge, FontError, GlyphError, reading
from jaxbez.fonts.sources.ufo import is_ufo
from jaxbez.outlines.record import Outlines, Shape, ShapePen, as_cubics, padded

# Charstrings drawn at once. More take memory for each region of a variable font; fewer are slower.
BLOCK = 2048

Location = Mapping[str, float] | None


def from_font(
    font: Any, glyphs: Iterable[str] | None = None, *, location: Location = None
) -> Outlines:
    """A font's glyphs as `Outlines`, in font units, with their components drawn in.

    Args:
        font: The path of an OpenType or WOFF file, of a UFO, or of a collection, which means its
            first face. Or a `TTFont`, or a glyph set, such as a font or a layer of ufoLib2's.
        glyphs: Their names. By default all, in the font's order.
        location: For a variable font, values by axis tag as its users give them, such as
            ``{"wght": 650}``. Other axes stay at their defaults.

    Raises:
        ValueError: The font lacks a glyph or an axis, a value is outside its axis, or the padded
            points would take more than 1 GiB. For a damaged font, it is a `FontError`.

    Examples:
        >>> letters = jaxbez.outlines.from_font("Example.otf", ["o", "z"])
        >>> print(letters.points.shape, letters.contours[0])
        (2, 10, 4, 2) [ 0  0  0  0  1  1  1  1 -1 -1]
    """
    if isinstance(font, str | os.PathLike):
        path = Path(font)
        if is_ufo(path):
            with reading("the UFO"):
                reader = UFOReader(path, validate=False)
                glyph_set, order = reader.getGlyphSet(), reader.readLib().get("public.glyphOrder")
            with reader:
                return _from_glyph_set(glyph_set, order, glyphs, location)
        if path.suffix in (".designspace", ".glyphs", ".glyphspackage"):
            raise FontError(f"{path} is a family's source: pass a master's UFO, or a compiled font")
        if path.is_dir():
            raise FontError(f"{path} is not a UFO: it has no metainfo.plist")
        data = path.read_bytes()
        with reading(f"{path} is no font, or it"):
            font = TTFont(BytesIO(data), fontNumber=0, lazy=True)
    if isinstance(font, TTFont):
        return _from_compiled(font, glyphs, location)
    if not (hasattr(font, "keys") and hasattr(font, "__getitem__")):
        raise ValueError(f"font must be a path, a TTFont or a glyph set, not {type(font).__name__}")
    return _from_glyph_set(font, getattr(font, "glyphOrder", None), glyphs, location)


def _chosen(order: Sequence[str], glyphs: Iterable[str] | None) -> list[str]:
    names = [glyphs] if isinstance(glyphs, str) else list(order if glyphs is None else glyphs)
    known = set(order)
    if missing := [name for name in names if name not in known]:
        more = f" and {len(missing) - 5:,} more" if len(missing) > 5 else ""
        raise ValueError(f"the font has no glyph named {', '.join(map(repr, missing[:5]))}{more}")
    return names


def _from_glyph_set(
    glyph_set: Any, order: Sequence[str] | None, glyphs: Iterable[str] | None, location: Location
) -> Outlines:
    if location:
        raise ValueError("only a compiled variable font takes a location, not a UFO or a glyph set")
    present = dict.fromkeys(glyph_set.keys())
    names = _chosen([*{name: None for name in order or () if name in present} | present], glyphs)
    # A build turns a source's mirrored component round, so that it fills as its base does.
    # A renderer draws that of a compiled font as it is.
    source = not isinstance(getattr(glyph_set, "font", None), TTFont)
    return _drawn(names, lambda name, pen: glyph_set[name].draw(pen), glyph_set, source)


def _drawn(
    names: list[str], draw: Callable[[str, ShapePen], None], glyph_set: Any, source: bool = False
) -> Outlines:
    def shape(name: str) -> Shape:
        pen = ShapePen(glyph_set, reverse_flipped=source)
        with reading(f"glyph {name!r}"):
            try:
                draw(name, pen)
            except MissingComponentError as error:
                raise FontError(f"glyph {name!r} uses {error}, which the font lacks") from None
            except RecursionError:
                raise FontError(f"the components of glyph {name!r} go round in a circle") from None
        return pen.shape()

    return padded(names, map(shape, names))


def _from_compiled(font: TTFont, glyphs: Iterable[str] | None, location: Location) -> Outlines:
    place = _normalised(font, location or {})
    tag = next((tag for tag in ("CFF2", "CFF ") if tag in font), None)
    if "glyf" in font and font.sfntVersion != "OTTO":
        tag = None  # Where a font has both kinds of outline, its version says which are drawn.
    if tag is None and "glyf" not in font:
        raise FontError("the font has no glyf, CFF or CFF2 table")
    with reading("the font"):
        # First, as asking for the glyph order parses the table, which must then be compiled again.
        data = _table_data(font, tag) if tag else b""
        order = font.getGlyphOrder()
    names = _chosen(order, glyphs)
    if tag is None or "VARC" in font:
        with reading("the font"):
            moved = place if any(place.values()) else None  # The default needs no gvar.
            glyph_set = font.getGlyphSet(bool(tag), moved, normalized=True, recalcBounds=False)
        if "VARC" in font:
            return _from_glyph_set(glyph_set, order, names, None)
        return _drawn(names, _Glyf(glyph_set).draw, None)

    with reading("the head table"):
        em = font["head"].unitsPerEm
    programs, _, regions = read_table(data, 1 if tag == "CFF " else 2, len(order), em)
    with reading("the font's variation data"):
        regions = regions if place else []
        supports: list[dict] = [{}, *(region.get_support(font["fvar"].axes) for region in regions)]
    weights = np.array([supportScalar(place, support) for support in supports])
    programs = programs.take(np.array(font.getGlyphIDMany(names), np.intp))
    return padded(names, _charstrings(programs, names, weights, BLOCK))


def _table_data(font: TTFont, tag: str) -> bytes:
    """A table as it would be saved, without drawing every glyph for its bounding box."""
    recalculate, font.recalcBBoxes = font.recalcBBoxes, False
    try:
        return bytes(font.getTableData(tag))
    finally:
        font.recalcBBoxes = recalculate


def _normalised(font: TTFont, location: Mapping[str, float]) -> dict[str, float]:
    """The location from −1 to 1, after avar. fontTools would ignore or clamp what is refused."""
    if not isinstance(location, Mapping):
        raise ValueError(f'location must be a mapping such as {{"wght": 650}}, not {location!r}')
    with reading("the fvar table"):
        axes = font["fvar"].getAxes() if "fvar" in font else {}
    for tag, value in location.items():
        if tag not in axes:
            raise ValueError(f"the font has no axis {tag!r}; it has {', '.join(axes) or 'none'}")
        low, _, high = axes[tag]
        number = np.asarray(value)
        if not (number.shape == () and number.dtype.kind in "iuf" and low <= number <= high):
            raise ValueError(f"axis {tag!r} runs from {low:g} to {high:g}, so cannot be {value!r}")
    with reading("the avar table"):
        values = {tag: float(value) for tag, value in location.items()}
        return dict(font.normalizeLocation(values)) if axes else {}


def _charstrings(
    programs: Programs, names: list[str], weights: np.ndarray, block: int
) -> Iterator[Shape]:
    """The glyphs, ``block`` at a time. ``weights`` blend the default and each region's deltas."""
    for first in range(0, len(names), block):
        part = slice(first, first + block)
        try:
            paths = draw(programs.take(part))
        except BatchTooLarge:
            yield from _charstrings(programs.take(part), names[part], weights, block // 2)
            continue
        except GlyphError as error:
            raise FontError(f"glyph {names[first + error.glyph]!r}: {error}") from error
        # Term by term, as a matrix product may round the two copies of a join differently.
        terms = zip(weights, as_pairs(paths.controls), strict=False)
        pieces = np.sum([weight * term for weight, term in terms], axis=0)
        pieces[~paths.curved] = as_cubics(pieces[~paths.curved, ::3])
        contours = ragged.owners(paths.contours)
        for start, stop in pairwise(paths.glyphs.tolist()):
            own = slice(paths.contours[start], paths.contours[stop])
            yield Shape(pieces[own], contours[own] - start, (True,) * (stop - start))


class _Glyf(dict):
    """A glyf table at a glyph set's location.

    The glyph set's own drawing fails on a component that is placed by points, and misplaces one
    with a scaled offset, and a composite whose side bearing is not its least x.
    """

    def __init__(self, glyph_set: Any) -> None:
        self.glyph_set, self.shifts = glyph_set, {}  # type: ignore[var-annotated]

    def __missing__(self, name: str) -> Any:
        self[name], self.shifts[name] = self.glyph_set[name]._getGlyphAndOffset()
        return self[name]

    def draw(self, name: str, pen: ShapePen) -> None:
        flat = copy(self[name])
        flat.coordinates, flat.endPtsOfContours, flat.flags = self[name].getCoordinates(self)
        flat.numberOfContours = len(flat.endPtsOfContours)
        flat.draw(pen, self, self.shift(name))

    def shift(self, name: str) -> float:
        """How far the glyph moves to the right to meet its side bearing."""
        parts = self[name].components if self[name].isComposite() else ()
        leaders = [part.glyphName for part in parts if part.flags & USE_MY_METRICS]
        return self.shift(leaders[-1]) if leaders else float(self.shifts[name])
