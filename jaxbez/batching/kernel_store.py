"""Keep a kernel's finished executables on disk, for the command line.

JAX's own cache saves the compilation but still traces and lowers on every run, which takes longer
than converting a small font. This saves those too. A missing, damaged or unwritable file only
costs time.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import platform
import tempfile
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxbez.batching.compiling import compile_whole, tuned_jit
from jaxbez.batching.devices import default_device

# Every package that a kernel can import. A change to any of their files retires the stored ones.
KERNEL_PACKAGES = ("arrays", "batching", "curves", "reduction", "shape", "paths", "splines")

# The shape and type of each array, and the static keywords' names and values.
Types = tuple[tuple[tuple[int, ...], Any], ...]
Static = tuple[tuple[str, Any], ...]

_log = logging.getLogger("jaxbez")
_folder: Path | None = None


def keep_in(folder: Path) -> None:
    """Turn the store on. Its files are programs: the folder must be the user's own."""
    global _folder
    _folder = folder


def stored_jit(
    kernel: Callable[..., Any], *, finite: bool = False, static_argnames: tuple[str, ...] = ()
) -> Callable[..., Any]:
    """`tuned_jit`, with its executables in the store.

    `kernel` is a module's own function of arrays, and of static keywords that their `repr` tells
    apart. Only calls with NumPy arrays use the store, and are compiled whole.
    """
    jitted, compiled = tuned_jit(kernel, finite=finite, static_argnames=static_argnames), set()
    lock = threading.Lock()  # Or threads that start together would each compile.

    def make(name: str, device: Any, types: Types, static: Static) -> Callable[..., Any]:
        named: Any = functools.partial(kernel, **dict(static))
        named.__name__, arguments = name, [jax.ShapeDtypeStruct(*each) for each in types]
        return compile_whole(named, arguments, device.platform, finite)

    @functools.cache
    def executable(folder: Path | None, device: Any, *signature: Any) -> Callable[..., Any]:
        name = kernel.__name__
        if folder is None:
            return make(name, device, *signature)
        identity = repr((kernel.__module__, name, signature, _platform(device), _code()))
        path = folder / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}"
        # A file can be unusable in any way, and is then made again.
        with contextlib.suppress(Exception):
            return _load(path, device)
        # An executable that came from JAX's cache is saved without its code, and fails when run.
        # Under a name never used before, it cannot come from there.
        made = make(f"{name}_{uuid.uuid4().hex}", device, *signature)
        try:
            _save(path, made)
        except OSError:  # The folder cannot be written.
            pass
        except Exception as error:  # This JAX saves executables in another way, or not at all.
            _log.warning("jaxbez cannot store its kernels, so every run is slower: %s", error)
        return made

    def call(*arrays: Any, **static: Any) -> Any:
        signature = tuple((array.shape, array.dtype) for array in arrays), tuple(static.items())
        if all(isinstance(array, np.ndarray) for array in arrays):
            with lock:
                run = executable(_folder, default_device(), *signature)
            return run(*arrays)
        if signature in compiled:
            return jitted(*arrays, **static)
        with lock:
            result = jitted(*arrays, **static)
            compiled.add(signature)
            return result

    return call


def _load(path: Path, device: Any) -> Callable[..., Any]:
    digest, _, payload = path.read_bytes().partition(b"\n")
    if digest != hashlib.sha256(payload).hexdigest().encode():
        raise ValueError(f"{path} is damaged")
    code, takes, gives = pickle.loads(payload)
    return serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])


def _save(path: Path, executable: Any) -> None:
    payload = pickle.dumps(serialize_executable.serialize(executable))
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as staging:
        draft = Path(staging, path.name)
        draft.write_bytes(hashlib.sha256(payload).hexdigest().encode() + b"\n" + payload)
        draft.replace(path)


def _platform(device: Any) -> tuple[Any, ...]:
    """What an executable depends on besides our code. Home folders are shared between machines."""
    try:
        with open("/proc/cpuinfo") as lines:
            processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    versions = jax.__version__, jaxlib.__version__, device.client.platform_version
    flags = os.environ.get("XLA_FLAGS"), jax.enable_x64.value
    return processor, versions, flags, str(device), device.device_kind


def _code() -> str:
    """A digest of the source that kernels are made from."""
    package = Path(__file__).parents[1]
    files = sorted(f for part in KERNEL_PACKAGES for f in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
