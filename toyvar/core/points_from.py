"""A geometry from any netCDF file with latitudes and longitudes."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.coordinates import Horizontal, data_variables, find_horizontal, read_levels, role
from toyvar.core.errors import InputError, suggestion
from toyvar.core.geometry import GeometryOptions, geometries
from toyvar.core.layout import Layout, Levels
from toyvar.core.netcdf import Entry, numbers, open_netcdf
from toyvar.core.options import InputFile
from toyvar.core.sphere import SpherePoints
from toyvar.core.spherical import normalized, unit_vectors
from toyvar.core.triangulation import Triangulation


class FilePoints(SpherePoints):
    """The distinct, unmasked points of a file. Results go back on the file's own grid."""

    def __init__(self, grid: Horizontal, keep: Array, levels: Levels) -> None:
        self.grid = grid
        located = np.isfinite(grid.latitude + grid.longitude)
        xyz = unit_vectors(grid.latitude, grid.longitude)
        kept = np.flatnonzero(keep & located)
        first, point = _distinct(xyz.reshape(-1, 3)[kept])
        points = np.full(keep.shape, -1)
        points.flat[kept] = point
        self.masked = xyz[located & ~keep]
        layout = Layout(("lat", "lon") if grid.regular else grid.dimensions, points)
        places = grid.latitude.flat[kept[first]], grid.longitude.flat[kept[first]]
        super().__init__(*places, layout, levels)

    @cached_property
    def triangulation(self) -> Triangulation:
        """Made with the masked points, so that no triangle crosses a mask."""
        everywhere = np.concatenate([self.xyz, self.masked])
        corners = Triangulation.delaunay(everywhere[_distinct(everywhere)[0]]).corners
        return Triangulation(self.xyz, corners[(corners < self.size).all(axis=1)])

    def in_sight(self, first: Array, second: Array) -> Array:
        """Looks along the way in steps of half the grid spacing."""
        from scipy.spatial import KDTree

        clear = super().in_sight(first, second)
        if len(self.masked):
            everywhere = KDTree(np.concatenate([self.xyz, self.masked]))
            a, b = (self.xyz[np.broadcast_to(ends, clear.shape)] for ends in (first, second))
            length = self.distance(a, b)
            to_mask = self.arc(KDTree(self.masked).query(self.xyz)[0])
            near = to_mask[first] + to_mask[second] < length + 2 * self.spacing
            steps = np.ceil(2 * length / self.spacing)
            for step in range(1, int(steps[near].max(initial=0))):
                ways = near & clear & (steps > step)
                share = (step / steps[ways])[:, None]
                between = normalized(a[ways] + share * (b[ways] - a[ways]))
                clear[ways] = everywhere.query(between)[1] < self.size
        return clear

    def file_entries(self) -> dict[str, Entry]:
        grid = self.grid
        if grid.regular:
            latitude = Entry.latitude(("lat",), grid.latitude[:, 0])
            return {"lat": latitude, "lon": Entry.longitude(("lon",), grid.longitude[0])}
        latitude = Entry.latitude(grid.dimensions, grid.latitude)
        return {"lat": latitude, "lon": Entry.longitude(grid.dimensions, grid.longitude)}


def _distinct(xyz: Array) -> tuple[Array, Array]:
    """The first of each group of coincident points, in order, and the group of every point."""
    from scipy.spatial import KDTree

    pairs = KDTree(xyz).query_pairs(2e-7, output_type="ndarray")  # single precision, about 1 m
    leader = np.arange(len(xyz))
    np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
    return np.unique(leader, return_inverse=True)


def points_from(path: Path, mask: str | None = None) -> FilePoints:
    with open_netcdf(path) as dataset:
        grid = find_horizontal(dataset)
        if grid is None:
            raise InputError(f"{path} has no latitude and longitude variables.")
        if np.nanmax(np.abs(grid.latitude), initial=0) > 90.001:
            raise InputError(f"{grid.names[0]} in {path} goes past 90 degrees.")
        variables = data_variables(dataset, grid)
        keep = _unmasked(variables, grid, mask, path)
        vertical = [
            dimension
            for variable in variables
            if variable.dtype.kind == "f" or hasattr(variable, "scale_factor")
            for dimension in variable.dimensions
            if dimension not in grid.dimensions and role(dataset, dimension) == "level"
        ]
        levels = read_levels(dataset, max(vertical, key=vertical.count)) if vertical else None
    if np.count_nonzero(keep) < 4:
        raise InputError(f"{path} has fewer than 4 points that are not masked.")
    return FilePoints(grid, keep, levels or Levels.numbered(1))


def _unmasked(variables: list[Any], grid: Horizontal, mask: str | None, path: Path) -> Array:
    """Where the mask is not zero. With no mask, where any variable has any value."""
    by_name = {variable.name: variable for variable in variables}
    if mask and mask not in by_name:
        raise InputError(f'{path} has no mask "{mask}". {suggestion(mask, by_name, "It has")}')
    flags = by_name.get(mask or "mask")
    keep = np.full(grid.latitude.shape, not variables)
    for variable in variables if flags is None else [flags]:
        axes = [variable.dimensions.index(dimension) for dimension in grid.dimensions]
        by_slab = 0 not in axes  # one slab is usually enough, and the whole may be large
        for index in range(len(variable)) if by_slab else [None]:
            values = numbers(variable, ... if index is None else slice(index, index + 1))
            present = np.isfinite(values) if flags is None else np.nan_to_num(values) != 0
            keep |= np.moveaxis(present, axes, range(-len(axes), 0)).reshape(-1, *keep.shape).any(0)
            if keep.all():
                return keep
    return keep


class PointsOptions(GeometryOptions):
    points_from: InputFile
    mask: str | None = None

    def build(self) -> FilePoints:
        with self.blame("points from"):
            return points_from(self.points_from, self.mask)


geometries["points from"] = PointsOptions
