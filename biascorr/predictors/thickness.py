"""The predictor of a layer's thickness."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from toyvar.biascorr.predictors.base import Predictor, PredictorOptions, predictors
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.geometry.spherical import GRAVITY
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace

GAS_CONSTANT = 287.0  # J kg⁻¹ K⁻¹
SOURCES = ("h", "t", "temperature", "air_temperature")


@predictors.register("thickness")
class Thickness(Predictor):
    """The distance in km between two pressures, less `mean`, over `standard deviation`.

    Each level fills the pressures nearest to it. It adds its share of h or, in a state with
    temperatures, (R/g) T Δln p.
    """

    class Options(PredictorOptions):
        layer_top: NonNegativeFloat  # the pressure at the top, in Pa
        layer_base: PositiveFloat  # the pressure at the base, in Pa
        mean: float = 0.0  # what is taken off the thickness, in km
        standard_deviation: PositiveFloat = 1.0  # what it is then divided by, in km

        def check(self) -> None:
            if self.layer_top >= self.layer_base:
                raise self.error("layer top", "must be a lower pressure than the layer base.")

    def __init__(self, options: Options, operator: ObsOperator, space: Space) -> None:
        super().__init__(options, operator, space)
        self.inputs = tuple(name for name in SOURCES if name in space.names)[:1]
        if not self.inputs:
            raise InputError("needs a state with the thickness h or a temperature.")
        levels = space.levels(self.inputs[0])
        pressures = np.sort(levels.pressures())
        edges = np.array([0, *(pressures[1:] + pressures[:-1]) / 2, max(1e5, pressures[-1])])
        within = edges.clip(options.layer_top, options.layer_base)
        if self.inputs == ("h",):
            metres = np.diff(within) / np.diff(edges)
        elif options.layer_top:
            metres = GAS_CONSTANT / GRAVITY * np.diff(np.log(within))
        else:
            raise options.error("layer top", "must be above zero in a state with temperatures.")
        self.weights = metres[levels.pressures().argsort().argsort()] / 1e3

    @property
    def name(self) -> str:
        base, top = self.options.layer_base // 100, self.options.layer_top // 100
        return f"thickness_{base:.0f}_{top:.0f}hPa"

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        thickness = columns[self.inputs[0]] @ self.weights
        return (thickness[:, None] - self.options.mean) / self.options.standard_deviation
