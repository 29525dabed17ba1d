"""3D-Var: the most likely state at one time, given a background xᵇ and observations y.

    J(x) = ½ (x − xᵇ)ᵀ B⁻¹ (x − xᵇ) + ½ (y − H(x))ᵀ R⁻¹ (y − H(x))

For a linear H its minimum is xᵇ + B Hᵀ (H B Hᵀ + R)⁻¹ (y − H xᵇ), which is found by iteration.
3D-FGAT takes the departures y − H(xᵇ) from a forecast, each at its observation's own time.

Lorenc (1986), "Analysis methods for numerical weather prediction", Q. J. R. Meteorol. Soc. 112.

The parts: B is `covariance/chain.py`, H and R are `observing/observer.py`, the second term is
`variational/jo.py`, and the loops are `variational/incremental.py`.
"""

from collections.abc import Sequence

from toyvar.core.fields import Fields
from toyvar.core.time import Slots
from toyvar.models.run import Run
from toyvar.observing.hofx import StateAt
from toyvar.variational.cost_types.base import CostType, ModelBlocks


class ThreeDVar(CostType):
    """Every observation is compared with the one state."""

    background_rule = "3D-Var takes its background at the middle of the window"
    needs_model = False

    def _set_times(self) -> None:
        self.slots = Slots(self.timing.analysis_time)
        self.background_times = self.control_times = [self.slots.begin]

    def run(self, x: Fields, blocks: ModelBlocks, first: bool) -> StateAt:
        return lambda slot: x.data


class Fgat(CostType):
    """The background is compared at each observation's own time, and the increment is constant.

    As in OOPS, every pass after the first is that of 3D-Var.
    """

    background_rule = "3D-FGAT takes its background at the beginning of the window"
    same_cost_in_every_pass = False

    def _set_times(self) -> None:
        super()._set_times()
        self.control_times = [self.timing.analysis_time]

    def start(self, states: Sequence[Fields]) -> Fields:
        self.initial = states[0]
        return self.model.forecast(self.initial, self.slots.begin, self.timing.analysis_time)

    def run(self, x: Fields, blocks: ModelBlocks, first: bool) -> StateAt:
        if first:
            forecast = Run(self.model, self.initial, self.slots.begin)
            return lambda slot: forecast.at(self.slots.time(slot)).data
        return lambda slot: x.data
