"""The JAX primitive behind `program`, and its rules. It leans on JAX's unstable interfaces.

`custom_jvp` round a `lax.map` would be plainer, but `vmap` would then widen each chunk and not add
to the batch, a chunk's width could not follow the platform, and JAX 0.10 drops the rule when a scan
is differentiated twice. tests/batching/test_program.py shows each.

An operand is ``(*outer, *batch, *core)``, or ``(*outer, *core)`` if the whole batch shares it.
The outer axes are left by a `vmap` over something shared. The primitive's parameters `outer` and
`rank` count the outer and the batch axes.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxbez.arrays.implicit import partial_jvp
from jaxbez.batching.chunks import Chunks


class Result(NamedTuple):
    """The core of a kernel's result, and whether it is a sum that the whole batch shares."""

    core: jax.ShapeDtypeStruct
    shared: bool


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    """A function of flat operands, batch last, with the options of `map_batch_last`."""

    run: Callable[..., list[Array]]
    rule: Callable[[list, list, list], list[Array]] | None
    shared: Sequence[bool]  # For each operand.
    chunk: int
    serial: bool
    x64: bool
    results: Sequence[Result] = ()  # Found by `apply_kernel`.

    def chunks(self, batch: tuple[int, ...], platform: str) -> Chunks:
        """How it takes this batch."""
        return Chunks(batch, 1 if self.serial and platform == "cpu" else self.chunk, platform)

    def __repr__(self) -> str:
        return "kernel"


_primitive = Primitive("jaxbez_map")
_primitive.multiple_results = True


def apply_kernel(kernel: Kernel, operands: list[Array], batch: tuple[int, ...]) -> list[Array]:
    """The kernel's results ``(*batch, *core)``."""
    # Jitted, and shown the chunk that it is likely to get, so that lowering reuses this trace.
    run, last = jax.jit(kernel.run), kernel.chunks(batch, jax.default_backend()).shape
    shapes = [
        jax.ShapeDtypeStruct(each.shape if shared else each.shape[len(batch) :] + last, each.dtype)
        for each, shared in zip(operands, kernel.shared, strict=True)
    ]
    with _plain_types(kernel.x64):
        results = [Result(_core(each, None, -len(last)), False) for each in run.eval_shape(*shapes)]
    kernel = replace(kernel, run=run, results=results)
    return _bind(operands, kernel=kernel, outer=0, rank=len(batch))


