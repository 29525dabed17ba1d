"""The reader of IODA files.

Version 1 names its variables `name@Group`, with a channel as `name_7`. Versions 2 and 3 have
netCDF groups and a channel dimension, and differ in their names.
"""

import logging
import re
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

import cftime
import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.layout import given_name
from toyvar.core.time import parse_date, to_seconds
from toyvar.io.containers import refuse_other_observations
from toyvar.io.netcdf import attribute, is_numeric, is_text, numbers, open_netcdf, texts
from toyvar.io.vertical import LEVEL_NAME
from toyvar.obs.channels import split_channels
from toyvar.obs.files.ioda_profiles import Profile
from toyvar.obs.names import PLANE, SPHERE, coordinates_in
from toyvar.obs.space import NO_TIME, ObsSpace, canonical

log = logging.getLogger("toyvar")

LOCATIONS = ("Location", "nlocs")
CHANNELS = ("Channel", "nchans")
_MISSING_INTEGERS = (-2147483643, -2147483647, float(-9223372036854775801))
_VERTICAL = "^(pressure|height|altitude|depth|geopotentialheight)"
_NO_EPOCH = 'MetaData/dateTime needs units such as "seconds since 1970-01-01T00:00:00Z"'

Groups = dict[str, dict[str, Any]]


def is_ioda(dataset: Any) -> bool:
    located = any(name in dataset.dimensions for name in LOCATIONS)
    return located or bool({"ObsValue", "MetaData"} & _groups(dataset).keys())


def read_ioda(path: Path) -> ObsSpace:
    with open_netcdf(path) as dataset:
        if not is_ioda(dataset):
            refuse_other_observations(path, dataset)
            message = f"{path} is not an IODA observation file: it has no locations."
            if feature := attribute(dataset, "featureType"):
                message += f' It has CF\'s featureType "{feature}". Write its rows to a CSV.'
            raise InputError(message)
        try:
            return _read(dataset, path)
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from None


def _groups(dataset: Any) -> Groups:
    groups: Groups = defaultdict(dict)
    for name, variable in dataset.variables.items():
        if "@" in name:
            groups[name.split("@")[1]][name.split("@")[0]] = variable
    for name, group in dataset.groups.items():
        groups[name] |= {given_name(key): variable for key, variable in group.variables.items()}
    for held in groups.values():
        for name, variable in held.items():
            if variable.ndim == 2 and variable.dimensions[1] in LOCATIONS:
                held[name] = _Transposed(variable)
    return dict(groups)


