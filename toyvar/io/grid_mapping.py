"""CF's grid mappings: a rotated pole or a map projection, which pyproj undoes."""

import logging
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.io.netcdf import attribute

log = logging.getLogger("toyvar")

_WKT = {"crs_wkt", "spatial_ref"}  # a whole definition, which pyproj prefers to the parameters
_EARTH = {"earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name"}


@dataclass(frozen=True)
class GridMapping:
    """The way from a grid's own coordinates, in metres or rotated degrees, to the Earth's."""

    transformer: Any
    unit: float  # of the mapping's axes, in metres or degrees
    meridian: float  # from which its longitudes are counted

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the latitude and longitude, which are NaN for a place that is off the Earth."""
        found = np.array(self.transformer.transform(x / self.unit, y / self.unit))
        longitude, latitude = np.where(np.isfinite(found), found, np.nan)
        return latitude, longitude + self.meridian


def mapping_variable(dataset: Any) -> Any:
    """Return the variable that defines a file's mapping: the one that most fields name, or None."""
    variables = dataset.variables.values()
    named = [word.strip(":") for v in variables for word in attribute(v, "grid_mapping").split()]
    found = [v for v in variables if {"grid_mapping_name", *_WKT} & set(v.ncattrs())]
    found = [v for v in found if attribute(v, "grid_mapping_name") != "latitude_longitude"]
    return max(found, key=lambda variable: named.count(variable.name), default=None)


def is_rotation(variable: Any) -> bool:
    """Tell whether a mapping only moves the pole."""
    return variable is not None and "rotated" in attribute(variable, "grid_mapping_name")


def read_mapping(variable: Any, metres: float | None = None) -> GridMapping:
    """Return a variable's mapping. `metres` is the unit of x and y, or None if they are angles."""
    from pyproj.exceptions import ProjError

    where = f'the grid mapping "{variable.name}" in {variable.group().filepath()}'
    try:
        mapping, projected = _mapping(tuple(_parameters(variable, metres or 1.0).items()))
    except KeyError as error:
        raise InputError(f"{where} lacks {error}.") from None
    except (ProjError, ValueError, TypeError) as error:
        raise InputError(f"{where} cannot be used: {str(error)[:200]}.") from None
    if projected != bool(metres):
        raise InputError(f"{where} is not for coordinates in {'metres' if metres else 'degrees'}.")
    if projected and not (_EARTH | _WKT) & set(variable.ncattrs()):
        log.warning("%s has no earth_radius, so the Earth is taken to be WGS 84.", where)
    return mapping


def _parameters(variable: Any, metres: float) -> dict[str, Any]:
    """Return a mapping's attributes, in the form in which pyproj takes them as CF means them."""
    found: dict[str, Any] = {}
    for name in variable.ncattrs():
        value = variable.getncattr(name)
        if not isinstance(value, str):  # as decimals, since 39.25 in single precision means 39.25
            value = tuple(np.ravel(value).astype(str).astype(float).tolist())
        found[name] = value[0] if isinstance(value, tuple) and len(value) == 1 else value
    for name in found.keys() & {"false_easting", "false_northing"}:  # in the units of x and y
        found[name] = float(found[name]) * metres
    if "semi_major_axis" in found and not (
        found.get("semi_minor_axis") or found.get("inverse_flattening")
    ):
        found["earth_radius"] = found.pop("semi_major_axis")
    # Given one parallel, pyproj would put a cone's origin there, and not where the file says.
    conic = found.get("grid_mapping_name") == "lambert_conformal_conic"
    parallel = found.get("standard_parallel")
    if conic and isinstance(parallel, float) and "latitude_of_projection_origin" in found:
        found["standard_parallel"] = (parallel, parallel)
    return found


@cache
def _mapping(parameters: tuple[tuple[str, Any], ...]) -> tuple[GridMapping, bool]:
    """Return the mapping that has these parameters, and whether it is onto a plane."""
    from pyproj import CRS, Transformer

    earth = own = CRS(CRS.from_cf(dict(parameters))).to_2d()
    while earth.source_crs is not None:
        earth = earth.source_crs
    transformer = Transformer.from_crs(own, earth, always_xy=True)
    unit = own.axis_info[0].unit_conversion_factor if own.is_projected else 1.0
    meridian = earth.prime_meridian.longitude if earth.prime_meridian else 0.0
    return GridMapping(transformer, unit, meridian), own.is_projected
