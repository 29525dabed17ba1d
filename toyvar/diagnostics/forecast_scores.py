"""Scores of forecasts f by lead time and region, against the truth t or else against observations.

With ⟨ ⟩ a mean over a region, each forecast has an RMSE √⟨(f − t)²⟩ and a bias ⟨f − t⟩. The anomaly
correlation takes all the forecasts of one lead together:

    ACC = Σ ⟨(f − c)(t − c)⟩ / √(Σ ⟨(f − c)²⟩ Σ ⟨(t − c)²⟩)

The climate c is the truth's mean at each point over the scored cycles. So a forecast gets no credit
for what never changes, and all variants of a comparison have the same climate.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import product, starmap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import Entry
from toyvar.core.time import Slots, format_duration
from toyvar.diagnostics.forecasts import Forecasts, ForecastScoreOptions
from toyvar.diagnostics.names import SCORES, WHOLE
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.models.run import Run
from toyvar.obs.quality import Flag
from toyvar.obs.space import ObsSpace
from toyvar.observing.hofx import observe_trajectory

if TYPE_CHECKING:
    from toyvar.cycling.loop import Cycle
    from toyvar.cycling.system import CycledSystem
log = logging.getLogger("toyvar")


class Cell(NamedTuple):
    """One cell of a score card."""

    score: str
    lead: str
    region: str
    variable: str


def nested(means: Mapping[Cell, float]) -> Summary:
    """Return a summary's entries for the cells that have a score."""
    summary: Summary = {f"forecast {score}": {} for score in SCORES}
    for (score, lead, region, variable), mean in means.items():
        if np.isfinite(mean):
            by_lead = summary[f"forecast {score}"]
            if region != WHOLE:
                regions = summary.setdefault("forecast regions", {})
                by_lead = regions.setdefault(region, {name: {} for name in SCORES})[score]
            by_lead.setdefault(lead, {})[variable] = mean
    return summary


