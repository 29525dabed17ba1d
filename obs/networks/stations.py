"""Fixed stations that report at a fixed interval."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.random import stream
from toyvar.core.time import Window
from toyvar.geometry.spherical import fibonacci_points, lat_lon, normalized
from toyvar.obs.networks.base import networks, ticks
from toyvar.obs.networks.sphere import LAND, SphereNetwork, SphereNetworkOptions, station_density
from toyvar.obs.space import ObsSpace


class UniformOptions(SphereNetworkOptions):
    count: int = Field(ge=1, le=20_000_000)
    frequency: PositiveDuration
    pressures: tuple[PositiveFloat, ...] = ()  # Pa; each station reports at all of them


@networks.register("uniform")
class Uniform(SphereNetwork):
    """Stations that are evenly spread over the globe."""

    Options = UniformOptions

    def __init__(
        self, options: UniformOptions, variables: Sequence[str], channels: Sequence[int]
    ) -> None:
        super().__init__(options, variables, channels)
        self.options = options
        levels = len(options.pressures) or 1
        latitude, longitude = np.repeat(lat_lon(self.positions()), levels, axis=1)
        self.metadata = {"latitude": latitude, "longitude": longitude}
        if options.pressures:
            self.metadata["pressure"] = np.tile(options.pressures, options.count)

    def positions(self) -> Array:
        return fibonacci_points(self.options.count)

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        count = len(self.metadata["latitude"])
        clock = np.array(ticks(window, origin, self.options.frequency, count), np.int64)
        metadata = {name: np.tile(values, len(clock)) for name, values in self.metadata.items()}
        return self.table(clock.repeat(count), metadata)


class StationOptions(UniformOptions):
    layout_seed: NonNegativeInt = 0  # apart from the experiment's, so all seeds share a network


@networks.register("stations")
class Stations(Uniform):
    """Stations on land only, densest where real ones are."""

    Options = StationOptions
    options: StationOptions

    def positions(self) -> Array:
        rng, found = stream(self.options.layout_seed, "stations"), np.empty((0, 3))
        while len(found) < self.options.count:
            tried = normalized(rng.standard_normal((100_000, 3)))
            chance = station_density(tried) / LAND[:, 3].max()
            found = np.vstack([found, tried[rng.uniform(size=len(tried)) < chance]])
        return found[: self.options.count]
