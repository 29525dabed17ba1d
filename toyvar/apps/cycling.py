"""An observing system simulation experiment: observe, analyse, forecast and score, in turn."""

from datetime import datetime
from time import perf_counter
from typing import ClassVar, Literal

from pydantic import NonNegativeInt, PositiveInt

from toyvar.apps.application import Application, ExperimentOptions, Summary
from toyvar.apps.assimilation import Assimilation, CostOptions
from toyvar.apps.convergence import summarize_cost
from toyvar.apps.nature import Nature, NatureOptions
from toyvar.apps.scores import STAGES, Scores
from toyvar.apps.variational_options import VariationalOptions
from toyvar.core.errors import RunError
from toyvar.core.field_writer import write_fields
from toyvar.core.fields import Fields, root_mean_square, stack
from toyvar.core.options import Options, PositiveDuration
from toyvar.core.output import Output
from toyvar.core.random import stream
from toyvar.core.time import Window, format_duration
from toyvar.covariance.block import Context
from toyvar.covariance.chain import Chain
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import AnyCovariance
from toyvar.ensemble.cycle import CyclingEnsemble, EnsembleOptions
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_types import CostType
from toyvar.variational.incremental import minimize
from toyvar.variational.instrument import instruments
from toyvar.variational.jo import ObsTerm


class CycleOptions(Options):
    cycles: PositiveInt  # all of them, with the burn-in
    burn_in: NonNegativeInt = 0
    shift: PositiveDuration | None = None  # the window's length by default
    analysis_time: Literal["end", "middle"] = "end"  # of the 3D cost types
    initial_error: AnyCovariance  # of the first background, and the spread of the first members

    def check(self) -> None:
        if self.burn_in >= self.cycles:
            message = f"{self.burn_in} leaves none of the {self.cycles} cycles to score."
            raise self.error("burn in", message)


class CyclingCostOptions(CostOptions):
    refused: ClassVar = {
        **CostOptions.refused,
        "background": 'the first background is the nature run plus a draw from "initial error"',
    }

    def check(self) -> None:
        super().check()
        if not self.model:
            raise self.error(None, 'the key "model" is missing, which cycling needs.')
        if self.observations.obs_perturbations:
            message = "has no effect here: synthetic observations always have noise."
            raise self.observations.error("obs perturbations", message)
        for source in (observer.obs_space for observer in self.observations.observers):
            if source.obsdatain:
                raise source.error("obsdatain", 'an OSSE makes its observations: use "generate".')
            if source.obsdataout:
                raise source.error("obsdataout", "not supported in cycling.")


class CyclingOptions(ExperimentOptions):
    cycling: CycleOptions
    nature_run: NatureOptions
    ensemble: EnsembleOptions | None = None
    cost_function: CyclingCostOptions
    variational: VariationalOptions

    def check(self) -> None:
        for stage in (self.variational.minimizer, *self.variational.iterations):
            if "online diagnostics" in stage.dump():
                raise stage.error("online diagnostics", "not supported in cycling.")


