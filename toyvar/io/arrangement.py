"""The match between a geometry's points and edges and those of a file, in any order."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Layout
from toyvar.geometry.flat_grid import SLACK, FlatGrid, even_step
from toyvar.geometry.points import Horizontal
from toyvar.geometry.spherical import ROUNDING, unit_vectors
from toyvar.io.coordinates import find_flat, find_horizontal, from_a_plane
from toyvar.io.netcdf import numbers

log = logging.getLogger("toyvar")

SAME_PLACE = 1e-5  # as a chord of the unit sphere: 64 m on the Earth
_MOVES = (
    'A nest that moves is analysed in one place: where the file of "points from" has it at the '
    "first state's date."
)


class Arrangement:
    """The `layouts` of a geometry's points and edges in a file, where an edge may be reversed.

    An edge may point the other way there.
    """

    def __init__(
        self, dataset: Any, geometry: Geometry, name: object, units: Mapping[str, str] | None = None
    ) -> None:
        self.geometry = geometry
        self.layouts = dict(geometry.layouts)
        self.grid: Horizontal | None = None  # the file's own, on a sphere
        self.edge_signs: Array | float = 1.0
        self.record = 0  # at which a nest that moves is on the geometry's points
        degrees = find_horizontal(dataset, projected=geometry.coordinates != ("x", "y"))
        self.moves_along = degrees.time if degrees and "latitude" in geometry.coordinates else ""
        self._dataset, self._name = dataset, name
        self._in_place: set[int] = set()  # the other records that are known to be on them
        self.coordinates: tuple[str, ...] = degrees.names if degrees else ()
        if geometry.coordinates == ("x", "y"):
            flat = find_flat(dataset, units)
            self.coordinates += flat.names if flat else ()
            self.layouts["point"] = self._on_plane(dataset, flat, degrees, name)
        else:
            self.layouts["point"] = self._on_sphere(dataset, degrees, name)

    def _on_sphere(self, dataset: Any, grid: Horizontal | None, name: object) -> Layout:
        geometry, layout = self.geometry, self.layouts["point"]
        on_plane = InputError(f"{name} is on a plane, but the geometry is {geometry}.")
        if from_a_plane(dataset):
            raise on_plane
        if grid is None:
            dimensions, flat = _by_size(dataset, geometry, name), find_flat(dataset)
            if flat and flat.has_units and set(dimensions) < set(flat.dimensions):
                raise on_plane
            return Layout(dimensions, layout.points)
        if grid.latitude.size != layout.points.size:
            size = " × ".join(map(str, grid.shape))
            raise InputError(f"{name} has {size} points, but the geometry is {geometry}.")
        for record in range(len(dataset.dimensions[grid.time]) if grid.time else 1):
            grid = (record and find_horizontal(dataset, record)) or grid
            xyz = unit_vectors(grid.latitude, grid.longitude)
            if (points := self._points_at(xyz, _slack(xyz))) is not None:
                self.record = record
                break
        else:
            moves = f" {_MOVES}" if grid.time else ""
            raise InputError(f"{name} is on other points than the geometry, {geometry}.{moves}")
        if points is not layout.points and "edge" in self.layouts:
            self._match_edges(dataset)
        self.grid = grid
        return Layout(grid.dimensions, points)

    def require_in_place(self, indices: Mapping[str, int]) -> None:
        """Refuse a record, given by its index along each dimension, at which a nest has moved."""
        if (record := indices.get(self.moves_along, self.record)) in {self.record, *self._in_place}:
            return
        grid = find_horizontal(self._dataset, record)
        assert grid
        xyz = unit_vectors(grid.latitude, grid.longitude)
        moves = xyz.reshape(-1, 3)[self.layouts["point"].entries] - self.geometry.xyz
        if np.abs(moves).max() > 2 * _slack(xyz):  # a record with no coordinates gives NaN
            raise InputError(
                f"{' and '.join(grid.names)} in {self._name} change with time, and record "
                f"{record + 1} is on other points than the geometry. {_MOVES}"
            )
        self._in_place.add(record)

    def _on_plane(
        self, dataset: Any, grid: FlatGrid | None, degrees: Horizontal | None, name: object
    ) -> Layout:
        geometry, own = self.geometry, self.layouts["point"].points
        if degrees and not (grid and grid.has_units):
            given = {"latitude": degrees.latitude, "longitude": degrees.longitude}
            if "x" in (places := geometry.completed(given)):
                grid = FlatGrid(degrees.dimensions, places["x"], places["y"], degrees.names, False)
            else:
                raise InputError(
                    f"{name} has latitudes and longitudes, and no x and y in units of length, "
                    f"but the geometry is {geometry}."
                )
        if grid is None:
            return Layout(_by_size(dataset, geometry, name, ("y", "x"), ("ny", "nx")), own)
        if (points := self._flat_points(grid)) is not None:
            periodic = {axis for axis, bounds in geometry.bounds().items() if bounds.period}
            if hasattr(dataset, "block") and grid.periods.keys() != periodic:
                axes = " and ".join(grid.periods) or "neither x nor y"
                raise InputError(f"{name} is periodic in {axes}, but the geometry is {geometry}.")
            return Layout(grid.dimensions, points)
        if grid.shape == own.shape and _only_counts(grid):
            log.warning("%s: %s and %s are taken only to count the points.", name, *grid.names)
            return Layout(grid.dimensions, own)
        raise InputError(_difference(grid, geometry, name))

    def _flat_points(self, grid: FlatGrid) -> Array | None:
        geometry, places = self.geometry, {"x": grid.x, "y": grid.y}
        if grid.x.size != self.layouts["point"].points.size:
            return None
        rounding = np.finfo(np.float32).eps * max(np.abs(v).max() for v in geometry.places.values())
        slack = min(SLACK * geometry.spacing + rounding, geometry.spacing / 10)
        points = self._points_at(geometry.embed(places), float(geometry.chord(slack)))
        # A coarser grid may meet every point of a periodic one, by going round it several times.
        if points is None or any(
            np.ptp(values[points >= 0]) > np.ptp(geometry.places[axis]) + 4 * slack
            for axis, values in places.items()
        ):
            return None
        return points

    def _points_at(self, xyz: Array, slack: float) -> Array | None:
        """Return the point at each of a file's positions, or None if the file lacks any point."""
        geometry, layout = self.geometry, self.layouts["point"]
        if xyz.shape[:-1] == layout.points.shape:
            listed = xyz.reshape(-1, 3)[layout.entries]
            if np.abs(geometry.separation(listed, geometry.xyz)).max() < slack:
                return layout.points
        points = _matched(geometry.tree, xyz, slack)
        return points if len(np.unique(points[points >= 0])) == geometry.size else None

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

    def polar_angles(self) -> Array | None:
        """Return the angle from the geometry's east to the file's at each entry, if any differ.

        They do only at a pole, where east depends on the longitude that the pole is given.
        """
        if self.grid is None or not (poles := np.abs(self.grid.latitude) > 90 - 1e-6).any():
            return None
        ours = self.layouts["point"].to_file(self.geometry.places["longitude"])
        angles = np.radians(self.grid.longitude - ours) * np.sign(self.grid.latitude)
        return np.where(poles, angles, 0.0)


