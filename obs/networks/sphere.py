"""What the networks on the sphere share."""

from collections.abc import Sequence

import numpy as np
from pydantic import PositiveFloat

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.geometry.spherical import angle_between, unit_vectors
from toyvar.obs.networks.base import Network, NetworkOptions
from toyvar.obs.space import ObsSpace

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


class SphereNetworkOptions(NetworkOptions):
    errors: tuple[PositiveFloat, ...]  # one for all, or one for each variable or channel

    @classmethod
    def translate(cls, section: Section) -> None:
        section.rename("error", "errors")
        if "errors" in section and not isinstance(section["errors"], list):
            section["errors"] = [section["errors"]]


class SphereNetwork(Network):
    def __init__(
        self, options: SphereNetworkOptions, variables: Sequence[str], channels: Sequence[int]
    ) -> None:
        if not variables:
            raise InputError('this network needs "simulated variables" in its obs space.')
        self.variables, self.channels = tuple(variables), tuple(channels)
        self.errors = options.errors
        columns = len(variables) * max(len(channels), 1)
        if len(self.errors) not in (1, columns):
            message = f"needs one value, or {columns}: one for each variable or channel."
            raise options.error("errors", message)

    def table(self, times: Array, metadata: dict[str, Array]) -> ObsSpace:
        obs = ObsSpace(self.variables, times, metadata, channels=self.channels)
        return obs.with_groups(ObsError=np.zeros(obs.shape) + self.errors)
