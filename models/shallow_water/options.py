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

    lat: float = Field(ge=-90, le=90)
    lon: float
    height: float  # m
    radius: PositiveFloat = 20.0  # degrees

    def at(self, places: Places) -> Array:
        east = (places["longitude"] - self.lon + 180) % 360 - 180
        apart = np.hypot(places["latitude"] - self.lat, east)
        return self.height * np.maximum(1 - apart / self.radius, 0)


class TopographyFile(Options):
    filename: InputFile
    variable: str  # in m


class RelaxationOptions(Options):
    time: PositiveDuration = timedelta(days=6)
    jet_speed: float = 100.0  # m/s, of the target; the flow itself stays slower
    depth: PositiveFloat = 10_000.0  # m, the mean of all layers together


class ShallowWaterOptions(ModelOptions):
    tstep: PositiveDuration | None = None
    step_fraction: float = Field(1.0, gt=0, le=1)  # of the longest safe step, with no tstep
    layers: int = Field(1, ge=1, le=100)
    density_ratio: float = Field(DENSITY_RATIO, gt=0, lt=1)  # of each layer to the one below it
    tracers: Names | None = None
    mountains: tuple[Mountain, ...] = ()
    topography: TopographyFile | None = None
    hyperdiffusion_time: PositiveDuration | None = None
    relaxation: RelaxationOptions | None = None

    def check(self) -> None:
        if self.step_fraction < 1:
            self.one_of("tstep", "step fraction", required=False)
        for name in self.tracers or ():
            if name in _FIELDS + _COORDINATES or not name.isidentifier():
                raise self.error("tracers", f'"{name}" cannot be the name of a tracer.')
