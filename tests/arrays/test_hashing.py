import numpy as np
import pytest

from jaxbez.arrays.hashing import equal_keys


@pytest.mark.parametrize("shift", [0, 30, 52])
@pytest.mark.parametrize("size", [0, 1, 2, 50_000])
def test_each_value_has_one_key_that_stands_for_it(size, shift):
    keys = np.random.default_rng(0).integers(0, 4096, size).astype(np.uint64) << np.uint64(shift)
    found = equal_keys(keys)
    np.testing.assert_array_equal(keys[found], keys)
    assert len(np.unique(found)) == len(np.unique(keys))
