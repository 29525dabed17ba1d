"""The TRiSK operators of a mesh, as tables that the kernels gather through."""

from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array, indices
from toyvar.core.sparse import from_rows
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.spherical import EARTH_ROTATION


class Grid(NamedTuple):
    """The tables of a mesh. Short rows are padded with a valid index and a weight of zero."""

    # A tuple's length is part of its type, so numba unrolls the loops over it.
    sides: tuple[int, ...]
    # For each edge
    edge_cells: Array
    edge_vertices: Array
    lengths: Array
    per_span: Array  # 1 / the distance between its cells
    energy: Array  # times u², the kinetic energy times area that it gives each cell
    # For each cell
    cell_edges: Array
    cell_neighbours: Array
    cell_vertices: Array
    outward: Array  # ±1, by the direction of each edge's normal
    per_area: Array
    cell_energy: Array  # the weight of each side's u² in its kinetic energy
    area_before: Array  # the share of its area that lies before each side
    # For each vertex
    vertex_cells: Array
    vertex_edges: Array
    vertex_shares: Array
    vertex_curl: Array
    coriolis: Array


def trisk_grid(mesh: VoronoiMesh) -> Grid:
    edges, (sides, real) = mesh.edges, mesh.rings
    kites = mesh.triangulation.kites() * mesh.radius**2
    vertex_areas = kites.sum(axis=1)
    # Linear interpolation of h to the vertices. Weights by kite area would be only first order.
    corners = mesh.xyz[mesh.triangulation.corners]
    shares = np.linalg.solve(corners.mT, mesh.vertices[..., None])[..., 0]
    shares /= shares.sum(axis=1, keepdims=True)
    around, outward = edges.of_side[sides], np.where(real, edges.sign_of_side[sides], 0.0)
    energy = edges.lengths * edges.spans / 4
    circulation = (edges.sign_of_side * edges.spans[edges.of_side]).reshape(-1, 3)
    fractions = np.where(real, kites.ravel()[sides], 0.0) / mesh.areas[:, None]
    return Grid(
        sides=tuple(range(around.shape[1])),
        edge_cells=indices(edges.cells),
        edge_vertices=indices(edges.vertices),
        lengths=edges.lengths,
        per_span=1 / edges.spans,
        energy=energy,
        cell_edges=indices(around),
        cell_neighbours=indices(edges.cells[around].sum(axis=2) - np.arange(mesh.size)[:, None]),
        cell_vertices=indices(sides // 3),
        outward=outward,
        per_area=1 / mesh.areas,
        cell_energy=outward**2 * energy[around] / mesh.areas[:, None],
        area_before=np.cumsum(fractions, axis=1) - fractions,
        vertex_cells=indices(mesh.triangulation.corners),
        vertex_edges=indices(edges.of_side.reshape(-1, 3)),
        vertex_shares=shares,
        vertex_curl=circulation / vertex_areas[:, None],
        coriolis=2 * EARTH_ROTATION * mesh.vertices[:, 2],
    )


def per_length(grid: Grid) -> Array:
    """Return 1 / length, capped, as one very short edge would set the limit on diffusion."""
    return 1 / np.maximum(grid.lengths, 0.1 / grid.per_span)


class Derivatives(NamedTuple):
    """The same differences as SciPy matrices, for work that is done once."""

    gradient: Any  # cells → edges, along the normal
    divergence: Any  # edges → cells
    curl: Any  # edges → vertices
    along: Any  # vertices → edges, along the edge

    @classmethod
    def of(cls, grid: Grid) -> "Derivatives":
        cells, edges, vertices = len(grid.per_area), len(grid.lengths), len(grid.coriolis)
        flux = grid.outward * grid.lengths[grid.cell_edges] * grid.per_area[:, None]
        return cls(
            from_rows(grid.edge_cells, grid.per_span[:, None] * [-1, 1], cells),
            from_rows(grid.cell_edges, flux, edges),
            from_rows(grid.vertex_edges, grid.vertex_curl, edges),
            from_rows(grid.edge_vertices, per_length(grid)[:, None] * [-1, 1], vertices),
        )

    def vector_laplacian(self) -> Any:
        return self.gradient @ self.divergence - self.along @ self.curl
