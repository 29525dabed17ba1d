"""Cross-validation over whole stations, by which a search scores its trials where no truth is.

The stations are dealt into folds. Each fold is left out of one run, from its first cycle to its
last, and that run's analyses are scored at just those stations. Leaving out single reports would
not do: the background remembers a station's earlier ones, so the closest fit would win.

The scored values must pass only the filters that do not read the model, with any tuned key held
fixed, so that all trials are scored alike. A preliminary run that trains B has every fold.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from toyvar.apps.cycling.experiment import CycledExperiment
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.config.section import Where, located
from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.cycling.loop import cycle
from toyvar.cycling.schedule import CycleWindow
from toyvar.cycling.source import Source
from toyvar.diagnostics.withheld import station_names
from toyvar.obs.filters.base import Stage, filters, screen, stage_of
from toyvar.obs.space import ObsSpace, spelling
from toyvar.observing.observer import Observer, WindowObs
from toyvar.observing.options import ObserverOptions


class Folds(NamedTuple):
    """What all the trials of one search share, so that they are scored on the same values."""

    obs_space: str
    folds: int
    filters: list[dict[str, Any]]  # which a value must pass, to be scored


def model_free_filters(options: ObserverOptions) -> list[dict[str, Any]]:
    """Return the filters that do not read the model, and so pass the same values in any run."""
    return [entry.dump() for entry in options.obs_filters if stage_of(entry) is Stage.PRE]


class ScreenedVariable:
    """One variable of an obs space, with some filters that do not read the model."""

    def __init__(self, observer: Observer, checks: list[dict[str, Any]], variable: str) -> None:
        self.geometry, labels = observer.space.geometry, observer.obs.labels()
        self.column = labels.index(spelling(variable, labels) or variable)
        self.checks = [
            filters.build(filters.parse(located(c, Where("experiment")))) for c in checks
        ]

    def values(self, obs: ObsSpace) -> Array:
        """Return the variable's values, with NaN for those that the filters reject."""
        values = obs.group("ObsValue")
        passed = screen(obs, values, self.checks, geometry=self.geometry).passed
        return np.where(passed, values, np.nan)[:, self.column]


class LeaveOut(Source):
    """A source in which one fold's values are missing, and the monitored obs spaces are empty."""

    def __init__(
        self, observers: Sequence[Observer], folds: Folds, fold: int, variable: str
    ) -> None:
        super().__init__(observers)
        self.folds, self.fold = folds.folds, fold
        self.index = [observer.name for observer in observers].index(folds.obs_space)
        self.screened = ScreenedVariable(observers[self.index], folds.filters, variable)
        self.dealt: dict[str, int] = {}  # each station's fold, in the order of their first reports
        self.left_out = np.empty(0)  # the variable's values in the last window; the rest are NaN

    def observe(self, window: CycleWindow) -> list[WindowObs]:
        observations = [
            WindowObs(observer, observer.obs.rows(slice(0)))
            if observer.options.monitoring_only
            else WindowObs(observer, observer.observations(window.fresh))
            for observer in self.observers
        ]
        observer, obs, _ = observations[self.index]
        names, rows = np.unique(station_names(obs, observer.space.geometry), return_inverse=True)
        folds = [self.dealt.setdefault(name, len(self.dealt) % self.folds) for name in names]
        out = np.equal(folds, self.fold)[rows]
        self.left_out = np.where(out, self.screened.values(obs), np.nan)
        kept = np.where(out[:, None], np.nan, obs.group("ObsValue"))
        observations[self.index] = WindowObs(observer, obs.with_groups(ObsValue=kept))
        return observations


def cross_validate(
    options: CyclingOptions, folds: Folds, variable: str, cycles: int, burn_in: int
) -> float:
    """Return the analyses' mean absolute error at the stations that each fold leaves out."""
    errors = []
    for fold in range(folds.folds):
        leave_out = partial(LeaveOut, folds=folds, fold=fold, variable=variable)
        system = (experiment := CycledExperiment(options, real_source=leave_out)).system
        source = system.source
        assert isinstance(source, LeaveOut)
        for outcome in islice(cycle(system, experiment.start()), burn_in, cycles):
            simulated = outcome.result.observed[source.index].last.hofx  # with its bias
            errors.append(source.left_out - simulated[:, source.screened.column])
    if not np.isfinite(found := np.concatenate(errors)).any():
        raise RunError(f'"{folds.obs_space}" has no value to score in the cycles of a trial.')
    return float(np.nanmean(np.abs(found)))
