"""Put points on whole units, choosing a variable point's default and deltas together.

The errors of terms that are active together add up, so one may be rounded the far way to cancel
the others. Each coordinate is rounded on its own, and so equal ones stay equal. A mirror image
gets mirrored roundings, but for a coordinate whose only fractions are halves: that goes up, in
every contour alike, since no rule for it can follow both a shift and a mirror.
"""

import numpy as np

from jaxbez.arrays.plane import as_complex, as_pairs, nearest_whole
from jaxbez.fonts.vertices import Vertices
from jaxbez.splines.quadratic.masters import blend

# Whole units tried around each term's nearest, in order of preference.
STEPS = np.array([0, -1, 1, -2, 2])

# Partial roundings kept from term to term. Time grows in proportion, and more find next to
# nothing better.
BEAM = 8

# Coordinates times vertices searched at once, which bounds memory.
_BLOCK = 1 << 15


def on_grid(
    points: np.ndarray, vertices: Vertices, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(T, N) `points` on whole units, and (N,) a bound on how far each moves at any location.

    A delta that is whole stays as it is, unless the point's (N,) `tolerance` may depend on changing
    it. The search only chooses; the bound is measured on what it chose.
    """
    exact, weights = as_pairs(points).reshape(len(points), -1), vertices.scalars
    rounded = nearest_whole(exact)
    loose = np.flatnonzero((rounded != exact).any(axis=0))
    moves = np.zeros(points.shape[1])
    if len(loose) and len(points) > 1:
        # x and -x must get opposite results. So search the one of them that rounds up in the first
        # term that is neither whole nor a half, and give the result its sign back.
        errors = np.fmod(rounded[:, loose] - exact[:, loose], 0.5)
        signs = np.where(errors[(errors != 0).argmax(axis=0), np.arange(len(loose))] < 0, -1, 1)
        turned = signs * exact[:, loose]
        errors = nearest_whole(turned) - turned
        still = errors == 0
        still[0] = False
        steps, worst = _best_steps(errors, still, weights)
        hard = np.flatnonzero((worst > tolerance[loose // 2] / np.sqrt(2)) & still.any(axis=0))
        free_steps, free_worst = _best_steps(
            errors[:, hard], np.zeros_like(still[:, hard]), weights
        )
        better = free_worst < worst[hard]
        steps[:, hard[better]] = free_steps[:, better]
        rounded[:, loose] = signs * (nearest_whole(turned) + steps) + 0.0  # No negative zero.
    if len(loose):
        loose = np.unique(loose // 2)
        shifts = as_complex((rounded - exact).reshape(len(points), -1, 2)[:, loose])
        moves[loose] = vertices.farthest(shifts)
    return as_complex(rounded.reshape(len(points), -1, 2)), moves


def _best_steps(
    errors: np.ndarray, still: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(T, N) whole steps to add to `errors`, zero where `still`; and (N,) the worst error left."""
    steps, size = np.zeros(errors.shape), max(_BLOCK // len(weights), 1)
    # Terms that reach more vertices go first, so that the narrow ones can make up for them.
    order = np.argsort(-np.count_nonzero(weights, axis=0), kind="stable")
    for start in range(0, errors.shape[1], size):
        block = order, slice(start, start + size)
        steps[block] = _beam_search(errors[block].T, still[block].T, weights[:, order]).T
    return steps, abs(blend(weights, errors + steps)).max(axis=0)


def _beam_search(errors: np.ndarray, still: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(N, T) steps, term by term. A vertex is scored once its last term has been chosen."""
    count, terms = errors.shape
    last_terms = terms - 1 - (weights[:, ::-1] != 0).argmax(axis=1)
    each = np.arange(count)[:, None]
    steps, costs = np.zeros((count, 1, terms)), np.zeros((count, 1))
    for term in range(terms):
        settled = weights[last_terms == term]
        drift = blend(settled, (errors[:, None] + steps).T).T[:, :, None]
        drift = np.square(drift + STEPS[:, None] * settled[:, term])
        # A high power ranks by the worst vertex, and among equals by the next worst.
        for _ in range(3):
            np.square(drift, out=drift)
        offers = costs[:, :, None] + drift.sum(axis=-1) + 1e-12 * abs(STEPS)
        offers[still[:, term], :, 1:] = np.inf
        offers = offers.reshape(count, -1)
        best = np.argsort(offers, axis=1, kind="stable")[:, :BEAM]
        steps, costs = steps[each, best // len(STEPS)], offers[each, best]
        steps[:, :, term] = STEPS[best % len(STEPS)]
    return steps[:, 0]
