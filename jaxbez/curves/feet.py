"""The step toward a point's foot, the nearest place on a curve, and the derivatives it takes.

A font's proof page takes the step on NumPy, so importing this module does not import JAX.
The quadratic search has its own Gauss–Newton step, as its coordinates are not on axis 0.
"""

from math import comb
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbez.arrays.sums import dot

if TYPE_CHECKING:
    from jax import Array

# A step toward a cusp is cut to this share. On the cusp the velocity is zero, so no later step
# could leave it. More is faster toward a foot on the cusp, less is safer for one beside it.
STALL_SHARE = 0.9


def toward_foot(
    t: Any,
    gap: Any,
    velocity: Any,
    acceleration: Any = None,
    *,
    low: Any = 0.0,
    high: Any = 1.0,
    damping: Any = 0.0,
) -> Any:
    """``t (...)`` after one step toward the foot, kept between ``low`` and ``high``.

    The vectors are ``(d, ...)``, of NumPy or JAX, for a curve whose size is about 1. ``gap`` runs
    from the curve at ``t`` to the point. ``damping`` adds to the squared speed, and shortens the
    step. The step is for searches, and has no useful derivative.

    Without ``acceleration`` it is Gauss–Newton's, which is fast for points close to the curve.
    With it, it is Laguerre's for a cubic, which the slope of the squared distance is near a cusp.
    That converges for far points and beside cusps too.
    """
    least = float(np.finfo(t.dtype).tiny) ** 0.75
    pull, squared_speed = dot(gap, velocity), dot(velocity, velocity) + damping
    if acceleration is None:
        return (t + pull / squared_speed.clip(least)).clip(low, high)
    xp = t.__array_namespace__()
    bend, speeding = squared_speed - dot(gap, acceleration), dot(velocity, acceleration)
    root = xp.sqrt((4 * bend**2 + 18 * pull * speeding).clip(0))
    onward = (t + 3 * pull / (bend + root).clip(least)).clip(low, high)
    stalls = 2 * speeding * (t - onward) > squared_speed
    return xp.where(stalls, t + STALL_SHARE * (onward - t), onward)


def derivatives_at(curve: "Array", t: "Array") -> "tuple[Array, Array, Array]":
    """The offset from the first control point, the velocity and the acceleration ``(d, ...)``.

    ``curve (degree + 1, d, ...)``, of degree 1 or more, broadcasts against ``t (...)``.
    """
    import jax.numpy as jnp

    from jaxbez.arrays.batch_last import once

    degree, local, t = len(curve) - 1, curve - curve[:1], t[None]
    if degree == 1:
        offset = t * local[1]
        return offset, jnp.broadcast_to(local[1], offset.shape), jnp.zeros_like(offset)
    # De Casteljau's last level but two, by Horner's rule.
    level, power = local[:3], t[None]
    for i in range(1, degree - 1):
        level = level * (1 - t[None]) + float(comb(degree - 2, i)) * power * local[i : i + 3]
        power = power * t[None]
    first, middle, last = once(level) if degree > 2 else level
    early, turn = middle - first, (last - middle) - (middle - first)
    velocity = early + t * turn
    acceleration = jnp.broadcast_to(degree * (degree - 1) * turn, velocity.shape)
    return first + t * (early + velocity), degree * velocity, acceleration
