import os

import numpy as np
import pytest

from jaxbez.batching import host, kernel_store

TRACES = []


def scale(x, *, factor):
    TRACES.append(x.shape)
    return factor * x


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call the kernel as a new process would, and say whether it had to be traced."""
    monkeypatch.setattr(kernel_store, "_folder", tmp_path)

    def run(factor=2):
        TRACES.clear()
        host._executable.cache_clear()
        host._over_chunks.cache_clear()
        found = host.map_host(scale, (np.float32([1, 2]),), chunk=2, factor=factor)
        assert found.tolist() == [factor, 2 * factor]
        return bool(TRACES)

    return run


def test_a_stored_kernel_is_not_traced_again(run):
    assert [run(), run(), run(3)] == [True, False, True]


def test_a_damaged_file_is_made_again(run, tmp_path):
    run()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [run(), run()] == [True, False]


def test_a_change_to_the_code_retires_the_kernels(run, monkeypatch):
    run()
    monkeypatch.setattr(kernel_store, "_code", lambda: "another")
    assert run()


def test_closures_of_one_name_are_not_confused(run):
    for factor in (2, 3):
        found = host.map_host(lambda x, factor=factor: factor * x, (np.float32([1]),), chunk=2)
        assert found.tolist() == [factor]


def test_the_kernels_used_longest_ago_go_and_other_files_stay(run, tmp_path, monkeypatch):
    run(2), run(3)
    size = max(path.stat().st_size for path in tmp_path.iterdir())
    monkeypatch.setattr(kernel_store, "MOST_BYTES", 2.5 * size)
    (tmp_path / "notes.txt").write_bytes(bytes(3 * size))
    (tmp_path / f"jit_old-{'0' * 64}-cache").write_bytes(bytes(size))
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    assert [run(2), run(4), run(2), run(4)] == [False, True, False, False]
    assert sorted(path.name[:5] for path in tmp_path.iterdir()) == ["notes", "scale", "scale"]
