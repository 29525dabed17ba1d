"""Builds an LETKF. A YAML and a Python call both end up here."""

from collections.abc import Callable, Sequence

from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.fields import Space
from toyvar.ensemble.localization import RadialTaper, warn_if_short
from toyvar.ensemble.options import UpdateOptions
from toyvar.ensemble.solver import Localization, LocalSolver
from toyvar.ensemble.vertical import VerticalTaper
from toyvar.observing.observer import Observer


def build_local_solver(
    space: Space,
    members: int,
    observers: Sequence[Observer],
    radius: Callable[[], float],
    options: UpdateOptions,
    comm: Communicator = ALONE,
) -> LocalSolver:
    """Return an LETKF whose obs spaces share one support radius, which may change."""
    if options.support_radius:
        warn_if_short(options, "support radius", options.support_radius, space.geometry)
    function, vertical = options.localization_function, options.vertical_localization
    localizations = [
        Localization(
            RadialTaper(space.geometry, radius, function or "Gaspari-Cohn"),
            [VerticalTaper(vertical, observer, space)] if vertical else [],
        )
        for observer in observers
    ]
    return LocalSolver(space, members, localizations, comm)
