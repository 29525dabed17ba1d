"""The network of a satellite's scanner."""

from datetime import datetime, timedelta

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.time import Window
from toyvar.geometry.spherical import EARTH_RADIUS, GRAVITY, lat_lon, unit_vectors
from toyvar.obs.networks.base import NetworkContext, networks, ticks
from toyvar.obs.networks.regional import ErrorKeys, RegionalNetwork
from toyvar.obs.networks.stations import require_latitude, station_density
from toyvar.obs.space import ObsSpace


@networks.register("swath")
class Swath(RegionalNetwork):
    """A cross-track scanner in a circular, sun-synchronous orbit."""

    class Options(ErrorKeys):
        scan_period: PositiveDuration = timedelta(minutes=2)  # the time between scan lines
        scan_positions: int = Field(7, ge=1, le=10_000)  # the number of places in a line
        max_scan_angle: float = Field(48.0, ge=0, lt=90)  # the angle at a line's ends, in degrees
        altitude: PositiveFloat = 850e3  # the orbit's height, in m
        inclination: float = Field(98.7, ge=0, le=180)  # the orbit's tilt, in degrees
        crossing_hour: float = 13.5  # the local hour at which it crosses the equator northward

    def __init__(self, options: Options, context: NetworkContext) -> None:
        require_latitude(options, context.geometry)
        super().__init__(options, context)
        orbit = EARTH_RADIUS + options.altitude
        self.rate = np.sqrt(GRAVITY * EARTH_RADIUS**2 / orbit**3)
        edge = options.max_scan_angle if options.scan_positions > 1 else 0.0
        self.angles = np.linspace(-edge, edge, options.scan_positions)
        sines = orbit / EARTH_RADIUS * np.sin(np.radians(self.angles))
        if sines.max() >= 1:
            raise options.error("max scan angle", "looks past the edge of the Earth.")
        self.zenith = np.arcsin(sines)

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        count = len(self.angles)
        clock = np.array(ticks(window, origin, self.options.scan_period, count), np.int64)
        phase = (self.rate * clock) % (2 * np.pi)
        node_longitude = 15 * (self.options.crossing_hour - clock % 86400 / 3600)
        node = unit_vectors(0 * phase, node_longitude)
        apex = unit_vectors(0 * phase + self.options.inclination, node_longitude + 90)
        nadir = np.cos(phase)[:, None] * node + np.sin(phase)[:, None] * apex
        aside = (self.zenith - np.radians(self.angles))[:, None]  # the angle at the Earth's centre
        normal = np.cross(apex, node)[:, None]
        xyz = (np.cos(aside) * nadir[:, None] + np.sin(aside) * normal).reshape(-1, 3)
        latitude, longitude = lat_lon(xyz)
        across = {
            "sensorViewAngle": self.angles,
            "sensorZenithAngle": np.degrees(self.zenith),
            "sensorScanPosition": np.arange(1.0, count + 1),
        }
        metadata = {
            "latitude": latitude,
            "longitude": longitude,
            "satelliteOrbitalAngle": np.degrees(phase).repeat(count),
            "surfaceEmissivity": np.where(station_density(xyz) > 0, 0.95, 0.6),
        } | {name: np.tile(values, len(clock)) for name, values in across.items()}
        return self.table(clock.repeat(count), metadata)
