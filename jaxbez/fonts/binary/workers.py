"""Run a function ahead of its consumer, in other processes.

Drawing charstrings is many short NumPy calls that hold the interpreter's lock, so the threads of
`batching.workers` would only take turns at it.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

# Drawing is under twice the work that stays in the main process: more workers would only wait.
MAX_WORKERS = 2

# Jobs in hand for each worker. Each finished one holds a batch of outlines in memory.
JOBS_AHEAD = 2


def useful_workers(jobs: int) -> int:
    """How many workers pay for their start; 0 with one job or one processor."""
    affinity = getattr(os, "sched_getaffinity", None)
    count = min(len(affinity(0)) if affinity else os.cpu_count() or 1, jobs, MAX_WORKERS)
    return count if count > 1 else 0


@contextmanager
def ahead(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], workers: int
) -> Iterator[Iterator[Any]]:
    """An iterator of ``function(*job)`` for each job in turn; the first ones start at once.

    It gives None for a job that raised or that no worker could run, and for ever after the last.
    The caller does such a job itself, so workers that cannot start or that die only cost time.
    """
    jobs = iter(jobs)
    pool = _pool(workers) if workers else None
    waiting: deque[Future[Any]] = deque()
    working = pool is not None

    def submit(count: int) -> None:
        nonlocal working
        try:
            if pool and working:
                waiting.extend(pool.submit(function, *job) for job in islice(jobs, count))
        except (OSError, BrokenExecutor):
            working = False

    def results() -> Iterator[Any]:
        while waiting:
            future = waiting.popleft()
            result = None if future.exception() else future.result()
            submit(1)
            yield result
        while True:
            yield None

    try:
        submit(JOBS_AHEAD * workers)
        yield results()
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _pool(workers: int) -> ProcessPoolExecutor | None:
    # Forking saves each worker its imports, but is safe only before JAX has started its threads.
    method = "fork" if sys.platform == "linux" and "jax" not in sys.modules else "spawn"
    try:
        return ProcessPoolExecutor(workers, multiprocessing.get_context(method), _enter_worker)
    except (OSError, NotImplementedError):  # Some sandboxes have no semaphores.
        return None


def _enter_worker() -> None:
    """Leave Ctrl-C to the main process, give way to it, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(os, "nice"):
        os.nice(3)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
