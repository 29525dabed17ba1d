"""Observations from files: one, a list, or a series with dates in their names."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.errors import InputError
from toyvar.core.time import Window, format_date, parse_date
from toyvar.io.dated_names import dated_files, has_date, with_date
from toyvar.io.digests import changed, digest
from toyvar.io.quantities import quantity_of
from toyvar.io.units import LENGTH, PRESSURE, conversion, parse_unit
from toyvar.obs.files import TABLE_SUFFIXES, read_observations
from toyvar.obs.files.standardize import converted
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.repeats import count_duplicates, first_copies
from toyvar.obs.source import ObsSource, Tabled
from toyvar.obs.space import ObsSpace, canonical, joined, spelling

log = logging.getLogger("toyvar")

EMPTY = ObsSpace((), np.empty(0, dtype=np.int64), {})


def open_archive(options: ObsSpaceOptions, window: Window) -> ObsSource:
    """Return the source of an obs space's observations, for this window and later ones."""
    assert options.obsdatain
    paths = options.obsdatain.paths
    if has_date(paths[0]):
        return DatedSeries(options, paths[0], window)
    tables = {path: _read(path, options, several=len(paths) > 1) for path in paths}
    first = next((path for path in paths if len(tables[path])), paths[0])
    table = layout = _layout(options, tables[first], first)
    if len(paths) > 1:
        table = merged([_conformed(path, obs, layout, options) for path, obs in tables.items()])
        _warn_of_overlap(options, sum(map(len, tables.values())) - len(table))
    source = Tabled(table)
    source.repeats = count_duplicates(table)
    return source


def _read(path: Path, options: ObsSpaceOptions, several: bool = True) -> ObsSpace:
    """Read a file. Among several, one of no bytes stands for a time with no data."""
    if several and not path.stat().st_size:
        return EMPTY
    obs = read_observations(path, options.obsdatain, options.obs_type)
    return _unsimulated_as_metadata(obs, options, path)


def _unsimulated_as_metadata(obs: ObsSpace, options: ObsSpaceOptions, path: Path) -> ObsSpace:
    """Copy a table's columns that are not simulated to MetaData, where filters can use them."""
    unsimulated = _unsimulated(obs, options, path)
    if not unsimulated or obs.channels or "ObsValue" not in obs.groups:
        return obs
    metadata, units = dict(obs.metadata), dict(obs.units)
    for name in [name for name in unsimulated if name not in metadata]:
        metadata[name] = obs.groups["ObsValue"][:, obs.variables.index(name)]
        unit = parse_unit(units.get(name, ""))
        if unit and unit.dimension in (LENGTH, PRESSURE):
            metadata[name], units[name] = metadata[name] * unit.scale, unit.si_name
    return replace(obs, metadata=metadata, units=units)


def _unsimulated(obs: ObsSpace, options: ObsSpaceOptions, path: Path) -> list[str]:
    simulated = options.simulated_variables or obs.variables
    wanted = {spelling(name, obs.variables) for name in simulated}
    tabular = path.suffix.lower() in TABLE_SUFFIXES
    return [name for name in obs.variables if tabular and name not in wanted]


def _warn_of_overlap(options: ObsSpaceOptions, count: int) -> None:
    if count:
        log.warning("%s: some reports are in two files. Each is taken once.", options.obsdatain)


def _layout(options: ObsSpaceOptions, obs: ObsSpace, path: Path) -> ObsSpace:
    """Return the observations with just the variables and channels that are simulated."""
    if not len(obs):  # an empty file need not list its variables and channels
        variables, channels = options.simulated_variables or obs.variables, options.channels
        obs = ObsSpace(variables, obs.times, obs.metadata, channels=channels or obs.channels)
    elif not obs.variables and options.simulated_variables:  # places alone, to make observations
        obs = replace(obs, variables=options.simulated_variables, channels=options.channels or ())
    with options.blame("simulated variables"):
        obs.columns(options.simulated_variables)
    if unsimulated := _unsimulated(obs, options, path):
        message = "%s: the columns %s are not simulated, and are passed over but as MetaData."
        log.info(message, path, ", ".join(unsimulated))
    with options.blame("channels"):
        return obs.select(options.simulated_variables, options.channels)


