"""Which devices do the work."""

from collections.abc import Sequence
from typing import Any

import jax

# A name, a `jax.Device` or a sequence of them, or None. JAX gives its devices no static type.
Devices = Any


def find_devices(device: Devices = None) -> tuple[Any, ...]:
    """The local devices meant by None (all), "gpu", "gpu:1", a device or a list of devices."""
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


def default_device() -> Any:
    """The device that a call on NumPy arrays runs on."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def platform_of(values: Sequence[Any]) -> str:
    """Where a call on `values` runs: with any that were put on a device, or else by default."""
    for value in values:
        if isinstance(value, jax.Array) and value.committed:
            return str(next(iter(value.devices())).platform)
    return str(default_device().platform)
