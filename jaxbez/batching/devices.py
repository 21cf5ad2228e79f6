"""Which devices do the work, and how much each takes at once. JAX is imported only when needed."""

from collections.abc import Sequence
from typing import Any

# A name, a `jax.Device` or a sequence of them, or None. JAX gives its devices no static type.
Devices = Any
NO_FLOAT64 = ("tpu", "metal")

# The curves that a CPU takes at once, where a kernel has no size of its own. With fewer, the cost
# of starting each fused loop shows; more fall out of the cache.
CPU_CHUNK = 512
# An accelerator needs far more curves to fill it, and takes this many times as many. It is a guess
# that no device has timed; memory grows with it.
ACCELERATOR_FACTOR = 64


def chunk_size(cpu_chunk: int, platform: str) -> int:
    """The curves that one device of `platform` takes at once, where a CPU takes `cpu_chunk`."""
    return cpu_chunk * (1 if platform == "cpu" else ACCELERATOR_FACTOR)


def find_devices(device: Devices = None) -> tuple[Any, ...]:
    """The local devices meant by None (all), "gpu", "gpu:1", a device or a list of devices."""
    import jax

    if device is None:
        return tuple(jax.local_devices())
    if not isinstance(device, str):
        chosen = tuple(device) if isinstance(device, Sequence) else (device,)
        if not chosen or not all(isinstance(each, jax.Device) for each in chosen):
            raise ValueError(f"device must be a name such as 'cpu' or JAX devices, not {device!r}")
        return chosen
    platform, colon, index = device.lower().partition(":")
    try:
        found = jax.local_devices(backend=platform) if platform else []
    except RuntimeError:
        found = []
    if colon:
        found = found[int(index) : int(index) + 1] if index.isdecimal() else []
    if not found:
        known = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise ValueError(f"no device {device!r}; JAX sees {known}")
    return tuple(found)


def with_float64(devices: Sequence[Any]) -> Sequence[Any]:
    """These devices, or the CPU in place of a kind that has no float64."""
    import jax

    if devices[0].platform.lower() not in NO_FLOAT64:
        return devices
    try:
        return jax.local_devices(backend="cpu")[:1]
    except RuntimeError:
        lack = f"this work needs float64, which a {devices[0].platform} lacks"
        raise ValueError(f"{lack}; add cpu to JAX_PLATFORMS") from None


def default_device() -> Any:
    """The device that a call on NumPy arrays runs on."""
    import jax

    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