class _Transposed:
    """A table that has its locations last, as if it had them first."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.dimensions, self.shape = variable.dimensions[::-1], variable.shape[::-1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._variable, name)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> Any:
        return self._variable[...].T[index]


def _read(dataset: Any, path: Path) -> ObsSpace:
    """Read a dataset, with the units of each group of a variable under `Group/variable`."""
    groups = _groups(dataset)
    sources = groups.pop("MetaData", {}) | groups.pop("VarMetaData", {})
    sources = {name: var for name, var in sources.items() if is_numeric(var) or is_text(var)}
    by_role = {canonical(name): variable for name, variable in sources.items()}
    sizes = [len(dataset.dimensions[name]) for name in LOCATIONS if name in dataset.dimensions]
    first, second = places = coordinates_in(by_role.keys() - {"location"}) or SPHERE
    rows = sizes[0] if sizes else np.size(by_role.get(first, ()))
    for coordinate in places:
        if rows and not (coordinate in by_role and is_numeric(by_role[coordinate])):
            raise ValueError(
                f"it has no MetaData/{coordinate}" + ", nor x and y" * (places != PLANE)
            )
    observed = groups.get("ObsValue") or groups.get("ObsError") or groups.get("hofx") or {}
    _check_names(observed, path)
    profile = _profile(observed, by_role, rows)
    channels: tuple[int, ...]
    if profile:
        variables, channels = tuple(name for name in observed if profile.holds(observed[name])), ()
    else:
        variables, channels = _layout(dataset, observed, by_role)
    shape = profile or Profile(rows)

    metadata: dict[str, Array] = {name: np.empty(0) for name in places}
    channel_metadata = {}
    for name, variable in sources.items():
        if canonical(name) == "datetime" or variable.ndim > 3:
            continue
        values, along = read_values(variable), variable.dimensions[:1]
        if along and along[0] not in (*CHANNELS, "nvars") and shape.fits(variable, values):
            name = name.lower() if name.lower() in metadata else name
            metadata[name] = shape.by_row(variable, values)
        elif channels and values.shape == (len(channels),):
            channel_metadata[name] = values
    if not len(metadata[first]) == len(metadata[second]) == shape.rows:
        raise ValueError(f"MetaData/{first} and {second} need one value for each location")
    if profile:
        metadata = profile.coordinates(dataset, metadata) | metadata
    tables = {
        name: _table(group, variables, channels, shape, name == "ObsValue")
        for name, group in groups.items()
    }
    units = {name: attribute(source, "units") for name, source in sources.items()}
    if profile and profile.dimension in dataset.variables:
        units = dict.fromkeys(metadata, attribute(dataset[profile.dimension], "units")) | units
        units.pop("level", None)
    for group, held in groups.items():
        units |= {f"{group}/{name}": attribute(var, "units") for name, var in held.items()}
    whole = [name for name, source in sources.items() if _is_whole(source)]
    whole += [name for name, held in groups.items() if all(map(_is_whole, held.values()))]
    return ObsSpace(
        variables,
        _times(dataset, by_role, shape) if rows else np.empty(0, dtype=np.int64),
        metadata,
        {name: table for name, table in tables.items() if table is not None},
        channels,
        channel_metadata,
        {name: text for name, text in units.items() if text},
        frozenset(whole) - {*places, "dateTime", "ObsValue", "ObsError"},
    )


def _is_whole(variable: Any) -> bool:
    packed = attribute(variable, "scale_factor") or attribute(variable, "add_offset")
    return is_numeric(variable) and variable.dtype.kind in "iu" and not packed


def _check_names(observed: dict[str, Any], path: Path) -> None:
    spelled: dict[str, str] = {}
    for name, variable in observed.items():
        if not _is_numeric(variable):
            message = "%s: %s is passed over, as it is no column or table of numbers."
            log.warning(message, path, name)
        elif (other := spelled.setdefault(canonical(name), name)) != name:
            message = '%s has both "%s" and "%s". The one that the YAML spells is used.'
            log.warning(message, path, other, name)


def _profile(observed: dict[str, Any], metadata: dict[str, Any], rows: int) -> Profile | None:
    """Return the profile, if the values' second dimension is of levels and not of channels."""
    for variable in observed.values():
        if _is_numeric(variable) and variable.ndim == 2:
            dimension = variable.dimensions[1]
            heights = (source for key, source in metadata.items() if re.search(_VERTICAL, key))
            along_heights = any(dimension in height.dimensions for height in heights)
            vertical = LEVEL_NAME.fullmatch(dimension) or along_heights
            if vertical and dimension not in CHANNELS and "sensorchannelnumber" not in metadata:
                return Profile(rows, dimension, variable.shape[1])
    return None


