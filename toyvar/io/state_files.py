"""The YAML that names a state in a file."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pydantic import Field

from toyvar.config.options import Date, InputFile, Options
from toyvar.config.section import Section
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.time import format_date, parse_date
from toyvar.geometry.ring import Ring
from toyvar.io.axes import FileKeys
from toyvar.io.conforming import Conforming
from toyvar.io.containers import is_netcdf, refuse_other_formats
from toyvar.io.field_reader import FieldReader, open_fields
from toyvar.io.ground import with_ground
from toyvar.io.l95_file import read_l95
from toyvar.io.meaning import masked, read_record, with_columns
from toyvar.io.qg_file import VARIABLES, qg_date, read_qg
from toyvar.io.times import span

log = logging.getLogger("toyvar")


def read_state(
    file: FieldReader, record: int, member: int, columns: bool, derived: Sequence[str] = ()
) -> Fields:
    """Return all variables of one record, and those of `derived` that follow from them.

    Each column's pressures and heights are added if asked for, or where they settle up from down.
    """
    state = read_record(file, record, member, derived)
    state = with_ground(state, file) if columns else state
    verticals = [v.vertical for v in state.space.variables.values() if v.levels > 1]
    unordered = any(levels and not levels.located for levels in verticals)
    return with_columns(state, file, record, member) if columns or unordered else state


def undated_record(file: FieldReader) -> int:
    """Return the record of a file that has no dates, in which there must be only one."""
    faults = "".join(f" ({fault})" for fault in file.axes.time_faults[:1])
    if len(file.dates) != 1:
        raise InputError(
            f"{file.path} has {len(file.dates)} times, with no dates that can be "
            f'read{faults}. Choose one with "select".'
        )
    if faults:
        log.warning("%s: its date cannot be read%s, so is not checked.", file.path, faults)
    return 0


def member_numbers(file: FieldReader) -> list[int]:
    """Return the labels of a file's members, or 1, 2, ... if those are not whole numbers."""
    numbered = all(isinstance(label, int) and label >= 0 for label in file.members)
    return file.members if numbered else list(range(1, len(file.members) + 1))


def dates_in(path: Path, geometry: Geometry) -> list[datetime]:
    """Return the dates of the states in a file of any format."""
    if isinstance(geometry, Ring) and not is_netcdf(path):
        return [read_l95(path)[0]]
    if date := qg_date(path):
        return [date]
    with open_fields(path, geometry) as file:
        return [date for date in file.dates if isinstance(date, datetime)]


class StateKeys(FileKeys):
    """The keys that pick a state from its file."""

    date: Date  # the time at which the state is valid. It picks the file's record
    member: int | None = Field(None, ge=0)  # which member, if the file has several
    file_date: Date | None = None  # the date to look for in the file, if that is not `date`
    # Variables to work out if the file lacks them, such as `air_temperature`.
    state_variables: tuple[str, ...] | None = None
    stream_name: str | None = None  # MPAS-JEDI's stream. With `control`, no variable is worked out
    # Whether `state variables` are worked out; by default true, but for the stream `control`.
    transform_model_to_analysis: bool | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        """Take the date of a QG file from the file, as OOPS does."""
        name = section.get("filename")
        if not isinstance(name, str | Path) or section.get("file date"):
            return
        paths = (folder / Path(name).expanduser() for folder in section.where.folders)
        with suppress(ValueError, InputError):  # which are reported when the key or file is read
            own = next((qg_date(path) for path in paths if path.is_file()), None)
            if own and own != parse_date(section.get("date")):
                message = "%s: not used. As in OOPS, a QG state has its file's date, %s."
                log.warning(message, section.place("date"), format_date(own))
                section["date"] = format_date(own)


