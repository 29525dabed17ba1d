"""The latitudes and longitudes, or the x and y, of anyone's netCDF file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.memory import require_memory
from toyvar.geometry.flat_grid import FlatGrid
from toyvar.geometry.points import Horizontal
from toyvar.io.conventions import known
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.quantities import quantity_of
from toyvar.io.times import TIME_NAME
from toyvar.io.units import LENGTH, is_unknown, parse_unit

_NAMES = {
    "latitude": ("lat", "latitude", "lats", *known("latitude")),
    "longitude": ("lon", "longitude", "lons", *known("longitude")),
}
_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
_FLAT_NAMES = {
    "x": re.compile(r"(grid_)?x(_?(c|h|t|m|km|coord|coordinate))?|easting", re.I),
    "y": re.compile(r"(grid_)?y(_?(c|h|t|m|km|coord|coordinate))?|northing", re.I),
}


def find_horizontal(dataset: Any) -> Horizontal | None:
    lat, lon = (_find_coordinate(dataset, name) for name in _NAMES)
    if lat is None or lon is None or not (lat.size and lon.size):
        return None
    points = lat.size if lat.dimensions == lon.dimensions else lat.size * lon.size
    require_memory(60 * points, f"a grid of {points:,} points")
    (lat_dimensions, latitude), (lon_dimensions, longitude) = _degrees(lat), _degrees(lon)
    names = (lat.name, lon.name)
    if lat_dimensions == lon_dimensions:
        return Horizontal(lat_dimensions, latitude, longitude, names, regular=False)
    if latitude.ndim == longitude.ndim == 1:
        latitude, longitude = np.meshgrid(latitude, longitude, indexing="ij")
        return Horizontal(lat_dimensions + lon_dimensions, latitude, longitude, names, regular=True)
    return None


def _find_coordinate(dataset: Any, coordinate: str) -> Any:
    variables = [v for v in dataset.variables.values() if v.ndim and is_numeric(v)]
    by_name = {variable.name.lower(): variable for variable in variables}
    named = [by_name[name] for name in _NAMES[coordinate] if name in by_name]
    marks = {coordinate, _UNITS[coordinate]}
    marked = [v for v in variables if marks & {_text(v, "standard_name"), _text(v, "units")}]
    return next(iter(named + marked), None)


def _text(variable: Any, name: str) -> str:
    return attribute(variable, name).lower()


def _timeless(variable: Any) -> tuple[tuple[str, ...], Array]:
    """Return a coordinate's dimensions and values, at its first time if it has times."""
    dimensions, values = variable.dimensions, numbers(variable)
    if len(dimensions) > 1 and TIME_NAME.fullmatch(dimensions[0]) and len(values):
        dimensions, values = dimensions[1:], values[0]
    return dimensions, values


def _degrees(variable: Any) -> tuple[tuple[str, ...], Array]:
    dimensions, values = _timeless(variable)
    units = _text(variable, "units")
    radians = units.startswith("rad") or (not units and variable.name.endswith("Cell"))
    return dimensions, np.degrees(values) if radians else values


def find_flat(dataset: Any, units: Mapping[str, str] | None = None) -> FlatGrid | None:
    """Return a file's x and y. `units` are those that the user has stated, by variable."""
    found = [_find_axis(dataset, axis, units or {}) for axis in "xy"]
    if not (found[0] and found[1]):
        return None
    (first, x_scale), (second, y_scale) = found[0], found[1]
    points = first.size if first.dimensions == second.dimensions else first.size * second.size
    require_memory(60 * points, f"a grid of {points:,} points")
    (across, x), (along, y) = _metres(first, x_scale or 1), _metres(second, y_scale or 1)
    if x.ndim == y.ndim == 2 and along == across[::-1]:
        along, y = across, y.T
    if x.ndim == 2 and across == along:  # a regular grid may be written out in full
        for turn in (1, -1):
            columns, rows = (values.transpose((0, 1)[::turn]) for values in (x, y))
            if (columns == columns[:1]).all() and (rows == rows[:, :1]).all():
                x, y, across, along = columns[0], rows[:, 0], across[::turn][1:], along[::turn][:1]
                break
    if regular := across != along:
        if not x.ndim == y.ndim == 1:
            return None
        (x, y), across = np.meshgrid(x, y), along + across
    single = np.float32 in (first.dtype, second.dtype)
    precision = float(np.finfo(np.float32).eps) if single else 0.0
    names, has_units = (first.name, second.name), bool(x_scale and y_scale)
    grid = FlatGrid(across, x, y, names, regular, {}, precision, has_units)
    return grid._replace(periods=_periods(grid, first, second)) if from_a_plane(dataset) else grid


