"""Fit a batch's cubics, and fit again those that a variable font's deltas would move too far.

varLib may drop implied on-curve points, rounds each delta, and then leaves out those that can be
inferred to within half a unit. All that happens after we are done, so we take the same steps here.

A spline's points are convex combinations of its control points, so it moves no farther than they
do. Its fitted error plus that move is therefore a bound; where that is too large, it is measured.
"""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from fontTools.ttLib.tables.TupleVariation import TupleVariation
from fontTools.varLib.iup import iup_delta, iup_delta_optimize

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, nearest_whole
from jaxbez.fonts.blends import Fits, fit_blends, spline_errors
from jaxbez.fonts.sources.contours import OFF_CURVE, Contours
from jaxbez.fonts.sources.families import Batch, Settings
from jaxbez.fonts.sources.spaces import Model, master_weights
from jaxbez.splines.quadratic.search import to_quadratic

# Each round fits the curves still too far away to this share of the error they had. Nearer to 1
# finds leaner splines, but takes more rounds.
TIGHTEN = 0.9

# A refit changes what can be inferred around it, so a neighbour may fail next. A glyph that has
# not settled after this many rounds keeps its best round, and is reported.
MAX_ROUNDS = 12

# How far varLib lets an inferred delta lie from the true one, in font units.
INFERENCE_TOLERANCE = 0.5

# A point that moves less than this, in font units, has met only the noise of our own arithmetic.
STILL = 1e-9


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
        errors[index] = _built_errors(batch, glyphs, fits.take(index), settings)
        excess = ragged.reduce_rows(np.add, np.maximum(errors - tolerances, 0), offsets)
        better = glyphs[excess[glyphs] <= least[glyphs]]
        least[better], keep = excess[better], np.isin(glyph_of, better)
        parts = zip((fits.starts, fits.counts, errors), best[1:], strict=True)
        best = Fits(fits.points, *(np.where(keep, new, old) for new, old in parts))
        # A curve that missed what was last asked of it is already as good as the grid allows.
        failed = index[((errors > tolerances) & (fits.errors <= asked) & (fits.errors > 0))[index]]
        if not (len(failed) and remaining):
            break
        # How far varLib moves a curve depends on its neighbours, so a copy may pass where it
        # fails. Copies are refitted together even so, or a shared edge would get two splines.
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


def _built_errors(batch: Batch, glyphs: np.ndarray, fits: Fits, settings: Settings) -> np.ndarray:
    """Bounds on the errors of these glyphs' `fits`, anywhere in any of the variable fonts."""
    source = batch.contours.take(glyphs)
    cubics = source.xy[:, source.cubic_points()]
    tolerances = np.repeat(batch.tolerances[glyphs], np.diff(source.cubic_offsets()))
    contours, _, ends = source.with_fits(fits)
    done = np.flatnonzero(fits.counts)
    offsets = ragged.offsets_of(fits.counts[done] + 2)
    spline_points = ragged.ranges(ends[done, 0], fits.counts[done] + 2)
    spline_points[offsets[1:] - 1] = ends[done, 1]
    errors, rounded = fits.errors.copy(), nearest_whole(contours.xy)
    for model in batch.models:
        exact = np.array(model.variation.getDeltas([rounded[i].copy() for i in model.masters]))
        for deltas in _stored_deltas(contours, batch.widths[:, glyphs], model, settings):
            drift = deltas - exact
            moved = np.flatnonzero((abs(drift) > STILL).any(axis=(0, 2)))
            moves = np.zeros(drift.shape[1])
            moves[moved] = model.vertices.farthest(as_complex(drift[:, moved]))
            move = ragged.reduce_rows(np.maximum, moves[spline_points], offsets)
            bounds = fits.errors[done] + move
            # Most moves are along the curve and harmless, but only measuring can tell.
            if len(doubtful := np.flatnonzero((move > 0) & (bounds > tolerances[done]))):
                own = done[doubtful]
                terms = model.variation.getDeltas([cubics[i, own] for i in model.masters])
                built = Fits(deltas[:, spline_points], offsets[doubtful], *fits.take(own)[2:])
                measured = spline_errors(np.array(terms), built, model.vertices, settings.device)
                bounds[doubtful] = np.minimum(bounds[doubtful], measured)
            errors[done] = np.maximum(errors[done], bounds)
    return errors


