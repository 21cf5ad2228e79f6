"""Whether a fit has a loop or a cusp that the curves it stands for have not.

Such a flaw can be far smaller than the fit's error, so no distance shows it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import contract, dot, leading_index, once
from jaxbez.arrays.safe import magnitude, safe_divide
from jaxbez.batching.stragglers import while_pending
from jaxbez.curves.bernstein import basis_matrix

# Chords that stand in for a curve. The time grows as their square. A loop within one or two of
# them still shows, in how the tangent turns.
CHORDS = 32
# A curve within this share of its size from a plane can cross itself; others only pass by.
FLAT = 1e-4
# How many times fewer curves than a chunk holds are inspected at once.
PARTS = 16


def has_new_flaw(source: Array, fit: Array, rival: Array) -> Array:
    """``(...)``: whether ``fit`` has a flaw beyond those of the others ``(count, d, ...)``."""
    # Most curves only ever advance along their chord, which leaves room for neither.
    advances = dot(jnp.diff(fit, axis=0).swapaxes(0, 1), (fit[-1] - fit[0])[:, None])
    suspect = ~jnp.all(advances > 0, axis=0)

    def inspect(curves: tuple[Array, ...], state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.zeros_like(state[0]), _compare(curves)

    curves = source, fit, rival
    return while_pending(lambda state: state[0], inspect, curves, (suspect, suspect), PARTS)[1]


def _compare(curves: tuple[Array, ...]) -> Array:
    t, unit = np.linspace(0, 1, CHORDS + 1), magnitude(curves[0] - curves[0][:1], (0, 1))

    def along(points: Array) -> Array:
        return contract(basis_matrix(len(points) - 1, t), points / unit)

    # Both as (d, samples, curves, ...).
    points = jnp.stack([along(c - c[:1]) for c in curves], axis=2).swapaxes(0, 1)
    tangents = jnp.stack([along(jnp.diff(c, axis=0)) for c in curves], axis=2).swapaxes(0, 1)
    ahead = dot(tangents[:, :-1], tangents[:, 1:])
    reversals = jnp.sum(ahead <= 0, axis=0)
    flawed = reversals[1] > jnp.maximum(reversals[0], reversals[2])
    if len(points) == 1:
        return flawed

    points, tangents, flat = _in_plane(points, tangents)
    crossings = _crossings(points.astype(np.float32))
    turning = jnp.sum(jnp.arctan2(_cross(tangents[:, :-1], tangents[:, 1:]), ahead), axis=0)
    winds = jnp.minimum(abs(turning[1] - turning[0]), abs(turning[1] - turning[2])) > 1.5 * np.pi
    return flawed | flat & (winds | (crossings[1] > jnp.maximum(crossings[0], crossings[2])))


def _in_plane(points: Array, tangents: Array) -> tuple[Array, Array, Array | bool]:
    """Both in the plane that the first curve's points span best, and whether they lie in it."""
    if len(points) == 2:
        return points, tangents, True
    left, axes = points[:, :, :1], []
    for _ in range(2):
        farthest = jnp.argmax(dot(left, left), axis=0, keepdims=True)[None]
        chosen = leading_index(CHORDS + 1, left.ndim - 1)[None] == farthest.astype(np.int32)
        axis = jnp.sum(jnp.where(chosen, left, 0), axis=1, keepdims=True)
        axes.append(safe_divide(axis, jnp.sqrt(dot(axis, axis))[None]))
        left = left - axes[-1] * dot(axes[-1], left)[None]
    points, tangents = (jnp.stack([dot(a, each) for a in axes]) for each in (points, tangents))
    return points, tangents, jnp.max(dot(left, left), axis=(0, 1)) < FLAT**2


def _crossings(points: Array) -> Array:
    """How many pairs of the chords between ``points (2, count, ...)`` cross."""
    starts, chords = points[:, :-1], once(jnp.diff(points, axis=1))
    index = leading_index(CHORDS, points.ndim - 1)

    def against_one(counts: Array, item: tuple[Array, Array, Array]) -> tuple[Array, None]:
        place, start, chord = item
        offsets = starts - start[:, None]
        across = _cross(chord[:, None], chords)
        # Both chords' parameters at the crossing, times `across`. Along a line it is only rounding.
        s, t = _cross(offsets, chords), _cross(offsets, chord[:, None])
        meet = (s * (across - s) >= 0) & (t * (across - t) >= 0) & (abs(across) > FLAT**2 * 10)
        return counts + (meet & (index > place + 1)).astype(np.int32), None

    items = jnp.arange(CHORDS, dtype=np.int32), starts.swapaxes(0, 1), chords.swapaxes(0, 1)
    return jnp.sum(lax.scan(against_one, jnp.zeros_like(starts[0], np.int32), items)[0], axis=0)


def _cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]
