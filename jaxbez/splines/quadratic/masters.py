"""Trials for families of cubics that must interpolate: one count and one pairing for all.

Each master is fitted alone first, to learn how it would like to slide. The mean of those pairings
is then fixed for all of them, because only a shared pairing makes the bound hold between masters.
"""

import numpy as np

from jaxbez.arrays.plane import nearest_whole
from jaxbez.batching.devices import Devices
from jaxbez.splines.quadratic.bound import SPANS
from jaxbez.splines.quadratic.families import Families, Fitted, blend, side_by_side, stacked
from jaxbez.splines.quadratic.launch import Paired, run_master
from jaxbez.splines.quadratic.loops import new_loops
from jaxbez.splines.quadratic.schedule import METHODS, PLAIN, QUICK, THOROUGH
from jaxbez.splines.quadratic.straight import squared_chord_bound
from jaxbez.splines.quadratic.trial import NO_ROUNDING, SLACK
from jaxbez.splines.quadratic.vectors import Vector


def family_trial(
    families: Families, pieces: int, which: int, dtype: type, devices: Devices
) -> tuple[Fitted, np.ndarray]:
    """Splines by the method ``METHODS[which]``, and whether they keep their cubics' shapes."""
    method, order = METHODS[which], _masters_and_terms(families.weights)
    masters = families.weights[[vertex for vertex, _ in order]]
    cubics, ends = blend(masters, families.cubics), blend(masters, families.ends)
    # Deltas may put a master's ends off the grid. Its points are placed relative to its ends.
    ends = nearest_whole(ends) if families.on_grid else ends
    numbers = families.numbers(cubics, ends, dtype)

    pairing = _even_pairing(pieces, len(families.scale))
    if method.follow and method.steps and pieces > 1:
        unrounded = method._replace(kink_cost=NO_ROUNDING)
        alone = run_master(numbers, np.tile(pairing, len(order)), unrounded, True, devices)
        pairing = _shared_pairing(alone, cubics)
    # Masters rounded one by one may add their errors up at a vertex that is no master. Methods
    # after the first then leave the rounding to `_round_terms`, which sees all vertices.
    simple = len(order) == len(families.weights) and not (masters % 1).any()
    balanced = families.on_grid and not simple and which != QUICK
    whole = families.on_grid and not balanced
    final = (
        method
        if method.along_chord
        else METHODS[PLAIN]._replace(steps=2, short_legs=method.short_legs)
    )
    final = final._replace(kink_cost=method.kink_cost if whole else NO_ROUNDING)
    fitted = run_master(numbers, np.tile(pairing, len(order)), final, False, devices)

    points = stacked(fitted.off_curve, len(order)) * families.scale
    offsets = _solve_terms(families, order, points - _anchors(ends, pieces), whole)
    if balanced:
        offsets = _round_terms(families.weights, offsets)
    off_curve = offsets + _anchors(families.ends, pieces)
    rounds = {THOROUGH: 2, PLAIN: 0}.get(which, 1)
    errors = family_bounds(families, off_curve, dtype, devices, pairing, rounds)
    if method.along_chord:
        errors = _tighter_if_straight(families, off_curve, errors, dtype)
    faithful = fitted.faithful
    if pieces > 1 and cubics.shape[2] == 2:
        splines = np.concatenate([ends[:, :1], points.swapaxes(1, 2), ends[:, 1:]], axis=1)
        faithful = faithful & ~new_loops(
            *(np.moveaxis(side_by_side(a), -1, 0) for a in (cubics, splines))
        )
    return Fitted(off_curve, errors), stacked(faithful, len(order)).all(axis=0)


def family_bounds(
    families: Families,
    off_curve: np.ndarray,
    dtype: type,
    devices: Devices,
    pairing: np.ndarray | None = None,
    rounds: int = 2,
) -> np.ndarray:
    """Bounds ``(K, N)`` for the terms' off-curve points ``(T, d, pieces, N)``.

    All vertices share one pairing, which is first improved in this many `rounds`.
    """
    vertices, pieces = len(families.weights), off_curve.shape[2]
    cubics, ends, points = (blend(families.weights, part) for part in (*families[:2], off_curve))
    numbers, points = families.numbers(cubics, ends, dtype), side_by_side(points / families.scale)
    if pairing is None:
        pairing = _even_pairing(pieces, len(families.scale))
    for _ in range(rounds):
        tried = run_master(numbers, np.tile(pairing, vertices), points, True, devices)
        pairing = _shared_pairing(tried, cubics)
    errors = run_master(numbers, np.tile(pairing, vertices), points, False, devices).error
    return stacked(errors, vertices) * families.scale


