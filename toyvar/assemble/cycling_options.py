"""The sections of a cycled experiment."""

import logging
from datetime import timedelta
from typing import Any, ClassVar, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from toyvar.assemble.method_options import (
    METHODS,
    check_method,
    drop_unused,
    method_in,
    method_name,
)
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Duration, Options, PositiveDuration
from toyvar.config.overrides import apply_overrides, spell_out
from toyvar.config.section import Section
from toyvar.covariance.spellings import AnyCovariance
from toyvar.cycling.nature_options import NatureOptions
from toyvar.cycling.training_options import NmcOptions, TrainingOptions
from toyvar.cycling.tuning import TuningOptions
from toyvar.diagnostics.departures import DiagnosticsOptions
from toyvar.diagnostics.forecasts import ForecastScoreOptions
from toyvar.diagnostics.influence import ImpactOptions
from toyvar.ensemble.options import EnsembleOptions
from toyvar.io.adjustment import AnalysisBounds
from toyvar.io.state_files import StateFile
from toyvar.methods.climate import ClimateOptions
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.options import VariationalOptions

log = logging.getLogger("toyvar")


class CycleOptions(Options):
    """How the analysis is repeated, and what is kept and scored on the way."""

    cycles: PositiveInt  # the number of cycles, with the burn-in
    # The first cycles, which are not scored. If `--set` leaves too few cycles for it, it becomes a
    # third of them.
    burn_in: NonNegativeInt = 0
    # The analysis. All but `variational` are baselines: the climate's mean, an analysis with the
    # climate's mean and covariance, the members' own filter, and the extended Kalman filter, for up
    # to 5,000 values.
    method: Literal[*METHODS] = "variational"  # type: ignore[valid-type]
    # The climate for the methods `climatology` and `optimal interpolation`.
    climate: ClimateOptions | None = None
    # The Kalman filter's ρ in Pᵇ = ρ² M Pᵃ Mᵀ + Q; by default 1.
    inflation: PositiveFloat | None = None
    model_error: AnyCovariance | None = None  # the Q that the Kalman filter adds in each cycle
    # The time from one window to the next. Only in the 4D cost types may it be shorter than the
    # window; by default the window's length.
    shift: PositiveDuration | None = None
    analysis_time: Literal["end", "middle"] = "end"  # where in the window a 3D cost type analyses
    # The covariance of the first background's error and of the first members. Additive inflation
    # and `training` draw from it too.
    initial_error: AnyCovariance | None = None
    # The samples for the blocks of B that are calibrated; by default the first members.
    training: TrainingOptions | None = None
    tuning: TuningOptions | None = None  # how B tunes itself as it cycles
    free_run: bool = False  # also scores a forecast from the first background. It needs a truth
    # Scores forecasts from the analyses. A comparison with a truth has them anyway: every fourth
    # analysis starts one of four cycles.
    forecasts: ForecastScoreOptions | None = None
    # The most true errors that are kept to train a later B; by default 200, or fewer on a large
    # grid.
    error_samples: int | None = Field(None, ge=0, le=10_000)
    nmc: NmcOptions | None = None  # keeps differences of forecasts, to train a later B
    save_every: PositiveInt | None = None  # the cycles between the states in `history.nc`
    checkpoint_interval: Duration = timedelta(seconds=30)  # the real time between checkpoints

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("method"), str):
            section["method"] = method_name(section["method"])
        if isinstance(section.get("nmc"), bool):
            section["nmc"] = {} if section["nmc"] else None

    def check(self) -> None:
        if self.burn_in >= self.cycles:
            message = f"{self.burn_in} leaves none of the {self.cycles} cycles to score."
            raise self.error("burn in", message)
        if (self.save_every or 0) > self.cycles:
            log.warning(
                "%s: is more than the cycles, so no state is saved.", self.place("save every")
            )


class CyclingCostOptions(CostOptions):
    background: StateFile | None = None  # the first background, where no nature run makes it
    analysis_bounds: AnalysisBounds | None = None  # by variable, clips the analysis

    def check(self) -> None:
        self.require("geometry", "model")
        super().check()


class CyclingDiagnostics(DiagnosticsOptions):
    # In cycling with a truth, what each observation did to a forecast's error (FSOI).
    impact: ImpactOptions | None = None


