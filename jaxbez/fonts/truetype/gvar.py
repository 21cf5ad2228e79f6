"""The gvar table."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.fonts.errors import GlyphError
from jaxbez.fonts.outlines import Quadratics, as_complex, as_pairs
from jaxbez.fonts.truetype import iup
from jaxbez.fonts.truetype.glyf import as_int16, join_entries
from jaxbez.fonts.variations import Region, Variations
from jaxbez.splines import ragged

SHARED_POINTS, INTERMEDIATE, PRIVATE_POINTS = 0x8000, 0x4000, 0x2000
ALL_POINTS = b"\0"
MAX_LISTED_POINTS = 0x7FFF
PHANTOMS = 4

# The control bits of a run of deltas, and of a run of point numbers, by the bytes in each item.
_DELTA_RUNS = np.array([0x80, 0x00, 0x40])
_POINT_RUNS = np.array([0x00, 0x00, 0x80])


class _Encoding(NamedTuple):
    """One way to store one region, by glyph: point numbers and deltas; and (2, P) what it errs."""

    numbers: list[bytes]
    deltas: list[bytes]
    errors: np.ndarray


def encode_variations(
    contours: Quadratics, variations: Variations, tolerance: np.ndarray
) -> tuple[list[bytes], np.ndarray]:
    """Each glyph's entry in gvar, and (G,) a bound on the error of the glyphs that it adds to.

    `variations` has the phantom deltas of just these glyphs; `tolerance` (G,) is by glyph.
    """
    own_offsets = contours.glyph_points
    offsets = own_offsets + PHANTOMS * np.arange(len(own_offsets))
    own = ragged.ranges(offsets[:-1], np.diff(own_offsets))
    phantoms = (offsets[1:, None] - PHANTOMS + np.arange(PHANTOMS)).ravel()
    terms = np.zeros((1 + len(variations.regions), offsets[-1]), complex)
    terms[: len(contours.points), own] = contours.points
    terms[1:, phantoms] = variations.phantoms.reshape(len(terms) - 1, len(phantoms))
    as_int16(as_pairs(terms[1:]).swapaxes(0, 1), offsets, "a delta", "gvar")
    planes = as_pairs(terms).swapaxes(1, 2).copy()

    # To inference, a phantom point is a contour of its own.
    loops = np.sort(np.concatenate([own[contours.contours[:-1]], phantoms, offsets[-1:]]))
    radius, held = np.zeros(offsets[-1]), np.ones((2, offsets[-1]), bool)
    limits = np.repeat(tolerance, np.diff(own_offsets))
    radius[own], held[:, own] = iup.allowances(contours, variations.weights, limits)

    def encodings(deltas: np.ndarray) -> list[_Encoding]:
        return _encodings(deltas, *iup.thin(planes[0], deltas, loops, radius, held), offsets)

    deltas = planes[1:]
    in_full = _encodings(deltas, np.ones(offsets[-1], bool), np.zeros(deltas.shape), offsets)
    together = encodings(deltas)
    alone = [encodings(region[None])[0] for region in deltas] if len(deltas) > 1 else together
    options = list(zip(in_full, together, alone, strict=True))
    headers = [_header(index, region) for index, region in enumerate(variations.regions)]
    moves = ragged.reduce_rows(np.logical_or, np.any(deltas, axis=1), offsets)
    chosen = np.zeros(moves.shape, np.intp)
    entries = []
    for glyph, active in enumerate(moves.T):
        regions = np.flatnonzero(active).tolist()
        entry, chosen[regions, glyph] = _entry(
            glyph, [options[r] for r in regions], [headers[r] for r in regions]
        )
        entries.append(entry)

    glyph_of = ragged.owners(own_offsets)
    shifts = np.zeros(contours.points.shape, complex)
    for shift, ways, choice in zip(shifts[1:], options, chosen, strict=False):
        shift[:] = as_complex(np.choose(choice[glyph_of], [way.errors[:, own] for way in ways]).T)
    worst = np.zeros(len(own))
    for vertex in variations.weights:
        worst = np.maximum(worst, abs(vertex @ shifts))
    errors = np.where(worst > 1e-6, contours.errors + worst, 0)
    return entries, ragged.reduce_rows(np.maximum, errors, own_offsets)


def _entry(
    glyph: int, options: Sequence[Sequence[_Encoding]], headers: Sequence[tuple[int, bytes]]
) -> tuple[bytes, list[int]]:
    """The glyph's shortest entry, and which encoding it takes for each region."""
    if not options:
        return b"", []

    def bodies(shared: bytes | None) -> list[tuple[int, int, int, bytes]]:
        best = []
        for ways in options:
            offers = []
            for index, way in enumerate(ways):
                numbers = way.numbers[glyph]
                body = way.deltas[glyph] if numbers == shared else numbers + way.deltas[glyph]
                if numbers:
                    offers.append((len(body), index, PRIVATE_POINTS * (numbers != shared), body))
            best.append(min(offers))
        return best

    plans = [(shared, bodies(shared)) for shared in (ALL_POINTS, options[0][1].numbers[glyph])]
    shared, plan = min(
        (plan for plan in plans if plan[0]),
        key=lambda plan: len(plan[0]) + sum(offer[0] for offer in plan[1]),
    )
    if all(private for _, _, private, _ in plan):
        shared = b""
    if max(plan)[0] > 0xFFFF:
        raise GlyphError(glyph, "its deltas for one region exceed the 65535 bytes that gvar holds")
    head = b"".join(
        struct.pack(">HH", size, flags | private) + extent
        for (size, _, private, _), (flags, extent) in zip(plan, headers, strict=True)
    )
    count = len(plan) | (SHARED_POINTS if shared else 0)
    entry = [struct.pack(">HH", count, 4 + len(head)), head, shared, *(offer[3] for offer in plan)]
    return b"".join(entry), [offer[1] for offer in plan]


