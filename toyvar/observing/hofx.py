"""H(x) for the observations of one window, and the loop that runs it along a trajectory."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.get_values import SLIGHT, GetValues
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace

StateAt = Callable[[int], Array]  # gives the state at a time slot, and is asked in rising order


class Collector(Protocol):
    """Anything that reads the state at some time slots, such as H(x) or a term of J."""

    @property
    def slots(self) -> Collection[int]: ...

    def start(self) -> None: ...

    def collect(self, slot: int, x: Array) -> None: ...


def observe_trajectory(
    collectors: Sequence[Collector], state_at: StateAt, to_points: Callable[[Array], Array]
) -> None:
    """Show each collector the states at its slots, one after another, so that none is held."""
    slots: set[int] = set()
    for collector in collectors:
        collector.start()
        slots.update(collector.slots)
    for slot in sorted(slots):
        x = to_points(state_at(slot))
        for collector in collectors:
            if slot in collector.slots:
                collector.collect(slot, x)


class Transformed:
    """Collectors that see a function of the state, such as the mean of the members."""

    def __init__(self, collectors: Sequence[Collector], function: Callable[[Array], Array]) -> None:
        self.collectors, self.function = collectors, function
        self.slots = {slot for collector in collectors for slot in collector.slots}

    def start(self) -> None:
        for collector in self.collectors:
            collector.start()

    def collect(self, slot: int, x: Array) -> None:
        x = self.function(x)
        for collector in self.collectors:
            if slot in collector.slots:
                collector.collect(slot, x)


class HofX:
    """H in two steps: GetValues interpolates the state, and the operator acts on those GeoVaLs.

    The GeoVaLs are of one state, or of so many `members`. They may hold more variables than the
    operator reads, for the bias's predictors.
    """

    def __init__(
        self,
        obs: ObsSpace,
        operator: ObsOperator,
        get_values: GetValues,
        members: int | None = None,
    ) -> None:
        self.obs = obs
        self.operator = operator
        self.get_values = get_values
        self.slots = get_values.pieces.keys()
        self.members = members

    def start(self) -> None:
        """Make room for new GeoVaLs."""
        self._values = self.get_values.empty(self.members or 1)
        self.geovals: GeoVaLs = self.get_values.split(
            self._values if self.members else self._values[0]
        )

    def collect(self, slot: int, x: Array) -> None:
        """Interpolate the state at a slot to the observations of that slot."""
        self.get_values.interpolate(slot, x, self._values)

    def simulate(self) -> Array:
        """Return H(x). It is NaN off the grid or at a mask, if the operator reads the state."""
        hofx, get_values = self.operator.simulate(self.obs, self.geovals), self.get_values
        if get_values.gaps is not None:
            hofx = np.where(self._depends_on(get_values.gaps), np.nan, hofx)
        if get_values.any_outside:
            hofx = np.where(get_values.inside[:, None], hofx, np.nan)
        if self.members and hofx.shape != (self.members, *self.obs.shape):  # H reads no state
            hofx = np.broadcast_to(hofx, (self.members, *self.obs.shape))
        return hofx

    def _depends_on(self, gaps: Array) -> Array:
        """Tell where H depends on a masked value. What only a predictor reads counts as a whole."""
        get_values = self.get_values
        jacobian = self.operator.jacobian(self.obs, get_values.split(self._values[0]))
        slopes = np.abs(get_values.join(jacobian, self.obs.shape[1]))
        needed = slopes > SLIGHT * slopes.max(axis=2, keepdims=True)
        for name in get_values.parts.keys() - set(self.operator.inputs):
            needed[:, :, get_values.parts[name]] = True
        return (needed & gaps[:, None]).any(axis=2)

    def linearize(self, used: Array | None) -> None:
        """Take the Jacobian at the GeoVaLs. If not all values are `used`, the others get none."""
        jacobian = self.operator.jacobian(self.obs, self.geovals)
        self._jacobian = self.get_values.join(jacobian, self.obs.shape[1])
        if used is not None:
            self._jacobian[~used] = 0.0

    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        """Add this slot's share of H δx to dy."""
        self.get_values.tangent(slot, self._jacobian, dx, dy)

    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        """Add this slot's share of Hᵀ dy to dx."""
        self.get_values.adjoint(slot, self._jacobian, dy, dx)

    def matrix(self, used: Array | None) -> Array:
        """Return the linear H for a state that is the same at all slots. Do not change it."""
        constant = self.operator.constant and used is None
        if constant and self.get_values.constant_matrix is not None:
            return self.get_values.constant_matrix
        self.linearize(used)
        return self.get_values.matrix(self._jacobian, keep=constant)
