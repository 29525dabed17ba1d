"""Any set of points on the Earth."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Interval, OnSphere, Places, Stencil
from toyvar.core.layout import Entry, Layout
from toyvar.core.levels import Levels
from toyvar.core.threads import cores
from toyvar.geometry.spherical import (
    EARTH_RADIUS,
    EARTH_ROTATION,
    ROUNDING,
    east_north,
    lat_lon,
    normalized,
    unit_vectors,
)
from toyvar.geometry.triangulation import Triangulation

GLOBE = {"latitude": Interval(-90.0, 90.0), "longitude": Interval(-180.0, 180.0, 360.0)}


class SpherePoints(OnSphere):
    """Regular, unstructured or regional points, interpolated and differentiated on triangles."""

    coordinates = ("latitude", "longitude")
    dimension = 2
    distance_units = "m"
    radius = EARTH_RADIUS

    def __init__(
        self,
        latitude: Array,
        longitude: Array,
        layout: Layout | None = None,
        levels: Levels | None = None,
    ) -> None:
        self.size = len(latitude)
        self.places = {"latitude": latitude, "longitude": longitude}
        self.layouts = {"point": layout or Layout.listing("point", np.arange(self.size))}
        self.levels = levels or Levels.numbered(1)

    @cached_property
    def triangulation(self) -> Triangulation:
        return Triangulation.delaunay(self.xyz)

    @property
    def with_land(self) -> Triangulation:
        """Return triangles on these points and, after them, on those that a mask has taken out."""
        return self.triangulation

    @cached_property
    def areas(self) -> Array:  # type: ignore[override]
        return self.triangulation.point_areas() * self.radius**2

    def embed(self, places: Places) -> Array:
        return unit_vectors(places["latitude"], places["longitude"])

    def places_at(self, xyz: Array) -> Places:
        return dict(zip(self.coordinates, lat_lon(xyz), strict=True))

    def bounds(self) -> dict[str, Interval]:
        """Return the globe or, for a region, a box with room for its cells to bulge poleward."""
        if not len(self.boundary()):
            return dict(GLOBE)
        latitude = self.places["latitude"]
        margin = np.degrees(self.areas.max() ** 0.5 / self.radius)
        south, north = np.clip([latitude.min() - margin, latitude.max() + margin], -90, 90)
        box = GLOBE | {"latitude": Interval(south, north)}
        longitude = np.sort(GLOBE["longitude"].wrapped(self.places["longitude"]))
        gaps = np.diff(longitude, prepend=longitude[-1] - 360)
        if gaps.max() > 90 and max(-south, north) < 90:
            west = longitude[gaps.argmax()]
            box["longitude"] = Interval(west, west + 360 - gaps.max(), 360.0)
        return box

    def spread(self, box: Mapping[str, Interval], shares: Array) -> Places:
        """Return places from north to south, with the shares even in the sine of latitude."""
        south, north = np.sin(np.radians(box["latitude"][:2]))
        latitude = np.degrees(np.arcsin(north - shares[0] * (north - south)))
        return {**super().spread(box, shares), "latitude": latitude}

    def interpolation(self, places: Places) -> Stencil:
        targets = self.embed(places)
        known = np.isfinite(targets).all(axis=1)
        targets[~known] = self.xyz[0]
        nearest = self.tree.query(targets, workers=cores() if len(targets) > 20_000 else 1)[1]
        points, weights, inside = self.triangulation.locate(targets, nearest)
        out = ~inside
        inside[out] = _on_outermost_row(targets[out], self.xyz[points[out]], weights[out])
        return Stencil(points, weights, inside & known)

    def interpolation_from(self, subset: Array) -> Stencil:
        coarse = SpherePoints(self.places["latitude"][subset], self.places["longitude"][subset])
        return coarse.interpolation(self.places)

    def displaced(self, points: Array, distances: Array, bearings: Array) -> Array:
        east, north = (axis[points] for axis in self.axes)
        heading = np.cos(bearings)[..., None] * east + np.sin(bearings)[..., None] * north
        angle = (distances / self.radius)[..., None]
        return np.cos(angle) * self.xyz[points] + np.sin(angle) * heading

    def coriolis(self) -> Array:
        return 2 * EARTH_ROTATION * self.xyz[:, 2]

    def boundary(self) -> Array:
        closed = len(self.triangulation.corners) == 2 * self.size - 4
        return super().boundary() if closed else self.triangulation.boundary()

    def rotation(self, places: Places, points: Array) -> tuple[Array, Array]:
        axes = east_north(places["latitude"], places["longitude"])
        east, north = (axis[:, None] for axis in axes)
        own_east, own_north = (axis[points] for axis in self.axes)
        cosine = np.vecdot(own_east, east) + np.vecdot(own_north, north)
        sine = np.vecdot(own_north, east) - np.vecdot(own_east, north)
        angle = np.arctan2(sine, cosine)
        return np.cos(angle), np.sin(angle)

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """Return the unit vectors to the east and north at each point."""
        return east_north(self.places["latitude"], self.places["longitude"])

    def gradient(self) -> tuple[Any, Any]:
        """Return the mean slope of the triangles round each point, weighted by their areas."""
        mesh = self.triangulation
        slopes, areas = mesh.slopes()
        totals = np.bincount(mesh.corners.ravel(), areas.repeat(3), self.size)
        shares = (areas[:, None] / totals[mesh.corners] / self.radius)[:, :, None]
        east, north = (
            mesh.assemble(shares * np.einsum("tix,tjx->tij", axis[mesh.corners], slopes))
            for axis in self.axes
        )
        return east, north

    def stiffness(self) -> Any:
        slopes, areas = self.triangulation.slopes()
        return self.triangulation.assemble(np.einsum("t,tix,tjx->tij", areas, slopes, slopes))

    def file_entries(self) -> dict[str, Entry]:
        layout = self.layouts["point"]
        return {
            "lat": Entry.latitude(layout.dimensions, layout.to_file(self.places["latitude"])),
            "lon": Entry.longitude(layout.dimensions, layout.to_file(self.places["longitude"])),
        }

    def __str__(self) -> str:
        return f"{self.size} points on the sphere"


def _on_outermost_row(targets: Array, corners: Array, weights: Array) -> Array:
    """Tell which places outside the triangles are on the grid's edge all the same.

    A triangle's side is a great circle, and a row of a grid is not. At a share s of a side of
    length L, a row of curvature κ is κ s (1 − s) L² / 2 away from it. A parallel has κ = tan φ, and
    bulges towards the equator. The rows of maps and rotated grids are taken to have κ ≤ 1.
    """
    rows, ends = np.arange(len(targets))[:, None], np.argsort(weights, axis=1)[:, 1:]
    (a, b), share = corners[rows, ends].swapaxes(0, 1), weights[rows, ends][:, :1]
    side = np.where(share > 0, a - b, 0.0)  # none if the place is beyond a corner
    square = np.vecdot(side, side)
    along = np.clip(np.vecdot(targets - b, side) / np.where(square > 0, square, 1), 0, 1)
    miss = targets - normalized(b + along[:, None] * side)
    cosine = np.hypot(b[:, 0], b[:, 1])
    parallel = np.abs(side[:, 2]) < ROUNDING * cosine
    equatorward = miss[:, 2] * b[:, 2] < 0
    curvature = np.where(parallel, equatorward * np.abs(b[:, 2]) / (cosine + ROUNDING), 1.0)
    bulge = 1.1 * curvature * along * (1 - along) * square / 2  # with room for higher orders
    return np.linalg.norm(miss, axis=1) < bulge + ROUNDING
