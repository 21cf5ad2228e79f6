"""What can be shown about accelerators without one: lowering, and sharding on simulated devices."""

from functools import partial

import jax
import numpy as np

from jaxbez import fit_quadratic, fit_quadratic_within, to_quadratic
from jaxbez.batching import host
from jaxbez.batching.kernel_store import keep_kernels
from jaxbez.splines.quadratic import masters
from tests.accelerators import assert_lowers
from tests.sharding import assert_shards, on_four_devices
from tests.splines.quadratic.cubics import type_like


def test_the_fit_and_its_gradient_lower_for_accelerators():
    assert_lowers(jax.value_and_grad(lambda curves: fit_quadratic(curves, 3).sum()), (9, 4, 2))


def test_the_search_and_its_gradient_lower_for_accelerators():
    def total(curves):
        return (
            fit_quadratic_within(curves, 1.0).points.sum()
            + fit_quadratic_within(curves, 1.0, grid=1).errors.sum()
        )

    assert_lowers(jax.value_and_grad(total), (9000, 4, 2))


def test_the_masters_kernels_lower_for_accelerators():
    curve, points, each, t = (5, 2, 64), (8, 2, 64), (64,), (8, 8, 64)
    assert_lowers(partial(masters._fit_kernel, capacity=8), curve, each, each, each, (7, 64), t)
    for kernel in masters._pairing_kernel, masters._bound_kernel:
        assert_lowers(partial(kernel, capacity=8), curve, points, each, t)


def shard():
    cubics = type_like(4800)
    assert_shards(lambda curves: fit_quadratic(curves, 2), cubics)
    assert_shards(lambda curves: fit_quadratic_within(curves, 1.0, 2), cubics, ways=["explicit"])

    share_out, shares = host._share_out, set()

    def watched(*arguments):
        found = share_out(*arguments)
        shares.add(len({str(shard.index) for shard in found.addressable_shards}))
        return found

    keep_kernels()  # Other tests compile the same first pass for a single device.
    alone = to_quadratic(cubics, 1, grid=1, device="cpu:0")
    host._share_out = watched
    spread = to_quadratic(cubics, 1, grid=1)
    # XLA compiles another program for several devices, whose last bits can tip a close choice.
    assert np.mean(list(map(np.array_equal, spread, alone))) > 0.998
    assert spread.within_tolerance.all()
    assert shares == {4}


def test_a_sharded_batch_stays_sharded_and_the_search_uses_every_device():
    on_four_devices(shard)
