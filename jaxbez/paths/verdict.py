"""Which of the shape fit and the paper's answer is nearer to the source, and how near.

A curve that follows its source has one foot for each of the source's points, and the feet run
along it in order. The largest gap to a foot is then the distance, at a small part of the cost of
`highest_peak`, which is left the curves that do not follow so. Batch axes ``...`` come last.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import contract, dot, leading_index, once, stack, where_batch
from jaxbez.arrays.safe import magnitude
from jaxbez.batching.program import map_batch_last
from jaxbez.batching.sizes import SHAPE_CHUNK
from jaxbez.batching.stragglers import while_pending
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.curves.cells import jet, quotient
from jaxbez.curves.distance import highest_peak
from jaxbez.curves.farthest import Peak
from jaxbez.paths.flaws import has_new_flaw

# Samples for each of the source's control points. The gap has about one wave for each; with fewer,
# the higher of two nearly equal peaks is more often mistaken.
SAMPLES = 8
# Newton steps from each foot to the next sample's, and up the highest peak.
FOOT_STEPS, PEAK_STEPS = 3, 4
# A foot or a peak is found if its last step is shorter than this share of a sample's spacing.
FOUND = 0.2
# Feet follow if none is more than this many spacings ahead of the last. Beyond that, the curve
# between them is seen too thinly.
LONGEST_STRIDE = 6
# The full search takes this many times fewer curves at once than a chunk holds.
PARTS = 32


class _Match(NamedTuple):
    peak: Peak
    at_least: Array  # Whether the distance is at least the peak's height.
    at_most: Array


def judge(source: Array, curve: Array, fit: Array, rival: Array) -> tuple[Array, Peak]:
    """Whether ``fit`` beats ``rival``, and the winner's `Peak` against the path ``source``.

    ``curve`` is the source as one piece. Here alone the batch axes come first.
    """
    given = lax.stop_gradient((source, curve, fit, rival))
    return map_batch_last(_judge, given, fit.shape[:-2], chunk=SHAPE_CHUNK)


def _judge(source: Array, curve: Array, fit: Array, rival: Array) -> tuple[Array, Peak]:
    flawed, both = has_new_flaw(curve, fit, rival), jnp.stack([fit, rival], axis=2)

    def winner(peaks: Peak) -> tuple[Array, Peak]:
        better = ~flawed & (peaks.height[0] < peaks.height[1])
        ours, theirs = (Peak(peaks.height[i], peaks.piece[:, i], peaks.t[:, i]) for i in range(2))
        return better, jax.tree.map(partial(where_batch, better), ours, theirs)

    if len(source) > 1 or len(fit) < 3:
        return winner(_search(source, both))
    match = _match(curve[:, :, None], both)
    clear = match.at_least[0] & match.at_most[0] & match.at_least[1]
    pending = ~(clear & winner(match.peak)[0])

    def search(given: tuple[Array, Array], state: tuple[Array, Peak]) -> tuple[Array, Peak]:
        return jnp.zeros_like(state[0]), _search(*given)

    state = while_pending(
        lambda state: state[0], search, (source, both), (pending, match.peak), PARTS
    )
    return winner(state[1])


def _search(source: Array, both: Array) -> Peak:
    """`highest_peak` of ``source (pieces, n + 1, d, ...)`` against ``both (m + 1, d, 2, ...)``."""
    pair = (jnp.stack([source, source], axis=3), both[None])
    peak = highest_peak(*(jnp.moveaxis(each, (0, 1, 2), (-3, -2, -1)) for each in pair))
    return Peak(peak.height, jnp.moveaxis(peak.piece, -1, 0), jnp.moveaxis(peak.t, -1, 0))


def _match(source: Array, curve: Array) -> _Match:
    """Walk along ``source (n + 1, d, ...)``, with a foot on ``curve (m + 1, d, ...)``."""
    unit = magnitude(source - source[:1], (0, 1))
    source, curve = (once((each - source[:1]) / unit) for each in (source, curve))
    count, zero = SAMPLES * len(source), jnp.zeros_like(curve[0, 0])
    nodes = np.linspace(0, 1, count + 1)

    def toward_foot(point: Array, u: Array) -> tuple[Array, Array]:
        """Newton's step, and the squared gap after it."""
        position, velocity, acceleration = jet(curve, u)
        gap, squared_speed = point - position, dot(velocity, velocity)
        step = quotient(dot(gap, velocity), squared_speed - dot(gap, acceleration))
        across = gap - velocity * quotient(dot(gap, velocity), squared_speed)[None]
        return once(step), dot(across, across)

    def advance(state: tuple[Array, ...], point: Array) -> tuple[tuple[Array, ...], Array]:
        last, stride, follows = state
        u = last + stride
        for _ in range(FOOT_STEPS):
            step, squared = toward_foot(point, u)
            u = once(jnp.clip(u + step, 0, 1))
        follows &= (abs(step) < FOUND / count) & (u > last) & (u < last + LONGEST_STRIDE / count)
        return (u, u - last, follows), stack([squared, u])

    points = contract(basis_matrix(len(source) - 1, nodes[1:-1]), source)
    pace = quotient(dot(source[1], curve[1]), dot(curve[1], curve[1]))
    first = pace * (len(source) - 1) / (len(curve) - 1) / count
    start: tuple[Array, ...] = zero, first, zero == 0
    (last, _, follows), found = lax.scan(advance, start, points)
    follows &= last > 1 - LONGEST_STRIDE / count

    squares, feet = found[:, 0], found[:, 1]
    around = jnp.pad(squares, [(1, 1)] + [(0, 0)] * zero.ndim)
    slope, bend = (around[2:] - around[:-2]) / 2, 2 * squares - around[2:] - around[:-2]
    shift = jnp.clip(quotient(slope, bend), -0.5, 0.5)
    tops = jnp.where(
        squares >= jnp.maximum(around[2:], around[:-2]), squares + slope * shift / 2, 0
    )
    best = lax.argmax(tops, 0, np.int32)[None]
    t = (best[0] + 1).astype(zero.dtype) / count
    u = jnp.take_along_axis(feet, best, 0, mode="clip")[0]

    def climb(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # At a peak the gap is square to both curves: two equations in t and u.
        t, u, _, _ = state
        (point, along, turn), (foot, velocity, acceleration) = jet(source, t), jet(curve, u)
        gap, both = once(point - foot), dot(along, velocity)
        give = quotient(1, dot(velocity, velocity) - dot(gap, acceleration))
        pull = dot(gap, velocity) * give
        bend = both**2 * give - dot(along, along) - dot(gap, turn)
        step = once(jnp.clip(quotient(dot(gap, along) - both * pull, bend), -1 / count, 1 / count))
        across = gap - velocity * pull[None]
        return t + step, u + pull + both * give * step, step, dot(across, across)

    t, u, step, squared = lax.fori_loop(0, PEAK_STEPS, climb, (t, u, zero, zero))
    height = jnp.sqrt(squared)
    # A gap that is only rounding has no peak to find, and is too small to be mistaken.
    noise = 8 * float(jnp.finfo(zero.dtype).eps)
    top = jnp.sqrt(jnp.max(squares, axis=0))
    peaked = (abs(step) < FOUND / count) & (height >= top - noise) | (top < 4 * noise)
    inside = (jnp.minimum(t, u) > 0) & (jnp.maximum(t, u) < 1)
    alone = _one_valley(curve, jet(source, t)[0], height, nodes)
    pieces = jnp.minimum(leading_index(3, t.ndim + 1), 1) + jnp.zeros_like(t, np.int32)[None]
    peak = Peak(height * unit[0, 0], pieces, stack([t, u, u]))
    return _Match(
        peak, inside & alone & (abs(step) < 0.5 / count) | (top < 4 * noise), follows & peaked
    )


def _one_valley(curve: Array, point: Array, height: Array, nodes: np.ndarray) -> Array:
    """Whether just one part of ``curve`` comes within about ``height`` of ``point``."""
    samples = contract(basis_matrix(len(curve) - 1, nodes), curve).swapaxes(0, 1)
    gaps, legs = samples - point[:, None], jnp.diff(samples, axis=1)
    distances, reach = once(jnp.sqrt(dot(gaps, gaps))), jnp.sqrt(jnp.max(dot(legs, legs), axis=0))
    around = jnp.pad(distances, [(1, 1)] + [(0, 0)] * height.ndim, constant_values=np.inf)
    lowest = (distances < around[:-2]) & (distances <= around[2:])
    valleys = jnp.sum(lowest & (distances < (height + reach)[None]), axis=0)
    return (valleys == 1) & (jnp.min(distances, axis=0) >= 0.999 * height)
