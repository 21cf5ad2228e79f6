"""What can be shown about accelerators without one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbez
from tests.accelerators import assert_lowers
from tests.processes import python
from tests.reduction.support import quick, reducer, walks

KERNELS = {
    **{
        name: lambda p, alpha, name=name: jaxbez.reduce(p, 7, name, alpha=alpha)[:4]
        for name in ("C2", "G1", "C1G2", "G2", "G3")
    },
    "reduce_with": lambda p, alpha: jaxbez.reduce_with(p, 5, [alpha, 0], [], alpha=alpha),
    "tables": lambda p, alpha: jaxbez.psi_table(9, 6, 1, 1, alpha),
    "errors": lambda p, alpha: (
        jaxbez.l2_error(p, p[:, :4], alpha=alpha),
        jaxbez.max_error(p, p[:, :4]),
    ),
    "distance": lambda p, alpha: jaxbez.distance(p[:, :4], p[:, 4:7]),
    "basics": lambda p, t: (jaxbez.split(jaxbez.elevate(p, 11), t), jaxbez.curvature(p, t)),
}


@pytest.mark.parametrize("name", KERNELS)
def test_values_and_gradients_lower_for_gpus_and_tpus(name):
    def total(points, number):
        return sum(map(jnp.sum, jax.tree.leaves(KERNELS[name](points, number))))

    assert_lowers(jax.value_and_grad(total, argnums=(0, 1)), (1200, 10, 2), ())


def test_one_export_serves_every_batch_size():
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("count, 7, 2"), "float32")
    exported = jax.export.export(jax.jit(lambda p: jaxbez.reduce(p, 4).points))(shape)
    points = walks(5, 6).astype("float32")
    np.testing.assert_allclose(
        quick(exported.call)(points), reducer(4, "G1")(points).points, atol=1e-5
    )


def test_a_sharded_batch_stays_sharded():
    python("-m", "tests.reduction.sharded", JAX_PLATFORMS="cpu")
