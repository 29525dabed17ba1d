"""The `obs bias` section, in UFO's spellings of today and of 2021, and in OOPS's for Lorenz-95."""

import logging
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from toyvar.biascorr.predictors.base import AnyPredictor
from toyvar.config.options import InputFile, Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.obs.channels import Channels
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


ByChannel = Annotated[tuple[float, ...], BeforeValidator(_listed)]  # or one value for all


def for_each_column(values: float | tuple[float, ...], obs: ObsSpace) -> Array:
    if np.size(values) not in (1, obs.shape[1]):
        raise InputError(f"needs one value, or {obs.shape[1]}: one for each channel or variable.")
    return np.zeros(obs.shape[1]) + values


class PriorInflation(Options):
    ratio: PositiveFloat = 1.1  # the usual factor
    # The factor for a channel with too few observations.
    ratio_for_small_dataset: PositiveFloat = 2.0

    @property
    def larger(self) -> float:
        return max(self.ratio, self.ratio_for_small_dataset)


class PriorVariance(Options):
    accepted: ClassVar = ("group",)

    input_file: InputFile | None = None  # an earlier run's analysed variances
    # Factors on a variance in each cycle.
    inflation: PriorInflation = Field(default_factory=PriorInflation)


_CYCLED = ("minimal required obs number", "variance range", "largest analysis variance", "prior")


class BiasCovarianceOptions(Options):
    """The variance of β. One of the first two keys fixes it, or else each cycle updates it."""

    accepted: ClassVar = ("step size",)
    refused: ClassVar = {"new record analysis variance": "there is one record"}

    # A fixed standard deviation of β: one for all, or one for each variable or channel.
    standard_deviation: PositiveFloat | tuple[NonNegativeFloat, ...] | None = Field(
        None, alias="standard_deviation"
    )
    # N, for a variance of σₒ²/N: one for all, or one for each channel.
    number_of_observations: ByChannel | None = None
    # A channel with so many observations or fewer keeps its β.
    minimal_required_obs_number: NonNegativeInt = 0
    # The least and the greatest variance. With no `prior` it starts at the greatest. `[0, 0]` holds
    # β fixed.
    variance_range: tuple[NonNegativeFloat, NonNegativeFloat] = (1e-6, 10.0)
    # The most that an analysis variance may be. With `prior`, a coefficient that no file gives
    # starts from it.
    largest_analysis_variance: PositiveFloat = 1e4
    # The first variances, and how they grow.
    prior: PriorVariance = Field(default_factory=PriorVariance)
    output_file: Path | None = None  # a file for the analysed variances

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("variance"), Section):
            section.rename("variance", "prior")
            prior = section["prior"] = section["prior"].copy()
            prior.rename("datain", "input file")
            if "dataout" in prior:
                section.put("dataout", prior.pop("dataout"), prior.place("dataout"))
                section.rename("dataout", "output file")

    def check(self) -> None:
        for key in _CYCLED:
            self.one_of("standard_deviation", "number of observations", key, required=False)
        if self.variance_range[0] > self.variance_range[1]:
            raise self.error("variance range", "must be the smallest variance, then the largest.")
        if min(self.number_of_observations or [1]) <= 0:
            raise self.error("number of observations", "must be greater than 0.")

    def dump(self) -> dict[str, Any]:
        """Leave out what is unused, and a default `prior` that would limit a cold start."""
        unused = [*_CYCLED] if self.standard_deviation or self.number_of_observations else []
        limit = self.prior.inflation.larger * self.largest_analysis_variance
        if not self.given("prior") and limit < self.variance_range[1]:
            unused.append("prior")
        return {key: value for key, value in super().dump().items() if key not in unused}


class BiasFile(Options):
    accepted: ClassVar = ("group",)

    biasfile: Path


class Predictors(Options):
    predictors: tuple[AnyPredictor, ...] = ()  # its predictors


class BiasOptions(Options):
    """The bias Σ βᵢ pᵢ, for predictors pᵢ and coefficients β, or else one constant `bias`."""

    # A constant for all, or for each variable or channel. It is estimated if `covariance` has a
    # `standard_deviation`.
    bias: float | tuple[float, ...] | None = None
    variational_bc: Predictors | None = None  # the part whose coefficients are estimated
    static_bc: Predictors | None = None  # the part whose coefficients are 1
    # The first β, in UFO's netCDF or GSI's text; by default zero.
    input_file: InputFile | None = None
    # A file for the analysed β and its variances. Date codes take the last window's end.
    output_file: Path | None = None
    increment_output_file: Path | None = None  # a file for the last analysis's change to β
    sensor: str | None = None  # the instrument in a GSI file; by default the obs space's name
    jobs: Channels | None = None  # the channels to correct; by default all
    variables_without_bc: tuple[str, ...] | None = None  # variables that are not corrected
    channels_without_bc: Channels | None = None  # channels that are not corrected
    bc_by_record: Literal[False] = False  # all records share their coefficients
    covariance: BiasCovarianceOptions | None = None  # β's variance, which sets how fast it changes

    @classmethod
    def translate(cls, section: Section) -> None:
        section.nest("variational bc", {"predictors": "predictors"})
        if section.get("channels") is not None and not section.get("variables without bc"):
            message = 'as in UFO, this has no effect without "variables without bc"'
            log.warning("%s: %s.", section.place("channels"), message)
            del section["channels"]
        section.rename("channels", "channels without bc")
        for old, new in (("prior", "input file"), ("analysis", "output file")):
            if isinstance(inner := section.get(old), Section):
                path = str(BiasFile.model_validate(inner).biasfile)
                section.put(old, path, inner.place("biasfile"))
                section.rename(old, new)

    def check(self) -> None:
        for key in ("variational bc", "static bc", "input file"):
            self.one_of("bias", key, required=False)
        if not (self.variational_bc and self.variational_bc.predictors):
            constant = self.is_constant and not self.input_file
            needy = [] if constant else ["input file", "output file", "increment output file"]
            if self.covariance and not (constant and self.covariance.standard_deviation):
                needy.append("covariance")
            self.forbid(needy, 'needs predictors under "variational bc".')

    @property
    def is_constant(self) -> bool:
        return not (self.variational_bc or self.static_bc)

    def corrected(self, obs: ObsSpace) -> Array:
        """Return, for each column, whether it is corrected. The others are anchors."""
        corrected = np.zeros(obs.shape[1], dtype=bool)
        with self.blame("jobs"):
            corrected[obs.columns(None, self.jobs)] = True
        if self.variables_without_bc or self.channels_without_bc:
            with self.blame("variables without bc"):
                obs.columns(self.variables_without_bc)
            with self.blame("channels without bc"):
                corrected[obs.columns(self.variables_without_bc, self.channels_without_bc)] = False
        return corrected
