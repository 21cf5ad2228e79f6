"""Put converted glyphs into a font's tables, with bearings that leave each where it was."""

import struct
from collections.abc import Mapping, Sequence

import numpy as np
from fontTools.ttLib.standardGlyphOrder import standardGlyphOrder

from jaxbez.fonts.binary.truetype.glyf import as_int16
from jaxbez.fonts.errors import FontError, reading

# The old outlines, a signature of them, and whatever could only describe other TrueType outlines.
DROPPED = ("CFF ", "CFF2", "VORG", "DSIG", "fpgm", "cvt ", "cvar", "gvar", "hdmx", "LTSH", "VDMX")

# At every size: grid-fit and smooth, in both directions.
GASP = struct.pack(">4H", 1, 1, 0xFFFF, 0x000F)

# PUSHW 511, SCANCTRL, PUSHB 4, SCANTYPE: smart dropout control at every size, so that thin
# strokes of an unhinted font do not vanish.
PREP = bytes.fromhex("b801ff85b0048d")

_LSB_AT_ORIGIN = 0x0002
_POST_HEADER = 32
_USE_TYPO_METRICS = 0x80


def truetype_tables(
    tables: Mapping[str, bytes], outlines: Mapping[str, bytes], long_loca: bool, facts: np.ndarray
) -> dict[str, bytes]:
    """`tables` with `outlines` (glyf, loca, gvar) in them, and all that depends on those renewed.

    `facts` has a record of `jaxbez.fonts.binary.glyphs.FACTS` for each glyph.
    """
    bounds, drawn = facts["bounds"], facts["points"] > 0
    result = {tag: data for tag, data in tables.items() if tag not in DROPPED}
    result |= outlines
    # CFF ignores the left side bearing, but TrueType moves the glyph unless it equals xMin.
    advances, widths = _read(tables, "hhea", "hmtx", len(bounds))[0], bounds[:, 2] - bounds[:, 0]
    result["hhea"], result["hmtx"] = _write(tables["hhea"], advances, bounds[:, 0], widths, drawn)
    result |= _vertical_tables(tables, bounds, drawn, facts["old_top"])
    result |= {"head": _head(tables["head"], bounds[drawn], long_loca), "maxp": _maxp(facts)}
    result |= {"gasp": GASP, "prep": PREP}
    # The maps of side bearings and origins describe the cubics. Without their offsets in these
    # headers, renderers take both from the phantom points.
    for tag, end in ("HVAR", 20), ("VVAR", 24):
        if tag in tables:
            result[tag] = tables[tag][:12] + bytes(end - 12) + tables[tag][end:]
    return result


def _head(head: bytes, bounds: np.ndarray, long_loca: bool) -> bytes:
    box = [*bounds[:, :2].min(axis=0), *bounds[:, 2:].max(axis=0)] if len(bounds) else [0] * 4
    table = bytearray(head[:54])
    table[17] |= _LSB_AT_ORIGIN
    struct.pack_into(">4h", table, 36, *box)
    struct.pack_into(">2h", table, 50, long_loca, 0)
    return bytes(table)


def _maxp(facts: np.ndarray) -> bytes:
    """No twilight zone, and a stack of the one number that `PREP` needs."""
    composite = facts["components"] > 0
    sizes = [
        facts[name][kind].max(initial=0)
        for kind in (~composite, composite)
        for name in ("points", "contours")
    ]
    components = facts["components"].max(), composite.any().item()
    return struct.pack(">L5H H 8x H 2x 2H", 0x00010000, len(facts), *sizes, 1, 1, *components)


def post_with_names(post: bytes, names: Sequence[str]) -> bytes | None:
    """A format 2 post table, or None if the names are too many, too long or not Latin-1."""
    numbers = {name: number for number, name in enumerate(standardGlyphOrder)}
    indices = [numbers.setdefault(name, len(numbers)) for name in names]
    try:
        extra = [name.encode("latin-1") for name in list(numbers)[len(standardGlyphOrder) :]]
    except UnicodeEncodeError:
        return None
    if len(numbers) > 0x10000 or any(len(name) > 255 for name in extra):
        return None
    strings = b"".join(bytes([len(name)]) + name for name in extra)
    return post_header(post, 2) + np.array([len(names), *indices], ">u2").tobytes() + strings


