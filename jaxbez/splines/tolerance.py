"""The tolerance argument of the searches for fewest pieces."""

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
