"""The reduction worked out slowly with NumPy and SciPy, sharing no code with jaxbez."""

from math import comb, factorial, perm

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares
from scipy.special import roots_jacobi


def orders(name):
    """How many derivatives agree at an end, and how many of its parameters are fixed."""
    if name == "free":
        return -1, 0
    order = int(name[-1])
    return order, {"C": order, "G": 0, "C1G": 1}[name[:-1]]


def pair(continuity):
    return (continuity, continuity) if isinstance(continuity, str) else continuity


def basis(degree, t):
    i, t = np.arange(degree + 1), np.asarray(t, float)[..., None]
    return np.array([comb(degree, j) for j in i]) * t**i * (1 - t) ** (degree - i)


def quadrature(alpha=0.0, beta=0.0):
    """Nodes and root weights, exact for squares of degree 31 under (1 − t)^α t^β."""
    x, w = roots_jacobi(32, alpha, beta)
    return (x + 1) / 2, np.sqrt(w / 2 ** (alpha + beta + 1))[:, None]


def gaps(a, b, alpha=0.0, beta=0.0):
    t, root = quadrature(alpha, beta)
    a, b = np.asarray(a, float), np.asarray(b, float)
    return root * (basis(a.shape[-2] - 1, t) @ a - basis(b.shape[-2] - 1, t) @ b)


def l2(a, b, alpha=0.0, beta=0.0):
    return np.linalg.norm(gaps(a, b, alpha, beta), axis=(-2, -1))


def start_derivatives(points, count):
    """Derivatives 0 to count − 1 at t = 0."""
    points = np.asarray(points, float)
    degree = points.shape[-2] - 1
    return [
        perm(degree, j) * np.diff(points, j, axis=-2)[..., 0, :]
        if j <= degree
        else 0 * points[..., 0, :]
        for j in range(count)
    ]


def geometry_at_start(points):
    """Position, then the unit tangent, the curvature vector and its derivative by arc length."""
    position, v, a, j = start_derivatives(points, 4)
    speed = np.linalg.norm(v, axis=-1, keepdims=True)
    va, rate = ((x).sum(-1, keepdims=True) for x in (v * a, a * a + v * j))
    bend = a / speed**2 - v * va / speed**4
    twist = j / speed**3 - (3 * a * va + v * rate) / speed**5 + 4 * v * va**2 / speed**7
    return position, v / speed, bend, twist


def head(points, degree, lambdas):
    """The first control points of P∘φ at `degree`, by composing Taylor series."""
    count = len(lambdas) + 1
    phi = Polynomial([0, *(value / factorial(j + 1) for j, value in enumerate(lambdas))])
    taylor = sum(
        np.outer(np.pad((phi**j).coef, (0, count))[:count], value / factorial(j))
        for j, value in enumerate(start_derivatives(points, count))
    )
    return (
        np.array([[comb(i, j) / comb(degree, j) for j in range(count)] for i in range(count)])
        @ taylor
    )


def tail(points, degree, mus):
    mirrored = [value * (-1) ** j for j, value in enumerate(mus)]
    return head(np.asarray(points)[::-1], degree, mirrored)[::-1]


def between(points, degree, first, last, alpha=0.0, beta=0.0):
    t, root = quadrature(alpha, beta)
    inner = slice(len(first), degree + 1 - len(last))
    result = np.zeros((degree + 1, np.shape(points)[1]))
    result[: inner.start], result[inner.stop :] = first, last
    columns = root * basis(degree, t)[:, inner]
    result[inner] = np.linalg.lstsq(columns, gaps(points, result, alpha, beta))[0]
    return result


def with_parameters(points, degree, lambdas, mus, alpha=0.0, beta=0.0):
    nothing = np.zeros((0, np.shape(points)[1]))
    first = nothing if lambdas is None else head(points, degree, lambdas)
    last = nothing if mus is None else tail(points, degree, mus)
    return between(points, degree, first, last, alpha, beta)


