"""Centroidal Voronoi meshes from a bisected icosahedron, cached on disk."""

import os
from pathlib import Path

import numpy as np

from toyvar.core.array_cache import read_arrays, write_arrays
from toyvar.core.arrays import Array, kernel
from toyvar.core.errors import RunError
from toyvar.geometry.mesh.numbering import cell_order, numbering
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.spherical import lat_lon, normalized, unit_vectors
from toyvar.geometry.triangulation import Triangulation, side_ends
from toyvar.geometry.vectors import dot, normal, unit, vector

SIZES = tuple(10 * 4**level + 2 for level in range(2, 8))
TOLERANCE = 1e-9  # how far a generator may be from its cell's centroid, in cell widths


def icosahedral_mesh(cells: int) -> VoronoiMesh:
    xyz, corners = _cached(cells)
    return VoronoiMesh(*lat_lon(xyz), corners)


def cache_folder() -> Path:
    if chosen := os.environ.get("TOYVAR_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(base).expanduser() / "toyvar"


def _cached(cells: int) -> tuple[Array, Array]:
    """Return the mesh's points and triangles, from the cache if they are there."""
    if cells == 12:
        return _icosahedron()
    path = cache_folder() / f"icosahedral-{cells}-v{numbering.get()}.npz"
    if (saved := read_arrays(path)).keys() == {"xyz", "corners"}:
        return saved["xyz"], saved["corners"]
    xyz, corners = _bisect(*_cached((cells - 2) // 4 + 2))
    order = cell_order(xyz)
    xyz, corners = xyz[order], np.argsort(order)[corners]
    corners = corners[np.argsort(corners.min(axis=1), kind="stable")]
    xyz = _relax(xyz, corners)
    write_arrays(path, {"xyz": xyz, "corners": corners})
    return xyz, corners


def _icosahedron() -> tuple[Array, Array]:
    latitude = np.degrees(np.arctan(0.5)) * (-1) ** np.arange(10)
    xyz = np.vstack([unit_vectors(latitude, 36.0 * np.arange(10)), [[0, 0, 1], [0, 0, -1]]])
    belt = [[i, (i + 1) % 10, (i + 2) % 10] for i in range(10)]
    caps = [[i, (i + 2) % 10, 10 + i % 2] for i in range(10)]
    return xyz, Triangulation(xyz, np.array(belt + caps)).corners


def _bisect(xyz: Array, corners: Array) -> tuple[Array, Array]:
    ends = np.sort(side_ends(corners))
    sides, side_of = np.unique(ends[:, 0] * len(xyz) + ends[:, 1], return_inverse=True)
    middles = len(xyz) + side_of.reshape(-1, 3)
    outer = np.stack([corners, middles, np.roll(middles, 1, axis=1)], axis=-1).reshape(-1, 3)
    new = normalized(xyz[sides // len(xyz)] + xyz[sides % len(xyz)])
    return np.vstack([xyz, new]), np.vstack([outer, middles])


def _relax(xyz: Array, corners: Array) -> Array:
    """Move each generator to its centroid, by Lloyd's iteration with Nesterov's momentum."""
    width = np.sqrt(4 * np.pi / len(xyz))
    momentum = 1 - 6 * width / (1 + 3 * width)  # suits the slowest mode that the symmetry allows
    ahead = xyz
    for _ in range(20_000):
        centroids = normalized(_moments(ahead, corners))
        if np.abs(centroids - ahead).max() < TOLERANCE * width:
            return centroids
        xyz, ahead = centroids, normalized(centroids + momentum * (centroids - xyz))
    raise RunError(f"the mesh of {len(xyz)} cells did not converge.")


@kernel
def _moments(xyz: Array, corners: Array) -> Array:
    """Return ∫ x dA over each cell, by flat triangles (generator, side's middle, circumcentre)."""
    moments = np.zeros(xyz.shape)
    for t in range(len(corners)):
        i, j, k = corners[t, 0], corners[t, 1], corners[t, 2]
        a, b, c = vector(xyz, i), vector(xyz, j), vector(xyz, k)
        centre = unit(*normal(a, b, c))
        for first, second, p, q in ((i, j, a, b), (j, k, b, c), (k, i, c, a)):
            middle = unit(p[0] + q[0], p[1] + q[1], p[2] + q[2])
            area = dot(normal(p, middle, centre), p)
            for axis in range(3):
                moments[first, axis] += area * (p[axis] + middle[axis] + centre[axis])
                moments[second, axis] += area * (q[axis] + middle[axis] + centre[axis])
    return moments
