"""What can be shown about accelerators without one."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxbez
from tests.accelerators import assert_lowers
from tests.reduction.support import jitted, reducer, walks
from tests.sharding import assert_shards, on_four_devices

SCOPE = jax.export.SymbolicScope()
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


def per_curve_weight(points, alpha):
    def loss(points, alpha):
        fitted = jaxbez.reduce(points, 3, alpha=alpha).points
        return jaxbez.l2_error(points, fitted, alpha=alpha) + (fitted**2).sum()

    return jax.vmap(jax.value_and_grad(loss, (0, 1)))(points, alpha)


def exported(function, *shapes):
    shapes = [jax.export.symbolic_shape(each, scope=SCOPE) for each in shapes]
    arguments = (jax.ShapeDtypeStruct(shape, "float32") for shape in shapes)
    return jax.export.deserialize(jax.export.export(jax.jit(function))(*arguments).serialize())


def test_one_export_serves_every_batch_size_and_returns_the_result():
    call = exported(lambda p: jaxbez.reduce(p, 4), "count, 7, 2").call
    points = walks(600, 6).astype("float32")
    found = jitted(call)(points)
    assert isinstance(found, jaxbez.Reduction)
    np.testing.assert_allclose(found.points, reducer(4, "G1")(points).points, atol=1e-4)


def test_a_gradient_with_a_weight_for_each_curve_exports():
    def total(points, alpha):
        fitted = jax.vmap(lambda p, a: jaxbez.reduce(p, 3, "C1", alpha=a).points)(points, alpha)
        return (fitted**2).sum()

    given = walks(3, 4).astype("float32"), np.float32([0, 0.5, 1])
    found = jitted(exported(jax.grad(total, 1), "count, 5, 2", "count").call)(*given)
    np.testing.assert_allclose(found, jitted(jax.grad(total, 1))(*given), rtol=1e-3)


def test_debugging_modes_pass_clean_input():
    points = walks(2, 6).astype("float32")
    with jax.disable_jit(), jax.debug_nans():
        found = jaxbez.reduce(points, 4, ("G2", "G1"))
    np.testing.assert_allclose(found.points, reducer(4, ("G2", "G1"))(points).points, atol=1e-4)


def shard():
    points = walks(8, 5)
    few = {"ways": ["explicit", "shard_map"], "atol": 1e-5}
    assert_shards(lambda p: jaxbez.reduce(p, 4, ("G2", "G1")), points)
    assert_shards(per_curve_weight, points, np.linspace(0, 1, 8), **few)
    for solver in ("lbfgsb", "projected_gradient", optax.adam(0.05)):
        assert_shards(lambda p, s=solver: jaxbez.reduce(p, 3, solver=s).points, points, **few)


def test_a_sharded_batch_stays_sharded():
    on_four_devices(shard)
