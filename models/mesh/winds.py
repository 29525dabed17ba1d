"""Winds between the edges of a mesh and its cell centres."""

from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space, Variable
from toyvar.core.sparse import Sparse, from_rows
from toyvar.core.staggering import Staggering
from toyvar.core.variable_map import VariableMap

EDGE_WIND = "normal_velocity"


class EdgeWinds:
    """To the cells by least squares from each cell's edges, and to an edge by the mean of two."""

    def __init__(self, axes: tuple[Array, Array], edges: Any, rings: tuple[Array, Array]) -> None:
        sides, real = rings
        around = edges.of_side[sides]
        normals = np.stack(
            [np.vecdot(edges.normals[around], axis[:, None]) for axis in axes], axis=1
        )
        weighted = normals * (real * edges.lengths[around] * edges.spans[around])[:, None]
        fit = np.linalg.solve(weighted @ normals.swapaxes(1, 2), weighted)
        self.to_cells = [Sparse(from_rows(around, fit[:, k], len(edges.cells))) for k in range(2)]
        self.to_edges = [
            Sparse(
                from_rows(
                    edges.cells, np.vecdot(axis[edges.cells], edges.normals[:, None]) / 2, len(axis)
                )
            )
            for axis in axes
        ]

    def staggering(self, state: Space) -> Staggering:
        levels = state.variables[EDGE_WIND].levels
        winds = [
            Variable("u", levels, "m s-1", "eastward wind"),
            Variable("v", levels, "m s-1", "northward wind"),
        ]
        variables = []
        for name, variable in state.variables.items():
            variables += winds if name == EDGE_WIND else [] if name in ("u", "v") else [variable]
        centred = Space(state.geometry, variables)
        copied = {(name, name): None for name in centred.names if name not in ("u", "v")}
        (east, north), (from_east, from_north) = self.to_cells, self.to_edges
        to_cells = {**copied, ("u", EDGE_WIND): east, ("v", EDGE_WIND): north}
        to_edges = {**copied, (EDGE_WIND, "u"): from_east, (EDGE_WIND, "v"): from_north}
        return Staggering(
            state,
            centred,
            VariableMap(state, centred, to_cells),
            VariableMap(centred, state, to_edges),
        )
