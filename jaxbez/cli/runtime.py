"""Set JAX up for a command. Only the command line changes JAX's global settings."""

import argparse
import warnings

from jaxbez.batching.cache import cache_folder
from jaxbez.cli.common import UsageError


def start(args: argparse.Namespace) -> None:
    """Import JAX, turn its compilation cache on, and check that ``args.device`` exists."""
    import jax

    from jaxbez.batching.devices import find_devices
    from jaxbez.batching.kernel_store import keep_in

    keep_in(cache_folder() / "kernels")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles afresh when the cache is unwritable or damaged, and that is all we ask.
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation")
    try:
        find_devices(args.device)
    except ValueError as error:
        raise UsageError(str(error)) from error
