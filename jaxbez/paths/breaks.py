"""Where to break a path into a given number of pieces: at corners, and so that errors are equal.

A few rounds share the pieces out by de Boor's way of placing knots: a piece's error grows as a
power of its length, so the matching root of each error is a *load* that adds up along the path.
Newton's method then makes the errors of neighbours equal. As the root of those equations, the
breaks move smoothly with a smooth source. All is written for one path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import once
from jaxbez.arrays.safe import safe_divide
from jaxbez.paths.stretches import WholePath, edges_at, from_time, interval_of, rows_at, to_time
from jaxbez.shape.fit import choose

# De Boor's rounds, and all rounds at most. Newton's are about 4 on a polynomial, and 15 where the
# curvature jumps, since the error rises steeply as a piece reaches over such a place.
SHARING_ROUNDS, MAX_ROUNDS = 8, 40
# De Boor's rounds go this share of the way that the loads suggest. More overshoots, as the power
# is only a guess.
STRIDE = 0.75
# In them an error counts as at least this share of the largest. Less would let a straight piece be
# drawn too far into the next bend.
LEAST_ERROR = 1e-4
# Newton's step takes at most this share of a piece. A break's own limit is halved when it turns
# back, and otherwise grows by the factor.
MAX_REACH, GROWTH = 0.25, 1.4
# Until the errors agree within the share, each is taken to grow at least as this power of its
# piece's length. Errors have dips, into which the true slopes would lead.
NEARLY_EQUAL, LEAST_POWER = 0.03, 1.0
# As powers of the float type's eps: the share of a piece by which a break is moved to find slopes,
# and the share within which errors are equal. A higher power would be lost in rounding.
NUDGE, EQUAL = 0.37, 0.45
# Errors or loads within this share are a tie, which the first wins. Less would let rounding choose
# among the equal parts of a symmetric outline.
TIE = 1e-3
# Errors that jump, as along a polyline, cannot be made equal, and Newton's steps are then chaotic.
# De Boor's best breaks stand instead. They lie on a grid of about this many steps to the shorter
# piece beside them, so a small change of the path leaves them still. Coarser would cost accuracy.
GRID = 128


class Breaks(NamedTuple):
    """``(capacity + 1,)`` each. Pieces beyond the wanted count are empty, at the path's end."""

    t: Array
    free: Array
    """Whether a break goes where the errors are equal, or stays where it is."""


class _Search(NamedTuple):
    round: Array
    over: Array
    breaks: Breaks
    times: Array
    errors: Array
    fits: Any
    move: Array  # Newton's next step, in time.
    reach: Array
    best: Breaks  # Of de Boor's rounds,
    least: Array  # and its largest error.


