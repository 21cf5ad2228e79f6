"""Fit a batch's cubics, and fit again those that a variable font would move too far."""

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.batching.cache import cache_folder
from jaxbez.batching.kernel_store import keep_in
from jaxbez.fonts.sources.contours import Fits
from jaxbez.fonts.sources.deltas import built_errors
from jaxbez.fonts.sources.families import Batch
from jaxbez.fonts.sources.settings import Settings
from jaxbez.fonts.sources.spaces import master_weights
from jaxbez.splines.quadratic.search import family_to_quadratic, to_quadratic

# Each round fits the curves still too far away to this share of the error they had. Nearer to 1
# finds leaner splines, but takes more rounds.
TIGHTEN = 0.9

# A refit changes what can be inferred around it, so a neighbour may fail next. A glyph that has
# not settled after this many rounds keeps its best round, and is reported.
MAX_ROUNDS = 12


def fit_batch(batch: Batch, settings: Settings) -> Fits:
    """A spline for each cubic. On whole units, its errors are those of the built fonts."""
    if settings.stored:
        keep_in(cache_folder() / "kernels")
    cubics = batch.contours.xy[:, batch.contours.cubic_points()]
    offsets = batch.contours.cubic_offsets()
    glyph_of = ragged.owners(offsets)
    tolerances = batch.tolerances[glyph_of]
    fits = _fit(batch, cubics, tolerances, settings)
    if not (settings.rounded and batch.models):
        return fits
    best, least = fits, np.full(len(batch.tolerances), np.inf)
    asked, glyphs = tolerances.copy(), np.unique(glyph_of)
    for remaining in reversed(range(MAX_ROUNDS)):
        index = ragged.ranges(offsets[glyphs], np.diff(offsets)[glyphs])
        errors = fits.errors.copy()
        errors[index] = built_errors(batch, glyphs, fits.take(index), settings)
        excess = ragged.reduce_rows(np.add, np.maximum(errors - tolerances, 0), offsets)
        better = glyphs[excess[glyphs] < least[glyphs]]
        least[better], keep = excess[better], np.isin(glyph_of, better)
        parts = zip((fits.starts, fits.counts, errors), best[1:], strict=True)
        best = Fits(fits.points, *(np.where(keep, new, old) for new, old in parts))
        # A curve that missed what was last asked of it is already as good as the grid allows.
        failed = index[((errors > tolerances) & (fits.errors <= asked) & (fits.errors > 0))[index]]
        if not (len(failed) and remaining):
            break
        asked[failed] = TIGHTEN * fits.errors[failed]
        fits = fits.replaced(failed, _fit(batch, cubics[:, failed], asked[failed], settings))
        glyphs = np.unique(glyph_of[failed])
    return best


def _fit(batch: Batch, cubics: np.ndarray, tolerances: np.ndarray, settings: Settings) -> Fits:
    """Splines for (M, N, 4, 2) cubics, each within its tolerance wherever the masters blend."""
    masters, size = cubics.shape[:2]
    weights, leeway = master_weights(batch.models, masters), batch.leeway[:, None]
    grid, device = 1 if settings.rounded else None, settings.device
    if len(weights) == masters:
        found = to_quadratic(cubics, tolerances * leeway, grid=grid, compatible=True, device=device)
    else:
        found = family_to_quadratic(cubics, weights, tolerances, grid=grid, device=device)
    counts, errors = found.counts[0], (found.errors / leeway).max(axis=0)
    if settings.mixed:
        single = (counts == 1) & found.within_tolerance.all(axis=0)
        counts, errors = counts * single, errors * single
    # Masters have equal counts, so each one's splines fill an equal share of the points.
    return Fits(found.points.reshape(masters, -1, 2), found.offsets[:size], counts, errors)


def load_kernels() -> None:
    """Fit a few curves, so that the kernels are ready when the real ones come."""
    arch = np.array([(0, 0), (0, 300), (200, 500), (600, 500)])
    cubics = arch * np.array([0.02, 0.2, 1])[:, None, None]
    to_quadratic(cubics, 1, grid=1)
    to_quadratic([cubics, 2 * cubics], 1, grid=1, compatible=True)
