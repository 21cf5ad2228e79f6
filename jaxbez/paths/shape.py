"""`reduce_shape`: from the paper's answer to the curve that is closest in shape."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis_matrix, combine
from jaxbez.curves.inputs import MAX_DEGREE, Scalar, as_count, as_curves, check_degree_limit
from jaxbez.paths.capsules import beyond
from jaxbez.paths.distances import nearer
from jaxbez.paths.rational import (
    EXTRA_DEGREES,
    as_polynomial,
    rational_derivatives,
    set_aside,
    with_weights,
)
from jaxbez.paths.result import ShapeReduction
from jaxbez.reduction.boundary import START, keep_tangent, legs_to_derivatives
from jaxbez.reduction.continuity import Continuity, check_room, parse_continuity
from jaxbez.reduction.reduce import as_bounds, reduce
from jaxbez.reduction.result import Status
from jaxbez.shape.fit import Source
from jaxbez.shape.loops import VERTICES, crossings, cusps, in_plane, polyline
from jaxbez.shape.minimum import closest, parametric
from jaxbez.shape.template import Template

# Curves that a CPU takes at once outside `jit`, and so what one curve costs. With fewer, more time
# goes in waiting for the slowest fit of each chunk. The walk would fill 128 up to this.
CHUNK = 144


def reduce_shape(
    points: ArrayLike,
    degree: int,
    continuity: Continuity = "G1",
    *,
    weights: ArrayLike | None = None,
    min_speed: ArrayLike | tuple[ArrayLike, ArrayLike] = 0.1,
) -> ShapeReduction:
    """The curves of `degree` closest in shape to ``points (..., n + 1, dimension)``.

    Unlike `reduce`, this counts only the error across the curve, so points of equal parameter may
    lie apart. The result is a local minimum, never further from the input than `reduce`'s with the
    same bound. It is differentiable in ``points``, ``weights`` and ``min_speed``; the other
    arguments are static under jit.

    Args:
        points: The control points.
        degree: Of the result. At or above a polynomial input's, the curve is elevated exactly.
        continuity: One name for both ends, or a pair: any that `reduce` takes but ``"free"``.
        weights: ``(..., n + 1)``, above 0. They make the input rational; the result never is.
        min_speed: The lower bound of λ₁ and μ₁ at G ends: a positive number, or a pair.

    Examples:
        >>> quarter_circle = [[1, 0], [1, 1], [0, 1]]
        >>> cubic = jaxbez.reduce_shape(quarter_circle, 3, weights=[1, 0.5**0.5, 1])
        >>> print(f"{cubic.points[1, 1]:.3f} {cubic.distance:.4f}")
        0.552 0.0002
    """
    points, degree = as_curves(points), as_count(degree, "degree")
    points, checked = with_weights(points, weights, 2)
    ends, bounds = parse_continuity(continuity), as_bounds(min_speed)
    if min(end.order for end in ends) < 0:
        raise ValueError(
            "a fit by shape cannot leave an end 'free', as it could run on along the curve; "
            "use 'C0' to fix only the end point"
        )
    check_degree_limit(points.shape[-2] - 1, degree)
    if checked is None and degree >= points.shape[-2] - 1:
        elevated = reduce(points, degree, continuity)
        return ShapeReduction(elevated.points, elevated.l2_error, elevated.status)
    check_room(degree, ends[0].order, ends[1].order)
    names = continuity if isinstance(continuity, str) else tuple(continuity)
    given, static = (points, checked), {"degree": degree, "continuity": names}
    return call_batched(_reduce_shape, given, points.shape[:-2], (bounds,), chunk=CHUNK, **static)


def _reduce_shape(
    points: Array,
    weights: Array | None,
    bounds: list[Scalar],
    *,
    degree: int,
    continuity: Continuity,
) -> ShapeReduction:
    template, batch = Template(degree, parse_continuity(continuity)), points.shape[:-2]
    weights = None if weights is None else weights[..., None, :]
    path, weights, usable = set_aside(points[..., None, :, :], weights)
    source, curve, stops = map_curves(partial(_as_source, template), (path, weights), batch)

    paper = reduce(curve, degree, continuity, min_speed=(bounds[0], bounds[1]))
    usable &= paper.status != Status.NON_FINITE.value
    least = jnp.stack([jnp.asarray(bound, points.dtype) for bound in bounds])
    least = jnp.where(usable[..., None], jnp.expand_dims(least, range(usable.ndim)), 1)
    # Run backwards, the curve has μ₂ of the other sign.
    given = paper.lambdas, paper.mus
    start = [given[side][..., i] * (-1) ** (side * i) for side, i in template.places]
    parameters = jnp.where(usable[..., None], jnp.stack(start, axis=-1), 1) if start else None
    fit = closest(template, source._replace(min_speed=least), parameters)

    # The fit and the paper's answer, side by side on one more batch axis.
    both = jnp.stack([fit.points, jnp.where(usable[..., None, None], paper.points, 0)], axis=-3)
    (flawed, loops), to_beat = map_curves(
        lambda *each: (_flaws(*each), _least_distance(*each)),
        lax.stop_gradient((path, weights, both)),
        batch,
        chunk=CHUNK,
    )
    better, distance = nearer(as_polynomial(path, weights), both[..., None, :, :], flawed, to_beat)

    status = jnp.where(stops, Status.DEGENERATE_END.value, Status.CONVERGED.value)
    converged = jnp.where(better, fit.converged, paper.status != Status.NOT_CONVERGED.value)
    status = jnp.where(converged, status, Status.NOT_CONVERGED.value)
    status = jnp.where(
        jnp.where(better, loops[..., 0], loops[..., 1]), Status.NEW_LOOP.value, status
    )
    winner = jnp.where(better[..., None, None], both[..., 0, :, :], both[..., 1, :, :])
    return ShapeReduction(
        nan_unless(usable[..., None, None], winner),
        nan_unless(usable, distance),
        jnp.where(usable, status, Status.NON_FINITE.value).astype(np.int32),
    )


def _as_source(
    template: Template, path: Array, weights: Array | None
) -> tuple[Source, Array, Array]:
    """For a path of one piece: its `Source`, a polynomial for `reduce`, and if a G end stops."""
    curve, stops, ends = path[0], jnp.zeros((), bool), []
    for way, end in zip((1, -1), template.ends, strict=True):
        points, legs = curve[::way], jnp.diff(curve[::way], axis=0)
        derivatives = combine(legs_to_derivatives(len(legs), end.order, START), legs)
        if weights is not None and end.order:
            zero = jnp.zeros_like(curve[0, 0])
            derivatives = jnp.stack(
                rational_derivatives(points, weights[0, ::way], zero, end.order)[1]
            )
        if end.geometric:
            # The very derivatives that `reduce` keeps.
            derivatives, stopped = keep_tangent(derivatives, legs, START, end.free_speed)
            stops |= stopped
        ends.append(jnp.concatenate([points[:1], derivatives]))

    def source(template: Template) -> Source:
        samples = _offsets(path, weights, template.nodes).T
        return Source(samples, (ends[0], ends[1]), jnp.ones(2, path.dtype))

    if weights is not None:
        degree = min(max(template.degree, len(curve) - 1) + EXTRA_DEGREES, MAX_DEGREE)
        higher = Template(degree, template.ends)
        curve = parametric(higher, source(higher))
    return source(template), curve, stops


def _offsets(path: Array, weights: Array | None, t: np.ndarray) -> Array:
    """``(len(t), d)``: the points of a path of one piece, measured from its start."""
    at_t, offsets = basis_matrix(path.shape[1] - 1, t), path[0] - path[0, :1]
    if weights is None:
        return combine(at_t, offsets)
    return combine(at_t, offsets * weights.T) / combine(at_t, weights.T)


def _least_distance(path: Array, weights: Array | None, both: Array) -> Array:
    """A lower bound of the distance of the paper's answer, which spares measuring most of them."""
    if weights is not None:
        return jnp.zeros((), path.dtype)
    return beyond(path[0], VERTICES, polyline(both[1])[4::8])


def _flaws(path: Array, weights: Array | None, both: Array) -> tuple[Array, Array]:
    """Whether the fit has more loops or cusps than both others, and whether each has a new loop."""
    lines = jnp.vstack([_offsets(path, weights, VERTICES)[None], polyline(both - path[:1, :1])])
    plane = in_plane(lines).swapaxes(1, 2)
    loops, reversals = jax.vmap(crossings)(plane, plane), jax.vmap(cusps)(lines)
    flawed = (loops[1] > loops[::2].max()) | (reversals[1] > reversals[::2].max())
    return flawed, loops[1:] > loops[0]
