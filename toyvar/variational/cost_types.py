"""The cost types. They differ only in how they get the state at an observation's time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, stack
from toyvar.core.time import Slots, Window
from toyvar.models.base import Model
from toyvar.models.trajectory import DEFAULT_MEMORY, Trajectory
from toyvar.variational.propagators import LinearModel, Persistence, Propagator, Stacked


@dataclass(frozen=True)
class Timing:
    window: Window
    step: timedelta  # between slots: the model's step, or the subwindow
    analysis_time: datetime  # of the 3D cost types


class CostType(ABC):
    slots: Slots
    background_times: Sequence[datetime]  # where the background must be given
    background_rule: ClassVar[str]
    control_times: Sequence[datetime]  # where x and B are valid
    propagator: Propagator = Persistence()  # linear about the last run

    needs_model: ClassVar = True
    four_dimensional: ClassVar = False

    def __init__(self, timing: Timing, model: Model | None, memory: float = DEFAULT_MEMORY) -> None:
        self.timing = timing
        self._model = model
        self.memory = memory
        self.slots = Slots.across(timing.window, timing.step)
        self.background_times = self.control_times = [timing.window.begin]

    @property
    def model(self) -> Model:
        assert self._model, "the options have checked that there is one"
        return self._model

    def start(self, states: Sequence[Fields]) -> Fields:
        """The background value of x, from the states at `background_times`."""
        return states[0]

    @abstractmethod
    def run(self, x: Fields, slots: Sequence[int], first: bool) -> Iterator[Array]:
        """The state at each of these slots. `first` says that x is the background."""

    def state_at(self, x: Fields, time: datetime) -> Fields:
        """The estimate that x implies, at the first control time or later."""
        if time == self.control_times[0]:
            return x
        return self.model.forecast(x, self.control_times[0], time)

    def at_control_times(self, x: Fields) -> dict[datetime, Fields]:
        return {self.control_times[0]: x}

    def estimates(self, x: Fields) -> Iterator[tuple[datetime, Fields]]:
        """The estimate at every time for which this cost type has one."""
        return iter(self.at_control_times(x).items())

    def estimate_times(self) -> Sequence[datetime]:
        return self.slots.times() if self.four_dimensional else self.control_times


class ThreeDVar(CostType):
    """Every observation is compared with the one state."""

    background_rule = "3D-Var takes its background at the middle of the window"
    needs_model = False

    def __init__(self, timing: Timing, model: Model | None, memory: float = DEFAULT_MEMORY) -> None:
        super().__init__(timing, model, memory)
        self.slots = Slots(timing.analysis_time)
        self.background_times = self.control_times = [timing.analysis_time]

    def run(self, x: Fields, slots: Sequence[int], first: bool) -> Iterator[Array]:
        return (x.data for _ in slots)


class Fgat(CostType):
    """The background is compared at each observation's own time, and the increment is constant.

    As in OOPS, every pass after the first is that of 3D-Var.
    """

    background_rule = "3D-FGAT takes its background at the beginning of the window"

    def __init__(self, timing: Timing, model: Model | None, memory: float = DEFAULT_MEMORY) -> None:
        super().__init__(timing, model, memory)
        self.control_times = [timing.analysis_time]

    def start(self, states: Sequence[Fields]) -> Fields:
        self.initial = states[0]
        return self.model.forecast(self.initial, self.slots.begin, self.timing.analysis_time)

    def run(self, x: Fields, slots: Sequence[int], first: bool) -> Iterator[Array]:
        if first:
            return (state.data for state in self.model.states(self.initial, self.slots, slots))
        return (x.data for _ in slots)


class FourDVar(CostType):
    """x is the state at the beginning of the window, and the model carries it."""

    background_rule = "4D-Var takes its background at the beginning of the window"
    four_dimensional = True

    def run(self, x: Fields, slots: Sequence[int], first: bool) -> Iterator[Array]:
        self.propagator = Persistence()  # frees the last trajectory before the next is made
        trajectory = Trajectory(self.model, x.data, self.slots, self.memory)
        self.propagator = LinearModel(trajectory)
        return map(trajectory.state, slots)

    def estimates(self, x: Fields) -> Iterator[tuple[datetime, Fields]]:
        states = self.model.states(x, self.slots, range(self.slots.count))
        return zip(self.slots.times(), states, strict=True)


class FourDEnsVar(CostType):
    """x has a column for each slot. The ensemble in B links them, so no linear model is needed."""

    background_rule = "4D-Ens-Var takes a state at every subwindow, both ends included"
    needs_model = False
    four_dimensional = True

    def __init__(self, timing: Timing, model: Model | None, memory: float = DEFAULT_MEMORY) -> None:
        super().__init__(timing, model, memory)
        self.background_times = self.control_times = self.slots.times()

    def start(self, states: Sequence[Fields]) -> Fields:
        x = stack(states)
        self.propagator = Stacked(len(states))
        return x

    def run(self, x: Fields, slots: Sequence[int], first: bool) -> Iterator[Array]:
        return (np.ascontiguousarray(x.data[:, slot]) for slot in slots)

    def state_at(self, x: Fields, time: datetime) -> Fields:
        return x.member(self.control_times.index(time))

    def at_control_times(self, x: Fields) -> dict[datetime, Fields]:
        return {time: x.member(slot) for slot, time in enumerate(self.control_times)}


COST_TYPES: dict[str, type[CostType]] = {
    "3D-Var": ThreeDVar,
    "3D-FGAT": Fgat,
    "4D-Var": FourDVar,
    "4D-Ens-Var": FourDEnsVar,
}