def _layout(
    dataset: Any, observed: dict[str, Any], metadata: dict[str, Any]
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the variables and the channel numbers."""
    observed = {name: variable for name, variable in observed.items() if _is_numeric(variable)}
    if wide := {name: variable for name, variable in observed.items() if variable.ndim == 2}:
        first = next(iter(wide.values()))
        scale = dataset.variables.get(first.dimensions[1])
        for candidate in (scale, metadata.get("sensorchannelnumber")):
            labels = np.empty(0) if candidate is None else read_values(candidate)
            numbered = labels.dtype.kind == "f" and np.isfinite(labels).all()
            if numbered and len(set(labels.tolist())) == labels.size == first.shape[1]:
                return tuple(observed), tuple(map(int, labels))
        return tuple(observed), tuple(range(1, first.shape[1] + 1))
    return split_channels(observed)


def _table(
    group: dict[str, Any],
    variables: tuple[str, ...],
    channels: tuple[int, ...],
    shape: Profile,
    is_value: bool,
) -> Array | None:
    """Return a group's table. A variable without the file's channels goes in the first one."""
    width = max(len(channels), 1)
    table, found = np.full((shape.rows, len(variables), width), np.nan), False
    spelled = {canonical(name): source for name, source in group.items()}
    for index, name in enumerate(variables):
        for column, key in [(0, name), *((k, f"{name}_{c}") for k, c in enumerate(channels))]:
            source = group.get(key, spelled.get(canonical(key)))
            if source is None or not _is_numeric(source) or len(source) != shape.locations:
                continue
            values = read_values(source)
            if shape.dimension and shape.holds(source):
                values = shape.by_row(source, values, repeat=not is_value)
            values = values if values.ndim == 2 else values[:, None]
            if len(values) == shape.rows and values.shape[1] in (1, width - column):
                table[:, index, column : column + values.shape[1]], found = values, True
    return table.reshape(shape.rows, len(variables) * width) if found else None


def _is_numeric(variable: Any) -> bool:
    return is_numeric(variable) and variable.ndim in (1, 2)


def read_values(variable: Any) -> Array:
    """Return text, or numbers with NaN for the fill value and JEDI's own marks of missing data."""
    if is_text(variable):
        return texts(variable)
    values = numbers(variable)
    missing = ~(np.abs(values) < 1e36)
    large = (np.abs(values) > 2**53) & (np.abs(values) < 9e18)
    if _is_whole(variable) and large.any() and (large | (np.abs(values) <= 2**53)).all():
        return np.asarray(variable[...], dtype=np.int64)  # which a float would round
    if variable.dtype.kind == "i":
        missing |= np.isin(values, _MISSING_INTEGERS)
    return np.where(missing, np.nan, values)


def _times(dataset: Any, metadata: dict[str, Any], shape: Profile) -> Array:
    source = metadata.get("datetime", metadata.get("time"))
    if source is None or not shape.fits(source, values := read_values(source)):
        raise ValueError("it has no MetaData/dateTime for each location")
    values = shape.by_row(source, values)
    if values.dtype.kind == "O":
        stamps, which = np.unique(values.astype(str), return_inverse=True)
        known = [to_seconds(parse_date(t)) if t[:1].isdigit() else NO_TIME for t in stamps]
        return np.array(known, dtype=np.int64)[which]
    if " since " in (units := attribute(source, "units")):
        epoch, later = cftime.num2date([0, 1], units, "proleptic_gregorian")
        unit, epoch = (later - epoch).total_seconds(), parse_date(epoch.isoformat()[:19])
    elif hasattr(dataset, "date_time") and "datetime" not in metadata:  # version 1: hours from then
        unit, epoch = 3600, datetime.strptime(str(np.ravel(dataset.date_time)[0]), "%Y%m%d%H")
    elif not (values < 1e9).any():  # 2020030112, and longer ones
        stamps, which = np.unique(np.nan_to_num(values), return_inverse=True)
        known = [to_seconds(parse_date(f"{t:.0f}")) if t >= 1.85e9 else NO_TIME for t in stamps]
        if all(time == NO_TIME for time in known):
            raise ValueError(_NO_EPOCH)
        return np.array(known, dtype=np.int64)[which]
    else:
        raise ValueError(_NO_EPOCH)
    seconds = np.rint(values * unit) + to_seconds(epoch)
    return np.where(np.abs(seconds) < 6e10, seconds, NO_TIME).astype(np.int64)
