"""The walk from the host, and the calls of pure functions that use it."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbez
from jaxbez.batching import calls, compiling, host, kernel_store
from jaxbez.batching.calls import call_batched
from jaxbez.batching.devices import chunk_size
from jaxbez.batching.host import map_host
from tests.accelerators import count_transfers
from tests.processes import python
from tests.sharding import on_four_devices


@pytest.fixture(params=["cpu", "gpu"])
def platform(request, monkeypatch):
    """The chunk sizes of this platform, on the device that there is."""
    for module in (calls, host):
        monkeypatch.setattr(module, "chunk_size", lambda size, _: chunk_size(size, request.param))
    return request.param


@pytest.mark.parametrize("axis", [0, -1])
def test_each_curve_gets_its_own_result_from_one_compilation(platform, axis):
    traces = []

    def kernel(pairs, numbers, factor, *, offset):
        traces.append(pairs.shape)
        return {
            "scaled": pairs * factor,
            "sums": jnp.moveaxis(pairs, axis, -1)[0, 1] + numbers + offset,
        }

    for count in (0, 1, 4, 11, 12, 13, 30, 259):
        pairs, numbers = np.arange(6.0 * count).reshape(3, 2, count), -np.arange(1.0 * count)
        given, done = np.moveaxis(pairs, -1, axis), []
        options = {"chunk": 4, "chunks": 3, "axis": axis, "progress": done.append}
        found = map_host(kernel, (given, numbers), (np.float64(7),), offset=0.1, **options)
        np.testing.assert_array_equal(found["scaled"], 7 * given, strict=True)
        np.testing.assert_array_equal(found["sums"], pairs[0, 1] + numbers + 0.1)
        assert sum(done) == count
    assert len(traces) == 1


def test_unused_chunks_are_skipped_and_the_last_is_filled_with_real_curves():
    seen = []

    def kernel(numbers):
        jax.debug.callback(lambda numbers: seen.append(numbers.tolist()), numbers)
        return numbers

    map_host(kernel, (np.int32([1, 2, 3, 4]),), chunk=3, chunks=5)
    assert seen == [[1, 2, 3], [4, 4, 4]]


def test_a_new_batch_shape_reuses_the_compilation(platform):
    traces = []

    def function(points, nothing, factor, *, power):
        traces.append(points.shape)
        return points.sum(-1) ** power * factor, points

    for batch in [(100,), (90,), (), (3, 7), (1,)]:
        points = jnp.asarray(np.random.default_rng(0).random((*batch, 2), np.float32))
        total, same = call_batched(function, (points, None), batch, (2.0,), chunk=4, power=3)
        assert isinstance(total, jax.Array)
        assert not total.committed
        np.testing.assert_allclose(total, 2 * np.sum(np.asarray(points), -1) ** 3, rtol=1e-5)
        np.testing.assert_array_equal(same, points, strict=True)
    assert len(traces) == 1


def test_a_batched_call_can_be_transformed():
    def double(x):
        return call_batched(jnp.multiply, (x,), x.shape, (2.0,))

    x = np.float32([1, 2])
    assert jax.jit(lambda: double(x))().tolist() == jax.vmap(double)(x).tolist() == [2, 4]
    assert jax.grad(lambda x: double(x).sum())(x).tolist() == [2, 2]
    assert double(x[:0]).shape == (0,)


@pytest.mark.parametrize("count", [1, 100, 700])
def test_transfers_to_an_accelerator_follow_the_size_of_the_job(monkeypatch, count):
    monkeypatch.setattr(host, "chunk_size", lambda size, _: chunk_size(size, "gpu"))
    moved = count_transfers(monkeypatch)
    numbers = np.arange(count, dtype=np.float32)
    np.testing.assert_array_equal(map_host(jnp.negative, (numbers,), chunk=4, chunks=32), -numbers)
    assert 2 * numbers.nbytes <= sum(moved) < 4 * numbers.nbytes


def test_float64_goes_to_the_cpu_from_a_device_without_it(monkeypatch):
    tpus = (SimpleNamespace(platform="tpu"),) * 4
    monkeypatch.setattr(host, "find_devices", lambda _: tpus)
    assert map_host(jnp.negative, (np.array([1 + 1e-12]),), chunk=4) == -1 - 1e-12

    def no_cpu(backend):
        raise RuntimeError

    monkeypatch.setattr(jax, "local_devices", no_cpu)
    with pytest.raises(ValueError, match="needs float64, which a tpu lacks"):
        map_host(jnp.negative, (np.ones(1),), chunk=4)


def keep_places():
    devices, shapes = jax.devices(), []

    def double(x):
        shapes.append(x.shape)
        return 2 * x

    x = np.arange(24.0)
    np.testing.assert_array_equal(map_host(double, (x,), chunk=2, chunks=2), 2 * x)
    assert shapes == [(2 * len(devices),)]
    sharding = jax.NamedSharding(jax.make_mesh((4,), ("curves",)), jax.P("curves"))
    for place in (devices[2], sharding):
        given = jax.device_put(x, place)
        found = call_batched(double, (given,), x.shape)
        assert found.sharding.is_equivalent_to(given.sharding, 1)
        np.testing.assert_array_equal(found, 2 * x)

    # With an accelerator's sizes nothing may pass through the host.
    calls.chunk_size = host.chunk_size = lambda size, _: chunk_size(size, "gpu")
    np.testing.assert_array_equal(map_host(double, (x[:3],), chunk=2), 2 * x[:3])
    calls.map_host = None
    found = call_batched(double, (jax.device_put(x, devices[2]),), x.shape)
    assert found.devices() == {devices[2]}
    np.testing.assert_array_equal(found, 2 * x)


def test_every_device_is_used_and_arrays_stay_where_they_are():
    on_four_devices(keep_places)


def test_what_the_host_needs_imports_no_jax():
    code = """
import sys, argparse
from jaxbez.batching import devices, kernel_store, workers
from jaxbez.cli.runtime import start
start(argparse.Namespace(device=None, command="font"))
start(argparse.Namespace(device="numpy", command="font"))
assert "jax" not in sys.modules

import os
assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
"""
    python("-c", code)


SEARCHES = {
    "approximate": lambda curve: jaxbez.approximate(curve, 3, 0.01),
    "to_quadratic": lambda curve: jaxbez.to_quadratic(curve[:4], 0.1),
}
QUINTIC = np.array([[0.0, 0], [1, 3], [2, 5], [4, 6], [6, 3], [7, -1]])


class Checked(Exception):
    """Ends a search before it compiles."""


@pytest.mark.parametrize("name", SEARCHES)
def test_the_searches_run_as_one_routine(monkeypatch, name):
    def check(function, arguments, platform):
        assert not compiling.LIBRARY_CALL.search(jax.jit(function).lower(*arguments).as_text())
        raise Checked

    monkeypatch.setattr(kernel_store, "_folder", None)
    monkeypatch.setattr(host, "_executable", host._executable.__wrapped__)
    monkeypatch.setattr(host, "compile_whole", check)
    with pytest.raises(Checked):
        SEARCHES[name](QUINTIC)


def test_one_curve_moves_little_to_and_from_an_accelerator(monkeypatch):
    monkeypatch.setattr(host, "chunk_size", lambda size, _: chunk_size(size, "gpu"))
    moved = count_transfers(monkeypatch)
    assert SEARCHES["approximate"](QUINTIC).errors.max() <= 0.01
    assert 0 < sum(moved) < 10_000
