"""A Voronoi mesh that covers the sphere."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.layout import Entry, Layout
from toyvar.core.sparse import Sparse, from_rows
from toyvar.geometry.sphere import SpherePoints
from toyvar.geometry.spherical import angle_between, circumcentre, lat_lon, normalized
from toyvar.geometry.staggering import winds_to_edges
from toyvar.geometry.triangulation import Triangulation, side_ends


class Edges(NamedTuple):
    """A mesh's edges. A normal runs from cell 0 to cell 1, with vertex 1 to its left."""

    cells: Array  # (edges, 2)
    vertices: Array  # (edges, 2)
    middles: Array  # unit vectors, halfway between the cells
    normals: Array
    lengths: Array  # between the vertices, in m
    spans: Array  # between the cells, in m
    of_side: Array  # the edge that crosses each side of each triangle
    sign_of_side: Array  # 1 where the side runs along the normal


class EdgeWinds:
    """Winds between the edges of a mesh and its cell centres.

    They go to cells by least squares from their edges, and to edges by a mean.
    """

    def __init__(self, axes: tuple[Array, Array], edges: Edges, rings: tuple[Array, Array]) -> None:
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


class VoronoiMesh(SpherePoints):
    """A mesh whose points generate its cells, and whose vertices are Delaunay circumcentres."""

    conventions = " UGRID-1.0"

    def __init__(
        self,
        latitude: Array,
        longitude: Array,
        corners: Array,
        layout: Layout | None = None,
        file_edges: Array | None = None,
    ) -> None:
        """Take the cells of each vertex and edge, in file order: `corners` and `file_edges`."""
        super().__init__(latitude, longitude, layout or Layout(("cell",), np.arange(len(latitude))))
        order = np.argsort(corners.min(axis=1), kind="stable")
        self.vertex_layout = Layout.listing("vertex", order)
        self.triangulation = Triangulation(self.xyz, corners[order])
        ends = side_ends(self.triangulation.corners)
        pairs = ends[ends[:, 0] < ends[:, 1]] if file_edges is None else file_edges
        order = np.argsort(pairs.min(axis=1), kind="stable")
        self._pairs = pairs[order]
        self.layouts["edge"] = Layout.listing(
            "edge", np.arange(len(order)) if file_edges is None else order
        )

    def is_consistent(self) -> bool:
        sides = np.sort(side_ends(self.triangulation.corners) @ [self.size, 1])
        both_ways = np.concatenate([self._pairs @ [self.size, 1], self._pairs @ [1, self.size]])
        closed = len(self._pairs) == 3 * self.size - 6
        return closed and np.array_equal(sides, np.unique(both_ways))

    @cached_property
    def vertices(self) -> Array:
        return circumcentre(*self.xyz[self.triangulation.corners.T])

    @cached_property
    def _sides(self) -> Array:
        """Return each edge's triangle side that runs along its normal, and the one against it."""
        keys = side_ends(self.triangulation.corners) @ [self.size, 1]
        order = np.argsort(keys)
        along = order[np.searchsorted(keys, self._pairs @ [self.size, 1], sorter=order)]
        return np.array([along, self.triangulation.twins[along]])

    @cached_property
    def edges(self) -> Edges:
        along, against = self._sides
        of_side, signs = np.empty(2 * len(along), dtype=np.int64), np.ones(2 * len(along))
        of_side[along] = of_side[against] = np.arange(len(along))
        signs[against] = -1
        vertices = np.column_stack([against, along]) // 3
        first, second = self.xyz[self._pairs.T]
        lengths = self.radius * angle_between(*self.vertices[vertices.T])
        spans = self.radius * angle_between(first, second)
        middles, normals = normalized(first + second), normalized(second - first)
        return Edges(self._pairs, vertices, middles, normals, lengths, spans, of_side, signs)

    @cached_property
    def rings(self) -> tuple[Array, Array]:
        """Return the triangle sides that leave each cell, anticlockwise, and which are real.

        Side s crosses an edge of the cell, and the vertex s // 3 follows that edge.
        """
        mesh = self.triangulation
        counts = np.bincount(mesh.corners.ravel())
        sides = [mesh.first_side]
        for _ in range(counts.max() - 1):
            sides.append(mesh.twins[sides[-1] - sides[-1] % 3 + (sides[-1] + 2) % 3])
        return np.column_stack(sides), np.arange(counts.max()) < counts[:, None]

    @cached_property
    def winds(self) -> EdgeWinds:
        return EdgeWinds(self.axes, self.edges, self.rings)

    def owners(self, location: str) -> Array:
        return self._pairs[:, 0] if location == "edge" else super().owners(location)

    def edge_ends(self) -> Array:
        return self.vertices[self.edges.vertices]

    def stagger(self, increment: Fields, space: Space) -> Fields:
        return winds_to_edges(increment, space)

    def file_entries(self) -> dict[str, Entry]:
        sides, real = self.rings
        in_file = self.vertex_layout.entries
        faces = np.where(real, in_file[sides // 3], -1)[self.layouts["point"].points]
        latitude, longitude = lat_lon(self.vertices[self.vertex_layout.points])
        topology = {
            "cf_role": "mesh_topology",
            "topology_dimension": np.int32(2),
            "node_coordinates": "vertex_lon vertex_lat",
            "face_coordinates": "lon lat",
            "face_node_connectivity": "cell_vertices",
            "face_dimension": "cell",
            "edge_node_connectivity": "edge_vertices",
            "edge_dimension": "edge",
        }
        ends = in_file[self._sides.T[:, ::-1] // 3][self.layouts["edge"].points]
        ring = {"cf_role": "face_node_connectivity", "start_index": 0, "_FillValue": np.int32(-1)}
        pair = {"cf_role": "edge_node_connectivity", "start_index": 0}
        return super().file_entries() | {
            "mesh": Entry((), np.int32(0), topology),
            "vertex_lat": Entry.latitude(("vertex",), latitude),
            "vertex_lon": Entry.longitude(("vertex",), longitude),
            "cell_vertices": Entry(("cell", "side"), faces.astype(np.int32), ring),
            "edge_vertices": Entry(("edge", "end"), ends.astype(np.int32), pair),
        }

    def file_attributes(self, location: str) -> dict[str, str]:
        if location == "edge":
            return {"mesh": "mesh", "location": "edge"}
        return {"mesh": "mesh", "location": "face", "coordinates": "lat lon"}

    def __str__(self) -> str:
        return f"a mesh of {self.size} cells"
