"""How a compiled font varies: its regions, its phantom points, and the scales of its paints."""

import struct
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxbez.fonts.binary.sfnt import nameless_font
from jaxbez.fonts.enlargement import Blend, enlargements, field_values, paint_users
from jaxbez.fonts.errors import FontError, reading
from jaxbez.fonts.vertices import (
    STATIC,
    Tent,
    Vertices,
    design_vertices,
    effective_tent,
    peak_scalars,
)

Region = tuple[Tent, ...]

# gvar numbers its shared regions with 12 bits.
MAX_REGIONS = 4095

_NO_VARIATION = 0xFFFFFFFF
RIGHT, TOP, BOTTOM = 1, 2, 3


class Variations(NamedTuple):
    """How G glyphs vary.

    Attributes:
        axis_count: As in fvar.
        regions: R regions. Those of the outlines' T - 1 deltas come first, in their order.
        vertices: The weights that the outlines' terms take in the design space.
        masters: (T, T) those at the default and at each region's peak.
        phantoms: (R, G, 4) complex deltas of the left, right, top and bottom phantom points.
        origins_follow_tops: The font has vmtx but no VORG, so the top and bottom phantom points
            have yet to get the deltas of each glyph's top.
    """

    axis_count: int
    regions: list[Region]
    vertices: Vertices
    masters: np.ndarray
    phantoms: np.ndarray
    origins_follow_tops: bool = False

    def take(self, glyphs: slice) -> "Variations":
        return self._replace(phantoms=self.phantoms[:, glyphs])

    def vertices_of(self, terms: np.ndarray) -> Vertices:
        """`vertices` for an outline that has only the listed `terms`, 0 being the first."""
        return design_vertices([{}, *(dict(enumerate(self.regions[t - 1])) for t in terms[1:])])

    def stored_phantoms(self) -> np.ndarray:
        """`phantoms`, with advances cut to the 16 bits of gvar. HVAR and VVAR have 32."""
        phantoms = self.phantoms.copy()
        phantoms[..., RIGHT] = phantoms[..., RIGHT].real.clip(-32768, 32767)
        phantoms[..., BOTTOM] = 1j * phantoms[..., BOTTOM].imag.clip(-32768, 32767)
        return phantoms

    def overlap_locations(self) -> np.ndarray:
        """Weights (K, T) of the masters, the vertices, and halfway from the default to each."""
        corners = np.concatenate([self.masters, self.vertices.scalars])
        return np.unique(np.concatenate([corners, (corners + self.masters[0]) / 2]), axis=0)


def vertices_in(variations: Variations | None) -> Vertices:
    """`Variations.vertices`, or the one term and vertex of a static font."""
    return variations.vertices if variations else STATIC


def read_variations(
    tables: Mapping[str, bytes], outline_regions: Sequence[Any], glyph_count: int
) -> Variations | None:
    """None for a font without axes. `outline_regions` are fontTools' VarRegions."""
    with reading("the fvar table"):
        axis_count = struct.unpack_from(">H", tables["fvar"], 8)[0] if "fvar" in tables else 0
    if not axis_count:
        return None
    regions = [_region(region, axis_count) for region in outline_regions]
    terms = [{}, *(dict(enumerate(region)) for region in regions)]

    moves = _phantom_moves(tables, axis_count, glyph_count)
    regions += [region for region in moves if region not in regions]
    if len(regions) > MAX_REGIONS:
        raise FontError(f"it has more than the {MAX_REGIONS} regions that gvar can share")
    phantoms = np.zeros((len(regions), glyph_count, 4), complex)
    for region, deltas in moves.items():
        phantoms[regions.index(region)] = deltas
    masters = peak_scalars(terms)
    follow = "vmtx" in tables and "VORG" not in tables
    return Variations(axis_count, regions, design_vertices(terms), masters, phantoms, follow)


def _region(region: Any, axis_count: int) -> Region:
    """A VarRegion, with the axes that OpenType says to ignore set to zero."""
    tents = [(axis.StartCoord, axis.PeakCoord, axis.EndCoord) for axis in region.VarRegionAxis]
    if len(tents) != axis_count:
        raise FontError(f"its variation data has {len(tents)} axes, but fvar has {axis_count}")
    return tuple(effective_tent(tent) or (0, 0, 0) for tent in tents)


