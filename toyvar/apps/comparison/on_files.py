"""The checks of a comparison on files, which has no truth and so needs stations to score at."""

import logging
from typing import Any

import numpy as np

from toyvar.apps.comparison.cross_validation import Folds, Usable, model_free_filters
from toyvar.apps.comparison.options import ComparisonSection
from toyvar.apps.comparison.variants import Variant, within
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.core.errors import suggestion
from toyvar.cycling.system import CycledSystem
from toyvar.diagnostics.withheld import monitored, quantities, station_names
from toyvar.obs.names import spelling
from toyvar.observing.observer import Observer

log = logging.getLogger("toyvar")


def monitored_files(options: CyclingOptions) -> list[Any]:
    observers = options.cost_function.observations.observers
    return [
        one.obs_space.obsdatain.dump()
        for one in observers
        if one.monitoring_only and one.obs_space.obsdatain
    ]


def ranked_variable(system: CycledSystem, section: ComparisonSection, name: str | None) -> str:
    """Return the monitored variable of this name, or else the first."""
    if not (names := quantities(monitored(system.source.observers))):
        message = 'needs a "nature run" or an obs space with "monitoring only", by which to rank.'
        raise section.error(None, message)
    if not (found := spelling(name or next(iter(names)), names)):
        hint = suggestion(str(name), names, "They have")
        raise section.error("ranked by", f'the monitored obs spaces have no "{name}". {hint}')
    return found


def assimilated_stations(
    system: CycledSystem, section: ComparisonSection, variable: str
) -> dict[str, set[str]]:
    """Return each assimilated obs space's stations, after a check of those that are monitored."""
    observers = system.source.observers
    stations = {
        observer.name: _stations(system, observer, variable)
        for observer in observers
        if spelling(variable, observer.obs.labels())
    }
    scored = set[str]().union(*(stations.pop(one.name, ()) for one in monitored(observers)))
    if not scored:
        raise section.error(None, f"no monitored station reports {variable} after the burn-in.")
    for name, used in stations.items():
        if both := scored & used:
            message = '%s: %d of the %d monitored stations are in "%s" too, so the scores flatter.'
            log.warning(message, section.place(), len(both), len(scored), name)
    for observer in monitored(observers):
        bias = observer.options.obs_bias
        if bias and (bias.covariance.variance_range[1] if bias.covariance else bias.variational_bc):
            message = "%s: β is fitted to the very values that are scored, so the scores flatter."
            log.warning(message, observer.options.place("obs bias"))
    return stations


def _stations(system: CycledSystem, observer: Observer, variable: str) -> set[str]:
    """Return the stations that report a variable after the burn-in."""
    found, usable = set[str](), Usable(observer, model_free_filters(observer.options), variable)
    for window in system.schedule.windows(0, system.cycles):
        obs = observer.observations(window.fresh)
        if window.number >= system.burn_in:
            names = station_names(obs, observer.space.geometry)
            found.update(names[np.isfinite(usable.values(obs))].tolist())
    return found


def folds_of(
    variant: Variant, section: ComparisonSection, stations: dict[str, set[str]], variable: str
) -> Folds:
    """Return the folds of a variant's search, given its `assimilated_stations`."""
    if not (validation := section.cross_validation):
        message = 'with no "nature run", "tune" needs "cross validation: {obs space: NAME}".'
        raise section.error(None, message)
    if (name := validation.obs_space) not in stations:
        hint = suggestion(name, stations, "Those that do are") if stations else ""
        raise validation.error("obs space", f'no obs space "{name}" assimilates {variable}. {hint}')
    if len(stations[name]) < validation.folds:
        raise validation.error("folds", f"is more than the {len(stations[name])} stations.")
    observers = variant.options.cost_function.observations.named()
    for path, tunable in variant.searched.items():
        for number, (own, observer) in enumerate(observers.items()):
            full, entry = variant.full_paths[path], f"cost function.observations.observers.{number}"
            if observer.monitoring_only and within(full, entry):
                raise tunable.error(None, f'cannot be tuned, as the search never sees "{own}".')
            if own == name and within(full, f"{entry}.obs space"):
                raise tunable.error(None, "cannot be tuned, as it changes what the search scores.")
    return Folds(name, validation.folds, model_free_filters(observers[name]))
