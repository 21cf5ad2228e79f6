"""Call a measure of paths so that, outside `jit`, new sizes reuse what is compiled.

`call_batched` does that for the batch. Here the pieces are padded to one of a few counts, which
changes no measure, and a long row of points becomes a batch of short rows.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.batching.calls import call_batched
from jaxbez.curves.inputs import is_traced

# The points, or pieces, that are compiled for at least. With fewer, the cost of starting each loop
# shows in a large batch; with more, a single point waits for the rest.
CALL_SIZE = 512


def call_on_rows(
    function: Callable[..., Any],
    path: Array,
    rows: tuple,
    per_piece: int,
    shared: tuple = (),
    staged: bool = False,
) -> Any:
    """``function(path, *rows, *shared)``, where rows and results are ``(..., count, *core)``.

    Each short row has ``per_piece`` entries for each piece, and is filled up with zeros. The path
    is prepared anew for each, so that should cost little beside so many entries. ``staged`` is
    `call_batched`'s.
    """
    batch = path.shape[:-3]
    count, axis = rows[0].shape[len(batch)], len(batch)
    if not _is_on_one_device((path, rows)) or count == 0:
        return call_batched(function, (path, *rows), batch, shared)
    pieces = _usual_count(path.shape[-3])
    width = per_piece * pieces
    parts = -(-count // width)

    def repeat(xp: Any, path: Any) -> Any:
        path = resized(xp, path, axis, pieces)[..., None, :, :, :]
        return xp.broadcast_to(path, (*batch, parts, *path.shape[-3:]))

    def cut(xp: Any, row: Any) -> Any:
        row = resized(xp, row, axis, parts * width)
        return row.reshape(*batch, parts, width, *row.shape[axis + 1 :])

    def join(xp: Any, row: Any) -> Any:
        return resized(xp, row.reshape(*batch, parts * width, *row.shape[axis + 2 :]), axis, count)

    given = without_compiling(repeat, path), *without_compiling(cut, rows)
    chunk = max(CALL_SIZE // width, 1)
    found = call_batched(function, given, (*batch, parts), shared, chunk=chunk, staged=staged)
    return without_compiling(join, found)


def call_on_paths(function: Callable[..., Array], *paths: Array) -> Array:
    """``function(*paths)``, for paths of one batch shape."""
    batch = paths[0].shape[:-3]
    if not _is_on_one_device(paths):
        return call_batched(function, paths, batch)
    pieces = _usual_count(max(path.shape[-3] for path in paths))
    paths = without_compiling(lambda xp, path: resized(xp, path, len(batch), pieces), paths)
    return call_batched(function, paths, batch, chunk=max(CALL_SIZE // (16 * pieces), 1))


def without_compiling(function: Callable[[Any, Any], Any], arrays: Any) -> Any:
    """``function(xp, array)`` for each of a pytree's arrays, with NumPy as ``xp`` on a CPU.

    JAX would compile even a slice again for each new shape.
    """

    def apply(array: Array) -> Array:
        if not _is_on_one_device(array) or next(iter(array.devices())).platform != "cpu":
            return function(jnp, array)
        found = np.asarray(function(np, np.asarray(array)))
        return jax.device_put(found, array.device if array.committed else None)

    return jax.tree.map(apply, arrays)


def _is_on_one_device(arrays: Any) -> bool:
    return not is_traced(arrays) and all(len(a.devices()) == 1 for a in jax.tree.leaves(arrays))


def _usual_count(pieces: int) -> int:
    """1, 8, 64, 256, 1024 and so on. Wider steps would save compiling, and waste more work."""
    count = 1
    while count < pieces:
        count *= 8 if count < 64 else 4
    return count


def resized(xp: Any, array: Any, axis: int, size: int, **how: Any) -> Any:
    """``array`` with ``axis`` cut down to ``size``, or filled up to it as ``how`` tells `pad`."""
    if size <= array.shape[axis]:
        return array[(slice(None),) * axis + (slice(size),)]
    return xp.pad(array, [(0, (size - n) * (i == axis)) for i, n in enumerate(array.shape)], **how)