class ForecastScores(ABC):
    """The RMSE and the bias of the forecasts that end in each cycle.

    `series` has them as (2, leads, regions, variables), with NaN where nothing was scored.
    """

    units: dict[str, str]  # of each variable

    def __init__(
        self, options: ForecastScoreOptions, forecasts: Forecasts, system: "CycledSystem"
    ) -> None:
        self.options, self.forecasts = options, forecasts
        self.burn_in, self.staggering = system.burn_in, system.staggering
        self.regions = options.regions_on(self.staggering.centred.geometry)
        self.series: list[Array] = []

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.forecasts.leads), len(self.regions), len(self.units)

    def add(self, cycle: "Cycle") -> None:
        """Advance the forecasts through a window, and score them."""
        self.series.append(np.full((2, *self.shape), np.nan))
        self._verify(cycle, *self.series[-1])
        self.forecasts.launch(cycle.window.number, cycle.analysis, cycle.latest.model)

    @abstractmethod
    def _verify(self, cycle: "Cycle", rmse: Array, bias: Array) -> None:
        """Advance the forecasts, and fill in the scores of those that are running."""

    def correlations(self) -> Array:
        """Return the anomaly correlations. They are NaN where there is no anomaly."""
        return np.full(self.shape, np.nan)

    def summary(self) -> Summary:
        scored = np.ma.masked_invalid(self.series[self.burn_in :]).mean(axis=0)
        means = np.array([*np.ma.filled(scored, np.nan), self.correlations()])
        cells = product(
            SCORES, map(format_duration, self.forecasts.leads), self.regions, self.units
        )
        summary = nested(dict(zip(starmap(Cell, cells), means.ravel().tolist(), strict=True)))
        seen = (WHOLE, *summary.get("forecast regions", ()))
        for name in self.regions:
            if summary["forecast bias"] and name not in seen:
                log.warning(
                    '%s: nothing was observed in "%s".', self.options.place("regions"), name
                )
        return summary

    def write(self, output: Output, times: Sequence[datetime]) -> dict[str, Entry]:
        """Write the dataset `forecast-scores`, and return its entries."""
        hours = [lead / timedelta(hours=1) for lead in self.forecasts.leads]
        axes = ("time", "lead", "region", "variable")
        rmse, bias = np.stack(self.series[: len(times)], axis=1)
        entries = {
            "time": Entry.times("time", times),
            "lead": Entry(("lead",), hours, {"long_name": "lead time in hours"}),
            "region": Entry(("region",), list(self.regions)),
            "variable": Entry(("variable",), list(self.units)),
            "units": Entry(("variable",), list(self.units.values())),
            "rmse": Entry(axes, rmse, {"long_name": "rmse of the forecasts that end then"}),
            "bias": Entry(axes, bias, {"long_name": "mean error of the forecasts that end then"}),
            "acc": Entry(axes[1:], self.correlations(), {"long_name": SCORES["acc"]}),
        }
        path = output.dataset("forecast-scores")
        write_netcdf(path, "forecast scores", "Scores of the forecasts", entries)
        return entries

    def save(self) -> dict[str, Any]:
        return {"series": np.array(self.series)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.series = list(saved["series"])

    def restore_rmse(self, rmse: Array) -> None:
        """Take the whole grid's RMSE in each cycle, which is all that an older checkpoint has."""
        series = np.full((len(rmse), 2, *self.shape), np.nan)
        series[:, 0, :, 0] = rmse
        self.series = list(series)
        if len(rmse) > self.burn_in:
            message = "the forecasts' bias and anomaly correlation are of the cycles after %d, as "
            log.warning(message + "the checkpoint is from a release that had neither.", len(rmse))


class AgainstTruth(ForecastScores):
    """Scores at the window's end, weighted by area.

    The climate is known only when the run ends, so the ACC comes from running sums:

        Σ (f − c)(t − c) = Σ f t − c Σ (f + t − c)

    They are taken about the first scored truth, lest large values swamp small anomalies.
    """

    SUMS = ("origin", "truths", "cycles", "counts", "totals", "products")

    def __init__(
        self, options: ForecastScoreOptions, forecasts: Forecasts, system: "CycledSystem"
    ) -> None:
        super().__init__(options, forecasts, system)
        space, leads = self.staggering.centred, len(forecasts.leads)
        geometry, levels = space.geometry, np.array([v.levels for v in space.variables.values()])
        self.units = {name: variable.units for name, variable in space.variables.items()}
        areas = [geometry.areas * region.holds(geometry.places) for region in self.regions.values()]
        self._by_region = np.array([own / own.sum() for own in areas])
        self._by_variable = np.diag(1 / levels).repeat(levels, axis=0)
        self.origin, self.truths = np.zeros((2, space.size))
        self.cycles, self.counts = 0, np.zeros((leads, 1))  # of the truths, and of the forecasts
        self.totals = np.zeros((2, leads, space.size))  # Σ f and Σ t
        self.products = np.zeros((3, *self.shape))  # Σ ⟨f f⟩, Σ ⟨t t⟩ and Σ ⟨f t⟩

    def _means(self, *values: Array) -> Array:
        """Return ⟨ ⟩ of each of the values. Their last axis becomes (regions, variables)."""
        by_level = np.reshape(values, (-1, self._by_region.shape[1])) @ self._by_region.T
        by_level = by_level.reshape(len(values), *values[0].shape[:-1], -1, len(self.regions))
        return np.asarray(by_level.swapaxes(-1, -2) @ self._by_variable)

    def _verify(self, cycle: "Cycle", rmse: Array, bias: Array) -> None:
        assert cycle.truth
        self.forecasts.advance(cycle.window.fresh)
        truth = self.staggering.centre(cycle.truth).data
        scored = cycle.window.number >= self.burn_in
        if not self.cycles:
            self.origin = truth.copy()
        t = truth - self.origin
        if scored:
            self.truths, self.cycles = self.truths + t, self.cycles + 1
        for age, state in self.forecasts.running.items():
            error = self.staggering.centre(state).data - truth
            f = t + error
            means = self._means(error**2, error, f * f, t * t, f * t)
            rmse[age - 1], bias[age - 1] = np.sqrt(means[0]), means[1]
            if scored:
                self.counts[age - 1] += 1
                self.totals[:, age - 1] += f, t
                self.products[:, age - 1] += means[2:]

    def correlations(self) -> Array:
        c, (f, t) = self.truths / max(self.cycles, 1), self.totals
        parts = (c * (a + b - self.counts * c) for a, b in ((f, f), (t, t), (f, t)))
        ff, tt, ft = self.products - self._means(*parts)
        return np.asarray(ft / np.sqrt(np.where((ff > 0) & (tt > 0), ff * tt, np.nan)))

    def save(self) -> dict[str, Any]:
        return super().save() | {name: getattr(self, name) for name in self.SUMS}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        vars(self).update({name: saved[name] for name in self.SUMS})


class AgainstObservations(ForecastScores):
    """Scores of H(f) + Pβ − y, with each report at its own time, and all of equal weight.

    The quality control and the bias correction Pβ are those of the window's background. A forecast
    has seen none of the reports that score it, so those that are assimilated serve too.

    `errors` has the last window's for each obs space, as (leads, rows, columns).
    """

    def __init__(
        self, options: ForecastScoreOptions, forecasts: Forecasts, system: "CycledSystem"
    ) -> None:
        super().__init__(options, forecasts, system)
        self.errors: list[Array] = []
        self.units = {
            f"{observer.name}: {label}": units
            for observer in system.source.observers
            for label, units in zip(observer.obs.labels(), observer.obs.column_units(), strict=True)
        }

    def _verify(self, cycle: "Cycle", rmse: Array, bias: Array) -> None:
        slots = Slots.across(cycle.window.fresh, self.forecasts.model.step)
        observed, to_points = cycle.result.observed, self.staggering.to_points.forward
        self.errors = [np.full((len(rmse), *r.ombg.shape), np.nan) for r in observed]

        def score(age: int, run: Run) -> None:
            hofx = [result.observer.hofx(result.obs, slots) for result in observed]
            observe_trajectory(hofx, lambda slot: run.at(slots.time(slot)).data, to_points)
            sums = []
            for result, h, errors in zip(observed, hofx, self.errors, strict=True):
                obs, background = result.obs, result.passes[0]
                errors[age - 1] = e = h.simulate() + background.bias_values - obs.group("ObsValue")
                passed = np.isin(background.qc.screening.flags, (Flag.PASSED, Flag.PASSIVE))
                used = passed & np.isfinite(e)
                sums.append(self.within(obs) @ np.where(used, [used, e, e**2], 0.0))
            count, total, square = np.concatenate(sums, axis=-1)
            count[count == 0] = np.nan
            rmse[age - 1], bias[age - 1] = np.sqrt(square / count), total / count

        self.forecasts.advance(cycle.window.fresh, score if observed else None)

    def within(self, obs: ObsSpace) -> Array:
        """Return whether each report is in each region, as (regions, rows)."""
        found = (
            r.holds({key: obs.numbers(key) for key in r.limits}) for r in self.regions.values()
        )
        return np.array([np.broadcast_to(inside, len(obs)) for inside in found])
