"""The distance between many cubics and their splines, by code that the search does not share.

It is measured from samples of each curve. A sample's distance to a near point of the other curve
is at least its true distance; where that is above the claim, polynomial roots give the true one.
"""

import numpy as np

CUBIC = np.array([[1, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1.0]])
QUADRATIC = np.array([[1, 0, 0], [-2, 2, 0], [1, -2, 1], [0, 0, 0.0]])
SAMPLES = 24

# What a multiple root can add to a distance, for a curve of size 1.
NOISE = 1e-9


def distances(cubics, splines, claims):
    """``(N,)`` for ``(N, 4, d)`` and ``(N, count + 2, d)``: exact where above the claim."""
    size = np.abs(cubics - splines[:, :1]).max(axis=(1, 2), keepdims=True) + 1e-300
    size = np.ldexp(1.0, np.frexp(size)[1])
    cubics, splines = (cubics - splines[:, :1]) / size, (splines - splines[:, :1]) / size
    off = splines[:, 1:-1]
    on = np.concatenate([splines[:, :1], (off[:, :-1] + off[:, 1:]) / 2, splines[:, -1:]], axis=1)
    theirs = QUADRATIC @ np.stack([on[:, :-1], off, on[:, 1:]], axis=2)
    ours, claims, count = (CUBIC @ cubics)[:, None], claims / size.ravel(), off.shape[1]
    farthest = np.maximum(
        _from_samples(ours, SAMPLES * count, theirs, SAMPLES // 2, claims),
        _from_samples(theirs, SAMPLES, ours, SAMPLES // 2 * count, claims),
    )
    return (farthest - NOISE) * size.ravel()


def _sampled(pieces, count):
    points = np.linspace(0, 1, count + 1)[:, None] ** np.arange(4) @ pieces
    return points.reshape(len(pieces), -1, pieces.shape[-1])


def _at(c, t):
    t = t[..., None]
    return c[..., 0, :] + t * (c[..., 1, :] + t * (c[..., 2, :] + t * c[..., 3, :]))


def _from_samples(source, samples, other, guesses, claims):
    points, near = _sampled(source, samples), _sampled(other, guesses)
    nearest = ((near**2).sum(-1)[:, None] - 2 * points @ near.swapaxes(1, 2)).argmin(-1)
    piece, t = nearest // (guesses + 1), nearest % (guesses + 1) / guesses
    found = np.inf
    for shift in (0, 1, -1) if other.shape[1] > 1 else (0,):  # At a join, either side.
        beside = (piece + shift).clip(0, other.shape[1] - 1)
        c, u = other[np.arange(len(other))[:, None], beside], (t - shift).clip(0, 1)
        slope = np.roll(c * np.arange(4)[:, None], -1, axis=-2)
        for _ in range(2):
            velocity = _at(slope, u)
            step = ((points - _at(c, u)) * velocity).sum(-1) / ((velocity**2).sum(-1) + 1e-30)
            u = (u + step).clip(0, 1)
        found = np.minimum(found, np.linalg.norm(points - _at(c, u), axis=-1))
    curve, sample = np.nonzero(found > claims[:, None])
    if len(curve):
        exact = _exactly(points[curve, sample], other[curve])
        found[curve, sample] = np.minimum(found[curve, sample], exact)
    return found.max(axis=1)


def _exactly(points, pieces):
    """From the roots of the squared distance's slope, each polished by Newton's method."""
    gap = pieces.copy()
    gap[:, :, 0] -= points[:, None]
    slope = np.zeros((*gap.shape[:2], 6))
    for i in range(4):
        for j in range(1, 4):
            slope[..., i + j - 1] += j * (gap[:, :, i] * gap[:, :, j]).sum(-1)
    # A leading term that is lost in rounding only moves roots that are far outside [0, 1].
    floor = 1e-13 * np.abs(slope).max(-1, keepdims=True) + 1e-300
    companion = np.zeros((*slope.shape[:2], 5, 5)) + np.eye(5, k=-1)
    companion[..., -1] = -slope[..., :5] / np.maximum(slope[..., 5:], floor)
    t = np.linalg.eigvals(companion).real.clip(0, 1)
    candidates = [t, np.zeros_like(t[..., :1]), np.ones_like(t[..., :1])]
    for _ in range(3):
        value = sum(slope[..., k, None] * t**k for k in range(6))
        rate = sum(k * slope[..., k, None] * t ** (k - 1) for k in range(1, 6))
        t = (t - value / np.where(rate == 0, 1, rate)).clip(0, 1)
        candidates.append(t)
    found = _at(gap[:, :, None], np.concatenate(candidates, axis=-1))
    return np.linalg.norm(found, axis=-1).min(axis=(1, 2))