def _conformed(path: Path, obs: ObsSpace, layout: ObsSpace, options: ObsSpaceOptions) -> ObsSpace:
    """Return one of several files with the columns and units of the first."""
    if not len(obs):
        return layout.rows(slice(0))
    held, wanted = ({canonical(name): name for name in file.labels()} for file in (obs, layout))
    lacking = [name for key, name in wanted.items() if key not in held]
    if lacking and len(lacking) == len(wanted):
        raise InputError(f"{path} has none of {', '.join(lacking)}.")
    if lacking:
        log.warning("%s has no %s, which counts as missing there.", path, ", ".join(lacking))
    more = [name for key, name in held.items() if key not in wanted]
    if more and not options.simulated_variables:
        log.warning("%s: %s is not used, as the first file lacks it.", path, ", ".join(more))
    for group in {"ObsValue", "ObsError"} & layout.groups.keys() - obs.groups.keys():
        raise InputError(f"{path} has no {group}, and the first file has.")
    for name in obs.variables:
        theirs = obs.units.get(name, "")
        ours = layout.units.get(spelling(name, layout.variables) or "", "")
        if (unit := parse_unit(theirs)) and (target := parse_unit(ours)):
            if not (convert := conversion(unit, target)):
                raise InputError(f"{path} has {name} in {theirs}, and the first file in {ours}.")
            obs = converted(obs, name, convert, ours) if convert.changes else obs
        elif unit and unit != unit.si and spelling(name, layout.variables):
            raise InputError(
                f"{path} has {name} in {theirs}, and the first file states no unit. "
                "Give each file its unit, or give the files an obs space each."
            )
    _check_unstated_units(path, obs, layout)
    return obs.arranged_as(layout)


def _check_unstated_units(path: Path, obs: ObsSpace, first: ObsSpace) -> None:
    """Check that values with no unit in a later file can be in the unit of the first."""
    for name in (*obs.variables, *obs.metadata):
        quantity, other = quantity_of(name), spelling(name, (*first.variables, *first.metadata))
        if not (quantity and other) or parse_unit(obs.units.get(name, "")):
            continue
        values, earlier = (
            file.metadata[key]
            if key not in file.variables
            else file.group("ObsValue")[:, file.columns([key])]
            for file, key in ((obs, name), (first, other))
        )
        if values.dtype.kind != "f" or not np.isfinite(values).any():
            continue
        text = first.units.get(other) or quantity.likely_units(earlier) or ""
        unit = parse_unit(text)
        odd = unit and not quantity.fits(values, unit) and quantity.likely_units(values)
        in_hpa = quantity.name == "pressure" and 100 < np.nanmax(values) <= 1100
        if odd or (in_hpa and np.nanmax(earlier, initial=0) > 1e4):
            raise InputError(
                f"{name} in {path} has no unit, and values such as {np.nanmedian(values):g} do "
                f"not fit the first file's {text}. Give each file its unit."
            )


def merged(parts: Sequence[ObsSpace]) -> ObsSpace:
    """Join files that may overlap. A report that an earlier one also has is taken once."""
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return (filled or parts)[0]
    whole = joined(filled)
    common = [name for name in whole.metadata if all(name in part.metadata for part in filled)]
    files = np.repeat(np.arange(len(filled)), [len(part) for part in filled])
    return whole.rows(files == files[first_copies(whole, common)])


