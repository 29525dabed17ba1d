"""A check that an array will fit in memory, before it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from toyvar.core.errors import InputError


@cache
def available() -> float:
    """Return the machine's memory or its container's limit in bytes, or infinity if unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(values: float, what: str) -> None:
    """Raise an input error if so many values of 8 bytes would not fit in memory."""
    if 8 * values > available():
        needed, there = f"{8 * values / 1e9:,.1f} GB", f"{available() / 1e9:.1f} GB"
        raise InputError(f"{what} would need about {needed} of memory, and there is {there}.")