def _header(index: int, region: Region) -> tuple[int, bytes]:
    """A region's tuple index with its flag, and its start and end if they are not implied."""
    if all((start, end) == (min(peak, 0), max(peak, 0)) for start, peak, end in region):
        return index, b""
    return index | INTERMEDIATE, _f2dot14(np.array(region).T[[0, 2]])


def _f2dot14(values: np.ndarray) -> bytes:
    return np.round(values * 16384).astype(">i2").tobytes()


def _encodings(
    deltas: np.ndarray, kept: np.ndarray, errors: np.ndarray, offsets: np.ndarray
) -> list[_Encoding]:
    """Each region with the deltas of the `kept` points only. Too long a list has no numbers."""
    points = np.flatnonzero(kept)
    rows = np.searchsorted(points, offsets)
    counts = np.diff(rows)
    gaps = np.diff(points, prepend=0)
    firsts = rows[:-1][counts > 0]
    gaps[firsts] = points[firsts] - offsets[:-1][counts > 0]
    lists = _runs(gaps, 1 + (gaps > 255), rows, 128, _POINT_RUNS)
    numbers = [
        ALL_POINTS if count == total else _counted(count, listed)
        for count, total, listed in zip(counts.tolist(), np.diff(offsets), lists, strict=True)
    ]
    encodings = []
    for region, error in zip(deltas, errors, strict=True):
        xs, ys = (_packed_deltas(axis[points].astype(np.intp), rows) for axis in region)
        encodings.append(_Encoding(numbers, [x + y for x, y in zip(xs, ys, strict=True)], error))
    return encodings


def _counted(count: int, listed: bytes) -> bytes:
    if not 0 < count <= MAX_LISTED_POINTS:
        return b""
    return (bytes([count]) if count < 0x80 else struct.pack(">H", count | 0x8000)) + listed


def _packed_deltas(values: np.ndarray, rows: np.ndarray) -> list[bytes]:
    widths = (values != 0).astype(np.intp) + ((values < -128) | (values > 127))
    inner = np.ones(len(values) + 1, bool)
    inner[rows] = False
    inner = inner[1:-2] & inner[2:-1]
    # A lone narrow item costs less in its neighbours' run than the two control bytes around it.
    for narrow in 0, 1:
        lone = (widths[1:-1] == narrow) & (widths[:-2] == narrow + 1) & (widths[2:] == narrow + 1)
        widths[1:-1] += lone & inner
    return _runs(values, widths, rows, 64, _DELTA_RUNS)


def _runs(
    values: np.ndarray, widths: np.ndarray, rows: np.ndarray, longest: int, bits: np.ndarray
) -> list[bytes]:
    """Each row as runs: a control byte with the length, then items of one width in bytes."""
    runs = ragged.run_starts(widths, rows, longest)
    control, first = np.zeros(len(values), np.intp), np.zeros(len(values), bool)
    control[runs[:-1]], first[runs[:-1]] = bits[widths[runs[:-1]]] + np.diff(runs) - 1, True
    return ragged.pack([control, values >> 8, values], [first, widths > 1, widths > 0], rows)


def build_gvar(entries: Sequence[bytes], variations: Variations) -> bytes:
    data, offsets, long = join_entries(entries)
    peaks = b"".join(_f2dot14(np.array(region)[:, 1]) for region in variations.regions)
    start = 20 + len(offsets)
    counts = variations.axis_count, len(variations.regions)
    head = struct.pack(">HHHHLHHL", 1, 0, *counts, start, len(entries), long, start + len(peaks))
    return head + offsets + peaks + data
