"""Independent jobs on several threads. Jobs never depend on the thread count, so results do not."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Value = TypeVar("Value")
MOST_THREADS = 4


def core_count() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """DRAMA_NUM_THREADS, NUMBA_NUM_THREADS or OMP_NUM_THREADS where set; else the cores we may use."""
    for variable in ("DRAMA_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(1, int(os.environ[variable]))
    return min(core_count(), MOST_THREADS)


@functools.cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keyed on the process too, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="drama")


def run_all(jobs: Sequence[Callable[[], Value]], threads: int) -> list[Value]:
    """The jobs' results in order. The calling thread takes every job that no other has started."""
    if threads < 2 or len(jobs) < 2:
        return [job() for job in jobs]
    pool = _pool(threads - 1, os.getpid())
    futures = {index: pool.submit(jobs[index]) for index in range(len(jobs) - 1, 0, -1)}
    mine = {index: job() for index, job in enumerate(jobs) if index == 0 or futures[index].cancel()}
    return [mine[index] if index in mine else futures[index].result() for index in range(len(jobs))]
