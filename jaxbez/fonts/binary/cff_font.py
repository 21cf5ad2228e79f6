"""The outlines of a font that is about to be converted, parsed but not yet drawn."""

import struct
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.cff.table import Programs, read_table
from jaxbez.fonts.binary.sfnt import Face, open_tables
from jaxbez.fonts.binary.variations import Variations, painted_scales, read_variations, vertices_in
from jaxbez.fonts.blends import DEFAULT_TOLERANCE
from jaxbez.fonts.errors import AlreadyTrueType, FontError, GlyphError, reading
from jaxbez.formats.backend import device_for

# The size of a job is wanted before its glyphs are drawn. Large fonts have about this many bytes
# of charstrings for each cubic.
BYTES_A_CUBIC = 10


class CffFont(NamedTuple):
    """A font's outlines, and what their conversion must know of its other tables.

    Attributes:
        named: The `names` come from a CFF table, and so have yet to be put into post.
        scales: (G,) the most that COLR enlarges each glyph; at least 1.
        device: Where its curves are fitted.
    """

    programs: Programs
    variations: Variations | None
    names: list[str]
    named: bool
    tolerance: float
    scales: np.ndarray
    device: Devices

    def tolerances(self, glyphs: slice | np.ndarray) -> np.ndarray:
        """What these glyphs must meet, so that `tolerance` holds as they are painted."""
        return self.tolerance / self.scales[glyphs]

    def with_name(self, error: GlyphError, first: int = 0) -> FontError:
        """`error` with its glyph's name, for a batch that began at glyph `first`."""
        return FontError(f"glyph {self.names[first + error.glyph]!r}: {error}")

    def points(self, glyph: int) -> np.ndarray:
        """One glyph's points at the default location, as FreeType numbers them."""
        paths = draw(self.programs.take(slice(glyph, glyph + 1)))
        return paths.controls[0, :, :3][paths.curved[:, None] | (np.arange(3) == 0)]


def outline_key(face: Face) -> Hashable:
    """Equal for faces that can share one glyf and gvar. Raises FontError if `face` has no CFF."""
    tables = face.tables
    tags = [_outline_tag(face), "COLR"]
    if "CFF2" in tags or "fvar" in tables:
        tags += ["fvar", "HVAR", "VVAR", "VORG", "post"]
    return _sizes(face), face.glyph_order, "vmtx" in tables, *(tables.get(tag) for tag in tags)


def read_cff_font(face: Face, tolerance: float | None, device: Devices = None) -> CffFont:
    """Parse `face`. A `tolerance` of None is a thousandth of its em."""
    tag = _outline_tag(face)
    glyph_count, units_per_em = _sizes(face)
    version = 1 if tag == "CFF " else 2
    programs, charset, regions = read_table(face.tables[tag], version, glyph_count, units_per_em)
    variations = read_variations(face.tables, regions, glyph_count)
    tolerance = tolerance or DEFAULT_TOLERANCE * units_per_em
    names = list(face.glyph_order) if len(face.glyph_order) == glyph_count else charset
    if not names:
        with reading("the post or cmap table"):  # Without names in post, fontTools makes some up.
            names = list(open_tables(face.tables, ["maxp", "post", "cmap"]).getGlyphOrder())
    scales = painted_scales(face.tables, glyph_count)
    cubics = len(programs.code) // BYTES_A_CUBIC
    device = device_for(cubics * len(vertices_in(variations).scalars), device)
    return CffFont(programs, variations, names, version == 1, tolerance, scales, device)


def _outline_tag(face: Face) -> str:
    tags = [tag for tag in ("CFF2", "CFF ") if tag in face.tables]
    # Where a font has both kinds of outline, its sfnt version says which are drawn.
    if "glyf" in face.tables and not (tags and face.version == "OTTO"):
        raise AlreadyTrueType("it already has TrueType outlines")
    if not tags:
        raise FontError("it has no CFF or CFF2 table")
    return tags[0]


def _sizes(face: Face) -> tuple[int, int]:
    """The number of glyphs, and the units in an em."""
    for tag in "head", "maxp", "hhea", "hmtx":
        if tag not in face.tables:
            raise FontError(f"it has no {tag} table")
    if len(face.tables["head"]) < 54 or len(face.tables["maxp"]) < 6:
        raise FontError("the head or maxp table is cut short")
    (glyph_count,) = struct.unpack_from(">H", face.tables["maxp"], 4)
    (units_per_em,) = struct.unpack_from(">H", face.tables["head"], 18)
    if not glyph_count or not units_per_em:
        raise FontError(f"it has {glyph_count} glyphs and {units_per_em} units to the em")
    return glyph_count, units_per_em
