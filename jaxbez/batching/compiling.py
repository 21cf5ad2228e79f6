"""Compile a host kernel, for a CPU, into one native routine.

Otherwise XLA's runtime starts each of its hundreds of small loops apart. For the quadratic search
that takes three times as long.
"""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

# How XLA itself marks a small loop that it compiles whole.
ONE_ROUTINE = {"xla_cpu_small_call": "true", "inlineable": "false"}
# What XLA leaves to a library, which such a routine cannot call.
LIBRARY_CALL = re.compile(r"stablehlo\.(custom_call|scatter|sort|cholesky|triangular_solve)")
# Each is given where the installed XLA has it.
OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # Keeps sums and products from another library.
    "xla_cpu_prefer_vector_width": 512,  # 1.5 times as quick, on a processor with such vectors.
}


def compile_whole(function: Callable[..., Any], arguments: Sequence[Any], platform: str) -> Any:
    """An executable for one device: one routine where XLA can make that, or else a plain one."""
    inner = jax.jit(function)

    def whole(*arrays: Any) -> Any:
        return set_xla_metadata(inner(*arrays), **ONE_ROUTINE)

    whole.__name__ = function.__name__
    if platform == "cpu":
        lowered = jax.jit(whole).lower(*arguments)
        if not LIBRARY_CALL.search(lowered.as_text()):
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(available(OPTIONS))
    return inner.lower(*arguments).compile()


def available(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the compiler's ``options`` that the installed XLA has."""
    return {name: value for name, value in options.items() if _is_taken(name, value)}


@functools.cache
def _is_taken(name: str, value: Any) -> bool:
    """XLA does not list its options, so each is tried on an empty program."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
