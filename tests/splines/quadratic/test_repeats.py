import numpy as np

from jaxbez.splines.quadratic.repeats import distinct_columns


def test_distinct_columns_match_numpy():
    rows = np.random.default_rng(0).integers(-2, 3, (20_000, 5)).astype(float)
    kept, source = distinct_columns(rows.T)
    np.testing.assert_array_equal(rows[kept][source], rows)
    assert len(kept) <= 1.01 * len(np.unique(rows, axis=0))


def test_columns_whose_keys_collide_stay_apart():
    rows = np.array([[1e20, 1.0], [1e20, 2.0], [1e20, 1.0], [1e20, 3.0]])
    kept, source = distinct_columns(rows.T)
    np.testing.assert_array_equal(rows[kept][source], rows)
