"""The gvar table, without the deltas that renderers infer from their neighbours.

A delta is left out only after inferring it as they do and finding it exact, so none of the
tolerance is spent. Letting points move by what their curves leave of it saves under a thousandth of
gvar in real fonts.
"""

import struct
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.outlines import Quadratics
from jaxbez.fonts.binary.truetype.glyf import as_int16, join_entries
from jaxbez.fonts.binary.variations import Region, Variations
from jaxbez.fonts.errors import GlyphError

SHARED_POINTS, INTERMEDIATE, PRIVATE_POINTS = 0x8000, 0x4000, 0x2000
ALL_POINTS = b"\0"
MAX_LISTED_POINTS = 0x7FFF
PHANTOMS = 4

# The control bits of a run of deltas, and of a run of point numbers, by the bytes in each item.
_DELTA_RUNS = np.array([0x80, 0x00, 0x40])
_POINT_RUNS = np.array([0x00, 0x00, 0x80])

# Each round tries every other remaining point. After these, next to none is still dropped.
INFERENCE_ROUNDS = 12

_EXACT = 1e-9


class _Encoding(NamedTuple):
    """One way to store one region: each glyph's point numbers and deltas."""

    numbers: list[bytes]
    deltas: list[bytes]


def encode_variations(contours: Quadratics, variations: Variations) -> list[bytes]:
    """Each glyph's entry in gvar. `variations` has the phantom deltas of just these glyphs."""
    own_offsets = contours.glyph_points
    offsets = own_offsets + PHANTOMS * np.arange(len(own_offsets))
    own = ragged.ranges(offsets[:-1], np.diff(own_offsets))
    phantoms = (offsets[1:, None] - PHANTOMS + np.arange(PHANTOMS)).ravel()
    terms = np.zeros((1 + len(variations.regions), offsets[-1]), complex)
    terms[: len(contours.points), own] = contours.points
    terms[1:, phantoms] = variations.stored_phantoms().reshape(len(terms) - 1, len(phantoms))
    as_int16(as_pairs(terms[1:]).swapaxes(0, 1), offsets, "a delta", "gvar")
    planes = as_pairs(terms).swapaxes(1, 2).copy()

    # To inference, a phantom point is a contour of its own.
    loops = np.sort(np.concatenate([own[contours.contours[:-1]], phantoms, offsets[-1:]]))

    def sparse(deltas: np.ndarray) -> list[_Encoding]:
        return _encodings(deltas, stated_points(planes[0], deltas, loops), offsets)

    deltas = planes[1:]
    in_full, together = _encodings(deltas, np.ones(offsets[-1], bool), offsets), sparse(deltas)
    alone = [sparse(region[None])[0] for region in deltas] if len(deltas) > 1 else together
    options = list(zip(in_full, together, alone, strict=True))
    headers = [_header(index, region) for index, region in enumerate(variations.regions)]
    moves = ragged.reduce_rows(np.logical_or, np.any(deltas, axis=1), offsets)
    return [
        _entry(glyph, list(compress(options, active)), compress(headers, active))
        for glyph, active in enumerate(moves.T.tolist())
    ]


def _entry(
    glyph: int, options: Sequence[Sequence[_Encoding]], headers: Iterable[tuple[int, bytes]]
) -> bytes:
    """The glyph's shortest entry, with all points shared or those that every region needs."""
    if not options:
        return b""
    plans = [
        (shared, [_shortest(glyph, ways, shared) for ways in options])
        for shared in (ALL_POINTS, options[0][1].numbers[glyph] or ALL_POINTS)
    ]
    shared, tuples = min(plans, key=lambda plan: len(plan[0]) + sum(size for size, *_ in plan[1]))
    sizes, private, bodies = zip(*tuples, strict=True)
    shared = b"" if all(private) else shared
    if max(sizes) > 0xFFFF:
        raise GlyphError(glyph, "its deltas for one region exceed the 65535 bytes that gvar holds")
    head = b"".join(
        struct.pack(">HH", size, flags | PRIVATE_POINTS * own) + extent
        for size, own, (flags, extent) in zip(sizes, private, headers, strict=True)
    )
    start = struct.pack(">HH", len(tuples) | SHARED_POINTS * bool(shared), 4 + len(head))
    return b"".join([start, head, shared, *bodies])


def _shortest(glyph: int, ways: Sequence[_Encoding], shared: bytes) -> tuple[int, bool, bytes]:
    """One region of one glyph: its size, whether it lists its own points, and its bytes."""
    offers = []
    for way in ways:
        if numbers := way.numbers[glyph]:
            body = way.deltas[glyph] if numbers == shared else numbers + way.deltas[glyph]
            offers.append((len(body), numbers != shared, body))
    return min(offers)


def _header(index: int, region: Region) -> tuple[int, bytes]:
    """A region's tuple index with its flag, and its start and end if they are not implied."""
    if all((start, end) == (min(peak, 0), max(peak, 0)) for start, peak, end in region):
        return index, b""
    return index | INTERMEDIATE, _f2dot14(np.array(region).T[[0, 2]])


def _f2dot14(values: np.ndarray) -> bytes:
    return np.round(values * 16384).astype(">i2").tobytes()


