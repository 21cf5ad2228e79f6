"""Choose the deltas that gvar can leave out, because renderers infer them from their neighbours.

Only deltas that are inferred exactly are left out, so none of the tolerance is spent. Letting
points move by what their curves leave of it saves under a thousandth of gvar in real fonts.
"""

import numpy as np

from jaxbez.arrays import ragged

# Each round tries every other remaining point. After these, next to none is still dropped.
ROUNDS = 12

_EXACT = 1e-9


def stated_points(coordinates: np.ndarray, deltas: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(P,) the points from whose deltas all the others follow, in each of R regions.

    `coordinates` are (2, P), `deltas` (R, 2, P), and `offsets` (C + 1,) those of the contours.
    """
    contour = ragged.owners(offsets)
    moving = np.any(deltas, axis=(0, 1))
    kept = ragged.reduce_rows(np.logical_or, moving, offsets)[contour]
    idle = 0
    for turn in range(ROUNDS):
        # Two neighbours are never tried together, so each trial has a gap to itself.
        ranks = ragged.offsets_of(kept)
        rank, count = ranks[:-1] - ranks[offsets[:-1]][contour], np.diff(ranks[offsets])[contour]
        tried = kept & (rank % 2 == turn % 2) & ((rank < count - 1) | (rank % 2 == 1))
        if turn % 4 == 3:  # The last of an odd number is next to the first: it has its own turn.
            tried = kept & ((count - rank) % 2 == 1) & (rank > 0)
        stated = np.flatnonzero(kept & ~tried)
        loose = np.flatnonzero((count > 0) & (tried | ~kept))
        before, after = _neighbours(stated, loose, offsets, contour[loose])
        wrong = _inferred(coordinates, deltas, loose, before, after) - deltas.take(loose, axis=-1)
        failed = (abs(wrong) > _EXACT).any(axis=(0, 1))
        spoiled = np.zeros(len(kept), bool)
        spoiled[before[failed]] = True
        good = ~spoiled[before]
        idle = 0 if kept[loose[good]].any() else idle + 1
        kept[loose[good]] = False
        if idle == 4:
            break
    return kept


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
