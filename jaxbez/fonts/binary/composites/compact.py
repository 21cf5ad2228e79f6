"""Replace glyphs by composites where those are shorter: exact ones, then ones within tolerance.

Copies of one contour convert differently where they have fractional coordinates: at a fractional
offset, or at an intermediate master that one copy has rounded and the other interpolates. Such
copies are recognised by their cubics, and the base's splines are measured against the copy's.

The hashes only propose a pairing of segments; the bound is measured on it, and holds for any. Two
cubics are no farther apart than their control points, since the difference is a Bézier curve too.
So a base's spline is within its own error plus that gap of the copy's cubic, and a line is within
the larger move of its ends. The spline itself is measured where that may save a composite.
"""

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_pairs
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.cff_font import CffFont
from jaxbez.fonts.binary.composites.choice import Components, choose_components
from jaxbez.fonts.binary.composites.fingerprints import (
    cubic_fingerprints,
    leftmost,
    position_hashes,
)
from jaxbez.fonts.binary.contours import Segments, fit_segments
from jaxbez.fonts.binary.glyphs import Glyphs
from jaxbez.fonts.binary.outlines import Paths, Quadratics
from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.binary.truetype.glyf import encode_composites
from jaxbez.fonts.binary.truetype.gvar import encode_variations
from jaxbez.fonts.binary.variations import vertices_in
from jaxbez.fonts.blends import Fits, spline_errors
from jaxbez.fonts.vertices import Vertices, blend_points, triangular_factor

# Glyphs drawn again at once, which bounds memory.
_GLYPHS_AT_ONCE = 1024


