"""Hint a converted font with ttfautohint, and share the glyphs that were hinted alike."""

import struct
from collections.abc import Hashable
from itertools import pairwise

import numpy as np
from fontTools.ttLib.tables._g_l_y_f import Glyph

from jaxbez.fonts.binary.sfnt import Face, read_faces, write_font
from jaxbez.fonts.binary.truetype.glyf import encode_composites, join_entries
from jaxbez.fonts.errors import FontError

# All that is taken from ttfautohint's font. Other tables keep their bytes.
_HINTED = ("glyf", "loca", "maxp", "cvt ", "fpgm", "prep", "gasp")

# ttfautohint words its errors for its own flags, which we do not have.
_CAUSES = {
    "standard character": "it has the letters of no script that ttfautohint knows",
    "symbol font": "it has the letters of no script that ttfautohint knows",
    "Unicode character map": "it has no Unicode cmap",
    "fsType": "its licence bits (fsType in OS/2) forbid changes",
}


def check_hintable(face: Face) -> None:
    """Raise what can be known before converting: ModuleNotFoundError, or FontError."""
    import ttfautohint  # noqa: F401

    if any(face.tables.get("fvar", b"")[8:10]):
        raise FontError("it cannot be autohinted: ttfautohint does not hint variable fonts")


def hinted(face: Face) -> Face:
    """A TrueType `face` with ttfautohint's instructions, and its gasp and prep in place of ours."""
    from ttfautohint import TAError, ttfautohint

    bare = {tag: data for tag, data in face.tables.items() if tag not in ("gasp", "prep")}
    try:
        data = ttfautohint(in_buffer=write_font(face._replace(tables=bare)), no_info=True)
    except TAError as error:
        said = " ".join(str(error).split())
        cause = next((ours for words, ours in _CAUSES.items() if words in said), None)
        raise FontError(
            f"it cannot be autohinted: {cause or f'ttfautohint says {said}'}"
        ) from error
    [result] = read_faces(data)
    tables = bare | {tag: result.tables[tag] for tag in _HINTED if tag in result.tables}
    # Its flags and loca format, but our dates, so that the same input gives the same bytes.
    ours, theirs = face.tables["head"], result.tables["head"]
    tables["head"] = ours[:16] + theirs[16:18] + ours[18:50] + theirs[50:54]
    return face._replace(tables=tables)


def with_shared_copies(face: Face, facts: np.ndarray) -> tuple[Face, np.ndarray]:
    """A hinted `face` and its `facts`, with copies of earlier glyphs as composites of them.

    A component is hinted as its base is, and ttfautohint's instructions depend on a glyph's height,
    its script and all of its contours. So a copy must have its base's instructions and points, but
    for a shift sideways. The instructions work on y alone, so each point gets the same height.
    """
    tables, facts = face.tables, facts.copy()
    long_loca = any(tables["head"][50:52])
    offsets = np.frombuffer(tables["loca"], ">u4" if long_loca else ">u2").astype(np.intp)
    entries = [tables["glyf"][a:b] for a, b in pairwise(offsets * (1 if long_loca else 2))]
    firsts: dict[Hashable, int] = {}
    lefts = facts["bounds"][:, 0]
    # Subsetters empty .notdef, so it must not be a base.
    for index in (np.flatnonzero(facts["contours"][1:]) + 1).tolist():
        glyph = Glyph(entries[index])
        glyph.expand(None)
        glyph.coordinates.translate((-int(lefts[index]), 0))
        drawing = glyph.coordinates.array.tobytes(), bytes(glyph.flags), *glyph.endPtsOfContours
        base = firsts.setdefault((glyph.program.getBytecode(), *drawing), index)
        shift, own = lefts[[index]] - lefts[base] + 0j, facts[[index]]
        if base != index and abs(shift[0]) <= 32767:
            [entry] = encode_composites(
                np.array([base]), shift, np.arange(2), own["bounds"], own["overlap"]
            )
            if len(entry) < len(entries[index]):
                entries[index], facts["components"][index] = entry, 1
    if not len(composites := facts[facts["components"] > 0]):
        return face, facts
    glyf, loca, long_loca = join_entries(entries)
    head, maxp = bytearray(tables["head"]), bytearray(tables["maxp"])
    struct.pack_into(">H", head, 50, long_loca)
    struct.pack_into(">HH", maxp, 10, composites["points"].max(), composites["contours"].max())
    struct.pack_into(">HH", maxp, 28, 1, 1)  # One component, not nested.
    new = {"glyf": glyf, "loca": loca, "head": bytes(head), "maxp": bytes(maxp)}
    return face._replace(tables=tables | new), facts
