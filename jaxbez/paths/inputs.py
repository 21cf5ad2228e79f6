"""Path arguments, checked and turned into arrays."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbez.curves.inputs import as_floats, check_degree_limit, common_batch
from jaxbez.paths.calls import without_compiling


def as_path(path: ArrayLike, name: str = "path") -> Array:
    """Control points as a float array ``(..., pieces, degree + 1, dimension)``."""
    array = as_floats(path, name)
    if array.ndim < 3 or 0 in array.shape[-3:]:
        raise ValueError(
            f"{name} must have shape (..., pieces, degree + 1, dimension), not {array.shape}; "
            "a single curve is curve[..., None, :, :]"
        )
    check_degree_limit(array.shape[-2] - 1)
    return array


def broadcast_together(**arguments: tuple[Array, int]) -> list[Array]:
    """Named arrays, each with its count of axes after the batch, at one batch shape and type."""
    batches = {name: array.shape[: array.ndim - core] for name, (array, core) in arguments.items()}
    batch = common_batch(**batches)
    dtype = np.result_type(*(array.dtype for array, _ in arguments.values()))

    def broadcast(array: Array, core: int) -> Array:
        shape = batch + array.shape[array.ndim - core :]
        if (array.shape, array.dtype) == (shape, dtype):
            return array
        return without_compiling(lambda xp, a: xp.broadcast_to(a.astype(dtype), shape), array)

    return [broadcast(*each) for each in arguments.values()]


def as_path_and_numbers(
    path: ArrayLike, numbers: ArrayLike, name: str
) -> tuple[Array, Array, bool]:
    """A path, ``numbers`` as ``(..., count)`` with its batch and type, and if it was one number."""
    path = as_path(path)
    numbers = as_floats(numbers, name).astype(path.dtype)
    row = numbers if numbers.ndim else numbers[None]
    both = broadcast_together(**{"path": (path, 3), name: (row, 1)})
    return both[0], both[1], numbers.ndim == 0
