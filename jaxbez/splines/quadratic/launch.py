"""The kernels as the host calls them: on packed arrays of a few fixed shapes, curves last.

A curve's *numbers* are its cubic, its spline's end, its tolerance and its grid step: 5·d + 2 of
them, in units of its size.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbez.batching.bundles import map_bundles, over_chunks
from jaxbez.batching.devices import Devices
from jaxbez.batching.host import map_chunks
from jaxbez.batching.kernel_store import stored_jit
from jaxbez.batching.sizes import QUADRATIC_BUNDLES, Bundle
from jaxbez.splines.quadratic.bound import SPANS, prove
from jaxbez.splines.quadratic.kernel import no_spline, search_chunk
from jaxbez.splines.quadratic.schedule import Progress
from jaxbez.splines.quadratic.sweeps import Count, where_needed
from jaxbez.splines.quadratic.target import Target, target_of
from jaxbez.splines.quadratic.trial import Method, fit_and_round, with_slack
from jaxbez.splines.quadratic.vectors import Vector


class Size(NamedTuple):
    """One compilation, which serves every count of pieces up to its capacity."""

    capacity: int
    bundle: Bundle


def size_for(pieces: float) -> Size:
    return next(Size(most, bundle) for most, bundle in QUADRATIC_BUNDLES.items() if pieces <= most)


def _target(numbers: Array) -> Target:
    points = numbers[:-2].reshape(5, -1, numbers.shape[-1])
    return target_of(points[:4], points[4])


def search_kernel(packed: Array, counts: Array, *, capacity: int) -> Array:
    """`search_chunk` on ``(chunks, numbers + 4, width)``: the numbers, then their `Progress`.

    Gives the progress, the error and count of any better spline, and its points in turn.
    `counts` are the chunks used, and the trials that each curve may have.
    """

    def search(chunk: Array) -> Array:
        numbers, progress = chunk[:-4, None], Progress(*chunk[-4:, None])
        target = _target(numbers)
        empty = no_spline(target, capacity)
        progress, best = search_chunk(target, numbers[-2], numbers[-1], progress, empty, counts[1])
        points = jnp.concatenate(list(best.off_curve), axis=1).reshape(-1, chunk.shape[1])
        return jnp.concatenate([*progress, best.error, best.count, points])

    return over_chunks(search, counts[0], packed)


def master_kernel(
    numbers: Array, pairing: Array, given: Array, settings: Array
) -> tuple[Array, ...]:
    """One trial, with a pairing ``(2, capacity, SPANS, width)`` to start from.

    `settings` are the count, whether to fit or to take the `given` points ``(d, capacity, width)``,
    whether the proof may improve the pairing, and a `Method`.
    """
    numbers, capacity = numbers[:, None], given.shape[1]
    target = _target(numbers)
    pieces, fits, pairs, *method = (target.zero + setting for setting in settings)

    def fit() -> Vector:
        return fit_and_round(
            target, pieces, Method(*method), numbers[-2], numbers[-1], capacity, pairing[0]
        )

    points = where_needed(fits > 0, fit, Vector(given[:, :, None]))
    squared, faithful, paired = prove(
        target, points, Count.of(pieces), numbers[-1], pairs, tuple(pairing)
    )
    return jnp.stack(list(points))[:, :, 0], with_slack(squared)[0], faithful[0], jnp.stack(paired)


_search = stored_jit(search_kernel, finite=True, static_argnames=("capacity",))
_master = stored_jit(master_kernel, finite=True)


def run_search(packed: np.ndarray, size: Size, trials: int, devices: Devices) -> np.ndarray:
    """`search_kernel` for ``(numbers + 4, curves)``, whose neighbours should be alike.

    After a single trial, only as many points are given as its largest count has.
    """
    most = min(int(packed[-4].max()), size.capacity) if trials == 1 else size.capacity
    kernel, rows = partial(_search, capacity=size.capacity), 6 + most * (len(packed) - 6) // 5
    with jax.enable_x64(packed.dtype == np.float64):
        return map_bundles(kernel, [packed], size.bundle, devices, [trials], slice(rows))[0]


class Paired(NamedTuple):
    """What `run_master` finds."""

    off_curve: np.ndarray  # (d, pieces, N)
    error: np.ndarray
    faithful: np.ndarray
    pairing: np.ndarray  # (2, pieces, SPANS, N)


def run_master(
    numbers: np.ndarray,
    pairing: np.ndarray,
    method: Method | np.ndarray,
    improve: bool,
    devices: Devices,
) -> Paired:
    """`master_kernel` for a `Method`, or else for given off-curve points ``(d, pieces, N)``."""
    pieces, dtype = pairing.shape[1], numbers.dtype
    size, count = size_for(pieces), numbers.shape[1]
    paired = np.zeros((2, size.capacity, SPANS, count), dtype)
    given = np.zeros(((len(numbers) - 2) // 5, size.capacity, count), dtype)
    paired[:, :pieces], fits = pairing, isinstance(method, Method)
    if not fits:
        given[:, :pieces] = method
    settings = np.array([pieces, fits, improve, *(method if fits else Method())], dtype)
    with jax.enable_x64(dtype == np.float64):
        points, error, faithful, paired = map_chunks(
            _master,
            numbers,
            paired,
            given,
            chunk=size.bundle.width,
            axis=-1,
            shared=[settings],
            device=devices,
        )
    return Paired(points[:, :pieces], error, faithful, paired[:, :pieces])
