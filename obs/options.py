"""The `obs space` and `obs error` sections."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt

from toyvar.core.options import InputFile, Options
from toyvar.core.section import Section
from toyvar.obs.networks.base import AnyNetwork


class _Engine(Options):
    """JEDI has written `obsfile` both directly and under `engine`."""

    accepted: ClassVar = ("type", "allow overwrite", "max frame size", "obsgrouping")

    @classmethod
    def translate(cls, section: Section) -> None:
        section.lift("engine")


class DataIn(_Engine):
    obsfile: InputFile


class DataOut(_Engine):
    obsfile: Path


class ObsSpaceOptions(Options):
    accepted: ClassVar = ("distribution", "io pool")

    name: str | None = Field(None, min_length=1)
    obsdatain: DataIn | None = None
    generate: AnyNetwork | None = None
    obsdataout: DataOut | None = None
    obs_perturbations_seed: NonNegativeInt = 0

    def check(self) -> None:
        self.one_of("obsdatain", "generate")


class ObsErrorOptions(Options):
    covariance_model: Literal["diagonal"] = "diagonal"
    random_amplitude: NonNegativeFloat = 1.0  # scales the noise of synthetic observations
    zero_mean_perturbations: Literal[False] = Field(False, alias="zero-mean perturbations")
