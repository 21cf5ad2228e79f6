"""Functions of two variables at a point, with their first few derivatives there.

Nested `jax.jvp` gives the same numbers with several times the arithmetic, since each direction
works the lower derivatives out again.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import comb, factorial

from jax import Array

from jaxbez.arrays.batch_last import total

# How often each variable is differentiated, or the power to which it is raised.
Orders = tuple[int, int]
# Derivatives by their orders. One that is missing is 0.
Jet = dict[Orders, Array]

VALUE: Orders = (0, 0)
GRADIENT: tuple[Orders, ...] = (1, 0), (0, 1)
HESSIAN: tuple[Orders, ...] = (2, 0), (0, 2), (1, 1)


def polynomial(
    coefficients: Mapping[Orders, Array], x: Array, y: Array, wanted: Sequence[Orders]
) -> Jet:
    """The jet of Σ ``coefficients[i, j]`` · xⁱ · yʲ."""
    jet = {}
    for a, b in wanted:
        rows: dict[int, dict[int, Array]] = {}
        for (i, j), coefficient in coefficients.items():
            if i >= a and j >= b:
                rows.setdefault(i, {})[j] = coefficient
        if rows:
            jet[a, b] = _horner({i: _horner(row, y, b) for i, row in rows.items()}, x, a)
    return jet


def _horner(coefficients: dict[int, Array], x: Array, order: int) -> Array:
    # The derivative's factors go onto x. On the coefficients, XLA would lift each product out of
    # a solver's loop, as a kernel and an array of its own.
    value = coefficients[max(coefficients)]
    for power in range(max(coefficients), order, -1):
        value = value * (x * (power / (power - order)) if order else x)
        value = value + coefficients[power - 1] if power - 1 in coefficients else value
    return value * factorial(order) if order > 1 else value


def less_product(f: Jet, g: Jet, h: Jet, wanted: Sequence[Orders]) -> Jet:
    """f − g·h."""
    terms = {orders: list(_terms(f, g, h, orders)) for orders in wanted}
    return {orders: total(each) for orders, each in terms.items() if each}


def divided(f: Jet, g: Jet, inverse: Array, wanted: Sequence[Orders]) -> Jet:
    """f / g, given the `inverse` of g's value. Lower orders come first in `wanted`."""
    jet: Jet = {}
    for orders in wanted:
        if terms := list(_terms(f, jet, g, orders)):
            jet[orders] = total(terms) * inverse
    return jet


def _terms(f: Jet, g: Jet, h: Jet, orders: Orders) -> Iterator[Array]:
    """Of one derivative of f − g·h, by Leibniz's rule."""
    if orders in f:
        yield f[orders]
    for (i, j), factor in g.items():
        if (rest := (orders[0] - i, orders[1] - j)) in h:
            yield -comb(orders[0], i) * comb(orders[1], j) * (factor * h[rest])
