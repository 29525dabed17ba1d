from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import OuterBlock, outer_blocks
from toyvar.covariance.blocks.stddev_options import StdDevOptions
from toyvar.covariance.calibration.variance import ObjectiveFilter, level_means, variance_and_noise
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.operator_file import open_operator, write_operator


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
            smooth, points = ObjectiveFilter(self.space.geometry), self.space.geometry.size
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
