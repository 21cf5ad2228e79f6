"""Loops in which a few curves need far more work than the rest. Batch axes ``...`` come last."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbez.arrays.batch_last import where_batch

# The fewest curves that are worked on at once: a vector register or two.
LEAST_WIDTH = 16


def while_pending(
    pending: Callable[[Any], Array],
    work: Callable[[Any, Any], Any],
    given: Any,
    state: Any,
    parts: int,
) -> Any:
    """Repeat ``state = work(given, state)`` for each curve while ``pending(state) (...)``.

    Each round gathers pending curves into a batch ``parts`` times narrower, so that the finished
    ones cost nothing. ``given`` and ``state`` are pytrees of ``(*core, ...)``.
    """
    count = pending(state).shape[-1]
    width = LEAST_WIDTH * -(-count // (parts * LEAST_WIDTH))

    def advance(state: Any) -> Any:
        waiting = pending(state)
        if width >= count:
            return jax.tree.map(partial(where_batch, waiting), work(given, state), state)
        ahead = jnp.cumsum(waiting, axis=-1, dtype=np.int32)
        numbers = np.arange(width, dtype=np.int32).reshape(*[1] * (ahead.ndim - 1), width, 1)
        # Spare places repeat the last pending curve, and so never prolong the work.
        places = jnp.minimum(numbers, ahead[..., -1:, None] - 1)
        index = jnp.sum(ahead[..., None, :] <= places, axis=-1, dtype=np.int32)
        done = _take(work(*_take((given, state), index)), ahead - 1)
        return jax.tree.map(partial(where_batch, waiting & (ahead <= width)), done, state)

    return lax.while_loop(lambda state: jnp.any(pending(state)), advance, state)


def _take(arrays: Any, index: Array) -> Any:
    def take(array: Array) -> Array:
        places = index[(None,) * (array.ndim - index.ndim)]
        return jnp.take_along_axis(array, places, axis=-1, mode="clip")

    return jax.tree.map(take, arrays)
