"""`reduce_shape`: from the paper's answer to the curve that is closest in shape."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxbez.arrays.safe import nan_unless
from jaxbez.batching.calls import call_batched
from jaxbez.batching.program import map_curves
from jaxbez.batching.stages import FULL_LEVEL, QUICK_LEVEL, Stage, inline
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.curves.inputs import MAX_DEGREE, Scalar, as_count, as_curves, check_degree_limit
from jaxbez.paths.distances import nearest_of
from jaxbez.paths.rational import (
    EXTRA_DEGREES,
    as_polynomial,
    rational_derivatives,
    set_aside,
    with_weights,
)
from jaxbez.paths.result import ShapeReduction
from jaxbez.reduction.boundary import START, keep_tangent, legs_to_derivatives
from jaxbez.reduction.continuity import Continuity, End, check_room, parse_continuity
from jaxbez.reduction.reduce import as_bounds, reduce
from jaxbez.reduction.result import Status
from jaxbez.shape.fit import Source, at_both_ends, times
from jaxbez.shape.loops import VERTICES, cusps, in_plane, polyline, self_crossings
from jaxbez.shape.minimum import closest, parametric
from jaxbez.shape.template import Template

# Curves that a CPU takes at once outside `jit`, and so what one curve costs. With fewer, the cost
# of each call shows in a large batch.
CHUNK = 96


class _Posed(NamedTuple):
    """What the shape fit starts from, with the batch axes ``...`` in front."""

    source: Source
    parameters: Array | None
    """The paper's choice of the free continuity parameters."""
    paper: Array
    """Its control points."""
    statuses: Array
    """``(..., 2)``: of a fit that converges, and of the paper's answer."""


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
    given, static = (points, checked), {"template": Template(degree, ends), "continuity": names}
    batch = points.shape[:-2]
    return call_batched(_reduce_shape, given, batch, (bounds,), chunk=CHUNK, staged=True, **static)


def _reduce_shape(
    points: Array,
    weights: Array | None,
    bounds: list[Scalar],
    *,
    template: Template,
    continuity: Continuity,
    stage: Stage = inline,
) -> ShapeReduction:
    given, posed = stage(_pose, points, weights, bounds, template=template, continuity=continuity)
    candidates = stage(_candidates, *given, posed, template=template)
    # A rational curve is measured as a path, which has many cells.
    return stage(_nearer, *given, *candidates, level=QUICK_LEVEL if weights is None else FULL_LEVEL)


def _pose(
    points: Array,
    weights: Array | None,
    bounds: list[Scalar],
    *,
    template: Template,
    continuity: Continuity,
) -> tuple[tuple[Array, Array | None], _Posed]:
    """Each curve as a finite path of one piece, with its weights, and what the fit starts from."""
    weights = None if weights is None else weights[..., None, :]
    path, weights, usable = set_aside(points[..., None, :, :], weights)
    as_source = partial(_as_source, template)
    source, curve, stops = map_curves(as_source, (path, weights), usable.shape, serial=True)
    curve = path[..., 0, :, :] if curve is None else curve

    paper = reduce(curve, template.degree, continuity, min_speed=(bounds[0], bounds[1]))
    usable &= paper.status != Status.NON_FINITE.value
    least = jnp.stack([jnp.asarray(bound, points.dtype) for bound in bounds])
    least = jnp.where(usable[..., None], jnp.expand_dims(least, range(usable.ndim)), 1)
    # Run backwards, the curve has μ₂ of the other sign.
    chosen = paper.lambdas, paper.mus
    start = [chosen[side][..., i] * (-1) ** (side * i) for side, i in template.places]
    parameters = jnp.where(usable[..., None], jnp.stack(start, axis=-1), 1) if start else None

    status = jnp.where(stops, Status.DEGENERATE_END.value, Status.CONVERGED.value).astype(np.int32)
    own = jnp.where(paper.status == Status.NOT_CONVERGED.value, paper.status, status)
    statuses = jnp.where(usable[..., None], jnp.stack([status, own], -1), Status.NON_FINITE.value)
    points = jnp.where(usable[..., None, None], paper.points, 0)
    return (path, weights), _Posed(source._replace(min_speed=least), parameters, points, statuses)


