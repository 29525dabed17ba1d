"""What the runs of each variant found, and how the variants differ."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import stored_name
from toyvar.diagnostics.forecast_differences import VariantForecasts
from toyvar.diagnostics.impact_record import impact_intervals
from toyvar.diagnostics.intervals import ROUND_OFF, bounds, bursts_in, has_bursts, interval, verdict
from toyvar.diagnostics.names import score_name
from toyvar.diagnostics.scores import STAGES
from toyvar.diagnostics.withheld import SCORE, Matched, by_station, matched
from toyvar.io.netcdf import numbers, open_netcdf
from toyvar.io.results import Results, Summary, dataset_in

_NOT_SCORES = ("format version", "toyvar", "experiment", "application", "datasets", "diverged")


class VariantRuns(NamedTuple):
    """A variant's folder for each seed, and the cause of each seed's failure."""

    name: str
    folders: Sequence[Path]
    failures: dict[int, str]


class VariantScores:
    """One variant's scores. `errors` has the samples of its `score`, whose rows are independent.

    Against a truth, they are the analysis RMSE after the burn-in, (seeds, times). With no truth,
    they are (stations, 1). `history` has the score in each cycle, at the `cycle_times`.
    """

    def __init__(
        self, runs: VariantRuns, seeds: Sequence[int], withheld: Mapping[str, Matched] | None
    ) -> None:
        self.name, folders, failures = runs
        self.folders, self.failures = folders, failures
        self.runs = [] if failures else [Results(folder).summary for folder in folders]
        diverged = any(run.get("diverged") for run in self.runs)
        self.status = "failed" if failures else "diverged" if diverged else "ok"
        scores = [
            {k: v for k, v in run.items() if k not in ("health", "bursts")} for run in self.runs
        ]
        self.means: Summary = _mean(scores) if scores else {}
        withheld = None if failures else withheld
        self.forecasts = VariantForecasts(folders, self.runs, withheld or {})
        self.health = [
            entry | {"seed": str(seeds[number])}
            for number, run in enumerate(self.runs)
            for entry in run.get("health", ())
        ]
        self.times = np.empty(0, dtype=np.int64)
        self.errors: dict[str, Array] = {}
        self.units: dict[str, str] = {}
        for seed, run in enumerate(self.runs):
            with open_netcdf(dataset_in(folders[seed], "scores")) as scores:
                self.times = np.asarray(scores["time"][run["burn in"] :])
                for variable in run["rmse"]["analysis"]:
                    series = scores[stored_name(score_name("rmse", "analysis", variable))]
                    shape = len(folders), len(self.times)
                    errors = self.errors.setdefault(variable, np.empty(shape))
                    errors[seed] = numbers(series)[run["burn in"] :]
                    self.units[variable] = series.units
        self.score, self.history, self.cycle_times = "rmse", self.errors, self.times
        if withheld is not None:
            self._score_at_stations(withheld)

    def _score_at_stations(self, withheld: Mapping[str, Matched]) -> None:
        """Take the errors at the withheld stations, in place of a truth's."""
        self.score, self.times, self.history = SCORE, np.zeros(1, dtype=np.int64), {}
        for name, (units, stations, windows, errors, _) in withheld.items():
            self.units[name], own = units, np.array([errors[folder] for folder in self.folders])
            self.errors[name] = by_station(own[:, 1].mean(axis=0), stations)[:, None]
            cycles = self.cycle_times.searchsorted(windows[self.folders[0]])
            count = partial(np.bincount, cycles, minlength=len(self.cycle_times))
            sums = np.array([count(analysis) for _, analysis in own])
            self.history[name] = sums / np.where(count(), count(), np.nan)
            for run, means in zip(self.runs, own.mean(axis=2).tolist(), strict=True):
                for stage, mean in zip(STAGES, means, strict=True):
                    run.setdefault(SCORE, {}).setdefault(stage, {})[name] = mean
        self.means[SCORE] = _mean([run.get(SCORE) for run in self.runs])
        others = {k: v for k, v in self.means.items() if not k.startswith("forecast ")}
        self.means = others | self.forecasts.means()

    def order(self, variable: str) -> tuple[int, float]:
        score = float(self.errors[variable].mean()) if variable in self.errors else np.inf
        return ("ok", "diverged", "failed").index(self.status), score

    def difference(self, other: "VariantScores", variable: str) -> tuple[float, float, float]:
        """Return the mean difference in RMSE and its interval, paired by seed and time.

        All three are NaN if the variants share no time.
        """
        if (paired := self._paired(other, variable)) is None:
            return np.nan, np.nan, np.nan
        return float(paired.mean()), *interval(paired)

    def _paired(self, other: "VariantScores", variable: str) -> Array | None:
        _, ours, theirs = np.intersect1d(self.times, other.times, return_indices=True)
        if not (len(ours) and variable in self.errors and variable in other.errors):
            return None
        paired = self.errors[variable][:, ours] - other.errors[variable][:, theirs]
        if np.abs(paired).max() < ROUND_OFF * self.errors[variable].mean() < np.inf:
            paired[:] = 0.0
        return paired

    def summary(self, reference: "VariantScores", among: int = 2) -> Summary:
        stages: Summary = {"background": {}, "analysis": {}}
        empty = {
            "cycles": 0,
            "rmse": stages,
            "spread": stages,
            "seconds": {"total": 0, "cycling": 0},
        }
        scores = {key: value for key, value in self.means.items() if key not in _NOT_SCORES}
        differences = {
            name: found for name in self.errors if (found := self.against(reference, name, among))
        }
        return (
            {"status": self.status}
            | ({"failures": self.failures} if self.failures else {})
            | (scores or empty)
            | (impact_intervals(self.folders) if "impact" in scores else {})
            | {"health": self.health}
            | {"interval": {name: bounds(series) for name, series in self.errors.items()}}
            | bursts_in(self.errors)
            | {"difference": differences}
            | {"forecast difference": self.forecasts.differences(reference.forecasts, among)}
        )

    def against(self, other: "VariantScores", variable: str, among: int = 2) -> Summary | None:
        """Return the mean difference from another variant, with its interval, or else None.

        If one of the two was picked as the best, `among` is the number that it was picked from.
        """
        paired = self._paired(other, variable)
        if paired is None or not np.isfinite(paired).all():
            return None
        found = verdict(paired, among)
        usual = min(float(np.median(one.errors[variable])) for one in (self, other))
        return found | ({"bursts": True} if found["interval"] and has_bursts(paired, usual) else {})


def score_at_stations(
    variants: Sequence[VariantRuns], seeds: Sequence[int]
) -> tuple[list[VariantScores], Summary]:
    """Return all the variants' scores on the same withheld values, and a summary of those."""
    finished = [folder for runs in variants if not runs.failures for folder in runs.folders]
    found = matched(finished) if finished else {}
    counts = {
        name: {"stations": len(np.unique(one.stations)), "values": len(one.stations)}
        for name, one in found.items()
    }
    outcomes = [VariantScores(runs, seeds, found) for runs in variants]
    return outcomes, {"score": SCORE, "withheld": counts}


def _mean(values: list[Any]) -> Any:
    """Return the mean over the seeds of every number in their summaries."""
    first = values[0]
    if all(value == first for value in values):
        return first
    if isinstance(first, dict):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: _mean([value[key] for value in values if key in value]) for key in keys}
    if isinstance(first, list):
        lists = [value for value in values if value is not None]
        return [_mean(list(items)) for items in zip(*lists, strict=True)]
    return float(np.mean([value for value in values if value is not None]))
