"""The paper's own method as the peer: its closed-form error, minimised a curve at a time by SQP.

All that does not depend on the curve is worked out once, to be fair to it.
"""

from math import comb, perm

import numpy as np
from scipy.optimize import minimize

import jaxbez
from jaxbez.curves.bernstein import elevation_matrix
from jaxbez.reduction.continuity import ENDS


class PaperMethod:
    """Degree n to m, with one named condition at both ends and α = β = 0."""

    def __init__(self, n: int, m: int, continuity: str) -> None:
        self.n, self.m, (self.k, self.fixed) = n, m, ENDS[continuity]
        self.phi = np.asarray(jaxbez.phi_table(n, m, self.k, self.k))
        self.lift = elevation_matrix(m, n)
        row = range(n + 1)
        self.gram = np.array(
            [[comb(n, i) * comb(n, j) / comb(2 * n, i + j) / (2 * n + 1) for j in row] for i in row]
        )
        orders = range(self.k + 1)
        self.to_points = np.array([[comb(i, j) / perm(m, j) for j in orders] for i in orders])

    def head(self, derivatives: list[np.ndarray], free: np.ndarray) -> np.ndarray:
        x, y, z = [*[1, 0, 0][: self.fixed], *free, 0, 0][:3]
        p, a, b, c = derivatives
        chain = [p, x * a, x * x * b + y * a, x**3 * c + 3 * x * y * b + z * a]
        return self.to_points @ chain[: self.k + 1]

    def l2_error(self, points: np.ndarray) -> float:
        """Both phases for one curve, from the C solution."""
        points, k, count = points - points[0], self.k, self.k - self.fixed
        start, end = (
            [perm(self.n, j) * np.diff(p[:4], j, axis=0)[0] for j in range(4)]
            for p in (points, points[::-1])
        )

        def squared_error(free: np.ndarray) -> float:
            reduced = np.zeros((self.m + 1, points.shape[1]))
            reduced[: k + 1] = self.head(start, free[:count])
            reduced[: -k - 2 : -1] = self.head(end, free[count:])
            reduced[k + 1 : -k - 1] = self.phi @ (points - self.lift @ reduced)
            gap = points - self.lift @ reduced
            return np.vdot(gap, self.gram @ gap)

        guess = np.array([1.0, 0, 0][self.fixed : k] * 2)
        if not count:
            return squared_error(guess) ** 0.5
        bounds = [(1e-4, None), (None, None), (None, None)][self.fixed : k] * 2
        return minimize(squared_error, guess, method="SLSQP", bounds=bounds, tol=1e-12).fun ** 0.5
