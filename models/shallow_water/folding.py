"""One state in four lanes, on a mesh that has the symmetry of an icosahedron.

Three half turns, about axes at right angles, each lay such a mesh on itself. So it has four
quarters with the same neighbours and weights, which can be stepped together like four members of
an ensemble. Only the state, the ground and the Coriolis parameter differ between them.

The kernels see one quarter, with a halo of two rings of cells. Values in the halo are copies of
values that some lane owns. A tendency spoils them, so they are copied again after each stage.
"""

from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array, aligned_empty, indices, subkernel
from toyvar.core.fields import Space
from toyvar.core.lanes import WIDTH, numbers
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.spherical import EARTH_ROTATION, normalized
from toyvar.models.shallow_water.grid import Grid

TOLERANCE = 1e-10  # how far a turned cell may lie from another, in cell widths
_OFF_EVERY_PLANE = np.array([1, 2**0.25, 2**0.5])  # a direction at which no two cells tie


class Halo(NamedTuple):
    """The halo's copies among the numbers of a folded state, their originals, and their signs."""

    copies: Array
    originals: Array
    signs: Array


NO_HALO = Halo(indices(np.empty(0)), indices(np.empty(0)), np.empty(0))


@subkernel
def exchange_halo(halo: Halo, x: Array) -> None:
    values = numbers(x)
    for i in range(len(halo.signs)):
        values[halo.copies[i]] = halo.signs[i] * values[halo.originals[i]]


class Folding:
    """The map between a state and the four quarters of its mesh.

    `images` has the four cells on which the `rotations` lay each cell, and `own` is one quarter.
    """

    def __init__(
        self, mesh: VoronoiMesh, g: Grid, space: Space, rotations: Array, images: Array, own: Array
    ) -> None:
        near = np.unique(g.cell_neighbours[own])
        cells = np.unique(g.cell_neighbours[near])
        edges, vertices = np.unique(g.cell_edges[cells]), np.unique(g.cell_vertices[near])
        coriolis = 2 * EARTH_ROTATION * mesh.vertices[vertices] @ rotations[:, 2].T
        self.grid = _subgrid(g, cells, edges, vertices)._replace(coriolis=coriolis)
        self.cells = images[cells]

        # Each value of a state has places among the folded numbers, and one of them owns it.
        on_edges, edge_signs = _edge_images(g, images, edges)
        sound = np.isin(cells, own), np.isin(edges, g.cell_edges[own])
        kinds = {
            "point": (self.cells, np.ones(self.cells.shape), sound[0], len(g.per_area)),
            "edge": (on_edges, edge_signs, sound[1], len(g.lengths)),
        }
        rows = []
        for name, variable in space.variables.items():
            values, signs, valid, size = kinds[variable.location]
            for first in range(space.slices[name].start, space.slices[name].stop, size):
                rows.append((values + first, signs, valid))
        self.values, self.signs, valid = map(np.concatenate, zip(*rows, strict=True))
        values, signs = self.values.ravel(), self.signs.ravel()
        candidates = np.flatnonzero(valid.repeat(WIDTH))
        self.owners = candidates[np.unique(values[candidates], return_index=True)[1]]
        self.owner_signs = signs[self.owners]
        copies = np.flatnonzero(self.owners[values] != np.arange(len(values)))
        originals = self.owners[values[copies]]
        self.halo = Halo(indices(copies), indices(originals), signs[copies] * signs[originals])

    @classmethod
    def of(cls, mesh: VoronoiMesh, g: Grid, space: Space) -> "Folding | None":
        """Return the folding, or None if the mesh lacks the symmetry."""
        pentagons = mesh.xyz[np.count_nonzero(g.outward, axis=1) == 5]
        if WIDTH != 4 or len(pentagons) != 12:
            return None
        a = pentagons[0]
        b = pentagons[1:][np.argmax(pentagons[1:] @ a > 0)]  # beside it, if there is the symmetry
        axes = normalized(np.array([a + b, a - b, np.cross(a, b)]))
        rotations = np.array([np.eye(3), *(2 * np.outer(axis, axis) - np.eye(3) for axis in axes)])
        rotated = np.einsum("lij,cj->cli", rotations, mesh.xyz)
        apart, images = mesh.tree.query(rotated)
        if not apart.max() < TOLERANCE * mesh.spacing / mesh.radius:
            return None
        nearest = (rotated @ (_OFF_EVERY_PLANE @ axes)).argmax(axis=1, keepdims=True)
        own = np.unique(np.take_along_axis(images, nearest, 1))
        return cls(mesh, g, space, rotations, images, own)

    def fold(self, x: Array) -> Array:
        """Return a state as (values of a quarter, 4)."""
        folded = np.take(x, self.values, out=aligned_empty(self.values.shape), mode="clip")
        folded *= self.signs
        return folded

    def unfold(self, folded: Array) -> Array:
        return folded.ravel()[self.owners] * self.owner_signs


def _edge_images(g: Grid, images: Array, edges: Array) -> tuple[Array, Array]:
    """Return the edges on which the rotations lay these, and −1 where the normal is reversed."""
    start, end = images[g.edge_cells[edges, 0]], images[g.edge_cells[edges, 1]]
    side = (g.cell_neighbours[start] == end[..., None]).argmax(axis=-1)
    found = g.cell_edges[start, side].astype(np.intp)
    return found, np.where(g.edge_cells[found, 0] == start, 1.0, -1.0)


def _subgrid(g: Grid, cells: Array, edges: Array, vertices: Array) -> Grid:
    """Return the renumbered tables of these, which hold all that the cells and vertices touch.

    An index that points outside the part is replaced by one inside. Only copies then go wrong.
    """

    def renumbered(table: Array, kept: Array, instead: Array | int = 0) -> Array:
        return indices(np.where(np.isin(table, kept), np.searchsorted(kept, table), instead))

    ends = g.edge_cells[edges]
    of_edges = ("lengths", "per_span", "energy")
    of_cells = ("outward", "per_area", "cell_energy", "area_before")
    rows = dict.fromkeys(of_edges, edges) | dict.fromkeys(of_cells, cells)
    rows |= dict.fromkeys(("vertex_shares", "vertex_curl"), vertices)
    return g._replace(
        **{name: getattr(g, name)[kept] for name, kept in rows.items()},
        edge_cells=renumbered(ends, cells, renumbered(ends[:, ::-1], cells)),  # adjoints add here
        edge_vertices=renumbered(g.edge_vertices[edges], vertices),
        cell_edges=renumbered(g.cell_edges[cells], edges),
        cell_neighbours=renumbered(g.cell_neighbours[cells], cells),
        cell_vertices=renumbered(g.cell_vertices[cells], vertices),
        vertex_cells=renumbered(g.vertex_cells[vertices], cells),
        vertex_edges=renumbered(g.vertex_edges[vertices], edges),
    )
