"""The `geometry` section: a ring, a plane, a mesh, the points of a file, or a user's own."""

import logging
from abc import ABC, abstractmethod
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PositiveFloat

from toyvar.config.options import InputFile, Options, as_section, sections
from toyvar.config.registry import Registry
from toyvar.config.section import Section
from toyvar.core.errors import suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels
from toyvar.core.memory import require_memory
from toyvar.geometry.channel import Channel
from toyvar.geometry.embedded import EmbeddedPoints
from toyvar.geometry.land import without_land
from toyvar.geometry.mesh.icosahedral import SIZES, icosahedral_mesh
from toyvar.geometry.plane import Plane
from toyvar.geometry.ring import Ring
from toyvar.geometry.sphere import SpherePoints
from toyvar.io.masks import grid_masks
from toyvar.io.mpas import read_mpas
from toyvar.io.points_from import points_from
from toyvar.io.state_files import StateFile

log = logging.getLogger("toyvar")


class GeometryOptions(Options, ABC):
    """The `geometry` section. One of its keys says which kind it is."""

    @abstractmethod
    def build(self) -> Geometry: ...


class RingOptions(GeometryOptions):
    """Points on a circle, for the Lorenz models."""

    resol: int = Field(ge=1, le=100_000_000)  # the number of points
    levels: int = Field(1, ge=1, le=1000)  # the number of levels

    def build(self) -> Ring:
        with self.blame("resol"):
            require_memory(40 * self.resol * self.levels, "a run on this ring")
        return Ring(self.resol, self.levels)


def _list_axes(section: Section) -> None:
    """Accept one periodic axis with no list round it, and true or false for both."""
    if isinstance(periodic := section.get("periodic"), bool | str):
        section["periodic"] = [periodic] if isinstance(periodic, str) else ["x", "y"] * periodic


class PlaneOptions(GeometryOptions):
    """A flat, regular grid. Point (i, j) is at x = i dx, y = j dy."""

    nx: int = Field(ge=2, le=100_000)  # the number of points along x
    ny: int = Field(ge=2, le=100_000)  # the number of points along y
    dx: PositiveFloat = 1.0  # the spacing along x, in m
    dy: PositiveFloat | None = None  # the spacing along y, in m; by default `dx`
    periodic: tuple[Literal["x", "y"], ...] = ("x", "y")  # the axes that wrap round. `[]` is none
    levels: int = Field(1, ge=1, le=1000)  # the number of levels

    @classmethod
    def translate(cls, section: Section) -> None:
        _list_axes(section)

    def build(self) -> Plane:
        with self.blame("nx"):
            require_memory(100 * self.nx * self.ny * self.levels, "a run on this plane")
        return Plane(self.nx, self.ny, self.dx, self.dy or self.dx, self.periodic, self.levels)


class ChannelOptions(GeometryOptions):
    """The channel of the QG model, which goes round the Earth between two walls."""

    nx: int = Field(ge=4, le=100_000)  # the number of points round the Earth
    ny: int = Field(ge=2, le=100_000)  # the number of points between the walls
    # The depth of each layer in m, from the lowest.
    depths: tuple[PositiveFloat, ...] = Field(min_length=1)
    heating: bool = True  # whether the lowest layer has a heat source
    # If not 0, the c by which that source is multiplied by tanh(c q). As in OOPS, the linear
    # model leaves this factor out.
    perturbed_heating: float = 0.0

    def build(self) -> Channel:
        with self.blame("nx"):
            require_memory(100 * self.nx * self.ny * len(self.depths), "a run on this channel")
        return Channel(self.nx, self.ny, self.depths, self.heating, self.perturbed_heating)


class NamedOptions(GeometryOptions):
    """The section of a user's geometry. In Python it takes keywords, and needs no name."""

    name: str = ""

    @classmethod
    def translate(cls, section: Section) -> None:
        for name, field in cls.model_fields.items():
            if name != field.alias:
                section.rename(name, str(field.alias))

    def build(self) -> Geometry:
        return geometries.build(self)


class UserGeometry(EmbeddedPoints):
    """The base of a user's geometry: points with x and y in metres, which triangles join.

    Its `__init__` takes its options, and calls this one. Overriding `embed` changes its distances.

    `embed(places)` gives each place a position in three dimensions, in units of `self.scale`
    metres, and must leave a periodic axis as it is. `xyz` has the points' own positions, and
    `distance` is the straight one between two positions. NICAS, the LETKF and correlated
    observation errors follow that distance, while interpolation, areas and derivatives stay those
    of x and y. Diffusion and the calibration of a correlation refuse an overridden `embed`, and a
    spectral block needs a regular plane.

    Args:
        levels: how many the geometry has.
        periods: the length after which x or y repeats, as in `{"x": 4000.0}`.
    """

    Options: type[NamedOptions] = NamedOptions