def from_a_plane(dataset: Any) -> bool:
    """Tell whether toyvar wrote a file on a plane. Its `period` shows that in a copy too."""
    axes = [dataset.variables[name] for name in ("grid_x", "grid_y") if name in dataset.variables]
    marked = [axis for axis in axes if _text(axis, "standard_name").startswith("projection_")]
    periodic = any(attribute(axis, "period") for axis in axes)
    return len(marked) == 2 and (periodic or bool(attribute(dataset, "toyvar_kind")))


def _periods(grid: FlatGrid, *variables: Any) -> dict[str, float]:
    """Return the stated periods, but none along an axis of which only a part is left."""
    stated = {a: getattr(v, "period", None) for a, v in zip("xy", variables, strict=True)}
    whole = grid.wrapped(grid.steps).periods
    return {
        axis: float(period)
        for axis, period in stated.items()
        if isinstance(period, np.number) and np.isclose(period / whole.get(axis, period), 1)
    }


def _find_axis(dataset: Any, axis: str, units: Mapping[str, str]) -> tuple[Any, float] | None:
    """Return the variable that holds x or y, and the metres in its unit, or 0 if it states none.

    Of several, as on a staggered grid, it is the one whose dimensions most variables have.
    """
    candidates, variables = [], dataset.variables.values()
    for variable in (v for v in variables if 0 < v.ndim < 4 and v.size and is_numeric(v)):
        text = units.get(variable.name) or attribute(variable, "units")
        standard = _text(variable, "standard_name") == f"projection_{axis}_coordinate"
        marked = standard or _text(variable, "axis") == axis
        named = _FLAT_NAMES[axis].fullmatch(variable.name) and not attribute(dataset, "toyvar_kind")
        own = variable.dimensions == (variable.name,)
        unit = parse_unit(text)
        fits = unit.dimension == LENGTH if unit else (own or standard) and not is_unknown(text)
        if fits and (marked or named):
            users = sum(set(variable.dimensions) <= set(v.dimensions) for v in variables)
            candidates.append(
                ((bool(unit), marked, own, users), variable, unit.scale if unit else 0)
            )
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _metres(variable: Any, scale: float) -> tuple[tuple[str, ...], Array]:
    dimensions, values = _timeless(variable)
    if variable.dtype == np.float32:  # as decimals, since 0.1 km means 100 m
        distinct, places = np.unique(values.astype(np.float32), return_inverse=True)
        values = distinct.astype(str).astype(float)[places].reshape(values.shape)
    return dimensions, scale * values


def find_grid(dataset: Any) -> Horizontal | FlatGrid | None:
    """Return a file's latitudes and longitudes, or its x and y if it is from a plane."""
    return (None if from_a_plane(dataset) else find_horizontal(dataset)) or find_flat(dataset)


def data_variables(dataset: Any, horizontal: Horizontal | FlatGrid) -> list[Any]:
    """Return the numeric variables that have the horizontal dimensions."""
    return [
        variable
        for variable in dataset.variables.values()
        if set(horizontal.dimensions) <= set(variable.dimensions)
        and variable.name not in horizontal.names
        and is_numeric(variable)
    ]


def holds_field(variable: Any) -> bool:
    """Tell whether a variable is a field. Integers are flags, unless packed or a known quantity."""
    if not is_numeric(variable):
        return False
    measured = quantity_of(variable.name) and parse_unit(attribute(variable, "units"))
    return bool(variable.dtype.kind == "f" or attribute(variable, "scale_factor") or measured)
