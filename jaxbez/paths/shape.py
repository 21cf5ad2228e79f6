"""`reduce_shape`: from the paper's answer to the curve that is closest in shape."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.compiling import tuned_jit
from jaxbez.batching.program import map_curves
from jaxbez.curves.bernstein import basis_matrix, combine
from jaxbez.curves.distance import distance_at
from jaxbez.curves.inputs import MAX_DEGREE, Scalar, as_count, as_curves, check_degree_limit
from jaxbez.paths.batch import Stretch, closest, parametric
from jaxbez.paths.rational import EXTRA_DEGREES, as_polynomial, set_aside, with_weights
from jaxbez.paths.result import ShapeReduction
from jaxbez.paths.stretches import stretches
from jaxbez.paths.template import Template
from jaxbez.paths.verdict import judge
from jaxbez.reduction.boundary import START, keep_tangent, legs_to_derivatives
from jaxbez.reduction.continuity import Continuity, End, check_room, parse_continuity
from jaxbez.reduction.reduce import as_bounds, reduce
from jaxbez.reduction.result import Status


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
    return _reduce_shape(degree, names, points, checked, bounds)


@partial(tuned_jit, static_argnums=(0, 1))
def _reduce_shape(
    degree: int, continuity: Continuity, points: Array, weights: Array | None, bounds: list[Scalar]
) -> ShapeReduction:
    template = Template(degree, parse_continuity(continuity))
    weights = None if weights is None else weights[..., None, :]
    path, weights, usable = set_aside(points[..., None, :, :], weights)
    if weights is None:
        curve, stops = path[..., 0, :, :], jnp.zeros(path.shape[:-3], bool)
        stretch = _polynomial_stretch(template, curve)
    else:
        curve = _stand_in(template, path, weights)
        stretch, stops = _rational_stretch(template, path, weights)

    paper = reduce(curve, degree, continuity, min_speed=(bounds[0], bounds[1]))
    usable &= paper.status != Status.NON_FINITE.value
    least = jnp.stack([jnp.asarray(bound, points.dtype) for bound in bounds])
    least = jnp.where(usable[..., None], jnp.expand_dims(least, range(usable.ndim)), 1)
    # Run backwards, the curve has μ₂ of the other sign.
    given = paper.lambdas, paper.mus
    start = [given[side][..., i] * (-1) ** (side * i) for side, i in template.places]
    parameters = jnp.where(usable[..., None], jnp.stack(start, axis=-1), 1) if start else None
    fit = closest(template, stretch._replace(min_speed=least), parameters)

    rival = jnp.where(usable[..., None, None], paper.points, 0)
    source = as_polynomial(path, weights)
    better, peak = judge(source, curve, fit.points, rival)
    winner = jnp.where(better[..., None, None], fit.points, rival)

    degenerate = stops | (paper.status == Status.DEGENERATE_END.value)
    status = jnp.where(degenerate, Status.DEGENERATE_END.value, Status.CONVERGED.value)
    converged = jnp.where(better, fit.converged, paper.status != Status.NOT_CONVERGED.value)
    status = jnp.where(converged, status, Status.NOT_CONVERGED.value)
    return ShapeReduction(
        nan_unless(usable[..., None, None], winner),
        nan_unless(usable, distance_at(source, winner[..., None, :, :], peak)),
        jnp.where(usable, status, Status.NON_FINITE.value).astype(np.int32),
    )


def _polynomial_stretch(template: Template, curve: Array) -> Stretch:
    """The whole of each curve, with the very end derivatives that `reduce` keeps."""
    n = curve.shape[-2] - 1

    def jet(end: End, points: Array) -> Array:
        legs = jnp.diff(points, axis=-2)
        derivatives = combine(legs_to_derivatives(n, end.order, START), legs)
        if end.geometric:
            parts = (jnp.moveaxis(part, (-2, -1), (0, 1)) for part in (derivatives, legs))
            mended = keep_tangent(next(parts), next(parts), START, end.free_speed)[0]
            derivatives = jnp.moveaxis(mended, (0, 1), (-2, -1))
        return jnp.concatenate([points[..., :1, :], derivatives], axis=-2)

    samples = combine(basis_matrix(n, template.nodes), curve - curve[..., :1, :])
    head, tail = jet(template.ends[0], curve), jet(template.ends[1], curve[..., ::-1, :])
    return Stretch(samples, head, tail, jnp.ones_like(curve[..., :2, 0]))


def _rational_stretch(template: Template, path: Array, weights: Array) -> tuple[Stretch, Array]:
    """The whole of each path of one piece, and whether it stops at a G end."""

    def whole(path: Array, weights: Array) -> tuple[Stretch, Array]:
        stretch, stops = stretches(template, path, weights, jnp.array([0, 1], path.dtype))
        return Stretch(*(field[0] for field in stretch)), stops[0]

    return map_curves(whole, (path, weights), path.shape[:-3])


def _stand_in(template: Template, path: Array, weights: Array) -> Array:
    """One polynomial near each rational curve, with the same ends, for `reduce` to work on."""
    degree = min(max(template.degree, path.shape[-2] - 1) + EXTRA_DEGREES, MAX_DEGREE)
    higher = Template(degree, template.ends)
    return parametric(higher, _rational_stretch(higher, path, weights)[0])
