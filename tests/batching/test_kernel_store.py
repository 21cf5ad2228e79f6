import numpy as np
import pytest

from jaxbez.batching import kernel_store

TRACES = []


def double(x):
    TRACES.append(x.shape)
    return 2 * x


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call the kernel as a new process would, and say whether it had to be traced."""
    monkeypatch.setattr(kernel_store, "_folder", tmp_path)

    def run():
        TRACES.clear()
        assert kernel_store.stored_jit(double)(np.float32([1, 2])).tolist() == [2, 4]
        return bool(TRACES)

    return run


def test_a_stored_kernel_is_not_traced_again(run):
    assert [run(), run()] == [True, False]


def test_a_damaged_file_is_made_again(run, tmp_path):
    run()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [run(), run()] == [True, False]


def test_a_change_to_the_code_retires_the_kernels(run, monkeypatch):
    run()
    monkeypatch.setattr(kernel_store, "KERNEL_PACKAGES", ("curves",))
    assert run()
