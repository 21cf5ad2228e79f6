"""From cubic paths to TrueType contours: fit all curves at once, then keep the points needed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import plane_cross, plane_dot
from jaxbez.fonts.binary.outlines import Paths, Quadratics, as_complex, as_pairs
from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.binary.variations import Variations, vertex_weights

if TYPE_CHECKING:
    from jaxbez.batching.devices import Devices
    from jaxbez.splines.result import Splines


class Segments(NamedTuple):
    """What S segments became.

    Attributes:
        starts: (T, S) their first points.
        counts: (S,) of their off-curve points; 0 for a line.
        handles: (T, M) all those points.
        errors: (S,) bounds on their distances from the cubics.
    """

    starts: np.ndarray
    counts: np.ndarray
    handles: np.ndarray
    errors: np.ndarray


def to_contours(
    paths: Paths,
    variations: Variations | None,
    tolerance: np.ndarray,
    reverse: bool,
    device: "Devices",
) -> tuple[Quadratics, np.ndarray]:
    """TrueType contours for `paths`, and (G,) a bound on each glyph's distance from them."""
    starts, counts, handles, errors = fit_segments(paths, variations, tolerance, device)
    offsets = ragged.offsets_of(counts + 1)
    on_curve = np.zeros(offsets[-1], bool)
    on_curve[offsets[:-1]] = True
    points = np.empty((len(starts), len(on_curve)), complex)
    points[:, offsets[:-1]], points[:, np.flatnonzero(~on_curve)] = starts, handles
    contours = Quadratics(points, on_curve, offsets[paths.contours], paths.glyphs)
    glyph_errors = ragged.reduce_rows(np.maximum, errors, paths.glyph_segments)
    return _tidied(contours, reverse), glyph_errors


def fit_segments(
    paths: Paths, variations: Variations | None, tolerance: np.ndarray, device: "Devices"
) -> Segments:
    """Put every segment on whole units, within its glyph's (G,) `tolerance`."""
    after = ragged.following(paths.contours)
    limits = np.repeat(tolerance, np.diff(paths.glyph_segments))
    starts, errors = on_grid(paths.controls[:, :, 0], vertex_weights(variations), limits)
    errors = np.maximum(errors, errors[after])

    curves = np.flatnonzero(paths.curved)
    ends = starts.take(np.column_stack([curves, after[curves]]), axis=1)
    counts, handles = np.zeros(len(after), np.intp), starts[:, :0]
    if len(curves):
        cubics = paths.controls.take(curves, axis=1)
        fitted = _fit(cubics, ends, variations, limits[curves], device)
        counts[curves], handles, errors[curves] = fitted
    return Segments(starts, counts, handles, errors)


def _fit(
    cubics: np.ndarray,
    ends: np.ndarray,
    variations: Variations | None,
    tolerance: np.ndarray,
    device: "Devices",
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (T, N, 4) `cubics`: (N,) counts of off-curve points, (T, M) those, and (N,) errors.

    A curve is fitted in just the regions that change its shape. Where it only shifts, or does not
    move at all, its spline does the same.
    """
    # Imported late, so that drawing can go on while JAX loads, and in processes without it.
    from jaxbez.splines.quadratic.search import family_to_quadratic, to_quadratic

    if variations is None:
        splines = to_quadratic(as_pairs(cubics[0]), tolerance, grid=1, device=device)
        return *_off_curve_points(splines, ends), splines.errors

    reshaped = (cubics != ends[:, :, :1]).any(axis=-1) | (ends[:, :, 0] != ends[:, :, 1])
    reshaped[0] = True
    patterns, pattern_of = np.unique(reshaped, axis=1, return_inverse=True)
    counts, errors, groups = np.zeros(len(tolerance), np.intp), np.zeros(len(tolerance)), []
    for number, pattern in enumerate(patterns.T):
        terms, curves = np.flatnonzero(pattern), np.flatnonzero(pattern_of == number)
        part = np.ix_(terms, curves)
        splines = family_to_quadratic(
            as_pairs(cubics[part]),
            variations.vertices_of(terms),
            tolerance[curves],
            grid=1,
            ends=as_pairs(ends[part]),
            device=device,
        )
        counts[curves], points = _off_curve_points(splines, ends[part])
        errors[curves] = splines.errors.max(axis=0)
        groups.append((terms, curves, points))
    handles, offsets = np.repeat(ends[:, :, 0], counts, axis=1), ragged.offsets_of(counts)
    for terms, curves, points in groups:
        handles[np.ix_(terms, ragged.ranges(offsets[curves], counts[curves]))] = points
    return counts, handles, errors


def _off_curve_points(splines: "Splines", ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N,) how many off-curve points each spline needs, and (T, M) all of them in order.

    A spline that is a straight line everywhere in the design space needs none.
    """
    terms, curves = ends.shape[:2]
    points = as_complex(splines.points).reshape(terms, -1)
    offsets = splines.offsets[: curves + 1]
    counts = np.diff(offsets) - 2

    first = points[0].take(offsets[:-1] + 1) - ends[0, :, 0]
    lines = np.flatnonzero((counts <= 2) & (plane_cross(first, ends[0, :, 1] - ends[0, :, 0]) == 0))
    for handles in offsets[:-1] + 1, offsets[1:] - 2:
        chord = ends[:, lines, 1] - ends[:, lines, 0]
        handle = points[:, handles[lines]] - ends[:, lines, 0]
        along, length = plane_dot(handle[0], chord[0]), plane_dot(chord[0], chord[0])
        on_chord = (handle * length == chord * along).all(axis=0)
        lines = lines[on_chord & (along >= 0) & (along <= length) & (length > 0)]
    counts[lines] = 0
    return counts, points.take(ragged.ranges(offsets[:-1] + 1, counts), axis=1)


def _tidied(contours: Quadratics, reverse: bool) -> Quadratics:
    """Without the on-curve points that are implied or repeated; turned round if `reverse`."""
    points, on_curve, offsets, glyphs = contours
    after, before = ragged.following(offsets), ragged.preceding(offsets)
    next_points, next_on = points.take(after, axis=1), on_curve[after]
    repeated = on_curve & next_on & (points == next_points).all(axis=0)
    next_points += points.take(before, axis=1)
    implied = on_curve & ~next_on & ~on_curve[before] & (next_points == 2 * points).all(axis=0)
    kept = ~(repeated | implied)
    kept[offsets[:-1][~ragged.reduce_rows(np.logical_or, kept, offsets)]] = True

    order = np.flatnonzero(kept)
    offsets = offsets - np.searchsorted(np.flatnonzero(~kept), offsets)
    if reverse:
        mirrored = np.repeat(offsets[:-1] + offsets[1:], np.diff(offsets)) - np.arange(len(order))
        mirrored[offsets[:-1]] = offsets[:-1]
        order = order[mirrored]
    return Quadratics(points.take(order, axis=1), on_curve[order], offsets, glyphs)
