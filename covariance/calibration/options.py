"""The `calibration` section, with BUMP's names. What is left out is chosen from the data."""

from pathlib import Path
from typing import ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.covariance.bump.keys import SAMPLING_NUMERICS, drop, no_effect, parse_or_warn
from toyvar.covariance.bump.sections import BumpOptions, LengthScales


class CalibrationOptions(BumpOptions):
    output_file: Path | None = None


class Averaging(Options):
    """The region over which statistics are averaged: discs, latitude bands or the whole domain."""

    accepted: ClassVar[tuple[str, ...]] = (  # BUMP's balance does not use them
        *("distance classes", "distance class width", "reduced levels", "local diagnostic"),
    )
    refused: ClassVar = {
        "angular sectors": "this block diagnoses no anisotropy",
        "masks": 'name the "mask" in the geometry',
        "contiguous levels threshold": 'name the "mask" in the geometry',
    }

    computation_grid_size: int | None = Field(None, ge=1)  # the points that are sampled
    diagnostic_grid_size: int | None = Field(None, ge=1, le=5000)  # the centres
    averaging_length_scale: PositiveFloat | None = Field(None, alias="averaging length-scale")
    averaging_latitude_width: float | None = Field(None, gt=0, le=180)  # degrees
    global_: bool = False

    @classmethod
    def translate(cls, section: Section) -> None:
        drop(section, SAMPLING_NUMERICS, "toyvar spreads its samples evenly, and blends linearly")

    def check(self) -> None:
        keys = ["averaging length-scale", "averaging latitude width"]
        if self.global_:
            keys.append("global")
        self.one_of(*keys, required=False)

    @property
    def chosen(self) -> bool:
        return bool(self.global_ or self.averaging_length_scale or self.averaging_latitude_width)


class Sampling(Averaging):
    distance_classes: int = Field(24, ge=2, le=200)
    distance_class_width: PositiveFloat | None = None  # by default they widen with distance
    local_diagnostic: bool | None = None  # whether radii vary in space; false with `drivers`
    reduced_levels: int | None = None  # how many, round each level, give its vertical radius

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        parse_or_warn(cls, section, ["local diagnostic", "reduced levels"])


class HdiagDiagnostics(Options):
    refused: ClassVar = {
        "localization option": "only BUMP's default is built",
        "generalized kurtosis threshold": "every sample is used",
        "target lowres ensemble size": "there is one ensemble",
    }

    gaussian_approximation: bool = False
    target_ensemble_size: int | None = Field(None, ge=2)
    randomization_size: int = Field(100, ge=4, le=10_000)  # draws from the static B of a hybrid
    diagnosed_lengths_scaling: PositiveFloat | None = None  # multiplies both radii

    @classmethod
    def translate(cls, section: Section) -> None:
        drop(section, ["histogram bins"], "toyvar writes no histograms")


class FitOptions(Options):
    refused: ClassVar = {
        "raw diagnostic lower threshold": "a curve is fitted until it sinks into its noise",
        "vertical filtering length-scale": "radii are not smoothed between levels",
        "vertical stride": "every level is fitted",
        "number of components": "one Gaspari-Cohn function is fitted",
    }

    # Local radii and weights are averaged over a disc of this radius.
    filtering: NonNegativeFloat = Field(0.0, alias="horizontal filtering length-scale")


class HdiagOptions(CalibrationOptions):
    computes: ClassVar = (
        *("compute nicas", "compute correlation", "compute localization"),
        "compute hybrid weights",
    )

    sampling: Sampling = Field(default_factory=Sampling)
    diagnostics: HdiagDiagnostics = Field(default_factory=HdiagDiagnostics)
    fit: FitOptions | None = None
    nicas: LengthScales | None = None

    def check(self) -> None:
        super().check()
        sampling = self.sampling
        if sampling.global_ and sampling.local_diagnostic:
            no_effect(sampling.place("local diagnostic"), '"global" is true')
        for key in ("averaging length-scale", "averaging latitude width"):
            if self.local is False and sampling.given(key):
                no_effect(sampling.place(key), '"local diagnostic" is not true')

    @property
    def diagnoses(self) -> bool:
        """Return whether the drivers ask for radii."""
        drivers = self.drivers
        return bool(drivers and (drivers.compute_correlation or drivers.compute_localization))

    @property
    def local(self) -> bool | None:
        """Return whether radii vary in space, or None to leave that to the data."""
        if self.sampling.global_ or (self.drivers and self.sampling.local_diagnostic is None):
            return False
        return self.sampling.local_diagnostic
