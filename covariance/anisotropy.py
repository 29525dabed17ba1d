"""The local tensor T of a correlation that is a function of √(dᵀ T⁻¹ d), for a displacement d.

T has the eigenvalues `axis ratio` and 1 / `axis ratio`. So its determinant is 1, and a block's
radius is the geometric mean of the two axes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.covariance.bump.keys import move_to_block, no_effect
from toyvar.covariance.operator_file import OperatorFile
from toyvar.covariance.values import AnyAngles, AnyValues, Values

MAX_AXIS_RATIO = 20.0  # the largest axis ratio


class AnisotropyOptions(Options):
    """A correlation that is longer in one direction. `{}` has `calibration` find both keys.

    The operator's file holds them as `axis_ratio_NAME` and `angle_NAME`.
    """

    # The axis along `angle` over the one across it, from 1/20 to 20. The radius is their geometric
    # mean.
    axis_ratio: AnyValues | None = None
    angle: AnyAngles | None = None  # in degrees anticlockwise from east, or from x; by default 0

    @property
    def diagnosed(self) -> bool:
        return self.axis_ratio is None

    def check(self) -> None:
        if self.angle and self.diagnosed:
            raise self.error("angle", 'needs an "axis ratio". Leave out both to diagnose them.')

    def check_in(self, block: Any, space: Space) -> None:
        """Check that these options fit the other options and the space of their block."""
        if space.geometry.dimension == 1:
            raise block.error("anisotropy", f"needs two dimensions, not {space.geometry}.")
        if block.read:
            raise block.error("anisotropy", '"read" is also given, and its file has the tensor.')
        if self.diagnosed and not block.calibration:
            message = 'needs an "axis ratio", or a "calibration" to diagnose one.'
            raise block.error("anisotropy", message)


def translate_anisotropy(block: Section) -> None:
    """Translate the other spellings of a block's key `anisotropy`."""
    if inner := block.editable("calibration"):
        move_to_block("anisotropy", inner, block)
        if sampling := inner.editable("sampling"):
            _take_sectors(block, sampling, inner.get("drivers"))
    if (given := block.get("anisotropy", False)) is False:
        block.pop("anisotropy", None)
    elif given is True or given in (None, "diagnosed"):
        block.put("anisotropy", {})


def _take_sectors(block: Section, sampling: Section, drivers: Any) -> None:
    """Ask for an anisotropy if there are several `angular sectors`, as BUMP then diagnoses one."""
    sectors, place = sampling.pop("angular sectors", 1), sampling.place("angular sectors")
    if type(sectors) is not int or sectors < 1:
        raise place.error("expected a whole number, 1 or more.")
    if sectors == 1:
        return
    asked = ("compute correlation", "compute localization")
    if isinstance(drivers, Section) and not any(map(drivers.get, asked)):
        no_effect(place, "the drivers diagnose no correlation or localization")
    elif "anisotropy" in block:
        no_effect(place, '"anisotropy" is also given')
    else:
        block.put("anisotropy", {}, place)


class Anisotropy:
    """A field of ellipses: the axis `ratio`, 1 or more, and the long axis's `angle` in degrees."""

    def __init__(self, ratio: Fields, angle: Fields) -> None:
        self.space, self.ratio, self.angle = ratio.space, ratio, angle

    @classmethod
    def of(cls, space: Space, stretch: Mapping[str, Array]) -> "Anisotropy":
        """Return the ellipses that have this `stretch`, for each variable."""
        return cls._of_flat(space, np.concatenate([stretch[name].ravel() for name in space.names]))

    @classmethod
    def given(
        cls, options: AnisotropyOptions, space: Space, on: Callable[[Values], Fields] | None = None
    ) -> "Anisotropy":
        """Return the ellipses that the options give. A point that a file leaves out is isotropic.

        `on` replaces `Values.on` as the function that puts the values on the grid.
        """
        assert options.axis_ratio
        on = on or (lambda values: values.on(space))
        ratio = on(options.axis_ratio).data
        if options.axis_ratio.file:
            ratio[ratio == 0] = 1.0
        for extreme in (ratio.min(), ratio.max()):
            if not 1 / MAX_AXIS_RATIO <= extreme <= MAX_AXIS_RATIO:
                bounds = f"from {1 / MAX_AXIS_RATIO:g} to {MAX_AXIS_RATIO:g}"
                raise options.error("axis ratio", f"must be {bounds}, and is {extreme:g}.")
        angle = on(options.angle).data if options.angle else 0.0
        return cls._of_flat(space, np.log(ratio) * np.exp(2j * np.radians(angle)))

    @classmethod
    def of_tensor(cls, east: Fields, north: Fields, cross: Fields) -> "Anisotropy":
        """Return the ellipses of the positive tensor [[east, cross], [cross, north]]."""
        part = (east.data - north.data + 2j * cross.data) / (east.data + north.data)
        return cls._of_flat(east.space, np.arctanh(np.abs(part)) * np.exp(1j * np.angle(part)))

    @classmethod
    def _of_flat(cls, space: Space, stretch: Array) -> "Anisotropy":
        return cls(Fields(space, np.exp(np.abs(stretch))), Fields(space, _angle(stretch)))

    def stretch(self, name: str) -> Array:
        """Return ln(ratio) e^{2i angle}, as (levels, points)."""
        return np.log(self.ratio[name]) * np.exp(2j * np.radians(self.angle[name]))

    def tensor(self, name: str) -> Array:
        """Return T, as (levels, points, 2, 2), along each point's own east and north."""
        ratio, twice = self.ratio[name], 2 * np.radians(self.angle[name])
        mean, excess = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / 2
        along, cross = excess * np.cos(twice), excess * np.sin(twice)
        return np.stack([mean + along, cross, cross, mean - along], -1).reshape(*ratio.shape, 2, 2)

    def state(self) -> dict[str, Array]:
        """Return the entries that the block adds to its checkpoint."""
        return {"axis ratio": self.ratio.data, "angle": self.angle.data}

    @classmethod
    def restored(cls, space: Space, state: Mapping[str, Any]) -> "Anisotropy | None":
        if "axis ratio" not in state:
            return None
        return cls(Fields(space, state["axis ratio"]), Fields(space, state["angle"]))

    def file_fields(self) -> dict[str, tuple[Fields, str | None]]:
        """Return the fields and their units, as `write_operator` takes them."""
        return {"axis_ratio": (self.ratio, "1"), "angle": (self.angle, "degrees")}

    @classmethod
    def read(cls, file: OperatorFile) -> "Anisotropy | None":
        if not file.has(f"axis_ratio_{file.space.names[0]}"):
            return None
        return cls(file.fields("axis_ratio"), file.fields("angle"))

    def summary(self) -> dict[str, dict[str, float]]:
        """Return the area means: geometric for the ratio, and that of the stretch for the angle."""
        areas = self.space.geometry.areas / self.space.geometry.areas.sum()
        ratios, angles = {}, {}
        for name in self.space.names:
            ratios[name] = float(np.exp(np.mean(np.abs(self.stretch(name)) @ areas)))
            angles[name] = float(_angle(np.mean(self.stretch(name) @ areas)))
        return {"axis ratio": ratios, "angle": angles}


def _angle(stretch: Any) -> Array:
    """Return the long axis's angle, in (−90°, 90°]. Rounding does not decide between the ends."""
    angle = np.degrees(np.angle(stretch)) / 2
    return np.where(angle < -90 + 1e-9, 90.0, angle)
