"""Predictors of the position in an orbit."""

from typing import Literal

import numpy as np

from toyvar.biascorr.predictors.base import Predictor, PredictorOptions, predictors
from toyvar.core.arrays import Array
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.space import ObsSpace


@predictors.register("sineOfLatitude")
class SineOfLatitude(Predictor):
    """The sine of the latitude."""

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return np.sin(np.radians(obs.numbers("latitude")))[:, None]


@predictors.register("cosineOfLatitudeTimesOrbitNode")
class CosineTimesNode(Predictor):
    """The cosine of the latitude times the node, which as in UFO is sensorAzimuthAngle."""

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        cosine = np.cos(np.radians(obs.numbers("latitude")))
        return (cosine * obs.numbers("sensorAzimuthAngle"))[:, None]


@predictors.register("satelliteOrbitalAngle")
class OrbitalAngle(Predictor):
    """The predictor sin(nφ) or cos(nφ), for the angle φ round the orbit."""

    class Options(PredictorOptions):
        order: int  # n, the multiple of the angle
        component: Literal["sin", "cos"]  # which of the two functions

    @property
    def name(self) -> str:
        return f"{super().name}_{self.options.component}"

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        phase = self.order * np.radians(obs.numbers("satelliteOrbitalAngle"))[:, None]
        return np.sin(phase) if self.options.component == "sin" else np.cos(phase)
