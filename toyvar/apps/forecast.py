"""A forecast from one initial condition."""

from collections.abc import Iterator
from datetime import datetime
from typing import ClassVar

import numpy as np

from toyvar.apps.application import Application
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Duration
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.core.progress import track
from toyvar.core.time import Slots, format_date
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.diagnostics.verification import normalized_errors
from toyvar.io.field_writer import field_file, write_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_output import StateOutput
from toyvar.models.base import AnyModel, models
from toyvar.models.initial import InitialCondition

VALUES_BY_DEFAULT = 2_000_000  # what is written when no `output` says how often


class ForecastOptions(ExperimentOptions):
    """A forecast from one state."""

    accepted: ClassVar = ("test", "prints")
    refused: ClassVar = {"model aux control": "a forecast takes its parameters from 'model'"}

    geometry: AnyGeometry  # the grid
    model: AnyModel  # the forecast model
    initial_condition: InitialCondition  # the state that the forecast starts from
    forecast_length: Duration  # how long the forecast is
    # The times to write, and further files for them; by default 3 to 500 evenly spaced times.
    output: StateOutput | None = None


class Forecast(Application):
    name = "forecast"
    Options: ClassVar[type[ExperimentOptions]] = ForecastOptions

    def __init__(self, options: ForecastOptions, comm: Communicator) -> None:
        self.options = options
        self.comm = comm
        model = models.build(options.model, options.geometry.build())
        model = model.with_context(seed=options.seed, purpose="forecast")
        self.model, self.initial = options.initial_condition.start(model, options.seed)
        with options.blame("forecast length"):
            steps = self.model.steps_in(options.forecast_length)
        if steps < 0:
            raise options.error("forecast length", "cannot be negative.")
        self.slots = Slots(options.initial_condition.date, self.model.step, steps + 1)
        self.end = self.slots.time(steps)
        if options.output:
            self.times = options.output.schedule(self.slots.times())
        else:
            frames = min(max(VALUES_BY_DEFAULT // self.model.space.size, 3), 500)
            every = -(-steps // frames) or 1
            self.times = [self.slots.time(slot) for slot in (*range(0, steps, every), steps)]

    def subjects(self, output: Output) -> Iterator[Subjects]:
        yield Subjects(self.initial, self.model, time=self.slots.begin)

    def run(self, output: Output) -> Summary:
        final = self.integrate(output, self.initial, "forecast")
        if self.end not in self.times:
            write_fields(output.dataset("final"), "final state", {self.end: final})
        before, after = self.model.invariants(self.initial), self.model.invariants(final)
        drift = {
            name: abs(after[name] - value) / (abs(value) or 1) for name, value in before.items()
        }
        summary = {"steps": self.slots.count - 1, "end": format_date(self.end), "drift": drift}
        if self.options.initial_condition.is_steady(self.model):
            summary["error"] = {"h": normalized_errors(final, self.initial, "h")}
        return summary

    def integrate(
        self, output: Output, state: Fields, dataset: str, members: range | None = None
    ) -> Fields:
        """Run one state or a batch to the end, write it on the way, and return the last."""
        now, wanted = self.slots.begin, set(self.times)
        first = members[self.comm.share(len(members)).start] if members else 0
        model = self.model.with_context(member=first)
        stride = max(self.slots.count // 100, 1)  # for the progress bar, and to stop soon on NaN
        stops = sorted(
            {*wanted, *map(self.slots.time, range(0, self.slots.count, stride)), self.end}
        )
        with field_file(output.dataset(dataset), dataset, state.space.geometry, members) as file:
            for time in track(stops, "Forecast"):
                state, now = model.forecast(state, now, time), time
                if time in wanted:
                    whole = self.gathered(state)
                    file.append(time, whole, *self.model.diagnostics(whole))
                    self._write_named(output, whole, time, members)
        return state

    def gathered(self, state: Fields) -> Fields:
        """Return the members of all ranks."""
        return state.with_data(np.hstack(self.comm.gather(state.data))) if state.members else state

    def _write_named(
        self, output: Output, state: Fields, time: datetime, members: range | None
    ) -> None:
        named, start = self.options.output, self.slots.begin
        if named and members is None:
            named.write(output, state, time, start, "fc")
        elif named and members:
            for column, number in enumerate(members):
                alone = len(members) == 1 and named.type == "fc"  # as OOPS names it
                named.write(
                    output, state.member(column), time, start, "ens", None if alone else number
                )