def place_breaks(
    fit: Callable[[Array], tuple[Array, Any]],
    degree: int,
    whole: WholePath,
    pieces: Array,
    blank: Any,
) -> tuple[Breaks, Any]:
    """The `Breaks` for ``pieces`` pieces of ``degree``, and their fits.

    ``fit`` takes breaks ``(3, capacity + 1)`` to the errors ``(3, capacity)`` and the fits.
    ``blank`` is like one of the three fits.
    """
    capacity, dtype = len(jax.tree.leaves(blank)[0]), whole.path.dtype
    eps = float(jnp.finfo(dtype).eps)
    cuts = jnp.where(whole.cuts, np.arange(len(whole.cuts), dtype=np.int32), whole.used)
    corners = jnp.pad(jnp.sort(cuts), (1, capacity), constant_values=(0, whole.used))
    corners = corners[: capacity + 1].astype(dtype)

    def improve(search: _Search) -> _Search:
        worst, sharing = jnp.max(search.errors), search.round < SHARING_ROUNDS
        loads = jnp.maximum(safe_divide(search.errors, worst), LEAST_ERROR) ** (
            STRIDE / (degree + 2)
        )
        loads = jnp.where(search.round == 0, jnp.diff(search.times), loads)
        breaks, times = _share_out(whole, corners, pieces, search.times, loads)
        times = jnp.where(sharing, times, search.times + search.move)
        breaks = choose(sharing, breaks, search.breaks)
        breaks = breaks._replace(t=jnp.where(breaks.free, from_time(whole, times), breaks.t))
        breaks = choose(sharing, _on_grid(breaks), breaks)
        last = search.round == MAX_ROUNDS
        breaks = choose(last | (search.round == SHARING_ROUNDS), search.best, breaks)
        breaks = Breaks(once(breaks.t), breaks.free & ~last)

        # Slopes come from differences: with the even breaks moved, and with the odd ones.
        nudge = eps**NUDGE * jnp.minimum(*_beside(jnp.diff(breaks.t))) + 2 * eps * breaks.t
        tried = breaks.t[None] + _colours(breaks) * nudge[None]
        # De Boor's rounds need none, and empty pieces cost nothing to fit.
        tried = once(jnp.where(sharing & (np.arange(3) > 0)[:, None], 0, tried))
        (errors, fits), times = fit(tried), jax.vmap(to_time, (None, 0))(whole, tried)
        before, after = _beside(jnp.diff(times[0]))
        levels, noise = log_errors(whole, errors, times), _rounding(whole)
        slopes = _slopes(levels[1:] - levels[:1], jnp.sum(times - times[:1], axis=0))
        excess = _excess(breaks, levels[0])
        # What rounding does to the excess, through the errors and through the break itself.
        blur = _beside(jnp.where(errors[0] > noise, noise * jnp.exp(-levels[0]), 0))
        unsure = blur[0] + blur[1] + 4 * eps * times[0] * (abs(slopes[0]) + abs(slopes[1]))
        equal = jnp.all(abs(excess) <= eps**EQUAL + unsure)

        far = jnp.max(abs(excess)) > NEARLY_EQUAL
        for side, span in enumerate((before, after)):
            least = jnp.where(far, safe_divide(LEAST_POWER, span), -np.inf)
            slopes[side] = jnp.maximum(slopes[side], least)
        move = jnp.nan_to_num(_even_out(breaks, slopes, excess))
        halved = jnp.maximum(
            safe_divide(abs(search.move), 2 * jnp.minimum(before, after)), search.reach / 4
        )
        reach = jnp.where(move * search.move < 0, halved, GROWTH * search.reach)
        reach = jnp.where(search.round <= SHARING_ROUNDS, MAX_REACH, jnp.minimum(reach, MAX_REACH))
        errors = jnp.where(jnp.diff(times[0]) > 0, jnp.exp(levels[0]), 0)
        better = (search.round == 0) | sharing & (jnp.max(errors) < (1 - TIE) * search.least)
        return _Search(
            search.round + 1,
            equal & ~(sharing & breaks.free.any()) | last,
            breaks,
            times[0],
            errors,
            jax.tree.map(lambda each: each[0], fits),
            jnp.clip(move, -reach * before, reach * after),
            reach,
            *choose(better, (breaks, jnp.max(errors)), (search.best, search.least)),
        )

    zeros, times = jnp.zeros_like(corners), to_time(whole, corners)
    first = Breaks(corners, zeros > 0)
    search = _Search(
        jnp.int32(0), first.free[0], first, times, zeros[1:], blank, zeros, zeros, first, zeros[0]
    )
    search = lax.while_loop(lambda search: ~search.over, improve, search)
    return search.breaks, search.fits


def break_tangents(breaks: Breaks, along: Callable[[Array, Array], tuple[Array, Any]]) -> Any:
    """The tangents of the breaks, and of whatever belongs to the pieces between them.

    ``along(share, d_breaks)`` gives the tangents of the `log_errors` and of the rest, as the path
    moves by ``share`` of its own tangent. This is implicit differentiation as in `root_tangent`,
    but with all three directions in one batch, so that the fit's derivative is compiled once.
    """
    colours = _colours(breaks)
    d_levels, rest = jax.vmap(along)(jnp.array([1, 0, 0], colours.dtype), colours)
    slopes = _slopes(d_levels[1:], colours.sum(0))
    moved = _even_out(breaks, slopes, _excess(breaks, d_levels[0]))
    # Each piece has one even break and one odd.
    shares = colours * moved[None]
    shares = (shares[:, :-1] + shares[:, 1:]).at[0].set(1)

    def combined(each: Array) -> Array:
        return jnp.sum(each * jnp.expand_dims(shares, range(2, each.ndim)), axis=0)

    return moved, jax.tree.map(combined, rest)


def log_errors(whole: WholePath, errors: Array, times: Array) -> Array:
    """What is made equal. Where the errors are only rounding, it is the pieces' times."""
    noise, shares = _rounding(whole), safe_divide(jnp.diff(times), whole.times[-1])
    levels = jnp.maximum(errors - noise, 0) + noise * shares
    return jnp.log(jnp.where(levels > 0, levels, 1))


def _rounding(whole: WholePath) -> Array:
    """How large an error the rounding of the coordinates makes."""
    real = np.arange(len(whole.path), dtype=np.int32)[:, None, None] < whole.used
    largest = jnp.max(jnp.where(real, abs(lax.stop_gradient(whole.path)), 0))
    return 2 * jnp.finfo(largest.dtype).eps * largest


def _beside(values: Array) -> tuple[Array, Array]:
    """For each break, the value of the piece before it and of the piece after."""
    padded = once(jnp.pad(values, 1))
    return padded[:-1], padded[1:]


