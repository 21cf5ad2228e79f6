"""Take cubics to standard position and size inside a JAX program, and their splines back.

`search` and `repeats` do the same on the host, for families and for splines of unequal length.
Batch axes ``...`` come last.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbez.arrays.batch_last import leading_index, once
from jaxbez.arrays.safe import magnitude
from jaxbez.splines.quadratic.orientation import orient, turned_back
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
    points = placed(off_curve, jnp.where(backwards, ends[::-1], ends), count)
    order = jnp.maximum(count[None, None] + 1 - leading_index(len(points), points.ndim), 0)
    points = jnp.where(backwards, jnp.take_along_axis(points, order, 0, mode="clip"), points)
    return points, error * size + rounding, count, *more


def unit_of(relative: Array) -> Array:
    """``(1, 1, ...)``: a power of two above each curve's size. Dividing by it is exact."""
    bits = jnp.finfo(relative.dtype).nexp
    return lax.reduce_precision(1.5 * magnitude(relative, (0, 1)), bits, mantissa_bits=0)


def placed(off_curve: Array, ends: Array, counts: Array) -> Array:
    """Whole splines from ``off_curve (capacity, d, ...)``, filled up with their ends."""
    start, end, counts = ends[:1], ends[1:], counts[None, None]
    index = leading_index(len(off_curve), off_curve.ndim)
    # Measuring from the nearer end keeps a horizontal or vertical tangent exactly so.
    back = off_curve - (end - start)
    from_end = (2 * index >= counts) | ((counts == 1) & (back == 0))
    points = jnp.where(from_end, end + back, start + off_curve)
    return jnp.concatenate([start, jnp.where(index < counts, points, end), end])
