"""The pressure and height of each level at each point of a model's file."""

import re
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Variable
from toyvar.io.conventions import known
from toyvar.io.field_reader import FieldReader
from toyvar.io.netcdf import attribute, numbers
from toyvar.io.quantities import HEIGHT, PRESSURE
from toyvar.io.units import GRAVITY, LENGTH, Unit, conversion, parse_unit


def _terms(coordinate: Any) -> dict[str, str]:
    """Return the name of the variable for each term of CF's formula."""
    formula = "" if coordinate is None else attribute(coordinate, "formula_terms")
    return dict(re.findall(r"(\w+): *(\w+)", formula))


class Columns:
    """The pressures and heights of one record and member, as (levels, points) in SI units."""

    def __init__(self, file: FieldReader, time: int, member: int) -> None:
        self.file = file
        self.at = time, member

    def _si(self, name: str, target: Unit | None = None) -> Array:
        values = self.file.values(name, *self.at)
        unit = parse_unit(self.file.variables[name].units)
        convert = unit and conversion(unit, target or unit.si)
        return convert(values) if convert else values

    def _on(self, dimension: str | None) -> dict[str, Variable]:
        file = self.file
        return {
            name: variable
            for name, variable in file.variables.items()
            if variable.location == "point"
            and file.axes.vertical(file.source(name)) == dimension
            and file.has_time(name, self.at[0])
        }

    def pressure(self, dimension: str | None) -> Array | None:
        here = self._on(dimension)
        for parts in known("pressure_parts"):
            if set(parts) <= here.keys():
                return self._si(parts[0]) + self._si(parts[1])
        for name, variable in here.items():
            if variable.quantity == PRESSURE.name and "perturb" not in variable.long_name.lower():
                values = self._si(name)
                return values if np.nanmax(values, initial=0) > 1100 else None  # no units
        return self._hybrid(dimension) if dimension in self.file.dataset.variables else None

    def _hybrid(self, dimension: str | None) -> Array | None:
        """Return the pressure by CF's formulas: ap + b ps, a p0 + b ps, or ptop + σ (ps − ptop)."""
        dataset = self.file.dataset
        terms = _terms(dataset[dimension])
        surface = terms.pop("ps", None)
        if surface not in self.file.variables or not set(terms.values()) <= set(dataset.variables):
            return None
        ps, given = self._si(surface), {}
        for term, name in terms.items():
            unit = parse_unit(attribute(dataset[name], "units"))
            given[term] = numbers(dataset[name]).reshape(-1, 1) * (unit.scale if unit else 1)
        if {len(values) for values in given.values()} - {1, self.file.axes.size(str(dimension))}:
            return None
        if "sigma" in given:
            return given.get("ptop", 0) + given["sigma"] * (ps - given.get("ptop", 0))
        if "b" in given and ("ap" in given or {"a", "p0"} <= given.keys()):
            return (given["ap"] if "ap" in given else given["a"] * given["p0"]) + given["b"] * ps
        return None

    def height(self, dimension: str) -> Array | None:
        """Return the height of each level, or None. WRF and MPAS store it between the levels."""
        variables, between = self.file.variables, None
        for name, variable in self._on(dimension).items():
            unit = parse_unit(variable.units)
            named = variable.quantity == HEIGHT.name or name.lower() in ("z", "geopotential")
            if named and unit and conversion(unit, Unit(LENGTH)):
                return self._si(name, Unit(LENGTH))
        dataset = self.file.dataset
        terms = _terms(dataset.variables.get(dimension))
        if (
            {"a", "b", "orog"} == terms.keys()
            and terms["orog"] in variables
            and {terms["a"], terms["b"]} <= set(dataset.variables)
        ):
            a, b = (numbers(dataset[terms[key]]).reshape(-1, 1) for key in "ab")
            return a + b * self._si(terms["orog"]) if len(a) == len(b) else None
        for parts in known("interface_height_parts"):
            if set(parts) <= variables.keys():  # two parts are of a geopotential
                between = sum(map(self._si, parts)) / (GRAVITY if len(parts) > 1 else 1)
        if between is None or len(between) != self.file.axes.size(dimension) + 1:
            return None
        return (between[1:] + between[:-1]) / 2
