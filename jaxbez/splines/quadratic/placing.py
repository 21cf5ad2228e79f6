"""Take cubics to standard position and size inside a JAX program, and their splines back.

`repeats` and `rounds` do the same without JAX, for families and for splines of unequal length.
Batch axes ``...`` come last.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbez.arrays.batch_last import leading_index, once
from jaxbez.arrays.safe import magnitude
from jaxbez.splines.quadratic.orientation import moved_back, orient, turned_back
from jaxbez.splines.quadratic.portable import epsilon

# (curves as in `make_target`, tolerance, grid or None) → off-curve points, errors, counts, …
Search = Callable[[Array, Array, Array | None], tuple[Array, ...]]


def search_in_place(search: Search, cubics: Array, tolerance: Array, on_grid: bool) -> Any:
    """The results of `search` for ``cubics (4, d, ...)``, with whole splines where those lie.

    The grid, if any, is that of the whole numbers.
    """
    ends = jnp.floor(cubics[::3] + 0.5) if on_grid else cubics[::3]
    (curves,), turn = orient(cubics[None], ends[None])
    unit = once(jnp.maximum(unit_of(curves), 1) if on_grid else unit_of(curves))
    size = unit[0, 0]
    # What the float type loses as the points go back to their place.
    rounding = epsilon(cubics) * lax.stop_gradient(abs(cubics).max(axis=0).sum(axis=0))
    limit = lax.stop_gradient(jnp.maximum(tolerance - rounding, tolerance / 2) / size)
    off_curve, error, count, *more = search(curves / unit, limit, 1 / size if on_grid else None)

    off_curve = once(turned_back((off_curve * unit)[None], turn.swapped, turn.signs)[0])
    backwards = turn.backwards[None, None]
    ends = jnp.where(backwards, ends[::-1], ends)
    index, last = leading_index(len(off_curve) + 2, ends.ndim), count[None, None] + 1
    points = jnp.where(index < last, placed(off_curve, ends), ends[1:])
    reverse = jnp.take_along_axis(points, jnp.maximum(last - index, 0), 0, mode="clip")
    points = jnp.where(backwards, reverse, points)
    return points, error * size + rounding, count, *more


def unit_of(relative: Array) -> Array:
    """``(1, 1, ...)``: a power of two, at least each curve's size. Dividing by it is exact."""
    bits = jnp.finfo(relative.dtype).nexp
    return lax.reduce_precision(1.5 * magnitude(relative, (0, 1)), bits, mantissa_bits=0)


def placed(off_curve: Array, ends: Array) -> Array:
    """Whole splines, from ``off_curve (capacity, d, ...)`` that is measured from their starts."""
    return jnp.concatenate([ends[:1], moved_back(off_curve, ends[:1], ends[1:]), ends[1:]])