def post_header(post: bytes, version: int) -> bytes:
    """The start of a post table of this format. Format 3, which has no names, ends there."""
    if len(post) < _POST_HEADER:
        raise FontError("the post table is cut short")
    return struct.pack(">HH", version, 0) + post[4:_POST_HEADER]


def _vertical_tables(
    tables: Mapping[str, bytes], bounds: np.ndarray, drawn: np.ndarray, old_tops: np.ndarray
) -> dict[str, bytes]:
    """vmtx and vhea, if the font has them or VORG, with each vertical origin where it was.

    TrueType has no VORG: the origin is the top side bearing above yMax.
    """
    if "vhea" not in tables or "vmtx" not in tables:
        if "VORG" not in tables:
            return {}
        tables = {**tables, **_implied_vertical_tables(tables, len(bounds))}
    advances, bearings = _read(tables, "vhea", "vmtx", len(bounds))
    origins = _origins(tables["VORG"], len(bounds)) if "VORG" in tables else bearings + old_tops
    each = np.arange(len(bounds) + 1)
    bearings = as_int16(origins - bounds[:, 3], each, "a top side bearing", "vmtx")
    vhea, vmtx = _write(tables["vhea"], advances, bearings, bounds[:, 3] - bounds[:, 1], drawn)
    return {"vhea": vhea, "vmtx": vmtx}


def _implied_vertical_tables(tables: Mapping[str, bytes], glyph_count: int) -> dict[str, bytes]:
    """vhea and vmtx with what HarfBuzz assumes without them: a line's height, and an em's width."""
    os2 = tables.get("OS/2", b"")
    typographic = len(os2) >= 72 and os2[63] & _USE_TYPO_METRICS
    ascent, descent = struct.unpack(">2h", os2[68:72] if typographic else tables["hhea"][4:8])
    em = int.from_bytes(tables["head"][18:20])
    vhea = struct.pack(">L2h 10x 2h 12x H", 0x00011000, em // 2, -(em // 2), 0, 1, 1)
    advance = min(abs(ascent) + abs(descent), 0xFFFF) or em
    return {"vhea": vhea, "vmtx": advance.to_bytes(2) + bytes(2 * glyph_count)}


def _origins(vorg: bytes, glyph_count: int) -> np.ndarray:
    with reading("the VORG table"):
        default, count = struct.unpack_from(">hH", vorg, 4)
        records = np.frombuffer(vorg, [("glyph", ">u2"), ("y", ">i2")], count, 8)
    records = records[records["glyph"] < glyph_count]
    origins = np.full(glyph_count, default)
    origins[records["glyph"]] = records["y"]
    return origins


def _read(
    tables: Mapping[str, bytes], header: str, metrics: str, glyph_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The advances that the table states, which may be fewer than the glyphs; and all bearings."""
    with reading(f"the {header} or {metrics} table"):
        count = min(struct.unpack_from(">H", tables[header], 34)[0], glyph_count)
        if not count:
            raise ValueError("it has no advances")
        words = np.frombuffer(tables[metrics], ">i2", count + glyph_count).astype(np.intp)
    return words[: 2 * count : 2] & 0xFFFF, np.append(words[1 : 2 * count : 2], words[2 * count :])


def _write(
    header: bytes, advances: np.ndarray, bearings: np.ndarray, sizes: np.ndarray, drawn: np.ndarray
) -> tuple[bytes, bytes]:
    """hhea and hmtx, or vhea and vmtx. `drawn` (G,) is False for empty glyphs."""
    count = len(advances)
    words = np.append(np.column_stack([advances, bearings[:count]]), bearings[count:])
    extents = (bearings.astype(np.intp) + sizes)[drawn]
    far = advances.take(np.flatnonzero(drawn), mode="clip") - extents
    extremes = [bearings[drawn].min(), far.min(), extents.max()] if drawn.any() else [0, 0, 0]
    summary = struct.pack(">H3h", advances.max(), *np.clip(extremes, -32768, 32767))
    header = header[:10] + summary + header[18:34] + struct.pack(">H", count)
    return header, words.astype(">u2").tobytes()
