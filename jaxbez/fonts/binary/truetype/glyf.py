"""The glyf and loca tables, and the start points that make them shortest.

glyf stores the step into a contour's first point from the last point of the contour before, and
never the step that closes a contour. So a contour should start after its longest step.
"""

from collections.abc import Sequence

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.outlines import Quadratics, first_least
from jaxbez.fonts.errors import GlyphError, refuse

ON_CURVE, X_SHORT, REPEAT, X_SAME_OR_POSITIVE, OVERLAP_SIMPLE = 0x01, 0x02, 0x08, 0x10, 0x40

# The flags of a component.
ARGS_ARE_WORDS, ARGS_ARE_XY_VALUES = 0x0001, 0x0002
MORE_COMPONENTS, OVERLAP_COMPOUND = 0x0020, 0x0400

# The number of contours, and the bounds.
HEADER_BYTES = 10

# Point numbers have 16 bits, and four phantom points follow a glyph's own.
MAX_POINTS = 65535 - 4
MAX_CONTOURS = 32767
MAX_SHORT_LOCA = 2 * 0xFFFF


def as_int16(values: np.ndarray, offsets: np.ndarray, what: str, table: str) -> np.ndarray:
    """`values` (N, ...) rounded to 16 bits. `offsets` (G + 1,) name the glyph if one overflows."""
    if values.size and not -32768 <= values.min() <= values.max() <= 32767:
        worst = np.unravel_index(abs(values + 0.5).argmax(), values.shape)
        cause = f"{what} of {values[worst]:.0f} is outside the -32768 to 32767 that {table} holds"
        raise GlyphError(ragged.owner(offsets, worst[0]), cause)
    return values.astype(np.int16)