class CyclingOptions(ExperimentOptions):
    """A series of analyses, each of which starts from the forecast of the one before."""

    may_change: ClassVar = ("cycling.cycles", "cycling.checkpoint interval")
    refused: ClassVar = {
        "output": 'cycling writes its states by "save every". For a "filename" that your model can '
        "start from, run one analysis for each window, on that model's own forecast"
    }

    cycling: CycleOptions  # how many cycles there are, and what they do
    # The truth. Without it, the background and the observations come from files.
    nature_run: NatureOptions | None = None
    ensemble: EnsembleOptions | None = None  # members that are cycled too, for B or the LETKF
    cost_function: CyclingCostOptions  # the window, the background, B and the observations
    # How the cost function is minimized. Only the method `variational` needs it.
    variational: VariationalOptions | None = None
    # Further measures of the analysis.
    diagnostics: CyclingDiagnostics = Field(default_factory=CyclingDiagnostics)

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if "comparison" not in section:  # whose variants may need what its base does not
            for place in drop_unused(section).values():
                log.warning('%s: not used, as the method is "%s".', place, method_in(section))
            cls._spell_out_preliminary_paths(section)
        NatureOptions.inherit_model(section)

    @classmethod
    def _spell_out_preliminary_paths(cls, section: Section) -> None:
        """Give a preliminary run's `set` full paths, which keep their meaning in a dump."""
        for path in ("cycling.training.preliminary run", "cycling.training.run"):
            run: Any = section
            for key in path.split("."):
                run = run.get(key) if isinstance(run, Section) else None
            if isinstance(run, Section) and isinstance(run.get("set"), Section):
                config = section.copy()
                apply_overrides(config, {"cycling.training": run.get("training")})
                if b := run.get("background error"):
                    apply_overrides(config, {"cost function.background error": b})
                settings = spell_out(config, run["set"], cls.top_keys())
                if list(settings) != list(run["set"]):
                    apply_overrides(section, {f"{path}.set": settings})

    def check(self) -> None:
        method, variational = self.cycling.method, self.variational
        if method == "variational" and not variational:
            raise self.error(None, 'the key "variational" is missing.')
        if "cost function.background error" not in METHODS[method].unused:
            self.cost_function.require("background error")
        assert self.cost_function.model
        check_method(self.cycling._section, method, self.cost_function.model.name, self.ensemble)
        for stage in (variational.minimizer, *variational.iterations) if variational else ():
            if "online diagnostics" in stage.dump():
                raise stage.error("online diagnostics", "not supported in cycling.")
        cost = self.cost_function
        if self.diagnostics.impact and (cost.model_error or cost.model_aux_error):
            raise self.diagnostics.error(
                "impact", "not supported where the model is corrected too."
            )
        if self.nature_run:
            self.nature_run.refuse_given_data(
                cost, bool(cost.background and not self.nature_run.files)
            )
        else:
            self._check_on_files()
        ensemble, cycling = self.ensemble, self.cycling
        needs = {
            "a nature run": self.nature_run and not cost.background,
            "drawing the first members": ensemble and not ensemble.initial_members,
            "additive inflation": ensemble and ensemble.inflation.additive,
            "training from perturbed forecasts": cycling.training and cycling.training.members,
        }
        purpose = next(filter(needs.get, needs), None)
        if purpose and not cycling.initial_error:
            raise cycling.error(None, f'the key "initial error" is missing, which {purpose} needs.')
        preliminary = cycling.training and cycling.training.preliminary_run
        if cycling.initial_error and not (purpose or preliminary):
            log.warning(
                "%s: not used, as nothing is drawn from it.", cycling.place("initial error")
            )

    def _check_on_files(self) -> None:
        cost = self.cost_function
        if not cost.background:
            raise self.error(None, 'needs a "nature run", or a "background" in its cost function.')
        cost.observations.refuse_true_bias()
        cost.observations.refuse_noise()
        if cost.observations.obs_perturbations:
            raise cost.observations.error("obs perturbations", "not supported in cycling.")
        wants = [(entry.obs_space, "generate") for entry in cost.observations.observers]
        for options, key in [
            *wants,
            *((self.cycling, key) for key in ("free run", "error samples")),
            (self.diagnostics, "impact"),
        ]:
            if getattr(options, key.replace(" ", "_")):
                raise options.error(key, 'needs a "nature run", as there is no truth without one.')

    @property
    def shift(self) -> timedelta:
        return self.cycling.shift or self.cost_function.time_window.window.length
