"""The `geometry` section: a ring, a mesh, or the points of a file."""

import logging
from abc import ABC, abstractmethod
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from toyvar.config.options import InputFile, Options, as_section
from toyvar.config.section import Section
from toyvar.core.errors import suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels
from toyvar.core.memory import require_memory
from toyvar.geometry.land import without_land
from toyvar.geometry.mesh.icosahedral import SIZES, icosahedral_mesh
from toyvar.geometry.ring import Ring
from toyvar.geometry.sphere import SpherePoints
from toyvar.io.mpas import read_mpas
from toyvar.io.points_from import points_from

log = logging.getLogger("toyvar")


class GeometryOptions(Options, ABC):
    """The `geometry` section. Its first key says which kind it is."""

    @abstractmethod
    def build(self) -> Geometry: ...


class RingOptions(GeometryOptions):
    resol: int = Field(ge=1, le=100_000_000)
    levels: int = Field(1, ge=1, le=1000)

    def build(self) -> Ring:
        with self.blame("resol"):
            require_memory(40 * self.resol * self.levels, "a run on this ring")
        return Ring(self.resol, self.levels)


class SphereOptions(GeometryOptions):
    land: tuple[tuple[tuple[float, float], ...], ...] | None = None  # polygons of [lon, lat]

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

    def masked(self, geometry: SpherePoints) -> Geometry:
        with self.blame("land"):
            return without_land(geometry, self.land) if self.land else geometry


def _is_polygon(raw: Any) -> bool:
    return (
        isinstance(raw, list)
        and len(raw) > 2
        and all(isinstance(corner, list) and len(corner) == 2 for corner in raw)
    )


class PointsOptions(SphereOptions):
    points_from: InputFile
    mask: str | None = None

    def build(self) -> Geometry:
        with self.blame("points from"):
            return self.masked(points_from(self.points_from, self.mask))


class MeshOptions(SphereOptions):
    cells: int | None = None
    mesh_file: InputFile | None = None
    levels: int = Field(1, ge=1, le=1000)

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


geometries: dict[str, type[GeometryOptions]] = {
    "resol": RingOptions,
    "points from": PointsOptions,
    "cells": MeshOptions,
    "mesh file": MeshOptions,
}


def parse_geometry(raw: Any) -> GeometryOptions:
    if isinstance(raw, GeometryOptions):
        return raw
    section = as_section(raw)
    known = {str(f.alias) for cls in geometries.values() for f in cls.model_fields.values()}
    section.match_case(known)
    for key, options in geometries.items():
        if key in section:
            return options.model_validate(section)
    for key in sorted(section.keys() - known):
        raise section.error(key, f"unknown key.\n{suggestion(key, known)}")
    raise section.error(None, "needs " + " or ".join(f'"{key}"' for key in geometries) + ".")


AnyGeometry = Annotated[GeometryOptions, PlainValidator(parse_geometry)]
