"""The shape fit with free joins: a whole chain of pieces, fitted to points by true distance.

`fit` holds a piece's ends on its source. Here nothing is held but the continuity, and that by
construction: the chain is a B-spline, whose unknowns are its control points and the widths of its
spans. A free width lets the speed jump at a join, which is what makes a C join a G join.

As in `fit`, each point has a foot on the chain, and the feet are eliminated from Newton's
equations. All here runs on NumPy and JAX arrays alike, with pieces or points as the last axis.
`paths.fit` solves the equations inside a program, and `simplify` on the host.
"""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from math import comb, factorial
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from jaxbez.arrays.sums import dot
from jaxbez.curves.feet import toward_foot
from jaxbez.curves.inputs import check_degree_limit
from jaxbez.reduction.continuity import ENDS, End, parse_end

# A foot's step takes the squared speed to be higher by this times its squared gap, so no step is
# over a quarter of a piece. Less throws feet far where a piece nearly stops; more slows them all.
FOOT_DAMPING = 4.0


def parse_join(degree: int, continuity: str) -> End:
    """The joins that a user names for pieces of `degree`, or a ValueError with what would work."""
    check_degree_limit(degree)
    try:
        join = parse_end(continuity)
    except ValueError:
        join = ENDS["free"]
    if not 0 <= join.order <= 2 or 0 < join.fixed < join.order:
        raise ValueError(f"joins between pieces can be C0, C1, C2, G1 or G2, not {continuity!r}")
    if degree == 1 and join == ENDS["G1"]:  # The default, which a polyline cannot have.
        join = ENDS["C0"]
    if join.order >= degree:
        raise ValueError(
            f"pieces of degree {degree} cannot follow a curve with {continuity} joins; "
            f"use degree {join.order + 1} or more, or {continuity[0]}{degree - 1} joins"
        )
    return join


