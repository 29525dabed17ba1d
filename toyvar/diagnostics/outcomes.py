"""What the runs of each variant found, and how the variants differ."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import stored_name
from toyvar.diagnostics.intervals import bounds, interval
from toyvar.diagnostics.scores import score_name
from toyvar.io.netcdf import numbers, open_netcdf
from toyvar.io.results import Results, Summary, dataset_in

ROUND_OFF = 1e-9  # variants whose errors differ by no more than this share are one method
_NOT_SCORES = ("format version", "toyvar", "experiment", "application", "datasets", "diverged")


class VariantScores:
    """One variant's scores. `errors` has the analysis RMSE after the burn-in, (seeds, times)."""

    def __init__(
        self, name: str, folders: Sequence[Path], failures: dict[int, str], seeds: Sequence[int]
    ) -> None:
        self.name = name
        self.folders = folders
        self.failures = failures  # by seed
        self.runs = [] if failures else [Results(folder).summary for folder in folders]
        diverged = any(run["diverged"] for run in self.runs)
        self.status = "failed" if failures else "diverged" if diverged else "ok"
        scores = [{k: v for k, v in run.items() if k != "health"} for run in self.runs]
        self.means: Summary = _mean(scores) if scores else {}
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

    def order(self, variable: str) -> tuple[int, float]:
        score = float(self.errors[variable].mean()) if variable in self.errors else np.inf
        return ("ok", "diverged", "failed").index(self.status), score

    def difference(
        self, other: "VariantScores", variable: str, among: int = 2
    ) -> tuple[float, float, float]:
        """Return the mean difference in RMSE and its interval, paired by seed and time.

        If one of the two was picked as the best, `among` is the number that it was picked from.
        All three are NaN if the variants share no time.
        """
        _, ours, theirs = np.intersect1d(self.times, other.times, return_indices=True)
        if not (len(ours) and variable in self.errors and variable in other.errors):
            return np.nan, np.nan, np.nan
        paired = self.errors[variable][:, ours] - other.errors[variable][:, theirs]
        if np.abs(paired).max() < ROUND_OFF * self.errors[variable].mean() < np.inf:
            paired[:] = 0.0
        return float(paired.mean()), *interval(paired, among)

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
            | {"health": self.health}
            | {"interval": {name: bounds(series) for name, series in self.errors.items()}}
            | {"difference": differences}
        )

    def against(self, other: "VariantScores", variable: str, among: int = 2) -> Summary | None:
        mean, low, high = self.difference(other, variable, among)
        if not np.isfinite(mean):
            return None
        span = [low, high] if np.isfinite(low) else None
        return {"mean": mean, "interval": span, "clear": low > 0 or high < 0}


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
