"""The tolerance and the corner angle of the searches for fewest pieces."""

import math
from typing import Any

import numpy as np


def as_tolerance(tolerance: Any, batch: tuple[int, ...]) -> np.ndarray:
    """A positive float for each curve, of shape `batch`."""
    limits = np.asarray(tolerance)
    if limits.dtype.kind not in "iuf" or not ((limits > 0) & np.isfinite(limits)).all():
        raise ValueError(f"tolerance must be finite and above zero, not {tolerance!r}")
    try:
        return np.broadcast_to(limits.astype(float), batch)
    except ValueError:
        raise ValueError(
            f"tolerance must be one number or broadcast to the batch {batch}, not {limits.shape}"
        ) from None


def as_corner_angle(degrees: Any) -> float:
    """The distance between two unit vectors at this angle, which is what `is_corner` takes."""
    angle = np.asarray(degrees)
    if angle.ndim or angle.dtype.kind not in "iuf" or not 0 <= angle <= 180:
        raise ValueError(f"corner_angle must be from 0 to 180 degrees, not {degrees!r}")
    return 2 * math.sin(math.radians(float(angle)) / 2)