def _encodings(deltas: np.ndarray, kept: np.ndarray, offsets: np.ndarray) -> list[_Encoding]:
    """Each region with the deltas of the `kept` points only. Too long a list has no numbers."""
    points = np.flatnonzero(kept)
    glyphs = np.searchsorted(points, offsets)
    counts = np.diff(glyphs)
    gaps = np.diff(points, prepend=0)
    firsts = glyphs[:-1][counts > 0]
    gaps[firsts] = points[firsts] - offsets[:-1][counts > 0]
    lists = _runs(gaps, 1 + (gaps > 255), glyphs, 128, _POINT_RUNS)
    numbers = [
        ALL_POINTS if count == total else _counted(count, listed)
        for count, total, listed in zip(counts.tolist(), np.diff(offsets), lists, strict=True)
    ]
    encodings = []
    for region in deltas:
        xs, ys = (_packed_deltas(axis[points].astype(np.intp), glyphs) for axis in region)
        encodings.append(_Encoding(numbers, [x + y for x, y in zip(xs, ys, strict=True)]))
    return encodings


def _counted(count: int, listed: bytes) -> bytes:
    if not 0 < count <= MAX_LISTED_POINTS:
        return b""
    return (bytes([count]) if count < 0x80 else struct.pack(">H", count | 0x8000)) + listed


def _packed_deltas(values: np.ndarray, glyphs: np.ndarray) -> list[bytes]:
    widths = (values != 0).astype(np.intp) + ((values < -128) | (values > 127))
    inner = np.ones(len(values) + 1, bool)
    inner[glyphs] = False
    inner = inner[1:-2] & inner[2:-1]
    # A lone narrow item costs less in its neighbours' run than the two control bytes around it.
    for narrow in 0, 1:
        lone = (widths[1:-1] == narrow) & (widths[:-2] == narrow + 1) & (widths[2:] == narrow + 1)
        widths[1:-1] += lone & inner
    return _runs(values, widths, glyphs, 64, _DELTA_RUNS)


def _runs(
    values: np.ndarray, widths: np.ndarray, glyphs: np.ndarray, longest: int, bits: np.ndarray
) -> list[bytes]:
    """Each glyph's `values` as runs: a control byte with the length, then items of one width."""
    runs = ragged.run_starts(widths, glyphs, longest)
    control, first = np.zeros(len(values), np.intp), np.zeros(len(values), bool)
    control[runs[:-1]], first[runs[:-1]] = bits[widths[runs[:-1]]] + np.diff(runs) - 1, True
    return ragged.pack([control, values >> 8, values], [first, widths > 1, widths > 0], glyphs)


def build_gvar(entries: Sequence[bytes], variations: Variations) -> bytes:
    data, offsets, long = join_entries(entries)
    peaks = b"".join(_f2dot14(np.array(region)[:, 1]) for region in variations.regions)
    start = 20 + len(offsets)
    counts = variations.axis_count, len(variations.regions)
    head = struct.pack(">HHHHLHHL", 1, 0, *counts, start, len(entries), long, start + len(peaks))
    return head + offsets + peaks + data


def stated_points(coordinates: np.ndarray, deltas: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(P,) the points from whose deltas all the others follow, in each of R regions.

    `coordinates` are (2, P), `deltas` (R, 2, P), and `offsets` (C + 1,) those of the contours.
    """
    contour = ragged.owners(offsets)
    moving = np.any(deltas, axis=(0, 1))
    kept = ragged.reduce_rows(np.logical_or, moving, offsets)[contour]
    idle = 0
    for turn in range(INFERENCE_ROUNDS):
        # Two neighbours are never tried together, so each trial has a gap to itself.
        ranks = ragged.offsets_of(kept)
        rank, count = ranks[:-1] - ranks[offsets[:-1]][contour], np.diff(ranks[offsets])[contour]
        tried = kept & (rank % 2 == turn % 2) & ((rank < count - 1) | (rank % 2 == 1))
        if turn % 4 == 3:  # The last of an odd number is next to the first: it has its own turn.
            tried = kept & ((count - rank) % 2 == 1) & (rank > 0)
        stated = np.flatnonzero(kept & ~tried)
        loose = np.flatnonzero((count > 0) & (tried | ~kept))
        before, after = _neighbours(stated, loose, offsets, contour[loose])
        wrong = _inferred(coordinates, deltas, loose, before, after) - deltas.take(loose, axis=-1)
        failed = (abs(wrong) > _EXACT).any(axis=(0, 1))
        spoiled = np.zeros(len(kept), bool)
        spoiled[before[failed]] = True
        good = ~spoiled[before]
        idle = 0 if kept[loose[good]].any() else idle + 1
        kept[loose[good]] = False
        if idle == 4:
            break
    return kept


def _neighbours(
    stated: np.ndarray, loose: np.ndarray, offsets: np.ndarray, contours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stated points before and after each loose one, going round its contour."""
    bounds = np.searchsorted(stated, offsets)
    first, stop = bounds[contours], bounds[contours + 1]
    after = np.searchsorted(stated, loose)
    before = np.where(after > first, after, stop) - 1
    return stated[before], stated[np.where(after < stop, after, first)]


def _inferred(
    coordinates: np.ndarray,
    deltas: np.ndarray,
    loose: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """The deltas that OpenType gives to points that lie between two with stated deltas."""
    start = coordinates.take(before, axis=-1)
    span = coordinates.take(after, axis=-1) - start
    share = ((coordinates.take(loose, axis=-1) - start) / np.where(span, span, 1)).clip(0, 1)
    first, second = deltas.take(before, axis=-1), deltas.take(after, axis=-1)
    return np.where((span == 0) & (first != second), 0, first + share * (second - first))
