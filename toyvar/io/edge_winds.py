"""The wind across the edges of a mesh, which MPAS starts from, and that at its cells.

With n the unit vector from an edge's first cell to its second, and V the wind at a cell,

    δu = n · (δV₁ + δV₂) / 2

A cell's own wind is the one that fits u = n · V best on its edges.
"""

from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.geometry.spherical import normalized
from toyvar.io.conventions import EDGES, known
from toyvar.io.field_reader import FieldReader
from toyvar.io.netcdf import numbers


def edge_wind(dataset: Any) -> tuple[str, ...]:
    """Return the names of a file's wind on edges and of that at its cells, if it has the first."""
    held = dataset.variables
    found = (row for row in known("edge_winds") if row[0] in held)
    return next((row for row in found if EDGES in held[row[0]].dimensions), ())


def edge_normals(file: FieldReader) -> tuple[Array, Array] | None:
    """Return the two points of each edge, and n at each as (edges, 2 points, east and north).

    n is zero on the boundary of a regional mesh. None is returned if no file has the edges.
    """
    geometry, points = file.geometry, file.layouts["point"].points
    edges, mesh = file.layouts.get("edge"), getattr(file.geometry, "edges", None)
    if "cellsOnEdge" in file.dataset.variables:
        cells = np.nan_to_num(numbers(file.dataset["cellsOnEdge"])).astype(int) - 1
        cells = np.where((cells >= 0) & (cells < points.size), points.take(cells, mode="clip"), -1)
    elif mesh and edges and edges.points.size == file.axes.size(EDGES):
        cells = mesh.cells[edges.points]
    else:
        return None
    inside = (cells >= 0).all(axis=1)
    first, second = geometry.xyz[cells[inside].T]
    normals = np.zeros((len(cells), 1, 3))
    normals[inside, 0] = normalized(second - first)
    axes = getattr(geometry, "axes")  # noqa: B009, only a sphere has them
    return cells, np.stack([np.vecdot(axis[cells], normals) for axis in axes], axis=-1)


def to_edges(east: Array, north: Array, cells: Array, normals: Array) -> Array:
    """Return the increment across each edge, as (levels, edges)."""
    return (east[:, cells] * normals[..., 0] + north[:, cells] * normals[..., 1]).mean(axis=-1)


def to_cells(across: Array, cells: Array, normals: Array, count: int) -> Array:
    """Return the least-squares wind at so many cells, as (east and north, levels, cells)."""
    matrices, sums = np.zeros((count, 2, 2)), np.zeros((count, 2, len(across)))
    np.add.at(matrices, cells, normals[..., None] * normals[..., None, :])
    np.add.at(sums, cells, normals[..., None] * np.nan_to_num(across).T[:, None, None])
    return (np.linalg.pinv(matrices, 1e-6) @ sums).transpose(1, 2, 0)
