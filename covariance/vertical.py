"""The coordinate along which a vertical radius is measured."""

import logging
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from toyvar.config.section import Where
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.levels import Levels
from toyvar.covariance.context import BuildContext
from toyvar.io.field_reader import open_fields
from toyvar.io.geometry_options import GeometryOptions
from toyvar.io.meaning import filled
from toyvar.io.netcdf import attribute, is_numeric, numbers, open_netcdf

log = logging.getLogger("toyvar")

VerticalUnits = Literal["levels", "Pa", "hPa", "m", "km", "log pressure"]
_BY_NAME: dict[str, VerticalUnits] = {
    **dict.fromkeys(("air_pressure", "pressure", "pres", "p"), "Pa"),
    **dict.fromkeys(("height", "height_above_mean_sea_level", "geopotential_height"), "m"),
    **dict.fromkeys(("altitude", "avgheight"), "m"),
    **dict.fromkeys(("logp", "log_pressure", "scaleheight"), "log pressure"),
    "modellevel": "levels",
}


class VerticalAxis(NamedTuple):
    values: Array  # (levels, 1 or points)
    units: str

    @classmethod
    def counted(cls, count: int) -> "VerticalAxis":
        return cls(np.arange(float(count))[:, None], "levels")

    @property
    def profile(self) -> Array | None:
        """Return the mean of each level, or None if the levels are only counted."""
        return None if self.units == "levels" else self.values.mean(axis=1)


def axis_in(units: VerticalUnits, levels: Levels, place: Where) -> VerticalAxis:
    if units == "levels" or len(levels) == 1:
        return VerticalAxis.counted(len(levels))
    if not levels.located:
        raise place.error(
            f"a vertical radius in {units} needs the pressure or height of the levels {levels}. "
            'State the "units" of their coordinate beside the background\'s file, or use levels.'
        )
    if doubt := levels.fault or levels.doubt:
        log.warning("%s: %s.", place, doubt)
    kind = "height" if units in ("m", "km") else "pressure"
    if levels.given(kind) is None and not levels.in_the_sea:
        log.warning("%s: the levels have no %s, so take the standard atmosphere's.", place, kind)
    values = levels.heights() if kind == "height" else levels.pressures()
    if units == "log pressure" and values.min() <= 0:
        raise place.error("a level has a pressure of zero, which has no logarithm.")
    scale = {"hPa": 100.0, "km": 1000.0}.get(units, 1.0)
    values = np.log(values) if units == "log pressure" else values / scale
    return VerticalAxis(values[:, None], units)


def named_axis(
    field: str, space: Space, name: str, context: BuildContext, place: Where
) -> VerticalAxis | None:
    """Return the axis in a field of the geometry's file or of the background, in its own units.

    Where neither has it, a usual name for pressure or height stands for that of the levels.
    """
    levels, background = space.levels(name), context.background
    shape = len(levels), space.geometry.size
    found = axis_in_file(field, context.geometry_file, space, len(levels))
    held = background and background.space.variables.get(field)
    if not found and background and held and background[field].shape == shape:
        found = _axis(background[field], held.units, field)
    if not found and field in _BY_NAME and levels.located:
        found = axis_in(_BY_NAME[field], levels, place)
    if not found and field.startswith("vert_coord") and levels.kind != "none":
        found = _axis(levels.values[:, None].astype(float), levels.units, field)
    return found or (VerticalAxis.counted(len(levels)) if field == "modellevel" else None)


def geometry_file(geometry: GeometryOptions | None) -> Path | None:
    return getattr(geometry, "points_from", None) or getattr(geometry, "mesh_file", None)


def axis_in_file(field: str, path: Path | None, space: Space, count: int) -> VerticalAxis | None:
    if not path:
        return None
    with open_netcdf(path) as dataset:
        variable = dataset.variables.get(field)
        if variable is None or not is_numeric(variable):
            return None
        if variable.shape == (count,) and np.isfinite(values := numbers(variable)).all():
            return _axis(values[:, None], attribute(variable, "units"), field)
    try:
        with open_fields(path, space.geometry) as file:
            fields = file.read(file.space([field]), vectors=False)
    except InputError:  # it is no field on these points
        return None
    if len(fields[field]) != count:
        return None
    return _axis(filled(fields[field]), fields.space.variables[field].units, field)


def _axis(values: Array, units: str, field: str) -> VerticalAxis:
    even = (values == values[:, :1]).all()
    stated = units not in ("", "1", "levels")
    return VerticalAxis(np.array(values[:, :1] if even else values), units if stated else field)
