"""The `model` section for shallow water."""

from datetime import timedelta

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import InputFile, Names, Options, PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.geometry import Places
from toyvar.geometry.layers import DENSITY_RATIO
from toyvar.geometry.staggering import EDGE_WIND
from toyvar.models.base import ModelOptions

_FIELDS = ("h", "u", "v", EDGE_WIND, "vorticity", "surface_height")
_COORDINATES = ("lat", "lon", "time", "level", "mesh")


class Mountain(Options):
    """A cone in latitude and longitude, as in case 5 of Williamson et al. (1992)."""

    lat: float = Field(ge=-90, le=90)  # the latitude of its peak, in degrees
    lon: float  # its longitude, in degrees
    height: float  # its height, in m
    radius: PositiveFloat = 20.0  # the radius of its foot, in degrees

    def at(self, places: Places) -> Array:
        east = (places["longitude"] - self.lon + 180) % 360 - 180
        apart = np.hypot(places["latitude"] - self.lat, east)
        return self.height * np.maximum(1 - apart / self.radius, 0)


class TopographyFile(Options):
    filename: InputFile  # the file
    variable: str  # its variable that has the height, in m


class RelaxationOptions(Options):
    # The time in which a difference from them falls to 1/e.
    time: PositiveDuration = timedelta(days=6)
    jet_speed: float = 100.0  # their speed in m/s. The flow itself stays slower
    depth: PositiveFloat = 10_000.0  # the mean depth of all layers together, in m


class ShallowWaterOptions(ModelOptions):
    """Layers of fluid on the rotating Earth, which count from the top. It needs a mesh."""

    # The time step. One that is unstable is refused; by default the longest safe one that divides
    # an hour.
    tstep: PositiveDuration | None = None
    # With no `tstep`, the share of the longest safe step that may be taken.
    step_fraction: float = Field(1.0, gt=0, le=1)
    layers: int = Field(1, ge=1, le=100)  # the number of layers
    # Each layer's density over that of the one below.
    density_ratio: float = Field(DENSITY_RATIO, gt=0, lt=1)
    tracers: Names | None = None  # the names of fields that the wind only carries along
    mountains: tuple[Mountain, ...] = ()  # cones on the ground
    topography: TopographyFile | None = None  # the ground's height, from a file
    # Damps the smallest scales: in this time the shortest wave falls to 1/e.
    hyperdiffusion_time: PositiveDuration | None = None
    # Pulls the flow toward unstable jets, which keeps it chaotic.
    relaxation: RelaxationOptions | None = None

    def check(self) -> None:
        if self.step_fraction < 1:
            self.one_of("tstep", "step fraction", required=False)
        for name in self.tracers or ():
            if name in _FIELDS + _COORDINATES or not name.isidentifier():
                raise self.error("tracers", f'"{name}" cannot be the name of a tracer.')
