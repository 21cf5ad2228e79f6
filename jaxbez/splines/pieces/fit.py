"""Kernel: fit one `Form` to a stretch of a curve, given its samples and its ends.

The start is the paper's reduction: Phase B for the parametric (C) ends, then a step of Phase A
at equal parameters. The steps after that measure the error along the normals instead.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.splines.pieces.form import Form
from jaxbez.splines.pieces.lanes import basis, dot, hodograph, total, value

# The weight of error along the tangent, step by step. It holds the fit back from sliding further
# than the linear model is good for. More steps find slightly longer pieces, more slowly.
TANGENT_WEIGHTS = (1.0, 0.03, 0.003, 0.0003)

# The lower bound of λ₁ and μ₁. Lower allows a few longer pieces, with ends that nearly stop.
MIN_SPEED = 0.05

# A step costs the cube of its unknowns, and gains less the higher the degree. Past these limits
# a piece is the paper's reduction with parametric ends.
MAX_UNKNOWNS, MAX_STEPPED_DEGREE = 32, 9


def takes_steps(form: Form, dimension: int) -> bool:
    """Whether the fit leaves the source's parametrisation."""
    unknowns = 2 * form.order * form.geometric + form.inner * dimension
    return 0 < unknowns <= MAX_UNKNOWNS and form.degree <= MAX_STEPPED_DEGREE


@partial(jax.jit, static_argnames="form")
def fit(samples: Array, jets: Array, *, form: Form) -> tuple[Array, Array, Array]:
    """Fit `form` to each lane, whose coordinates are about 1 at most.

    Args:
        samples: ``(dimension, nodes, lanes)``, the source at ``form.nodes``.
        jets: ``(order + 1, dimension, 2, lanes)``, its derivatives at both ends, facing inwards.

    Returns:
        The pieces ``(pieces, degree + 1, dimension, lanes)``, the parameter in [0, 1] nearest to
        each sample ``(nodes, lanes)``, and the largest distance at the samples ``(lanes,)``.
    """
    dimension, _, lanes = samples.shape
    dtype, eps = samples.dtype, float(jnp.finfo(samples.dtype).eps)
    free = 2 * form.order * form.geometric
    nodes = jnp.broadcast_to(form.nodes.astype(dtype)[:, None], samples.shape[1:])

    def controls(unknowns: Array) -> Array:
        inner = unknowns[free:].reshape(form.inner, dimension, lanes)
        ends = _boundary_points(jets, unknowns[:free].reshape(-1, 2, lanes), form)
        return jnp.concatenate([ends[:, :, 0], inner, ends[::-1, :, 1]])

    def residual(unknowns: Array, u: Array) -> Array:
        return _spline(controls(unknowns), u, form)[0] - samples

    def miss(unknowns: Array, u: Array) -> Array:
        offset = residual(unknowns, u)
        return jnp.sqrt(dot(offset, offset).max(0))

    def step(state: Any, weight: Array) -> tuple[Any, None]:
        unknowns, u, best = state
        points, linear = jax.linearize(controls, unknowns)
        directions = jnp.eye(len(unknowns), dtype=dtype)[:, :, None] + jnp.zeros_like(unknowns)
        moves = jax.vmap(linear, out_axes=2)(directions)
        unknowns -= _gauss_newton(points, moves, u, samples, weight, form)
        if free:
            unknowns = unknowns.at[:2].max(MIN_SPEED)
        u = _feet(controls(unknowns), u, samples, form)
        error = miss(unknowns, u)
        # False for NaN too. The margin keeps an exact fit from drifting on rounding noise.
        better = error < best[2] - 8 * eps
        best = jax.tree.map(partial(jnp.where, better), (unknowns, u, error), best)
        return (unknowns, u, best), None

    start = jnp.zeros((free + form.inner * dimension, lanes), dtype).at[: min(free, 2)].set(1)
    if form.inner:
        inner = jnp.einsum(
            "ik,dkl->idl",
            _phase_b(form).astype(dtype),
            -residual(start, nodes),
            precision="highest",
        )
        start = start.at[free:].set(inner.reshape(-1, lanes))
    if takes_steps(form, dimension):
        weights = np.maximum(TANGENT_WEIGHTS, 4 * eps**0.5).astype(dtype)
        best = start, nodes, miss(start, nodes)
        (_, _, (unknowns, u, error)), _ = lax.scan(step, (start, nodes, best), weights)
    else:
        unknowns, u = start, _feet(controls(start), nodes, samples, form)
        error = jnp.minimum(miss(start, u), miss(start, nodes))
    return jnp.stack(_pieces(controls(unknowns), form)), u, error


