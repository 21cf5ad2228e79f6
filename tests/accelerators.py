"""Check that a function would run on a GPU or TPU, by lowering it for them."""

import re

import jax
import numpy as np

from jaxbez.batching import host


def assert_lowers(function, *shapes):
    """For float32 arguments: no host callback or library call, no float64, no loose product."""
    arguments = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes]
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "custom_call" not in text
    assert "f64>" not in text
    assert all("HIGHEST, HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text))


def count_transfers(monkeypatch):
    """A list that gets the bytes of each array that `map_host` sends to a device or reads back."""
    moved, pack, unpack = [], host._pack, host._unpack

    def sending(*arguments):
        packed = pack(*arguments)
        moved.append(packed.nbytes)
        return packed

    def reading(packed, *arguments):
        moved.append(packed.nbytes)
        unpack(packed, *arguments)

    monkeypatch.setattr(host, "_pack", sending)
    monkeypatch.setattr(host, "_unpack", reading)
    return moved
