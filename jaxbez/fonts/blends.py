"""Fit and measure splines that blend, with bounds that hold everywhere in a design space.

Pair each point of a spline with a point of its cubic, by a continuous map of the parameters that
keeps both ends. The longest gap between partners then bounds the two-sided distance. If the pairing
is the same at every location, each gap is a blend of the terms' gaps, which `Vertices.farthest`
bounds. The search does that at a list of vertices; here it is done where they are too many to list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, direction, plane_dot
from jaxbez.batching.devices import Devices
from jaxbez.fonts.vertices import Vertices, blend_points, triangular_factor
from jaxbez.splines.quadratic.search import family_errors, family_to_quadratic
from jaxbez.splines.result import Splines

# In em, as in cu2qu and ufo2ft.
DEFAULT_TOLERANCE = 0.001

ADVICE = (
    "Rounding errors of separate axes add up at the corners of a design space with this many. "
    "Raise the tolerance with -e, or draw on a larger em."
)

# How often a curve is fitted, each time more closely, if it meets its tolerance at the sampled
# vertices but not everywhere. More rounds gain little, since what is left is rounding.
ROUNDS = 3

# Parts of a quadratic on which the pairing is linear. They are shorter towards its ends, where a
# cubic with an empty handle stands still. Time grows in proportion; fewer overstate the error.
_CUTS = (1 - direction(np.linspace(0, np.pi, 25)).real.round(12)) / 2

# Quadratics times terms measured at once, which keeps the temporaries in the cache.
_BLOCK = 1 << 12


class Fits(NamedTuple):
    """A quadratic spline for each of N cubics, in T terms: masters, or a default and its deltas.

    Attributes:
        points: (T, Q, 2). Spline i is ``points[:, starts[i] : starts[i] + counts[i] + 2]``.
        starts: (N,).
        counts: (N,) off-curve points; 0 where the cubic stays a cubic.
        errors: (N,) a bound on each spline's distance from its cubic.
    """

    points: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    errors: np.ndarray

    def take(self, index: np.ndarray) -> "Fits":
        return Fits(self.points, self.starts[index], self.counts[index], self.errors[index])

    def replaced(self, index: np.ndarray, new: "Fits") -> "Fits":
        """These fits, with `new` for the cubics at `index`."""
        starts, counts, errors = (part.copy() for part in self[1:])
        starts[index], counts[index], errors[index] = new[1:]
        starts[index] += self.points.shape[1]
        return Fits(np.concatenate([self.points, new.points], axis=1), starts, counts, errors)


def fit_blends(
    cubics: np.ndarray,
    weights: np.ndarray,
    spaces: Sequence[Vertices],
    tolerance: np.ndarray,
    grid: float | None,
    device: Devices,
    ends: np.ndarray | None = None,
) -> Fits:
    """Splines for (T, N, 4, 2) `cubics`, whose errors hold everywhere in the `spaces`.

    They are fitted at (K, T) `weights`, whose convex hull must hold the `scalars` of each space.
    """

    def fit(index: np.ndarray, asked: np.ndarray) -> tuple[Fits, np.ndarray]:
        """The splines, and their errors at `weights` alone."""
        own, own_ends = cubics[:, index], None if ends is None else ends[:, index]
        found = family_to_quadratic(own, weights, asked, grid=grid, ends=own_ends, device=device)
        # Terms have equal counts, so each one's splines fill an equal share of the points.
        points, sampled = found.points.reshape(len(own), -1, 2), found.errors.max(axis=0)
        fits = Fits(points, found.offsets[: len(index)], found.counts[0], sampled)
        summed = [spline_errors(own, fits, each, device) for each in spaces if not each.complete]
        return fits._replace(errors=np.max([sampled, *summed], axis=0)), sampled

    index, asked = np.arange(len(tolerance)), tolerance
    best, sampled = fit(index, asked)
    errors = best.errors
    for _ in range(ROUNDS - 1):
        # A curve that missed what was asked of it is already as good as the grid allows.
        again = (errors > tolerance[index]) & (sampled <= asked) & (sampled > 0)
        if not again.any():
            break
        index = index[again]
        asked = sampled[again] * tolerance[index] / errors[again]
        fits, sampled = fit(index, asked)
        errors = fits.errors
        better = np.flatnonzero(errors < best.errors[index])
        best = best.replaced(index[better], fits.take(better))
    return best


def spline_errors(
    cubics: np.ndarray, fits: Fits, vertices: Vertices, device: Devices
) -> np.ndarray:
    """(N,) bounds on the distances of `fits` from (T, N, 4, 2) `cubics`, at every location."""
    if vertices.complete:
        points = fits.points[:, ragged.ranges(fits.starts, fits.counts + 2)].reshape(-1, 2)
        counts = np.tile(fits.counts, (len(cubics), 1))
        offsets, unknown = ragged.offsets_of(counts.ravel() + 2), np.zeros(counts.shape)
        splines = Splines(points, offsets, counts, unknown, unknown > 0)
        return family_errors(cubics, splines, vertices.scalars, device=device)

    errors = np.empty(len(fits.counts))
    # Sums of squares over the vertices are the same over the fewer rows of their R factor.
    rows = triangular_factor(vertices.scalars)
    for count in np.unique(fits.counts):
        alike = np.flatnonzero(fits.counts == count)
        size = max(_BLOCK // (count * len(cubics)), 1)
        for index in np.split(alike, range(size, len(alike), size)):
            points = fits.points[:, fits.starts[index, None] + np.arange(count + 2)]
            gaps = _gaps(as_complex(cubics[:, index]), as_complex(points), rows)
            errors[index] = vertices.farthest(gaps).max(axis=-1)
    return errors


def _gaps(cubics: np.ndarray, splines: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(T, N, G) vectors whose hull holds every gap between (T, N, 4) cubics and their splines.

    Between two cuts the gap is a cubic polynomial, and these are its Bézier control points. The
    pairing is chosen to suit the blends at (R, T) `weights`.
    """
    handles = splines[..., 1:-1]
    joins = (handles[..., :-1] + handles[..., 1:]) / 2
    joins = np.concatenate([splines[..., :1], joins, splines[..., -1:]], axis=-1)
    first, second = (handles - joins[..., :-1])[..., None], (joins[..., 1:] - handles)[..., None]
    slopes = 2 * (first + _CUTS * (second - first))
    points = joins[..., :-1, None] + _CUTS * (first + slopes / 2)
    points, leaving, arriving = (
        each.reshape(*cubics.shape[:2], -1)
        for each in (
            points[..., :-1],
            slopes[..., :-1] * np.diff(_CUTS),
            slopes[..., 1:] * np.diff(_CUTS),
        )
    )
    points = np.concatenate([points, splines[..., -1:]], axis=-1)

    t = _pairing(blend_points(weights, cubics), blend_points(weights, points))
    partners, speeds = _evaluate(cubics, t)
    gaps, steps = partners - points, np.diff(t)
    after = gaps[..., :-1] + (speeds[..., :-1] * steps - leaving) / 3
    before = gaps[..., 1:] - (speeds[..., 1:] * steps - arriving) / 3
    return np.concatenate([gaps, after, before], axis=-1)


