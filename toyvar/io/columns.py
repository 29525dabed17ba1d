"""The pressure and height of each level at each point of a model's file."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Variable
from toyvar.io.conventions import known
from toyvar.io.field_reader import FieldReader
from toyvar.io.hybrid import coefficients, in_pascals, says_hybrid
from toyvar.io.netcdf import attribute
from toyvar.io.quantities import AIR_TEMPERATURE, HEIGHT, PRESSURE, SEA_POTENTIAL, SEA_TEMPERATURE
from toyvar.io.units import GRAVITY, LENGTH, Unit, conversion, parse_unit
from toyvar.io.vertical import constant, formula, midpoints

VANISHED = 0.01  # m. Models keep a layer that has no water at a thickness of 1 mm or less


def _hybrid_height(a: Array, b: Array, orog: Array) -> Array:
    return a + b * orog


def _sigma(sigma: Array, eta: Array, depth: Array) -> Array:
    return eta + sigma * (depth + eta)


def _s(s: Array, eta: Array, depth: Array, a: Array, b: Array, depth_c: Array) -> Array:
    surface, bottom = np.sinh(a * s) / np.sinh(a), np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2))
    return (
        eta * (1 + s) + depth_c * s + (depth - depth_c) * ((1 - b) * surface + b * (bottom - 0.5))
    )


def _s_form_1(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    at_rest = depth_c * s + (depth - depth_c) * c
    return at_rest + eta * (1 + at_rest / depth)


def _s_form_2(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    return eta + (eta + depth) * (depth_c * s + depth * c) / (depth_c + depth)


# The heights of CF's appendix D, by their terms. Two have the same terms, so are told by number.
_FORMULAS: dict[str, Callable[..., Array]] = {
    "a b orog": _hybrid_height,
    "depth eta sigma": _sigma,
    "a b depth depth_c eta s": _s,
    "c depth depth_c eta s 1": _s_form_1,
    "c depth depth_c eta s 2": _s_form_2,
}


class Columns:
    """The pressures and heights of one record and member, as (levels, points) in SI units.

    In the sea, heights are from its surface, as an instrument's depth is.
    """

    def __init__(self, file: FieldReader, time: int, member: int) -> None:
        self.file = file
        self.at = time, member
        self.floors: dict[str, Array] = {}  # the sea's depth, for the levels whose heights show it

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

    def _standard_name(self, name: str) -> str:
        return attribute(self.file.source(name), "standard_name")

    def pressure(self, dimension: str | None) -> Array | None:
        """Return the pressure of each level, or None."""
        here = self._on(dimension)
        for parts in known("pressure_parts"):
            if set(parts) <= here.keys():
                return self._si(parts[0]) + self._si(parts[1])
        for name, variable in here.items():
            if variable.quantity == PRESSURE.name and "perturb" not in variable.long_name.lower():
                values = self._si(name)
                return values if np.nanmax(values, initial=0) > 1100 else None  # no units
        if dimension is None:
            return None
        surface, levels = self._surface_pressure(dimension), self.file.axes.levels(dimension)
        if surface is not None and (found := coefficients(self.file, dimension)):
            return found[0][:, None] + found[1][:, None] * surface
        if levels.kind == "pressure" and not says_hybrid(self.file, dimension):
            return None
        for name in sorted(here.keys() & known("pressure_thickness")):
            thickness = self._si(name)
            surface = thickness.sum(axis=0) if surface is None else surface
            if thickness.sum(axis=0).mean() > max(0.98 * surface.mean(), 5e4):  # no layer is cut
                return surface - _to_middles(thickness, bool(levels.from_the_bottom))
        return None

    def _surface_pressure(self, dimension: str) -> Array | None:
        variables = self.file.variables
        names = [formula(self.file.dataset, dimension)[1].get("ps", "")]
        names += [name for name in variables if self._standard_name(name) == "surface_air_pressure"]
        names += [name for name in variables if name.lower() in known("surface_pressure")]
        names += [n for n, v in variables.items() if v.long_name.lower() == "surface pressure"]
        for name in names:
            if name in variables and self.file.has_time(name, self.at[0]):
                return in_pascals(np.fmax.reduce(self._si(name)))  # ECMWF's is on the first level
        return None

    def height(self, dimension: str) -> Array | None:
        """Return the height of each level, or None."""
        for way in (self._by_field, self._by_formula, self._by_interfaces, self._by_thickness):
            if (heights := way(dimension)) is not None:
                return heights
        return None

    def _by_field(self, dimension: str) -> Array | None:
        if (floor := f"{dimension}_floor") in self.file.derived:  # as toyvar writes it
            self.floors[dimension] = self._si(floor)[0]
        for name, variable in self._on(dimension).items():
            unit, words = parse_unit(variable.units), {name.lower(), self._standard_name(name)}
            if unit and conversion(unit, Unit(LENGTH)):
                named = words & {"z", "geopotential", *known("height")}
                if named or variable.quantity == HEIGHT.name:
                    return self._si(name, Unit(LENGTH))
                if words & {"depth", *known("depth")}:
                    return -np.abs(self._si(name))
        return None

    def _by_formula(self, dimension: str) -> Array | None:
        dataset, count = self.file.dataset, self.file.axes.size(dimension)
        standard_name, names = formula(dataset, dimension)
        key = " ".join(sorted({*names, "eta"} if "depth" in names else names))
        if "c" in names:
            form = constant(dataset, "Vtransform")  # ROMS's name for it
            stated = standard_name.rpartition("_g")[2]
            key += f" {stated if stated.isdigit() or form is None else int(form[0])}"
        if key not in _FORMULAS:
            return None
        terms = {"eta": np.zeros((1, 1))} if "depth" in names else {}  # a sea at rest
        for term, name in names.items():
            if name in self.file.variables:
                terms[term] = self._si(name, Unit(LENGTH))
            elif (values := constant(dataset, name)) is not None and len(values) in (1, count):
                terms[term] = values[:, None]
            elif term != "eta":
                return None
        with np.errstate(divide="ignore", invalid="ignore"):  # land may have a depth of 0
            heights = _FORMULAS[key](**terms) - terms.get("eta", 0)
        if heights.shape != (count, self.file.geometry.size):
            return None
        if "depth" in terms:
            self.floors[dimension] = np.nan_to_num(terms["depth"] + terms["eta"])[0]
        return heights

    def _by_interfaces(self, dimension: str) -> Array | None:
        for parts in known("interface_height_parts"):
            if set(parts) <= self.file.variables.keys():  # two parts are of a geopotential
                between = np.sum([self._si(part) for part in parts], axis=0)
                if len(between) == self.file.axes.size(dimension) + 1:
                    return midpoints(between / (GRAVITY if len(parts) > 1 else 1))
        return None

    def _by_thickness(self, dimension: str) -> Array | None:
        """Return the heights of the sea's layers, unless the file's own depths say as much."""
        if (thickness := self.thickness(dimension)) is None:
            return None
        levels, wet = self.file.axes.levels(dimension), thickness > VANISHED
        thickest, stated = thickness.max(axis=1), levels.given("height")
        if stated is None:  # MOM6 may call its levels upward, but layers thicken with depth
            downward = not (levels.upward and thickest[0] >= thickest[-1])
        else:
            downward = abs(stated[0]) < abs(stated[-1])
        depths = _to_middles(thickness.clip(1e-6), downward)
        if stated is not None:
            flat = np.isclose(thickness, thickest[:, None], rtol=0.01)[wet].all()
            lacks_layers = (depths.max(axis=1) < 0.8 * np.abs(stated))[wet.any(axis=1)][:2].any()
            if flat or lacks_layers:
                return None
        self.floors[dimension] = thickness.sum(axis=0)
        return np.where(wet.any(axis=0), -depths, np.nan)

    def thickness(self, dimension: str) -> Array | None:
        """Return the thickness of the sea's layers, which is 0 where it is missing, or None."""
        if self.file.ours:  # which states a sea's heights, and whose `h` may be shallow water's
            return None
        levels, here = self.file.axes.levels(dimension), self._on(dimension)
        at_sea = levels.in_the_sea or any(map(of_the_sea, here.values()))
        if not levels.located:  # the air's temperature would be in K
            at_sea |= parse_unit("degC") in [parse_unit(v.units) for v in here.values()]
        for name, variable in here.items():
            said = f"{variable.long_name} {self._standard_name(name)}".strip()
            named = name in known("thickness") and (said in ("", name) or "thick" in said.lower())
            described = bool(re.search(r"(layer|cell).?thickness", f"{name} {said}", re.I))
            unit = parse_unit(variable.units)
            if named + described + at_sea > 1 and (not unit or unit.dimension == LENGTH):
                values = np.nan_to_num(self._si(name))
                is_increment = values.min() < -VANISHED or values.max() <= 1
                return None if is_increment or self._in_the_air(dimension) else values
        return None

    def _in_the_air(self, dimension: str) -> bool:
        levels = self.file.axes.levels(dimension)
        if (pressure := self.pressure(dimension)) is not None:
            levels = replace(levels, columns={"pressure": np.nan_to_num(pressure)})
        return levels.given("pressure") is not None and not levels.in_the_sea


def of_the_sea(variable: Variable) -> bool:
    """Tell whether a variable is of the sea, by its names or by levels deeper than a soil's."""
    levels, said = variable.vertical, f"{variable.name} {variable.long_name}".lower()
    if levels and levels.in_the_sea and levels.heights().min() < -20:
        return True
    in_kelvins = variable.quantity == AIR_TEMPERATURE.name and variable.units == "K"  # ICON's temp
    named = variable.name.lower() in known("sea_variables") and not in_kelvins
    measured = variable.quantity in (SEA_TEMPERATURE.name, SEA_POTENTIAL.name)
    return named or measured or bool(re.search(r"sea.?(water|surface)|salinity", said))


def _to_middles(thickness: Array, from_the_first: bool) -> Array:
    """Return the distance to the middle of each layer, from the first one's end or the last's."""
    order = slice(None, None, 1 if from_the_first else -1)
    return thickness[order].cumsum(axis=0)[order] - thickness / 2