def _phase_b(form: Form) -> np.ndarray:
    """``(inner, nodes)``: the least-squares inner points for what the ends leave of the samples."""
    values = np.stack(basis(form.degree, form.nodes), axis=-1)
    return np.linalg.pinv(values[:, form.order + 1 : form.degree - form.order])


def _boundary_points(jets: Array, speeds: Array, form: Form) -> Array:
    """Both ends' control points, for the source reparametrised by ``speeds`` (λ and μ)."""
    derivatives = list(jets)
    if len(speeds) > 1:
        derivatives[2] = speeds[0] ** 2 * jets[2] + speeds[1] * jets[1]
    if len(speeds) > 0:
        derivatives[1] = speeds[0] * jets[1]
    return _combine(form.boundary, derivatives)


def _combine(matrix: np.ndarray, points: Any) -> Array:
    """A small constant matrix, mostly zeros, times `points`."""
    rows = [[float(w) * p for w, p in zip(row, points, strict=True) if w] for row in matrix]
    return jnp.stack([total(row) for row in rows])


def _pieces(controls: Array, form: Form) -> list[Array]:
    return [controls] if form.pieces == 1 else [_combine(m, controls) for m in form.extraction]


def _spline(controls: Array, u: Array, form: Form) -> tuple[Array, Array]:
    """Position and velocity ``(..., nodes, lanes)`` for controls ``(count, ..., lanes)``."""
    first, *rest = (piece[..., None, :] for piece in _pieces(controls, form))
    points, local = first, u * form.pieces
    for index, piece in enumerate(rest, 1):
        here = u * form.pieces >= index
        points, local = jnp.where(here, piece, points), jnp.where(here, local - 1, local)
    return value(points, local), value(hodograph(points), local) * form.pieces


def _feet(controls: Array, u: Array, samples: Array, form: Form) -> Array:
    """Move each parameter to the foot of its sample on the spline."""

    def improve(_: int, u: Array) -> Array:
        position, velocity = _spline(controls, u, form)
        return toward_foot(u, position - samples, velocity)

    return lax.fori_loop(0, 2, improve, u)


def toward_foot(u: Array, offset: Array, velocity: Array) -> Array:
    """A Gauss–Newton step in `u` against `offset`, damped where the curve nearly stops."""
    damping = jnp.sqrt(dot(offset, offset)) * 0.05 + jnp.finfo(u.dtype).tiny
    return jnp.clip(u - dot(offset, velocity) / (dot(velocity, velocity) + damping), 0, 1)


def _gauss_newton(
    points: Array, moves: Array, u: Array, samples: Array, weight: Array, form: Form
) -> Array:
    """The least-squares step, given how the control points move with each unknown."""
    position, velocity = _spline(points, u, form)
    tangent = velocity * lax.rsqrt(dot(velocity, velocity) + jnp.finfo(u.dtype).tiny)
    columns = jnp.concatenate([_spline(moves, u, form)[0], (position - samples)[:, None]], axis=1)
    tangent = tangent[:, None]
    columns -= (1 - weight) * dot(tangent, columns) * tangent
    system = dot(columns[:, :-1, None], columns[:, None]).sum(-2)
    return _solve(system)


def _solve(system: Array) -> Array:
    """Gauss–Jordan elimination of ``(size, size + 1, lanes)``, positive semidefinite."""
    size, info = len(system), jnp.finfo(system.dtype)
    diagonal = np.eye(size, size + 1, dtype=bool)[:, :, None]
    system = jnp.where(diagonal, system * (1 + 16 * info.eps) + info.tiny, system)

    def eliminate(pivot: Array, system: Array) -> Array:
        row = system[pivot] / system[pivot, pivot]
        others = system - system[:, pivot, None] * row
        return jnp.where(jnp.arange(size)[:, None, None] == pivot, row, others)

    return lax.fori_loop(0, size, eliminate, system)[:, -1]