class StateFile(StateKeys):
    """One state in a file."""

    filename: InputFile  # a netCDF file, or one of OOPS's `.l95` or QG files

    def read(self, geometry: Geometry) -> Fields:
        """Read the state, and turn its missing values into a mask."""
        state = self.read_unmasked(geometry, columns=True)
        with self.blame("filename"):
            return masked([state], self.filename)[0]

    def read_unmasked(self, geometry: Geometry, columns: bool = False) -> Fields:
        """Read the state, with NaN where a value is missing."""
        with self.blame("filename"):
            if isinstance(geometry, Ring) and not is_netcdf(self.filename):
                return self._read_l95(geometry)
            if date := qg_date(self.filename):
                return self._read_qg(geometry, date)
            with open_fields(self.filename, geometry, self) as file:
                return read_state(file, *self.position(file), columns, self.variables_to_derive())

    def position(self, file: FieldReader) -> tuple[int, int]:
        """Return the index of the state's record in its file, and that of its member."""
        return self._record(file), self._member(file)

    def variables_to_derive(self) -> tuple[str, ...]:
        wanted = self.transform_model_to_analysis
        if wanted is None:
            wanted = self.stream_name != "control"
        return (self.state_variables or ()) if wanted else ()

    def _read_l95(self, geometry: Geometry) -> Fields:
        refuse_other_formats(self.filename)
        self.forbid(("units", "select"), f"is for netCDF, and {self.filename} is text.")
        time, values = read_l95(self.filename)
        if len(values) != geometry.size:
            size = len(values)
            raise InputError(f"{self.filename} has {size} points, but the geometry is {geometry}.")
        if time != (self.file_date or self.date):
            raise self._at_other_dates([time])
        return Fields(Space(geometry, [Variable("x")]), values)

    def _read_qg(self, geometry: Geometry, date: datetime) -> Fields:
        self.forbid(("units", "select"), f"is for CF netCDF, and {self.filename} is a QG file.")
        if date != (self.file_date or self.date):
            raise self._at_other_dates([date])
        for name in set(self.state_variables or ()) - set(VARIABLES):
            raise self.error("state variables", f'a QG file has x, q, u and v, and no "{name}".')
        return read_qg(self.filename, geometry)

    def _record(self, file: FieldReader) -> int:
        found = file.find(self.file_date or self.date) if file.timeline else undated_record(file)
        if found is None and len(file.dates) == 1 and str(file.dates[0]).startswith("0000"):
            log.warning("%s is in the year 0, so its date is not checked.", file.path)
            return 0
        if found is None:
            raise self._at_other_dates(file.dates)
        return found

    def _member(self, file: FieldReader) -> int:
        members = member_numbers(file)
        if len(members) == 1 and self.member is None:
            return 0
        if self.member not in members:
            raise self.error("member", f"must be one of those in {self.filename}: {members}.")
        return members.index(self.member)

    def _at_other_dates(self, dates: list[datetime | str]) -> InputError:
        wanted = format_date(self.file_date or self.date)
        return self.error(
            "file date" if self.file_date else "date",
            f"{self.filename} is valid at {span(dates)}, not at {wanted}. "
            'To take a state of another time, give its "file date".',
        )


class StateSeries(Options):
    """States at several times. One state may be written by itself, without the list."""

    states: tuple[StateFile, ...] = Field(min_length=1)  # the states, in order of time

    @classmethod
    def translate(cls, section: Section) -> None:
        if "states" not in section:
            state = section.copy()
            section.clear()
            section.put("states", [state], section.where)

    def read(self, geometry: Geometry, times: Sequence[datetime], reason: str) -> list[Fields]:
        self.check_times(times, reason)
        first, *later = self.states
        states = [first.read_unmasked(geometry, columns=True)]
        for source in later:
            state, space = source.read_unmasked(geometry), states[0].space
            with source.blame("filename"):
                conform = Conforming(state.space, space, source.filename, differences=False)
                states.append(conform(state))
        with first.blame("filename"):
            return masked(states, "the states" if later else first.filename)

    def check_times(self, times: Sequence[datetime], reason: str) -> None:
        if len(self.states) != len(times):
            raise self.error(None, f"has {len(self.states)} states, not {len(times)}: {reason}.")
        for state, time in zip(self.states, times, strict=True):
            if state.date != time:
                dates = f"{format_date(time)}, not {format_date(state.date)}"
                raise state.error("date", f"must be {dates}: {reason}.")