def compacted(glyphs: Glyphs, font: CffFont) -> Glyphs:
    """All the `glyphs` of `font`, with exact composites, and then those within tolerance."""
    exact, cubic = glyphs.fingerprints
    sizes = _sizes(glyphs.glyf, glyphs.gvar)
    if parts := choose_components(exact, glyphs.facts["overlap"], sizes):
        errors = glyphs.facts["error"][parts.glyphs]
        glyphs = _with_composites(glyphs, font, parts, errors)
        sizes[parts.bases] = 0  # Nothing is shorter than this, so they stay simple.

    facts = glyphs.facts
    simple = cubic.only(facts["components"] == 0)
    if facts["fractional"].any() and (parts := choose_components(simple, facts["overlap"], sizes)):
        # Those were matched by their cubics, at offsets that may be fractional.
        each = np.arange(len(parts.glyphs))
        blocks = np.array_split(each, -(-len(each) // _GLYPHS_AT_ONCE))
        measured = (_whole_offsets(font, parts.take(block)) for block in blocks)
        shifts, errors = map(np.concatenate, zip(*measured, strict=True))
        close = np.flatnonzero(errors <= font.tolerances(parts.glyphs))
        parts = parts._replace(shifts=shifts).take(close)
        glyphs = _with_composites(glyphs, font, parts, errors[close])
    return glyphs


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


def _whole_offsets(font: CffFont, parts: Components) -> tuple[np.ndarray, np.ndarray]:
    """(M, T) whole offsets and deltas for `parts`, and (N,) a bound on each composite's error.

    The bound is infinite if its cubics differ from those of its bases by more than rounding.
    """
    vertices, count = vertices_in(font.variations), len(parts.glyphs)
    weights = vertices.scalars
    bases, base_of = np.unique(parts.bases, return_inverse=True)
    paths = draw(font.programs.take(np.concatenate([bases, parts.glyphs])))
    paths = paths._replace(controls=paths.controls[: weights.shape[1]])
    theirs, ours, component = _paired_segments(paths, weights, parts, base_of, len(bases))
    user = ragged.owners(parts.offsets)[component]

    gaps = paths.controls[:, ours] - paths.controls[:, theirs]
    mean = np.zeros((len(gaps), len(base_of)), complex)
    np.add.at(mean.T, component, (gaps[:, :, 0] / np.bincount(component)[component]).T)
    moving = ragged.reduce_rows(np.logical_or, paths.controls.any(axis=-1), paths.glyph_segments)
    shifts = _whole_shifts(mean, moving[:, len(bases) + ragged.owners(parts.offsets)], vertices)
    gaps -= shifts[:, component, None]

    base_paths = paths.take(np.arange(len(bases)))
    fitted = fit_segments(base_paths, font.variations, font.tolerances(bases), font.device)
    cubics = paths.controls[:, ours] - shifts[:, component, None]
    after = ragged.following(base_paths.contours)
    ends = fitted.starts[:, np.column_stack([theirs, after[theirs]])]
    at_ends = vertices.farthest(ends - cubics[:, :, ::3]).max(axis=1)
    summed = fitted.errors[theirs] + vertices.farthest(gaps).max(axis=1)
    errors = np.where(paths.curved[ours] | paths.curved[theirs], summed, at_ends)
    errors[(abs(as_pairs(blend_points(weights, gaps))) >= 1).any(axis=(0, 2, 3))] = np.inf

    # Measure the spline itself where that sum is too large, unless the glyph fails elsewhere.
    tolerance = font.tolerances(parts.glyphs[user])
    lost = np.isin(user, user[np.isinf(errors) | (at_ends > tolerance)])
    unsure = np.flatnonzero((errors > tolerance) & (fitted.counts[theirs] > 0) & ~lost)
    if len(unsure):
        splines = _splines(fitted, theirs[unsure], ends[:, unsure])
        errors[unsure] = spline_errors(as_pairs(cubics[:, unsure]), splines, vertices, font.device)
    worst = np.zeros(count)
    np.maximum.at(worst, user, errors)
    return shifts.T, worst


def _paired_segments(
    paths: Paths, weights: np.ndarray, parts: Components, base_of: np.ndarray, base_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The segments of bases, the segments of the glyphs that they stand for, and the components.

    `paths` has the bases, and then the glyphs of `parts`.
    """
    keys, corners, counts = cubic_fingerprints(paths, weights)
    theirs = ragged.ranges(paths.glyphs[base_of], counts[base_of])
    component = np.repeat(np.arange(len(base_of)), counts[base_of])
    ours = np.arange(paths.glyphs[base_count], paths.glyphs[-1])
    # Both sides list the same contours in the same places, so sorting pairs them off.
    placed = keys[theirs] + position_hashes((corners[theirs] + parts.shifts[component]).T)
    order = np.lexsort((placed, ragged.owners(parts.offsets)[component]))
    theirs, component = theirs[order], component[order]
    placed = keys[ours] + position_hashes(corners[ours].T)
    ours = ours[np.lexsort((placed, ragged.owners(paths.glyphs)[ours]))]

    firsts, sizes = paths.contours[:-1], np.diff(paths.contours)[ours]
    turns = leftmost(paths.controls[0, :, 0], paths.contours) - firsts

    def segments(contours: np.ndarray) -> np.ndarray:
        numbers = ragged.ranges(turns[contours], sizes) % np.repeat(sizes, sizes)
        return np.repeat(firsts[contours], sizes) + numbers

    return segments(theirs), segments(ours), np.repeat(component, sizes)


def _whole_shifts(shifts: np.ndarray, moving: np.ndarray, vertices: Vertices) -> np.ndarray:
    """Whole (T, M) offsets that come close to `shifts`, with deltas only where `moving` (T, M)."""
    moving[0], weights = True, vertices.scalars
    patterns, pattern_of = np.unique(moving, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        these = pattern_of == number
        # Least squares over the vertices: the terms that move also stand in for the others.
        factor = triangular_factor(np.hstack([weights * pattern, weights]))[: len(pattern)]
        own, wanted = np.hsplit(factor, 2)
        found = blend_points(wanted, shifts[:, these])
        for term in np.flatnonzero(own.diagonal())[::-1]:
            found[term] /= own[term, term]
            found[:term] -= own[:term, term, None] * found[term]
        shifts[:, these] = found
    return on_grid(shifts.round(6) * moving, vertices, np.full(shifts.shape[1], np.inf))[0]


def _splines(fitted: Segments, index: np.ndarray, ends: np.ndarray) -> Fits:
    """The splines of the segments at `index`, whose (T, N, 2) `ends` are given."""
    counts = fitted.counts[index]
    offsets = ragged.offsets_of(counts + 2)
    points = np.empty((len(ends), offsets[-1]), complex)
    points[:, offsets[:-1]], points[:, offsets[1:] - 1] = ends[:, :, 0], ends[:, :, 1]
    handles = ragged.ranges(ragged.offsets_of(fitted.counts)[index], counts)
    points[:, ragged.ranges(offsets[:-1] + 1, counts)] = fitted.handles[:, handles]
    return Fits(as_pairs(points), offsets[:-1], counts, fitted.errors[index])
