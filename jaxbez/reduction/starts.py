"""Where the solver starts: the guard against a poorer local minimum. Batch axes come last."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import leading_index, once, smallest, stack
from jaxbez.reduction.newton import bounded_step
from jaxbez.reduction.objective import Objective

# Speeds scanned at each end: 0.75·i/(14 − i) for i below this, so 0, 0.06, … 1, … 2.75. They
# crowd toward 0, where valleys are narrow. More would cost their square and find little more;
# the last descends to any minimum beyond it. At most 14, for a place to fit in four bits.
SCANNED = 12
# The scan's lowest local minima that become starts. Each costs a whole descent; on rough random
# curves one leaves several times more poorer minima than two, and a third removes few.
VALLEYS = 2
# Above every value of the scan, which are clipped to half of it.
_NOWHERE = 1e38


def hybrid_start(objective: Objective, lower: Array) -> Array:
    """u ``(2, ...)`` of the paper's hybrid solution: the centre, but the best speed at a G1 end.

    Without a G2 or G3 end the error is quadratic, and this is its minimum within the bounds.
    """
    u = jnp.zeros_like(lower)
    moves = [objective.degree(side) == 2 for side in range(2)]
    if not any(moves):
        return u
    near, zero = objective.expand(u), u[0]
    gradient, hessian = (
        [value if kept else zero for value, kept in zip(each, [*moves, all(moves)], strict=False)]
        for each in (near.gradient, near.hessian)
    )
    return bounded_step(gradient, hessian, lower)[0]


def valley_starts(objective: Objective, lower: Array) -> list[Array]:
    """u ``(2, ...)`` at each of the lowest local minima of a scan over both speeds."""

    def u_at(side: int, place: Array | np.ndarray, lower: Array) -> Array:
        i = (place - 1).astype(lower.dtype)
        u = 0.75 * i / (14 - i) - 1 if objective.degree(side) else 0 * i
        return jnp.maximum(u, lower[side][(None,) * (u.ndim + 1 - lower.ndim)])

    # A spare row and column on each side give every point eight neighbours.
    rows, columns = (2 + (SCANNED if objective.degree(side) else 1) for side in range(2))
    row, column = leading_index(rows, lower.ndim + 1), leading_index(columns, lower.ndim)[None]
    spare = (row == 0) | (row == rows - 1) | (column == 0) | (column == columns - 1)
    # The scan only picks starts, for which float32 is sharp enough, and twice as fast.
    rough = replace(objective, coefficients=once(objective.coefficients.astype(np.float32)))
    grid = [once(u_at(side, i, lower.astype(np.float32))) for side, i in enumerate((row, column))]
    size = jnp.abs(rough(grid))
    size = jnp.where(size < _NOWHERE / 2, size + np.finfo(np.float32).tiny, _NOWHERE / 2)
    # With its place in the last eight bits of each value, a plain minimum says where it is,
    # several times faster than argmin.
    bits = lax.bitcast_convert_type(size, np.int32) & ~0xFF | (row << 4 | column)
    keys = once(jnp.where(spare, _NOWHERE, lax.bitcast_convert_type(bits, np.float32)))
    around = [keys[i : rows - 2 + i, j : columns - 2 + j] for i in range(3) for j in range(3)]
    floors = once(jnp.where(around[4] == smallest(around), around[4], _NOWHERE))

    def least(keys: Array) -> Array:
        return once(smallest(once(smallest(keys))))

    lowest = [least(floors)]
    for _ in range(1, VALLEYS):
        key = least(jnp.where(floors > lowest[-1][None, None], floors, _NOWHERE))
        lowest.append(jnp.where(key == _NOWHERE, lowest[-1], key))
    places = [lax.bitcast_convert_type(key, np.int32) for key in lowest]
    return [stack([u_at(0, at >> 4 & 0xF, lower), u_at(1, at & 0xF, lower)]) for at in places]
