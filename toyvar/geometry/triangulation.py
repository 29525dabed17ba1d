"""Triangles between points on a sphere: for interpolation, areas and derivatives."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.core.threads import cores, in_threads
from toyvar.geometry.cells import Cells
from toyvar.geometry.ordering import nearest
from toyvar.geometry.spherical import east_north, lat_lon, normalized, unit_vectors
from toyvar.geometry.vectors import dot, normal, signed_area, unit, vector

LARGE = 10_000  # points. The hull of fewer is quick, and its choice of diagonals is released.


def side_ends(corners: Array) -> Array:
    """Return the first and last point of each side 3t + k."""
    return np.column_stack([corners.ravel(), np.roll(corners, -1, axis=1).ravel()])


class Triangulation:
    """Anticlockwise triangles: `corners` is (triangles, 3), and side k ends at corner k + 1."""

    widest_gap = np.inf  # between the points that are kept when it is coarsened

    def __init__(self, xyz: Array, corners: Array) -> None:
        self.xyz = xyz
        self.corners = np.array(corners, dtype=np.int64, order="C")
        _make_anticlockwise(xyz, self.corners)

    @classmethod
    def delaunay(cls, xyz: Array, lattice: Array | None = None) -> "Triangulation":
        """Return the convex hull, less its underside and the triangles that span a gap.

        Any `lattice` lists the points by row and column, which spares most of the search.
        """
        found = None
        if lattice is not None and lattice.ndim == 2 and len(xyz) > LARGE:
            found = _from_cells(Cells(xyz, lattice))
        corners, reach = found or _upper_hull(xyz)
        if len(corners):
            # A circle through three points has no other inside, so a large one marks a gap.
            least = np.full(len(xyz), np.inf)
            np.minimum.at(least, corners.ravel(), reach.repeat(3))
            corners = corners[
                reach < 3 * np.maximum(least[corners.T.copy()].max(axis=0), np.median(least))
            ]
        return cls(xyz, corners)

    def with_corners(self, corners: Array) -> "Triangulation":
        """Return other triangles on the same points."""
        return Triangulation(self.xyz, corners)

    def coarsened(self, kept: Array, size: int) -> tuple["Triangulation", Array, Array, Array]:
        """Return Delaunay triangles on the kept points, which must include the `outline`.

        For each of the first `size` points, also return the nearest that is kept, and the corners
        and weights that interpolate to it.
        """
        from scipy.spatial import KDTree

        xyz = self.xyz[kept]
        corners = _upper_hull(xyz)[0]
        if len(boundary := self.boundary()):
            # Where the hull folds under, it joins the boundary's points by slivers. Their planes
            # are set by rounding, and their centres lie on the boundary, so their shape must tell.
            sides = normalized(xyz[corners] - xyz[np.roll(corners, 1, axis=1)])
            flat = np.vecdot(sides, np.roll(sides, 1, axis=1)).max(axis=1) > np.cos(np.radians(3))
            corners = corners[~(flat & np.isin(kept[corners], boundary).all(axis=1))]
            centres = normalized(xyz[corners].sum(axis=1))
            corners = corners[self.locate(centres, nearest(KDTree(self.xyz), centres)[1])[2]]
        coarse, closest = Triangulation(xyz, corners), nearest(KDTree(xyz), self.xyz[:size])[1]
        return coarse, closest, *coarse.locate(self.xyz[:size], closest)[:2]

    def outline(self) -> Array:
        """Return the points without which the boundary would move."""
        return self.boundary()

    def separation(self, first: Array, second: Array) -> Array:
        """Return the vectors from the first points to the second."""
        return self.xyz[second] - self.xyz[first]

    def vertices(self, corners: Array) -> Array:
        """Return the corners' positions, whose determinant is positive if they go anticlockwise."""
        return self.xyz[corners]

    @cached_property
    def twins(self) -> Array:
        """Return, for side 3t + k, the same side in the next triangle, or −1 at a boundary."""
        return _twins(self.corners, len(self.xyz))

    @cached_property
    def first_side(self) -> Array:
        """Return, for each point, a side that starts there, or −1."""
        first = np.full(len(self.xyz), -1)
        first[self.corners.ravel()] = np.arange(self.corners.size)
        return first

    def boundary(self) -> Array:
        """Return the points on the edge of the triangles."""
        return np.unique(self.corners.ravel()[self.twins < 0])

    def kites(self) -> Array:
        """Return the area of each triangle's part that is nearest each corner, (triangles, 3)."""
        parts = np.array_split(self.corners, cores())
        return np.vstack(in_threads(partial(_kites, self.xyz), parts, 100 * len(self.corners)))

    def point_areas(self) -> Array:
        """Return the Voronoi areas, or a third of the triangles' where a boundary spoils them."""
        kites, points = self.kites(), self.corners.ravel()
        voronoi = np.bincount(points, kites.ravel(), len(self.xyz))
        thirds = np.bincount(points, np.repeat(sum(kites.T) / 3, 3), len(self.xyz))
        areas = np.where(voronoi > thirds / 4, voronoi, thirds)
        return np.where(areas > 0, areas, np.median(areas[areas > 0]) if areas.any() else 1.0)

    def locate(self, targets: Array, nearest: Array) -> tuple[Array, Array, Array]:
        """Return corners, barycentric weights, and whether each target is inside a triangle.

        The search walks from the nearest point. A target just outside takes the boundary's
        value, and one further out that of the nearest point.
        """
        points = np.repeat(nearest[:, None], 3, axis=1)
        weights, inside = np.zeros(points.shape), np.zeros(len(points), dtype=bool)
        weights[:, 0] = 1.0
        start = self.first_side[nearest] // 3
        _walk(self.xyz, self.corners, self.twins, targets, start, points, weights, inside)
        return points, weights, inside

    def slopes(self) -> tuple[Array, Array]:
        """Return the gradient of each corner's hat function, (triangles, 3, 3), and flat areas."""
        here = self.vertices(self.corners)
        upward = np.cross(here[:, 1] - here[:, 0], here[:, 2] - here[:, 0])
        opposite = np.roll(here, 1, axis=1) - np.roll(here, -1, axis=1)
        square = np.vecdot(upward, upward)
        return np.cross(upward[:, None], opposite) / square[:, None, None], np.sqrt(square) / 2

    def assemble(self, blocks: Array) -> Any:
        """Sum a 3 × 3 block for each triangle into a sparse matrix."""
        from scipy.sparse import coo_array

        rows, columns = self.corners.repeat(3, axis=1), np.tile(self.corners, 3)
        entries = (blocks.ravel(), (rows.ravel(), columns.ravel()))
        return coo_array(entries, shape=(len(self.xyz),) * 2).tocsr()


