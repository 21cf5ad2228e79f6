import numpy as np
import pytest

from jaxbez import reduce_between, reduce_with
from tests.reduction import oracle
from tests.reduction.support import jitted, reducer, walks


@pytest.mark.parametrize(
    ("first", "last", "degree"), [(0, 0, 4), (2, 1, 5), (5, 0, 7), (3, 3, 5), (1, 2, 11)]
)
def test_reduce_between_is_least_squares(x64, first, last, degree):
    points = walks(3, 9, 3)
    head, tail = points[:, :first] + 0.3, points[0, 10 - last :] - 0.2
    found = reduce_between(points, degree, head, tail if last else None, alpha=-0.5, beta=1.5)
    for curve, own_head, result in zip(points, head, np.asarray(found), strict=True):
        wanted = oracle.between(curve, degree, own_head, tail, -0.5, 1.5)
        np.testing.assert_allclose(result, wanted, atol=1e-10)
        np.testing.assert_array_equal(result[:first], own_head)


@pytest.mark.parametrize(
    ("lambdas", "mus"), [(None, []), ([0.7], [1.2, -0.4]), ([0.8, 1.5, -6.0], [1.1, 0.9, 4.0])]
)
def test_reduce_with_follows_the_chain_rule(x64, lambdas, mus):
    points = walks(1, 11)[0]
    found = jitted(lambda p: reduce_with(p, 8, lambdas, mus, alpha=0.5))(points)
    np.testing.assert_allclose(
        found, oracle.with_parameters(points, 8, lambdas, mus, 0.5), atol=1e-10
    )


def test_reduce_with_repeats_reduce_also_at_an_empty_leg(x64):
    points = walks(4, 9)
    points[0, 1], points[1, -3:] = points[0, 0], points[1, -1]
    result = reducer(6, ("G1", "G2"))(points)
    again = jitted(lambda *given: reduce_with(points, 6, *given))(result.lambdas, result.mus)
    np.testing.assert_allclose(again, result.points, atol=1e-10)


def test_one_curve_takes_a_batch_of_parameters():
    points, speeds = walks(1, 5)[0], np.linspace(0.5, 1.5, 4)[:, None]
    legs = reduce_with(points, 3, speeds, [1])[:, 1] - points[:1]
    np.testing.assert_allclose(legs, 5 / 3 * speeds * (points[1] - points[0]), atol=1e-5)


@pytest.mark.parametrize(
    ("function", "first", "last", "message"),
    [
        (reduce_with, 1.0, None, r"lambdas must be None \(a free end\)"),
        (reduce_with, None, [1, 0, 0, 0], "count of 0 to 3"),
        (reduce_with, [1, 0], [1, 0], "use degree 5 or more"),
        (reduce_with, np.ones((2, 1)), None, "points has .3,., lambdas has .2,."),
        (
            reduce_between,
            np.ones((2, 3)),
            None,
            r"head must be None or have shape \(..., count, 2\)",
        ),
        (reduce_between, np.ones((3, 2)), np.ones((3, 2)), "use degree 5 or more"),
    ],
)
def test_bad_ends_are_refused(function, first, last, message):
    with pytest.raises(ValueError, match=message):
        function(walks(3, 7), 4, first, last)
