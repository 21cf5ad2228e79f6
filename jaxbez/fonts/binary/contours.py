"""From cubic paths to TrueType contours: fit all curves at once, then keep the points needed."""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, as_pairs, plane_cross, plane_dot
from jaxbez.batching.devices import Devices
from jaxbez.fonts.binary.outlines import Paths, Quadratics
from jaxbez.fonts.binary.rounding import on_grid
from jaxbez.fonts.binary.variations import Variations, vertices_in
from jaxbez.fonts.blends import Fits, fit_blends
from jaxbez.fonts.vertices import Vertices
from jaxbez.splines.quadratic.search import to_quadratic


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
    device: Devices,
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
    straightened = paths.curved & (counts == 0)
    optional = np.zeros(len(on_curve), bool)
    optional[offsets[:-1]] = straightened | straightened[ragged.preceding(paths.contours)]
    return _tidied(contours, optional, vertices_in(variations), reverse), glyph_errors


def fit_segments(
    paths: Paths, variations: Variations | None, tolerance: np.ndarray, device: Devices
) -> Segments:
    """Put every segment on whole units, within its glyph's (G,) `tolerance`."""
    after = ragged.following(paths.contours)
    limits = np.repeat(tolerance, np.diff(paths.glyph_segments))
    starts, errors = on_grid(paths.controls[:, :, 0], vertices_in(variations), limits)
    errors = np.maximum(errors, errors[after])  # No point of a line moves farther than both ends.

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
    device: Devices,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (T, N, 4) `cubics`: (N,) counts of off-curve points, (T, M) those, and (N,) errors.

    A curve is fitted in just the regions that change its shape. Where it only shifts, or does not
    move at all, its spline does the same.
    """
    if variations is None:
        splines = to_quadratic(as_pairs(cubics[0]), tolerance, grid=1, device=device)
        fits = Fits(splines.points[None], splines.offsets[:-1], splines.counts, splines.errors)
        return *_off_curve_points(fits, ends, vertices_in(None)), fits.errors

    reshaped = (cubics != ends[:, :, :1]).any(axis=-1) | (ends[:, :, 0] != ends[:, :, 1])
    reshaped[0] = True
    patterns, pattern_of = np.unique(reshaped, axis=1, return_inverse=True)
    counts, errors, groups = np.zeros(len(tolerance), np.intp), np.zeros(len(tolerance)), []
    for number, pattern in enumerate(patterns.T):
        terms, curves = np.flatnonzero(pattern), np.flatnonzero(pattern_of == number)
        part = np.ix_(terms, curves)
        space, own, limits = variations.vertices_of(terms), ends[part], tolerance[curves]
        fits = fit_blends(
            as_pairs(cubics[part]), space.scalars, [space], limits, 1, device, as_pairs(own)
        )
        counts[curves], points = _off_curve_points(fits, own, space)
        errors[curves] = fits.errors
        groups.append((terms, curves, points))
    handles, offsets = np.repeat(ends[:, :, 0], counts, axis=1), ragged.offsets_of(counts)
    for terms, curves, points in groups:
        handles[np.ix_(terms, ragged.ranges(offsets[curves], counts[curves]))] = points
    return counts, handles, errors


def _off_curve_points(
    fits: Fits, ends: np.ndarray, vertices: Vertices
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) how many off-curve points each spline needs, and (T, M) all of them in order.

    A spline whose points all lie on its chord stays on the chord and covers it. It is that line,
    with the same error, and needs none.
    """
    points, counts = as_complex(fits.points), fits.counts.copy()
    start, end = ends[:, :, 0], ends[:, :, 1]
    first = points[0].take(fits.starts + 1)
    lines = np.flatnonzero(plane_cross(first - start[0], end[0] - start[0]) == 0)
    handles = points[:, ragged.ranges(fits.starts[lines] + 1, counts[lines])]
    own = np.repeat(lines, counts[lines])
    on_chord = _between(start[:, own], handles, end[:, own], vertices)
    counts[np.setdiff1d(lines, own[~on_chord])] = 0
    return counts, points.take(ragged.ranges(fits.starts + 1, counts), axis=1)


def _between(
    start: np.ndarray, points: np.ndarray, end: np.ndarray, vertices: Vertices
) -> np.ndarray:
    """(N,) which (T, N) `points` lie on the line from `start` to `end` at every location.

    That is so if they divide it alike in every term, or if all terms run along one direction and
    neither part of the line ever runs against it. On whole units, both tests are exact.
    """
    chord, legs = end - start, np.stack([points - start, end - points], axis=1)
    along, squared = plane_dot(legs, chord[0]), plane_dot(chord[0], chord[0])
    alike = (legs[:, 0] * squared == chord * along[0, 0]).all(axis=0) & (along[0] >= 0).all(axis=0)
    parallel = (plane_cross(legs, chord[0]) == 0).all(axis=(0, 1))
    return (squared > 0) & (alike | parallel & (vertices.greatest(-along) <= 0).all(axis=0))


def _tidied(
    contours: Quadratics, optional: np.ndarray, vertices: Vertices, reverse: bool
) -> Quadratics:
    """The same outline with fewer on-curve points, turned round if `reverse`.

    Those go that are implied or repeated, and the (P,) `optional` ones that only divide a line.
    """
    points, on_curve, offsets, _ = contours
    after, before = ragged.following(offsets), ragged.preceding(offsets)
    next_points, next_on = points.take(after, axis=1), on_curve[after]
    repeated = on_curve & next_on & (points == next_points).all(axis=0)
    next_points += points.take(before, axis=1)
    implied = on_curve & ~next_on & ~on_curve[before] & (next_points == 2 * points).all(axis=0)
    while (passing := repeated & optional & ~optional[after]).any():
        optional[after[passing]] = True  # The last of equal points stands for them all.
    contours, kept = _without(contours, repeated | implied)

    if len(tried := np.flatnonzero(optional[kept])):
        points, on_curve, offsets, _ = contours
        after, before = ragged.following(offsets)[tried], ragged.preceding(offsets)[tried]
        start, own, end = points[:, before], points[:, tried], points[:, after]
        # Legs that have a length give a direction, so neighbours can go together.
        inside = on_curve[before] & on_curve[after] & (start[0] != own[0]) & (own[0] != end[0])
        dividing = np.zeros(len(on_curve), bool)
        dividing[tried] = inside & _between(start, own, end, vertices)
        contours, _ = _without(contours, dividing)
    if not reverse:
        return contours
    points, on_curve, offsets, glyphs = contours
    order = np.repeat(offsets[:-1] + offsets[1:], np.diff(offsets)) - np.arange(len(on_curve))
    order[offsets[:-1]] = offsets[:-1]
    return Quadratics(points.take(order, axis=1), on_curve[order], offsets, glyphs)


def _without(contours: Quadratics, gone: np.ndarray) -> tuple[Quadratics, np.ndarray]:
    """The contours without those (P,) points, and the indices of the rest. Each keeps one."""
    points, on_curve, offsets, glyphs = contours
    gone[offsets[:-1][ragged.reduce_rows(np.logical_and, gone, offsets)]] = False
    kept, offsets = np.flatnonzero(~gone), offsets - np.searchsorted(np.flatnonzero(gone), offsets)
    return Quadratics(points.take(kept, axis=1), on_curve[kept], offsets, glyphs), kept
