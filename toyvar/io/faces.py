"""The faces of a grid's cells, where a model keeps a wind that is staggered.

A point takes the mean of the faces on its two sides, and a face's increment is the mean of those
at the points on its two sides:

    uᵢ = (uᵢ₋½ + uᵢ₊½) / 2        δuᵢ₊½ = (δuᵢ + δuᵢ₊₁) / 2
"""

import re
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.geometry.points import Horizontal
from toyvar.geometry.spherical import unit_vectors
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.times import TIME_NAME
from toyvar.io.vertical import LEVEL_NAME


class Faces(NamedTuple):
    """The faces along one of an array's last two axes. n points have n + 1 of them."""

    axis: int
    lacking: tuple[int, int]  # whether the file leaves out the first, and the last
    periodic: bool

    def to_points(self, values: Array) -> Array:
        """Return the values at the points. A missing face is a coast, with no flow through it."""
        before, after = self._sides(values, self.lacking)
        means = (np.nan_to_num(before) + np.nan_to_num(after)) / 2
        return np.where(np.isnan(before) & np.isnan(after), np.nan, means)

    def from_points(self, increment: Array) -> Array:
        """Return the increment on the faces, which is NaN beside a point that has none."""
        before, after = self._sides(increment, (1, 1))
        kept = range(self.lacking[0], before.shape[self.axis] - self.lacking[1])
        return ((before + after) / 2).take(kept, self.axis)

    def _sides(self, values: Array, more: tuple[int, int]) -> tuple[Array, Array]:
        """Return each two neighbours, after adding so many `more` values at the two ends."""
        count = values.shape[self.axis]
        places = np.arange(-more[0], count + more[1])
        places = places % count if self.periodic else places.clip(0, count - 1)
        return values.take(places[:-1], self.axis), values.take(places[1:], self.axis)


def own_dimensions(source: Any, points: dict[str, int]) -> tuple[str, ...] | None:
    """Return a variable's dimension for each of the points', as xi_u is for xi_rho, or None."""
    others = {
        name: size
        for name, size in zip(source.dimensions, source.shape, strict=True)
        if name not in points and not (TIME_NAME.fullmatch(name) or LEVEL_NAME.fullmatch(name))
    }
    found = []
    for name, size in points.items():
        likeness = {
            other: SequenceMatcher(None, name, other).ratio() + (name[0] == other[0]) / 4
            for other in others
            if abs(others[other] - size) <= 1 and other not in found
        }
        if name not in source.dimensions and max(likeness.values(), default=0) < 0.5:
            return None
        found.append(name if name in source.dimensions else max(likeness, key=likeness.__getitem__))
    return tuple(found)


def faces_of(
    source: Any, own: tuple[str, ...], points: dict[str, int], grid: Horizontal | None, usual: str
) -> list[Faces]:
    """Return a variable's faces along each axis on which it is staggered.

    Where nothing in the file tells, it lies after its points along the dimension `usual`.
    """
    dataset, found = source.group(), []
    for axis, theirs, (ours, size) in zip((-2, -1), own, points.items(), strict=True):
        lacking = {1: (0, 0), -1: (1, 1)}.get(len(dataset.dimensions[theirs]) - size)
        if lacking is None and size > 1:
            shift = _shift_by_line(dataset, theirs, ours)
            if shift is None and grid:
                shift = _shift_by_places(source, own, grid, axis)
            if shift is None:
                shift = 0.5 * (ours == usual)
            lacking = None if abs(shift) < 0.25 else (1, 0) if shift > 0 else (0, 1)
        if lacking:
            found.append(Faces(axis, lacking, lacking != (1, 1) and _closes(grid, axis)))
    return found


def _shift_by_line(dataset: Any, theirs: str, ours: str) -> float | None:
    """Return how many steps one dimension's coordinate lies after another's, if they tell."""
    lines = [dataset.variables.get(name) for name in (theirs, ours)]
    if theirs == ours or not all(v is not None and v.ndim == 1 and is_numeric(v) for v in lines):
        return None
    if stated := attribute(lines[0], "c_grid_axis_shift"):
        return float(stated)
    faces, centres = map(numbers, lines)
    return float((faces[0] - centres[0]) / (centres[1] - centres[0])) or None


def _shift_by_places(
    source: Any, own: tuple[str, ...], grid: Horizontal, axis: int
) -> float | None:
    """Return how many steps a variable's own latitudes and longitudes lie after the grid's."""
    dataset, places = source.group(), []
    names = set(attribute(source, "coordinates").split()) - set(grid.names)
    for word in ("lat|gphi", "lon|glam"):
        for name in sorted(names & dataset.variables.keys()):
            held = dataset[name].dimensions
            if re.search(word, name, re.I) and sorted(held) == sorted(own):
                places.append(numbers(dataset[name]).transpose(list(map(held.index, own))))
                break
    if len(places) != 2 or places[0].shape != grid.shape:
        return None
    xyz = unit_vectors(grid.latitude, grid.longitude)
    steps = np.gradient(xyz, axis=axis - 1)
    shifts = np.vecdot(unit_vectors(*places) - xyz, steps) / (np.vecdot(steps, steps) + 1e-30)
    return float(np.nanmedian(shifts))


def _closes(grid: Horizontal | None, axis: int) -> bool:
    """Tell whether the first points along an axis are one step on from the last."""
    if grid is None or grid.shape[axis] < 4:
        return False
    ends = (degrees.take([-1, 0, 1], axis) for degrees in (grid.latitude, grid.longitude))
    steps = np.linalg.norm(np.diff(unit_vectors(*ends), axis=axis - 1), axis=-1)
    seam, first = np.nansum(steps, axis=-3 - axis)
    return bool(0.5 * first < seam < 1.5 * first)
