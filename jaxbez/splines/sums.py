"""Sums and maxima over a short first axis, for NumPy and JAX arrays alike.

Written out term by term, they fuse with their neighbours into one vector loop; XLA's reductions
do not.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

# Vectors longer than this would cost more to compile than fusion saves.
UNROLLED_DIMENSION = 4


def total(terms: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, terms)


def dot(a: Any, b: Any) -> Any:
    """The scalar product along axis 0."""
    return total(a * b) if len(a) <= UNROLLED_DIMENSION else (a * b).sum(0)


def largest(values: Iterable[Array]) -> Array:
    return functools.reduce(jnp.maximum, values)
