"""Measures of an estimate, and of its ensemble, against the truth. All are weighted by area."""

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space
from toyvar.ensemble.transposition import Transposition

MEASURES = ("rmse", "mean error", "crps", "spread")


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

    The members X are the state plus x, in rising order.
    """
    n = x.shape[1]
    for own, row in enumerate(rows):
        error, apart, among, square, below = state[row] - truth[row], 0.0, 0.0, 0.0, 0
        for k in range(n):
            apart += abs(error + x[own, k])
            among += (2 * k + 1 - n) * x[own, k]
            square += x[own, k] ** 2
            below += error + x[own, k] < 0
        variable, weight = variables[row], weights[row]
        sums[0, variable] += weight * error**2
        sums[1, variable] += weight * error
        sums[2, variable] += weight * (apart - among / n) / n
        sums[3, variable] += weight * square / max(n - 1, 1)
        if n > 1:
            sums[4 + below, variable] += weight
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
