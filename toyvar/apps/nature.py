"""The truth of an OSSE, and the observations made from it."""

from collections.abc import Sequence
from datetime import datetime

from toyvar.core.options import Options
from toyvar.core.staggering import Staggering
from toyvar.core.time import Slots, Window, format_date
from toyvar.models.base import Model
from toyvar.models.initial import InitialCondition
from toyvar.obs.space import ObsSpace
from toyvar.variational.instrument import Instrument


class NatureOptions(Options):
    initial_condition: InitialCondition  # it spins up from its date to the first window


class Nature:
    """The true `state` at `time`. It only moves forward."""

    def __init__(
        self,
        options: NatureOptions,
        model: Model,
        staggering: Staggering,
        begin: datetime,
        seed: int,
    ) -> None:
        start = options.initial_condition
        if start.date > begin:
            raise start.error("date", f"must not be after the first window, {format_date(begin)}.")
        with start.blame("date"):
            model.steps_in(begin - start.date)
        self.model = model
        self.staggering = staggering
        self.seed = seed
        self.state, self.time = start.state(model, seed), start.date

    def advance(self, time: datetime) -> None:
        self.state, self.time = self.model.forecast(self.state, self.time, time), time

    def observe(
        self, instruments: Sequence[Instrument], end: datetime, cycle: int
    ) -> list[ObsSpace]:
        """Advances to `end`, and gives each instrument's noisy observations on the way."""
        window = Window(self.time, end)
        slots = Slots.across(window, self.model.step)
        observers = [each.observer(each.observe(window), slots) for each in instruments]
        for slot in sorted({slot for observer in observers for slot in observer.slots}):
            self.advance(slots.time(slot))
            centred = self.staggering.centre(self.state)
            for observer in observers:
                observer.collect(slot, centred.data)
        self.advance(end)
        return [
            instrument.perturbed(observer.obs, observer.simulate(), self.seed, cycle)
            for instrument, observer in zip(instruments, observers, strict=True)
        ]
