"""Measures of an estimate, and of its ensemble, against the truth. All are weighted by area.

The truth's own variability is measured too. An analysis whose error is near that has diverged.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, root_mean_square
from toyvar.ensemble.transposition import Transposition

MEASURES = ("rmse", "mean error", "crps", "spread")
FEW_POINTS = 16  # with fewer, the spread over the grid says nothing of a model's climate
ROUNDING = 1e-14  # of a member that is made from the state and a perturbation
PATH = 20  # standard deviations that the truth must travel, for its spread in time to count


class Verification:
    def __init__(self, space: Space, members: int, comm: Communicator) -> None:
        shares = space.geometry.areas / space.geometry.areas.sum()
        weights, owners = space.zeros(), space.zeros()
        for number, (name, variable) in enumerate(space.variables.items()):
            weights[name], owners[name] = shares / variable.levels, number
        self.count = len(space.names)
        self._all = np.arange(space.size), owners.data.astype(np.int64), weights.data
        self._none = np.zeros((space.size, 1))
        self.members = members
        self.comm = comm
        self.layout = Transposition(space, members, comm) if members else None

    def measure(
        self, state: Array, truth: Array, perturbations: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the scores as (MEASURES, variables), and the truth's rank histogram.

        With no ensemble, the CRPS is the mean absolute error.
        """
        sums = np.zeros((len(MEASURES) + self.members + 1, self.count))
        if perturbations is None or not self.layout:
            _add_measures(*self._all, state, truth, self._none, sums, True)
        else:
            members, alone = self.layout.to_points(perturbations), self.comm.size == 1
            members.sort()
            _add_measures(self.layout.rows, *self._all[1:], state, truth, members, sums, alone)
            if not alone:
                _take_roots(sums := self.comm.sum(sums))
        return sums[: len(MEASURES)], sums[len(MEASURES) :]


@kernel
def _add_measures(
    rows: Array,
    variables: Array,
    weights: Array,
    state: Array,
    truth: Array,
    x: Array,
    sums: Array,
    whole: bool,
) -> None:
    """Add each row's scores to the sums. CRPS = E|X − y| − ½ E|X − X′|.

    The members X are the state plus x, in rising order. A truth that equals some of them, as where
    none has rain, is shared evenly among the ranks that it could have.
    """
    n = x.shape[1]
    for own, row in enumerate(rows):
        error, apart, among, square, below, tied = state[row] - truth[row], 0.0, 0.0, 0.0, 0, 0
        rounding = ROUNDING * (abs(state[row]) + abs(truth[row]))
        for k in range(n):
            apart += abs(error + x[own, k])
            among += (2 * k + 1 - n) * x[own, k]
            square += x[own, k] ** 2
            below += error + x[own, k] < -rounding
            tied += abs(error + x[own, k]) <= rounding
        variable, weight = variables[row], weights[row]
        sums[0, variable] += weight * error**2
        sums[1, variable] += weight * error
        sums[2, variable] += weight * (apart - among / n) / n
        sums[3, variable] += weight * square / max(n - 1, 1)
        for rank in range(below, below + tied + 1 if n > 1 else 0):
            sums[4 + rank, variable] += weight / (tied + 1)
    if whole:
        _take_roots(sums)


@subkernel
def _take_roots(sums: Array) -> None:
    for variable in range(sums.shape[1]):
        sums[0, variable], sums[3, variable] = sums[0, variable] ** 0.5, sums[3, variable] ** 0.5


def normalized_errors(state: Fields, exact: Fields, name: str) -> dict[str, float]:
    """Return the normalized l2 and maximum errors of Williamson et al. (1992)."""
    areas, error = state.space.geometry.areas, state[name] - exact[name]
    l2 = np.sqrt((error**2 @ areas).sum() / (exact[name] ** 2 @ areas).sum())
    return {"l2": float(l2), "linf": float(np.abs(error).max() / np.abs(exact[name]).max())}


class RunningSums:
    """Sums over the cycles, for each value of a state at the points."""

    def __init__(self, rows: int, size: int) -> None:
        self.count = 0
        self.sums = np.zeros((rows, size))

    def save(self) -> dict[str, Any]:
        return {"count": self.count, "sums": self.sums}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.count, self.sums = int(saved["count"]), np.array(saved["sums"])


class PointErrors(RunningSums):
    """The sums of the squares of the analysis's error, and of its increment."""

    def __init__(self, size: int) -> None:
        super().__init__(2, size)

    def add(self, truth: Array, background: Array, analysis: Array) -> None:
        self.count += 1
        self.sums[0] += (analysis - truth) ** 2
        self.sums[1] += (analysis - background) ** 2


class TruthVariability(RunningSums):
    """The truth's last value, its mean, and the sums of two kinds of square."""

    def __init__(self, size: int) -> None:
        super().__init__(4, size)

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
