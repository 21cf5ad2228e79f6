"""Components that draw a glyph not exactly as its own conversion did, but within the tolerance.

Copies of one contour convert differently where they have fractional coordinates: at a fractional
offset, or at an intermediate master that one copy has rounded and the other interpolates. Such
copies are recognised by their cubics, and the base's splines are measured against the copy's.
"""

from typing import TYPE_CHECKING

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.fonts.binary.cff.paths import draw
from jaxbez.fonts.binary.cff_font import CffFont
from jaxbez.fonts.binary.composites.choice import Components
from jaxbez.fonts.binary.composites.fingerprints import (
    cubic_fingerprints,
    leftmost,
    position_hashes,
)
from jaxbez.fonts.binary.contours import Segments, fit_segments
from jaxbez.fonts.binary.outlines import Paths, as_pairs
from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.binary.variations import vertex_weights

if TYPE_CHECKING:
    from jaxbez.batching.devices import Devices

# Glyphs drawn again at once, which bounds memory.
_GLYPHS_AT_ONCE = 1024


def measured(font: CffFont, parts: Components, device: "Devices") -> tuple[Components, np.ndarray]:
    """`parts`, which were chosen by `cubic_fingerprints`, with whole offsets and their deltas.

    Also (N,) a bound on each composite's error: infinite if more than rounding parts its cubics
    from those of its bases.
    """
    blocks = np.array_split(np.arange(len(parts.glyphs)), -(-len(parts.glyphs) // _GLYPHS_AT_ONCE))
    shifts, errors = zip(
        *(_measure(font, parts.take(each), device) for each in blocks), strict=True
    )
    return parts._replace(shifts=np.concatenate(shifts)), np.concatenate(errors)


def _measure(font: CffFont, parts: Components, device: "Devices") -> tuple[np.ndarray, np.ndarray]:
    weights, count = vertex_weights(font.variations), len(parts.glyphs)
    bases, base_of = np.unique(parts.bases, return_inverse=True)
    paths = draw(font.programs.take(np.concatenate([bases, parts.glyphs])))
    paths = paths._replace(controls=paths.controls[: weights.shape[1]])
    theirs, ours, component = _paired_segments(paths, weights, parts, base_of, len(bases))
    user = ragged.owners(parts.offsets)[component]

    gaps = paths.controls[:, ours] - paths.controls[:, theirs]
    mean = np.zeros((len(gaps), len(base_of)), complex)
    np.add.at(mean.T, component, (gaps[:, :, 0] / np.bincount(component)[component]).T)
    moving = ragged.reduce_rows(np.logical_or, paths.controls.any(axis=-1), paths.glyph_segments)
    shifts = _whole_shifts(mean, moving[:, len(bases) + ragged.owners(parts.offsets)], weights)
    gaps = np.tensordot(weights, gaps - shifts[:, component, None], 1)

    base_paths = paths.take(np.arange(len(bases)))
    fitted = fit_segments(base_paths, font.variations, np.full(len(bases), font.tolerance), device)
    cubics = paths.controls[:, ours] - shifts[:, component, None]
    after = ragged.following(base_paths.contours)
    ends = fitted.starts[:, np.column_stack([theirs, after[theirs]])]
    at_ends = abs(np.tensordot(weights, ends - cubics[:, :, ::3], 1)).max(axis=(0, 2))
    summed = fitted.errors[theirs] + abs(gaps).max(axis=(0, 2))
    errors = np.where(paths.curved[ours], summed, at_ends)
    errors[(abs(as_pairs(gaps)) >= 1).any(axis=(0, 2, 3))] = np.inf

    # Only where the sum of the two distances is too much, and the glyph still has a chance.
    lost = np.isin(user, user[np.isinf(errors) | (at_ends > font.tolerance)])
    unsure = np.flatnonzero((errors > font.tolerance) & (fitted.counts[theirs] > 0) & ~lost)
    if len(unsure):
        curves = cubics[:, unsure], ends[:, unsure]
        errors[unsure] = _spline_errors(*curves, fitted, theirs[unsure], weights, device)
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


def _whole_shifts(shifts: np.ndarray, moving: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Whole (T, M) offsets that come close to `shifts`, with deltas only where `moving` (T, M)."""
    moving[0] = True
    patterns, pattern_of = np.unique(moving, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        these = pattern_of == number
        shifts[:, these] = np.linalg.pinv(weights * pattern) @ weights @ shifts[:, these]
    return on_grid(shifts.round(6) * moving, weights, np.full(shifts.shape[1], np.inf))[0]


def _spline_errors(
    cubics: np.ndarray,
    ends: np.ndarray,
    fitted: Segments,
    index: np.ndarray,
    weights: np.ndarray,
    device: "Devices",
) -> np.ndarray:
    """(N,) bounds between (T, N, 4) `cubics` and the splines at `index`, whose `ends` are given."""
    from jaxbez.splines.quadratic.search import family_errors
    from jaxbez.splines.result import Splines

    counts = fitted.counts[index]
    offsets = ragged.offsets_of(counts + 2)
    points = np.empty((len(cubics), offsets[-1]), complex)
    points[:, offsets[:-1]], points[:, offsets[1:] - 1] = ends[:, :, 0], ends[:, :, 1]
    handles = ragged.ranges(ragged.offsets_of(fitted.counts)[index], counts)
    points[:, ragged.ranges(offsets[:-1] + 1, counts)] = fitted.handles[:, handles]
    counts = np.tile(counts, (len(cubics), 1))
    offsets, unknown = ragged.offsets_of(counts.ravel() + 2), np.zeros(counts.shape)
    splines = Splines(as_pairs(points.ravel()), offsets, counts, unknown, unknown > 0)
    return family_errors(as_pairs(cubics), splines, weights, device=device)
