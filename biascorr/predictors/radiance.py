"""Predictors that come from the radiative transfer, and so depend on the state."""

from abc import abstractmethod
from pathlib import Path

import numpy as np

from toyvar.biascorr.predictors.base import PowerOptions, Predictor, predictors
from toyvar.config.options import InputFile
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.io.text_numbers import numbered_lines
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.operators.radiance import ToyRadiance
from toyvar.obs.space import ObsSpace


class RadiancePredictor(Predictor):
    """A predictor from ToyRadiance. With another operator it is read from UFO's saved group."""

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        if isinstance(self.operator, ToyRadiance):
            return self.compute(self.operator, obs, self.operator.temperatures(columns))
        if (group := f"{self.name}Predictor") not in obs.groups:
            raise InputError(f'needs the operator ToyRadiance, or a group "{group}" in the file.')
        return obs.groups[group]

    @abstractmethod
    def compute(self, radiance: ToyRadiance, obs: ObsSpace, temperatures: Array) -> Array: ...


@predictors.register("emissivityJacobian")
class Emissivity(RadiancePredictor):
    """The predictor ∂Tb/∂ε. It is zero where MetaData/waterAreaFraction shows open water."""

    def compute(self, radiance: ToyRadiance, obs: ObsSpace, temperatures: Array) -> Array:
        paths, surface = radiance.paths(obs), temperatures[:, [radiance.from_top.argmax()]]
        slope = paths.surface[..., 0] * surface - np.vecdot(paths.by_surface, temperatures[:, None])
        if obs.has("waterAreaFraction"):
            slope[obs.numbers("waterAreaFraction") >= 0.99] = 0.0
        return slope


@predictors.register("lapseRate")
class LapseRate(RadiancePredictor):
    """The predictor (Σₖ Δτₖ (Tₖ₊₁ − Tₖ₋₁) − mean)ⁿ below the top layer, for the transmittance τ."""

    class Options(PowerOptions):
        # A file with lines of sensor, channel and mean; by default a mean of 0.
        tlapse: InputFile | None = None

    def __init__(self, options: Options, operator: ObsOperator, space: Space) -> None:
        super().__init__(options, operator, space)
        with options.blame("tlapse"):
            self.means = _read_means(options.tlapse) if options.tlapse else None

    def compute(self, radiance: ToyRadiance, obs: ObsSpace, temperatures: Array) -> Array:
        downward = radiance.from_top.argsort()
        profile = temperatures[:, [*downward, downward[-1]]]  # the surface is the last
        across = (profile[:, 2:] - profile[:, :-2])[:, None]
        lapse = np.vecdot(radiance.paths(obs).direct[..., downward[1:]], across)
        if self.means is not None:
            if absent := [channel for channel in obs.channels if channel not in self.means]:
                raise InputError(f"{self.options.tlapse} has no channel {absent[0]}.")
            lapse -= [self.means[channel] for channel in obs.channels]
        return lapse**self.order


def _read_means(path: Path) -> dict[int, float]:
    means = {}
    for number, line in numbered_lines(path):
        try:
            _, channel, mean = line.split()
            means[int(channel)] = float(mean)
        except ValueError:
            raise InputError(f"{path}:{number}: expected a sensor, a channel and a mean.") from None
    return means
