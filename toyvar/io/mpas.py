"""The reader of MPAS mesh files.

Only the cell centres, `cellsOnVertex` and `cellsOnEdge` are read. All else is computed from
them on the Earth's radius, so a file's padding, radius and precision do not matter.
"""

from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.layout import Layout
from toyvar.core.memory import require_memory
from toyvar.geometry.mesh.numbering import cell_order
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.sphere import SpherePoints
from toyvar.geometry.spherical import unit_vectors
from toyvar.geometry.triangulation import Triangulation
from toyvar.io.netcdf import numbers, open_netcdf

NEEDED = ("latCell", "lonCell", "cellsOnVertex", "cellsOnEdge")


def read_mpas(path: Path) -> SpherePoints:
    """Return a Voronoi mesh or, if the mesh has a boundary, its points with their triangles."""
    with open_netcdf(path) as dataset:
        if missing := [name for name in NEEDED if name not in dataset.variables]:
            raise InputError(f"{path} is not an MPAS mesh: it has no {', '.join(missing)}.")
        if str(getattr(dataset, "on_a_sphere", "YES")).strip().upper() != "YES":
            raise InputError(f"{path} is a mesh of the plane, not of the sphere.")
        require_memory(400 * dataset["latCell"].size, f"the mesh in {path}")
        latitude, longitude = (np.degrees(numbers(dataset[name])) for name in NEEDED[:2])
        corners, edges = (_cells(dataset[name], len(latitude)) for name in NEEDED[2:])
    if corners.shape[1:] != (3,) or edges.shape[1:] != (2,):
        raise InputError(f"{path} is not a Voronoi mesh: three cells must meet at each vertex.")
    if not (np.abs(latitude) < 90.001).all() or not np.isfinite(longitude).all():
        raise InputError(f"latCell and lonCell in {path} must be complete, and in radians.")
    order = cell_order(unit_vectors(latitude, longitude))
    layout, places = Layout.listing("cell", order), (latitude[order], longitude[order])
    if corners.min() < 0:
        region = SpherePoints(*places, layout)
        whole = layout.points[corners[corners.min(axis=1) >= 0]]
        region.triangulation = Triangulation(region.xyz, whole)
        return region
    mesh = VoronoiMesh(*places, layout.points[corners], layout, layout.points[edges])
    if not mesh.is_consistent():
        raise InputError(f"{path} is damaged: its cells, edges and vertices do not fit together.")
    return mesh


def _cells(variable: Any, count: int) -> Array:
    """Return indices from 0, with −1 for a cell that is not there."""
    cells = np.ma.filled(variable[:], 0).astype(np.int64) - 1
    return np.where((cells >= 0) & (cells < count), cells, -1)
