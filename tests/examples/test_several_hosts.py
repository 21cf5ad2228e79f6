"""Two processes on loopback give the results of one."""

import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from examples.several_hosts import CURVES_PER_DEVICE, curves_of, pipeline
from tests.processes import python


def test_two_processes_share_one_batch(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    line = "examples/several_hosts.py", "--coordinator", address, "--processes", 2

    def host(number):
        save = "--save", tmp_path / "all.npz"
        return python(*line, "--process", number, *save, JAX_PLATFORMS="cpu", no_proxy="127.0.0.1")

    with ThreadPoolExecutor() as pool:
        for number, done in enumerate(pool.map(host, range(2))):
            assert f"process {number} holds 32 of 64 splines" in done.stdout

    together = np.load(tmp_path / "all.npz")
    alone = pipeline(np.concatenate([curves_of(number, CURVES_PER_DEVICE) for number in range(2)]))
    assert set(together["counts"]) == {1, 2}
    for name, expected in alone.items():
        # The two programs round differently, and a spline's points can slide along its tangents.
        slack = 0.1 if name in ("points", "errors") else 1e-3
        np.testing.assert_allclose(together[name], expected, rtol=1e-4, atol=slack, err_msg=name)
