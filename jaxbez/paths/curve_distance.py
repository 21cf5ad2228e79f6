"""`jaxbez.distance`: that of two paths of one piece each."""

from jax import Array
from jax.typing import ArrayLike

from jaxbez.curves.inputs import as_curve_pair, check_degree_limit
from jaxbez.paths import distances
from jaxbez.paths.calls import without_compiling


def distance(a: ArrayLike, b: ArrayLike) -> Array:
    """``(...)``: the farthest that a point of either curve is from the other curve.

    The peaks of a sampling are refined, which is accurate in practice but is not a proven bound.
    A pair that is not finite gives NaN.

    Each argument is read as one Bézier curve. A TrueType spline, as from `fit_quadratic`, is not:
    turn it into pieces with `paths.from_quadratic_spline`, and use `paths.distance`.

    Args:
        a: ``(..., degree + 1, d)``.
        b: Likewise, of any degree. The batch shapes broadcast.

    Examples:
        >>> arch = [[0, 0], [1, 2], [2, 0]]
        >>> print(f"{jaxbez.distance(arch, [[2, 0], [0, 0]]):.3f}")
        1.000
    """
    a, b = as_curve_pair(a, b)
    check_degree_limit(a.shape[-2] - 1, b.shape[-2] - 1)
    return distances.distance(*without_compiling(lambda _, curve: curve[..., None, :, :], (a, b)))
