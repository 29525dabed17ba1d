"""Threads for large, independent pieces of work. Kernels release Python's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Product = TypeVar("Product")

WORTHWHILE = 2e6  # operations; less is done sooner than a thread wakes


def cores() -> int:
    """Those that this process may use. OMP_NUM_THREADS sets fewer."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(min([usable or 1, *(int(each) for each in asked if each.isdecimal())]), 1)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def in_threads(
    function: Callable[[Item], Product], items: Sequence[Item], work: float
) -> list[Product]:
    """`map`, for about `work` operations in all. The function must not call this itself."""
    if work < WORTHWHILE or len(items) < 2 or (threads := cores()) == 1:
        return [function(item) for item in items]
    return list(_pool(threads, os.getpid()).map(function, items))
