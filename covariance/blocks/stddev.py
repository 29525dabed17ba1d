import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Names, Options
from toyvar.config.section import Section, located
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.bump.files import as_values, take_input_fields
from toyvar.covariance.bump.keys import SMOOTHER_NUMERICS, bump_sections, drop
from toyvar.covariance.bump.sections import BumpOptions
from toyvar.covariance.calibration.options import CalibrationOptions
from toyvar.covariance.calibration.variance import ObjectiveFilter, level_means, variance_and_noise
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.operator_file import open_operator, write_operator
from toyvar.covariance.values import AnyValues

log = logging.getLogger("toyvar")


class VarianceOptions(Options):
    # Smooths the variance by as much as its sampling noise calls for; by default true if
    # `calibration` has no key but `output file`, and else false.
    objective_filtering: bool = False
    # 0 gives each level its mean variance. With any other number, the data decide.
    filtering_iterations: int | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        counts = [key for key in ("filtering iterations", "filtering passes") if key in section]
        uniform = all(section[key] in (0, -1) for key in counts)
        if section.get("objective filtering"):
            why = "toyvar widens its filter until the objective criterion is met"
            drop(section, SMOOTHER_NUMERICS, why)
        for key in (*SMOOTHER_NUMERICS, *counts):
            value = section.pop(key, None)
            if key in counts and value not in (0, -1) and section.get("objective filtering"):
                message = "%s: the number has no effect: the filter goes on until it is optimal."
                log.warning(message, section.place(key))
        drop(section, ["explicit stddev", "stddev"], 'needs both "explicit stddev" and "stddev"')
        if counts:
            section.put("filtering iterations", 0 if uniform else 1, section.place(counts[0]))


class VarDiagnostics(Options):
    accepted: ClassVar = ("target ensemble size",)

    gaussian_approximation: bool = False  # takes the samples as Gaussian


class VarOptions(CalibrationOptions):
    computes: ClassVar = ("compute variance",)

    # How the sample variance is filtered.
    variance: VarianceOptions = Field(default_factory=VarianceOptions)
    # How its sampling noise is estimated.
    diagnostics: VarDiagnostics = Field(default_factory=VarDiagnostics)

    @classmethod
    def translate(cls, section: Section) -> None:
        """Take BUMP's default: with no iterations and no passes, its filter gives the mean."""
        if "drivers" in section and (variance := section.editable("variance")):
            counted = {"filtering iterations", "filtering passes"} & variance.keys()
            if variance.get("objective filtering") is True and not counted:
                message = '%s: with no "filtering iterations", each level gets its mean variance.'
                log.warning(message, variance.place("objective filtering"))
                variance.put("filtering iterations", 0)
        written = ("write to model file", "write to atlas file")
        drop(section, written, 'name an "output file", and read it with "read.file"')
        super().translate(section)


class StdDevOptions(BlockOptions):
    """The Σ in B = Σ C Σᵀ, which gives each point its error's standard deviation."""

    file_suffix: ClassVar = "var"

    # Multiplies the standard deviations, whether they are given, read or calibrated.
    stddev_scale_factor: PositiveFloat = 1.0
    # Their values, in each variable's units; by default 1.
    standard_deviations: AnyValues | None = None
    calibration: VarOptions | None = None  # estimates them from samples

    @classmethod
    def translate(cls, section: Section) -> None:
        read, calibration = section.get("read"), section.get("calibration") or {}
        plain = isinstance(calibration, dict) and {*map(str.lower, calibration)} <= {"output file"}
        if "calibration" in section and plain:
            own = located(calibration, section.place("calibration")).copy()
            own.put("variance", {"objective filtering": True})
            section["calibration"] = own
        if isinstance(read, Section) and {"model file", "atlas file"} & read.keys():
            if "calibration" in section:
                raise section.error("calibration", '"read" is also given. Keep one of them.')
            section.rename("read", "standard deviations")
            section["standard deviations"] = as_values(read)
        if "standard deviations" not in section:
            _take_given_by_bump(section)
        super().translate(section)

    def check(self) -> None:
        self.one_of("standard deviations", "read", "calibration", required=False)


