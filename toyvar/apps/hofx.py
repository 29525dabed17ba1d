"""H(x) along a forecast or for one state, and observations made from it."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.forecast import ForecastOptions
from toyvar.apps.obs_output import observation_counts, write_observations
from toyvar.assemble.from_options import observers_from
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Duration
from toyvar.config.section import Section
from toyvar.config.window import WindowOptions
from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.time import Slots, Window, format_date
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.geometry.staggering import Staggering
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile
from toyvar.models.base import AnyModel, Model, models
from toyvar.models.initial import InitialCondition
from toyvar.models.run import Run
from toyvar.obs.filters.stages import warn_of_unused_filters
from toyvar.observing.hofx import HofX, observe_trajectory
from toyvar.observing.observer import Observer
from toyvar.observing.options import ObservationsOptions


class HofXOptions(ExperimentOptions):
    """H(x): what the instruments would read in a state or a forecast. It can make observations."""

    accepted: ClassVar = ForecastOptions.accepted
    refused: ClassVar = ForecastOptions.refused

    geometry: AnyGeometry  # the grid
    time_window: WindowOptions  # the span of time whose observations are used
    state: StateFile | None = None  # one state for all times, in place of a forecast
    model: AnyModel | None = None  # the model of the forecast that is observed
    initial_condition: InitialCondition | None = None  # the start of the forecast that is observed
    forecast_length: Duration | None = None  # its length; by default to the window's end
    observations: ObservationsOptions  # the observations to simulate
    make_obs: bool = False  # writes H(x) as the observed values

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        WindowOptions.translate_flat(section)
        ObservationsOptions.translate_list(section)
        if isinstance(observations := section.get("observations"), Section):
            section["observations"] = observations = observations.copy()
            key = "obs perturbations"  # it stood at the top level before 2023
            if key in section and key not in observations:
                observations.put(key, section.pop(key), section.place(key))

    def check(self) -> None:
        self.one_of("state", "initial condition")
        self.one_of("state", "model")
        self.observations.refuse_desroziers()
        if not self.make_obs:
            self.observations.refuse_true_bias()
        self.one_of("state", "forecast length", required=False)


class HofXApplication(Application):
    name = "hofx"
    Options = HofXOptions

    def __init__(self, options: HofXOptions, comm: Communicator) -> None:
        self.options = options
        window, geometry = options.time_window.window, options.geometry.build()
        self.model: Model | None = None
        if options.state:
            if not window.begin <= options.state.date <= window.end:
                raise options.state.error("date", f"must be within the window {window}.")
            self.state, self.slots = options.state.read(geometry), Slots(options.state.date)
        else:
            assert options.model and options.initial_condition
            model = models.build(options.model, geometry)
            model = model.with_context(seed=options.seed, purpose="forecast")
            self.model, self.state = options.initial_condition.start(model, options.seed)
            self.slots = self._forecast_slots(self.model, options.initial_condition, window)
        self.staggering = Staggering.of(self.state.space)
        space, observations = self.staggering.centred, options.observations
        groups = ["ObsError"] if observations.obs_perturbations else []
        self.observers = observers_from(
            observations, space, window, groups, cycled=False, seed=options.seed
        )

    def _forecast_slots(self, model: Model, start: InitialCondition, window: Window) -> Slots:
        if start.date > window.begin:
            raise start.error("date", f"must not be after the beginning of the window {window}.")
        length = self.options.forecast_length
        if length is None:
            length = -((start.date - window.end) // model.step) * model.step
        if start.date + length < window.end:
            end = format_date(start.date + length)
            raise self.options.error(
                "forecast length", f"ends at {end}, inside the window {window}."
            )
        with self.options.blame("forecast length"):
            return Slots(start.date, model.step, model.steps_in(length) + 1, window.holds_begin)

    def subjects(self, output: Output) -> Iterator[Subjects]:
        yield Subjects(self.state, self.model, None, self.observers, self.slots.begin)

    def run(self, output: Output) -> Summary:
        hofx = [observer.hofx(observer.obs, self.slots) for observer in self.observers]
        run = Run(self.model, self.state, self.slots.begin) if self.model else None

        def state_at(slot: int) -> Array:
            return (run.at(self.slots.time(slot)) if run else self.state).data

        observe_trajectory(hofx, state_at, self.staggering.to_points.forward)
        pairs = zip(self.observers, hofx, strict=True)
        return {"observations": {one.name: self._finish(output, one, h) for one, h in pairs}}

    def _finish(self, output: Output, observer: Observer, h: HofX) -> Summary:
        obs, bias = observer.obs, observer.present_bias(h)
        values = hofx = observer.synthetic.noise_free(h) + bias
        if self.options.observations.obs_perturbations:
            values = observer.synthetic.perturbed(obs, hofx, self.options.seed).groups["ObsValue"]
        if self.options.make_obs:
            obs = obs.with_groups(ObsValue=values)
        else:
            hofx = values  # OOPS perturbs what it writes, whether as hofx or as observations
        warn_of_unused_filters(observer.filters, 0)
        screening = observer.screen(obs, hofx, bias, needs_errors=False)
        flags, errors = screening.flags, np.where(screening.passed, screening.errors, np.nan)
        ombg = obs.group("ObsValue") - hofx
        obs = obs.with_groups(
            hofx=hofx, ombg=ombg, ObsBias=bias, EffectiveQC=flags, EffectiveError=errors
        )
        write_observations(output, observer, obs)
        return observation_counts(observer, self.options.time_window.window, flags)
