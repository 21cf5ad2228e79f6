"""Free the layout tables of contour point numbers, which mean other points after conversion."""

import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np
from fontTools.ttLib.tables import otTables
from fontTools.ttLib.tables.otTraverse import dfs_base_table

from jaxbez.arrays.plane import nearest_whole
from jaxbez.fonts.binary.sfnt import nameless_font
from jaxbez.fonts.errors import FontError, reading

# Formats of anchors, baselines and carets.
_AT_COORDINATE, _ON_POINT = 1, 2

_CURSIVE, _MARK_TO_BASE, _MARK_TO_LIGATURE, _MARK_TO_MARK, _EXTENSION = 3, 4, 5, 6, 9


def without_point_numbers(
    tables: Mapping[str, bytes], glyph_count: int, cubic_points: Callable[[int], np.ndarray]
) -> dict[str, bytes]:
    """Those of `tables` that named contour points, with plain coordinates in their place.

    `cubic_points` gives a glyph's points as they were numbered. A table that cannot be read is
    left alone, since no shaper will get a point number out of it either.
    """
    changed = {}
    for tag in "GPOS", "GDEF", "BASE", "JSTF":
        if data := tables.get(tag):
            with suppress(FontError), reading(f"the {tag} table"):
                changed[tag] = _changed(tag, data, glyph_count, cubic_points)
    return {tag: data for tag, data in changed.items() if data}


def _changed(
    tag: str, data: bytes, glyph_count: int, cubic_points: Callable[[int], np.ndarray]
) -> bytes | None:
    """None for a table that names no point."""
    if tag == "GPOS":
        return _gpos(data)
    if tag == "GDEF" and not any(data[6:10]):  # It has neither attachment points nor carets.
        return None
    font = nameless_font(glyph_count, {tag: data})
    table, changed = font[tag].table, False
    if tag == "GDEF":
        # The list only tells a renderer which points GPOS will ask for.
        changed, table.AttachList = bool(table.AttachList), None
        carets = table.LigCaretList
        ligatures = zip(carets.Coverage.glyphs, carets.LigGlyph, strict=True) if carets else ()
        for name, glyph in ligatures:
            for caret in glyph.CaretValue:
                if caret.Format == _ON_POINT:
                    points, index = cubic_points(int(name)), caret.CaretValuePoint
                    x = nearest_whole(points[index].real) if index < len(points) else 0
                    caret.Format, caret.Coordinate, changed = _AT_COORDINATE, int(x), True
    else:
        for *_, entry in dfs_base_table(table):
            part = entry.value
            if isinstance(part, otTables.Anchor | otTables.BaseCoord) and part.Format == _ON_POINT:
                part.Format, changed = _AT_COORDINATE, True
    return font[tag].compile(font) if changed else None


def _gpos(data: bytes) -> bytes | None:
    """An anchor on a point has its coordinates too, so only its format number has to change.

    This is done in the bytes, as fontTools takes longer over GPOS than we do over the outlines.
    """
    table = np.frombuffer(data, np.uint8).copy()
    places = np.concatenate([np.zeros(0, np.intp), *_anchors(data)])
    on_point = places[(table[places] == 0) & (table[places + 1] == _ON_POINT)]
    table[on_point + 1] = _AT_COORDINATE
    return table.tobytes() if len(on_point) else None


def _anchors(data: bytes) -> Iterator[np.ndarray]:
    """Blocks of the places of the anchors in GPOS."""

    def word(place: int) -> int:
        return int(struct.unpack_from(">H", data, place)[0])

    def targets(start: int, skip: int = 0, width: int = 1, stride: int = 1) -> np.ndarray:
        """Where a table's offsets lead: after `skip` bytes, a count of records of `width` words."""
        words = np.frombuffer(data, ">u2", word(start + skip) * width, start + skip + 2)
        offsets = words[stride - 1 :: stride].astype(np.intp)
        return start + offsets[offsets > 0]

    subtables = set()
    for lookup in set(targets(word(8)).tolist()) if word(8) else ():
        for start in targets(lookup, skip=4).tolist():
            kind = word(lookup)
            if kind == _EXTENSION:
                kind, start = word(start + 2), start + int.from_bytes(data[start + 4 : start + 8])
            subtables.add((kind, start))
    for kind, start in subtables:
        if kind == _CURSIVE:
            yield targets(start, skip=4, width=2)
        elif kind in (_MARK_TO_BASE, _MARK_TO_LIGATURE, _MARK_TO_MARK):
            classes, marks, bases = word(start + 6), word(start + 8), word(start + 10)
            if marks and bases:
                yield targets(start + marks, width=2, stride=2)
                arrays = targets(start + bases) if kind == _MARK_TO_LIGATURE else [start + bases]
                yield from (targets(int(array), width=classes) for array in arrays)