class ListedStdDev(Options):
    variables: Names
    value: PositiveFloat | None = None
    profile: tuple[PositiveFloat, ...] | None = None

    def check(self) -> None:
        self.one_of("value", "profile")


def _take_given_by_bump(block: Section) -> None:
    """Turn BUMP's `input model files` or `explicit stddev` into given `standard deviations`."""
    take_input_fields(block, {"stddev": "standard deviations"})
    for mode, section in bump_sections(block):
        variance = section.get("variance")
        if isinstance(variance, Section) and variance.get("explicit stddev") is True:
            entries = variance.get("stddev")
            if not (isinstance(entries, list) and all(isinstance(e, Section) for e in entries)):
                raise variance.error("stddev", 'needs a list, with "variables" in each entry.')
            values = {
                name: entry.profile or entry.value
                for entry in map(ListedStdDev.model_validate, entries)
                for name in entry.variables
            }
            block.put("standard deviations", {"by variable": values}, variance.place("stddev"))
            del section["variance"]
            if drivers := section.editable("drivers"):
                drivers.pop("compute variance", None)
        if "standard deviations" in block:
            rest = BumpOptions.model_validate(block.pop(mode))
            shared = (rest.model and rest.model.variables) or ()
            named = [(*grid.variables, *shared) for grid in rest.grids or ()] or [shared]
            if all(named):
                block.put("active variables", list(dict.fromkeys(sum(named, ()))))


@outer_blocks.register("StdDev", "BUMP_StdDev")
class StdDev(OuterBlock, static=True, in_place=False):
    """The Σ in B = Σ C Σᵀ, which scales each point by its error standard deviation.

    The scale factor tunes B, so it is no part of the calibrated values or of their file.
    """

    Options = StdDevOptions

    def __init__(self, options: StdDevOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        unscaled = Fields(space, np.ones(space.size))
        if options.standard_deviations:
            unscaled = options.standard_deviations.on(space, units=None)
        if options.read:
            with open_operator(options.read, "StdDev", space) as file:
                unscaled = file.fields("stddev")
        self._set_stddev(unscaled)

    def _set_stddev(self, unscaled: Fields) -> None:
        self.unscaled, self.stddev = unscaled, unscaled * self.options.stddev_scale_factor
        self.matrix_key = self.stddev

    def multiply(self, increment: Fields) -> Fields:
        return increment * self.stddev

    multiply_adjoint = multiply

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        """Divide by the standard deviation, and give zero where that is zero."""
        divisor = np.where(self.stddev.data > 0, self.stddev.data, np.inf)
        return increment / self.stddev.with_data(divisor)

    def calibrate(self, samples: Samples) -> None:
        options = self.options.calibration
        errors = samples.on(self.space)
        variance, noise = variance_and_noise(errors, options.diagnostics.gaussian_approximation)
        if not variance.data.any():
            raise InputError("the members are all the same, so they have no variance.")
        self.raw = variance.with_data(np.sqrt(variance.data))
        if options.variance.objective_filtering and options.variance.filtering_iterations == 0:
            variance = level_means(variance)
        elif options.variance.objective_filtering:
            smooth = ObjectiveFilter(self.space.geometry, errors.comm)
            points = self.space.geometry.size
            levels = zip(
                variance.data.reshape(-1, points), noise.data.reshape(-1, points), strict=True
            )
            variance = variance.with_data(np.concatenate([smooth(*level) for level in levels]))
        self._set_stddev(variance.with_data(np.sqrt(variance.data)))

    def state(self) -> dict[str, Any]:
        return {"stddev": self.unscaled.data}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._set_stddev(Fields(self.space, state["stddev"]))

    def save(self, path: Path) -> None:
        fields = {"stddev": (self.unscaled, None), "raw_stddev": (self.raw, None)}
        write_operator(path, "StdDev", self.space, fields, {})

    def summary(self) -> dict[str, Any]:
        shares = self.space.geometry.areas / self.space.geometry.areas.sum()
        means = {name: float(np.mean(self.unscaled[name] @ shares)) for name in self.space.names}
        return {"stddev": means}
