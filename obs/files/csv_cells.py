"""The cells of a CSV file as text, by column, and what its headings say."""

import csv
import io
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.text import read_text
from toyvar.io.text_numbers import number_reader
from toyvar.io.units import parse_unit
from toyvar.obs.names import PLANE, SPHERE, canonical, coordinates_in, split_units

_SPELLINGS = {
    "latitude": "lat",
    "longitude": "lon long lng",
    "time": "datetime timestamp validtime valid obstime timeutc datetimeutc utc hhmm hhmmss",
    "date": "yyyymmdd yyyymmddhh dateutc",
    "year": "yr yyyy yy",
    "month": "mo mon",
    "day": "dy dd",
    "dayofyear": "doy",
    "hour": "hr hh hours hourutc",
    "minute": "mn mi min minutes",
    "second": "sec ss seconds",
    "zone": "tz timezone utcoffset",
    "units": "unit",
}
_ROLES = {name: role for role, names in _SPELLINGS.items() for name in names.split()}
_GROUPS = {name.lower(): name for name in ("MetaData", "ObsValue", "ObsError", "PreQC")}
_ROW_NUMBER = re.compile(r"|unnamed: ?\d+|index", re.I)  # as pandas and R write it
_NULLS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "<na>"}  # as programs write them
MISSING = _NULLS | {"m", "mm", "-", "--", "missing"}


class Column(NamedTuple):
    heading: str
    key: str  # by which it is found
    group: str
    name: str
    units: str
    cells: list[str]


def _column(heading: str) -> Column:
    """Parse a heading such as `ObsError/height`, `height@ObsError` or `pressure (hPa)`."""
    text, units = split_units(heading)
    if match := re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", text):
        role = _ROLES.get(canonical(match[1]), canonical(match[1]))
        text, units = match.groups() if role in _SPELLINGS else (text, "")  # as for a time zone
    if "@" in text:
        name, _, group = text.partition("@")
    else:
        group, _, name = text.rpartition("/")
    group, name = _GROUPS.get(re.sub(r"[\s_-]", "", group).lower(), group.strip()), name.strip()
    key = canonical(name)
    key = _ROLES.get(key, key) if group in ("", "MetaData") else f"{group}/{key}"
    return Column(heading, key, group, name, units, [])


def _in_context(column: Column, columns: list[Column]) -> Column:
    """Take a short name as a part of the date only if the other columns leave room for that."""
    own, keys = canonical(column.name), [other.key for other in columns]
    if own == "mm" and not column.group:  # NOAA's buoys have MM and mm, for month and minute
        late = "hour" in keys[: [other.heading for other in columns].index(column.heading)]
        return column._replace(key="minute" if late else "month" if "year" in keys else own)
    if own not in _ROLES or column.key in ("latitude", "longitude", "units") or own == "datetime":
        return column
    plain = {canonical(other.name) for other in columns}
    if column.key in plain or (column.key == "time" and "datetime" in plain):
        return column._replace(key=own, group="MetaData" if column.key == "time" else column.group)
    parts = {"year"} if column.key in ("month", "day") else {"year", "date"}
    needless = column.key in ("month", "day", "hour", "minute", "second") and not parts & {*keys}
    return column._replace(key=own) if needless else column


def _places_apart(columns: list[Column]) -> list[Column]:
    """Tell the places x and y from variables of those names.

    A bare x is a place only if the file has no other: no MetaData/x, latitude or location.
    """
    flat = coordinates_in({column.key for column in columns}) == PLANE
    stated = {column.key for column in columns if column.group == "MetaData"}

    def settled(column: Column) -> Column:
        if column.group or column.key not in PLANE:
            return column
        if column.key in stated:
            return column._replace(key=f"ObsValue/{column.key}", group="ObsValue")
        return column._replace(group="MetaData") if flat else column

    return [settled(column) for column in columns]


