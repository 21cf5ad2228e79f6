"""Run a function ahead of its consumer, in other processes.

Drawing charstrings is many short NumPy calls that hold the interpreter's lock, so the threads of
`batching.workers` would only take turns at it.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from typing import Any

# Drawing is under twice the work that stays in the main process: more workers would only wait.
MAX_WORKERS = 2

# Jobs in hand for each worker: enough to keep it busy while the main process starts JAX. Each
# finished one holds a batch of outlines in memory, some 9 MB.
JOBS_AHEAD = 4

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD. By default it returns each job's memory to the
# system, and faulting that in again takes a twentieth of the next one's time.
_KEEP_MEMORY = {-1: 1 << 30, -3: 32 << 20}


def useful_workers(jobs: int) -> int:
    """How many workers pay for their start; 0 with one job or one processor."""
    affinity = getattr(os, "sched_getaffinity", None)
    count = min(len(affinity(0)) if affinity else os.cpu_count() or 1, jobs, MAX_WORKERS)
    return count if count > 1 else 0


@contextmanager
def ahead(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], workers: int
) -> Iterator[Iterator[Any]]:
    """An iterator of ``function(*job)`` for each job in turn, which works a few jobs ahead.

    It gives None for a job that raised or that no worker could run, and for ever after the last.
    The caller does such a job itself, so workers that cannot start or that die only cost time.
    """
    # Forking saves each worker its imports, but is safe only before JAX has started its threads.
    method = "fork" if sys.platform == "linux" and "jax" not in sys.modules else "spawn"
    pool = None
    if workers:
        with suppress(OSError, NotImplementedError):  # Some sandboxes have no semaphores.
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context(method), _enter_worker)

    def results(pool: ProcessPoolExecutor) -> Iterator[Any]:
        waiting: deque[Future[Any]] = deque()
        with suppress(OSError, BrokenExecutor):
            for job in jobs:
                waiting.append(pool.submit(function, *job))
                if len(waiting) > JOBS_AHEAD * workers:
                    yield _result(waiting.popleft())
        while waiting:
            yield _result(waiting.popleft())

    try:
        yield chain(results(pool) if pool else (), repeat(None))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _result(future: Future[Any]) -> Any:
    return None if future.exception() else future.result()


def _enter_worker() -> None:
    """Leave Ctrl-C to the main process, give way to it, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(os, "nice"):
        os.nice(3)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option in _KEEP_MEMORY.items():
            mallopt(*option)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
