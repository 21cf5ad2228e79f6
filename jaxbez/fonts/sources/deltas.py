"""Measure splines where they will be once a variable font has stored them as deltas.

varLib may drop implied on-curve points, rounds each delta, and then leaves out those that can be
inferred to within half a unit. All that happens after we are done, so we take the same steps here.

A spline's points are convex combinations of its control points, so it moves no farther than they
do. Its fitted error plus that move is therefore a bound; where that is too large, it is measured.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from fontTools.ttLib.tables.TupleVariation import TupleVariation
from fontTools.varLib.iup import iup_delta, iup_delta_optimize

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, nearest_whole
from jaxbez.fonts.blends import Fits, spline_errors
from jaxbez.fonts.sources.contours import OFF_CURVE, Contours
from jaxbez.fonts.sources.families import Batch
from jaxbez.fonts.sources.settings import Settings
from jaxbez.fonts.sources.spaces import Model

# How far varLib lets an inferred delta lie from the true one, in font units.
INFERENCE_TOLERANCE = 0.5

# A point that moves less than this, in font units, has met only the noise of our own arithmetic.
STILL = 1e-9


def built_errors(batch: Batch, glyphs: np.ndarray, fits: Fits, settings: Settings) -> np.ndarray:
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
    """`TupleVariation.optimize` and then inference, but sparing its slow test of the sizes."""
    stated = iup_delta_optimize(delta, default, ends, INFERENCE_TOLERANCE)
    inferred: list[tuple[int, ...]] = iup_delta(stated, default, ends)
    if inferred == delta:
        return delta
    sizes = [
        sum(map(len, TupleVariation(region, each).compile(sorted(region))))
        for each in (stated, delta)
    ]
    return inferred if sizes[0] < sizes[1] else delta
