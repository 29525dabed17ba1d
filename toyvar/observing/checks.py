"""Checks of an observer's input, which are made before the long work starts."""

import logging
from collections.abc import Sequence

import numpy as np

from toyvar.core.fields import Space
from toyvar.obs.filters.base import Filter
from toyvar.obs.filters.checks import warn_of_relative_threshold
from toyvar.obs.filters.repeats import DuplicateThinning, TemporalThinning
from toyvar.obs.filters.stages import dry_run
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.source import ObsSource
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


def check_places(options: ObsSpaceOptions, obs: ObsSpace, space: Space) -> None:
    """Check that the observations have the geometry's coordinates, and can be written."""
    needed = space.geometry.coordinates
    if space.size and not set(needed) <= set(obs.metadata):
        lacking = " and ".join(needed)
        message = f"these observations have no {lacking}, which {space.geometry} needs."
        raise options.error(options.origin_key, message)
    if options.obsdataout:
        on_ring = "latitude" not in obs.metadata
        options.obsdataout.check_format(on_ring, columns=obs.shape[1])


def warn_of_filters(options: ObsSpaceOptions, source: ObsSource, filters: Sequence[Filter]) -> None:
    """Warn of a filter that these observations lack, or that OOPS would read otherwise."""
    thinned = any(isinstance(check, DuplicateThinning | TemporalThinning) for check in filters)
    if source.repeats and not thinned:
        message = '%s: %d reports repeat others. The filter "Duplicate Thinning" drops them.'
        log.warning(message, options.obsdatain, source.repeats)
    if options.obsdatain and options.obsdatain.paths[0].suffix == ".obt":
        warn_of_relative_threshold(filters)


def require_groups(
    options: ObsSpaceOptions, obs: ObsSpace, filters: Sequence[Filter], groups: Sequence[str]
) -> None:
    """Check that the observations have these groups, and all that the filters ask for."""
    key, origin = options.origin_key, options.obsdatain or "a generated network"
    trial = dry_run(obs, filters)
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
