"""What `reduce` returns."""

from enum import IntEnum
from typing import NamedTuple, TypeVar

import jax
from jax import Array

T = TypeVar("T", bound=type)


def exportable(result: T) -> T:
    """Let `jax.export` serialise a named tuple as ``jaxbez.<its name>``. Keep those names."""
    name = f"jaxbez.{result.__name__}"
    jax.export.register_namedtuple_serialization(result, serialized_name=name)
    return result


class Status(IntEnum):
    """How the reduction of one curve went. Compare with ``Reduction.status``, also under jit.

    Attributes:
        CONVERGED: 0. The result is at a minimum.
        NOT_CONVERGED: 1. It meets the end conditions, but is short of a minimum.
        DEGENERATE_END: 2. It is usable, but a geometric end has a first leg of no length.
        NON_FINITE: 3. The input was not finite, and the result is NaN.
        BAD_BREAKS: 4. Traced breaks were out of order or range, and the result is NaN.
        NEW_LOOP: 5. The result crosses itself where its source does not.
    """

    CONVERGED = 0
    NOT_CONVERGED = 1
    DEGENERATE_END = 2
    NON_FINITE = 3
    BAD_BREAKS = 4
    NEW_LOOP = 5

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        """Take a JAX scalar too. It cannot be hashed, and not every Python then compares it."""
        is_scalar = getattr(value, "shape", None) == ()
        return next((each for each in cls if is_scalar and value == each.value), None)

    @property
    def message(self) -> str:
        """What the code means, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "the parameters are at a minimum of the error",
    Status.NOT_CONVERGED: (
        "the end conditions hold, but the solver stopped short of a minimum; "
        "try solver='newton' or float64"
    ),
    Status.DEGENERATE_END: (
        "the first leg at a geometric end has no length; the result is usable, "
        "but curvature has no value at that end"
    ),
    Status.NON_FINITE: (
        "the curve holds NaN or infinity or overflows its float type, or a traced alpha, beta or "
        "min_speed is out of range; the result is NaN"
    ),
    Status.BAD_BREAKS: (
        "the traced breaks do not rise from 0 to the path's count of pieces; the result is NaN"
    ),
    Status.NEW_LOOP: (
        "the result crosses itself where its source does not; use a higher degree or more pieces"
    ),
}


@exportable
class Reduction(NamedTuple):
    """Reduced curves, with the batch shape ``...`` of the input. A pytree."""

    points: Array
    """``(..., degree + 1, dimension)``: the control points."""
    lambdas: Array
    """``(..., max(k, 0))``: λ₁ … λₖ at the start, the fixed ones included."""
    mus: Array
    """``(..., max(l, 0))``: μ₁ … μₗ at the end."""
    l2_error: Array
    """``(...)``: the paper's E₂, the root of the weighted integral of the squared difference."""
    status: Array
    """``(...)``: `Status` codes, as integers."""
