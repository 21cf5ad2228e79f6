"""Bare tables, out of font files and fontTools objects and back in.

Nothing is decompiled, so a table that we leave alone keeps its bytes.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from fontTools.ttLib import TTFont, newTable
from fontTools.ttLib.sfnt import SFNTReader, SFNTWriter, WOFFFlavorData, writeTTCHeader
from fontTools.ttLib.ttFont import sortedTagList

from jaxbez.fonts.errors import FontError, reading

TRUETYPE = "\0\1\0\0"
_SIGNATURES = (b"OTTO", b"\0\1\0\0", b"true", b"ttcf", b"wOFF", b"wOF2")


class Face(NamedTuple):
    """One font: its sfnt version, its tables, and the metadata of the WOFF that it came in.

    `glyph_order` has the names that a program already knows its glyphs by, if there are any.
    """

    version: str
    tables: dict[str, bytes]
    woff: Any = None
    glyph_order: tuple[str, ...] = ()


def is_collection(data: bytes) -> bool:
    return data[:4] == b"ttcf"


def read_faces(data: bytes, index: int | None = None) -> list[Face]:
    """The faces of an OpenType, WOFF, WOFF2 or collection file; only face `index` if given."""
    if data[:4] not in _SIGNATURES:
        raise FontError("it is not an OpenType, WOFF, WOFF2 or collection file")
    if data[:8] == b"wOF2ttcf":
        raise FontError("it is a collection inside WOFF2, which is unsupported; unpack it first")
    with reading("the file"):
        count = struct.unpack_from(">L", data, 8)[0] if is_collection(data) else 1
        if not count:
            raise FontError("the collection has no faces")
        if index is not None and not 0 <= index < count:
            raise FontError(f"it has no face {index}: its faces are 0 to {count - 1}")
        faces = []
        shared: dict[tuple[str, int, int], bytes] = {}
        for number in range(count) if index is None else [index]:
            reader = SFNTReader(BytesIO(data), fontNumber=number)
            tables = {}
            for tag, entry in reader.tables.items():
                if not tag.isascii():
                    raise FontError(f"its table directory is damaged: it has the tag {str(tag)!a}")
                place = tag, entry.offset, entry.length
                if place not in shared:
                    if not reader.flavor and entry.offset + entry.length > len(data):
                        raise FontError(f"the file is cut short inside its {tag.strip()} table")
                    shared[place] = reader[tag]
                tables[str(tag)] = shared[place]
            faces.append(Face(reader.sfntVersion, tables, reader.flavorData))
    return faces


def has_no_outlines(face: Face) -> bool:
    return not any(face.tables.get("loca", b"\1"))


def flavor_data(face: Face, flavor: str) -> WOFFFlavorData:
    """What fontTools needs to write `face` as a "woff" or "woff2" file."""
    from fontTools.ttLib.woff2 import WOFF2FlavorData

    # WOFF2's transform would turn a glyf without outlines into one of no length, which is refused.
    transformed = () if has_no_outlines(face) else None
    data = WOFFFlavorData() if flavor == "woff" else WOFF2FlavorData(transformedTables=transformed)
    if face.woff:
        for name in "majorVersion", "minorVersion", "metaData", "privData":
            setattr(data, name, getattr(face.woff, name))
    return data


class _PlainWriter(SFNTWriter):
    """Sums tables with NumPy. fontTools' loop takes a twentieth of a large font's conversion."""

    def __setitem__(self, tag: str, data: bytes) -> None:
        if tag == "head":
            super().__setitem__(tag, data)
            return
        entry, padding = self.DirectoryEntry(), bytes(-len(data) % 4)
        entry.tag, entry.offset = tag, self.nextTableOffset
        entry.checkSum = int(np.frombuffer(data + padding, ">u4").sum(dtype=np.uint32))
        entry.saveData(self.file, data)
        self.file.write(padding)
        self.nextTableOffset: int = self.file.tell()
        self.setEntry(tag, entry)


def write_font(face: Face, flavor: str | None = None) -> bytes:
    """A plain font file, or with `flavor` a "woff" or "woff2" one."""
    metadata = flavor_data(face, flavor) if flavor else None
    stream = BytesIO()
    kind = SFNTWriter if flavor else _PlainWriter
    writer = kind(stream, len(face.tables), face.version, flavor, metadata)
    for tag in sortedTagList(face.tables):
        writer[tag] = face.tables[tag]
    writer.close()
    return stream.getvalue()


def write_collection(faces: Sequence[Face]) -> bytes:
    """A collection file in which equal tables are stored once."""
    stream = BytesIO()
    directory = writeTTCHeader(stream, len(faces))
    starts = []
    written: dict[tuple[str, bytes], Any] = {}
    for face in faces:
        starts.append(stream.seek(0, 2))
        writer = _PlainWriter(stream, len(face.tables), face.version)
        for tag in sortedTagList(face.tables):
            table = tag, face.tables[tag]
            if table in written:
                writer.setEntry(tag, written[table])
            else:
                writer[tag] = face.tables[tag]
                written[table] = writer[tag]
        writer.close()
    stream.seek(directory)
    stream.write(struct.pack(f">{len(faces)}L", *starts))
    return stream.getvalue()


def open_tables(tables: Mapping[str, bytes], tags: Sequence[str]) -> TTFont:
    """A TTFont of those `tags` that are among `tables`, for fontTools to read."""
    chosen = {tag: tables[tag] for tag in tags if tag in tables}
    return TTFont(BytesIO(write_font(Face(TRUETYPE, chosen))))


def nameless_font(glyph_count: int, tables: Mapping[str, bytes] | None = None) -> TTFont:
    """A TTFont of just these `tables`, parsed. Its glyphs are named by number, which is quick."""
    font = TTFont()
    font.setGlyphOrder([str(glyph) for glyph in range(glyph_count)])
    for tag, data in (tables or {}).items():
        font[tag] = newTable(tag)
        font[tag].decompile(data, font)
    return font


class _Memory(BytesIO):
    name = "<converted font>"  # A lazy TTFont asks for it when saving.


def face_of(font: TTFont) -> Face:
    """The font's tables as they would be saved."""
    # Compiling these changes their headers, which therefore come after them.
    tags = sorted(font.keys()[1:], key=lambda tag: tag not in ("hmtx", "vmtx", "OS/2", "glyf"))
    recalculate, stamp = font.recalcBBoxes, font.recalcTimestamp
    font.recalcBBoxes = font.recalcTimestamp = False
    tables = {}
    try:
        for tag in tags:
            with reading(f"the {tag.strip()} table"):
                tables[str(tag)] = font.getTableData(tag)
    finally:
        font.recalcBBoxes, font.recalcTimestamp = recalculate, stamp
    # Not getGlyphOrder(), which would parse the CFF table if no one has asked for names yet.
    return Face(font.sfntVersion, tables, glyph_order=tuple(getattr(font, "glyphOrder", ())))


def replacement(font: TTFont, old: Face, new: Face, names: Sequence[str]) -> Callable[[], None]:
    """A function that turns `font` from `old` into `new`. All that can fail is done beforehand.

    A font from a file gets a new file to read, so that it parses only what is asked for, and saves
    the rest as it is. One built in memory has no reader, and gets the new tables parsed.
    """
    order = list(names)
    changed = [tag for tag in old.tables | new.tables if old.tables.get(tag) != new.tables.get(tag)]
    file, reader, parsed = _Memory(write_font(new)), None, {}
    if font.reader is not None:
        reader = SFNTReader(file)
    else:
        converted = TTFont(file)
        converted.setGlyphOrder(order)
        with reading("the converted font"):
            parsed = {tag: converted[tag] for tag in changed if tag in new.tables}

    def replace() -> None:
        for tag in changed:
            if tag in font:
                del font[tag]
        font.setGlyphOrder(order)
        for tag, table in parsed.items():
            font[tag] = table
        # The old file is left open: the other faces of a collection may be reading it.
        font.reader, font.sfntVersion = reader, TRUETYPE
        if has_no_outlines(new):
            font.flavorData = flavor_data(new._replace(woff=font.flavorData), "woff2")

    return replace