def _colours(breaks: Breaks) -> Array:
    """``(3, capacity + 1)``: 1 for no break, for the even free ones, and for the odd."""
    parity = np.arange(len(breaks.t)) % 2 + 1
    return ((parity == np.arange(3)[:, None]) & breaks.free[None]).astype(breaks.t.dtype)


def _excess(breaks: Breaks, levels: Array) -> Array:
    before, after = _beside(levels)
    return jnp.where(breaks.free, after - before, 0)


def _slopes(changes: Array, moves: Array) -> list[Array]:
    """How fast the piece before each break gets worse as it moves on, and the piece after better.

    ``changes (2, capacity)`` came of the ``moves`` of the even breaks, and of the odd.
    """
    even = np.arange(len(moves)) % 2 == 0
    before, after = (jnp.where(even, each[0], each[1]) for each in jax.vmap(_beside)(changes))
    return [safe_divide(before, moves), safe_divide(-after, moves)]


def _even_out(breaks: Breaks, slopes: list[Array], excess: Array) -> Array:
    """The moves of the free breaks that cancel ``excess``, to first order.

    The equations are tridiagonal. Cyclic reduction solves them in a logarithmic count of steps.
    """
    (before, after), index = slopes, np.arange(len(excess), dtype=np.int32)
    ways = np.array([[-1], [1]], np.int32)
    rows = jnp.stack([-jnp.roll(after, 1), before + after, -jnp.roll(before, -1), excess])
    rows = jnp.where(breaks.free[None], rows, np.array([[0], [1], [0], [0]], rows.dtype))

    def eliminate(rows: Array, stride: Any) -> tuple[Array, None]:
        others = jnp.take(rows, index[None] + ways * stride, axis=1, mode="clip")
        up, down = once(others * safe_divide(rows[::2], others[1])[None]).swapaxes(0, 1)
        middle, right = rows[1] - up[2] - down[0], rows[3] - up[3] - down[3]
        return jnp.stack([-up[0], middle, -down[2], right]), None

    rows = lax.scan(eliminate, rows, 2 ** np.arange(len(index).bit_length(), dtype=np.int32))[0]
    return safe_divide(rows[3], rows[1])


def _share_out(
    whole: WholePath, corners: Array, pieces: Array, times: Array, loads: Array
) -> tuple[Breaks, Array]:
    """Breaks at the ``corners``, and the times of free ones that share the ``loads`` equally.

    The loads are those of the pieces between ``times``.
    """
    carried = jnp.pad(jnp.cumsum(jnp.where(jnp.diff(times) > 0, loads, 0)), (1, 0))
    at_corners = _interpolate(to_time(whole, corners), times, carried)
    between, real = jnp.diff(at_corners), jnp.diff(corners) > 0

    def needed(load: Array) -> Array:
        counts = jnp.clip(jnp.ceil(safe_divide(between, load)), 1, len(corners))
        return jnp.where(real, counts.astype(np.int32), 0)

    def halve(_: Array, bracket: Array) -> Array:
        load = bracket.mean()
        enough = jnp.sum(needed(load), dtype=np.int32) <= pieces
        return jnp.where(enough != np.array([True, False]), load, bracket)

    # The least load of a piece for which there are pieces enough. Ties go to the first.
    low, high = lax.fori_loop(0, 24, halve, jnp.pad(2 * carried[-1:], (1, 0)))
    counts = jax.vmap(needed)(jnp.stack([high + TIE * high, low - TIE * low]))
    fewer, more = jnp.cumsum(counts, axis=1, dtype=np.int32)
    firsts = jnp.pad(jnp.minimum(more, fewer + pieces - fewer[-1]), (1, 0)).astype(times.dtype)
    index = jnp.minimum(np.arange(len(corners), dtype=np.int32), pieces)
    run, share = interval_of(firsts, index.astype(times.dtype), 0, len(between) - 1)
    corner, start, load = rows_at(jnp.stack([corners[:-1], at_corners[:-1], between], 1), run).T
    breaks = Breaks(jnp.where(index == pieces, corners[-1], corner), (share > 0) & (index < pieces))
    return breaks, _interpolate(start + share * load, carried, times)


def _interpolate(x: Array, xs: Array, ys: Array) -> Array:
    index, share = interval_of(xs, x, 0, len(xs) - 2)
    start, stop = edges_at(ys, index)
    return start + share * (stop - start)


def _on_grid(breaks: Breaks) -> Breaks:
    room = jnp.minimum(*_beside(jnp.diff(breaks.t))) / GRID
    step = jnp.exp2(jnp.round(jnp.log2(jnp.maximum(room, jnp.finfo(room.dtype).eps))))
    rounded = jnp.where(breaks.free, jnp.round(breaks.t / step) * step, breaks.t)
    return Breaks(rounded, breaks.free)
