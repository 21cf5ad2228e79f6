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
    stored = ~_needless_starts(paths, starts, counts, handles, vertices_in(variations))
    offsets = ragged.offsets_of(counts + stored)
    on_curve, contours = np.zeros(offsets[-1], bool), offsets[paths.contours]
    on_curve[offsets[:-1][stored]] = True
    # Each point's place among the starts and then the handles.
    origin = np.empty(len(on_curve), np.intp)
    origin[on_curve.nonzero()] = stored.nonzero()[0]
    origin[(~on_curve).nonzero()] = len(stored) + np.arange(handles.shape[1])
    if reverse:
        order = np.repeat(contours[:-1] + contours[1:], np.diff(contours)) - np.arange(len(origin))
        order[contours[:-1]] = contours[:-1]
        origin = origin.take(order)
    points = np.concatenate([starts, handles], axis=1).take(origin, axis=1)
    glyph_errors = ragged.reduce_rows(np.maximum, errors, paths.glyph_segments)
    return Quadratics(points, origin < len(stored), contours, paths.glyphs), glyph_errors


def fit_segments(
    paths: Paths, variations: Variations | None, tolerance: np.ndarray, device: Devices
) -> Segments:
    """Put every segment on whole units, within its glyph's (G,) `tolerance`."""
    after = ragged.following(paths.contours)
    limits = np.repeat(tolerance, np.diff(paths.glyph_segments))
    starts = paths.controls[:, :, 0].astype(complex)
    starts, errors = on_grid(starts, vertices_in(variations), limits)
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

    cubics = cubics.astype(complex)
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


def _needless_starts(
    paths: Paths, starts: np.ndarray, counts: np.ndarray, handles: np.ndarray, vertices: Vertices
) -> np.ndarray:
    """(S,) the segments whose first point need not be stored. Each contour keeps some point.

    That point repeats the next, lies midway between two off-curve points, or only divides a line
    where a curve has become straight.
    """
    after, before = ragged.following(paths.contours), ragged.preceding(paths.contours)
    straight = counts == 0
    repeated = straight & (starts == starts.take(after, axis=1)).all(axis=0)
    dots = ragged.reduce_rows(np.logical_and, repeated, paths.contours)
    repeated[paths.contours[:-1][dots]] = False
    needless = repeated.copy()

    joins, firsts = np.flatnonzero(~straight & ~straight[before]), ragged.offsets_of(counts)
    sums = handles.take(firsts[joins], axis=1) + handles.take(firsts[before[joins] + 1] - 1, axis=1)
    needless[joins] = (sums == 2 * starts.take(joins, axis=1)).all(axis=0)

    tried = np.flatnonzero(paths.curved & straight)
    tried = np.append(tried, after[tried])
    tried = np.unique(_skipping(tried, repeated, after))  # The last of equal points stands for all.
    previous, following = _skipping(before[tried], repeated, before), after[tried]
    start, own, end = starts[:, previous], starts[:, tried], starts[:, following]
    # Legs that have a length give a direction, so neighbours can go together.
    inside = straight[previous] & straight[tried] & (start[0] != own[0]) & (own[0] != end[0])
    needless[tried[inside & _between(start, own, end, vertices)]] = True
    return needless


def _skipping(segments: np.ndarray, skipped: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """`segments`, each moved on from `neighbour` to `neighbour` while it is (S,) `skipped`."""
    while skipped[segments].any():
        segments = np.where(skipped[segments], neighbour[segments], segments)
    return segments