class DatedSeries(ObsSource):
    """A series of dated files, each read when it is near and dropped after its last report.

    A report goes to the window that holds its own time. The files in hand reach from the last one
    named before a window to the first one named after it, so a name may give any time in its file.
    """

    def __init__(self, options: ObsSpaceOptions, pattern: Path, window: Window) -> None:
        self.options = options
        self.pattern = pattern
        self.first_window = window
        files = dated_files(pattern)
        start = max((date for date in files if date <= window.begin), default=datetime.min)
        first: dict[datetime, ObsSpace] = {}
        for date in reversed([date for date in files if date < start]):  # if they overlap
            obs = _read(files[date], options)
            if not (obs.times >= window.seconds.start).any():
                break
            first, start = {date: obs} | first, date
        self.pending = {date: path for date, path in files.items() if date >= start}
        self.open: dict[datetime, Tabled] = {}
        self.digests: dict[datetime, str] = {}  # of all that have been read
        self.rows = self.delivered = 0
        self.reached = window.begin
        self._warned = False
        for date, path in self.pending.items():
            first[date] = obs = first[date] if date in first else _read(path, options)
            if len(obs):
                break
        self.sample = _layout(options, obs, path)
        for date, obs in first.items():
            self._load(date, obs)

    def _load(self, date: datetime, obs: ObsSpace | None = None) -> int:
        """Open a file, and return how many of its reports are for past windows, if it is new."""
        path = self.pending.pop(date)
        with self.options.blame("obsdatain"):
            obs = _read(path, self.options) if obs is None else obs
            self.open[date] = table = Tabled(_conformed(path, obs, self.sample, self.options))
        if date in self.digests:
            return 0
        self.digests[date], self.rows = digest(path), self.rows + len(obs)
        self.repeats += count_duplicates(table.sample)
        return len(obs) - table.unused(replace(self.first_window, end=self.reached))

    def observe(self, window: Window) -> ObsSpace:
        while self.pending and next(reversed(self.digests)) <= window.end:
            date, path = next(iter(self.pending.items()))
            if late := self._load(date):
                message = "%s: %d reports are for windows long before its date, and are lost."
                log.warning(message, path, late)
        parts = [self.sample.rows(slice(0)), *(file.observe(window) for file in self.open.values())]
        obs, count = merged(parts), sum(map(len, parts))
        if count > len(obs) and not self._warned:
            _warn_of_overlap(self.options, count - len(obs))
            self._warned = True
        self.delivered += count
        self.reached, end = window.end, window.seconds[-1]
        self.open = {date: file for date, file in self.open.items() if any(file.times[-1:] > end)}
        return obs

    def unused(self, span: Window) -> int:
        return self.rows - self.delivered

    def why_empty(self, window: Window) -> str:
        before = [date for date in self.digests if date <= window.begin][-1:]
        within = [date for date in self.digests if window.begin < date <= window.end]
        after = [date for date in self.digests if date > window.end][:1]
        if within:
            return f"There is none for it in {with_date(self.pattern, within[0])}."
        nearest = " and ".join(with_date(self.pattern, date).name for date in before + after)
        return f"No file {self.pattern} is named for a time in it. The nearest: {nearest}."

    def check(self, span: Window) -> None:
        while self.pending and next(reversed(self.digests)) <= span.end:
            self.open.clear()
            self._load(next(iter(self.pending)))

    def save(self) -> dict[str, Any]:
        files = {
            format_date(date): [value, date in self.open] for date, value in self.digests.items()
        }
        counts = {"rows": self.rows, "given": self.delivered, "repeats": self.repeats}
        return {"files": json.dumps(files), "reached": format_date(self.reached)} | counts

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Restore the series. A file that has come since is taken, unless its windows are over."""
        files = {parse_date(date): entry for date, entry in json.loads(saved["files"]).items()}
        present = {date: with_date(self.pattern, date) for date in (*self.digests, *self.pending)}
        self.reached = parse_date(saved["reached"])
        self.rows, self.delivered = int(saved["rows"]), int(saved["given"])
        self.digests = {date: value for date, (value, _) in files.items()}
        self.repeats = int(saved["repeats"])
        for date in files:
            if date not in present or self.digests[date] != digest(present[date]):
                raise changed(with_date(self.pattern, date))
        done = [date for date, (_, still_open) in files.items() if not still_open]
        self.pending = {date: path for date, path in present.items() if date not in done}
        ahead = min((date for date in present if date > self.reached), default=self.reached)
        self.open, last = {}, max(*files, ahead)
        for date in [date for date in self.pending if date <= last]:
            if self._load(date):
                raise changed(present[date])
        self.digests = dict(sorted(self.digests.items()))
