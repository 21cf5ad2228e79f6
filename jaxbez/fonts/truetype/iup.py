"""Choose the deltas that gvar can leave out, because renderers infer them from their neighbours.

Coordinates and deltas are (2, P): x and y. Several regions' deltas are (R, 2, P).
"""

import numpy as np

from jaxbez.fonts.outlines import Quadratics, as_pairs
from jaxbez.splines import ragged

# No point moves farther than this, in font units, however much tolerance is left. It is as much
# as rounding moves one; more would save little and begin to show in the weight of stems.
MAX_SHIFT = 0.5

# Nor by more than this share of its distance from a neighbour, which turns a tangent by about a
# degree at most. More would put kinks into smooth joins.
MAX_TURN = 0.01

# Each round tries every other remaining point. After these, next to none is still dropped.
ROUNDS = 12

_EXACT = 1e-9


def allowances(
    contours: Quadratics, weights: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far an inferred delta may be from the true one: (P,) a radius, (2, P) axes held fast.

    The tolerance (P,) that a point's curves leave is shared by the regions that can be active
    together. A coordinate that a point shares with a neighbour is held, so that flat and upright
    tangents, and with them baselines, stay where they are.
    """
    before = ragged.preceding(contours.contours)
    legs = contours.points[:, ragged.following(contours.contours)] - contours.points
    shortest = np.full(len(before), np.inf)
    for vertex in weights:
        shortest = np.minimum(shortest, abs(vertex @ legs))
    radius = np.minimum(tolerance - contours.errors, MAX_SHIFT)
    radius = np.minimum(radius, MAX_TURN * np.minimum(shortest, shortest[before]))
    level = (as_pairs(legs[0]) == 0).T
    together = max(weights[:, 1:].sum(axis=1).max(), 1)
    return np.maximum(radius - 2 * _EXACT, 0) / together, level | level[:, before]


def thin(
    coordinates: np.ndarray,
    deltas: np.ndarray,
    offsets: np.ndarray,
    radius: np.ndarray,
    held: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(P,) the points whose deltas all of R regions must state, and (R, 2, P) the errors left.

    `offsets` (C + 1,) are those of the contours; `radius` and `held` come from `allowances`.
    """
    contour = ragged.owners(offsets)
    moving = np.any(deltas, axis=(0, 1))
    kept = ragged.reduce_rows(np.logical_or, moving, offsets)[contour]
    errors = np.zeros(deltas.shape)
    idle = 0
    for attempt in range(ROUNDS):
        # Two neighbours are never tried together, so each trial has a gap to itself.
        ranks = ragged.offsets_of(kept)
        rank, count = ranks[:-1] - ranks[offsets[:-1]][contour], np.diff(ranks[offsets])[contour]
        tried = kept & (rank % 2 == attempt % 2) & ((rank < count - 1) | (rank % 2 == 1))
        if attempt % 4 == 3:  # The last of an odd number is next to the first: it has its own turn.
            tried = kept & ((count - rank) % 2 == 1) & (rank > 0)
        stated = np.flatnonzero(kept & ~tried)
        loose = np.flatnonzero((count > 0) & (tried | ~kept))
        before, after = _neighbours(stated, loose, offsets, contour[loose])
        wrong = _inferred(coordinates, deltas, loose, before, after) - deltas[..., loose]
        failed = ((wrong**2).sum(axis=1) > (radius[loose] + _EXACT) ** 2).any(axis=0)
        failed |= ((abs(wrong) > _EXACT) & held[:, loose]).any(axis=(0, 1))
        spoiled = np.zeros(len(kept), bool)
        spoiled[before[failed]] = True
        good = ~spoiled[before]
        idle = 0 if kept[loose[good]].any() else idle + 1
        kept[loose[good]] = False
        errors[..., loose[good]] = wrong[..., good]
        if idle == 4:
            break
    return kept, errors


def _neighbours(
    stated: np.ndarray, loose: np.ndarray, offsets: np.ndarray, contours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stated points before and after each loose one, going round its contour."""
    bounds = np.searchsorted(stated, offsets)
    first, stop = bounds[contours], bounds[contours + 1]
    after = np.searchsorted(stated, loose)
    before = np.where(after > first, after, stop) - 1
    return stated[before], stated[np.where(after < stop, after, first)]


def _inferred(
    coordinates: np.ndarray,
    deltas: np.ndarray,
    loose: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """The deltas that OpenType gives to points that lie between two with stated deltas."""
    start = coordinates.take(before, axis=-1)
    span = coordinates.take(after, axis=-1) - start
    share = ((coordinates.take(loose, axis=-1) - start) / np.where(span, span, 1)).clip(0, 1)
    first, second = deltas.take(before, axis=-1), deltas.take(after, axis=-1)
    return np.where((span == 0) & (first != second), 0, first + share * (second - first))
