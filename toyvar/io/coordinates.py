"""The latitudes and longitudes, or the x and y, of anyone's netCDF file.

A file that has both, or has a `grid_mapping`, is on the sphere, unless toyvar wrote it on a plane
or the geometry has `periodic`. A map with no figure of the Earth is put on WGS 84, with a warning.
"""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.memory import require_memory
from toyvar.geometry.flat_grid import FlatGrid
from toyvar.geometry.points import Horizontal
from toyvar.io.conventions import known
from toyvar.io.grid_mapping import is_rotation, mapping_variable, read_mapping
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.quantities import quantity_of
from toyvar.io.times import TIME_NAME
from toyvar.io.units import LENGTH, is_unknown, parse_unit

log = logging.getLogger("toyvar")

NO_UNITS = "%s: %s and %s have no units, and are taken in metres."
_NAMES = {
    "latitude": ("lat", "latitude", "lats", *known("latitude")),
    "longitude": ("lon", "longitude", "lons", *known("longitude")),
}
_UNITS = {  # CF's six spellings of each, and the same with a space
    "latitude": re.compile(r"degrees?[_ ]?n(orth)?"),
    "longitude": re.compile(r"degrees?[_ ]?e(ast)?"),
}
_FLAT_NAMES = {
    "x": re.compile(r"(grid_)?x(_?(c|h|t|m|km|coord|coordinate))?|easting", re.I),
    "y": re.compile(r"(grid_)?y(_?(c|h|t|m|km|coord|coordinate))?|northing", re.I),
}


def find_horizontal(dataset: Any, record: int = 0, projected: bool = True) -> Horizontal | None:
    """Return a file's latitudes and longitudes, at this record if they have a dimension of time.

    If it has none, they follow from its grid mapping: from a map's x and y only if `projected`.
    """
    mapping = mapping_variable(dataset)
    rotated = is_rotation(mapping)
    true, turned = zip(*(_find_angles(dataset, name, rotated) for name in _NAMES), strict=True)
    if all(true):
        return _paired(true[0][0], true[1][0], record)
    if all(turned) and (grid := _paired(turned[0][0], turned[1][0], record)):
        if mapping is None:
            raise InputError(
                f"{' and '.join(grid.names)} in {dataset.filepath()} are about a rotated pole, "
                "and no grid mapping says where that is. Add one, or true latitudes and longitudes."
            )
        latitude, longitude = read_mapping(mapping)(grid.longitude, grid.latitude)
        return Horizontal(grid.dimensions, latitude, longitude, grid.names, regular=False)
    return _unprojected(dataset, mapping) if projected and mapping is not None else None


def _find_angles(dataset: Any, coordinate: str, rotated: bool) -> tuple[list[Any], list[Any]]:
    """Return the variables that may hold true latitudes or longitudes, and rotated ones.

    The best is first. Of several, as on a staggered grid, that is the one that most fields are on.
    """
    names, axis = _NAMES[coordinate], "y" if coordinate == "latitude" else "x"
    every = dataset.variables.values()
    bounds = {attribute(variable, "bounds") for variable in every}
    true, turned = [], []
    for variable in (v for v in every if v.ndim and is_numeric(v) and v.name not in bounds):
        name, units = variable.name.lower(), _text(variable, "units")
        standard = _text(variable, "standard_name")
        marked = standard == coordinate or _UNITS[coordinate].fullmatch(units)
        along = variable.ndim == 1 and (name in (*names, axis) or _text(variable, "axis") == axis)
        said = standard == f"grid_{coordinate}" or (rotated and name == f"r{coordinate[:3]}")
        if said or (rotated and along and not marked):
            turned.append(variable)
        elif marked or name in names:
            true.append(variable)

    def rank(variable: Any) -> tuple[int, ...]:
        name = variable.name.lower()
        citing = sum(variable.name in attribute(v, "coordinates").split() for v in every)
        users = sum(set(variable.dimensions) <= set(v.dimensions) for v in every)
        return names.index(name) if name in names else len(names), -citing, -users

    return sorted(true, key=rank), sorted(turned, key=rank)


def _paired(lat: Any, lon: Any, record: int) -> Horizontal | None:
    if not (lat.size and lon.size):
        return None
    points = lat.size if set(lat.dimensions) == set(lon.dimensions) else lat.size * lon.size
    along = _time_dimension(lat)
    points //= lat.shape[lat.dimensions.index(along)] if along else 1
    require_memory(60 * points, f"a grid of {points:,} points")
    (rows, latitude), (columns, longitude) = _degrees(lat, record), _degrees(lon, record)
    if latitude.ndim == 2 and columns == rows[::-1]:
        columns, longitude = rows, longitude.T
    if regular := rows != columns:
        if not latitude.ndim == longitude.ndim == 1:
            return None
        rows, (latitude, longitude) = (
            rows + columns,
            np.meshgrid(latitude, longitude, indexing="ij"),
        )
    return Horizontal(rows, latitude, longitude, (lat.name, lon.name), regular, along)


def _unprojected(dataset: Any, variable: Any) -> Horizontal | None:
    """Return the latitudes and longitudes of a map's x and y, if its mapping can be used."""
    if not ((flat := find_flat(dataset)) and (axis := _find_axis(dataset, "x", {}))):
        return None
    try:
        mapping = read_mapping(variable, axis[1] or 1.0)
    except InputError as error:
        log.warning("%s The grid is taken as a plane.", error)
        return None
    if not flat.has_units:
        log.warning(NO_UNITS, dataset.filepath(), *flat.names)
    return Horizontal(flat.dimensions, *mapping(flat.x, flat.y), flat.names, False, "", mapping)


def _text(variable: Any, name: str) -> str:
    return attribute(variable, name).lower()


def _time_dimension(variable: Any) -> str:
    """Return a coordinate's dimension of time, if any. Of two dimensions, only the first may be."""
    held = variable.group().variables
    for name in variable.dimensions[: 1 if variable.ndim == 2 else None]:
        dated = variable.ndim > 2 and name in held and " since " in _text(held[name], "units")
        if variable.ndim > 1 and variable.size and (dated or TIME_NAME.fullmatch(name)):
            return str(name)
    return ""


def _timeless(variable: Any, record: int = 0) -> tuple[tuple[str, ...], Array]:
    """Return a coordinate's dimensions and values, at one record if it has times."""
    time = _time_dimension(variable)
    index = tuple(record if name == time else slice(None) for name in variable.dimensions)
    return tuple(name for name in variable.dimensions if name != time), numbers(variable, index)


def _degrees(variable: Any, record: int) -> tuple[tuple[str, ...], Array]:
    dimensions, values = _timeless(variable, record)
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
