"""The latitudes and longitudes of anyone's netCDF file."""

from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.memory import require_memory
from toyvar.geometry.points import Horizontal
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.quantities import quantity_of
from toyvar.io.times import TIME_NAME
from toyvar.io.units import parse_unit

_NAMES = {
    "latitude": ("lat", "latitude", "latcell", "lats", "nav_lat", "xlat", "clat", "geolat"),
    "longitude": ("lon", "longitude", "loncell", "lons", "nav_lon", "xlong", "clon", "geolon"),
}
_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}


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


def _degrees(variable: Any) -> tuple[tuple[str, ...], Array]:
    dimensions, values = variable.dimensions, numbers(variable)
    if len(dimensions) > 1 and TIME_NAME.fullmatch(dimensions[0]) and len(values):
        dimensions, values = dimensions[1:], values[0]
    units = _text(variable, "units")
    radians = units.startswith("rad") or (not units and variable.name.endswith("Cell"))
    return dimensions, np.degrees(values) if radians else values


def data_variables(dataset: Any, horizontal: Horizontal) -> list[Any]:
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
