"""The truth's own variability. An analysis whose error is near that has diverged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.core.fields import Fields, root_mean_square

FEW_POINTS = 16  # with fewer, the spread over the grid says nothing of a model's climate
PATH = 20  # standard deviations that the truth must travel, for its spread in time to count


class TruthVariability:
    """Running sums over the cycles, for each value of the truth at the points."""

    def __init__(self, size: int) -> None:
        self.count = 0
        self.sums = np.zeros((4, size))  # the last value, the mean, and Σ of two kinds of square

    def add(self, truth: Array) -> None:
        self.count += 1
        _add_truth(truth, self.count, self.sums)

    def scales(self, truth: Fields) -> Array:
        """Return each variable's standard deviation: over time or over the grid, the greater.

        It is 0 where neither is known.
        """

        def rms(values: Array) -> Array:
            return np.array(list(root_mean_square(truth.with_data(values.ravel())).values()))

        in_time, step = (rms(np.sqrt(squares / max(self.count, 1))) for squares in self.sums[2:])
        in_time = np.where(self.count * step > PATH * in_time, in_time, 0.0)
        geometry = truth.space.geometry
        if geometry.size < FEW_POINTS:
            return in_time
        levels = truth.data.reshape(-1, geometry.size)
        means = np.average(levels, axis=1, weights=geometry.areas)
        return np.maximum(in_time, rms(levels - means[:, None]))

    def save(self) -> dict[str, Any]:
        return {"count": self.count, "sums": self.sums}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.count, self.sums = int(saved["count"]), np.array(saved["sums"])


@kernel
def _add_truth(x: Array, count: int, sums: Array) -> None:
    """Update Welford's sum of squares about the mean, and the sum of squares of the steps."""
    for k in range(len(x)):
        away = x[k] - sums[1, k]
        sums[1, k] += away / count
        sums[2, k] += away * (x[k] - sums[1, k])
        if count > 1:
            sums[3, k] += (x[k] - sums[0, k]) ** 2
        sums[0, k] = x[k]
