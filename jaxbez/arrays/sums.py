"""Short sums written out, for NumPy and JAX arrays alike. It imports neither.

`splines.quadratic.portable` builds on it for kernels whose sums must keep their axis.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any

# The longest sum that `dot` writes out. A longer one would cost more to compile than fusion saves.
UNROLLED_DOT = 4


def total(terms: Iterable[Any]) -> Any:
    """The sum, written out."""
    return functools.reduce(operator.add, terms)


def dot(a: Any, b: Any) -> Any:
    """The scalar product of vectors ``(d, ...)``."""
    return total(a * b) if len(a) <= UNROLLED_DOT else (a * b).sum(0)
