import jax
import numpy as np

from jaxbez.arrays import jets

WANTED = [jets.VALUE, *jets.GRADIENT, *jets.HESSIAN]


def test_jets_agree_with_autodiff(x64):
    random = np.random.default_rng(0)
    powers = [(0, 0), (1, 0), (4, 0), (2, 3), (0, 1)], [(0, 0), (0, 2)], [(0, 0), (3, 1), (1, 1)]
    f, g, h = ({each: random.uniform(1, 2) for each in some} for some in powers)

    def plain(point):
        def at(polynomial):
            return sum(c * point[0] ** i * point[1] ** j for (i, j), c in polynomial.items())

        return at(h) - at(f) / at(g) * at(f)

    point = np.array([0.7, -1.3])
    top, bottom, rest = (jets.polynomial(each, *point, WANTED) for each in (f, g, h))
    assert (1, 0) not in bottom
    ratio = jets.divided(top, bottom, 1 / bottom[jets.VALUE], WANTED)
    found = jets.less_product(rest, ratio, top, WANTED)
    slope, bend = jax.jit(jax.grad(plain))(point), jax.jit(jax.hessian(plain))(point)
    expected = [plain(point), *slope, bend[0, 0], bend[1, 1], bend[0, 1]]
    np.testing.assert_allclose([found[each] for each in WANTED], expected, rtol=1e-12)
