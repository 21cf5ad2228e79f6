"""What callers pass, checked and turned into arrays, in one place."""

import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.arrays.safe import nan_unless

# The Bernstein basis loses about one bit a degree. At 30 the tables still hold eight digits in
# float64; much higher, least squares control points say more about rounding than about the curve.
MAX_DEGREE = 30

# A checked number: a Python float where its value is known, an array where it is traced.
Scalar = float | Array


def as_floats(values: Any, name: str) -> Array:
    """A float32 or float64 array. Integers take JAX's default float; half floats take float32."""
    if type(values).__name__ == "Outlines":  # By name, as its package lies above this one.
        raise ValueError(f"{name} must be an array, not Outlines: pass its .points")
    try:
        in_jax = is_traced(values) or isinstance(values, Array)
        array = jnp.asarray(values) if in_jax else np.asarray(values)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of real numbers; curves of different degrees need "
            "a call each, or jaxbez.elevate to one degree"
        ) from error
    if jnp.issubdtype(array.dtype, jnp.integer):
        array = array.astype(float)
    if not jnp.issubdtype(array.dtype, jnp.floating):
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.dtype.itemsize < 4:
        array = array.astype(np.float32)
    # `jnp.asarray` would compile a copy for each new shape.
    return jnp.asarray(array) if in_jax else jax.device_put(array)


def is_traced(values: Any) -> bool:
    """Whether any of an argument's values are not known yet, and so cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_curves(points: Any, name: str = "points") -> Array:
    """Control points as a float array ``(..., degree + 1, dimension)``."""
    curves = as_floats(points, name)
    if curves.ndim < 2 or 0 in curves.shape[-2:]:
        raise ValueError(
            f"{name} must have shape (..., degree + 1, dimension), one control point a row, "
            f"not {curves.shape}; for a scalar polynomial add an axis, as in {name}[..., None]"
        )
    return curves


def as_curve_pair(a: Any, b: Any) -> tuple[Array, Array]:
    """Two batches of curves of any degrees, with one float type, dimension and batch shape."""
    a, b = as_curves(a, "a"), as_curves(b, "b")
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"a and b must have one dimension, not {a.shape[-1]} and {b.shape[-1]}")
    batch = common_batch(a=a.shape[:-2], b=b.shape[:-2])
    dtype = np.promote_types(a.dtype, b.dtype)
    a, b = (jnp.broadcast_to(c.astype(dtype), batch + c.shape[-2:]) for c in (a, b))
    return a, b


def common_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise ValueError(f"batch shapes must be equal or broadcast, but {listed}") from None


def as_count(value: Any, name: str, least: int = 0) -> int:
    """A static whole number, such as a degree."""
    if isinstance(value, jax.core.Tracer):
        raise ValueError(f"{name} sets an array's shape: under jit, list it in static_argnames")
    if isinstance(value, bool) or np.ndim(value) or np.asarray(value).dtype.kind not in "iu":
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return operator.index(value)


def check_degree_limit(*degrees: int) -> None:
    """Refuse degrees at which least squares in the Bernstein basis is no longer accurate."""
    if max(degrees) > MAX_DEGREE:
        raise ValueError(
            f"degree {max(degrees)} is above the limit of {MAX_DEGREE}; check that the curves "
            "have shape (..., degree + 1, dimension)"
        )


def as_scalar_above(value: Any, name: str, bound: float) -> Scalar:
    """One finite number above ``bound``. A traced one cannot be refused: it turns to NaN."""
    if isinstance(value, jax.core.Tracer):
        array = as_floats(value, name)
        if array.ndim == 0:
            return nan_unless(array > bound, array)
    elif not isinstance(value, list | tuple) and np.ndim(value) == 0:
        if np.asarray(value).dtype.kind in "iuf" and bound < float(value) < math.inf:
            return float(value)
        raise ValueError(f"{name} must be a finite number above {bound:g}, not {value!r}")
    raise ValueError(f"{name} must be one number; use jax.vmap to give each curve its own")


def as_weight(alpha: Any, beta: Any) -> tuple[Scalar, Scalar]:
    """The exponents of the weight (1 − t)^α t^β, which has an integral only above −1."""
    return as_scalar_above(alpha, "alpha", -1), as_scalar_above(beta, "beta", -1)