def least_error(points, degree, continuity, speeds=((1.0, 1.0),), alpha=0.0, beta=0.0, bound=1e-4):
    """The least E₂ that SciPy reaches from each pair of starting `speeds`."""
    ends = [orders(name) for name in pair(continuity)]
    places = [(side, i) for side, (order, fixed) in enumerate(ends) for i in range(fixed, order)]

    def residual(values):
        parameters = [None if order < 0 else [1.0, 0.0, 0.0][:order] for order, _ in ends]
        for (side, i), value in zip(places, values, strict=True):
            parameters[side][i] = value
        reduced = with_parameters(points, degree, *parameters, alpha, beta)
        return gaps(points, reduced, alpha, beta).ravel()

    def descend(start):
        values = [start[side] if i == 0 else 0.0 for side, i in places]
        if places:
            lower = [bound if i == 0 else -np.inf for _, i in places]
            tight = {"ftol": 1e-12, "gtol": 1e-12, "x_scale": "jac"}
            values = least_squares(residual, values, bounds=(lower, np.inf), **tight).x
        return np.linalg.norm(residual(values))

    return min(map(descend, speeds))


def dense_multi_start(points, degree, order, speeds, bound, steps=60):
    """E₂ ``(starts, curves)`` with G ends of `order`, from each pair of `speeds`, all at once.

    Levenberg–Marquardt on all the parameters, with the paper's formulas for the boundary points.
    """
    n, m = points.shape[1] - 1, degree
    t, root = quadrature()
    columns = root * basis(m, t)
    inner = np.linalg.qr(columns[:, order + 1 : m - order])[0]
    outer = np.delete(columns, np.s_[order + 1 : m - order], axis=1)
    source = root * basis(n, t) @ points
    outer, source = (each - inner @ (inner.T @ each) for each in (outer, source))
    frame, outer = np.linalg.qr(outer)
    wanted = frame.T @ source
    rest = ((source - frame @ wanted) ** 2).sum((1, 2))

    def first_points(p, a, b=0, c=0):
        d1, d2, d3 = (perm(n, j) / perm(m, j) * np.diff(p, j, axis=1)[:, 0] for j in (1, 2, 3))
        r2 = (2 * a + b / (m - 1)) * d1 + a * a * d2
        r3 = (3 * a + 3 * b / (m - 1) + c / ((m - 1) * (m - 2))) * d1
        r3 = r3 + 3 * (a * a + a * b / (m - 2)) * d2 + a * a * a * d3
        return [p[:, 0] + r for r in (0 * r2, a * d1, r2, r3)][: order + 1]

    def residual(x):  # x: (starts, curves, 2 × order)
        x = np.moveaxis(x, -1, 0)[..., None]
        ends = first_points(points, *x[:order]) + first_points(points[:, ::-1], *x[order:])[::-1]
        return (outer @ np.stack(ends, -2) - wanted).reshape(*x.shape[1:3], -1)

    identity, lower = np.eye(2 * order), np.tile([bound, -np.inf, -np.inf][:order], 2)
    x = np.zeros((len(speeds), len(points), 2 * order))
    x[..., [0, order]] = np.array(speeds)[:, None]
    now, damping = residual(x), np.full((*x.shape[:2], 1, 1), 1e-6)
    for _ in range(steps):
        slopes = np.stack([(residual(x + 1e-6 * e) - now) / 1e-6 for e in identity], -2)
        slopes[(x <= lower) & ((slopes @ now[..., None])[..., 0] > 0)] = 0
        normal = slopes @ slopes.mT
        normal += identity * (damping * normal + 1e-30)
        trial = np.maximum(x - np.linalg.solve(normal, slopes @ now[..., None])[..., 0], lower)
        new = residual(trial)
        gain = ((new**2).sum(-1) < (now**2).sum(-1))[..., None]
        x, now = np.where(gain, trial, x), np.where(gain, new, now)
        damping = np.maximum(damping * np.where(gain, 0.2, 10)[..., None], 1e-12)
    return np.sqrt((now**2).sum(-1) + rest)


def assert_ends_hold(points, result, continuity, tolerance):
    """One curve's result has the boundary points that its own parameters call for."""
    reduced = np.asarray(result.points, float)
    degree, atol = len(reduced) - 1, tolerance * np.abs(reduced).max()
    for name, values, build in zip(
        pair(continuity), (result.lambdas, result.mus), (head, tail), strict=True
    ):
        order, fixed = orders(name)
        values = np.asarray(values, float)
        assert values.shape == (max(order, 0),)
        assert list(values[:fixed]) == [1, 0, 0][:fixed]
        assert order < 1 or values[0] > 0.9999e-4
        if order >= 0:
            found = reduced[: order + 1] if build is head else reduced[-order - 1 :]
            np.testing.assert_allclose(found, build(points, degree, values), atol=atol, rtol=0)
