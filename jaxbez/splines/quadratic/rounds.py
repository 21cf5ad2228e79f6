"""The host's rounds of trials, which keep curves of like cost together until each is done.

While many curves are left, each gets its next trial alone. A round costs about the same for three
curves as for hundreds, so the last few get all the trials that they may soon need, side by side.
The schedule then reads those in its own order, and ends with the same spline either way.
"""

from collections.abc import Iterator

import numpy as np

from jaxbez.batching.devices import Devices
from jaxbez.splines.quadratic import schedule
from jaxbez.splines.quadratic.launch import capacity_for, launch, uses_numpy
from jaxbez.splines.quadratic.loops import new_loops
from jaxbez.splines.quadratic.masters import (
    Families,
    blend,
    family_trial,
    is_lone,
    masters_and_terms,
    scale_of,
)
from jaxbez.splines.quadratic.orientation import widened
from jaxbez.splines.quadratic.schedule import Goal, Progress
from jaxbez.splines.quadratic.trial import METHODS, Trial, run_trial

# The pieces, of all trials and vertices together, that cost about as much as starting a round.
SPARE_PIECES = 1500


def search(
    terms: np.ndarray,
    limit: np.ndarray,
    weights: np.ndarray,
    on_grid: bool,
    narrow: bool,
    device: Devices,
) -> Iterator[tuple[np.ndarray, ...]]:
    """Indices of families that are done, with their counts, splines and errors ``(K, ·)``.

    The splines ``(T, size, d, ·)`` are filled up with their ends. Trials are made at size 1, and
    in float32 where `narrow` allows that and it serves.
    """
    scale, order = scale_of(terms, weights, on_grid), masters_and_terms(weights)
    scaled = terms / scale, np.minimum(limit, schedule.LOOSEST * scale) / scale, on_grid / scale
    single = narrow & schedule.float32_serves(scaled[1].min(axis=0), scaled[2] if on_grid else None)
    for dtype, chosen in (np.float32, single), (np.float64, ~single):
        if not len(index := np.flatnonzero(chosen)):
            continue
        curves, limits, grid = (a.astype(dtype) if is_lone(weights) else a for a in scaled)
        families = Families(curves, limits, grid, weights, dtype, order).take(index)
        for done, counts, off_curve, errors in _rounds(families, device):
            size, end = scale[index[done]], terms[:, 4:].take(index[done], axis=-1)
            splines = np.concatenate([0 * end, widened(off_curve, end / size) * size, end], axis=1)
            yield index[done], counts, splines, errors * size


def _rounds(families: Families, device: Devices) -> Iterator[tuple[np.ndarray, ...]]:
    """Indices of families that are done, with their counts, off-curve points and errors."""
    vertices, eps = blend(families.weights, families.terms), float(np.finfo(families.dtype).eps)
    goal = schedule.make_goal(vertices, families.tolerance, families.grid, eps)
    state = np.array(schedule.START, vertices.dtype)[:, None].repeat(len(families.grid), axis=1)
    progress = Progress(*state)
    while len(pending := np.flatnonzero(progress.done == 0)):
        owners, counts, methods = _next_trials(families, progress, goal, pending, device)
        trial = _run(families.take(owners), counts, methods, goal.aim.take(owners, -1), device)
        unread = np.arange(len(owners))
        while len(unread):
            next_count, next_method, done = state[:3].take(owners[unread], axis=1)
            due = (counts[unread] == next_count) & (methods[unread] == next_method) & (done == 0)
            places, unread = unread[due], unread[~due]
            if not len(places):
                break
            index = owners[places]
            after = schedule.advance(
                Progress(*state.take(index, axis=1)),
                Goal(*(field.take(index, axis=-1) for field in goal)),
                trial.error.take(places, axis=-1),
                trial.keeps_shape[places],
            )
            for whole, part in zip(state, after, strict=True):
                whole[index] = part
            if len(ended := places[after.done > 0]):
                found = owners, counts, trial.off_curve, trial.error
                yield tuple(part.take(ended, axis=-1) for part in found)


def _next_trials(
    families: Families, progress: Progress, goal: Goal, pending: np.ndarray, device: Devices
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The curve, count and method of each trial of the next round, cheapest first."""
    counts = progress.count[pending]
    least = int(counts.min())
    # How many counts beyond its next one each curve tries now.
    ahead = min(SPARE_PIECES // (2 * (least + 2) * len(pending) * len(goal.aim)), least + 4)
    most = _capacity(least, families, device)
    if uses_numpy(device):  # Every trial costs as much as the largest, so counts must be alike.
        most = min(int(1.3 * least) + ahead, schedule.MAX_PIECES)
    owners = pending[counts <= most]
    counts, methods = progress.count[owners], progress.method[owners]
    if ahead:
        later = counts + np.arange(ahead + 1, dtype=counts.dtype)[:, None]
        goals = Goal(*(field[..., owners] for field in goal))
        suits = schedule.suitable_methods(goals, later, near_miss=True)
        wanted = np.stack([later <= most] * len(METHODS))
        wanted[list(suits)] &= np.array(list(suits.values()))
        wanted[:, 0] &= np.arange(len(METHODS))[:, None] >= methods
        method, step, curve = np.nonzero(wanted)
        owners, counts, methods = owners[curve], later[step, curve], method.astype(counts.dtype)
    order = np.argsort((counts * len(METHODS) + methods).astype(np.int16), kind="stable")
    return owners[order], counts[order], methods[order]


def _capacity(count: int, families: Families, device: Devices) -> int:
    """On XLA, lone cubics skip the smallest kernel: too few are left after the `first_pass`."""
    skips = is_lone(families.weights) and not uses_numpy(device)
    return capacity_for(max(count, 3) if skips else count, device)


def _run(
    families: Families, counts: np.ndarray, methods: np.ndarray, aim: np.ndarray, device: Devices
) -> Trial:
    """As `family_trial`. A spline with a new loop does not keep its shape."""
    terms, _, grid, weights, _, order = families
    capacity = _capacity(int(counts[-1]), families, device)
    if is_lone(weights):
        found = launch(run_trial, [terms[0], aim[0], grid, counts, methods], capacity, device)
        trial = Trial(found[0][None, : int(counts[-1])], found[1][None], found[2])
    else:
        trial = family_trial(families, counts, methods, capacity, device)
    good = np.flatnonzero(trial.keeps_shape & (counts > 1) & (trial.error <= aim).all(axis=0))
    if terms.shape[2] == 2 and len(good):
        masters = weights[[vertex for vertex, _ in order]]
        curves, points = (blend(masters, a.take(good, axis=-1)) for a in (terms, trial.off_curve))
        trial.keeps_shape[good] = ~new_loops(curves, points, counts[good]).any(axis=0)
    return trial
