import jax
import numpy as np
import pytest

from jaxbez.batching.bundles import map_bundles, over_chunks
from jaxbez.batching.sizes import Bundle


@jax.jit
def kernel(pairs, numbers, counts):
    return over_chunks(lambda p, n: (p * counts[1], p[0, 1] + n), counts[0], pairs, numbers)


@pytest.mark.parametrize("count", [1, 4, 11, 12, 13, 30])
def test_each_curve_gets_its_own_result(count):
    pairs = np.arange(6 * count, dtype=np.int32).reshape(3, 2, count)
    numbers, devices = -np.arange(count, dtype=np.int32), jax.local_devices()[:1]
    scaled, sums = map_bundles(kernel, [pairs, numbers], Bundle(4, 3), devices, [7])
    np.testing.assert_array_equal(scaled, 7 * pairs)
    np.testing.assert_array_equal(sums, pairs[0, 1] + numbers)


def test_unused_chunks_are_skipped():
    assert over_chunks(lambda x: x + 1, 2, np.zeros((3, 1))).tolist() == [[1], [1], [0]]
