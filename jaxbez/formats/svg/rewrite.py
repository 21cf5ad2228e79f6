"""A document that is being rewritten, and how finely its new numbers are printed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxbez.formats.svg import text
from jaxbez.formats.svg.document import PathData, Span

# With no tolerance given: this many user units, or this share of the drawing's longer side.
DEFAULT_TOLERANCE = 0.01
DEFAULT_SHARE = 0.001

# Printing may use this much of the tolerance. Less would cost digits; more would cost pieces.
ROUNDING_SHARE = 0.075

# A tolerance below this share of a path's coordinates is lost in their own rounding.
FINEST_SHARE = 1e-11

# Looked up, since `log10` and `**` round differently on different processors.
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(-324, 309)])


@dataclass
class Drawing:
    """One document, which `quadratics` or `simplified` reads and then converts.

    Attributes:
        unread: Outside files that could have affected scales, and were not read.
        counts: Of the segments read and written, under their names in the report.
        pending: The paths that are read and not yet converted.
        left: The line of each path that stays as it is, and why.
        error: A bound on the distance of any new path from its source, in the root's user units.
        backend: What fitted its curves, where there is a choice.
    """

    source: text.Text
    tolerance: float
    unread: list[str]
    counts: dict[str, int]
    pending: list[Any] = field(default_factory=list)
    edits: list[tuple[Span, str]] = field(default_factory=list)
    left: list[tuple[int, str]] = field(default_factory=list)
    error: float = 0.0
    backend: str = ""

    def to_bytes(self, compressed: bool) -> bytes:
        pieces: list[bytes] = []
        position = 0
        for (start, end), data in sorted(self.edits):
            pieces += self.source.utf8[position:start], data.encode()
            position = end
        utf8 = b"".join([*pieces, self.source.utf8[position:]])
        return text.encode(text.Text(utf8, self.source.encoding, compressed))


def usable_scale(path: PathData, scale: float | str, tolerance: float) -> float:
    """The path's entry in `Uses.scales`. Raises ValueError if the path must stay as it is."""
    if path.span is None:
        raise ValueError("it is written in an entity or a DTD")
    if isinstance(scale, str):
        raise ValueError(scale)
    if not 0 < scale < math.inf or tolerance / scale == math.inf:
        raise ValueError("it is drawn at a scale of zero or infinity")
    return scale


def check_size(numbers: Any, tolerance: float) -> None:
    """Raises ValueError unless these real or complex numbers can be printed finely enough."""
    size = np.abs(np.array(numbers, complex).view(float)).max(initial=0)
    if not np.isfinite(size):
        raise ValueError("it has a number too large to work with")
    if tolerance < FINEST_SHARE * size:
        raise ValueError("the tolerance is finer than its coordinates can express")


def rounding_step(tolerance: Any) -> Any:
    """The power of ten whose rounding, half a step each way, stays within its share."""
    return power_below(ROUNDING_SHARE * math.sqrt(2) * tolerance)


def power_below(values: Any) -> Any:
    return _POWERS_OF_TEN[np.searchsorted(_POWERS_OF_TEN, values, "right") - 1]
