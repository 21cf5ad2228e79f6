"""Fit a batch's cubics, and fit again those that a variable font would move too far."""

from itertools import product

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.fonts.blends import Fits, fit_blends
from jaxbez.fonts.sources.deltas import built_errors
from jaxbez.fonts.sources.families import Batch
from jaxbez.fonts.sources.settings import Settings
from jaxbez.fonts.sources.spaces import master_weights
from jaxbez.splines.quadratic.search import to_quadratic

# Each round fits the curves still too far away to this share of the error they had. Nearer to 1
# finds leaner splines, but takes more rounds.
TIGHTEN = 0.9

# A refit changes what can be inferred around it, so a neighbour may fail next. A glyph that has
# not settled after this many rounds keeps its best round, and is reported.
MAX_ROUNDS = 12


def fit_batch(batch: Batch, settings: Settings) -> Fits:
    """A spline for each cubic. On whole units, its errors are those of the built fonts."""
    cubics = batch.contours.xy[:, batch.contours.cubic_points()]
    if not cubics.size:
        none = np.zeros(0, np.intp)
        return Fits(np.zeros((len(cubics), 0, 2)), none, none, np.zeros(0))
    offsets = batch.contours.cubic_offsets()
    glyph_of = ragged.owners(offsets)
    tolerances = batch.tolerances[glyph_of]
    fits = _fit(batch, cubics, tolerances, settings)
    if not (settings.rounded and batch.models):
        return fits
    best, least = fits, np.full(len(batch.tolerances), np.inf)
    asked, glyphs, shapes = tolerances.copy(), np.unique(glyph_of), _shapes(cubics, tolerances)
    for remaining in reversed(range(MAX_ROUNDS)):
        index = ragged.ranges(offsets[glyphs], np.diff(offsets)[glyphs])
        errors = fits.errors.copy()
        errors[index] = built_errors(batch, glyphs, fits.take(index), settings)
        excess = ragged.reduce_rows(np.add, np.maximum(errors - tolerances, 0), offsets)
        better = glyphs[excess[glyphs] <= least[glyphs]]
        least[better], keep = excess[better], np.isin(glyph_of, better)
        parts = zip((fits.starts, fits.counts, errors), best[1:], strict=True)
        best = Fits(fits.points, *(np.where(keep, new, old) for new, old in parts))
        # A curve that missed what was last asked of it is already as good as the grid allows.
        failed = index[((errors > tolerances) & (fits.errors <= asked) & (fits.errors > 0))[index]]
        if not (len(failed) and remaining):
            break
        # varLib moves a curve by its neighbours. Its copies, reversed or mirrored, are refitted
        # with it even so: a shared edge would otherwise get two splines.
        failed = np.flatnonzero(np.isin(shapes, shapes[failed]) & (fits.errors > 0))
        asked[failed] = TIGHTEN * fits.errors[failed]
        fits = fits.replaced(failed, _fit(batch, cubics[:, failed], asked[failed], settings))
        glyphs = np.unique(glyph_of[failed])
    return best


def _shapes(cubics: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """(N,) numbers for (M, N, 4, 2) cubics, equal for those that get the same spline.

    They have equal tolerances, and differ only by whole shifts, their direction and mirrors.
    """
    images = []
    for way, axes, x, y in product((1, -1), repeat=4):
        image = cubics[:, :, ::way, ::axes] * [x, y]
        image = (image - np.floor(image[:, :, :1])).round(6) + 0.0  # No negative zero.
        rows = np.column_stack([image.swapaxes(0, 1).reshape(len(tolerances), -1), tolerances])
        images.append([row.tobytes() for row in rows])
    numbers: dict[bytes, int] = {}
    return np.array(
        [numbers.setdefault(min(each), len(numbers)) for each in zip(*images, strict=True)]
    )


def _fit(batch: Batch, cubics: np.ndarray, tolerances: np.ndarray, settings: Settings) -> Fits:
    """Splines for (M, N, 4, 2) cubics, each within its tolerance wherever the masters blend."""
    masters, size = cubics.shape[:2]
    weights, leeway = master_weights(batch.models, masters), batch.leeway[:, None]
    grid, device = 1 if settings.rounded else None, settings.device
    spaces = [model.weights for model in batch.models]
    if len(weights) == masters and all(space.complete for space in spaces):
        found = to_quadratic(cubics, tolerances * leeway, grid=grid, compatible=True, device=device)
        # Masters have equal counts, so each one's splines fill an equal share of the points.
        points, errors = found.points.reshape(masters, -1, 2), (found.errors / leeway).max(axis=0)
        fits = Fits(points, found.offsets[:size], found.counts[0], errors)
    else:
        fits = fit_blends(cubics, weights, spaces, tolerances, grid, device)
    if not settings.mixed:
        return fits
    single = (fits.counts == 1) & (fits.errors <= tolerances)
    return fits._replace(counts=fits.counts * single, errors=fits.errors * single)
