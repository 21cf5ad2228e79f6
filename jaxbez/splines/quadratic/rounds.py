"""The host's rounds of trials, which keep curves of like cost together until each is settled."""

from collections.abc import Iterator

import numpy as np

from jaxbez.arrays.batch_last import dot
from jaxbez.batching.devices import Devices
from jaxbez.splines.quadratic.families import Families, Fitted, blend
from jaxbez.splines.quadratic.launch import run_search, size_for
from jaxbez.splines.quadratic.loops import new_loops
from jaxbez.splines.quadratic.masters import family_trial
from jaxbez.splines.quadratic.schedule import (
    METHODS,
    OUT_OF_SHAPE,
    START,
    Goal,
    Progress,
    advance,
    make_goal,
)
from jaxbez.splines.quadratic.vectors import Vector

# More trials than any search takes.
ALL_TRIALS = 10_000

# Indices of families with a spline for each. A later spline for a family replaces an earlier one.
Found = Iterator[tuple[np.ndarray, Fitted]]


def search_lone(families: Families, dtype: type, devices: Devices) -> Found:
    """For cubics that need agree with no other master, whose whole search is in the kernel."""
    numbers = families.numbers(families.cubics, families.ends, dtype)
    index, packed = (
        np.arange(numbers.shape[1]),
        np.empty_like(numbers, shape=(len(numbers) + 4, numbers.shape[1])),
    )
    packed[:-4], packed[-4:].T[:] = numbers, START
    dimension, size = families.cubics.shape[2], size_for(1)
    later: list[tuple[np.ndarray, np.ndarray]] = []
    while len(index):
        # One trial at a time while there are many, so that none waits for another's.
        few = len(index) <= size.bundle.width
        found = run_search(packed, size, ALL_TRIALS if few else 1, devices)
        progress, errors, counts = Progress(*found[:4]), found[4], found[5]
        points = found[6:].reshape(-1, dimension, len(index))
        # A spline that misses by far is not worth keeping yet: the next count will do better.
        worth = (progress.score < 2) | (counts > 2) | (progress.count == 0)
        kept = (counts * worth).astype(np.intp)
        for pieces in np.bincount(kept)[1:].nonzero()[0] + 1:
            chosen = (kept == pieces).nonzero()[0]
            off_curve = points[:pieces].take(chosen, axis=-1)
            if pieces > 1 and dimension == 2 and len(looped := _looped(packed, chosen, off_curve)):
                progress.score[looped] = np.maximum(progress.score[looped], OUT_OF_SHAPE)
            owners = index[chosen]
            yield owners, _lone_spline(families, owners, off_curve.swapaxes(0, 1), errors[chosen])
        np.copyto(progress.score, packed[-2], where=counts > kept)

        pending = progress.pending.nonzero()[0]
        if not (len(pending) or later):
            return
        packed[-4:] = found[:4]
        cost = (progress.count[pending] * len(METHODS) + progress.method[pending]).astype(np.int16)
        pending = pending[np.argsort(cost, kind="stable")]
        fits = np.count_nonzero(cost < (size.capacity + 1) * len(METHODS))
        if fits < len(pending):
            later.append((index[pending[fits:]], packed.take(pending[fits:], axis=1)))
        index, packed = index[pending[:fits]], packed.take(pending[:fits], axis=1)
        if not fits and later:
            index, packed = (np.concatenate(part, axis=-1) for part in zip(*later, strict=True))
            size, later = size_for(packed[-4].min()), []


def _looped(packed: np.ndarray, chosen: np.ndarray, off_curve: np.ndarray) -> np.ndarray:
    """Those of the `chosen` whose splines, ``off_curve (pieces, 2, N)``, have new loops."""
    points = np.zeros((len(off_curve) + 2, *off_curve.shape[1:]), off_curve.dtype)
    points[1:-1], points[-1] = off_curve, packed[8:10].take(chosen, axis=-1)
    # A spline that keeps advancing along its chord has none.
    along = dot(points.swapaxes(0, 1), points[-1, :, None])
    back = (along[1:] <= along[:-1]).any(axis=0).nonzero()[0]
    if not len(back):
        return back
    cubics = packed[:8].take(chosen[back], axis=1).T.reshape(-1, 4, 2)
    return chosen[back[new_loops(cubics, points[..., back].transpose(2, 0, 1))]]


def _lone_spline(
    families: Families, index: np.ndarray, off_curve: np.ndarray, errors: np.ndarray
) -> Fitted:
    scale = families.scale[index]
    points = off_curve * scale
    if off_curve.dtype == np.float32 and not families.on_grid:
        # A coordinate that stayed level with the end in float32 does so in float64.
        end = families.ends[0, 1, :, None].take(index, axis=-1)
        points = np.where(off_curve == (end / scale).astype(np.float32), end, points)
    return Fitted(points[None], (errors * scale)[None])


def search_families(families: Families, dtype: type, devices: Devices) -> Found:
    """For masters, whose trials take turns between the kernel and the host."""
    cubics, ends = (blend(families.weights, part) / families.scale for part in families[:2])
    goal = make_goal(
        [Vector(cubics[:, i].swapaxes(0, 1) - ends[:, 0].swapaxes(0, 1)) for i in range(4)],
        Vector((ends[:, 1] - ends[:, 0]).swapaxes(0, 1)),
        families.tolerance / families.scale + 0 * cubics[:, 0, 0],
        families.on_grid / families.scale[None],
        float(np.finfo(dtype).eps),
    )
    state = np.array(START, float)[:, None, None].repeat(len(families.scale), axis=2)
    while (pending := Progress(*state).pending[0]).any():
        cost = np.where(pending, state[0, 0] * len(METHODS) + state[1, 0], np.inf)
        pieces, method = divmod(int(cost.min()), len(METHODS))
        index = np.flatnonzero(cost == cost.min())
        part = families.take(index)
        spline, faithful = family_trial(part, pieces, method, dtype, devices)
        progress, better = advance(
            Progress(*state[..., index]),
            Goal(*(field[:, index] for field in goal)),
            spline.errors / part.scale,
            faithful[None],
        )
        state[..., index] = progress
        yield index[better[0]], Fitted(*(field[..., better[0]] for field in spline))
