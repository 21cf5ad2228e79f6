"""Check that a function would run on a GPU or TPU, by lowering it for them."""

import re

import jax
import numpy as np


def assert_lowers(function, *shapes):
    """For float32 arguments: no host callback or library call, no float64, no loose product."""
    arguments = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes]
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "custom_call" not in text
    assert "f64>" not in text
    assert all("HIGHEST, HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text))
