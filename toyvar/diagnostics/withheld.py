"""Errors at stations that an analysis did not use. With no truth, they are what ranks variants.

The score is the mean absolute error, m = Σ |y − H(xᵃ)| / N, over N values from G stations. A
station's errors are much alike from hour to hour, so the stations are the samples, and not the
values. If station s has nₛ values whose errors sum to Eₛ, the score without it is

    m₋ₛ = (N m − Eₛ) / (N − nₛ)

and Student's interval of the G values (G − 1)(m − m₋ₛ) is the jackknife's. They are linear in the
errors, so their differences between two variants give the paired interval.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.core.layout import TIME_UNITS, Entry
from toyvar.core.time import format_duration, to_seconds
from toyvar.cycling.loop import Cycle
from toyvar.diagnostics.forecast_scores import AgainstObservations
from toyvar.io.netcdf import numbers, open_netcdf, texts, write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import dataset_in
from toyvar.obs.quality import Flag
from toyvar.obs.space import ObsSpace, canonical
from toyvar.observing.observer import Observer

SCORE = "mean absolute error"
_IDENTIFIERS = ("stationidentification", "stationid", "station", "stationnumber", "stationname")
_COLUMNS = {
    "which_station": "index along station",
    "which": "index along quantity",
    "time": "time of the report",
    "ObsValue": "observed value",
    "ombg": "O - B",
    "oman": "O - A",
    "EffectiveQC": "flag of quality control",
    "window": "end of the window",
}
_REAL = ("ObsValue", "ombg", "oman")


def station_names(obs: ObsSpace, geometry: Geometry) -> Array:
    """Return the station of each row: its identifier if it has one, and else its place."""
    places = zip(*(obs.meta(axis).tolist() for axis in geometry.coordinates), strict=True)
    names = [" ".join(f"{value:.6g}" for value in place) for place in places]
    if key := next(filter(obs.has, _IDENTIFIERS), None):
        pairs = zip(map(str, obs.meta(key).tolist()), names, strict=True)
        names = [place if name in ("", "nan") else name for name, place in pairs]
    return np.array(names, dtype=str)


def monitored(observers: Sequence[Observer]) -> list[Observer]:
    return [observer for observer in observers if observer.options.monitoring_only]


def quantities(observers: Sequence[Observer]) -> dict[str, str]:
    """Return the units of each variable or channel that they observe, in its first spelling."""
    found: dict[str, tuple[str, str]] = {}
    for observer in observers:
        for label, units in zip(observer.obs.labels(), observer.obs.column_units(), strict=True):
            if not units and (own := observer.operator.measured.get(label)) in observer.space.names:
                units = observer.space.variables[own].units
            found.setdefault(canonical(label), (label, units))
    return dict(found.values())


class WithheldDepartures:
    """A record of every monitored value after the burn-in, whatever the filters made of it.

    After the _COLUMNS come any forecast's error at each lead, and whether it is in each region.
    """

    def __init__(
        self, observers: Sequence[Observer], burn_in: int, forecasts: AgainstObservations | None
    ) -> None:
        self.burn_in, self.forecasts = burn_in, forecasts
        self.units = quantities(monitored(observers))
        self.leads = [format_duration(t) for t in forecasts.forecasts.leads] if forecasts else []
        self.regions = [*forecasts.regions] if forecasts else []
        self.stations: dict[str, int] = {}
        self.tables = [np.empty((len(_COLUMNS) + len(self.leads) + len(self.regions), 0))]

    def add(self, cycle: Cycle) -> None:
        """Add a cycle, whose forecasts have been scored."""
        known, forecasts = list(map(canonical, self.units)), self.forecasts
        for number, result in enumerate(cycle.result.observed):
            if cycle.window.number < self.burn_in or not result.observer.options.monitoring_only:
                continue
            obs, stations = result.obs, self.stations
            names = station_names(obs, result.observer.space.geometry).tolist()
            columns = np.broadcast_arrays(
                np.array([stations.setdefault(name, len(stations)) for name in names])[:, None],
                np.array([known.index(canonical(label)) for label in obs.labels()]),
                obs.times[:, None],
                *(obs.group("ObsValue"), result.ombg, result.oman, result.flags),
                to_seconds(cycle.window.end),
                *(
                    [*forecasts.errors[number], *forecasts.within(obs)[..., None]]
                    if forecasts
                    else ()
                ),
            )
            self.tables.append(np.array(columns, dtype=float)[:, np.isfinite(result.oman)])

    def write(self, output: Output) -> None:
        entries = {
            "station": Entry(("station",), np.array([*self.stations], dtype=object)),
            "quantity": Entry(("quantity",), [*self.units]),
            "units": Entry(("quantity",), [*self.units.values()]),
        }
        ends = [len(_COLUMNS), len(_COLUMNS) + len(self.leads)]
        columns, errors, within = np.split(np.hstack(self.tables), ends)
        for (name, label), values in zip(_COLUMNS.items(), columns, strict=True):
            about = {"long_name": label} | (
                {"units": TIME_UNITS} if name in ("time", "window") else {}
            )
            entries[name] = Entry(("value",), values.astype(float if name in _REAL else int), about)
        if self.forecasts:
            entries |= {
                "lead": Entry(("lead",), self.leads),
                "region": Entry(("region",), self.regions),
                "forecast_error": Entry(("lead", "value"), errors, {"long_name": "F - O"}),
                "within": Entry(("region", "value"), within.astype(np.int8)),
            }
        write_netcdf(output.dataset("withheld"), "withheld", "Monitored observations", entries)

    def save(self) -> dict[str, Any]:
        return {"values": np.hstack(self.tables), "stations": json.dumps(self.stations)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.tables, self.stations = [saved["values"]], json.loads(saved["stations"])


class ForecastErrors(NamedTuple):
    """One run's forecasts at some values."""

    errors: dict[str, Array]  # by lead, with NaN where no forecast had that lead
    regions: dict[str, Array]  # whether each value is within

    def at(self, rows: Array) -> "ForecastErrors":
        return ForecastErrors(*({key: own[rows] for key, own in part.items()} for part in self))