def _pairing(cubics: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(N, P) parameters from 0 to 1 at which (R, N, 4) cubics are near the (R, N, P) `points`.

    Any would give a true bound. They start at equal shares of the length, so that they keep to the
    right branch of a loop, and Gauss-Newton steps then bring them closer.
    """

    def squared(vectors: np.ndarray) -> np.ndarray:
        return plane_dot(vectors, vectors).sum(axis=0)

    def shares(polylines: np.ndarray) -> np.ndarray:
        lengths = np.cumsum(np.sqrt(squared(np.diff(polylines))) + 1e-9, axis=-1)
        return np.pad(lengths / lengths[:, -1:], [(0, 0), (1, 0)])

    even = np.linspace(0, 1, 129)
    wanted, known = shares(points), shares(_evaluate(cubics, even)[0])
    # Not `np.interp`, in which some processors fuse the product with the sum.
    cell = np.array([*map(np.searchsorted, known[:, 1:-1], wanted)])
    low, high = (np.take_along_axis(known, cell + side, axis=1) for side in (0, 1))
    t = even[cell] + even[1] * (wanted - low) / np.maximum(high - low, 1e-300)
    for _ in range(3):
        partners, speeds = _evaluate(cubics, t)
        gaps = partners - points
        step = plane_dot(gaps, speeds).sum(axis=0) / (squared(speeds) + 1e-9)
        tried = (t - step).clip(0, 1)
        left = _evaluate(cubics, tried)[0] - points
        t = np.where(squared(left) < squared(gaps), tried, t)
    t[:, 0], t[:, -1] = 0, 1
    return t


def _evaluate(cubics: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and derivatives of (R, N, 4) `cubics` at (N, P) parameters."""
    a, b, c, d = (np.diff(cubics, order)[..., :1] for order in range(4))
    return a + t * (3 * b + t * (3 * c + t * d)), 3 * (b + t * (2 * c + t * d))
