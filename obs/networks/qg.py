"""The `generate` section of OOPS's QG model."""

from datetime import datetime

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from toyvar.config.options import Gap, Options, PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.time import Window, to_seconds
from toyvar.geometry.channel import DEPTH, LENGTH, WIDTH, to_degrees
from toyvar.obs.files.qg import OBS_TYPES, qg_table
from toyvar.obs.networks.base import NetworkContext, NetworkOptions, networks
from toyvar.obs.networks.fixed import FixedNetwork
from toyvar.obs.space import ObsSpace


class Locations(Options):
    lon: tuple[float, ...] = Field(min_length=1)  # their longitudes, in degrees
    lat: tuple[float, ...]  # their latitudes, in degrees
    z: tuple[float, ...]  # their heights, in m

    def check(self) -> None:
        for key, values in (("lat", self.lat), ("z", self.z)):
            if len(values) != len(self.lon):
                raise self.error(key, f'needs {len(self.lon)} values, as "lon" has.')
        south, north = to_degrees(np.zeros(2), np.array([0, WIDTH]))[1]
        if not south <= min(self.lat) <= max(self.lat) <= north:
            raise self.error("lat", f"must be between the walls, at {south:.2f} and {north:.2f}.")
        if not 0 <= min(self.z) <= max(self.z) <= DEPTH:
            raise self.error("z", f"must be from 0 to {DEPTH:.0f} m.")


@networks.register("QG")
class QgNetwork(FixedNetwork):
    """OOPS's `generate` in the QG channel: its own random places, or listed ones."""

    class Options(NetworkOptions):
        begin: Gap  # the time from the start of the first window to the first report
        obs_period: PositiveDuration  # the time between reports
        obs_density: int | None = Field(None, ge=1, le=100_000_000)  # the number of random places
        obs_locations: Locations | None = None  # listed places, in place of random ones
        obs_error: PositiveFloat  # the standard deviation of the errors
        nval: int | None = None  # the number of variables, which is only checked
        # How many random places are skipped; by default those that earlier obs spaces draw.
        places_before: NonNegativeInt = 0

        def check(self) -> None:
            self.one_of("obs density", "obs locations")

    def __init__(self, options: Options, context: NetworkContext) -> None:
        variables = context.variables
        obs_type = next((key for key, own in OBS_TYPES.items() if [*own] == [*variables]), None)
        if not obs_type:
            raise InputError('this network needs an "obs type" in its obs space.')
        if options.nval not in (None, len(variables)):
            raise options.error("nval", f"must be {len(variables)} for {obs_type}.")
        if listed := options.obs_locations:
            locations = np.column_stack([listed.lon, listed.lat, listed.z])
        else:
            locations = _random_locations(options.obs_density or 0, options.places_before)
        table = qg_table(obs_type, np.zeros(len(locations), np.int64), locations)
        errors = np.full(table.shape, options.obs_error)
        super().__init__(table.with_groups(ObsError=errors), options.obs_period)
        self.begin = options.begin

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        obs = super().observe(window, origin + self.begin)
        return obs.rows(obs.times >= to_seconds(origin + self.begin))


def _random_locations(count: int, before: int) -> Array:
    """Return OOPS's places: all x, all y, then all z, from one Mersenne twister with seed 1."""
    draws = np.random.RandomState(1).randint(2**32, size=3 * (before + count), dtype=np.uint32)
    x, y, z = draws[3 * before :].reshape(3, count) / 2**32 * [[LENGTH], [WIDTH], [DEPTH]]
    return np.column_stack([*to_degrees(x, y), z])
