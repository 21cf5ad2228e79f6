"""The stretches of a path between its breaks, as the shape fit takes them.

All is written for one path ``(pieces, degree + 1, d)``, with ``weights (pieces, degree + 1)`` or
None. Parameters here count only the pieces that are not padding.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import largest
from jaxbez.arrays.safe import length, magnitude, safe_divide
from jaxbez.arrays.sums import total
from jaxbez.curves.bernstein import basis
from jaxbez.curves.tangents import first_leg, turn
from jaxbez.paths.rational import rational_derivatives
from jaxbez.reduction.boundary import reparametrise
from jaxbez.reduction.continuity import End
from jaxbez.shape.fit import PIECE_MIN_SPEED, STOP_START_SPEED, Source
from jaxbez.shape.template import Template

# A piece stops where its speed is under this share of its size, or within rounding of zero. More
# would put corners in turns that are merely tight; less would miss a cusp whose break is rounded.
STOP_SPEED, STOP_ROUNDINGS = 2e-6, 32
# A join is a corner if it turns by more than these radians, and by this many times as much as the
# sharpest join that can get no break. `approximate` has pieces to spare, and takes a smaller angle.
# Less here would spend the few breaks on rounding, or put kinks at a dense polyline's vertices.
LEAST_CORNER, STANDS_OUT = 0.01, 2.0
# Ends further apart than this share of the path's length leave a gap, the sharpest of corners.
GAP, GAP_TURN = 1e-4, 8.0


class WholePath(NamedTuple):
    """The path that stretches are cut from, with its padding moved to the end, and its joins."""

    path: Array
    weights: Array | None
    used: Array
    """How many pieces are not padding, but at least 1."""
    places: Array
    """``(pieces,)``: where each stood in the given path."""
    times: Array
    """``(pieces + 1,)``: when each starts. Stretches are sampled evenly in this time."""
    neighbours: Array
    """``(2, pieces)``: the piece before each and the one after, round and round its contour."""
    corners: Array
    """``(pieces,)``: whether a piece starts at a corner, or at a contour's open end."""
    cuts: Array
    """``(pieces,)``: whether it must start at a break: after a corner or a gap, but not first."""


def as_whole(
    path: Array, weights: Array | None, pieces: Array, keep_parameter: bool, sharp: float = np.inf
) -> WholePath:
    """The `WholePath` for a result of so many ``pieces``. Any turn above ``sharp`` is a corner."""
    padding = jnp.all(path == path[:, :1], axis=(1, 2))
    places, index = jnp.argsort(padding).astype(np.int32), np.arange(len(path), dtype=np.int32)
    path, count = rows_at(path, places), jnp.maximum(jnp.sum(~padding, dtype=np.int32), 1)
    legs = jnp.diff(path, axis=1) if path.shape[1] > 1 else 0 * path
    unit = magnitude(legs, (0, 1, 2))
    lengths = jnp.sum(length(legs / unit), axis=1)
    # Where the ends may reparametrise, a piece takes as long as its control polygon is, so that the
    # speed does not jump between long and short pieces.
    even = keep_parameter or len(path) == 1
    times = jnp.cumsum((index < count).astype(path.dtype) if even else lengths)

    fixed, legs, lengths = lax.stop_gradient((path / unit, legs / unit, lengths))
    reach = GAP * jnp.sum(lengths)
    opens = (index == 0) | (index >= count)
    opens |= length(fixed[:, 0] - jnp.roll(fixed[:, -1], 1, axis=0)) > reach
    closes = jnp.roll(opens, -1)
    first = lax.cummax(jnp.where(opens, index, 0))
    last = lax.cummin(jnp.where(closes, index, len(path)), reverse=True)
    before, after = jnp.where(opens, last, index - 1), jnp.where(closes, first, index + 1)

    head, tail = first_leg(jnp.stack([legs, legs[:, ::-1]]).transpose(2, 3, 0, 1))[0].swapaxes(0, 1)
    rounding = jnp.finfo(path.dtype).eps * jnp.max(jnp.abs(fixed), axis=(1, 2))
    turns = 2 * jnp.arcsin(jnp.clip(turn(rows_at(tail.T, before).T, head, rounding) / 2, 0, 1))
    turns = jnp.where(length(fixed[:, 0] - rows_at(fixed[:, -1], before)) > reach, GAP_TURN, turns)
    inner = jnp.where((index == 0) | (index >= count), 0, jnp.where(opens, GAP_TURN, turns))
    left_out = rows_at(jnp.sort(inner), len(path) - pieces)
    least = jnp.maximum(LEAST_CORNER, STANDS_OUT * left_out)
    return WholePath(
        path,
        None if weights is None else weights[places],
        count,
        places,
        jnp.pad(times, (1, 0)),
        jnp.stack([before, after]),
        turns > jnp.minimum(least, min(sharp, np.pi)),
        inner > least,
    )


