"""The `geometry` section for a mesh."""

import logging

from pydantic import Field

from toyvar.core import points_from  # noqa: F401, the other geometry on the sphere
from toyvar.core.geometry import Geometry, GeometryOptions, geometries
from toyvar.core.layout import Levels
from toyvar.core.options import InputFile
from toyvar.models.mesh.icosahedral import SIZES, icosahedral_mesh
from toyvar.models.mesh.mpas import read_mpas

log = logging.getLogger("toyvar")


class MeshOptions(GeometryOptions):
    cells: int | None = None
    mesh_file: InputFile | None = None
    levels: int = Field(1, ge=1, le=1000)

    def check(self) -> None:
        if self.mesh_file and self.cells:
            log.warning("%s: not used, because a mesh file is given.", self.place("cells"))
        elif not self.mesh_file and self.cells not in SIZES:
            sizes = ", ".join(map(str, SIZES))
            raise self.error("cells", f"an icosahedral mesh has {sizes} cells, not {self.cells}.")

    def build(self) -> Geometry:
        with self.blame("mesh file" if self.mesh_file else "cells"):
            mesh = (
                read_mpas(self.mesh_file) if self.mesh_file else icosahedral_mesh(self.cells or 0)
            )
        mesh.levels = Levels.numbered(self.levels)
        return mesh


geometries["cells"] = geometries["mesh file"] = MeshOptions
