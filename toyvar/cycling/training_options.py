"""`cycling.training` and `cycling.nmc`: where the samples of a static B come from."""

from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from toyvar.config.options import Duration, InputFile, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.time import format_duration
from toyvar.covariance.spellings import AnyCovariance
from toyvar.io.results import dataset_in
from toyvar.methods.climate import ClimateOptions

DATASETS = {"true errors": "error-samples", "nmc": "nmc-samples"}
_SPELLINGS = {
    **dict.fromkeys(("true errors", "errors", "truth", "error samples"), "true errors"),
    **dict.fromkeys(("nmc", "nmc differences", "nmc samples", "forecast differences"), "nmc"),
}


class NmcOptions(Options):
    """The NMC method's samples: differences of a long and a short forecast for the same time."""

    long: PositiveDuration = timedelta(days=2)  # the longer forecast, a multiple of the cycle
    short: Duration = timedelta(days=1)  # the shorter one, likewise. `PT0S` is the analysis
    every: PositiveInt = 1  # the cycles between samples, after the burn-in
    # The most that are kept; by default 200, or fewer on a large grid.
    samples: int | None = Field(None, ge=2, le=10_000)

    def check(self) -> None:
        if not timedelta(0) <= self.short < self.long:
            long, short = format_duration(self.long), format_duration(self.short)
            raise self.error(
                "short", f'must be from zero to less than "long", {long}, not {short}.'
            )


class FirstTraining(Options):
    """The source of the samples that train B: another run, a free run, or perturbed forecasts."""

    run: InputFile | None = None  # the folder of an earlier run that kept samples
    # Which of a run's samples: its background errors, or its differences of forecasts; by default
    # those that it has.
    samples: Literal["true errors", "nmc"] | None = None
    free_run: ClimateOptions | None = None  # takes the model's climate as the samples
    # Takes so many forecasts of perturbed states, in each sub-ensemble.
    members: int | None = Field(None, ge=2, le=10_000)
    # The groups of those forecasts, each with its own mean; by default 1.
    sub_ensembles: PositiveInt | None = Field(None, alias="sub-ensembles")
    lead: PositiveDuration | None = None  # the length of those forecasts
    scale: PositiveFloat | None = None  # multiplies the samples, and so B's standard deviations

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(kind := section.get("samples"), str):
            section["samples"] = kind = _SPELLINGS.get(kind.lower(), kind)
        if isinstance(run := section.get("run"), str | Path) and Path(run).suffix != ".nc":
            folders = section.where.folders
            run = Path(run).expanduser()
            found = next((folder / run for folder in folders if (folder / run).is_dir()), run)
            files = {key: run / dataset_in(found, name).name for key, name in DATASETS.items()}
            held = (file for file in files.values() for root in folders if (root / file).exists())
            section["run"] = files.get(str(kind)) or next(held, files["true errors"])

    def check(self) -> None:
        self.one_of("run", "members", "free run")
        self.one_of("run", "lead", "free run")
        self.one_of("run", "sub-ensembles", "free run", required=False)
        self.one_of("members", "samples", "free run", required=False)
        held = {name: kind for kind, name in DATASETS.items()}.get(
            self.run.stem if self.run else ""
        )
        if held and self.samples not in (None, held):
            raise self.error("samples", f'is "{self.samples}", but {self.run} holds "{held}".')


class PreliminaryOptions(Options):
    """This experiment, cycled beforehand with a first B, to make the samples that train B."""

    cycles: PositiveInt  # the number of its cycles
    # Its first cycles, which give no samples; by default a fifth of them.
    burn_in: NonNegativeInt | None = None
    seed: NonNegativeInt = 1_000_000  # its own seed, which does not follow the experiment's
    background_error: AnyCovariance | None = None  # its B; by default the experiment's
    training: FirstTraining | None = None  # the samples that train that B
    nmc: NmcOptions | None = None  # the differences of forecasts that it keeps
    set: dict[str, Any] = Field(default_factory=dict)  # any other values that differ, by key path


class TrainingOptions(FirstTraining):
    """The source of B's training samples, which may also be a preliminary run."""

    # A run that is made first for its samples. Its own `training` cannot have one.
    preliminary_run: PreliminaryOptions | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("run"), Section):
            section.rename("run", "preliminary run")
        super().translate(section)

    def check(self) -> None:
        self.one_of("run", "preliminary run", "members", "free run")
        if not self.preliminary_run:
            return super().check()
        for key in ("lead", "sub-ensembles"):
            self.one_of("preliminary run", key)
        return None
