"""The errors that start a cycled experiment, and the forecasts from them that train its B."""

from datetime import datetime

from pydantic import Field, PositiveInt

from toyvar.core.fields import Fields, deviations, stack
from toyvar.core.options import Options, PositiveDuration
from toyvar.core.output import Output
from toyvar.core.random import stream
from toyvar.core.staggering import Staggering
from toyvar.covariance.chain import Chain, ChainOptions
from toyvar.covariance.context import Context
from toyvar.covariance.perturbations import Perturbations
from toyvar.models.base import Model


class InitialError:
    def __init__(
        self,
        options: ChainOptions,
        staggering: Staggering,
        time: datetime,
        state: Fields,
        seed: int,
    ) -> None:
        self.staggering = staggering
        self.time = time
        self.seed = seed
        self.chain = Chain(options, staggering.centred, self.context(state))

    def context(self, state: Fields) -> Context:
        centred = self.staggering.centre(state)
        return Context((self.time,), centred, centred, seed=self.seed)

    def draw(self, purpose: str, *numbers: int) -> Fields:
        draw = self.chain.randomize(stream(self.seed, purpose, *numbers))
        return Fields(self.staggering.state, self.staggering.to_state.forward(draw.data))

    def around(self, state: Fields, members: int, purpose: str) -> Fields:
        """An ensemble whose mean is the state."""
        return (
            deviations(stack(self.draw(purpose, number) for number in range(1, members + 1)))
            + state
        )


class TrainingOptions(Options):
    members: int = Field(ge=2, le=10_000)  # in each sub-ensemble
    sub_ensembles: PositiveInt = Field(1, alias="sub-ensembles")
    lead: PositiveDuration


def train(
    options: TrainingOptions, model: Model, error: InitialError, state: Fields, output: Output
) -> Perturbations:
    """Forecasts of perturbed states, along a free run from the first background."""
    begin, end, forecasts = error.time, error.time + options.lead, []
    for group in output.track(range(options.sub_ensembles), "Training"):
        members = model.forecast(
            error.around(state, options.members, f"training {group}"), begin, end
        )
        forecasts.append(error.staggering.centre(members))
        state = model.forecast(state, begin, end)
    return Perturbations.of([stack(forecasts)], [options.members] * options.sub_ensembles)