def _stored_deltas(
    contours: Contours, widths: np.ndarray, model: Model, settings: Settings
) -> Iterator[np.ndarray]:
    """(S, P, 2) the default points and the deltas in effect, for each way the build may go."""
    whole, advances = (
        np.array(
            model.variation.getDeltas(list(nearest_whole(each[model.masters])), round=np.round)
        )
        for each in (contours.xy, widths)
    )
    before, after = contours.neighbours()
    for infer in _ways(settings.infers_deltas):
        deltas, pending = whole.copy(), np.arange(advances.shape[1])
        for drop in _ways(settings.drops_implied):
            kept = ~_implied(contours, model) if drop else np.ones(len(before), bool)
            if drop and settings.drops_implied is None:
                # The other glyphs are stored as they were without dropping.
                pending = np.unique(ragged.owners(contours.point_offsets())[~kept])
            if not len(pending):
                continue
            if infer:
                _infer(deltas, whole, advances, contours, kept, pending, model)
            deltas[:, ~kept] = (deltas[:, before[~kept]] + deltas[:, after[~kept]]) / 2
            yield deltas


def _ways(setting: bool | None) -> tuple[bool, ...]:
    return (False, True) if setting is None else (setting,)


def _implied(contours: Contours, model: Model) -> np.ndarray:
    """(P,) on-curve points midway between off-curve ones in all masters, rounded or not."""
    before, after = contours.neighbours()
    off_curve, xy = contours.types == OFF_CURVE, contours.xy[model.masters]
    midway = [
        (abs(each[:, before] + each[:, after] - 2 * each) <= STILL).all(axis=-1)
        for each in (xy, nearest_whole(xy))
    ]
    return ~off_curve & off_curve[before] & off_curve[after] & np.logical_or(*midway).all(axis=0)


def _infer(
    deltas: np.ndarray,
    whole: np.ndarray,
    advances: np.ndarray,
    contours: Contours,
    kept: np.ndarray,
    glyphs: np.ndarray,
    model: Model,
) -> None:
    """Set these glyphs' `deltas` to what a renderer finds after varLib has optimised `whole`."""
    offsets = ragged.offsets_of(kept)[contours.contour_offsets].tolist()
    points, spans = np.flatnonzero(kept), list(pairwise(contours.glyph_offsets.tolist()))
    for glyph in glyphs.tolist():
        first, *stops = offsets[spans[glyph][0] : spans[glyph][1] + 1]
        ends = sorted({stop - first - 1 for stop in stops} - {-1})
        index = points[first : stops[-1]]
        phantoms = np.zeros((len(whole), 4, 2))
        phantoms[:, 1, 0] = advances[:, glyph]
        stored = np.concatenate([whole[:, index], phantoms], axis=1).astype(int).tolist()
        default, *others = (list(map(tuple, each)) for each in stored)
        regions = model.variation.supports[1:]
        inferred = [
            _as_read(delta, default, ends, region)[:-4]
            for delta, region in zip(others, regions, strict=True)
        ]
        deltas[0, index], deltas[1:, index] = whole[0, index], inferred


def _as_read(
    delta: list[tuple[int, ...]],
    default: list[tuple[int, ...]],
    ends: list[int],
    region: dict[str, tuple[float, float, float]],
) -> list[tuple[int, ...]]:
    """The deltas that a renderer finds after `TupleVariation.optimize`.

    That keeps the shorter of two encodings, which is slow to find, and so only done if they differ.
    """
    stated = iup_delta_optimize(delta, default, ends, INFERENCE_TOLERANCE)
    inferred: list[tuple[int, ...]] = iup_delta(stated, default, ends)
    if inferred == delta:
        return delta
    sizes = [
        sum(map(len, TupleVariation(region, each).compile(sorted(region))))
        for each in (stated, delta)
    ]
    return inferred if sizes[0] < sizes[1] else delta
