"""The height of a model's ground."""

from dataclasses import replace

from toyvar.core.fields import Fields, Space
from toyvar.io.conventions import known
from toyvar.io.field_reader import FieldReader
from toyvar.io.netcdf import attribute
from toyvar.io.units import LENGTH, Conversion, Unit, conversion, parse_unit

_STANDARD = ("surface_altitude", "surface_geopotential", "surface_geopotential_height")
_USUAL = ("orography", "terrain", "topo")


def with_ground(state: Fields, file: FieldReader) -> Fields:
    """Return the state with the ground's height beside each variable, if its file has that."""
    variables = state.space.variables
    for name in (name for name in variables if name in file.variables):
        variable, standard = variables[name], attribute(file.source(name), "standard_name")
        unit = parse_unit(variable.units)
        named = name.lower() in (*_USUAL, *known("ground")) and unit and variable.vertical is None
        to_metres = conversion(unit, Unit(LENGTH)) if unit else Conversion()
        on_points = variable.levels == 1 and variable.location == "point"
        if (named or standard in _STANDARD) and to_metres and on_points:
            ground = to_metres(state[name][0])
            grounded = [replace(other, ground=ground) for other in variables.values()]
            return Fields(Space(state.space.geometry, grounded), state.data)
    return state