class Cycling(Application):
    """`estimate` is the latest analysis, valid at `time`. The next background is its forecast."""

    name = "cycling"
    Options = CyclingOptions

    def __init__(self, options: CyclingOptions) -> None:
        self.options = options
        self.setup = setup = Assimilation(options.cost_function, options.variational)
        assert setup.model
        self.model = setup.model
        self.shift = options.cycling.shift or setup.window.length
        self._check_times()
        self.staggering = staggering = setup.geometry.staggering(self.model.space)
        self.time = setup.window.begin
        self.nature = Nature(options.nature_run, self.model, staggering, self.time, options.seed)
        observations = options.cost_function.observations
        self.instruments = instruments(observations, staggering.centred, setup.window)
        for instrument in self.instruments:
            instrument.require()
        first = self._cost_type(setup.window)
        self.constraints = setup.constraints(staggering.centred, first.slots)

        # Until the nature run has spun up, its initial state stands in for the background.
        centred = staggering.centre(self.nature.state)
        context = Context((self.time,), centred, centred)
        self.initial_error = Chain(options.cycling.initial_error, centred.space, context)
        self.ensemble: CyclingEnsemble | None = None
        members = None
        if options.ensemble:
            draws = staggering.centre(self._draws(options.ensemble.members))
            members = Perturbations([draws] * len(first.control_times))
        context = Context(tuple(first.control_times), centred, centred, members)
        space = setup.analysis_space(centred.space)
        self.covariance = Chain(options.cost_function.background_error, space, context)
        self.scores = Scores(centred.space, options.cycling.burn_in)

    def _check_times(self) -> None:
        cycling, setup, cost = self.options.cycling, self.setup, self.options.cost_function
        length = format_duration(setup.window.length)
        with cost.time_window.blame("length"):
            self.model.steps_in(setup.window.length)
        with cost.blame("subwindow"):
            self.model.steps_in(setup.step)
        if self.shift > setup.window.length:
            raise cycling.error("shift", f"is longer than the window, {length}, and leaves gaps.")
        if self.shift < setup.window.length and not setup.kind.four_dimensional:
            raise cycling.error(
                "shift", f"must be the window's length, {length}, in {cost.cost_type}."
            )
        if self.shift % setup.step:
            raise cycling.error("shift", f"is not a multiple of {format_duration(setup.step)}.")
        if cycling.cycles > (datetime.max - setup.window.end) / self.shift:
            raise cycling.error("cycles", "the last window would end after the year 9999.")
        if cycling.analysis_time == "middle":
            if setup.kind.four_dimensional:
                raise cycling.error("analysis time", f"has no meaning in {cost.cost_type}.")
            setup.check_middle()

    def _cost_type(self, window: Window) -> CostType:
        middle = self.options.cycling.analysis_time == "middle"
        return self.setup.cost_type(window, window.middle if middle else window.end)

    def _draw(self, purpose: str, *numbers: int) -> Fields:
        draw = self.initial_error.randomize(stream(self.options.seed, purpose, *numbers))
        return Fields(self.model.space, self.staggering.to_state.forward(draw.data))

    def _draws(self, members: int) -> Fields:
        return stack(self._draw("member", number) for number in range(1, members + 1))

    def run(self, output: Output) -> Summary:
        self._spin_up()
        started = perf_counter()
        for cycle in output.track(range(self.options.cycling.cycles), "Cycling"):
            try:
                last = self._cycle(cycle)
            except RunError as error:
                self.scores.write(output)
                raise RunError(f"in cycle {cycle + 1}, {error}") from None
        seconds = perf_counter() - started
        self.scores.write(output)
        for name, state in last.items():
            write_fields(
                output.dataset(name), f"{name} of the last cycle", {self.nature.time: state}
            )
        biased = [(each.name, each.bias) for each in self.instruments if each.bias]
        biases = {name: bias.summary(bias.coefficients) for name, bias in biased}
        return self.scores.summary() | {"bias": biases, "seconds": {"cycling": seconds}}

    def _spin_up(self) -> None:
        self.nature.advance(self.time)
        truth = self.staggering.centre(self.nature.state)
        self.initial_error.update(Context((self.time,), truth, truth))
        self.estimate = self.nature.state + self._draw("first background")
        if options := self.options.ensemble:
            members = Perturbations([self._draws(options.members)]).at_times[0] + self.estimate
            self.ensemble = CyclingEnsemble(
                options, self.model, self.staggering, members, self.time
            )

    def _cycle(self, cycle: int) -> dict[str, Fields]:
        """One cycle. It gives the truth, background and analysis at the window's end."""
        offset = cycle * self.shift
        window = Window(self.setup.window.begin + offset, self.setup.window.end + offset)
        kind = self._cost_type(window)
        handover = window.begin + self.shift if kind.four_dimensional else kind.control_times[0]
        # Only observations after the last window's end are new, so each is used once.
        fresh = zip(
            self.instruments, self.nature.observe(self.instruments, window.end, cycle), strict=True
        )
        observed = [ObsTerm(instrument, obs, kind.slots) for instrument, obs in fresh]
        if self.ensemble:
            self.ensemble.forecast(
                observed, kind.slots, {*kind.control_times, handover, window.end}
            )

        cost = self._cost_function(kind, observed)
        solution = minimize(cost, self.options.variational.minimizer, self.setup.loops)
        dz = solution.increments[-1]
        self.estimate, self.time = kind.state_at(cost.state(dz), handover), handover
        for instrument, coefficients in zip(self.instruments, cost.parameters(dz), strict=False):
            if instrument.bias:
                instrument.bias.carry(coefficients)
        if self.ensemble:
            self.ensemble.update(observed, self.estimate, handover)

        states = {
            "truth": self.nature.state,
            "background": kind.state_at(cost.background, window.end),
            "analysis": self.model.forecast(self.estimate, handover, window.end),
        }
        self._score(states, window.end)
        iterations = len(solution.iterations) - len(self.setup.loops)
        counts = summarize_cost(cost.terms, solution.costs[-1]) | {"iterations": iterations}
        self.scores.close_cycle(window.end, counts)
        return states

    def _cost_function(self, kind: CostType, observed: list[ObsTerm]) -> CostFunction:
        states, state, now = [], self.estimate, self.time
        for time in kind.background_times:
            state, now = self.model.forecast(state, now, time), time
            states.append(state)
        background = kind.start(states)
        centred = self.staggering.centre(kind.state_at(background, kind.control_times[0]))
        members = self.ensemble.perturbations(kind.control_times) if self.ensemble else None
        self.covariance.update(Context(tuple(kind.control_times), centred, centred, members))
        terms = [*observed, *self.constraints]
        return CostFunction(kind, background, self.staggering, self.covariance, terms)

    def _score(self, states: dict[str, Fields], time: datetime) -> None:
        for stage in STAGES:
            error = self.staggering.centre(states[stage] - states["truth"])
            self.scores.add("rmse", stage, root_mean_square(error))
        if self.ensemble:
            for stage, spread in zip(STAGES, self.ensemble.spreads(time), strict=True):
                self.scores.add("spread", stage, spread)