def encode_glyphs(contours: Quadratics, overlap: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """Each glyph's entry in glyf, and (G, 4) its xMin, yMin, xMax and yMax."""
    offsets = contours.glyph_points
    sizes, contour_counts = np.diff(offsets), np.diff(contours.glyphs)
    everyone = np.arange(len(sizes))
    refuse(sizes > MAX_POINTS, everyone, f"it needs more than the {MAX_POINTS} points glyf holds")
    refuse(contour_counts > MAX_CONTOURS, everyone, f"it has over {MAX_CONTOURS} contours")

    points = as_int16(as_pairs(contours.points[0]), offsets, "a coordinate", "glyf")
    points = points.T.astype(np.int32, order="C")
    bounds = np.concatenate(
        [ragged.reduce_rows(extreme, points, offsets) for extreme in (np.minimum, np.maximum)]
    ).T
    firsts = offsets[:-1][sizes > 0]
    steps = np.diff(points, prepend=np.int32(0))
    steps[:, firsts] = points[:, firsts]
    as_int16(steps.T, offsets, "a step between points", "glyf")

    flags = contours.on_curve.astype(np.uint8)
    flags[firsts[overlap[sizes > 0]]] |= OVERLAP_SIMPLE
    coordinates = []
    for axis, step in enumerate(steps):
        size = abs(step)
        moves, long = size > 0, size > 255
        flags |= (moves & ~long) * np.uint8(X_SHORT << axis)
        flags |= ((step >= 0) & ~long) * np.uint8(X_SAME_OR_POSITIVE << axis)
        low = np.where(long, step, size)
        coordinates.append(ragged.pack([step >> 8, low], [long, moves], offsets))

    runs = ragged.run_starts(flags, offsets, 256)
    repeats = np.diff(runs) - 1
    repeated = repeats > 0
    flag_bytes = ragged.pack(
        [flags[runs[:-1]] | repeated * np.uint8(REPEAT), repeats],
        [np.ones_like(repeated), repeated],
        np.searchsorted(runs, offsets),
    )

    heads = np.column_stack([contour_counts, bounds]).astype(">i2").tobytes()
    last_points = contours.contours[1:] - 1 - np.repeat(offsets[:-1], contour_counts)
    parts = zip(
        ragged.split(heads, HEADER_BYTES * np.arange(len(offsets))),
        ragged.split(last_points.astype(">u2").tobytes(), 2 * contours.glyphs),
        [b"\0\0"] * len(sizes),  # No instructions.
        flag_bytes,
        *coordinates,
        strict=True,
    )
    return [b"".join(part) if part[1] else b"" for part in parts], bounds


def component_bytes(shifts: np.ndarray) -> np.ndarray:
    """(M,) the size in glyf of components with these complex offsets."""
    pairs = as_pairs(shifts)
    return np.where(((pairs < -128) | (pairs > 127)).any(axis=1), 8, 6)


def encode_composites(
    bases: np.ndarray,
    shifts: np.ndarray,
    offsets: np.ndarray,
    bounds: np.ndarray,
    overlap: np.ndarray,
) -> list[bytes]:
    """The entries of G glyphs whose components, by (G + 1,) `offsets`, are shifted `bases`.

    `bounds` (G, 4) and `overlap` (G,) are those of the glyphs. Offsets are not rounded to pixels,
    so that a component is drawn where the glyph's own contour was.
    """
    long = component_bytes(shifts) == 8
    flags = ARGS_ARE_XY_VALUES | MORE_COMPONENTS | long * ARGS_ARE_WORDS
    flags[offsets[1:] - 1] &= ~MORE_COMPONENTS
    flags[offsets[:-1][overlap]] |= OVERLAP_COMPOUND
    x, y = as_pairs(shifts).T.astype(np.intp)
    columns = [part for word in (flags, bases, x, y) for part in (word >> 8, word)]
    always = np.ones_like(long)
    bodies = ragged.pack(columns, [always] * 4 + [long, always] * 2, offsets)
    heads = np.column_stack([np.full(len(bounds), -1), bounds]).astype(">i2")
    return [head.tobytes() + body for head, body in zip(heads, bodies, strict=True)]


def join_entries(entries: Sequence[bytes]) -> tuple[bytes, bytes, bool]:
    """The entries end to end, their offsets as in loca and gvar, and whether those are long.

    Short offsets need entries of even length, so entries are padded only if they then fit.
    """
    sizes = np.array([len(entry) for entry in entries], np.intp)
    padded = ragged.offsets_of(sizes + sizes % 2)
    if padded[-1] > MAX_SHORT_LOCA:
        return b"".join(entries), ragged.offsets_of(sizes).astype(">u4").tobytes(), True
    data = b"".join(entry + b"\0" * (len(entry) % 2) for entry in entries)
    return data, (padded // 2).astype(">u2").tobytes(), False


def with_cheapest_starts(contours: Quadratics) -> Quadratics:
    """The same contours, each turned to start at the point where it takes fewest bytes."""
    points, on_curve, offsets, glyphs = contours
    sizes, before = np.diff(offsets), ragged.preceding(offsets)
    xy = as_pairs(points[0]).T.astype(np.int32, order="C")
    xy_before = xy.take(before, axis=1)
    closing = _step_bytes(xy - xy_before)

    starts, glyph = offsets[:-1].copy(), ragged.owners(glyphs)
    ranks = np.arange(len(sizes)) - glyphs[glyph]
    followed = np.append(ranks[1:] > 0, False)
    # A choice bears on both neighbours, so every other contour chooses while those stand still.
    for parity in 0, 1:
        these = np.flatnonzero(ranks % 2 == parity)
        counts, own = sizes[these], ragged.ranges(offsets[these], sizes[these])
        entries = xy_before[:, starts[these - 1]] * (ranks[these] > 0)
        exits = xy[:, starts.take(these + 1, mode="clip")]
        prices = _step_bytes(xy.take(own, 1) - np.repeat(entries, counts, 1)) - closing.take(own)
        leaving = _step_bytes(np.repeat(exits, counts, 1) - xy_before.take(own, 1))
        prices += leaving * np.repeat(followed[these], counts)
        starts[these] = own[first_least(prices, ragged.offsets_of(counts))]

    # Each contour is now two runs of its old points.
    runs = np.column_stack([starts, offsets[:-1]]).ravel()
    lengths = np.column_stack([offsets[1:] - starts, starts - offsets[:-1]]).ravel()
    order = ragged.ranges(runs, lengths)
    return Quadratics(points.take(order, axis=1), on_curve.take(order), offsets, glyphs)


def _step_bytes(steps: np.ndarray) -> np.ndarray:
    """(N,) for (2, N) steps. One that 16 bits cannot hold is dearer than any other choice."""
    sizes = abs(steps)
    prices = (sizes > 0).view(np.int8) + (sizes > 255) + np.int8(8) * (sizes > 32767)
    return prices[0] + prices[1]
