"""The two-sided distance between paths, whatever their parameters.

Each path is cut into windows. For the largest distance, a window is sampled, and keeps the two
brackets that forecast the greatest heights. Each further probe goes into the one whose forecast is
then the greater. A peak is smooth, or it is a corner, where the foot leaps from one branch of the
other path to another. In kernels the batch axes ``...`` come last.
"""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.batch_last import flatten, leading_index, once, where_batch
from jaxbez.arrays.implicit import partial_jvp, root_tangent
from jaxbez.arrays.safe import nan_unless, safe_divide, safe_sqrt
from jaxbez.arrays.sums import dot
from jaxbez.batching.program import map_batch_last
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.arc_length import gauss_legendre
from jaxbez.paths.calls import call_on_paths
from jaxbez.paths.cells import count_below, frame, is_real, paths_per_chunk, quotient, take
from jaxbez.paths.inputs import as_path, broadcast_together
from jaxbez.paths.nearest_points import Cells, as_cells, feet, find_feet, map_row

# Gauss–Legendre nodes for each control point in the "rms" measure. The squared distance has up to
# two waves for each; fewer nodes would let an optimiser hide error between them.
RMS_NODES = 4
# Even steps across a window, which holds about one wave. With fewer, a narrow peak can hide.
SAMPLES = 6
# Probes of each window after its samples. Two shrink a bracket about thirtyfold.
CLIMBS = 10
# A probe stays this share of the bracket away from its ends, so that both of them close in.
MARGIN = 0.03
# The tangents at a bracket's ends meet halfway if the peak is a parabola. Within this share of
# that, it is taken for one, and otherwise for a corner. A wrong guess costs a probe.
SMOOTH = 0.1
# The last forecast sharpens the height, by this share of it at most: more would trust a bracket
# that has not closed.
LAST_GAIN = 1e-5
# A peak is smooth if Newton's step to its top is shorter than this. Much less, and float32 would
# not find tops closely enough; with more, a blunt corner is taken for one.
SHORT_STEP = 1e-3


class Probe(NamedTuple):
    """A parameter in the window, the distance there, the slope of that, and the foot."""

    s: Array
    height: Array
    slope: Array
    piece: Array
    t: Array


class Bracket(NamedTuple):
    """Two probes round a peak, the higher first; where the peak should be, and how high."""

    top: Probe
    other: Probe
    aim: Array
    forecast: Array

    # Loops carry these as one array, since each array in a loop is compiled apart.
    @classmethod
    def of(cls, rows: Array) -> "Bracket":
        return cls(Probe(*rows[:5]), Probe(*rows[5:10]), rows[10], rows[11])


def distance(a: ArrayLike, b: ArrayLike, *, measure: Literal["max", "rms"] = "max") -> Array:
    """``(...)``: the two-sided distance between paths, whatever their joins and degrees.

    It is accurate in practice, but is not a proven bound. A pair that is not finite gives NaN.

    Args:
        a: ``(..., pieces, degree + 1, d)``.
        b: Likewise. The batch shapes broadcast.
        measure: ``"max"`` is the farthest that a point of either path is from the other path.
            ``"rms"`` is the root mean square of that distance along both, by arc length. Every
            control point has a share in it, which makes it the better loss.

    Examples:
        >>> line, tent = [[[0, 0], [2, 0]]], [[[0, 0], [1, 1]], [[1, 1], [2, 0]]]
        >>> print(f"{jaxbez.paths.distance(line, tent):.3f}")
        1.000
    """
    if measure not in ("max", "rms"):
        raise ValueError(f"measure must be 'max' or 'rms', not {measure!r}")
    first, second = broadcast_together(a=(as_path(a, "a"), 3), b=(as_path(b, "b"), 3))
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(
            f"a and b must have one dimension, not {first.shape[-1]} and {second.shape[-1]}"
        )
    return call_on_paths(hausdorff if measure == "max" else _rms, first, second)


def hausdorff(a: Array, b: Array) -> Array:
    """The largest distance between paths ``(..., pieces, degree + 1, d)`` of one batch and type."""
    return nearest_of(a, b[..., None, :, :, :])[1]


