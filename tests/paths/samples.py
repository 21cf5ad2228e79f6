"""Paths to try."""

import numpy as np

from tests.geometry import polyline

KAPPA = 0.5523
QUARTER = np.array([[1, 0], [1, 1], [0, 1.0]])
QUARTER_WEIGHTS = np.array([1, 0.5**0.5, 1])
CUSP = np.array([[0, 0], [1, 1], [0, 1], [1, 0.0]])
LOOP = np.array([[0, 0], [3, 2], [-1, 2], [2, 0.0]])


def smooth(count, degree, dimension=2, seed=0):
    """Curves whose control polygons are random walks with a strong drift."""
    steps = np.random.default_rng(seed).normal(size=(count, degree + 1, dimension))
    steps[..., 0] += 2.5
    return steps.cumsum(axis=1)


def hermite(position, velocity, pieces):
    """The C1 cubic path through a function on [0, 1] that gives complex numbers."""
    t = np.linspace(0, 1, pieces + 1)
    p, v = position(t), velocity(t) / (3 * pieces)
    z = np.stack([p[:-1], p[:-1] + v[:-1], p[1:] - v[1:], p[1:]], axis=1)
    return np.stack([z.real, z.imag], axis=-1)


def flower(pieces, wave=0.2):
    """A closed, smooth outline."""

    def position(t):
        turn = 2j * np.pi * (t % 1)
        return np.exp(turn) + wave * np.exp(-2 * turn)

    def velocity(t):
        turn = 2j * np.pi * (t % 1)
        return 2j * np.pi * (np.exp(turn) - 2 * wave * np.exp(-2 * turn))

    return hermite(position, velocity, pieces)


def chains(count, pieces, seed=0):
    """Rough cubic paths with corners, loops and near cusps."""
    points = np.random.default_rng(seed).normal(size=(count, 3 * pieces + 1, 2))
    return np.stack([points[:, 3 * i : 3 * i + 4] for i in range(pieces)], axis=1)


def padded(path, count=1):
    return np.concatenate([path, np.broadcast_to(path[-1, -1], (count, *path.shape[1:]))])


def crosses_itself(*contours, count=500):
    """Whether dense polylines along these plane paths cross themselves or each other."""
    lines = [polyline(each, count // len(each)) @ [1, 1j] for each in contours]
    starts, stops = (np.concatenate([line[cut] for line in lines]) for cut in np.s_[:-1, 1:])
    chords = (stops - starts).conj()[:, None]
    sides = [(chords * (ends - starts[:, None])).imag for ends in (starts, stops)]
    straddles = (sides[0] * sides[1] < 0) & (np.minimum(*np.abs(sides)) > 1e-12 * abs(chords))
    return bool((straddles & straddles.T).any())


def arc_lengths(path, count=20_000):
    """A dense polyline along the path, and the length up to each of its vertices."""
    line = polyline(path, count)
    return line, np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
