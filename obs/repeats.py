"""The search for reports that duplicate others."""

import re

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.space import ObsSpace, canonical

_COUNTERS = re.compile(r"(sequence|record)number")  # which differ between two copies


def first_copies(obs: ObsSpace, names: list[str] | None = None) -> Array:
    """Return each row's first copy: with its time, values, and numeric metadata or these `names`.

    Numbers are compared in single precision, as many files keep them, and places to 10 m.
    """
    columns = [*obs.group("ObsValue").T]
    for name in obs.metadata if names is None else names:
        values, key = obs.metadata[name], canonical(name)
        if key in ("latitude", "longitude"):
            columns.append(np.rint(values * 1e4 + 0.123) % 3.6e6)  # no decimal is on the edge
        elif values.dtype.kind in "fiu" and not _COUNTERS.fullmatch(key):
            columns.append(values)
    mixed = obs.times.astype(np.uint64)
    for values in columns:
        bits = (np.nan_to_num(values, nan=-1e30) + 0.0).astype(np.float32).view(np.uint32)
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + bits
    _, first, same = np.unique(mixed, return_index=True, return_inverse=True)
    return first[same]


def count_duplicates(obs: ObsSpace) -> int:
    """Return the number of duplicates, among the rows that have any value."""
    repeated = first_copies(obs) != np.arange(len(obs))
    return int(np.count_nonzero(repeated & np.isfinite(obs.group("ObsValue")).any(axis=1)))
