"""3D-Var: the most likely state at one time, given a background xᵇ and observations y.

    J(x) = ½ (x − xᵇ)ᵀ B⁻¹ (x − xᵇ) + ½ (y − H(x))ᵀ R⁻¹ (y − H(x))

For a linear H its minimum is xᵇ + B Hᵀ (H B Hᵀ + R)⁻¹ (y − H xᵇ), which is found by iteration.
3D-FGAT takes the departures y − H(xᵇ) from a forecast, each at its observation's own time.

Lorenc (1986), "Analysis methods for numerical weather prediction", Q. J. R. Meteorol. Soc. 112.

The parts: B is `covariance/chain.py`, H is `obs/observer.py`, the second term is `jo.py`, and
the loops are `incremental.py`.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.core.time import Slots
from toyvar.models.base import Model
from toyvar.models.trajectory import DEFAULT_MEMORY
from toyvar.variational.cost_type import CostType, Timing
from toyvar.variational.propagator import Others


class ThreeDVar(CostType):
    """Every observation is compared with the one state."""

    background_rule = "3D-Var takes its background at the middle of the window"
    needs_model = False

    def _slots(self) -> Slots:
        return Slots(self.timing.analysis_time)

    def run(self, x: Fields, others: Others, slots: Sequence[int], first: bool) -> Iterator[Array]:
        return repeat(x.data, len(slots))


class Fgat(CostType):
    """The background is compared at each observation's own time, and the increment is constant.

    As in OOPS, every pass after the first is that of 3D-Var.
    """

    background_rule = "3D-FGAT takes its background at the beginning of the window"
    one_cost = False

    def __init__(self, timing: Timing, model: Model | None, memory: float = DEFAULT_MEMORY) -> None:
        super().__init__(timing, model, memory)
        self.control_times = [timing.analysis_time]

    def start(self, states: Sequence[Fields]) -> Fields:
        self.initial = states[0]
        return self.model.forecast(self.initial, self.slots.begin, self.timing.analysis_time)

    def run(self, x: Fields, others: Others, slots: Sequence[int], first: bool) -> Iterator[Array]:
        if first:
            return (state.data for state in self.model.states(self.initial, self.slots, slots))
        return repeat(x.data, len(slots))
