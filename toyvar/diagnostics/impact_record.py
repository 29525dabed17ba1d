"""The observations' impacts through a cycled run: by cycle, by quantity, and by place."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.layout import Entry
from toyvar.diagnostics.influence import by_obs_space
from toyvar.diagnostics.intervals import bounds
from toyvar.diagnostics.names import ALL
from toyvar.io.field_writer import write_fields
from toyvar.io.netcdf import numbers, open_netcdf, texts, write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary, dataset_in
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.jo import Jo

if TYPE_CHECKING:
    from toyvar.cycling.system import CycledSystem
SERIES = {
    "impact": "change in squared forecast error",
    "count": "values that were assimilated",
    "beneficial": "values that lowered the forecast's error",
}


class ImpactRecord:
    """Each scored cycle's SERIES, for every quantity, and each obs space's sum at the points."""

    def __init__(self, system: "CycledSystem") -> None:
        observers, self.burn_in = system.source.observers, system.burn_in
        self.quantities = [(o.name, label) for o in observers for label in o.obs.labels()]
        variables = [Variable(f"impact_{o.name}", long_name=o.name) for o in observers]
        self.space = Space(system.staggering.centred.geometry, variables)
        self.cycles: list[Array] = []  # each is (SERIES, quantities)
        self.latest: list[Array] = []  # each obs space's impacts in the last cycle
        self.changes: list[float] = []  # the actual change in the forecast's error
        self.by_point = np.zeros((len(observers), self.space.geometry.size))

    def add(self, problem: InnerProblem, shares: Array, change: float) -> None:
        """Add a cycle, given each observation's share of the change in the forecast's error."""
        self.latest = impacts = by_obs_space(problem, shares)
        observed = [term.hofx.obs for term in problem.cost.terms if isinstance(term, Jo)]
        sums = [np.nansum([own, np.isfinite(own), own < 0], axis=1) for own in impacts]
        self.cycles.append(np.hstack([np.empty((len(SERIES), 0)), *sums]))
        self.changes.append(change)
        geometry = self.space.geometry
        for total, obs, own in zip(self.by_point, observed, impacts, strict=True):
            if (used := np.isfinite(own).any(axis=1)).any():
                places = {name: obs.metadata[name][used] for name in geometry.coordinates}
                points, weights, inside = geometry.interpolation(places)
                shares = weights * np.nansum(own[used], axis=1, keepdims=True)
                np.add.at(total, points[inside], shares[inside])

    def _series(self, cycles: int) -> Array:
        """Return (SERIES, times, quantities), with NaN for cycles that a checkpoint lacked."""
        series = np.full((cycles - self.burn_in, len(SERIES), len(self.quantities)), np.nan)
        if self.cycles:
            series[-len(self.cycles) :] = self.cycles
        return series.swapaxes(0, 1)

    def summary(self, cycles: int) -> Summary:
        return _intervals(self._series(cycles)[:1], self.quantities)

    def write(self, output: Output, times: Sequence[datetime]) -> None:
        if not self.cycles:
            return
        scored, axes = times[self.burn_in :], ("time", "quantity")
        changes = [np.nan] * (len(scored) - len(self.changes)) + self.changes
        entries = {
            "time": Entry.times("time", scored),
            "obs_space": Entry(axes[1:], [name for name, _ in self.quantities]),
            "observed": Entry(axes[1:], [label for _, label in self.quantities]),
            "actual": Entry(axes[:1], changes, {"long_name": f"actual {SERIES['impact']}"}),
        }
        for (name, text), values in zip(SERIES.items(), self._series(len(times)), strict=True):
            entries[name] = Entry(axes, values, {"long_name": text})
        write_netcdf(output.dataset("impact"), "impact", "Impacts of the observations", entries)
        means = Fields(self.space, self.by_point.ravel() / len(self.cycles))
        write_fields(output.dataset("impact-map"), "Mean impact in one window", means)

    def save(self) -> dict[str, Any]:
        return {"cycles": self.cycles, "changes": self.changes, "by point": self.by_point}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved:
            self.cycles, self.changes = list(saved["cycles"]), list(saved["changes"])
            self.by_point = saved["by point"]


def impact_intervals(folders: Sequence[Path]) -> Summary:
    """Return the intervals from the runs of several seeds, or nothing if any has no impacts."""
    paths, series = [dataset_in(folder, "impact") for folder in folders], []
    if not (paths and all(path.exists() for path in paths)):
        return {}
    for path in paths:
        with open_netcdf(path) as file:
            series.append(numbers(file["impact"]))
            quantities = list(zip(texts(file["obs_space"]), texts(file["observed"]), strict=True))
    return _intervals(np.array(series), quantities)


def _intervals(impacts: Array, quantities: Sequence[tuple[str, str]]) -> Summary:
    """Return the interval of each obs space and quantity, for (seeds, times, quantities)."""
    found: Summary = {}
    for column, (name, label) in enumerate(quantities):
        own = found.setdefault(name, {ALL: 0.0})
        own[label] = impacts[..., column]
        own[ALL] = own[ALL] + own[label]
    for own in found.values():
        for label, series in own.items():
            own[label] = bounds(series) if np.isfinite(series).all() and series.any() else None
    return {"impact interval": found}
