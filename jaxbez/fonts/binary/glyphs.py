"""Convert glyphs a batch at a time, from charstrings to their entries in glyf and gvar.

A large font becomes many batches, which bounds memory. Small fonts share one, so that a folder of
them takes no more kernel calls than one font of their total size.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs, nearest_whole
from jaxbez.batching.devices import Devices
from jaxbez.fonts.binary.cff.paths import interpret
from jaxbez.fonts.binary.cff.table import Programs, merge
from jaxbez.fonts.binary.cff_font import CffFont
from jaxbez.fonts.binary.composites.fingerprints import (
    Fingerprints,
    cubic_fingerprints,
    fingerprints,
)
from jaxbez.fonts.binary.contours import to_contours
from jaxbez.fonts.binary.outlines import Paths
from jaxbez.fonts.binary.overlaps import overlapping
from jaxbez.fonts.binary.truetype.glyf import as_int16, encode_glyphs, with_cheapest_starts
from jaxbez.fonts.binary.truetype.gvar import encode_variations
from jaxbez.fonts.binary.variations import BOTTOM, TOP, Variations, vertices_in
from jaxbez.fonts.binary.workers import ahead, useful_workers
from jaxbez.fonts.errors import BatchTooLarge, FontError, GlyphError
from jaxbez.splines.quadratic.masters import blend

# The work in a batch, in bytes of charstrings: some 3,000 Chinese glyphs or 8,000 Latin ones. Less
# spends the time on NumPy's overhead for each call; more takes memory, about 100 times as much.
BATCH_BYTES = 1_300_000

# What a glyph counts for besides its bytes, since one made of subroutine calls has very few.
GLYPH_BYTES = 64

# What the other tables and the report need to know of a converted glyph. The counts of points and
# contours are those that it draws, even as a composite. `old_top` is the highest y of its cubics:
# without VORG, the vertical origin is a bearing above that.
FACTS = np.dtype(
    [
        ("bounds", np.intp, 4),
        ("old_top", np.intp),
        ("cubics", np.intp),
        ("points", np.intp),
        ("off_curve_points", np.intp),
        ("contours", np.intp),
        ("components", np.intp),
        ("overlap", bool),
        ("malformed", bool),
        ("fractional", bool),
        ("error", float),
    ]
)


class Options(NamedTuple):
    """As for `convert_font`.

    Attributes:
        processes: Draw charstrings in other processes, if there is enough to draw. Only a program
            of our own may start them.
    """

    tolerance: float | None = None
    reverse_direction: bool = True
    post_format: float = 2
    device: Devices = None
    compact: bool = False
    autohint: bool = False
    processes: bool = False

    @property
    def compacts_outlines(self) -> bool:
        """Hints depend on a whole glyph and on the order of its points, so they must come first."""
        return self.compact and not self.autohint


class Glyphs(NamedTuple):
    """G converted glyphs.

    Attributes:
        glyf, gvar: Their entries. A static font has none in gvar.
        facts: (G,) of `FACTS`.
        phantoms: (R, G, 4) the deltas of their phantom points.
        fingerprints: Of their TrueType contours and of their cubic ones, as far as needed.
    """

    glyf: list[bytes]
    gvar: list[bytes]
    facts: np.ndarray
    phantoms: np.ndarray
    fingerprints: tuple[Fingerprints, ...]

    def take(self, glyphs: slice) -> "Glyphs":
        prints = tuple(each.take(glyphs) for each in self.fingerprints)
        entries = self.glyf[glyphs], self.gvar[glyphs]
        return Glyphs(*entries, self.facts[glyphs], self.phantoms[:, glyphs], prints)


def _joined(parts: Sequence[Glyphs]) -> Glyphs:
    glyf, gvar, facts, phantoms, prints = zip(*parts, strict=True)
    return Glyphs(
        list(chain(*glyf)),
        list(chain(*gvar)),
        np.concatenate(facts),
        np.concatenate(phantoms, axis=1),
        tuple(map(Fingerprints.joined, zip(*prints, strict=True))),
    )


# Some glyphs of the font with this number.
_Part = tuple[int, slice]

# The outlines of some glyphs, as `interpret` gives them, and their `FACTS` so far.
_Drawn = tuple[Paths, np.ndarray]


def convert_outlines(
    fonts: Sequence[CffFont], options: Options, progress: Callable[[int], object]
) -> list[Glyphs | FontError]:
    """Each font's glyphs, or the first fault in it. `progress` is told of glyphs finished."""
    batches = list(_batches(fonts))
    faults: dict[int, FontError] = {}
    done: list[list[Glyphs]] = [[] for _ in fonts]
    workers = useful_workers(len(batches)) if options.processes else 0
    with ahead(draw_glyphs, (_programs(fonts, batch) for batch in batches), workers) as drawings:
        for batch, drawn in zip(batches, drawings, strict=False):
            results = [] if batch[0][0] in faults else _convert(fonts, batch, options, drawn)
            for (number, _), result in zip(batch, results, strict=False):
                if isinstance(result, FontError):
                    faults[number] = result
                else:
                    done[number].append(result)
            for _, glyphs in batch:
                progress(glyphs.stop - glyphs.start)
    return [faults.get(number) or _joined(parts) for number, parts in enumerate(done)]