def _tighter_if_straight(
    families: Families, off_curve: np.ndarray, errors: np.ndarray, dtype: type
) -> np.ndarray:
    """The bounds by the chord in place of `errors`, for the families where they are less."""
    cubics, ends, points = (
        blend(families.weights, part) / families.scale
        for part in (*families[:2], off_curve.swapaxes(1, 2))
    )
    if points.shape[1] == 1:  # A single piece goes only half way to its off-curve point.
        points = points / 2 + ends[:, 1:] / 4
    cubic, hull, (_, end) = (
        [Vector(p) for p in a.transpose(1, 2, 0, 3)] for a in (cubics, points, ends)
    )
    squared = squared_chord_bound(cubic, hull, end)
    bounds = (np.sqrt(squared) + SLACK * float(np.finfo(dtype).eps)) * families.scale
    less = (bounds / families.tolerance).max(axis=0) < (errors / families.tolerance).max(axis=0)
    return np.where(less, bounds, errors)


def _even_pairing(pieces: int, size: int) -> np.ndarray:
    places = (np.arange(SPANS) + np.array([0.5, 1])[:, None, None]) / SPANS
    pairing = (places + np.arange(pieces)[:, None]) / pieces
    return np.broadcast_to(pairing[..., None], (*pairing.shape, size))


def _shared_pairing(trial: Paired, cubics: np.ndarray) -> np.ndarray:
    """The pairing that leaves the blends ``cubics (R, 4, d, N)`` least gap along their tangents."""
    t = stacked(trial.pairing, len(cubics))
    a, b, c = np.diff(cubics, axis=1).transpose(1, 2, 0, 3)[:, :, :, None, None, None]
    firmness = np.square(a + t * (2 * (b - a) + t * (a - 2 * b + c))).sum(axis=0)
    firmness += 1e-12 * firmness.max(axis=0) + 1e-300
    return (t * firmness).sum(axis=0) / firmness.sum(axis=0)


def _anchors(ends: np.ndarray, pieces: int) -> np.ndarray:
    """``(R, d, pieces, N)``: the nearer end. Offsets from it keep level tangents level."""
    return ends[:, (2 * np.arange(pieces) >= pieces).astype(int)].swapaxes(1, 2)


def _masters_and_terms(weights: np.ndarray) -> list[tuple[int, int]]:
    """Vertices to fit, each with the term that it settles, such that no later term moves it."""
    order, open_terms = [], np.ones(weights.shape[1], bool)
    while (left := np.count_nonzero(weights[:, open_terms], axis=1)).any():
        strength = np.abs(weights * open_terms)
        # Fewest open terms first; of those, a vertex where one of them has its full weight.
        vertex = int(np.lexsort((-strength.max(axis=1), left, left == 0))[0])
        order.append((vertex, int(strength[vertex].argmax())))
        open_terms &= weights[vertex] == 0
    return order


def _solve_terms(
    families: Families, order: list[tuple[int, int]], wanted: np.ndarray, whole: bool
) -> np.ndarray:
    """Offsets ``(T, d, pieces, N)`` of the terms whose blends are the masters' `wanted` offsets."""
    pieces = wanted.shape[2]
    # A term that no master settles keeps its own handles, shortened to suit the count.
    handles = families.cubics[:, 1:3] - families.cubics[:, ::3]
    reach = 1.5 * np.minimum(np.arange(1, 2 * pieces, 2), np.arange(2 * pieces - 1, 0, -2)) / pieces
    offsets = _anchors(handles, pieces) * np.minimum(reach, 1.5)[:, None]
    settle = nearest_whole if whole else np.asarray
    offsets = settle(offsets)
    for (vertex, term), master in zip(order, wanted, strict=True):
        offsets[term] = 0
        rest = blend(families.weights[vertex : vertex + 1], offsets)[0]
        offsets[term] = settle((master - rest) / families.weights[vertex, term])
    return offsets


def _round_terms(weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Round each term up or down so that the worst vertex moves least."""
    rounded = nearest_whole(offsets)
    moved = blend(weights, rounded - offsets).copy()
    for term in [*range(len(offsets))] * 2:
        flip = np.sign(offsets[term] - rounded[term])
        other = moved + weights[:, term, None, None, None] * flip
        better = np.abs(other).max(axis=0) < np.abs(moved).max(axis=0)
        rounded[term] += flip * better
        moved = np.where(better, other, moved)
    return rounded
