"""States in files: the YAML that names one, and reading and writing them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.l95_file import read_l95
from toyvar.core.netcdf import (
    Entry,
    add_entries,
    create_netcdf,
    is_netcdf,
    numbers,
    open_netcdf,
)
from toyvar.core.options import Date, InputFile, Options
from toyvar.core.section import Section
from toyvar.core.time import format_date, from_seconds, to_seconds


class StateFile(Options):
    """One state. In a netCDF file, `date` and `member` pick it from among several."""

    accepted: ClassVar = ("state variables",)

    date: Date
    filename: InputFile
    member: int | None = Field(None, ge=0)

    def read(self, geometry: Geometry) -> Fields:
        with self.blame("filename"):
            read = self._read_netcdf if is_netcdf(self.filename) else self._read_l95
            state = read(geometry)
            for name in state.space.names:
                if bad := np.count_nonzero(~np.isfinite(state[name])):
                    raise InputError(f"{name} in {self.filename} has {bad} values that are NaN.")
        return state

    def _read_l95(self, geometry: Geometry) -> Fields:
        time, values = read_l95(self.filename)
        self._check_size(len(values), geometry)
        self._find_date([time])
        return Fields(Space(geometry, [Variable("x")]), values)

    def _read_netcdf(self, geometry: Geometry) -> Fields:
        with open_netcdf(self.filename) as dataset:
            if getattr(dataset, "toyvar_kind", None) != "fields":
                raise InputError(f"{self.filename} holds no fields.")
            self._check_size(len(dataset.dimensions["point"]), geometry)
            index = {"time": self._find_date([from_seconds(s) for s in dataset["time"][:]])}
            if "member" in dataset.dimensions:
                members = dataset["member"][:].tolist()
                if self.member not in members:
                    raise InputError(f'{self.filename} has members {members}. Give "member".')
                index["member"] = members.index(self.member)
            variables, arrays = [], []
            for name, source in dataset.variables.items():
                if name != "time" and "time" in source.dimensions:
                    where = tuple(index.get(key, slice(None)) for key in source.dimensions)
                    arrays.append(numbers(source[where]).ravel())
                    variables.append(Variable(name, arrays[-1].size // geometry.size, source.units))
        return Fields(Space(geometry, variables), np.concatenate(arrays))

    def _check_size(self, size: int, geometry: Geometry) -> None:
        if size != geometry.size:
            raise InputError(f"{self.filename} has {size} points, but the geometry is {geometry}.")

    def _find_date(self, times: Sequence[datetime]) -> int:
        if self.date not in times:
            held = " to ".join(dict.fromkeys(map(format_date, (times[0], times[-1]))))
            wanted = format_date(self.date)
            raise self.error("date", f"{self.filename} is valid at {held}, not at {wanted}.")
        return times.index(self.date)


class StateSeries(Options):
    """States at several times, under `states`. One state may be written without the list."""

    states: tuple[StateFile, ...] = Field(min_length=1)

    @classmethod
    def translate(cls, section: Section) -> None:
        if "states" not in section:
            state = section.copy()
            section.clear()
            section.put("states", [state], section.where)

    def read(self, geometry: Geometry, times: Sequence[datetime], reason: str) -> list[Fields]:
        """The states, which must be valid at `times` for the given reason."""
        if len(self.states) != len(times):
            raise self.error(None, f"has {len(self.states)} states, not {len(times)}: {reason}.")
        for state, time in zip(self.states, times, strict=True):
            if state.date != time:
                dates = f"{format_date(time)}, not {format_date(state.date)}"
                raise state.error("date", f"must be {dates}: {reason}.")
        return [state.read(geometry) for state in self.states]


class FieldWriter:
    """Appends fields to an open file, one time after another."""

    def __init__(self, dataset: Any, space: Space, members: Sequence[int] | None) -> None:
        self.dataset = dataset
        dataset.createDimension("time", None)
        add_entries(dataset, {"time": Entry.times("time", []), **space.geometry.file_entries()})
        leading = ("time",) if members is None else ("time", "member")
        if members is not None:
            label = {"standard_name": "realization"}
            add_entries(dataset, {"member": Entry(("member",), np.array(members), label)})
        for name, variable in space.variables.items():
            created = dataset.createVariable(name, "f8", (*leading, "point"))
            created.setncatts(_attributes(variable))

    def append(self, time: datetime, fields: Fields) -> None:
        index = len(self.dataset["time"])
        self.dataset["time"][index] = to_seconds(time)
        for name in fields.space.names:
            self.dataset[name][index] = fields[name][0].T


def _attributes(variable: Variable) -> dict[str, str]:
    name = variable.long_name or variable.name
    return {"long_name": name, "units": variable.units, "coordinates": "lat lon"}


@contextmanager
def field_file(
    path: Path, title: str, space: Space, members: Sequence[int] | None = None
) -> Iterator[FieldWriter]:
    with create_netcdf(path, "fields", title) as dataset:
        yield FieldWriter(dataset, space, members)


def write_fields(path: Path, title: str, states: Mapping[datetime, Fields]) -> None:
    first = next(iter(states.values()))
    members = None if first.members is None else range(1, first.members + 1)
    with field_file(path, title, first.space, members) as writer:
        for time, fields in states.items():
            writer.append(time, fields)
