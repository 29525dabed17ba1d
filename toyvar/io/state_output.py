"""OOPS's `output` sections: which states are written, and under what names."""

import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar

from toyvar.config.options import Date, Duration, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.fields import Fields
from toyvar.core.time import format_date, format_duration
from toyvar.geometry.channel import Channel
from toyvar.geometry.ring import Ring
from toyvar.io.field_writer import write_fields
from toyvar.io.l95_file import write_l95
from toyvar.io.output import Output
from toyvar.io.qg_file import write_qg

MEMBER = "%{member}%"  # in `exp`, stands for the member's number


class StateOutput(Options):
    """Which states to write. With `datadir` or `exp`, each also gets a file, named as in OOPS."""

    accepted: ClassVar = ("analysis variables", "filename", "stream name")
    warned: ClassVar = {"filename": 'Only an analysis takes it. Others are named from "exp"'}

    datadir: Path | None = None  # the folder of those files
    # The start of their names. `%{member}%` becomes the member's number, and 0 for a mean; by
    # default `toyvar`.
    exp: str | None = None
    # The next part of their names; by default the kind of field, such as `an` or `fc`.
    type: str | None = None
    # The start of a forecast, as its files' names give it; by default its own.
    date: Date | None = None
    first: Duration = timedelta(0)  # the time from the start to the first state that is written
    # The time between states; by default every step, unless `times` or `steps` is given.
    frequency: PositiveDuration | None = None
    times: tuple[Date, ...] = ()  # dates at which to write
    steps: tuple[Duration, ...] = ()  # times after the start at which to write
    # Other names, each for the state at its own `date`.
    states: tuple["StateOutput", ...] | None = None
    date_colons: bool = True  # whether the dates in a name have dashes and colons

    @classmethod
    def translate(cls, section: Section) -> None:
        section.lift("state component")
        states = section.get("states")  # one for each time, as OOPS lists them for 4D-Ens-Var
        listed = isinstance(states, list) and states and isinstance(states[0], Section)
        if listed and states and "exp" not in section:
            section["states"] = states[0]
            section.lift("states")
            if any(isinstance(x, Section) and x.get("exp") != states[0].get("exp") for x in states):
                section["states"] = states
        steps = section.get("steps")
        if isinstance(steps, list) and steps and not str(steps[0]).upper().startswith("P"):
            section.rename("steps", "times")  # as they were called before 2023

    def schedule(
        self, available: Sequence[datetime], window: datetime | None = None
    ) -> list[datetime]:
        """Return those of the available times that are asked for.

        For one state in a window, `first` may count from the `window`'s beginning.
        """
        begin = available[0]
        named = [*self.times, *(begin + step for step in self.steps)]
        for time in named:
            if time not in available:
                key = "times" if time in self.times else "steps"
                raise self.error(key, f"this run has no state at {format_date(time)}.")
        start = (window if window and self.first and len(available) == 1 else begin) + self.first
        if self.frequency:
            regular = [t for t in available if t >= start and not (t - start) % self.frequency]
        else:
            regular = [] if named else [time for time in available if time >= start]
        if not (named or regular):
            raise self.error("first", f"this run ends before {format_date(start)}.")
        return sorted({*named, *regular})

    def paths(self) -> list[Path]:
        """Return the files that it names, or the part that their dated paths share."""
        stem = f"{self.exp or 'toyvar'}.{self.type or ''}"
        return [Path(self.datadir or "", stem)] if self.datadir or self.exp else []

    def write(
        self,
        output: Output,
        fields: Fields,
        time: datetime,
        start: datetime,
        kind: str,
        number: int | None = None,
    ) -> None:
        """Write a file of the kind fc, ens, an, in, krylov or diag, in any format of OOPS's."""
        own = next((entry for entry in self.states or () if entry.date == time), self)
        if not (own.datadir or own.exp):
            return
        geometry = fields.space.geometry
        in_channel = isinstance(geometry, Channel) and (kind == "diag" or "x" in fields)
        label = own.type or ("an" if kind == "diag" else kind)
        stem = own._stem(time, start, label, number, in_channel)
        folder = own.datadir or Path()
        if isinstance(geometry, Ring) and fields.space.names == ("x",):
            write_l95(output.named(folder / f"{stem}.l95"), time, fields.data)
        elif in_channel:
            meaning = {"in": "increment", "krylov": "increment", "diag": "statistics"}
            write_qg(output.named(folder / f"{stem}.nc"), time, fields, meaning.get(kind, "state"))
        else:
            write_fields(output.named(folder / f"{stem}.nc"), stem, {time: fields})

    def _stem(
        self, time: datetime, start: datetime, kind: str, number: int | None, in_channel: bool
    ) -> str:
        """Return exp.type[.number].date[.lead]. OOPS's two models have rules of their own."""
        start, dates = self.date or start, [format_date(time)]
        if kind in ("fc", "ens") if in_channel else kind != "an":
            dates = [format_date(start), format_duration(time - start)]
        if not self.date_colons:
            dates[0] = dates[0].replace("-", "").replace(":", "")
        words = [self.exp or "toyvar", kind, *([] if number is None else [str(number)])]
        if number is not None and MEMBER in words[0]:
            words = [words[0].replace(MEMBER, str(number).zfill(6 if in_channel else 3)), kind]
        stem = ".".join(words + dates)
        return stem.replace(":", "") if os.name == "nt" else stem
