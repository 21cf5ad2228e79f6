"""Paths moved to the origin and scaled to size 1, as the kernels that measure them want."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxbez.arrays.safe import magnitude
from jaxbez.batching.sizes import CHUNK_POINTS
from jaxbez.curves.basics import elevate


class Framed(NamedTuple):
    """``origin + unit * pieces`` is the path, at degree 2 or more. Origin and unit are fixed."""

    pieces: Array
    """``(..., pieces, degree + 1, d)``. Zero, and with no gradient, where not ``finite``."""
    origin: Array
    """``(..., 1, d)``."""
    unit: Array
    finite: Array

    @property
    def chunk(self) -> int:
        """How many such paths a CPU takes at once."""
        return max(CHUNK_POINTS // (self.pieces.shape[-3] * self.pieces.shape[-2]), 1)


def frame(path: Array) -> Framed:
    """The `Framed` form of ``path (..., pieces, degree + 1, d)``."""
    core = (-3, -2, -1)
    finite = jnp.all(jnp.isfinite(path - path[..., :1, :1, :]), axis=core, keepdims=True)
    path = jnp.where(finite, path, 0)
    origin = lax.stop_gradient(path[..., :1, :1, :])
    unit = magnitude(path - origin, core)
    pieces = elevate((path - origin) / unit, max(path.shape[-2] - 1, 2))
    return Framed(pieces, origin[..., 0, :, :], unit.squeeze(core), finite.squeeze(core))


def for_cells(pieces: Array) -> Array:
    """``(pieces, degree + 1, d, ...)`` as `cells` takes it: ``(degree + 1, d, pieces, ...)``."""
    return jnp.moveaxis(pieces, 0, 2)
