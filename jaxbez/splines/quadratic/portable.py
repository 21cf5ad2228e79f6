"""Arithmetic and loops that run on NumPy arrays and on JAX arrays alike.

Every array in a kernel has the axes ``(piece, sample, row, column, *batch)``, of length 1 where it
does not vary. So a number for each curve is ``(1, 1, 1, 1, *batch)``, a point is a column
``(1, 1, d, 1, *batch)``, and they broadcast together. JAX is imported only for JAX arrays.

Kernels keep to +, −, ×, ÷, square roots and comparisons, which IEEE 754 rounds exactly, and add in
a fixed order. On NumPy their results are then the same on every processor.

The helpers here keep those axes. Their namesakes in `jaxbez.arrays` drop the axis that they sum,
or need JAX.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbez.arrays.sums import total

# A NumPy array or a JAX array.
Array = Any

PIECE, SAMPLE, ROW, COLUMN = range(4)


def namespace(array: Array) -> Any:
    """NumPy or `jax.numpy`."""
    return np if isinstance(array, np.ndarray) else array.__array_namespace__()


def epsilon(like: Array) -> float:
    return float(np.finfo(like.dtype).eps)


def constants(values: np.ndarray, axis: int, like: Array) -> Array:
    """`values`, the same for every curve of `like`, along the axes from `axis` on."""
    shape = (1,) * axis + values.shape + (1,) * (like.ndim - axis - values.ndim)
    return namespace(like).asarray(values.reshape(shape), like.dtype)


def clip(values: Array, low: Any, high: Any) -> Array:
    """NumPy's own takes several times as long to start."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, low), high)


def parts(array: Array, axis: int) -> list[Array]:
    """The slices along `axis`, which stays with length 1."""
    return [array[(slice(None),) * axis + (slice(i, i + 1),)] for i in range(array.shape[axis])]


def sum_along(array: Array, axis: int) -> Array:
    return total(parts(array, axis))


def max_along(array: Array, axis: int) -> Array:
    return functools.reduce(namespace(array).maximum, parts(array, axis))


def dot(a: Array, b: Array) -> Array:
    return sum_along(a * b, ROW)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(ROW, COLUMN)


def matmul(a: Array, b: Array) -> Array:
    return total(map(operator.mul, parts(a, COLUMN), parts(b, ROW)))


def unit(vector: Array) -> Array:
    """Of length 1; or as it is, if its length is rounding noise."""
    xp, squared = namespace(vector), dot(vector, vector)
    # The inner value keeps the root's infinite slope at zero out of gradients.
    return vector / xp.sqrt(xp.where(squared > epsilon(squared) ** 2, squared, 1))


def across(vector: Array, direction: Array) -> Array:
    """The part of `vector` at right angles to a unit `direction`."""
    return vector - dot(vector, direction) * direction


def previous(array: Array) -> Array:
    """For each piece, the entry of the one before it; 0 for the first."""
    xp = namespace(array)
    return once(xp.concatenate([xp.zeros_like(array[:1]), array[:-1]]))


def following(array: Array) -> Array:
    """For each piece, the entry of the one after it; 0 at the array's end."""
    xp = namespace(array)
    return once(xp.concatenate([array[1:], xp.zeros_like(array[:1])]))


def once(array: Array) -> Array:
    """`array`, which XLA must compute once and not again in each loop that reads it."""
    if isinstance(array, np.ndarray):
        return array
    from jaxbez.arrays import batch_last

    return batch_last.once(array)


def where_needed(needed: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """``where(needed, compute(), otherwise)``, computed only if some curve needs it."""
    if isinstance(needed, np.ndarray):
        return np.where(needed, compute(), otherwise) if needed.any() else otherwise
    import jax

    where = jax.numpy.where
    return jax.lax.cond(
        needed.any(), lambda: where(needed, compute(), otherwise), lambda: otherwise
    )


def repeat(
    step: Callable[..., tuple[Array, ...]], state: tuple[Array, ...], times: Array, most: int | None
) -> tuple[Array, ...]:
    """Apply ``state = step(*state)`` to each curve its own number of `times`.

    The loop is as long as the largest of them, or `most`, which reverse mode needs.
    `curves.gram.repeat` has one count for all, and needs JAX.
    """
    xp = namespace(times)

    def turn(done: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        going = xp.asarray(done, times.dtype) < times
        return tuple(xp.where(going, *pair) for pair in zip(step(*state), state, strict=True))

    if xp is np:
        for done in range(int(times.max())):
            state = turn(done, state)
        return state
    import jax

    return jax.lax.fori_loop(0, times.max().astype(int) if most is None else most, turn, state)


def scan(
    step: Callable[..., tuple[Any, tuple[Array, ...]]],
    carry: Any,
    arrays: tuple[Array, ...],
    reverse: bool = False,
) -> tuple[Array, ...]:
    """Run ``carry, results = step(carry, *entries)`` on each piece in turn; join the results."""
    if isinstance(arrays[0], np.ndarray):
        order, found = slice(None, None, -1 if reverse else 1), []
        for index in range(len(arrays[0]))[order]:
            carry, results = step(carry, *(array[index : index + 1] for array in arrays))
            found.append(results)
        return tuple(np.concatenate(each[order]) for each in zip(*found, strict=True))
    import jax

    entries = [array[:, None] for array in arrays]
    scanned = jax.lax.scan(lambda carry, each: step(carry, *each), carry, entries, reverse=reverse)
    return tuple(each[:, 0] for each in scanned[1])
