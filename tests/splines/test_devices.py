"""What can be shown about accelerators without one: lowering, and sharding on simulated devices."""

import jax
import numpy as np
import pytest

from jaxbez import fit_quadratic, fit_quadratic_within, to_quadratic
from jaxbez.batching.host import map_chunks
from jaxbez.splines.quadratic import launch
from jaxbez.splines.quadratic.launch import master_kernel
from tests.accelerators import assert_lowers
from tests.sharding import assert_shards, on_four_devices
from tests.splines.quadratic.cubics import type_like


def test_the_fit_and_its_gradient_lower_for_accelerators():
    assert_lowers(jax.value_and_grad(lambda curves: fit_quadratic(curves, 3).sum()), (9, 4, 2))


@pytest.mark.slow
def test_the_search_and_its_gradient_lower_for_accelerators():
    def total(curves):
        return (
            fit_quadratic_within(curves, 1.0).points.sum()
            + fit_quadratic_within(curves, 1.0, grid=1).errors.sum()
        )

    assert_lowers(jax.value_and_grad(total), (9000, 4, 2))


def test_the_masters_kernel_lowers_for_accelerators():
    assert_lowers(master_kernel, (12, 64), (2, 8, 4, 64), (2, 8, 64), (9,))


@pytest.mark.parametrize("size", [0, 3, 8, 21])
def test_chunks_have_one_shape_and_keep_the_order(size):
    shapes, done = set(), []

    @jax.jit
    def kernel(values, factor):
        shapes.add(values.shape)
        return {"scaled": values * factor}

    values = np.arange(2.0 * size, dtype=np.float32).reshape(2, size)
    result = map_chunks(kernel, values, chunk=8, axis=-1, shared=[3], progress=done.append)
    np.testing.assert_array_equal(result["scaled"], 3 * values)
    assert len(shapes) == 1
    assert sum(done) == size


def shard():
    cubics = type_like(4800)
    assert_shards(lambda curves: fit_quadratic(curves, 2), cubics)
    assert_shards(lambda curves: fit_quadratic_within(curves, 1.0, 2), cubics, ways=["explicit"])

    run, shares = launch._search, set()

    def watched(*arrays, capacity):
        found = run(*arrays, capacity=capacity)
        shares.add(len({shard.index[-1].start for shard in found.addressable_shards}))
        return found

    alone = to_quadratic(cubics, 1, grid=1, device="cpu:0").points
    launch._search = watched
    np.testing.assert_array_equal(to_quadratic(cubics, 1, grid=1).points, alone)
    assert shares == {4}


@pytest.mark.slow
def test_a_sharded_batch_stays_sharded_and_the_search_uses_every_device():
    on_four_devices(shard)
