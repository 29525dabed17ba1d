"""The reader of ensembles in files, and the YAML section that names them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import count, islice
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from toyvar.config.options import InputFile, Names, Options
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.core.memory import require_memory
from toyvar.core.time import format_date
from toyvar.covariance.bump.files import with_filename
from toyvar.covariance.member_check import MemberCheck
from toyvar.covariance.origins import Origins, read_origins
from toyvar.covariance.perturbations import Batches, Perturbations, own_members
from toyvar.geometry.staggering import at_points
from toyvar.io.axes import FileKeys
from toyvar.io.conforming import Conforming
from toyvar.io.field_reader import FieldReader, open_fields
from toyvar.io.masks import Masks
from toyvar.io.meaning import with_checked_units
from toyvar.io.state_files import StateSeries, read_state
from toyvar.io.times import span

log = logging.getLogger("toyvar")

# Yields a label and the fields of each of some members, at the k-th time.
Reader = Callable[[int, Sequence[int]], Iterator[tuple[str, Fields]]]


class Template(Options):
    """The section `members from template`, without the template itself."""

    pattern: str = Field(min_length=1)
    nmembers: int = Field(le=100_000)
    start: int = Field(1, ge=0)
    except_: tuple[int, ...] = ()
    zero_padding: int = Field(0, ge=0, le=20)

    def expand(self, template: Any, min_members: int) -> list[Any]:
        if self.nmembers < min_members:
            raise self.error(
                "nmembers", f"an ensemble needs at least 2 members, not {self.nmembers}."
            )
        numbers = (number for number in count(self.start) if number not in self.except_)
        labels = [str(number).zfill(self.zero_padding) for number in islice(numbers, self.nmembers)]
        members = [_substitute(template, self.pattern, label) for label in labels]
        if members[:1] == members[1:2]:
            raise self.error("pattern", f'"{self.pattern}" is nowhere in the template.')
        return members


def _substitute(value: Any, pattern: str, label: str) -> Any:
    if isinstance(value, Section):
        value = value.copy()
        value.update({key: _substitute(item, pattern, label) for key, item in value.items()})
    if isinstance(value, list):
        return [_substitute(item, pattern, label) for item in value]
    return value.replace(pattern, label) if isinstance(value, str) else value


def _as_state(member: Any, ensemble: Section) -> Any:
    """Return a member with the ensemble's `date`, and make the first `variables` hold for all."""
    if not isinstance(member, Section):
        return member
    member = member.copy()
    if (variables := member.pop("variables", None)) and ensemble.get("variables") is None:
        ensemble.put("variables", variables, member.place("variables"))
    if isinstance(states := member.get("states"), list):
        member["states"] = [_as_state(state, ensemble) for state in states]
        return member
    if member.get("date") is None and "date" in ensemble:
        member.put("date", ensemble["date"], ensemble.place("date"))
    return with_filename(member)


