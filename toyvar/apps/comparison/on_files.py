"""The checks of a comparison on files, which has no truth and so needs stations to score at."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from toyvar.apps.comparison.cross_validation import Folds, ScreenedVariable, model_free_filters
from toyvar.apps.comparison.options import ComparisonSection
from toyvar.apps.comparison.variants import Variant, within
from toyvar.core.errors import suggestion
from toyvar.cycling.system import CycledSystem
from toyvar.diagnostics.withheld import monitored, quantities, station_names
from toyvar.obs.names import spelling
from toyvar.observing.observer import Observer
from toyvar.observing.options import ObserverOptions

log = logging.getLogger("toyvar")


class StationChecks:
    """The checks of each variant. The obs spaces that rank are those that all of them monitor."""

    def __init__(self, variants: Sequence[Variant], section: ComparisonSection) -> None:
        self.section = section
        self.files = set.intersection(
            *(
                {_files(one) for one in _entries(variant).values() if one.monitoring_only}
                for variant in variants
            )
        )
        if not self.files:
            needs = 'an obs space with "monitoring only" in every variant'
            raise section.error(None, f'needs a "nature run", or {needs}, by which to rank.')

    def _withheld(self, system: CycledSystem) -> list[Observer]:
        observers = monitored(system.source.observers)
        return [observer for observer in observers if _files(observer.options) in self.files]

    def ranked_by(self, system: CycledSystem, name: str | None) -> str:
        """Return the withheld variable of this name, or else the first."""
        names = quantities(self._withheld(system))
        if not (found := spelling(name or next(iter(names), ""), names)):
            hint = suggestion(str(name), names, "They have")
            raise self.section.error(
                "ranked by", f'the monitored obs spaces have no "{name}". {hint}'
            )
        return found

    def assimilated(self, system: CycledSystem, variable: str) -> dict[str, set[str]]:
        """Return each assimilated obs space's stations, after a check of the withheld ones."""
        section, withheld = self.section, self._withheld(system)
        scored = set[str]().union(*(_stations(system, one, variable) for one in withheld))
        if not scored:
            raise section.error(None, f"no monitored station reports {variable} after the burn-in.")
        stations = {
            observer.name: found
            for observer in system.source.observers
            if not observer.options.monitoring_only
            and (found := _stations(system, observer, variable))
        }
        for name, used in stations.items():
            if both := scored & used:
                message = '%s: %d of the %d monitored stations are in "%s" too, which flatters.'
                log.warning(message, section.place(), len(both), len(scored), name)
        for observer in withheld:
            bias = observer.options.obs_bias
            if bias and (
                bias.covariance.variance_range[1] if bias.covariance else bias.variational_bc
            ):
                message = "%s: β is fitted to the very values that are scored, which flatters."
                log.warning(message, observer.options.place("obs bias"))
        return stations


def _entries(variant: Variant) -> dict[str, ObserverOptions]:
    return variant.options.cost_function.observations.named()


def _files(options: ObserverOptions) -> tuple[Path, ...]:
    return options.obs_space.obsdatain.paths if options.obs_space.obsdatain else ()


def _stations(system: CycledSystem, observer: Observer, variable: str) -> set[str]:
    """Return the stations that report a variable after the burn-in."""
    if not spelling(variable, observer.obs.labels()):
        return set()
    screened = ScreenedVariable(observer, model_free_filters(observer.options), variable)
    found = set[str]()
    for window in system.schedule.windows(0, system.cycles):
        obs = observer.observations(window.fresh)
        if window.number >= system.burn_in:
            names = station_names(obs, observer.space.geometry)
            found.update(names[np.isfinite(screened.values(obs))].tolist())
    return found


def folds_of(
    variant: Variant, section: ComparisonSection, stations: dict[str, set[str]], variable: str
) -> Folds:
    """Return the folds of a variant's search, given the stations that it assimilates."""
    if not (validation := section.cross_validation):
        message = 'with no "nature run", "tune" needs "cross validation: {obs space: NAME}".'
        raise section.error(None, message)
    if (name := validation.obs_space) not in stations:
        hint = suggestion(name, stations, "Those that do are") if stations else ""
        raise validation.error("obs space", f'no obs space "{name}" assimilates {variable}. {hint}')
    if len(stations[name]) < validation.folds:
        raise validation.error("folds", f"is more than the {len(stations[name])} stations.")
    observers = _entries(variant)
    for path, tunable in variant.searched.items():
        for number, (own, observer) in enumerate(observers.items()):
            full, entry = variant.full_paths[path], f"cost function.observations.observers.{number}"
            if observer.monitoring_only and within(full, entry):
                raise tunable.error(None, f'cannot be tuned, as the search never sees "{own}".')
            if own == name and within(full, f"{entry}.obs space"):
                raise tunable.error(None, "cannot be tuned, as it changes what the search scores.")
    return Folds(name, validation.folds, model_free_filters(observers[name]))
