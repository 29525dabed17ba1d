"""The climate of the forecast model, from a free run. The truth has no part in it."""

from datetime import datetime, timedelta

import numpy as np
from pydantic import Field

from toyvar.config.options import Duration, Options, PositiveDuration
from toyvar.core.fields import Fields
from toyvar.core.memory import require_memory
from toyvar.core.progress import track
from toyvar.models.base import Model


class ClimateOptions(Options):
    """A free run of the forecast model from the first background, whose states are its climate."""

    samples: int = Field(1000, ge=2, le=1_000_000)  # the number of states
    every: PositiveDuration | None = None  # the time between them; by default four cycles
    spin_up: Duration | None = None  # the time before the first; by default 100 times `every`


class Climate:
    """The mean and the samples of a free run, once `run` has made it."""

    mean: Fields
    samples: Fields

    def __init__(self, options: ClimateOptions | None, model: Model, shift: timedelta) -> None:
        options = options or ClimateOptions.model_validate({})
        self.model, self.count = model, options.samples
        every = options.every or 4 * shift
        with options.blame("every"):
            self.stride = model.steps_in(every)
        with options.blame("spin up"):
            self.spin_up = model.steps_in(
                100 * every if options.spin_up is None else options.spin_up
            )
        if self.spin_up < 0:
            raise options.error("spin up", "cannot be negative.")
        with options.blame("samples"):
            require_memory(4 * model.space.size * self.count, f"{self.count:,} samples")

    def run(self, start: Fields, time: datetime) -> None:
        self.start, model = start, self.model
        samples = np.empty((model.space.size, self.count))
        state, self.times = start, list[datetime]()
        for number in track(range(self.count), "Climate"):
            end = time + (self.stride + (0 if number else self.spin_up)) * model.step
            state, time = model.forecast(state, time, end), end
            samples[:, number] = state.data
            self.times.append(time)
        self.samples, self.mean = start.with_data(samples), start.with_data(samples.mean(axis=1))
