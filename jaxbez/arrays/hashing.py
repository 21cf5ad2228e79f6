"""Find equal values with a hash table, which takes a fraction of the time of sorting them."""

import numpy as np

# 2⁶⁴ over the golden ratio. The top bits of a product with it depend on all bits of the key.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def equal_keys(keys: np.ndarray) -> np.ndarray:
    """For each of ``keys (N,)``, of type uint64, the index of the one that stands for its value."""
    found, index = np.empty(len(keys), np.intp), np.arange(len(keys))
    while len(keys):
        keys = keys * _MIXER  # One to one, and different in every round.
        bits = len(keys).bit_length() + 1
        buckets = (keys >> np.uint64(64 - bits)).view(np.intp)
        table = np.empty(1 << bits, np.int32 if len(keys) < 2**31 else np.intp)
        table[buckets] = np.arange(len(keys), dtype=table.dtype)
        holders = table.take(buckets).astype(np.intp)
        found[index] = index.take(holders)
        crowded_out = (keys.take(holders) != keys).nonzero()[0]
        keys, index = keys.take(crowded_out), index.take(crowded_out)
    return found
