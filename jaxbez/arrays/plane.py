"""Plane vectors on the host, without JAX, and with the same bits on every processor.

NumPy's complex product and modulus, and every library's trigonometry, round as the processor's
instructions allow. What stands in for them here uses only operations that IEEE 754 rounds exactly.
"""

import math
from typing import Any

import numpy as np


def as_pairs(points: np.ndarray) -> np.ndarray:
    """Complex points (...) as real ones (..., 2), without a copy where they are contiguous."""
    return np.ascontiguousarray(points)[..., None].view(points.real.dtype)


def as_complex(pairs: np.ndarray) -> np.ndarray:
    """Real points (..., 2) as complex ones (...)."""
    return np.ascontiguousarray(pairs, np.float64).view(np.complex128)[..., 0]


def plane_cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of plane vectors held as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def plane_dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of plane vectors held as complex numbers."""
    return a.real * b.real + a.imag * b.imag


def plane_length(a: np.ndarray) -> np.ndarray:
    """`abs` of plane vectors held as complex numbers. Their squares must not overflow."""
    return np.sqrt(plane_dot(a, a))


def plane_product(a: Any, b: Any) -> Any:
    """``a * b`` for complex numbers or arrays. With a real factor, `*` itself will do."""
    return a.real * b.real - a.imag * b.imag + 1j * (a.real * b.imag + a.imag * b.real)


def direction(angle: Any) -> Any:
    """cos + i sin of a number or an array of radians, by Taylor's series, to about 1e-15."""
    turn = abs(angle) % math.tau
    turn = (turn - math.tau * (turn > math.pi)) * (1 - 2 * (angle < 0))
    cosine = sine = 1.0
    for power in range(28, 0, -2):
        cosine = 1 - cosine * turn * turn / (power * (power - 1))
        sine = 1 - sine * turn * turn / (power * (power + 1))
    return cosine + 1j * (sine * turn)


def tangent(angle: float) -> float:
    """`math.tan`, which is also large but finite at a right angle."""
    unit: complex = direction(angle)
    return unit.imag / (unit.real or 1e-16)


def arcsine(sine: float) -> float:
    """`math.asin`. Each step adds the sine of the angle still to go, which cubes the error."""
    target, angle = complex(math.sqrt((1 - sine) * (1 + sine)), sine), 0.0
    for _ in range(5):
        angle += plane_product(direction(-angle), target).imag
    return angle


def nearest_whole(values: np.ndarray) -> np.ndarray:
    """Halves round up, as in OpenType tools; unlike rounding to even, it commutes with a shift."""
    return np.floor(values + 0.5)