class Matched(NamedTuple):
    """The values of one variable on which several runs are all scored."""

    units: str
    stations: Array  # a number for each value's station
    windows: dict[Path, Array]  # by each run's folder, the end of each value's window
    errors: dict[Path, Array]  # |O − B| and |O − A|, as (2, values)
    forecasts: dict[Path, ForecastErrors]


def matched(folders: Sequence[Path]) -> dict[str, Matched]:
    """Return the values that every one of these runs simulated, and that any of them let pass.

    So a gross error that all reject is left out, but no run gains by rejecting what it fits badly.
    """
    stations: dict[str, int] = {}
    runs: list[dict[tuple[Any, ...], int]] = []  # the row of each value
    tables, forecasts = [], {}
    for folder in folders:
        with open_netcdf(dataset_in(folder, "withheld")) as file:
            names, labels = texts(file["station"]), texts(file["quantity"])
            units = dict(zip(labels, texts(file["units"]), strict=True))
            tables.append(np.array([numbers(file[name]) for name in _COLUMNS]))
            forecasts[folder] = _forecast_errors(file)
        runs.append(run := {})
        for row, (station, which, time, value) in enumerate(tables[-1][:4].T.tolist()):
            number = stations.setdefault(names[int(station)], len(stations))
            key: tuple[Any, ...] = (labels[int(which)], number, time, value)
            while key in run:  # a report that repeats another
                key = (*key, None)
            run[key] = row
    shared = [key for key in runs[0] if all(key in run for run in runs)]
    by_variable = {}
    for label in units:
        keys = [key for key in shared if key[0] == label]
        rows = np.array([[run[key] for key in keys] for run in runs], dtype=int)
        table = np.array([own[4:, at] for own, at in zip(tables, rows, strict=True)])
        if (passed := (table[:, 2] == Flag.PASSIVE).any(axis=0)).any():
            by_variable[label] = Matched(
                units[label],
                np.array([key[1] for key in keys])[passed],
                dict(zip(folders, table[:, 3, passed], strict=True)),
                dict(zip(folders, abs(table[:, :2, passed]), strict=True)),
                {
                    folder: forecasts[folder].at(at[passed])
                    for folder, at in zip(folders, rows, strict=True)
                },
            )
    return by_variable


def _forecast_errors(file: Any) -> ForecastErrors:
    if "forecast_error" not in file.variables:
        return ForecastErrors({}, {})
    leads = zip(texts(file["lead"]), numbers(file["forecast_error"]), strict=True)
    regions = zip(texts(file["region"]), numbers(file["within"]) > 0, strict=True)
    return ForecastErrors({t: own for t, own in leads if np.isfinite(own).any()}, dict(regions))


def by_station(errors: Array, stations: Array) -> Array:
    """Return a sample for each station. Their mean is that of the errors, with its variance."""
    _, index, counts = np.unique(stations, return_inverse=True, return_counts=True)
    mean = errors.mean()
    excess = np.bincount(index, errors - mean)
    influence = (len(counts) - 1) * excess / np.maximum(len(errors) - counts, 1)
    return np.asarray(mean + influence - influence.mean())
