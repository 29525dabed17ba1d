"""The cost types by their YAML names, and what makes one for each window."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from toyvar.core.time import Window
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.models.corrected import Corrected
from toyvar.models.trajectory import DEFAULT_MEMORY
from toyvar.variational.cost_types.base import CostType, Timing, WindowState
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.model_control import ModelControl
from toyvar.variational.cost_types.three_d_var import Fgat, ThreeDVar
from toyvar.variational.cost_types.weak_four_d_var import WeakFourDVar

COST_TYPES: dict[str, type[CostType]] = {
    "3D-Var": ThreeDVar,
    "3D-FGAT": Fgat,
    "4D-Var": FourDVar,
    "4D-Weak": WeakFourDVar,
    "4D-Ens-Var": FourDEnsVar,
}


@dataclass(frozen=True)
class WindowModel:
    """How the state is carried through a window. It is the same for every window of a run."""

    kind: type[CostType]
    staggering: Staggering
    model: Model | None
    step: timedelta  # between the time slots of a window
    memory: float = DEFAULT_MEMORY  # bytes, for a trajectory
    control: ModelControl | None = None  # if z holds anything of the model
    inner_models: bool = False  # whether an inner loop has a grid or a model of its own

    def cost_type(
        self, window: Window, analysis_time: datetime, model: Corrected | None = None
    ) -> CostType:
        """Return the cost type of a window. `model` is as earlier analyses have corrected it."""
        timing, control = Timing(window, self.step, analysis_time), self.control
        if not control and self.inner_models and issubclass(self.kind, FourDVar):
            assert self.model
            control = ModelControl.of(self.model, {}, {})
        if control:
            return WeakFourDVar(timing, model or control.first, self.memory, control)
        return self.kind(timing, self.model, self.memory)

    def corrected(self, analysis: WindowState) -> Corrected | None:
        """Return the model that starts the next window, if z holds anything of it."""
        if self.control and isinstance(analysis.cost_type, WeakFourDVar):
            return self.control.carried(analysis.cost_type.corrected)
        return None
