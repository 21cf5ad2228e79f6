"""What is fitted between two break points: one Bézier piece, or a short uniform spline."""

import dataclasses
from functools import cached_property
from math import comb

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from jaxbez.curves.inputs import as_count, check_degree_limit
from jaxbez.splines.pieces.knots import bezier_spans

# How many derivatives each kind of join ties, and whether it may reparametrise.
JOINS = {
    "C0": (0, False),
    "G0": (0, False),
    "C1": (1, False),
    "G1": (1, True),
    "C2": (2, False),
    "G2": (2, True),
}


@dataclasses.dataclass(frozen=True)
class Form:
    """A degree and a kind of join. Hashable, so kernels take it as a static argument."""

    degree: int
    order: int
    geometric: bool

    @classmethod
    def parse(cls, degree: int, continuity: str) -> "Form":
        """The form for a user's arguments, or a ValueError that says what would work."""
        degree = as_count(degree, "the degree of pieces within a tolerance", 2)
        check_degree_limit(degree)
        if not isinstance(continuity, str) or continuity.upper() not in JOINS:
            raise ValueError(
                f"joins between pieces can be C0, C1, C2, G1 or G2, not {continuity!r}"
            )
        order, geometric = JOINS[continuity.upper()]
        if order >= degree:
            raise ValueError(
                f"pieces of degree {degree} cannot follow a curve with {continuity} joins; "
                f"use degree {order + 1} or more, or {continuity[0]}{degree - 1} joins"
            )
        return cls(degree, order, geometric)

    @property
    def pieces(self) -> int:
        """The fewest pieces whose control points can meet the conditions at both ends."""
        return max(1, 2 * self.order + 2 - self.degree)

    @property
    def inner(self) -> int:
        """How many control points the end conditions leave free."""
        return self.degree + self.pieces - 2 * self.order - 2

    @cached_property
    def nodes(self) -> np.ndarray:
        """Where the source is sampled.

        Equal weights at these nodes are the paper's α = β = -1/2, the nearest to least maximum
        error. Three nodes to a control point see each ripple of the error; more only cost time.
        """
        return chebyshev_nodes(3 * (self.degree + self.pieces))

    @cached_property
    def extraction(self) -> np.ndarray:
        """``(pieces, degree + 1, controls)``: each piece's Bézier points from the spline's."""
        if self.pieces == 1:
            return np.eye(self.degree + 1)[None]
        knots = np.clip(np.arange(-self.degree, self.pieces + self.degree + 1), 0, self.pieces)
        return bezier_spans(knots, np.eye(self.degree + self.pieces), self.degree)[0]

    @cached_property
    def to_powers(self) -> np.ndarray:
        """As `extraction`, to coefficients of powers of a parameter over [-1, 1] on each piece."""
        m = self.degree
        columns = [polyfromroots([-1] * i + [1] * (m - i)) for i in range(m + 1)]
        factors = [comb(m, i) * (-1) ** (m - i) / 2**m for i in range(m + 1)]
        return (np.stack(columns, axis=1) * factors) @ self.extraction

    @cached_property
    def boundary(self) -> np.ndarray:
        """``(order + 1, order + 1)``: an end's control points from its derivatives."""
        rows, piece = [], self.extraction[0, :, : self.order + 1]
        for _ in range(self.order + 1):
            rows.append(piece[0])
            piece = np.diff(piece, axis=0) * (len(piece) - 1) * self.pieces
        return np.linalg.inv(rows)


def chebyshev_nodes(count: int) -> np.ndarray:
    """The zeros of the Chebyshev polynomial of degree `count` on [0, 1], ascending."""
    return (1 - np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2
