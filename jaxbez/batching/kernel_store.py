"""Keep the host kernels' executables on disk, for the commands. It imports JAX only when used.

JAX's own cache saves the compilation but still traces and lowers on every run, which takes about
half a second a kernel, and two fifths of a small `jaxbez reduce --tolerance`. This saves those too.
A missing, damaged or unwritable file only costs time.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import platform
import re
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Beyond this, the files used longest ago are deleted. A kernel takes about a megabyte, so it is
# room for a few installations that share the folder.
MOST_BYTES = 64 << 20
# The names of our files and of JAX's. No other file is ever deleted.
STORED = re.compile(r".+-([0-9a-f]{32}|[0-9a-f]{64}-cache)")

_log = logging.getLogger("jaxbez")
_folder: Path | None = None


def cache_folder() -> Path:
    """$JAXBEZ_CACHE_DIR, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("JAXBEZ_CACHE_DIR") or user_cache_path("jaxbez"))


def keep_kernels() -> Path:
    """Turn the store on, and give its folder. The files are programs: it must be the user's own."""
    global _folder
    _folder = cache_folder() / "kernels"
    return _folder


def stored(kernel: Any, signature: Any, device: Any, make: Callable[[str], Any]) -> Any:
    """The executable that ``make(name)`` compiles from `kernel`, or the one that it made before.

    The `repr` of `signature` must tell apart all that is compiled from one kernel.
    """
    name = getattr(kernel, "__qualname__", "")
    if _folder is None or not name.isidentifier():  # A closure is not known by its name.
        return make(getattr(kernel, "__name__", "kernel"))
    identity = repr((kernel.__module__, name, signature, _platform(device), _code()))
    path = _folder / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}"
    with contextlib.suppress(Exception):  # A file can be unusable in any way, and is made again.
        return _load(path, device)
    # An executable that came from JAX's cache is saved without its code, and fails when run.
    # Under a name never used before, it cannot come from there.
    made = make(f"{name}_{uuid.uuid4().hex}")
    try:
        _save(path, made)
        _prune(_folder)
    except OSError:  # The folder cannot be written, or another process is pruning it.
        pass
    except Exception as error:  # This JAX saves executables in another way, or not at all.
        _log.warning("jaxbez cannot store its kernels, so every run is slower: %s", error)
    return made


def _load(path: Path, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    digest, _, payload = path.read_bytes().partition(b"\n")
    if digest != hashlib.sha256(payload).hexdigest().encode():
        raise ValueError(f"{path} is damaged")
    with contextlib.suppress(OSError):
        os.utime(path)
    code, takes, gives = pickle.loads(payload)
    return deserialize_and_load(code, takes, gives, device.client, [device])


def _save(path: Path, executable: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    payload = pickle.dumps(serialize(executable))
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as staging:
        draft = Path(staging, path.name)
        draft.write_bytes(hashlib.sha256(payload).hexdigest().encode() + b"\n" + payload)
        draft.replace(path)


def _prune(folder: Path) -> None:
    files = {path: path.stat() for path in folder.iterdir() if STORED.fullmatch(path.name)}
    room = MOST_BYTES
    for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
        room -= files[path].st_size
        if room < 0:
            path.unlink(missing_ok=True)


def _platform(device: Any) -> tuple[Any, ...]:
    """What an executable depends on besides our code. Home folders are shared between machines."""
    import jax
    import jaxlib

    try:
        with open("/proc/cpuinfo") as lines:
            processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    versions = jax.__version__, jaxlib.__version__, device.client.platform_version
    return processor, versions, os.environ.get("XLA_FLAGS"), str(device), device.device_kind


@functools.cache
def _code() -> str:
    """A digest of our source, so that any change to it retires the stored kernels."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
