"""The x and y of anyone's flat grid: even, uneven or scattered, and perhaps masked."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Places, Stencil
from toyvar.core.layout import Entry, Layout
from toyvar.core.levels import Levels
from toyvar.geometry.cartesian import CartesianPoints
from toyvar.geometry.ordering import nearest
from toyvar.geometry.plane import Plane
from toyvar.geometry.points import clear_of_mask, distinct

SLACK = 1e-3  # of the spacing: a coordinate so far from where it should be was only rounded


def even_step(values: Array, precision: float = 0.0) -> float | None:
    """Return the step between evenly spaced values, or None. `precision` is relative."""
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    slack = SLACK * abs(step) + precision * np.abs(values).max()
    return float(step) if step and np.abs(values - even).max() < slack else None


class FlatGrid(NamedTuple):
    """x and y in metres, both in the shape of `dimensions`."""

    dimensions: tuple[str, ...]
    x: Array
    y: Array
    names: tuple[str, str]
    regular: bool  # whether each has a dimension of its own, with y's first
    periods: Mapping[str, float] = {}
    precision: float = 0.0  # relative, of the numbers in the file
    has_units: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.x.shape

    @property
    def lines(self) -> dict[str, Array]:
        """Return the x of each column and the y of each row, if the grid is regular."""
        return {"x": self.x[0], "y": self.y[:, 0]} if self.regular else {}

    @property
    def steps(self) -> dict[str, float]:
        """Return the step along each axis that is evenly spaced. It is negative if that falls."""
        steps = {axis: even_step(line, self.precision) for axis, line in self.lines.items()}
        return {axis: step for axis, step in steps.items() if step}

    def wrapped(self, axes: Collection[str]) -> "FlatGrid":
        """Return the grid with these axes periodic, so that the first point follows the last."""
        periods = {a: len(self.lines[a]) * abs(step) for a, step in self.steps.items()}
        periods = {**self.periods, **periods}
        for axis in sorted(set(axes) - periods.keys()):
            raise InputError(f"{axis} is not evenly spaced in the file, so its period is unknown.")
        return self._replace(periods={axis: periods[axis] for axis in axes})

    def geometry(self, keep: Array, levels: Levels) -> CartesianPoints:
        """Return the geometry of the points to keep: a plane, if they are all of an even grid."""
        if len(steps := self.steps) < 2 or not keep.all():
            return FlatFilePoints(self, keep, levels)
        (ny, nx), dx, dy = self.shape, steps["x"], steps["y"]
        origin = float(self.x.min()), float(self.y.min())
        plane = Plane(nx, ny, abs(dx), abs(dy), tuple(self.periods), levels, origin)
        layout = plane.layouts["point"]
        points = layout.points[:: 1 if dy > 0 else -1, :: 1 if dx > 0 else -1]
        plane.layouts = {"point": Layout(layout.dimensions, points)}
        return plane


class FlatFilePoints(CartesianPoints):
    """The distinct, unmasked points of a flat grid. Results go back on the file's own grid."""

    def __init__(self, grid: FlatGrid, keep: Array, levels: Levels) -> None:
        self.grid = grid
        located = np.isfinite(grid.x + grid.y)
        kept = np.flatnonzero(keep & located)
        table = np.column_stack([grid.x.flat[kept], grid.y.flat[kept]])
        first, point = distinct(table / (np.ptp(table, axis=0).max() or 1))
        super().__init__(table[first, 0], table[first, 1], grid.periods, levels)
        points = np.full(keep.shape, -1)
        points.flat[kept] = point
        dimensions = ("grid_y", "grid_x") if grid.regular else grid.dimensions
        self.layouts = {"point": Layout(dimensions, points)}
        self.masked = self.embed({"x": grid.x[located & ~keep], "y": grid.y[located & ~keep]})

    @cached_property
    def _triangles(self) -> tuple[Any, Array]:
        """Return triangles that were made with the masked points, so that none crosses a mask."""
        if not len(self.masked):
            return super()._triangles
        mesh, owners = self._triangulate(np.concatenate([self.xyz, self.masked]), 1.0)
        return super()._triangles if mesh is None else (mesh, owners)

    @cached_property
    def _elements(self) -> tuple[Array, Array, Array]:
        corners, areas, slopes = super()._elements
        kept = (corners < self.size).all(axis=1)
        return corners[kept], areas[kept], slopes[kept]

    @cached_property
    def areas(self) -> Array:  # type: ignore[override]
        """Return the areas. A point in no triangle, as in a narrow strait, gets the median."""
        areas = super().areas
        if not areas.any():
            raise InputError(f"the mask leaves no three neighbours among {self}.")
        return np.where(areas > 0, areas, np.median(areas[areas > 0]))

    def interpolation(self, places: Places) -> Stencil:
        """Return the linear stencil. A place that needs a masked point is off the grid."""
        points, weights, inside = super().interpolation(places)
        on_mask = points >= self.size
        off = np.vecdot(weights, on_mask) > 1e-9
        closest = nearest(self.tree, np.nan_to_num(self.embed(places)))[1]
        points = np.where(on_mask | off[:, None], closest[:, None], points)
        return Stencil(points, weights, inside & ~off)

    def in_sight(self, first: Array, second: Array) -> Array:
        def wrap(xyz: Array) -> Array:
            return self.embed(self.places_at(xyz))

        return clear_of_mask(self, self.masked, first, second, wrap)

    def file_entries(self) -> dict[str, Entry]:
        grid, entries = self.grid, {}
        for axis, values in (grid.lines or {"x": grid.x, "y": grid.y}).items():
            name, period = f"grid_{axis}", grid.periods.get(axis, 0.0)
            entries[name] = Entry.axis(
                axis, (name,) if grid.regular else grid.dimensions, values, period
            )
        return entries
