"""The forecast scores of each seed of a variant, and their paired differences from another's."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.time import format_duration
from toyvar.diagnostics.forecast_scores import SCORES
from toyvar.diagnostics.intervals import ROUND_OFF, verdict
from toyvar.io.netcdf import numbers, open_netcdf, texts
from toyvar.io.results import Summary, dataset_in


class Cell(NamedTuple):
    """One cell of a score card."""

    score: str
    lead: str
    region: str
    variable: str


class VariantForecasts:
    """`samples` has each cell's scores after the burn-in, as (seeds, times) with NaN for none.

    A seed has one anomaly correlation for all its times, so that is (seeds, 1).
    """

    def __init__(self, folders: Sequence[Path], runs: Sequence[Summary]) -> None:
        self.samples: dict[Cell, Array] = {}
        self.units: dict[str, str] = {}
        if not (runs and "forecast-scores" in runs[0]["datasets"]):
            return
        self.has_truth, scored = bool(runs[0]["rmse"]["analysis"]), slice(runs[0]["burn in"], None)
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

    def differences(self, other: "VariantForecasts", among: int = 2) -> Summary:
        """Return its scores less the other's, by score, lead, region and variable."""
        tree: Summary = {}
        for cell in filter(other.samples.__contains__, self.samples):
            if (paired := self._paired(other, cell)).size:
                row = tree.setdefault(cell.score, {}).setdefault(cell.lead, {})
                row.setdefault(cell.region, {})[cell.variable] = verdict(paired, among)
        return tree

    def _paired(self, other: "VariantForecasts", cell: Cell) -> Array:
        """Return the differences at the times that both have, with independent rows."""
        _, ours, theirs = np.intersect1d(self.times, other.times, return_indices=True)
        rmse, bias = cell._replace(score="rmse"), cell._replace(score="bias")
        if cell.score == "acc":  # it pairs only if the same forecasts went into both
            first, second = (v.times[np.isfinite(v.samples[bias][0])] for v in (self, other))
            same = np.array_equal(first, second) and np.array_equal(self.times, other.times)
            ours = theirs = np.arange(int(same))
        paired = self.samples[cell][:, ours] - other.samples[cell][:, theirs]
        paired = paired[:, np.isfinite(paired).all(axis=0)]
        size = 1 if cell.score == "acc" else np.nanmean(self.samples[rmse])
        if np.abs(paired).max(initial=0) < ROUND_OFF * size:
            paired[:] = 0.0
        # On files, all seeds have the same weather and the same reports.
        return paired if self.has_truth else paired.mean(axis=0, keepdims=True)
