"""The operator `ToyRadiance`: radiative transfer through grey layers."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.obs.operators.base import GeoVaLs, ObsOperator, OperatorOptions, operators
from toyvar.obs.space import ObsSpace


class Paths(NamedTuple):
    """The share of each layer's emission that reaches space, (rows, channels, layers)."""

    direct: Array
    by_surface: Array  # after a perfect reflection
    surface: Array  # the share of the surface's own emission, (rows, channels, 1)


@operators.register("ToyRadiance")
class ToyRadiance(ObsOperator):
    """The brightness temperature of grey layers over a surface of emissivity ε.

    Tb = Σₖ (wₖ + (1 − ε) rₖ) Tₖ + ε t T_surface, where w, r and t are the `Paths`. The layers
    share a channel's optical depth equally, and the path grows as 1/cos(scan angle). As in the
    hypsometric equation, a layer's temperature Tₖ is linear in its thickness. The surface is as
    warm as the lowest layer.
    """

    class Options(OperatorOptions):
        """A satellite's brightness temperature, from grey layers over a surface."""

        accepted: ClassVar = ("Absorbers", "Clouds", "obs options")
        warned: ClassVar = dict.fromkeys(accepted, "It belongs to CRTM")

        variable: str = "h"  # the model's variable that gives each layer's temperature
        offset: float = 200.0  # the temperature where that variable is 0, in K
        scale: float = 0.01  # the K that each unit of it adds
        # The surface's, if there is no `MetaData/surfaceEmissivity`.
        emissivity: float = Field(0.9, ge=0, le=1)
        # The whole column's optical depth in each channel; by default 0.3 × 1.3ⁿ⁻¹ for channel n,
        # repeating after 15.
        optical_depths: tuple[PositiveFloat, ...] | None = None

    def __init__(self, options: Options, obs: ObsSpace, space: Space) -> None:
        if len(obs.variables) != 1 or not obs.channels:
            raise InputError('ToyRadiance needs one variable with "channels" in the obs space.')
        with options.blame("variable"):
            self.inputs = space.select([options.variable]).names
        self.options = options
        levels = space.levels(options.variable)
        self.from_top = levels.pressures().argsort().argsort()  # each level's place in the column
        self.depths = 0.3 * 1.3 ** ((np.array(obs.channels) - 1) % 15)
        if options.optical_depths:
            if len(options.optical_depths) != len(obs.channels):
                message = f"needs {len(obs.channels)}, one for each channel."
                raise options.error("optical depths", message)
            self.depths = np.array(options.optical_depths)
        obs.numbers("sensorViewAngle")

    def paths(self, obs: ObsSpace) -> Paths:
        angle = obs.numbers("sensorViewAngle")
        slant = 1 / np.cos(np.radians(np.where(np.abs(angle) < 90, angle, np.nan)))
        layers = len(self.from_top)
        through = np.exp(-np.outer(slant, self.depths) / layers)[..., None]  # one layer
        surface = through**layers
        direct = (1 - through) * through**self.from_top
        by_surface = surface * (1 - through) * through ** (layers - 1 - self.from_top)
        return Paths(direct, by_surface, surface)

    def emissivity(self, obs: ObsSpace) -> Array:
        if obs.has("surfaceEmissivity"):
            return obs.numbers("surfaceEmissivity")
        return np.full(len(obs), self.options.emissivity)

    def temperatures(self, geovals: GeoVaLs) -> Array:
        return self.options.offset + self.options.scale * geovals[self.options.variable]

    def weights(self, obs: ObsSpace) -> Array:
        paths, emissivity = self.paths(obs), self.emissivity(obs)[:, None, None]
        surface = np.where(self.from_top == len(self.from_top) - 1, paths.surface, 0.0)
        return paths.direct + (1 - emissivity) * paths.by_surface + emissivity * surface

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return np.vecdot(self.weights(obs), self.temperatures(columns)[..., None, :])

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        return {self.options.variable: self.options.scale * self.weights(obs)}
