"""Stations on the land of a toy Earth."""

import numpy as np
from pydantic import NonNegativeInt

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry, Places
from toyvar.core.random import stream
from toyvar.geometry.sphere import GLOBE
from toyvar.geometry.spherical import angle_between, normalized, unit_vectors
from toyvar.obs.networks.base import NetworkOptions, networks
from toyvar.obs.networks.reporting import StationNetwork
from toyvar.obs.networks.spread import UniformOptions

BATCH = 100_000  # of places that are tried at once

# Discs that roughly cover the continents: latitude, longitude and radius in degrees, and how
# densely each is observed.
LAND = np.array(
    [
        [49, 14, 13, 6.0],  # Europe
        [58, 70, 19, 1.5],
        [60, 122, 16, 1.0],
        [33, 110, 14, 4.0],  # East Asia
        [23, 78, 11, 2.5],
        [29, 48, 13, 1.0],
        [18, 8, 18, 0.5],  # Africa
        [-8, 26, 18, 0.6],
        [39, -96, 17, 4.0],  # North America
        [62, -115, 15, 0.8],
        [73, -42, 8, 0.4],
        [-8, -58, 16, 0.8],  # South America
        [-32, -64, 9, 1.2],
        [-25, 134, 14, 1.2],  # Australia
        [-88, 60, 20, 0.15],
    ]
)


def station_density(xyz: Array) -> Array:
    """Return the relative density of stations, which is zero over the sea."""
    apart = np.degrees(angle_between(xyz[:, None], unit_vectors(LAND[:, 0], LAND[:, 1])))
    return np.where(apart < LAND[:, 2], LAND[:, 3], 0.0).max(axis=1)


def require_latitude(options: NetworkOptions, geometry: Geometry) -> None:
    if "latitude" not in geometry.completed(geometry.places):
        message = f"{options.network} needs a latitude, and there is none on {geometry}."
        raise options.error("network", message)


@networks.register("stations")
class Stations(StationNetwork):
    """Stations on land only, densest where real ones are."""

    class Options(UniformOptions):
        layout_seed: NonNegativeInt = 0  # the seed of the places, whatever the run's seed is

    def first_places(self) -> Places:
        geometry, rng = self.context.geometry, stream(self.options.layout_seed, "stations")
        require_latitude(self.options, geometry)

        def on_land() -> Places:
            if self.region.box == GLOBE:
                tried = geometry.places_at(normalized(rng.standard_normal((BATCH, 3))))
            else:
                tried = geometry.completed(self.region.random(rng, BATCH))
            density = station_density(unit_vectors(tried["latitude"], tried["longitude"]))
            kept = rng.uniform(size=BATCH) < density / LAND[:, 3].max()
            return {name: values[kept] for name, values in tried.items()}

        return self.region.first(self.count, on_land, BATCH)
