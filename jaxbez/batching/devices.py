"""Which devices do the work. JAX is imported only when one is asked for."""

from collections.abc import Sequence
from typing import Any

# A name, a `jax.Device` or a sequence of them, or None. JAX gives its devices no static type.
Devices = Any
NO_FLOAT64 = ("tpu", "metal")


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
