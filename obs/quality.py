"""Quality flags, with UFO's numbers."""

from enum import IntEnum

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.space import ObsSpace


class Flag(IntEnum):
    PASSED = 0
    MISSING = 10
    OPERATOR_FAILED = 15


def initial_flags(obs: ObsSpace, hofx: Array) -> Array:
    """Flags the observations that have no value, no error or no H(x)."""
    present = np.isfinite(obs.group("ObsValue") + obs.group("ObsError"))
    failed = np.where(np.isfinite(hofx), Flag.PASSED.value, Flag.OPERATOR_FAILED.value)
    return np.where(present, failed, Flag.MISSING.value)


def count_flags(flags: Array) -> dict[str, int]:
    counts = np.bincount(flags.ravel(), minlength=max(Flag) + 1)
    named = {flag.name.lower().replace("_", " "): int(counts[flag]) for flag in Flag}
    return {name: count for name, count in named.items() if count or name == "passed"}
