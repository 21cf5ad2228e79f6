"""Regions, directions and parameters lower for accelerators, and keep a batch sharded."""

import jax
import numpy as np

from jaxbez import paths
from tests.accelerators import assert_lowers
from tests.paths.samples import chains, flower
from tests.sharding import assert_shards, on_four_devices


def measures(path, points):
    def total(path):
        t = points[..., 0]
        found = (
            paths.area(path),
            paths.signed_distance(path, points),
            paths.tangent(path, t),
            paths.curvature(path, t, signed=True),
        )
        return sum(each.sum() for each in found), found

    return jax.grad(total, has_aux=True)(path), paths.winding(path, points)


def test_values_and_gradients_lower_for_gpus_and_tpus():
    assert_lowers(measures, (1200, 6, 4, 2), (1200, 5, 2))
    values, build = paths.parameters(flower(6))
    assert_lowers(jax.grad(lambda values: (build(values) ** 2).sum()), values.shape)


def test_an_export_takes_any_count_of_paths_and_of_points():
    shapes = jax.export.symbolic_shape("paths, 6, 4, 2, paths, count, 2")
    arguments = (jax.ShapeDtypeStruct(shape, np.float32) for shape in (shapes[:4], shapes[4:]))
    assert jax.export.export(jax.jit(measures))(*arguments).serialize()


def shard():
    path, points = chains(8, 3), chains(8, 1, seed=1)[:, 0]
    assert_shards(lambda p, q: (paths.winding(p, q), paths.area(p)), path, points, ways=["auto"])
    mesh, spec = jax.make_mesh((4,), ("curves",)), jax.P("curves")
    with jax.set_mesh(mesh):
        sharded = jax.device_put((path, points), spec)
        for function in (measures, jax.shard_map(measures, in_specs=spec, out_specs=spec)):
            for leaf in jax.tree.leaves(jax.jit(function).eval_shape(*sharded)):
                assert leaf.sharding.spec[0] == "curves"


def test_a_sharded_batch_stays_sharded():
    on_four_devices(shard)
