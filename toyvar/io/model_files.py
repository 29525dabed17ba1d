"""`output.filename`: the files that a model starts from, and the names that they are given."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import ClassVar, NamedTuple

from toyvar.config.options import Options, named_files
from toyvar.core.fields import Fields
from toyvar.core.time import format_date
from toyvar.io.containers import is_netcdf
from toyvar.io.dated_names import with_date, with_mpas_date
from toyvar.io.file_update import write_copy
from toyvar.io.l95_file import write_l95
from toyvar.io.output import Output
from toyvar.io.qg_file import qg_date, write_qg
from toyvar.io.state_files import StateFile
from toyvar.io.state_output import MEMBER, StateOutput

log = logging.getLogger("toyvar")


class AnalysisOutput(StateOutput):
    """The analyses to write, as OOPS names them or as copies of the background's files."""

    warned: ClassVar = {}

    # Only for an analysis or a sum: a copy of the background's file with the new values. It may
    # have date codes and `%{member}%`.
    filename: Path | None = None

    def check(self) -> None:
        if self.filename and self.filename.name in ("", ".."):
            raise self.error("filename", f"{self.filename} is a folder, not a file.")

    def paths(self) -> list[Path]:
        copy = [Path(self.datadir or "", self.filename)] if self.filename else []
        return super().paths() + copy

    def path_for(self, time: datetime, member: int) -> Path:
        name = str(self.paths()[-1]).replace(MEMBER, f"{member:03}")
        return with_date(Path(with_mpas_date(name, time)), time)


class _Part(NamedTuple):
    """One state that goes into a copy."""

    time: datetime
    member: int
    background: StateFile


class ModelFiles:
    """The copies that an output's `filename` asks for, if it has one.

    `backgrounds` has the file of each member at each time. States that share both a file and the
    name of its copy go into one copy. `experiment` names the inputs, which no copy may replace.
    """

    def __init__(
        self,
        named: AnalysisOutput | None,
        backgrounds: Mapping[datetime, Sequence[StateFile]],
        times: Sequence[datetime],
        experiment: Options,
    ) -> None:
        self.named, self.inputs = named, named_files(experiment)[0]
        self.copies: dict[Path, list[_Part]] = {}
        self.times: list[datetime] = []
        if not (named and named.filename):
            return
        self.times = [time for time in times if time in backgrounds]
        lacking = [time for time in times if time not in backgrounds]
        if lacking and (named.frequency or named.times or named.steps or not self.times):
            message = "%s: is not written at %s, as the background has no file to copy then."
            log.warning(message, named.place("filename"), ", ".join(map(format_date, lacking)))
        for time in self.times:
            for member, background in enumerate(backgrounds[time]):
                parts = self.copies.setdefault(path := named.path_for(time, member + 1), [])
                parts.append(_Part(time, member, background))
                if parts[1:]:
                    self._require_one_file(path, parts[0], parts[-1])

    def _require_one_file(self, path: Path, first: _Part, last: _Part) -> None:
        assert self.named
        a, b = first.background, last.background
        places = [(state.file_date or state.date, state.member, state.select) for state in (a, b)]
        if a.filename != b.filename or places[0] == places[1] or not is_netcdf(a.filename):
            code = MEMBER if first.time == last.time else "a date, such as $Y-$M-$D_$h.$m.$s,"
            message = f"several states would be written as {path}. Put {code} in the name."
            raise self.named.error("filename", message)

    def protect_inputs(self, output: Output) -> None:
        """Refuse a name that would replace one of the run's inputs, or that is a folder's."""
        for path in self.copies:
            assert self.named
            target = (
                Output.under(output.root.folder, path) if output.confined else path.expanduser()
            )
            if target.is_dir():
                raise self.named.error("filename", f"{target} is a folder, not a file.")
            if target.exists() and any(map(target.samefile, self.inputs)):
                message = f"would replace {target}, which this run reads. Give another name."
                raise self.named.error("filename", message)

    def write(self, output: Output, analyses: Mapping[datetime, Fields]) -> None:
        """Write each copy, in the format of its background. An analysis may have members."""
        for path, parts in self.copies.items():
            states = [
                (background, analyses[t].member(member) if analyses[t].members else analyses[t])
                for t, member, background in parts
            ]
            source, target = states[0][0].filename, output.named(path)
            if not is_netcdf(source):
                write_l95(target, parts[0].time, states[0][1].data)
            elif qg_date(source):
                write_qg(target, parts[0].time, states[0][1], "state")
            else:
                write_copy(source, target, states)