def _slack(xyz: Array) -> float:
    """Return how far a file's positions may be from a geometry's: less on a very fine grid."""
    listed = xyz.reshape(-1, 3)[xyz.size // 6 :][:1000]
    steps = np.linalg.norm(np.diff(listed, axis=0), axis=1)
    step = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    return float(np.clip(step / 10, ROUNDING, SAME_PLACE))


def _matched(tree: Any, xyz: Array, slack: float = SAME_PLACE) -> Array:
    """Return the tree's point at each of these places, or −1."""
    chords, points = tree.query(np.nan_to_num(xyz), distance_upper_bound=2 * slack)
    return np.where(np.isfinite(chords + xyz.sum(axis=-1)), points, -1)


def _by_size(
    dataset: Any, geometry: Geometry, name: object, *usual: tuple[str, ...]
) -> tuple[str, ...]:
    """Return the horizontal dimensions of a file that has no coordinates, by their sizes."""
    layout = geometry.layouts["point"]
    sizes = {key: len(dimension) for key, dimension in dataset.dimensions.items()}
    for names in (layout.dimensions, *usual, *((key,) for key in sizes)):
        if tuple(map(sizes.get, names)) == layout.points.shape:
            return names
    raise InputError(f"{name} holds no fields on {geometry}.")


def _only_counts(grid: FlatGrid) -> bool:
    """Tell whether x and y have no units, and go up by one from 0 or 1."""
    counts = [line[0] in (0, 1) and (np.diff(line) == 1).all() for line in grid.lines.values()]
    return grid.regular and not grid.has_units and all(counts)


def _difference(grid: FlatGrid, geometry: Geometry, name: object) -> str:
    """Say how a file's x and y differ from a geometry's: in size, in spacing or in origin."""
    theirs = [np.sort(line) for line in grid.lines.values()]
    ours = [np.unique(geometry.places[axis]) for axis in "xy"]
    even = len(ours[0]) * len(ours[1]) == geometry.size and all(map(even_step, ours))
    sizes = [len(line) for line in theirs] or [grid.x.size]
    if grid.x.size != geometry.layouts["point"].points.size or (
        even and theirs and sizes != [len(line) for line in ours]
    ):
        return f"{name} has {' × '.join(map(str, sizes))} points, but the geometry is {geometry}."
    remedy = 'To work on the points of this file, use "points from" as the geometry.'
    if not grid.has_units:
        remedy = f'Its coordinates have no units. State them as "units" beside its name. {remedy}'
    if not even or len(grid.steps) < 2:
        uneven = " They are not evenly spaced in x and y." if even else ""
        return f"{name} is on other points than the geometry, {geometry}.{uneven} {remedy}"
    spans = np.array([[np.ptp(line) for line in lines] for lines in (theirs, ours)])
    steps = spans / (np.array(sizes) - 1)
    if (np.abs(spans[0] - spans[1]) > SLACK * steps[1] + grid.precision * spans[1]).any():
        its, own = (f"dx = {dx:.8g} m and dy = {dy:.8g} m" for dx, dy in steps)
        return f"{name} has the spacing {its}, but the geometry has {own}. {remedy}"
    its, own = (f"x = {x[0]:.9g} m, y = {y[0]:.9g} m" for x, y in (theirs, ours))
    return (
        f"{name} has its origin at {its}, but the geometry has it at {own}, so observations "
        f"would be misplaced. {remedy}"
    )
