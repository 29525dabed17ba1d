"""Evenly spaced points on a circle."""

import numpy as np
from pydantic import Field

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry, GeometryOptions, Places, Stencil, geometries
from toyvar.core.netcdf import Entry


class Ring(Geometry):
    """Point i is at location i/n. Distance is in grid points."""

    coordinates = ("location",)

    def __init__(self, size: int) -> None:
        self.size = size
        self.radius = size / (2 * np.pi)
        self.places = {"location": np.arange(size) / size}
        self.areas = np.ones(size)

    def directions(self, places: Places) -> Array:
        angle = 2 * np.pi * places["location"]
        return np.column_stack([np.cos(angle), np.sin(angle), np.zeros_like(angle)])

    def interpolation(self, places: Places) -> Stencil:
        """The nearest grid point, as in OOPS."""
        nearest = (places["location"] * self.size + 0.5).astype(np.uint32) % self.size
        return Stencil(nearest[:, None], np.ones((len(nearest), 1)))

    def file_entries(self) -> dict[str, Entry]:
        return {
            "point": Entry(("point",), np.arange(self.size), {"long_name": "grid point"}),
            "lat": Entry.latitude(("point",), np.zeros(self.size)),
            "lon": Entry.longitude(("point",), 360 * self.places["location"]),
        }

    def __str__(self) -> str:
        return f"a ring of {self.size} points"


class RingOptions(GeometryOptions):
    resol: int = Field(ge=1, le=100_000_000)

    def build(self) -> Ring:
        return Ring(self.resol)


geometries["resol"] = RingOptions
