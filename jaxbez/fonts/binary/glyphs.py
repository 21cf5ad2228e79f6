"""Convert one batch of glyphs, from charstrings to their entries in glyf and gvar.

The tops of the cubic outlines are measured too: without VORG, a vertical origin is a bearing above
its glyph's top.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs, nearest_whole
from jaxbez.batching.devices import Devices
from jaxbez.fonts.binary.cff.paths import interpret
from jaxbez.fonts.binary.cff.table import Programs
from jaxbez.fonts.binary.composites.fingerprints import (
    Fingerprints,
    cubic_fingerprints,
    fingerprints,
    joined_fingerprints,
    no_fingerprints,
)
from jaxbez.fonts.binary.contours import to_contours
from jaxbez.fonts.binary.outlines import Paths
from jaxbez.fonts.binary.overlaps import overlapping
from jaxbez.fonts.binary.truetype.glyf import as_int16, encode_glyphs, with_cheapest_starts
from jaxbez.fonts.binary.truetype.gvar import encode_variations
from jaxbez.fonts.binary.variations import BOTTOM, TOP, Variations, vertices_in
from jaxbez.splines.quadratic.masters import blend

# What the other tables and the report need to know of a converted glyph. The counts of points and
# contours are those that it draws, even as a composite.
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


def joined(parts: Sequence[Glyphs]) -> Glyphs:
    glyf, gvar, facts, phantoms, prints = zip(*parts, strict=True)
    return Glyphs(
        list(chain(*glyf)),
        list(chain(*gvar)),
        np.concatenate(facts),
        np.concatenate(phantoms, axis=1),
        tuple(map(joined_fingerprints, zip(*prints, strict=True))),
    )


class Drawn(NamedTuple):
    """The outlines of G glyphs, as `interpret` gives them, and their `FACTS` so far."""

    paths: Paths
    facts: np.ndarray


def draw_glyphs(programs: Programs, locations: np.ndarray | None) -> Drawn:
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
    return Drawn(paths._replace(controls=controls), facts)


def convert_glyphs(
    drawn: Drawn,
    variations: Variations | None,
    tolerance: np.ndarray,
    reverse: bool,
    compact: bool,
    device: Devices,
) -> Glyphs:
    """Convert G glyphs, each within its (G,) `tolerance`. Raises GlyphError for one that fails."""
    paths, facts = drawn
    paths = paths._replace(controls=paths.controls.astype(complex, copy=False))
    contours, facts["error"] = to_contours(paths, variations, tolerance, reverse, device)
    if compact:
        contours = with_cheapest_starts(contours)
    glyf, facts["bounds"] = encode_glyphs(contours, facts["overlap"])
    if variations and variations.origins_follow_tops:
        phantoms, deltas = variations.phantoms.copy(), _top_deltas(paths, variations.masters)
        phantoms[: len(deltas), :, [TOP, BOTTOM]] += 1j * deltas[..., None]
        variations = variations._replace(phantoms=phantoms)
    gvar = encode_variations(contours, variations) if variations else []

    facts["points"], facts["contours"] = np.diff(contours.glyph_points), np.diff(contours.glyphs)
    facts["off_curve_points"] = ragged.reduce_rows(
        np.add, ~contours.on_curve, contours.glyph_points
    )
    phantoms = variations.phantoms if variations else np.zeros((0, len(facts), 4))
    if not compact:
        return Glyphs(glyf, gvar, facts, phantoms, ())

    weights, cubic = vertices_in(variations).scalars, no_fingerprints(len(facts))
    facts["fractional"] = _fractional(drawn.paths) | (weights % 1).any()
    if facts["fractional"].any():
        cubic = cubic_fingerprints(paths, weights)
    return Glyphs(glyf, gvar, facts, phantoms, (fingerprints(contours), cubic))


def _fractional(paths: Paths) -> np.ndarray:
    """(G,) which glyphs have a coordinate or a delta that is not whole."""
    numbers = as_pairs(paths.controls).reshape(len(paths.controls), -1)
    return ragged.reduce_rows(
        np.logical_or, numbers != np.floor(numbers), 8 * paths.glyph_segments
    ).any(axis=0)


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
    # Masters can nearly always be ordered so that none moves an earlier one. Each sweep then
    # settles at least one more.
    for _ in masters:
        before = terms.copy()
        for term, master in enumerate(masters[1:], 1):
            terms[term] += moving[term] * nearest_whole(
                wanted[term] - blend(master[None], terms)[0]
            )
        if (terms == before).all():
            break
    return terms[1:]
