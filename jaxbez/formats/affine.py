"""How much an affine transform can enlarge an error."""

import math
from collections.abc import Sequence


def magnification(transform: Sequence[float]) -> float:
    """The largest singular value of a transform given as (xx, xy, yx, yy, dx, dy)."""
    xx, xy, yx, yy, _, _ = transform
    return (math.hypot(xx + yy, xy - yx) + math.hypot(xx - yy, xy + yx)) / 2
