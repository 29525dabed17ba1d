"""Winds between the edges of a mesh and its cell centres."""

from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.sparse import Sparse, from_rows


class EdgeWinds:
    """Wind interpolation: to cells by least squares from their edges, and to edges by a mean."""

    def __init__(self, axes: tuple[Array, Array], edges: Any, rings: tuple[Array, Array]) -> None:
        sides, real = rings
        around = edges.of_side[sides]
        components = [np.vecdot(edges.normals[around], axis[:, None]) for axis in axes]
        normals = np.stack(components, axis=1)
        areas = np.where(real, edges.lengths[around] * edges.spans[around], 0.0)
        weighted = normals * areas[:, None]
        fit = np.linalg.solve(weighted @ normals.swapaxes(1, 2), weighted)
        self.to_cells = [Sparse(from_rows(around, fit[:, k], len(edges.cells))) for k in range(2)]
        halves = [np.vecdot(axis[edges.cells], edges.normals[:, None]) / 2 for axis in axes]
        self.to_edges = [Sparse(from_rows(edges.cells, half, len(sides))) for half in halves]
