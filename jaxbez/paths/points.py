"""Paths from ordered points: the polyline through them, and the smooth path that fits them best."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.safe import length, nan_unless, safe_divide
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_curves
from jaxbez.curves.inputs import as_count, as_floats, common_batch, is_traced
from jaxbez.paths.calls import without_compiling
from jaxbez.reduction.result import Status, exportable
from jaxbez.shape.chain import Chain, derivatives, parse_join
from jaxbez.shape.points import Layout, Points, chain_tangents, closest_chain

# Outside jit, points are filled up to a power of two, and to this at least, so that tables of
# many lengths share a compilation.
LEAST_POINTS = 64
# Fits that an accelerator's chunk is sized by. A CPU takes one at a time.
CHUNK = 4


@exportable
class PathFit(NamedTuple):
    """Paths fitted to points, with the batch shape ``...`` of the input. A pytree."""

    points: Array
    """``(..., pieces, degree + 1, dimension)``: the paths."""
    t: Array
    """``(..., count)``: the path's parameter at each given point's foot; 0 where masked."""
    distances: Array
    """``(..., count)``: from each given point to its foot; 0 where masked."""
    status: Array
    """``(...)``: `Status` codes, as integers."""


def from_points(points: ArrayLike, *, closed: bool = False) -> Any:
    """``(..., pieces, 2, d)``: the polyline through points, as a path.

    JAX arrays give a JAX array. Anything else gives a NumPy array, which keeps float64 for
    `simplify` even where JAX would round it to float32.

    Args:
        points: ``(..., count, d)``, in order. A single point gives one piece of no length.
        closed: Add a piece from the last point to the first.

    Examples:
        >>> print(jaxbez.paths.from_points([[0, 0], [4, 0], [4, 3]], closed=True)[2].tolist())
        [[4.0, 3.0], [0.0, 0.0]]
    """

    def pairs(xp: Any, points: Any) -> Any:
        pieces = xp.stack([points, xp.roll(points, -1, axis=-2)], axis=-2)
        return pieces if closed or points.shape[-2] == 1 else pieces[..., :-1, :, :]

    if is_traced(points) or isinstance(points, Array):
        return without_compiling(pairs, _as_points(points))
    with jax.enable_x64(True):
        return pairs(np, np.asarray(_as_points(points)))


def fit(
    points: ArrayLike,
    degree: int = 3,
    pieces: int = 1,
    continuity: str = "G1",
    *,
    closed: bool = False,
    mask: ArrayLike | None = None,
) -> PathFit:
    """The path of a given count of pieces that fits ordered points best, by true distance.

    It lowers the sum of the squared distances, to the best of a few local minima. The joins and
    the ends are free: an open path starts near the first point and ends near the last. The result
    is differentiable in ``points``; all arguments but that and ``mask`` are static under jit.

    Args:
        points: ``(..., count, d)``, in their order along the curve.
        degree: Of the pieces. 1 gives a polyline, whose joins are C0.
        pieces: How many the result has. Time grows as the cube of this, so for more than some
            dozens use `simplify`.
        continuity: "C0", "C1", "C2", "G1" or "G2", at every join.
        closed: Make a loop, with the `continuity` at its seam. It may start anywhere.
        mask: ``(..., count)``, true for the points that count. The others may hold anything.

    Raises:
        ValueError: For wrong shapes, and joins that `degree` cannot carry. Points with NaN or
            infinity get `Status.NON_FINITE`.

    Examples:
        >>> result = jaxbez.paths.fit([[x, x**0.3] for x in range(100)], pieces=4)
        >>> print(result.points.shape, bool(result.distances.max() < 0.01))
        (4, 4, 2) True
    """
    points, degree = _as_points(points), as_count(degree, "degree", 1)
    join, pieces = parse_join(degree, continuity), as_count(pieces, "pieces", 1)
    layout = Layout(Chain(degree, join.order), pieces, bool(closed), join.geometric)
    if closed and layout.controls < 3:
        raise ValueError(
            f"a closed path of degree {degree} with {continuity} joins needs "
            f"{-(-3 // layout.chain.stride)} pieces or more, not {pieces}"
        )
    count, dimension = points.shape[-2:]
    mask = np.ones(count, bool) if mask is None else mask
    in_jax = is_traced(mask) or isinstance(mask, Array)
    mask = jnp.asarray(mask) if in_jax else jax.device_put(np.asarray(mask))
    if mask.dtype != bool or mask.shape[-1:] != (count,):
        raise ValueError(f"mask must be booleans (..., {count}), not {mask.dtype} {mask.shape}")
    batch = common_batch(points=points.shape[:-2], mask=mask.shape[:-1])
    size = count if is_traced((points, mask)) else max(1 << (count - 1).bit_length(), LEAST_POINTS)

    def filled(array: Array, *core: int) -> Array:
        widths = [(0, 0)] * len(batch) + [(0, size - count)] + [(0, 0)] * len(core)
        return without_compiling(
            lambda xp, a: xp.pad(xp.broadcast_to(a, (*batch, count, *core)), widths), array
        )

    given = filled(points, dimension), filled(mask)
    path, *rows, status = call_batched(_fit_all, given, batch, chunk=1, layout=layout)
    t, distances = without_compiling(lambda _, row: row[..., :count], rows)
    return PathFit(path, t, distances, status)


def _as_points(points: ArrayLike) -> Array:
    array = as_floats(points, "points")
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise ValueError(
            f"points must have shape (..., count, dimension), one point a row, not {array.shape}"
        )
    return array


def _fit_all(points: Array, mask: Array, *, layout: Layout) -> tuple[Array, ...]:
    walk = partial(map_curves, batch=mask.shape[:-1], chunk=CHUNK, serial=True)
    scaled, along, frame = walk(partial(_prepared, layout), (points, mask))
    rule = partial(chain_tangents, layout=layout)
    found = walk(partial(closest_chain, layout=layout), (scaled, along), tangents=rule)
    return walk(partial(_result, layout), (scaled, found, *frame))


def _prepared(layout: Layout, points: Array, mask: Array) -> tuple[Points, Array, tuple]:
    """The `Points`, their shares of the polyline's length, and what undoes their scaling."""
    finite = jnp.all(jnp.isfinite(points) | ~mask[:, None])
    index = jnp.arange(len(mask), dtype=np.int32)
    first = jnp.argmax(mask).astype(np.int32)
    # A point that is left out repeats the one before it, and so adds no length.
    latest = lax.cummax(jnp.where(mask, index, first))
    points = jnp.where(finite & mask[:, None], points, 0)[latest]
    origin = lax.stop_gradient(points[0])
    chords = length(jnp.diff(points, axis=0, append=points[:1] if layout.closed else points[-1:]))
    total = jnp.sum(chords)
    along = lax.stop_gradient(safe_divide(jnp.pad(jnp.cumsum(chords), (1, 0))[:-1], total))
    unit = total / layout.size
    slides = mask & (layout.closed | ((index > first) & (index < latest[-1])))
    scaled = Points(
        safe_divide(points - origin[None], unit).T, *(a.astype(unit.dtype) for a in (mask, slides))
    )
    return scaled, along, (origin, unit, finite & jnp.isfinite(total))


def _result(
    layout: Layout, points: Points, found: Any, origin: Array, unit: Array, finite: Array
) -> tuple[Array, ...]:
    pieces, (piece, u) = layout.pieces(found.unknowns), found.feet
    distances = length((derivatives(pieces, found.feet, 0)[0] - points.at).T) * unit
    path = pieces.transpose(2, 0, 1) * unit + origin[None, None]
    # Two pieces compute their join apart, and may round it differently.
    ends = jnp.concatenate([path[1:, :1], path[:1, :1] if layout.closed else path[-1:, -1:]])
    path = jnp.concatenate([path[:, :-1], ends], axis=1)
    rows = (points.weight * row for row in (piece.astype(u.dtype) + u, distances))
    status = jnp.where(found.converged, np.int32(Status.CONVERGED), np.int32(Status.NOT_CONVERGED))
    status = jnp.where(finite, status, np.int32(Status.NON_FINITE))
    return *(nan_unless(finite, each) for each in (path, *rows)), status
