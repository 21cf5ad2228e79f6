"""An elliptical arc as a quadratic spline.

Tangents at equal steps of the ellipse's angle meet in off-curve points whose midpoints lie on it.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxbez.arrays.plane import arcsine, as_pairs, direction, plane_product

# Past this many pieces a tolerance is surely a mistake.
MAX_PIECES = 10_000


class Arc(NamedTuple):
    """An `A` segment's ends, and its first five arguments."""

    start: complex
    end: complex
    shape: tuple[float, ...]


def arc_spline(arc: Arc, tolerance: float) -> tuple[np.ndarray, float]:
    """The start, the off-curve points and the end ``(count, 2)``, and a bound on their error."""
    try:
        return _spline(arc, tolerance)
    except ArithmeticError:
        raise ValueError("it has an arc too flat or too small to work with") from None


def _spline(arc: Arc, tolerance: float) -> tuple[np.ndarray, float]:
    rx, ry, degrees, large, positive = abs(arc.shape[0]), abs(arc.shape[1]), *arc.shape[2:]
    middle, error = (arc.start + arc.end) / 2, 0.0
    handles = np.array([middle])
    if rx and ry and arc.start != arc.end:
        # Where the ellipse is the unit circle, and the chord's middle is 0.
        turn = direction(math.radians(degrees % 360))
        half = plane_product(arc.start - middle, turn.conjugate())
        half = complex(half.real / rx, half.imag / ry)
        reach = math.hypot(half.real, half.imag)
        if reach > 1:  # Radii too small for the chord grow until they span it.
            rx, ry, half, reach = rx * reach, ry * reach, half / reach, 1
        centre = half / reach * math.sqrt(1 - reach * reach) * (1j if large == positive else -1j)
        sweep = 2 * arcsine(reach)
        sweep = (math.tau - sweep if large else sweep) * (1 if positive else -1)
        # A piece of angle 2h stands (1 − cos h)² / (2 cos h) off the unit circle.
        share = min(tolerance / max(rx, ry), 0.06)
        longest = 4 * arcsine(math.sqrt((math.sqrt(share * (share + 2)) - share) / 2))
        if not abs(sweep) <= MAX_PIECES * longest:
            raise ValueError("it has an arc for which no quadratic spline meets the tolerance")
        count = max(math.ceil(abs(sweep) / longest), 1)
        h = sweep / count / 2
        cosine, sine = direction(h).real, direction(h / 2).imag
        spokes = direction((2 * np.arange(count) + 1) * h) / cosine
        local = half + plane_product(half - centre, spokes - 1)
        handles = middle + plane_product(turn, rx * local.real + 1j * ry * local.imag)
        error = max(rx, ry) * 2 * (sine * sine) * (sine * sine) / cosine
    return as_pairs(np.array([arc.start, *handles, arc.end], complex)), error
