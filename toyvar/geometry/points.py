"""The points of anyone's grid: regular, curvilinear or scattered, and perhaps masked."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry, Places
from toyvar.core.layout import Entry, Layout
from toyvar.core.levels import Levels
from toyvar.geometry.sphere import SpherePoints
from toyvar.geometry.spherical import normalized, unit_vectors
from toyvar.geometry.triangulation import Triangulation


class Horizontal(NamedTuple):
    """Latitude and longitude in degrees, both in the shape of `dimensions`."""

    dimensions: tuple[str, ...]
    latitude: Array
    longitude: Array
    names: tuple[str, str]
    regular: bool  # whether each has a dimension of its own
    time: str = ""  # the file's dimension along which they may change, as a nest's do
    from_map: Callable[[Array, Array], tuple[Array, Array]] | None = None  # gives them at x and y

    @property
    def shape(self) -> tuple[int, ...]:
        return self.latitude.shape


class FilePoints(SpherePoints):
    """The distinct, unmasked points of a file. Results go back on the file's own grid."""

    def __init__(self, grid: Horizontal, keep: Array, levels: Levels) -> None:
        self.grid = grid
        located = np.isfinite(grid.latitude + grid.longitude)
        xyz = unit_vectors(grid.latitude, grid.longitude)
        kept = np.flatnonzero(keep & located)
        first, point = distinct(xyz.reshape(-1, 3)[kept])
        points = np.full(keep.shape, -1)
        points.flat[kept] = point
        self.masked = xyz[located & ~keep]
        layout = Layout(("lat", "lon") if grid.regular else grid.dimensions, points)
        places = grid.latitude.flat[kept[first]], grid.longitude.flat[kept[first]]
        super().__init__(*places, layout, levels)
        self.xyz = xyz.reshape(-1, 3)[kept[first]]

    @cached_property
    def with_land(self) -> Triangulation:
        xyz, lattice, grid = self.xyz, self.layouts["point"].points.copy(), self.grid
        if len(self.masked):
            xyz = np.concatenate([xyz, self.masked])
            kept = np.arange(len(xyz)) < self.size
            kept[distinct(xyz)[0]] = True
            land = (lattice < 0) & np.isfinite(grid.latitude + grid.longitude)
            xyz, lattice[land] = xyz[kept], np.where(kept, kept.cumsum() - 1, -1)[self.size :]
        return Triangulation.delaunay(xyz, lattice)

    @cached_property
    def triangulation(self) -> Triangulation:
        """Return triangles that were made with the masked points, so that none crosses a mask."""
        if not len(self.masked):
            return self.with_land
        corners = self.with_land.corners
        return Triangulation(self.xyz, corners[(corners < self.size).all(axis=1)])

    def completed(self, places: Places) -> Places:
        """Return the places, with a latitude and longitude if they are on the grid's own map."""
        if not self.grid.from_map or "latitude" in places or not {"x", "y"} <= places.keys():
            return places
        latitude, longitude = self.grid.from_map(places["x"], places["y"])
        return {**places, "latitude": latitude, "longitude": longitude}

    def in_sight(self, first: Array, second: Array) -> Array:
        return clear_of_mask(self, self.masked, first, second, normalized)

    def file_entries(self) -> dict[str, Entry]:
        grid = self.grid
        if grid.regular:
            latitude = Entry.latitude(("lat",), grid.latitude[:, 0])
            return {"lat": latitude, "lon": Entry.longitude(("lon",), grid.longitude[0])}
        latitude = Entry.latitude(grid.dimensions, grid.latitude)
        return {"lat": latitude, "lon": Entry.longitude(grid.dimensions, grid.longitude)}


def clear_of_mask(
    geometry: Geometry, masked: Array, first: Array, second: Array, onto: Callable[[Array], Array]
) -> Array:
    """Test the way between each pair of points for masks, in steps of half the grid spacing.

    `onto` moves a position on the straight line between two points onto the surface.
    """
    clear, xyz = np.ones(np.broadcast(first, second).shape, dtype=bool), geometry.xyz
    if len(masked):
        everywhere = geometry.search_tree(np.concatenate([xyz, masked]))
        first, second = (np.broadcast_to(ends, clear.shape).ravel() for ends in (first, second))
        length = geometry.distance(xyz.take(first, axis=0), xyz.take(second, axis=0))
        limit = geometry.chord(length.max(initial=0) + 3 * geometry.spacing)
        chords = geometry.search_tree(masked).query(xyz, distance_upper_bound=limit)[0]
        to_mask = geometry.arc(chords)
        near = np.flatnonzero(to_mask[first] + to_mask[second] < length + 2 * geometry.spacing)
        steps = np.ceil(2 * length / geometry.spacing)
        for step in range(1, int(steps[near].max(initial=0))):
            near = near[clear.ravel()[near] & (steps[near] > step)]
            a, b, share = xyz[first[near]], xyz[second[near]], step / steps[near, None]
            between = onto(a + share * geometry.separation(a, b))
            clear.flat[near] = everywhere.query(between)[1] < geometry.size
    return clear


def distinct(xyz: Array) -> tuple[Array, Array]:
    """Return the first of each group of coincident points, in order, and every point's group."""
    from scipy.spatial import KDTree

    tree = KDTree(xyz, balanced_tree=False)  # quick to build
    pairs = tree.query_pairs(2e-7, output_type="ndarray")  # single precision, about 1 m
    leader = np.arange(len(xyz))
    np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
    return np.unique(leader, return_inverse=True)