def nearest_of(path: Array, others: Array) -> tuple[Array, Array]:
    """Which of ``others (..., count, pieces, degree + 1, d)`` is nearest to ``path``.

    Also its `hausdorff` distance. The later wins a tie, and one that is not finite loses. Each is
    measured only until it is known to lose, so the likeliest should come first.
    """
    repeated = jnp.broadcast_to(path[..., None, :, :, :], others.shape[:-3] + path.shape[-3:])
    pairs, units, finite = _pair(repeated, others)
    chunk = paths_per_chunk(pairs, 4 * pairs.shape[-3] * pairs.shape[-2])
    height, place, _ = map_batch_last(
        _nearest_of, (pairs, units, finite), path.shape[:-3], chunk=chunk, tangents=_peak_tangent
    )
    return place[..., 0], nan_unless(height < np.inf, height)


def _pair(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Both in one frame as ``(..., 2, pieces, degree + 1, d)``, its unit, and which are finite."""
    paths, _, unit, finite = frame(a, b)
    count, batch = max(a.shape[-3], b.shape[-3]), [(0, 0)] * unit.ndim
    padded = [jnp.pad(p, [*batch, (0, count - p.shape[-3]), (0, 0), (0, 0)]) for p in paths]
    return jnp.stack(padded, axis=-4), unit, finite


def _windows(path: Array, other: Array, per_piece: int) -> tuple[Array, Array, Array]:
    """Cut ``path (pieces, degree + 1, d, ...)`` into windows of even parameter ranges.

    The path with more real pieces gets ``per_piece`` on each, and the other about as many in all,
    since the distance waves as often along both. So padding changes no window.

    Returns:
        For the windows ``(*core, windows, ...)``: the number of each one's piece, its two edges on
        that, and whether it is in use.
    """
    ranks = jnp.cumsum(is_real(path), axis=0, dtype=np.int32)
    most = jnp.maximum(ranks[-1:], jnp.sum(is_real(other), 0, np.int32, keepdims=True))
    each = lax.div(per_piece * most, ranks[-1:])
    index = leading_index(len(path) * per_piece, ranks.ndim)
    rank, place = lax.div(index, each), lax.rem(index, each)
    piece = count_below(ranks[:, None], rank + 1) if len(path) > 1 else 0 * rank
    edges = jnp.stack([place, place + 1]).astype(path.dtype) / each[None].astype(path.dtype)
    return piece, edges, rank < ranks[-1:]


def _rms(a: Array, b: Array) -> Array:
    both, unit, finite = _pair(a, b)
    others, count = both[..., ::-1, :, :, :], RMS_NODES * both.shape[-3] * both.shape[-2]
    chunk = max(8192 // count, 1)
    points, weights = map_batch_last(_quadrature, (both, others), both.shape[:-3], chunk=chunk)
    squares = jnp.sum(feet(others, points, weights > 0).gap ** 2, axis=-1)
    mean = jnp.sum(weights * squares, axis=(-2, -1)) / jnp.sum(weights, axis=(-2, -1))
    return nan_unless(finite, unit * safe_sqrt(mean))


def _quadrature(path: Array, other: Array) -> tuple[Array, Array]:
    """Points ``(count, d, ...)`` along ``path``, and the length that each stands for."""
    piece, edges, used = _windows(path, other, 1)
    curves = take(path[:, :, :, None], piece)[:, :, None]
    t, weights = gauss_legendre(edges[0], edges[1], RMS_NODES * max(len(curves), 3))
    offset, velocity, _ = derivatives_at(curves, t)
    # The least speed lets two points, which have no length, be as far apart as they are.
    speeds = safe_sqrt(dot(velocity, velocity)) + float(jnp.finfo(t.dtype).eps) ** 2
    points = jnp.moveaxis(curves[0] + offset, (2, 1), (0, 1))
    return flatten(points), flatten(jnp.where(used[None], weights * speeds, 0).swapaxes(0, 1))


def _nearest_of(pairs: Array, units: Array, finite: Array) -> tuple[Array, Array, Array]:
    """The winner's height; its number and its peak's pieces; and their parameters.

    The three pieces are those of the peak, and of its feet as seen from either side of it. The
    second path's are counted on from the first's.
    """

    def measure(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """One direction of one pair. The state is the winner so far, and this pair's peak.

        The rows of each are the height, the turn that found it, and the place from `_one_way`.
        """
        (best, peak), index, side = state, turn >> 1, turn & 1
        pair, unit, usable = (entry(each, index) for each in (pairs, units, finite))
        limit = jnp.where(~usable | (side == 1) & (peak[0] > best[0]), -1, best[0] / unit)
        height, place = _one_way(entry(pair, side), entry(pair, 1 - side), limit)
        height = jnp.where(usable, unit * height, np.inf)
        found = jnp.concatenate([height[None], jnp.full_like(height, turn)[None], place])
        peak = where_batch((side == 0) | (height > peak[0]), found, peak)
        return where_batch((side == 1) & (peak[0] <= best[0]), peak, best), peak

    entry = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    none = jnp.full((13, *units.shape[1:]), np.inf, pairs.dtype)
    best = lax.fori_loop(np.int32(0), np.int32(2 * len(pairs)), measure, (none, none))[0]
    top, beside, (turn, own) = Probe(*best[3:8]), Probe(*best[8:]), best[1:3].astype(np.int32)
    count = pairs.shape[2]
    first = (turn & 1) * count
    others = (count - first + each.piece.astype(np.int32) for each in (top, beside))
    numbers = jnp.stack([turn >> 1, first + own, *others])
    return best[0], numbers, jnp.stack([top.s, top.t, beside.t])


def _one_way(path: Array, other: Array, limit: Array) -> tuple[Array, Array]:
    """How far ``path`` goes from ``other``, and where: ``(11, ...)``, a piece and two probes.

    The search may stop at any height above ``limit (...)``.
    """
    # The distance has about one wave for each control point.
    piece, _, used = windows = _windows(path, other, max(path.shape[1], 3))
    rows = map_row(_climb, windows, (path[:, :, :, None], as_cells(other), limit[None]))
    top, _, _, forecast = Bracket.of(rows.swapaxes(0, 1))
    heights = jnp.where(used[None], jnp.minimum(forecast, (1 + LAST_GAIN) * top.height), -1)
    winner = lax.argmax(flatten(heights), 0, np.int32)
    own = take(piece, lax.rem(winner, np.int32(len(piece)))).astype(path.dtype)
    probes = take(flatten(rows[:, :10].swapaxes(1, 2)), winner)
    return jnp.max(heights, axis=(0, 1)), jnp.concatenate([own[None], probes])


def _climb(tables: tuple[Array, Cells, Array], piece: Array, edges: Array, wanted: Array) -> Array:
    """``(2, 12, windows, ...)``: the best two brackets of each, unless the limit is passed.

    One loop both samples and climbs, so that the probe is compiled once.
    """
    (path, target, limit), noise = tables, 16 * float(jnp.finfo(edges.dtype).eps)
    curve = take(path, piece)

    def probe(s: Array) -> Array:
        offset, velocity, _ = derivatives_at(curve, s)
        foot = find_feet(target, curve[0] + offset, wanted)
        height = jnp.sqrt(dot(foot.gap, foot.gap))
        # A gap that is only rounding has no direction.
        slope = jnp.where(height > noise, quotient(dot(foot.gap, velocity), height), 0)
        return once(jnp.stack([s, height, slope, foot.piece.astype(s.dtype), foot.t]))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        index, last, (first, second) = state
        sampling, best = index <= SAMPLES, Bracket.of(first)
        share = index.astype(edges.dtype) / SAMPLES
        s = once(jnp.where(sampling, (1 - share) * edges[0] + share * edges[1], best.aim))
        new = probe(s)

        # A sample makes a bracket with the one before. A climb keeps the higher point, and the
        # neighbour toward which that rises.
        partner = jnp.where(sampling, jnp.where(index == 0, new, last), first[:5])
        onward = ~sampling & (Probe(*new).slope * (best.other.s - s) > 0)[None]
        # Within rounding the slope decides, or both ends could come to lie on one side of a corner.
        higher = (Probe(*new).height - Probe(*partner).height)[None] > jnp.where(onward, -noise, 0)
        other = jnp.where(higher, jnp.where(onward, first[5:10], partner), new)
        probes = once(jnp.concatenate([jnp.where(higher, new, partner), other]))
        ahead = once(jnp.stack(_forecast(Probe(*probes[:5]), Probe(*probes[5:]), index & 1 == 0)))
        bracket = jnp.concatenate([probes, ahead])

        rival = jnp.where(sampling, first, second)
        leads = (ahead[1] >= Bracket.of(rival).forecast)[None]
        stays = ~sampling | (ahead[1] >= Bracket.of(second).forecast)[None]
        second = jnp.where(leads, rival, jnp.where(stays, bracket, second))
        return index + 1, new, jnp.stack([jnp.where(leads, bracket, rival), second])

    def goes_on(state: tuple[Array, ...]) -> Array:
        heights = jnp.where(wanted, Bracket.of(state[2][0]).top.height, -1)
        # The windows of one pair lie along the axes that its limit lacks.
        axes = [axis for axis, size in enumerate(limit.shape) if size == 1]
        highest = jnp.max(heights, axes, keepdims=True)
        return (state[0] <= SAMPLES + CLIMBS) & jnp.any((highest >= 0) & (highest <= limit))

    start = (jnp.zeros((*rows, *wanted.shape), edges.dtype) for rows in ([5], [2, 12]))
    return lax.while_loop(goes_on, step, (jnp.int32(0), *start))[2]


def _forecast(top: Probe, other: Probe, secant: Array) -> tuple[Array, Array]:
    """Where in a bracket to probe next, and how high its peak should be.

    The aim is where the tangents meet, which suits a corner and halves a parabola's bracket. With
    ``secant``, on every other step, a parabola's is where its slope vanishes.
    """
    width, drop = other.s - top.s, top.height - other.height
    rise, fall = jnp.maximum(top.slope * width, 0), -other.slope * width
    meeting = jnp.where(fall > 0, quotient(fall - drop, rise + fall), 0)
    smooth = abs(meeting - 0.5) < SMOOTH
    # Where the tangents do not meet, a parabola through both points has the top's slope.
    level = quotient(rise, rise + jnp.where(smooth, fall, rise + 2 * drop))
    share = jnp.where(meeting > 0, meeting, level)
    aim = jnp.where(secant, jnp.where(smooth, level, share), jnp.where(meeting > 0, meeting, 0.5))
    rest = 1 - level
    cubic = level * (rest * (rise * rest + fall * level) - drop * level * (1 + 2 * rest))
    gain = jnp.where(smooth, jnp.maximum(cubic, 0), rise * share)
    return top.s + width * jnp.clip(aim, MARGIN, 1 - MARGIN), top.height + gain


def _peak_tangent(found: Any, given: Any, moving: Any) -> tuple[Array, Array]:
    """How the height of the winner's peak and its parameters move with the paths.

    Each gap stays square to the curve of its foot. At a smooth peak it is square to the peak's own
    curve too, and at a corner the two gaps stay equally long. A parameter at an end stays there.
    """
    _, numbers, t = found
    index, pieces = numbers[0], numbers[1:]

    def curves_of(pairs: Array) -> Array:
        return take(flatten(take(pairs, index))[:, :, :, None], pieces)

    (curves, d_curves), unit = partial_jvp(curves_of, given[:1], moving[:1]), take(given[1], index)

    def measure(t: Array, curves: Array) -> tuple[Array, Array, Array]:
        """For each foot: half the squared gap, and its slopes in the peak's place and the foot."""
        offset, velocity, _ = derivatives_at(curves, t)
        gaps = (curves[0, :, :1] - curves[0, :, 1:]) + (offset[:, :1] - offset[:, 1:])
        return dot(gaps, gaps) / 2, dot(gaps, velocity[:, :1]), -dot(gaps, velocity[:, 1:])

    place, inside = t[:1], (t > 0) & (t < 1)

    def feet_tangent(d_place: Array, d_curves: Array | None) -> Array:
        def pull(feet: Array, place: Array, curves: Array) -> Array:
            return measure(jnp.concatenate([place, feet]), curves)[2]

        moved = root_tangent(pull, t[1:], (place, curves), (d_place, d_curves))
        return jnp.concatenate([d_place, jnp.where(inside[1:], moved, 0)])

    # How all changes, with the feet following: as the place moves alone, and as the curves do.
    along, still = feet_tangent(jnp.ones_like(place), None), feet_tangent(0 * place, d_curves)
    (values, slopes, _), (rises, bends, _) = jax.jvp(lambda t: measure(t, curves), (t,), (along,))
    d_values, d_slopes, _ = jax.jvp(measure, (t, curves), (still, d_curves))[1]

    # Between parallel lines there is no bend, and every place nearby is as good.
    velocity = derivatives_at(curves[:, :, 0], t[0])[1]
    noise = 16 * float(jnp.finfo(t.dtype).eps) * dot(velocity, velocity)
    smooth = (-bends[0] > noise) & (abs(slopes[0]) < -SHORT_STEP * bends[0])
    parting = rises[0] - rises[1]
    corner = (rises[0] * rises[1] < 0) & (abs(values[0] - values[1]) < SHORT_STEP * abs(parting))
    corner &= abs(parting) > noise
    drift = jnp.where(smooth, d_slopes[0], d_values[0] - d_values[1])
    rate = jnp.where(smooth, bends[0], jnp.where(corner, parting, 0))
    d_place = -safe_divide(drift, jnp.where(inside[0], rate, 0))
    d_height = safe_divide(d_values[0] + rises[0] * d_place, safe_sqrt(2 * values[0]))
    return unit * d_height, still + along * d_place[None]
