"""What the numbers in a file of observations mean: their units, and which are missing.

Values that are impossible in their stated unit, but possible in SI, are taken in SI. A report with
an impossible latitude or longitude is flagged, and the rest of its file is used.
"""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from toyvar.config.options import Options
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.io.axes import StatedUnits
from toyvar.io.netcdf import FILL
from toyvar.io.quantities import missing_marks, quantity_of
from toyvar.io.units import LENGTH, PRESSURE, Conversion, Unit, conversion, parse_unit, to_deviation
from toyvar.obs.names import PLANE, RING, coordinates_in
from toyvar.obs.space import ObsSpace, canonical

log = logging.getLogger("toyvar")

_VALUE = r"(?i).*(obsvalue|hofx|truth).*"
_DIFFERENCE = r"(?i).*(error|obsbias|bc$|ombg|oman).*"
_ANGLE = r"latitude|longitude|.*angle"
_VERTICAL = r"pressure|height|elevation|altitude|depth"
_LIMITS = {"latitude": 90.001, "longitude": 720.0}


class TableKeys(Options):
    """The keys that say what a file of observations leaves open."""

    units: StatedUnits | None = None  # by variable, its units in place of the file's
    # The numbers that mean missing. `[]` is none; by default −999 and the like, where they cannot
    # be real.
    missing_values: tuple[float, ...] | None = None


def as_written(name: str) -> str:
    """Return the key of the unit that a variable of the metadata had before it was converted."""
    return f"{name} as written"


def converted(obs: ObsSpace, name: str, convert: Conversion, units: str) -> ObsSpace:
    """Return the observations with one variable's values, errors and departures in other units."""
    groups, columns = dict(obs.groups), obs.columns([name])
    for group, table in obs.groups.items():
        if re.fullmatch(_VALUE, group) or re.fullmatch(_DIFFERENCE, group):
            own = Conversion(convert.scale) if re.fullmatch(_DIFFERENCE, group) else convert
            groups[group] = table.copy()
            groups[group][:, columns] = own(table[:, columns])
    return replace(obs, groups=groups, units=obs.units | {name: units})


def standardized(obs: ObsSpace, path: Path, keys: TableKeys | None = None) -> ObsSpace:
    """Convert `obs`, whose units are by `Group/variable` or metadata's name, in its own arrays.

    All groups of a variable get the units of its values. Pressures in the metadata are put in Pa,
    lengths in metres and angles in degrees.
    """
    given = _Units(obs, path, (keys and keys.units) or {})
    marks, units = keys.missing_values if keys else None, {}
    for name in obs.variables:
        units[name] = given.of("ObsValue", name)
        for group, table in obs.groups.items():
            if re.fullmatch(_VALUE, group) or re.fullmatch(_DIFFERENCE, group):
                columns, own = obs.columns([name]), given.of(group, name) or units[name]
                what, kind = f"{group}/{name}", "" if re.fullmatch(_DIFFERENCE, group) else name
                values = _without_marks(table[:, columns], marks, kind, own, f"{path}: {what}")
                wanted = units[name]
                if not parse_unit(wanted) and (quantity := quantity_of(name)):
                    wanted = quantity.likely_units(obs.group("ObsValue")[:, columns]) or ""
                    wanted = "kg/kg" if wanted == "1" else wanted
                table[:, columns] = _to_units(values, own, wanted, path, what)
    coordinates = coordinates_in(obs.metadata)
    on_ring, flat = coordinates == RING, PLANE if obs.metadata.keys() >= set(PLANE) else ()
    for metadata in (obs.metadata, obs.channel_metadata):
        for name, values in metadata.items():
            if values.dtype.kind != "f":
                continue
            own = given.of("MetaData", name)
            if name in flat and (metres := _metres_in(own)):  # `units` is left to a variable x
                metadata[name] = metres * _metadata(values, name, own, marks, path, on_ring)[0]
            elif name in flat and coordinates == PLANE:
                remedy = f'State its unit as "units: {{MetaData/{name}: m}}"'
                raise InputError(f'{path}: {name} is in "{own}", which is no length. {remedy}.')
            else:
                metadata[name], units[name] = _metadata(values, name, own, marks, path, on_ring)
                if units[name] != own and np.nanmax(np.abs(values - metadata[name]), initial=0):
                    units[as_written(name)] = own
    fractional = {n for n in obs.integers & obs.metadata.keys() if (obs.metadata[n] % 1 > 0).any()}
    stated = {name: text for name, text in units.items() if text}
    return replace(obs, units=stated, integers=frozenset(obs.integers - fractional))


def _metres_in(units: str) -> float | None:
    """Return the length of the unit of a place's x or y, which by default is the metre."""
    unit = parse_unit("m" if units in ("", "1", "-") else units)
    return unit.scale if unit and unit.dimension == LENGTH else None