class Members(FileKeys):
    """An ensemble in files: one file for each member, or one for all."""

    accepted: ClassVar[tuple[str, ...]] = ("date",)
    min_members: ClassVar[int] = 2
    whole_states: ClassVar[bool] = False  # whether all variables are read, on their own points
    why_these_times: ClassVar[str] = "members must be valid when B is"

    members: tuple[StateSeries, ...] | None = None  # each member's state or states
    # In their place, one file with a dimension of members. Each time in it is a sub-ensemble.
    file: InputFile | None = None
    variables: Names | None = None  # the variables to read; by default all
    # Which states to take, if `file` is a run's `history.nc`.
    history: Literal["truth", "analysis", "background"] | None = None
    # Splits the members into so many equal groups, each with its own mean.
    sub_ensembles: PositiveInt | None = Field(None, alias="sub-ensembles")

    @classmethod
    def translate(cls, section: Section) -> None:
        spelled = section.get("members from template")
        if spelled is not None:
            if not isinstance(spelled, Section) or "template" not in spelled:
                raise section.error("members from template", 'the key "template" is missing.')
            spelled = spelled.copy()
            template = spelled.pop("template")
            section.rename("members from template", "members")
            section["members"] = Template.model_validate(spelled).expand(template, cls.min_members)
        if isinstance(members := section.get("members"), list):
            section["members"] = [_as_state(member, section) for member in members]

    def check(self) -> None:
        self.one_of("members", "file")
        for key in ("units", "select", "history"):  # which are about the one `file`
            self.one_of("members", key, required=False)
        if self.members is not None:
            self._split(len(self.members), 1)

    def open(self, geometry: Geometry, times: Sequence[datetime]) -> tuple[Reader, list[int]]:
        """Return a reader of the members, and the sizes of the sub-ensembles.

        With no `times`, any date will do.
        """
        if self.members is None:
            with self.blame("file"):
                return self._open_file(geometry, times)
        members = self.members
        for member in members if times else ():
            member.check_times(times, self.why_these_times)

        def read(time: int, wanted: Sequence[int]) -> Iterator[tuple[str, Fields]]:
            for index in wanted:
                source, columns = members[index].states[time], self._has_columns(time, index)
                yield str(source.filename), self._prepared(source.read_unmasked(geometry, columns))

        return read, self._split(len(members), 1)

    def origins(self, geometry: Geometry) -> Origins:
        """Return the members' backgrounds and times, which a run's samples have beside them."""
        if not self.file or self.history:
            return Origins()
        with self.blame("file"):
            return read_origins(self.file, geometry, self)

    def _open_file(self, geometry: Geometry, times: Sequence[datetime]) -> tuple[Reader, list[int]]:
        path = self.file
        assert path
        with open_fields(path, geometry, self) as file:
            spaces = None if self.whole_states else self._spaces(file)
            records, members = self._records(file, times), len(file.members)

        def read(time: int, wanted: Sequence[int]) -> Iterator[tuple[str, Fields]]:
            with open_fields(path, geometry, self) as file:
                masks = Masks(file)
                for index in wanted:
                    record, member = records[time][index // members], index % members
                    if spaces:
                        state = with_checked_units(
                            Fields(spaces[1], masks.read(spaces[0], record, member).data)
                        )
                    else:
                        state = read_state(file, record, member, self._has_columns(time, index))
                    label = f"member {member + 1} at time {record + 1} of {path}"
                    yield label, self._prepared(state)

        return read, self._split(members * len(records[0]), len(records[0]) if members > 1 else 1)

    def _records(self, file: FieldReader, times: Sequence[datetime]) -> list[list[int]]:
        """Return the file's records for each time. If it lacks B's time, each is a sub-ensemble."""
        found = [[record] for record in map(file.find, times) if record is not None]
        if times and len(found) == len(times):
            return found
        if len(times) > 1:
            message = f"{file.path} lacks some of the {len(times)} times at which B is valid."
            raise InputError(message)
        if times and file.timeline:
            message = "%s is valid at %s, and is taken for B at %s."
            log.warning(message, file.path, span(file.dates), format_date(times[0]))
        return [list(range(len(file.dates)))]

    def _has_columns(self, time: int, index: int) -> bool:
        """Return whether to read this state's pressures and heights, which then serve all."""
        return self.whole_states and time == index == 0

    def _spaces(self, file: FieldReader) -> tuple[Space, Space]:
        """Return the space with the file's names for the variables, and the one with ours."""
        if not self.history:
            return (space := file.space(self.variables)), space
        prefix = f"{self.history}_"
        held = [name.removeprefix(prefix) for name in file.variables if name.startswith(prefix)]
        if not held:
            raise self.error("history", f'{file.path} has no variable that starts with "{prefix}".')
        stored = file.space([prefix + name for name in self.variables or held])
        variables = [
            replace(v, name=name.removeprefix(prefix), long_name="")
            for name, v in stored.variables.items()
        ]
        return stored, Space(stored.geometry, variables)

    def _prepared(self, state: Fields) -> Fields:
        """Return a member's `variables` at the cell centres, unless whole states are read."""
        if self.whole_states:
            return state
        centred = at_points(state)
        with self.blame("variables"):
            return centred.select(centred.space.select(self.variables or centred.space.names))

    def _split(self, total: int, groups: int) -> list[int]:
        groups = self.sub_ensembles or groups
        if total % groups:
            raise self.error(
                "sub-ensembles", f"{total} members do not split into {groups} equal parts."
            )
        if total < 2 * groups:
            key = "members" if self.file is None else "file"
            where = " in each sub-ensemble" if groups > 1 else ""
            message = f"an ensemble needs at least 2 members{where}, not {total // groups}."
            raise self.error(key, message)
        return [total // groups] * groups


def differences(first: Reader, second: Reader) -> Reader:
    def read(time: int, wanted: Sequence[int]) -> Iterator[tuple[str, Fields]]:
        for (name, a), (other, b) in zip(first(time, wanted), second(time, wanted), strict=True):
            conform = Conforming(b.space, a.space, other, differences=False)
            yield f"{name} or {other}", a - conform(b)

    return read


def load(
    reader: Reader,
    sizes: list[int],
    times: int,
    streamed: bool,
    comm: Communicator,
    centred: bool = True,
    wanted: Space | None = None,
) -> Perturbations:
    """Read this rank's members. If `streamed`, keep only the means, and read on demand.

    A value that is missing from any member is masked, and has no variance. Members that are not
    to be `centred` are perturbations already. Those that have all the `wanted` variables keep
    only these, on their levels.
    """
    comm.require_members(min(sizes))
    ((_, first),), own = reader(0, [0]), own_members(sizes, comm)
    if wanted and set(wanted.names) <= set(first.space.names):
        first = _select_variables(first, wanted)
    space, lacking = first.space, ~np.isfinite(first.data)
    groups, masked = np.repeat(range(len(sizes)), sizes)[own].tolist(), lacking.copy()

    check = MemberCheck(first)

    def complete(time: int, checked: bool = False) -> Iterator[Fields]:
        for number, (name, member) in zip(own, reader(time, own), strict=True):
            member = Conforming(member.space, space, name, differences=not centred)(member)
            if not checked:
                check.add(time, number, name, member)
            masked[~np.isfinite(member.data)] = True
            data = member.data - first.data if centred else member.data  # equal ones give 0
            yield Fields(space, np.nan_to_num(data))

    def conclude() -> None:
        check.conclude(comm)
        masked[:] = comm.sum(masked.astype(float)) > 0
        if count := np.count_nonzero(masked & ~lacking):
            log.info("%d values are missing in some members, and get no variance.", count)

    if not streamed:
        remedy = 'without "iterative ensemble loading", these members'
        require_memory(3 * space.size * len(groups) * times, remedy)
        held = [np.empty((space.size, len(groups))) for _ in range(times)]
        for time, data in enumerate(held):
            for column, member in enumerate(complete(time)):
                data[:, column] = member.data
        conclude()
        for data in held:
            data[masked] = 0.0
        return Perturbations.of([Fields(space, data) for data in held], sizes, comm, centred)

    means = np.zeros((times, len(sizes), space.size, 1))
    for time in range(times):
        for group, member in zip(groups, complete(time), strict=True):
            means[time, group, :, 0] += member.data / sizes[group]
    means = comm.sum(means)
    conclude()

    def batches(time: int) -> Batches:
        for group, member in zip(groups, complete(time, checked=True), strict=True):
            data = member.data[:, None] - (means[time, group] if centred else 0.0)
            data[masked] = 0.0
            yield group, Fields(space, data)

    return Perturbations(space, sizes, batches, times, comm, centred)


def _select_variables(member: Fields, wanted: Space) -> Fields:
    variables = []
    for name, variable in member.space.select(wanted.names).variables.items():
        levels = wanted.moved(wanted.geometry).levels(name)
        if levels.located and variable.vertical is not None:
            variable = replace(variable, levels=len(levels), vertical=levels)
        variables.append(variable)
    space = Space(member.space.geometry, variables)
    return Conforming(member.space, space, "the first member", differences=False)(member)
