"""Replace the entries of a font's glyphs by composite ones, wherever those are shorter."""

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.cff_font import CffFont
from jaxbez.fonts.binary.composites.choice import Components, choose_components
from jaxbez.fonts.binary.composites.fingerprints import Fingerprints
from jaxbez.fonts.binary.composites.matches import find_drawings, find_matches
from jaxbez.fonts.binary.composites.near import measured
from jaxbez.fonts.binary.glyphs import Glyphs
from jaxbez.fonts.binary.outlines import Quadratics
from jaxbez.fonts.binary.truetype.glyf import encode_composites
from jaxbez.fonts.binary.truetype.gvar import encode_variations


def compacted(glyphs: Glyphs, font: CffFont) -> Glyphs:
    """All the `glyphs` of `font`, with exact composites, and then those within tolerance."""
    exact, cubic = glyphs.fingerprints
    sizes = _sizes(glyphs.glyf, glyphs.gvar)
    if parts := _components(exact, glyphs.facts["overlap"], sizes):
        errors = glyphs.facts["error"][parts.glyphs]
        glyphs = _with_composites(glyphs, font, parts, errors)
        sizes[parts.bases] = 0  # Nothing is shorter than this, so they stay simple.

    simple = glyphs.facts["components"] == 0
    if glyphs.facts["fractional"].any() and (
        parts := _components(cubic.only(simple), glyphs.facts["overlap"], sizes)
    ):
        parts, errors = measured(font, parts)
        close = np.flatnonzero(errors <= font.tolerances(parts.glyphs))
        glyphs = _with_composites(glyphs, font, parts.take(close), errors[close])
    return glyphs


def _components(
    contours: Fingerprints, overlap: np.ndarray, sizes: np.ndarray
) -> Components | None:
    drawings = find_drawings(contours, overlap)
    if not len(drawings.glyphs):
        return None
    parts = choose_components(drawings, find_matches(drawings), sizes)
    parts = parts.take(np.flatnonzero(sizes[parts.glyphs]))
    return parts if len(parts.glyphs) else None


def _with_composites(
    glyphs: Glyphs, font: CffFont, parts: Components, errors: np.ndarray
) -> Glyphs:
    """`glyphs` with those of `parts` that fit in 16 bits and are shorter, and their `errors`."""
    shifts, bases = as_pairs(parts.shifts), glyphs.facts[parts.bases]
    boxes = bases["bounds"] + np.tile(shifts[:, 0], 2)
    too_far = (abs(shifts) > 32767).any(axis=(1, 2)) | (abs(boxes) > 32767).any(axis=1)
    if too_far.any():
        rest = np.flatnonzero(~ragged.reduce_rows(np.logical_or, too_far, parts.offsets))
        return _with_composites(glyphs, font, parts.take(rest), errors[rest])
    if not len(parts.glyphs):
        return glyphs

    own, firsts = glyphs.facts[parts.glyphs], parts.offsets[:-1]
    own["error"], own["components"] = errors, np.diff(parts.offsets)
    own["bounds"][:, :2] = np.minimum.reduceat(boxes[:, :2], firsts)
    own["bounds"][:, 2:] = np.maximum.reduceat(boxes[:, 2:], firsts)
    own["points"] = np.add.reduceat(bases["points"], firsts)
    new_glyf = encode_composites(
        parts.bases, parts.shifts[:, 0], parts.offsets, own["bounds"], own["overlap"]
    )
    new_gvar = []
    if font.variations:
        # To gvar, a component's offset is a point. Alone in a contour, it is never inferred.
        alone = np.arange(len(bases) + 1)
        points = Quadratics(parts.shifts.T, np.ones(len(bases), bool), alone, parts.offsets)
        phantoms = glyphs.phantoms[:, parts.glyphs]
        new_gvar = encode_variations(points, font.variations._replace(phantoms=phantoms))

    glyf, gvar, facts = list(glyphs.glyf), list(glyphs.gvar), glyphs.facts.copy()
    shorter = np.flatnonzero(_sizes(new_glyf, new_gvar) < _sizes(glyf, gvar)[parts.glyphs])
    for index, glyph in zip(shorter.tolist(), parts.glyphs[shorter].tolist(), strict=True):
        glyf[glyph] = new_glyf[index]
        if font.variations:
            gvar[glyph] = new_gvar[index]
    facts[parts.glyphs[shorter]] = own[shorter]
    return glyphs._replace(glyf=glyf, gvar=gvar, facts=facts)


def _sizes(glyf: list[bytes], gvar: list[bytes]) -> np.ndarray:
    """Each glyph's bytes in both tables."""
    return np.array([*map(len, glyf)], np.intp) + np.array([*map(len, gvar)] or 0, np.intp)
