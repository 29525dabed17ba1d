"""The keys of the block `diffusion`."""

from typing import ClassVar

from pydantic import Field

from toyvar.config.section import Section
from toyvar.covariance.anisotropy import AnisotropyOptions, translate_anisotropy
from toyvar.covariance.block import BlockOptions
from toyvar.covariance.diffusion.saber import DiffusionCalibration, DiffusionRead, Method
from toyvar.covariance.values import AnyValues
from toyvar.covariance.vertical import VerticalUnits

HORIZONTAL = ("length scale", "support radius")
VERTICAL = ("vertical length scale", "vertical support radius")


class DiffusionOptions(BlockOptions):
    """A correlation with the shape of heat that has spread from a point. It goes round coasts."""

    accepted: ClassVar = tuple(key for key in BlockOptions.accepted if key != "fields metadata")
    refused: ClassVar = {**BlockOptions.refused, "fields metadata": 'give "vertical units"'}
    renamed: ClassVar = {
        "horizontal length scale": "length scale",
        "horizontal radius": "support radius",
        "vertical radius": "vertical support radius",
        "vertical radius units": "vertical units",
        "vertical length scale units": "vertical units",
        "scheme": "method",
        "form": "method",
        "steps": "iterations",
    }
    file_suffix: ClassVar = "diffusion"

    # The Gaussian length ℓ, in m or points of a ring. Where it is 0 there is land.
    length_scale: AnyValues | None = None
    # 3.65 ℓ in its place, as wide as NICAS with that radius.
    support_radius: AnyValues | None = None
    vertical_length_scale: AnyValues | None = None  # ℓ between levels, in the `vertical units`
    vertical_support_radius: AnyValues | None = None  # 3.65 times the vertical ℓ, in its place
    vertical_units: VerticalUnits = "levels"  # the units of a vertical length, given or estimated
    # `explicit` gives a Gaussian, and `implicit` a Matérn function, with longer tails.
    method: Method = "explicit"
    # The steps of `implicit`. Fewer give a sharper peak; by default 4.
    iterations: int | None = Field(None, ge=1, le=1000)
    anisotropy: AnisotropyOptions | None = None  # stretches the correlation in one direction
    read: DiffusionRead | None = None  # takes the lengths from files
    calibration: DiffusionCalibration | None = None  # estimates the lengths that are not given

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("implicit"), bool):
            section.rename("implicit", "method")
            section["method"] = "implicit" if section["method"] else "explicit"
        translate_anisotropy(section)
        super().translate(section)

    def check(self) -> None:
        self.one_of(*HORIZONTAL, required=False)
        self.one_of(*VERTICAL, required=False)
        source = self.read or self.calibration
        if not (source or self.length_scale or self.support_radius):
            message = 'needs "length scale", "support radius", "calibration" or "read".'
            raise self.error(None, message)
        if source and (self.read or source.groups):
            own = [*HORIZONTAL, *VERTICAL, "iterations"]
            own += ["method"] * (self.method != "explicit")
            own += ["vertical units"] * (self.vertical_units != "levels")
            where = 'the "groups"' if source.groups else 'the file of "read"'
            self.forbid(own, f"this comes from {where}. Keep one of them.")
