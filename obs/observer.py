"""H(x) for the observations of one window."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.get_values import SLIGHT, GetValues
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace


class Observer:
    """Collects the model's columns slot by slot, then applies the operator to all of them."""

    def __init__(
        self, obs: ObsSpace, operator: ObsOperator, sampler: GetValues, members: int | None = None
    ) -> None:
        """The sampler may collect more variables than the operator reads."""
        self.obs = obs
        self.operator = operator
        self.sampler = sampler
        self.slots = self.sampler.pieces.keys()
        self.members = members
        self._filled = True
        self.start()

    def start(self) -> None:
        """Makes room for the columns of one state, or of an ensemble."""
        if not self._filled:
            return
        self._filled = False
        self._values = self.sampler.empty(self.members or 1)
        self.columns: GeoVaLs = self.sampler.split(
            self._values if self.members else self._values[0]
        )

    def collect(self, slot: int, x: Array) -> None:
        if slot in self.slots:
            self._filled = True
            self.sampler.sample(slot, x, self._values)

    def simulate(self) -> Array:
        """NaN for an observation that is off the grid or at a mask, if it needs the model."""
        hofx = self.operator.simulate(self.obs, self.columns)
        if self.sampler.gaps is not None:
            hofx = np.where(self._at_gaps(self.sampler.gaps), np.nan, hofx)
        return np.where(self.sampler.inside[:, None], hofx, np.nan) if self.sampler.misses else hofx

    def _at_gaps(self, gaps: Array) -> Array:
        """Whether H depends on a masked value. What only a predictor reads counts as a whole."""
        first = self.sampler.split(self._values[0])
        jacobian = self.operator.jacobian(self.obs, first)
        slopes = np.abs(self.sampler.join(jacobian, self.obs.shape[1]))
        needed = slopes > SLIGHT * slopes.max(axis=2, keepdims=True)
        for name in self.sampler.parts.keys() - set(self.operator.inputs):
            needed[:, :, self.sampler.parts[name]] = True
        return (needed & gaps[:, None]).any(axis=2)

    def simulate_members(self) -> Array:
        """(members, rows, channels), even where the operator does not depend on the state."""
        hofx, shape = self.simulate(), (len(self._values), *self.obs.shape)
        return hofx if hofx.shape == shape else np.broadcast_to(hofx, shape)

    def linearize(self, used: Array | None) -> None:
        """About the columns just collected. If not all are `used`, the others get no slope."""
        jacobian = self.sampler.join(
            self.operator.jacobian(self.obs, self.columns), self.obs.shape[1]
        )
        if used is not None:
            jacobian[~used] = 0.0
        self._jacobian = jacobian

    def matrix(self, used: Array | None) -> Array:
        """H, for a state that is the same at all slots. It must not be changed."""
        lasting = self.operator.constant and used is None
        if lasting and self.sampler.kept is not None:
            return self.sampler.kept
        self.linearize(used)
        matrix = self.sampler.matrix(self._jacobian)
        self.sampler.kept = matrix if lasting else None
        return matrix

    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        self.sampler.tangent(slot, self._jacobian, dx, dy)

    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        self.sampler.adjoint(slot, self._jacobian, dy, dx)