def _core(like: Any, start: int | None, stop: int | None = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(like.shape[start:stop], like.dtype)


@contextmanager
def _plain_types(x64: bool) -> Iterator[None]:
    """Trace with no mesh, and with the caller's floats even after they have left `enable_x64`."""
    with jax.sharding.use_abstract_mesh(AbstractMesh((), ())), jax.enable_x64(x64):
        yield


def _varying(value: Any) -> frozenset:
    """The axes of a `shard_map` along which ``value`` differs between devices."""
    kind = jax.typeof(value)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _bind(operands: Sequence[Any], **static: Any) -> list[Array]:
    """Under `shard_map`, the operands of a primitive must all vary along the same axes."""
    axes = frozenset().union(*map(_varying, operands))
    alike = (
        jax.lax.pcast(each, tuple(missing), to="varying")
        if (missing := axes - _varying(each))
        else each
        for each in operands
    )
    return _primitive.bind(*alike, **static)


def _run_eagerly(*operands: Array, **static: Any) -> list[Array]:
    with jax.disable_jit(False):
        return jax.jit(partial(_primitive.bind, **static))(*operands)


def _result_types(*types: Any, kernel: Kernel, outer: int, rank: int) -> list[Any]:
    """The results' batch axes are sharded as those of the operands are."""
    batched = [kind for kind, shared in zip(types, kernel.shared, strict=True) if not shared]
    mesh = next((k.sharding.mesh for k in types if not k.sharding.mesh.empty), None)
    spec = [
        next(filter(None, (k.sharding.spec[i] for k in (types if i < outer else batched))), None)
        for i in range(outer + rank)
    ]

    def result_type(core: Any, shared: bool) -> Any:
        lead = outer if shared else outer + rank
        sharding = NamedSharding(mesh or AbstractMesh((), ()), PartitionSpec(*spec[:lead]))
        shape = batched[0].shape[:lead] + core.shape
        return batched[0].update(shape=shape, dtype=core.dtype, weak_type=False, sharding=sharding)

    return [result_type(*result) for result in kernel.results]


def _lower(context: Any, *operands: Any, kernel: Kernel, outer: int, rank: int) -> Any:
    platforms = context.platforms or context.module_context.platforms
    platform = next((each for each in platforms if each != "cpu"), "cpu")

    def over_batch(*arrays: Array) -> list[Array]:
        curves = [array for array, shared in zip(arrays, kernel.shared, strict=True) if not shared]

        def over_chunk(chunk: list[Array]) -> tuple[list, list]:
            each = iter(chunk)
            given = (arrays[i] if shared else next(each) for i, shared in enumerate(kernel.shared))
            parts: tuple[list, list] = [], []
            for array, result in zip(kernel.run(*given), kernel.results, strict=True):
                parts[result.shared].append(array)
            return parts

        chunks = kernel.chunks(curves[0].shape[:rank], platform)
        parts = [iter(part) for part in chunks.map(over_chunk, curves)]
        return [next(parts[result.shared]) for result in kernel.results]

    def whole(*arrays: Array) -> list[Array]:
        function = over_batch
        for _ in range(outer):
            function = jax.vmap(function)
        return function(*arrays)

    with _plain_types(kernel.x64):
        given, wanted = (
            [jax.core.ShapedArray(kind.shape, kind.dtype) for kind in kinds]
            for kinds in (context.avals_in, context.avals_out)
        )
        plain = context.replace(avals_in=given, avals_out=wanted)
        return mlir.lower_fun(whole, multiple_results=True)(plain, *operands)


def _differentiate(primals: Any, tangents: Any, *, kernel: Kernel, **static: Any) -> Any:
    # A rule gets the results of the primitive itself: that is what makes higher derivatives right.
    results = _bind(primals, kernel=kernel, **static)
    known = results if kernel.rule else []
    moving = [i for i, t in enumerate(tangents) if not isinstance(t, ad.Zero) and _is_float(t)]
    floats = [i for i, result in enumerate(results) if _is_float(result)]

    def follow(*arrays: Array) -> list[Array]:
        found, operands = list(arrays[: len(known)]), list(arrays[len(known) :][: len(primals)])
        moves = dict(zip(moving, arrays[len(known) + len(primals) :], strict=True))
        along = [moves.get(i) for i in range(len(primals))]
        if kernel.rule:
            return kernel.rule(found, operands, along)
        moved = partial_jvp(kernel.run, operands, along)[1]
        return [moved[i] for i in floats]

    float_results = [kernel.results[i] for i in floats]
    shared = [False] * len(known) + [*kernel.shared, *(kernel.shared[i] for i in moving)]
    derived = replace(kernel, run=follow, rule=None, shared=shared, results=float_results)
    found = _bind([*known, *primals, *(tangents[i] for i in moving)], kernel=derived, **static)
    moved = dict(zip(floats, found, strict=True))
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, [moved.get(i, zero) for i, zero in enumerate(zeros)]


def _is_float(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.floating)


def _transpose(cotangents: Any, *operands: Any, kernel: Kernel, outer: int, rank: int) -> Any:
    """For a kernel that `_differentiate` made, which is linear in the operands not yet known."""
    linear = {i: each.aval for i, each in enumerate(operands) if ad.is_undefined_primal(each)}
    known = [i for i in range(len(operands)) if i not in linear]
    pulled = [i for i, each in enumerate(cotangents) if not isinstance(each, ad.Zero)]
    if not pulled:
        return [None] * len(operands)
    shared = [kernel.shared[i] for i in known] + [kernel.results[i].shared for i in pulled]
    given = [operands[i] for i in known] + [cotangents[i] for i in pulled]
    cores = {
        i: Result(_core(kind, outer if kernel.shared[i] else outer + rank), kernel.shared[i])
        for i, kind in linear.items()
    }
    batched = shared.index(False)
    core_rank = jax.typeof(given[batched]).ndim - outer - rank

    def pull_back(*arrays: Array) -> list[Array]:
        last = arrays[batched].shape[core_rank:]

        def forward(unknown: dict[int, Array]) -> list[Array]:
            values = dict(zip(known, arrays, strict=False)) | unknown
            results = kernel.run(*(values[i] for i in range(len(operands))))
            return [results[i] for i in pulled]

        zeros = {
            i: jnp.zeros(core.shape + (() if is_shared else last), core.dtype)
            for i, (core, is_shared) in cores.items()
        }
        return list(jax.vjp(forward, zeros)[1](list(arrays[len(known) :]))[0].values())

    derived = replace(kernel, run=pull_back, rule=None, shared=shared, results=[*cores.values()])
    found = dict(zip(linear, _bind(given, kernel=derived, outer=outer, rank=rank), strict=True))
    for i, kind in linear.items():
        if jax.typeof(found[i]).sharding.spec != kind.sharding.spec:
            found[i] = jax.sharding.reshard(found[i], kind.sharding)
    return [found.get(i) for i in range(len(operands))]


def _batch(operands: Any, axes: Any, *, kernel: Kernel, outer: int, rank: int) -> Any:
    """`vmap`'s axis joins the batch, or becomes an outer axis if something shared varies on it."""
    apart = any(result.shared for result in kernel.results) or any(
        axis is not None and shared for axis, shared in zip(axes, kernel.shared, strict=True)
    )
    place = 0 if apart else outer
    grown = [i for i, shared in enumerate(kernel.shared) if apart or not shared]
    spread = jax.vmap(lambda *each: each, tuple(axes[i] for i in grown), place)
    arrays = dict(enumerate(operands))
    arrays.update(zip(grown, spread(*(operands[i] for i in grown)), strict=True))
    sizes = {"outer": outer + apart, "rank": rank + (not apart)}
    return _bind(list(arrays.values()), kernel=kernel, **sizes), [place] * len(kernel.results)


_primitive.def_impl(_run_eagerly)
_primitive.def_abstract_eval(_result_types)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _differentiate
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
