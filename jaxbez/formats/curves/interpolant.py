"""The smooth curve that exact but sparse points stand for."""

from itertools import pairwise

import numpy as np


def interpolant(lines: np.ndarray, corner_angle: float) -> np.ndarray:
    """Cubics ``(count, 4, d)`` through the vertices of ``lines (count, 2, d)``, C2 between corners.

    The parameter grows by the root of each chord, which overshoots less than the chord's length
    does where the spacing is uneven. A closed curve with no corner is periodic.
    """
    from scipy.interpolate import CubicSpline

    chords = np.hypot.reduce(lines[:, 1] - lines[:, 0], axis=1, initial=0)
    if not (np.isfinite(chords).all() and chords.any()):
        return lines
    lines, chords = lines[chords > 0], chords[chords > 0]
    units = (lines[:, 1] - lines[:, 0]) / chords[:, None]
    cosines = (units * np.roll(units, 1, axis=0)).sum(axis=1)
    corners = np.flatnonzero(np.degrees(np.arccos(cosines.clip(-1, 1))) > corner_angle)
    closed = np.array_equal(lines[0, 0], lines[-1, 1])
    if closed and len(corners):  # Start at a corner, so that the seam is no end of a run.
        lines, chords = (np.roll(each, -corners[0], axis=0) for each in (lines, chords))
        corners -= corners[0]
    ends = "periodic" if closed and not len(corners) else "not-a-knot"
    cubics = lines[:, [0, 0, 1, 1]]
    for start, stop in pairwise(sorted({0, *corners.tolist(), len(lines)})):
        steps = np.sqrt(chords[start:stop] / chords.max())
        t, points = (
            np.append(0, steps.cumsum()),
            np.vstack([lines[start:stop, 0], lines[stop - 1, 1]]),
        )
        velocities = CubicSpline(t, points, bc_type=ends)(t, 1)
        cubics[start:stop, 1] += velocities[:-1] * steps[:, None] / 3
        cubics[start:stop, 2] -= velocities[1:] * steps[:, None] / 3
    return cubics
