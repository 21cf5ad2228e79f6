"""§1 and §2: the end conditions by name. Imports no JAX, so that commands check them cheaply."""

from collections.abc import Sequence
from typing import NamedTuple


class End(NamedTuple):
    """What one end of the reduced curve shares with the original.

    ``order`` is the paper's k or l: derivatives 0 to ``order`` agree, after a change of parameter
    whose derivatives are λ₁, λ₂, … The first ``fixed`` of those keep the identity's 1, 0, 0.
    """

    order: int
    fixed: int

    @property
    def geometric(self) -> bool:
        """Whether any parameter is left to choose."""
        return self.fixed < self.order

    @property
    def free_speed(self) -> bool:
        """Whether λ₁, the only bounded parameter, is left to choose."""
        return self.geometric and self.fixed == 0


Ends = tuple[End, End]
Continuity = str | Sequence[str]

ENDS = {
    "free": End(-1, 0),
    "C0": End(0, 0),
    "C1": End(1, 1),
    "C2": End(2, 2),
    "C3": End(3, 3),
    "G0": End(0, 0),
    "G1": End(1, 0),
    "G2": End(2, 0),
    "G3": End(3, 0),
    "C1G2": End(2, 1),
    "C1G3": End(3, 1),
}


def parse_continuity(continuity: Continuity) -> Ends:
    """The conditions at the start and the end, from one name for both or a pair of names."""
    names = (continuity, continuity) if isinstance(continuity, str) else continuity
    if not isinstance(names, Sequence) or len(names) != 2:
        raise ValueError(
            f"continuity must be one name or a pair such as ('G1', 'C0'), not {continuity!r}"
        )
    return parse_end(names[0]), parse_end(names[1])


def parse_end(name: str) -> End:
    """The condition with this name, in either case."""
    for known, end in ENDS.items():
        if isinstance(name, str) and name.lower() == known.lower():
            return end
    raise ValueError(f"unknown continuity {name!r}; choose from {', '.join(ENDS)}")


def check_room(degree: int, k: int, l: int) -> None:
    """Refuse end conditions of orders k and l that need more control points than there are."""
    if k + l + 1 > degree:
        highest = ("free", "C0", "G1", "G2", "G3")[min((degree + 1) // 2, 4)]
        raise ValueError(
            f"the end conditions fix {k + 1} + {l + 1} control points, but degree {degree} has "
            f"only {degree + 1}; use degree {k + l + 1} or more, or a lower continuity such as "
            f"{highest!r}"
        )
