"""Find the charstrings, subroutines and matrices of a CFF or CFF2 table. fontTools parses it."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from fontTools.cffLib import (
    CFFFontSet,
    cffExpertSubsetStrings,
    cffIExpertStrings,
    cffISOAdobeStrings,
)
from fontTools.encodings.StandardEncoding import StandardEncoding

from jaxbez.arrays import ragged
from jaxbez.fonts.binary.cff.matrix import glyph_matrices
from jaxbez.fonts.binary.sfnt import nameless_font
from jaxbez.fonts.errors import FontError, reading

# Bytes after the code, so that reading a number that is cut short stays inside the array.
PADDING = 8

_PREDEFINED_CHARSETS = cffISOAdobeStrings, cffIExpertStrings, cffExpertSubsetStrings

# One glyph's program. Its local and global subroutines are ranges of `Programs.subroutines`.
GLYPH = np.dtype(
    [
        ("span", np.intp, 2),
        ("first_subroutine", np.intp, 2),
        ("subroutine_count", np.intp, 2),
        ("vsindex", np.intp),
        ("matrix", complex, 3),
        ("font", np.intp),
    ]
)


class Programs(NamedTuple):
    """The charstrings of G glyphs, from one or several fonts.

    Attributes:
        code: All the bytes.
        subroutines: (S, 2) where each starts and ends in `code`.
        glyphs: (G,) of `GLYPH`.
        standard: (fonts, 256) of `GLYPH`, by StandardEncoding code: what seac may refer to. A
            glyph that the font lacks has a negative span.
        blends: For each vsindex, the term that each delta of a blend adds to. None for CFF.
        terms: 1 + the number of regions.
    """

    code: np.ndarray
    subroutines: np.ndarray
    glyphs: np.ndarray
    standard: np.ndarray
    blends: list[list[int]] | None
    terms: int

    def take(self, glyphs: slice | np.ndarray) -> "Programs":
        return self._replace(glyphs=self.glyphs[glyphs])


def read_table(
    data: bytes, version: int, glyph_count: int, units_per_em: int
) -> tuple[Programs, list[str] | None, list[Any]]:
    """Parse a CFF (`version` 1) or CFF2 table, without running any charstring.

    Also gives CFF's glyph names, and CFF2's VarRegions, one for each term but the first.
    """
    with reading("the CFF table" if version == 1 else "the CFF2 table"):

        def check_index(place: int) -> None:
            # fontTools would first make a list as long as the count, which has 32 bits in CFF2.
            if version == 2 and int.from_bytes(data[place : place + 4]) > len(data):
                raise ValueError("an INDEX has more items than the table has bytes")

        check_index(data[2] + int.from_bytes(data[3:5]))
        fonts = CFFFontSet()
        fonts.decompile(BytesIO(data), nameless_font(glyph_count), isCFF2=version == 2)
        top = fonts[0]
        for name in {"CharStrings", "FDArray"} & top.rawDict.keys():
            check_index(top.rawDict[name])
        if top.rawDict.get("CharstringType", 2) != 2:
            raise FontError("its charstrings are not of Type 2, the only kind OpenType allows")
        if version == 1 and top.rawDict.get("charset", 0) < len(_PREDEFINED_CHARSETS):
            top.charset = _predefined_names(top)
        spans = _spans(top.CharStrings.charStringsIndex, len(data))
        if len(spans) != glyph_count:
            raise FontError(f"it has {len(spans)} charstrings, but maxp counts {glyph_count}")

        dicts = list(top.FDArray) if hasattr(top, "FDArray") else [top]
        for private in (each.Private for each in dicts if "Subrs" in each.Private.rawDict):
            check_index(private.offset + private.rawDict["Subrs"])
        indexes = [fonts.GlobalSubrs, *(getattr(each.Private, "Subrs", ()) for each in dicts)]
        subroutines = [_spans(index, len(data)) for index in indexes]
        counts = np.array([len(each) for each in subroutines])
        firsts = ragged.offsets_of(counts)
        kinds = np.zeros(len(dicts), GLYPH)
        kinds["first_subroutine"][:, 0] = firsts[1:-1]
        kinds["subroutine_count"] = [(count, counts[0]) for count in counts[1:]]
        kinds["vsindex"] = [each.Private.rawDict.get("vsindex", 0) for each in dicts]
        matrices = [None if each is top else each.rawDict.get("FontMatrix") for each in dicts]
        kinds["matrix"] = glyph_matrices(top.rawDict.get("FontMatrix"), matrices, units_per_em)
        selected = top.FDSelect.gidArray if hasattr(top, "FDSelect") else [0] * glyph_count
        glyphs = kinds[np.array(selected, np.intp)]
        glyphs["span"] = spans

        names = list(top.charset) if version == 1 else None
        regions, blends = _regions(top) if version == 2 else ([], None)
    code = np.pad(np.frombuffer(data, np.uint8), (0, PADDING))
    standard = _standard_glyphs(glyphs, names or [])
    programs = Programs(code, np.vstack(subroutines), glyphs, standard, blends, 1 + len(regions))
    return programs, names, regions


def _predefined_names(top: Any) -> list[str]:
    """Glyph names for a Top DICT without a charset of its own. CIDs are then glyph numbers."""
    if "ROS" in top.rawDict:
        return [".notdef", *(f"cid{glyph:05}" for glyph in range(1, top.numGlyphs))]
    names = _PREDEFINED_CHARSETS[top.rawDict.get("charset", 0)][: top.numGlyphs]
    return [*names, *(f"glyph{glyph:05}" for glyph in range(len(names), top.numGlyphs))]


def _spans(index: Any, size: int) -> np.ndarray:
    """(N, 2) where the items of a fontTools INDEX start and end in a table of `size` bytes."""
    if not len(index):
        return np.zeros((0, 2), np.intp)
    offsets = np.array(index.offsets) + index.offsetBase
    if offsets[-1] > size or (np.diff(offsets) < 0).any():
        raise ValueError("an INDEX points outside its data")
    return np.column_stack([offsets[:-1], offsets[1:]])


def _regions(top: Any) -> tuple[list[Any], list[list[int]]]:
    """The regions that blends can refer to, and `Programs.blends`."""
    if not hasattr(top, "VarStore"):
        return [], []
    store = top.VarStore.otVarStore
    used = sorted({region for data in store.VarData for region in data.VarRegionIndex})
    terms = {region: term for term, region in enumerate(used, 1)}
    blends = [[terms[region] for region in data.VarRegionIndex] for data in store.VarData]
    return [store.VarRegionList.Region[region] for region in used], blends


def _standard_glyphs(glyphs: np.ndarray, names: Sequence[str]) -> np.ndarray:
    positions = {name: glyph for glyph, name in enumerate(names)}
    found = np.array([positions.get(name, -1) for name in StandardEncoding])
    standard = glyphs[found]
    standard["span"][found < 0] = -1
    return standard[None]


def merge(fonts: Sequence[Programs]) -> Programs:
    """The programs of fonts with equal `blends` as one batch, with only the code they can run."""
    code, subroutines, glyphs, standard = [], [], [], []
    code_base = subroutine_base = 0
    for number, font in enumerate(fonts):
        records = np.concatenate([font.glyphs, font.standard[0]])
        present = records["span"][:, 0] >= 0
        spans = np.concatenate([font.subroutines, records["span"][present]])
        # Spans mostly follow one another, so the code is copied in a few long slices.
        breaks = np.flatnonzero(spans[1:, 0] != spans[:-1, 1])
        runs = zip(spans[np.append(0, breaks + 1), 0], spans[np.append(breaks, -1), 1], strict=True)
        code += [font.code[start:stop] for start, stop in runs]

        offsets = code_base + ragged.offsets_of(spans[:, 1] - spans[:, 0])
        spans, count = np.column_stack([offsets[:-1], offsets[1:]]), len(font.subroutines)
        records["span"][present], records["font"] = spans[count:], number
        records["first_subroutine"] += subroutine_base
        subroutines.append(spans[:count])
        glyphs.append(records[: len(font.glyphs)])
        standard.append(records[None, len(font.glyphs) :])
        code_base, subroutine_base = offsets[-1], subroutine_base + count
    code.append(np.zeros(PADDING, np.uint8))
    return fonts[0]._replace(
        code=np.concatenate(code),
        subroutines=np.concatenate(subroutines),
        glyphs=np.concatenate(glyphs),
        standard=np.concatenate(standard),
    )