def _phantom_moves(
    tables: Mapping[str, bytes], axis_count: int, glyph_count: int
) -> dict[Region, np.ndarray]:
    """(G, 4) deltas for each region. The left point stays at the origin, as in CFF2."""
    effects: list[tuple[str, str, dict[int, complex]]]
    effects = [("HVAR", "AdvWidthMap", {RIGHT: 1}), ("VVAR", "AdvHeightMap", {BOTTOM: -1j})]
    effects.append(("VVAR", "VOrgMap" if "VORG" in tables else "TsbMap", {TOP: 1j, BOTTOM: 1j}))
    moves: dict[Region, np.ndarray] = {}
    for tag, name, directions in effects:
        if tag not in tables:
            continue
        with reading(f"the {tag} table"):
            font = nameless_font(glyph_count, {tag: tables[tag]})
            mapping, store = getattr(font[tag].table, name), font[tag].table.VarStore
            if mapping is None and TOP in directions:
                continue
            indices = [mapping.mapping[g] for g in font.getGlyphOrder()] if mapping else None
            columns = _item_deltas(store, np.array(indices or range(glyph_count)))
            for region, column in zip(store.VarRegionList.Region, columns, strict=True):
                if column.any():
                    blank = np.zeros((glyph_count, 4), complex)
                    deltas = moves.setdefault(_region(region, axis_count), blank)
                    for point, direction in directions.items():
                        deltas[:, point] += direction * column
    return moves


def _item_deltas(store: Any, indices: np.ndarray) -> np.ndarray:
    """(regions, N) the deltas of the items of an ItemVariationStore; zero for absent ones."""
    deltas = np.zeros((len(store.VarRegionList.Region), len(indices)))
    outer, inner = indices >> 16, indices & 0xFFFF
    for number, data in enumerate(store.VarData):
        found = np.flatnonzero((outer == number) & (inner < len(data.Item)))
        found = found[indices[found] != _NO_VARIATION]
        items = np.array(data.Item, float).reshape(len(data.Item), len(data.VarRegionIndex))
        for region, column in zip(data.VarRegionIndex, items[inner[found]].T, strict=True):
            deltas[region, found] += column
    return deltas


def painted_scales(tables: Mapping[str, bytes], glyph_count: int) -> np.ndarray:
    """(G,) the most that COLR enlarges each glyph's outline, at any location; at least 1."""
    scales = np.ones(glyph_count)
    if tables.get("COLR", b"")[:2] != b"\0\1":  # Only version 1 has transforms.
        return scales
    with reading("the COLR table"):
        font = nameless_font(glyph_count, {"COLR": tables["COLR"]})
        store, mapping = font["COLR"].table.VarStore, font["COLR"].table.VarIndexMap
        regions = store.VarRegionList.Region if store else []
        tents = [dict(enumerate(_region(each, len(each.VarRegionAxis)))) for each in regions]

        @cache
        def vertices(used: tuple[int, ...]) -> Vertices:
            return design_vertices([{}, *(tents[region] for region in used)])

        def blends(masters: dict[int, Any]) -> list[Blend]:
            fields, holder = field_values(masters[0]), getattr(masters[0], "Transform", masters[0])
            terms, used = np.array([[*fields.values()]], float), np.zeros(0, np.intp)
            if store and getattr(holder, "VarIndexBase", _NO_VARIATION) != _NO_VARIATION:
                items = holder.VarIndexBase + np.arange(len(fields))
                if mapping and mapping.mapping:  # Its last entry stands for all later ones.
                    items = np.take(mapping.mapping, items, mode="clip")
                deltas = _item_deltas(store, items)
                used = np.flatnonzero(deltas.any(axis=1))
                unit = holder.getConverterByName(next(iter(fields))).fromInt
                terms = np.concatenate([terms, deltas[used] * (unit(1) - unit(0))])
            return [(vertices(tuple(used.tolist())), terms)]

        numbers = font.getReverseGlyphMap()
        for name, scale in enlargements(paint_users([font["COLR"].table], blends)).items():
            if name in numbers:
                scales[numbers[name]] = scale
    return scales
