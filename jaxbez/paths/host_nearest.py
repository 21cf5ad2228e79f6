"""Nearest points without JAX, for pictures: each has shapes of its own, not worth compiling."""

import numpy as np
from scipy.spatial import KDTree

from jaxbez.arrays.ragged import ranges
from jaxbez.curves.feet import toward_foot

# Samples of an average piece, and of all pieces together at least. They are spread by length, so
# that short pieces cannot crowd a long neighbour out. With fewer, a small loop can hide.
SAMPLES_PER_PIECE, MIN_SAMPLES = 40, 600
# The nearest samples that are each followed downhill, as the very nearest may be on another branch.
SEEDS = 6
# Gauss–Newton steps from each. They converge fast for points close to the curve, as errors are.
STEPS = 6


def steps_to_nearest(pieces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The step from each of ``points (count, d)`` to the nearest of ``pieces (k, n + 1, d)``."""
    pieces = pieces if pieces.shape[1] > 1 else pieces.repeat(2, axis=1)
    unit = np.abs(pieces - pieces[0, 0]).max() or 1.0
    pieces, points = (pieces - pieces[0, 0]) / unit, (points - pieces[0, 0]) / unit
    legs = np.diff(pieces, axis=1)
    lengths = np.linalg.norm(legs, axis=2).sum(axis=1)
    wanted = max(MIN_SAMPLES, SAMPLES_PER_PIECE * len(pieces))
    counts = SEEDS // 2 + (wanted * lengths / (lengths.sum() or 1)).astype(int)
    owner = np.repeat(np.arange(len(pieces)), counts)
    t = (ranges(0 * counts, counts) + 0.5) / counts[owner]
    near = KDTree(_at(pieces[owner], t)).query(points, k=min(SEEDS, len(t)))[1]

    t, pieces, legs = t[near], pieces[owner[near]], legs[owner[near]]
    steps = [_at(pieces, t) - points[:, None]]
    for _ in range(STEPS):
        velocity = legs.shape[-2] * _at(legs, t)
        t = toward_foot(t, np.moveaxis(-steps[-1], -1, 0), np.moveaxis(velocity, -1, 0))
        steps.append(_at(pieces, t) - points[:, None])
    tried = np.concatenate(steps, axis=1)
    return unit * tried[np.arange(len(points)), (tried**2).sum(-1).argmin(axis=1)]


def _at(curves: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Each of ``curves (..., n + 1, d)`` at its own ``t (...)``."""
    while curves.shape[-2] > 1:
        curves = curves[..., :-1, :] + t[..., None, None] * np.diff(curves, axis=-2)
    return curves[..., 0, :]
