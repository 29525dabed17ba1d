"""Checks of an observer's input, which are made before the long work starts."""

import logging
from collections.abc import Sequence

import numpy as np

from toyvar.core.fields import Space
from toyvar.obs.filters.base import Filter
from toyvar.obs.filters.checks import warn_of_relative_threshold
from toyvar.obs.filters.repeats import DuplicateThinning, TemporalThinning
from toyvar.obs.filters.stages import dry_run
from toyvar.obs.names import RING, coordinates_in
from toyvar.obs.networks.reporting import StationKeys
from toyvar.obs.operators.base import OperatorOptions
from toyvar.obs.operators.vertical import VerticalOptions
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.source import ObsSource
from toyvar.obs.space import ObsSpace
from toyvar.observing.options import ObserverOptions

log = logging.getLogger("toyvar")


def checked_places(options: ObsSpaceOptions, obs: ObsSpace, space: Space) -> ObsSpace:
    """Return the observations with the geometry's coordinates, if they can be so and be written."""
    needed = space.geometry.coordinates
    with options.blame(options.origin_key):
        for name in obs.metadata.keys() & set(needed):
            obs.numbers(name)
    obs = obs.placed_on(space.geometry)
    if space.size and not set(needed) <= set(obs.metadata):
        lacking = " and ".join(needed)
        message = f"these observations have no {lacking}, which {space.geometry} needs."
        if options.obsdatain and set(needed) <= set(obs.variables):
            message += f' In a table that has other places too, write "MetaData/{needed[0]}".'
        raise options.error(options.origin_key, message)
    if options.obsdataout:
        options.obsdataout.check_format(coordinates_in(obs.metadata) == RING, obs.shape[1])
    return obs


def operator_for(options: ObserverOptions, space: Space) -> OperatorOptions:
    """Return the operator's options, set to read the vertical coordinate of a network."""
    operator, network = options.obs_operator, options.obs_space.generate
    if not isinstance(network, StationKeys):
        return operator
    key, coordinate, values = network.vertical()
    count = max((variable.levels for variable in space.variables.values()), default=1)
    if coordinate == "level" and max(values) > count:
        raise network.error(key, f"there is no level {max(values):g}: the model has {count}.")
    if not (key and isinstance(operator, VerticalOptions)) or key == "pressures":
        return operator
    if operator.level:
        raise operator.error("level", f"the network has its own {coordinate}s. Keep one of them.")
    if operator.observation_vertical_coordinate not in (None, "pressure"):  # the two defaults
        return operator
    return operator.model_copy(update={"observation_vertical_coordinate": coordinate})


def warn_of_filters(options: ObsSpaceOptions, source: ObsSource, filters: Sequence[Filter]) -> None:
    """Warn of a filter that these observations lack, or that OOPS would read otherwise."""
    thinned = any(isinstance(check, DuplicateThinning | TemporalThinning) for check in filters)
    if source.repeats and not thinned:
        message = '%s: %d reports repeat others. The filter "Duplicate Thinning" drops them.'
        log.warning(message, options.obsdatain, source.repeats)
    if options.obsdatain and options.obsdatain.paths[0].suffix == ".obt":
        warn_of_relative_threshold(filters)


def require_groups(
    options: ObsSpaceOptions,
    obs: ObsSpace,
    filters: Sequence[Filter],
    groups: Sequence[str],
    space: Space,
) -> None:
    """Check that the observations have these groups, and all that the filters ask for."""
    key, origin = options.origin_key, options.obsdatain or "a generated network"
    trial = dry_run(obs, filters, space.geometry)
    if len(obs) and "ObsValue" in groups and "ObsValue" not in obs.groups:
        raise options.error(key, f"{origin} has no ObsValue.")
    if not (len(obs) and "ObsError" in groups):
        return
    if "ObsError" not in obs.groups and not np.isfinite(trial.errors).any():
        remedy = 'Give one as "obs error: {standard deviation: ...}".'
        raise options.error(key, f"{origin} has no ObsError. {remedy}")
    if bad := np.count_nonzero((trial.errors <= 0) & trial.passed):
        message = f"ObsError in {origin} is zero or negative {bad} times."
        if bad == np.count_nonzero(trial.passed):
            raise options.error(key, message)
        log.warning("%s Those observations count as missing.", message)
