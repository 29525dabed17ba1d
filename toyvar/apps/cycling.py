"""An observing system simulation experiment: observe, analyse, forecast and score, in turn."""

from dataclasses import replace
from datetime import datetime
from time import perf_counter
from typing import ClassVar, Literal

from pydantic import NonNegativeInt, PositiveInt

from toyvar.apps.application import Application, ExperimentOptions, Summary
from toyvar.apps.assimilation import Assimilation, CostOptions
from toyvar.apps.calibration import calibrate
from toyvar.apps.convergence import summarize_cost
from toyvar.apps.initial_error import InitialError, TrainingOptions, train
from toyvar.apps.nature import Nature, NatureOptions
from toyvar.apps.scores import STAGES, Scores
from toyvar.apps.variational_options import VariationalOptions
from toyvar.core.errors import RunError
from toyvar.core.field_writer import write_fields
from toyvar.core.fields import Fields, root_mean_square
from toyvar.core.options import Options, PositiveDuration
from toyvar.core.output import Output
from toyvar.core.time import Window, format_duration
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import Context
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
    training: TrainingOptions | None = None  # samples for the blocks of B that are calibrated
    free_run: bool = False  # whether to score a forecast from the first background as well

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

        # Until the nature run has spun up, stand-ins let the chains check their input.
        centred = staggering.centre(self.nature.state)
        self.initial_error = InitialError(
            options.cycling.initial_error, staggering, self.time, self.nature.state, options.seed
        )
        self.ensemble: CyclingEnsemble | None = None
        self.free: Fields | None = None
        stand_in = Perturbations.of(
            [centred.space.zeros(options.ensemble.members if options.ensemble else 2)]
        )
        members = stand_in if options.ensemble else None
        context = Context(
            tuple(first.control_times),
            centred,
            centred,
            members,
            stand_in if options.cycling.training else members,
        )
        space = setup.analysis_space(centred.space)
        self.covariance = Chain(options.cost_function.background_error, space, context)
        self.calibration: Summary = {}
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
        if cycling.training:
            with cycling.training.blame("lead"):
                self.model.steps_in(cycling.training.lead)
        if cycling.cycles > (datetime.max - setup.window.end) / self.shift:
            raise cycling.error("cycles", "the last window would end after the year 9999.")
        if cycling.analysis_time == "middle":
            if setup.kind.four_dimensional:
                raise cycling.error("analysis time", f"has no meaning in {cost.cost_type}.")
            setup.check_middle()

    def _cost_type(self, window: Window) -> CostType:
        middle = self.options.cycling.analysis_time == "middle"
        return self.setup.cost_type(window, window.middle if middle else window.end)

    def run(self, output: Output) -> Summary:
        self._spin_up(output)
        started = perf_counter()
        for cycle in output.track(range(self.options.cycling.cycles), "Cycling"):
            try:
                last = self._cycle(cycle, output)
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
        return (
            self.scores.summary()
            | self.calibration
            | {"bias": biases, "seconds": {"cycling": seconds}}
        )

    def _spin_up(self, output: Output) -> None:
        self.nature.advance(self.time)
        calibrate(self.initial_error.chain, self.initial_error.context(self.nature.state), output)
        self.estimate = self.nature.state + self.initial_error.draw("first background")
        self.free = self.estimate if self.options.cycling.free_run else None
        if options := self.options.ensemble:
            members = self.initial_error.around(self.estimate, options.members, "member")
            self.ensemble = CyclingEnsemble(
                options, self.model, self.staggering, members, self.time
            )
        self.training = None
        if training := self.options.cycling.training:
            self.training = train(training, self.model, self.initial_error, self.estimate, output)

    def _cycle(self, cycle: int, output: Output) -> dict[str, Fields]:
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

        cost = self._cost_function(kind, observed, output if cycle == 0 else None)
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

    def _cost_function(
        self, kind: CostType, observed: list[ObsTerm], output: Output | None
    ) -> CostFunction:
        """In the first cycle, which has `output`, B is calibrated."""
        states, state, now = [], self.estimate, self.time
        for time in kind.background_times:
            state, now = self.model.forecast(state, now, time), time
            states.append(state)
        background = kind.start(states)
        centred = self.staggering.centre(kind.state_at(background, kind.control_times[0]))
        members = self.ensemble.perturbations(kind.control_times) if self.ensemble else None
        context = Context(
            tuple(kind.control_times), centred, centred, members, seed=self.options.seed
        )
        if output:
            self.calibration = calibrate(
                self.covariance, replace(context, samples=self.training or members), output
            )
            self.training = None
        else:
            self.covariance.update(context)
        terms = [*observed, *self.constraints]
        return CostFunction(kind, background, self.staggering, self.covariance, terms)

    def _score(self, states: dict[str, Fields], time: datetime) -> None:
        for stage in STAGES:
            error = self.staggering.centre(states[stage] - states["truth"])
            self.scores.add("rmse", stage, root_mean_square(error))
        if self.free:
            since = self.scores.times[-1] if self.scores.times else self.setup.window.begin
            self.free = self.model.forecast(self.free, since, time)
            self.scores.add(
                "rmse",
                "free",
                root_mean_square(self.staggering.centre(self.free - states["truth"])),
            )
        if self.ensemble:
            for stage, spread in zip(STAGES, self.ensemble.spreads(time), strict=True):
                self.scores.add("spread", stage, spread)