class SphereOptions(GeometryOptions):
    # Polygons of [lon, lat] in degrees, whose points are left out.
    land: tuple[tuple[tuple[float, float], ...], ...] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        """Accept one polygon with no list round it."""
        if (land := section.get("land")) is None:
            return
        if _is_polygon(land):
            section["land"] = land = [land]
        if not (isinstance(land, list) and all(map(_is_polygon, land))):
            raise section.error("land", "expected polygons, each a list of 3 or more [lon, lat].")

    def check(self) -> None:
        for longitudes, latitudes in (zip(*polygon, strict=True) for polygon in self.land or ()):
            if max(map(abs, latitudes)) > 90 or max(longitudes) - min(longitudes) > 360:
                message = "corners are [lon, lat], within ±90° of latitude and 360° of longitude."
                raise self.error("land", message)

    def masked(self, geometry: Geometry) -> Geometry:
        if not self.land:
            return geometry
        if not isinstance(geometry, SpherePoints):
            raise self.error("land", f'is for the sphere, and this is {geometry}. Use "mask".')
        with self.blame("land"):
            return without_land(geometry, self.land)


def _is_polygon(raw: Any) -> bool:
    return (
        isinstance(raw, list)
        and len(raw) > 2
        and all(isinstance(corner, list) and len(corner) == 2 for corner in raw)
    )


class PointsOptions(SphereOptions):
    """The points and levels of a netCDF file, on the sphere or on a plane.

    Repeated poles are merged. In results, every copy has the wind of the first meridian.
    """

    points_from: InputFile  # a file with latitudes and longitudes, or with x and y
    mask: str | None = None  # a variable of that file, which is 0 at the points to leave out
    # Puts a file with x and y on a plane, and lists the axes that wrap round; by default what a
    # file of toyvar's says.
    periodic: tuple[Literal["x", "y"], ...] | None = None
    _date: datetime | None = None  # at which a nest that moves is taken

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        _list_axes(section)

    def build(self) -> Geometry:
        with self.blame("points from"):
            geometry = self.masked(
                points_from(self.points_from, self.mask, self.periodic, self._date)
            )
            geometry.masks = grid_masks(self.points_from, geometry, self.mask)
        return geometry


def place_nests(experiment: Options) -> None:
    """Give each `points from` the date of the first state in its file, or else of any state."""
    states = [state for state in sections(experiment) if isinstance(state, StateFile)]
    for options in sections(experiment) if states else ():
        if isinstance(options, PointsOptions):
            state = next((s for s in states if s.filename == options.points_from), states[0])
            options._date = state.file_date or state.date


class MeshOptions(SphereOptions):
    """A Voronoi mesh of the globe, for shallow water."""

    cells: int | None = None  # 162, 642, 2562, 10242, 40962 or 163842, for an icosahedral mesh
    # An MPAS mesh, of which only the centres and connectivity are read. It wins over `cells`.
    mesh_file: InputFile | None = None
    levels: int = Field(1, ge=1, le=1000)  # the number of levels

    def check(self) -> None:
        super().check()
        if self.mesh_file and self.cells:
            log.warning("%s: not used, because a mesh file is given.", self.place("cells"))
        elif not self.mesh_file and self.cells not in SIZES:
            sizes = ", ".join(map(str, SIZES))
            raise self.error("cells", f"an icosahedral mesh has {sizes} cells, not {self.cells}.")

    def build(self) -> Geometry:
        with self.blame("mesh file" if self.mesh_file else "cells"):
            file = self.mesh_file
            mesh = read_mpas(file) if file else icosahedral_mesh(self.cells or 0)
        mesh.levels = Levels.numbered(self.levels)
        return self.masked(mesh)


geometries: Registry[Geometry] = Registry("geometry", "name")
KINDS: dict[str, type[GeometryOptions]] = {  # by the key that tells a built-in one
    "resol": RingOptions,
    "depths": ChannelOptions,
    "nx": PlaneOptions,
    "points from": PointsOptions,
    "cells": MeshOptions,
    "mesh file": MeshOptions,
}


def parse_geometry(raw: Any) -> GeometryOptions:
    if isinstance(raw, GeometryOptions):
        return raw
    section = as_section(raw)
    if "name" in section:
        named: GeometryOptions = geometries.parse(section)
        return named
    known = {str(f.alias) for cls in KINDS.values() for f in cls.model_fields.values()}
    section.match_case(known)
    for key, options in KINDS.items():
        if key in section:
            return options.model_validate(section)
    for key in sorted(section.keys() - known):
        raise section.error(key, f"unknown key.\n{suggestion(key, known)}")
    raise section.error(None, "needs " + " or ".join(f'"{key}"' for key in KINDS) + ".")


AnyGeometry = Annotated[GeometryOptions, PlainValidator(parse_geometry)]