class _Units:
    def __init__(self, obs: ObsSpace, path: Path, stated: Mapping[str, str]) -> None:
        names = [*obs.variables, *obs.metadata, *obs.channel_metadata]
        for key in stated if len(obs) else ():
            if canonical(name := key.rpartition("/")[2]) not in map(canonical, names):
                hint = suggestion(name, names, "It has")
                raise InputError(f'"units" names "{name}", which is not in {path}. {hint}')
            if key in PLANE and key in obs.variables and key in obs.metadata:
                remedy = f'Write "MetaData/{key}" or "ObsValue/{key}"'
                raise InputError(f'in "units", "{key}" is both a place and a variable. {remedy}.')
        self.channels = bool(obs.channels)
        self.own = {self._key(key): text for key, text in obs.units.items()}
        self.stated = {canonical(key): text for key, text in stated.items()}

    def _key(self, key: str) -> str:
        group, _, name = key.rpartition("/")
        name = re.sub(r"_\d+$", "", name) if self.channels and group else name
        return f"{group or 'MetaData'}/{canonical(name)}".lower()

    def of(self, group: str, name: str) -> str:
        """Return a group's unit. One stated for a variable holds for groups with no other."""
        own = self.own.get(self._key(f"{group}/{name}"), "")
        values = self.own.get(self._key(f"ObsValue/{name}"), "")
        apart = group not in ("ObsValue", "MetaData") and own != values and parse_unit(own)
        stated = self.stated.get(canonical(f"{group}/{name}"))
        return stated or (not apart and self.stated.get(canonical(name))) or own


def _without_marks(
    values: Array, marks: tuple[float, ...] | None, name: str, units: str, what: str
) -> Array:
    values = np.where(np.abs(values) < FILL, values, np.nan)
    if marks is not None:
        marked = np.isin(values.astype(np.float32), np.array(marks, np.float32))
        return np.where(marked, np.nan, values)
    marked = missing_marks(values, quantity_of(name), parse_unit(units))
    if marked.any():
        distinct = np.unique(values[marked].astype(np.float32))
        found = ", ".join(str(mark).removesuffix(".0") for mark in distinct)
        message = (
            '%s has %s in %d places, which is taken as missing. "missing values" can say otherwise.'
        )
        log.warning(message, what, found, np.count_nonzero(marked))
    return np.where(marked, np.nan, values)


def _to_units(values: Array, own: str, wanted: str, path: Path, what: str) -> Array:
    unit, target = parse_unit(own), parse_unit(wanted)
    if not unit or not target or unit == target:
        return values
    if re.fullmatch(_DIFFERENCE, what.partition("/")[0]):
        if found := to_deviation(unit, target):
            power, factor = found
            if power != 1:
                log.info("%s: %s is a variance, so its square root is taken.", path, what)
            return factor * np.sign(values) * np.abs(values) ** power
    elif convert := conversion(unit, target):
        return convert(values)
    message = "%s: %s is in %s, which cannot be put in %s. It is left so."
    log.warning(message, path, what, own, wanted)
    return values


def _metadata(
    values: Array, name: str, units: str, marks: tuple[float, ...] | None, path: Path, on_ring: bool
) -> tuple[Array, str]:
    key, unit = canonical(name), parse_unit(units)
    if marks is not None or quantity_of(name):
        values = _without_marks(values, marks, name, units, f"{path}: {name}")
    else:  # a station may have the number 99999
        negative = _without_marks(np.minimum(values, 0), None, "", "", f"{path}: {name}")
        values = np.where(np.isfinite(negative + values), values, np.nan)
    target = Unit(PRESSURE if "pressure" in key else LENGTH)
    if (
        unit
        and re.search(_VERTICAL, key)
        and (convert := conversion(unit, target))
        and convert.changes
    ):
        quantity = quantity_of(name)
        of_the_sea = units.lower() in ("dbar", "decibar")
        impossible = quantity and not of_the_sea and not quantity.fits(values, unit)
        if quantity and impossible and quantity.fits(values, target):
            message = "%s: %s is impossible in %s, and is taken to be in %s."
            log.warning(message, path, name, units, target.si_name)
        else:
            log.info("%s: %s is changed from %s to %s.", path, name, units, target.si_name)
            values = convert(values)
        units = target.si_name
    elif re.fullmatch(_ANGLE, key) and units.lower().startswith("rad"):
        values, units = np.degrees(values), "degrees"
    if key in _LIMITS or (key == "location" and on_ring):
        beyond = np.abs(values) > _LIMITS[key] if key in _LIMITS else (values < 0) | (values > 1)
        if count := np.count_nonzero(beyond):
            limit = f"past {_LIMITS[key]:.0f} degrees" if key in _LIMITS else "not from 0 to 1"
            if 2 * count > len(values) or key == "location":
                raise InputError(
                    f"{path}: {count} values of {name} are {limit}, as {values[beyond][0]:g}."
                )
            message = "%s: %d reports have no place, as their %s is %s."
            log.warning(message, path, count, name, limit)
            values = np.where(beyond, np.nan, values)
    return values, units
