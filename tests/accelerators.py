"""Check that a function would run on a GPU or TPU, by lowering it for them."""

import math
import re

import jax
import numpy as np

from jaxbez.batching import host

ITEMS = 2**20
NUMBERS_AN_ITEM, MOST_TURNS = 1000, 64


def assert_lowers(function, *shapes):
    """For float32 arguments: no host callback or library call, no float64, no loose product."""
    arguments = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes]
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "custom_call" not in text
    assert "f64>" not in text
    assert all("HIGHEST, HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text))


def assert_scales(function, shapes):
    """Lowered for CUDA on `ITEMS` items, no array is huge and no long loop grows with the batch.

    ``shapes(items)`` gives the shapes of the float32 arguments.
    """

    def lowered(items):
        arguments = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes(items)]
        return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()

    text = lowered(ITEMS)
    arrays = {tuple(map(int, x.split("x")[:-1])) for x in re.findall(r"tensor<((?:\d+x)+)", text)}
    largest = max(arrays, key=math.prod)
    assert math.prod(largest) <= NUMBERS_AN_ITEM * ITEMS, f"an array of shape {largest}"
    if long := {turns for turns in _loop_bounds(text) if turns > MOST_TURNS}:
        growing = long - _loop_bounds(lowered(ITEMS // 4))
        assert not growing, f"loops of {growing} turns"


def _loop_bounds(text):
    """The whole numbers that the conditions of a module's loops read."""
    bounds = set()
    for function in text.split("func.func"):
        constants = {}
        for part in re.split(r"(cond \{.*?\} do \{)", function, flags=re.DOTALL):
            constants.update(re.findall(r"(%\w+) = \S+constant dense<(\d+)> : tensor<i\d+>", part))
            if part.startswith("cond {"):
                bounds |= {int(constants[x]) for x in re.findall(r"%\w+", part) if x in constants}
    return bounds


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
