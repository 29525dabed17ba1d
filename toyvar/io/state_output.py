"""OOPS's `output` sections: which states are written, and under what names."""

import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from toyvar.config.options import Date, Duration, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.fields import Fields
from toyvar.core.time import format_date, format_duration
from toyvar.geometry.ring import Ring
from toyvar.io.field_writer import write_fields
from toyvar.io.l95_file import write_l95
from toyvar.io.output import Output

MEMBER = "%{member}%"  # in `exp`, stands for the member's number


class StateOutput(Options):
    """The states to write. With only a schedule, it sets the times of the run's own file alone."""

    datadir: Path | None = None
    exp: str | None = None
    type: str | None = None
    date: Date | None = None  # the start of a forecast, for its files' names
    first: Duration = timedelta(0)
    frequency: PositiveDuration | None = None
    times: tuple[Date, ...] = ()
    steps: tuple[Duration, ...] = ()

    @classmethod
    def translate(cls, section: Section) -> None:
        section.lift("state component")
        states = section.get("states")  # one for each time, as OOPS lists them for 4D-Ens-Var
        if isinstance(states, list) and states and isinstance(states[0], Section):
            section["states"] = states[0]
            section.lift("states")
        steps = section.get("steps")
        if isinstance(steps, list) and steps and not str(steps[0]).upper().startswith("P"):
            section.rename("steps", "times")  # as they were called before 2023

    def schedule(self, available: Sequence[datetime]) -> list[datetime]:
        """Return those of the available times that are asked for."""
        begin = available[0]
        named = [*self.times, *(begin + step for step in self.steps)]
        for time in named:
            if time not in available:
                key = "times" if time in self.times else "steps"
                raise self.error(key, f"this run has no state at {format_date(time)}.")
        start = begin + self.first
        if self.frequency:
            regular = [t for t in available if t >= start and not (t - start) % self.frequency]
        else:
            regular = [] if named else [time for time in available if time >= start]
        if not (named or regular):
            raise self.error("first", f"this run ends before {format_date(start)}.")
        return sorted({*named, *regular})

    def write(
        self,
        output: Output,
        fields: Fields,
        time: datetime,
        start: datetime,
        kind: str,
        number: int | None = None,
    ) -> None:
        """Write exp.type[.number].date[.lead], as .l95 on the ring and as netCDF elsewhere."""
        if not (self.datadir or self.exp):
            return
        kind, start = self.type or kind, self.date or start
        dates = [format_date(start), format_duration(time - start)]
        words = [self.exp or "toyvar", kind, *([] if number is None else [str(number)])]
        if number is not None and MEMBER in words[0]:
            words = [words[0].replace(MEMBER, f"{number:03}"), kind]
        stem = ".".join(words + ([format_date(time)] if kind == "an" else dates))
        stem = stem.replace(":", "") if os.name == "nt" else stem
        folder = self.datadir or Path()
        if isinstance(fields.space.geometry, Ring) and fields.space.names == ("x",):
            write_l95(output.named(folder / f"{stem}.l95"), time, fields.data)
        else:
            write_fields(output.named(folder / f"{stem}.nc"), stem, {time: fields})