def _from_cells(cells: Cells) -> tuple[Array, Array] | None:
    """Return the cells' triangles and the hull's beyond them, or None if the two do not fit."""
    if 2 * len(cells.loose) > len(cells.xyz):
        return None
    corners, reach = _upper_hull(cells.xyz[cells.loose])
    corners = cells.loose[corners]
    rim, sides = (np.sort(ends) @ [len(cells.xyz), 1] for ends in (cells.rim(), side_ends(corners)))
    if not np.isin(rim, sides).all():
        return None
    beyond = ~cells.overlap(corners)
    return np.vstack([cells.corners, corners[beyond]]), np.append(cells.reach, reach[beyond])


def _upper_hull(xyz: Array) -> tuple[Array, Array]:
    """Return the faces of the convex hull that look outward, and the radii of their circles.

    Qhull settles ties by moving the points by 1e-11 or more, which is as much as the sphere curves
    over 30 m. A grid too fine for that is stretched to fill a cube: its hull has the same faces.
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(xyz, qhull_options="QJ")
    except QhullError:  # fewer than four points
        return np.empty((0, 3), dtype=int), np.empty(0)
    centres = hull.equations[:, :3]
    moved = np.abs(np.vecdot(centres, xyz[hull.simplices[:, 0]]) + hull.equations[:, 3]).max()
    if moved > 0.01 * np.sum(np.ptp(xyz, axis=0) ** 2) / len(xyz):  # of the spacing squared
        middle = lat_lon(xyz.mean(axis=0))
        axes = np.array([*east_north(*middle), unit_vectors(*middle)])
        x, y, z = axes @ xyz.T
        local = np.column_stack([x, y, -(x**2 + y**2) / (1 + z)])  # z − 1, with all its digits
        spans = np.ptp(local, axis=0) + 1e-16
        hull = ConvexHull(local / spans, qhull_options="QJ")
        centres = normalized(hull.equations[:, :3] / spans @ axes)
    upper = np.vecdot(centres, xyz[hull.simplices[:, 0]]) > 1e-3
    corners = hull.simplices[upper]
    return corners, np.linalg.norm(centres[upper] - xyz[corners[:, 0]], axis=1)


@kernel
def _make_anticlockwise(xyz: Array, corners: Array) -> None:
    for t in range(len(corners)):
        a, b, c = vector(xyz, corners[t, 0]), vector(xyz, corners[t, 1]), vector(xyz, corners[t, 2])
        if dot(a, normal(a, b, c)) < 0:
            corners[t, 0], corners[t, 2] = corners[t, 2], corners[t, 0]


@kernel
def _twins(corners: Array, size: int) -> Array:
    """Pair the sides that have the same ends. Each point keeps a list of those that wait."""
    twins, far = np.full(corners.size, -1), np.full(corners.size, -1)
    latest, before = np.full(size, -1), np.full(corners.size, -1)
    for side in range(corners.size):
        a, b = corners[side // 3, side % 3], corners[side // 3, (side + 1) % 3]
        near, far[side] = min(a, b), max(a, b)
        other = latest[near]
        while other >= 0 and far[other] != far[side]:
            other = before[other]
        if other >= 0:
            twins[side], twins[other] = other, side
        else:
            before[side], latest[near] = latest[near], side
    return twins


@kernel
def _kites(xyz: Array, corners: Array) -> Array:
    kites = np.zeros(corners.shape)
    for t in range(len(corners)):
        a, b, c = vector(xyz, corners[t, 0]), vector(xyz, corners[t, 1]), vector(xyz, corners[t, 2])
        centre = unit(*normal(a, b, c))
        for k, p, q in ((0, a, b), (1, b, c), (2, c, a)):
            middle = unit(p[0] + q[0], p[1] + q[1], p[2] + q[2])
            half = signed_area(p, middle, centre)  # its mirror image belongs to the next corner
            kites[t, k] += half
            kites[t, (k + 1) % 3] += half
    return kites


@kernel
def _volume(p: Array, xyz: Array, a: int, b: int) -> float:
    """Return p · (a × b), positive if p is to the left of the side from a to b."""
    ax, ay, az = xyz[a, 0] - p[0], xyz[a, 1] - p[1], xyz[a, 2] - p[2]
    bx, by, bz = xyz[b, 0] - p[0], xyz[b, 1] - p[1], xyz[b, 2] - p[2]
    return p[0] * (ay * bz - az * by) + p[1] * (az * bx - ax * bz) + p[2] * (ax * by - ay * bx)


@kernel
def _walk(
    xyz: Array,
    corners: Array,
    twins: Array,
    targets: Array,
    start: Array,
    points: Array,
    weights: Array,
    inside: Array,
) -> None:
    volumes = np.empty(3)
    for i in range(len(targets)):
        triangle = start[i]
        for _ in range(10_000 if triangle >= 0 else 0):
            for k in range(3):
                a, b = corners[triangle, k], corners[triangle, (k + 1) % 3]
                volumes[k] = _volume(targets[i], xyz, a, b)
            total = volumes[0] + volumes[1] + volumes[2]
            beyond, onward = False, -1
            for k in range(3):
                if volumes[k] < -1e-9 * abs(total):
                    beyond = True
                    if twins[3 * triangle + k] >= 0 and (
                        onward < 0 or volumes[k] < volumes[onward]
                    ):
                        onward = k
            if onward < 0:
                inside[i] = not beyond
                kept = max(volumes[0], 0.0) + max(volumes[1], 0.0) + max(volumes[2], 0.0)
                for k in range(3 if 0 < kept < 3 * total else 0):
                    points[i, k] = corners[triangle, k]
                    weights[i, k] = max(volumes[(k + 1) % 3], 0.0) / kept
                break
            triangle = twins[3 * triangle + onward] // 3
