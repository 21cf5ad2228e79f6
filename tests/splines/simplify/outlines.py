"""Outlines to simplify, and measures of the results that share no code with jaxbez."""

import numpy as np
from scipy.spatial import cKDTree

from tests.geometry import sample


def polygon(points, closed=False):
    points = np.asarray(points, float)
    points = np.vstack([points, points[:1]]) if closed else points
    return np.stack([points[:-1], points[1:]], axis=1)


def as_cubics(lines):
    return lines[:, :1] + np.linspace(0, 1, 4)[:, None] * (lines[:, 1:] - lines[:, :1])


def stroke(rng, count=201):
    """Points of a smooth, open stroke."""
    t, (a, b, c, d, e) = np.linspace(0, 1, count), rng.random(5)
    x = (200 + 400 * a) * t + 30 * np.sin((2 + 6 * b) * t)
    return np.column_stack([x, (30 + 70 * c) * np.sin((4 + 10 * d) * t + 6 * e)])


def blob(rng, count=300):
    """Points round a smooth, closed shape that does not cross itself."""
    t, waves = np.arange(count) * 2 * np.pi / count, np.arange(2, 6)[:, None]
    swell = rng.uniform(0, 0.4, (4, 1)) / waves * np.sin(waves * t + rng.uniform(0, 6, (4, 1)))
    return 100 * (1 + swell.sum(0))[:, None] * np.column_stack([np.cos(t), np.sin(t)])


def cut_up(path, parts):
    """The same path with each piece in `parts`, by interpolation at as many points as it has."""
    size = path.shape[1]
    to_points = np.linalg.inv(sample(np.eye(size), size))
    dense = [sample(piece, parts * (size - 1) + 1) for piece in path]
    rows = np.arange(parts)[:, None] * (size - 1) + np.arange(size)
    found = np.concatenate([to_points @ each[rows] for each in dense])
    found[:, [0, -1]] = np.concatenate([each[rows[:, [0, -1]]] for each in dense])
    return found


def vertices(path, error):
    """A polyline within `error` of the path, whose chords are of about one length."""
    degree, lines = path.shape[1] - 1, [path[0, :1]]
    bends = np.linalg.norm(np.diff(path, 2, axis=1), axis=2).max(axis=1, initial=0)
    lengths = np.linalg.norm(np.diff(path, axis=1), axis=2).sum(1)
    counts = np.maximum(degree * np.sqrt(bends / (8 * error)), 500 * lengths / (lengths.sum() or 1))
    lines += [sample(piece, int(n) + 2)[1:] for piece, n in zip(path, counts, strict=True)]
    return np.concatenate(lines)


def farthest(points, line):
    """The largest distance of `points` from a polyline."""
    start, chord = line[:-1], np.diff(line, axis=0)
    tree, found = cKDTree(start + chord / 2), np.full(len(points), np.inf)
    # Each look at more chords can only lower a distance, so only the largest are looked at again.
    for chords, which in [(8, len(points)), (200, 300), (5000, 20)]:
        far = np.argsort(found)[::-1][:which]
        near = tree.query(points[far], range(1, min(chords, len(start)) + 1))[1]
        offset, along = points[far, None] - start[near], chord[near]
        t = ((offset * along).sum(-1) / (along**2).sum(-1).clip(1e-300)).clip(0, 1)
        found[far] = np.linalg.norm(offset - t[..., None] * along, axis=-1).min(1)
    return found.max()


def distance(a, b, error):
    """The two-sided distance between two paths, to within twice `error`."""
    a, b = vertices(a, error), vertices(b, error)
    return max(farthest(a, b), farthest(b, a))


def turns(path):
    """The degrees by which a path turns where each piece starts; 180 at an open start."""
    rows, units = np.arange(len(path)), []
    for legs in (path[:, 1:] - path[:, :1], path[:, -1:] - path[:, -2::-1]):
        leg = legs[rows, legs.any(axis=2).argmax(axis=1)]
        units.append(leg / np.linalg.norm(leg, axis=1, keepdims=True))
    apart = np.linalg.norm(units[0] - np.roll(units[1], 1, axis=0), axis=1)
    apart[0] = apart[0] if (path[0, 0] == path[-1, -1]).all() else 2
    return np.degrees(2 * np.arcsin((apart / 2).clip(0, 1)))


def corners(path, angle):
    return {tuple(point) for point in path[turns(path) > angle, 0]}


def crossings(path):
    """How often a plane path crosses itself."""
    line = vertices(path, 1e-5 * np.ptp(path, axis=(0, 1)).max()) @ [1, 1j]
    start, chord = line[:-1], np.diff(line)
    middles = np.column_stack([(start + chord / 2).real, (start + chord / 2).imag])
    a, b = cKDTree(middles).query_pairs(abs(chord).max(), output_type="ndarray").T
    apart = (b - a > 1) & (b - a < len(chord) - 1)

    def parted(a, b):
        sides = [((line[b + i] - start[a]) * chord[a].conj()).imag for i in (0, 1)]
        return sides[0] * sides[1] < -1e-20 * abs(chord[a] * chord[b]) ** 2

    return int((parted(a, b) & parted(b, a) & apart).sum())


def airfoil(count=61):
    """NACA 2412 in Selig's order: from the trailing edge over the top, and back underneath."""
    x = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    camber = 0.02 * (1 - ((x - 0.4) / np.where(x < 0.4, 0.4, 0.6)) ** 2)
    top, bottom = (np.column_stack([x, camber + side * half]) for side in (1, -1))
    return np.vstack([top[::-1], bottom[1:]]).round(6)
