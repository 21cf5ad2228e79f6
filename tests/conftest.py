import os
from types import SimpleNamespace

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxbez.batching.kernel_store import cache_folder, keep_kernels
from jaxbez.cli.main import main
from tests.outside import ROOT

NUMERICAL = {"arrays", "batching", "curves", "reduction", "shape", "paths", "splines"}
# Programs that compile sooner than this, in seconds, are read no quicker than they are made.
WORTH_CACHING = 0.05


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One compilation cache for all of xdist's workers and their subprocesses, not the user's."""
    folder = tmp_path_factory.getbasetemp()
    shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ.setdefault("JAXBEZ_CACHE_DIR", str(shared / "cache"))
    keep_kernels()
    for name, default in [
        ("jax_compilation_cache_dir", str(cache_folder())),
        ("jax_persistent_cache_min_compile_time_secs", WORTH_CACHING),
    ]:
        jax.config.update(name, type(default)(os.environ.setdefault(name.upper(), str(default))))
    compilation_cache.reset_cache()  # Collecting the tests may have compiled, with no cache.


@pytest.fixture(autouse=True)
def strict_promotion(request):
    """The numerical packages must work for users who forbid implicit promotion."""
    if not NUMERICAL & set(request.path.parts[len(ROOT.parts) :]):
        yield
        return
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def run_cli(capsys):
    """Run the command in this process, and return its `status`, `out` and `err`."""

    def run(*arguments):
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
