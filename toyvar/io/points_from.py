"""A geometry from any netCDF file with latitudes and longitudes, or with x and y."""

import logging
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels
from toyvar.geometry.flat_grid import FlatGrid
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.io.axes import Axes
from toyvar.io.conventions import known
from toyvar.io.coordinates import (
    NO_UNITS,
    data_variables,
    find_flat,
    find_grid,
    find_horizontal,
    holds_field,
)
from toyvar.io.masks import DRY
from toyvar.io.netcdf import FILL, numbers, open_netcdf

log = logging.getLogger("toyvar")


def points_from(
    path: Path,
    mask: str | None = None,
    periodic: Collection[str] | None = None,
    date: datetime | None = None,
) -> Geometry:
    """Return a file's geometry. With `periodic`, even if it is empty, that is flat.

    A nest that moves is taken where it is at `date`, if the file has that, and else at its start.
    """
    with open_netcdf(path) as dataset:
        grid = _grid(dataset, path, periodic)
        if date and isinstance(grid, Horizontal) and grid.time:
            records = Axes(dataset, path, grid.dimensions).records((grid.time,))
            record = next((at[grid.time] for at, own in records if own == date), 0)
            grid = find_horizontal(dataset, record) or grid
        if len(set(grid.dimensions)) < len(grid.dimensions):
            raise InputError(f"{' and '.join(grid.names)} in {path} do not make a grid.")
        degrees = find_horizontal(dataset, projected=False) if isinstance(grid, FlatGrid) else None
        variables = [v for v in data_variables(dataset, grid) if v.size]
        variables = [v for v in variables if not (degrees and v.name in degrees.names)]
        keep = _unmasked(variables, grid, mask, path)
        axes = Axes(dataset, path, grid.dimensions)
        vertical = [name for name in map(axes.vertical, filter(holds_field, variables)) if name]
        vertical = [name for name in vertical if axes.size(name) > 1] or vertical
        levels = axes.levels(max(vertical, key=vertical.count)) if vertical else None
    if np.count_nonzero(keep) < 4:
        raise InputError(f"{path} has fewer than 4 points that are not masked.")
    levels = levels or Levels.numbered(1)
    if isinstance(grid, Horizontal):
        return FilePoints(grid, keep, levels)
    if np.count_nonzero(keep & np.isfinite(grid.x + grid.y)) < 4 or (
        grid.regular and 1 in grid.shape
    ):
        raise InputError(f"{' and '.join(grid.names)} in {path} cover no area.")
    return grid.geometry(keep, levels)


def _grid(dataset: Any, path: Path, periodic: Collection[str] | None) -> Horizontal | FlatGrid:
    grid = find_grid(dataset) if periodic is None else find_flat(dataset)
    if grid is None:
        if periodic is not None:
            raise InputError(f'{path} has no x and y in units of length, which "periodic" needs.')
        raise InputError(
            f"{path} has no latitude and longitude variables, and no x and y in units of length."
        )
    if isinstance(grid, Horizontal):
        if np.nanmax(np.abs(grid.latitude), initial=0) > 90.001:
            raise InputError(f"{grid.names[0]} in {path} goes past 90 degrees.")
        return grid
    if not grid.has_units:
        log.warning(NO_UNITS, path, *grid.names)
    return grid if periodic is None else grid.wrapped(periodic)


def _unmasked(
    variables: list[Any], grid: Horizontal | FlatGrid, mask: str | None, path: Path
) -> Array:
    """Return where the mask is not zero or, with no mask, where any variable has any value."""
    by_name = {variable.name: variable for variable in variables}
    if mask and mask not in by_name:
        raise InputError(f'{path} has no mask "{mask}". {suggestion(mask, by_name, "It has")}')
    names = [mask or "mask", *known("sea_mask"), *known("wet_levels")]
    flags = next((by_name[name] for name in names if name in by_name), None)
    keep = np.full(grid.shape, not variables)
    for variable in variables if flags is None else [flags]:
        axes = [variable.dimensions.index(dimension) for dimension in grid.dimensions]
        by_slab = 0 not in axes  # one slab is usually enough, and the whole may be large
        for index in range(len(variable)) if by_slab else [None]:
            values = numbers(variable, ... if index is None else slice(index, index + 1))
            present = np.abs(values) < FILL if flags is None else np.abs(values) > DRY
            keep |= np.moveaxis(present, axes, range(-len(axes), 0)).reshape(-1, *keep.shape).any(0)
            if keep.all():
                return keep
    return keep
