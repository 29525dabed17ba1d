"""4D-Var: the state x₀ at the start of a window whose forecast best fits the observations in it.

    J(x₀) = ½ (x₀ − xᵇ)ᵀ B⁻¹ (x₀ − xᵇ) + ½ Σₖ dₖᵀ R⁻¹ dₖ,    dₖ = yₖ − H(𝓜ₖ(x₀))

The model 𝓜ₖ, from the start to time k, is taken as perfect. Each outer loop runs it, and so gets
the departures dₖ and the tangent-linear Mₖ along that run. Its inner loop then minimizes

    J(δx) = ½ (x₀ + δx − xᵇ)ᵀ B⁻¹ (x₀ + δx − xᵇ) + ½ Σₖ (dₖ − H Mₖ δx)ᵀ R⁻¹ (dₖ − H Mₖ δx)

The gradient of the sum is −Σₖ Mₖᵀ Hᵀ R⁻¹ (dₖ − H Mₖ δx). That takes one run of the tangent-linear
forward, and one of the adjoint backward, which picks up each time's departures as it passes.

Courtier, Thépaut and Hollingsworth (1994), "A strategy for operational implementation of 4D-Var,
using an incremental approach", Q. J. R. Meteorol. Soc. 120.

The parts:
    𝓜ₖ, and Mₖ with its adjoint     `FourDVar` and `LinearModel` here, on `models/trajectory.py`
    H, R⁻¹ and dₖ                   `variational/jo.py`, on `observing/observer.py`
    H Mₖ as one operator            `variational/linearization.py`
    B                               `covariance/chain.py`
    the outer and inner loops       `variational/incremental.py`, and `minimizers/`
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.models.run import Run
from toyvar.models.trajectory import Trajectory
from toyvar.observing.hofx import StateAt
from toyvar.variational.cost_types.base import (
    CostType,
    Forcing,
    ModelBlocks,
    Persistence,
    Propagator,
)


class FourDVar(CostType):
    """x is the state at the beginning of the window, and the model carries it."""

    background_rule = "4D-Var takes its background at the beginning of the window"
    four_dimensional = True
    _runs: tuple[tuple[Array, Array], ...] = ()  # where the first and the last began and ended

    def run(self, x: Fields, blocks: ModelBlocks, first: bool) -> StateAt:
        self.forget()  # before the next trajectory is made
        trajectory = Trajectory(self.model, x.data, self.slots, self.memory)
        self.propagator = LinearModel(trajectory)
        self._runs = *self._runs[:1], (x.data, trajectory.end)
        return trajectory.state

    def state_at(self, x: Fields, time: datetime) -> Fields:
        """Return the state at a time. The minimization has made two of these forecasts."""
        for start, end in self._runs if time == self.timing.window.end else ():
            if start is x.data or np.array_equal(start, x.data):
                return x.with_data(end)
        return super().state_at(x, time)

    def forget(self) -> None:
        self.propagator = Persistence()

    def estimates(self, x: Fields) -> Iterator[tuple[datetime, Fields]]:
        forecast = Run(self.model, x, self.slots.begin)
        return ((time, forecast.at(time)) for time in self.slots.times())


class LinearModel(Propagator):
    """The linear model δxₖ = Mₖ δx, along a trajectory."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory

    def tangent(self, dx: Array, blocks: ModelBlocks, slots: Sequence[int]) -> Iterator[Array]:
        for start, stop in pairwise([0, *slots]):
            dx = self.trajectory.tangent_between(dx, start, stop)
            yield dx

    def adjoint(
        self, forcing: Forcing, blocks: ModelBlocks, slots: Sequence[int], size: int
    ) -> Array:
        dx = np.zeros(size)
        for start, stop in reversed(list(pairwise([0, *slots]))):
            forcing(stop, dx)
            dx = self.trajectory.adjoint_between(dx, start, stop)
        return dx
