"""Run a long program on a CPU as a few stages, which compile side by side.

Tracing and about a quarter of XLA's work use one core. As stages, one is traced while those before
it compile. A *plan* is a function ``plan(*arrays, stage=..., **static)`` that does all its
arithmetic through ``stage(function, *arrays, **static)``, and only hands the results on.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jaxbez.batching.compiling import available
from jaxbez.batching.workers import map_blocks

Stage = Callable[..., Any]

# Nested loops compile 1.4 times as soon at XLA's quick level of optimisation. They run about as
# fast, but for a long reduction across vectors, as over a path's cells: that takes three times
# as long.
QUICK_LEVEL, FULL_LEVEL = 1, 3


def inline(function: Callable[..., Any], *arrays: Any, level: int = 0, **static: Any) -> Any:
    """A stage as part of the caller's program, which has its own ``level`` of optimisation."""
    return function(*arrays, **static)


def map_stages(
    plan: Callable[..., Any], curves: Any, shared: Any, chunk: int, device: Any, **static: Any
) -> Any:
    """``plan(*curves, *shared, **static)`` for NumPy ``curves (count, *core)``, a chunk at a time.

    The last chunk is filled up by repeating the last curve. A chunk is one core's work, so the
    host's threads share them out.
    """
    count, x64 = len(jax.tree.leaves(curves)[0]), jax.enable_x64.value

    def compiling(function: Any, *arrays: Any, level: int = QUICK_LEVEL, **static: Any) -> Any:
        leaves, tree = jax.tree.flatten(arrays)
        types = tuple((np.shape(leaf), jax.numpy.result_type(leaf)) for leaf in leaves)
        return _compiling(function, tuple(static.items()), tree, types, level, device, x64)

    def begin(function: Callable[..., Any], *arrays: Any, **static: Any) -> Any:
        return compiling(function, *arrays, **static)[0]

    def run(function: Callable[..., Any], *arrays: Any, **static: Any) -> Any:
        return jax.block_until_ready(compiling(function, *arrays, **static)[1].result()(*arrays))

    def walk(stage: Stage, span: slice) -> Any:
        rows = np.arange(span.start, span.start + chunk).clip(max=count - 1)
        with jax.enable_x64(x64), jax.default_device(device):
            return plan(*jax.tree.map(lambda a: a[rows], curves), *shared, stage=stage, **static)

    walk(begin, slice(0, chunk))
    found = [part for _, part in map_blocks(partial(walk, run), count, chunk)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


@cache
def _compiling(function: Any, static: Any, tree: Any, types: Any, level: int, *_: Any) -> Any:
    """The shapes of a stage's results, and the future of its executable.

    It is traced on the caller's thread, since JAX's settings belong to a thread.
    """
    given = tree.unflatten([jax.ShapeDtypeStruct(*each) for each in types])
    lowered = jax.jit(partial(function, **dict(static))).lower(*given)
    options = {"xla_backend_optimization_level": level, "xla_cpu_prefer_vector_width": 512}
    thread = ThreadPoolExecutor(1)
    executable = thread.submit(lowered.compile, available(options))
    thread.shutdown(wait=False)
    return lowered.out_info, executable
