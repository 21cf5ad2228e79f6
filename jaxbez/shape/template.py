"""What the shape fit draws with: a degree, the conditions at both ends, and their constant maps."""

import dataclasses
from functools import cached_property
from math import comb

import numpy as np
from numpy.polynomial.polynomial import polyder, polyfromroots

from jaxbez.curves.bernstein import basis_terms
from jaxbez.reduction.boundary import CHAIN_RULE, START, Place, derivatives_to_points, free_places
from jaxbez.reduction.continuity import Ends

# Steps of a search's trial when only λ₁ and μ₁ are free, and otherwise.
# More give longer pieces, for more time.
FEW_STEPS, MANY_STEPS = 2, 4

# A step costs the cube of its unknowns, and gains less the higher the degree. Past these limits
# a piece is the paper's reduction with parametric ends.
MAX_UNKNOWNS, MAX_STEPPED_DEGREE = 32, 9


@dataclasses.dataclass(frozen=True)
class Template:
    """One Bézier piece. A subclass may make it a short spline. Kernels take it as static.

    A curve is given by its *coordinates*, as many vectors as it has control points: position and
    inward derivatives at the start, the same at the end, and the weights of the `inner` modes.
    """

    degree: int
    ends: Ends

    @property
    def pieces(self) -> int:
        """How many Bézier pieces, of equal parameter ranges, make up the curve."""
        return 1

    @cached_property
    def extraction(self) -> np.ndarray:
        """``(pieces, degree + 1, controls)``: each piece's Bézier points from the curve's."""
        return np.eye(self.degree + 1)[None]

    def boundary(self, order: int) -> np.ndarray:
        """``(order + 1, order + 1)``: an end's control points from its position and derivatives."""
        offsets = derivatives_to_points(self.degree, order, START)[: order + 1]
        return np.column_stack([np.ones(order + 1), offsets])

    @property
    def inner(self) -> int:
        """How many control points the end conditions leave free."""
        return self.degree + self.pieces - sum(end.order + 1 for end in self.ends)

    @cached_property
    def places(self) -> list[Place]:
        """The continuity parameters that the fit chooses, the speeds λ₁ and μ₁ first."""
        return sorted(free_places(self.ends), key=lambda place: place[1])

    def steps(self, dimension: int) -> int:
        """How many steps a trial's fit takes from its start."""
        unknowns = len(self.places) + self.inner * dimension
        if not 0 < unknowns <= MAX_UNKNOWNS or self.degree > MAX_STEPPED_DEGREE:
            return 0
        return FEW_STEPS if unknowns <= 2 else MANY_STEPS

    @cached_property
    def nodes(self) -> np.ndarray:
        """Where the source is sampled.

        Equal weights at these nodes are the paper's α = β = −½, the nearest to least maximum
        error. Three nodes to a control point see each ripple of the error; more only cost time.
        The count is rounded to whole vectors, since a CPU works along the nodes.
        """
        return chebyshev_nodes(8 * max(round(3 * (self.degree + self.pieces) / 8), 1))

    @cached_property
    def to_controls(self) -> np.ndarray:
        """``(controls, controls)``: control points from coordinates.

        The inner modes are orthonormal over the nodes, and orthogonal to all that the ends move.
        That keeps the Bernstein basis's condition out of the normal equations.
        """
        k, l = (end.order + 1 for end in self.ends)
        matrix = np.zeros((k + l + self.inner,) * 2)
        matrix[:k, :k], matrix[: -l - 1 : -1, k : k + l] = (self.boundary(n - 1) for n in (k, l))
        if self.inner:
            modes, triangle = np.linalg.qr(self._at_nodes[:, k:-l])
            to_modes = np.linalg.inv(triangle)
            matrix[k:-l] = -to_modes @ modes.T @ self._at_nodes @ matrix
            matrix[k:-l, k + l :] = to_modes
        return matrix

    @cached_property
    def modes(self) -> np.ndarray:
        """``(inner, nodes)``: the modes' values, and so also their best weights from samples.

        This is Phase B for samples in place of control points, which lets a piece reach across
        the joins of its source.
        """
        return (self._at_nodes @ self.to_controls).T[len(self.to_controls) - self.inner :]

    @cached_property
    def chain_rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coordinates of both ends, as sums of terms: ``(factors, takes, gives)``.

        A term is a product of ``factors (order, terms, places + 1)``, each linear in the free
        parameters followed by 1, and of the source's derivative that it ``takes (terms, rows)``.
        It adds to the coordinate that it ``gives (rows, terms)``.
        """
        most = max(1, *(end.order for end in self.ends))
        unit, rows = np.eye(len(self.places) + 1), np.eye(sum(end.order + 1 for end in self.ends))
        terms = []
        for side, end in enumerate(self.ends):
            # By index: 1, and then λ₁, λ₂ and so on, of which the fixed are 1, 0, 0.
            values = [unit[-1] * (i < 2) for i in range(end.fixed + 1)]
            values += [unit[self.places.index((side, i))] for i in range(end.fixed, end.order)]
            own = rows[side * (self.ends[0].order + 1) :]
            terms.append(([unit[-1]] * most, own[0], own[0]))
            for order, factor, power, linear, derivative in CHAIN_RULE:
                if order <= end.order:
                    factors = [values[i] for i in ([1] * power + [linear] + [0] * most)[:most]]
                    terms.append((factors, own[derivative], factor * own[order]))
        products, takes, gives = map(np.array, zip(*terms, strict=True))
        return products.swapaxes(0, 1), takes, gives.T

    @cached_property
    def to_powers(self) -> np.ndarray:
        """``(pieces, degree + 1, 3, controls)``: from coordinates to powers of x in [−1, 1].

        The three are the curve, and its first two derivatives in its own parameter.
        """
        m = self.degree
        columns = [polyfromroots([-1] * i + [1] * (m - i)) for i in range(m + 1)]
        factors = [comb(m, i) * (-1) ** (m - i) / 2**m for i in range(m + 1)]
        powers = (np.stack(columns, axis=1) * factors) @ self.extraction @ self.to_controls
        padded = np.pad(powers, [(0, 0), (0, 2), (0, 0)])
        return np.stack([polyder(padded, j, 2 * self.pieces, 1)[:, : m + 1] for j in range(3)], 2)

    @cached_property
    def out_of_reach(self) -> np.ndarray:
        """``(nodes, nodes)``: from samples to their errors in a free least-squares fit."""
        span = np.linalg.qr(self._at_nodes)[0]
        return np.eye(len(span)) - span @ span.T

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        piece, t = np.divmod(self.nodes * self.pieces, 1)
        return np.einsum("jn,njc->nc", basis_terms(self.degree, t), self.extraction[np.int_(piece)])


def chebyshev_nodes(count: int) -> np.ndarray:
    """The zeros of the Chebyshev polynomial of degree `count` on [0, 1], ascending."""
    return (1 - np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2
