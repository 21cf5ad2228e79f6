"""Compile a function with the XLA options that suit long chains of small elementwise work."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxbez.batching.devices import platform_of

# Wanted on a CPU, where the installed XLA has them. Its newer emitters leave fusions with slices or
# joins in them unvectorised; the older ones, gone from JAX 0.12, run such kernels faster.
CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
# Makes each minimum and maximum one instruction, which does not pass a NaN on.
FINITE_OPTIONS = {"xla_cpu_enable_fast_min_max": True}

# How XLA itself marks a small loop that it compiles whole. Such a routine cannot call a library.
ONE_ROUTINE = {"xla_cpu_small_call": "true", "inlineable": "false"}
WHOLE_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}


@functools.cache
def compiler_options(platform: str, finite: bool) -> dict[str, Any]:
    """The wanted options that the installed XLA takes. Only a CPU gets any."""
    if platform != "cpu":
        return {}
    wanted = CPU_OPTIONS | (FINITE_OPTIONS if finite else {})
    return {name: value for name, value in wanted.items() if _is_taken(name, value)}


@functools.cache
def _is_taken(name: str, value: Any) -> bool:
    """XLA does not list its options, so each is tried on an empty program."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        empty = jax.jit(lambda: None).lower()
    try:
        empty.compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compile_whole(
    function: Callable[..., Any], arguments: Sequence[Any], platform: str, finite: bool
) -> Any:
    """An executable for one device. On a CPU it is one native routine, where XLA can make that.

    Otherwise XLA's runtime starts each of a kernel's hundreds of small loops apart, which on some
    versions takes several times as long as the loops do, and keeps a second core spinning.
    `function` must have no matrix product, which is a library's call.
    """
    inner, options = jax.jit(function), compiler_options(platform, finite)

    def whole(*arrays: Any) -> Any:
        return set_xla_metadata(inner(*arrays), **ONE_ROUTINE)

    whole.__name__ = function.__name__
    if platform == "cpu":
        wanted = {name: value for name, value in WHOLE_OPTIONS.items() if _is_taken(name, value)}
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return jax.jit(whole).lower(*arguments).compile(options | wanted)
    return inner.lower(*arguments).compile(options)


def tuned_jit(
    function: Callable[..., Any], *, finite: bool = False, **jit_arguments: Any
) -> Callable[..., Any]:
    """`jax.jit`, with the `compiler_options` of the platform that holds the arguments.

    Options belong to a whole program, so inside someone else's trace this is a plain `jit`.
    `finite` promises that no NaN reaches a minimum or maximum.
    """
    plain = jax.jit(function, **jit_arguments)

    @functools.cache
    def tuned(platform: str) -> Callable[..., Any]:
        options = compiler_options(platform, finite)
        return jax.jit(function, compiler_options=options, **jit_arguments) if options else plain

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        leaves = jax.tree.leaves((arguments, keywords))
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            # JAX refuses options under `jit` even with constant arguments. Any other cause of
            # this error comes up again below.
            with contextlib.suppress(ValueError):
                return tuned(platform_of(leaves))(*arguments, **keywords)
        return plain(*arguments, **keywords)

    return call
