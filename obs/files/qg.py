"""OOPS's files of QG observations: a group for each obs type, with a group for each column."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.layout import Entry
from toyvar.core.time import format_date, from_seconds, parse_date, to_seconds
from toyvar.io.netcdf import FILL, add_entries, create_netcdf, numbers, open_netcdf, texts
from toyvar.io.qg_file import MISSING
from toyvar.obs.space import ObsSpace

# The variables of each obs type, with their units.
OBS_TYPES = {
    "Stream": {"Stream": "m2 s-1"},
    "Wind": {"Uwind": "m s-1", "Vwind": "m s-1"},
    "WSpeed": {"WSpeed": "m s-1"},
}
LOCATION = ("longitude", "latitude", "height")
DATE_WIDTH = 50


def qg_table(obs_type: str, times: Array, locations: Array) -> ObsSpace:
    """Return observations with no values. A row of `locations` is longitude, latitude and z."""
    metadata = dict(zip(LOCATION, locations.T.copy(), strict=True))
    units = OBS_TYPES[obs_type]
    return ObsSpace(tuple(units), times, metadata, units=units | {"height": "m"})


def is_qg_obs(dataset: Any) -> bool:
    return "nstrmax" in dataset.dimensions and dataset.groups.keys() <= OBS_TYPES.keys()


def read_qg_obs(dataset: Any, path: Path, obs_type: str | None) -> ObsSpace:
    """Return one type of a file's observations. With no type given, it must have just one."""
    if not obs_type and len(dataset.groups) != 1:
        held = ", ".join(dataset.groups) or "nothing"
        raise InputError(f'{path} holds {held}. Choose one with "obs type" in the obs space.')
    obs_type = obs_type or next(iter(dataset.groups))
    if not dataset.groups:  # OOPS writes no group for a type that has no observations
        return qg_table(obs_type, np.empty(0, np.int64), np.empty((0, 3)))
    if obs_type not in dataset.groups:
        hint = suggestion(obs_type, dataset.groups, "It has")
        raise InputError(f"{path} has no observations of the type {obs_type}. {hint}")
    group = dataset.groups[obs_type]
    try:
        dates, which = np.unique(texts(group["times"]), return_inverse=True)
        times = np.array([to_seconds(parse_date(date)) for date in dates], np.int64)[which]
        columns = {name: numbers(column["values"]) for name, column in group.groups.items()}
        columns = {name: np.where(np.abs(v) < FILL, v, np.nan) for name, v in columns.items()}
        obs = qg_table(obs_type, times, columns.pop("Location").reshape(len(times), 3))
        return obs.with_groups(**{name: v.reshape(obs.shape) for name, v in columns.items()})
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path}: its {obs_type} is not as OOPS writes it: {error}.") from None


def read_all_qg_obs(path: Path) -> dict[str, ObsSpace]:
    """Return a table for each obs type in a file."""
    with open_netcdf(path) as dataset:
        return {name: read_qg_obs(dataset, path, name) for name in dataset.groups}


def write_qg_obs(path: Path, tables: Mapping[str, ObsSpace]) -> None:
    """Write a table for each obs type."""
    with create_netcdf(path, "observations", path.stem) as dataset:
        dataset.createDimension("nstrmax", DATE_WIDTH)
        for obs_type, obs in tables.items():
            if not len(obs):
                continue
            dates = [format_date(from_seconds(time)).ljust(DATE_WIDTH) for time in obs.times]
            letters = np.array(dates, f"S{DATE_WIDTH}").view("S1").reshape(len(obs), -1)
            group: dict[str, Any] = {"times": Entry(("nobs", "nstrmax"), letters)}
            location = np.column_stack([obs.numbers(name) for name in LOCATION])
            for name, values in {"Location": location, **obs.groups}.items():
                values = np.nan_to_num(values.astype(float), nan=MISSING, posinf=MISSING)
                group[name] = {"values": Entry(("nobs", "nlev"), values)}
            add_entries(dataset, {obs_type: group})
