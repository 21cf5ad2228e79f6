"""Run by test_devices on four simulated devices: a sharded batch stays where it is."""

import re

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxbez import reduce
from tests.reduction import oracle
from tests.reduction.support import QUICK_OPTIONS, walks


def reduced(points):
    return reduce(points, 4, ("G2", "G1")).points


def gradient(points):
    return jax.grad(lambda p: (reduce(p, 3).points ** 2).sum())(points)


def check(function, points, axis_type, axis, wanted):
    mesh = jax.make_mesh((4,), ("curves",), axis_types=(axis_type,))
    sharding = NamedSharding(mesh, PartitionSpec(*[None] * axis, "curves"))
    sharded = jax.device_put(points, sharding)
    compiled = jax.jit(function, compiler_options=QUICK_OPTIONS).lower(sharded).compile()
    # All that devices may tell each other is whether any of them needs another step.
    talk = re.findall(
        r"= (.+?) (all-\w[\w-]*|collective-[\w-]+|reduce-scatter)\(", compiled.as_text()
    )
    assert set(talk) <= {("pred[]", "all-reduce")}, talk
    result = compiled(sharded)
    assert result.sharding.is_equivalent_to(sharding, result.ndim)
    np.testing.assert_allclose(np.reshape(np.asarray(result), wanted.shape), wanted, atol=1e-9)
    return sharded


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    points = walks(6 * 4 * 103, 6)  # More than one chunk on each device.
    wanted, slopes = (
        np.asarray(jax.jit(f, compiler_options=QUICK_OPTIONS)(points)) for f in (reduced, gradient)
    )
    least = oracle.least_error(points[-1], 4, ("G2", "G1"))
    assert oracle.l2(points[-1], wanted[-1]) <= least * (1 + 1e-6)

    check(reduced, points.reshape(6, -1, 7, 2), AxisType.Explicit, 1, wanted)
    check(gradient, points, AxisType.Auto, 0, slopes)
    sharded = check(reduced, points, AxisType.Auto, 0, wanted)
    eager = reduced(sharded)
    assert eager.sharding.is_equivalent_to(sharded.sharding, 3)
    np.testing.assert_allclose(eager, wanted, atol=1e-9)


if __name__ == "__main__":
    main()
