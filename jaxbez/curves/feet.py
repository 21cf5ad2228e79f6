"""The step toward a point's foot: the place on a curve that is nearest to it."""

from typing import Any

import numpy as np

from jaxbez.arrays.batch_last import dot

# Where the speed dies away, a step is cut to this share, as it would stick on the cusp ahead.
# More is faster toward a foot on the cusp, less is safer for one beside it.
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