class Chain(NamedTuple):
    """Pieces of one `degree`, which share `order` derivatives where they join."""

    degree: int
    order: int

    @property
    def stride(self) -> int:
        """The control points that each further piece adds."""
        return self.degree - self.order

    @property
    def reach(self) -> int:
        """How many widths on either side of its own a piece depends on."""
        return (self.degree - 1) // self.stride

    @property
    def overlap(self) -> int:
        """How many pieces on either side share a control point with a piece."""
        return self.degree // self.stride

    def near(self, place: Any, count: Any, closed: Any) -> tuple[Any, Any, Any]:
        """For the pieces at `place` in chains of `count`, what they are made of, in NumPy.

        Returns the numbers of their control points ``(degree + 1, pieces)``, those of the widths
        around them ``(2 · reach + 1, pieces)``, and which of those widths are in the chain.
        """
        controls = place * self.stride + np.arange(self.degree + 1)[:, None]
        widths = place + np.arange(-self.reach, self.reach + 1)[:, None]
        inside = closed | ((widths >= 0) & (widths < count))
        return np.where(closed, controls % (count * self.stride), controls), widths % count, inside

    def bezier(self, controls: Any, widths: Any) -> Any:
        """Pieces ``(degree + 1, d, ...)`` from what is `near` them, by knot insertion.

        Widths beyond the ends of an open chain are 0, which clamps it.
        """
        (n, order), stride, reach = self, self.stride, self.reach
        shares = widths[:, None] / widths[reach][None, None]
        behind = [0, *accumulate(shares[reach - i - 1] for i in range(reach))]
        ahead = [0, *accumulate(shares[reach + i + 1] for i in range(reach))]
        points = list(controls)
        for level in range(order):
            for i in range(order - level):
                low, high = behind[(n - 1 - i - level) // stride], 1 + ahead[i // stride]
                points[i] = points[i] + low / (low + high) * (points[i + 1] - points[i])
        for level in range(order):
            for i in range(n, stride + level, -1):
                high = ahead[(i - 1 - level) // stride]
                points[i] = points[i] + high / (1 + high) * (points[i - 1] - points[i])
        return controls.__array_namespace__().stack(points)


class Feet(NamedTuple):
    """A place on a chain for each point."""

    piece: Any
    u: Any


def derivatives(pieces: Any, feet: Feet, order: int) -> list[Any]:
    """``(d, points)`` each: the position and `order` derivatives at the `feet`."""
    xp, degree, found = pieces.__array_namespace__(), len(pieces) - 1, []
    # In powers of u − ½, which lose few digits on [0, 1], and whose sums are Horner's rule.
    table = _to_powers(degree).astype(pieces.dtype)[:, :, None, None]
    powers = (table * (pieces - pieces[:1])[None]).sum(1)
    terms, x = list(xp.take(powers, feet.piece, axis=-1, mode="clip")), feet.u[None] - 0.5
    for taken in range(order + 1):
        for i in range(degree - 1, taken - 1, -1):
            terms[i] = terms[i] + x * terms[i + 1]
        found.append(terms[taken] * factorial(taken) if taken <= degree else 0 * terms[0])
    found[0] = found[0] + xp.take(pieces[0], feet.piece, axis=-1, mode="clip")
    return found


@cache
def _to_powers(degree: int) -> np.ndarray:
    roots = ([-0.5] * i + [0.5] * (degree - i) for i in range(degree + 1))
    signed = [comb(degree, i) * (-1.0) ** (degree - i) for i in range(degree + 1)]
    return np.stack([np.poly(each)[::-1] for each in roots], axis=1) * signed


def move_feet(
    pieces: Any, widths: Any, neighbours: Any, points: Any, feet: Feet, order: int = 1
) -> Feet:
    """The `feet` after a step toward the nearest places to ``points (d, count)``.

    ``neighbours (2, pieces)`` are the pieces before and after each, or −1. A foot that passes a
    join goes on in the neighbour, at a speed that follows from the `widths`. Without them, as is
    right for joins that turn, it stops at the neighbour's end. The step uses `order` derivatives,
    as `toward_foot` explains.
    """
    xp, (position, *rates) = pieces.__array_namespace__(), derivatives(pieces, feet, order)
    gap = points - position
    u = toward_foot(feet.u, gap, *rates, low=-1, high=2, damping=FOOT_DAMPING * dot(gap, gap))
    onward = u > 1
    other = xp.where(onward, neighbours[1][feet.piece], neighbours[0][feet.piece])
    passes = (onward | (u < 0)) & (other >= 0)
    beyond = xp.where(onward, u - 1, u) * (
        0 if widths is None else widths[feet.piece] / widths[other]
    )
    u = xp.where(passes, xp.where(onward, beyond, 1 + beyond), u)
    return Feet(xp.where(passes, other, feet.piece), u.clip(0, 1))


def bernstein(degree: int, u: Any) -> Any:
    """``(degree + 1, points)``: `basis_terms` by products alone, as NumPy's powers are slow."""
    rising, falling = (list(accumulate([1 + 0 * u, *[x] * degree], mul)) for x in (u, 1 - u))
    terms = [comb(degree, i) * rising[i] * falling[degree - i] for i in range(degree + 1)]
    return u.__array_namespace__().stack(terms)


def equations(
    pieces: Any,
    points: Any,
    feet: Feet,
    sliding: Any,
    gram: Callable[[Any, Any], Any],
    newton: Any = None,
) -> tuple[Any, Any]:
    """Half the Hessian and gradient of the summed squared distances, in each piece's points.

    They are ``(pieces, size, size)`` and ``(pieces, size)``, where size is (degree + 1) · d.
    ``gram(a, b)`` is each piece's weighted sum of a·bᵀ over the points that have their feet on it.
    `sliding` is the share of its motion along the tangent that a foot takes up: 1 measures true
    distance, and 0 holds the foot. The Hessian is Gauss–Newton's, unless `newton` is true.
    """
    xp, (count, dimension, _) = pieces.__array_namespace__(), pieces.shape
    position, velocity, *rest = derivatives(pieces, feet, 1 if newton is None else 2)
    gap, basis = position - points, bernstein(count - 1, feet.u)
    # The second derivatives in a foot and a control point, and in the foot alone.
    mixed, stiffness = basis[:, None] * velocity[None], dot(velocity, velocity)
    if newton is not None:
        force, lower = xp.where(newton, gap, 0), (count - 1) * bernstein(count - 2, feet.u)
        mixed += -xp.diff(xp.pad(lower, [(1, 1), (0, 0)]), axis=0)[:, None] * force[None]
        # A point near the centre of curvature would make its foot's equation singular.
        stiffness = xp.maximum(stiffness + dot(force, rest[0]), stiffness / 10)
    least = float(np.finfo(pieces.dtype).tiny) ** 0.5
    compliance = xp.where((feet.u > 0) & (feet.u < 1), sliding / (stiffness + least), 0)
    mixed = mixed.reshape(count * dimension, -1)
    held = gram(basis, xp.concat([basis, gap]))
    freed = gram(mixed, xp.concat([mixed, dot(gap, velocity)[None]]) * compliance[None])
    identity = np.eye(dimension, dtype=pieces.dtype)[None, None, :, None]
    hessian = (held[:, :, None, :count, None] * identity).reshape(freed[..., :-1].shape)
    return hessian - freed[..., :-1], held[..., count:].reshape(len(held), -1) - freed[..., -1]
