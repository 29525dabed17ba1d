"""The vertical coordinates of anyone's netCDF file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.levels import Levels
from toyvar.io.conventions import known
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.times import TIME_NAME
from toyvar.io.units import LENGTH, PRESSURE, parse_unit

LEVEL_NAME = re.compile(
    r".*(lev|lay|vert|height|depth|isobar|sigma|hybrid|soil|bottom_top|pressure|altitude).*"
    r"|n?[zkp]\d*|z_\w+|[zs]l|zaxis_\d|eta|alt|pres|pfull|phalf|s_rho|s_w|lv_\w+",
    re.I,
)
_DEEP = r"(?i)depth|soil"
_HIGH = r"(?i)height|alt|^z"


def _measures(variable: Any, units: Mapping[str, str]) -> bool:
    unit = parse_unit(units.get(variable.name) or attribute(variable, "units"))
    return bool(unit and unit.dimension in (PRESSURE, LENGTH))


def _coordinate(dataset: Any, dimension: str, units: Mapping[str, str]) -> Any:
    """Return a dimension's coordinate, or another variable along it with its pressure or height."""
    along = [
        variable
        for variable in dataset.variables.values()
        if variable.dimensions == (dimension,) and is_numeric(variable)
    ]
    own = [variable for variable in along if variable.name == dimension]
    named = [v for v in along if LEVEL_NAME.fullmatch(v.name) and "thick" not in v.name.lower()]
    return next(iter([v for v in own + named if _measures(v, units)] + own), None)


def is_vertical(dataset: Any, dimension: str, units: Mapping[str, str]) -> bool:
    coordinate = _coordinate(dataset, dimension, units)
    if LEVEL_NAME.fullmatch(dimension) or coordinate is None:
        return bool(LEVEL_NAME.fullmatch(dimension))
    marked = attribute(coordinate, "axis").upper() == "Z" or attribute(coordinate, "positive")
    named = re.search("coordinate|level", attribute(coordinate, "standard_name"))
    return bool(marked or named or _measures(coordinate, units))


def read_levels(dataset: Any, dimension: str, units: Mapping[str, str]) -> Levels:
    """Return a dimension's levels. `units` are those that the user has stated, by variable."""
    upward = None
    if dimension in known("from_the_bottom"):
        upward = dataset.variables.keys().isdisjoint(known("from_the_top"))
    coordinate = _coordinate(dataset, dimension, units)
    if coordinate is None or not np.isfinite(numbers(coordinate)).all():
        return Levels(np.arange(1, len(dataset.dimensions[dimension]) + 1), upward=upward)
    return _levels(coordinate, units, upward)


def single_level(dataset: Any, variable: Any, units: Mapping[str, str]) -> Levels | None:
    """Return the pressure level that a variable names as a scalar coordinate, if there is one."""
    for name in attribute(variable, "coordinates").split():
        scalar = dataset.variables.get(name)
        if scalar is not None and not scalar.ndim and is_numeric(scalar):
            levels = _levels(scalar, units, None)
            if levels.kind == "pressure" and not levels.doubt:
                return levels
    return None


def formula(dataset: Any, dimension: str) -> tuple[str, dict[str, str]]:
    """Return the standard name of a dimension's formula, and the variable that holds each term."""
    along = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dimensions == (dimension,) or name == dimension
    }
    texts = [(name, attribute(variable, "formula_terms")) for name, variable in along.items()]
    texts += [(text.split()[1], text) for text in known("formula_terms")]
    formulas = [
        (
            attribute(along[name], "standard_name"),
            {term.lower(): held for term, held in re.findall(r"(\w+): *(\w+)", text)},
        )
        for name, text in texts
        if text and name in along
    ]
    present = {*dataset.variables, *dataset.ncattrs()}
    return min(formulas, key=lambda found: len({*found[1].values()} - present), default=("", {}))


def constant(dataset: Any, name: str) -> Array | None:
    """Return a number or a profile in SI units, from a variable or a global attribute, or None."""
    if name not in dataset.variables:
        values = np.ravel(dataset.getncattr(name) if name in dataset.ncattrs() else "")
        return values.astype(float) if values.dtype.kind in "fiu" and values.size else None
    source = dataset[name]
    timed = [bool(TIME_NAME.fullmatch(d)) or "time" in d.lower() for d in source.dimensions]
    if timed.count(False) > 1 or not (source.size and is_numeric(source)):
        return None
    values = numbers(source, tuple(0 if repeats else slice(None) for repeats in timed) or ...)
    unit = parse_unit(attribute(source, "units"))
    return np.ravel(values) * (unit.scale if unit else 1) if np.isfinite(values).all() else None


def midpoints(interfaces: Array) -> Array:
    return (interfaces[1:] + interfaces[:-1]) / 2


def _levels(coordinate: Any, units: Mapping[str, str], upward: bool | None) -> Levels:
    name, values = coordinate.name, numbers(coordinate).ravel()
    if coordinate.dtype.kind in "iu" and not attribute(coordinate, "scale_factor"):
        values = values.astype(coordinate.dtype)
    text, doubt = units.get(name) or attribute(coordinate, "units") or "1", ""
    said = " ".join(attribute(coordinate, key) for key in ("standard_name", "long_name")).lower()
    positive = attribute(coordinate, "positive").lower()
    counted = (np.abs(np.diff(values)) == 1).all() or re.search("number|index|model", said)
    unstated = name not in units and not parse_unit(text) and not counted
    if unstated and (guess := _guess(f"{name} {said}", values)):
        text = guess
        doubt = (
            f'"{name}" has no units, and is taken to be in {text}. '
            f'State them as "units: {{{name}: {text}}}" beside the name of its file'
        )
    unit = parse_unit(text)
    if unit and unit.dimension == PRESSURE:
        highest = unit.scale * values.max()
        if unit.scale == 100 and highest > 1.2e5 >= values.max():
            doubt = f'"{name}" is impossible in {text}, and is taken to be in Pa'
            return Levels(values, "Pa", "pressure", doubt=doubt)
        if 500 <= highest <= 1100 and unit.scale == 1 and name not in units:
            doubt = f'"{name}" says Pa, and may be in hPa. State which as "units: {{{name}: hPa}}"'
        return Levels(values, text, "pressure", unit.scale, doubt=doubt)
    if unit and unit.dimension == LENGTH:
        down = positive == "down" or (not positive and re.search(_DEEP, f"{name} {said}"))
        down = down and values.mean() > 0  # or else they are heights, whatever they are called
        return Levels(values, text, "height", -unit.scale if down else unit.scale, doubt=doubt)
    if re.search("sigma|hybrid|eta", f"{name} {said}") and 0 < values.min() < values.max() <= 1:
        return Levels(values, text, "sigma")
    if len(values) > 1 and upward is None:
        rising = bool(values[-1] > values[0])
        if positive in ("up", "down"):
            upward = rising == (positive == "up")
        elif not rising and counted:  # numbers that count from the top, listed the other way
            upward = True
    return Levels(values, text, "number", upward=upward)


def _guess(words: str, values: Any) -> str | None:
    if 1015 < values.min() < values.max() < 1040:  # the sea's densities
        return None
    if re.search(_DEEP, words) or re.search(_HIGH, words):
        return "m"
    if values.min() > 0 and not re.search("theta|isentrop", words):
        if 150 <= values.max() <= 1100:
            return "hPa"
        if 5e4 <= values.max() <= 1.1e5:
            return "Pa"
    return None
