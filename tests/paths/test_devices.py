"""Shapes and paths lower for accelerators, and leave a sharded batch where it is."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxbez import paths, reduce_shape
from tests.accelerators import assert_lowers
from tests.paths.samples import smooth
from tests.sharding import assert_shards, on_four_devices


def measures(curves):
    path = paths.from_bspline([0, 0, 0, 1, 2, 3, 4, 4, 4], curves, 2)
    other = paths.from_quadratic_spline(curves[..., ::2, :])
    halfway = paths.at_length(path, paths.length(path)[..., None] / 2)
    near = paths.nearest(other, paths.evaluate(path, halfway))
    return near, paths.max_curvature(path), paths.distance(path, other, measure="rms")


def fits(curves):
    through = paths.fit(paths.from_points(curves, closed=True)[..., 1, :], 3, 2)
    return reduce_shape(curves, 3), paths.reduce(curves[..., None, :, :], 3, 2), through


def with_gradient(function):
    def total(curves):
        results = function(curves)
        floats = (leaf for leaf in jax.tree.leaves(results) if leaf.dtype == curves.dtype)
        return sum(map(jnp.sum, floats)), results

    return jax.grad(total, has_aux=True)


def everything(curves):
    return with_gradient(lambda curves: (measures(curves), fits(curves)))(curves)


def test_values_and_gradients_lower_for_gpus_and_tpus():
    assert_lowers(everything, (1200, 6, 2))


def test_an_export_takes_any_batch_and_returns_the_results():
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("count, 6, 2"), np.float32)
    assert jax.export.export(jax.jit(lambda c: (measures(c), fits(c))))(shape).serialize()


def shard():
    curves = smooth(8, 5)
    assert_shards(lambda c: paths.length(c[:, None]), curves)
    assert_shards(lambda c: reduce_shape(c, 2, "C0").points, curves, ways=["auto"], atol=1e-6)
    mesh, spec = jax.make_mesh((4,), ("curves",)), jax.P("curves")
    with jax.set_mesh(mesh):
        sharded = jax.device_put(curves, spec)
        for function in (everything, jax.shard_map(everything, in_specs=spec, out_specs=spec)):
            for leaf in jax.tree.leaves(jax.jit(function).eval_shape(sharded)):
                assert leaf.sharding.spec[0] == "curves"


def test_a_sharded_batch_stays_sharded():
    on_four_devices(shard)
