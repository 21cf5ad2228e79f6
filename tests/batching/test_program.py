"""A mapped kernel behaves, under every transformation, like the same arithmetic written plainly."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbez.batching.devices import ACCELERATOR_FACTOR
from jaxbez.batching.program import map_batch_last, map_curves, while_pending
from tests.sharding import assert_shards, on_four_devices

RANDOM = np.random.default_rng(0)


def mapped(x, scale, chunk=4):
    def kernel(x, scale):
        return jnp.sin(scale * x[::-1]) * x[:1]

    return map_batch_last(kernel, (x,), x.shape[:-1], (scale,), chunk=chunk)


def plain(x, scale):
    return jnp.sin(scale * x[..., ::-1]) * x[..., :1]


def summed(f):
    return lambda x, scale: (f(x, scale) ** 2).sum()


def scanned(f):
    return lambda x, scale: jax.lax.scan(lambda x, _: (f(x, scale), None), x, length=2)[0]


TRANSFORMS = {
    "value": lambda f: f,
    "grad": lambda f: jax.grad(summed(f), (0, 1)),
    "hessian": lambda f: jax.hessian(summed(f), (0, 1)),
    "reverse twice": lambda f: jax.jacrev(jax.grad(summed(scanned(f)), 1), (0, 1)),
    "vmap": lambda f: jax.vmap(f, (1, None), 2),
    "vmap of grad": lambda f: jax.vmap(jax.grad(summed(f), (0, 1)), (0, None)),
    "vmap over the shared": lambda f: lambda x, s: jax.vmap(f, (None, 0))(x, jnp.stack([s, -s])),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms(x64, name):
    given = RANDOM.normal(size=(1, 7, 3)), np.float64(0.7)
    found, wanted = (jax.jit(TRANSFORMS[name](f))(*given) for f in (mapped, plain))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, wanted)


@pytest.mark.parametrize("batch", [(), (0,), (2, 0), (256,), (131,)])
def test_any_batch(batch):
    x = RANDOM.normal(size=(*batch, 3)).astype("float32")
    np.testing.assert_allclose(mapped(x, np.float32(2), 128), plain(x, 2), atol=1e-6)


def test_a_rule_gives_derivatives_of_every_order_even_in_a_scan(x64):
    """One reason for the primitive: with `custom_jvp` in its place, this fails on JAX 0.10."""

    def root(x):
        def solve(x):
            return jax.lax.while_loop(
                lambda r: jnp.abs(r * r - x) > 1e-14, lambda r: (r + x / r) / 2, x
            )

        return map_curves(solve, (x,), (), tangents=lambda r, _, moving: moving[0] / (2 * r))

    def fourth_root(x):
        return jax.lax.scan(lambda x, _: (root(x), None), x, length=2)[0]

    assert jax.jit(jax.grad(jax.grad(fourth_root)))(3.0) == pytest.approx(-3 / 16 * 3**-1.75)


@pytest.mark.parametrize(("platform", "width"), [("cpu", 5), ("cuda", 5 * ACCELERATOR_FACTOR)])
def test_chunks_follow_the_device_that_runs_them(platform, width):
    function = jax.jit(lambda x: mapped(x, np.float32(1), 5))
    lowered = function.trace(np.ones((6400, 3), "float32")).lower(lowering_platforms=(platform,))
    assert re.search(rf"sine.*tensor<3x{width}xf32>", lowered.as_text())


def test_a_serial_walk_takes_one_curve_at_a_time_on_a_cpu_alone():
    def serial(x, scale):
        return map_curves(plain, (x,), x.shape[:-1], (scale,), chunk=5, serial=True)

    given = RANDOM.normal(size=(640, 3)).astype("float32"), np.float32(0.7)
    found, wanted = (jax.jit(TRANSFORMS["grad"](f))(*given) for f in (serial, plain))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-5), found, wanted)
    for platform, shape in ("cpu", "3"), ("cuda", f"3x{5 * ACCELERATOR_FACTOR}"):
        lowered = jax.jit(serial).trace(*given).lower(lowering_platforms=(platform,))
        assert re.search(rf"sine.*tensor<{shape}xf32>", lowered.as_text())


def test_vmap_adds_to_the_batch_and_does_not_widen_the_chunks():
    """Another reason for the primitive: a plain `lax.map` would take all 6,400 curves at once."""
    function = jax.jit(jax.vmap(lambda x: mapped(x, np.float32(1), 5)))
    assert re.search(r"sine.*tensor<3x5xf32>", function.lower(np.ones((6400, 3), "f")).as_text())


def test_walks_nest(x64):
    def nested(x, scales):
        def one(x, scale):
            return map_curves(plain, (x,), x.shape[:1], (scale,), chunk=3)

        return (map_curves(one, (x, scales), scales.shape, chunk=2) ** 2).sum()

    given = RANDOM.normal(size=(5, 7, 3)), RANDOM.normal(size=5)
    found, wanted = (
        jax.jit(jax.value_and_grad(f, (0, 1)))(*given) for f in (nested, summed(jax.vmap(plain)))
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, wanted)


def count_down(turns):
    """Each curve's count of rounds, times its number of `turns`."""

    def kernel(turns):
        def work(given, state):
            return state[0] - 1, state[1] + given

        return while_pending(lambda state: state[0] > 0, work, turns, (turns, 0 * turns), 4)[1]

    return map_batch_last(kernel, (turns,), turns.shape)


@pytest.mark.parametrize("count", [5, 300])
def test_each_pending_curve_gets_exactly_its_own_rounds(count):
    run = jax.jit(count_down)
    for share in (0, 0.02, 0.3, 1):
        turns = np.float32(RANDOM.integers(1, 9, count) * (RANDOM.random(count) < share))
        np.testing.assert_array_equal(run(turns), turns**2)


def shard():
    x = RANDOM.normal(size=(3, 44, 3))
    assert_shards(lambda x: mapped(x, 0.7), x, axis=1)
    assert_shards(lambda x: jax.grad(summed(mapped))(x, 0.7), x[0])
    assert_shards(count_down, RANDOM.integers(0, 5, 400).astype(float))
    mesh = jax.make_mesh((4,), ("curves",))
    spec, slope = jax.P("curves"), jax.grad(summed(mapped), 1)
    wanted = jax.grad(summed(plain), 1)(x[0], 0.7)
    with jax.set_mesh(mesh):
        sharded = jax.device_put(x[0], spec)
        manual = jax.shard_map(slope, in_specs=(spec, jax.P()), out_specs=jax.P())
        for function in (slope, jax.jit(slope), jax.jit(manual)):
            np.testing.assert_allclose(function(sharded, 0.7), wanted)


def test_sharding():
    on_four_devices(shard)
