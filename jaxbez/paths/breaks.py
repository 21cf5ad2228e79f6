"""Where to break a path into a given number of pieces: at its corners, then to even out the error.

A piece's error grows as a power of its length. The matching root of each error is therefore a
*load* that adds up along the path, and that the next round's pieces share equally (de Boor's way
of placing knots). All is written for one path.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.safe import length, safe_divide
from jaxbez.curves.tangents import first_leg
from jaxbez.paths.batch import estimate_errors
from jaxbez.paths.stretches import clock, count_below, from_time, stretches, to_time
from jaxbez.paths.template import Template

# Rounds of placing, and the fit's steps in each. Time grows with both; the error, which is erratic
# in the breaks, falls by a few percent a round after these.
ROUNDS, STEPS = 8, 5
# A break moves this share of the way that the loads suggest. More overshoots, as the power is
# only a guess.
STRIDE = 0.75
# A break lies on a grid of about this many steps to the shorter piece beside it, so a small change
# of the path leaves it where it is, and gradients are exact. Coarser would cost accuracy.
GRID = 128
# A join is a corner if it turns by more than these radians, and by this many times as much as the
# sharpest join that can get no break. Less would put kinks at the vertices of a dense polyline.
CORNER_ANGLE, STANDS_OUT = 0.01, 2.0
# Ends further apart than this share of the path's length leave a gap, the sharpest of corners.
GAP = 1e-4
# An error counts as at least this share of the largest. Less would let a straight piece be drawn
# too far into the next bend.
LEAST_ERROR = 1e-4


def place_breaks(template: Template, pieces: int, path: Array, weights: Array | None) -> Array:
    """``(pieces + 1,)``: the breaks with the least error of all rounds."""
    times, fixed = clock(template, path), _corners(pieces, path)

    def place(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        breaks, loads, best, least = state
        breaks = _share_out(times, fixed, breaks, loads)
        errors = estimate_errors(template, stretches(template, path, weights, breaks)[0], STEPS)
        worst = jnp.max(errors, axis=-1, keepdims=True)
        shares = jnp.maximum(safe_divide(errors, worst), LEAST_ERROR)
        better = (turn == 0) | (worst < least)
        loads = shares ** (STRIDE / (template.degree + 2))
        return breaks, loads, jnp.where(better, breaks, best), jnp.where(better, worst, least)

    # To begin with, the load is the time.
    loads = jnp.diff(to_time(times, fixed))
    return lax.fori_loop(0, ROUNDS, place, (fixed, loads, fixed, loads[..., :1]))[2]


def _corners(pieces: int, path: Array) -> Array:
    """``(pieces + 1,)``: 0, the corners that get a break, and the path's end to fill up."""
    count, end = len(path), jnp.full_like(path[0, 0, :1], len(path))
    if count == 1 or path.shape[1] == 1:
        return jnp.concatenate([0 * end, jnp.repeat(end, pieces)])
    legs = jnp.diff(path, axis=1)
    lengths = jnp.sum(length(legs), axis=1)
    head, tail = (first_leg(jnp.moveaxis(legs, 0, 2), back)[0].T for back in (False, True))
    head, tail = (safe_divide(leg, length(leg)[:, None]) for leg in (head, tail))
    index = np.arange(count, dtype=np.int32)
    before = lax.cummax(jnp.where(lengths > 0, index, -1))[:-1]
    turn = 2 * jnp.arcsin(jnp.minimum(length(head[1:] - tail[before]) / 2, 1))
    gap = length(path[1:, 0] - path[before, -1]) > GAP * jnp.sum(lengths)
    turn = jnp.where((lengths[1:] > 0) & (before >= 0), jnp.where(gap, 8, turn), 0)
    left_out = jnp.sort(turn)[-pieces] if count > pieces else 0
    corner = turn > jnp.maximum(CORNER_ANGLE, STANDS_OUT * left_out)
    corners = jnp.sort(jnp.where(corner, index[1:].astype(path.dtype), end))
    return jnp.concatenate([0 * end, corners, jnp.repeat(end, pieces)])[: pieces + 1]


def _share_out(times: Array, fixed: Array, breaks: Array, loads: Array) -> Array:
    """New breaks that keep the ``fixed`` ones, and share the old pieces' ``loads`` equally."""
    pieces, carried = len(loads), jnp.append(0 * loads[0], jnp.cumsum(loads))
    edges, fixed_times = to_time(times, breaks), to_time(times, fixed)
    at_fixed = _interpolate(fixed_times, edges, carried)
    between = jnp.where(jnp.diff(fixed_times) > 0, jnp.diff(at_fixed), -1)

    def give_one(_: Array, counts: Array) -> Array:
        each = between / jnp.maximum(counts, 1).astype(loads.dtype)
        need = jnp.where((counts == 0) & (between >= 0), jnp.inf, each)
        return counts + (np.arange(pieces) == jnp.argmax(need)).astype(np.int32)

    counts = lax.fori_loop(0, pieces, give_one, jnp.zeros_like(between, np.int32))
    index, totals = np.arange(pieces, dtype=np.int32), jnp.cumsum(counts, dtype=np.int32)
    section = count_below(totals, jnp.asarray(index + 1))
    place = index - (totals - counts)[section]
    share = place.astype(loads.dtype) / counts[section].astype(loads.dtype)
    time = _interpolate(at_fixed[section] + share * between[section], carried, edges)
    piece, t = from_time(times, time)
    starts = jnp.where(place == 0, fixed[section], piece.astype(t.dtype) + t)
    return _on_grid(jnp.append(starts, fixed[-1]), place[1:] == 0)


def _interpolate(x: Array, xs: Array, ys: Array) -> Array:
    index, share = from_time(xs, x)
    return ys[index] + share * (ys[index + 1] - ys[index])


def _on_grid(breaks: Array, fixed: Array) -> Array:
    """``breaks``, with the inner ones that are not ``fixed`` rounded, but never onto a join."""
    gaps, inner = jnp.diff(breaks), breaks[1:-1]
    room = jnp.minimum(jnp.minimum(gaps[:-1], gaps[1:]) / GRID, 1)
    exponent = jnp.round(jnp.log2(jnp.maximum(room, jnp.finfo(room.dtype).eps)))
    step = jnp.ldexp(jnp.ones_like(room), exponent.astype(np.int32))
    rounded = jnp.round(inner / step) * step
    # On a join the pieces would meet only as smoothly as the path does there.
    rounded = jnp.where(rounded == jnp.round(rounded), rounded + step / 2, rounded)
    inner = jnp.minimum(jnp.where(fixed, inner, rounded), breaks[-1])
    return lax.cummax(jnp.concatenate([breaks[:1], inner, breaks[-1:]]))
