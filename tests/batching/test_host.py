"""The walk from the host, and the calls of pure functions that use it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbez.batching import calls, host
from jaxbez.batching.calls import call_batched
from jaxbez.batching.host import map_host
from jaxbez.batching.sizes import chunk_size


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
