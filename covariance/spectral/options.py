"""The keys of the spectral blocks."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.covariance.block import BlockOptions
from toyvar.covariance.bump.keys import bump_sections
from toyvar.covariance.vertical import VerticalUnits
from toyvar.geometry.correlation import gaspari_cohn, gaussian
from toyvar.geometry.waves import MAX_TRUNCATION

Spectrum = tuple[NonNegativeFloat, ...]


class SpectralOptions(BlockOptions):
    """A covariance that is the same everywhere. `spectral correlation` has a variance of 1."""

    file_suffix: ClassVar = "spectrum"

    # A Gaussian's length, in m or points of a ring. The block needs one of the first four keys,
    # `read` or `calibration`.
    length_scale: PositiveFloat | None = None
    # L in the spectrum (2n + 1) exp(−n²L²/2R²) on a sphere of radius R. Elsewhere it is a `length
    # scale`.
    daley_length: PositiveFloat | None = None
    # The radius of a Gaspari-Cohn function, in m or points of a ring.
    support_radius: PositiveFloat | None = None
    # The variance in each degree n from 0: one list, or one for each variable.
    spectrum: Spectrum | dict[str, Spectrum] | None = None
    # The highest degree. A calibration goes as far as the grid resolves unless this is given.
    truncation: int | None = Field(None, ge=0, le=MAX_TRUNCATION)
    # The support radius between levels, for a spectrum that is not calibrated.
    vertical_radius: NonNegativeFloat | None = None
    vertical_radius_units: VerticalUnits | None = None  # its units; by default `levels`

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        for mode, given in bump_sections(section):
            if {"covariance_file", "read"} & given.keys():
                message = "the Met Office's files cannot be read. Calibrate from an ensemble."
                raise section.error(mode, message)
        calibration = section.get("calibration")
        if isinstance(calibration, Section) and isinstance(calibration.get("write"), Section):
            place, write = calibration.place("write"), calibration.pop("write")
            if "file path" not in write:
                raise write.error(None, 'the key "file path" is missing.')
            calibration.put("output file", str(write["file path"]).replace("%MPI%", "1"), place)

    def check(self) -> None:
        self.one_of(
            "length scale", "daley length", "support radius", "spectrum", "calibration", "read"
        )
        for key in ("calibration", "read"):
            self.one_of(key, "vertical radius", required=False)
        self.one_of("read", "truncation", required=False)
        if self.vertical_radius_units and self.vertical_radius is None:
            raise self.error("vertical radius units", 'needs a "vertical radius".')
        for bump in filter(None, (self.read, self.calibration)):
            bump.forbid(("drivers", "model", "grids"), "is a key of BUMP, not of a spectral block.")

    @property
    def function(self) -> Callable[[Array], Array] | None:
        if self.support_radius:
            return partial(gaspari_cohn, support_radius=self.support_radius)
        length = self.length_scale or self.daley_length
        return partial(gaussian, length=length) if length else None
