"""A flat geometry with a halo of more points beyond its sides, and triangles that cover it."""

from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry
from toyvar.geometry.cartesian import CartesianPoints
from toyvar.geometry.ordering import nearest
from toyvar.geometry.plane import Plane
from toyvar.geometry.triangulation import Triangulation

ROWS = 8  # of a halo, beyond each side
CLEARANCE = 0.777  # of a lattice's step: the least distance from a halo's point to the geometry's


def with_halo(geometry: Geometry, width: float = 0.0) -> tuple[Geometry, Array]:
    """Return the points followed by their halo's, and the geometry's point nearest to each.

    The halo is those points of a lattice that are near none of the geometry's, so it also fills
    the gaps between scattered points. Its rows beyond the sides are spread to reach this width, so
    their number is the same for any width. Only a flat geometry has a halo.
    """
    if not isinstance(geometry, CartesianPoints):
        return geometry, np.arange(geometry.size)
    geometry.require_flat("diffusion")
    if isinstance(geometry, Plane):
        steps = np.array([geometry.dx, geometry.dy])
    else:
        steps = geometry.extent / np.maximum(np.rint(2 * geometry.extent / geometry.spacing), 4)
    cells, rows = np.rint(geometry.extent / steps), np.where(geometry.periodic, 0, ROWS)
    lines = map(np.arange, -rows, cells + rows + ~geometry.periodic)
    indices = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)

    def places(indices: Array) -> dict[str, Array]:
        return dict(zip("xy", (geometry.origin + steps * indices).T, strict=True))

    gaps, closest = nearest(geometry.tree, geometry.embed(places(indices)))
    free = geometry.arc(gaps) > CLEARANCE * steps.min()
    inside = indices.clip(0, cells)
    added = places((inside + (indices - inside) * np.maximum(width / ROWS / steps, 1))[free])
    x, y = (np.concatenate([geometry.places[axis], added[axis]]) for axis in "xy")
    periods = dict(zip("xy", geometry.periods, strict=True))
    return Rectangle(x, y, periods), np.concatenate([np.arange(geometry.size), closest[free]])


class Rectangle(CartesianPoints):
    """Points that fill a rectangle, up to any straight sides and corners that it has."""

    @cached_property
    def with_land(self) -> Triangulation:
        return self.covering(self.xyz)[0]

    @cached_property
    def areas(self) -> Array:  # type: ignore[override]
        return self.with_land.point_areas() * self.scale**2

    def covering(self, xyz: Array) -> tuple[Triangulation, Any]:
        """Return triangles on these points that cover it once, and the search for their places."""
        whole = self.extent.prod() / self.scale**2
        for margin in (6 * np.sqrt(whole / len(xyz)), 1.0):
            search = found, owners = self._triangulate(xyz, margin)
            # A triangle has an image in each period. Keep the one whose first point is no image.
            images = np.take_along_axis(found.corners, owners[found.corners].argsort(), 1)
            mesh = FlatTriangulation(self, xyz, owners[images[images[:, 0] < len(xyz)]])
            if abs(mesh.slopes()[1].sum() / whole - 1) < 1e-9:
                return mesh, search
        raise InputError("diffusion needs 3 or more points along a periodic axis.")


class FlatTriangulation(Triangulation):
    """Triangles in a rectangle, which may cross its seams. None spans half of a period."""

    def __init__(self, surface: Rectangle, xyz: Array, corners: Array) -> None:
        self.surface, self.xyz = surface, xyz
        self.widest_gap = surface.box.min(where=surface.box > 0, initial=np.inf) / 10
        turns = np.linalg.det(self.vertices(corners))
        corners = np.where(turns[:, None] < 0, corners[:, ::-1], corners)
        self.corners = corners[np.abs(turns) > 1e-13].astype(np.int64)

    def with_corners(self, corners: Array) -> Triangulation:
        return FlatTriangulation(self.surface, self.xyz, corners)

    def coarsened(self, kept: Array, size: int) -> tuple[Triangulation, Array, Array, Array]:
        surface, xyz, targets = self.surface, self.xyz[kept], self.xyz[:size]
        coarse, search = surface.covering(xyz)
        closest = nearest(surface.search_tree(xyz), targets)[1]
        return coarse, closest, *surface._on_triangles(xyz, search, targets)[:2]

    def outline(self) -> Array:
        """Return the rectangle's corners."""
        ends = np.minimum(self.xyz - self.xyz.min(axis=0), self.xyz.max(axis=0) - self.xyz) < 1e-12
        return np.flatnonzero(ends.all(axis=1) & ~self.surface.periodic.any())

    def separation(self, first: Array, second: Array) -> Array:
        return self.surface.separation(self.xyz[first], self.xyz[second])

    def vertices(self, corners: Array) -> Array:
        """Return positions from the first corner, at a height of 1. Too wide a triangle gets 0."""
        offsets, box = self.separation(corners[..., :1], corners), self.surface.box
        fits = (np.ptp(offsets, axis=-2) < 0.4999 * np.where(box, box, np.inf)).all(axis=-1)
        return (offsets + np.array([0, 0, 1])) * fits[..., None, None]

    def kites(self) -> Array:
        slopes, areas = self.slopes()
        sides = self.separation(self.corners, np.roll(self.corners, -1, axis=1))
        cotangents = -2 * areas[:, None] * np.vecdot(slopes, np.roll(slopes, -1, axis=1))
        halves = np.vecdot(sides, sides) * cotangents / 8
        return halves + np.roll(halves, 1, axis=1)
