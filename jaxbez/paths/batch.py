"""The shape fit over a batch of stretches, whose batch axes ``...`` come first."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import stack
from jaxbez.arrays.safe import magnitude
from jaxbez.arrays.tangents import partial_jvp
from jaxbez.batching.program import map_batch_last
from jaxbez.batching.sizes import SHAPE_CHUNK
from jaxbez.paths.fit import Fit, Source, combined, coordinates, quick_fit, start
from jaxbez.paths.optimum import minimise, tangents
from jaxbez.paths.template import Template
from jaxbez.reduction.least_speed import least_speed


class Stretch(NamedTuple):
    """Stretches of curve as the fit is given them. All their numbers must be finite."""

    samples: Array
    """``(..., nodes, d)``: the points at the template's nodes, measured from the start."""
    head: Array
    """``(..., order + 1, d)``: position and derivatives at the start."""
    tail: Array
    """The same at the end, for the curve run backwards."""
    min_speed: Array
    """``(..., 2)``."""


class Fitted(NamedTuple):
    """What `closest` found."""

    points: Array
    """``(..., degree + 1, d)``, differentiable in the stretch."""
    converged: Array


def closest(
    template: Template,
    stretch: Stretch,
    parameters: Array | None = None,
    keep_promise: bool = False,
) -> Fitted:
    """The shape fit, searched for from the continuity ``parameters (..., places)``.

    `minimise` explains ``keep_promise``.
    """

    def search(stretch: Stretch, parameters: Array | None) -> tuple[Array, Fit, Array]:
        source = _as_source(template, stretch)[0]
        fit, converged = minimise(
            template, source, start(template, source, parameters), keep_promise
        )
        return _control_points(template, stretch, fit), fit, converged

    def follow(found: Any, given: Any, moving: Any) -> tuple[Array, Fit]:
        (_, fit, converged), stretch = found, given[0]
        (source, _), (d_source, _) = partial_jvp(
            partial(_as_source, template), given[:1], moving[:1]
        )
        d_fit = jax.tree.map(jnp.zeros_like, fit)
        if len(fit.unknowns):
            d_fit = tangents(template, fit, converged, source, d_source)
        points = partial(_control_points, template)
        return partial_jvp(points, (stretch, fit), (moving[0], d_fit))[1], d_fit

    given = stretch, lax.stop_gradient(parameters)
    points, _, converged = _map(template, search, given, follow)
    return Fitted(points, converged)


def parametric(template: Template, stretch: Stretch) -> Array:
    """``(..., degree + 1, d)``: the fit's start, the paper's reduction with C ends."""

    def kernel(stretch: Stretch) -> Array:
        return _control_points(template, stretch, start(template, _as_source(template, stretch)[0]))

    return _map(template, kernel, (stretch,))


def estimate_errors(template: Template, stretch: Stretch, steps: int) -> Array:
    """``(...)``: the largest error at the samples after a few ``steps``. It has no derivatives."""

    def kernel(stretch: Stretch) -> Array:
        source, unit = _as_source(template, stretch)
        return quick_fit(template, source, steps if unknowns else 0)[2] * unit[0, 0]

    unknowns = len(template.places) + template.inner
    return _map(template, kernel, (lax.stop_gradient(stretch),))


def _control_points(template: Template, stretch: Stretch, fit: Fit) -> Array:
    source, unit = _as_source(template, stretch)
    # Boundary points are their end plus an offset, and so are rounded only once.
    k, l = (end.order for end in template.ends)
    from_start = np.arange(template.degree + 1) < template.degree - l
    table = template.to_controls.copy()
    table[~from_start, k + 1] = 0
    offsets = combined(table, coordinates(template, source, fit.unknowns)) * unit
    from_start = from_start.reshape(-1, *[1] * (unit.ndim - 1))
    return jnp.where(from_start, stretch.head[:1], stretch.tail[:1]) + offsets


def _map(template: Template, kernel: Callable[..., Any], given: tuple, rule: Any = None) -> Any:
    batch = given[0].samples.shape[:-2]
    return map_batch_last(kernel, given, batch, chunk=SHAPE_CHUNK, tangents=rule)


def _as_source(template: Template, stretch: Stretch) -> tuple[Source, Array]:
    """A chunk, batch last, moved to the origin and scaled to size 1; and its unit of length."""
    unit = magnitude(stretch.samples, (0, 1))
    jets, bounds = [], []
    for end, jet, bound in zip(template.ends, stretch[1:3], stretch.min_speed, strict=True):
        jets.append(jnp.concatenate([jet[:1] - stretch.head[:1], jet[1:]]) / unit)
        if end.free_speed:
            least = least_speed(jet[0] / unit[0], jets[-1][1:], 2, template.degree)
            bound = jnp.maximum(bound, least)
        bounds.append(bound)
    return Source(stretch.samples / unit, (jets[0], jets[1]), stack(bounds)), unit