class Cells:
    """A CSV file's columns. Lines above the header are a title, and units may follow the header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        header, rows = self._split(read_text(path))
        for line, cells in rows:
            if any(cells[len(header) :]) or len(cells) < len(header):
                message = f"expected {len(header)} cells, and found {len(cells)}."
                raise InputError(f"{path}:{line}: {message}")
        columns = _places_apart([_column(text) for text in header])
        if rows and _has_units(rows[0][1]):
            units = rows.pop(0)[1]
            columns = [
                c._replace(units=c.units or units[k].strip("()[]")) for k, c in enumerate(columns)
            ]
        commas = [cell for _, cells in rows for cell in cells if "," in cell]
        self.number = number_reader(commas)
        self.plain = not commas
        self.lines = [line for line, _ in rows]
        self.columns: dict[str, Column] = {}
        dated = any(column.key in ("time", "date", "year") for column in columns)
        for index, column in enumerate(columns):
            column = column._replace(cells=[cells[index] for _, cells in rows])
            if not _ROW_NUMBER.fullmatch(column.heading):
                self._add(_in_context(column, columns))
            elif rows and re.match(r"\d{4}-\d\d-\d\d", column.cells[0]) and not dated:
                self._add(column._replace(key="time"))  # an index of dates

    def _add(self, column: Column) -> None:
        key = column.key.removeprefix("ObsValue/")
        other = self.columns.get(key) or self.columns.get(f"ObsValue/{key}")
        if other and (other.key == column.key or "MetaData" not in (other.group, column.group)):
            raise InputError(
                f'{self.path} has two columns for one variable, "{other.heading}" and '
                f'"{column.heading}". Remove or rename one of them.'
            )
        self.columns[column.key] = column

    def _split(self, text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
        for delimiter in ",;\t|":
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            try:
                lines = ([cell.strip() for cell in row] for row in reader)
                for header in lines:
                    header[:1] = [cell.lstrip("# ") for cell in header[:1]]
                    keys = {_column(cell).key for cell in header}
                    if _is_header(keys):
                        while not header[-1]:
                            header.pop()
                        data = (row for row in lines if any(row) and row[0][:1] != "#")
                        return header, [(reader.line_num, row) for row in data]
                    if reader.line_num > 50:
                        break
            except csv.Error as error:
                raise InputError(f"{self.path}:{reader.line_num}: {error}.") from None
        raise InputError(
            f"{self.path} is not an observation table: no header has latitude and longitude, "
            "or a time with x and y or a ring's location."
        )

    def take(self, key: str) -> Column:
        if key not in self.columns:
            raise InputError(f'{self.path} has no column "{key}".')
        return self.columns.pop(key)

    def is_numeric(self, cells: list[str]) -> bool:
        """Return whether most cells are numbers, so that one typing error does not make text."""
        present = [cell for cell in cells[:200] if cell.lower() not in MISSING]
        number = re.compile(r"[-+−]?([\d.,]+([eE][-+]?\d+)?|[iI]nf(inity)?)")
        return 2 * sum(bool(number.fullmatch(cell)) for cell in present) >= len(present)

    def numbers(self, cells: list[str]) -> Array:
        if self.plain:
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        return self.converted(cells, self.number, np.nan)

    def converted(self, cells: list[str], parse: Callable[[str], float], missing: float) -> Array:
        values = np.full(len(cells), missing)
        for row, cell in enumerate(cells):
            try:
                values[row] = missing if cell.lower() in MISSING else parse(cell)
            except (ValueError, OverflowError) as error:
                raise InputError(f"{self.path}:{self.lines[row]}: {error}.") from None
        return values


def _is_header(keys: set[str]) -> bool:
    places = coordinates_in(keys)
    return places == SPHERE or bool(places and {"time", "date", "year"} & keys)


def _has_units(cells: list[str]) -> bool:
    """Return whether this row has a unit, and neither a number nor a date."""
    valued = any(re.match(r"[-+−]?[\d.,]{2,}|\d$", cell) and cell != "1" for cell in cells)
    return not valued and any(parse_unit(cell.strip("()[]")) for cell in cells)
