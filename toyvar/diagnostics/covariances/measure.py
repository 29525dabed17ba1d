"""The interface of a measure of a covariance, and the estimate of its sampling error."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields

Statistics = dict[tuple[str, ...], Array]  # by the quantity, and the variables that it is of
Estimates = tuple[Statistics, Statistics]  # values, and their standard errors


class Measure(ABC):
    @abstractmethod
    def sums(self, columns: Fields) -> Statistics:
        """Return the statistics that are linear in X Xᵀ, and so add up over columns."""

    @abstractmethod
    def values(self, sums: Statistics) -> Statistics:
        """Return this measure's results, from the sums of all measures."""


def ratio(above: Array, below: Array) -> Array:
    """Divide, and give NaN where the divisor is not positive."""
    return above / np.where(below > 0, below, np.nan)


def measured(measures: Sequence[Measure], groups: Iterable[Fields]) -> Estimates:
    """Return the measures' values, and their jackknife standard errors. One group is exact."""

    def values(sums: Statistics) -> Statistics:
        return {key: value for measure in measures for key, value in measure.values(sums).items()}

    parts, counts = [], []
    for group in groups:
        parts.append({k: value for measure in measures for k, value in measure.sums(group).items()})
        counts.append(group.data.shape[1])
    total = {key: np.sum([part[key] for part in parts], axis=0) for key in parts[0]}
    found = values(total)
    if len(parts) == 1:
        return found, {key: 0 * value for key, value in found.items()}
    without = [
        values({key: (total[key] - part[key]) / (1 - count / sum(counts)) for key in total})
        for part, count in zip(parts, counts, strict=True)
    ]
    factor = np.sqrt(len(parts) - 1)
    errors = {key: factor * np.std([value[key] for value in without], axis=0) for key in found}
    return found, errors