def _candidates(
    path: Array, weights: Array | None, posed: _Posed, *, template: Template
) -> tuple[Array, Array]:
    """The fit and the paper's answer, along one more batch axis, and their statuses.

    The paper's answer also takes the place of a fit that is flawed.
    """
    fit = closest(template, posed.source, posed.parameters)
    both, batch = jnp.stack([fit.points, posed.paper], axis=-3), fit.converged.shape
    flawed, loops = map_curves(_flaws, lax.stop_gradient((path, weights, both)), batch, serial=True)
    stalled = jnp.stack([~fit.converged, jnp.zeros_like(fit.converged)], axis=-1)
    statuses = jnp.where(stalled, Status.NOT_CONVERGED.value, posed.statuses)
    statuses = jnp.where(loops, Status.NEW_LOOP.value, statuses)
    statuses = jnp.where(flawed[..., None], statuses[..., 1:], statuses)
    return (
        jnp.where(flawed[..., None, None, None], both[..., 1:, :, :], both),
        jnp.where(posed.statuses == Status.NON_FINITE.value, posed.statuses, statuses),
    )


def _nearer(path: Array, weights: Array | None, both: Array, statuses: Array) -> ShapeReduction:
    index, distance = nearest_of(as_polynomial(path, weights), both[..., None, :, :])
    status = jnp.where(index == 0, statuses[..., 0], statuses[..., 1])
    points = jnp.where(index[..., None, None] == 0, both[..., 0, :, :], both[..., 1, :, :])
    usable = status != Status.NON_FINITE.value
    return ShapeReduction(
        nan_unless(usable[..., None, None], points), nan_unless(usable, distance), status
    )


def _as_source(
    template: Template, path: Array, weights: Array | None
) -> tuple[Source, Array | None, Array]:
    """One piece's `Source`, a polynomial like it if it is rational, and whether a G end stops."""

    def leaving(end: End, points: Array, weights: Array | None = None) -> tuple[Array, Array]:
        legs, stops = jnp.diff(points, axis=0), jnp.zeros((), bool)
        derivatives = times(legs_to_derivatives(len(legs), end.order, START), legs)
        if weights is not None and end.order:
            zero = jnp.zeros_like(points[0, 0])
            derivatives = jnp.stack(rational_derivatives(points, weights, zero, end.order)[1])
        if end.geometric:
            # The very derivatives that `reduce` keeps.
            derivatives, stops = keep_tangent(derivatives, legs, START, end.free_speed)
        return jnp.concatenate([points[:1], derivatives]), stops

    both_ways = [(each[0], each[0, ::-1]) for each in (path, weights) if each is not None]
    ends, stops = zip(*at_both_ends(template, leaving, *both_ways), strict=True)

    def source(template: Template) -> Source:
        samples = _offsets(path, weights, template.nodes).T
        return Source(samples, ends, jnp.ones(2, path.dtype))

    curve = None
    if weights is not None:
        degree = min(max(template.degree, path.shape[1] - 1) + EXTRA_DEGREES, MAX_DEGREE)
        higher = Template(degree, template.ends)
        curve = parametric(higher, source(higher))
    return source(template), curve, stops[0] | stops[1]


def _offsets(path: Array, weights: Array | None, t: np.ndarray) -> Array:
    """``(len(t), d)``: the points of a path of one piece, measured from its start."""
    at_t, offsets = basis_matrix(path.shape[1] - 1, t), path[0] - path[0, :1]
    if weights is None:
        return times(at_t, offsets)
    return times(at_t, offsets * weights.T) / times(at_t, weights.T)


def _flaws(path: Array, weights: Array | None, both: Array) -> tuple[Array, Array]:
    """Whether the fit has more loops or cusps than both the source and the paper's answer.

    Also whether each of `both`, the fit and that answer, has more loops than the source.
    """
    lines = jnp.vstack([_offsets(path, weights, VERTICES)[None], polyline(both - path[:1, :1])])
    plane = in_plane(lines).swapaxes(1, 2)
    loops, reversals = lax.map(self_crossings, plane), jax.vmap(cusps)(lines)
    flawed = (loops[1] > loops[::2].max()) | (reversals[1] > reversals[::2].max())
    return flawed, loops[1:] > loops[0]
