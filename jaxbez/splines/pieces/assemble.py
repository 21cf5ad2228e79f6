"""From whole curves to their chains of pieces: normalise, cut at corners, march, put in order."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.splines.pieces.chains import Chains, norm
from jaxbez.splines.pieces.corners import CORNER_ANGLE, FLAT_ANGLE, Runs, smooth_runs
from jaxbez.splines.pieces.fewest import fewest_pieces
from jaxbez.splines.pieces.form import Form
from jaxbez.splines.pieces.lowered import near_degree, rounding_of
from jaxbez.splines.pieces.march import Found, Refusal
from jaxbez.splines.pieces.trial import Fitter

# Rounding allowed for each step of arithmetic on a coordinate, with room to spare.
ROUNDING = 8 * np.finfo(float).eps

# Float32's rounding of a coordinate, as a multiple of ROUNDING, with room for a few steps.
FLOAT32_ROUNDING = 2.0**27

# A tolerance must be this many times the rounding, or little of it is left for the fit.
LEAST_TOLERANCE = 4

# Float32 curves get float32 kernels down to this tolerance, as a share of their size. Below it,
# the kernels' own rounding would cost pieces, and float64 is used.
LEAST_FLOAT32_TOLERANCE = 1e-5


class Chained(NamedTuple):
    """The pieces of some curves, in order along the first axis of each array."""

    points: np.ndarray
    curve: np.ndarray
    intervals: np.ndarray
    # A proven bound on the distance from the source, rounding included.
    error: np.ndarray
    # Derivatives that a piece shares with the one before it: 0 at a corner, -1 after a gap.
    smoothness: np.ndarray

    def pick(self, which: np.ndarray) -> "Chained":
        return Chained(*(field[which] for field in self))


def chain_pieces(
    curves: Chains,
    form: Form,
    tolerance: np.ndarray,
    used: np.ndarray,
    *,
    max_pieces: int,
    device: Devices,
    single_precision: bool = False,
) -> Chained:
    """Approximate finite `curves`, each within its `tolerance`; may raise `Refusal`.

    `used` is how far each is from the curve that it stands for.
    """
    count, dimension = curves.points.shape[:2]
    magnitude = _per_curve(curves, np.abs(curves.points))
    unit = np.ldexp(0.5, np.frexp(magnitude)[1])  # A power of two divides without rounding.
    scaled = curves.points / unit[curves.owner]
    origin = scaled[0][:, curves.first]
    local = dataclasses.replace(curves, points=scaled - origin[:, curves.owner])
    size = _per_curve(local, np.abs(local.points))
    noise = ROUNDING * np.sqrt(dimension) * magnitude / unit
    reserve = noise + ROUNDING * np.sqrt(dimension) * (count + form.degree) * size
    with np.errstate(over="ignore"):
        limit = np.minimum(tolerance / unit, 1e6)
    if (too_fine := limit < LEAST_TOLERANCE * reserve).any():
        index = too_fine.argmax()
        raise Refusal(
            index,
            f"cannot be held to {tolerance[index]:g} in float64; the least tolerance for its size "
            f"and position is {1.1 * LEAST_TOLERANCE * reserve[index] * unit[index]:.2g}",
        )
    # Float32 points tell their curve's degree, and its joins, only to their own digits.
    blur = noise * (FLOAT32_ROUNDING if single_precision else 1)
    single_precision &= bool((limit >= LEAST_FLOAT32_TOLERANCE * size).all())
    # One step down, so that adding the reserve back cannot round to above the limit.
    reserve += used / unit
    limit = np.nextafter(limit - reserve, 0)
    if (limit <= 0).any():
        raise Refusal(limit.argmin(), "has weights too far apart for this tolerance in float64")

    exact = _of_target_degree(local, form, blur, limit)
    parametric = form.order > 0 and not form.geometric
    runs = smooth_runs(
        local, noise, parametric, exact, FLAT_ANGLE if form.degree == 1 else CORNER_ANGLE
    )
    fitter = Fitter(runs, form, np.float32 if single_precision else np.float64, device)
    with jax.enable_x64(not single_precision):
        found = fewest_pieces(
            fitter, limit[runs.curve], blur[runs.curve], exact[runs.curve], max_pieces
        )
    result = _in_order(found, runs, form, noise)

    with np.errstate(over="ignore"):
        points = (result.points + origin.T[result.curve, None]) * unit[result.curve, None, None]
    if not (finite := np.isfinite(points).all(axis=(1, 2))).all():
        raise Refusal(result.curve[finite.argmin()], "is too large for float64 to hold its pieces")
    stopped = (points[:, -2] == points[:, -1]).all(axis=1)
    joined = np.flatnonzero(result.smoothness >= 0)
    points[joined - 1, -1] = points[joined, 0]
    points[np.diff(result.curve, prepend=-1) != 0, 0] = curves.points[0][:, curves.first].T
    points[np.diff(result.curve, append=-1) != 0, -1] = curves.points[-1][:, curves.last].T
    points[stopped, -2] = points[stopped, -1]  # Or the last bit would decide the tangent.
    error = (result.error + reserve[result.curve]) * unit[result.curve]
    return result._replace(points=points, error=error)


def _per_curve(curves: Chains, values: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(values.max(axis=(0, 1)), curves.first)


def _of_target_degree(
    curves: Chains, form: Form, noise: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    """Which curves are one span that, but for rounding, has the degree of the pieces."""
    spans = curves.points[..., curves.first]
    within = np.minimum(rounding_of(spans, noise), tolerance)
    return (curves.first == curves.last) & near_degree(spans, form, within)


def _in_order(found: list[Found], runs: Runs, form: Form, noise: np.ndarray) -> Chained:
    """Lay the windows' pieces out along their curves."""
    parts = []
    between = 0 if form.geometric else form.order
    for run, start, stop, pieces, error in found:
        low, high = runs.source_parameter(run, start), runs.source_parameter(run, stop)
        shares = np.linspace(0, 1, len(pieces) + 1)[:, None]
        breaks = ((1 - shares) * low + shares * high).T
        for index, piece in enumerate(pieces):
            smoothness = np.where(index > 0, form.degree - 1, between * (start > 0))
            span = breaks[:, index : index + 2]
            parts.append((run, start, piece.transpose(2, 0, 1), span, error, smoothness))
    run, start, *columns = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((start, run))  # Stable, so the pieces of a window stay in order.
    points, intervals, error, smoothness = (column[order] for column in columns)

    curve, chains = runs.curve[run[order]], runs.chains
    gap = norm(chains.points[0][:, chains.first[1:]] - chains.points[-1][:, chains.last[:-1]])
    apart = np.append(True, (gap > noise[runs.curve[1:]]) | (np.diff(runs.curve) > 0))
    smoothness[np.flatnonzero(np.diff(run[order], prepend=-1))[apart]] = -1
    return Chained(points, curve, intervals, error, smoothness)