def rows_at(table: Array, index: Array) -> Array:
    """``table[index]``, with the index clipped. Each gather compiles apart; one row needs none."""
    if len(table) == 1:
        return jnp.broadcast_to(table[0], index.shape + table.shape[1:])
    return jnp.take(table, index, axis=0, mode="clip")


def edges_at(knots: Array, index: Array) -> tuple[Array, ...]:
    """``knots[index]`` and ``knots[index + 1]``, in one gather."""
    return jnp.unstack(rows_at(jnp.stack([knots[:-1], knots[1:]], axis=1), index), axis=-1)


def locate(whole: WholePath, t: Array, ending: Any = False) -> tuple[Array, Array]:
    """The piece at ``t``, and its own parameter. At a join, the later piece unless ``ending``."""
    piece = jnp.where(ending, jnp.ceil(t) - 1, jnp.floor(t)).astype(np.int32)
    piece = jnp.clip(piece, 0, whole.used - 1) if len(whole.path) > 1 else jnp.zeros_like(piece)
    return piece, t - piece.astype(t.dtype)


def to_time(whole: WholePath, t: Array) -> Array:
    """The times at the parameters ``t``."""
    piece, share = locate(whole, t)
    start, stop = edges_at(whole.times, piece)
    return (1 - share) * start + share * stop


def from_time(whole: WholePath, times: Array) -> Array:
    """The parameters at ``times``."""
    piece, share = interval_of(whole.times, times, 0, whole.used - 1)
    return piece.astype(share.dtype) + jnp.clip(share, 0, 1)


