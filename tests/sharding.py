"""Check that a function leaves a sharded batch where it is, on four simulated devices."""

import re

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from tests.processes import python

WAYS = ("auto", "explicit", "shard_map")


def on_four_devices(function):
    """Run a test module's `function` in a process of its own, in float64."""
    python(
        "-c",
        f"from {function.__module__} import {function.__name__} as run; run()",
        JAX_PLATFORMS="cpu",
        JAX_NUM_CPU_DEVICES=4,
        JAX_ENABLE_X64=1,
        JAX_NUMPY_RANK_PROMOTION="raise",
        JAX_NUMPY_DTYPE_PROMOTION="strict",
    )


def assert_shards(function, *arrays, ways=WAYS, axis=0, atol=1e-8):
    """With `axis` of each array sharded in each of these ways, the result is that of one device."""
    wanted = jax.tree.map(np.asarray, jax.jit(function)(*arrays))
    spec = PartitionSpec(*[None] * axis, "curves")
    for way in ways:
        kind = AxisType.Auto if way == "auto" else AxisType.Explicit
        mesh = jax.make_mesh((4,), ("curves",), axis_types=(kind,))
        sharding, run = NamedSharding(mesh, spec), function
        if way == "shard_map":
            run = jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec)
        sharded = jax.device_put(arrays, sharding)
        with jax.set_mesh(mesh):
            compiled = jax.jit(run).lower(*sharded).compile()
        # All that devices may tell each other is how many more steps any of them needs.
        talk = re.findall(
            r"= (.+?) (all-\w[\w-]*|collective-[\w-]+|reduce-scatter)\(", compiled.as_text()
        )
        assert all(how == "all-reduce" and not re.search(r"\[\d", what) for what, how in talk), talk
        found = jax.tree.leaves(compiled(*sharded))
        for ours, theirs in zip(found, jax.tree.leaves(wanted), strict=True):
            assert ours.sharding.is_equivalent_to(sharding, ours.ndim), way
            np.testing.assert_allclose(ours, theirs, atol=atol, err_msg=way)
    return wanted
