"""The `calibration` section, with BUMP's names. What is left out is chosen from the data."""

from pathlib import Path
from typing import ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.covariance.bump.keys import SAMPLING_NUMERICS, drop, no_effect, parse_or_warn
from toyvar.covariance.bump.sections import BumpOptions, LengthScales


class CalibrationOptions(BumpOptions):
    """The estimate of a block's parameters from samples."""

    output_file: Path | None = None  # a file for the result, which `read` can take later


class Averaging(Options):
    """The region over which samples are pooled: discs, bands of latitude, or the whole domain."""

    accepted: ClassVar[tuple[str, ...]] = (  # BUMP's balance does not use them
        *("distance classes", "distance class width", "reduced levels", "local diagnostic"),
    )
    refused: ClassVar = {
        "angular sectors": "this block diagnoses no anisotropy",
        "masks": 'name the "mask" in the geometry',
        "contiguous levels threshold": 'name the "mask" in the geometry',
    }

    # The number of points that are sampled; by default 20,000 for a balance, and 300 to 3,000 for
    # radii.
    computation_grid_size: int | None = Field(None, ge=1)
    # The number of discs; by default 40 to 1,000, with more if they are small.
    diagnostic_grid_size: int | None = Field(None, ge=1, le=5000)
    # The radius of the discs, in m or points of a ring.
    averaging_length_scale: PositiveFloat | None = Field(None, alias="averaging length-scale")
    # The width of the bands, in degrees.
    averaging_latitude_width: float | None = Field(None, gt=0, le=180)
    global_: bool = False  # pools the whole domain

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
    # The number of distances at which pairs of points are taken.
    distance_classes: int = Field(24, ge=2, le=200)
    # The step between them, in m or points of a ring; by default they widen with distance.
    distance_class_width: PositiveFloat | None = None
    # True gives radii that vary in space, and false one for each level; by default the data decide,
    # but false with `drivers`.
    local_diagnostic: bool | None = None
    # How many levels round each one give its vertical radius. With 1, that radius is zero; by
    # default all.
    reduced_levels: int | None = None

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

    # Takes the samples as Gaussian. A localization then needs 3 members, and not 4.
    gaussian_approximation: bool = False
    # The number of members that a localization is meant for; by default those that it localizes.
    target_ensemble_size: int | None = Field(None, ge=2)
    # The draws from a hybrid's static B, for its weights.
    randomization_size: int = Field(100, ge=4, le=10_000)
    diagnosed_lengths_scaling: PositiveFloat | None = None  # multiplies the radii that are found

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

    # Averages local radii and weights over a disc of this radius, in m or points of a ring.
    filtering: NonNegativeFloat = Field(0.0, alias="horizontal filtering length-scale")


class HdiagOptions(CalibrationOptions):
    """HDIAG, which estimates radii from how the samples' correlation falls with distance."""

    computes: ClassVar = (
        *("compute nicas", "compute correlation", "compute localization"),
        "compute hybrid weights",
    )

    # Which pairs of points are taken, and where they are pooled.
    sampling: Sampling = Field(default_factory=Sampling)
    # What is estimated from them.
    diagnostics: HdiagDiagnostics = Field(default_factory=HdiagDiagnostics)
    fit: FitOptions | None = None  # how the radii are smoothed
    nicas: LengthScales | None = None  # radii that are given by group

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
