"""Set JAX up for a command, which may never import it. Only commands change its settings."""

import argparse
import os
import sys
import warnings

from jaxbez.batching.devices import find_devices
from jaxbez.batching.kernel_store import keep_kernels
from jaxbez.cli.common import UsageError


def start(args: argparse.Namespace) -> None:
    """Turn the caches on, and check that ``args.device`` exists. The user's settings are kept."""
    # JAX would take three quarters of a GPU's memory at once, which builds side by side lack.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    settings = {
        "jax_compilation_cache_dir": str(keep_kernels()),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    if "jax" not in sys.modules and (args.device or "").lower().partition(":")[0] == "cpu":
        settings["jax_platforms"] = "cpu"  # Or JAX would still open every accelerator.
    for name, value in settings.items():
        if name.upper() in os.environ:
            continue
        if jax := sys.modules.get("jax"):
            jax.config.update(name, value)
        else:
            os.environ[name.upper()] = str(value)
    # JAX compiles afresh when the cache is unwritable or damaged, and that is all we ask.
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation")
    if args.device is None or args.device.lower() == "numpy":
        return
    try:
        find_devices(args.device)
    except ValueError as error:
        raise UsageError(str(error)) from error
