"""UFO's netCDF files of coefficients.

Today's layout has a variable (Record, Channel) for each predictor, in the groups
`BiasCoefficients` and `BiasCoefficientErrors`. The older one has two tables, (predictors,
channels). With no channels, both list `Variables` instead. The "errors" are variances.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.biascorr.files.table import BiasTable, Key, plain_key
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.layout import Entry, given_name
from toyvar.io.netcdf import add_entries, create_netcdf, open_netcdf
from toyvar.obs.files.ioda import read_values
from toyvar.obs.files.ioda_writer import filled_entry

log = logging.getLogger("toyvar")

_GROUPS = ("BiasCoefficients", "BiasCoefficientErrors")
_TABLES = ("bias_coefficients", "bias_coeff_errors")
_NUMBERS = "sensorChannelNumber"
_KEYS = ("variables", "Variables", "channels", "Channel", _NUMBERS, "Variable")  # UFO's four first
_COUNTS = ("numberObservationsUsed", "number_obs_assimilated")


def is_bias_file(dataset: Any) -> bool:
    return bool({*_GROUPS, *_TABLES} & {*dataset.groups, *dataset.variables})


def read_ufo(path: Path, wanted: Sequence[Key] = ()) -> BiasTable:
    """Read a file. If it lists both channels and variables, the `wanted` keys choose."""
    with open_netcdf(path) as dataset:
        if not is_bias_file(dataset):
            raise InputError(f"{path} is not a file of bias coefficients: it has no {_GROUPS[0]}.")
        keys = _keys(dataset, path, wanted)

        def row(values: Array) -> Array:
            if values.size != len(keys):
                raise InputError(f"{path} must have one record, of {len(keys)} values.")
            return values.ravel()

        coefficients, variances = (
            {name: row(values) for name, values in _by_predictor(dataset, *names, path).items()}
            for names in zip(_GROUPS, _TABLES, strict=True)
        )
        counts = [row(read_values(dataset[name])) for name in _COUNTS if name in dataset.variables]
    return BiasTable(keys, coefficients, variances, counts[0] if counts else None)


def _keys(dataset: Any, path: Path, wanted: Sequence[Key]) -> list[Key]:
    """Return the first of the file's lists that has the most of what is wanted."""
    lists: dict[str, list[Key]] = {}
    for name in filter(dataset.variables.__contains__, _KEYS):
        values = read_values(dataset[name]).ravel()
        text = values.dtype.kind == "O"
        if (text or np.isfinite(values).all()) and len(set(values.tolist())) == len(values):
            lists[name] = [str(value).strip() if text else int(value) for value in values]
    if not lists:
        raise InputError(f"{path} has no list of distinct channels or variables.")
    if not wanted:
        return lists.get(_NUMBERS) or next(iter(lists.values()))
    sought = set(map(plain_key, wanted))
    best = max(lists, key=lambda name: len(sought.intersection(map(plain_key, lists[name]))))
    if isinstance(wanted[0], int) and lists.get(_NUMBERS, lists[best]) != lists[best]:
        log.warning("%s: %s and %s differ. As in UFO, the first is used.", path, best, _NUMBERS)
    return lists[best]


def _by_predictor(dataset: Any, group: str, table: str, path: Path) -> dict[str, Array]:
    if group in dataset.groups:
        held = dataset[group].variables
        return {given_name(name): read_values(variable) for name, variable in held.items()}
    if table not in dataset.variables:
        return {}
    if "predictors" not in dataset.variables:
        raise InputError(f'{path} does not name its "predictors".')
    names, values = dataset["predictors"], read_values(dataset[table])
    by_row = values if dataset[table].dimensions[0] == names.dimensions[0] else values.T
    if len(by_row) != len(names):
        raise InputError(f"{table} in {path} must have a row for each predictor.")
    return dict(zip(read_values(names), by_row, strict=True))


def write_ufo(path: Path, table: BiasTable, title: str) -> None:
    axis = "Channel" if isinstance(table.keys[0], int) else "Variable"
    keys = np.array(table.keys, dtype=np.int32 if axis == "Channel" else object)
    entries = {"Record": Entry(("Record",), np.zeros(1, np.int32)), axis: Entry((axis,), keys)}
    entries[_NUMBERS if axis == "Channel" else "Variables"] = entries[axis]
    if table.counts is not None:
        entries[_COUNTS[0]] = filled_entry(("Record", axis), table.counts[None], whole=True)
    with create_netcdf(path, "bias", title) as dataset:
        dataset.setncatts({"_ioda_layout": "ObsGroup", "_ioda_layout_version": np.int32(0)})
        add_entries(dataset, entries)
        for group, held in zip(_GROUPS, (table.coefficients, table.variances), strict=True):
            if held:
                rows = {  # UFO reads any precision here, and a later cycle needs all the digits
                    name: filled_entry(("Record", axis), row[None], real=np.float64)
                    for name, row in held.items()
                }
                add_entries(dataset.createGroup(group), rows)
