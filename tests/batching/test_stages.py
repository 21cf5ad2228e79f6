"""A plan gives the same results in stages as in one program, and compiles each stage once."""

import jax
import numpy as np
import pytest

from jaxbez.batching.calls import call_batched
from jaxbez.batching.stages import inline

TRACED = []


def scaled(x, scale):
    TRACED.append("scaled")
    return {"scaled": x * scale}


def raised(found, *, power):
    TRACED.append("raised")
    return found["scaled"].sum(-1) ** power


def plan(x, scale, *, power, stage=inline):
    return stage(raised, stage(scaled, x, scale), power=power)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_any_batch_and_other_plans_reuse_a_stage(dtype):
    def call(x, power=2):
        return call_batched(plan, (x,), x.shape[:-1], (3.0,), chunk=4, staged=True, power=power)

    TRACED.clear()
    with jax.enable_x64(dtype == "float64"):
        for batch, power in [((3, 7), 2), ((), 2), ((8,), 2), ((5,), 3)]:
            x = np.random.default_rng(0).random((*batch, 2)).astype(dtype)
            found, wanted = call(x, power), (3 * x).sum(-1) ** power
            assert found.dtype == dtype
            np.testing.assert_allclose(found, wanted, rtol=8 * np.finfo(dtype).eps)
        assert TRACED == ["scaled", "raised", "raised"]
        np.testing.assert_allclose(jax.jit(call)(x), call(x), rtol=1e-6)
