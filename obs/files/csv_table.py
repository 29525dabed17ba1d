"""The reader of observations in CSV.

Every row has a time and a place: latitude and longitude, x and y, or a ring's location. In the wide
form, other columns are named `Group/variable` as in IODA, or just `variable`. In the long form they
are `variable`, `value` and perhaps `error`, `units` and `channel`.

A column of row numbers, as pandas writes it, is skipped. Two columns that spell one variable in two
ways are refused.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.io.quantities import is_missing_value_code
from toyvar.io.units import conversion, parse_unit
from toyvar.obs.channels import split_channels
from toyvar.obs.files.csv_cells import Cells
from toyvar.obs.files.csv_times import read_times
from toyvar.obs.names import coordinates_in
from toyvar.obs.space import ObsSpace, canonical

_LONG_FORM = {"value": "ObsValue", "obsvalue": "ObsValue", "error": "ObsError"}
_LONG_FORM |= {"obserror": "ObsError", "preqc": "PreQC"}
_METADATA = (
    r"pressure|level|station(?!pressure).*|sensor.*|solar.*|satellite.*|surfaceemissivity"
    r"|date|year|month|day|hour|minute|second"
)
Values = dict[tuple[str, str], Array]  # by group and variable


def read_csv(path: Path) -> ObsSpace:
    """Read a table, with the units of each group of a variable under `Group/variable`."""
    table = Cells(path)
    metadata, units, integers = {}, {}, set()
    for name in coordinates_in(table.columns):
        column = table.take(name)
        metadata[name], units[name] = table.numbers(column.cells), column.units
    times = read_times(table)
    long_form = "variable" in table.columns
    values = _long_form(table, units) if long_form else {}
    for key, (_, _, group, name, unit, cells) in table.columns.items():
        numeric = table.is_numeric(cells)
        descriptive = long_form or re.fullmatch(_METADATA, key) or not numeric
        if group == "MetaData" or (not group and descriptive):
            numeric = numeric or key in ("pressure", "level")
            metadata[name] = table.numbers(cells) if numeric else np.array(cells, dtype=object)
            units[name] = unit
        else:
            values[group or "ObsValue", name] = table.numbers(cells)
            units[f"{group or 'ObsValue'}/{name}"] = unit
        if numeric and all(cell.lstrip("-").isdecimal() for cell in filter(None, cells)):
            integers.add(name)
    if not long_form and "units" in table.columns:
        _apply_units(table, values, units)
    stated = {name: unit for name, unit in units.items() if unit}
    return replace(_assemble(times, metadata, values), units=stated, integers=frozenset(integers))


def _apply_units(table: Cells, values: Values, units: dict[str, str]) -> None:
    """Apply a column of units in the wide form to the variable before it."""
    names = [name for group, name in values if group == "ObsValue"]
    keys = list(table.columns)
    before = [table.columns[key].name for key in keys[: keys.index("units")]]
    if label := next((name for name in reversed(before) if name in names), next(iter(names), "")):
        columns = {group: column for (group, name), column in values.items() if name == label}
        by_row = np.array(table.columns["units"].cells)
        text = _in_one_unit(table, label, columns, by_row, np.ones(len(by_row), dtype=bool))
        units[f"ObsValue/{label}"] = units[f"ObsValue/{label}"] or text


def _long_form(table: Cells, units: dict[str, str]) -> Values:
    labels = table.take("variable").cells
    spelled: dict[str, str] = {}
    labels = [spelled.setdefault(canonical(label), label) for label in labels]
    if "channel" in table.columns:
        channels = table.numbers(table.take("channel").cells)
        labels = [f"{name}_{number:.0f}" for name, number in zip(labels, channels, strict=True)]
    given = {group: table.take(key) for key, group in _LONG_FORM.items() if key in table.columns}
    if "ObsValue" not in given:
        raise InputError(f'{table.path} has a column "variable" and no column "value".')
    columns = {group: table.numbers(column.cells) for group, column in given.items()}
    by_row = np.array(table.take("units").cells) if "units" in table.columns else None
    values: Values = {}
    for label in dict.fromkeys(labels):
        own = np.array(labels) == label
        units |= {f"{group}/{label}": column.units for group, column in given.items()}
        if by_row is not None:
            units[f"ObsValue/{label}"] = _in_one_unit(table, label, columns, by_row, own)
        values |= {(group, label): np.where(own, data, np.nan) for group, data in columns.items()}
    return values


def _in_one_unit(
    table: Cells, label: str, columns: dict[str, Array], by_row: Array, own: Array
) -> str:
    """Change a variable's rows to SI if they have several units, and return its unit."""
    own = own & np.isfinite(columns["ObsValue"])
    first, *others = texts = list(dict.fromkeys(by_row[own].tolist())) or [""]
    if not others:
        return first
    target = parse_unit(first)
    for text in texts:
        unit, rows = parse_unit(text), own & (by_row == text)
        if not (unit and target and (convert := conversion(unit, target.si))):
            raise InputError(f'{table.path} has {label} in both "{first}" and "{others[0]}".')
        for group in {"ObsValue", "ObsError"} & columns.keys():
            values = columns[group][rows]
            changed = convert(values) if group == "ObsValue" else convert.scale * values
            missing = is_missing_value_code(values) & (np.abs(values) > 100)
            columns[group][rows] = np.where(missing, values, changed)
    return target.si_name if target else ""


def _assemble(times: Array, metadata: dict[str, Array], values: Values) -> ObsSpace:
    """Build the obs space. Names that all end in `_number` are channels of their variables."""
    spelled: dict[str, str] = {}
    for _, name in sorted(values, key=lambda key: key[0] != "ObsValue"):
        spelled.setdefault(canonical(name), name)
    variables, channels = split_channels(spelled.values())
    obs = ObsSpace(variables, times, metadata, channels=channels)
    groups: dict[str, Array] = defaultdict(lambda: np.full(obs.shape, np.nan))
    for (group, written), column in values.items():
        name = spelled[canonical(written)]
        label = re.sub(r"_0+(?=\d+$)", "_", name) if obs.channels else name
        groups[group][:, obs.labels().index(label)] = column
    return obs.with_groups(**groups)
