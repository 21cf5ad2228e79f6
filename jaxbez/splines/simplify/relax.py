"""Move stretches of chains toward their runs: `shape.chain` on the host, for many at once.

The equations of all stretches make one banded system, so a step's time goes with its samples.
Samples that are too far off gain weight from step to step, as in Lawson's algorithm. That leads
from least squares toward the least maximum error, as far as the tolerance asks.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csc_array

from jaxbez.shape.chain import Chain, Feet, derivatives, equations, move_feet
from jaxbez.splines.pieces.runs import Runs
from jaxbez.splines.pieces.spans import extent, from_chord, norm
from jaxbez.splines.simplify.links import Links, source_at, widened

# Motion along the tangent counts this times the piece's error over its size, and any motion of a
# control point that times the same. Less lets steps outrun their linear model; more slows them.
SLIDE_DAMPING, POINT_DAMPING = 2.0, 1.5
# The same for the logarithm of a width, and the most that one step changes that.
WIDTH_DAMPING, MAX_WIDTH_STEP = 0.5, 0.5
# Distances cannot tell how long a straight piece's handles should be, and they would run off past
# its ends. Its legs are drawn together with this weight, on the same scale. Curved pieces get next
# to none, as uneven handles are what lets them be long.
EVENNESS = 0.02
# A sample gains weight while it is further off than this share of the tolerance, and loses it
# otherwise. A stretch is done when all are within the second share, to leave some for the proof.
WEIGHT_SHARE, DONE_SHARE = 0.75, 0.95
MAX_WEIGHT = 50.0
# Steps that every stretch takes, so that a curve which the pieces can match is matched closely.
LEAST_STEPS = 2
# A stretch is given up unless its error is within 1 + this / steps² tolerances.
PATIENCE = 40.0


class Stretches(NamedTuple):
    """The pieces to move, each with a copy of all that it is made of. Pieces are the last axis."""

    stretch: np.ndarray
    """Pieces that share unknowns have one number."""
    limit: np.ndarray
    neighbours: np.ndarray
    controls: np.ndarray
    widths: np.ndarray
    directions: np.ndarray
    """``(degree + 1, d, d, pieces)``: the columns along which each control point may move."""
    room: np.ndarray
    """``(degree + 1, pieces)``: how far it may go back along the first of them."""
    slots: np.ndarray
    """The numbers of the unknowns, for the columns and then the widths; −1 for what is held."""

    @classmethod
    def of_lone_pieces(cls, pieces: np.ndarray, limit: np.ndarray) -> "Stretches":
        """Pieces of which nothing is held."""
        (size, dimension, count), none = pieces.shape, np.full((2, len(limit)), -1)
        directions = np.broadcast_to(
            np.eye(dimension)[..., None], (size, dimension, dimension, count)
        )
        slots = np.vstack([np.arange(pieces.size).reshape(count, -1).T, none[0]])
        widths, room = np.ones((1, count)), np.full((size, count), np.inf)
        return cls(np.arange(count), limit, none, pieces, widths, directions, room, slots)

    @classmethod
    def of(
        cls,
        chain: Chain,
        runs: Runs,
        links: Links,
        offsets: np.ndarray,
        neighbours: np.ndarray,
        active: np.ndarray,
        headings: np.ndarray,
        aligned: np.ndarray,
    ) -> "Stretches":
        """The `active` of the `links`, which have these `offsets` and `neighbours`.

        All that their other fitted neighbours are made of is held. So are the runs' ends, from
        which the first `aligned` control points stay along the `headings`.
        """
        (size, dimension, _), ours = links.points.shape, slice(len(active))
        others = np.setdiff1d(widened(active, neighbours, chain.overlap), active)
        piece = np.append(active, others := others[~np.isnan(links.sampled[others])])
        run, owner = links.run[piece], offsets.searchsorted(piece, "right") - 1
        first, count, closes = offsets[owner], offsets[owner + 1] - offsets[owner], runs.closes[run]
        control, width, inside = chain.near(piece - first, count, closes)
        shared = _ranks(control + first * chain.stride + owner * size)
        number, theirs = np.hsplit(shared, [len(active)])

        # Each control point once, as ``(dimension, controls)``.
        guess = source_at(runs, links.pick(active).windows, np.linspace(0, 1, size)[:, None])
        values, heading = np.zeros((2, dimension, shared.max() + 1))
        values[:, number], values[:, theirs] = guess, links.controls[..., others].swapaxes(0, 1)
        free, room = np.ones(values.shape[1], bool), np.full(values.shape[1], np.inf)
        free[theirs] = False
        for side, (way, span) in enumerate([(1, runs.first), (-1, runs.last)]):
            outer = np.flatnonzero(neighbours[side, active] < 0)
            inward, end = number[::way, outer], runs.spans.points[-side][:, span[run[outer]]]
            values[:, inward[0]], free[inward[0]] = end, False
            leg = extent(guess[..., outer].swapaxes(0, 1)) / chain.degree
            spare = leg - np.minimum(leg, links.limit[active[outer]]) / 2
            for i in range(1, chain.order + 1):
                along = (aligned[side, run[outer]] >= i) & free[inward[i]]
                point = inward[i, along]
                heading[:, point], room[point] = (
                    headings[:, side, run[outer[along]]],
                    i * spare[along],
                )
                values[:, point] = end[:, along] + i * leg[along] * heading[:, point]
        directions = np.eye(dimension)[..., None] * (free & np.isinf(room))
        directions[:, 0] += heading
        directions = directions[:, :, number].transpose(2, 0, 1, 3)

        def slot(place: np.ndarray) -> np.ndarray:
            """A closed chain's unknowns are numbered from both ends, to keep its band narrow."""
            place = np.where(closes, np.minimum(2 * place, 2 * (count - place) - 1), place)
            return (first + owner * size + place) * (size * dimension + 1)

        slots = slot(control // chain.stride) + control % chain.stride * dimension
        slots = np.where(
            directions.any(1), slots[:, None, ours] + np.arange(dimension)[:, None], -1
        )
        around = np.where(inside, first + width, -1)
        moves = (
            np.isin(around, active) & ~np.isin(around, around[:, len(active) :]) & (chain.order > 0)
        )
        slots = np.vstack([*slots, np.where(moves, slot(width) + size * dimension, -1)[:, ours]])

        beside = active.searchsorted(neighbours[:, active]).clip(0, len(active) - 1)
        beside = np.where(active[beside] == neighbours[:, active], beside, -1)
        stretch = np.cumsum((beside[0] < 0) | (piece == first)[ours])
        seam, label = (beside[0] >= 0) & (piece == first)[ours], np.arange(stretch[-1] + 1)
        label[stretch[beside[0, seam]]] = stretch[seam]
        made_of = values[:, number].swapaxes(0, 1), (links.width[around] * inside)[:, ours]
        moving = directions, room[number], _ranks(slots)
        return cls(label[stretch], links.limit[active], beside, *made_of, *moving)

    def pick(self, which: np.ndarray) -> "Stretches":
        part = Stretches(*(field.compress(which, axis=-1) for field in self))
        neighbours = np.append(np.cumsum(which) - 1, -1)[part.neighbours]
        return part._replace(neighbours=neighbours, slots=_ranks(part.slots))


class Relaxed(NamedTuple):
    controls: np.ndarray
    widths: np.ndarray
    errors: np.ndarray
    """Each piece's largest at its samples."""
    feet: Feet


def relax(chain: Chain, given: Stretches, points: np.ndarray, feet: Feet, steps: int) -> Relaxed:
    """The best of up to `steps` for each stretch, from a linear fit of `points` at these `feet`."""
    state, count = given, len(given.stretch)
    best = Relaxed(
        given.controls.copy(),
        given.widths.copy(),
        np.full(count, np.inf),
        Feet(*map(np.copy, feet)),
    )
    piece, sample, weight = np.arange(count), np.arange(len(feet.u)), np.ones(len(feet.u))
    least, errors = np.full(given.stretch.max() + 1, np.inf), None
    pieces = chain.bezier(state.controls, state.widths)
    for step in range(steps + 1):
        state = _step(chain, state, pieces, points, feet, weight, errors)
        pieces = chain.bezier(state.controls, state.widths)
        widths = state.widths[chain.reach] if chain.order else None
        for _ in range(2):
            feet = move_feet(pieces, widths, state.neighbours, points, feet)
        distance = norm(derivatives(pieces, feet, 0)[0] - points)
        errors, worst = np.zeros(len(piece)), np.zeros(len(least))
        np.maximum.at(errors, feet.piece, distance)
        np.maximum.at(worst, state.stretch, errors / state.limit)
        # In a long stretch some piece is always too far off, so all that are count.
        excess = (errors / state.limit - DONE_SHARE).clip(0)
        merit = worst + np.bincount(state.stretch, excess, len(least))
        better = (merit < least)[state.stretch]
        least, moved = np.minimum(least, merit), better[feet.piece]
        for kept, now in zip(best[:3], (state.controls, state.widths, errors), strict=True):
            kept[..., piece[better]] = now[..., better]
        best.feet.piece[sample[moved]] = piece[feet.piece[moved]]
        best.feet.u[sample[moved]] = feet.u[moved]
        if step:
            weight = (weight * distance / (WEIGHT_SHARE * state.limit[feet.piece])).clip(
                1, MAX_WEIGHT
            )
        if step < LEAST_STEPS:
            continue

        typical = np.bincount(state.stretch, excess) / np.bincount(state.stretch).clip(1)
        going = (worst[state.stretch] > DONE_SHARE) & (typical[state.stretch] < PATIENCE / step**2)
        if not going.any():
            break
        if not going.all():
            stay, state = going[feet.piece], state.pick(going)
            piece, pieces, errors = piece[going], pieces[..., going], errors[going]
            sample, points, weight = sample[stay], points.compress(stay, axis=1), weight[stay]
            feet = Feet((np.cumsum(going) - 1)[feet.piece[stay]], feet.u[stay])
    return best


def _ranks(numbers: np.ndarray) -> np.ndarray:
    """Numbers from 0 in the same order, with none left out. −1 stays."""
    return np.unique(np.append(-1, numbers), return_inverse=True)[1][1:].reshape(numbers.shape) - 1


def _step(
    chain: Chain,
    state: Stretches,
    pieces: np.ndarray,
    points: np.ndarray,
    feet: Feet,
    weight: np.ndarray,
    errors: np.ndarray | None,
) -> Stretches:
    """A Gauss–Newton step. With no `errors` yet, the feet and the widths are held."""
    (size, dimension, count), around = pieces.shape, len(state.widths)

    def gram(a: np.ndarray, b: np.ndarray) -> Any:
        rows = (feet.piece[:, None] * len(a) + np.arange(len(a))).ravel()
        columns = np.arange(0, a.size + 1, len(a))
        left = csc_array(((a * weight).T.ravel(), rows, columns), (count * len(a), len(weight)))
        return (left @ b.T).reshape(count, len(a), len(b))

    length, sliding = extent(pieces).clip(state.limit * 1e-3), np.zeros(count)
    share = np.full(count, 1e-6)
    if errors is not None:
        share = (errors / length).clip(1e-6, 1)
        sliding = 1 / (1 + (SLIDE_DAMPING * share) ** 2)
    bulge = np.max([from_chord(point, pieces[0], pieces[-1]) for point in pieces], axis=0)
    hessian, gradient = equations(pieces, points, feet, sliding[feet.piece], gram)
    damping = (np.bincount(feet.piece, weight, count) + 1) * share**2
    np.einsum("pii->pi", hessian)[...] += POINT_DAMPING**2 / size * damping[:, None]
    evenness = EVENNESS * damping * (3 * share * length / bulge.clip(3 * share * length)) ** 2
    bends = np.kron(np.diff(np.eye(size), 2, axis=0), np.eye(dimension))
    bending = evenness[:, None, None] * (bends.T @ bends)
    hessian += bending
    gradient += (bending @ (pieces - pieces[0]).reshape(-1, count).T[..., None])[..., 0]

    # The slopes of the Bézier points: they are linear in the control points, and a small imaginary
    # step in a width gives its derivative with no rounding.
    blend = chain.bezier(
        np.broadcast_to(np.eye(size)[..., None], (size, size, count)), state.widths
    )
    slopes = np.zeros((count, size * dimension, len(state.slots)))
    slopes[..., :-around] = np.einsum("ijp,jabp->piajb", blend, state.directions).reshape(
        hessian.shape
    )
    if errors is not None and chain.order:
        nudged = state.widths[:, None] * (1 + 1e-20j * np.eye(around)[..., None])
        moves = chain.bezier(state.controls[:, :, None].repeat(around, 2), nudged).imag * 1e20
        slopes[..., -around:] = moves.reshape(-1, around, count).transpose(2, 0, 1)
    system, pull = slopes.mT @ hessian @ slopes, (gradient[:, None] @ slopes)[:, 0]
    np.einsum("pii->pi", system)[:, -around:] += (WIDTH_DAMPING**2 * damping * length**2)[:, None]

    change = _solve(system, -pull, state.slots.T).T
    along = change[:-around].reshape(size, dimension, count)
    along[:, 0] = np.maximum(along[:, 0], -0.7 * state.room)
    return state._replace(
        controls=state.controls + np.einsum("jabp,jbp->jap", state.directions, along),
        widths=state.widths * np.exp(change[-around:].clip(-MAX_WIDTH_STEP, MAX_WIDTH_STEP)),
        room=state.room + along[:, 0],
    )


def _solve(blocks: np.ndarray, right: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Add the pieces' equations up in their `slots`, and give each piece its part of the answer."""
    if not (count := slots.max() + 1):
        return np.zeros(slots.shape)
    row, column = np.broadcast_arrays(slots[:, :, None], slots[:, None])
    lower = (row >= column) & (column >= 0)
    below, column = (row - column)[lower], column[lower]
    band: np.ndarray = np.bincount(below * count + column, blocks[lower], (below.max() + 1) * count)
    band = band.reshape(-1, count)
    total = np.bincount(slots.ravel() + 1, right.ravel())[1:]
    for ridge in 10.0 ** np.arange(-13, 1, 3):  # More only if rounding has made it indefinite.
        band[0] *= 1 + ridge
        with suppress(np.linalg.LinAlgError):
            return np.append(solveh_banded(band, total, lower=True, check_finite=False), 0)[slots]
    return np.zeros(slots.shape)
