"""Compile a function with the XLA options that suit long chains of small elementwise work."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's newer CPU emitters leave fusions with slices or joins in them unvectorised; the older ones
# run such kernels several times faster and compile sooner. Other platforms ignore these options.
CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}


def compiler_options(finite: bool) -> dict[str, Any]:
    return CPU_OPTIONS | ({"xla_cpu_enable_fast_min_max": True} if finite else {})


def tuned_jit(
    function: Callable[..., Any], *, finite: bool = False, **jit_arguments: Any
) -> Callable[..., Any]:
    """`jax.jit`, with `CPU_OPTIONS` wherever JAX allows them.

    Options belong to a whole program, so inside someone else's trace this is a plain `jit`. So it
    is too on an XLA that has dropped one of them. `finite` promises that no NaN reaches a minimum
    or maximum, which lets each be one instruction.
    """
    plain = jax.jit(function, **jit_arguments)
    tuned = jax.jit(function, compiler_options=compiler_options(finite), **jit_arguments)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        nonlocal tuned
        if not _tracing((arguments, keywords)):
            try:
                return tuned(*arguments, **keywords)
            except jax.errors.JaxRuntimeError as error:
                if "compile option" not in str(error):
                    raise
                tuned = plain
        return plain(*arguments, **keywords)

    return call


def _tracing(arguments: Any) -> bool:
    # Under `jit` even constant arguments are staged, which the result of any operation shows.
    leaves = [*jax.tree.leaves(arguments), _probe()]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


_probe = jax.jit(lambda: 0)
