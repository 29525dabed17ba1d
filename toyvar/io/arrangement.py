"""The match between a geometry's points and edges and those of a file, in any order."""

from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Layout
from toyvar.geometry.points import Horizontal
from toyvar.geometry.spherical import east_north, unit_vectors
from toyvar.io.netcdf import numbers

SAME_PLACE = 1e-5  # as a chord of the unit sphere: 64 m on the Earth


class Arrangement:
    """The `layouts` of a geometry's points and edges in a file, where an edge may be reversed.

    An edge may point the other way there.
    """

    def __init__(self, dataset: Any, grid: Horizontal | None, geometry: Geometry, name: object):
        self.geometry = geometry
        self.layouts = dict(geometry.layouts)
        self.edge_signs: Array | float = 1.0
        self.longitude: Array | None = None  # of each point, as the file has it
        layout = self.layouts["point"]
        if grid is None:
            self.layouts["point"] = Layout(_by_size(dataset, geometry, name), layout.points)
            return
        if grid.latitude.size != layout.points.size:
            size = " × ".join(map(str, grid.latitude.shape))
            raise InputError(f"{name} has {size} points, but the geometry is {geometry}.")
        theirs = unit_vectors(grid.latitude, grid.longitude)
        points = layout.points
        if grid.latitude.shape != points.shape or not self._in_order(theirs):
            points = _matched(geometry.tree, theirs)
            if len(np.unique(points[points >= 0])) < geometry.size:
                raise InputError(f"{name} is on other points than the geometry, {geometry}.")
            if "edge" in self.layouts:
                self._match_edges(dataset)
        self.layouts["point"] = Layout(grid.dimensions, points)
        self.longitude = self.layouts["point"].from_file(grid.longitude)

    def _in_order(self, theirs: Array) -> bool:
        listed = theirs.reshape(-1, 3)[self.layouts["point"].entries]
        return bool(np.abs(listed - self.geometry.xyz).max() < SAME_PLACE)

    def _match_edges(self, dataset: Any) -> None:
        """Match edges by their ends. Those that the file does not describe cannot be placed."""
        from scipy.spatial import KDTree

        layout = self.layouts.pop("edge")
        if {"vertex_lat", "vertex_lon", "edge_vertices"} <= dataset.variables.keys():
            vertices = unit_vectors(numbers(dataset["vertex_lat"]), numbers(dataset["vertex_lon"]))
            theirs, ours = vertices[dataset["edge_vertices"][:]], self.geometry.edge_ends()
            edges = _matched(KDTree(ours.mean(axis=1)), theirs.mean(axis=1))
            if np.array_equal(np.sort(edges), np.arange(len(ours))):
                self.layouts["edge"] = layout = Layout(layout.dimensions, edges)
                along = np.vecdot(np.diff(theirs[layout.entries], axis=1), np.diff(ours, axis=1))
                self.edge_signs = np.sign(along[:, 0])

    def turn_polar_winds(self, fields: Fields) -> None:
        """Rotate the winds at a pole, where east depends on the longitude that it is given."""
        winds, places = fields.space.winds(), self.geometry.places
        if winds and self.longitude is not None and "latitude" in places:
            poles = np.flatnonzero(np.abs(places["latitude"]) > 90 - 1e-6)
            poles = poles[self.longitude[poles] != places["longitude"][poles]]
            east, north = east_north(places["latitude"][poles], self.longitude[poles])
            u, v = (fields[name][:, poles, None] for name in winds)
            ours = east_north(places["latitude"][poles], places["longitude"][poles])
            for name, axis in zip(winds, ours, strict=True):
                fields[name][:, poles] = np.vecdot(u * east + v * north, axis)


def _matched(tree: Any, xyz: Array) -> Array:
    """Return the tree's point at each of these places, or −1."""
    chords, points = tree.query(np.nan_to_num(xyz), distance_upper_bound=2 * SAME_PLACE)
    return np.where(np.isfinite(chords), points, -1)


def _by_size(dataset: Any, geometry: Geometry, name: object) -> tuple[str, ...]:
    """Return the horizontal dimensions of a file that has no coordinates, by their sizes."""
    layout = geometry.layouts["point"]
    sizes = {key: len(dimension) for key, dimension in dataset.dimensions.items()}
    for names in (layout.dimensions, *((key,) for key in sizes)):
        if tuple(map(sizes.get, names)) == layout.points.shape:
            return names
    raise InputError(f"{name} holds no fields on {geometry}.")
