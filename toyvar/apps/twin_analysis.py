"""One analysis that needs no files: a nature run gives its background and its observations."""

import logging

from toyvar.apps.analysis import AnalysisCostOptions, AnalysisOptions, SingleAnalysis
from toyvar.assemble.from_options import ASSIMILATED, observers_from, window_model_from
from toyvar.config.section import Section
from toyvar.core.display import three_digits
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.covariance.spellings import AnyCovariance
from toyvar.cycling.initial_error import InitialError
from toyvar.cycling.nature import Nature
from toyvar.cycling.nature_options import NatureOptions
from toyvar.cycling.schedule import Schedule
from toyvar.diagnostics.verification import Verification
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.base import AnalysisResult, Minimization
from toyvar.models.base import models
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.cost_types.base import WindowState
from toyvar.variational.cost_types.window_model import WindowModel

log = logging.getLogger("toyvar")


class TwinCostOptions(AnalysisCostOptions):
    def check(self) -> None:
        self.require("geometry", "model", "background error")
        CostOptions.check(self)


class TwinOptions(AnalysisOptions):
    """One analysis of a known truth, from which its background and observations are made."""

    cost_function: TwinCostOptions
    nature_run: NatureOptions  # the run that serves as the truth
    initial_error: AnyCovariance  # the background is the truth plus a draw from this covariance

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        NatureOptions.inherit_model(section)

    def check(self) -> None:
        self.nature_run.refuse_given_data(self.cost_function, bool(self.cost_function.background))
        super().check()

    def has_state(self) -> bool:
        return True


class TwinAnalysis(SingleAnalysis):
    """One analysis of observations that are made from a known truth."""

    Options = TwinOptions
    options: TwinOptions

    def _read_background(self, geometry: Geometry) -> tuple[WindowModel, list[Fields]]:
        options, cost, window = self.options, self.options.cost_function, self.window
        assert cost.model
        model = models.build(cost.model, geometry).with_context(seed=options.seed)
        truth = options.nature_run.start(model, window, options.seed)
        model = model.fitted_to(truth.state.space)
        cost.check_middle(model)
        window_model = window_model_from(cost, model.space, model)
        kind, staggering = self._cost_type(window_model), window_model.staggering
        times = kind.background_times
        with options.nature_run.blame("model"):
            for time in (*times, kind.control_times[0], window.end):
                truth.model.steps_in(time - window.begin)
        observers = observers_from(
            cost.observations,
            staggering.centred,
            window,
            ASSIMILATED,
            cycled=True,
            seed=options.seed,
        )
        self.nature = Nature(observers, truth, model, staggering, window.length, options.seed)
        self.nature.advance(window.begin)
        self.truth = self.nature.truth_at(kind.control_times[0])
        centred = staggering.centre(state := self.nature.true_state_at(times[0]))
        error = InitialError(options.initial_error, staggering, times[0], centred, options.seed)
        error.calibrate(centred)
        first = state + error.draw("first background")
        return window_model, [model.forecast(first, times[0], time) for time in times]

    def _observations(self) -> list[WindowObs]:
        return self.nature.observe(Schedule(self.window, self.window.length, True).window(0))

    def _write_states(
        self, output: Output, analysis: WindowState, minimization: Minimization
    ) -> None:
        super()._write_states(output, analysis, minimization)
        write_fields(output.dataset("truth"), "truth", {self.kind.control_times[0]: self.truth})

    def _summary(self, analysis: AnalysisResult, minimization: Minimization) -> Summary:
        """Return the summary, with the errors at the time of the increment."""
        space, time = self.staggering.centred, self.kind.control_times[0]
        verification = Verification(space, 0, self.context.comm)
        states = {
            "background": self.kind.at_starts(self.background.x)[time],
            "analysis": analysis.state.cost_type.at_starts(analysis.state.x)[time],
        }
        errors = {}
        for stage, state in states.items():
            measures, _ = verification.measure(self.staggering.centre(state).data, self.truth.data)
            errors[stage] = dict(zip(space.names, measures[0].tolist(), strict=True))
        for name in space.names:
            message = "The RMSE of %s against the truth: background %s, analysis %s."
            log.info(message, name, *(three_digits(errors[stage][name]) for stage in states))
        return super()._summary(analysis, minimization) | {"truth rmse": errors}