def _batches(fonts: Sequence[CffFont]) -> Iterator[list[_Part]]:
    shared: list[_Part] = []
    load = 0
    for number, font in enumerate(fonts):
        programs, count = font.programs, len(font.names)
        work = (len(programs.code) + GLYPH_BYTES * count) * programs.terms
        if work > BATCH_BYTES or font.variations or programs.blends is not None:
            parts = min(-(-work // BATCH_BYTES), count)
            cuts = [count * part // parts for part in range(parts + 1)]
            yield from ([(number, glyphs)] for glyphs in map(slice, cuts, cuts[1:]))
            continue
        if shared and (load + work > BATCH_BYTES or font.device != fonts[shared[0][0]].device):
            yield shared
            shared, load = [], 0
        shared.append((number, slice(0, count)))
        load += work
    if shared:
        yield shared


def _programs(fonts: Sequence[CffFont], batch: list[_Part]) -> tuple[Programs, np.ndarray | None]:
    """The charstrings of a batch and its locations: the arguments of `draw_glyphs`."""
    variations = fonts[batch[0][0]].variations
    programs = merge([fonts[number].programs.take(glyphs) for number, glyphs in batch])
    return programs, variations.overlap_locations() if variations else None


def _convert(
    fonts: Sequence[CffFont], batch: list[_Part], options: Options, drawn: _Drawn | None = None
) -> list[Glyphs | FontError]:
    """The result for each part. A batch that fails is taken apart, so that the rest converts."""
    number, glyphs = batch[0]
    font, tolerances = fonts[number], [fonts[each].tolerances(part) for each, part in batch]
    variations = font.variations and font.variations.take(glyphs)
    try:
        paths, facts = drawn or draw_glyphs(*_programs(fonts, batch))
        own = options._replace(device=font.device)
        whole = convert_glyphs(paths, facts, variations, np.concatenate(tolerances), own)
    except (GlyphError, BatchTooLarge) as error:
        if len(batch) > 1:
            return [_convert(fonts, [part], options)[0] for part in batch]
        if isinstance(error, GlyphError):
            return [font.with_name(error, glyphs.start)]
    else:
        cuts = np.cumsum([0, *map(len, tolerances)]).tolist()
        return [whole.take(part) for part in map(slice, cuts, cuts[1:])]

    middle, halves = (glyphs.start + glyphs.stop) // 2, []
    for half in slice(glyphs.start, middle), slice(middle, glyphs.stop):
        [result] = _convert(fonts, [(number, half)], options)
        if isinstance(result, FontError):
            return [result]
        halves.append(result)
    return [_joined(halves)]


def draw_glyphs(programs: Programs, locations: np.ndarray | None) -> _Drawn:
    """The first half of the work, which other processes may do.

    Overlaps are looked for at `locations`, (K, T) weights, which are None for a font without axes.
    Raises GlyphError for a glyph that fails, and BatchTooLarge.
    """
    facts = np.zeros(len(programs.glyphs), FACTS)
    paths, facts["malformed"] = interpret(programs)
    controls = paths.controls[:1] if locations is None else paths.controls
    # Handles may lie outside the range, but a curve far outside it is not worth fitting first.
    as_int16(as_pairs(controls[0, :, 0]).round(), paths.glyph_segments, "a coordinate", "glyf")
    facts["overlap"] = overlapping(paths, np.ones((1, 1)) if locations is None else locations)
    facts["old_top"] = _glyph_tops(paths, controls[0].imag)
    facts["cubics"] = ragged.reduce_rows(np.add, paths.curved, paths.glyph_segments)
    return paths._replace(controls=controls), facts


def convert_glyphs(
    paths: Paths,
    facts: np.ndarray,
    variations: Variations | None,
    tolerance: np.ndarray,
    options: Options,
) -> Glyphs:
    """Convert G glyphs, each within its (G,) `tolerance`. Raises GlyphError for one that fails."""
    reverse, compact = options.reverse_direction, options.compacts_outlines
    contours, facts["error"] = to_contours(paths, variations, tolerance, reverse, options.device)
    if compact:
        contours = with_cheapest_starts(contours)
    glyf, facts["bounds"] = encode_glyphs(contours, facts["overlap"])
    if variations and variations.origins_follow_tops:
        phantoms = variations.phantoms.copy()
        deltas = _top_deltas(paths.in_double(), variations.masters)
        phantoms[: len(deltas), :, [TOP, BOTTOM]] += 1j * deltas[..., None]
        variations = variations._replace(phantoms=phantoms)
    gvar = encode_variations(contours, variations) if variations else []

    facts["points"], facts["contours"] = np.diff(contours.glyph_points), np.diff(contours.glyphs)
    off_curve = ragged.reduce_rows(np.add, ~contours.on_curve, contours.glyph_points)
    facts["off_curve_points"] = off_curve
    phantoms = variations.phantoms if variations else np.zeros((0, len(facts), 4))
    if not compact:
        return Glyphs(glyf, gvar, facts, phantoms, ())

    weights, numbers = vertices_in(variations).scalars, as_pairs(paths.controls)
    fractions = (numbers != np.floor(numbers)).any(axis=0).ravel()
    facts["fractional"] = ragged.reduce_rows(np.logical_or, fractions, 8 * paths.glyph_segments)
    facts["fractional"] |= (weights % 1).any()
    cubic = Fingerprints(np.zeros(0, np.uint64), np.zeros((0, 1)), np.zeros(len(facts), np.intp))
    if facts["fractional"].any():
        cubic = cubic_fingerprints(paths.in_double(), weights)
    return Glyphs(glyf, gvar, facts, phantoms, (fingerprints(contours), cubic))


def _glyph_tops(paths: Paths, heights: np.ndarray) -> np.ndarray:
    """(G,) each outline's highest y, to the nearest unit, given (S, 4) y of its control points."""
    tops = np.maximum(heights[:, 0], heights[:, 3], dtype=float)
    arched = np.flatnonzero(np.maximum(heights[:, 1], heights[:, 2]) > tops)
    y0, y1, y2, y3 = heights[arched].T.astype(float)
    a, b, c = y3 - y0 + 3 * (y1 - y2), y0 - 2 * y1 + y2, y1 - y0
    # The slope is 3 (a t² + 2 b t + c). This form of its falling root also holds where a is 0.
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    above, below = np.where(b > 0, -b - root, c), np.where(b > 0, a, root - b)
    t = (above / np.where(below, below, 1)).clip(0, 1)
    tops[arched] = np.maximum(tops[arched], y0 + t * (3 * c + t * (3 * b + t * a)))
    return nearest_whole(ragged.reduce_rows(np.maximum, tops, paths.glyph_segments))


def _top_deltas(paths: Paths, masters: np.ndarray) -> np.ndarray:
    """(T - 1, G) whole deltas that take each top to where it is at the (T, T) `masters`."""
    heights = paths.controls.imag
    wanted = [_glyph_tops(paths, blend(master[None], heights)[0]) for master in masters]
    moving = ragged.reduce_rows(np.logical_or, heights.any(axis=-1), paths.glyph_segments)
    terms = np.zeros(moving.shape)
    terms[0] = _glyph_tops(paths, heights[0])
    # Gauss-Seidel sweeps. The matrix is nearly always triangular in some order of the masters, and
    # each sweep then settles at least one more of them.
    for _ in masters:
        before = terms.copy()
        for term, master in enumerate(masters[1:], 1):
            lacking = wanted[term] - blend(master[None], terms)[0]
            terms[term] += moving[term] * nearest_whole(lacking)
        if (terms == before).all():
            break
    return terms[1:]
