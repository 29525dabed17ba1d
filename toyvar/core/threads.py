"""Threads for large, independent pieces of work. Kernels release Python's lock."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Product = TypeVar("Product")

WORTHWHILE = 3e6  # operations; less is done before a thread has found a free core

_here = threading.local()


def cores() -> int:
    """Return the number of cores that this process may use. OMP_NUM_THREADS sets fewer."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(min([usable or 1, *(int(limit) for limit in asked if limit.isdecimal())]), 1)


def blas_threads() -> ThreadpoolController:
    """Return a controller of BLAS's own threads, which only slow products as small as ours."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import_module("scipy.linalg")  # its copy of BLAS would escape the limit if it came later
    return ThreadpoolController()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def in_threads(
    function: Callable[[Item], Product], items: Sequence[Item], work: float
) -> list[Product]:
    """Map a function over items, with a run of them for each thread. `work` counts operations."""
    if work < WORTHWHILE or len(parts := pieces(len(items), work)) == 1:
        return list(map(function, items))
    runs = [items[part.start : part.stop] for part in parts]

    def map_run(run: Sequence[Item]) -> list[Product]:
        _here.busy = True
        try:
            return [function(item) for item in run]
        finally:
            _here.busy = False

    futures = [_pool(cores() - 1, os.getpid()).submit(map_run, run) for run in runs[1:]]
    return map_run(runs[0]) + [product for future in futures for product in future.result()]


def pieces(count: int, work: float) -> list[range]:
    """Return one range of these items for each thread that is worth waking."""
    if work < WORTHWHILE or getattr(_here, "busy", False):
        return [range(count)]
    threads = max(min(cores(), count, int(2 * work / WORTHWHILE)), 1)
    return [range(k * count // threads, (k + 1) * count // threads) for k in range(threads)]


def end_with(parent: int) -> None:
    """Make this process end when its parent does, so that a killed run writes no more."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent and not any(t.name == "watch" for t in threading.enumerate()):
        threading.Thread(target=watch, name="watch", daemon=True).start()
