"""Fit subchains, which are consecutive pieces of a chain: `shape.chain` on the host, in bulk.

The equations of all subchains make one banded system, so a step's time goes with its samples.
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
from jaxbez.splines.simplify.links import Links, source_at, with_neighbours

# The damping of a point's motion along the tangent, and of any motion of a control point, as
# multiples of a piece's error over its size. Less lets steps outrun their linear model; more slows
# them.
SLIDE_DAMPING, POINT_DAMPING = 2.0, 1.5
# The same for the logarithm of a width, and the most that one step changes that.
WIDTH_DAMPING, MAX_WIDTH_STEP = 0.5, 0.5
# Distances cannot tell how long a straight piece's handles should be, and they would run off past
# its ends. Its legs are drawn together with this weight, on the same scale. Curved pieces get next
# to none, as uneven handles are what lets them be long.
EVENNESS = 0.02
# A sample gains weight while it is further off than this share of the tolerance, and loses it
# otherwise. A subchain is done when all are within the second share, to leave some for the proof.
WEIGHT_SHARE, DONE_SHARE = 0.75, 0.95
MAX_WEIGHT = 50.0
# Steps that every subchain takes, so that a curve which the pieces can match is matched closely.
LEAST_STEPS = 2
# A subchain is given up once its pieces' mean error is about this / steps² tolerances too high.
# Less gives up some that would fit, and so costs pieces; more costs time.
GIVE_UP = 40.0


class Subchains(NamedTuple):
    """The pieces to move, each with a copy of all that it is made of. Pieces are the last axis."""

    subchain: np.ndarray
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
    def of_lone_pieces(cls, pieces: np.ndarray, limit: np.ndarray) -> "Subchains":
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
    ) -> "Subchains":
        """The `active` of the `links`, which have these `offsets` and `neighbours`.

        A control point or a width is held if a fitted piece that is not active depends on it. So
        are the runs' ends, and the next `aligned` control points move only along the `headings`.
        """
        (size, dimension, _), own = links.points.shape, slice(len(active))
        others = np.setdiff1d(with_neighbours(active, neighbours, chain.overlap), active)
        others = others[~np.isnan(links.sampled[others])]
        piece = np.append(active, others)
        run, owner = links.run[piece], offsets.searchsorted(piece, "right") - 1
        first, count, closes = offsets[owner], offsets[owner + 1] - offsets[owner], runs.closes[run]
        control, width, inside = chain.near(piece - first, count, closes)
        shared = _ranks(control + first * chain.stride + owner * size)
        number, held = np.hsplit(shared, [len(active)])

        # Each control point once, as ``(dimension, controls)``. Those not held start on the source.
        guess = source_at(runs, links.pick(active).windows, np.linspace(0, 1, size)[:, None])
        values, heading = np.zeros((2, dimension, shared.max() + 1))
        values[:, number], values[:, held] = guess, links.controls[..., others].swapaxes(0, 1)
        free, room = np.ones(values.shape[1], bool), np.full(values.shape[1], np.inf)
        free[held] = False
        for side, (way, span) in enumerate([(1, runs.first), (-1, runs.last)]):
            outer = np.flatnonzero(neighbours[side, active] < 0)
            inward, end = number[::way, outer], runs.spans.points[-side][:, span[run[outer]]]
            values[:, inward[0]], free[inward[0]] = end, False
            leg = extent(guess[..., outer].swapaxes(0, 1)) / chain.degree
            spare = leg - np.minimum(leg, links.limit[active[outer]]) / 2
            for i in range(1, chain.order + 1):
                along = (aligned[side, run[outer]] >= i) & free[inward[i]]
                point = inward[i, along]
                heading[:, point] = headings[:, side, run[outer[along]]]
                room[point] = i * spare[along]
                values[:, point] = end[:, along] + i * leg[along] * heading[:, point]
        directions = np.eye(dimension)[..., None] * (free & np.isinf(room))
        directions[:, 0] += heading
        directions = directions[:, :, number].transpose(2, 0, 1, 3)

        def slot(place: np.ndarray) -> np.ndarray:
            """A closed chain's unknowns are numbered from both ends, to keep its band narrow."""
            place = np.where(closes, np.minimum(2 * place, 2 * (count - place) - 1), place)
            return (first + owner * size + place) * (size * dimension + 1)

        # Each piece has a block of slots: for the control points that it adds, and then its width.
        slots = slot(control // chain.stride) + control % chain.stride * dimension
        slots = np.where(directions.any(1), slots[:, None, own] + np.arange(dimension)[:, None], -1)
        around = np.where(inside, first + width, -1)
        moves = np.isin(around, active) & ~np.isin(around, around[:, len(active) :])
        moves &= chain.order > 0
        slots = np.vstack([*slots, np.where(moves, slot(width) + size * dimension, -1)[:, own]])

        # Active neighbours are one subchain, across the seam of a closed run too.
        beside = active.searchsorted(neighbours[:, active]).clip(0, len(active) - 1)
        beside = np.where(active[beside] == neighbours[:, active], beside, -1)
        subchain = np.cumsum((beside[0] < 0) | (piece == first)[own])
        seam, label = (beside[0] >= 0) & (piece == first)[own], np.arange(subchain[-1] + 1)
        label[subchain[beside[0, seam]]] = subchain[seam]
        made_of = values[:, number].swapaxes(0, 1), (links.width[around] * inside)[:, own]
        moving = directions, room[number], _ranks(slots)
        return cls(label[subchain], links.limit[active], beside, *made_of, *moving)

    def pick(self, which: np.ndarray) -> "Subchains":
        part = Subchains(*(field.compress(which, axis=-1) for field in self))
        neighbours = np.append(np.cumsum(which) - 1, -1)[part.neighbours]
        return part._replace(neighbours=neighbours, slots=_ranks(part.slots))


class Relaxed(NamedTuple):
    controls: np.ndarray
    widths: np.ndarray
    errors: np.ndarray
    """Each piece's largest at its samples."""
    feet: Feet


def relax(chain: Chain, given: Subchains, points: np.ndarray, feet: Feet, steps: int) -> Relaxed:
    """The best of up to `steps` for each subchain, from a linear fit of `points` at `feet`."""
    state, count = given, len(given.subchain)
    unknown = np.full(count, np.inf)
    best = Relaxed(given.controls.copy(), given.widths.copy(), unknown, Feet(*map(np.copy, feet)))
    piece, sample, weight = np.arange(count), np.arange(len(feet.u)), np.ones(len(feet.u))
    least, errors = np.full(given.subchain.max() + 1, np.inf), None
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
        np.maximum.at(worst, state.subchain, errors / state.limit)
        # In a long subchain the worst piece may never improve, so every piece's excess counts too.
        excess = (errors / state.limit - DONE_SHARE).clip(0)
        merit = worst + np.bincount(state.subchain, excess, len(least))
        better = (merit < least)[state.subchain]
        least, moved = np.minimum(least, merit), better[feet.piece]
        for kept, now in zip(best[:3], (state.controls, state.widths, errors), strict=True):
            kept[..., piece[better]] = now[..., better]
        best.feet.piece[sample[moved]] = piece[feet.piece[moved]]
        best.feet.u[sample[moved]] = feet.u[moved]
        if step:
            weight = weight * distance / (WEIGHT_SHARE * state.limit[feet.piece])
            weight = weight.clip(1, MAX_WEIGHT)
        if step < LEAST_STEPS:
            continue

        typical = np.bincount(state.subchain, excess) / np.bincount(state.subchain).clip(1)
        going = (worst[state.subchain] > DONE_SHARE) & (typical[state.subchain] < GIVE_UP / step**2)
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
    state: Subchains,
    pieces: np.ndarray,
    points: np.ndarray,
    feet: Feet,
    weight: np.ndarray,
    errors: np.ndarray | None,
) -> Subchains:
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
    # A handle that must keep its direction may shrink, but never through its end.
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
