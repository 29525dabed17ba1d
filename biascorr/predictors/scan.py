"""Predictors of the position in a scan."""

import numpy as np
from pydantic import Field

from toyvar.biascorr.predictors.base import PowerOptions, Predictor, predictors
from toyvar.core.arrays import Array
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.space import ObsSpace


@predictors.register("sensorScanAngle")
class ScanAngle(Predictor):
    """The predictor θⁿ, for the view angle θ in radians."""

    class Options(PowerOptions):
        # The variable of `MetaData` that has θ, in degrees.
        var_name: str = Field("sensorViewAngle", alias="var_name")

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return np.radians(obs.numbers(self.options.var_name))[:, None] ** self.order


@predictors.register("legendre")
class Legendre(Predictor):
    """The predictor √(2n + 1) Pₙ(s), where s runs from −1 to 1 across the scan."""

    class Options(PowerOptions):
        number_of_scan_positions: int = Field(ge=2)  # how many places a scan line has

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        position = obs.numbers("sensorScanPosition")[:, None]
        across = 2 * (position - 1) / (self.options.number_of_scan_positions - 1) - 1
        return np.sqrt(2 * self.order + 1) * np.polynomial.Legendre.basis(self.order)(across)
