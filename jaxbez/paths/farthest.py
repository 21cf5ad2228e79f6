"""The point of a window on one path that is farthest from another path.

The window is sampled, and keeps the two brackets that forecast the greatest heights. Each further
probe goes into the one whose forecast is then the greater. A peak is smooth, or it is a corner,
where the foot leaps from one branch of the other path to another. Batch axes ``...`` come last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import dot, once
from jaxbez.arrays.implicit import root_tangent
from jaxbez.arrays.safe import safe_divide, safe_sqrt
from jaxbez.curves.feet import derivatives_at
from jaxbez.paths.cells import quotient
from jaxbez.paths.nearest_points import Cells, find_feet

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


class Farthest(NamedTuple):
    """A window's highest peak."""

    height: Array
    pieces: Array
    """``(2, ...)``: those of its feet, as seen from either side of it."""
    t: Array
    """``(3, ...)``: its own parameter, and those of the two feet."""


def farthest(target: Cells, curve: Array, edges: Array, wanted: Array) -> Farthest:
    """The peak of ``curve (degree + 1, d, ...)`` between ``edges (2, ...)``, where ``wanted``."""

    def probe(s: Array) -> Array:
        offset, velocity, _ = derivatives_at(curve, s)
        foot = find_feet(target, curve[0] + offset, wanted)
        height = jnp.sqrt(dot(foot.gap, foot.gap))
        # A gap that is only rounding has no direction.
        clear = height > 16 * float(jnp.finfo(s.dtype).eps)
        slope = jnp.where(clear, quotient(dot(foot.gap, velocity), height), 0)
        return once(jnp.stack([s, height, slope, foot.piece.astype(s.dtype), foot.t]))

    brackets = Bracket.of(_climb(probe, *edges).swapaxes(0, 1))
    heights = jnp.minimum(brackets.forecast, (1 + LAST_GAIN) * brackets.top.height)
    second = heights[1] > heights[0]
    top, other = jax.tree.map(lambda two: jnp.where(second, two[1], two[0]), brackets[:2])
    pieces = jnp.stack([top.piece, other.piece]).astype(np.int32)
    return Farthest(jnp.maximum(*heights), pieces, jnp.stack([top.s, top.t, other.t]))


def peak_tangent(t: Array, curves: Array, d_curves: Array) -> tuple[Array, Array]:
    """How a peak's height and its `Farthest.t` move with their ``curves (n + 1, d, 3, ...)``.

    Each gap stays square to the curve of its foot. At a smooth peak it is square to the peak's own
    curve too, and at a corner the two gaps stay equally long. A parameter at an end stays there.
    """

    def measure(t: Array, curves: Array) -> tuple[Array, Array, Array]:
        """For each foot: half the squared gap, and its slopes in the peak's place and the foot."""
        offset, velocity, _ = derivatives_at(curves, t)
        gaps = (curves[0, :, :1] - curves[0, :, 1:]) + (offset[:, :1] - offset[:, 1:])
        return dot(gaps, gaps) / 2, dot(gaps, velocity[:, :1]), -dot(gaps, velocity[:, 1:])

    place, feet, inside = t[:1], t[1:], (t > 0) & (t < 1)

    def feet_tangent(d_place: Array, d_curves: Array | None) -> Array:
        def pull(feet: Array, place: Array, curves: Array) -> Array:
            return measure(jnp.concatenate([place, feet]), curves)[2]

        moved = root_tangent(pull, feet, (place, curves), (d_place, d_curves))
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
    return d_height, still + along * d_place[None]


def _climb(probe: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """``(2, 12, ...)``: the best two brackets between ``low`` and ``high``.

    One loop both samples and climbs, so that ``probe`` is compiled once.
    """

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        last, (first, second) = state
        sampling, best = index <= SAMPLES, Bracket.of(first)
        share = index.astype(low.dtype) / SAMPLES
        s = once(jnp.where(sampling, (1 - share) * low + share * high, best.aim))
        new = probe(s)

        # A sample makes a bracket with the one before. A climb keeps the higher point, and the
        # neighbour toward which that rises.
        partner = jnp.where(sampling, jnp.where(index == 0, new, last), first[:5])
        higher = (Probe(*new).height > Probe(*partner).height)[None]
        onward = ~sampling & (Probe(*new).slope * (best.other.s - s) > 0)[None]
        other = jnp.where(higher, jnp.where(onward, first[5:10], partner), new)
        probes = once(jnp.concatenate([jnp.where(higher, new, partner), other]))
        ahead = once(jnp.stack(_forecast(Probe(*probes[:5]), Probe(*probes[5:]), index & 1 == 0)))
        bracket = jnp.concatenate([probes, ahead])

        rival = jnp.where(sampling, first, second)
        leads = (ahead[1] >= Bracket.of(rival).forecast)[None]
        stays = ~sampling | (ahead[1] >= Bracket.of(second).forecast)[None]
        second = jnp.where(leads, rival, jnp.where(stays, bracket, second))
        return new, jnp.stack([jnp.where(leads, bracket, rival), second])

    zero = jnp.zeros_like(low)[None]
    start = (zero.repeat(5, axis=0), zero.repeat(12, axis=0)[None].repeat(2, axis=0))
    return lax.fori_loop(0, SAMPLES + 1 + CLIMBS, step, start)[1]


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