def interval_of(knots: Array, x: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """Which interval of the rising ``knots``, from ``low`` to ``high``, holds ``x``, and where."""
    index = jnp.zeros_like(x, np.int32)
    if len(knots) > 2:
        method = "compare_all" if len(knots) <= 33 else "scan"
        found = jnp.searchsorted(*lax.stop_gradient((knots, x)), side="right", method=method)
        index = jnp.clip(found.astype(np.int32) - 1, low, high)
    start, stop = edges_at(knots, index)
    return index, safe_divide(x - start, stop - start)


def sample(whole: WholePath, breaks: Array, nodes: np.ndarray, origins: Array) -> Array:
    """``(stretches, nodes, d)``: each stretch at ``nodes`` of its time, less its origin."""
    first, start = locate(whole, breaks[:-1, None])
    last, stop = locate(whole, breaks[1:, None], ending=True)
    nodes, times = nodes.astype(breaks.dtype)[None], to_time(whole, breaks)[:, None]
    piece, t = interval_of(whole.times, times[:-1] + jnp.diff(times, axis=0) * nodes, first, last)
    # Within one piece, the times of a long path would only lose digits.
    t = jnp.where(first == last, start + (stop - start) * nodes, t)
    mix = basis(whole.path.shape[1] - 1, t)
    if whole.weights is not None:
        mix *= rows_at(whole.weights, piece)
        mix /= jnp.sum(mix, axis=-1, keepdims=True)
    points = rows_at(whole.path, piece) - origins[:, None, None]
    offsets = jnp.sum(mix[..., None] * points, axis=-2)
    return jnp.where((jnp.diff(breaks) > 0)[:, None, None], offsets, 0)


def stretches(template: Template, whole: WholePath, breaks: Array) -> tuple[Source, Array]:
    """The stretch between each two ``breaks``, and whether the path stops at a G end of it.

    Both of the template's ends must be alike.
    """
    end, empty = template.ends[0], jnp.diff(breaks) <= 0
    # The axes are (head or tail, stretches). `both` puts one in front: the piece at this end of the
    # stretch, and its neighbour beyond the end, which counts where the break is on a smooth join.
    tails = np.array([[False], [True]])
    piece, t = locate(whole, jnp.stack([breaks[:-1], breaks[1:]]), tails)
    before, after = jnp.unstack(rows_at(whole.neighbours.T, piece), axis=-1)
    other = jnp.where(tails, after, before)
    smooth = (t == tails.astype(t.dtype)) & ~rows_at(whole.corners, jnp.where(tails, other, piece))
    both, t = jnp.stack([piece, other]), jnp.stack([t, 1 - lax.stop_gradient(t)])
    points = rows_at(whole.path, both)
    weights = None if whole.weights is None else rows_at(whole.weights, both)
    position, derivatives, leading = rational_derivatives(points, weights, t, end.order)
    samples = sample(whole, breaks, template.nodes, position[0, 0])

    durations = rows_at(jnp.diff(whole.times), both)
    span = jnp.diff(to_time(whole, breaks))
    span = jnp.where(piece[0] == piece[1], (t[0, 1] - t[0, 0]) * durations[0, 0], span)
    rate = safe_divide(jnp.stack([span, -span])[None], durations)
    size = magnitude(samples, (1, 2))[None, None, :, 0]
    inward = [each / size * rate[..., None] ** j for j, each in enumerate(derivatives, 1)]
    stops = jnp.zeros_like(both, bool)
    if end.geometric:
        extent = rows_at(jnp.max(jnp.abs(whole.path - whole.path[:, :1]), axis=(1, 2)), both)
        backwards = np.stack([tails, ~tails])
        stops, tangent = _stops(leading, extent, backwards)
        if end.free_speed:
            # No derivative says which way to leave, and curvature has no value: the tangent holds.
            tangent = jnp.where(tails[None, ..., None], -tangent, tangent)
            along: list[Any] = [STOP_START_SPEED, *(_along(each, tangent) for each in inward[1:])]
            pairs = zip(along, inward, strict=True)
            inward = [jnp.where(stops[..., None], part * tangent, each) for part, each in pairs]
        else:
            smooth &= ~stops.any(0)
    rows = [position[0]]
    for own, shared in zip(inward, _shared(end, inward), strict=True):
        rows.append(jnp.where(smooth[..., None], shared, own[0]) * size[0])
    head, tail = jnp.stack(rows, axis=2)
    point = jnp.pad(head[:, :1], [(0, 0), (0, end.order), (0, 0)])
    head, tail = (jnp.where(empty[:, None, None], point, each) for each in (head, tail))
    min_speed = jnp.full((len(empty), 2), PIECE_MIN_SPEED, breaks.dtype)
    return Source(samples.swapaxes(1, 2), (head, tail), min_speed), stops[0].any(0) & ~empty


def _stops(leading: Array, extent: Array, backwards: np.ndarray) -> tuple[Array, Array]:
    """Where pieces of size ``extent`` stop, and the unit tangent just after, or before, that."""
    least = max(STOP_SPEED, STOP_ROUNDINGS * float(jnp.finfo(extent.dtype).eps)) / len(leading)
    matters = largest(jnp.unstack(jnp.abs(leading), axis=-1)) > least * extent[None]
    first = jnp.argmax(matters, axis=0).astype(np.int32)
    tangent = jnp.take_along_axis(leading, first[None, ..., None], axis=0)[0]
    tangent = jnp.where((backwards & (first % 2 == 1))[..., None], -tangent, tangent)
    return ~matters[0], safe_divide(tangent, length(tangent)[..., None])


def _along(vectors: Array, tangent: Array) -> Array:
    return total(jnp.unstack(vectors * tangent, axis=-1))[..., None]


def _shared(end: End, derivatives: list[Array]) -> list[Array]:
    """Derivatives for the first side of a join that agree with those that the second would get.

    The source need not be as smooth at a join as ``end`` asks, so both sides take the mean of what
    the end conditions tie. ``derivatives`` are ``(2, ..., d)``, in one direction and one time.
    """
    if not end.geometric:
        return [each.mean(0) for each in derivatives]
    # Undo the chain rule: `graph` holds each side's derivatives in the distance along its tangent,
    # which do not depend on its parameter, and `speeds` those of that distance.
    tangent = safe_divide(derivatives[0], length(derivatives[0])[..., None])
    speeds, graph = [_along(each, tangent) for each in derivatives], [tangent]
    for j in range(1, end.order):
        known = _chain_rule([*graph, 0 * tangent], speeds)[j]
        graph.append(safe_divide(derivatives[j] - known, speeds[0] ** (j + 1)))
    own = [each.mean(0) if j < end.fixed else each[0] for j, each in enumerate(speeds)]
    return _chain_rule([each.mean(0) for each in graph], own)


def _chain_rule(derivatives: list[Array], speeds: list[Array]) -> list[Array]:
    rows = reparametrise(jnp.stack(derivatives)[:, None], speeds)
    return [row[0] for row in rows]
