"""Quality flags, with UFO's numbers."""

from enum import IntEnum

import numpy as np

from toyvar.core.arrays import Array


class Flag(IntEnum):
    PASSED = 0
    PASSIVE = 1  # monitored, and not assimilated
    MISSING = 10
    PRE_QC = 11
    OUT_OF_BOUNDS = 12
    OUT_OF_DOMAIN = 13
    REJECT_LIST = 14
    OPERATOR_FAILED = 15
    THINNED = 16
    DIFFERENCE_CHECK = 17
    BACKGROUND_CHECK = 19

    @property
    def label(self) -> str:
        return "PreQC" if self is Flag.PRE_QC else self.name.lower().replace("_", " ")


def count_flags(flags: Array) -> dict[str, int]:
    return named_counts(np.bincount(flags.ravel(), minlength=max(Flag) + 1))


def named_counts(counts: Array) -> dict[str, int]:
    """Return the counts by each flag's name, from the counts by its number."""
    return {flag.label: int(counts[flag]) for flag in Flag if counts[flag] or flag is Flag.PASSED}
