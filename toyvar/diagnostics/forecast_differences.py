"""The forecast scores of each seed of a variant, and their paired differences from another's."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import product
from pathlib import Path

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.time import format_duration
from toyvar.diagnostics.forecast_scores import Cell, nested
from toyvar.diagnostics.intervals import ROUND_OFF, verdict
from toyvar.diagnostics.names import SCORES
from toyvar.diagnostics.withheld import Matched, by_station
from toyvar.io.netcdf import numbers, open_netcdf, texts
from toyvar.io.results import Summary, dataset_in


class VariantForecasts:
    """`samples` has each cell's scores after the burn-in, as (seeds, times) with NaN for none.

    A seed has one anomaly correlation for all its times, so that is (seeds, 1). With no truth,
    all seeds have the same weather, and the samples are (seeds, withheld stations).
    """

    def __init__(
        self, folders: Sequence[Path], runs: Sequence[Summary], withheld: Mapping[str, Matched]
    ) -> None:
        self.samples: dict[Cell, Array] = {}
        self.units: dict[str, str] = {}
        self.has_truth = bool(runs and runs[0]["rmse"]["analysis"])
        if not self.has_truth:
            self._score_at_stations(folders, withheld)
        elif "forecast-scores" in runs[0]["datasets"]:
            self._read(folders, slice(runs[0]["burn in"], None))

    def _read(self, folders: Sequence[Path], scored: slice) -> None:
        """Take the scores against the truth, in the cycles that are `scored`."""
        found = []
        for folder in folders:
            with open_netcdf(dataset_in(folder, "forecast-scores")) as file:
                self.times = numbers(file["time"], scored)
                self.units = dict(zip(texts(file["variable"]), texts(file["units"]), strict=True))
                leads = [format_duration(timedelta(hours=lead)) for lead in numbers(file["lead"])]
                places = list(product(leads, texts(file["region"]), self.units))
                found.append([numbers(file[s], ... if s == "acc" else scored) for s in SCORES])
        for score, by_seed in zip(SCORES, zip(*found, strict=True), strict=True):
            table = np.reshape(by_seed, (len(folders), -1, len(places)))
            for place, values in zip(places, np.moveaxis(table, 2, 0), strict=True):
                if np.isfinite(values).any():
                    self.samples[Cell(score, *place)] = values

    def _score_at_stations(self, folders: Sequence[Path], withheld: Mapping[str, Matched]) -> None:
        """Take its own runs' errors, on the values that every run with such a forecast has.

        A sample s of the mean square m gives one of its root, to first order: (s/√m + √m) / 2.
        """
        for name, (units, stations, _, _, by_run) in withheld.items():
            self.units[name] = units
            own, forecasts = [by_run[folder] for folder in folders], by_run.values()
            for lead, region in product(own[0].errors, own[0].regions):
                shared = np.all(
                    [np.isfinite(run.errors[lead]) for run in forecasts if lead in run.errors]
                    + [run.regions[region] for run in forecasts if region in run.regions],
                    axis=0,
                )
                if shared.any():
                    errors = np.array([run.errors[lead][shared] for run in own])
                    bias, square = (
                        np.array([by_station(seed, stations[shared]) for seed in values])
                        for values in (errors, errors**2)
                    )
                    root = np.sqrt(square.mean(axis=1, keepdims=True))
                    rmse = (square / np.where(root, root, 1.0) + root) / 2
                    self.samples[Cell("rmse", lead, region, name)] = rmse
                    self.samples[Cell("bias", lead, region, name)] = bias

    def means(self) -> Summary:
        """Return a summary's entries for the scores at the withheld stations, if there are any."""
        means = {cell: float(samples.mean()) for cell, samples in self.samples.items()}
        return nested(means) if means else {}

    def differences(self, other: "VariantForecasts", among: int = 2) -> Summary:
        """Return its scores less the other's, by score, lead, region and variable."""
        tree: Summary = {}
        for cell in filter(other.samples.__contains__, self.samples):
            if (paired := self._paired(other, cell)).size:
                row = tree.setdefault(cell.score, {}).setdefault(cell.lead, {})
                row.setdefault(cell.region, {})[cell.variable] = verdict(paired, among)
        return tree

    def _paired(self, other: "VariantForecasts", cell: Cell) -> Array:
        """Return the differences at the times or stations that both have, with independent rows."""
        ours, theirs = self.samples[cell], other.samples[cell]
        if not self.has_truth:
            paired = (ours - theirs).mean(axis=0)[:, None]
        elif cell.score == "acc":  # it pairs only if the same forecasts went into both
            bias = cell._replace(score="bias")
            first, second = (v.times[np.isfinite(v.samples[bias][0])] for v in (self, other))
            same = np.array_equal(first, second) and np.array_equal(self.times, other.times)
            paired = ours - theirs if same else ours[:, :0]
        else:
            _, here, there = np.intersect1d(self.times, other.times, return_indices=True)
            paired = ours[:, here] - theirs[:, there]
        paired = paired[:, np.isfinite(paired).all(axis=0)]
        size = 1 if cell.score == "acc" else np.nanmean(self.samples[cell._replace(score="rmse")])
        return (
            paired if np.abs(paired).max(initial=0) >= ROUND_OFF * size else np.zeros_like(paired)
        )
